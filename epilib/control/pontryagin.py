"""Derive the conditions of Pontryagin's principle in symbols.

With a running cost L, rates f and adjoints p, the Hamiltonian is H = L + p . f. At a minimum,
p' = -dH/dx, p ends at the slope of the terminal cost, and u makes H least at every moment.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from epilib.checks import Bounds, ModelError, checked_bounds, require_known, respelled
from epilib.display import aligned, latex
from epilib.model import Model
from epilib.model.budget import within_budget
from epilib.model.flows import states_in
from epilib.model.notation import KINKS
from epilib.model.parsing import parse

from .jumps import refuse_bounds_on_states, refuse_jumps
from .problem import ControlProblem, clipped, constants, interior_points, natural_bounds

_BENEFIT = sp.Dummy("z")
_SAMPLES = 7  # values of the control at which an inverse of f is checked
_SAME_VALUE = 1e-8  # in that check
_CALLS_TO_SOLVE = 500_000  # about a second; an inverse that takes longer is too long to read


class Law(NamedTuple):
    """Each is None where there is no single formula."""

    stationary: sp.Expr | None  # the u at which dH/du is zero
    bounded: sp.Expr | None  # the u between the bounds at which H is least


@dataclass(frozen=True, repr=False)
class OptimalitySystem(ControlProblem):
    """The necessary conditions, from `optimality_system`. The adjoint of S is ``p_S``.

    Attributes
    ----------
    hamiltonian : SymPy expression
    states, adjoints, transversality : dict
        By state: its rate of change, its adjoint's rate of change, and its adjoint's last value.
    gradients, stationary, laws : dict
        By control: dH/du, the u at which that is zero, and the best u within its bounds.
        The last two are None where there is no single formula.
    """

    symbols: dict[str, sp.Symbol]

    @cached_property
    def hamiltonian(self) -> sp.Expr:
        return self.running_cost + sum(self.symbols[x] * rate for x, rate in self.states.items())

    @cached_property
    def adjoints(self) -> dict[str, sp.Expr]:
        return {x: -self._derivative(x) for x in self.states}

    @cached_property
    def transversality(self) -> dict[str, sp.Expr]:
        return {x: self.terminal_cost.diff(sp.Symbol(x)) for x in self.states}

    @cached_property
    def gradients(self) -> dict[str, sp.Expr]:
        return {u: self._derivative(u) for u in self.bounds}

    @cached_property
    def stationary(self) -> dict[str, sp.Expr | None]:
        return {name: self._law(name).stationary for name in self.bounds}

    @cached_property
    def laws(self) -> dict[str, sp.Expr | None]:
        return {name: self._law(name).bounded for name in self.bounds}

    def _law(self, name: str) -> Law:
        low, high = natural_bounds(self, name)
        return control_law(self.gradients[name], sp.Symbol(name), low, high, constants(self))

    def _derivative(self, name: str) -> sp.Expr:
        """dH/d(name), flow by flow: each term is a rate's slope times a difference in price."""
        symbol = sp.Symbol(name)
        prices = self.symbols | {"": sp.S.Zero}  # the outside world costs nothing
        priced_rates = [(sp.S.One, self.running_cost)]
        for flow in self.model.flows:
            priced_rates.append((prices[flow.target] - prices[flow.source], flow.rate))
        in_flows = states_in(self.model.flows)
        priced_rates += [(prices[x], rate) for x, rate in self.states.items() if x not in in_flows]
        return sp.Add(
            *(
                price * _tidied(rate.diff(symbol))
                for price, rate in priced_rates
                if rate.has(symbol)
            )
        )

    def _repr_latex_(self) -> str:
        prices = {x: latex(symbol) for x, symbol in self.symbols.items()}
        rows = [(rf"\frac{{d{prices[x]}}}{{dt}}", rate) for x, rate in self.adjoints.items()]
        rows += [(f"{prices[x]}(T)", value) for x, value in self.transversality.items()]
        for u, law in self.laws.items():
            rows.append(("0", self.gradients[u]) if law is None else (latex(sp.Symbol(u)), law))
        return aligned(rows)

    def __repr__(self) -> str:
        lines = [f"d{self.symbols[x]}/dt = {rate}" for x, rate in self.adjoints.items()]
        for u, law in self.laws.items():
            lines.append(f"0 = {self.gradients[u]}" if law is None else f"{u} = {law}")
        return "\n".join(lines)


def _tidied(slope: sp.Expr) -> sp.Expr:
    """Join the two halves of the quotient rule: b/(K + P) - b P/(K + P)^2 is b K/(K + P)^2."""

    def is_sum_of_quotients(part: sp.Basic) -> bool:
        return part.is_Add and all(sp.denom(term).has(sp.Add) for term in part.args)

    def shortest(part: sp.Expr) -> sp.Expr:
        return min(part, sp.factor_terms(sp.together(part)), key=sp.count_ops)

    return slope.replace(is_sum_of_quotients, shortest)


def optimality_system(
    model: Model,
    controls: Mapping[str, Bounds],
    running_cost: Any,
    terminal_cost: Any = "0",
    *,
    weights: Mapping[str, float] | None = None,
) -> OptimalitySystem:
    """Derive the Hamiltonian, the adjoints and the control laws, without solving them.

    Parameters
    ----------
    model : Model
    controls : mapping
        The parameters to set free, each with its (low, high) bounds. None is no bound.
    running_cost, terminal_cost : formula
        The cost to minimise is the integral of the first plus the second at the end.
        Negate a payoff. A cost may step in time, but may not jump with a state or a control.
    weights : mapping
        The values of any names that only the costs use.

    Examples
    --------
    >>> system = ep.optimality_system(sir, {"u": (0, 1)}, "I + A * u^2", weights={"A": 500})
    >>> system.laws["u"]
    Min(1, Max(0, -S*(p_R - p_S)/(2*A)))
    """
    if not isinstance(controls, Mapping) or not controls:
        raise ValueError("Give the controls with their bounds, as controls={'u': (0, 1)}.")
    controls = respelled(controls, model.names)
    refuse_bounds_on_states(model, controls)
    require_known(controls, model.parameters, "control (it must be a parameter):")
    if scheduled := [name for name in controls if name in model.changes]:
        raise ModelError(
            f"{scheduled[0]} follows a schedule, so it cannot be a control too. "
            "Leave it out of the schedule."
        )
    model = model.extend(parameters=weights)
    prefix = "p_"
    while any(prefix + state in model.names for state in model.states):
        prefix = "p" + prefix
    terminal = parse(terminal_cost, model.names)
    if terminal.has(*map(sp.Symbol, controls)):
        raise ModelError("The terminal cost may depend on the states, but not on a control.")
    system = OptimalitySystem(
        model=model,
        bounds={name: checked_bounds(bounds, name) for name, bounds in controls.items()},
        running_cost=parse(running_cost, model.names),
        terminal_cost=terminal,
        symbols={state: sp.Symbol(prefix + state) for state in model.states},
    )
    refuse_jumps(system)
    return system


def control_law(
    gradient: sp.Expr, u: sp.Symbol, low: float, high: float, numbers: Mapping[sp.Symbol, sp.Expr]
) -> Law:
    """The law of a control in which H is convex. `numbers` has the values of the parameters.

    For most costs dH/du = 0 reads f(u) = z, where f is the marginal cost and z the marginal
    benefit. A root of it can mislead. For the cost u^1.5 it is u = (z / 1.5)^2, which is positive
    even when z is negative and the best effort is none. So a law also says when u stays on a bound.
    """
    curvature = gradient.diff(u)
    if curvature == 0:
        return Law(None, None)
    if not curvature.has(u):  # the usual case: a quadratic cost, so a linear equation
        root = sp.factor_terms(-gradient.xreplace({u: 0}) / curvature)
        return Law(root, clipped(root, low, high))

    rest, with_u = gradient.as_independent(u, as_Add=True)
    factor, marginal = sp.powsimp(sp.factor_terms(with_u)).as_independent(u, as_Add=False)
    if low == high or not marginal.free_symbols <= {u, *numbers}:
        roots = _roots(gradient, u)
        return Law(roots[0] if len(roots) == 1 else None, None)
    benefit = sp.factor_terms(-rest / factor)

    samples = interior_points(low, high, _SAMPLES)
    heights = [_value(marginal, {**numbers, u: sp.Float(sample)}) for sample in samples]

    def is_inverse(candidate: sp.Expr) -> bool:
        if not np.isfinite(heights).all():
            return False
        found = [_value(candidate, {**numbers, _BENEFIT: sp.Float(z)}) for z in heights]
        return np.allclose(found, samples, rtol=0, atol=_SAME_VALUE * np.abs(samples).max())

    for inverse in filter(is_inverse, _inverses_of_power(marginal, u, numbers)):
        root = inverse.xreplace({_BENEFIT: benefit})
        return Law(root, clipped(root, low, high))
    for inverse in filter(is_inverse, _roots(marginal - _BENEFIT, u)):
        root = inverse.xreplace({_BENEFIT: benefit})
        rises = heights[0] < heights[-1]
        on_bounds = []
        for bound, compare in ((low, sp.Le if rises else sp.Ge), (high, sp.Ge if rises else sp.Le)):
            # An infinite marginal cost, as of -log(1 - u) at 1, keeps u off that bound.
            if math.isfinite(bound) and math.isfinite(
                _value(marginal, {**numbers, u: parse(bound)})
            ):
                on_bounds.append((parse(bound), compare(benefit, marginal.subs(u, parse(bound)))))
        return Law(root, sp.Piecewise(*on_bounds, (root, True)))
    return Law(None, None)


def _inverses_of_power(
    marginal: sp.Expr, u: sp.Symbol, numbers: Mapping[sp.Symbol, sp.Expr]
) -> list[sp.Expr]:
    """If f is a positive power of a u + b: its inverse for a base above zero, and for any base."""
    positive = sp.Dummy(positive=True)  # with which abs(u) is u
    one_side = sp.powsimp(marginal.xreplace({u: positive})).xreplace({positive: u})
    factor, power = sp.powsimp(sp.expand_power_base(one_side, force=True)).as_independent(
        u, as_Add=False
    )
    base, exponent = power.as_base_exp()
    slope = base.diff(u)
    if slope == 0 or slope.has(u) or exponent.has(u) or not _value(exponent, numbers) > 0:
        return []
    above, below = (sp.Max(0, sign * _BENEFIT / factor) ** (1 / exponent) for sign in (1, -1))
    return [(value - base.subs(u, 0)) / slope for value in (above, above - below)]


def _roots(formula: sp.Expr, u: sp.Symbol) -> list[sp.Expr]:
    """What SymPy offers for the zeros of the formula. Some may be false."""
    if formula.has(sp.Heaviside, *KINKS):
        return []  # SymPy's solver fails on these in many ways
    try:
        roots = within_budget(
            lambda: sp.solve(formula, u, check=False, simplify=False), calls=_CALLS_TO_SOLVE
        )
    except (TypeError, ValueError):  # such as a comparison that it cannot decide
        return []
    return roots or []


def _value(formula: sp.Expr, numbers: Mapping[sp.Symbol, sp.Expr]) -> float:
    """The formula's value, or NaN if that is not a real number."""
    try:
        return float(formula.xreplace(numbers))
    except (TypeError, ValueError, ZeroDivisionError):
        return math.nan
