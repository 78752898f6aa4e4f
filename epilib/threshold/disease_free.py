"""The state in which R0 is measured: where the population settles when the disease is absent."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np
import sympy as sp

from epilib.checks import SOLVER_ERROR, TINY, ModelError, SolverError
from epilib.model import Model
from epilib.model.budget import within_budget
from epilib.model.codegen import stacked
from epilib.model.derivatives import symbols_in
from epilib.model.structure import (
    ABOUT_THE_SAME,
    Link,
    conservation_laws,
    conserved,
    exact_parameters,
    groups,
    initial_in_parameters,
    is_named_as_size,
    reached,
    simplest_fraction,
    submodel,
    zero_parameters,
)
from epilib.simulation.lsoda import solve

from .formula import shortest_form, sum_of_routes
from .population import Population

_SAME = 1e-12  # two values differ by rounding alone
_MOST_UNKNOWNS = 12  # in one system of equations; SymPy would not solve a larger one in time

GIVE_THE_STATE = "Give the state at which you want R0 yourself, as disease_free={'S': ...}."

# A trace in every empty class lets a vector that can persist do so. It is this share of the
# largest class, and the solver follows it to six digits.
_TRACE = 1e-15
_TRACE_ERROR = 1e-6
_DYING_OUT = 100  # a class of fewer traces than this, and not growing, counts as empty
_DURATIONS = np.geomspace(1, 1e15, 16)  # each run is ten times the last, whatever the unit of time
_MOST_STEPS = 30_000  # in one run; a population that needs more is cycling, and will never rest
AT_REST = 1e-8  # the net rate of change, as a share of the gross flows in and out
_NEWTON_STEPS = 5  # each doubles the correct digits
_SINGULAR = 1e-12  # directions this weakly determined are left as they are


class DiseaseFree:
    """The disease-free state of a model, and the assumptions behind it.

    Attributes
    ----------
    state : dict
        The size of each uninfected state, apart from tallies that only count.
    healthy : Model
        Those states alone, started as if nobody had ever been infected.
    held : list of tuple
        The groups that have no steady size of their own, and so are held at their present size.
    sizes : dict
        Each parameter that is taken to be the total of some states, with those states.
        None is guessed once an uninfected state has a formula for its initial value.
    unfollowed : dict
        Each other parameter that looks like such a total but moves nobody, with the true total.
    """

    def __init__(self, model: Model, new: Mapping[str, sp.Expr], flipped: str = "") -> None:
        self.population = Population(model, list(new), flipped)
        start = self.population.before_infection()
        no_infection = {sp.Symbol(state): sp.S.Zero for state in new}
        odes = {x: ode.xreplace(no_infection) for x, ode in model.odes.items() if x in start}
        self.held: list[tuple[str, ...]] = []
        self.healthy = submodel(model, odes, start) if odes else None
        self.state: dict[str, float] = {}
        if self.healthy is not None:
            self.held = [
                block
                for block in _blocks(odes, self.population.fellow_susceptibles())
                if set(block) & set(self.population.susceptible)
                and _has_no_size_of_its_own(submodel(model, {x: odes[x] for x in block}, start))
            ]
            self.healthy = submodel(model, _with_totals_held(odes, self.held), start)
            self.state = SteadyStateSolver(self.healthy, self.held).rest()
        self.sizes: dict[str, tuple[str, ...]] = {}
        self.unfollowed: dict[str, float] = {}
        if self.healthy is not None:
            self._match_sizes(model, new)
            for name, block in self.sizes.items():  # from here on, as if it had been declared
                total = sum(start[x] for x in block)
                start |= {x: sp.Symbol(name) * start[x] / total for x in block}
            self.healthy = submodel(model, self.healthy.odes, start)

    def _match_sizes(self, model: Model, new: Mapping[str, sp.Expr]) -> None:
        """A parameter such as N stands for a constant total only if it can mean no other."""
        declared = model.initial_formulas.keys() - new.keys()
        names_of = defaultdict(list)  # by group
        for name, candidates in self.population.possible_sizes(new).items():
            value = model.parameters[name]
            near = [g for g in candidates if abs(self._total(g) - value) < ABOUT_THE_SAME * value]
            if len(near or candidates) == 1:
                names_of[(near or candidates)[0]].append(name)

        for group, names in names_of.items():
            members = reached(group, self.population.links)  # with its tallies
            occupied = {state for state in members if self.state.get(state)}
            blocks = [block for block in self._constant_blocks if occupied & set(block)]
            states = tuple(state for block in blocks for state in block)
            if not occupied or not occupied <= set(states) or declared & set(group):
                continue
            total = self._total(states)
            likeliest = [name for name in names if is_named_as_size(name)] or names
            equal = [
                x for x in likeliest if math.isclose(total, model.parameters[x], rel_tol=_SAME)
            ]
            if len(equal) == 1 and not declared:
                self.sizes[equal[0]] = states
            elif len(likeliest) == 1 and (equal or is_named_as_size(likeliest[0])):
                self.unfollowed[likeliest[0]] = total

    def _total(self, states: Iterable[str]) -> float:
        return sum(self.state.get(name, 0.0) for name in states)

    @cached_property
    def _constant_blocks(self) -> list[tuple[str, ...]]:
        """The occupied blocks whose total is set by the initial values and not by the rates."""
        assert self.healthy is not None
        odes, zeros = self.healthy.odes, zero_parameters(self.healthy)
        odes = {x: ode.xreplace(zeros) for x, ode in odes.items()}
        blocks = self.held + [
            block
            for block in _blocks(odes)
            if not any(set(block) & set(held) for held in self.held)
            and conserved([sp.Add(*(odes[x] for x in block))])
        ]
        return [block for block in blocks if any(self.state[x] for x in block)]

    def state_at(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """The state for parameters that are close to the model's own. Sizes move their totals."""
        own = self.parameters
        changed = {name: parameters[name] for name in own if parameters[name] != own[name]}
        if self.healthy is None or not changed:
            return self.state
        solver = SteadyStateSolver(self.healthy.with_values(**changed), self.held)
        return solver.rest(near=self.state)

    def by_formula(self, parameters: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The state for arrays of parameters, and NaN where its formulas may not give it.

        They do wherever they give a state of rest that attracts in as many directions as this one.
        """
        healthy = self.healthy
        if healthy is None or len(self.formulas) < len(self.state):
            return dict.fromkeys(self.state, np.array(np.nan))
        values = [np.append(parameters[name], own) for name, own in self.parameters.items()]
        shape, size = values[0].shape, len(self.state)  # the model's own values come last
        formulas = healthy.function(self.formulas[state] for state in self.state)
        x = stacked(formulas(0, np.zeros(size), values), shape)
        rates = stacked(healthy.function()(0, x, values), shape)
        J = stacked(healthy.function(healthy.jacobian())(0, x, values), shape)
        J = np.nan_to_num(J).reshape(size, size, -1)

        at_rest = (x >= 0) & (abs(rates) <= AT_REST * (abs(J) * x).sum(axis=1))
        growth = np.linalg.eigvals(J.T).real
        attracting = (growth < -SOLVER_ERROR * abs(growth).max(axis=1, keepdims=True)).sum(axis=1)
        holds = at_rest.all(axis=0) & (attracting == attracting[-1])
        return dict(zip(self.state, np.where(holds, x, np.nan)[:, :-1], strict=True))

    @property
    def parameters(self) -> Mapping[str, float]:
        """Those on which the state depends."""
        return {} if self.healthy is None else self.healthy.parameters

    def is_changing(self, block: Sequence[str]) -> bool:
        """Whether a held group would grow or shrink, if it were let go."""
        model = self.population.model
        terms = [term for x in block for term in sp.Add.make_args(model.odes[x])]
        state = np.array([self.state.get(name, 0.0) for name in model.states])
        rates = stacked(model.function(terms)(0, state, np.array([*model.parameters.values()])))
        return bool(abs(rates.sum()) > AT_REST * np.abs(rates).sum())

    @cached_property
    def formulas(self) -> dict[str, sp.Expr]:
        """The state in symbols, for as many of its parts as have a formula."""
        if self.healthy is None:
            return {}
        found = {name: sp.S.Zero for name, size in self.state.items() if size == 0}
        odes = self.healthy.odes
        for block in _blocks(odes, [(held[0], x) for held in self.held for x in held]):
            # A parameter that is 0, such as a rate of vaccination, may change what is at rest.
            for left_out in ({}, zero_parameters(self.healthy)):
                rates = {x: odes[x].xreplace(left_out) for x in block}
                if root := within_budget(partial(self._solve, rates)):
                    found |= root
                    break
        return found

    def _solve(self, odes: Mapping[str, sp.Expr]) -> dict[str, sp.Expr] | None:
        """Solve the equations of rest in symbols, and pick the root whose value is `state`."""
        model = self.population.model
        symbols = [sp.Symbol(name) for name in odes]
        equations = [*odes.values(), *self._equations_of_totals(odes)]
        # The classes that stay empty at any values need not be solved for.
        empty = {x: sp.S.Zero for x in symbols if self.state[x.name] == 0}
        if any(odes[x.name].xreplace(empty) != 0 for x in empty):
            empty = {}
        unknowns = [x for x in symbols if x not in empty]
        if len(unknowns) > _MOST_UNKNOWNS:
            return None
        values = exact_parameters(model)
        equations = [equation.xreplace(empty) for equation in equations]
        for root in _roots([equation for equation in equations if equation != 0], unknowns):
            formulas = {x.name: (empty | root).get(x, x) for x in symbols}
            numbers = [sp.N(formula.xreplace(values)) for formula in formulas.values()]
            if not all(number.is_number and number.is_finite for number in numbers):
                continue
            point, wanted = np.array(numbers, dtype=complex), [self.state[x] for x in odes]
            if np.allclose(point, wanted, rtol=AT_REST, atol=TINY):
                return {x: shortest_form(formula, values) for x, formula in formulas.items()}
        return None

    def _equations_of_totals(self, odes: Mapping[str, sp.Expr]) -> list[sp.Expr]:
        """For each constant total, a formula that is zero when it has its initial value."""
        assert self.healthy is not None
        symbols = sp.Matrix([sp.Symbol(name) for name in odes])
        laws = [sp.Matrix(weights).dot(symbols) for weights in conserved(odes.values())]
        laws += [sp.Add(*map(sp.Symbol, block)) for block in self.held if block[0] in odes]
        start = {sp.Symbol(x): size for x, size in initial_in_parameters(self.healthy).items()}
        totals = [sp.cancel(law.xreplace(start)) for law in laws]
        plain = {x: simplest_fraction(x) for x in sp.Tuple(*totals).atoms(sp.Rational)}
        return [law - total.xreplace(plain) for law, total in zip(laws, totals, strict=True)]


def _roots(equations: list[sp.Expr], unknowns: list[sp.Symbol]) -> list[dict[sp.Symbol, sp.Expr]]:
    """Where the equations are 0. Constant births with linear losses, as is usual, are quick."""
    if not unknowns:
        return [{}]
    if len(equations) == len(unknowns):
        V = -sp.Matrix(equations).jacobian(unknowns)
        if not V.has(*unknowns) and all(V.diagonal()):
            births = sp.Matrix(equations).xreplace(dict.fromkeys(unknowns, sp.S.Zero))
            return [{x: sum_of_routes(births, V.T, i) for i, x in enumerate(unknowns)}]
    numerators = [sp.numer(sp.together(equation)) for equation in equations]
    return list(sp.solve(numerators, unknowns, dict=True, check=False, simplify=False))


def _blocks(odes: Mapping[str, sp.Expr], tied: Iterable[Link] = ()) -> list[tuple[str, ...]]:
    """The states in sets whose equations can be solved apart from all the others."""
    uses = [(state, symbol.name) for state, ode in odes.items() for symbol in symbols_in(ode)]
    return groups(odes, [*uses, *tied])


def _has_no_size_of_its_own(block: Model) -> bool:
    """Whether twice the population has twice the rates, as with births b N and deaths d N.

    It then grows or shrinks for ever, unless b happens to equal d. Only its shares can settle.
    """
    if not any(block.initial.values()):
        return False
    # The values are random, so that only the form of the equations counts.
    random, function = np.random.default_rng(0), block.function()
    x = random.uniform(1, 2, len(block.states))
    values = random.uniform(0.2, 0.8, len(block.parameters))
    with np.errstate(all="ignore"):
        once, twice = (stacked(function(0, factor * x, values)) for factor in (1, 2))
    if not np.array_equal(twice, 2 * once):  # doubling is exact in floating point
        return False
    total = sp.Add(*block.odes.values())
    if conserved([total.xreplace(zero_parameters(block))]):
        return False  # nobody is born and nobody dies
    balanced = bool(conserved([total.xreplace(exact_parameters(block))]))
    return balanced or len(conservation_laws(block)) == 0


def _with_totals_held(
    odes: Mapping[str, sp.Expr], held: Sequence[Sequence[str]]
) -> dict[str, sp.Expr]:
    """The ODEs, with each held group thinned out exactly as fast as it grows."""
    changed = dict(odes)
    for block in held:
        growth = sp.Add(*(odes[x] for x in block)) / sp.Add(*map(sp.Symbol, block))
        changed |= {x: odes[x] - growth * sp.Symbol(x) for x in block}
    return changed


class SteadyStateSolver:
    """Runs the model of the uninfected states until it rests.

    The total of each group in `held` stays as it starts, as do the totals that the model conserves.
    """

    def __init__(self, model: Model, held: Sequence[Sequence[str]]) -> None:
        self.model = model
        self.start = np.array(list(model.initial.values()))
        self.values = list(model.parameters.values())
        self.held = np.array([np.isin(model.states, g) for g in held]).reshape(-1, len(self.start))
        self._rates = model.function()
        self._jacobian = model.function(model.jacobian())
        self._gross_flows = model.function(
            sp.Add(*(sp.Max(term, -term, evaluate=False) for term in sp.Add.make_args(ode)))
            for ode in model.odes.values()
        )

    def rest(self, near: Mapping[str, float] | None = None) -> dict[str, float]:
        """Where the model comes to rest. A state known to be `near` it saves the run."""
        with np.errstate(all="ignore"):
            if near is not None:
                x = self.polish(np.array([near[name] for name in self.model.states]))
            if near is None or not self.is_at_rest(x):
                x = self.polish(self.run_to_rest())
        return dict(zip(self.model.states, x.tolist(), strict=True))

    def rates(self, x: np.ndarray) -> np.ndarray:
        return stacked(self._rates(0, x, self.values))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return stacked(self._jacobian(0, x, self.values)).reshape(len(x), len(x))

    def gross_flows(self, x: np.ndarray) -> np.ndarray:
        """The size of each state's gains and losses. Its slopes show those inside a bracket."""
        return stacked(self._gross_flows(0, x, self.values)) + np.abs(self.jacobian(x)) @ np.abs(x)

    def is_at_rest(self, x: np.ndarray) -> bool:
        return bool((np.abs(self.rates(x)) <= AT_REST * self.gross_flows(x)).all())

    def run_to_rest(self) -> np.ndarray:
        trace = _TRACE * (np.abs(self.start).max() or 1.0)
        x = np.where((self.start == 0) & ~self.held.any(axis=0), trace, self.start)
        for duration in _DURATIONS:
            dying_out = (np.abs(x) < _DYING_OUT * trace) & (self.rates(x) * x <= 0)
            survivors = np.where(dying_out, 0.0, x)
            if self.is_at_rest(survivors):
                return survivors
            try:
                times, atol = np.array([duration]), _TRACE_ERROR * trace
                x = solve(self.model, x, self.values, times, atol=atol, max_steps=_MOST_STEPS)[0]
            except SolverError:
                break
        if not np.isfinite(self.rates(survivors)).all():
            raise ModelError(f"Without the disease the population dies out. {GIVE_THE_STATE}")
        raise ModelError(
            f"Without the disease the population grows or cycles for ever. {GIVE_THE_STATE}"
        )

    def polish(self, x: np.ndarray) -> np.ndarray:
        """Make the rates zero and the conserved totals exact, by Newton's method.

        The unknowns are relative changes, so that empty classes stay empty.
        """
        laws = np.vstack([conservation_laws(self.model), self.held])
        for _ in range(_NEWTON_STEPS):
            matrix = np.vstack([self.jacobian(x), laws]) * x
            residual = np.append(self.rates(x), laws @ (x - self.start))
            if not np.isfinite(matrix).all():
                raise ModelError(f"Without the disease the population dies out. {GIVE_THE_STATE}")
            norms = np.append(self.gross_flows(x), np.abs(laws) @ np.abs(x))
            norms = np.maximum(norms, TINY)
            change, *_ = np.linalg.lstsq(matrix / norms[:, None], residual / norms, rcond=_SINGULAR)
            x = x - x * change
        return x
