"""The series to forecast: its counts, the times of its rows, and whether the model can give it."""

import math
from typing import Any

import numpy as np
import pandas as pd

from epilib.checks import SOLVER_ERROR
from epilib.filtering.timeline import Timeline
from epilib.model import Model
from epilib.model.structure import reached
from epilib.observations import Observations, doubts
from epilib.observations.matching import flows_named, require_values
from epilib.observations.spacing import median_spacing, monthly_step

_RECENT_ROWS = 12  # from which the dates to come are worked out


class CaseSeries:
    """One column of observations, from its first value on.

    Attributes
    ----------
    timeline : Timeline
        The table, matched to the model, with one repeat for each filter.
    observed : Series
    labels, times
        Each row's label and its time as a number, followed by those of `ahead` more rows.
    begin : float
        When the first row's period begins.
    periods : array
        For a flow, the time that each of those rows covers. For a level, ones.
    """

    def __init__(self, timeline: Timeline, start_was_given: bool, ahead: int) -> None:
        self.timeline, data = timeline, timeline.data
        name, *others = data.table.columns
        if others:
            raise ValueError(
                f"forecast takes one series at a time. Name one in observe=, such as {name!r}."
            )
        column = data.table[name]
        require_values(column, are_counts=True)
        first = int(column.notna().argmax())
        self.observed = column.iloc[first:]

        to_come = _labels_to_come(data, ahead)
        self.labels = self.observed.index.append(to_come)
        self.times = np.concatenate([data.times[first:], data.to_times(to_come)])
        if first > 0:
            self.begin = float(data.times[first - 1])
        elif start_was_given and data.counters:
            self.begin = data.start
        else:
            self.begin = float(2 * self.times[0] - self.times[1])
        self.periods = np.diff(self.times, prepend=self.begin)
        if not data.counters:
            self.periods = np.ones_like(self.periods)


def row_before(observations: Any) -> float | None:
    """The time of one more row before the first, if the rows are numbered."""
    if not isinstance(observations, pd.DataFrame | pd.Series) or len(observations) < 2:
        raise ValueError("forecast needs a DataFrame with at least two rows, by time or date.")
    index = observations.index
    return 2 * float(index[0]) - float(index[1]) if index.dtype.kind in "iuf" else None


def _labels_to_come(data: Observations, count: int) -> pd.Index:
    """Rows that go on as the last ones went: by whole months, or else by their usual gap."""
    recent, steps = data.table.index[-_RECENT_ROWS:], np.arange(1, count + 1)
    if in_months := monthly_step(recent):
        return pd.Index([recent[-1] + int(n) * in_months for n in steps])
    return data.to_labels(
        data.times[-1] + median_spacing(np.diff(data.times[-_RECENT_ROWS:])) * steps
    )


def warn_if_not_counts(observed: pd.Series) -> None:
    """Warn of fractions. The filter takes a count's size to say how much of it is chance."""
    fractions = observed[(observed - observed.round()).abs() > SOLVER_ERROR * observed.max()]
    if not fractions.empty:
        doubts.warn(
            f"{observed.name!r} is {fractions.iloc[0]:g} at {fractions.index[0]}, but forecast "
            "takes counts of people. If these are rates per 100,000, turn them into counts: "
            "(table * population / 100_000).round(). If they are counts, use table.round()."
        )


def warn_if_too_few_people(model: Model, meaning: str, observed: pd.Series) -> None:
    """Warn if a state holds, or some flows carry, more people than can ever reach them."""
    if meaning in model.states:
        needed, verb = observed.max(), "reach"
        people = _people_upstream(model, {meaning}, again=set())
    elif flows := flows_named(model, meaning):
        needed, verb = observed.sum(), "add up to"
        people = _people_upstream(model, {f.source for f in flows}, {f.target for f in flows})
    else:
        return  # a formula may be in any unit
    if needed > people:
        doubts.warn(
            f"The counts {verb} {needed:,g}, but the model has only {people:,g} people for "
            f"{meaning}. So its forecasts will be too low. Give it the real population, or births "
            "and loss of immunity.",
            RuntimeWarning,
        )


def _people_upstream(model: Model, states: set[str], again: set[str]) -> float:
    """How many can get to the `states`: no limit with births, or with a way back from `again`."""
    upstream = reached(states, [(flow.target, flow.source) for flow in model.flows])
    if "" in upstream or upstream & again or not model.flows:
        return math.inf
    return sum(model.initial[state] for state in upstream)
