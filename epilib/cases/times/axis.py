"""From the columns that hold a file's times to a date or a day number for each row."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..cells import (
    Cell,
    Column,
    Place,
    Table,
    Warn,
    at,
    cite,
    is_number,
    label,
    mostly,
    not_a_number,
    number,
    or_skip,
)
from ..options import OTHER_UNITS, ReadOptions, TimeColumns, days_in, shortest_part
from ..words import DATE_NAME, DAY_NAME, unaccented, unit_mentioned
from . import weeks
from .dates import ISO_WEEK, is_date, read_dates
from .periods import (
    IN_A_YEAR,
    MOST_IN_A_YEAR,
    code_of,
    first_year,
    holds_seasons,
    read_periods,
    year_of,
)

_EXACT_INTEGERS = 1e15  # a float holds every whole number below this

_LEAST_SERIAL = 10_000  # no outbreak lasts so many days, but a spreadsheet's dates since 1927 do
_LIKELY_YEARS = (1600, 2100)
_POSSIBLE_YEARS = (1000, 2999)  # if the column is said to hold years
_SAME_MONTH = 0.005  # of a year: as far as rounding to two decimals can move a twelfth
_SEVERAL = 4  # up to so many may be meant by a name such as "four-week period"
_ADJECTIVES = {
    "week": r"weekly|mingguan|hebdomadaire|semanal|w[oö]chentlich",
    "month": r"monthly|bulanan|mensuel|mensual|mensal|monatlich",
    "quarter": r"quarterly",
    "year": r"yearly|annual|tahunan|annuel|anual|j[aä]hrlich",
}


class RowTimes(NamedTuple):
    """Each row's date or day number, and the unit of one step if the file says it."""

    at: Mapping[Place, Any]
    unit: str | float | None = None


@dataclass(frozen=True)
class TimeReader:
    """The times of one table."""

    table: Table
    parts: TimeColumns
    options: ReadOptions
    decimal: str
    words_of_file: str  # its titles and the names of its columns, which may say the unit
    is_empty: Callable[[Place], bool]  # whether a row has no case in it
    warn: Warn

    @property
    def name(self) -> str:
        return self.parts[shortest_part(self.parts)]

    @property
    def column(self) -> Column:
        return self.table[self.name]

    def read(self) -> RowTimes:
        """Try labels of periods first, then dates, then plain numbers."""
        if self.options.date_format:
            return self._dates()
        part = shortest_part(self.parts)
        unit = unit_mentioned(self.name) if part == "time" else part
        if holds_seasons(self.column) and (unit in ("season", "year") or not self._all_dates()):
            self.warn("Each season is dated 1 January of its first year.")
            return self._whole_years()
        stated = self.options.unit if isinstance(self.options.unit, str) else None
        if periods := read_periods(self.column, stated or unit, self.warn):
            unit, _, year = next(iter(periods.values()))
            numbers = {place: periods[cell].number for place, cell in self.column.items()}
            if year is not None:
                years = {place: periods[cell].year or 0 for place, cell in self.column.items()}
                return self._dated({p: (years[p], numbers[p]) for p in numbers}, unit)
            # No program can rely on these as numbers, because the cells are words.
            worded = replace(self, options=replace(self.options, date_column=None))
            return worded._numbered(numbers, unit)
        if unit == "year" and mostly(year_of, self.column) and not mostly(is_number, self.column):
            return self._whole_years()
        if unit in IN_A_YEAR and all(label(cell).isalpha() for cell in self.column.values()):
            raise ValueError(
                f"{cite(*next(iter(self.column.items())))} in {self.name!r} is not a {unit} in a "
                f"language that is known here. Write each {unit} as its number."
            )
        if mostly(is_date, self.column) or not mostly(is_number, self.column):
            return self._dates()
        return self._numbered(self._numbers(), "year" if unit == "season" else unit)

    def _all_dates(self) -> bool:
        """Whether cells such as "2010-11" can all be months."""
        return all(is_date(cell) and int(label(cell)[-2:]) <= 12 for cell in self.column.values())

    def _dates(self) -> RowTimes:
        date_of = read_dates(
            self.column, self.options.dayfirst, self.options.date_format, self.warn
        )
        return RowTimes({place: date_of[cell] for place, cell in self.column.items()})

    def _whole_years(self) -> RowTimes:
        return RowTimes({p: datetime(y, 1, 1) for p, y in self._years(self.name).items()}, "year")

    def _numbers(self) -> dict[Place, float]:
        values = _by_row(lambda cell: number(cell, self.decimal), self.column)
        may_be_serials = DATE_NAME.search(self.name) and not self.options.unit
        for place, cell in self.column.items():
            if values[place] is None:
                raise not_a_number(place, cell, self.name, self.decimal, or_skip(place))
            if may_be_serials and values[place] > _LEAST_SERIAL:
                raise ValueError(
                    f"{cite(place, cell)} is not a date. If it is a spreadsheet's serial number "
                    "pass date_format='excel', or else give its format."
                )
        return values

    def _years(self, name: str) -> dict[Place, int]:
        """Each row's year, or the first year of its season."""
        years = _by_row(first_year, self.table[name])
        for place, year in years.items():
            if not year:
                raise ValueError(
                    f"{cite(place, self.table[name][place])} in {name!r} is not a year. Write it "
                    f"like 2020{or_skip(place)}."
                )
        return years

    def _numbered(self, numbers: Mapping[Place, float], unit: str | None) -> RowTimes:
        """Numbers of periods, with the year or the season that another column may give them."""
        year_name = self.parts.get("season") or self.parts.get("year")
        if unit in MOST_IN_A_YEAR and year_name and year_name != self.name:
            years = self._years(year_name)
            for p, value in numbers.items():
                if value % 1:
                    raise ValueError(f"{cite(p, value)} is not a {unit}. Correct it{or_skip(p)}.")
            times = {p: (years[p], int(value)) for p, value in numbers.items()}
            if not weeks.runs_through_the_years(times, unit):
                if "season" in self.parts or holds_seasons(self.table[year_name]):
                    return self._in_seasons(times, unit)
                return self._dated(times, unit)
        return self._plain_numbers(numbers, unit)

    def _plain_numbers(self, numbers: Mapping[Place, float], named_unit: str | None) -> RowTimes:
        """The times for numbers with no year. `named_unit` is what their name or labels say."""
        unit = self.options.unit or named_unit
        values = set(numbers.values())
        earliest, latest = _POSSIBLE_YEARS if unit else _LIKELY_YEARS
        if unit in (None, "year") and earliest <= min(values) and max(values) <= latest:
            is_decimal = any(value % 1 for value in values)
            if is_decimal and not unit:
                self.warn(
                    f"{self.name!r} is read as decimal years. Pass unit='year' to confirm, or "
                    "unit='day' if the numbers are days."
                )
            if is_decimal or (unit and not self.options.keeps_numbers):
                date_of = _dates_of_years(values)
                dated = {place: date_of[value] for place, value in numbers.items()}
                return RowTimes(dated, None if is_decimal else "year")
            self.warn(f"{self.name!r} seems to hold years{_kept_as_days('year')}")
            return RowTimes(numbers)
        if unit is None:
            _warn_unless_surely_days(values, self.name, self.words_of_file, self.warn)
            return RowTimes(numbers)

        if isinstance(unit, str) and unit in IN_A_YEAR and not self.options.line_list:
            numbers = weeks.counted_on(numbers, unit, self.warn)
        if unit != "day" and self.options.keeps_numbers:
            self.warn(f"{self.name!r} holds {unit}s{_kept_as_days(unit)}")
            return RowTimes(numbers)
        if unit != "day" and not self.options.unit:
            self.warn(
                f"{self.name!r} holds {unit}s with no date. They are given as days: {unit} 1 is "
                f"day {days_in(unit):g}, {unit} 2 is day {2 * days_in(unit):g}. "
                f"Pass unit={unit!r} to confirm. {OTHER_UNITS}"
            )
        if named_unit in ("day", "week") and days_in(unit) > _SEVERAL * days_in(named_unit):
            self.warn(
                f"{self.name!r} suggests {named_unit}s, but 1 is read as {days_in(unit):g} "
                f"days, and no rows are added up. If 1 is a {named_unit}, pass unit={named_unit!r}."
            )
        return _as_days(numbers, unit)

    def _in_seasons(self, times: weeks.RowPeriods, unit: str) -> RowTimes:
        if unit == "day":
            raise ValueError("Days of a season have no dates. Add a column of dates.")
        self._require_in_range(times, unit)
        counts_within = "season" in unaccented(self.name)
        if not counts_within and (in_years := weeks.in_calendar_years(times, unit)):
            return self._dated(in_years, unit)
        return _as_days(weeks.counted_from_first_season(times, unit, self.warn), unit)

    def _require_in_range(self, times: weeks.RowPeriods, unit: str) -> None:
        for place, (year, count) in times.items():
            if not 1 <= count <= MOST_IN_A_YEAR[unit] or not 1 < year < 9999:
                message = f"{at(place).capitalize()}: {year} has no {unit} {count}. Correct it"
                is_open = not unit_mentioned(self.name) and mostly(code_of, self.column)  # 2020-13
                hint = " For weeks, pass unit='week'." if unit == "month" and is_open else ""
                raise ValueError(f"{message}{or_skip(place)}.{hint}")

    def _dated(self, times: weeks.RowPeriods, unit: str) -> RowTimes:
        """A period of a known year stands for its first day."""
        self._require_in_range(times, unit)
        if unit == "week":
            return RowTimes(self._weeks(times), unit)
        if unit == "day":
            self.warn(f"{self.name!r} is read as days of the year: day 1 is 1 January.")
            dates = {p: datetime(y, 1, 1) + timedelta(d - 1) for p, (y, d) in times.items()}
            return RowTimes(dates)
        if "year" in self.parts and not self.options.line_list:
            weeks.require_year_to_advance(times, unit)
        months = 3 if unit == "quarter" else 1
        dates = {p: datetime(y, months * (n - 1) + 1, 1) for p, (y, n) in times.items()}
        return RowTimes(dates, unit)

    def _weeks(self, times: weeks.RowPeriods) -> dict[Place, datetime]:
        calendar = self.options.calendar
        suggested = weeks.suggested_calendar(self.name, self.words_of_file)
        if calendar == "rows":
            return weeks.one_week_apart(weeks.with_years_mended(times, lambda _: None), suggested)
        if not self.options.line_list:
            times = weeks.with_years_mended(times, self.warn)
            if "year" in self.parts:
                weeks.require_year_to_advance(times, "week")
        ends = min(times, key=times.__getitem__), max(times, key=times.__getitem__)
        if calendar == "jan1" and any(times[p][1] == 53 and not self.is_empty(p) for p in ends):
            self.warn(
                "Week 53 has only one or two days, so at an end of the series its count passes "
                "for a whole week's, and is too low. Leave it out, with skip_rows= or table.iloc."
            )
        if calendar:
            return weeks.week_dates(times, calendar, self.is_empty)

        absent = weeks.calendars_that_fit(times, self.is_empty)
        calendar = min(absent, key=lambda option: (absent[option], option != suggested))
        labelled_iso = all(ISO_WEEK.fullmatch(label(c).lower()) for c in self.column.values())
        is_plain = labelled_iso and calendar == "iso"  # the labels say it, and nothing denies it
        if labelled_iso and "iso" in absent:
            calendar = "iso"
        dated = weeks.week_dates(times, calendar, self.is_empty)
        if not is_plain:
            others = [option for option in absent if option != calendar]
            weeks.warn_of_calendar(calendar, min(dated.values()), others, self.warn)
        return dated


def _by_row(read: Callable[[Cell], Any], column: Column) -> dict[Place, Any]:
    """What `read` makes of each cell. Cells repeat, and need reading only once."""
    return dict(zip(column, map(cache(read), column.values()), strict=True))


def as_index(times: list[Any]) -> pd.Index:
    """Dates, or else day numbers: as integers if they are all whole."""
    if isinstance(times[0], datetime):
        try:
            return pd.DatetimeIndex(times, name="date")
        except pd.errors.OutOfBoundsDatetime:  # pandas 2 counts nanoseconds, from 1677 to 2262
            return pd.DatetimeIndex(times, dtype="datetime64[us]", name="date")
    days = np.array(times, dtype=float)
    all_whole = (days % 1 == 0).all() and np.abs(days).max() < _EXACT_INTEGERS
    return pd.Index(days.astype(int) if all_whole else days, name="day")


def _as_days(numbers: Mapping[Place, float], unit: str | float) -> RowTimes:
    """A numbered period stands for its end, so that the first count covers the time since 0."""
    length = days_in(unit)
    return RowTimes({place: number * length for place, number in numbers.items()}, unit)


def _kept_as_days(unit: str | float) -> str:
    return (
        ", but its numbers are kept as they stand, and a model with rates per day would take them "
        f"for days. Pass unit={unit!r} to convert them, or unit='day' to keep them. {OTHER_UNITS}"
    )


def _warn_unless_surely_days(values: set[float], name: str, words_of_file: str, warn: Warn) -> None:
    taken = f"The numbers in {name!r} are taken for days. Pass unit='day' to confirm, or "
    if min(values) > _LEAST_SERIAL and not DAY_NAME.fullmatch(name):
        warn(f"{taken}date_format='excel' if they are a spreadsheet's serial numbers of dates.")
        return
    if DATE_NAME.search(name) and all(1 <= round(value % 1 * 100, 6) <= 12 for value in values):
        warn(f"{taken}if 30.01 is a day and a month, write the dates with their year.")
        return
    if len(values) < 2 or np.diff(sorted(values)).min() > 1:
        return  # such as 0, 7, 14: periods are numbered one by one
    for unit, adjectives in _ADJECTIVES.items():
        per_unit = re.findall(r"(?i)(?:per|par|por|pro|by)[ _](\w+)", words_of_file)
        if re.search(adjectives, words_of_file.lower()) or unit in map(unit_mentioned, per_unit):
            warn(f"The file speaks of {unit}s, so {name!r} may count them{_kept_as_days(unit)}")
            return
    if not (DAY_NAME.fullmatch(name) or DATE_NAME.search(name)):
        warn(f"{taken}unit='week', unit='month' or unit='year' if they count those. {OTHER_UNITS}")


def _dates_of_years(years: set[float]) -> dict[float, datetime]:
    """Each year, with its fraction, as the nearest day. Twelfths of a year are months."""
    months = {year: round(12 * year) for year in years}
    are_twelfths = all(abs(year - month / 12) <= _SAME_MONTH for year, month in months.items())
    if are_twelfths and len(set(months.values())) == len(years):
        return {year: datetime(month // 12, month % 12 + 1, 1) for year, month in months.items()}
    days = {year: _date_of_year(year, timedelta(days=1)) for year in years}
    if len(set(days.values())) == len(years):
        return days
    return {year: _date_of_year(year, timedelta(seconds=1)) for year in years}


def _date_of_year(year: float, precision: timedelta) -> datetime:
    start = datetime(int(year), 1, 1)
    length = datetime(int(year) + 1, 1, 1) - start
    return start + round(year % 1 * (length / precision)) * precision
