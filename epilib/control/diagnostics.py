"""Say why a sweep cannot succeed, or why it has failed, and what to change.

The sweep moves each control to the bottom of H. If H is a line or a dome, its least value is on
a bound, and the best control jumps between the bounds (bang-bang) or is not fixed by H (singular).
"""

import numpy as np
import sympy as sp
from scipy.integrate import trapezoid

from epilib.checks import ModelError, SolverError
from epilib.model.codegen import compile_function

from .domain import constant_plans
from .grids import Grid
from .jumps import StateJumps, as_typed
from .problem import interior_points
from .sweep import Sweep, Sweeper

_SAMPLES = 15  # values of a control at which to look, since u^4 is flat at 0 and nowhere else
_SHARE_OF_COST = 0.01  # for a suggested term: small beside the cost, yet enough to solve with
_LEAST_SHARE_OF_DEAREST = 1e-3  # a plan that costs next to nothing is no guide to that term
_NEGLIGIBLE_GAIN = 1e-4  # of the cost: about the accuracy of an answer

_LEAVE_STEPS_OUT = "Give more steps, or leave `steps` out to have them chosen."
LEAST_RESIDUAL = 1e-11  # a residual below this may be no more than the rounding errors of a sweep


def require_convex(sweeper: Sweeper, sweep: Sweep) -> None:
    """Raise if H is concave or linear in a control, along the states and adjoints of `sweep`."""
    require_no_payoff(sweeper, sweep)
    linear = [j for j in sweeper.free if not _curvatures(sweeper, sweep, j).any()]
    if linear:
        names = " and ".join(sweeper.names[j] for j in linear)
        in_cost = {symbol.name for symbol in sweeper.system.running_cost.free_symbols}
        absent = all(sweeper.names[j] not in in_cost for j in linear)
        raise ModelError(
            f"The cost {'does not depend on' if absent else 'is linear in'} {names}, so the best "
            "control is bang-bang or singular, which a sweep cannot find. Add a term such as "
            f"{quadratic_term(sweeper, sweep, linear)} to the running cost. The smaller its "
            "weight, the nearer the plan comes to that control."
        )


def require_no_payoff(sweeper: Sweeper, sweep: Sweep) -> None:
    """Raise if H is concave in a control, which most often means that the cost is a payoff."""
    without_prices = sweep._replace(p=np.zeros_like(sweep.p))  # H is then the running cost
    concave, convex = [], []
    for j in sweeper.free:
        of_h, of_cost = _curvatures(sweeper, sweep, j), _curvatures(sweeper, without_prices, j)
        if of_h.min() < 0 and (of_h.max() <= 0 or of_cost.max() <= 0 > of_cost.min()):
            concave.append(sweeper.names[j])
        elif of_h.max() > 0:
            convex.append(sweeper.names[j])
    if not concave:
        return
    names, system = " and ".join(concave), sweeper.system
    remedy = f'running_cost="{as_typed(-system.running_cost)}"'
    if system.terminal_cost != 0:
        remedy += f', terminal_cost="{as_typed(-system.terminal_cost)}"'
    costs = sp.Tuple(system.running_cost, system.terminal_cost)
    if costs.has(sp.Piecewise, sp.E):  # which SymPy prints in a way that cannot be typed back
        remedy = 'write "-(...)" around the running cost, and around any terminal cost'
    if convex:  # negating the whole would only move the fault to these
        remedy = f"change the sign of the terms in {names}"
    raise ModelError(
        f"The cost is concave in {names}, and optimal_control minimises it. To maximise a payoff, "
        f"negate it: {remedy}. If it is a cost, the best control is bang-bang, which a sweep "
        f"cannot find: charge for {names} by a convex term, such as a multiple of {concave[0]}^2."
    )


def require_least_hamiltonian(sweeper: Sweeper, sweep: Sweep) -> None:
    """Raise if a control rests in a dip of H while another value would make H lower still."""
    for j in sweeper.free:
        least_curvature = _curvatures(sweeper, sweep, j).min()
        if least_curvature >= 0:
            continue
        low, high = sweeper.low[j, 0], sweeper.high[j, 0]
        values = [low, *interior_points(low, high, _SAMPLES), high]
        formula = sweeper.prepared([sweeper.system.hamiltonian])
        hamiltonian = compile_function(formula, sweeper.variables, ())
        heights = [sweeper.along_control(hamiltonian, sweep, j, value)[0] for value in values]
        now = sweeper.along_control(hamiltonian, sweep, j, sweep.u[j])[0]
        gain = now - np.fmin.reduce([now, *np.broadcast_arrays(*heights)])
        if trapezoid(gain, sweep.t) > _NEGLIGIBLE_GAIN * sweep.cost_scale:
            name = sweeper.names[j]
            raise ModelError(
                f"The cost is not convex in {name} between its bounds, and the sweep has stopped "
                f"in a dip that is not the lowest. Narrow the bounds of {name} to where the cost "
                f"is convex, or add a term such as {-least_curvature:.2g} * {name}^2."
            )


def quadratic_term(sweeper: Sweeper, sweep: Sweep, controls: list[int]) -> str:
    """A term in these controls that, at full effort, adds about a hundredth to a good plan's cost.

    The cheapest of a few constant plans stands in for a good one.
    """
    scales = [sweep.cost_scale]
    for level in constant_plans(sweeper.low, sweeper.high):
        constant = sweeper.sweep(sweep.t, np.tile(level, len(sweep.t)))
        if constant is not None:
            scales.append(constant.cost_scale)
    scale = max(min(scales), _LEAST_SHARE_OF_DEAREST * max(scales)) or 1.0
    terms = []
    for j in controls:
        weight = _SHARE_OF_COST * scale / (sweep.t[-1] * sweeper.ranges[j, 0] ** 2)
        terms.append(f"{float(f'{weight:.0e}'):g} * {sweeper.names[j]}^2")
    return " + ".join(terms)


def _curvatures(sweeper: Sweeper, sweep: Sweep, j: int) -> np.ndarray:
    """d2H/du2 at every node, for values across the bounds of control j. It is 0 for no value."""
    values = interior_points(sweeper.low[j, 0], sweeper.high[j, 0], _SAMPLES)[:, None]
    if sweeper.is_quadratic[j]:
        values = values[:1]
    curvatures = sweeper.along_control(sweeper.curvature, sweep, j, values)[j]
    return np.nan_to_num(np.atleast_1d(curvatures), posinf=0, neginf=0)


def after_overflow(sweeper: Sweeper, jumps: StateJumps, grid: Grid, steps_are_given: bool) -> str:
    """For a grid on which RK4 cannot follow the states. It raises if the problem is at fault."""
    u = np.tile(sweeper.guess, len(grid.t))
    x = sweeper.forward(grid.t, u)
    _require_sound_start(sweeper, grid)
    if np.isfinite(x).all() and not steps_are_given:
        jumps.require_uncrossed(grid.t, x, u)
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


def after_no_convergence(
    sweeper: Sweeper, sweep: Sweep, count: int, method: str, stalled: bool, steps_are_given: bool
) -> str:
    """For an iteration that has used up its sweeps, or has `stalled` before that."""
    residual = sweeper.residual(sweep)
    cause = f"The sweep has not converged: after {count} sweeps the residual is {residual:.2g}."
    if method == "plain":
        return f"{cause} Leave `method` out, for the accelerated one."
    if residual < LEAST_RESIDUAL:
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
