"""Solve a model's equations forward in time, for one set of values.

The solution is watched for what a solver lets pass: negative compartments, vanishing divisors,
and states that grow again from a size too small to follow.
"""

import warnings
from array import array

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from epilib.checks import SOLVER_ERROR, SolverError, check_tolerances, checked_times
from epilib.model import Model

from .lsoda import BARELY_FOLLOWED, NEGLIGIBLE, solve, values_along
from .time_switches import Numbers

_VANISHED = 1e-6  # of a divisor's largest size so far
# The shares of a run at which divisors are looked at: evenly, and densely near the start.
_WATCHED = np.union1d(np.linspace(0, 1, 2001), np.geomspace(1e-6, 1, 2001))
_POINTS_TO_TIME_EVENT = 1001  # enough for the three digits that the warning gives
_MATTERS = 1e-50  # below this a state is nothing, however wrong its digits are
_HARMLESS_ERROR = 1e-3  # as a share of a state that has come back
_FORGOTTEN = -1000  # a fall by this many e-folds leaves nothing that a float can hold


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
        followed as closely as large ones, down to about 1e-96. That is also tried if your `atol`
        makes a run fail, or loses a state that grows again. If that is lost too, it warns.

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
    outputs = checked_times(times, start)
    check_tolerances(rtol, atol)
    initial, values = list(model.initial.values()), list(model.parameters.values())

    grid = watched_times(model, outputs, start)
    path, alarms = solve_watched(model, initial, values, grid, start, rtol, atol)
    settle_negatives(model, grid, path)
    for alarm in alarms:
        warnings.warn(alarm, RuntimeWarning, stacklevel=2)

    rows = path[np.searchsorted(grid, outputs)]
    return pd.DataFrame(rows, index=pd.Index(np.asarray(times), name="time"), columns=model.states)


def watched_times(model: Model, times: np.ndarray, start: float) -> np.ndarray:
    """The times at which to solve: `times`, and more between them if there are divisors.

    A solver can step across a pole, so divisors are watched between the outputs too.
    """
    if not model.divisors:
        return times
    return np.union1d(times, start + (times[-1] - start) * _WATCHED[:-1])


def solve_watched(
    model: Model,
    state: Numbers,
    values: Numbers,
    times: np.ndarray,
    start: float,
    rtol: float,
    atol: float | None,
) -> tuple[np.ndarray, list[str]]:
    """As `solve`, with a warning's text for each divisor that vanishes and each lost state."""
    divisors, trail = model.divisors, array("d")
    try:
        path = solve(model, state, values, times, start, rtol, atol, trail=trail)
    except SolverError as error:
        if atol is not None:  # a class that sinks below it may turn negative, and then blow up
            return solve_watched(model, state, values, times, start, rtol, None)
        if not divisors:
            raise
        raise SolverError(f"{error} The law divides by {', '.join(map(str, divisors))}.") from None
    alarms = _lost_states(model, values, np.reshape(trail, (-1, 2 + len(state))))
    if alarms and atol is not None and atol > NEGLIGIBLE:
        return solve_watched(model, state, values, times, start, rtol, None)

    def vanishing_time(divisor: sp.Expr) -> float | None:
        sizes = values_along(model, [divisor], times, path, values)[0]
        sign = np.sign(sizes[0])
        floor = _VANISHED * np.maximum.accumulate(sign * sizes)
        clear = sign * sizes > floor
        if clear.all():
            return None
        i = clear.argmin()
        if i == 0:
            return float(times[0])
        # Solve that one interval again, to time the event.
        closer = np.linspace(times[i - 1], times[i], _POINTS_TO_TIME_EVENT)
        detail = solve(model, path[i - 1], values, closer, closer[0], rtol, atol)
        vanished = sign * values_along(model, [divisor], closer, detail, values)[0] <= floor[i]
        return float(closer[vanished.argmax()] if vanished.any() else times[i])

    for divisor in divisors:
        if (time := vanishing_time(divisor)) is not None:
            alarms.append(
                f"The law divides by {divisor}, which vanishes at t = {time:.3g}. "
                "Distrust the control from then on, or keep the divisor away from zero."
            )
    return path, alarms


def _lost_states(model: Model, values: Numbers, trail: np.ndarray) -> list[str]:
    """A warning's text for each group of states that multiplies an error of atol until it matters.

    Below atol a solver may keep a state too large, or lose it for good, so its path shows nothing.
    But tiny states obey linear equations, whose largest eigenvalue is the growth rate of an error.
    """
    trail = trail[np.argsort(trail[:, 0], kind="stable")]  # a failed step goes back in time
    t, atol, x = trail[:, 0], trail[:, 1], trail[:, 2:]
    small = np.maximum(BARELY_FOLLOWED * atol, _MATTERS)
    begun = np.logical_or.accumulate(x != 0)  # a class that was always empty has lost nothing
    tiny = begun & (np.abs(x) < small[:, None])
    lost = tiny & (np.abs(x) < BARELY_FOLLOWED * atol[:, None])
    if np.diff(t) @ lost[1:].any(axis=1) <= SOLVER_ERROR * np.diff(t).sum():
        return []  # an empty class passes through these sizes in no time as it fills

    # The Jacobian among the tiny states at each time, by differences, which also see a jump at 0.
    sunk, zero = np.flatnonzero(tiny.any(axis=0)), np.where(tiny, 0, x)
    points = np.array([zero, *(zero + np.outer(small, unit) for unit in np.eye(x.shape[1])[sunk])])
    times = np.tile(t, (len(points), 1)).T
    rates = values_along(model, model.odes.values(), times, points, values)[sunk].T
    with np.errstate(all="ignore"):
        slopes = np.nan_to_num((rates[1:] - rates[0]) / small[:, None], posinf=0, neginf=0)
    jacobians = slopes.transpose(1, 2, 0) * tiny[:, sunk, None] * tiny[:, None, sunk]

    alarms = []
    count, groups = connected_components(jacobians.any(axis=0), connection="strong")
    for group in (groups == number for number in range(count)):  # states that feed one another
        growth = np.linalg.eigvals(jacobians[:, group][:, :, group]).real.max(axis=1)
        e_folds = np.cumsum(np.maximum(growth * np.diff(t, prepend=t[0]), _FORGOTTEN))
        rise = e_folds - np.minimum.accumulate(e_folds)
        matters = rise > np.log(_HARMLESS_ERROR * small / atol)
        if matters.any():
            turn = e_folds[: matters.argmax()].argmin()
            alarms.append(
                f"{model.states[sunk[group][0]]} becomes too small to follow, and should grow "
                f"again from about t = {t[turn]:.3g}. Do not trust the result after that. In a "
                "real population it would have died out. To keep it alive, add a small inflow."
            )
    return alarms


def settle_negatives(model: Model, times: np.ndarray, path: np.ndarray) -> None:
    """Warn of compartments that go negative, and clear those that only rounding pushed below 0.

    The last two axes of `path` are time and state. It is changed in place.
    """
    for name in model.compartments:
        column = path[..., model.states.index(name)]
        if not (column < 0).any():
            continue
        peak = np.maximum(np.abs(column).max(axis=-1, keepdims=True), model.initial[name])
        # The second term is for a class that was never filled.
        slack = SOLVER_ERROR * peak + NEGLIGIBLE / SOLVER_ERROR
        column[(column < 0) & (column >= -slack)] = 0
        if (column < 0).any():
            first = np.argwhere(column < 0)[0, -1]
            warnings.warn(
                f"{name} is negative at t = {times[first]:g} and falls to {column.min():.4g}. "
                "Check that its outflows stop when it is empty.",
                RuntimeWarning,
                stacklevel=3,
            )
