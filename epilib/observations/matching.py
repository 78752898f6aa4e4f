"""Match a table to a model: its levels and flows, by day number or by date."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from epilib.checks import (
    ModelError,
    checked_times,
    finite,
    increasing_times,
    known_name,
    possible_dates,
    require_known,
)
from epilib.model import Flow, Model, parse
from epilib.model.parsing import ARROW
from epilib.model.structure import unused_name

from . import doubts
from .spacing import usual_gap, with_dates

_OPERATOR = re.compile(r"[-+*/^()]")
_DAY = pd.Timedelta(days=1)


class Observations:
    """A table matched to a model.

    It gives an `ObservationWarning` if a column of flows looks like a running total, if its first
    count would cover a time unlike the others', or if a count after blank or absent rows may not
    cover the time that it is taken to. It also warns of years as times, with no `start`.

    Parameters
    ----------
    model, table, observe, start
        As for `fit`.
    allow_range : bool
        Whether `start` may be a range (earliest, latest).
    reporting : mapping
        By column, a number or a parameter of the model by which to multiply what it observes.

    Attributes
    ----------
    table : DataFrame
        The columns in use, as floats, less any blank rows before a fixed start.
    model : Model
        The model, with states added: a counter for each observed flow, and then a place for
        each observed formula, which `fill_formulas` fills.
    rows : list of int
        For each column, the position of its state, counter or formula in that model.
    counters, formulas : dict
        The position of each counter and of each formula, by the name of its column.
    start, times
        When the initial values hold, and each row's time, as numbers.
    start_range : tuple or None
        The earliest and latest start as numbers, if a range was given. `start` is the earliest.
    counting_began : float
        The time from which the first row's flows are counted.
    origin : Timestamp or None
        The date of time 0, if the rows are dated.
    """

    def __init__(
        self,
        model: Model,
        table: Any,
        observe: Mapping[str, str] | None,
        start: Any,
        *,
        allow_range: bool = False,
        reporting: Mapping[str, float | str] | None = None,
    ) -> None:
        table = table.to_frame() if isinstance(table, pd.Series) else table
        if not isinstance(table, pd.DataFrame) or table.empty or not table.columns.is_unique:
            raise ValueError("Observations are a DataFrame: rows by time, and distinct columns.")
        observe = observe or {column: column for column in table}
        require_known(observe, map(str, table.columns), "column")
        self._axes = table.axes
        self._used_columns = table.columns.get_indexer(list(observe))
        self.table = _as_numbers(table[list(observe)])

        self.model = model
        self._match(observe, _as_fractions(reporting or {}, model, observe))

        index = self.table.index
        self.origin = index[0] if isinstance(index, pd.DatetimeIndex) else None
        self.start_range: tuple[float, float] | None = None
        self._rows_dropped = 0
        if not isinstance(start, tuple | list | np.ndarray | pd.Index):
            self._set_start(start)
            self._keep_rows_from_start()
        elif allow_range:
            self._set_start_range(start, table.attrs.get(doubts.FIRST_TOTAL) == str(table.index[0]))
        else:
            raise ValueError(
                "start must be one time or date here. Only fit can search a range for the start: "
                "run it first, and pass start=fitted.start."
            )
        self._warn_of_doubts(table.attrs, start_was_given=start is not None)

    def _match(self, observe: Mapping[str, str], fractions: Mapping[str, sp.Expr]) -> None:
        """Tie each column to a state, to a new counter of some flows, or to a formula."""
        model = self.model
        states, rates, levels = {}, {}, {}
        for column, name in observe.items():
            fraction = fractions.get(column, 1)
            if flows := flows_named(model, name):
                rates[column] = fraction * sum(flow.rate for flow in flows)
            elif name in model.states and column not in fractions:
                states[column] = model.states.index(name)
            else:
                levels[column] = fraction * _formula_of_states(model, column, name)
        self.counters = {column: self._add_state(rate) for column, rate in rates.items()}
        self.formulas = {column: self._add_state(sp.S.Zero) for column in levels}
        self._formula_values = self.model.function(levels.values())
        positions = states | self.counters | self.formulas
        self.rows = [positions[column] for column in observe]

    def _add_state(self, rate: sp.Expr) -> int:
        """Give the model one more state, which starts at 0, and return its position."""
        name = unused_name(self.model, "count")
        self.model = self.model.extend(odes={name: rate}, initial={name: 0})
        return len(self.model.states) - 1

    def fill_formulas(self, t: Any, x: np.ndarray, parameters: Iterable[Any]) -> None:
        """Write each formula's value into `x`, whose first axis runs over the model's states."""
        values = self._formula_values(t, x, parameters)
        for row, value in zip(self.formulas.values(), values, strict=True):
            x[row] = value

    def _set_start(self, start: Any) -> None:
        times = increasing_times(self.to_times(self.table.index))
        # The first count needs a period to have been counted in: take the usual gap between rows.
        self.start = 0.0
        if self.origin is not None:
            if start is not None:
                self.origin = self._start_date(start)
            elif self.counters:
                self.origin -= usual_gap(times) * _DAY
        elif start is not None:
            self.start = finite(start, "The rows are numbered, so start")
        elif self.counters and times[0] == 0:
            self.start = -usual_gap(times)
        self.times = increasing_times(self.to_times(self.table.index))
        self.counting_began = self.start

    def _start_date(self, start: Any) -> pd.Timestamp:
        if not possible_dates(start):
            raise ValueError(
                f"The rows are dated, so start must be a date such as '2020-03-09', not {start!r}."
            )
        first_row = self.table.index[self.table.notna().any(axis=1).argmax()]
        earliest = first_row - usual_gap(self.to_times(self.table.index)) * _DAY
        date = doubts.one_date(start, lambda day: earliest <= self._in_time_zone(day) <= first_row)
        return self._in_time_zone(date)

    def _in_time_zone(self, dates: Any) -> Any:
        """Dates that can be compared with the rows', whichever of the two names a time zone."""
        zone = self.table.index.tz
        return dates.tz_convert(zone) if dates.tz and zone else dates.tz_localize(zone)

    def _keep_rows_from_start(self) -> None:
        """Drop the blank rows before the start, and refuse any others."""
        has_a_value = self.table.notna().any(axis=1).to_numpy()
        self._rows_dropped = first_kept = int((has_a_value | (self.times >= self.start)).argmax())
        self.table, self.times = self.table.iloc[first_kept:], self.times[first_kept:]
        if self.origin is not None and self.times[0] < self.start:
            raise ValueError(
                f"The row of {self.table.index[0]} lies before the initial values, at "
                f"start={self.origin}. Give an earlier start, or leave out the rows before it."
            )
        checked_times(self.times, self.start)
        if self.times[0] == self.start and self.table[list(self.counters)].iloc[0].notna().any():
            raise ValueError("A flow cannot be counted at the start itself. Give an earlier start.")

    def _set_start_range(self, ends: Any, first_is_total: bool) -> None:
        if len(ends) != 2 or any(end is None for end in ends):
            raise ValueError(f"A range for start is a pair (earliest, latest), not {ends!r}.")
        earliest, latest = ends
        self._set_start(earliest)
        if self.origin is None:
            last = finite(latest, "The rows are numbered, so start")
        else:
            last = (self._start_date(latest) - self.origin) / _DAY
        if last <= self.start:
            raise ValueError(
                f"A range for start is (earliest, latest), but {latest} is not after {earliest}."
            )
        self.start_range = (self.start, last)
        # A start that is only being tried out cannot say when the counting began.
        if not first_is_total:
            self.counting_began = self.times[0] - usual_gap(self.times)

    def _warn_of_doubts(self, known: Mapping[str, Any], start_was_given: bool) -> None:
        """`known` is what the reader has noted about the table."""
        for column in self.counters:
            doubts.warn_of_running_total(self.table[column], self.times)
            doubts.warn_of_gaps(self.table[column], self.times, known.get(doubts.COVERED_GAPS))
        if not start_was_given and self.origin is None:
            likely_start = self.times[0] - (usual_gap(self.times) if self.counters else 0)
            if doubts.warn_of_years(self.times, likely_start):
                return
        counted = self.table[list(self.counters)].notna()
        first_rows = {column.argmax() for _, column in counted.items() if column.any()}
        for row in sorted(first_rows):
            began = max(self.times[row - 1] if row else self.counting_began, self.start)
            label = self._axes[0][self._rows_dropped + row]
            if str(label) != known.get(doubts.FIRST_TOTAL):
                doubts.warn_of_long_first_period(self.times[row:], began, label)
            elif not start_was_given and self.origin is not None and self.table.iloc[0].any():
                doubts.warn(
                    "The first row holds every case up to its time, but is taken to cover only the "
                    f"{self.times[0] - began:g} days before it. Give as start= a date before the "
                    "first case, or leave that total out with read_cases(..., keep='increases')."
                )
        if 0 in first_rows and not start_was_given:
            doubts.warn_of_short_first_period(self.times, self.start)

    def values_of(self, other: pd.DataFrame) -> np.ndarray:
        """The numbers in another table of the same layout, in the rows of `table`."""
        if not all(map(pd.Index.equals, self._axes, other.axes)):
            raise ValueError("Every table of observations needs the same times and columns.")
        values = other.to_numpy()[:, self._used_columns].astype(float)
        if not np.isnan(values[: self._rows_dropped]).all():
            raise ValueError("A table has an observation before the start. Give an earlier start.")
        table = pd.DataFrame(values[self._rows_dropped :], *self.table.axes)
        for name in self.counters:
            if (table[name].isna() != self.table[name].isna()).any():  # it has blanks of its own
                doubts.warn_of_gaps(table[name], self.times, other.attrs.get(doubts.COVERED_GAPS))
        return table.to_numpy()

    def to_times(self, labels: Any) -> np.ndarray:
        """Row labels as the model's times."""
        if self.origin is None:
            return np.asarray(labels)
        if len(labels) and np.asarray(labels).dtype.kind in "iuf":
            raise ValueError("The observations are dated, so other times must be dates too.")
        return np.asarray((self._in_time_zone(as_dates(labels)) - self.origin) / _DAY)

    def to_labels(self, times: np.ndarray) -> pd.Index:
        """The model's times as row labels: dates if the data had them."""
        if self.origin is None:
            return pd.Index(times, name="time")
        return pd.DatetimeIndex(self.origin + pd.to_timedelta(times, "D").round("s"), name="date")


def require_values(column: pd.Series, are_counts: bool) -> None:
    """Raise if a column is blank, or if it is meant to hold counts and one is negative."""
    if column.isna().all():
        raise ValueError(f"{column.name!r} has no values. Leave it out, with observe=.")
    if are_counts and not (negative := column[column < 0]).empty:
        raise ValueError(
            f"{column.name!r} is {negative.iloc[0]:g} at {negative.index[0]}, which is not a "
            "count: it cannot be negative. Mark such rows as missing, with table.mask(table < 0)."
        )


def as_dates(labels: Any) -> pd.DatetimeIndex:
    """Dates, or text that names them, as an index."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    has_text = pd.api.types.infer_dtype(labels) in ("string", "mixed")
    return pd.DatetimeIndex(list(map(doubts.one_date, labels)) if has_text else labels)


def flows_named(model: Model, meaning: str) -> list[Flow]:
    """The flows in a text such as "S1 -> I1 + S2 -> I2". A state or a formula has none."""
    return [model.flow(name) for name in meaning.split("+")] if ARROW.search(str(meaning)) else []


def _as_fractions(reporting: Any, model: Model, columns: Iterable[str]) -> dict[str, sp.Expr]:
    if not isinstance(reporting, Mapping):
        raise ValueError("reporting is a dictionary by column, such as {'cases': 0.5}.")
    require_known(reporting, map(str, columns), "column")
    fractions = {}
    for column, given in reporting.items():
        if isinstance(given, str):
            kind = "reporting fraction (give a number, or a parameter):"
            fractions[column] = model.names[known_name(given, model.parameters, kind)]
        elif finite(given, "A reporting fraction") > 0:
            fractions[column] = parse(given)
        else:
            raise ValueError(f"A reporting fraction must be positive, not {given}.")
    return fractions


def _formula_of_states(model: Model, column: str, text: str) -> sp.Expr:
    """What a column observes, when that is neither one state nor a flow."""
    known = [*model.states, *(flow.name for flow in model.flows)]
    kind = f"state or flow (say what it is with observe={{{column!r}: ...}}):"
    try:
        formula = parse(text, model.names)
    except ModelError:
        if text != column and _OPERATOR.search(str(text)):
            raise  # it was meant as a formula, so the parser's error says most
        formula = sp.S.Zero
    if not any(symbol.name in model.states for symbol in formula.free_symbols):
        require_known([text], known, kind)
    return formula


def _as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """A copy that holds floats, with any kind of dates as a DatetimeIndex."""
    try:
        table = table.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Observations must be numbers, or NaN where missing: {error}") from None
    if np.isinf(table.to_numpy()).any():
        raise ValueError("An observation is infinite. Use NaN for a missing one.")
    return with_dates(table)
