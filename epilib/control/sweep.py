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
from epilib.simulation.switches import INSIDE_STEP

from .pontryagin import OptimalitySystem


class Sweep(NamedTuple):
    """The states `x` and the adjoints `p` that follow from the controls `u`."""

    t: np.ndarray
    x: np.ndarray
    p: np.ndarray
    u: np.ndarray
    gradient: np.ndarray  # dH/du
    curvature: np.ndarray  # d2H/du2
    cost: float
    cost_scale: float  # the cost with every part counted as positive


class Steps(NamedTuple):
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
    raise SolverError("The plain sweep has not converged: it overflowed. Try the accelerated one.")


class Sweeper:
    """An optimality system compiled for numbers, with the `adjoints` rates to use."""

    def __init__(self, system: OptimalitySystem, adjoints: Mapping[str, sp.Expr]) -> None:
        self.system = system
        model = system.model
        x = list(model.states)
        p = [symbol.name for symbol in system.symbols.values()]
        u = list(system.bounds)
        numbers = {
            sp.Symbol(name): sp.Float(value)
            for name, value in model.parameters.items()
            if name not in u
        }

        def prepared(formulas: Iterable[sp.Expr]) -> list[sp.Expr]:
            return [floored(formula.xreplace(numbers), model.compartments) for formula in formulas]

        # The running cost is integrated as one more state. A pass works on floats, step by step;
        # the versions for arrays serve all the steps at once.
        rates = prepared([*system.states.values(), system.running_cost])
        self.state_rates = compile_function(rates, [*x, "(cost)"], u, scalar=True)
        self.state_rates_of_arrays = compile_function(rates, [*x, "(cost)"], u)
        rates = prepared(adjoints.values())
        self.adjoint_rates = compile_function(rates, p, x + u, scalar=True)
        self.adjoint_rates_of_arrays = compile_function(rates, p, x + u)

        self.terminal_cost = compile_function(prepared([system.terminal_cost]), x, [])
        self.last_adjoints = compile_function(prepared(system.transversality.values()), x, [])
        curvatures = [system.gradients[name].diff(sp.Symbol(name)) for name in u]
        self.gradient = compile_function(prepared(system.gradients.values()), x + p + u, [])
        self.curvature = compile_function(prepared(curvatures), x + p + u, [])

        bounds = np.array(list(system.bounds.values()))
        self.low, self.high = bounds[:, :1], bounds[:, 1:]

    def sweep(self, t: np.ndarray, u: np.ndarray) -> Sweep | None:
        """States forward, then adjoints backward. None if either overflows."""
        x, cost, cost_scale = self.forward(t, u)
        p = self.backward(t, x, u)
        gradient = stacked(self.gradient(t, [*x, *p, *u], ()), t.shape)
        curvature = stacked(self.curvature(t, [*x, *p, *u], ()), t.shape)
        if not np.isfinite([cost, x.sum(), p.sum(), gradient.sum(), curvature.sum()]).all():
            return None
        return Sweep(t, x, p, u, gradient, curvature, cost, cost_scale)

    def forward(self, t: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The states from their initial values, with the cost and its scale."""
        start = [*self.system.model.initial.values(), 0.0]
        path = _integrate(self.state_rates, start, forward_steps(t, u))
        x, cost_so_far = path[:-1], path[-1]
        terminal = float(self.terminal_cost(t[-1], x[:, -1], ())[0])
        return x, cost_so_far[-1] + terminal, np.abs(np.diff(cost_so_far)).sum() + abs(terminal)

    def backward(self, t: np.ndarray, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The adjoints, from their values at the final time."""
        end = [float(value) for value in self.last_adjoints(t[-1], x[:, -1], ())]
        last_step_first = Steps(*(np.flip(part, axis=-1) for part in self.backward_steps(t, x, u)))
        return np.flip(_integrate(self.adjoint_rates, end, last_step_first), axis=-1)

    def backward_steps(self, t: np.ndarray, x: np.ndarray, u: np.ndarray) -> Steps:
        """Each step runs from its later node to its earlier one. The inputs are x and u."""
        h = np.diff(t)
        x0, x1, u0, u1 = x[..., :-1], x[..., 1:], u[..., :-1], u[..., 1:]
        f0 = self.state_rates_of_arrays(t[:-1] + INSIDE_STEP * h, [*x0, 0], u0)
        f1 = self.state_rates_of_arrays(t[1:] - INSIDE_STEP * h, [*x1, 0], u1)
        # The cubic with these values and slopes gives x midway without losing RK4's order.
        x_middle = [(x0[i] + x1[i]) / 2 + h / 8 * (f0[i] - f1[i]) for i in range(len(x))]
        return Steps(
            t=t[1:],
            h=-h,
            first=np.concatenate([x1, u1]),
            middle=np.concatenate([x_middle, (u0 + u1) / 2]),
            last=np.concatenate([x0, u0]),
        )

    def law(self, sweep: Sweep, damping: Any = 0.0) -> np.ndarray:
        """The controls that minimise H at each node: exactly so, where H is quadratic in them."""
        curvature = np.maximum(sweep.curvature, 0) + damping + TINY
        return np.clip(sweep.u - sweep.gradient / curvature, self.low, self.high)

    def residual(self, sweep: Sweep) -> float:
        """How far the controls are from their law, relative to their size."""
        law = self.law(sweep)
        gaps = np.abs(law - sweep.u).max(axis=1)
        sizes = np.maximum(np.abs(sweep.u), np.abs(law)).max(axis=1) + TINY
        return float(np.nan_to_num(gaps / sizes, nan=1).max())


def forward_steps(t: np.ndarray, u: np.ndarray) -> Steps:
    """The inputs are the controls, which are linear between nodes."""
    u0, u1 = u[..., :-1], u[..., 1:]
    return Steps(t=t[:-1], h=np.diff(t), first=u0, middle=(u0 + u1) / 2, last=u1)


def _integrate(rates: Function, start: Sequence[float], steps: Steps) -> np.ndarray:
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
