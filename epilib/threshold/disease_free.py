"""The steady state that a population settles in when the disease is absent."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from epilib.checks import TINY, ModelError, SolverError
from epilib.model import Model
from epilib.model.budget import within_budget
from epilib.model.codegen import stacked
from epilib.model.flows import infer_flows
from epilib.model.structure import conservation_laws, conserved, exact, exact_parameters
from epilib.simulation.lsoda import solve

_ADVICE = "Give the state yourself, as disease_free={'S': ...}."

# A trace in every empty class lets a vector that can persist do so. It is this share of the
# largest class, and the solver follows it to six digits.
_TRACE = 1e-15
_TRACE_ERROR = 1e-6
_DYING_OUT = 100  # a class of fewer traces than this, and not growing, counts as empty
_DURATIONS = np.geomspace(1, 1e14, 15)  # each run is ten times the last, whatever the unit of time
_AT_REST = 1e-8  # the net rate of change, as a share of the gross flows in and out
_NEWTON_STEPS = 3  # each doubles the correct digits
_SINGULAR = 1e-12  # directions this weakly determined are left as they are
_SAME_NUMBER = 1e-14  # two values differ by rounding alone


def healthy_part(model: Model, infected: Sequence[str]) -> Model:
    """The uninfected states alone, started as if nobody had ever been infected.

    The infected, and those who came from them, go back to the classes that fed them, so a
    closed population keeps its total.
    """
    origins = _susceptible_origins(model, infected)
    start = {
        state: 0.0 if state in origins else size
        for state, size in model.initial.items()
        if state not in infected
    }
    for state, classes in origins.items():
        total = sum(model.initial[susceptible] for susceptible in classes)
        for susceptible in classes:
            share = model.initial[susceptible] / total if total else 1 / len(classes)
            start[susceptible] += share * model.initial[state]

    no_infection = {sp.Symbol(state): sp.S.Zero for state in infected}
    odes = {
        state: ode.xreplace(no_infection) for state, ode in model.odes.items() if state in start
    }
    used = {symbol.name for ode in odes.values() for symbol in ode.free_symbols}
    parameters = {name: value for name, value in model.parameters.items() if name in used}
    return Model.from_odes(odes, parameters, start)


def _susceptible_origins(model: Model, infected: Sequence[str]) -> dict[str, list[str]]:
    """For each state that is reached through infection, the susceptible classes that lead to it."""
    flows = model.flows or infer_flows(model.odes)
    links = {(source, target) for source, target, _ in flows if source and target}
    infections = {(source, target) for source, target in links if target in infected}
    susceptible = {source for source, _ in infections if source not in infected}
    origins: dict[str, list[str]] = {}
    for origin in sorted(susceptible):
        reached: set[str] = set()
        frontier = {target for source, target in infections if source == origin}
        while frontier:
            reached |= frontier
            frontier = {target for source, target in links if source in frontier}
            frontier -= reached | susceptible
        for state in sorted(reached):
            origins.setdefault(state, []).append(origin)
    return origins


def settle(healthy: Model) -> dict[str, float]:
    """Run `healthy` until it rests, and polish the result by Newton's method."""
    dynamics = _Dynamics(healthy)
    with np.errstate(all="ignore"):
        x = dynamics.polish(dynamics.run_to_rest())
    return dict(zip(healthy.states, x.tolist(), strict=True))


class _Dynamics:
    """The model of the uninfected states, as functions of numbers."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.start = np.array(list(model.initial.values()))
        self.values = list(model.parameters.values())
        self._rates = model.function()
        self._jacobian = model.function(model.jacobian())

    def rates(self, x: np.ndarray) -> np.ndarray:
        return stacked(self._rates(0, x, self.values))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return stacked(self._jacobian(0, x, self.values)).reshape(len(x), len(x))

    def run_to_rest(self) -> np.ndarray:
        trace = _TRACE * (np.abs(self.start).max() or 1.0)
        x = np.where(self.start == 0, trace, self.start)
        for duration in _DURATIONS:
            dying_out = (np.abs(x) < _DYING_OUT * trace) & (self.rates(x) * x <= 0)
            survivors = np.where(dying_out, 0.0, x)
            gross_flows = np.abs(self.jacobian(survivors)) @ np.abs(x)
            if (np.abs(self.rates(survivors)) <= _AT_REST * gross_flows).all():
                return survivors
            try:
                times, atol = np.array([duration]), _TRACE_ERROR * trace
                x = solve(self.model, x, self.values, times, atol=atol)[0]
            except SolverError as error:
                raise ModelError(f"There is no disease-free rest. {error} {_ADVICE}") from None
        raise ModelError(f"Without the disease the population never rests. {_ADVICE}")

    def polish(self, x: np.ndarray) -> np.ndarray:
        """Make the rates zero and the conserved totals exact.

        The unknowns are relative changes, so that empty classes stay empty.
        """
        laws = conservation_laws(self.model)
        for _ in range(_NEWTON_STEPS):
            matrix = np.vstack([self.jacobian(x), laws]) * x
            residual = np.append(self.rates(x), laws @ (x - self.start))
            if not np.isfinite(matrix).all():
                raise ModelError(f"Without the disease the population dies out. {_ADVICE}")
            norms = np.maximum(np.abs(matrix).sum(axis=1), TINY)
            change, *_ = np.linalg.lstsq(matrix / norms[:, None], residual / norms, rcond=_SINGULAR)
            x = x - x * change
        return x


def closed_form(
    healthy: Model, state: Mapping[str, float], sizes: Mapping[str, float]
) -> dict[sp.Symbol, sp.Expr]:
    """Formulas for the resting `state`. Only its zeros are returned if none can be found.

    A conserved total that equals one of the parameters in `sizes` is written as that parameter.
    """
    formulas = within_budget(lambda: _solve_for(state, healthy, sizes, left_out={}))
    # A parameter that is 0, such as a rate of vaccination, may change which states are at rest.
    zeros = {symbol: value for symbol, value in exact_parameters(healthy).items() if value == 0}
    if not formulas and zeros:
        formulas = within_budget(lambda: _solve_for(state, healthy, sizes, left_out=zeros))
    return formulas or {sp.Symbol(name): sp.S.Zero for name, size in state.items() if size == 0}


def _solve_for(
    state: Mapping[str, float],
    healthy: Model,
    sizes: Mapping[str, float],
    left_out: Mapping[sp.Symbol, sp.Expr],
) -> dict[sp.Symbol, sp.Expr] | None:
    """Solve the equations of rest in symbols, and pick the root whose value is `state`."""
    start = exact(healthy.initial)
    symbols = list(start)
    odes = [ode.xreplace(left_out) for ode in healthy.odes.values()]
    totals = []
    for weights in conserved(odes):
        law = sp.Add(*(weight * symbol for weight, symbol in zip(weights, symbols, strict=True)))
        totals.append(law - _named_if_possible(law.xreplace(start), sizes))
    equations = [sp.numer(sp.together(equation)) for equation in odes + totals]

    values = exact_parameters(healthy) | exact(sizes)
    for root in sp.solve(equations, symbols, dict=True, check=False, simplify=False):
        numbers = [root.get(symbol, symbol).xreplace(values).evalf() for symbol in symbols]
        if not all(number.is_number and number.is_finite for number in numbers):
            continue
        point = np.array(numbers, dtype=complex)
        if np.allclose(point, list(state.values()), rtol=_AT_REST, atol=TINY):
            return {symbol: sp.factor(formula) for symbol, formula in root.items()}
    return None


def _named_if_possible(total: sp.Expr, sizes: Mapping[str, float]) -> sp.Expr:
    if total == 0:
        return total
    names = [name for name, size in sizes.items() if abs(size / total - 1) < _SAME_NUMBER]
    return sp.Symbol(names[0]) if len(names) == 1 else total
