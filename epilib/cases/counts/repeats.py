"""Why a time stands in two rows, and what to do about it."""

import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any

from ..cells import Column, Place, Table, Warn, at, distinct, is_number, label, mostly, number
from ..layout.data_rows import counts_rows, rows_where
from ..layout.time_columns import goes_by_ones, goes_up_to
from ..options import ReadOptions, TimeColumns
from ..times.periods import IN_A_YEAR, MOST_IN_A_YEAR, year_of
from ..words import COUNT_NAME

# Numbers that describe a patient, and count nothing.
_OF_A_PATIENT = re.compile(
    r"(?i)(.*[\W_])?id|([aâ]ge|umur|usia|edad|idade|alter)([\W_]+(in.)?(years?|yrs?)\)?)?"
    r"|(case|patient)[\W_]?(id|no\.?)|patient"
)
_NEARLY_ALL = 0.7  # of the times: a table of counts may leave out its zeros
_MOST_SKIPPED = 5  # rows in one piece of advice
_LINE_LIST = "If each row is one patient, pass line_list=True."

Keys = Mapping[Place, Hashable]  # each row's time


def _repeats(times: Keys) -> dict[Place, Place]:
    """For each row whose time has come before, the first row with that time."""
    first: dict[Hashable, Place] = {}
    return {row: first[t] for row, t in times.items() if first.setdefault(t, row) != row}


def _times(table: Table, parts: TimeColumns) -> Keys:
    columns = [table[name] for name in parts.values()]
    return dict(zip(columns[0], zip(*(c.values() for c in columns), strict=True), strict=True))


def column_of_counts(table: Table, parts: TimeColumns) -> str | None:
    """A column whose numbers may be counts, in what is said to be a line list.

    Its name may say so. Or the table's shape may: one of its series has just one row for nearly
    every time. Patients do not come so evenly.
    """
    others = {name: column for name, column in table.items() if name not in parts.values()}
    of_patients = list(filter(_OF_A_PATIENT.fullmatch, others))
    numeric = [name for name in others if name not in of_patients and _may_count(name, table[name])]
    times = _times(table, parts)
    if numeric and all(_repeats(table[name]) for name in of_patients):  # no patient has a number
        series = _times(rows_where(table, _one_series(times, others, numeric)), parts)
        if not _repeats(series) and len(series) > _NEARLY_ALL * len(set(times.values())):
            return max(reversed(numeric), key=lambda name: bool(COUNT_NAME.search(name)))
    return next(filter(COUNT_NAME.search, numeric), None)


def _may_count(name: str, column: Column) -> bool:
    values = (number(cell, ".") or number(cell, ",") or 0 for cell in distinct([column]))
    return any(value > 1 for value in values) and not counts_rows(name, column, has_header=True)


def require_one_series(
    table: Table, parts: TimeColumns, counts: Table, options: ReadOptions, warn: Warn
) -> None:
    """Raise if the times repeat because the file holds several series, or lists patients."""
    of_patients = not options.columns and all(map(_OF_A_PATIENT.fullmatch, counts))
    times = _times(table, parts)
    repeats = _repeats(times)
    if not repeats:
        if of_patients:
            warn(f"The numbers in {next(iter(counts))!r} do not seem to be counts. {_LINE_LIST}")
        return
    opening = _opening(repeats, table, parts)
    if of_patients:
        raise ValueError(f"{opening} {_LINE_LIST}")
    others = {name: column for name, column in table.items() if name not in parts.values()}
    choice = _one_series(times, others, counts)
    if not choice:
        return
    unit = next(iter(parts))
    name = next(iter(choice))
    pick = f"pick one with where={dict(options.where) | choice}."
    if len(parts) == len(choice) == 1 and unit in IN_A_YEAR and mostly(year_of, table[name]):
        both = {"year": name, unit: parts[unit]}
        advice = [f"If {name!r} holds years, pass date_column={both}."]
    elif advice := _advice_for_a_lone_year(table, parts, counts):
        advice.append(f"If it names several series, {pick}")
    else:
        advice = [f"The file has several series: {pick}"]
    if not any(map(COUNT_NAME.search, counts)):
        advice.append(_LINE_LIST)
    raise ValueError(" ".join([opening, *advice]))


def _one_series(times: Keys, others: Table, counts: Collection[str]) -> dict[str, Any]:
    """Labels that pick rows whose times all differ, or none if there are no such labels."""
    periods = len(set(times.values()))
    candidates = {
        name: column for name, column in others.items() if _may_name_series(name, column, periods)
    }
    choice: dict[str, Any] = {}
    while repeats := _repeats(times):
        second, first = next(iter(repeats.items()))
        differing = [name for name, column in candidates.items() if column[first] != column[second]]
        if not differing:
            return {}
        told_apart = {n: len({(t, others[n][row]) for row, t in times.items()}) for n in differing}
        name = max(differing, key=lambda n: (told_apart[n], n not in counts))
        column = candidates.pop(name)
        choice[name] = label(column[first])
        times = {row: time for row, time in times.items() if column[row] == column[first]}
    return choice


def _may_name_series(name: str, column: Column, periods: int) -> bool:
    kinds = len(set(column.values()))
    if not is_number(next(iter(column.values()))):
        return kinds < len(column) or periods == 1
    # A code, such as a district's number, comes with most of the times. A count does not.
    fills_a_grid = 2 * kinds <= len(column) and kinds * periods <= 1.5 * len(column)
    return fills_a_grid and not COUNT_NAME.search(name)


def require_distinct(times: Keys, table: Table, parts: TimeColumns, counts: Table) -> None:
    """Raise if a time repeats for any other reason."""
    repeats = _repeats(times)
    if not repeats:
        return
    opening = _opening(repeats, table, parts)
    if advice := _advice_for_a_lone_year(table, parts, counts):
        raise ValueError(" ".join([opening, *advice]))
    are_rows = all(isinstance(row, int) for row in repeats)
    remedy = "Each time needs one row: correct the times, or add their counts up."
    if are_rows and len(repeats) <= _MOST_SKIPPED:
        remedy += f" To leave the repeats out, pass skip_rows={list(repeats)}."
    raise ValueError(f"{opening} {remedy} {_LINE_LIST if are_rows else ''}".strip())


def _advice_for_a_lone_year(table: Table, parts: TimeColumns, counts: Table) -> list[str]:
    """Years may repeat because their weeks or months stand under a name that is not known."""
    year, *others = parts.values()
    if others or not mostly(year_of, table[year]):
        return []
    for name, column in counts.items():
        if goes_by_ones(column) and len(counts) > 1 and not COUNT_NAME.search(name):
            units = [unit for unit in ("month", "week") if goes_up_to(MOST_IN_A_YEAR[unit], column)]
            choices = {unit: {"year": year, unit: name} for unit in units}
            offers = [f"If {name!r} holds {u}s, pass date_column={c}." for u, c in choices.items()]
            return [*offers, "Other periods, such as two weeks, need a column of dates."]
    return []


def _opening(repeats: dict[Place, Place], table: Table, parts: TimeColumns) -> str:
    second, first = next(iter(repeats.items()))
    time = " ".join(label(table[name][second]) for name in reversed(parts.values()))
    return f"{at(second).capitalize()} repeats {time!r} from {at(first)}."
