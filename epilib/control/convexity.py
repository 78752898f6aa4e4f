"""Refuse a problem whose Hamiltonian does not curve upward in each control.

The sweep moves each control to the bottom of H. If H is a line or a dome, its least value is on
a bound, and the best control jumps between the bounds (bang-bang) or is not fixed by H (singular).
"""

import numpy as np
import sympy as sp
from scipy.integrate import trapezoid

from epilib.checks import ModelError
from epilib.model.codegen import compile_function

from .domain import range_of
from .jumps import as_typed
from .problem import interior_points
from .sweep import Sweep, Sweeper

_SAMPLES = 15  # values of a control at which to look, since u^4 is flat at 0 and nowhere else
_SHARE_OF_COST = 0.01  # for a suggested term: small beside the cost, yet enough to solve with
_LEAST_SHARE_OF_DEAREST = 1e-3  # a plan that costs next to nothing is no guide to that term
_NEGLIGIBLE_GAIN = 1e-4  # of the cost: about the accuracy of an answer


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
    bounds = list(zip(sweeper.low[:, 0], sweeper.high[:, 0], strict=True))
    levels = np.array([interior_points(low, high, 3) for low, high in bounds])
    scales = [sweep.cost_scale]
    for level in levels.T:
        constant = sweeper.sweep(sweep.t, np.tile(level[:, None], len(sweep.t)))
        if constant is not None:
            scales.append(constant.cost_scale)
    scale = max(min(scales), _LEAST_SHARE_OF_DEAREST * max(scales)) or 1.0
    terms = []
    for j in controls:
        weight = _SHARE_OF_COST * scale / (sweep.t[-1] * range_of(*bounds[j]) ** 2)
        terms.append(f"{float(f'{weight:.0e}'):g} * {sweeper.names[j]}^2")
    return " + ".join(terms)


def _curvatures(sweeper: Sweeper, sweep: Sweep, j: int) -> np.ndarray:
    """d2H/du2 at every node, for values across the bounds of control j. It is 0 for no value."""
    values = interior_points(sweeper.low[j, 0], sweeper.high[j, 0], _SAMPLES)[:, None]
    if sweeper.is_quadratic[j]:
        values = values[:1]
    curvatures = sweeper.along_control(sweeper.curvature, sweep, j, values)[j]
    return np.nan_to_num(np.atleast_1d(curvatures), posinf=0, neginf=0)
