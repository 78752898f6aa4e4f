"""Which columns of a table hold its times, judged by their names and their cells."""

import re
from collections.abc import Mapping
from itertools import pairwise
from os.path import commonprefix

from epilib.checks import require_known

from ..cells import (
    MISSING,
    Cell,
    Column,
    Table,
    distinct,
    is_number,
    label,
    mostly,
    number,
    sample,
    whole_number,
)
from ..options import DAYS_IN, OTHER_UNITS, SHORTEST_FIRST, ReadOptions, TimeColumns, shortest_part
from ..times.dates import is_date
from ..times.periods import (
    IN_A_YEAR,
    code_of,
    first_year,
    holds_labels,
    month_with_short_year,
    read_label,
)
from ..words import DATE_NAME, DAY_NAME, unaccented, unit_mentioned, unit_named
from .data_rows import holds_counts

_LAST_DAY_OF_MONTH = 31
_LAST_WEEK_OF_MONTH = 6


def find_time_columns(table: Table, options: ReadOptions) -> tuple[Table, TimeColumns]:
    """The table and its columns of times. Year, month and day are joined into one."""
    if isinstance(options.date_column, Mapping):
        require_known(options.date_column.values(), table, "column")
        parts = dict(options.date_column)
    elif options.date_column is not None:
        require_known([options.date_column], table, "column")
        parts = _with_companions(options.date_column, table, options)
    else:
        parts = _recognised(table, options)
    if {"year", "month", "day"} <= set(parts):
        return _with_date_parts_joined(table, parts, options.line_list), {"time": "date"}
    return table, parts


def _recognised(table: Table, options: ReadOptions) -> TimeColumns:
    """Times are known by their cells, or else by their column's name."""
    dated = date_columns(table)
    periods = period_columns(table)
    years = periods.get("season", []) + periods.get("year", [])
    if years and periods.keys() & IN_A_YEAR.keys() and not options.date_format:
        # A season such as 2010-11 is no date, and nor is the one day on which a file was made.
        dated = [name for name in dated if name not in years]
        if any(varies(table[names[0]]) for names in periods.values()):
            constant = [name for name in dated if not varies(table[name])]
            table = {name: column for name, column in table.items() if name not in constant}
            dated = [name for name in dated if name not in constant]
    if dated:
        return {"time": _only_one(dated)}

    if "year" in periods and "month" in periods and (days := _days_of_month(table, periods)):
        return {"year": periods["year"][0], "month": periods["month"][0], "day": days[0]}
    named = [name for name in table if DATE_NAME.search(name)]
    named = named or [name for name in table if DAY_NAME.fullmatch(name)]
    if named and not _only_counts_periods(table, named[0], periods):
        return _with_companions(_only_one(named), table, options)
    if periods and not _first_column_is_the_time(table, periods):
        return _from_periods(table, periods, options)
    return {"time": _only_one(_last_resort(table, options), table)}


def _last_resort(table: Table, options: ReadOptions) -> list[str]:
    """The columns that may hold times, though nothing says so clearly."""
    by_cells = [
        name
        for name, column in table.items()
        if varies(column) and (mostly(month_with_short_year, column) or holds_codes(column))
    ]
    years = [
        name for name in table if unit_named(name) == "year" and mostly(is_number, table[name])
    ]
    numbered_years = [name for name in years if len(set(table[name].values())) == len(table[name])]
    formatted = [name for name in table if options.date_format and unit_mentioned(name)]
    return by_cells or numbered_years or formatted or [name for name in table if name == "column 1"]


def _only_one(found: list[str], table: Table | None = None) -> str:
    if len(found) == 1:
        return found[0]
    if found:
        raise ValueError(f"Found several columns of times. Pass date_column= one of {found}.")
    raise ValueError(
        f"Found no column of dates, days, weeks, months or years. Pass date_column= one of "
        f"{list(table or {})}. If it holds numbers, say what they count too, as in unit='week'. "
        + OTHER_UNITS
    )


def _days_of_month(table: Table, periods: dict[str, list[str]]) -> list[str]:
    """The columns that may be the day of a month. A plain "day" comes first."""
    names = [name for name in table if name.lower() == "day"]
    names += periods.get("day", []) + [name for name in table if DATE_NAME.search(name)]
    names = [name for name in names if not re.search("since|from|after", name.lower())]
    return [name for name in names if goes_up_to(_LAST_DAY_OF_MONTH, table[name])]


def _only_counts_periods(table: Table, name: str, periods: dict[str, list[str]]) -> bool:
    """Whether a column such as "t" goes up by one as the week or the month changes."""
    if unit_mentioned(name) or not periods:
        return False
    return goes_by_ones(table[name]) and _change_with_each_row(table, periods)


def _change_with_each_row(table: Table, periods: dict[str, list[str]]) -> bool:
    unit = shortest_part(periods)
    cells = sample(table[periods[unit][0]])[:3]
    return len(set(cells)) == len(cells) > 1


def _first_column_is_the_time(table: Table, periods: dict[str, list[str]]) -> bool:
    """Whether a first column with no name holds days, beside a year or a week that lasts."""
    if "column 1" not in table or not mostly(is_number, table["column 1"]):
        return False
    days = [number(cell, ".") or 0 for cell in sample(table["column 1"])]
    steps = {abs(b - a) for a, b in pairwise(days)}
    if len(days) > 2 and len(steps) == 1 and steps != {1}:
        return True  # such as 0, 7, 14, which are no row numbers
    of_periods = {name for names in periods.values() for name in names}
    others = [column for name, column in table.items() if name not in of_periods]
    has_series = any(varies(column) and not holds_counts(column, MISSING) for column in others)
    return not has_series and not _change_with_each_row(table, periods)


def _from_periods(table: Table, periods: dict[str, list[str]], options: ReadOptions) -> TimeColumns:
    """The column of the shortest period, with its year."""
    units = [unit for unit in SHORTEST_FIRST if unit in periods]
    if "day" in units and len(units) > 1 and goes_up_to(7, table[periods["day"][0]]):
        units.remove("day")  # a weekday
    years = sample(table[periods["year"][0]]) if "year" in periods else []
    if len(set(years)) == len(years) > 2:  # one row a year, beside a fact such as its peak week
        return {"year": periods["year"][0]}
    unit = options.unit if options.unit in units else units[0]
    assert isinstance(unit, str)
    names = periods[unit]
    # Of two columns, prefer the one that has its year in it, and then the calendar's own.
    names = [name for name in names if mostly(has_year, table[name])] or names
    names = [name for name in names if unit_named(name)] or names
    names = [name for name in names if "season" not in unaccented(name)] or names
    if all(table[name] == table[names[0]] for name in names):
        names = names[:1]
    return _with_year({unit: _only_one(names)}, table, periods)


def _with_year(parts: TimeColumns, table: Table, periods: dict[str, list[str]]) -> TimeColumns:
    """One column of periods, and the column of years or seasons that goes with it."""
    ((unit, name),) = parts.items()
    if unit in ("year", "season") or mostly(has_year, table[name]):
        return parts
    if unit == "week" and "month" in periods:
        _refuse_weeks_of_months(table, name, periods["month"][0])
    if "season" in periods and ("year" not in periods or "season" in unaccented(name)):
        return {**parts, "season": periods["season"][0]}
    if "year" not in periods:
        return parts
    # "ISO year" goes with "ISO week", and "onset year" with "onset month".
    year = max(periods["year"], key=lambda y: len(commonprefix([unaccented(y), unaccented(name)])))
    return {**parts, "season" if "season" in unaccented(name) else "year": year}


def _refuse_weeks_of_months(table: Table, week: str, month: str) -> None:
    labels = [read_label(cell) for cell in distinct([table[month]])]
    months = {period.number for period in labels if period}
    months |= {whole_number(cell) or 1 for cell in distinct([table[month]])}
    if goes_up_to(_LAST_WEEK_OF_MONTH, table[week]) and months - {12, 1, 2}:
        raise ValueError(
            f"{week!r} seems to count the weeks within each month, and those have no fixed dates. "
            "Add a column of dates, or number the weeks through the year."
        )


def _with_companions(name: str, table: Table, options: ReadOptions) -> TimeColumns:
    """One named column, and the others without which its numbers would mislead."""
    column = table[name]
    if options.date_format or (mostly(is_date, column) and unit_named(name) != "season"):
        return {"time": name}
    periods = period_columns(table)
    unit = holds_labels(column) or unit_mentioned(name)
    if unit is None and not options.unit and _only_counts_periods(table, name, periods):
        counted = shortest_part(periods)
        return {counted if counted in DAYS_IN else "time": name}
    if unit is None and options.unit in IN_A_YEAR and not DAY_NAME.fullmatch(name):
        unit = str(options.unit)
    if unit in ("year", "season"):
        has_shorter = periods.keys() & IN_A_YEAR.keys() and len(set(column.values())) < len(column)
        return _from_periods(table, periods, options) if has_shorter else {"time": name}
    if unit == "day":
        return _around_days(name, table, periods)
    if unit is None or options.unit not in (None, unit):
        return {"time": name}
    if options.keeps_numbers and mostly(is_number, column):
        years = periods.get("year", []) + periods.get("season", [])
        if not any(varies(table[year]) for year in years):
            return {unit: name}
    return _with_year({unit: name}, table, periods)


def _around_days(name: str, table: Table, periods: dict[str, list[str]]) -> TimeColumns:
    """Days that start again with each month or year cannot be sorted without it."""
    longer = {
        unit: periods[unit][0]
        for unit in ("year", "month")
        if unit in periods and starts_again(table[name], table[periods[unit][0]])
    }
    if "month" in longer and goes_up_to(_LAST_DAY_OF_MONTH, table[name]):
        if "year" not in periods:
            raise ValueError(
                f"{name!r} and {longer['month']!r} have no year. Add a column named 'year'."
            )
        return {"year": periods["year"][0], "month": longer["month"], "day": name}
    if "year" in longer:
        return {"year": longer["year"], "day": name}
    return {"time": name}


def _with_date_parts_joined(table: Table, parts: TimeColumns, line_list: bool) -> Table:
    columns = [table[parts[part]] for part in ("year", "month", "day")]
    text_of = {cell: _part_as_text(cell) for cell in distinct(columns)}
    dates: Column = {}
    for row in columns[0]:
        texts = [text_of[column[row]] for column in columns]
        dates[row] = "" if line_list and "" in texts else "-".join(texts).strip("-")
    others = {name: column for name, column in table.items() if name not in parts.values()}
    return {**others, "date": dates}


def _part_as_text(cell: Cell) -> str:
    """A year, month or day without decimals. A missing one is blank."""
    value = whole_number(cell)
    if value is not None:
        return label(cell) if label(cell).isdecimal() else str(value)
    return "" if label(cell).lower() in MISSING else label(cell)


def period_columns(table: Table) -> dict[str, list[str]]:
    """The columns that hold each unit, as their names or their labels say."""
    found: dict[str, list[str]] = {}
    for name in sorted(table, key=lambda name: unit_named(name) is None):  # the named ones first
        if unit := _unit_held(name, table[name]):
            found.setdefault(unit, []).append(name)
    return found


def _unit_held(name: str, column: Column) -> str | None:
    unit = unit_named(name)
    if unit in ("year", "season"):
        return unit if mostly(first_year, column) else None
    if unit is None:
        first = next(iter(column.values()), "")
        return None if first == "" or is_number(first) else holds_labels(column)
    if name.lower() == "se" and not (holds_codes(column) or goes_by_ones(column)):
        return None  # a standard error, or Sweden, rather than a semana epidemiológica
    if mostly(_may_be_period, column):
        return unit
    # Words that are not known, under a name such as "month", must not pass for labels of series.
    cells = sample(column)
    are_words = bool(cells) and all(label(cell).isalpha() for cell in cells)
    return holds_labels(column) or (unit if are_words and unit in IN_A_YEAR else None)


def _may_be_period(cell: Cell) -> bool:
    return bool(is_number(cell) or code_of(cell) or read_label(cell) or month_with_short_year(cell))


def date_columns(table: Table) -> list[str]:
    dated = [name for name, column in table.items() if mostly(is_date, column)]
    # 20200131 could be a count, so it yields to a plainer date.
    return [name for name in dated if not mostly(is_number, table[name])] or dated


def holds_codes(column: Column) -> bool:
    """Whether the cells are like 2020-53. Few counts would all have the form of 202053."""
    numbers = [cell for cell in sample(column) if is_number(cell)]
    return mostly(code_of, column) and all(map(code_of, numbers))


def has_year(cell: Cell) -> bool:
    period = read_label(cell)
    return bool(code_of(cell) or (period and period.year))


def varies(column: Column) -> bool:
    return len({cell for cell in distinct([column]) if cell != ""}) > 1


def goes_up_to(most: int, column: Column) -> bool:
    """Whether the column has whole numbers, and none above `most`."""
    return 0 < max((whole_number(cell) or 0 for cell in distinct([column])), default=0) <= most


def goes_by_ones(column: Column) -> bool:
    """Whether most of the first cells are one more, or one less, than the cell before."""
    numbers = [whole_number(cell) for cell in dict.fromkeys(sample(column))]
    steps = [a is not None and b in (a - 1, a + 1) for a, b in pairwise(numbers)]
    return sum(steps) > len(steps) / 2


def starts_again(days: Column, longer: Column) -> bool:
    """Whether the days jump against their usual direction just where the month or year changes."""
    rows = [(whole_number(cell), longer[place]) for place, cell in days.items()]
    steps = [
        (after - before, period != next_period)
        for (before, period), (after, next_period) in pairwise(rows)
        if before is not None and after is not None
    ]
    rises, falls = sum(step > 0 for step, _ in steps), sum(step < 0 for step, _ in steps)
    direction = 1 if rises >= falls else -1
    against = [changes for step, changes in steps if step * direction < 0]
    return bool(against) and all(against)
