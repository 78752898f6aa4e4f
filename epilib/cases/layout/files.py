"""From a text file or a workbook to rows of cells, whatever its encoding and its delimiter."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import IO, Any, NamedTuple

from ..cells import MAX_BYTES, MAX_CELLS, TOO_LARGE, Cell, Rows, Warn, clean_cell, is_number, label
from ..times.dates import is_date
from ..times.periods import read_label

Source = str | PathLike[str] | IO[Any]

# The first bytes of a file say what kind it is.
_XLSX = b"PK\x03\x04"
_XLS_PDF_OR_GZIP = (b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b")
# Known by a byte order mark. UTF-32's mark begins with UTF-16's, so it comes first.
_MARKED_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_ZEROS_IN_UTF16 = 1 / 8  # of its bytes, at least: every digit has one, and other text has none
# Windows's code pages for Europe and the Middle East, then for Thailand and East Asia.
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950)]

_DELIMITERS = "\t;|,"  # the comma is also a decimal mark, so it comes last and loses a tie
_SAMPLE_CHARACTERS, _SAMPLE_ROWS = 50_000, 200  # on which each delimiter is tried
# A patient's number, and a spreadsheet's errors.
_NO_COMMENT = re.compile(r"#(\d+|N/A|DIV/0!|[A-Z]+[!?])")

_MAX_UNPACKED = 10 * MAX_BYTES  # a workbook is a zip archive, and a small one can unpack to a lot
_MAX_WORKBOOK_CELLS = 1_000_000  # a workbook's cells take much longer to read than a text file's
_FORMULA = re.compile(rb"[<:]f[ >/]")  # its tag in a sheet's XML


class Sheet(NamedTuple):
    """A file's rows that are not blank, and how they were written."""

    rows: Rows
    delimiter: str = ""
    quotes_as_r_does: bool = False  # round the first cell of a row, but not round numbers


def read_rows(
    source: Source, encoding: str | None, sheet: str | int | None, line_list: bool, warn: Warn
) -> Sheet:
    """The cells of a text file or a workbook."""
    if isinstance(source, str | PathLike):
        with Path(source).expanduser().open("rb") as file:
            return read_rows(file, encoding, sheet, line_list, warn)
    data = source.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(TOO_LARGE)
    if isinstance(data, bytes):
        if data.startswith(_XLSX):
            return Sheet(read_workbook(data, sheet))
        if data.startswith(_XLS_PDF_OR_GZIP):
            raise ValueError("This is an old .xls, a PDF or an archive. Save it as .xlsx or CSV.")
        data = _decode(data, encoding or _evident_encoding(data), warn)
    if sheet is not None:
        raise ValueError("This is a text file, which has no sheets. Leave sheet= out.")
    start = data[:_SAMPLE_CHARACTERS]
    delimiter = "\t" if line_list and _has_only_dates(start) else _delimiter(start)
    # Other programs quote every cell or none, and seldom part them by spaces.
    bare_number = "" if delimiter == " " else rf".*{re.escape(delimiter)}\d"
    quoted_then_bare = re.search(rf'(?m)^"[^"\n]+"{bare_number}', start)
    return Sheet(_split(data, delimiter, strict=True), delimiter, bool(quoted_then_bare))


def _evident_encoding(data: bytes) -> str | None:
    for encoding in _MARKED_ENCODINGS:
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    if data.count(0) > _ZEROS_IN_UTF16 * len(data):
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return None


def _decode(data: bytes, encoding: str | None, warn: Warn) -> str:
    """The text in the given `encoding`; or else in UTF-8; or else in a guessed code page."""
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. Leave encoding= out.") from None
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
    if encoding:
        raise ValueError(f"Row {row} is not {encoding} text. Leave encoding= out, or pass another.")
    guess = _guess_code_page(data)
    text = data.decode(guess, errors="replace")
    if word := re.search(r"\w{0,20}[^\x00-\x7f\xa0]\w{0,20}", text):
        warn(f"Row {row} is not UTF-8. As {guess} it has {word[0]!r}; if wrong, pass encoding=.")
    return text


def _guess_code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes  # slow to import, and few calls need it

    # A few accented names are too little to tell code pages apart, so favour the commonest
    # unless there are whole words of another script.
    if re.search(rb"[\x80-\xff]{4}", data):
        best = from_bytes(data, cp_isolation=_CODE_PAGES).best()
        if best:
            return best.encoding
    return "cp1252"


def _has_only_dates(text: str) -> bool:
    """Whether the file is one column of dates, whose spaces and commas are not delimiters."""
    rows = list(islice(_split(text, "\t", strict=False).values(), _SAMPLE_ROWS))
    alone = [label(cells[0]) for cells in rows if len(cells) == 1 and is_date(cells[0])]
    return sum(not re.search(r"[;|]|,\S", date) for date in alone) >= len(rows) / 2


def _delimiter(text: str) -> str:
    """The one that gives most rows of several cells with a number or a time; or else a space."""

    def rows_with_values(delimiter: str) -> int:
        rows = islice(_split(text, delimiter, strict=False).values(), _SAMPLE_ROWS)
        return sum(
            len(cells) > 1
            and not is_comment(cells[0])
            and any(is_number(cell) or is_date(cell) or read_label(cell) for cell in cells)
            for cells in rows
        )

    best = max(_DELIMITERS, key=rows_with_values)
    return best if rows_with_values(best) > 0 else " "


def is_comment(first_cell: Cell) -> bool:
    """Whether a row that starts with this cell is a comment."""
    starts_as_one = isinstance(first_cell, str) and first_cell[:1] == "#"
    return starts_as_one and not _NO_COMMENT.fullmatch(label(first_cell))


def _lines(text: str) -> Iterator[str]:
    for line in io.StringIO(text.lstrip("\ufeff"), newline=None):
        if line[0] == "#" and line.count('"') % 2:  # a comment's quotation need not be closed
            line = line.replace('"', "")
        yield line.strip(" \n") + "\n"


def _split(text: str, delimiter: str, strict: bool) -> Rows:
    """The rows that are not blank. Unless `strict`, they end quietly at one that is broken."""
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    # A quote that is not closed swallows the rows after it into one cell.
    swallowed_row = re.compile(rf"\n[^\n]*\d *{re.escape(delimiter)}[^\n]*(\n|\d$)")
    rows: Rows = {}
    row = 1
    cell_count = 0
    try:
        for raw_cells in reader:
            if strict and "\n" in "".join(raw_cells) and any(map(swallowed_row.search, raw_cells)):
                raise csv.Error("a quotation mark is not closed")
            cell_count += len(raw_cells)
            if cell_count > MAX_CELLS:
                raise ValueError(TOO_LARGE)
            cells = tuple(map(clean_cell, raw_cells))
            if any(cells):
                rows[row] = cells
            row = reader.line_num + 1  # a quoted cell may span several lines
    except csv.Error as error:
        if strict:
            raise ValueError(f"Row {row} cannot be read: {error}.") from None
    return rows


def read_workbook(data: bytes, sheet: str | int | None) -> Rows:
    """The rows that are not blank, of the given `sheet` or else of the only one with numbers."""
    values, formulas = _open_workbook(data)
    names = [page.title for page in values.worksheets]
    if sheet is not None:
        if sheet not in names and sheet not in range(len(names)):
            raise ValueError(f"There is no sheet {sheet!r}. Pass sheet= one of {names}.")
        names = [names[sheet] if isinstance(sheet, int) else sheet]

    sheets: dict[str, Rows] = {name: {} for name in names}
    cell_count = 0
    for name, rows in sheets.items():
        for row, cells in enumerate(_sheet_cells(values, formulas, name), start=1):
            cell_count += len(cells)
            if cell_count > _MAX_WORKBOOK_CELLS:
                raise ValueError(TOO_LARGE)
            if any(cell != "" for cell in cells):
                rows[row] = cells
    found = [name for name in names if sheet is not None or _rows_with_numbers(sheets[name]) > 1]
    # A line list may have dates and no numbers, and a table across the page only one row of them.
    found = found or [name for name in names if _has_values(sheets[name])]
    if len(found) > 1:
        raise ValueError(f"Several sheets hold numbers. Pass sheet= one of {found}.")
    return sheets[found[0]] if found else {}


def _rows_with_numbers(rows: Rows) -> int:
    return sum(any(map(is_number, cells)) for cells in rows.values())


def _has_values(rows: Rows) -> bool:
    cells = (cell for cells in rows.values() for cell in cells)
    return len(rows) > 1 and any(is_number(cell) or is_date(cell) for cell in cells)


def _open_workbook(data: bytes) -> tuple[Any, Any]:
    """The workbook with the values of its formulas, and again with the formulas if it has any."""
    from openpyxl import load_workbook  # slow to import, and few calls need it

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) <= _MAX_UNPACKED:
            values = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if not any(_FORMULA.search(archive.read(part)) for part in archive.namelist()):
                return values, None
            return values, load_workbook(io.BytesIO(data), read_only=True, data_only=False)
    except Exception as error:  # a damaged workbook fails in many ways
        raise ValueError(f"This is not a readable .xlsx ({error}). Save it as CSV.") from None
    raise ValueError(TOO_LARGE)


def _sheet_cells(values: Any, formulas: Any, name: str) -> Iterator[tuple[Cell, ...]]:
    """Each row of a sheet."""
    for book in filter(None, (values, formulas)):
        book[name].reset_dimensions()  # some programs record too small a range
    if formulas is None:
        return (tuple(map(clean_cell, row)) for row in values[name].values)
    pairs = zip(values[name].values, formulas[name].values, strict=True)
    return (tuple(map(_value_or_formula, *pair)) for pair in pairs)


def _value_or_formula(value: Any, formula: Any) -> Cell:
    """A formula that was never calculated stays as text, so as not to pass for a blank."""
    may_give_a_blank = '""' in str(formula)
    return clean_cell(formula if value is None and not may_give_a_blank else value)
