"""Gillespie's direct method, for many runs side by side.

While the counts stay as they are, each flow is a Poisson process. So the wait for the first event
of any kind is exponential with the total rate, and each flow's chance is its share of that total.
"""

import warnings
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epilib.checks import MOST_VALUES, TINY, ModelError, checked_times, whole
from epilib.display import progress
from epilib.model import Model
from epilib.model.flows import states_in

from .rates import Rates, running_totals, which_event
from .runs import Runs, flows_within
from .workload import Workload

# Runs that advance together. Fewer would pay more for NumPy's calls, and more would no longer
# fit the processor's cache. Changing it changes what a seed gives.
_BATCH = 16_384

_LARGEST_COUNT = 10**15  # counts are held as floats, which lose single individuals from 9e15

# While its bounds allow a rate to be negative, it is looked at this many times in the whole run.
_LOOKS_FOR_NEGATIVE = 1000


def gillespie(
    model: Model,
    times: ArrayLike,
    *,
    runs: int = 1,
    start: float = 0.0,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate whole individuals, who move along the flows one at a time and by chance.

    A flow's rate is read as its expected number of events per unit time. The runs are exact:
    there is no time step, and they have the distribution of the model's Markov chain, apart from
    the rounding of floats. That holds too for rates that step or vary in time. These are thinned
    from a bound that interval arithmetic guarantees, so that no pulse is too short to be seen.

    Parameters
    ----------
    model : Model
        Given as flows, with whole numbers to start from. In a rate, zero times anything or
        over anything is zero, so ``S * I / N`` is 0 when nobody is left. A state whose ODE is
        the rate of a flow, or a sum of such rates, counts the events of those flows. A flow
        ``-> C : rate`` does not, since its events are its own.
    times : array
        Increasing times at which to report the states.
    runs : int
        The number of independent runs.
    start : float
        The time at which the initial values hold.
    seed : int, optional
        The same call with the same seed gives the same runs.

    Returns
    -------
    DataFrame
        A row for each ``run`` and ``time``, and a column of integers for each state.

    Raises
    ------
    ModelError
        If a state has any other ODE or a fractional start, or if a run meets a rate that is
        negative or not finite, or an event that would take someone from an empty class.
    SolverError
        If there are so many events that the runs seem set to take over five minutes.

    Examples
    --------
    >>> runs = ep.gillespie(sir, range(141), runs=1000, seed=1)
    >>> runs.loc[0].head(1)  # the first run
            S  I  R
    time
    0     999  1  0
    >>> final = runs.xs(140, level="time")
    >>> print(f"{(final['R'] < 100).mean():.1f}")  # dies out early, with chance gamma / beta
    0.4
    """
    outputs = checked_times(times, start)
    runs = whole(runs, "runs", least=1)
    seed = None if seed is None else whole(seed, "seed", least=0)
    random = np.random.Generator(np.random.SFC64(seed))  # the fastest of NumPy's generators
    _check_model(model)
    _warn_of_copied_flows(model)
    _check_size(runs, len(outputs), len(model.states))

    rates = Rates(model, span=outputs[-1] - start)
    method = thinning if rates.vary_in_time else direct_method
    counts = np.empty((len(model.states), runs, len(outputs)), dtype=np.int64)
    with progress(100, "%") as bar, np.errstate(all="ignore"):
        workload = Workload(rates, runs, bar)
        for first in range(0, runs, _BATCH):
            batch = Runs(model, start, outputs, counts[:, first : first + _BATCH])
            workload.begin(batch)
            method(batch, rates, random, workload)
            batch.fill_in()
    return _tabulate(model, np.asarray(times), counts)


def direct_method(
    runs: Runs, rates: Rates, random: np.random.Generator, workload: Workload
) -> None:
    """Take every run to the last time. Each pass makes one event in each unfinished run."""
    while runs.unfinished:
        # 1. The rate of each flow, and their total.
        totals = running_totals(rates.at(runs.t, runs.x))
        total = totals[-1]

        # 2. The waiting time, which is endless if nothing more can happen.
        wait = random.standard_exponential(runs.unfinished) / (total + TINY)

        # 3. Which event: each flow's chance is its share of the total.
        event = which_event(totals, random.random(runs.unfinished) * total)

        # 4. Record the counts at the times that pass during the wait.
        runs.record_until(runs.t + wait)

        # 5. Update the counts: one individual moves.
        runs.update(event)
        workload.count_pass()


def thinning(runs: Runs, rates: Rates, random: np.random.Generator, workload: Workload) -> None:
    """As `direct_method`, for rates that vary in time. Each pass tries one candidate in each run.

    Candidate events come at a steady rate, the ceiling, which the total rate cannot exceed during a
    window of time. Keeping each with the chance total / ceiling leaves events at the true rate.
    Waits have no memory, so a run that reaches the end of its window starts afresh from there. The
    width of the windows affects only the speed.
    """
    no_event = len(rates.formulas)
    widths = np.full(runs.size, runs.end - runs.start)
    while runs.unfinished:
        # 1. A ceiling on the total rate, from now until just before the window closes.
        closes = np.clip(runs.t + widths[runs.number], np.nextafter(runs.t, np.inf), runs.end)
        last = np.maximum(np.nextafter(closes, -np.inf), runs.t)
        ceiling = _ceiling(rates, runs, last)

        # 2. The waiting time for a candidate, which is too late if the window has closed.
        candidate = runs.t + random.standard_exponential(runs.unfinished) / (ceiling + TINY)
        too_late = candidate >= closes

        # 3. Which event: each flow's chance is its share of the ceiling. The rest is no event.
        totals = running_totals(rates.at(np.minimum(candidate, last), runs.x))
        event = which_event(totals, random.random(runs.unfinished) * ceiling)
        event[too_late] = no_event

        # A narrower window has a closer ceiling, but is outlasted more often. Balance the two.
        idle = event == no_event
        widths[runs.number] = (closes - runs.t) * np.where(too_late, 2, np.where(idle, 0.5, 1))

        # 4. Record the counts at the times that pass during the wait, and 5. update them.
        runs.record_until(np.minimum(candidate, closes))
        runs.update(event)
        workload.count_pass()


def _ceiling(rates: Rates, runs: Runs, last: np.ndarray) -> np.ndarray:
    """A bound on each run's total rate until `last`.

    It is infinite if the window is too wide to tell. The candidate then comes at once and is
    rejected, so the window halves. At worst it shrinks to one float, where the bound is the rate.
    """
    bounds = rates.between(runs.t, last, runs.x)
    # Negative rates draw candidates too, so that they are noticed and not passed over as zero.
    ceiling = np.maximum(bounds.high, -bounds.low).sum(axis=0)
    wide = last - runs.t > (runs.end - runs.start) / _LOOKS_FOR_NEGATIVE
    may_be_negative = bounds.low.min(axis=0) < 0
    ceiling[np.isnan(ceiling) | (wide & may_be_negative)] = np.inf
    return ceiling


def _tabulate(model: Model, times: np.ndarray, counts: np.ndarray) -> pd.DataFrame:
    """A row for each run at each time."""
    states, runs, _ = counts.shape
    index = pd.MultiIndex.from_product([np.arange(runs), times], names=["run", "time"])
    return pd.DataFrame(counts.reshape(states, -1).T, index, model.states, copy=False)


def _check_model(model: Model) -> None:
    """Raise unless every state is a whole number and there are flows to change them."""
    if not model.flows:
        raise ModelError(
            "This model is given as ODEs, which do not say what the events are. Write it as "
            "flows, one a line, as ep.Model('S -> I : beta * S * I / N', ...)."
        )
    for state, size in model.initial.items():
        if not size.is_integer():
            raise ModelError(
                f"Individuals are counted whole, but {state} starts at {size!r}. Give numbers of "
                f"individuals and not shares, or round it, as model.with_values({state}="
                f"{max(round(size), 1)})."
            )
        if size > _LARGEST_COUNT:
            raise ModelError(
                f"{state} starts at {size:g}, which is too many to count one by one. Start from "
                f"at most {_LARGEST_COUNT:.0e}, or use simulate."
            )


def _warn_of_copied_flows(model: Model) -> None:
    """'-> C : rate' counts another flow in the ODEs, but here it has events of its own."""
    moved = states_in(flow for flow in model.flows if flow.source)
    for state in sorted(states_in(model.flows) - moved):
        for flow in compress(model.flows, flows_within(model, state)):
            if moved & {flow.source, flow.target}:
                warnings.warn(
                    f"'-> {state}' has the rate of '{flow.name}', but its events come separately, "
                    f"so {state} does not count those of '{flow.name}'. To count them, write "
                    f"'d{state}/dt = {model.odes[state]}' in its place.",
                    stacklevel=3,
                )
                break


def _check_size(runs: int, times: int, states: int) -> None:
    """Raise if the result would not fit in memory."""
    if runs * times * states > MOST_VALUES:
        raise ValueError(
            f"{runs:,} runs of {states} states at {times:,} times are too many to hold: the most "
            f"is {MOST_VALUES:,} values. Ask for fewer runs or fewer times."
        )
