"""Find the times at which a model steps or pulses, so that no solver strides over them.

A switch is where some function of time alone is zero: t - 30 for the comparison t < 30.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.optimize import brentq
from sympy.core.relational import Relational

from epilib.checks import TINY
from epilib.model import Model
from epilib.model.codegen import compile_function, stacked
from epilib.model.expressions import TIME

Numbers = Sequence[float] | np.ndarray

# A model that depends on time may be at rest now and forced later, so it gets this many steps.
FEWEST_FORCED_STEPS = 500
# A fixed-step method looks at the rates this share of a step inside each of the step's ends,
# so that a switch at either end counts on this step's side.
INSIDE_STEP = 1e-9

_INSIDE_TIME = 1e-13  # the same for an adaptive method, as a share of the time itself
_SEARCH_POINTS = 20_001  # at which a function is looked at for changes of sign
_TIME_TOLERANCE = 1e-14  # well within _INSIDE_TIME


class _Switches(NamedTuple):
    times: list[sp.Expr]  # known by a formula in the parameters
    functions: list[sp.Expr]  # of time, whose zeros must be searched for


def just_inside(begin: Any, end: Any) -> tuple[Any, Any]:
    """Times a hair inside a piece, where each comparison is on this piece's side of its switch."""
    return begin + _INSIDE_TIME * abs(begin) + TINY, end - _INSIDE_TIME * abs(end)


def switch_times(model: Model, values: Numbers, start: float, end: float) -> np.ndarray:
    """The sorted times strictly between `start` and `end`, for the given parameter values."""
    switches = _find_switches(tuple(model.odes.values()), model.states)
    names, numbers = model.parameters, np.asarray(values, dtype=float)
    with np.errstate(all="ignore"):
        times = list(compile_function(switches.times, (), names)(0.0, (), numbers))
        for function in switches.functions:
            # Turning points join the grid first: a narrow pulse has one between its two edges.
            grid = np.union1d(np.linspace(start, end, _SEARCH_POINTS), np.clip(times, start, end))
            grid = np.union1d(grid, _zeros(function.diff(TIME), names, numbers, grid))
            times += _zeros(function, names, numbers, grid)
    found = np.unique(np.array(times, dtype=float))
    return found[(found > start) & (found < end)]


@lru_cache(maxsize=64)
def _find_switches(odes: tuple[sp.Expr, ...], states: tuple[str, ...]) -> _Switches:
    differences, sums = set(), set()
    for ode in odes:
        if ode.has(TIME):
            differences |= {test.lhs - test.rhs for test in ode.atoms(Relational)}
            for extreme in ode.atoms(sp.Min, sp.Max):
                differences |= {a - b for a, b in combinations(extreme.args, 2)}
            sums |= ode.atoms(sp.Add)  # the t - 50 of exp(-(t - 50)^2) marks a smooth pulse

    switches = _Switches(times=[], functions=[])
    for function in sorted(differences | sums, key=sp.default_sort_key):
        if not function.has(TIME) or function.has(*map(sp.Symbol, states)):
            continue
        slope = function.diff(TIME)
        linear = slope != 0 and not slope.has(TIME) and not function.has(sp.Piecewise)
        if linear:
            switches.times.append(-function.xreplace({TIME: sp.S.Zero}) / slope)
        elif function in differences:
            switches.functions.append(function)
    return switches


def _zeros(
    formula: sp.Expr, names: Iterable[str], values: np.ndarray, grid: np.ndarray
) -> list[float]:
    """A zero of the formula in each interval of the grid over which it changes sign."""
    function = compile_function([formula], (), names)
    grid = grid[np.isfinite(grid)]
    on_grid = stacked(function(grid, (), values), grid.shape)[0]
    changes_sign = (on_grid[:-1] > 0) != (on_grid[1:] > 0)
    finite = np.isfinite(np.diff(on_grid))
    return [
        brentq(lambda t: function(t, (), values)[0], grid[i], grid[i + 1], xtol=_TIME_TOLERANCE)
        for i in np.flatnonzero(changes_sign & finite)
    ]
