"""The log-likelihood of the data, as a function of a position in the search space."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epilib.checks import SolverError, checked_bounds, require_known
from epilib.model import Model
from epilib.model.structure import unused_name
from epilib.observations import Observations
from epilib.observations.matching import require_values
from epilib.simulation.lsoda import solve

from .likelihoods import LIKELIHOODS, Poisson

START = "start"  # the name of a fitted start, among the free values

_RTOL = 1e-9  # the solver's error must be far smaller than the search's finite differences
_WALL = 1e20  # the residual where the model has no solution, which turns the search back

# Each coordinate runs between these as its value runs between its bounds. The cube avoids 0
# because SciPy scales its first step, and its finite differences, by the position.
LOW, HIGH = 1, 2
NEAR_BOUND = 1e-4  # a point this near a face of the cube counts as on that bound

_SNAP = 1e-7  # a point this near a face is given exactly the bound's value
_GUESS_MARGIN = 0.01  # a search that starts on a face is slow to leave it
_LINEAR_BELOW = 100  # the scale turns linear this many times below a value's own size
_NEARLY_LINEAR = 1000  # with a unit this many times its bounds, a value's whole scale is straight


class Problem(NamedTuple):
    """The arguments of `fit` that define the likelihood.

    Users' pickles hold this, so it has only plain values, and a new field needs a default.
    """

    model: Model
    observations: pd.DataFrame
    observe: dict[str, str]
    start: Any
    free: dict[str, tuple[float, float]]
    likelihood: str
    reporting: dict[str, float | str]
    observation_sd: dict[str, float]


class SearchSpace:
    """The free values as a point in a cube, so that the search treats them all alike.

    Each side's scale is arcsinh(value / unit): a logarithm for values much larger than the unit,
    and a straight line through zero for smaller ones. So a bound may be 0, or negative.
    The values named in `linear`, such as a time whose zero means nothing, get a straight scale.
    """

    def __init__(
        self,
        free: Mapping[str, tuple[float, float]],
        present_values: Mapping[str, float],
        linear: Collection[str] = (),
    ) -> None:
        self.names = list(free)
        self.low, self.high = np.array([checked_bounds(free[name], name) for name in free]).T
        for name, width in zip(free, self.high - self.low, strict=True):
            if not 0 < width < math.inf:
                raise ValueError(f"{name} needs two different, finite bounds to search between.")

        middles = dict(zip(free, (self.low + self.high) / 2, strict=True))
        guess = np.array([present_values.get(name, middles[name]) for name in free])
        guessed_size = np.where(guess == 0, np.inf, abs(guess))
        unit_near_zero = np.minimum((self.high - self.low) / _LINEAR_BELOW, guessed_size)
        self.unit = np.where(self.low > 0, self.low / _LINEAR_BELOW, unit_near_zero)
        for i in map(self.names.index, linear):
            self.unit[i] = _NEARLY_LINEAR * max(abs(self.low[i]), abs(self.high[i]))

        self.scaled_low = np.arcsinh(self.low / self.unit)
        self.scaled_width = np.arcsinh(self.high / self.unit) - self.scaled_low
        self.guess = LOW + np.clip(self.shares(guess), _GUESS_MARGIN, 1 - _GUESS_MARGIN)

    def shares(self, values: np.ndarray) -> np.ndarray:
        """How far each value lies from its lower bound toward its upper one, on its scale."""
        return np.asarray((np.arcsinh(values / self.unit) - self.scaled_low) / self.scaled_width)

    def values(self, position: np.ndarray) -> dict[str, float]:
        """The free values at a position in the cube."""
        values = self.unit * np.sinh(self.scaled_low + (position - LOW) * self.scaled_width)
        values = np.where(position < LOW + _SNAP, self.low, values)
        values = np.where(position > HIGH - _SNAP, self.high, values)
        return dict(zip(self.names, values.tolist(), strict=True))


def on_a_bound(position: np.ndarray) -> np.ndarray:
    """For each coordinate, whether it is at either end of its range."""
    return (position < LOW + NEAR_BOUND) | (position > HIGH - NEAR_BOUND)


def central_differences(function: Callable[[np.ndarray], Any], position: np.ndarray) -> np.ndarray:
    """The derivatives by each coordinate (the last axis), from points within the bounds."""
    centre = np.clip(position, LOW + NEAR_BOUND, HIGH - NEAR_BOUND)
    differences = [
        function(centre + step) - function(centre - step)
        for step in NEAR_BOUND * np.eye(len(position))
    ]
    return np.transpose(differences) / (2 * NEAR_BOUND)


class ObservedColumn(NamedTuple):
    """One column of the data."""

    rows: np.ndarray  # which rows of the table have a value
    observed: np.ndarray  # those values
    known_sd: float | None


class Objective:
    """What the model expects at each position, and how likely that makes the data.

    Each series may have a noise parameter: the normal's sd, or the negative binomial's k.
    These are not searched for. Given the means, the likeliest are found directly.
    """

    def __init__(self, problem: Problem) -> None:
        model, free, reporting = problem.model, problem.free, problem.reporting
        self.model = model
        _check_names(model, free, reporting)

        # A fitted fraction that the model lacks joins it, under a name that is sure to be valid.
        new = [name for name in free if name in reporting.values() and name not in model.parameters]
        inner = {name: unused_name(model, f"fraction{i}") for i, name in enumerate(new)}
        self.data = data = Observations(
            model.extend(parameters=dict.fromkeys(inner.values(), 1)),
            problem.observations,
            problem.observe,
            problem.start,
            allow_range=True,
            reporting={column: inner.get(str(x), x) for column, x in reporting.items()},
        )
        self.parameter_names = [*model.parameters, *new]  # in the order of the data's model
        self.family = LIKELIHOODS[problem.likelihood]
        self.model_values = {**model.parameters, **data.model.initial}
        require_known(problem.observation_sd, data.table, "column")

        if data.start_range is None:
            if not free:
                raise ValueError("Say what to fit, with bounds: free={'beta': (0.1, 2)}.")
            self.space = SearchSpace(free, self.model_values)
        else:
            if START in [*model.names, *free]:
                raise ValueError("The name 'start' is needed for the fitted start. Rename yours.")
            guesses = self.model_values | {START: _guess_at_start(data, *data.start_range)}
            self.space = SearchSpace(free | {START: data.start_range}, guesses, linear=[START])
        for name, low in zip(self.space.names, self.space.low, strict=True):
            if low < 0 and (name in model.compartments or name in reporting.values()):
                raise ValueError(f"{name} cannot be negative. Raise its lower bound to 0.")

        self.series = []
        for name, column in data.table.items():
            _check_column(column, counts=isinstance(self.family, Poisson))
            rows, observed = column.notna().to_numpy(), column.dropna().to_numpy()
            self.series.append(ObservedColumn(rows, observed, problem.observation_sd.get(name)))

        self.unknowns = len(self.space.names)
        if self.family.noise_name:
            self.unknowns += sum(series.known_sd is None for series in self.series)
        count = sum(len(series.observed) for series in self.series)
        if count < self.unknowns:
            raise ValueError(f"{count} observations cannot fix {self.unknowns} unknowns.")

    def values(self, position: np.ndarray) -> dict[str, float]:
        """Every value by name: the model's own, with the free ones taken from the position."""
        free = self.space.values(position)
        return self.model_values | free | self.data.model.initial_at(free)

    def start(self, values: Mapping[str, float]) -> float:
        """When the initial values hold, on the scale of the data's times."""
        return values[START] if self.data.start_range else self.data.start

    def model_times(self, values: Mapping[str, float], times: np.ndarray) -> np.ndarray:
        """The model's t at some of the data's times. It stands still until the start."""
        start = self.start(values)
        waiting = np.maximum(times, start)
        return waiting if self.data.origin is None else waiting - start

    def path(self, values: Mapping[str, float], times: np.ndarray) -> np.ndarray:
        """The states and the counters, with a row for each time."""
        return solve(*self.solver_arguments(values, times))

    def solver_arguments(
        self, values: Mapping[str, float], times: np.ndarray
    ) -> tuple[Model, list[float], list[float], np.ndarray, float, float]:
        model = self.data.model
        initial = [values[name] for name in model.states]
        if not all(values[name] >= 0 for name in model.compartments):
            raise SolverError("The formula for an initial value is negative at these values.")
        parameters = [values[name] for name in self.parameter_names]
        first_t = self.start(values) if self.data.origin is None else 0.0
        return model, initial, parameters, self.model_times(values, times), first_t, _RTOL

    def means_at(self, position: np.ndarray, times: np.ndarray, began: float) -> np.ndarray:
        """What the model expects of each column, if the first flows are counted from `began`."""
        values = self.values(position)
        times = np.concatenate([[began], times])
        path = self.path(values, times)
        parameters = [values[name] for name in self.parameter_names]
        self.data.fill_formulas(self.model_times(values, times), path.T, parameters)
        counters = list(self.data.counters.values())
        path[1:, counters] = np.diff(path[:, counters], axis=0)
        return path[1:, self.data.rows]

    def means(self, position: np.ndarray) -> np.ndarray:
        """What the model expects in each cell of the table; NaN if it cannot be solved."""
        try:
            return self.means_at(position, self.data.times, self.data.counting_began)
        except SolverError:
            return np.full(self.data.table.shape, np.nan)

    def log_likelihood_and_noise(self, position: np.ndarray) -> tuple[float, list[float]]:
        """The log-likelihood with each series' noise at its likeliest, and those noises."""
        total, noises = 0.0, []
        for series, column in zip(self.series, self.means(position).T, strict=True):
            mean = column[series.rows]
            noise = series.known_sd or self.family.noise(series.observed, mean)
            total += float(self.family.log_likelihood(series.observed, mean, noise))
            noises.append(noise)
        return (total if math.isfinite(total) else -math.inf), noises

    def log_likelihood(self, position: np.ndarray) -> float:
        return self.log_likelihood_and_noise(position)[0]

    def noises(self, position: np.ndarray) -> list[float]:
        return self.log_likelihood_and_noise(position)[1]

    def residuals(self, position: np.ndarray, noises: list[float]) -> np.ndarray:
        """Numbers whose squares add up to -2 log L, apart from a constant, at this noise."""
        parts = [
            self.family.residuals(series.observed, column[series.rows], noise)
            for series, column, noise in zip(
                self.series, self.means(position).T, noises, strict=True
            )
        ]
        residuals = np.concatenate(parts)
        return np.where(np.isfinite(residuals), residuals, _WALL)

    def jacobian(self, position: np.ndarray) -> np.ndarray:
        """The residuals' derivatives."""
        noises = self.noises(position)
        return central_differences(lambda point: self.residuals(point, noises), position)


def first_sighting(data: Observations) -> int:
    """The first row that holds anything but blanks and zeros, or else the last row."""
    seen = np.flatnonzero(data.table.fillna(0).to_numpy().any(axis=1))
    return int(seen[0]) if len(seen) else len(data.times) - 1


def _guess_at_start(data: Observations, earliest: float, latest: float) -> float:
    """Before the outbreak is seen, since from a later start the search finds no slope to follow."""
    row = first_sighting(data)
    if data.times[row] <= earliest:
        raise ValueError(
            f"The range for start must begin before the observation at {data.table.index[row]}. "
            "Give an earlier range, or leave out the rows before it."
        )
    return float(earliest + min(latest, data.times[row])) / 2


def _check_names(model: Model, free: Collection[str], reporting: Mapping[str, float | str]) -> None:
    named = [fraction for fraction in reporting.values() if isinstance(fraction, str)]
    may_be_free = [*model.parameters, *model.initial, *named]
    require_known(free, may_be_free, "parameter, state or reporting fraction")
    require_known(named, [*free, *model.parameters], "reporting fraction (add it to free):")


def _check_column(column: pd.Series, counts: bool) -> None:
    require_values(column, counts)
    if counts and not (fractions := column[column % 1 > 0]).empty:
        raise ValueError(
            f"{column.name!r} is {fractions.iloc[0]} at {fractions.index[0]}, which is not a "
            "count. Round it, set it to NaN, or use likelihood='normal'."
        )
