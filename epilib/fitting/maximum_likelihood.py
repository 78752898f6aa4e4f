"""Fit parameters and initial values by maximum likelihood, with profile-likelihood intervals."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epilib.cases import Observations
from epilib.checks import SolverError, finite, known_name, require_known, respelled, whole
from epilib.display import progress
from epilib.model import Model
from epilib.simulation.safeguards import settle_negatives

from .diagnostics import diagnose
from .likelihoods import LIKELIHOODS
from .objective import Objective
from .profile import Interval, profile_intervals
from .result import Fit
from .search import Optimum, Search


def fit(
    model: Model,
    observations: pd.DataFrame,
    *,
    free: Mapping[str, tuple[float, float]],
    likelihood: str = "poisson",
    reporting: Mapping[str, float | str] | None = None,
    observation_sd: Mapping[str, float] | None = None,
    observe: Mapping[str, str] | None = None,
    start: Any = None,
    starts: int = 5,
    intervals: bool | Iterable[str] = True,
    level: float = 0.95,
    seed: int | None = 0,
) -> Fit:
    """Find the parameters and initial values that make the observations most likely.

    It warns of an estimate that sits on a bound, or that the data do not identify.

    Parameters
    ----------
    model : Model
    observations : DataFrame
        Indexed by time or date. A column named for a state is its level; one named for a flow
        (``"S -> I"``) is the count since the row before. NaN is missing.
    free : mapping
        The finite (low, high) bounds of each parameter, initial value or reporting fraction.
    likelihood : str
        ``"poisson"``, ``"negative_binomial"`` (variance mean + mean^2 / k) or ``"normal"``.
        Each column's k or standard deviation is estimated.
    reporting : mapping
        By column, the fraction that is reported: a number, or a name in `free` or in the model.
    observation_sd : mapping
        By column, the normal likelihood's standard deviation, where it is known.
    observe, start
        What each column is, and when the initial values hold, as in `enkf`.
    starts : int
        How many searches to run: one from the model's values, the rest from random points.
    intervals : bool or list
        Which intervals to find. They take most of the time, and reveal most of what the data
        do not identify.
    level : float
        The intervals' confidence.
    seed : int

    Examples
    --------
    >>> seen = ep.simulate(sir, np.arange(1, 61))[["I"]].round()
    >>> fitted = ep.fit(sir, seen, free={"beta": (0.1, 2), "gamma": (0.05, 1)})
    >>> low, high = fitted.intervals["beta"]
    >>> print(f"{fitted.values['beta']:.2f}, give or take {(high - low) / 2:.3f}")
    0.50, give or take 0.005
    """
    _check_options(free, likelihood, reporting, observation_sd, level)
    free = respelled(free, model.names)
    starts = whole(starts, "starts", 1)
    profiled = _names_to_profile(intervals, free)
    data = Observations(model, observations, observe, start)
    objective = Objective(model, data, free, likelihood, reporting or {}, observation_sd or {})
    search = Search(objective)

    with np.errstate(all="ignore"), progress(starts + len(profiled), "searches") as bar:
        # 1. Search from several starts, since the likelihood may have more than one peak.
        optima = []
        for point in search.starting_points(starts, seed):
            optima.append(search.maximise(point))
            bar.update()

        # 2. Polish the highest.
        best = search.maximise(search.best_seen.position)

        # 3. Find how far each value can move before the fit is clearly worse.
        best, ends = profile_intervals(search, best, profiled, level, bar)
        if not best.converged:
            raise SolverError("The fit did not converge. Narrow the bounds, or free fewer values.")

        # 4. Look for reasons to doubt the result.
        notes = diagnose(objective, best, ends, optima)
    if notes:
        warnings.warn("\n".join(notes), RuntimeWarning, stacklevel=2)
    settle_negatives(data.model, data.times, objective.path(objective.values(best.position)))
    return _tabulate(model, objective, best, ends, notes, likelihood, level)


def _check_options(
    free: Any, likelihood: str, reporting: Any, observation_sd: Any, level: float
) -> None:
    require_known([likelihood], LIKELIHOODS, "likelihood")
    if not 0 < finite(level, "level") < 1:
        raise ValueError("level must lie between 0 and 1, such as 0.95.")
    if not isinstance(free, Mapping) or not free:
        raise ValueError("Say what to fit, with bounds: free={'beta': (0.1, 2)}.")
    if not all(isinstance(option or {}, Mapping) for option in (reporting, observation_sd)):
        raise ValueError("reporting and observation_sd are dictionaries by column: {'I': 0.5}.")
    if observation_sd and likelihood != "normal":
        raise ValueError("observation_sd needs likelihood='normal'.")


def _names_to_profile(intervals: bool | Iterable[str], free: Iterable[str]) -> list[str]:
    if isinstance(intervals, bool):
        return list(free) if intervals else []
    names = [intervals] if isinstance(intervals, str) else list(intervals)
    return [known_name(name, list(free), "name in intervals:") for name in names]


def _tabulate(
    model: Model,
    objective: Objective,
    best: Optimum,
    intervals: Mapping[str, Interval],
    notes: list[str],
    likelihood: str,
    level: float,
) -> Fit:
    table, values_at = objective.data.table, objective.space.values
    values = values_at(best.position)
    in_the_model = {name: x for name, x in values.items() if name in objective.model_values}
    noises = dict(zip(table, objective.noises(best.position), strict=True))
    return Fit(
        values=values,
        intervals={
            name: (values_at(lower.position)[name], values_at(upper.position)[name])
            for name, (lower, upper) in intervals.items()
        },
        model=model.with_values(**in_the_model),
        log_likelihood=best.log_likelihood,
        aic=2 * (objective.unknowns - best.log_likelihood),
        noise=noises if objective.family.noise_name else {},
        observed=table,
        expected=pd.DataFrame(objective.means(best.position), table.index, table.columns),
        notes=tuple(notes),
        likelihood=likelihood,
        level=level,
    )
