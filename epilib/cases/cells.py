"""Cells, and numbers as people write them. One decimal mark must fit a whole table."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from functools import cache
from itertools import chain, islice
from typing import Any

from epilib.checks import first_few

Cell = str | float  # a workbook's numbers arrive as numbers, and are never ambiguous
# Rows are numbered from 1, as an editor shows them, so that an error can point to one.
Rows = dict[int, tuple[Cell, ...]]
# Where a time stands: a row's number, or words such as "column 5" if times run across the page.
Place = int | str
Column = dict[Place, Cell]
Table = dict[str, Column]
Warn = Callable[[str], None]

MAX_BYTES = 10_000_000
MAX_CELLS = 5_000_000  # as many one-digit numbers as fit in that size
TOO_LARGE = (
    "The file is over the limit of 10 MB or five million cells (one million in a workbook). "
    "Use pandas to cut it down."
)

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"}

# A typeset minus sign becomes a plain one, and marks that cannot be seen are dropped.
_PLAIN = str.maketrans("−", "-", "\ufeff\u200b\u200e\u200f\x1a")
_FORCED_TEXT = re.compile(r"""^="(.*)"$|^'(?=\d)""")  # how spreadsheets mark a number as text
# How a number may be read depends on where its marks and its zeros are, not on its other digits.
_SHAPE = str.maketrans("23456789", "11111111")

_SAMPLE = 200  # cells from which a column's kind is judged
MOST_LISTED = 5  # in one message


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<separator>[{thousands} '’])(?:\d{{2,3}}(?P=separator))*\d{{3}}"
    whole_part = rf"(?:{grouped}|\d+|(?=[{decimal}]\d))"  # it may be absent, as in .5
    return re.compile(rf"[+-]?{whole_part}(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?")


_NUMBER = {".": _number_pattern(".", thousands=","), ",": _number_pattern(",", thousands=".")}


def clean_cell(raw: Any) -> Cell:
    """A number as a float, and anything else as text with single spaces."""
    if isinstance(raw, str):
        if raw.isascii() and raw[:1].isalnum() and raw.isprintable():  # most cells, so be quick
            return " ".join(raw.split()) if " " in raw else raw
    elif isinstance(raw, int | float) and not isinstance(raw, bool):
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


def whole_number(cell: Cell) -> int | None:
    """The cell's value if it is whole, as in 7, 07 or 7.0."""
    value = number(cell, ".")
    if value is None:
        value = number(cell, ",")
    return int(value) if value is not None and value.is_integer() else None


def distinct(columns: Iterable[Column]) -> Collection[Cell]:
    """Each cell once, in order. Cells repeat so much that reading only these is far quicker."""
    return dict.fromkeys(chain.from_iterable(column.values() for column in columns)).keys()


def sample(column: Column) -> list[Cell]:
    """The first cells that are not missing."""
    filled = (cell for cell in column.values() if label(cell).lower() not in MISSING)
    return list(islice(filled, _SAMPLE))


def mostly(test: Callable[[Cell], Any], column: Column) -> bool:
    """Whether most of the first cells that have a digit pass the test."""
    has_digit = cache(lambda cell: re.search(r"\d", label(cell)))  # labels repeat
    cells = list(islice(filter(has_digit, column.values()), _SAMPLE))
    return sum(bool(test(cell)) for cell in cells) > len(cells) / 2


def decimal_mark(columns: list[Column], delimiter: str, missing: Collection[str] = ()) -> str:
    """The one decimal mark that fits all the numbers in these columns."""
    examples: dict[str, str] = {}
    for cell in distinct(columns):
        if isinstance(cell, str) and not cell.isdecimal() and cell not in missing:
            examples.setdefault(cell.translate(_SHAPE), cell)

    proof: dict[str, str] = {}  # for each mark, a cell that can be read with no other
    doubts = []
    for cell in examples.values():
        with_point, with_comma = number(cell, "."), number(cell, ",")
        if (with_point is None) != (with_comma is None):
            proof.setdefault("." if with_comma is None else ",", cell)
        elif with_point != with_comma and "e" in cell.lower():  # 1.204E+03 has no thousands
            proof.setdefault("." if "." in cell else ",", cell)
        # Where commas part the columns, a quoted "1,234" is a spreadsheet's thousands.
        elif with_point != with_comma and not (delimiter == "," and "," in cell):
            doubts.append(cell)
    if len(proof) == 2:
        point, comma = (f"{proof[m]!r} in {at(place_of(proof[m], *columns))}" for m in ".,")
        raise ValueError(f"{point} has a decimal point, but {comma} a comma. Use one.")
    if doubts and not proof:
        cell = doubts[0]
        raise ValueError(
            f"{cite(place_of(cell, *columns), cell)} could be {number(cell, '.'):g} or "
            f"{number(cell, ','):g}. Pass decimal='.' for the first, decimal=',' for the second."
        )
    return "," if "," in proof else "."


def not_a_number(place: Place, cell: Cell, name: str, decimal: str, remedy: str) -> ValueError:
    """The error for a cell that cannot be read. The `remedy` follows the words "Correct it"."""
    if is_number(cell):
        other = "," if decimal == "." else "."
        return ValueError(
            f"{cite(place, cell)} does not fit decimal={decimal!r}. Pass decimal={other!r}."
        )
    if label(cell).startswith("="):
        remedy = ", or pass a copy saved by a spreadsheet program, which calculates formulas"
    return ValueError(f"{cite(place, cell)} in {name!r} is not a number. Correct it{remedy}.")


def place_of(cell: Cell, *columns: Column) -> Place:
    """Where the cell first stands."""
    return next(place for column in columns for place, found in column.items() if found == cell)


def at(place: Place) -> str:
    """The place in words, such as "row 3"."""
    return f"row {place}" if isinstance(place, int) else place


def cite(place: Place, cell: Cell) -> str:
    """The start of a message about a cell, such as "Row 3: 'few'"."""
    return f"{at(place).capitalize()}: {label(cell)!r}"


def or_skip(place: Place) -> str:
    """The advice to leave a row out, if the place is a row."""
    return f", or leave the row out with skip_rows=[{place}]" if isinstance(place, int) else ""


def at_first_few(places: list[Place]) -> str:
    """Places as a short list, such as "row 3, 4, 7"."""
    return first_few([at(places[0]), *places[1:]], MOST_LISTED)
