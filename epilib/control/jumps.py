"""Refuse state constraints, and formulas that jump when a state or a control passes a threshold.

The slope of a comparison such as I > 50 is zero on both sides. So the adjoints would not feel it,
and the sweep would settle on the best plan for a problem without it. A step in time does no harm,
and nor does a formula whose two sides meet, such as (I > 50) * (I - 50)^2.
"""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from epilib.checks import Bounds, ModelError, checked_bounds
from epilib.model import Model
from epilib.model.budget import within_budget
from epilib.model.codegen import compile_function, stacked

from .domain import constants, with_numbers

if TYPE_CHECKING:
    from .pontryagin import OptimalitySystem

_WIDTH_OF_SWITCH = 0.1  # of a suggested smooth switch, as a share of its threshold
_STAIRCASES = ("floor", "mod")
_NO_CONSTRAINTS = "optimal_control does not take state constraints."
_RAISE_THE_WEIGHT = "Raise its weight tenfold at a time, until the excess is small enough."


def refuse_bounds_on_states(model: Model, controls: Mapping[str, Bounds]) -> None:
    """Raise if a state, or a named sum of states, is listed among the controls."""
    states = set(map(sp.Symbol, model.states))
    for name, bounds in controls.items():
        if name not in model.names or not model.names[name].free_symbols & states:
            continue
        low, high = checked_bounds(bounds, name)
        penalties = [f"max({name} - {high:.15g}, 0)^2"] if high < math.inf else []
        if low > -math.inf and not (low <= 0 and name in model.compartments):
            penalties.append(f"max({low:.15g} - {name}, 0)^2")
        advice = "A control must be a parameter of the model."
        if penalties:
            advice = (
                f"Take {name} out of the controls, and add a smooth penalty such as "
                f"{' + '.join(penalties)} to the running cost. {_RAISE_THE_WEIGHT}"
            )
        raise ModelError(f"{name} is a state, not a control, and {_NO_CONSTRAINTS} {advice}")


def refuse_jumps(system: "OptimalitySystem") -> None:
    """Raise if a cost jumps with a state or a control, or a rate with a control."""
    costs = [system.running_cost, system.terminal_cost]
    controls = _free_controls(system)
    steered = _steered_states(system) | controls
    for part in sp.Tuple(*costs, *_rates_that_matter(system)).atoms(sp.Function):
        if type(part).__name__.lower() in _STAIRCASES and part.free_symbols & steered:
            raise ModelError(
                f"{part} jumps as a state or a control changes, and the sweep would ignore the "
                "jumps. Put a smooth formula in its place, such as x - 1/2 for floor(x)."
            )
    for test in _jumps(system, costs, steered):
        limit = "" if test.free_symbols & controls else f" {_NO_CONSTRAINTS}"
        raise ModelError(
            f"The cost jumps at the comparison {test}. Its slope is zero on both sides, so the "
            f"sweep would ignore it.{limit} Replace that whole term by a smooth penalty such as "
            f"max({test.gts - test.lts}, 0)^2. {_RAISE_THE_WEIGHT}"
        )
    for test in _jumps(system, _rates_that_matter(system), controls):
        name = min(map(str, test.free_symbols & controls))
        raise ModelError(
            f"A rate jumps at the comparison {test}. That makes {name} an on-off, or bang-bang, "
            f"control, which a sweep cannot find. Let the rate change gradually: put {name} itself "
            "in place of the comparison."
        )


class Thresholds:
    """The comparisons on states at which a rate jumps. A plan that crosses none is sound."""

    def __init__(self, system: "OptimalitySystem") -> None:
        self.system = system
        self.tests = _jumps(system, _rates_that_matter(system), _steered_states(system))

    def require_uncrossed(self, t: np.ndarray, x: np.ndarray, u: np.ndarray) -> None:
        """Raise if the states cross a threshold, where the adjoints would have to jump."""
        names = [*self.system.states, *self.system.bounds]
        for test in self.tests:
            excess, numbers = test.gts - test.lts, constants(self.system)
            sides = [with_numbers(side, numbers) for side in (test.gts, test.lts)]
            greater, less = stacked(compile_function(sides, names, ())(t, [*x, *u], ()), t.shape)
            # A state that starts on a threshold, as R does on R > 0, has not crossed it.
            if (greater > less).any() and (greater < less).any():
                threshold = abs(less[np.nanargmin(np.abs(greater - less))])
                width = _WIDTH_OF_SWITCH * (threshold or np.nanmax(np.abs(greater - less)))
                raise ModelError(
                    f"A rate jumps at the comparison {test}, and the states cross it. The adjoints "
                    "would ignore the jump, and the plan would be wrong. Put a smooth switch such "
                    f"as (1 + ({excess}) / sqrt(({excess})^2 + {width:.2g}^2)) / 2 in its place."
                )


def _jumps(
    system: "OptimalitySystem", formulas: Iterable[sp.Expr], variables: set[sp.Symbol]
) -> list[Relational]:
    """The comparisons on these variables at which a formula jumps."""
    found = []
    for formula in formulas:
        for test in sorted(formula.atoms(Relational), key=sp.default_sort_key):
            if test.free_symbols & variables and _jumps_at(system, formula, test, variables):
                found.append(test)
    return found


def _jumps_at(
    system: "OptimalitySystem", formula: sp.Expr, test: Relational, variables: set[sp.Symbol]
) -> bool:
    """Whether the formula's two sides differ on the threshold. In doubt, they are taken to."""
    exact = {symbol: sp.Rational(repr(float(value))) for symbol, value in constants(system).items()}
    excess = with_numbers(test.lhs - test.rhs, exact)
    # Every comparison on this threshold flips at once: I <= 50 does when I > 50 does.
    above = {
        other: sp.sympify((other.gts - other.lts) == (test.gts - test.lts))
        for other in formula.atoms(Relational)
        if {other.lhs, other.rhs} == {test.lhs, test.rhs}
    }
    below = {other: ~truth for other, truth in above.items()}
    jump = with_numbers(formula.xreplace(above) - formula.xreplace(below), exact)
    variable = min(test.free_symbols & variables, key=str)
    low, high = system.bounds.get(variable.name, (-math.inf, math.inf))

    def sides_meet() -> bool:
        roots = sp.solve(excess, variable)
        reachable = [root for root in roots if not root.is_Number or low <= root <= high]
        return bool(roots) and all(sp.simplify(jump.subs(variable, r)) == 0 for r in reachable)

    return jump != 0 and not within_budget(sides_meet)


def _free_controls(system: "OptimalitySystem") -> set[sp.Symbol]:
    return {sp.Symbol(name) for name, (low, high) in system.bounds.items() if low < high}


def _steered_states(system: "OptimalitySystem") -> set[sp.Symbol]:
    """The states that a control can change, directly or through other states."""
    reached = _free_controls(system)
    uses = {sp.Symbol(state): rate.free_symbols for state, rate in system.states.items()}
    for _ in uses:  # no chain is longer than the number of states
        reached |= {state for state in uses if uses[state] & reached}
    return reached & uses.keys()


def _rates_that_matter(system: "OptimalitySystem") -> list[sp.Expr]:
    """The rates of the states that can change the cost. A mere tally may jump as it likes."""
    reached = system.running_cost.free_symbols | system.terminal_cost.free_symbols
    uses = {sp.Symbol(state): rate.free_symbols for state, rate in system.states.items()}
    for _ in uses:
        reached = reached.union(*(uses[state] for state in reached & uses.keys()))
    return [rate for state, rate in system.states.items() if sp.Symbol(state) in reached]
