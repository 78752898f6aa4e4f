"""The spacing of a regular series, and the rows that it lacks."""

from typing import Any

import numpy as np
import pandas as pd

# A gap this near to the usual one counts as regular: months differ in length, and some calendars
# stretch a week at the new year.
_SLACK = 0.3
_FEW = 0.1  # of the rows: so many may come early, as after the short last week of a year
_DAYS_IN_SHORTEST_MONTH = 28
_MOST_ROWS = 1_000_000  # in a series with its gaps filled


def absent_times(index: pd.Index) -> dict[Any, list[Any]] | None:
    """The absent times, by the time that they follow. None if the spacing is not regular."""
    if len(index) < 3:
        return {}
    spacings = index[1:] - index[:-1]
    usual = median_spacing(spacings)
    periods = np.asarray(spacings / usual)
    mostly_usual = np.mean(abs(periods - 1) < _SLACK) >= 0.5
    often_early = np.mean(periods < 1 - _SLACK) > _FEW
    if not mostly_usual or often_early or periods.sum() > max(_MOST_ROWS, len(index)):
        return None
    if in_months := monthly_step(index):
        months = _months_apart(index)
        usual, periods = in_months, months / median_spacing(months)
    counts = np.round(periods).astype(int)
    return {
        index[i]: [index[i] + k * usual for k in range(1, int(counts[i]))]
        for i in np.flatnonzero(counts > 1)
    }


def with_gaps_filled(table: pd.DataFrame) -> pd.DataFrame:
    """The series with a row of NaN at each time that its regular spacing lacks.

    >>> import pandas as pd
    >>> weekly = pd.DataFrame({"cases": [5, 6, 8, 7]}, index=[7, 14, 21, 35])
    >>> ep.observations.with_gaps_filled(weekly).cases.tolist()
    [5.0, 6.0, 8.0, nan, 7.0]
    """
    table = with_dates(table)
    gaps = absent_times(table.index)
    if gaps is None:
        raise ValueError("The rows have no regular spacing to fill. Leave fill_gaps= out.")
    absent = pd.Index([time for times in gaps.values() for time in times], name=table.index.name)
    return table.reindex(table.index.union(absent)) if gaps else table


def with_dates(table: pd.DataFrame) -> pd.DataFrame:
    """The table with any kind of dates as a DatetimeIndex."""
    if isinstance(table.index, pd.PeriodIndex):
        return table.to_timestamp()
    is_dated = table.index.inferred_type in ("date", "datetime")
    return table.set_axis(pd.DatetimeIndex(table.index)) if is_dated else table


def monthly_step(index: pd.Index) -> Any:
    """The usual step as an offset, if the rows go by months, quarters or years. Else None.

    Those are counted in months, because their days vary.
    """
    if not isinstance(index, pd.DatetimeIndex):
        return None
    if median_spacing(index[1:] - index[:-1]).days < _DAYS_IN_SHORTEST_MONTH:
        return None
    months = int(median_spacing(_months_apart(index)))
    if (index.day == index.days_in_month).all():  # is_month_end fails for some frequencies
        return pd.offsets.MonthEnd(months)
    return pd.DateOffset(months=months) if index.day.nunique() == 1 else None


def _months_apart(index: pd.DatetimeIndex) -> np.ndarray:
    return np.diff(12 * index.year + index.month)


def median_spacing(spacings: Any) -> Any:
    """A median that really occurs among the `spacings`."""
    return pd.Index(spacings).sort_values()[(len(spacings) - 1) // 2]


def usual_gap(times: np.ndarray) -> float:
    """The typical time between rows."""
    return float(np.median(np.diff(times))) if len(times) > 1 else 1.0
