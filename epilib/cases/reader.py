"""Read a case series as people save it, and refuse to guess where a guess could be wrong."""

import warnings
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epilib.checks import require_known

from .cells import Column, Place, Table, Warn, decimal_mark, is_number, label, mostly, number
from .counts import line_lists, repeats
from .counts.new_cases import KEEP, as_numbers, new_cases
from .layout import data_rows, wide
from .layout.files import Sheet, Source, read_rows
from .layout.header import columns_under, find_header
from .layout.time_columns import find_time_columns
from .options import ReadOptions, TimeColumns, days_in, shortest_part
from .times.axis import TimeReader, as_index
from .words import DAY_NAME, unit_named


def read_cases(
    source: Source,
    *,
    columns: str | Iterable[str] | None = None,
    date_column: str | Mapping[str, str] | None = None,
    unit: str | float | None = None,
    calendar: str | None = None,
    line_list: bool = False,
    where: Mapping[str, Any] | None = None,
    cumulative: bool | str | Iterable[str] = False,
    keep: str | None = None,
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
    """Read a case series from a CSV, TSV or xlsx file of up to 10 MB.

    The times may be dates, day numbers, weeks, months, quarters or years, down the page or
    across it. Titles, blank rows, totals, footnotes, row counters and columns of text labels are
    left out. What is ambiguous or wrong raises a ValueError that names the row and the option to
    pass. Rows are numbered from 1, as in an editor or a spreadsheet. The book's page "Data files"
    shows each layout.

    Parameters
    ----------
    source : path or open file
        The file to read.
    columns : str or list of str, optional
        The columns to keep. By default, all that hold numbers.
    date_column : str or dict, optional
        The column of times, or the column for each part, as in ``{"year": "Y", "week": "W"}``.
        A week, month or year with a date stands for its first day. Times of day are kept, and
        time zones ignored. A column of week numbers that is only named keeps its numbers, and
        warns: pass `unit` too.
    unit : {"day", "week", "month", "quarter", "year"} or float, optional
        What numbered times count, or its length in days. They are returned as days: weeks 1 and 2
        are days 7 and 14. For a line list, the period in which dated patients are counted.
        Give any other period in days: 14 for two weeks.
    calendar : {"iso", "mmwr", "jan1", "rows"}, optional
        How a year's weeks are dated: from Monday, from Sunday (the CDC's epidemiological weeks),
        from 1 January, or seven days a row from the first. By default ISO or MMWR is chosen, and
        a warning says which.
    line_list : bool
        Each row is one patient: count them by date, in a column "cases". A day with nobody
        counts as 0. A warning counts the patients who have no date. Another says if the first or
        the last period may be unfinished.
    where : dict, optional
        Keep only the rows with these labels, such as ``{"region": "Nord"}``.
    cumulative : bool, str or list of str
        All the columns, or those named, are running totals: return their increases. The first
        row has none, nor has the row after a missing total, and a warning counts the cases so
        lost. A fall warns, and stays negative.
    keep : {"all", "increases"}, optional
        Lose no increase of a running total: drop the rows where it is blank, so that each count
        is that since the row before. With "all", the first row holds the first total. That is
        every case so far, so give `fit` or `enkf` a `start` before the first case.
    fill_gaps : bool, optional
        Whether to insert, as missing, the rows that a regular series lacks. By default they
        only warn. `fit` and `enkf` read a flow as the count since the row before, so without
        them one week's count would be spread over two. False says that the next count covers
        the gap.
    dayfirst : bool, optional
        Whether 01/02/2020 is in February. Needed only if no day is above 12.
    date_format : str, optional
        A `strptime` format, or "excel" for a spreadsheet's serial numbers.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if numbers such as 1.234 could be read either way.
    missing : str or list, optional
        What marks a missing count besides a blank, NA, N/A, NaN and null, such as "-" or -99.
        In a line list, what marks a missing date.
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
    >>> ep.read_cases(StringIO("week,cases\\n1,5\\n2,9"), unit="week")
         cases
    day
    7      5.0
    14     9.0
    """
    options = ReadOptions(
        columns=_as_list(columns),
        where=where or {},
        decimal=decimal,
        markers=_as_list(missing),
        date_column=date_column,
        unit=unit,
        calendar=calendar,
        dayfirst=dayfirst,
        date_format=date_format,
        line_list=line_list,
    )
    skipped = _as_list(skip_rows)
    _check_totals(keep, cumulative, options)
    notes: list[str] = []  # given as warnings at the end, if no error comes first
    warn = notes.append

    try:
        # 1. Layout: from the file to rows of cells, and from those to named columns.
        cells = read_rows(source, encoding, sheet, line_list, warn)
        text = _find_table(cells, header, skipped, options, warn)

        # 2. Times: give each row its date or its day.
        if line_list:
            frame = _count_patients(text, options, warn)
        else:
            frame, places = _read_series(text, options, warn)

            # 3. Counts: from what was reported to new cases at regular times.
            running = list(frame) if cumulative is True else _as_list(cumulative or None)
            frame = new_cases(frame, places, list(dict.fromkeys(running)), keep, fill_gaps, warn)
    except ValueError as error:
        # Advice to skip a row must also list those already skipped, or they would come back.
        if "skip_rows=[" in str(error):
            earlier = "".join(f"{row}, " for row in skipped)
            error.args = (str(error).replace("skip_rows=[", f"skip_rows=[{earlier}"),)
        raise
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return frame


def _as_list(value: Any) -> list[Any]:
    """An option that may be None, one item or several, as a list."""
    if value is None:
        return []
    return [value] if np.isscalar(value) else list(value)


def _check_totals(keep: str | None, cumulative: Any, options: ReadOptions) -> None:
    if keep not in (None, *KEEP):
        raise ValueError(f"keep must be 'all' or 'increases', not {keep!r}.")
    if keep and not cumulative:
        raise ValueError("keep= is for running totals. Pass cumulative=True too, or leave it out.")
    if options.line_list and (cumulative or options.columns):
        raise ValueError(
            "A line list has no columns of counts. Leave columns= and cumulative= out; "
            "where= chooses patients."
        )


class _TextTable(NamedTuple):
    """A file's table, whose cells are still text, and what else the file shows."""

    table: Table
    delimiter: str
    words: str  # its titles and the names of its columns
    row_counters: list[str]
    header_was_given: bool


def _find_table(
    sheet: Sheet, header: int | None, skipped: list[int], options: ReadOptions, warn: Warn
) -> _TextTable:
    """The named columns, in the rows that were asked for."""
    for row in skipped:
        sheet.rows.pop(row, None)
    names_row = find_header(sheet, options.line_list) if header is None else header
    table = columns_under(names_row, sheet, options.line_list, warn)
    top = [cells for row, cells in islice(sheet.rows.items(), names_row) if row <= names_row]
    words = " ".join(label(cell) for cells in top for cell in cells)
    # Rows are counted before `where` leaves some out.
    counters = [name for name in table if data_rows.counts_rows(name, table[name], names_row > 0)]
    if not options.line_list:
        table = data_rows.with_years_filled_down(table)
    table = data_rows.rows_where(table, options.where)
    return _TextTable(table, sheet.delimiter, words, counters, header is not None)


def _count_patients(text: _TextTable, options: ReadOptions, warn: Warn) -> pd.DataFrame:
    """The rows of a line list, counted by time."""
    table, parts = find_time_columns(text.table, options)
    table = line_lists.with_a_date(table, parts, options, warn)
    decimal = options.decimal or decimal_mark(_numeric_times(table, parts, options), text.delimiter)
    times = TimeReader(table, parts, options, decimal, text.words, lambda _: False, warn).read()
    return line_lists.count_by_period(times, options, warn)


def _read_series(
    text: _TextTable, options: ReadOptions, warn: Warn
) -> tuple[pd.DataFrame, pd.Series]:
    """The counts by time, oldest first, and the place in the file of each time."""
    missing = options.missing
    table, parts, counts = _times_and_counts(text, options, warn)
    repeats.require_one_series(table, parts, counts, options, warn)

    numeric = [*counts.values(), *_numeric_times(table, parts, options)]
    mark = options.decimal or decimal_mark(numeric, text.delimiter, missing)

    def is_empty(place: Place) -> bool:
        cells = [column[place] for column in counts.values()]
        return all(label(cell).lower() in missing or number(cell, mark) == 0 for cell in cells)

    times = TimeReader(table, parts, options, mark, text.words, is_empty, warn).read().at
    repeats.require_distinct(times, table, parts, counts)
    values = as_numbers(data_rows.select_rows(counts, list(times)), mark, options)
    index = as_index(list(times.values()))
    frame = pd.DataFrame(values, index, list(counts)).sort_index()
    _warn_if_unit_is_unused(frame.index, options, warn)
    return frame, pd.Series(list(times), index, dtype=object)


def _times_and_counts(
    text: _TextTable, options: ReadOptions, warn: Warn
) -> tuple[Table, TimeColumns, Table]:
    """The table with a row for each time, its columns of times, and its columns of counts."""
    # A program that names both its header and its column of numbers gets the columns as they are.
    named = text.table.get(str(options.date_column), {})
    as_they_are = text.header_was_given and options.keeps_numbers and mostly(is_number, named)
    if not as_they_are and (long := wide.long_form(text.table, options, warn)):
        table, parts = long
        series = [name for name in options.columns if name in table or name not in text.table]
        names = series or [name for name in table if name not in parts.values()]
    else:
        table, parts = find_time_columns(text.table, options)
        for name in dict.fromkeys([parts[shortest_part(parts)], *parts.values()]):
            table = data_rows.without_totals_and_notes(table, name)
        others = [*parts.values(), *options.where, *text.row_counters]
        # Beside a year and a week, a month is no count either.
        if len(parts) > 1 or ("time" not in parts and not options.keeps_numbers):
            others += filter(_names_a_time, table)
        others += [name for name in table if data_rows.counts_rows(name, table[name], False)]
        numeric = [name for name in table if data_rows.holds_counts(table[name], options.missing)]
        names = options.columns or [name for name in numeric if name not in others]
    require_known(names, [name for name in table if name not in parts.values()], "column of counts")
    time_name = parts[shortest_part(parts)]
    if not names or not table[time_name]:
        raise ValueError(
            f"Found no counts beside {time_name!r}. If each row is one patient, pass "
            "line_list=True. If the names of the columns are in another row, pass it as header=."
        )
    return table, parts, {name: table[name] for name in names}


def _names_a_time(name: str) -> bool:
    # A short name such as "SE" or "AR" may be a country's.
    return name == "t" or (len(name) > 2 and bool(unit_named(name) or DAY_NAME.fullmatch(name)))


def _numeric_times(table: Table, parts: TimeColumns, options: ReadOptions) -> list[Column]:
    """The column of times, if its numbers have a say in the decimal mark."""
    column = table[parts[shortest_part(parts)]]
    return [column] if not options.date_format and mostly(is_number, column) else []


def _warn_if_unit_is_unused(index: pd.Index, options: ReadOptions, warn: Warn) -> None:
    if options.unit and isinstance(index, pd.DatetimeIndex) and len(index) > 1:
        usual_days = np.median((index[1:] - index[:-1]) / pd.Timedelta(days=1))
        if options.unit != "year" and usual_days < days_in(options.unit) * 3 / 4:
            warn(
                f"The rows have dates, so unit={options.unit!r} is not used: they are not added up."
            )
