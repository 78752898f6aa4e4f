"""Dates and numbers as people write them. One convention must fit a whole table."""

import math
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, time, timedelta
from functools import lru_cache

Cell = str | float  # a workbook's numbers arrive as numbers, and are never ambiguous
Column = dict[int, Cell]  # by row number in the file

_MONTHS = [  # English, Indonesian, French, Spanish, Portuguese and German, without accents
    "january januari janvier enero janeiro",
    "february februari fevrier febrero fevereiro",
    "march maret mars marzo marco marz mrz",
    "april avril abril",
    "may mei mai mayo maio",
    "june juni juin junio junho",
    "july juli juillet julio julho",
    "august agustus agt ags aout agosto",
    "september septembre septiembre setembro",
    "october oktober octobre octubre outubro",
    "november novembre noviembre novembro",
    "december desember decembre diciembre dezembro dezember",
]
_CLOCK = re.compile(
    r"[t ,]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?$"
)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}([{group} '’])(?:\d{{2,3}}\1)*\d{{3}}|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def number(cell: Cell, decimal: str) -> float | None:
    """The cell's value under this decimal mark, or None."""
    if not isinstance(cell, str):
        return cell
    if not (match := _NUMBER[decimal].fullmatch(cell)):
        return None
    value = float(cell.replace(match[1] or " ", "").replace(decimal, "."))
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def decimal_mark(cells: list[tuple[int, Cell]], delimiter: str) -> str:
    """The one decimal mark that fits all these numbers."""
    proof, doubt = {}, []
    for row, cell in cells:
        point, comma = number(cell, "."), number(cell, ",")
        if (point is None) != (comma is None):
            proof["." if comma is None else ","] = f"{cell!r} in row {row}"
        elif point != comma and not (delimiter == "," and "," in str(cell)):
            # Where commas part the columns, a quoted "1,234" is a spreadsheet's thousands.
            doubt.append(f"Row {row}: {cell!r} could be {point:g} or {comma:g}.")
    if len(proof) == 2:
        raise ValueError(f"{proof['.']} has a decimal point, but {proof[',']} a comma. Use one.")
    if doubt and not proof:
        raise ValueError(f"{doubt[0]} Pass decimal='.' for the first, decimal=',' for the second.")
    return next(iter(proof), ".")


@lru_cache(maxsize=1024)
def _month(word: str) -> int | None:
    found = [n for n, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return found[0] if len(word) > 2 and len(found) == 1 else None


def _fields(cell: Cell) -> tuple[dict[str, tuple[str, ...]], str]:
    """A date's year, month and day under each order that could apply, and its time of day."""
    text = unicodedata.normalize("NFKD", label(cell).lower().replace("–", "-"))
    text = "".join(c for c in text if not unicodedata.combining(c))
    clock = _CLOCK.search(text)
    text, rest = (text[: clock.start()], clock[0]) if clock else (text, "")
    if match := re.fullmatch(r"((?:1[6-9]|20)\d\d)(?:([01]\d)([0-3]\d)|[-/]([01]\d))", text):
        return {"any": (match[1], match[2] or match[4], match[3] or "1")}, rest
    if match := re.fullmatch(r"(\d{4})-?w(\d\d?)", text):
        with suppress(ValueError):
            text = f"{datetime.fromisocalendar(int(match[1]), int(match[2]), 1):%Y-%m-%d}"
    digits = re.findall(r"\d+", text)
    words = [w for w in re.findall(r"[^\W\d]+", text) if not re.fullmatch("st|nd|rd|th|of|del?", w)]
    if match := re.fullmatch(r"(\d+)([-/.]) ?(\d\d?)\2 ?(\d+)\.?", " ".join(text.split()[-3:])):
        a, _, b, c = match.groups()
        orders: dict[str, tuple[str, ...]]
        orders = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
        return {"any": (a, b, c)} if len(a) == 4 else orders, rest
    # One more word may come first, for the weekday.
    if 0 < len(words) < 3 and (month := str(_month(words[-1]) or "")):
        if len(digits) == 1 and len(digits[0]) == 4 and len(words) == 1:
            return {"any": (digits[0], month, "1")}, rest
        if len(digits) == 2:
            a, b = digits
            if len(a) == 4 or len(b) == 4:
                return {"any": (a, month, b) if len(a) == 4 else (b, month, a)}, rest
            return {"dmy": (b, month, a), "mdy": (b, month, a), "ymd": (a, month, b)}, rest
    if words and len(digits) == 3 and text.startswith(words[0]) and len(words) == 1:
        return _fields(text[len(words[0]) :].lstrip(" ,.") + rest)
    return {}, ""


def is_date(cell: Cell) -> bool:
    """Whether the cell has a date's form, though it may be the 31st of February."""
    return bool(_fields(cell)[0])


def _moment(orders: dict[str, tuple[str, ...]], clock: str, order: str) -> datetime | None:
    with suppress(ValueError, OverflowError):
        year, month, day = orders.get("any") or orders.get(order, ())
        century = {2: 2000 if int(year) < 69 else 1900, 4: 0}.get(len(year))
        if century is not None:
            date = datetime(century + int(year), int(month), int(day))
            if not (at := _CLOCK.search(clock)):
                return date
            hour = int(at[1]) % 12 + 12 * (at[4] == "pm") if at[4] else int(at[1])
            return datetime.combine(date, time(hour, int(at[2]), int(at[3] or 0)))
    return None


def dates(
    column: Column, dayfirst: bool | None, form: str | None, warn: Callable[[str], None]
) -> list[datetime]:
    """The column's dates, in the one order of day and month that fits every row."""
    if form:
        return [_formatted(row, cell, form) for row, cell in column.items()]
    fields = {row: _fields(cell) for row, cell in column.items()}
    read = {o: {r: _moment(*f, o) for r, f in fields.items()} for o in ("dmy", "mdy", "ymd")}
    whole = {o: [d for d in read[o].values() if d] for o in read if all(read[o].values())}
    allowed = ["dmy", "mdy"] if dayfirst is None else ["dmy" if dayfirst else "mdy"]
    fitting = [order for order in allowed if order in whole]
    if not fitting:
        best = max(allowed, key=lambda order: sum(map(bool, read[order].values())))
        row = next(row for row, date in read[best].items() if not date)
        mixed = any(read[order][row] for order in ("dmy", "mdy"))
        raise ValueError(
            f"Row {row}: {label(column[row])!r} is not a date"
            + (f" with the {'day' if best == 'dmy' else 'month'} first" if mixed else "")
            + ". Write it like 2020-01-31, or pass dayfirst=, date_format= or "
            + f"skip_rows=[{row}]."
        )
    first, other = read[fitting[0]], read[fitting[-1]]
    if row := next((row for row in column if first[row] != other[row]), 0):
        raise ValueError(
            f"Row {row}: {column[row]!r} could be {first[row]:%d %B} or {other[row]:%d %B}, and no "
            "day is above 12. Pass dayfirst=True for the first, dayfirst=False for the second."
        )
    found = whole[fitting[0]]
    if row := next((r for r, (f, _) in fields.items() if len(f.get("dmy", [""])[0]) == 2), 0):
        rival = whole.get("ymd", found)
        if dayfirst is None and max(rival) - min(rival) < max(found) - min(found):
            raise ValueError(
                f"Row {row}: {column[row]!r} may start with its year. If so pass date_format=, "
                "such as '%y-%m-%d'; if not, dayfirst=True or dayfirst=False."
            )
        warn(f"Row {row}: {column[row]!r} has no century, and is read as {first[row]:%d %B %Y}.")
    return found


def _formatted(row: int, cell: Cell, form: str) -> datetime:
    if form != "excel" and not re.search("%[YyGcx]", form):
        raise ValueError("date_format needs a year, such as %Y. Add it to the file's dates.")
    try:
        if form == "excel":
            return datetime(1899, 12, 30) + timedelta(days=float(cell))
        return datetime.strptime(label(cell), form).replace(tzinfo=None)
    except (ValueError, OverflowError):
        raise ValueError(f"Row {row}: {label(cell)!r} does not fit date_format={form!r}.") from None


def label(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"
