"""Profile-likelihood intervals.

Hold one value away from its estimate, and fit the others again. By Wilks's theorem, twice the
fall in the log-likelihood is about chi-squared with one degree of freedom. So the interval ends
where z = sqrt(2 * fall) reaches the normal quantile: 1.96, for 95%. Since z is nearly linear in
the distance from the estimate, the secant method finds that point in a few steps.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from tqdm import tqdm

from epilib.checks import SolverError

from .search import Optimum, Search
from .search_space import HIGH, LOW

_MAX_RESTARTS = 10
_MAX_STEPS = 40  # toward one end
_Z_TOLERANCE = 0.005
_PRIOR_PRECISION = 100  # keeps the first step within a fifth of the cube where the data say little
_LEAST_RISE = 1e-9  # of z, so that a flat profile does not divide by zero
_MAX_GROWTH = 3  # of one step over the last, until the end has been passed
_SECANT_LIMITS = (0.1, 0.97)  # of the bracket, so that each step narrows it
_CLOSED_BRACKET = 1e-3  # of the distance from the estimate


class Interval(NamedTuple):
    """The best fit with the value held at each end of its interval."""

    lower: Optimum
    upper: Optimum


class _Probe(NamedTuple):
    fit: Optimum
    value: float  # the held coordinate
    z: float


def profile_intervals(
    search: Search, best: Optimum, names: list[str], level: float, bar: tqdm
) -> tuple[Optimum, dict[str, Interval]]:
    """The best fit and each named interval. If a profile finds a better fit, all begin again."""
    goal = float(ndtri(0.5 + level / 2))
    for _ in range(_MAX_RESTARTS):
        intervals = {}
        for name in names:
            profile = _Profile(search, best, name, goal)
            intervals[name] = Interval(profile.end(direction=-1), profile.end(direction=1))
            bar.update()
            if search.best_seen.is_better_than(best):
                break
        if not search.best_seen.is_better_than(best):
            return best, intervals
        best = search.maximise(search.best_seen.position)
    return best._replace(converged=False), {}


class _Profile:
    """The likelihood along one value, with the others fitted again at each point."""

    def __init__(self, search: Search, best: Optimum, name: str, goal: float) -> None:
        self.search, self.best, self.name, self.goal = search, best, name, goal
        self.held = search.objective.space.names.index(name)
        # The curvature at the estimate gives a first guess of the standard error, and of the
        # ridge: how far the other coordinates move for each unit that the held one does.
        J = search.objective.jacobian(best.position)
        precision = J.T @ J + _PRIOR_PRECISION * np.eye(len(best.position))
        covariances = np.linalg.pinv(precision, hermitian=True)[self.held]
        self.standard_error = math.sqrt(covariances[self.held])
        self.first_ridge = covariances / covariances[self.held]

    def end(self, direction: int) -> Optimum:
        """The fit at which z reaches the goal, or at which the value reaches its bound."""
        estimate = self.best.position[self.held]
        inside, outside = _Probe(self.best, estimate, z=0.0), None  # they bracket the end
        ridge = self.first_ridge
        step = direction * self.goal * self.standard_error
        for _ in range(_MAX_STEPS):
            step = np.clip(inside.value + step, LOW, HIGH) - inside.value
            probe = self.probe(inside.fit, step, ridge)
            if abs(probe.z - self.goal) < _Z_TOLERANCE or probe.fit.is_better_than(self.best):
                return probe.fit
            if probe.z > self.goal:
                outside = probe
            elif probe.value in (LOW, HIGH):
                return probe.fit
            else:
                ridge = (probe.fit.position - inside.fit.position) / step
                rise = max(probe.z - inside.z, _LEAST_RISE)
                inside = probe

            if outside is None:
                step *= min((self.goal - inside.z) / rise, _MAX_GROWTH)
                continue
            gap = outside.value - inside.value
            if abs(gap) > _CLOSED_BRACKET * abs(outside.value - estimate):
                share = (self.goal - inside.z) / (outside.z - inside.z)
                step = gap * np.clip(share, *_SECANT_LIMITS)
            elif self.refit(inside.fit.position + gap * ridge).is_better_than(outside.fit):
                outside, step = None, gap  # that probe had strayed to a lower local maximum
            else:
                return outside.fit  # the likelihood falls off a cliff here
        raise SolverError(
            f"No end was found to the interval of {self.name}. Leave it out of intervals."
        )

    def probe(self, origin: Optimum, step: float, ridge: np.ndarray) -> _Probe:
        """Move the held value by `step`, and the others along the ridge if that helps; refit."""
        straight = np.eye(len(ridge))[self.held]
        guesses = [np.clip(origin.position + step * way, LOW, HIGH) for way in (ridge, straight)]
        fit = self.refit(max(guesses, key=self.search.objective.log_likelihood))
        fall = max(self.best.log_likelihood - fit.log_likelihood, 0)
        return _Probe(fit, fit.position[self.held], z=math.sqrt(2 * fall))

    def refit(self, start: np.ndarray) -> Optimum:
        return self.search.maximise(start, held=self.held)
