"""Tell a table's rows of data from its totals and notes, and its counts from its labels."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

from epilib.checks import require_known

from ..cells import MISSING, Cell, Column, Place, Table, at, distinct, is_number, label, or_skip
from ..times.dates import is_date
from ..times.periods import ROMAN, code_of, month_with_short_year, read_label, season_of, year_of
from ..words import NOTE, TOTAL, unit_named

_ROW_COUNTER_NAME = re.compile(r"(?i)row.?names|no\.?|#|index|unnamed: 0|column 1")
# Such as "<5" or "12*". These must raise an error, and not make their column pass for labels.
_NEARLY_NUMBER = re.compile(r"[<>~≤≥$€£(] ?\d.*|=.+|\d[\d.,]*( ?[%*†+€k]| cases?)")
_COMMON_TIME = re.compile(
    r"\d{1,19}|(\d{1,4}([-/.])\d\d?\2\d{1,4}|\d\d?[ -][A-Za-z]+[ -]\d{4}|\w{3,9} \d\d?, \d{4})"
    r"([T ]\d\d:\d\d(:\d\d)?)?"
)


def is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


def is_time(cell: Cell) -> bool:
    """Whether a cell of the column of times holds one, of whatever kind."""
    if _COMMON_TIME.fullmatch(label(cell)):  # most cells, so be quick
        return True
    if label(cell).lower() in ROMAN:
        return True
    readers = (is_date, is_number, read_label, code_of, year_of, season_of, month_with_short_year)
    return any(read(cell) for read in readers)


def is_total_or_note(cells: Sequence[Cell]) -> bool:
    first = next((label(cell) for cell in cells if cell != ""), "")
    return bool(TOTAL.match(first) or NOTE.match(first))


def select_rows(table: Table, rows: list[Place]) -> Table:
    """The table with just these rows, in this order."""
    if rows == list(next(iter(table.values()))):
        return table
    return {name: {row: column[row] for row in rows} for name, column in table.items()}


def with_years_filled_down(table: Table) -> Table:
    """A report often gives each year only once, beside its first week or month."""
    filled = dict(table)
    for name, column in table.items():
        if unit_named(name) not in ("year", "season") or "" not in column.values():
            continue
        cells = list(column.values())
        if cells[0] != "" and not any(a == b != "" for a, b in pairwise(cells)):
            years: Iterable[Cell] = accumulate(cells, lambda year, new: year if new == "" else new)
            filled[name] = dict(zip(column, years, strict=True))
    units = {unit_named(name) for name in table}
    has_labels = any(read_label(next(iter(column.values()))) for column in table.values())
    return filled if units & {"week", "month", "quarter"} or has_labels else table


def rows_where(table: Table, where: Mapping[str, Any]) -> Table:
    """The rows that have the wanted label in each named column."""
    for name, wanted in where.items():
        require_known([name], table, "column")
        label_of = {cell: label(cell) for cell in distinct([table[name]])}
        text = label(wanted) if isinstance(wanted, str | int | float) else str(wanted)
        require_known([text], label_of.values(), f"{name}:")
        table = select_rows(
            table, [row for row, cell in table[name].items() if label_of[cell] == text]
        )
    return table


def without_totals_and_notes(table: Table, time_name: str) -> Table:
    """The rows of data. A row with counts but no time raises, so that no case is lost."""
    times = table[time_name]
    not_times = {cell for cell in distinct([times]) if not is_time(cell)}
    rows = list(times)
    last = max((i for i, row in enumerate(rows) if times[row] not in not_times), default=len(rows))
    kept = []
    for i, (row, time) in enumerate(times.items()):
        if time in not_times:
            cells = [column[row] for column in table.values()]
            # A year that was filled down is no count.
            values = [c[row] for name, c in table.items() if unit_named(name) != "year"]
            is_blank = all(cell == "" for cell in cells)
            is_total = any(TOTAL.match(label(cell)) for cell in cells)
            is_prose = not any(map(is_value, values)) and not label(time)[:1].isdigit()
            is_footnote = i > last and (is_prose or is_total_or_note(cells))
            if is_blank or is_total or is_footnote:
                continue
            if label(time).lower() in MISSING:
                raise ValueError(
                    f"{at(row).capitalize()} has no date or day in {time_name!r}, so its counts "
                    f"have no place in the series. Fill it in{or_skip(row)}. If each row is one "
                    "patient, pass line_list=True."
                )
        kept.append(row)
    return select_rows(table, kept)


def counts_rows(name: str, column: Column, has_header: bool) -> bool:
    """Whether a column holds the numbers of the rows."""
    if not _ROW_COUNTER_NAME.fullmatch(name):
        return False
    cells = [label(cell) for cell in column.values() if label(cell).lower() not in MISSING]
    if not all(cell.isdecimal() for cell in cells):
        return False
    # R and pandas keep the old numbers when rows are left out, in a column with no name.
    if name == "rownames" or (name == "column 1" and has_header and len(set(cells)) == len(cells)):
        return True
    return all(abs(int(a) - int(b)) == 1 for a, b in pairwise(cells))


def holds_counts(column: Column, missing: set[str]) -> bool:
    """Whether a column is meant to hold counts, rather than labels."""
    if is_number(first := next(iter(column.values()), "")) and label(first) not in missing:
        return True  # most columns, so be quick
    cells = [label(cell) for cell in distinct([column]) if label(cell).lower() not in missing]
    return not cells or any(is_number(cell) or _NEARLY_NUMBER.fullmatch(cell) for cell in cells)
