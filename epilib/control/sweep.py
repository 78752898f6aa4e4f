"""The forward-backward sweep: states forward, adjoints backward, then controls from their law.

Arrays have a row for each state or control, and time as their last axis.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from epilib.checks import TINY, SolverError
from epilib.model.codegen import Function, compile_function, define, floored, stacked
from epilib.simulation.time_switches import INSIDE_STEP

from .domain import domain, kinks, range_of
from .pontryagin import OptimalitySystem
from .problem import constants, with_numbers

# A law is read this share of the horizon after its node, so that a step in time counts from then.
_JUST_AFTER = 1e-11
_NEGLIGIBLE_CONTROL = 1e-12  # of its range; or else a control that tends to 0 would never arrive
# Where the cost is flat, as u^4 is at 0, rounding in dH/du moves the law far. So a dH/du of under
# this share of the largest marginal cost counts as zero.
_NEGLIGIBLE_GRADIENT = 1e-10

# The size of the move is unknown, so its logarithm is bisected, between these limits.
_SHORTEST_MOVE, _LONGEST_MOVE = 1e-40, 1e40
_HALVINGS = 56  # narrow those eighty decades to a few rounding errors


class Sweep(NamedTuple):
    """The states `x` and the adjoints `p` that follow from the controls `u`."""

    t: np.ndarray
    x: np.ndarray
    p: np.ndarray
    u: np.ndarray
    gradient: np.ndarray  # dH/du
    curvature: np.ndarray  # d2H/du2, which may be infinite or NaN unless H is quadratic in u
    cost: float
    cost_scale: float  # the cost with every part counted as positive


class PassSteps(NamedTuple):
    """Every step of a pass: when it starts, how long it is, and the inputs that RK4 needs."""

    t: np.ndarray
    h: np.ndarray  # negative in the backward pass
    first: np.ndarray
    middle: np.ndarray
    last: np.ndarray


def plain_iteration(sweeper: "Sweeper", first: Sweep) -> Iterator[Sweep]:
    """The textbook iteration. Averaging the old controls with their law damps the swings."""
    sweep: Sweep | None = first
    while sweep is not None:
        yield sweep
        sweep = sweeper.sweep(sweep.t, (sweep.u + sweeper.law(sweep)) / 2)
    raise SolverError("The plain sweep has not converged: it overflowed. Leave `method` out.")


class Sweeper:
    """An optimality system compiled for numbers, with the `adjoints` rates to use.

    It calls `on_sweep` at every sweep, for a progress bar.
    """

    def __init__(
        self,
        system: OptimalitySystem,
        adjoints: Mapping[str, sp.Expr],
        on_sweep: Callable[[], object],
    ) -> None:
        self.system, self.on_sweep = system, on_sweep
        self.names = list(system.bounds)
        x = list(system.model.states)
        p = [symbol.name for symbol in system.symbols.values()]
        u = self.names
        self.variables = x + p + u
        prepared = self.prepared

        # A pass works on floats, step by step; the versions for arrays serve all the steps at once.
        rates = prepared(system.states.values())
        self.state_rates = compile_function(rates, x, u, scalar=True)
        self.state_rates_of_arrays = compile_function(rates, x, u)
        rates = prepared(adjoints.values())
        self.adjoint_rates = compile_function(rates, p, x + u, scalar=True)
        self.adjoint_rates_of_arrays = compile_function(rates, p, x + u)

        self.running_cost = compile_function(prepared([system.running_cost]), x + u, [])
        self.terminal_cost = compile_function(prepared([system.terminal_cost]), x, [])
        self.last_adjoints = compile_function(prepared(system.transversality.values()), x, [])
        gradients = prepared(system.gradients.values())
        controls = [sp.Symbol(name) for name in u]
        curvatures = [g.diff(control) for g, control in zip(gradients, controls, strict=True)]
        self.gradient = compile_function(gradients, x + p + u, [])
        self.slopes = [compile_function([g], x + p + u, []) for g in gradients]  # one at a time
        self.curvature = compile_function(curvatures, x + p + u, [])
        self.is_quadratic = [not c.has(v) for c, v in zip(curvatures, controls, strict=True)]

        domains = [domain(system, name) for name in u]
        self.low, self.high, self.guess = np.hsplit(np.array(domains), 3)
        self.ranges = np.array([[range_of(low, high)] for low, high, _ in domains])
        self.kinks = [kinks(system, name) for name in u]
        self.free = [j for j, (low, high, _) in enumerate(domains) if low < high]
        self.not_quadratic = [j for j in self.free if not self.is_quadratic[j]]

    def prepared(self, formulas: Iterable[sp.Expr]) -> list[sp.Expr]:
        """The formulas with numbers for the parameters, and safe for a population below zero."""
        numbers, compartments = constants(self.system), self.system.model.compartments
        return [floored(with_numbers(formula, numbers), compartments) for formula in formulas]

    def sweep(self, t: np.ndarray, u: np.ndarray) -> Sweep | None:
        """States forward, then adjoints backward. None if either overflows."""
        self.on_sweep()
        x = self.forward(t, u)
        steps = self.backward_steps(t, x, u)
        cost, cost_scale = self.cost(steps)
        p = self.backward(steps)
        gradient = stacked(self.gradient(law_times(t), [*x, *p, *u], ()), t.shape)
        curvature = stacked(self.curvature(law_times(t), [*x, *p, *u], ()), t.shape)
        gradient[(self.low == self.high)[:, 0]] = 0  # a fixed control may sit where it has no slope
        if not np.isfinite([cost, x.sum(), p.sum(), gradient.sum()]).all():
            return None
        return Sweep(t, x, p, u, gradient, curvature, cost, cost_scale)

    def forward(self, t: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The states, from their initial values."""
        start = list(self.system.model.initial.values())
        return _integrate(self.state_rates, start, forward_steps(t, u))

    def backward(self, steps: PassSteps) -> np.ndarray:
        """The adjoints, from their values at the final time."""
        end = [float(value) for value in self.last_adjoints(*self._final(steps), ())]
        last_step_first = PassSteps(*(np.flip(part, axis=-1) for part in steps))
        return np.flip(_integrate(self.adjoint_rates, end, last_step_first), axis=-1)

    def cost(self, steps: PassSteps) -> tuple[float, float]:
        """The cost and its scale, by Simpson's rule at the very points that the adjoints see.

        At other points a steep penalty could raise the cost with no warning in the gradient.
        """
        t, h = steps.t, steps.h
        first = self.running_cost(t + INSIDE_STEP * h, steps.first, ())[0]
        middle = self.running_cost(t + h / 2, steps.middle, ())[0]
        last = self.running_cost(t + h - INSIDE_STEP * h, steps.last, ())[0]
        parts = np.abs(h) / 6 * (first + 4 * middle + last)
        terminal = float(self.terminal_cost(*self._final(steps), ())[0])
        return parts.sum() + terminal, np.abs(parts).sum() + abs(terminal)

    def _final(self, steps: PassSteps) -> tuple[float, np.ndarray]:
        """The final time and states, from which the backward pass starts."""
        return steps.t[-1], steps.first[: -len(self.names), -1]

    def backward_steps(self, t: np.ndarray, x: np.ndarray, u: np.ndarray) -> PassSteps:
        """Each step runs from its later node to its earlier one. The inputs are x and u."""
        h = np.diff(t)
        x0, x1, u0, u1 = x[..., :-1], x[..., 1:], u[..., :-1], u[..., 1:]
        f0 = self.state_rates_of_arrays(t[:-1] + INSIDE_STEP * h, x0, u0)
        f1 = self.state_rates_of_arrays(t[1:] - INSIDE_STEP * h, x1, u1)
        # The cubic with these values and slopes gives x midway without losing RK4's order.
        x_middle = [(x0[i] + x1[i]) / 2 + h / 8 * (f0[i] - f1[i]) for i in range(len(x))]
        return PassSteps(
            t=t[1:],
            h=-h,
            first=np.concatenate([x1, u1]),
            middle=np.concatenate([x_middle, (u0 + u1) / 2]),
            last=np.concatenate([x0, u0]),
        )

    def law(self, sweep: Sweep, damping: Any = 0.0) -> np.ndarray:
        """At each node, the value of each control that minimises H + damping * change^2 / 2."""
        curvature = np.fmax(sweep.curvature, 0) + damping + TINY
        law = np.clip(sweep.u - sweep.gradient / curvature, self.low, self.high)
        for j in self.not_quadratic:
            law[j] = self._law_by_bisection(sweep, j, np.broadcast_to(damping, law.shape)[j])
        return law

    def _law_by_bisection(self, sweep: Sweep, j: int, damping: np.ndarray) -> np.ndarray:
        def slope(values: np.ndarray) -> np.ndarray:
            gradient = self.along_control(self.slopes[j], sweep, j, values)[0]
            return gradient + damping * (values - sweep.u[j])

        return _minimise_by_bisection(slope, sweep.u[j], self.low[j, 0], self.high[j, 0])

    def along_control(
        self, function: Function, sweep: Sweep, j: int, values: Any
    ) -> tuple[Any, ...]:
        """A function of (x, p, u) at the sweep's nodes, with other `values` for control j."""
        controls = [*sweep.u[:j], values, *sweep.u[j + 1 :]]
        return function(law_times(sweep.t), [*sweep.x, *sweep.p, *controls], ())

    def largest_marginal_cost(self, sweep: Sweep) -> np.ndarray:
        """The peak of |dL/du| for each control, as a column. It is dH/du without the adjoints."""
        variables = [*sweep.x, *np.zeros_like(sweep.p), *sweep.u]
        slopes = stacked(self.gradient(law_times(sweep.t), variables, ()), sweep.t.shape)
        return np.abs(slopes).max(axis=1, keepdims=True)

    def sizes(self, sweep: Sweep, law: np.ndarray) -> np.ndarray:
        """The peak of each control or of its law, as a column."""
        peaks = np.maximum(np.abs(sweep.u), np.abs(law)).max(axis=1, keepdims=True)
        return np.maximum(peaks, _NEGLIGIBLE_CONTROL * self.ranges)

    def residual(self, sweep: Sweep) -> float:
        """How far the controls are from their law, relative to their size."""
        law = self.law(sweep)
        for j in self.not_quadratic:
            rounding = _NEGLIGIBLE_GRADIENT * self.largest_marginal_cost(sweep)[j]
            law[j] = np.where(np.abs(sweep.gradient[j]) < rounding, sweep.u[j], law[j])
        return float(np.nan_to_num(np.abs(law - sweep.u) / self.sizes(sweep, law), nan=1).max())


def law_times(t: np.ndarray) -> np.ndarray:
    """When to read dH/du for each node: just after it, or for the last node just before."""
    times = t + _JUST_AFTER * t[-1]
    times[-1] = t[-1] - _JUST_AFTER * t[-1]
    return times


def forward_steps(t: np.ndarray, u: np.ndarray) -> PassSteps:
    """The inputs are the controls, which are linear between nodes."""
    u0, u1 = u[..., :-1], u[..., 1:]
    return PassSteps(t=t[:-1], h=np.diff(t), first=u0, middle=(u0 + u1) / 2, last=u1)


def _integrate(rates: Function, start: Sequence[float], steps: PassSteps) -> np.ndarray:
    """The path from `start` through all the steps, or NaN if it overflows."""
    rk4 = rk4_step(len(start))
    path = [list(start)]
    try:
        for step in zip(*(part.T.tolist() for part in steps), strict=True):
            path.append(rk4(rates, path[-1], *step))
    except (ArithmeticError, ValueError):
        return np.full((len(start), len(steps.t) + 1), np.nan)
    return np.array(path).T


@cache
def rk4_step(size: int) -> Callable[..., list[Any]]:
    """``step(f, y, t, h, first, middle, last)``: a classical Runge-Kutta step of `size` variables.

    It works on floats or on arrays. It is written out for that size, since a loop over the
    variables would double its time.
    """

    def each(template: str) -> str:
        """'a#' becomes '[a0, a1, a2]'."""
        return f"[{', '.join(template.replace('#', str(i)) for i in range(size))}]"

    body = [
        f"half, inside = h / 2, {INSIDE_STEP} * h",
        f"{each('y#')} = y",
        f"{each('a#')} = f(t + inside, y, first)",
        f"{each('b#')} = f(t + half, {each('y# + half * a#')}, middle)",
        f"{each('c#')} = f(t + half, {each('y# + half * b#')}, middle)",
        f"{each('d#')} = f(t + h - inside, {each('y# + h * c#')}, last)",
        f"return {each('y# + h / 6 * (a# + 2 * (b# + c#) + d#)')}",
    ]
    return define("f, y, t, h, first, middle, last", body, scalar=True)


def _minimise_by_bisection(
    slope: Callable[[np.ndarray], np.ndarray], start: np.ndarray, low: float, high: float
) -> np.ndarray:
    """Go downhill from each `start`, until the slope turns or a bound is reached.

    Newton's method needs a curvature, and at u = 0 that of u^1.5 is infinite and that of u^4 is
    zero. Bisection needs only the sign of the slope.

    The result is infinite where the way downhill has no end. A slope of NaN means too far.
    """
    direction = -np.sign(slope(start))
    bound = np.where(direction > 0, high, low)
    room = np.clip(np.abs(bound - start), _SHORTEST_MOVE, _LONGEST_MOVE)

    def is_short(move: np.ndarray) -> np.ndarray:
        return direction * slope(np.clip(start + direction * move, low, high)) <= 0

    short, long = np.full_like(start, _SHORTEST_MOVE), room
    for _ in range(_HALVINGS):
        middle = np.sqrt(short * long)
        falls_short = is_short(middle)
        short = np.where(falls_short, middle, short)
        long = np.where(falls_short, long, middle)
    reaches_bound = (direction != 0) & is_short(room)
    return np.where(reaches_bound, bound, np.clip(start + direction * short, low, high))
