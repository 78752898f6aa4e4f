"""Dates as people write them. One order of day, month and year must fit a whole column."""

import re
import unicodedata
from collections.abc import Callable
from datetime import datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

from .cells import Cell, Column, label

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
_SHORTEST_MONTH = 3  # letters in an abbreviation
_CLOCK = re.compile(
    r"[t ,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?$"
)
_COMPACT_DAY = re.compile(r"((?:1[6-9]|20)\d\d)([01]\d)([0-3]\d)")  # 20200131
_YEAR_AND_MONTH = re.compile(r"((?:1[6-9]|20)\d\d)[-/]([01]\d)")  # 2020-01
_ISO_WEEK = re.compile(r"(\d{4})-?w(\d\d?)")  # 2020-W05
_THREE_NUMBERS = re.compile(r"(\d+)([-/.]) ?(\d\d?)\2 ?(\d+)\.?")  # 31/01/2020
_FILLER = re.compile("st|nd|rd|th|of|del?")  # as in "1st of May" and "1 de mayo"

_ORDERS = ("dmy", "mdy", "ymd")
_FIRST_YEAR_OF_1900S = 69  # as in POSIX, '68 is 2068 and '69 is 1969
_EXCEL_DAY_ZERO = datetime(1899, 12, 30)


class _Parts(NamedTuple):
    year: str
    month: str
    day: str


class _Reading(NamedTuple):
    """A cell's parts under each order that could apply, or under "any" if its form settles it."""

    by_order: dict[str, _Parts]
    clock: str


def is_date(cell: Cell) -> bool:
    """Whether the cell has a date's form, though it may be the 31st of February."""
    return bool(_read(cell).by_order)


def dates(
    column: Column, dayfirst: bool | None, date_format: str | None, warn: Callable[[str], None]
) -> list[datetime]:
    """The column's dates, in the one order of day and month that fits every row."""
    if date_format:
        return [_by_format(row, cell, date_format) for row, cell in column.items()]
    readings = {row: _read(cell) for row, cell in column.items()}
    valid = {order: _valid_dates(readings, order) for order in _ORDERS}
    allowed = ["dmy", "mdy"] if dayfirst is None else ["dmy" if dayfirst else "mdy"]
    fitting = [order for order in allowed if len(valid[order]) == len(column)]
    if not fitting:
        raise _not_a_date(column, valid, allowed)

    found, alternative = valid[fitting[0]], valid[fitting[-1]]
    for row in column:
        if found[row] != alternative[row]:
            raise ValueError(
                f"Row {row}: {column[row]!r} could be {found[row]:%d %B} or "
                f"{alternative[row]:%d %B}, and no day is above 12. "
                "Pass dayfirst=True for the first, dayfirst=False for the second."
            )

    short_years = [row for row, reading in readings.items() if _has_short_year(reading)]
    if short_years:
        row = short_years[0]
        # 20-01-31 read with the year last would scatter one month's rows over many years.
        year_first = valid["ymd"]
        if dayfirst is None and len(year_first) == len(column) and _span(year_first) < _span(found):
            raise ValueError(
                f"Row {row}: {column[row]!r} may start with its year. If so pass date_format=, "
                "such as '%y-%m-%d'; if not, dayfirst=True or dayfirst=False."
            )
        warn(f"Row {row}: {column[row]!r} has no century, and is read as {found[row]:%d %B %Y}.")
    return list(found.values())


def _valid_dates(readings: dict[int, _Reading], order: str) -> dict[int, datetime]:
    moments = {row: _as_datetime(reading, order) for row, reading in readings.items()}
    return {row: moment for row, moment in moments.items() if moment is not None}


def _not_a_date(
    column: Column, valid: dict[str, dict[int, datetime]], allowed: list[str]
) -> ValueError:
    """The error for the first row that fails under the order that suits most rows."""
    best = max(allowed, key=lambda order: len(valid[order]))
    row = next(row for row in column if row not in valid[best])
    how = ""
    if row in valid["dmy"] or row in valid["mdy"]:
        how = f" with the {'day' if best == 'dmy' else 'month'} first"
    return ValueError(
        f"Row {row}: {label(column[row])!r} is not a date{how}. Write it like 2020-01-31, "
        f"or pass dayfirst=, date_format= or skip_rows=[{row}]."
    )


def _has_short_year(reading: _Reading) -> bool:
    return "dmy" in reading.by_order and len(reading.by_order["dmy"].year) == 2


def _span(moments: dict[int, datetime]) -> timedelta:
    return max(moments.values()) - min(moments.values())


def _read(cell: Cell) -> _Reading:
    text = unicodedata.normalize("NFKD", label(cell).lower().replace("–", "-"))
    text = "".join(letter for letter in text if not unicodedata.combining(letter))  # no accents
    clock = ""
    if match := _CLOCK.search(text):
        text, clock = text[: match.start()], match[0]
    words = [word for word in re.findall(r"[^\W\d]+", text) if not _FILLER.fullmatch(word)]
    numbers = re.findall(r"\d+", text)
    if by_order := _in_numbers(text) or _with_month_name(words, numbers):
        return _Reading(by_order, clock)
    if len(words) == 1 and len(numbers) == 3 and text.startswith(words[0]):  # a weekday first
        return _read(text.removeprefix(words[0]).lstrip(" ,.") + clock)
    return _Reading({}, "")


def _in_numbers(text: str) -> dict[str, _Parts]:
    if match := _COMPACT_DAY.fullmatch(text):
        return {"any": _Parts(match[1], match[2], match[3])}
    if match := _YEAR_AND_MONTH.fullmatch(text):
        return {"any": _Parts(match[1], match[2], "1")}
    if match := _ISO_WEEK.fullmatch(text):
        try:
            monday = datetime.fromisocalendar(int(match[1]), int(match[2]), 1)
        except ValueError:
            return {}
        return {"any": _Parts(str(monday.year), str(monday.month), str(monday.day))}
    if match := _THREE_NUMBERS.fullmatch(" ".join(text.split()[-3:])):
        a, _, b, c = match.groups()
        if len(a) == 4:
            return {"any": _Parts(a, b, c)}
        return {"dmy": _Parts(c, b, a), "mdy": _Parts(c, a, b), "ymd": _Parts(a, b, c)}
    return {}


def _with_month_name(words: list[str], numbers: list[str]) -> dict[str, _Parts]:
    """The month is the last word. One more may come before it, for the weekday."""
    month = _month_number(words[-1]) if len(words) in (1, 2) else ""
    if month and len(words) == 1 and len(numbers) == 1 and len(numbers[0]) == 4:
        return {"any": _Parts(numbers[0], month, "1")}
    if not month or len(numbers) != 2:
        return {}
    first, second = numbers
    year_first, year_last = _Parts(first, month, second), _Parts(second, month, first)
    if len(first) == 4:
        return {"any": year_first}
    if len(second) == 4:
        return {"any": year_last}
    return {"dmy": year_last, "mdy": year_last, "ymd": year_first}


@lru_cache(maxsize=1024)
def _month_number(word: str) -> str:
    """The number of the one month that has a name beginning with `word`, or ""."""
    matching = [
        number
        for number, names in enumerate(_MONTHS, start=1)
        if any(name.startswith(word) for name in names.split())
    ]
    return str(matching[0]) if len(word) >= _SHORTEST_MONTH and len(matching) == 1 else ""


def _as_datetime(reading: _Reading, order: str) -> datetime | None:
    """The moment that the cell names under this order, or None if there is no such moment."""
    parts = reading.by_order.get("any") or reading.by_order.get(order)
    if parts is None or len(parts.year) not in (2, 4):
        return None
    year = int(parts.year)
    if len(parts.year) == 2:
        year += 1900 if year >= _FIRST_YEAR_OF_1900S else 2000
    try:
        day = datetime(year, int(parts.month), int(parts.day))
        return datetime.combine(day, _time_of_day(reading.clock)) if reading.clock else day
    except (ValueError, OverflowError):
        return None


def _time_of_day(clock: str) -> time:
    match = _CLOCK.search(clock)
    assert match, "the clock is what this pattern found"
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    return time(hour, int(match["minute"]), int(match["second"] or 0))


def _by_format(row: int, cell: Cell, date_format: str) -> datetime:
    if date_format != "excel" and not re.search("%[YyGcx]", date_format):
        raise ValueError("date_format needs a year, such as %Y. Add it to the file's dates.")
    try:
        if date_format == "excel":
            return _EXCEL_DAY_ZERO + timedelta(days=float(cell))
        return datetime.strptime(label(cell), date_format).replace(tzinfo=None)
    except (ValueError, OverflowError):
        raise ValueError(
            f"Row {row}: {label(cell)!r} does not fit date_format={date_format!r}."
        ) from None
