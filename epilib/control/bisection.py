"""Minimise many convex functions of one variable at once, by bisection on their slopes.

Newton's method needs a curvature, and at u = 0 that of u^1.5 is infinite and that of u^4 is zero.
Bisection needs only the sign of the slope.
"""

from collections.abc import Callable

import numpy as np

# The size of the move is unknown, so its logarithm is bisected, between these limits.
_SHORTEST_MOVE, _LONGEST_MOVE = 1e-40, 1e40
_HALVINGS = 56  # narrow those eighty decades to a few rounding errors


def minimise(
    slope: Callable[[np.ndarray], np.ndarray], start: np.ndarray, low: float, high: float
) -> np.ndarray:
    """Go downhill from each `start`, until the slope turns or a bound is reached.

    The result is infinite where neither happens. A slope of NaN counts as having gone too far.
    """
    direction = -np.sign(slope(start))
    bound = np.where(direction > 0, high, low)
    room = np.clip(np.abs(bound - start), _SHORTEST_MOVE, _LONGEST_MOVE)

    def is_short(move: np.ndarray) -> np.ndarray:
        return direction * slope(np.clip(start + direction * move, low, high)) <= 0

    short, long = np.full_like(start, _SHORTEST_MOVE), room
    for _ in range(_HALVINGS):
        middle = np.sqrt(short * long)
        falls_short = is_short(middle)
        short = np.where(falls_short, middle, short)
        long = np.where(falls_short, long, middle)
    reaches_bound = (direction != 0) & is_short(room)
    return np.where(reaches_bound, bound, np.clip(start + direction * short, low, high))
