"""The ensemble Kalman filter: track hidden states and parameters as observations arrive."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epilib.cases.observations import Observations
from epilib.checks import SolverError, checked_times, finite, require_known, whole
from epilib.display import Summarised, progress
from epilib.model import Model
from epilib.model.codegen import stacked
from epilib.simulation.switches import switch_times

from . import ensemble

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each method, and the largest product of step and decay rate at which it is stable.
_METHODS = {"rk4": (ensemble.rk4, 2.78), "euler": (ensemble.euler, 2.0)}


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Summarised):
    """The result of `enkf`. Tables are indexed by time, or by repeat and time.

    Attributes
    ----------
    mean, sd : DataFrame
        At the start, after each observation and at each forecast time. There is a column for
        each state, each observed flow and each estimated parameter.
    quantiles : dict
        Such a table for each level asked for.
    innovations, innovation_sd : DataFrame
        Each observation minus its forecast, and how large the filter expected that to be.
    observed : DataFrame
    members : array or None
        By time, column, repeat and member, if asked for.
    """

    mean: pd.DataFrame
    sd: pd.DataFrame
    quantiles: dict[float, pd.DataFrame]
    innovations: pd.DataFrame
    innovation_sd: pd.DataFrame
    observed: pd.DataFrame
    members: np.ndarray | None

    def summary(self) -> pd.DataFrame:
        return pd.DataFrame({"last mean": self.mean.iloc[-1], "last sd": self.sd.iloc[-1]})

    def plot(self, columns: Iterable[str] | None = None) -> list["Axes"]:
        """Draw the mean, the outermost quantiles and the observations, of the first repeat."""
        from epilib.plots import bands

        columns = [*(self.mean if columns is None else columns)]
        require_known(columns, self.mean, "column")
        edges = [self.quantiles[pick(self.quantiles)] for pick in (min, max) if self.quantiles]
        tables = [t.loc[0] if t.index.nlevels > 1 else t for t in (self.mean, *edges)]
        return bands(columns, tables[0], tables[1:], self.observed)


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
    estimate, drift : mapping
        The same for the logarithm of each parameter to estimate: 0.1 is about 10%.
    observe : mapping
        The columns to use and what each one is, as ``{"cases": "S -> I"}``.
    start : number or date
        When the initial values hold. By default time 0, or the first date; but one usual gap
        earlier if a flow is counted then. With dates, the model's time is in days from `start`.
    forecast : list
        Times or dates after the last observation.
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
    several = isinstance(observations, list | tuple) and len(observations) > 0
    tables: list[Any] = [*observations] if several else [observations]
    data = Observations(model, tables[0], observe, start)
    runs = whole(len(tables) if repeats is None else repeats, "repeats", 1)
    if len(tables) not in (1, runs):
        raise ValueError(f"{len(tables)} tables of observations do not fit {runs} repeats.")
    require_known([method], _METHODS, "method")
    require_known([update], ["perturbed", "sqrt"], "update")
    levels = np.array([finite(level, "A quantile") for level in quantiles])
    if (
        finite(step, "step") <= 0
        or finite(inflation, "inflation") < 1
        or (abs(levels - 0.5) > 0.5).any()
    ):
        raise ValueError("step must be positive, inflation at least 1, and quantiles from 0 to 1.")
    for column in data.table:
        if column not in {**(observation_sd or {}), **(relative_sd or {})}:
            raise ValueError(f"Say how noisy {column!r} is, in observation_sd or relative_sd.")
    fixed = _sds(observation_sd, data.table, "observation_sd")[:, None] + 1e-150
    share = _sds(relative_sd, data.table, "relative_sd")[:, None] if relative_sd else None

    # The ensemble's rows are the states, then the counters of flows, then logs of parameters.
    unknown = [*{**(estimate or {}), **(drift or {})}]
    require_known(unknown, model.parameters, "parameter")
    if any(model.parameters[name] <= 0 for name in unknown):
        raise ValueError("A parameter to estimate needs a positive value to start from.")
    size, blank = len(data.model.states), np.zeros(len(data.counters))
    centre = [*data.model.initial.values(), *(math.log(model.parameters[name]) for name in unknown)]
    first = np.r_[
        _sds(initial_sd, model.states, "initial_sd"), blank, _sds(estimate, unknown, "estimate")
    ]
    kicks = np.r_[
        _sds(process_sd, model.states, "process_sd"), blank, _sds(drift, unknown, "drift")
    ]
    if not first.any() and not kicks.any():
        raise ValueError(
            "Identical members learn nothing. Give initial_sd, process_sd or estimate."
        )
    shape = (len(centre), runs, whole(members, "members", 2))
    random = np.random.Generator(np.random.SFC64(seed))
    x = np.array(centre)[:, None, None] + first[:, None, None] * random.standard_normal(shape)
    process = ensemble.normals(random, shape, kicks[:, None, None]) if kicks.any() else None
    floor = np.full(shape, -np.inf)
    if clip:
        floor[[*map(model.states.index, model.compartments), *data.counters.values()]] = 0

    rates, values = ensemble.rates_of(data.model, unknown, shape), [*model.parameters.values()]
    analyse = ensemble.Analysis(x, data.rows, fixed, share, inflation)
    perturbations = analyse.perturbations(random, runs)

    asked = checked_times(np.r_[data.times, data.to_times([*forecast])], data.start)
    times = np.union1d([data.start], asked)
    skipped = len(times) - len(asked)  # 1 unless something is observed at the start
    table = np.stack([data.table.to_numpy(), *map(data.values_of, tables[1:])], axis=1)[..., None]
    present, observed = ~np.isnan(table), np.nan_to_num(table)
    some, every = present.any(axis=(1, 2, 3)).tolist(), present.all(axis=(1, 2, 3)).tolist()
    expected = np.full((len(table), runs, len(data.rows), 1), np.nan)
    covariances = expected * np.ones(len(data.rows))
    recorder = ensemble.Recorder(len(times), shape, levels, slice(size, None))
    recorder.kept = [] if keep_members else None
    advance, stability = _METHODS[method]
    stops = np.union1d(times, switch_times(model, values, data.start, times[-1]))
    t, row, longest = data.start, -skipped, 0.0

    np.maximum(x, floor, out=x)
    with np.errstate(all="ignore"), progress(len(stops), "times") as bar:
        for stop, reported in zip(stops.tolist(), np.isin(stops, times).tolist(), strict=True):
            steps = math.ceil((stop - t) / step * (1 - 1e-9))
            for i in range(steps):
                h = (stop - t) / steps
                advance(rates, t + i * h, x, h)
                if process is not None:
                    kick = next(process)
                    x += kick if h > 0.999999 * step else math.sqrt(h / step) * kick
                np.maximum(x, floor, out=x)
                longest = max(longest, h)
            t = stop
            bar.update()
            if not reported:
                continue
            if 0 <= row < len(table) and some[row]:
                noise = next(perturbations) if update == "perturbed" else None
                mask = None if every[row] else present[row]
                try:
                    expected[row], covariances[row] = analyse(observed[row], mask, noise)
                except np.linalg.LinAlgError:
                    raise _diverged(t) from None
                np.maximum(x, floor, out=x)
            if not recorder.add(x):
                sound = np.isfinite(recorder.summaries[:, : recorder.done]).all(axis=(0, 2, 3))
                raise _diverged(times[sound.argmin()])
            if data.counters:
                x[len(model.states) : size] = 0
            row += 1

    def frame(array: np.ndarray, when: np.ndarray, columns: Iterable[str]) -> pd.DataFrame:
        index = data.to_labels(when)
        if repeats is not None or several:
            index = pd.MultiIndex.from_product([range(runs), index], names=["repeat", index.name])
        return pd.DataFrame(array.reshape(len(index), -1), index, [*columns])

    names = [*model.states, *data.counters, *unknown]
    mean, sd, *bands = (frame(part.transpose(2, 0, 1), times, names) for part in recorder.summaries)
    _check_step(model, times, recorder.summaries[0, :, :, 0], names, longest, stability)
    surprise = (table - expected)[..., 0]
    spread = np.sqrt(covariances.diagonal(axis1=2, axis2=3) / (members - 1))
    _check_surprises((surprise / spread)[len(table) // 2 :])
    spread[np.isnan(surprise)] = np.nan
    return Estimate(
        mean,
        sd,
        dict(zip(levels.tolist(), bands, strict=True)),
        frame(surprise.transpose(1, 0, 2), data.times, data.table),
        frame(spread.transpose(1, 0, 2), data.times, data.table),
        data.table.set_axis([names[row] for row in data.rows], axis="columns"),
        np.concatenate(recorder.kept) if recorder.kept else None,
    )


def _sds(given: Mapping[str, float] | None, names: Iterable[str], what: str) -> np.ndarray:
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"{what} must be a dictionary of standard deviations by name.")
    given, names = given or {}, [*names]
    require_known(given, names, f"name in {what}:")
    for name, sd in given.items():
        if finite(sd, f"{what} of {name}") < 0:
            raise ValueError(f"A standard deviation cannot be negative: {what} of {name} is {sd}.")
    return np.array([given.get(name, 0) for name in names], dtype=float)


def _diverged(t: float) -> SolverError:
    return SolverError(
        f"The ensemble diverged by t = {t:g}. Try a shorter step, less spread or inflation, "
        "or more observation noise."
    )


def _check_step(
    model: Model, times: np.ndarray, means: np.ndarray, names: list[str], step: float, limit: float
) -> None:
    """Clipping at zero can hide an unstable step, so look at the Jacobian along the mean."""
    some = slice(None, None, 1 + len(times) // 40)
    path = dict(model.parameters) | dict(zip(names, means[some].T, strict=True))
    point = [[path[name] for name in group] for group in (model.states, model.parameters)]
    with np.errstate(all="ignore"):
        slopes = stacked(model.function(model.jacobian())(times[some], *point), times[some].shape)
    size = len(model.states)
    decay = -np.linalg.eigvals(
        np.nan_to_num(slopes.T, posinf=0, neginf=0).reshape(-1, size, size)
    ).real.min(axis=1)
    if step * decay.max() > limit:
        raise SolverError(
            f"The ensemble diverged: a step of {step:g} is unstable at t = "
            f"{times[some][decay.argmax()]:g}. Try step={1 / decay.max():.2g} or less."
        )


def _check_surprises(scores: np.ndarray) -> None:
    scores = np.abs(scores[~np.isnan(scores)])
    if len(scores) >= 5 and np.median(scores) > 5:
        warnings.warn(
            f"The filter has lost track: observations lie {np.median(scores):.0f} standard "
            "deviations from their forecasts. Try more process noise, drift or inflation.",
            RuntimeWarning,
            stacklevel=3,
        )
