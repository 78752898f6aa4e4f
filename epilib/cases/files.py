"""From a text file or a workbook to rows of trimmed cells, numbered as an editor shows them."""

import codecs
import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Callable
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import IO, Any

from .cells import Cell, is_date, is_number

Rows = dict[int, list[Cell]]
Source = str | PathLike[str] | IO[Any]

MAX_BYTES, MAX_CELLS = 10_000_000, 1_000_000
_TOO_LARGE = "The file is over the limit of 10 MB or a million cells. Use pandas to cut it down."
_MARKS = {  # UTF-32's mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PLAIN = {0x2212: "-", 0xFEFF: "", 0x200B: "", 0x200E: "", 0x200F: "", 0x1A: ""}


def read_rows(
    source: Source, encoding: str | None, sheet: str | int | None, warn: Callable[[str], None]
) -> tuple[Rows, str]:
    """The rows that are not blank, and the delimiter if there is one."""
    if isinstance(source, str | PathLike):
        with Path(source).expanduser().open("rb") as file:
            return read_rows(file, encoding, sheet, warn)
    data = source.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(_TOO_LARGE)
    if isinstance(data, bytes):
        if data.startswith(b"PK\x03\x04"):
            return _workbook(data, sheet), ""
        if data.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b")):
            raise ValueError("This is an old .xls, a PDF or an archive. Save it as .xlsx or CSV.")
        data = _decode(data, encoding, warn)
    if sheet is not None:
        raise ValueError("This is a text file, which has no sheets. Leave sheet= out.")

    def score(delimiter: str) -> int:
        sample = _split(data[:50_000], delimiter, strict=False).values()
        return sum(
            len(cells) > 1 and any(is_number(c) or is_date(c) for c in cells)
            for cells in islice(sample, 200)
        )

    # The comma is also a decimal mark, so it loses a tie. Spaces are a last resort.
    delimiter = max("\t;|,", key=score)
    delimiter = delimiter if score(delimiter) else " "
    return _split(data, delimiter, strict=True), delimiter


def _decode(data: bytes, encoding: str | None, warn: Callable[[str], None]) -> str:
    name = encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if not name and data.count(0) > len(data) / 8:
        name = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(name or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {name!r}. Try encoding='cp1252'.") from None
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
    if name:
        raise ValueError(f"Row {row} is not {name} text. Pass another encoding=.")
    from charset_normalizer import from_bytes

    # A few accented names are too little to tell code pages apart, so favour the commonest
    # unless there are whole words of another script.
    best = None
    if re.search(rb"[\x80-\xff]{4}", data):
        pages = [f"cp{n}" for n in (*range(1250, 1259), 874, 932, 936, 949, 950)]
        best = from_bytes(data, cp_isolation=pages).best()
    name = best.encoding if best else "cp1252"
    text = data.decode(name, errors="replace")
    if word := re.search(r"\w{0,20}[^\x00-\x7f\xa0]\w{0,20}", text):
        warn(f"Row {row} is not UTF-8. As {name} it has {word[0]!r}; if wrong, pass encoding=.")
    return text


def _tidy(cell: Any) -> Cell:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    text = "" if cell is None else str(cell)
    text = " ".join(unicodedata.normalize("NFC", text).translate(_PLAIN).split())
    return re.sub(r"""^="(.*)"$|^'(?=\d)""", r"\1", text)  # how spreadsheets force text


def _split(text: str, delimiter: str, strict: bool) -> Rows:
    lines = (line.strip(" \n") + "\n" for line in io.StringIO(text.lstrip("\ufeff"), newline=None))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, row, size = {}, 1, 0
    try:
        for cells in reader:
            # An unclosed quote would swallow the rows after it.
            swallowed = rf"\n[^\n]*\d *{re.escape(delimiter)}[^\n]*(\n|\d$)"
            if strict and any("\n" in c and re.search(swallowed, c) for c in cells):
                raise csv.Error("a quotation mark is not closed")
            if (size := size + len(cells)) > MAX_CELLS:
                raise ValueError(_TOO_LARGE)
            if any(tidy := [_tidy(cell) for cell in cells]):
                rows[row] = tidy
            row = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(f"Row {row} cannot be read: {error}.") from None
    return rows


def _workbook(data: bytes, sheet: str | int | None) -> Rows:
    from openpyxl import load_workbook

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size <= 10 * MAX_BYTES:
            values, formulas = (
                load_workbook(io.BytesIO(data), read_only=True, data_only=d) for d in (True, False)
            )
    except Exception as error:  # a damaged workbook fails in many ways
        raise ValueError(f"This is not a readable .xlsx ({error}). Save it as CSV.") from None
    if size > 10 * MAX_BYTES:
        raise ValueError(_TOO_LARGE)
    names = [page.title for page in values.worksheets]
    if sheet is not None and sheet not in [*names, *range(len(names))]:
        raise ValueError(f"There is no sheet {sheet!r}. Pass sheet= one of {names}.")
    found, size = {}, 0
    for name in names if sheet is None else [names[sheet] if isinstance(sheet, int) else sheet]:
        rows: Rows = {}
        for book in (values, formulas):
            book[name].reset_dimensions()  # some programs record too small a range
        for row, pair in enumerate(zip(values[name].values, formulas[name].values, strict=True), 1):
            if (size := size + len(pair[0])) > MAX_CELLS:
                raise ValueError(_TOO_LARGE)
            # A formula that was never calculated stays as text, so as not to pass for a blank.
            cells = [_tidy(f if v is None and _blind(f) else v) for v, f in zip(*pair, strict=True)]
            if any(cell != "" for cell in cells):
                rows[row] = cells
        if sheet is not None or sum(any(map(is_number, cells)) for cells in rows.values()) > 1:
            found[name] = rows
    if len(found) > 1:
        raise ValueError(f"Several sheets hold numbers. Pass sheet= one of {[*found]}.")
    return next(iter(found.values()), {})


def _blind(formula: Any) -> bool:
    return formula is not None and '""' not in str(formula)  # "" is a blank meant as one
