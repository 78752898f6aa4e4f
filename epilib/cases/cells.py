"""Cells, and numbers as people write them. One decimal mark must fit a whole table."""

import math
import re
import unicodedata
from typing import Any

Cell = str | float  # a workbook's numbers arrive as numbers, and are never ambiguous
# Rows are numbered from 1, as an editor shows them, so that an error can point to one.
Rows = dict[int, list[Cell]]
Column = dict[int, Cell]
Table = dict[str, Column]

MAX_BYTES = 10_000_000
MAX_CELLS = 1_000_000
TOO_LARGE = "The file is over the limit of 10 MB or a million cells. Use pandas to cut it down."

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"}

# A typeset minus sign becomes a plain one, and marks that cannot be seen are dropped.
_PLAIN = str.maketrans("−", "-", "\ufeff\u200b\u200e\u200f\x1a")
_FORCED_TEXT = re.compile(r"""^="(.*)"$|^'(?=\d)""")  # how spreadsheets mark a number as text


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<separator>[{thousands} '’])(?:\d{{2,3}}(?P=separator))*\d{{3}}"
    whole_part = rf"(?:{grouped}|\d+|(?=[{decimal}]\d))"  # it may be absent, as in .5
    return re.compile(rf"[+-]?{whole_part}(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?")


_NUMBER = {".": _number_pattern(".", thousands=","), ",": _number_pattern(",", thousands=".")}


def tidy(raw: Any) -> Cell:
    """A number as a float, and anything else as text with single spaces."""
    if isinstance(raw, int | float) and not isinstance(raw, bool):
        return float(raw)
    text = "" if raw is None else str(raw)
    text = " ".join(unicodedata.normalize("NFC", text).translate(_PLAIN).split())
    return _FORCED_TEXT.sub(r"\1", text)


def label(cell: Cell) -> str:
    """The cell as text."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def number(cell: Cell, decimal: str) -> float | None:
    """The cell's value under this decimal mark, or None."""
    if not isinstance(cell, str):
        return cell
    match = _NUMBER[decimal].fullmatch(cell)
    if not match:
        return None
    digits = cell.replace(match["separator"], "") if match["separator"] else cell
    value = float(digits.replace(decimal, "."))
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def decimal_mark(columns: list[Column], delimiter: str) -> str:
    """The one decimal mark that fits all the numbers in these columns."""
    proof = {}  # for each mark, a cell that can be read with no other
    doubts = []
    for column in columns:
        for row, cell in column.items():
            with_point, with_comma = number(cell, "."), number(cell, ",")
            if (with_point is None) != (with_comma is None):
                proof["." if with_comma is None else ","] = f"{cell!r} in row {row}"
            # Where commas part the columns, a quoted "1,234" is a spreadsheet's thousands.
            elif with_point != with_comma and not (delimiter == "," and "," in str(cell)):
                doubts.append(f"Row {row}: {cell!r} could be {with_point:g} or {with_comma:g}.")
    if len(proof) == 2:
        raise ValueError(f"{proof['.']} has a decimal point, but {proof[',']} a comma. Use one.")
    if doubts and not proof:
        raise ValueError(f"{doubts[0]} Pass decimal='.' for the first, decimal=',' for the second.")
    return "," if "," in proof else "."


def numbers(column: Column, name: str, decimal: str, remedy: str) -> dict[int, float]:
    """The column's values. An error tells the user to correct the cell, or to pass the `remedy`."""
    values = {}
    for row, cell in column.items():
        value = number(cell, decimal)
        if value is None:
            if is_number(cell):
                raise ValueError(f"Row {row}: {cell!r} does not fit decimal={decimal!r}.")
            if label(cell).startswith("="):
                remedy = "a copy saved by a spreadsheet program, which calculates formulas"
            raise ValueError(
                f"Row {row}: {cell!r} in {name!r} is not a number. Correct it, or pass {remedy}."
            )
        values[row] = value
    return values
