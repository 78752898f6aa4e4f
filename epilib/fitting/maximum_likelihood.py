"""Fit parameters and initial values by maximum likelihood, with profile-likelihood intervals."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import ndtri

from epilib.cases.observations import Observations
from epilib.checks import SolverError, checked_bounds, finite, require_known, whole
from epilib.display import Summarised, progress
from epilib.model import Model
from epilib.simulation.lsoda import solve
from epilib.simulation.safeguards import settle_negatives

from .likelihoods import LIKELIHOODS, Poisson

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EDGE = 1e-4  # this near a face of the search cube counts as on the bound
_SAME = 0.02  # log-likelihoods this close count as one optimum


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Summarised):
    """The result of `fit`.

    Attributes
    ----------
    values, intervals : dict
        Each estimate, and its (low, high) profile-likelihood interval, cut off at the bounds.
    model : Model
        The model with the estimates in place.
    log_likelihood, aic : float
        The AIC counts each estimated noise parameter too.
    noise : dict
        By column: the normal's standard deviation, or the negative binomial's k.
    observed, expected : DataFrame
        The data, and their means under the fit.
    notes : tuple of str
        The reasons for doubt, which were also given as a warning.
    likelihood, level
        As given.
    """

    values: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    model: Model
    log_likelihood: float
    aic: float
    noise: dict[str, float]
    observed: pd.DataFrame
    expected: pd.DataFrame
    notes: tuple[str, ...]
    likelihood: str
    level: float

    def summary(self) -> pd.DataFrame:
        rows = {name: (x, *self.intervals.get(name, ())) for name, x in self.values.items()}
        kind = LIKELIHOODS[self.likelihood].noise_name
        rows |= {f"{kind} of {column}": (x,) for column, x in self.noise.items()}
        text = {name: [*(f"{x:.4g}" for x in row), "", ""][:3] for name, row in rows.items()}
        text["AIC"] = [f"{self.aic:.1f}", "", ""]
        ends = [f"{100 * self.level:g}% {end}" for end in ("low", "high")]
        return pd.DataFrame(text, index=["estimate", *ends]).T

    def plot(self) -> list["Axes"]:
        """Draw each series, its fitted mean, and a band that should hold `level` of the points."""
        from epilib.plots import bands

        family, mean = LIKELIHOODS[self.likelihood], self.expected.rename(columns=str)
        noise = np.array([self.noise.get(column, np.nan) for column in self.expected])
        scatter = family.distribution(mean.to_numpy(), noise)
        edges = [
            pd.DataFrame(scatter.ppf(0.5 + side * self.level / 2), mean.index, mean.columns)
            for side in (-1, 1)
        ]
        return bands([*mean], mean, edges, self.observed.rename(columns=str))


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
    require_known([likelihood], LIKELIHOODS, "likelihood")
    if not 0 < finite(level, "level") < 1:
        raise ValueError("level must lie between 0 and 1, such as 0.95.")
    if not isinstance(free, Mapping) or not free:
        raise ValueError("Say what to fit, with bounds: free={'beta': (0.1, 2)}.")
    if not all(isinstance(option or {}, Mapping) for option in (reporting, observation_sd)):
        raise ValueError("reporting and observation_sd are dictionaries by column: {'I': 0.5}.")
    if observation_sd and likelihood != "normal":
        raise ValueError("observation_sd needs likelihood='normal'.")
    if isinstance(intervals, bool):
        intervals = [*free] * intervals
    wanted = [intervals] if isinstance(intervals, str) else [*intervals]
    require_known(wanted, free, "name in intervals:")
    data = Observations(model, observations, observe, start)
    problem = _Problem(model, data, free, likelihood, reporting or {}, observation_sd or {})

    with (
        np.errstate(all="ignore"),
        progress(whole(starts, "starts", 1) + 2 * len(wanted), "searches") as bar,
    ):
        found = []
        for origin in problem.origins(starts, seed):
            found.append(problem.climb(origin))
            bar.update()
        best = problem.climb(max(found, key=lambda point: point.height).at)
        for _ in range(10):
            ends, top = {}, best.height
            for name in wanted:
                ends[name] = [problem.end(best, name, side, level) for side in (-1, 1)]
                bar.update(2)
                if problem.highest.height > top + _SAME:
                    break
            else:
                break
            best = problem.climb(problem.highest.at)  # a profile found higher ground: begin again
        if not best.settled or best.height > top:
            raise SolverError("The fit did not converge. Narrow the bounds, or free fewer values.")
        notes = [*_doubts(problem, best, ends)]
    if len(found) > 1 and sum(point.height > best.height - _SAME for point in found) < 2:
        notes.append("No two starts reached this optimum, so a better may exist. Raise starts.")
    if notes:
        warnings.warn("\n".join(notes), RuntimeWarning, stacklevel=2)

    values, means = problem.values(best.at), problem.means(best.at)
    settle_negatives(data.model, data.times, problem.path(values))
    noise = dict(zip(data.table, problem.noises(means), strict=True))
    return Fit(
        values,
        {n: (problem.values(a.at)[n], problem.values(b.at)[n]) for n, (a, b) in ends.items()},
        model.with_values(**{name: x for name, x in values.items() if name in problem.own}),
        best.height,
        2 * (problem.unknowns - best.height),
        noise if problem.family.noise_name else {},
        data.table,
        pd.DataFrame(means, data.table.index, data.table.columns),
        tuple(notes),
        likelihood,
        level,
    )


class _Point(NamedTuple):
    at: np.ndarray
    height: float  # the log-likelihood
    settled: bool = True


class _Problem:
    """The likelihood on a cube from 1 to 2, whose faces are the bounds.

    The cube avoids 0 because SciPy scales its first step and its differences by the position.
    """

    def __init__(
        self,
        model: Model,
        data: Observations,
        free: Mapping[str, tuple[float, float]],
        likelihood: str,
        reporting: Mapping[str, float | str],
        sds: Mapping[str, float],
    ) -> None:
        self.data, self.names, self.family = data, [*free], LIKELIHOODS[likelihood]
        self.own = {**model.parameters, **model.initial}
        self.fixed = {**data.model.parameters, **data.model.initial}
        require_known([*reporting, *sds], data.table, "column")
        self.shares = [reporting.get(column, 1.0) for column in data.table]
        self.sds = [sds.get(column) for column in data.table]
        named = [share for share in self.shares if isinstance(share, str)]
        require_known(free, [*self.own, *named], "parameter, state or reporting fraction")
        require_known(named, [*free, *model.parameters], "reporting fraction (add it to free):")
        for size in [*reporting.values(), *sds.values()]:
            if size not in named and finite(size, "A reporting fraction or sd") <= 0:
                raise ValueError(f"A reporting fraction or sd must be positive, not {size}.")

        self.low, self.high = np.array([checked_bounds(free[name], name) for name in free]).T
        for name, low, high in zip(free, self.low, self.high, strict=True):
            if not 0 < high - low < math.inf:
                raise ValueError(f"{name} needs two different, finite bounds to search between.")
            if low < 0 and name in (*model.compartments, *named):
                raise ValueError(f"{name} cannot be negative. Raise its lower bound to 0.")
        middle = (self.low + self.high) / 2
        guess = np.array([self.own.get(name, x) for name, x in zip(free, middle, strict=True)])
        # arcsinh is a logarithm that can pass through zero; `knee` is where it turns linear.
        knee = np.minimum((self.high - self.low) / 100, np.where(guess, abs(guess), np.inf))
        self.knee = np.where(self.low > 0, self.low / 100, knee)
        self.floor, ceiling, here = np.arcsinh(np.array([self.low, self.high, guess]) / self.knee)
        self.span = ceiling - self.floor
        self.guess = 1 + np.clip((here - self.floor) / self.span, 0.01, 0.99)

        self.present = data.table.notna().to_numpy().T
        self.series = [data.table[column].dropna().to_numpy() for column in data.table]
        for column, y in zip(data.table, self.series, strict=True):
            if not len(y):
                raise ValueError(f"{column!r} has no values. Leave it out, with observe=.")
            if isinstance(self.family, Poisson):
                for when, count in data.table[column].dropna()[(y < 0) | (y % 1 != 0)].items():
                    raise ValueError(
                        f"{column!r} is {count} at {when}, which is not a count. Round it, "
                        "set it to NaN, or use likelihood='normal'."
                    )
        self.unknowns = len(free) + self.sds.count(None) * bool(self.family.noise_name)
        if (count := self.present.sum()) < self.unknowns:
            raise ValueError(f"{count} observations cannot fix {self.unknowns} unknowns.")
        self.highest = _Point(self.guess, -math.inf)

    def values(self, at: np.ndarray) -> dict[str, float]:
        inside = self.knee * np.sinh(self.floor + (at - 1) * self.span)
        exact = np.select([at < 1 + 1e-7, at > 2 - 1e-7], [self.low, self.high], inside)
        return dict(zip(self.names, exact.tolist(), strict=True))

    def path(self, values: dict[str, float]) -> np.ndarray:
        model, values = self.data.model, self.fixed | values
        state, rates = (
            [values[name] for name in part] for part in (model.states, model.parameters)
        )
        return solve(model, state, rates, self.data.times, self.data.start, 1e-9)

    def means(self, at: np.ndarray) -> np.ndarray:
        """What the model expects in each cell of the table; NaN if it cannot be solved."""
        values, counters = self.fixed | self.values(at), [*self.data.counters.values()]
        try:
            path = self.path(values)
        except SolverError:
            return np.full(self.data.table.shape, np.nan)
        path[:, counters] = np.diff(path[:, counters], axis=0, prepend=0)
        shares = [values[share] if isinstance(share, str) else share for share in self.shares]
        return np.asarray(path[:, self.data.rows] * shares)

    def pairs(self, means: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(y, means[self.present[i], i]) for i, y in enumerate(self.series)]

    def noises(self, means: np.ndarray) -> list[float]:
        pairs = zip(self.pairs(means), self.sds, strict=True)
        return [sd or self.family.noise(*pair) for pair, sd in pairs]

    def score(self, at: np.ndarray) -> tuple[float, list[float]]:
        """The log-likelihood with the noise at its likeliest, and that noise."""
        noises = self.noises(means := self.means(at))
        pairs = zip(self.pairs(means), noises, strict=True)
        height = sum(self.family.log_likelihood(*pair, noise) for pair, noise in pairs)
        return (height if math.isfinite(height) else -math.inf), noises

    def residuals(self, at: np.ndarray, noises: list[float]) -> np.ndarray:
        pairs = zip(self.pairs(self.means(at)), noises, strict=True)
        parts = np.concatenate([self.family.residuals(*pair, noise) for pair, noise in pairs])
        return np.where(np.isfinite(parts), parts, 1e20)  # a wall where the model has no solution

    def slopes(self, at: np.ndarray) -> np.ndarray:
        """The residuals' Jacobian, by central differences that stay within the bounds."""
        noises, at = self.score(at)[1], np.clip(at, 1 + _EDGE, 2 - _EDGE)
        steps = np.eye(len(at)) * _EDGE
        rises = [self.residuals(at + h, noises) - self.residuals(at - h, noises) for h in steps]
        return np.transpose(rises) / (2 * _EDGE)

    def origins(self, starts: int, seed: int | None) -> list[np.ndarray]:
        """The model's own values, then the likeliest of ten times as many random points."""
        points = [
            self.guess,
            *np.random.default_rng(seed).uniform(1, 2, (10 * starts - 10, len(self.names))),
        ]
        heights = np.array([self.score(at)[0] for at in points])
        order = [i for i in (0, *1 + np.argsort(-heights[1:])) if heights[i] > -math.inf]
        if not order:
            self.path(self.values(self.guess))  # the solver's own error says most
            raise SolverError("The likelihood has no value at any start. Narrow the bounds.")
        return [points[i] for i in order[:starts]]

    def climb(self, at: np.ndarray, held: int | None = None) -> _Point:
        """Maximise over the means and over the noise in turn, leaving one coordinate `held`."""
        at, moving = np.clip(at, 1, 2), np.arange(len(at)) != held
        height, noises = self.score(at)
        settled = not moving.any()

        def residuals(x: np.ndarray) -> np.ndarray:
            at[moving] = x
            return self.residuals(at, noises)

        for _ in range(20):
            if settled or height == -math.inf:
                break
            step = least_squares(
                residuals, at[moving], bounds=(1, 2), diff_step=1e-6, ftol=1e-6, max_nfev=30
            )
            at[moving], before = step.x, height
            height, noises = self.score(at)
            settled = height - before < 1e-3 or (step.success and not self.family.noise_name)
        point = _Point(at, height, settled)
        self.highest = max(self.highest, point, key=lambda point: point.height)
        return point

    def end(self, best: _Point, name: str, side: int, level: float) -> _Point:
        """Move one value, refitting the rest, until the likelihood has fallen far enough."""
        i, goal = self.names.index(name), float(ndtri(0.5 + level / 2))
        slopes = self.slopes(best.at)
        spread = np.linalg.pinv(slopes.T @ slopes + 100 * np.eye(len(best.at)), hermitian=True)[i]
        ridge, step = spread / spread[i], side * goal * math.sqrt(spread[i])
        # The root of twice the fall is nearly linear in the distance, so secants find it fast.
        inner, near, outer, far = best, 0.0, None, math.inf
        for _ in range(40):
            step = np.clip(inner.at[i] + step, 1, 2) - inner.at[i]
            guesses = [
                np.clip(inner.at + step * way, 1, 2) for way in (ridge, np.eye(len(ridge))[i])
            ]
            point = self.climb(max(guesses, key=lambda at: self.score(at)[0]), held=i)
            depth = math.sqrt(2 * max(best.height - point.height, 0))
            if abs(depth - goal) < 0.005 or point.height > best.height + _SAME:
                return point
            if depth > goal:
                outer, far = point, depth
            elif point.at[i] in (1, 2):
                return point
            else:
                ridge, gain = (point.at - inner.at) / step, max(depth - near, 1e-9)
                inner, near = point, depth
            if outer is None:
                step *= min((goal - near) / gain, 3)
            elif abs(gap := outer.at[i] - inner.at[i]) > 1e-3 * abs(outer.at[i] - best.at[i]):
                step = gap * np.clip((goal - near) / (far - near), 0.1, 0.97)
            elif self.climb(inner.at + gap * ridge, i).height > outer.height + _SAME:
                outer, far, step = None, math.inf, gap  # that refit had strayed to a lower ridge
            else:
                return outer  # a cliff
        raise SolverError(f"No end was found to the interval of {name}. Leave it out of intervals.")


def _doubts(problem: _Problem, best: _Point, ends: dict[str, list[_Point]]) -> Iterator[str]:
    """Each reason not to take the estimates at face value."""
    names, slopes = np.array(problem.names), problem.slopes(best.at)
    sizes = np.linalg.norm(slopes, axis=0)
    _, strengths, ways = np.linalg.svd(slopes / np.maximum(sizes, 1e-300), full_matrices=False)
    tangled = (abs(ways[strengths < 1e-4]) > 0.05).any(axis=0) | (sizes < 1e-2)

    def bound(point: _Point) -> np.ndarray:
        return np.asarray(abs(point.at - 1.5) > 0.5 - _EDGE)

    for i, name in enumerate(names):
        sides = dict(zip(("lower", "upper"), ends.get(name, []), strict=False))
        reached = [side for side, point in sides.items() if bound(point)[i]]
        if tangled[i] or len(reached) == 2:
            yield f"{name} is not identified: very different values fit about as well."
        elif bound(best)[i]:
            yield f"{name} sits on its {'lower' if best.at[i] < 1.5 else 'upper'} bound."
        elif reached:
            yield f"The interval of {name} reaches its {reached[0]} bound, and is cut off there."
        elif others := {str(n) for p in sides.values() for n in names[bound(p) & ~bound(best)]}:
            yield f"The interval of {name} depends on the bounds of {', '.join(sorted(others))}."
    spare = len(slopes) - len(names)
    if not problem.family.noise_name and spare > 0:
        excess = np.sum(problem.residuals(best.at, problem.score(best.at)[1]) ** 2) / spare
        if excess > max(2, 1 + 4 * math.sqrt(2 / spare)):
            yield (
                f"The deviance is {excess:.1f} times what Poisson counts would give, so intervals "
                "are too narrow. Try likelihood='negative_binomial', or another model."
            )
