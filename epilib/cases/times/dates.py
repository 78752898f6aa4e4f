"""Dates as people write them. One order of day, month and year must fit a whole column."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

from ..cells import Cell, Column, Warn, cite, distinct, label, or_skip, place_of
from ..words import month_number, unaccented

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][0-2]\d:\d\d(?::\d\d)?)?", re.ASCII)
_CLOCK = re.compile(
    r"[t ,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?$"
)
_COMPACT_DAY = re.compile(r"((?:1[6-9]|20)\d\d)([01]\d)([0-3]\d)")  # 20200131
_YEAR_AND_MONTH = re.compile(r"((?:1[6-9]|20)\d\d)[-/]([01]\d)")  # 2020-01
ISO_WEEK = re.compile(r"(\d{4})-?w(\d\d?)")  # 2020-W05
_THREE_NUMBERS = re.compile(r"(\d+)([-/.]) ?(\d\d?)\2 ?(\d+)\.?")  # 31/01/2020
_WITH_CHARACTERS = re.compile(r"(\d{4})年 ?(\d\d?)月 ?(\d\d?)日")  # in Chinese and Japanese
_WORD, _DIGITS = re.compile(r"[^\W\d]+"), re.compile(r"\d+")
_FILLERS = {"st", "nd", "rd", "th", "of", "de", "del"}  # as in "1st of May" and "1 de mayo"

_FIRST_YEAR_OF_1900S = 69  # as in POSIX, '68 is 2068 and '69 is 1969
_EXCEL_DAY_ZERO = datetime(1899, 12, 30)

# A day's year, month and day as text, under each order that could apply, such as "dmy".
# The one key is "any" if its form settles the order.
_Reading = dict[str, tuple[str, str, str]]


def is_date(cell: Cell) -> bool:
    """Whether the cell has a date's form, though it may be the 31st of February."""
    return bool(_read(_day_and_clock(cell)[0]))


def full_year(digits: str) -> int:
    """A year of two or four digits, with its century."""
    year = int(digits)
    if len(digits) == 2:
        year += 1900 if year >= _FIRST_YEAR_OF_1900S else 2000
    return year


def read_dates(
    column: Column, dayfirst: bool | None, date_format: str | None, warn: Warn
) -> dict[Cell, datetime]:
    """The moment that each cell names, in the one order of day and month that fits them all."""
    cells = distinct([column])
    if date_format:
        _check_format(date_format)
        return {cell: _by_format(cell, column, date_format) for cell in cells}
    if all(_ISO.fullmatch(label(cell)) for cell in cells):  # the commonest form, so be quick
        with suppress(ValueError):  # a date that does not exist gets its error below
            return {cell: datetime.fromisoformat(label(cell)) for cell in cells}

    parts = {cell: _day_and_clock(cell) for cell in cells}
    day_of = {cell: day for cell, (day, _) in parts.items()}
    days = _Days(column, day_of).in_the_order_that_fits(dayfirst, warn)
    moments = {}
    for cell, (day, time) in parts.items():
        if time is None:
            place = place_of(cell, column)
            raise ValueError(f"{cite(place, cell)} is not a date: correct its time of day.")
        moments[cell] = days[day] + time
    return moments


class _Days:
    """The days of a column, without their times of day."""

    def __init__(self, column: Column, day_of: dict[Cell, str]) -> None:
        self.column, self.day_of = column, day_of
        self.readings = {day: _read(day) for day in dict.fromkeys(day_of.values())}

    def in_the_order_that_fits(self, dayfirst: bool | None, warn: Warn) -> dict[str, datetime]:
        allowed = ["dmy", "mdy"] if dayfirst is None else ["dmy" if dayfirst else "mdy"]
        if all("any" in reading for reading in self.readings.values()):
            allowed = allowed[:1]
        fitting = [days for order in allowed if (days := self._all_under(order))]
        if not fitting:
            raise self._not_a_date(allowed)
        found, alternative = fitting[0], fitting[-1]
        if found != alternative:
            day = next(day for day in found if found[day] != alternative[day])
            raise ValueError(
                f"{self._cite(day)} could be {found[day]:%d %B} or "
                f"{alternative[day]:%d %B}, and no day is above 12. "
                "Pass dayfirst=True for the first, dayfirst=False for the second."
            )
        self._check_short_years(found, dayfirst, warn)
        return found

    def _all_under(self, order: str) -> dict[str, datetime]:
        """Every day under this order, or nothing if one of them does not exist."""
        days = {day: at for day, read in self.readings.items() if (at := _as_datetime(read, order))}
        return days if len(days) == len(self.readings) else {}

    def _check_short_years(
        self, found: dict[str, datetime], dayfirst: bool | None, warn: Warn
    ) -> None:
        day = next((day for day, read in self.readings.items() if _has_short_year(read)), None)
        if day is None:
            return
        # 20-01-31 read with the year last would scatter one month's rows over many years.
        year_first = self._all_under("ymd")
        if dayfirst is None and year_first and _span(year_first) < _span(found):
            mark = next((letter for letter in day if not letter.isalnum()), "-")
            month = "%b" if _WORD.search(day) else "%m"
            raise ValueError(
                f"{self._cite(day)} may start with its year. If so pass "
                f"date_format={mark.join(['%y', month, '%d'])!r}; if not, "
                f"dayfirst={found == self._all_under('dmy')}."
            )
        warn(f"{self._cite(day)} has no century, and is read as {found[day]:%d %B %Y}.")

    def _not_a_date(self, allowed: list[str]) -> ValueError:
        """The error for the first day that fails under the order that suits most days."""
        failing = {
            order: [day for day, read in self.readings.items() if not _as_datetime(read, order)]
            for order in ("dmy", "mdy")
        }
        best = min(allowed, key=lambda order: len(failing[order]))
        other = "mdy" if best == "dmy" else "dmy"
        day = failing[best][0]
        how = ""
        if day not in failing[other]:
            how = f" with the {'day' if best == 'dmy' else 'month'} first"
        if not failing[other]:
            advice = f"Pass dayfirst={other == 'dmy'}"
        elif any(is_date(f"{day.rstrip('.')}{mark}2000") for mark in "-/."):
            advice = "It has no year. In the file, write the dates with their year, like 2020-01-31"
        elif len(failing[best]) > len(self.readings) / 2:
            advice = "Write the dates like 2020-01-31, or pass their date_format="
        else:
            advice = f"Write it like 2020-01-31{or_skip(place_of(self._cell(day), self.column))}"
        return ValueError(f"{self._cite(day)} is not a date{how}. {advice}.")

    def _cell(self, day: str) -> Cell:
        return next(cell for cell, its_day in self.day_of.items() if its_day == day)

    def _cite(self, day: str) -> str:
        cell = self._cell(day)
        return cite(place_of(cell, self.column), cell)


def _has_short_year(reading: _Reading) -> bool:
    return "dmy" in reading and len(reading["dmy"][0]) == 2


def _span(days: dict[str, datetime]) -> timedelta:
    return max(days.values()) - min(days.values())


def _day_and_clock(cell: Cell) -> tuple[str, timedelta | None]:
    """The text of the day, and the time since midnight: None if there is no such time of day."""
    text = unaccented(label(cell))
    match = ":" in text and _CLOCK.search(text)
    if not match:
        return text, timedelta(0)
    hour, minute, second = int(match["hour"]), int(match["minute"]), int(match["second"] or 0)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    time = timedelta(hours=hour, minutes=minute, seconds=second)
    return text[: match.start()], (time if hour < 24 and minute < 60 and second < 60 else None)


def _read(text: str) -> _Reading:
    if reading := _in_numbers(text):
        return reading
    words = [word for word in _WORD.findall(text) if word not in _FILLERS]
    numbers = _DIGITS.findall(text)
    if reading := _with_month_name(words, numbers):
        return reading
    if len(words) == 1 and len(numbers) == 3 and text.startswith(words[0]):  # a weekday first
        return _read(text.removeprefix(words[0]).lstrip(" ,."))
    return {}


def _in_numbers(text: str) -> _Reading:
    last_words = " ".join(text.split()[-3:]) if " " in text else text
    if match := _THREE_NUMBERS.fullmatch(last_words):
        a, _, b, c = match.groups()
        if len(a) == 4:
            return {"any": (a, b, c)}
        return {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    if match := _COMPACT_DAY.fullmatch(text) or _WITH_CHARACTERS.fullmatch(text):
        return {"any": (match[1], match[2], match[3])}
    if match := _YEAR_AND_MONTH.fullmatch(text):
        return {"any": (match[1], match[2], "1")}
    if match := ISO_WEEK.fullmatch(text):
        try:
            monday = datetime.fromisocalendar(int(match[1]), int(match[2]), 1)
        except ValueError:
            return {}
        return {"any": (str(monday.year), str(monday.month), str(monday.day))}
    return {}


def _with_month_name(words: list[str], numbers: list[str]) -> _Reading:
    """The month is the last word. One more may come before it, for the weekday."""
    if len(words) not in (1, 2) or not month_number(words[-1]):
        return {}
    month = str(month_number(words[-1]))
    if len(words) == 1 and len(numbers) == 1 and len(numbers[0]) == 4:
        return {"any": (numbers[0], month, "1")}
    if len(numbers) != 2:
        return {}
    first, second = numbers
    year_first, year_last = (first, month, second), (second, month, first)
    if len(first) == 4:
        return {"any": year_first}
    if len(second) == 4:
        return {"any": year_last}
    return {"dmy": year_last, "mdy": year_last, "ymd": year_first}


def _as_datetime(reading: _Reading, order: str) -> datetime | None:
    """The day that the cell names under this order, or None if there is no such day."""
    year, month, day = reading.get("any") or reading.get(order) or ("", "", "")
    if len(year) not in (2, 4):
        return None
    try:
        return datetime(full_year(year), int(month), int(day))
    except (ValueError, OverflowError):
        return None


def _check_format(date_format: str) -> None:
    if date_format != "excel" and not re.search("%[YyGcx]", date_format):
        raise ValueError("date_format needs a year, such as %Y. Add it to the file's dates.")
    # Without a weekday, strptime passes over the week and gives the 1st of January.
    if re.search("%[UVW]", date_format) and not re.search("%[aAuwdj]", date_format):
        raise ValueError("A format cannot read weeks. Leave date_format= out; pass unit='week'.")


def _by_format(cell: Cell, column: Column, date_format: str) -> datetime:
    try:
        if date_format == "excel":
            return _EXCEL_DAY_ZERO + timedelta(days=float(cell))
        moment = datetime.strptime(label(cell), date_format)
        return moment.replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        raise ValueError(
            f"{cite(place_of(cell, column), cell)} does not fit date_format={date_format!r}."
        ) from None
