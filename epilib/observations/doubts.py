"""Warn of counts and dates that may not mean what they are taken to mean."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtr, ndtr

from epilib.checks import possible_dates

from .spacing import absent_times, median_spacing, usual_gap

# Keys in a table's `attrs`, under which `read_cases` says what it knows. Rows are named as text.
FIRST_TOTAL = "first total"  # the row that holds every case up to its time
COVERED_GAPS = "covered gaps"  # by row, how many absent rows follow that the next count covers

_LONGER = 1.5  # times the usual gap between rows; the months of a year differ by less
_LIKELY_YEARS = (1500, 2200)

_BEYOND_CHANCE = 3  # standard errors
_MARKS_A_BEGINNING = 2.5  # periods: one blank row before the first count only says when it began
_RHYTHM = 4  # counts in a row, each after a blank: values that are missing seldom fall like that

_LEAST_COUNT = 5  # smaller counts repeat too often by chance to be evidence
_FEWEST_ROWS = 8  # a shorter rise is too often real growth
_LONG_RISE = 12  # rows; reported counts seldom rise for so long without one dip
_CORRECTION = 0.05  # of its last value: a total may be revised down, as cases are reclassified
_UNLIKELY = 0.02  # the chance of a false alarm from each test, for Poisson counts
_UNLIKELY_WITH_FALLS = 1e-3  # new counts near their peak also have a few small falls


class ObservationWarning(UserWarning):
    """The observations can be used, but may not mean what they are taken to mean.

    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=ObservationWarning):
    ...     pass  # a call of fit or enkf, on data that have been checked
    """


def warn_of_running_total(column: pd.Series, times: np.ndarray) -> None:
    """Warn if a column that is observed as a flow seems to hold the sum of all counts so far."""
    if looks_like_a_running_total(times, column.to_numpy()):
        name = repr(column.name)
        how_often = "never" if column.dropna().is_monotonic_increasing else "hardly ever"
        warn(
            f"{name} {how_often} falls, so it may be a running total, but a flow is the count "
            f"since the row before. If it is a total, take its increases first: table[{name}] = "
            f"table[{name}].diff(), or read_cases(..., cumulative={name})."
        )


def warn_of_gaps(column: pd.Series, times: np.ndarray, covered: Mapping[str, int] | None) -> None:
    """Warn if a count after blank or absent rows may cover another time than it is taken to.

    A count is read as the cases since the row before. So it is taken to cover absent rows, and
    not to cover blank ones. Its size, beside its neighbours', shows whether that is so.
    `covered` is None unless the reader knows that counts cover the gaps before them.
    """
    if column.count() < 2:
        return
    absent = absent_times(column.index) or {}
    gaps = [time for time in absent if (covered or {}).get(str(time)) != len(absent[time])]
    rows = pd.DataFrame({"label": column.index, "count": column.to_numpy(), "t": times}, times)
    rows["after_absent"] = rows.label.isin(gaps).shift(fill_value=False)
    rows["after_blank"] = rows["count"].isna().shift(fill_value=False)
    rows["own_period"] = rows.t.diff().mask(rows.after_absent, median_spacing(np.diff(times)))
    rows = rows.dropna(subset="count")
    # Since the count before, or for the first, since the table began.
    rows["periods"] = np.diff(rows.t, prepend=2 * times[0] - times[1]) / rows.own_period
    if rows.after_absent.iloc[0] or not rows.periods.iloc[0] > _MARKS_A_BEGINNING:
        rows = rows.iloc[1:]

    # How much larger each count is than its neighbours suggest, in logarithms.
    log_rate = np.log((rows["count"].abs() + 0.5) / rows.own_period)
    neighbours = log_rate.mask(rows.after_absent | rows.after_blank)
    excess = log_rate - neighbours.interpolate("index", limit_area="inside")
    has_no_neighbours = rows.after_blank & excess.isna()
    at_an_end = log_rate - neighbours.ffill(limit=1).bfill(limit=1)  # beside its one neighbour
    excess = excess.mask(has_no_neighbours, at_an_end)
    # A value's distance from the line between its neighbours is half a second difference.
    noise = np.sqrt((neighbours.diff().diff() ** 2).mean()) / 2
    # Gaps of one kind and length, such as weekends, are judged together.
    alike = excess.groupby([rows.after_absent, rows.periods.round()])
    by_chance = _BEYOND_CHANCE * noise / np.sqrt(alike.transform("count"))
    covers_gap = alike.transform("mean") > np.maximum(np.log(rows.periods) / 2, by_chance)

    name = repr(column.name)
    if (doubtful := rows.after_absent & ~covers_gap).any():
        warn(
            f"Rows are absent before {rows.label[doubtful].iloc[0]}, so the count in {name} there "
            "is taken to cover the whole gap. If it covers only its own period, add the absent "
            "rows as blanks: table = ep.observations.with_gaps_filled(table). If it does cover "
            "the gap, read_cases(..., fill_gaps=False) confirms that."
        )
    elif covered is None and _ignores_its_periods(column.to_numpy(), times):
        warn(
            f"The rows are unevenly spaced, and each count in {name} is taken to cover the time "
            "since the row before. But the counts do not grow with that time. If they cover other "
            "periods, give every period a row that is dated by its end, with NaN if it has no "
            "count. If they do cover it, read_cases(..., fill_gaps=False) confirms that."
        )
    in_rhythm = has_no_neighbours.sum() >= np.clip(len(rows), 2, _RHYTHM)
    if (doubtful := rows.after_blank & (covers_gap | (in_rhythm & has_no_neighbours))).any():
        warn(
            f"The count in {name} at {rows.label[doubtful].iloc[0]} follows blank rows, and is "
            "taken to cover only its own row. If such counts cover the blank rows too, leave "
            f"those out: table = table.dropna(subset=[{name}]). Any other column of counts must "
            "first be added up over the same periods. If the very first count covers them, also "
            "give as start= the time when its period began."
        )


def _ignores_its_periods(counts: np.ndarray, times: np.ndarray) -> bool:
    """Whether counts stay in line with their neighbours, though their periods do not.

    In logarithms, take each one's distance from the line between its neighbours. The slope of the
    counts' distances against the periods' is 1 if they cover those periods, and 0 if they do not.
    """
    telling = counts >= _LEAST_COUNT
    telling[np.isnan(counts).argmin()] = False  # the first count's period has warnings of its own
    logs = np.log([counts[telling], np.diff(times, prepend=np.nan)[telling]])
    t = times[telling]
    share = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
    count, period = logs[:, 1:-1] - (1 - share) * logs[:, :-2] - share * logs[:, 2:]
    return bool((abs(period) > np.log(_LONGER)).any() and count @ period < period @ period / 2)


def warn_of_long_first_period(times: np.ndarray, began: float, label: Any) -> None:
    """Warn if a column's first count covers much more time than each later one.

    `times` run from that count's row, which has this `label` in the user's table.
    `began` is when its counting is taken to begin.
    """
    first, usual = times[0] - began, usual_gap(times)
    if len(times) > 1 and first > _LONGER * usual and first > np.diff(times).max():
        labels = f"sorted([{_code_for_earlier_label(label, usual)}, *table.index])"
        warn(
            f"The first count is taken to cover the {first:g} units of time since the start or "
            f"the row before, but the others cover {usual:g}. If it too covers {usual:g}, add a "
            f"blank row before it: table.reindex({labels}). If the initial values hold only "
            "from then, give that time as start= instead."
        )


def warn_of_short_first_period(times: np.ndarray, start: float) -> None:
    """Warn if the default start cuts short the first of some evenly spaced counts."""
    first, usual, gaps = times[0] - start, usual_gap(times), np.diff(times)
    if len(gaps) > 1 and gaps.max() < _LONGER * gaps.min() and _LONGER * first < usual:
        warn(
            f"The first count is taken to cover only the {first:g} units of time since time "
            f"{start:g}, but the others cover {usual:g}. If it too covers {usual:g}, pass "
            f"start={times[0] - usual:.10g}."
        )


def warn_of_years(times: np.ndarray, start: float) -> bool:
    """Warn if the times look like years, which are far from time 0, and say whether they do."""
    if are_years := bool(_LIKELY_YEARS[0] <= times[0] and times[-1] <= _LIKELY_YEARS[1]):
        warn(
            "The times look like years, but the model starts in the year 0. If its rates are per "
            f"year, pass start={start:.10g}. If they are per day, give the rows dates, as "
            "read_cases(..., unit='year') does. If the times are not years, pass start=0."
        )
    return are_years


def one_date(given: Any, is_likely: Callable[[pd.Timestamp], bool] = lambda _: False) -> Any:
    """The day that a date names. If it names two, the month is first unless the other `is_likely`.

    A schedule refuses such a date, but here programs rely on its being read. So it warns.
    """
    dates = possible_dates(given)
    if len(dates) < 2:
        return dates[0] if dates else given
    month_first, day_first = dates
    chosen = day_first if is_likely(day_first) else month_first
    warn(
        f"{given!r} could be {month_first:%d %B} or {day_first:%d %B}, and is read as "
        f"'{chosen:%Y-%m-%d}'. Write it like that, with its year first, to say which you mean."
    )
    return chosen


def _code_for_earlier_label(label: Any, gap: float) -> str:
    """Python for the label that is `gap` earlier, of the same type so that the two can be mixed."""
    if isinstance(label, pd.Period):
        return f"pd.{(label.start_time - pd.Timedelta(days=gap)).to_period(label.freq)!r}"
    if isinstance(label, int | float | np.number):
        return f"{label - gap:.10g}"
    earlier = pd.Timestamp(label) - pd.Timedelta(days=gap)
    return f"pd.{earlier!r}" if hasattr(label, "hour") else f"pd.{earlier!r}.date()"


def warn(message: str, category: type[Warning] = ObservationWarning) -> None:
    """Point at the user's line, which lies at another depth for the fit than for the filter."""
    frame, depth = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("epilib."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


def looks_like_a_running_total(times: np.ndarray, values: np.ndarray) -> bool:
    """Whether the values rise more steadily than new counts would. NaN is missing.

    Both may rise at every row, so that alone says little. But each new count has noise of its own,
    which makes a series rough and now and then makes it fall. A total carries its past along.
    """
    present = ~np.isnan(values)
    times, values = times[present], values[present]
    if (np.maximum.accumulate(values) - values > _CORRECTION * values[-1:]).any():
        return False
    are_counts = (values % 1 == 0).all()
    telling = values >= _LEAST_COUNT if are_counts else values > 0
    times, values = times[telling], values[telling]
    if len(values) < _FEWEST_ROWS or values[-1] <= (1 + _CORRECTION) * values[0]:
        return False

    if (np.diff(values) < 0).any():
        return bool(are_counts and _chance_of_so_few_falls(values) < _UNLIKELY_WITH_FALLS)
    long_rise = len(values) >= _LONG_RISE
    if not are_counts:
        return long_rise  # nothing says how noisy they should be
    # Fast exponential growth can rise for long, so a long rise tells only if it has another shape.
    if long_rise and _chance_of_so_close(times, values, degree=1) > 1 - _UNLIKELY:
        return True
    so_smooth = _chance_of_so_close(times, values, degree=2)  # which lets the growth slow down
    return min(so_smooth, _chance_of_so_few_falls(values)) < _UNLIKELY


def _chance_of_so_few_falls(counts: np.ndarray) -> float:
    """For Poisson counts with these means. A difference of two has their sum as its variance."""
    steps = np.diff(counts)
    falls = np.count_nonzero(steps < 0)
    chances = np.ones(1)  # of no fall so far, of one, of two, ...
    for fall in ndtr(-steps / np.sqrt(counts[:-1] + counts[1:])):
        chances = np.convolve(chances, [1 - fall, fall])[: falls + 1]
    return float(chances.sum())


def _chance_of_so_close(times: np.ndarray, counts: np.ndarray, degree: int) -> float:
    """That the logarithms of Poisson counts, of variance 1 / mean, lie so close to a polynomial."""
    trend = np.polynomial.Polynomial.fit(times, np.log(counts), degree, w=np.sqrt(counts))
    chi_squared = np.sum(counts * (np.log(counts) - trend(times)) ** 2)
    return float(chdtr(len(counts) - degree - 1, chi_squared))
