"""Read a case series as people save it, and refuse to guess where a guess could be wrong."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from epilib.checks import require_known

from .cells import Cell, Column, dates, decimal_mark, is_date, is_number, label, number
from .files import MAX_CELLS, Rows, Source, read_rows

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"}
_DATE = re.compile(r"(?i)(?<![a-z])(date|tanggal|tgl|fecha|datum)(?![a-z])")
_DAY = re.compile(
    r"(?i)(epi.?|outbreak.)?(days?|t|time|hari|jour|d[ií]a|tag)"
    r"([ _.]*(number|num|no\.?|#|ke-?|\(?d(ays?)?\)?|(since|from|after).*))?"
)
_TOTAL = re.compile(r"(?i)\W*((grand |sub-?)?totals?|totaal|totale|sum|summe|jumlah|gesamt)\b")
_NOTE = re.compile(r"(?i)[*†]|(sources?|notes?|sumber|fuente|quelle|updated|generated)\b")
_NEARLY_NUMBER = re.compile(r"[<>~≤≥$€£(] ?\d.*|=.+|\d[\d.,]*( ?[%*†+€k]| cases?)")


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
    notes: list[str] = []
    rows, delimiter = read_rows(source, encoding, sheet, notes.append)
    skipped, blank = (
        set(_listed(skip_rows)),
        _MISSING | {label(m).lower() for m in _listed(missing)},
    )
    rows = {row: cells for row, cells in rows.items() if row not in skipped}
    table = _table(rows, _header(rows) if header is None else header)
    for name, wanted in (where or {}).items():
        require_known([name], table, "column")
        require_known([label(wanted)], map(label, table[name].values()), f"{name}:")
        table = _only(table, [r for r, cell in table[name].items() if label(cell) == label(wanted)])
    when, dated = _time_column(table, date_column, date_format)
    table = _only(table, _data_rows(table, when))
    times = table.pop(when)

    filled = {
        name: {row: cell for row, cell in column.items() if label(cell).lower() not in blank}
        for name, column in table.items()
    }
    names = _listed(columns) or [n for n in filled if n not in (where or {}) and _counts(n, filled)]
    require_known(names, filled, "column of counts")
    if not names or not times:
        raise ValueError(f"Found no counts beside {when!r}. Check header=, or pass columns=.")
    cells = [item for name in names for item in filled[name].items()]
    decimal = decimal or decimal_mark(cells + ([] if dated else [*times.items()]), delimiter)
    if dated:
        index: pd.Index = pd.DatetimeIndex(dates(times, dayfirst, date_format, notes.append))
    else:
        days = np.array([*_numbers(times, when, decimal, "date_column= or date_format=").values()])
        index = pd.Index(days.astype(int) if all(days % 1 == 0) and max(abs(days)) < 1e15 else days)
    _require_distinct(index, times, [name for name in table if name not in names], table)
    mend = "missing= if it marks a missing count, or columns= to leave the column out"
    values = {name: _numbers(filled[name], name, decimal, mend) for name in names}
    frame = pd.DataFrame(values, index=[*times], dtype=float).set_axis(index).sort_index()
    row_of = dict(zip(index, times, strict=True))

    totals = names if cumulative is True else _listed(cumulative or None)
    require_known(totals, names, "cumulative column")
    for name in names:
        series = frame[name].dropna()
        if len(bad := series.index[(series.diff() if name in totals else series) < 0]):
            fault = "falls, which gives a negative count," if name in totals else "is negative"
            notes.append(f"{name!r} {fault} in row {_some([row_of[at] for at in bad])}.")
    # The increase in a running total does cover a gap, so there is nothing to warn of.
    if fill_gaps or (fill_gaps is None and set(totals) != set(names)):
        frame = _gaps(frame, bool(fill_gaps), row_of, notes.append)
    for name in dict.fromkeys(totals):
        frame[name] = frame[name].diff()
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return frame.rename_axis("date" if dated else "day")


def _listed(value: Any) -> list[Any]:
    return [] if value is None else [value] if np.isscalar(value) else [*value]


def _some(items: list[Any]) -> str:
    more = f" and {len(items) - 5} more" if len(items) > 5 else ""
    return ", ".join(str(item).removesuffix(" 00:00:00") for item in items[:5]) + more


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


def _only(table: dict[str, Column], rows: list[int]) -> dict[str, Column]:
    return {name: {row: column[row] for row in rows} for name, column in table.items()}


def _header(rows: Rows) -> int:
    """The likeliest row of column names before the data begin, or 0."""
    ranks, run = {}, 0
    for row, cells in [*rows.items()][:200]:
        words = [str(c) for c in cells if label(c).lower() not in _MISSING and not _is_value(c)]
        values = sum(map(_is_value, cells))
        named = any(_DAY.fullmatch(w) or (_DATE.search(w) and ":" not in w) for w in words)
        if words and len(cells) > 1 and (not values or (named and not any(map(is_date, cells)))):
            wide = len(words) + values > 1
            ranks[row], run = (named and wide, len(words) + values, row), 0
        elif (run := run + (values > 1)) == 2:
            break
    return max(ranks, key=ranks.__getitem__, default=0)


def _table(rows: Rows, header: int) -> dict[str, Column]:
    """The columns under the header, by name."""
    if header and header not in rows:
        raise ValueError(f"Row {header} is blank or absent. Pass another header=.")
    for row, cells in rows.items():
        if row < header and sum(map(_is_value, cells)) > 1 and _is_value(cells[0]):
            raise ValueError(
                f"Row {row} looks like data, but is above the column names in row {header}. "
                f"Pass header= or skip_rows=[{row}]."
            )
    top = rows.get(header, [])
    body = {r: c for r, c in rows.items() if r > header and c != top and label(c[0])[:1] != "#"}
    if not header:  # then only a title can come before the first number
        start = next((r for r, cells in body.items() if any(map(_is_value, cells))), np.inf)
        body = {row: cells for row, cells in body.items() if row >= start}
        top = body.get(int(start), []) if body else []
    if not body or len(top) < 2:
        raise ValueError("Found no table. It needs a column of dates or days, and one of counts.")
    names = [label(cell) if header else "" for cell in top]
    width = max((i + 1 for i, name in enumerate(names) if name), default=len(names))
    for row, cells in body.items():
        if any(map(_is_value, cells[width:])) and not _is_aside(cells):
            raise ValueError(
                f"Row {row} has more cells than the table has columns. Name every column and "
                f'put quotes round numbers such as "1,234", or pass header= or skip_rows=[{row}].'
            )
    table = {}
    for i, name in enumerate(names[:width]):
        column = {row: cells[i] if i < len(cells) else "" for row, cells in body.items()}
        if name in table:
            raise ValueError(f"Row {header} has two columns named {name!r}. Rename one.")
        if name or any(cell != "" for cell in column.values()):
            table[name or f"column {i + 1}"] = column
    return table


def _is_aside(cells: list[Cell]) -> bool:
    first = next((label(cell) for cell in cells if cell != ""), "")
    return bool(_TOTAL.match(first) or _NOTE.match(first))


def _time_column(table: dict[str, Column], name: str | None, form: str | None) -> tuple[str, bool]:
    """The name of the column that orders the rows, and whether it holds dates."""

    def mostly(test: Callable[[Cell], bool], name: str) -> bool:
        cells = [cell for cell in table[name].values() if re.search(r"\d", label(cell))][:200]
        return sum(map(test, cells)) > len(cells) / 2

    if name is None:
        found = [n for n in table if mostly(is_date, n)]
        # 20200131 could be a count, so it yields to a plainer date.
        found = [n for n in found if not mostly(is_number, n)] or found
        parts = {n.lower(): n for n in table}
        if not found and {"year", "month", "day"} <= set(parts):
            y, m, d = (table.pop(parts[part]) for part in ("year", "month", "day"))
            joined = {r: "-".join(label(c[r]) for c in (y, m, d)).strip("-") for r in y}
            table["date"], found = {**joined}, ["date"]
        found = found or [n for n in table if _DATE.search(n)]
        found = found or [n for n in table if _DAY.fullmatch(n)]
        found = found or [n for n in table if n == "column 1"]
        if len(found) != 1:
            raise ValueError(
                f"Found {'several columns' if found else 'no column'} of dates or day numbers. "
                f"Pass date_column= one of {found or [*table]}; numbers will count as days."
            )
        name = found[0]
    require_known([name], table, "column")
    dated = bool(form) or mostly(is_date, name) or not mostly(is_number, name)
    if not dated and _DATE.search(name):
        for row, cell in table[name].items():
            if (number(cell, ".") or 0) > 10_000:
                raise ValueError(
                    f"Row {row}: {label(cell)!r} is not a date. If it is a spreadsheet's serial "
                    "number pass date_format='excel', or else give its format."
                )
    return name, dated


def _data_rows(table: dict[str, Column], when: str) -> list[int]:
    """The rows that are neither totals nor footnotes."""
    times, kept = table[when], []
    last = max((row for row, cell in times.items() if _is_value(cell)), default=np.inf)
    for row, time in times.items():
        cells = [column[row] for column in table.values()]
        if not _is_value(time):
            prose = not any(map(_is_value, cells)) and not label(time)[:1].isdigit()
            if any(_TOTAL.match(label(cell)) for cell in cells) or all(c == "" for c in cells):
                continue
            if row > last and (prose or _is_aside(cells)):
                continue
            if label(time).lower() in _MISSING:
                raise ValueError(
                    f"Row {row} has no date or day in {when!r}, so its counts have no place in "
                    f"the series. Fill it in, or leave it out with skip_rows=[{row}]."
                )
        kept.append(row)
    return kept


def _counts(name: str, filled: dict[str, Column]) -> bool:
    """Whether a column is meant to hold counts, rather than labels or row numbers."""
    cells = [label(cell) for cell in filled[name].values()]
    if re.fullmatch(r"(?i)row.?names|no\.?|#|index|unnamed: 0|column 1", name) and all(
        map(str.isdigit, cells)
    ):
        return any(abs(int(a) - int(b)) != 1 for a, b in pairwise(cells)) and name != "rownames"
    return not cells or any(is_number(cell) or _NEARLY_NUMBER.fullmatch(cell) for cell in cells)


def _numbers(column: Column, name: str, decimal: str, mend: str) -> dict[int, float]:
    values = {}
    for row, cell in column.items():
        if (value := number(cell, decimal)) is None:
            if is_number(cell):
                raise ValueError(f"Row {row}: {cell!r} does not fit decimal={decimal!r}.")
            if label(cell).startswith("="):
                mend = "a copy saved by a spreadsheet program, which calculates formulas"
            raise ValueError(
                f"Row {row}: {cell!r} in {name!r} is not a number. Correct it, or pass {mend}."
            )
        values[row] = value
    return values


def _require_distinct(
    index: pd.Index, times: Column, labels: list[str], table: dict[str, Column]
) -> None:
    if index.has_duplicates:
        a, b = np.array([*times])[index == index[index.duplicated()][0]][:2].tolist()
        differing = [n for n in labels if table[n][a] != table[n][b] and not _is_value(table[n][a])]
        series = "".join(
            f"pick one series with where={ ({n: table[n][a]}) }, " for n in differing[:1]
        )
        raise ValueError(
            f"Row {b} repeats {label(times[b])!r} from row {a}. "
            f"Correct it, {series}or pass skip_rows=[{b}]."
        )


def _gaps(
    frame: pd.DataFrame, fill: bool, row_of: dict[Any, int], warn: Callable[[str], None]
) -> pd.DataFrame:
    """Insert, or warn of, the rows absent from a series that is otherwise regular."""
    index = frame.index
    if len(index) < 3:
        return frame
    gaps = index[1:] - index[:-1]
    step = gaps.sort_values()[(len(gaps) - 1) // 2]
    ratios = np.asarray(gaps / step)
    # Months differ in length, and some calendars stretch a week at the new year.
    if np.mean(abs(ratios - 1) < 0.3) < 0.5 or ratios.min() < 0.7 or ratios.sum() > MAX_CELLS:
        if fill:
            raise ValueError("The rows have no regular spacing to fill. Leave fill_gaps= out.")
        return frame
    if isinstance(index, pd.DatetimeIndex) and 28 <= step.days <= 31:
        if index.is_month_end.all():
            step, ratios = pd.offsets.MonthEnd(), np.diff(12 * index.year + index.month)
        elif index.day.nunique() == 1:
            step, ratios = pd.DateOffset(months=1), np.diff(12 * index.year + index.month)
    absent = [index[i] + k * step for i, r in enumerate(ratios) for k in range(1, round(r))]
    if absent and not fill:
        warn(
            f"The series has no row for {_some(absent)} (the first gap follows row "
            f"{row_of[index[np.argmax(ratios >= 1.5)]]}). A flow is read as the count since the "
            "row before: pass fill_gaps=True to insert them as missing, or fill_gaps=False if "
            "the next count covers the gap."
        )
    return frame.reindex(index.union(pd.Index(absent))) if absent and fill else frame
