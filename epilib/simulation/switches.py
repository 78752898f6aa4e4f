"""Find the times at which a model steps or pulses, so that no solver strides over them."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from epilib.model import Model
from epilib.model.codegen import compile_function, stacked
from epilib.model.expressions import TIME

Numbers = Sequence[float] | np.ndarray
_SEARCH_POINTS = 20_001


def switch_times(model: Model, values: Numbers, start: float, end: float) -> np.ndarray:
    """The sorted times strictly between `start` and `end`, for the given parameter values."""
    linear, curved = _clocks(tuple(model.odes.values()), model.states)
    numbers = np.asarray(values, dtype=float)
    with np.errstate(all="ignore"):
        times = list(compile_function(linear, (), model.parameters)(0.0, (), numbers))
        for clock in curved:
            # Turning points join the grid first: a narrow pulse has one between its two edges.
            grid = np.union1d(np.linspace(start, end, _SEARCH_POINTS), np.clip(times, start, end))
            grid = np.union1d(grid, _zeros(clock.diff(TIME), model.parameters, numbers, grid))
            times += _zeros(clock, model.parameters, numbers, grid)
    found = np.unique(np.array(times, dtype=float))
    return found[(found > start) & (found < end)]


@lru_cache(maxsize=64)
def _clocks(
    odes: tuple[sp.Expr, ...], states: tuple[str, ...]
) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The times that have a formula, and the functions of time whose zeros must be searched for."""
    switches, sums = set(), set()
    for ode in (ode for ode in odes if ode.has(TIME)):
        switches |= {test.lhs - test.rhs for test in ode.atoms(sp.core.relational.Relational)}
        for extreme in ode.atoms(sp.Min, sp.Max):
            switches |= {a - b for a, b in combinations(extreme.args, 2)}
        sums |= ode.atoms(sp.Add)  # the t - 50 of exp(-(t - 50)^2) marks a smooth pulse
    linear, curved = [], []
    for clock in sorted(switches | sums, key=sp.default_sort_key):
        if clock.has(TIME) and not clock.has(*map(sp.Symbol, states)):
            slope = clock.diff(TIME)
            if slope != 0 and not slope.has(TIME) and not clock.has(sp.Piecewise):
                linear.append(-clock.xreplace({TIME: sp.S.Zero}) / slope)
            elif clock in switches:
                curved.append(clock)
    return linear, curved


def _zeros(
    clock: sp.Expr, names: Iterable[str], values: np.ndarray, grid: np.ndarray
) -> list[float]:
    function = compile_function([clock], (), names)
    grid = grid[np.isfinite(grid)]
    heights = stacked(function(grid, (), values), grid.shape)[0]
    crossings = np.flatnonzero(np.isfinite(np.diff(heights)) & np.diff(heights > 0))
    return [
        brentq(lambda t: function(t, (), values)[0], grid[i], grid[i + 1], xtol=1e-14)
        for i in crossings
    ]
