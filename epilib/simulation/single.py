"""Solve a model's equations forward in time."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.integrate import odeint

from epilib.checks import SolverError, check_tolerances, checked_times
from epilib.model import Model
from epilib.model.codegen import stacked
from epilib.model.expressions import TIME

from .switches import Numbers, switch_times

# An infection can sink to 1e-50 and come back, so by default every error is relative.
NEGLIGIBLE = 1e-100
_MAX_STEPS = 1_000_000  # between two output times
_STALL_CALLS = 20_000
_VANISHED = 1e-6  # of a divisor's largest size so far
_WATCHED = np.union1d(np.linspace(0, 1, 2001), np.geomspace(1e-6, 1, 2001))  # shares of a run


def simulate(
    model: Model,
    times: ArrayLike,
    *,
    start: float = 0.0,
    rtol: float = 1e-10,
    atol: float | None = None,
) -> pd.DataFrame:
    """Solve the model with LSODA, which switches method when the equations turn stiff.

    Parameters
    ----------
    model : Model
    times : array
        Increasing times at which to report the states.
    start : float
        The time at which the initial values hold.
    rtol, atol : float
        The relative and absolute error allowed in a step. By default small states are
        followed as closely as large ones.

    Returns
    -------
    DataFrame
        A row for each time and a column for each state.

    Examples
    --------
    >>> ep.simulate(sir, [0, 20, 140]).round(1)
              S      I      R
    time
    0     999.0    1.0    0.0
    20    640.7  181.6  177.7
    140   107.2    0.0  892.8
    """
    grid = checked_times(times, start)
    check_tolerances(rtol, atol)
    state, values = [*model.initial.values()], [*model.parameters.values()]
    fine, outputs = watched_times(model, grid, start)
    path, alarms = solve_watched(model, state, values, fine, start, rtol, atol)
    settle_negatives(model, fine, path)
    for alarm in alarms:
        warnings.warn(alarm, RuntimeWarning, stacklevel=2)
    return pd.DataFrame(path[outputs], pd.Index(np.asarray(times), name="time"), model.states)


def solve(
    model: Model,
    state: Numbers,
    values: Numbers,
    times: np.ndarray,
    start: float = 0.0,
    rtol: float = 1e-10,
    atol: float | None = None,
) -> np.ndarray:
    """`simulate` on bare arrays and with no checks of input: a row for each time."""
    path = np.empty((len(times), len(state)))
    path[times == start] = now = np.array(state, dtype=float)
    if times[-1] == start:
        return path
    solver = _Lsoda(model, values, rtol, times[-1] - start)
    edges = [start, *switch_times(model, values, start, times[-1]), times[-1]]
    for begin, end in zip(edges, edges[1:], strict=False):
        inside = (times > begin) & (times <= end)
        stops = np.concatenate([[begin], times[inside], [end]])
        try:
            piece = solver.run(now, stops, atol or NEGLIGIBLE)
        except SolverError:
            if atol:
                raise
            # A state made of rounding errors, or switched on from zero, has no relative accuracy.
            piece = solver.run(now, stops, rtol * 1e-4 * (np.abs(now).max() or 1.0))
        path[inside], now = piece[1:-1], piece[-1]
    return path


def watched_times(model: Model, times: np.ndarray, start: float) -> tuple[np.ndarray, np.ndarray]:
    """The times at which to solve, and where `times` lie among them.

    A solver can step across a pole, so divisors are watched between the outputs too.
    """
    fine = times
    if model.divisors:
        fine = np.union1d(times, start + (times[-1] - start) * _WATCHED[:-1])
    return fine, np.searchsorted(fine, times)


def solve_watched(
    model: Model,
    state: Numbers,
    values: Numbers,
    times: np.ndarray,
    start: float,
    rtol: float,
    atol: float | None,
) -> tuple[np.ndarray, list[str]]:
    """As `solve`, with a warning's text for each of the model's divisors that vanishes."""
    if not (divisors := model.divisors):
        return solve(model, state, values, times, start, rtol, atol), []
    try:
        path = solve(model, state, values, times, start, rtol, atol)
    except SolverError as error:
        raise SolverError(f"{error} The law divides by {', '.join(map(str, divisors))}.") from None
    alarms = []
    for divisor, size in zip(divisors, along(model, divisors, times, path, values), strict=True):
        size = size * (sign := np.sign(size[0]))
        floor = _VANISHED * np.maximum.accumulate(size)
        for i in np.flatnonzero(~(size > floor))[:1]:
            t = np.linspace(times[max(i - 1, 0)], times[i], 1001)
            if i:  # solve that one interval again, to time the event
                closer = solve(model, path[i - 1], values, t, t[0], rtol, atol)
                gone = sign * along(model, [divisor], t, closer, values)[0] <= floor[i]
                t = np.append(t[gone], t[-1])
            alarms.append(
                f"The law divides by {divisor}, which vanishes at t = {t[0]:.3g}. "
                "Distrust the control from then on, or keep the divisor away from zero."
            )
    return path, alarms


def along(
    model: Model, formulas: Iterable[Any], times: np.ndarray, path: np.ndarray, values: Numbers
) -> np.ndarray:
    """The value of each formula (a row) at each time of a path."""
    with np.errstate(all="ignore"):
        return stacked(model.function(formulas)(times, path.T, np.array(values)), times.shape)


class _Lsoda:
    """Integrates between two switches, and explains itself when it cannot."""

    def __init__(self, model: Model, values: Numbers, rtol: float, span: float) -> None:
        self.model, self.values, self.rtol = model, [float(value) for value in values], rtol
        self.rates = model.function(scalar=True)
        forced = any(ode.has(TIME) for ode in model.odes.values())
        self.longest_step = span / 500 if forced else 0.0

    def run(self, state: np.ndarray, stops: np.ndarray, atol: float) -> np.ndarray:
        begin, end = float(stops[0]), float(stops[-1])
        # Staying just inside the piece keeps each comparison on this piece's side of its switch.
        first, last = begin + 1e-13 * abs(begin) + 1e-300, end - 1e-13 * abs(end)
        t, x, calls, checkpoint = begin, state.tolist(), 0, 0.0

        def rates(elapsed: float, y: np.ndarray) -> tuple[Any, ...]:
            nonlocal t, x, calls, checkpoint
            t, x, calls = min(max(begin + elapsed, first), last), y.tolist(), calls + 1
            if calls % _STALL_CALLS == 0:
                if elapsed - checkpoint <= 1e-3 * elapsed:
                    raise ArithmeticError
                checkpoint = elapsed
            result = self.rates(t, x, self.values)
            if not math.isfinite(sum(result)):
                raise ArithmeticError
            return result

        try:
            with warnings.catch_warnings(action="ignore"):  # the report is read instead
                path, report = odeint(
                    rates,
                    state,
                    stops - begin,
                    tfirst=True,
                    rtol=self.rtol,
                    atol=atol,
                    tcrit=[end - begin],
                    hmax=self.longest_step,
                    mxstep=_MAX_STEPS,
                    full_output=True,
                )
            if report["message"] == "Integration successful." and np.isfinite(path).all():
                return np.asarray(path)
        except (ArithmeticError, ValueError):
            pass
        raise SolverError(
            f"The solution fails at t = {round(t, 12):.6g}: {self.cause(t, np.array(x))}"
        )

    def cause(self, t: float, x: np.ndarray) -> str:
        model, states = self.model, self.model.states
        here = ", ".join(f"{name} = {value:.4g}" for name, value in zip(states, x, strict=True))
        sizes = np.nan_to_num(np.abs(x), nan=np.inf)
        if sizes.max() > 1e9 * max(1.0, *map(abs, model.initial.values())):
            return f"{states[int(sizes.argmax())]} blows up ({here})."
        slopes = along(model, model.odes.values(), np.array(t), x, self.values)
        for state in np.array(states)[~np.isfinite(slopes)]:
            return (
                f"d{state}/dt = {model.odes[state]} has no value at {here}. Look for a division "
                "by zero, or a root or logarithm of a negative number."
            )
        return (
            f"the steps have shrunk to nothing at {here}. A state may blow up, a divisor may "
            "reach zero, or a comparison may flip back and forth."
        )


def settle_negatives(model: Model, times: np.ndarray, path: np.ndarray) -> None:
    """Warn of compartments that go negative, and clear those that only rounding pushed below 0.

    The last two axes of `path` are time and state.
    """
    for name in model.compartments:
        column = path[..., model.states.index(name)]
        if (column < 0).any():
            size = np.maximum(np.abs(column).max(axis=-1, keepdims=True), model.initial[name])
            column[(column < 0) & (column >= -1e-9 * size - 1e9 * NEGLIGIBLE)] = 0
            for *_, row in np.argwhere(column < 0)[:1]:
                warnings.warn(
                    f"{name} is negative at t = {times[row]:g} and falls to {column.min():.4g}. "
                    "Check that its outflows stop when it is empty.",
                    RuntimeWarning,
                    stacklevel=3,
                )
