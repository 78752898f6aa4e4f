"""Choose the time grids for the sweeps, and judge whether one is fine enough.

The problem is solved on a coarse grid first, where sweeps are cheap. Each answer is the first
guess on the next grid.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epilib.checks import TINY, whole

from .sweep import Sweep, Sweeper

# Numbers of steps.
_COARSEST = 30
_FIRST_TRY = 100  # or, to land on whole days, the first multiple of the horizon above half this
_FEWEST_FINAL = 400  # an answer has at least these, unless the user chooses the number
_FINEST = 30_000
_ROUGH_DIVISORS = (256, 64, 16, 4)  # of the user's number, for the grids that come before it

_SAME_TIME = 1e-12  # of the horizon: a switch this near a node needs no node of its own


class Grid(NamedTuple):
    """Equal steps, with a node added at each switch. Only a `final` grid can give the answer."""

    steps: int
    t: np.ndarray
    final: bool


def grids(horizon: float, steps: int | None, switches: np.ndarray, warm_up: bool) -> Iterator[Grid]:
    """The grids to try, coarsest first. Without `warm_up`, only final ones."""
    if steps is None:
        whole_days = horizon % 1 == 0 and horizon <= _FEWEST_FINAL
        first = int(horizon) * math.ceil(_FIRST_TRY / 2 / horizon) if whole_days else _FIRST_TRY
        counts = [first]
        while 2 * counts[-1] <= _FINEST:
            counts.append(2 * counts[-1])
        fewest_final = _FEWEST_FINAL
    else:
        fewest_final = whole(steps, "steps", 2)
        rough = [fewest_final // divisor for divisor in _ROUGH_DIVISORS]
        counts = [count for count in rough if count >= _COARSEST] + [fewest_final]
    for count in counts:
        final = count >= fewest_final
        if final or warm_up:
            yield Grid(count, _nodes(horizon, count, switches), final)


def _nodes(horizon: float, steps: int, switches: np.ndarray) -> np.ndarray:
    t = np.arange(steps + 1) * horizon / steps
    between = [switch for switch in switches if np.abs(t - switch).min() > _SAME_TIME * horizon]
    return np.union1d(t, between)


def controls_on(t: np.ndarray, sweep: Sweep) -> np.ndarray:
    """The sweep's controls, interpolated to other times."""
    return np.array([np.interp(t, sweep.t, control) for control in sweep.u])


def grid_error(sweeper: Sweeper, sweep: Sweep) -> float:
    """The largest relative change in a state, or in the cost, when every step is halved."""
    nodes = np.arange(len(sweep.t))
    t = np.interp(np.arange(2 * len(nodes) - 1) / 2, nodes, sweep.t)
    x, cost, cost_scale = sweeper.forward(t, controls_on(t, sweep))
    state_changes = np.abs(x[:, ::2] - sweep.x).max(axis=1) / (np.abs(x).max(axis=1) + TINY)
    cost_change = abs(cost - sweep.cost) / (cost_scale + TINY)
    return float(np.nan_to_num([*state_changes, cost_change], nan=np.inf).max())
