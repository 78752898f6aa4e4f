"""Drive SciPy's LSODA through a model's switches, and explain why it fails when it does.

LSODA takes Adams steps while the equations are easy, and implicit steps once they turn stiff.
"""

import math
import warnings
from array import array
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import odeint

from epilib.checks import SolverError
from epilib.display import progress
from epilib.model import Model
from epilib.model.codegen import stacked
from epilib.model.structure import depends_on_time

from . import state_switches
from .time_switches import FEWEST_FORCED_STEPS, Numbers, just_inside, switch_times

# An infection can sink to 1e-50 and come back, so by default every error is relative.
NEGLIGIBLE = 1e-100
BARELY_FOLLOWED = 1e4  # times atol; a smaller state keeps fewer than four digits in a step
_NEAR_ZERO = 1e-80  # a state this small may fall to NEGLIGIBLE before the next look
_UNDERFLOW = 1e-280  # LSODA divides by a small share of each state, which overflows below this
# Where relative errors are too strict, states below this share of the largest get an absolute one.
_MINOR_SHARE = 1e-4
_NEARLY_EMPTY = 1e-14  # as a share of the largest state; a little above its rounding error
_SUDDEN = 1e-5  # a class that doubles within this share of the time is being filled from outside
_MAX_STEPS = 1_000_000  # between two output times
_BLOWN_UP = 1e9  # times the largest initial value
# The solver has stalled if this many evaluations add less than this share to the time covered.
_STALL_CALLS = 20_000
_STALL_PROGRESS = 1e-3
_CALLS_BETWEEN_LOOKS = 16  # at the solution; a step takes about two
_MANY_PIECES = 1000  # fewer are solved in a moment, and need no progress bar
_THRESHOLD_RTOL = 1e-10  # at most, so that the solver's error is far below a ramp's width


def solve(
    model: Model,
    state: Numbers,
    values: Numbers,
    times: np.ndarray,
    start: float = 0.0,
    rtol: float = 1e-10,
    atol: float | None = None,
    max_steps: int = _MAX_STEPS,
    trail: "array[float] | None" = None,
) -> np.ndarray:
    """`simulate` on bare arrays and with no checks of input: a row for each time.

    `trail` gains a row for every few of the solver's own steps: t, the atol in use, and the states.
    """
    current = np.array(state, dtype=float)
    path = np.empty((len(times), len(state)))
    path[times == start] = current
    if times[-1] == start:
        return path
    solver = _Lsoda(model, values, rtol, max_steps, span=times[-1] - start)
    edges = [start, *switch_times(model, values, start, times[-1]), times[-1]]
    rows = np.searchsorted(times, edges, side="right")  # of the first output after each edge
    pieces: Iterable[Any] = zip(pairwise(edges), pairwise(rows), strict=True)
    if len(edges) > _MANY_PIECES:
        pieces = progress(len(edges) - 1, "switches", pieces)
    for (begin, end), (first, last) in pieces:
        stops = np.concatenate([[begin], times[first:last], [end]])
        piece = solver.solve_piece(current, stops, atol)
        path[first:last] = piece[1:-1]
        current = piece[-1]
        if trail is not None:
            trail += solver.trail
    return path


def values_along(
    model: Model, formulas: Iterable[Any], times: np.ndarray, path: np.ndarray, values: Numbers
) -> np.ndarray:
    """The value of each formula (a row) at each time of a path."""
    with np.errstate(all="ignore"):
        return stacked(model.function(formulas)(times, path.T, np.array(values)), times.shape)


def _without_error(size: float, overshoot: float) -> float:
    """A state as the rates see it. An error below 0 must not grow into a negative epidemic."""
    if -overshoot - BARELY_FOLLOWED * NEGLIGIBLE <= size < 0:
        return -_UNDERFLOW  # and not 0, which would switch (I >= 0) on again
    return 0.0 if 0 < size < _UNDERFLOW else size


class _Atols:
    """Each state's atol, in an array that LSODA reads anew at every step.

    A rate that rises from zero, as t - 21 does, is at first mostly rounding error. An empty class
    that it fills has no relative accuracy, so step after step fails until its atol is loosened.
    """

    def __init__(self, x: list[float], rtol: float, atol: float, duration: float) -> None:
        self.rtol, self.strict, self.moment = rtol, atol, _SUDDEN * duration
        self.nearly_empty = max(atol, _NEARLY_EMPTY * (max(map(abs, x)) or 1.0))
        self.by_state = np.full(len(x), float(atol))
        self.loosened: set[int] = set()

    def loosen(self, x: list[float], slopes: tuple[float, ...], failed_step: float) -> None:
        """Only for a class that is being filled. What grows by itself must be followed."""
        for i, size in enumerate(map(abs, x)):
            sudden = size < self.nearly_empty and size < abs(slopes[i]) * self.moment
            if (sudden or i in self.loosened) and x[i] * slopes[i] >= 0:
                allowed = self.by_state[i] + self.rtol * (size + abs(slopes[i]) * failed_step)
                self.by_state[i] = min(10 * allowed, self.nearly_empty)
                self.loosened.add(i)

    def tighten(self, x: list[float], slopes: tuple[float, ...]) -> None:
        """Be strict with a class that has begun to fall, since a trough may lie ahead."""
        for i in [i for i in self.loosened if x[i] * slopes[i] < 0]:
            self.by_state[i] = self.strict
            self.loosened.remove(i)


class _Lsoda:
    """Integrates from one switch to the next."""

    def __init__(
        self, model: Model, values: Numbers, rtol: float, max_steps: int, span: float
    ) -> None:
        self.model = model
        self.values = [float(value) for value in values]
        self.max_steps = max_steps
        self.rates = model.function(scalar=True)
        self.overshoots = state_switches.overshoots(model)
        self.has_thresholds = any(self.overshoots)
        self.doubtful = max(_NEAR_ZERO, *self.overshoots)  # a smaller state may have either sign
        # Loose tolerances would let a solver crawl along a threshold, or stick to it too long.
        self.rtol = min(rtol, _THRESHOLD_RTOL) if self.has_thresholds else rtol
        self.ramps_to_try = list(state_switches.RAMP_WIDTHS)
        self.last_point: dict[str, float] = {}  # every value by name, where a try last failed
        # To SciPy, 0 means no limit.
        self.longest_step = span / FEWEST_FORCED_STEPS if depends_on_time(model) else 0.0

    def solve_piece(self, state: np.ndarray, stops: np.ndarray, atol: float | None) -> np.ndarray:
        """As `run`, with further tries if that fails."""
        if not self.has_thresholds:
            return self.run_strictly_or_not(state, stops, atol)
        while True:
            try:
                if len(self.ramps_to_try) == len(state_switches.RAMP_WIDTHS):
                    return self.run(state, stops, NEGLIGIBLE)
                return self.run_strictly_or_not(state, stops, None)
            except SolverError:
                if not self.ramps_to_try:
                    raise
            odes = state_switches.with_ramps(self.model, self.ramps_to_try.pop(0), self.last_point)
            self.rates = self.model.function(odes, scalar=True)

    def run_strictly_or_not(
        self, state: np.ndarray, stops: np.ndarray, atol: float | None
    ) -> np.ndarray:
        try:
            return self.run(state, stops, atol or NEGLIGIBLE)
        except SolverError:
            if atol is not None:
                raise
        # A state made of rounding errors, or switched on from zero, has no relative accuracy.
        largest = np.abs(state).max() or 1.0
        return self.run(state, stops, self.rtol * _MINOR_SHARE * largest)

    def run(self, state: np.ndarray, stops: np.ndarray, atol: float) -> np.ndarray:
        """The states at the `stops`, the first and last of which are the ends of the piece."""
        begin, end = float(stops[0]), float(stops[-1])
        earliest, latest = just_inside(begin, end)
        t, x = begin, state.tolist()  # the last point tried
        slopes: tuple[float, ...] = ()
        calls, last_elapsed, elapsed_at_last_check = 0, 0.0, 0.0
        atols = _Atols(x, self.rtol, atol, end - begin)
        self.trail = array("d")
        near_zero = self.look(t, atol, x)

        def rates(elapsed: float, y: np.ndarray) -> tuple[float, ...]:
            nonlocal t, x, slopes, near_zero, calls, last_elapsed, elapsed_at_last_check
            if elapsed < last_elapsed:  # the solver has gone back, so its step failed
                atols.loosen(x, slopes, failed_step=last_elapsed - elapsed)
            last_elapsed, t = elapsed, begin + elapsed
            if not earliest < t < latest:
                t = min(max(t, earliest), latest)
            x = list(map(_without_error, y.tolist(), self.overshoots)) if near_zero else y.tolist()
            slopes = self.rates(t, x, self.values)
            if not math.isfinite(sum(slopes)):
                raise ArithmeticError
            calls += 1
            if calls % _CALLS_BETWEEN_LOOKS == 0:
                near_zero = self.look(t, atol, y.tolist())
                atols.tighten(x, slopes)
                if calls % _STALL_CALLS == 0:
                    if elapsed - elapsed_at_last_check <= _STALL_PROGRESS * elapsed:
                        raise ArithmeticError
                    elapsed_at_last_check = elapsed
            return slopes

        try:
            with warnings.catch_warnings(action="ignore"):  # the report is read instead
                path, report = odeint(
                    rates,
                    state,
                    stops - begin,  # counted from 0, the first steps can be as short as they need
                    tfirst=True,
                    rtol=self.rtol,
                    atol=atols.by_state,
                    tcrit=[end - begin],
                    hmax=self.longest_step,
                    mxstep=self.max_steps,
                    full_output=True,
                )
            solved = report["message"] == "Integration successful." and np.isfinite(path).all()
        except (ArithmeticError, ValueError):
            solved = False
        if not solved:
            names = ["t", *self.model.states, *self.model.parameters]
            self.last_point = dict(zip(names, [t, *x, *self.values], strict=True))
            cause = self.cause_of_failure(t, np.array(x))
            raise SolverError(f"The solution fails at t = {round(t, 12):.6g}: {cause}")
        self.look(t, atol, x)  # the last few steps may be most of the piece
        return np.asarray(path)

    def look(self, t: float, atol: float, x: list[float]) -> bool:
        """Add to the trail, and say whether a state is so near 0 that its sign may be wrong."""
        self.trail.fromlist([t, atol, *x])
        return min(map(abs, filter(None, x)), default=math.inf) < self.doubtful

    def cause_of_failure(self, t: float, x: np.ndarray) -> str:
        model, states = self.model, self.model.states
        here = ", ".join(f"{name} = {value:.4g}" for name, value in zip(states, x, strict=True))
        sizes = np.nan_to_num(np.abs(x), nan=np.inf)
        if sizes.max() > _BLOWN_UP * max(1.0, *map(abs, model.initial.values())):
            return f"{states[sizes.argmax()]} blows up ({here})."
        undefined = ~np.isfinite(
            values_along(model, model.odes.values(), np.array(t), x, self.values)
        )
        if undefined.any():
            state = states[undefined.argmax()]
            return (
                f"d{state}/dt = {model.odes[state]} has no value at {here}. Look for a division "
                "by zero, or a root or logarithm of a negative number."
            )
        return (
            f"the steps have shrunk to nothing at {here}. A state may blow up, a divisor may "
            "reach zero, or a comparison may flip back and forth. "
            f"{state_switches.smoothing_advice(model, self.last_point)}"
        ).strip()
