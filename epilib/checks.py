"""The errors that epilib raises, and the checks of arguments that every method shares."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Bounds = tuple[float | None, float | None] | None

# Added to a divisor that may be zero. It is too small to change any other number.
TINY = 1e-300

_MOST_CHOICES = 30  # listed in one message
_LONGEST_QUOTE = 200  # characters of the user's text in one message
_SMALLEST_RTOL = 1e-13  # a solver cannot be much more exact than the numbers it works with


class ModelError(ValueError):
    """A model or a formula is mistyped, or one of its values cannot be used.

    >>> sir.with_values(bta=1)
    Traceback (most recent call last):
    epilib.checks.ModelError: Unknown parameter or state 'bta'. Did you mean 'beta'?
    """


class SolverError(ValueError):
    """A solver could not reach an answer that deserves trust.

    >>> ep.simulate(ep.Model.from_odes({"x": "x^2"}, initial={"x": 1}), [2])
    Traceback (most recent call last):
    epilib.checks.SolverError: The solution fails at t = 1: x blows up ...
    """


def quote(text: str) -> str:
    """The user's text, cut short enough to stand in a message."""
    return text.strip() if len(text) < _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or else lists them."""
    by_lowercase = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lowercase, n=1)
    if nearest:
        return f"Did you mean {by_lowercase[nearest[0]]!r}?"
    choices = list(by_lowercase.values())[:_MOST_CHOICES]
    return f"Choose from: {', '.join(choices) or '(none)'}."


def require_known(names: Iterable[str], known: Iterable[str], kind: str) -> None:
    """Raise, with a suggestion, for the first of `names` that is not `known`."""
    known = list(known)
    for name in names:
        if name not in known:
            raise ModelError(f"Unknown {kind} {name!r}. {suggestion(name, known)}")


def finite(value: Any, what: str) -> float:
    """`value` as a float, or an error that names `what`."""
    try:
        number = math.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ModelError(f"{what} must be a finite number, not {quote(repr(value))}.")
    return number


def whole(value: Any, what: str, least: int) -> int:
    """`value` as an integer of at least `least`, or an error that names `what`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{what} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def checked_bounds(bounds: Bounds, name: str) -> tuple[float, float]:
    """A (low, high) pair of floats, in which None has become an infinity."""
    if bounds is None:
        return -math.inf, math.inf
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise ValueError(f"The bounds of {name} must be a pair (low, high), not {bounds!r}.")
    low, high = bounds
    low = -math.inf if low in (None, -math.inf) else finite(low, f"A bound of {name}")
    high = math.inf if high in (None, math.inf) else finite(high, f"A bound of {name}")
    if low > high:
        raise ValueError(f"The bounds of {name} are reversed: write ({high:g}, {low:g}).")
    return low, high


def increasing_times(times: ArrayLike) -> np.ndarray:
    """The times as floats, or an error that says what is wrong with them."""
    grid = np.asarray(times)
    if grid.ndim != 1 or grid.size == 0 or grid.dtype.kind not in "iuf":
        raise ValueError("The times must be a list of numbers, such as np.arange(141).")
    grid = grid.astype(float)
    if not np.isfinite(grid).all():
        raise ValueError("The times must be finite: one is NaN or infinite.")
    out_of_order = np.diff(grid) <= 0
    if out_of_order.any():
        i = out_of_order.argmax()
        raise ValueError(f"The times must increase, but {grid[i + 1]:g} follows {grid[i]:g}.")
    return grid


def checked_times(times: ArrayLike, start: float) -> np.ndarray:
    """As `increasing_times`, where none may lie before `start`."""
    grid = increasing_times(times)
    if grid[0] < finite(start, "start"):
        raise ValueError(f"Time {grid[0]:g} lies before the initial values, at start={start:g}.")
    return grid


def check_tolerances(rtol: float, atol: float | None) -> None:
    """Raise unless a solver can work to these relative and absolute errors."""
    usable_rtol = _SMALLEST_RTOL <= finite(rtol, "rtol") < 1
    usable_atol = atol is None or finite(atol, "atol") > 0
    if not (usable_rtol and usable_atol):
        raise ValueError(
            f"rtol must lie between {_SMALLEST_RTOL} and 1, and atol must be positive."
        )
