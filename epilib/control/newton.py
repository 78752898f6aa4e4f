"""Accelerate the sweep by Newton's method, damped in the manner of Levenberg and Marquardt.

The plain sweep sets the controls as if the states and adjoints would stay as they are, and so
it overshoots. Newton's step allows for their response. Far from the answer it can overshoot too,
so a penalty on change, the damping, grows until a step succeeds and shrinks afterward.
"""

from collections.abc import Iterator

import numpy as np

from .linearisation import Linearisation
from .sweep import Sweep, Sweeper

_DAMPING_FALL = 5  # after a step that succeeds
_DAMPING_RISE = 4  # after one that fails
# A damping of zero could not grow by a factor, so a failure also adds these.
_SHARE_OF_CURVATURE = 1e-3
_LEAST_DAMPING = 1e-30
_MAX_TRIES = 60  # by then the damping has grown 4^60-fold, and the step is nothing
_MAX_PINNING_ROUNDS = 4
_SHORTEST_CHORD = 1e-9  # of a control's size; the slope of a shorter one is lost in rounding
_ON_KINK = 1e-13  # of a control's size: as near to a kink as bisection comes

# Close to the answer, the grid's own error outweighs what a step does to the cost. A rise of
# under this share of the cost is then accepted, if the controls come nearer to their law.
_COST_NOISE = 1e-5
_RESIDUAL_RISE = 1.5  # allowed in one step, where the cost cannot be the judge


def newton_iteration(sweeper: Sweeper, sweep: Sweep, downhill: bool) -> Iterator[Sweep]:
    """Better and better sweeps, until no step succeeds.

    Adjoints typed by the user may not point `downhill`. Only the residual then judges a step.
    """
    ranges = sweeper.ranges
    # Start with enough damping that the first step crosses no more than a control's range.
    free_gradient = np.abs(sweep.gradient) * (sweeper.law(sweep) != sweep.u)
    damping = np.tile(free_gradient.max(axis=1, keepdims=True) / ranges, len(sweep.t))

    def distance_from_law(candidate: Sweep) -> float:
        return float(np.linalg.norm((sweeper.law(candidate, damping) - candidate.u) / ranges))

    while True:
        yield sweep
        linearisation = Linearisation(sweeper, sweep)
        for _ in range(_MAX_TRIES):
            trial = sweeper.sweep(sweep.t, _bounded_step(sweeper, sweep, linearisation, damping))
            if trial is not None:
                if downhill and trial.cost < sweep.cost:
                    break
                before, after = distance_from_law(sweep), distance_from_law(trial)
                if _succeeds(sweep, trial, before, after, downhill):
                    break
            floor = _SHARE_OF_CURVATURE * _typical_curvature(sweeper, sweep) + _LEAST_DAMPING
            damping = _DAMPING_RISE * damping + floor
        else:
            return
        sweep = trial
        if downhill or after < before:
            damping = damping / _DAMPING_FALL


def _typical_curvature(sweeper: Sweeper, sweep: Sweep) -> np.ndarray:
    """A scale for each control's damping, as a column."""
    typical = np.nan_to_num(np.abs(sweep.curvature).mean(axis=1, keepdims=True), posinf=0)
    for j in sweeper.not_quadratic:  # whose curvature may be unbounded
        typical[j] = sweeper.largest_marginal_cost(sweep)[j] / sweeper.sizes(sweep, sweep.u)[j]
    return typical


def _succeeds(sweep: Sweep, trial: Sweep, before: float, after: float, downhill: bool) -> bool:
    """Whether to accept a trial on the controls' distance from their law, before and after."""
    if not downhill:
        return after < _RESIDUAL_RISE * before
    about_level = trial.cost < sweep.cost + _COST_NOISE * sweep.cost_scale
    return about_level and after < before


def _mean_curvature(sweeper: Sweeper, sweep: Sweep, law: np.ndarray) -> np.ndarray:
    """d2H/du2 averaged from the controls to their `law`: the slope of a chord of dH/du.

    The curvature at one end says little about the way to the other. At u = 0 that of u^1.5 is
    infinite, which would hold u there, and that of u^4 is zero, which would fling it away.
    """
    curvature = np.nan_to_num(sweep.curvature, posinf=0, neginf=0)
    for j in sweeper.not_quadratic:
        u, shortest = sweep.u[j], _SHORTEST_CHORD * sweeper.sizes(sweep, law)[j]
        nearby = u - np.copysign(shortest, sweep.gradient[j])
        end = np.where(np.abs(law[j] - u) > shortest, law[j], nearby)
        end = np.clip(end, sweeper.low[j], sweeper.high[j])
        rise = sweeper.along_control(sweeper.slopes[j], sweep, j, end)[0] - sweep.gradient[j]
        curvature[j] = np.nan_to_num(rise / (end - u), posinf=0, neginf=0)
    return curvature


def _smooth_stretch(sweeper: Sweeper, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest bound or kink on each side. The linearisation knows nothing of what is beyond."""
    low, high = (np.tile(bound, controls.shape[1]) for bound in (sweeper.low, sweeper.high))
    for j, kinks in enumerate(sweeper.kinks):
        rounding = _ON_KINK * np.abs(controls[j]).max()
        for kink in kinks:
            low[j] = np.where(controls[j] >= kink - rounding, np.maximum(low[j], kink), low[j])
            high[j] = np.where(controls[j] <= kink + rounding, np.minimum(high[j], kink), high[j])
    return low, high


def _bounded_step(
    sweeper: Sweeper, sweep: Sweep, linearisation: Linearisation, damping: np.ndarray
) -> np.ndarray:
    """The controls after Newton's step. Those it carries past a bound are pinned to the bound."""
    controls = sweeper.law(sweep, damping)
    low, high = _smooth_stretch(sweeper, controls)
    pinned = (controls <= low) | (controls >= high)
    curvature = _mean_curvature(sweeper, sweep, controls) + damping
    for _ in range(_MAX_PINNING_ROUNDS):
        try:
            stepped = sweep.u + linearisation.solve(curvature, pinned, controls - sweep.u)
        except np.linalg.LinAlgError:
            break
        stepped = np.where(pinned, controls, stepped)
        controls = np.clip(stepped, low, high)
        beyond = (stepped < low) | (stepped > high)
        if not beyond.any():
            break
        pinned |= beyond
    return controls
