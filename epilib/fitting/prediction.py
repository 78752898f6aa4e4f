"""Predict observations: draw likely values, run the model for each, and add the noise.

Values are drawn in proportion to their likelihood, with an even prior over the cube. Early in an
outbreak they lie along a thin, curved ridge that may run into a bound, and no one bell curve fits
that. So we use incremental mixture importance sampling. Draw from a mixture of t distributions,
and weight each draw by its likelihood over the mixture's density. A large weight marks a place
that the mixture neglects: add a component there, and go on until the weights are even enough.
"""

import warnings
from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from epilib.checks import SolverError, finite, increasing_times
from epilib.display import progress
from epilib.observations import Observations, ObservationWarning, doubts
from epilib.observations.matching import as_dates

from .objective import HIGH, LOW, Objective, Problem
from .profile import local_covariance
from .search import Maximiser

_RUNS = 1000  # of the model, at most
_NOISY_COPIES = 20  # of each run, since noise costs far less than a run

_SCOUTS = 10  # searches that spread the first components along any ridge
_SCOUT_PULL = 12**0.5  # one over the standard deviation of the even prior on a side of the cube
_DRAWS_PER_COMPONENT = 100
_DEGREES_OF_FREEDOM = 5  # Student's t has heavy tails, so that no draw gets a huge weight
# The weighted draws should be worth this many independent ones. The share of observations that
# fall beyond a 5% quantile is then right to about 0.01.
_ENOUGH_DRAWS = 600
_TOO_FEW_DRAWS = 100
_MOST_COMPONENTS = 150


def predict(
    problem: Problem,
    estimates: Mapping[str, float],
    start: Any,
    times: Any,
    quantiles: Iterable[float],
    seed: int | None,
) -> pd.DataFrame:
    """`Fit.predict`, for a problem and the values and the start that fit it best."""
    with warnings.catch_warnings(action="ignore", category=ObservationWarning):  # fit gave them
        objective = Objective(problem)
    data = objective.data
    levels = _checked_levels(quantiles)
    labels = _as_labels(times, data)
    times = increasing_times(data.to_times(labels))
    if times[0] < min(data.start, data.times[0]):
        raise ValueError(f"{labels[0]} lies before the start, so nothing can be predicted for it.")
    fitted_start = data.to_times([start]).tolist() if data.start_range else []
    best = LOW + objective.space.shares(np.array([*estimates.values(), *fitted_start]))
    random = np.random.default_rng(seed)

    with np.errstate(all="ignore"):
        # 1. Draw sets of values, each as often as the data support it.
        draws = _draw_values(objective, best, random)
        evenly_spaced = (np.arange(_RUNS) + random.uniform()) / _RUNS  # less noisy than random
        picks = np.searchsorted(draws.weights().cumsum()[:-1], evenly_spaced)

        # 2. Run the model once for each.
        distinct, repeats = np.unique(picks, return_counts=True)
        means = _run_each(objective, draws.positions[distinct], times)

    # 3. Scatter observations about each run, and take their quantiles.
    copies = np.repeat(np.arange(len(distinct)), repeats * _NOISY_COPIES)
    noises = draws.noises[distinct[copies]]
    tables = {}
    for i, column in enumerate(data.table):
        rows = []
        for mean in progress(len(times), "times", means[:, :, i].T):
            observations = objective.family.draw(mean[copies], noises[:, i], random)
            rows.append(np.quantile(observations, levels, method="inverted_cdf"))  # whole counts
        tables[column] = pd.DataFrame(rows, index=labels, columns=levels)
    return pd.concat(tables, axis="columns") if len(tables) > 1 else tables[data.table.columns[0]]


def _run_each(objective: Objective, positions: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The means by position, time and column. The first flows count from the row before."""
    data = objective.data
    boundaries = np.array([data.counting_began, *data.times])  # of the data's periods of counting
    earlier = boundaries[boundaries < times[0]]
    began = earlier[-1] if len(earlier) else min(data.start, times[0])
    runs = progress(len(positions), "runs", positions)
    try:
        means = np.array([objective.means_at(position, times, began) for position in runs])
    except SolverError as error:
        raise SolverError(f"Some likely values cannot be run so far ahead. {error}") from None
    if not np.isfinite(means).all():
        raise SolverError("An observed formula has no value at some of these times.")
    return means


def _checked_levels(quantiles: Any) -> list[float]:
    given = quantiles if np.iterable(quantiles) and not isinstance(quantiles, str) else [quantiles]
    levels = [finite(level, "A quantile") for level in given]
    if not levels or not all(0 < level < 1 for level in levels):
        raise ValueError(f"quantiles must lie between 0 and 1, as [0.05, 0.95], not {levels}.")
    return list(dict.fromkeys(levels))


def _as_labels(times: Any, data: Observations) -> pd.Index:
    """The times as an index of the same kind as the data's."""
    if isinstance(times, Number):
        last = data.table.index[-1]
        example = f"[{last + 1:g}]" if data.origin is None else f"pd.date_range('{last}', ...)"
        raise ValueError(
            f"{times} could be a time or a number of steps ahead. Give a list of times, such as "
            f"{example}. The data end at {last}."
        )
    if isinstance(times, pd.DataFrame | Mapping):
        raise ValueError("Give a list of times to predict, such as a table's index.")
    one_date = isinstance(times, str) or not np.iterable(times)
    labels = pd.Index([times] if one_date else list(times))
    if labels.empty:
        raise ValueError("Give at least one time to predict.")
    if data.origin is None:
        if labels.dtype.kind not in "iuf":
            raise ValueError("The observations are numbered, so the times must be numbers too.")
        return labels.rename("time")

    if labels.dtype.kind in "iuf":
        raise ValueError("The observations are dated, so the times must be dates too.")
    try:
        dates = as_dates(labels).rename("date")
    except (TypeError, ValueError) as error:
        raise ValueError(f"The times must be dates, such as '2020-03-09': {error}") from None
    if not (dates.is_monotonic_increasing and dates.is_unique):
        raise ValueError("The dates must increase, with none missing or repeated.")
    return dates


class _MultivariateT:
    """A multivariate t distribution with the shape that the likelihood has at its centre."""

    def __init__(self, objective: Objective, centre: np.ndarray) -> None:
        from scipy.stats import multivariate_t  # slow to import, and only predictions need it

        self.centre = centre
        # Keep the shape apart from SciPy, which would take a very thin ridge for a singular one.
        variances, self.axes = np.linalg.eigh(local_covariance(objective, centre))
        self.widths = np.sqrt(np.maximum(variances, np.finfo(float).eps * variances.max()))
        self.standard = multivariate_t(np.zeros(len(centre)), df=_DEGREES_OF_FREEDOM)

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """Random positions, less those that fall outside the bounds."""
        standard = self.standard.rvs(_DRAWS_PER_COMPONENT, random).reshape(_DRAWS_PER_COMPONENT, -1)
        positions = self.centre + (standard * self.widths) @ self.axes.T
        return np.asarray(positions[((positions > LOW) & (positions < HIGH)).all(axis=1)])

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        standard = (positions - self.centre) @ self.axes / self.widths
        return np.atleast_1d(self.standard.logpdf(standard) - np.log(self.widths).sum())


class _ImportanceSample:
    """All the draws so far, and the mixture that they came from."""

    def __init__(self, objective: Objective, best: np.ndarray, random: np.random.Generator) -> None:
        self.objective, self.random = objective, random
        self.noise_priors = [
            ([series.known_sd], [0.0])
            if series.known_sd
            else objective.family.noise_prior(series.observed, noise)
            for series, noise in zip(objective.series, objective.noises(best), strict=True)
        ]
        self.components: list[_MultivariateT] = []
        self.positions = np.empty((0, len(best)))
        self.noises = np.empty((0, len(objective.series)))
        self.log_likelihoods = np.empty(0)
        self.log_mixture = np.empty(0)  # the sum of the components' densities at each position

    def add_component(self, centre: np.ndarray) -> None:
        component = _MultivariateT(self.objective, centre)
        self.components.append(component)
        self.log_mixture = np.logaddexp(self.log_mixture, component.log_density(self.positions))
        new = component.draw(self.random)
        if len(new) == 0:
            return
        log_mixture = logsumexp([each.log_density(new) for each in self.components], axis=0)
        log_likelihoods, noises = self.average_over_noise(new)
        self.positions = np.concatenate([self.positions, new])
        self.noises = np.concatenate([self.noises, noises])
        self.log_likelihoods = np.concatenate([self.log_likelihoods, log_likelihoods])
        self.log_mixture = np.concatenate([self.log_mixture, log_mixture])

    def average_over_noise(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each position's log-likelihood with the noise unknown, and a likely noise for it."""
        objective = self.objective
        means = np.array([objective.means(position) for position in positions])
        total, noises = np.zeros(len(positions)), []
        for i, series in enumerate(objective.series):
            grid, log_prior = self.noise_priors[i]
            mean = means[:, series.rows, i]
            by_noise = [objective.family.log_likelihood(series.observed, mean, x) for x in grid]
            log_weights = np.transpose(by_noise) + log_prior
            log_weights[np.isnan(log_weights)] = -np.inf  # the model has no solution there
            total += logsumexp(log_weights, axis=1)
            # With Gumbel noise added, each entry is the largest in proportion to its weight.
            chosen = np.argmax(log_weights + self.random.gumbel(size=log_weights.shape), axis=1)
            noises.append(np.take(grid, chosen))
        return total, np.transpose(noises)

    def weights(self) -> np.ndarray:
        if not np.isfinite(self.log_likelihoods).any():
            raise SolverError("No values near the estimate have a likelihood. Widen the bounds.")
        return np.asarray(softmax(self.log_likelihoods - self.log_mixture))

    def effective_size(self) -> float:
        """How many independent, unweighted draws these are worth."""
        return float(1 / np.sum(self.weights() ** 2))


def _draw_values(
    objective: Objective, best: np.ndarray, random: np.random.Generator
) -> _ImportanceSample:
    """Likely positions and noises, given the position of the `best` fit."""
    sample = _ImportanceSample(objective, best, random)
    with progress(None, "rounds") as bar:
        sample.add_component(best)
        for _ in range(_SCOUTS):
            sample.add_component(_scout(objective, best, random))
            bar.update()
        while sample.effective_size() < _ENOUGH_DRAWS and len(sample.components) < _MOST_COMPONENTS:
            sample.add_component(sample.positions[sample.weights().argmax()])
            bar.update()

    if (size := sample.effective_size()) < _TOO_FEW_DRAWS:
        doubts.warn(
            f"The prediction rests on only about {size:.0f} likely sets of values, so its bands "
            "are rough and may be too narrow. Fix a value that is not identified, or narrow the "
            "bounds.",
            RuntimeWarning,
        )
    return sample


def _scout(objective: Objective, best: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Fit again with a weak pull toward a random point. Only along a ridge does that move far."""
    anchor = random.uniform(LOW, HIGH, len(best))
    found = Maximiser(objective).maximise(best, pull=lambda point: _SCOUT_PULL * (point - anchor))
    return found.position
