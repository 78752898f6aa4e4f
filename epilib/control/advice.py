"""Say why the sweeps have failed, and what to change."""

import numpy as np
import sympy as sp

from epilib.checks import ModelError, SolverError

from .convexity import quadratic_term, require_no_payoff
from .grids import Grid
from .jumps import Thresholds
from .sweep import Sweep, Sweeper

_LEAVE_STEPS_OUT = "Give more steps, or leave `steps` out to have them chosen."
ROUNDING = 1e-11  # a residual below this may be no more than the rounding errors of a sweep


def after_overflow(
    sweeper: Sweeper, thresholds: Thresholds, grid: Grid, steps_are_given: bool
) -> str:
    """For a grid on which RK4 cannot follow the states. It raises if the problem is at fault."""
    u = np.tile(sweeper.guess, len(grid.t))
    x = sweeper.forward(grid.t, u)
    _require_sound_start(sweeper, grid)
    if np.isfinite(x).all() and not steps_are_given:
        thresholds.require_uncrossed(grid.t, x, u)
    guess = ", ".join(f"{name}=..." for name in sweeper.names)
    if np.isfinite(x).all() and not np.isfinite(sweeper.terminal_cost(grid.t[-1], x[:, -1], ())[0]):
        return (
            "The terminal cost has no value where the first guess ends. Keep what is under a root "
            f"or a logarithm positive, or give another guess with model.with_values({guess})."
        )
    cause = f"{grid.steps} steps are too few, or the states blow up or leave a formula no value."
    if steps_are_given:
        return f"{cause} {_LEAVE_STEPS_OUT}"
    return (
        f"{cause}{_bounds_advice(sweeper)} Try a shorter horizon, or another first guess with "
        f"model.with_values({guess}). A stiff model may need steps={4 * grid.steps}."
    )


def _require_sound_start(sweeper: Sweeper, grid: Grid) -> None:
    """Raise for the faults that show at the initial values, with no need of a sweep."""
    t, x = grid.t[-1:], np.array(list(sweeper.system.model.initial.values()))[:, None]
    zero = np.zeros_like(sweeper.guess)
    start = Sweep(t, x, np.zeros_like(x), sweeper.guess, zero, zero, cost=0, cost_scale=0)
    require_no_payoff(sweeper, start)
    soon = grid.t[1:2]
    rates = sweeper.state_rates_of_arrays(soon, x, sweeper.guess)
    rates += sweeper.running_cost(soon, [*x, *sweeper.guess], ())
    names = [f"rate of {state}" for state in sweeper.system.states] + ["running cost"]
    for name, rate in zip(names, rates, strict=True):
        if not np.isfinite(rate).all():
            raise ModelError(
                f"The {name} has no finite value at the start. Change the initial values or the "
                "controls' bounds, or shift what is under a logarithm or a division, as in "
                "log(1 + I)."
            )
    slopes = sweeper.adjoint_rates_of_arrays(soon, np.ones_like(x), [*x, *sweeper.guess])
    for state, slope in zip(sweeper.system.states, slopes, strict=True):
        if not np.isfinite(slope).all():
            raise ModelError(
                f"The slope of a formula by {state} is infinite at the start, as that of a root is "
                f"at zero. Move {state} a little, as in model.with_values({state}=0.001)."
            )


def after_grid_error(grid: Grid, error: float, steps_are_given: bool) -> str:
    cause = f"{grid.steps} steps are too few: halving them moves the answer by {100 * error:.2g}%."
    if steps_are_given:
        return f"{cause} {_LEAVE_STEPS_OUT}"
    return f"{cause} Give steps={2 * grid.steps}, or a shorter horizon."


def after_unsettled_cost(grid: Grid) -> str:
    return (
        f"The cost is still changing at {grid.steps} steps, as it does when a control has a very "
        f"short spike. Narrow the controls' bounds, or give steps={grid.steps} to accept that grid."
    )


def after_no_convergence(
    sweeper: Sweeper, sweep: Sweep, count: int, method: str, stalled: bool, steps_are_given: bool
) -> str:
    """For an iteration that has used up its sweeps, or has `stalled` before that."""
    residual = sweeper.residual(sweep)
    cause = f"The sweep has not converged: after {count} sweeps the residual is {residual:.2g}."
    if method == "plain":
        return f"{cause} Leave `method` out, for the accelerated one."
    if residual < ROUNDING:
        return f"{cause} That is near the rounding error: give tolerance={10 * residual:.0e}."
    if not stalled:
        return f"{cause} Raise max_sweeps.{_bounds_advice(sweeper)}"
    if steps_are_given:
        cause += f" {_LEAVE_STEPS_OUT} That may not be enough."
    states = set(map(sp.Symbol, sweeper.system.states))
    kinks = set().union(*(rate.atoms(sp.Heaviside) for rate in sweeper.system.adjoints.values()))
    if any(kink.free_symbols & states for kink in kinks):
        return (
            f"{cause} A min, max or abs of a state may be too sharp. In a penalty, square it, as "
            "in max(I - 50, 0)^2, and lower its weight a hundredfold at a time. In a rate, round "
            "it off: max(x, 0) is close to (x + sqrt(x^2 + w^2)) / 2 for a small width w."
        )
    if bounds := _bounds_advice(sweeper):
        return cause + bounds
    return (
        f"{cause} The best control may be nearly bang-bang or singular. Raise the controls' "
        "weights tenfold at a time, or add a term such as "
        f"{quadratic_term(sweeper, sweep, sweeper.free)} to the running cost."
    )


def require_finite_law(sweeper: Sweeper, sweep: Sweep) -> None:
    """Raise if H falls for ever as a control moves toward a missing bound."""
    for name, law in zip(sweeper.names, sweeper.law(sweep), strict=True):
        endless = np.isinf(law)
        if endless.any():
            i = endless.argmax()
            way, bound = ("grows", "an upper") if law[i] > 0 else ("falls", "a lower")
            raise SolverError(
                f"There is no best {name} at t = {sweep.t[i]:g}: the further it {way}, the lower "
                f"the cost. Give {name} {bound} bound."
            )


def _bounds_advice(sweeper: Sweeper) -> str:
    bounds = sweeper.system.bounds
    unbounded = [name for name in bounds if np.isinf(bounds[name]).any()]
    if not unbounded:
        return ""
    return f" The cost may have no least value: give {' and '.join(unbounded)} finite bounds."
