"""Profile-likelihood intervals.

Hold one value away from its estimate, and fit the others again. By Wilks's theorem, twice the
fall in the log-likelihood is about chi-squared with one degree of freedom. So the interval ends
where z = sqrt(2 * fall) reaches the normal quantile: 1.96, for 95%. Since z is nearly linear in
the distance from the estimate, the secant method finds that point in a few steps.

A formula such as beta / gamma is no coordinate of the search, so it cannot simply be held. A
stiff spring pulls it toward a target instead. Wherever it comes to rest, the fit is the best of
all that give the formula that value, so it is an exact point of the profile.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.special import ndtri
from tqdm import tqdm

from epilib.checks import ModelError, SolverError, as_spelled_in
from epilib.model import parse
from epilib.model.codegen import compile_function
from epilib.model.parsing import TIME
from epilib.model.schedule import unscheduled

from .objective import HIGH, LOW, START, Objective, central_differences, on_a_bound
from .search import Maximiser, Optimum, Pull, penalty

_MAX_RESTARTS = 10
_MAX_STEPS = 40  # toward one end
_Z_TOLERANCE = 0.005
_PRIOR_PRECISION = 100  # keeps the first step within a fifth of the cube where the data say little
_LEAST_RISE = 1e-9  # of z, so that a flat profile does not divide by zero
_MAX_GROWTH = 3  # of one step over the last, until the end has been passed
_SECANT_LIMITS = (0.1, 0.97)  # of the bracket, so that each step narrows it
_CLOSED_BRACKET = 1e-3  # of the distance from the estimate
_STIFFNESS = 20  # the spring's residual when a formula is one standard error from its target
# The data alone never stretch the spring this far before an interval's end: a bound is holding it.
_OVERSTRETCHED = 20
_UNDEFINED = 1e10  # the spring's residual where a formula has no value, which turns the search back


class DerivedQuantity:
    """A derived quantity such as beta / gamma, as a function of a position in the search space.

    A state's name stands for its initial value, and a scheduled parameter's for its base value.
    """

    def __init__(self, given: str | sp.Expr, objective: Objective) -> None:
        self.name, self.objective = str(given), objective
        self.variables = list(objective.values(objective.space.guess))
        names = {name: sp.Symbol(name) for name in self.variables} | objective.model.names
        if objective.data.start_range and objective.data.origin is not None:
            del names[START]  # a date cannot be added or multiplied
        try:
            expression = unscheduled(parse(given, names))
        except ModelError as error:
            raise ModelError(f"{self.name!r} in intervals cannot be read. {error}") from None
        if expression.has(TIME):
            raise ModelError(f"{self.name!r} in intervals depends on t. Put a number in its place.")

        used = {symbol.name for symbol in expression.free_symbols}
        for state, formula in reversed(list(objective.model.initial_formulas.items())):
            if state in used and state not in objective.space.names:
                used |= {symbol.name for symbol in formula.free_symbols}
        self.uses = np.array([name in used for name in objective.space.names])
        if not self.uses.any():
            raise ModelError(
                f"{self.name!r} in intervals depends on nothing that is fitted, so it has no "
                f"interval. The fitted values are: {', '.join(objective.space.names)}."
            )
        self._function = compile_function([expression], (), self.variables)

    def value(self, position: np.ndarray) -> float:
        values = self.objective.values(position)
        numbers = np.array([values[name] for name in self.variables])
        with np.errstate(all="ignore"):  # a divisor's bound may be 0
            return float(self._function(0.0, (), numbers)[0])

    def gradient(self, position: np.ndarray) -> np.ndarray:
        return central_differences(self.value, position)


Quantity = str | DerivedQuantity  # the name of a free value, or a formula


def read_quantities(
    intervals: Any, objective: Objective
) -> tuple[list[str], list[DerivedQuantity]]:
    """The free values and the formulas that `intervals` asks for."""
    free = objective.space.names
    if isinstance(intervals, bool):
        return (list(free) if intervals else []), []
    if isinstance(intervals, str) or not isinstance(intervals, Iterable):
        intervals = [intervals]
    names, formulas = [], []
    for given in intervals:
        if not isinstance(given, str | sp.Expr):
            raise ValueError(
                "intervals is True, False or a list of names and formulas, such as "
                f"['beta', 'beta / gamma']. It cannot hold a {type(given).__name__}."
            )
        if (name := as_spelled_in(free, str(given))) in free:
            names.append(name)
        elif name == START and START not in objective.model.names:
            raise ValueError("intervals can hold 'start' only if start is a range to fit.")
        else:
            formulas.append(DerivedQuantity(given, objective))
    return names, formulas


class IntervalEnd(NamedTuple):
    """One end of an interval, and the best fit that has this value."""

    value: float
    position: np.ndarray
    cut_off: bool  # by the bounds, and not by the data


class ProfileInterval(NamedTuple):
    lower: IntervalEnd
    upper: IntervalEnd


class _Probe(NamedTuple):
    fit: Optimum
    target: float  # where the quantity was held
    z: float


def profile_intervals(
    search: Maximiser, best: Optimum, quantities: list[Quantity], level: float, bar: tqdm
) -> tuple[Optimum, dict[str, ProfileInterval]]:
    """The best fit and each interval. If a profile finds a better fit, all begin again."""
    goal = float(ndtri(0.5 + level / 2))
    for _ in range(_MAX_RESTARTS):
        intervals = {}
        for quantity in quantities:
            profile: _Profile
            if isinstance(quantity, DerivedQuantity):
                profile = _DerivedProfile(search, best, quantity, goal)
            else:
                profile = _ValueProfile(search, best, quantity, goal)
            ends = [profile.describe(profile.end(direction)) for direction in (-1, 1)]
            intervals[profile.name] = ProfileInterval(*ends)
            bar.update()
            if search.best_seen.is_better_than(best):
                break
        if not search.best_seen.is_better_than(best):
            return best, intervals
        best = search.maximise(search.best_seen.position)
    return best._replace(converged=False), {}


def local_covariance(objective: Objective, position: np.ndarray) -> np.ndarray:
    """The covariance of the coordinates that the likelihood's curvature suggests."""
    J = objective.jacobian(position)
    precision = J.T @ J + _PRIOR_PRECISION * np.eye(len(position))
    return np.linalg.pinv(precision, hermitian=True)


class _Profile(ABC):
    """The likelihood along one quantity, with all else fitted again at each point."""

    limits: tuple[float, float]  # of a target

    def __init__(self, search: Maximiser, best: Optimum, name: str, goal: float) -> None:
        self.search, self.best, self.name, self.goal = search, best, name, goal
        self.covariance = local_covariance(search.objective, best.position)

    def set_out(self, estimate: float, gradient: np.ndarray) -> None:
        """Guess the standard error, and the ridge: each coordinate's move for a unit of target."""
        covariances = gradient @ self.covariance
        variance = covariances @ gradient
        self.estimate, self.standard_error = estimate, math.sqrt(variance)
        self.first_ridge = covariances / variance
        self.straight = gradient / (gradient @ gradient)  # the shortest way to move the quantity

    def end(self, direction: int) -> _Probe:
        """The point at which z reaches the goal, or at which the quantity can go no further."""
        inside, outside = _Probe(self.best, self.estimate, z=0.0), None  # they bracket the end
        ridge = self.first_ridge
        step = direction * self.goal * self.standard_error
        for _ in range(_MAX_STEPS):
            step = np.clip(inside.target + step, *self.limits) - inside.target
            probe = self.probe(inside, step, ridge)
            if abs(probe.z - self.goal) < _Z_TOLERANCE or probe.fit.is_better_than(self.best):
                return probe
            if probe.z > self.goal:
                outside = probe
            elif self.can_go_no_further(probe):
                return probe
            else:
                ridge = (probe.fit.position - inside.fit.position) / step
                rise = max(probe.z - inside.z, _LEAST_RISE)
                inside = probe

            if outside is None:
                step *= min((self.goal - inside.z) / rise, _MAX_GROWTH)
                continue
            gap = outside.target - inside.target
            if abs(gap) > _CLOSED_BRACKET * abs(outside.target - self.estimate):
                share = (self.goal - inside.z) / (outside.z - inside.z)
                step = gap * np.clip(share, *_SECANT_LIMITS)
                continue
            again = self.refit(inside.fit.position + gap * ridge, outside.target)
            if not again.fit.is_better_than(outside.fit):
                return outside  # the likelihood falls off a cliff here
            outside, step = None, gap  # that probe had strayed to a lower local maximum
        raise SolverError(
            f"No end was found to the interval of {self.name}. Leave it out of intervals."
        )

    def probe(self, origin: _Probe, step: float, ridge: np.ndarray) -> _Probe:
        """Move the target by `step`, and the position along the ridge if that helps; refit."""
        target = origin.target + step
        ways = (ridge, self.straight)
        guesses = [np.clip(origin.fit.position + step * way, LOW, HIGH) for way in ways]
        return self.refit(max(guesses, key=lambda guess: self.merit(guess, target)), target)

    def z(self, fit: Optimum) -> float:
        return math.sqrt(2 * max(self.best.log_likelihood - fit.log_likelihood, 0))

    def merit(self, position: np.ndarray, target: float) -> float:
        """What `refit` maximises."""
        return self.search.objective.log_likelihood(position)

    @abstractmethod
    def refit(self, start: np.ndarray, target: float) -> _Probe:
        """The best fit near `start`, with the quantity held at `target`."""

    @abstractmethod
    def can_go_no_further(self, probe: _Probe) -> bool:
        """Whether the quantity is as far out as the bounds allow."""

    @abstractmethod
    def describe(self, probe: _Probe) -> IntervalEnd:
        """The last probe as an end of the interval."""


class _ValueProfile(_Profile):
    """For a free value. A target is its coordinate in the cube."""

    limits = (LOW, HIGH)

    def __init__(self, search: Maximiser, best: Optimum, name: str, goal: float) -> None:
        super().__init__(search, best, name, goal)
        self.held = search.objective.space.names.index(name)
        self.set_out(best.position[self.held], gradient=np.eye(len(best.position))[self.held])

    def refit(self, start: np.ndarray, target: float) -> _Probe:
        fit = self.search.maximise(start, held=self.held)  # `start` is on the target already
        return _Probe(fit, fit.position[self.held], self.z(fit))

    def can_go_no_further(self, probe: _Probe) -> bool:
        return probe.target in self.limits

    def describe(self, probe: _Probe) -> IntervalEnd:
        position = probe.fit.position
        value = self.search.objective.space.values(position)[self.name]
        return IntervalEnd(value, position, cut_off=bool(on_a_bound(position)[self.held]))


class _DerivedProfile(_Profile):
    """For a formula. A target is arcsinh(value / unit), the scale that the free values have."""

    limits = (-math.inf, math.inf)

    def __init__(
        self, search: Maximiser, best: Optimum, formula: DerivedQuantity, goal: float
    ) -> None:
        super().__init__(search, best, formula.name, goal)
        self.formula = formula
        value, gradient = formula.value(best.position), formula.gradient(best.position)
        self.unit = math.sqrt(gradient @ self.covariance @ gradient)  # about its standard error
        if not (math.isfinite(value) and 0 < self.unit < math.inf):
            raise SolverError(
                f"{self.name} is {value:.4g} at the estimate, and does not change smoothly there, "
                "so it has no profile to follow. Ask for the interval of a part of it."
            )
        self.set_out(math.asinh(value / self.unit), gradient / math.hypot(value, self.unit))

    def spring(self, target: float) -> Pull:
        def residual(position: np.ndarray) -> np.ndarray:
            stretch = np.arcsinh([self.formula.value(position) / self.unit]) - target
            return np.where(
                np.isfinite(stretch), _STIFFNESS * stretch / self.standard_error, _UNDEFINED
            )

        return residual

    def merit(self, position: np.ndarray, target: float) -> float:
        return super().merit(position, target) - penalty(self.spring(target), position)

    def refit(self, start: np.ndarray, target: float) -> _Probe:
        fit = self.search.maximise(start, pull=self.spring(target))
        return _Probe(fit, target, self.z(fit))

    def can_go_no_further(self, probe: _Probe) -> bool:
        return bool(abs(self.spring(probe.target)(probe.fit.position)[0]) > _OVERSTRETCHED)

    def describe(self, probe: _Probe) -> IntervalEnd:
        position = probe.fit.position
        at_bounds = on_a_bound(position) & self.formula.uses
        cut_off = bool(at_bounds.any() and probe.z < self.goal - _Z_TOLERANCE)
        if cut_off:  # give the value on the bounds themselves, which may be infinite
            exactly = np.where(at_bounds, position.round(), position)
            position = position if math.isnan(self.formula.value(exactly)) else exactly
        return IntervalEnd(self.formula.value(position), position, cut_off)
