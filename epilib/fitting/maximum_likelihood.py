"""Fit parameters and initial values by maximum likelihood, with profile-likelihood intervals."""

import copy
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from epilib.checks import ModelError, SolverError, finite, respelled, suggestion, whole
from epilib.display import progress
from epilib.model import Model
from epilib.model.structure import warn_if_left_behind
from epilib.simulation.single import settle_negatives, solve_watched

from .diagnostics import diagnose
from .likelihoods import LIKELIHOODS
from .objective import START, Objective, Problem
from .profile import DerivedQuantity, ProfileInterval, Quantity, profile_intervals, read_quantities
from .result import ByFormula, Fit
from .search import Maximiser, Optimum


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
    intervals: bool | Iterable[str | sp.Expr] = True,
    level: float = 0.95,
    seed: int | None = 0,
) -> Fit:
    """Find the parameters and initial values that make the observations most likely.

    It warns of an estimate that sits on a bound, or that the data do not identify. It gives an
    ``ObservationWarning``, from ``epilib.cases``, if a column of flows looks like a running
    total, or if its first count would cover a time unlike the others'.

    Parameters
    ----------
    model : Model
    observations : DataFrame
        Indexed by time or date. A column named for a state is its level; one named for a flow
        (``"S -> I"``) is the count since the row before. NaN is missing.
    free : mapping
        The finite (low, high) bounds of each parameter, initial value or reporting fraction.
        An initial value that is a formula, such as ``"N - I"``, follows those that are fitted.
    likelihood : str
        ``"poisson"``, ``"negative_binomial"`` (variance mean + mean^2 / k) or ``"normal"``.
        Each column's k or standard deviation is estimated. ``"normal"`` is least squares.
    reporting : mapping
        By column, the fraction that is reported: a number, or a name in `free` or in the model.
        A parameter of the model follows its schedule.
    observation_sd : mapping
        By column, the normal likelihood's standard deviation, where it is known.
    observe : mapping
        The columns to use and what each one is: a state, a flow, a sum of flows
        (``"S1 -> I1 + S2 -> I2"``), or any formula of the states, the parameters and ``t``
        (``"I + R"``). A formula is a level, so it suits a running total. But the likelihood takes
        the rows to be independent, which totals are not: their intervals come out too narrow.
    start : number, date, or a pair of either
        When the initial values hold. By default time 0, or the first date; but one usual gap
        earlier if a flow is observed and the table begins then. Blank rows may come before it.
        With a range (earliest, latest) the start is fitted too: see the notes.
        Write a date as ``"2020-04-03"``. One such as ``"03/04/2020"`` warns: its month is taken
        to come first, unless with the day first it falls just before the first observation.
    starts : int
        How many searches to run: one from the model's values, the rest from random points.
    intervals : bool or list
        Which intervals to find: by default those of all that is fitted. A list may hold names in
        `free`, ``"start"``, and formulas of the parameters, initial values and reporting
        fractions, as text (``"beta / gamma"``) or SymPy expressions. Intervals take most of the
        time, and reveal most of what the data do not identify.
    level : float
        The intervals' confidence.
    seed : int
        For the random points.

    Returns
    -------
    Fit

    Notes
    -----
    With dated rows, the model's ``t`` is the days since the start. So if the start is fitted,
    a schedule or a rate such as ``exp(-k * t)`` moves with it. With numbered rows ``t`` is the
    rows' own number, whatever the start: number the rows to tie a change to a known day.

    A range may reach past the first rows. Until the start the model keeps its initial values
    and counts no flows, so leading zeros in a column of flows are evidence of a late start.

    A flow's first count covers the time since a fixed start. With a range it covers one usual
    gap between rows, or less if the start falls within that. A blank row before it sets another
    period. The first total that ``read_cases(..., keep="all")`` keeps always runs from the start.

    ``reproduction_number(...).expression`` may hold the population as a plain number. To fit
    its size, make it a parameter, with an initial value such as ``"N - I"``.

    Examples
    --------
    >>> seen = ep.simulate(sir, np.arange(1, 61))[["I"]].round()
    >>> fitted = ep.fit(sir, seen, free={"beta": (0.1, 2), "gamma": (0.05, 1)})
    >>> low, high = fitted.intervals["beta"]
    >>> print(f"{fitted.values['beta']:.2f}, give or take {(high - low) / 2:.3f}")
    0.50, give or take 0.005

    An outbreak that began on day 10, seen from day 25 on, and an interval for its R0:

    >>> run = ep.simulate(sir, np.arange(25, 70, 4), start=10)
    >>> totals = (run.I + run.R).round().to_frame("total")
    >>> fitted = ep.fit(sir, totals, observe={"total": "I + R"}, start=(0, 20),
    ...                 free={"beta": (0.1, 2)}, intervals=["beta / gamma"])
    >>> round(fitted.start), np.round(fitted.intervals["beta / gamma"], 1)
    (10, array([2.4, 2.6]))
    """
    _check_options(free, likelihood, reporting, observation_sd, level)
    starts = whole(starts, "starts", 1)
    # Copies, so that the fit can still predict after the user has changed the originals.
    problem = Problem(
        model=model,
        observations=copy.deepcopy(observations),
        observe=dict(observe or {}),
        start=copy.deepcopy(start),
        free=copy.deepcopy(respelled(free, model.names)),
        likelihood=likelihood,
        reporting=dict(reporting or {}),
        observation_sd=dict(observation_sd or {}),
    )
    objective = Objective(problem)
    warn_if_left_behind(model, problem.free)
    names, formulas = read_quantities(intervals, objective)
    profiled: list[Quantity] = [*names, *formulas]
    search = Maximiser(objective)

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
        notes = diagnose(objective, best, formulas, ends, optima)
    if notes:
        warnings.warn("\n".join(notes), RuntimeWarning, stacklevel=2)
    values, data = objective.values(best.position), objective.data
    path, alarms = solve_watched(*objective.solver_arguments(values, data.times), atol=None)
    for alarm in alarms:
        warnings.warn(alarm, RuntimeWarning, stacklevel=2)
    settle_negatives(data.model, objective.model_times(values, data.times), path)
    return _tabulate(problem, objective, best, formulas, ends, notes, level)


def _check_options(
    free: Any, likelihood: str, reporting: Any, observation_sd: Any, level: float
) -> None:
    if likelihood not in list(LIKELIHOODS):
        raise ModelError(
            f"Unknown likelihood {likelihood!r}. {suggestion(likelihood, LIKELIHOODS)} For least "
            "squares, pass likelihood='normal'."
        )
    if not 0 < finite(level, "level") < 1:
        raise ValueError("level must lie between 0 and 1, such as 0.95.")
    if not isinstance(free, Mapping):
        raise ValueError("Say what to fit, with bounds: free={'beta': (0.1, 2)}.")
    if not all(isinstance(option or {}, Mapping) for option in (reporting, observation_sd)):
        raise ValueError("reporting and observation_sd are dictionaries by column: {'I': 0.5}.")
    if observation_sd and likelihood != "normal":
        raise ValueError("observation_sd needs likelihood='normal'.")
    for sd in (observation_sd or {}).values():
        if finite(sd, "An observation_sd") <= 0:
            raise ValueError(f"An observation_sd must be positive, not {sd}.")


def _tabulate(
    problem: Problem,
    objective: Objective,
    best: Optimum,
    formulas: list[DerivedQuantity],
    intervals: Mapping[str, ProfileInterval],
    notes: list[str],
    level: float,
) -> Fit:
    data, table = objective.data, objective.data.table
    fitted = objective.space.values(best.position)
    values = {name: fitted[name] for name in problem.free}
    in_the_model = {name: x for name, x in values.items() if name in objective.model_values}
    noises = dict(zip(table, objective.noises(best.position), strict=True))
    ends = ByFormula({name: (low.value, high.value) for name, (low, high) in intervals.items()})
    if data.start_range and START in ends:
        ends[START] = tuple(data.to_labels(np.array(ends[START])))
    (start,) = data.to_labels(np.array([objective.start(fitted)]))
    return Fit(
        values=values,
        intervals=ends,
        model=problem.model.with_values(**in_the_model),
        log_likelihood=best.log_likelihood,
        aic=2 * (objective.unknowns - best.log_likelihood),
        noise=noises if objective.family.noise_name else {},
        observed=table,
        expected=pd.DataFrame(objective.means(best.position), table.index, table.columns),
        notes=tuple(notes),
        likelihood=problem.likelihood,
        level=level,
        start=start,
        _start_was_fitted=data.start_range is not None,
        _derived=ByFormula({formula.name: formula.value(best.position) for formula in formulas}),
        _problem=problem,
    )
