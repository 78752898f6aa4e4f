"""Place numbered weeks and months in their year.

Three things can decide it: the calendar, since calendars differ in the first day and in week 53;
the order of the rows, where numbers start again at a new year; and a season such as 2019/20.
"""

import re
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from itertools import pairwise

from epiweeks import Year

from ..cells import Place, Warn, at, at_first_few, or_skip
from .periods import IN_A_YEAR, MOST_IN_A_YEAR

YearAndNumber = tuple[int, int]  # a season is known by its first year
RowPeriods = Mapping[Place, YearAndNumber]

_NEAR_NEW_YEAR = 1 / 4  # of a year: a fall from December to February is a new year, to June is not

_SYSTEMS = {"iso": "iso", "mmwr": "cdc"}  # as epiweeks calls them
_DESCRIBED = {"iso": "ISO weeks, from Monday", "mmwr": "MMWR weeks, from Sunday"}
# Epidemiological weeks, as the Americas and much of Asia count them, are MMWR weeks.
_MMWR_IN_NAME = re.compile(r"(?i)mmwr|cdc|epi|^(se|ew)$")
_MMWR_IN_FILE = re.compile(r"(?i)mmwr|\bcdc\b|fluview|ilinet|ilitotal")


def first_day(year: int, week: int, calendar: str) -> datetime:
    if calendar == "jan1":
        start = datetime(year, 1, 1)
    else:
        start = datetime.fromordinal(Year(year, _SYSTEMS[calendar]).startdate().toordinal())
    return start + timedelta(weeks=week - 1)


def _has_week_53(year: int, calendar: str) -> bool:
    return calendar == "jan1" or Year(year, _SYSTEMS[calendar]).totalweeks() == 53


def suggested_calendar(name: str, words_of_file: str) -> str:
    """The calendar that the name of the column of weeks suggests, or else the rest of the file."""
    if "iso" in name.lower():
        return "iso"
    return "mmwr" if _MMWR_IN_NAME.search(name) or _MMWR_IN_FILE.search(words_of_file) else "iso"


def calendars_that_fit(weeks: RowPeriods, is_empty: Callable[[Place], bool]) -> dict[str, int]:
    """The calendars that have every week 53 of the file, and how many of theirs it lacks."""
    # A table of weeks against years has a week 53 in every year. An empty one proves nothing.
    long_years = {y: p for p, (y, week) in weeks.items() if week == 53 and not is_empty(p)}
    present = set(weeks.values())
    short_years = [
        year
        for year, week in present
        if week == 52 and (year + 1, 1) in present and (year, 53) not in present
    ]
    fitting = {
        calendar: sum(_has_week_53(year, calendar) for year in short_years)
        for calendar in _SYSTEMS
        if all(_has_week_53(year, calendar) for year in long_years)
    }
    if not fitting:
        raise ValueError(
            f"The file has a week 53 in {', '.join(map(str, sorted(long_years)))}, which fits "
            "neither the ISO nor the MMWR calendar. If week 1 always starts on 1 January, pass "
            "calendar='jan1'. If each row is the week after the one before, pass calendar='rows'."
        )
    return fitting


def warn_of_calendar(calendar: str, first: datetime, others: list[str], warn: Warn) -> None:
    """Warn of the calendar that was taken, and offer the `others` that could be meant."""
    offers = [f", or calendar={other!r} for {_DESCRIBED[other]}" for other in others]
    warn(
        f"The weeks are read as {_DESCRIBED[calendar]}: the first starts on {first:%Y-%m-%d}. "
        f"Pass calendar={calendar!r} to confirm{''.join(offers)}."
    )


def week_dates(
    weeks: RowPeriods, calendar: str, is_empty: Callable[[Place], bool]
) -> dict[Place, datetime]:
    """Each week's first day. An empty week 53 that the calendar lacks is left out."""
    starts = {week: first_day(*week, calendar) for week in set(weeks.values())}
    dated = {}
    for place, (year, week) in weeks.items():
        if week < 53 or _has_week_53(year, calendar):
            dated[place] = starts[year, week]
        elif not is_empty(place):
            raise ValueError(
                f"{at(place).capitalize()}: {year} has no week 53 under calendar={calendar!r}. "
                f"Leave calendar= out to have one chosen, or correct the week{or_skip(place)}."
            )
    if not dated:
        raise ValueError("The only week is an empty week 53, which its year does not have.")
    return dated


def one_week_apart(weeks: RowPeriods, calendar: str) -> dict[Place, datetime]:
    """Dates seven days apart, from the first day of the first week."""
    rows = oldest_first(weeks)
    for (_, (year, before)), (place, (next_year, after)) in pairwise(rows.items()):
        is_next = after == before + 1 or (before >= 51 and after in (1, 53))
        if not is_next or next_year - year not in ((0, 1) if before >= 51 or before == 1 else (0,)):
            raise ValueError(
                f"{at(place).capitalize()}: week {after} of {next_year} follows week {before} of "
                f"{year}, so the rows are not one week apart. Add the absent weeks with blank "
                "counts, or leave calendar= out."
            )
    start = first_day(*next(iter(rows.values())), calendar)
    return {place: start + timedelta(weeks=i) for i, place in enumerate(rows)}


def oldest_first(times: RowPeriods) -> dict[Place, YearAndNumber]:
    """The rows in the file's order, or reversed if the file mostly runs backwards."""
    numbers = [number for _, number in times.values()]  # the years may be wrong
    forwards = sum(_is_next(a, b) for a, b in pairwise(numbers))
    backwards = sum(_is_next(b, a) for a, b in pairwise(numbers))
    return dict(reversed(list(times.items())) if backwards > forwards else times.items())


def _is_next(before: int, after: int) -> bool:
    return after == before + 1 or (after == 1 and before >= min(IN_A_YEAR.values()))


def is_new_year(before: float, after: float, unit: str) -> bool:
    """Whether a fall in the numbers is a short step over the end of a year."""
    length = max(IN_A_YEAR[unit], before)
    short_step = length - before + after <= _NEAR_NEW_YEAR * length
    return 0 < after < before <= MOST_IN_A_YEAR[unit] and short_step


def counted_on(numbers: Mapping[Place, float], unit: str, warn: Warn) -> dict[Place, float]:
    """Numbers with no year, counted on past each new year: 51, 52, 1, 2 become 51, 52, 53, 54."""
    texts = [f"{number:g}" for number in numbers.values()]
    if texts[:2] == ["1", "10"] and texts == sorted(texts):
        return dict(numbers)  # sorted as text, as in 1, 10, 11, 12, 2, so no fall is a new year
    for rows in (list(numbers.items()), list(numbers.items())[::-1]):
        falls = {place: (a, b) for (_, a), (place, b) in pairwise(rows) if b < a}
        if falls and all(is_new_year(a, b, unit) for a, b in falls.values()):
            break
    else:
        _warn_if_sorting_may_mislead(numbers, unit, warn)
        return dict(numbers)

    counted, earlier = {}, 0.0
    for place, number in rows:
        if place in falls:
            earlier += max(IN_A_YEAR[unit], falls[place][0])
        counted[place] = earlier + number
    first, (before, after) = next(iter(falls.items()))
    warn(
        f"The {unit}s start again at {at_first_few(list(falls))}, which is taken for a new year: "
        f"{unit} {after:g}, after {unit} {before:g}, counts as {unit} {counted[first]:g}. "
        "Add a column named 'year' to get dates."
    )
    return counted


def _warn_if_sorting_may_mislead(numbers: Mapping[Place, float], unit: str, warn: Warn) -> None:
    """A fall from week 40 to week 5 may be a new year, or two pieces pasted in the wrong order."""
    steps = {place: b - a for (_, a), (place, b) in pairwise(numbers.items())}
    rises = [place for place, step in steps.items() if step > 0]
    falls = [place for place, step in steps.items() if step < 0]
    if rises and falls:
        warn(
            f"The {unit}s are out of order at {at_first_few(min(falls, rises, key=len))}, and have "
            "been sorted. If they belong to several years, add a column named 'year'."
        )


def runs_through_the_years(times: RowPeriods, unit: str) -> bool:
    """Whether the numbers count from the start of the series, whatever the year beside them."""
    pairs = sorted(set(times.values()))
    numbers = [number for _, number in pairs]
    if not all(a < b for a, b in pairwise(numbers)):
        return False
    joins = [b - a for (year, a), (next_year, b) in pairwise(pairs) if year != next_year]
    too_high = sum(number > MOST_IN_A_YEAR[unit] for number in numbers)
    return too_high > 1 or (bool(joins) and all(step == 1 for step in joins))


def with_years_mended(weeks: RowPeriods, warn: Warn) -> dict[Place, YearAndNumber]:
    """A week that spans a new year is often filed under the wrong one. Its neighbours show it."""
    mended = oldest_first(weeks)
    places = list(mended)
    if len(places) < 3 and all(week < 53 for _, week in weeks.values()):
        return dict(weeks)  # too few rows to show an order
    for i, place in enumerate(places):
        year, week = mended[place]
        before = mended[places[i - 1]] if i > 0 else None
        after = mended[places[i + 1]] if i + 1 < len(places) else None
        # With nothing before it, week 52 is right if it is the week 1 after it that is wrong.
        starts_year = before is None and [mended[p] for p in places[2:3]] != [(year + 1, 2)]
        follows_last_year = before in ((year - 1, 51), (year - 1, 52))
        if week >= 52 and after == (year, 1) and (starts_year or follows_last_year):
            mended[place] = (year - 1, week)
        elif week == 1 and before in ((year, 52), (year, 53)) and after in (None, (year + 1, 2)):
            mended[place] = (year + 1, week)
    if changed := [place for place in places if mended[place] != weeks[place]]:
        (year, week), right_year = weeks[changed[0]], mended[changed[0]][0]
        warn(
            f"The year does not fit the order of the rows in {at_first_few(changed)}: week {week} "
            f"of {year} is read as week {week} of {right_year}. The rows keep their order. If each "
            "row is the week after the one before, whatever its label, pass calendar='rows'."
        )
    return mended


def require_year_to_advance(times: RowPeriods, unit: str) -> None:
    """Raise if the numbers start again under one year, which sorting would hide."""
    rows = oldest_first(times)
    steps = list(pairwise(rows.items()))
    if sum(b == (year, a + 1) for (_, (year, a)), (_, b) in steps) < len(steps) / 2:
        return  # the rows are in no order, so their order says nothing
    first = dict(reversed(rows.values()))  # of each year: 1, 10, 11, 12, 2 is only sorted as text
    for (_, (year, before)), (place, (next_year, after)) in steps:
        if year == next_year and is_new_year(before, after, unit) and after <= first[year]:
            raise ValueError(
                f"{at(place).capitalize()}: {unit} {after} follows {unit} {before}, but the year "
                f"is still {year}. Correct the year. If it is that of a season, write each like "
                f"{year}/{year + 1}."
            )


def in_calendar_years(times: RowPeriods, unit: str) -> dict[Place, YearAndNumber] | None:
    """Each period with its own year. None if the numbers count from the start of the season."""
    first = _first_of_season(times, unit)
    if first is None:
        return None
    return {
        place: (season if number >= first else season + 1, number)
        for place, (season, number) in times.items()
    }


def _first_of_season(times: RowPeriods, unit: str) -> int | None:
    """The least number that falls in a season's first year."""
    rows = list(oldest_first(times).values())
    wraps = any(
        season == next_season and is_new_year(before, after, unit)
        for (season, before), (next_season, after) in pairwise(rows)
    )
    numbers = sorted({number for _, number in rows})
    gap, after_gap = max(((b - a, b) for a, b in pairwise(numbers)), default=(0, 0))
    if gap > IN_A_YEAR[unit] / 4:  # the months between two seasons
        return after_gap
    if wraps:  # the file's first season may be a part, so trust a later one
        starts = [after for (a, _), (b, after) in pairwise(rows) if a != b]
        return starts[0] if starts else rows[0][1]
    return numbers[0] if numbers[0] > IN_A_YEAR[unit] / 2 else None


def counted_from_first_season(times: RowPeriods, unit: str, warn: Warn) -> dict[Place, float]:
    """Numbers within seasons as one count, with a year from each season to the next."""
    last: dict[int, int] = {}
    for season, number in times.values():
        last[season] = max(number, last.get(season, 0))
    earlier = {min(last): 0}
    for season in range(min(last), max(last)):
        earlier[season + 1] = earlier[season] + max(IN_A_YEAR[unit], last.get(season, 0))
    warn(
        f"The {unit}s are taken to count from the start of each season, which has no date. "
        f"The times are days since the season of {min(last)} began. If they are {unit}s of the "
        "calendar, add a column named 'year' to get dates."
    )
    return {place: earlier[season] + number for place, (season, number) in times.items()}
