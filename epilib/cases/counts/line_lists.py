"""Line lists: one row for each patient, counted by date."""

from typing import Any

import numpy as np
import pandas as pd

from ..cells import Place, Table, Warn, at, at_first_few, cite, distinct, label
from ..layout.data_rows import is_time, is_total_or_note, select_rows
from ..options import ReadOptions, TimeColumns, days_in
from ..times import weeks
from ..times.axis import RowTimes, as_index
from ..times.dates import is_date
from ..words import TOTAL
from .repeats import column_of_counts

_MOST_PERIODS = 1_000_000
_SUSPECT_PAUSE = 365  # days with nobody: a mistyped year is likelier than such an outbreak
_FEWEST_TO_SHOW_A_RHYTHM = 4  # dates: fewer can share a weekday by chance
_SLACK = 0.1  # of a step, since months differ in length
_FREQUENCIES = {"month": "M", "quarter": "Q", "year": "Y"}  # as pandas calls them


def with_a_date(table: Table, parts: TimeColumns, options: ReadOptions, warn: Warn) -> Table:
    """The rows of the patients who have a date, and a warning that counts the others."""
    missing = options.missing
    undated: set[Place] = set()
    not_patients = _totals(table)
    for name in parts.values():
        not_times = {
            c for c in distinct([table[name]]) if label(c).lower() in missing or not is_time(c)
        }
        for row, cell in table[name].items():
            if cell not in not_times or row in not_patients:
                continue
            cells = [column[row] for column in table.values()]
            if is_total_or_note(cells) and sum(other != "" for other in cells) <= 2:
                not_patients.add(row)
            elif label(cell).lower() in missing:
                undated.add(row)
            elif not any(letter.isdigit() for letter in label(cell)):
                raise ValueError(
                    f"{cite(row, cell)} in {name!r} is not a date. Correct it, or pass "
                    f"missing={[*options.markers, cell]} if it means that the date is not known."
                )
    names = " and ".join(map(repr, parts.values()))
    rows = [int(row) for row in next(iter(table.values()))]
    if len(table) == 1:  # a patient without a date then leaves only a blank line
        undated |= set(range(min(rows), max(rows))) - set(rows)
    dated: list[Place] = [row for row in rows if row not in undated and row not in not_patients]
    if not dated:
        raise ValueError(f"No patient has a date in {names}. Pass another date_column=.")
    if undated:
        warn(
            f"{len(undated)} of {len(dated) + len(undated)} patients have no date in {names} "
            f"({at_first_few(sorted(undated))}), and are not counted. To count them, fill it in."
        )
    table = select_rows(table, dated)
    if name_of_counts := column_of_counts(table, parts):
        warn(
            f"Each row is counted as one patient, whatever it has in {name_of_counts!r}. If that "
            "column holds counts, leave line_list= out."
        )
    return table


def _totals(table: Table) -> set[Place]:
    """The rows such as "Total, 31"."""
    first = next(iter(table.values()))
    rows = [row for row, cell in first.items() if isinstance(cell, str) and TOTAL.fullmatch(cell)]
    return {row for row in rows if not any(is_date(column[row]) for column in table.values())}


def count_by_period(times: RowTimes, options: ReadOptions, warn: Warn) -> pd.DataFrame:
    """The number of patients in each period from the first to the last, with 0 for nobody."""
    index = as_index(list(times.at.values()))
    unit = options.unit or times.unit or "day"
    if isinstance(index, pd.DatetimeIndex):
        index = index.normalize()
        _warn_of_a_long_pause(index, list(times.at), unit, warn)
        named = times.unit or _rhythm(index)
        if named and not times.unit and not options.unit:
            warn(
                f"Every date is the same day of the {named}, and the days between count as 0. If "
                f"the dates stand for {named}s, pass unit={named!r}; if not, unit='day'."
            )
        are_weeks = bool(times.unit) or (named == "week" and not options.calendar)
        edges = _dated_edges(index, unit, are_weeks, options.calendar, warn)
        step = pd.Timedelta(days=days_in(named or "day"))
    else:
        edges = _numbered_edges(index, days_in(unit))
        step = days_in(unit) if index.isin(edges).all() else 1
    _warn_of_unfinished_periods(index, edges, step, warn)
    cases = np.bincount(edges.searchsorted(index, side="right") - 1)
    return pd.DataFrame({"cases": cases}, as_index(list(edges[:-1])), dtype=float)


def _numbered_edges(days: pd.Index, length: float) -> pd.Index:
    """Where each period begins, and where the last one ends."""
    low, high = days.min(), days.max()
    if high - low > _MOST_PERIODS * length:
        raise ValueError(f"The times run from {low:g} to {high:g}. Correct the wrong one.")
    # Whole periods are multiplied as the times were, so rounding cannot put one before its edge.
    edges = np.arange(low // length - 1, high // length + 3) * length
    return pd.Index(edges[(edges <= low).sum() - 1 : (edges <= high).sum() + 1])


def _dated_edges(
    days: pd.DatetimeIndex, unit: str | float, are_weeks: bool, calendar: str | None, warn: Warn
) -> pd.DatetimeIndex:
    """The first day of each period, and the day after the last one."""
    if isinstance(unit, str) and unit in _FREQUENCIES:
        periods = days.to_period(_FREQUENCIES[unit])
        return pd.period_range(periods.min(), periods.max() + 1).to_timestamp()
    if days_in(unit) % 1:
        raise ValueError(
            "Dates are counted in whole days. Leave unit= out, or pass a whole number."
        )
    start, length = days.min(), int(days_in(unit))
    if unit == "week" and not are_weeks:
        week_one = weeks.first_day(start.year, 1, calendar or "iso")
        start -= pd.Timedelta(days=(start - week_one).days % 7)
        if not calendar:
            weeks.warn_of_calendar("iso", start, ["mmwr"], warn)
    count = (days.max() - start).days // length + 2
    return pd.date_range(start, periods=count, freq=f"{length}D", unit=days.unit)


def _rhythm(days: pd.DatetimeIndex) -> str | None:
    """The unit that the dates may stand for, if all are the same day of a month or of a week."""
    if days.nunique() < _FEWEST_TO_SHOW_A_RHYTHM:
        return None
    if days.day.nunique() == 1:
        return "month"
    return "week" if days.day_of_week.nunique() == 1 else None


def _warn_of_unfinished_periods(times: pd.Index, edges: pd.Index, step: Any, warn: Warn) -> None:
    """A list does not say when its keeping began and ended, so only its patients can show it.

    Each of the `times` stands for one `step`, such as a day.
    """
    first = times.min() - edges[0] > (1 - _SLACK) * step
    last = edges[-1] - times.max() > (1 + _SLACK) * step
    if first or last:
        which = " and ".join(np.compress([first, last], ["first", "last"]))
        span = f"{times.min()} to {times.max()}".replace(" 00:00:00", "")
        warn(
            f"The {which} period may be unfinished, and so too low: the patients run only from "
            f"{span}. Unless the list was kept for the whole period, leave it out: "
            f"table = table.iloc[{1 if first else ''}:{-1 if last else ''}]."
        )


def _warn_of_a_long_pause(
    days: pd.DatetimeIndex, rows: list[Place], unit: str | float, warn: Warn
) -> None:
    ordered = days.unique().sort_values()
    pauses = (ordered[1:] - ordered[:-1]).days
    if len(pauses) and pauses.max() > max(_SUSPECT_PAUSE, 2 * days_in(unit)):
        before, after = ordered[pauses.argmax()], ordered[pauses.argmax() + 1]
        first, second = (at(rows[(days == day).argmax()]) for day in (before, after))
        warn(
            f"Nobody is listed between {before:%Y-%m-%d} ({first}) and {after:%Y-%m-%d} "
            f"({second}). If one of these dates is mistyped, correct it."
        )
