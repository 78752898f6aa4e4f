"""From what was reported to new cases at regular times, without losing any in silence.

`fit` and `enkf` read a count as the cases since the row before. So a total's increase across a
blank cannot stand in the next row while the blank row stays: it would pass for one period's cases.
"""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from epilib.checks import first_few, require_known
from epilib.observations.doubts import COVERED_GAPS, FIRST_TOTAL
from epilib.observations.spacing import absent_times, with_gaps_filled

from ..cells import (
    MOST_LISTED,
    Cell,
    Table,
    Warn,
    at,
    at_first_few,
    distinct,
    label,
    not_a_number,
    number,
    place_of,
)
from ..options import ReadOptions

KEEP = ("all", "increases")


def as_numbers(counts: Table, decimal: str, options: ReadOptions) -> np.ndarray:
    """The counts by row and column, with NaN where they are missing."""
    missing = options.missing
    value_of: dict[Cell, float] = {}
    for cell in distinct(counts.values()):
        value = np.nan if label(cell).lower() in missing else number(cell, decimal)
        if value is None:
            name = next(name for name, column in counts.items() if cell in column.values())
            remedy = f", or pass missing={[*options.markers, cell]} if it marks a missing count"
            if len(counts) > 1:
                remedy += ". To leave the column out, name the others in columns="
            raise not_a_number(place_of(cell, counts[name]), cell, name, decimal, remedy)
        value_of[cell] = value
    by_column = [[value_of[cell] for cell in column.values()] for column in counts.values()]
    return np.array(by_column, dtype=float).T


def new_cases(
    frame: pd.DataFrame,
    places: pd.Series,
    running: list[str],
    keep: str | None,
    fill_gaps: bool | None,
    warn: Warn,
) -> pd.DataFrame:
    """The `running` totals as their increases, with gaps filled, and warnings of any doubts."""
    require_known(running, frame, "cumulative column")
    _warn_of_negative_counts(frame, running, places, warn)
    covers_gaps = fill_gaps is False or set(running) == set(frame)  # as a total's increase does
    if fill_gaps:
        frame = with_gaps_filled(frame)
    elif not covers_gaps:
        _warn_of_gaps(frame.index, places, warn)
    frame = _increases(frame, running, keep, warn) if running else frame
    # So that `fit`, `enkf` and `forecast` do not doubt what is known here.
    if covers_gaps and (gaps := absent_times(frame.index)) != {}:
        frame.attrs[COVERED_GAPS] = {str(time): len(rows) for time, rows in (gaps or {}).items()}
    if keep == "all":
        frame.attrs[FIRST_TOTAL] = str(frame.index[0])
    return frame


def _warn_of_negative_counts(
    frame: pd.DataFrame, running: list[str], places: pd.Series, warn: Warn
) -> None:
    is_total = frame.columns.isin(running)
    values = frame.to_numpy()
    last_reported = frame.ffill().shift().to_numpy() if running else values
    is_negative = np.where(is_total, values < last_reported, values < 0)
    for i in np.flatnonzero(is_negative.any(axis=0)):
        rows = places.loc[frame.index[is_negative[:, i]]].tolist()
        fault = "falls, which gives a negative count," if is_total[i] else "is negative"
        warn(f"{frame.columns[i]!r} {fault} in {at_first_few(rows)}.")


def _warn_of_gaps(index: pd.Index, places: pd.Series, warn: Warn) -> None:
    if gaps := absent_times(index):
        absent = [str(t).removesuffix(" 00:00:00") for times in gaps.values() for t in times]
        warn(
            f"The series has no row for {first_few(absent, MOST_LISTED)} (the first gap follows "
            f"{at(places.loc[min(gaps)])}). A flow is read as the count since the "
            "row before: pass fill_gaps=True to insert them as missing, or fill_gaps=False if "
            "the next count covers the gap."
        )


def _increases(
    frame: pd.DataFrame, totals: list[str], keep: str | None, warn: Warn
) -> pd.DataFrame:
    """The frame with each column of `totals` as its increase since the row before."""
    if keep is None:
        _warn_of_losses(frame, totals, warn)
    else:
        frame = _without_blank_rows(frame, totals, keep, warn)
    is_total = frame.columns.isin(totals)
    values = frame.to_numpy(copy=True)
    before_first_row = 0.0 if keep == "all" else np.nan
    values[:, is_total] = np.diff(values[:, is_total], axis=0, prepend=before_first_row)
    return pd.DataFrame(values, frame.index, frame.columns)


def _rows_to_keep(frame: pd.DataFrame, totals: Collection[str]) -> pd.Series | None:
    """The rows that have every total still being reported. None if those would lose a number."""
    present = frame[list(totals)].notna()
    still_reported = present.iloc[::-1].cummax().iloc[::-1]  # here or in a later row
    kept = (present | ~still_reported).all(axis=1) & present.any(axis=1)
    is_last = present & ~still_reported.shift(-1, fill_value=False)
    # Other columns may be levels or flows, so their rows cannot be merged.
    has_others = len(totals) < frame.shape[1]
    if is_last[~kept].any(axis=None) or (has_others and not kept.all()) or not kept.any():
        return None
    return kept


def _without_blank_rows(
    frame: pd.DataFrame, totals: list[str], keep: str, warn: Warn
) -> pd.DataFrame:
    kept = _rows_to_keep(frame, totals)
    if kept is None:
        gappy = [name for name in totals if frame[name].isna().any() and frame[name].notna().any()]
        if not gappy:
            raise ValueError("A running total has no values. Leave it out, with columns=.")
        raise ValueError(
            "These columns have blanks in different rows, so no one table can keep all their "
            f"cases. Read one at a time, as with {_one_column(gappy[0], keep)}."
        )
    merged = frame[~kept].notna().sum()
    if merged.any():
        warn(
            f"Every case is kept, but in {kept.sum()} of the {len(frame)} rows: those that have "
            "every total. One column alone keeps more rows, as with "
            f"{_one_column(merged.idxmax(), keep)}."
        )
    return frame[kept]


def _one_column(name: Hashable, keep: str) -> str:
    return f"columns={name!r}, cumulative=True, keep={keep!r}"


def _warn_of_losses(frame: pd.DataFrame, totals: list[str], warn: Warn) -> None:
    losses = {}
    for name in totals:
        column = frame[name]
        if reported := column.dropna().tolist():
            across_blanks = column.ffill().diff()[column.shift().isna()]
            parts = []
            if across_blanks.any():
                lost, new = across_blanks.sum(), reported[-1] - reported[0]
                parts.append(f"{lost:.15g} of its {new:.15g} new cases across blanks")
            if reported[0]:
                parts.append(f"the {reported[0]:.15g} of its first total")
            if parts:
                losses[name] = f"{name!r} loses {' and '.join(parts)}"
    if not losses:
        return
    how = "Pass keep='all'"
    if _rows_to_keep(frame, totals) is None:
        how = f"Read one column at a time, as with {_one_column(next(iter(losses)), 'all')},"
    warn(
        f"cumulative=True leaves out cases: {first_few(losses.values(), MOST_LISTED)}. {how} to "
        "keep them all. Rows with a blank total are then dropped, and the first row holds every "
        "case up to its time, so give fit or enkf a start= before the first case. With "
        "keep='increases' instead, only the first total is left out."
    )
