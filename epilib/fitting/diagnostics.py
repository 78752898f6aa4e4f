"""Reasons not to take a fit at face value."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from epilib.checks import TINY

from .objective import HIGH, LOW, Objective, first_sighting, on_a_bound
from .profile import DerivedQuantity, ProfileInterval
from .search import SAME_OPTIMUM, Optimum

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
    formulas: Sequence[DerivedQuantity],
    intervals: Mapping[str, ProfileInterval],
    optima: Sequence[Optimum],
) -> list[str]:
    """A sentence for each doubt. `optima` are where the searches from each start ended."""
    names = objective.space.names
    jacobian = objective.jacobian(best.position)
    coordinates = dict(zip(names, best.position, strict=True))
    gradients = [*zip(names, np.eye(len(names)), strict=True)]
    gradients += [(formula.name, formula.gradient(best.position)) for formula in formulas]
    notes = []
    for name, gradient in gradients:
        interval = intervals.get(name)
        if _unidentified(gradient, jacobian) or (interval and all(end.cut_off for end in interval)):
            notes.append(f"{name} is not identified: very different values fit about as well.")
        elif name in coordinates and on_a_bound(coordinates[name]):
            side = "lower" if coordinates[name] < (LOW + HIGH) / 2 else "upper"
            notes.append(f"{name} sits on its {side} bound.")
        else:
            notes.append(_about_the_interval(name, interval, names, best))
    notes += _about_a_fitted_start(objective, best)
    notes += [_about_dispersion(objective, best), _about_starts(best, optima)]
    return [note for note in notes if note]


def _unidentified(gradient: np.ndarray, jacobian: np.ndarray) -> bool:
    """Whether a quantity can change with no effect on the fit, or one that others can cancel."""
    effects = np.linalg.norm(jacobian, axis=0)
    if (effects[gradient != 0] < _NO_EFFECT).any():
        return True
    # Measure each coordinate by its effect, so that the directions do not depend on the bounds.
    effects = np.maximum(effects, TINY)
    _, singular_values, directions = np.linalg.svd(jacobian / effects, full_matrices=False)
    slope = gradient / effects
    changes = directions[singular_values < _FLAT] @ slope / np.linalg.norm(slope)
    return bool((abs(changes) > _INVOLVED).any())


def _about_the_interval(
    name: str, interval: ProfileInterval | None, names: list[str], best: Optimum
) -> str:
    ends = interval._asdict() if interval else {}
    for side, end in ends.items():
        if end.cut_off:
            note = f"The interval of {name} reaches its {side} bound, and is cut off there."
            if name not in names:
                holding = ", ".join(np.compress(on_a_bound(end.position), names))
                note += f" That is set by the bounds of {holding}."
            return note
    pushed_to_a_bound = {
        names[other]
        for end in ends.values()
        for other in np.flatnonzero(on_a_bound(end.position) & ~on_a_bound(best.position))
    }
    if pushed_to_a_bound:
        others = ", ".join(sorted(pushed_to_a_bound))
        return f"The interval of {name} depends on the bounds of {others}."
    return ""


def _about_a_fitted_start(objective: Objective, best: Optimum) -> list[str]:
    data, notes = objective.data, []
    if data.start_range is None:
        return []
    row = first_sighting(data)
    if objective.start(objective.values(best.position)) > data.times[row]:
        notes.append(
            f"start falls after the observation at {data.table.index[row]}. Until the start the "
            "model keeps its initial values, and counts no flows."
        )
    if data.origin is not None and not objective.model.changes.empty:
        notes.append(
            "The schedule's times are days from the fitted start, so its changes move with the "
            "start. To keep them on fixed days, number the rows and the schedule by day."
        )
    return notes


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
