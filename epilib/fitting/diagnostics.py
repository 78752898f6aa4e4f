"""Reasons not to take a fit at face value."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from epilib.checks import TINY

from .objective import Objective
from .profile import Interval
from .search import SAME_OPTIMUM, Optimum
from .search_space import HIGH, LOW, on_a_bound

_NO_EFFECT = 1e-2  # a value that moves the residuals less than this, over its whole range
_FLAT = 1e-4  # a singular value this small marks a direction in which the fit does not change
_INVOLVED = 0.05  # a value with this weight in such a direction takes part in it
# Counts are overdispersed if the deviance is both this many times its expected value, and this
# many standard deviations above it.
_OVERDISPERSED_RATIO = 2
_OVERDISPERSED_SDS = 4


def diagnose(
    objective: Objective,
    best: Optimum,
    intervals: Mapping[str, Interval],
    optima: Sequence[Optimum],
) -> list[str]:
    """A sentence for each doubt. `optima` are where the searches from each start ended."""
    names = objective.space.names
    unidentified = _unidentified(objective.jacobian(best.position))
    notes = [
        _about_a_value(names, i, best, intervals.get(name), unidentified[i])
        for i, name in enumerate(names)
    ]
    notes += [_about_dispersion(objective, best), _about_starts(best, optima)]
    return [note for note in notes if note]


def _unidentified(jacobian: np.ndarray) -> np.ndarray:
    """Which values have no effect on the fit, or an effect that others can cancel."""
    effects = np.linalg.norm(jacobian, axis=0)
    normalised = jacobian / np.maximum(effects, TINY)
    _, singular_values, directions = np.linalg.svd(normalised, full_matrices=False)
    flat_directions = directions[singular_values < _FLAT]
    return (effects < _NO_EFFECT) | (abs(flat_directions) > _INVOLVED).any(axis=0)


def _about_a_value(
    names: list[str], i: int, best: Optimum, interval: Interval | None, unidentified: bool
) -> str:
    name = names[i]
    ends = interval._asdict() if interval else {}
    cut_off = [side for side, end in ends.items() if on_a_bound(end.position)[i]]
    if unidentified or len(cut_off) == 2:
        return f"{name} is not identified: very different values fit about as well."
    if on_a_bound(best.position)[i]:
        side = "lower" if best.position[i] < (LOW + HIGH) / 2 else "upper"
        return f"{name} sits on its {side} bound."
    if cut_off:
        return f"The interval of {name} reaches its {cut_off[0]} bound, and is cut off there."
    pushed_to_a_bound = {
        names[other]
        for end in ends.values()
        for other in np.flatnonzero(on_a_bound(end.position) & ~on_a_bound(best.position))
    }
    if pushed_to_a_bound:
        others = ", ".join(sorted(pushed_to_a_bound))
        return f"The interval of {name} depends on the bounds of {others}."
    return ""


def _about_dispersion(objective: Objective, best: Optimum) -> str:
    """For Poisson counts the deviance is about chi-squared, with mean n and variance 2 n."""
    if objective.family.noise_name:
        return ""  # the other likelihoods estimate the scatter
    residuals = objective.residuals(best.position, objective.noises(best.position))
    degrees_of_freedom = len(residuals) - len(best.position)
    if degrees_of_freedom <= 0:
        return ""
    ratio = np.sum(residuals**2) / degrees_of_freedom
    by_chance = 1 + _OVERDISPERSED_SDS * math.sqrt(2 / degrees_of_freedom)
    if ratio <= max(_OVERDISPERSED_RATIO, by_chance):
        return ""
    return (
        f"The deviance is {ratio:.1f} times what Poisson counts would give, so intervals "
        "are too narrow. Try likelihood='negative_binomial', or another model."
    )


def _about_starts(best: Optimum, optima: Sequence[Optimum]) -> str:
    agreeing = sum(found.log_likelihood > best.log_likelihood - SAME_OPTIMUM for found in optima)
    if len(optima) > 1 and agreeing < 2:
        return "No two starts reached this optimum, so a better may exist. Raise starts."
    return ""
