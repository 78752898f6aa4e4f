"""Find the table among a file's rows: its header, its rows of data, and its columns of counts."""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import islice, pairwise
from typing import Any, NamedTuple

from epilib.checks import require_known

from .cells import MISSING, Cell, Column, Rows, Table, is_number, label
from .dates import is_date

# What a column of dates, or of day numbers, is called in the languages that dates.py knows.
DATE_NAME = re.compile(r"(?i)(?<![a-z])(date|tanggal|tgl|fecha|datum)(?![a-z])")
DAY_NAME = re.compile(
    r"(?i)(epi.?|outbreak.)?(days?|t|time|hari|jour|d[ií]a|tag)"
    r"([ _.]*(number|num|no\.?|#|ke-?|\(?d(ays?)?\)?|(since|from|after).*))?"
)
_ROW_COUNTER_NAME = re.compile(r"(?i)row.?names|no\.?|#|index|unnamed: 0|column 1")
_TOTAL = re.compile(r"(?i)\W*((grand |sub-?)?totals?|totaal|totale|sum|summe|jumlah|gesamt)\b")
_NOTE = re.compile(r"(?i)[*†]|(sources?|notes?|sumber|fuente|quelle|updated|generated)\b")
# Such as "<5" or "12*". These must raise an error, and not make their column pass for labels.
_NEARLY_NUMBER = re.compile(r"[<>~≤≥$€£(] ?\d.*|=.+|\d[\d.,]*( ?[%*†+€k]| cases?)")

_HEADER_WITHIN = 200  # rows from the top
_ROWS_THAT_SHOW_DATA = 2  # so many rows of values, and the header has been passed


class _Candidate(NamedTuple):
    """A row that may be the header. Candidates compare by these fields, in this order."""

    names_a_time: bool
    filled_cells: int
    row: int


def is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


def find_header(rows: Rows) -> int:
    """The likeliest row of column names before the data begin, or 0."""
    candidates = []
    data_rows_since = 0
    for row, cells in islice(rows.items(), _HEADER_WITHIN):
        values = sum(map(is_value, cells))
        words = [str(c) for c in cells if label(c).lower() not in MISSING and not is_value(c)]
        names_a_time = any(map(_is_name_of_time, words))
        # Some names may be numbers, such as years, if another is "date" or "day".
        may_be_names = values == 0 or (names_a_time and not any(map(is_date, cells)))
        if words and len(cells) > 1 and may_be_names:
            filled = len(words) + values
            candidates.append(_Candidate(names_a_time and filled > 1, filled, row))
            data_rows_since = 0
        elif values > 1:
            data_rows_since += 1
            if data_rows_since == _ROWS_THAT_SHOW_DATA:
                break
    return max(candidates).row if candidates else 0


def _is_name_of_time(word: str) -> bool:
    is_caption = ":" in word  # such as "Date of report: ..."
    return bool(DAY_NAME.fullmatch(word) or (DATE_NAME.search(word) and not is_caption))


def columns_under(header: int, rows: Rows) -> Table:
    """The columns by name. With no header, or no name, they are "column 1" and so on."""
    names, body = _names_and_body(header, rows)
    if not body or len(names) < 2:
        raise ValueError("Found no table. It needs a column of dates or days, and one of counts.")
    width = max((i + 1 for i, name in enumerate(names) if name), default=len(names))
    for row, cells in body.items():
        if any(map(is_value, cells[width:])) and not _is_total_or_note(cells):
            raise ValueError(
                f"Row {row} has more cells than the table has columns. Name every column and "
                f'put quotes round numbers such as "1,234", or pass header= or skip_rows=[{row}].'
            )
    table: Table = {}
    for i, name in enumerate(names[:width]):
        if name in table:
            raise ValueError(f"Row {header} has two columns named {name!r}. Rename one.")
        column = {row: cells[i] if i < len(cells) else "" for row, cells in body.items()}
        if name or any(cell != "" for cell in column.values()):
            table[name or f"column {i + 1}"] = column
    return table


def _names_and_body(header: int, rows: Rows) -> tuple[list[str], Rows]:
    """The header's cells, and the rows under it that are neither comments nor repeats of it."""
    if header and header not in rows:
        raise ValueError(f"Row {header} is blank or absent. Pass another header=.")
    for row, cells in rows.items():
        if row < header and is_value(cells[0]) and sum(map(is_value, cells)) > 1:
            raise ValueError(
                f"Row {row} looks like data, but is above the column names in row {header}. "
                f"Pass header= or skip_rows=[{row}]."
            )
    body = {
        row: cells
        for row, cells in rows.items()
        if row > header and cells != rows.get(header) and not label(cells[0]).startswith("#")
    }
    if header:
        return [label(cell) for cell in rows[header]], body
    # With no header, only a title can come before the first value.
    for first, cells in body.items():
        if any(map(is_value, cells)):
            return [""] * len(cells), {row: body[row] for row in body if row >= first}
    return [], {}


def _is_total_or_note(cells: list[Cell]) -> bool:
    first = next((label(cell) for cell in cells if cell != ""), "")
    return bool(_TOTAL.match(first) or _NOTE.match(first))


def rows_where(table: Table, where: Mapping[str, Any]) -> Table:
    """The rows that have the wanted label in each named column."""
    for name, wanted in where.items():
        require_known([name], table, "column")
        labels = {row: label(cell) for row, cell in table[name].items()}
        require_known([label(wanted)], labels.values(), f"{name}:")
        table = _only(table, [row for row, text in labels.items() if text == label(wanted)])
    return table


def without_totals_and_notes(table: Table, time_name: str) -> Table:
    """The rows of data. A row with counts but no time raises, so that no case is lost."""
    times = table[time_name]
    last = max((row for row, cell in times.items() if is_value(cell)), default=math.inf)
    kept = []
    for row, time in times.items():
        if not is_value(time):
            cells = [column[row] for column in table.values()]
            is_blank = all(cell == "" for cell in cells)
            is_total = any(_TOTAL.match(label(cell)) for cell in cells)
            is_prose = not any(map(is_value, cells)) and not label(time)[:1].isdigit()
            is_footnote = row > last and (is_prose or _is_total_or_note(cells))
            if is_blank or is_total or is_footnote:
                continue
            if label(time).lower() in MISSING:
                raise ValueError(
                    f"Row {row} has no date or day in {time_name!r}, so its counts have no place "
                    f"in the series. Fill it in, or leave it out with skip_rows=[{row}]."
                )
        kept.append(row)
    return _only(table, kept)


def _only(table: Table, rows: list[int]) -> Table:
    return {name: {row: column[row] for row in rows} for name, column in table.items()}


def without_missing(table: Table, markers: Iterable[Cell]) -> Table:
    """Each column without the cells that mark a missing count, by custom or by the `markers`."""
    missing = MISSING | {label(marker).lower() for marker in markers}
    return {
        name: {row: cell for row, cell in column.items() if label(cell).lower() not in missing}
        for name, column in table.items()
    }


def holds_counts(name: str, column: Column) -> bool:
    """Whether a column is meant to hold counts, rather than labels or row numbers."""
    cells = [label(cell) for cell in column.values()]
    if _ROW_COUNTER_NAME.fullmatch(name) and all(cell.isdigit() for cell in cells):
        counts_by_ones = all(abs(int(a) - int(b)) == 1 for a, b in pairwise(cells))
        return not counts_by_ones and name != "rownames"  # R's row names may have gaps
    return not cells or any(is_number(cell) or _NEARLY_NUMBER.fullmatch(cell) for cell in cells)
