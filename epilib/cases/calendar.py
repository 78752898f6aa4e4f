"""The time axis of a series: which column it is, and whether rows repeat or are absent."""

import re
from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from epilib.checks import require_known

from .cells import MAX_CELLS, Cell, Column, Table, is_number, label, number, numbers
from .dates import is_date
from .layout import DATE_NAME, DAY_NAME, is_value

_SAMPLE = 200  # cells from which a column's kind is judged
_LEAST_SERIAL = 10_000  # no outbreak lasts so many days, but a spreadsheet's dates since 1927 do
_EXACT_INTEGERS = 1e15  # a float holds every whole number below this
# A gap this near to the usual one counts as regular: months differ in length, and some calendars
# stretch a week at the new year.
_SLACK = 0.3
_DAYS_IN_A_MONTH = range(28, 32)
_MOST_LISTED = 5  # in one message


def find_time_column(table: Table, name: str | None) -> tuple[Table, str]:
    """The table and its time column's name, which may have been made from year, month and day."""
    if name is not None:
        require_known([name], table, "column")
        return table, name
    if {"year", "month", "day"} <= {name.lower() for name in table} and not _date_columns(table):
        return _with_date_parts_joined(table), "date"
    # It is known by its cells, or else by its name.
    found = (
        _date_columns(table)
        or [name for name in table if DATE_NAME.search(name)]
        or [name for name in table if DAY_NAME.fullmatch(name)]
        or [name for name in table if name == "column 1"]
    )
    if len(found) != 1:
        raise ValueError(
            f"Found {'several columns' if found else 'no column'} of dates or day numbers. "
            f"Pass date_column= one of {found or list(table)}; numbers will count as days."
        )
    return table, found[0]


def _with_date_parts_joined(table: Table) -> Table:
    names = {name.lower(): name for name in table}
    joined = dict(table)
    parts = [joined.pop(names[part]) for part in ("year", "month", "day")]
    joined["date"] = {
        row: "-".join(label(part[row]) for part in parts).strip("-") for row in parts[0]
    }
    return joined


def holds_dates(table: Table, name: str) -> bool:
    """Whether the time column holds dates, rather than day numbers."""
    column = table[name]
    if _mostly(is_date, column) or not _mostly(is_number, column):
        return True
    if DATE_NAME.search(name):
        for row, cell in column.items():
            if (number(cell, ".") or 0) > _LEAST_SERIAL:
                raise ValueError(
                    f"Row {row}: {label(cell)!r} is not a date. If it is a spreadsheet's serial "
                    "number pass date_format='excel', or else give its format."
                )
    return False


def _date_columns(table: Table) -> list[str]:
    dated = [name for name, column in table.items() if _mostly(is_date, column)]
    # 20200131 could be a count, so it yields to a plainer date.
    return [name for name in dated if not _mostly(is_number, table[name])] or dated


def _mostly(test: Callable[[Cell], bool], column: Column) -> bool:
    with_digits = (cell for cell in column.values() if re.search(r"\d", label(cell)))
    sample = list(islice(with_digits, _SAMPLE))
    return sum(map(test, sample)) > len(sample) / 2


def day_index(column: Column, name: str, decimal: str) -> pd.Index:
    """The day numbers, as integers if they are all whole."""
    days = np.array(list(numbers(column, name, decimal, "date_column= or date_format=").values()))
    all_whole = (days % 1 == 0).all() and np.abs(days).max() < _EXACT_INTEGERS
    return pd.Index(days.astype(int) if all_whole else days, name="day")


def require_distinct(index: pd.Index, times: Column, labels: Table) -> None:
    """Raise if a time repeats. If the rows differ in one of the `labels`, suggest choosing one."""
    if not index.has_duplicates:
        return
    repeated = index[index.duplicated()][0]
    first, second, *_ = np.array(list(times))[index == repeated].tolist()
    advice = ""
    for name, column in labels.items():
        if column[first] != column[second] and not is_value(column[first]):
            choice = {name: column[first]}
            advice = f"pick one series with where={choice}, "
            break
    raise ValueError(
        f"Row {second} repeats {label(times[second])!r} from row {first}. "
        f"Correct it, {advice}or pass skip_rows=[{second}]."
    )


def with_gaps_filled(frame: pd.DataFrame) -> pd.DataFrame:
    """The series with a row of NaN at each time that its regular spacing lacks."""
    gaps = _gaps(frame.index)
    if gaps is None:
        raise ValueError("The rows have no regular spacing to fill. Leave fill_gaps= out.")
    absent = [time for times in gaps.values() for time in times]
    if not absent:
        return frame
    return frame.reindex(frame.index.union(pd.Index(absent, name=frame.index.name)))


def warn_of_gaps(index: pd.Index, row_at: Mapping[Any, int], warn: Callable[[str], None]) -> None:
    """`row_at` gives the file's row for each time."""
    if gaps := _gaps(index):
        absent = [time for times in gaps.values() for time in times]
        warn(
            f"The series has no row for {first_few(absent)} (the first gap follows row "
            f"{row_at[min(gaps)]}). A flow is read as the count since the "
            "row before: pass fill_gaps=True to insert them as missing, or fill_gaps=False if "
            "the next count covers the gap."
        )


def _gaps(index: pd.Index) -> dict[Any, list[Any]] | None:
    """The absent times, by the time that they follow. None if the spacing is not regular."""
    if len(index) < 3:
        return {}
    spacings = index[1:] - index[:-1]
    usual = spacings.sort_values()[(len(spacings) - 1) // 2]  # a median that really occurs
    periods = np.asarray(spacings / usual)
    mostly_usual = np.mean(abs(periods - 1) < _SLACK) >= 0.5
    if not mostly_usual or periods.min() < 1 - _SLACK or periods.sum() > MAX_CELLS:
        return None
    if isinstance(index, pd.DatetimeIndex) and usual.days in _DAYS_IN_A_MONTH:
        months = np.diff(12 * index.year + index.month)
        if index.is_month_end.all():
            usual, periods = pd.offsets.MonthEnd(), months
        elif index.day.nunique() == 1:
            usual, periods = pd.DateOffset(months=1), months
    return {
        index[i]: [index[i] + k * usual for k in range(1, round(count))]
        for i, count in enumerate(periods)
        if round(count) > 1
    }


def first_few(items: list[Any]) -> str:
    """Rows or times as a short list, for a message."""
    listed = ", ".join(str(item).removesuffix(" 00:00:00") for item in items[:_MOST_LISTED])
    return (
        listed if len(items) <= _MOST_LISTED else f"{listed} and {len(items) - _MOST_LISTED} more"
    )
