"""From an .xlsx workbook to the rows of its one sheet of numbers."""

import io
import zipfile
from collections.abc import Iterator
from typing import Any

from .cells import MAX_BYTES, MAX_CELLS, TOO_LARGE, Cell, Rows, is_number, tidy

_MAX_UNPACKED = 10 * MAX_BYTES  # a workbook is a zip archive, and a small one can unpack to a lot


def read_workbook(data: bytes, sheet: str | int | None) -> Rows:
    """The rows that are not blank, of the given `sheet` or else of the only one with numbers."""
    values, formulas = _open(data)
    names = [page.title for page in values.worksheets]
    if sheet is not None:
        if sheet not in names and sheet not in range(len(names)):
            raise ValueError(f"There is no sheet {sheet!r}. Pass sheet= one of {names}.")
        names = [names[sheet] if isinstance(sheet, int) else sheet]

    found = {}
    cell_count = 0
    for name in names:
        rows: Rows = {}
        for row, cells in enumerate(_cells(values[name], formulas[name]), start=1):
            cell_count += len(cells)
            if cell_count > MAX_CELLS:
                raise ValueError(TOO_LARGE)
            if any(cell != "" for cell in cells):
                rows[row] = cells
        rows_with_numbers = sum(any(map(is_number, cells)) for cells in rows.values())
        if sheet is not None or rows_with_numbers > 1:
            found[name] = rows
    if len(found) > 1:
        raise ValueError(f"Several sheets hold numbers. Pass sheet= one of {list(found)}.")
    return next(iter(found.values()), {})


def _open(data: bytes) -> tuple[Any, Any]:
    """The workbook twice: with the values of its formulas, and with the formulas themselves."""
    from openpyxl import load_workbook  # slow to import, and few calls need it

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked <= _MAX_UNPACKED:
            values = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            formulas = load_workbook(io.BytesIO(data), read_only=True, data_only=False)
            return values, formulas
    except Exception as error:  # a damaged workbook fails in many ways
        raise ValueError(f"This is not a readable .xlsx ({error}). Save it as CSV.") from None
    raise ValueError(TOO_LARGE)


def _cells(values: Any, formulas: Any) -> Iterator[list[Cell]]:
    """Each row of a sheet."""
    for page in (values, formulas):
        page.reset_dimensions()  # some programs record too small a range
    for value_row, formula_row in zip(values.values, formulas.values, strict=True):
        yield [_cell(value, formula) for value, formula in zip(value_row, formula_row, strict=True)]


def _cell(value: Any, formula: Any) -> Cell:
    """A formula that was never calculated stays as text, so as not to pass for a blank."""
    may_give_a_blank = '""' in str(formula)
    return tidy(formula if value is None and not may_give_a_blank else value)
