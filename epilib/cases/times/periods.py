"""Labels of weeks, months, quarters and years, such as "Week 5", "2020Q1" and 202053."""

import re
from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

from ..cells import Cell, Column, Warn, cite, distinct, label, mostly, or_skip, place_of, sample
from ..words import month_number, unaccented, unit_named, words_in
from .dates import full_year, is_date

IN_A_YEAR = {"week": 52, "month": 12, "quarter": 4}
MOST_IN_A_YEAR = {**IN_A_YEAR, "week": 53, "day": 366}

_YEAR = r"(?:1[5-9]|2[01])\d\d"
_ONE_YEAR = re.compile(rf"(?:x|(?P<word>[^\W\d]+) ?)?(?P<year>{_YEAR})(?:[.,]0+|年| ?\*+)?")
_SEASON = re.compile(rf"(?:[^\W\d]+ ?)?({_YEAR}) ?[-/_.] ?(\d\d|{_YEAR})")  # 2019/20
# A year with a number that may be its week or its month.
_CODES = [
    re.compile(rf"(?P<year>{_YEAR})[-/_ ](?P<number>\d\d?)"),
    re.compile(rf"(?P<year>{_YEAR})\.?(?P<number>0[1-9]|[1-4]\d|5[0-3])"),
    re.compile(rf"(?P<number>\d\d?)[-/ ](?P<year>{_YEAR})"),
]
_INITIALS = {"w": "week", "m": "month", "q": "quarter"}
_ORDINAL_ENDINGS = {"st", "nd", "rd", "th"}
# Quarters are often so numbered, and in some countries months too.
_NUMERALS = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii"]
ROMAN = {numeral: number for number, numeral in enumerate(_NUMERALS, start=1)}
_LONGEST_LABEL = 40  # characters


class Period(NamedTuple):
    unit: str
    number: int
    year: int | None = None


def year_of(cell: Cell) -> int | None:
    """The year in a cell such as 2019 or "Year 2019". R writes X2019 as a column's name."""
    match = _ONE_YEAR.fullmatch(unaccented(label(cell)))
    if match and (not match["word"] or unit_named(match["word"]) in ("year", "season")):
        return int(match["year"])
    return None


def season_of(cell: Cell) -> int | None:
    """The first year of a season such as 2019/20."""
    match = _SEASON.fullmatch(unaccented(label(cell)))
    if match and str(int(match[1]) + 1).endswith(match[2]):
        return int(match[1])
    return None


def first_year(cell: Cell) -> int:
    """The year of a cell that holds a year or a season, or else 0."""
    return year_of(cell) or season_of(cell) or 0


def code_of(cell: Cell) -> tuple[int, int] | None:
    """The year and the number in a cell such as 202053, "2020-53" or "53/2020"."""
    for pattern in _CODES:
        if match := pattern.fullmatch(label(cell)):
            return int(match["year"]), int(match["number"])
    return None


def read_label(cell: Cell) -> Period | None:
    """The period in a cell that says its own unit, such as "March", "Week 5" or "2020-Q1"."""
    if not isinstance(cell, str) or len(cell) > _LONGEST_LABEL:
        return None
    words = [word for word in words_in(cell) if word not in _ORDINAL_ENDINGS]
    digits = re.findall(r"\d+", cell) + [str(ROMAN[word]) for word in words if word in ROMAN]
    words = [word for word in words if word not in ROMAN]
    years = [int(run) for run in digits if len(run) == 4]
    numbers = [run for run in digits if len(run) != 4]
    if not words or len(years) > 1 or len(numbers) > 1:
        return None
    year = years[0] if years else None
    if len(words) == 1 and (month := month_number(words[0])):
        is_its_number = numbers and re.match(rf"0?{month}\.? ", cell)  # as in "03 March"
        return Period("month", month, year) if not numbers or (is_its_number and not year) else None
    unit = _unit_of_label(" ".join(words), numbers[0], year) if numbers else None
    return Period(unit, int(numbers[0]), year) if unit else None


def _unit_of_label(words: str, number: str, year: int | None) -> str | None:
    # S is a semaine or semana, though S1 is a semester. T is a trimestre.
    if year and words == "s" and len(number) == 2:
        return "week"
    if year and words == "t":
        return "quarter"
    unit = _INITIALS.get(words) or unit_named(words)
    return unit if unit in MOST_IN_A_YEAR else None


def holds_labels(column: Column) -> str | None:
    """The unit, if most cells are labels of periods."""
    cells = sample(column)
    units = [period.unit for period in map(read_label, cells) if period]
    return max(units, key=units.count) if len(units) > len(cells) / 2 else None


def holds_seasons(column: Column) -> bool:
    """Whether every cell with a digit is a season. "2010-11" alone may be a month."""
    cells = [cell for cell in sample(column) if label(cell)[-1].isdigit()]
    return bool(cells) and all(map(season_of, cells))


def read_periods(column: Column, unit: str | None, warn: Warn) -> dict[Cell, Period] | None:
    """The period in each cell, or None if the column holds dates or plain numbers.

    `unit` is what the user or the column's name has said.
    """
    cells = distinct([column])
    if found := holds_labels(column):
        periods = {cell: period for cell in cells if (period := read_label(cell))}
    elif mostly(code_of, column) and (found := _unit_of_codes(column, unit)):
        periods = {c: Period(found, code[1], code[0]) for c in cells if (code := code_of(c))}
    elif unit in IN_A_YEAR and all(label(cell).lower() in ROMAN for cell in cells):
        return {cell: Period(unit, ROMAN[label(cell).lower()]) for cell in cells}
    else:
        return _months_with_short_years(column, warn)

    with_years = [period.year is not None for period in periods.values()]
    has_year = sum(with_years) > len(with_years) / 2
    read = {
        cell: period
        for cell, period in periods.items()
        if period.unit == found and (period.year is not None) == has_year
    }
    unread = [cell for cell in cells if cell not in read]
    if not unread:
        return read
    if all(map(is_date, cells)):
        return None
    place = place_of(unread[0], column)
    raise ValueError(
        f"{cite(place, unread[0])} is not a {found} like {label(next(iter(read), ''))!r}. "
        f"Correct it{or_skip(place)}."
    )


def _unit_of_codes(column: Column, unit: str | None) -> str | None:
    """Whether 2020-05 is a week or a month. None if the cells are numbers after all."""
    cells = distinct([column])
    numbers = {code[1] for code in map(code_of, cells) if code}
    example = label(next(cell for cell in cells if code_of(cell)))
    has_separator = not example.replace(".", "").isdecimal()
    if "." in example and not (all(map(code_of, cells)) and _has_neighbours(numbers)):
        return None  # decimal years
    if unit in IN_A_YEAR:
        return unit
    if unit and not has_separator and (unit == "day" or "." in example):
        return None
    # One number above 12 may be a slip of the finger.
    if "." not in example and sum(number > IN_A_YEAR["month"] for number in numbers) > 1:
        return "week"
    if has_separator:
        return "month"
    raise ValueError(
        f"{cite(place_of(next(filter(code_of, cells)), column), example)} may be a year with its "
        "week or its month. Pass unit='week' or unit='month'; or, if it is a plain number, "
        f"unit={'year' if '.' in example else 'day'!r}."
    )


def _has_neighbours(numbers: Collection[int]) -> bool:
    """Whether most numbers are followed by the next."""
    steps = [b - a for a, b in pairwise(sorted(numbers))]
    return steps.count(1) > len(steps) / 2


def month_with_short_year(cell: Cell) -> Period | None:
    """The month in a cell such as "Jan-20", as spreadsheets show it. It could also be a day."""
    match = re.fullmatch(r"([^\W\d]+)\.?[-/ ']+(\d\d)", unaccented(label(cell)))
    month = month_number(match[1]) if match else None
    return Period("month", month, full_year(match[2])) if match and month else None


def _months_with_short_years(column: Column, warn: Warn) -> dict[Cell, Period] | None:
    cells = distinct([column])
    periods = {cell: period for cell in cells if (period := month_with_short_year(cell))}
    if len(periods) < len(cells):
        return None
    # Days without a year, such as "Jan 20" and "Jan 21", would not give months in a row.
    if not _has_neighbours({12 * (p.year or 0) + p.number for p in periods.values()}):
        return None
    cell, first = next(iter(periods.items()))
    warn(f"{cite(place_of(cell, column), cell)} is read as month {first.number} of {first.year}.")
    return periods
