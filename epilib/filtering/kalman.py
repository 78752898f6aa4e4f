"""The ensemble Kalman filter: forecast, update, record, and again.

Many copies of the model run side by side. Between observations each follows the model, with some
noise. At an observation all are pulled toward it, the more so the further they have spread. A
hidden state or a parameter moves too, as far as it is correlated with what was observed.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dgesv

from epilib.checks import as_spelled_in, finite, require_known, respelled
from epilib.display import progress
from epilib.model import Model
from epilib.model.structure import warn_if_left_behind

from .diagnostics import divergence, require_stable_step, warn_if_exploded, warn_if_lost
from .ensemble import Ensemble, ForecastStep, normal_draws, standard_deviations
from .estimate import Estimate, Recorder, tabulate
from .timeline import ObservedRow, Timeline

_FIRST_FRACTION = 0.5

# Added to every observation's noise, so that S is never zero. Its square is still a float.
_LEAST_SD = 1e-150


def enkf(
    model: Model,
    observations: pd.DataFrame | Sequence[pd.DataFrame],
    *,
    observation_sd: Mapping[str, float] | None = None,
    relative_sd: Mapping[str, float] | None = None,
    initial_sd: Mapping[str, float] | None = None,
    process_sd: Mapping[str, float] | None = None,
    estimate: Mapping[str, float] | None = None,
    drift: Mapping[str, float] | None = None,
    observe: Mapping[str, str] | None = None,
    reporting: Mapping[str, float | str] | None = None,
    start: Any = None,
    forecast: Iterable[Any] = (),
    members: int = 100,
    repeats: int | None = None,
    step: float = 0.1,
    method: str = "rk4",
    update: str = "perturbed",
    inflation: float = 1.0,
    clip: bool = True,
    quantiles: Iterable[float] = (0.05, 0.95),
    keep_members: bool = False,
    seed: int | None = None,
) -> Estimate:
    """Run an ensemble Kalman filter.

    It warns if it loses track of the data, or if its forecasts run far beyond them. To forecast
    a case series, use `forecast`, which needs no noise settings and keeps growth in check.

    Parameters
    ----------
    model : Model
    observations : DataFrame, or a list with one for each repeat
        Indexed by time or date. A column named for a state is its level; one named for a flow
        (``"S -> I"``) is the count since the row before. NaN is missing.
    observation_sd, relative_sd : mapping
        Each column's noise: a fixed part, and a share of the forecast count (taken as at most
        twice the observed one, plus 1). Their variances add.
    initial_sd, process_sd : mapping
        By state: the spread of the first ensemble, and the noise added in each `step`.
        An initial value that is a formula is worked out for each member, before its own spread.
    estimate, drift : mapping
        The same for the logarithm of each parameter to estimate: 0.1 is about 10%.
        **The drift is per step**, not per day or per row, so its effect changes with `step`.
        Over n steps it adds up to ``drift * sqrt(n)``: for 0.2 a week at the default step of
        0.1 days, give ``0.2 / sqrt(70)``.
    observe : mapping
        The columns to use and what each one is, as ``{"cases": "S -> I"}``: a state, a flow,
        a sum of flows, or a formula of the states.
    reporting : mapping
        By column, the fraction that is reported: a number, or a name in `estimate` or in the
        model. A name that the model lacks starts at 0.5. Its estimate is not held below 1.
    start : number or date
        When the initial values hold. By default time 0, or the first date; but one usual gap
        earlier if a flow is observed and the table begins then. Blank rows may come before it.
        With dates, the model's time is in days from `start`. Text is read as in `fit`.
    forecast : list
        The times or dates to forecast, after the last observation. It is not a number of rows.
    members, repeats : int
        The size of the ensemble, and how many independent filters to run side by side.
    step, method
        The longest time step, and ``"rk4"`` or ``"euler"``.
    update : str
        ``"perturbed"`` observations, or the deterministic ``"sqrt"``.
    inflation : float
        Multiplies the spread after each update.
    clip : bool
        Set negative compartments to zero.
    quantiles : list
        The levels of the bands.
    keep_members : bool
        Return every member at every time, which takes memory.
    seed : int

    Examples
    --------
    >>> seen = ep.simulate(sir, np.arange(1, 31))[["I"]]
    >>> found = ep.enkf(sir.with_values(beta=0.35), seen, observation_sd={"I": 2},
    ...                 estimate={"beta": 0.3}, seed=1)
    >>> print(f"{found.mean['beta'].iloc[-1]:.1f}")
    0.5
    """
    model = _with_reporting_fractions(model, reporting, {**(estimate or {}), **(drift or {})})
    timeline = Timeline(model, observations, observe, reporting, start, forecast, repeats)
    noise = ObservationNoise(list(timeline.data.table), observation_sd, relative_sd)
    random = np.random.Generator(np.random.SFC64(seed))  # the fastest of NumPy's generators

    estimated = list(respelled({**(estimate or {}), **(drift or {})}, model.parameters))
    ensemble = Ensemble(model, timeline, estimated, members, clip)
    initial_sds = ensemble.sds(initial_sd, estimate, arguments=("initial_sd", "estimate"))
    process_sds = ensemble.sds(process_sd, drift, arguments=("process_sd", "drift"))
    if not initial_sds.any() and not process_sds.any():
        raise ValueError(
            "Identical members learn nothing. Give initial_sd, process_sd or estimate."
        )
    warn_if_left_behind(model, estimated)
    ensemble.scatter(initial_sds, random)

    forecast_step = ForecastStep(ensemble, timeline.times[-1], process_sds, method, step, random)
    update_step = UpdateStep(ensemble, timeline, noise, update, inflation, random)
    recorder = Recorder(ensemble, timeline.times, quantiles, keep_members)

    with np.errstate(all="ignore"), progress(len(timeline.times), "times") as bar:
        for t, observation in timeline:
            forecast_step.advance_to(t)
            if observation is not None:
                update_step.assimilate(observation)
            recorder.record()
            ensemble.restart_counts()
            bar.update()

    step_taken, limit = forecast_step.longest_step_taken, forecast_step.stability_limit
    require_stable_step(model, timeline.times, recorder.mean_paths(), step_taken, limit)
    innovations, innovation_sds = update_step.innovations()
    warn_if_lost(innovations, innovation_sds)
    after_the_data = recorder.mean[timeline.times > timeline.data.times[-1]]
    beyond = after_the_data[:, timeline.data.rows].swapaxes(1, 2)
    warn_if_exploded(timeline.data.table, timeline.values - innovations, beyond)
    return tabulate(timeline, recorder, innovations, innovation_sds)


class UpdateStep:
    """Pulls every member toward an observation, by the Kalman gain, and remembers its prediction.

    Write x for the members, y for the observation and R for its noise's covariance, and let H pick
    out the observed variables. With P the covariance of the members,

        S = H P H' + R      is the covariance of the innovation, y - H mean(x), and
        K = P H' S^-1       is the gain.

    P itself is never formed. Arrays here are indexed by repeat, variable and member.

    Covariances are left as sums of products over the N members: P, R and S are all N - 1 times
    their usual size, which cancels in K.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        timeline: Timeline,
        noise: "ObservationNoise",
        kind: str,
        inflation: float,
        random: np.random.Generator,
    ) -> None:
        require_known([kind], ["perturbed", "sqrt"], "update")
        if finite(inflation, "inflation") < 1:
            raise ValueError(f"inflation must be at least 1, not {inflation}.")
        self.ensemble, self.timeline, self.noise = ensemble, timeline, noise
        self.perturbed = kind == "perturbed"
        self.inflation = inflation
        self.x = ensemble.x.swapaxes(0, 1)  # a view: changing it changes the ensemble
        self.observed_rows = np.array(timeline.data.rows)

        repeats, _, self.members = self.x.shape
        rows, _, columns = timeline.values.shape
        self.equal_weights = np.full((self.members, 1), 1 / self.members)
        self.scaled_identity = (self.members - 1) * np.eye(columns)[None]
        self.fixed_R = noise.fixed**2 * self.scaled_identity
        shape = (repeats, columns, self.members)
        self.standard_draws = normal_draws(random, shape)
        self.fixed_draws = normal_draws(random, shape, noise.fixed)  # scaled in bulk, for speed
        self.predictions = np.full((rows, repeats, columns, 1), np.nan)
        self.covariances = np.full((rows, repeats, columns, columns), np.nan)

    def assimilate(self, observation: ObservedRow) -> None:
        try:
            self._update(observation)
        except np.linalg.LinAlgError:
            raise divergence(self.ensemble.t) from None
        if self.inflation != 1:
            self.x += (self.inflation - 1) * (self.x - self.x @ self.equal_weights)
        self.ensemble.clip()
        self.ensemble.fill_formulas()

    def _update(self, observation: ObservedRow) -> None:
        x, H = self.x, self.observed_rows
        mean = x @ self.equal_weights  # the same as x.mean, but faster for small arrays
        anomalies = x - mean
        predicted = mean.take(H, axis=1)
        observed_anomalies = anomalies.take(H, axis=1)
        innovation = observation.values - predicted

        if self.noise.is_fixed:
            sd, R = self.noise.fixed, self.fixed_R
        else:
            sd = self.noise.sd(predicted, observation.values)
            R = sd**2 * self.scaled_identity

        if observation.present is not None:
            observed_anomalies *= observation.present  # so a missing value gets no gain
        PH = anomalies @ observed_anomalies.swapaxes(1, 2)
        HPH = PH.take(H, axis=1)
        if observation.present is not None:
            HPH *= observation.present
        S = HPH + R
        K = _gain(PH, S)

        if self.perturbed:
            # Each member sees the observation with noise of its own. Without that noise,
            # the members would end up closer together than the Kalman filter says they should.
            if self.noise.is_fixed:
                misfits = next(self.fixed_draws)
            else:
                misfits = sd * next(self.standard_draws)
            misfits -= observed_anomalies
            misfits += innovation  # now y + noise - H x, for each member
            x += K @ misfits
        else:
            # The mean moves by the full gain, and the anomalies by a smaller one, which is
            # chosen to leave their covariance at exactly the Kalman filter's (I - K H) P.
            root = np.linalg.cholesky(S)
            smaller_gain = K @ root @ np.linalg.inv(root + np.sqrt(R))
            x += K @ innovation - smaller_gain @ observed_anomalies

        self.predictions[observation.row] = predicted
        self.covariances[observation.row] = S

    def innovations(self) -> tuple[np.ndarray, np.ndarray]:
        """Each observation minus its prediction, and its expected sd, by row, repeat and column."""
        innovations = self.timeline.values - self.predictions[..., 0]
        sds = np.sqrt(self.covariances.diagonal(axis1=2, axis2=3) / (self.members - 1))
        sds[np.isnan(innovations)] = np.nan
        return innovations, sds


def _gain(PH: np.ndarray, S: np.ndarray) -> np.ndarray:
    """K = P H' S^-1, for each repeat."""
    if len(S) > 1:
        return PH @ np.linalg.inv(S)
    # For a single small matrix NumPy's checks take longer than the work, so call LAPACK directly.
    _, _, transposed, singular = dgesv(S[0], PH[0].T)
    if singular:
        raise np.linalg.LinAlgError
    return transposed.T[None]


class ObservationNoise:
    """Each column's noise has a fixed part and a share of the count. Their variances add."""

    def __init__(
        self,
        columns: list[str],
        observation_sd: Mapping[str, float] | None,
        relative_sd: Mapping[str, float] | None,
    ) -> None:
        fixed = standard_deviations(observation_sd, columns, "observation_sd")
        share = standard_deviations(relative_sd, columns, "relative_sd")
        for column in columns:
            if column not in (observation_sd or {}) and column not in (relative_sd or {}):
                raise ValueError(f"Say how noisy {column!r} is, in observation_sd or relative_sd.")
        self.fixed = fixed[:, None] + _LEAST_SD
        self.share = share[:, None]
        self.is_fixed = not relative_sd

    def sd(self, predicted: np.ndarray, observed: np.ndarray) -> np.ndarray:
        # A share of the observation would favour low counts. But an uncapped prediction that
        # overshoots would excuse itself, by making the observation seem noisy.
        count = np.minimum(abs(predicted), 2 * abs(observed) + 1)
        return np.hypot(self.fixed, self.share * count)


def _with_reporting_fractions(
    model: Model, reporting: Any, estimated: Mapping[str, float]
) -> Model:
    """The model, with a parameter for each reporting fraction that is estimated but not its own."""
    named = reporting.values() if isinstance(reporting, Mapping) else ()
    new = {
        name: _FIRST_FRACTION
        for name in named
        if isinstance(name, str)
        and name in estimated
        and as_spelled_in(model.names, name) not in model.names
    }
    return model.extend(parameters=new) if new else model
