"""Read a case series as people save it, and refuse to guess where a guess could be wrong."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epilib.checks import require_known

from . import calendar, layout
from .cells import Column, Table, decimal_mark, numbers
from .dates import dates
from .files import Source, read_rows


def read_cases(
    source: Source,
    *,
    columns: str | Iterable[str] | None = None,
    date_column: str | None = None,
    where: Mapping[str, Any] | None = None,
    cumulative: bool | str | Iterable[str] = False,
    fill_gaps: bool | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    missing: str | Iterable[Any] = (),
    skip_rows: int | Iterable[int] = (),
    header: int | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a case series from a CSV, TSV or xlsx file of up to 10 MB and a million cells.

    Titles, blank rows, totals, footnotes, row counters and columns of text labels are left out.
    What is ambiguous or wrong raises a ValueError that names the row and the option to pass.
    Rows are numbered from 1, as in an editor or a spreadsheet.

    Parameters
    ----------
    source : path or open file
    columns : str or list of str, optional
        The columns to keep. By default, all that hold numbers.
    date_column : str, optional
        The column of dates or day numbers. A month, or an ISO week such as 2020-W05, stands
        for its first day. Times of day are kept, and time zones ignored.
    where : dict, optional
        Keep only the rows with these labels, such as ``{"region": "Nord"}``.
    cumulative : bool, str or list of str
        All the columns, or those named, are running totals: return their increases. The first
        row has none, nor has the row after a missing total. A fall warns, and stays negative.
    fill_gaps : bool, optional
        Whether to insert, as missing, the rows that a regular series lacks. By default they
        only warn. `fit` and `enkf` read a flow as the count since the row before, so without
        them one week's count would be spread over two.
    dayfirst : bool, optional
        Whether 01/02/2020 is in February. Needed only if no day is above 12.
    date_format : str, optional
        A `strptime` format, or "excel" for a spreadsheet's serial numbers.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if numbers such as 1.234 could be read either way.
    missing : str or list, optional
        What marks a missing count besides a blank, NA, N/A, NaN and null, such as "-" or -99.
    skip_rows : int or list of int, optional
        Rows to leave out.
    header : int, optional
        The row of column names, or 0 if there is none: they are then "column 1" and so on.
    encoding : str, optional
        UTF-8 and UTF-16 are recognised. A code page is guessed, with a warning.
    sheet : str or int, optional
        A sheet's name, or its position from 0. Needed if several hold numbers.

    Returns
    -------
    DataFrame
        Floats, oldest first, indexed by "date" or by "day". Missing counts are NaN.

    Examples
    --------
    >>> from io import StringIO
    >>> text = "Cholera\\ndate;cases\\n14/01/2020;1 204\\n13/01/2020;NA\\nTotal;1 204"
    >>> ep.read_cases(StringIO(text))
                 cases
    date
    2020-01-13     NaN
    2020-01-14  1204.0
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    notes: list[str] = []  # given as warnings at the end, if no error comes first

    # 1. From the file to rows of cells.
    rows, delimiter = read_rows(source, encoding, sheet, notes.append)
    for row in _as_list(skip_rows):
        rows.pop(row, None)

    # 2. From the rows to a column of times and some columns of counts, all still text.
    table = layout.columns_under(layout.find_header(rows) if header is None else header, rows)
    table = layout.rows_where(table, where or {})
    table, time_name = calendar.find_time_column(table, date_column)
    dated = bool(date_format) or calendar.holds_dates(table, time_name)
    table = layout.without_totals_and_notes(table, time_name)
    times = table.pop(time_name)
    counts = _columns_of_counts(layout.without_missing(table, _as_list(missing)), columns, where)
    if not counts or not times:
        raise ValueError(f"Found no counts beside {time_name!r}. Check header=, or pass columns=.")

    # 3. From text to dates and numbers.
    numeric_columns = list(counts.values()) if dated else [*counts.values(), times]
    decimal = decimal or decimal_mark(numeric_columns, delimiter)
    if dated:
        index = pd.DatetimeIndex(dates(times, dayfirst, date_format, notes.append), name="date")
    else:
        index = calendar.day_index(times, time_name, decimal)
    labels = {name: column for name, column in table.items() if name not in counts}
    calendar.require_distinct(index, times, labels)
    frame = _as_frame(counts, times, index, decimal)

    # 4. From what was reported to new cases at regular times.
    row_at = dict(zip(index, times, strict=True))
    frame = _new_cases(frame, cumulative, fill_gaps, row_at, notes.append)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return frame


def _as_list(value: Any) -> list[Any]:
    """An option that may be None, one item or several, as a list."""
    if value is None:
        return []
    return [value] if np.isscalar(value) else list(value)


def _columns_of_counts(
    table: Table, wanted: str | Iterable[str] | None, where: Mapping[str, Any] | None
) -> Table:
    """The `wanted` columns, or else all that hold counts and were not used to choose rows."""
    names = _as_list(wanted) or [
        name
        for name, column in table.items()
        if name not in (where or {}) and layout.holds_counts(name, column)
    ]
    require_known(names, table, "column of counts")
    return {name: table[name] for name in names}


def _as_frame(counts: Table, times: Column, index: pd.Index, decimal: str) -> pd.DataFrame:
    remedy = "missing= if it marks a missing count, or columns= to leave the column out"
    values = {name: numbers(column, name, decimal, remedy) for name, column in counts.items()}
    by_row = pd.DataFrame(values, index=list(times), dtype=float)  # NaN where a row has no value
    return by_row.set_axis(index).sort_index()


def _new_cases(
    frame: pd.DataFrame,
    cumulative: bool | str | Iterable[str],
    fill_gaps: bool | None,
    row_at: Mapping[Any, int],
    warn: Callable[[str], None],
) -> pd.DataFrame:
    """Running totals as their increases, with gaps filled, and a warning of what looks wrong."""
    totals = list(frame) if cumulative is True else _as_list(cumulative or None)
    require_known(totals, frame, "cumulative column")
    for name, column in frame.items():
        new_cases = column.dropna().diff() if name in totals else column
        rows = [row_at[time] for time in new_cases.index[new_cases < 0]]
        if rows:
            fault = "falls, which gives a negative count," if name in totals else "is negative"
            warn(f"{name!r} {fault} in row {calendar.first_few(rows)}.")

    if fill_gaps:
        frame = calendar.with_gaps_filled(frame)
    elif fill_gaps is None and set(totals) != set(frame):  # a total's increase does cover a gap
        calendar.warn_of_gaps(frame.index, row_at, warn)

    for name in set(totals):
        frame[name] = frame[name].diff()
    return frame
