"""Solve a model's equations forward in time, for one set of values."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epilib.checks import check_tolerances, checked_times
from epilib.model import Model

from .safeguards import settle_negatives, solve_watched, watched_times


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
