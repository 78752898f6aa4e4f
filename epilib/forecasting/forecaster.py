"""Forecast from every row of a series: update, look ahead, combine, and again.

Several filters follow the series side by side, each with its own account of the noise. After each
row, every filter runs on for some rows more. Their quantiles are averaged, with more weight for
the filters whose earlier forecasts scored well. No step reads a later count.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from epilib.checks import ModelError, known_name, whole
from epilib.display import progress
from epilib.filtering.timeline import Timeline
from epilib.model import Model

from .filter_bank import DEGREES_OF_FREEDOM, SETTINGS, FilterBank
from .result import LEVELS, Forecast, persistence, weighted_interval_score
from .series import CaseSeries, row_before, warn_if_not_counts, warn_if_too_few_people
from .steady_value import infected_states, size_of_one_case

_STANDARD_QUANTILES = stdtrit(DEGREES_OF_FREEDOM, LEVELS)
_FEWEST_MEMBERS = 20  # fewer give no usable covariances

_MEMORY = 0.98  # each row makes earlier scores count this much less: about fifty are remembered
_LEARNING_RATE = 0.5  # a setting that scores 10% worse than the rest loses 5% of its weight a row


def forecast(
    model: Model,
    observations: pd.DataFrame,
    *,
    vary: str,
    ahead: int = 4,
    observe: Mapping[str, str] | None = None,
    reporting: Mapping[str, float | str] | None = None,
    start: Any = None,
    infected: Iterable[str] | None = None,
    members: int = 200,
    seed: int | None = None,
) -> Forecast:
    """Forecast a case series from each of its rows, using only the counts up to that row.

    It needs no noise settings. The parameter `vary` follows the data, and in a forecast it is
    drawn back toward the value at which R = 1. So a trend is carried forward, but fades. It
    cannot foresee a turn, or a season that the model does not have.

    The model gives the population and the stages of the disease. Its values for `vary` and for
    the infected states are not used: the filter starts at R = 1, one row before the first count,
    with as many infected as that count needs. An initial value such as ``"N - I"`` follows them.

    Parameters
    ----------
    model : Model
    observations : DataFrame
        One series of counts, not rates, indexed by time or date, as in `enkf`. NaN is missing.
        The times of the rows are taken as known beforehand. After the last row they go on as the
        last ones went.
    vary : str
        The parameter that changes with time, usually the rate of transmission.
    ahead : int
        How many rows ahead to forecast.
    observe : mapping
        The column to use and what it is, as ``{"cases": "S -> I"}``.
    reporting : mapping
        The fraction of that column that is reported, as ``{"cases": 0.1}``. It changes only how
        fast the model runs out of susceptible people.
    start : number or date
        As in `enkf`. It matters only if the model depends on t, or if the first count covers
        another length of time than the second.
    infected : list of str
        The infected states. By default, those on a path from being infected to infecting others.
    members : int
        The size of each filter's ensemble.
    seed : int

    Examples
    --------
    >>> import pandas as pd
    >>> town = sir.with_values(N=1e6, S=1e6)
    >>> cases = pd.DataFrame({"cases": [20, 31, 44, 70, 96, 150]}, index=range(7, 43, 7))
    >>> made = ep.forecast(town, cases, observe={"cases": "S -> I"}, vary="beta", seed=1)
    >>> print(made.quantiles.loc[42, 0.5].round(-1).tolist())      # the medians from day 42
    [170.0, 190.0, 210.0, 230.0]
    >>> made.score().forecasts.tolist()                            # how many can be judged yet
    [4, 3, 2, 1, 10]
    """
    ahead, members = whole(ahead, "ahead", 1), whole(members, "members", _FEWEST_MEMBERS)
    vary = _parameter_to_vary(model, vary)
    own_start = row_before(observations) if start is None else start
    timeline = Timeline(model, observations, observe, reporting, own_start, (), len(SETTINGS))
    rows = CaseSeries(timeline, start is not None, ahead)
    (meaning,) = observe.values() if observe else [rows.observed.name]
    warn_if_too_few_people(model, meaning, rows.observed)
    log_quantiles = np.empty((len(rows.observed), ahead, len(LEVELS)))
    weights_used = np.empty((len(rows.observed), len(SETTINGS)))

    with np.errstate(all="ignore"):
        infected = infected_states(model, vary, infected, rows.begin)
        one_case = size_of_one_case(model, infected)
        if one_case == 1:  # else the model is written in shares
            warn_if_not_counts(rows.observed)
        log_counts = np.log1p(rows.observed.to_numpy() / one_case)
        random = np.random.default_rng(seed)
        filters = FilterBank(model, rows, vary, infected, one_case, members, random)
        weights = SettingWeights(ahead)

        for row, log_count in enumerate(progress(len(log_counts), "rows", log_counts)):
            # 1. Take in this row's count. The filters began with the first.
            if row > 0 and not math.isnan(log_count):
                filters.assimilate(log_count)
                weights.score(log_count)

            # 2. Let each filter forecast the next rows.
            predictions = filters.look_ahead(rows.times[row + 1 : row + 1 + ahead])
            by_setting = np.array(
                [mean[:, None] + sd[:, None] * _STANDARD_QUANTILES for mean, sd in predictions]
            )
            weights.remember(by_setting)

            # 3. Average their quantiles.
            weights_used[row] = weights.current()
            log_quantiles[row] = np.maximum(weights_used[row] @ by_setting, 0)

    return _tabulate(rows, log_quantiles, weights_used, one_case)


def _parameter_to_vary(model: Model, vary: str) -> str:
    if not isinstance(vary, str):
        raise ValueError(f"vary is the name of one parameter, such as 'beta', not {vary!r}.")
    vary = known_name(vary, model.parameters, "parameter")
    if vary in model.changes:
        raise ModelError(
            f"{vary} has a schedule, so it cannot also follow the data. Multiply it by a new "
            "parameter whose value is 1, and vary that."
        )
    if model.parameters[vary] <= 0:
        raise ModelError(f"{vary} must be positive to vary. Any rough value will do.")
    return vary


def _tabulate(
    rows: CaseSeries, log_quantiles: np.ndarray, weights: np.ndarray, one_case: float
) -> Forecast:
    origins, ahead = rows.observed.index.rename("origin"), log_quantiles.shape[1]
    steps = np.arange(1, ahead + 1)
    index = pd.MultiIndex.from_product([origins, steps], names=["origin", "ahead"])
    targets = rows.labels[(np.arange(len(origins))[:, None] + steps).ravel()]

    def table(cases: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(one_case * cases.reshape(len(index), -1), index, LEVELS)

    counts = rows.observed.to_numpy() / one_case
    return Forecast(
        quantiles=table(np.expm1(log_quantiles)),
        targets=pd.Series(targets, index, name=rows.observed.index.name),
        persistence={
            "log": table(np.expm1(persistence(counts, rows.periods, ahead, log=True))),
            "count": table(persistence(counts, rows.periods, ahead, log=False)),
        },
        weights=pd.DataFrame(weights, origins, list(SETTINGS)),
        observed=rows.observed,
        one_case=one_case,
    )


class SettingWeights:
    """Weighs the settings by how well each has forecast the counts that have arrived so far."""

    def __init__(self, ahead: int) -> None:
        self.losses = np.zeros(len(SETTINGS))
        self.forecasts: deque[np.ndarray] = deque(maxlen=ahead)  # the newest first

    def remember(self, quantiles: np.ndarray) -> None:
        """Keep one row's forecasts, by rows ahead, setting and level."""
        self.forecasts.appendleft(quantiles)

    def score(self, log_count: float) -> None:
        """Score the forecasts that were made for this row: one row ago, two rows ago, and so on."""
        for_this_row = np.array([quantiles[age] for age, quantiles in enumerate(self.forecasts)])
        scores = weighted_interval_score(for_this_row, log_count).mean(axis=0)
        # Relative scores, so that a wild row counts no more than a calm one.
        self.losses = _MEMORY * self.losses + scores / scores.mean()

    def current(self) -> np.ndarray:
        """Positive numbers that add up to 1, and are larger for the better settings."""
        weights = np.exp(-_LEARNING_RATE * (self.losses - self.losses.min()))
        return np.asarray(weights / weights.sum())
