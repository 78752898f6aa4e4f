"""An ensemble Kalman filter for each setting, which works on the logarithms of the counts.

The members are moved by the same code as in `enkf`. Three things differ, and they keep a forecast
in bounds: transmission is pulled back toward R = 1, the update is made in logarithms, and the
size of the noise is learned. Arrays here end in the axes (setting, member).

A count of 0 has no logarithm. So the model follows the counts with one case added to each, which
stands for cases from outside, and that case is taken off its forecasts again.

Each filter explains a surprise in the counts in two ways. Transmission may have changed, which
bends the trend. Or the counts may be out of line with the epidemic, as when reporting improves.
That is the *error*, which shifts the level for a while. A setting says how long each lasts, and
which is the larger. The size of the two together is learned from the data.

The settings, and the constants of the noise and of the weights, are calibrated: they were chosen
by their scores on weekly series of cholera, dengue, measles and influenza, and on simulated ones.
"""

import math
from typing import NamedTuple

import numpy as np
import sympy as sp

from epilib.checks import TINY
from epilib.filtering.diagnostics import divergence
from epilib.filtering.ensemble import Ensemble, ForecastStep
from epilib.model import Model
from epilib.model.derivatives import derivative

from .series import CaseSeries
from .steady_value import SteadyValue

_FIRST_NOISE_SD = 0.4  # before any data, about 40% of a row's change is taken to be unforeseeable
_FIRST_ROWS = 2  # that guess weighs as much as so many rows of data
_NOISE_MEMORY = 0.9  # each row makes earlier ones count this much less: about ten are remembered
_LEAST_SD = 0.01
_LEAST_SD_AT_ZERO = 0.2  # a run of zeros does not show that the next count is foreseeable
_LEAST_POISSON_MEAN = 0.02  # so a count of 0 is never certain

# A surprise is a squared innovation over its expected variance, so it should average 1. Beyond
# this size it is taken for a jump, and must not set the noise of the rows that follow.
LARGEST_SURPRISE = 6
# The noise is known only from the rows remembered, so forecasts follow Student's t distribution.
DEGREES_OF_FREEDOM = 10

_VARIED = -1  # the last variable of the ensemble is the logarithm of the parameter that varies
_FIRST_SD = 0.5  # of the logarithm of the outbreak's size, and of its growth per row
_SIZING_ROUNDS = 8  # of trial and correction, to make the model give the first count
_LEAST_STEPS = 3  # of the solver, in a row
_WIDEST_GAP = 3  # in the logarithm: no member strays beyond twenty times the steady value
_LEAST_COUNT = 0.1  # in a logarithm, for a model that has nobody left to infect
_MOST_GROWTH = 3  # an update takes no member further than this times the largest there was
_NEGLIGIBLE = 1e-6  # share of a state's mean, added so that an empty member has a logarithm


class Setting(NamedTuple):
    """One filter's account of the noise."""

    gap_kept: float  # the share of transmission's gap from its steady value that outlasts a row
    error_kept: float  # the share of the error that does
    ratio: float  # of the noise in the growth per row to the noise in the error


SETTINGS = {
    "level": Setting(gap_kept=0.7, error_kept=0.98, ratio=0.03),  # close to persistence
    "faint trend": Setting(gap_kept=0.7, error_kept=0.9, ratio=0.1),
    "weak trend": Setting(gap_kept=0.7, error_kept=0.9, ratio=0.3),
    "clear trend": Setting(gap_kept=0.7, error_kept=0.9, ratio=1.0),
    "strong trend": Setting(gap_kept=0.7, error_kept=0.9, ratio=3.0),
    "lasting trend": Setting(gap_kept=0.9, error_kept=0.3, ratio=2.0),
}


def chance_variance(log_count: np.ndarray) -> np.ndarray:
    """The variance of log(1 + count) that chance alone gives to a Poisson count.

    The count's variance is its mean m, and the slope of log(1 + m) is 1 / (1 + m).
    """
    mean = np.maximum(np.expm1(log_count), _LEAST_POISSON_MEAN)
    return np.asarray(mean / (1 + mean) ** 2)


class NoiseLevel:
    """The `sd` of what each filter adds to its members in a row, on the scale log(1 + count)."""

    def __init__(self, filters: int) -> None:
        self.sd = np.full((filters, 1), _FIRST_NOISE_SD)
        self._rows_remembered = float(_FIRST_ROWS)

    def learn(self, surprise: np.ndarray, log_count: float) -> None:
        """Raise the variance after a surprise above 1, and lower it after one below."""
        self._rows_remembered = _NOISE_MEMORY * self._rows_remembered + 1
        excess = np.minimum(surprise, LARGEST_SURPRISE) - 1
        least = _LEAST_SD + _LEAST_SD_AT_ZERO * np.exp(-log_count / 2)
        self.sd = np.maximum(self.sd * np.sqrt(1 + excess / self._rows_remembered), least)


# The mean and the standard deviation of log(1 + count), for each setting.
LogForecast = tuple[np.ndarray, np.ndarray]


class FilterBank:
    """The filters, which begin at the first row with its count taken in.

    Attributes
    ----------
    error : array
        For each member, the logarithm of the factor by which the counts exceed its model's.
    """

    def __init__(
        self,
        model: Model,
        rows: CaseSeries,
        vary: str,
        infected: list[str],
        one_case: float,
        members: int,
        random: np.random.Generator,
    ) -> None:
        # The counts say how many are infected, so a formula such as N - I forgets the model's I.
        model = model.with_values(**dict.fromkeys(infected, one_case))
        self.model, self.one_case, self.random = model, one_case, random
        self.ensemble = Ensemble(model, rows.timeline, [vary], members, clip=True)
        self.ensemble.t = rows.begin
        no_process_noise = np.zeros(1)
        self.solver = ForecastStep(
            self.ensemble, rows.times[-1], no_process_noise, "rk4", 1, random
        )
        self.steady = SteadyValue(model, vary, infected, one_case, rows.begin)
        self.noise = NoiseLevel(len(SETTINGS))
        self.error = np.zeros((len(SETTINGS), members))

        self.gap_kept, self.error_kept, self.ratio = np.transpose([*SETTINGS.values()])[..., None]
        (self.observed_row,) = rows.timeline.data.rows
        self.positive_rows = sorted(
            {*map(model.states.index, model.compartments), *self.steady.rows}
        )
        self.own_slopes = model.function(
            derivative(ode, sp.Symbol(state)) for state, ode in model.odes.items()
        )
        self._begin(rows.begin, rows.times[0], math.log1p(rows.observed.iloc[0] / one_case))

    def _begin(self, begin: float, t: float, log_count: float) -> None:
        """Start at R = 1, with as many infected as it takes to give the first count."""
        ensemble, steady = self.ensemble, self.steady
        ensemble.x[_VARIED] = steady.logarithm

        def restart(size: float | np.ndarray) -> None:
            shares = zip(steady.rows, steady.proportions, strict=True)
            infected = {self.model.states[row]: size * share for row, share in shares}
            for row, value in enumerate(self.model.initial_at(infected).values()):
                ensemble.x[row] = value
            ensemble.clip()
            ensemble.t = begin

        restart(0)
        population = ensemble.x[ensemble.state_rows].max() or math.inf
        size = self.one_case
        for _ in range(_SIZING_ROUNDS):
            restart(size)
            self._run_model(t)
            size = min(size * math.exp(log_count - self._log_counts()[0, 0]), population)
        restart(size * np.exp(_FIRST_SD * self._draws()))
        ensemble.x[_VARIED] += _FIRST_SD / self._response(t) * self._draws()
        self._advance_to(t)
        self._update(log_count)

    def look_ahead(self, times: np.ndarray) -> list[LogForecast]:
        """Predict the count at each of the `times`, and stay at the first of them."""
        ensemble = self.ensemble
        self.steady.follow(ensemble.t, ensemble.x[ensemble.state_rows].mean(axis=-1))
        predictions = [self._advance_to(times[0])]
        at_next_row = ensemble.x.copy(), ensemble.t, self.error
        predictions += [self._advance_to(t) for t in times[1:]]
        ensemble.x[:], ensemble.t, self.error = at_next_row
        return predictions

    def _advance_to(self, t: float) -> LogForecast:
        """The forecast step: let the gap and the error fade, add noise to each, run the model."""
        x, steady = self.ensemble.x, self.steady.logarithm[:, None]
        error_sd = self.noise.sd / np.hypot(1, self.ratio)
        gap_sd = self.ratio * error_sd / self._response(t)
        gap = self.gap_kept * (x[_VARIED] - steady) + gap_sd * self._draws()
        x[_VARIED] = steady + gap.clip(-_WIDEST_GAP, _WIDEST_GAP)
        self.error = self.error_kept * self.error + error_sd * self._draws()
        self._run_model(t)
        return self._prediction()

    def _response(self, t: float) -> np.ndarray:
        """About how far log(count) moves by time `t`, for each unit that the gap does.

        New infections follow the parameter at once, and then the change in growth adds to that.
        """
        return 1 + abs(self.steady.slope[:, None]) * (t - self.ensemble.t)

    def _run_model(self, t: float) -> None:
        """Solve up to `t`, in steps no longer than the shortest stay in any state."""
        ensemble = self.ensemble
        ensemble.restart_counts()
        states = np.maximum(ensemble.x[ensemble.state_rows], self.one_case)
        slopes = self.own_slopes(ensemble.t, states, ensemble.parameters().values())
        fastest_rate = max(np.abs(slope).max() for slope in slopes)
        self.solver.step = 1 / max(fastest_rate, _LEAST_STEPS / (t - ensemble.t))
        self.solver.advance_to(t)
        if not np.isfinite(ensemble.x).all():
            raise divergence(t)

    def assimilate(self, log_count: float) -> None:
        """Take in a row's count, and learn from it how noisy the series is."""
        mean, sd = (part[:, None] for part in self._prediction())
        surprise = ((log_count - mean) / sd) ** 2
        self.noise.learn(surprise, log_count)
        # After a jump, spread the members enough to follow it. Else they would ignore the count.
        jump_sd = sd * np.sqrt(np.maximum(surprise / LARGEST_SURPRISE - 1, 0))
        self.error = self.error + jump_sd * self._draws()
        self._update(log_count)

    def _update(self, log_count: float) -> None:
        """The square-root update of `enkf`, for one observation, and in logarithms."""
        x, positive = self.ensemble.x, self.positive_rows
        predicted = self._log_counts()
        mean = predicted.mean(axis=1, keepdims=True)
        anomalies = predicted - mean
        R = chance_variance(mean)
        S = predicted.var(axis=1, ddof=1, keepdims=True) + R

        offset = _NEGLIGIBLE * x[positive].mean(axis=-1, keepdims=True) + TINY
        variables = np.concatenate([x, self.error[None]])
        variables[positive] = np.log(np.maximum(x[positive], 0) + offset)

        covariance = (variables * anomalies).sum(axis=-1, keepdims=True) / (x.shape[-1] - 1)
        K = covariance / S
        variables += K * (log_count - mean - anomalies / (1 + np.sqrt(R / S)))

        most = _MOST_GROWTH * x[positive].max(axis=-1, keepdims=True)
        variables[positive] = np.clip(np.exp(variables[positive]) - offset, 0, most)
        x[:], self.error = variables[:-1], variables[-1]

    def _log_counts(self) -> np.ndarray:
        """What each member expects log(1 + count) to be."""
        counts = self.ensemble.x[self.observed_row] / self.one_case
        return np.asarray(np.log(np.maximum(counts, _LEAST_COUNT)) + self.error)

    def _prediction(self) -> LogForecast:
        predicted = self._log_counts()
        mean = np.maximum(predicted.mean(axis=1), 0)
        return mean, np.sqrt(predicted.var(axis=1, ddof=1) + chance_variance(mean))

    def _draws(self) -> np.ndarray:
        """Standard normal draws with a mean of exactly 0, so that they move no forecast."""
        draws = self.random.standard_normal(self.error.shape)
        return np.asarray(draws - draws.mean(axis=1, keepdims=True))
