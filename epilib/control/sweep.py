"""One forward-backward sweep, and Newton's correction to it. Arrays have time as the last axis."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.linalg import solve_banded

from epilib.model.codegen import Function, compile_function, define, floored, stacked

from .pontryagin import OptimalitySystem


class Sweep(NamedTuple):
    """The states `x` and adjoints `p` that follow from the controls `u`, with dH/du and d2H/du2."""

    t: np.ndarray
    x: np.ndarray
    p: np.ndarray
    u: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray
    cost: float
    scale: float  # the cost with every part counted as positive


@cache
def _stepper(size: int) -> Callable[..., list[Any]]:
    """One RK4 step of `size` variables, on floats or arrays, given the others at three times.

    It is written out for that size because loops over the variables would double its time.
    """

    def each(template: str) -> str:
        return f"[{', '.join(template.replace('#', str(i)) for i in range(size))}]"

    body = [
        f"{each('y#')}, half, inside = y, h / 2, 1e-9 * h",  # a switch counts on this step's side
        f"{each('a#')} = f(t + inside, y, first)",
        f"{each('b#')} = f(t + half, {each('y# + half * a#')}, middle)",
        f"{each('c#')} = f(t + half, {each('y# + half * b#')}, middle)",
        f"{each('d#')} = f(t + h - inside, {each('y# + h * c#')}, last)",
        f"return {each('y# + h / 6 * (a# + 2 * (b# + c#) + d#)')}",
    ]
    return define("f, y, t, h, first, middle, last", body, scalar=True)


def _march(f: Function, start: Sequence[float], *steps: np.ndarray) -> np.ndarray:
    path, rk4 = [list(start)], _stepper(len(start))
    try:
        for step in zip(*(column.T.tolist() for column in steps), strict=True):
            path.append(rk4(f, path[-1], *step))
    except (ArithmeticError, ValueError):
        return np.full((len(start), len(steps[0]) + 1), np.nan)
    return np.array(path).T


class Sweeper:
    """An optimality system compiled for numbers."""

    def __init__(self, system: OptimalitySystem, adjoints: Mapping[str, sp.Expr]) -> None:
        model, u = system.model, [*system.bounds]
        x, p = [*model.states], [symbol.name for symbol in system.symbols.values()]
        numbers = {sp.Symbol(n): sp.Float(v) for n, v in model.parameters.items() if n not in u}

        def compiled(formulas: Any, moving: list[str], given: list[str]) -> list[Function]:
            fixed = [floored(f.xreplace(numbers), model.compartments) for f in formulas]
            return [compile_function(fixed, moving, given, scalar=kind) for kind in (False, True)]

        # The running cost is integrated as one more state.
        self.rates = compiled([*system.states.values(), system.running_cost], [*x, "(cost)"], u)
        self.adjoints = compiled(adjoints.values(), p, x + u)
        self.final = compiled([*system.transversality.values(), system.terminal_cost], x, [])[0]
        curvatures = [slope.diff(sp.Symbol(name)) for name, slope in system.gradients.items()]
        self.slopes = compiled([*system.gradients.values(), *curvatures], x + p + u, [])[0]
        self.start, self.n, self.m = [*model.initial.values(), 0.0], len(x), len(u)
        self.low, self.high = np.array([*system.bounds.values()]).T[..., None]

    def forward(self, t: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The states, the cost and its scale."""
        middle = (u[:, :-1] + u[:, 1:]) / 2
        path = _march(self.rates[1], self.start, t[:-1], np.diff(t), u[:, :-1], middle, u[:, 1:])
        last = float(self.final(t[-1], path[:-1, -1], ())[-1])
        return path[:-1], path[-1, -1] + last, np.abs(np.diff(path[-1])).sum() + abs(last)

    def sweep(self, t: np.ndarray, u: np.ndarray) -> Sweep | None:
        """States forward, then adjoints backward. None if either overflows."""
        x, cost, scale = self.forward(t, u)
        given = self._backward_inputs(t, x[:, :-1], u[:, :-1], x[:, 1:], u[:, 1:])
        end = map(float, self.final(t[-1], x[:, -1], ())[:-1])
        p = _march(self.adjoints[1], [*end], *(part[..., ::-1] for part in given))[:, ::-1]
        slopes = stacked(self.slopes(t, [*x, *p, *u], ()), t.shape)
        sound = np.isfinite([cost, x.sum(), p.sum(), slopes.sum()]).all()
        return Sweep(t, x, p, u, slopes[: self.m], slopes[self.m :], cost, scale) if sound else None

    def _backward_inputs(self, t: np.ndarray, x0: Any, u0: Any, x1: Any, u1: Any) -> list[Any]:
        h = np.diff(t)
        f0 = self.rates[0](t[:-1] + 1e-9 * h, [*x0, 0], u0)
        f1 = self.rates[0](t[1:] - 1e-9 * h, [*x1, 0], u1)
        # A cubic through both ends gives the states midway without losing RK4's order.
        middle = [(x0[i] + x1[i]) / 2 + h / 8 * (f0[i] - f1[i]) for i in range(self.n)]
        return [t[1:], -h, *map(np.array, ([*x1, *u1], [*middle, *(u0 + u1) / 2], [*x0, *u0]))]

    def _equations(self, t: np.ndarray, z: np.ndarray) -> np.ndarray:
        """At each node, the gap in the state, in the adjoint and in dH/du = 0; z is (x, p, u)."""
        x, p, u = np.split(z, [self.n, 2 * self.n])
        x0, u0, x1, u1 = x[..., :-1], u[..., :-1], x[..., 1:], u[..., 1:]
        ahead = _stepper(self.n + 1)(
            self.rates[0], [*x0, 0], t[:-1], np.diff(t), u0, (u0 + u1) / 2, u1
        )
        back = _stepper(self.n)(
            self.adjoints[0], p[..., 1:], *self._backward_inputs(t, x0, u0, x1, u1)
        )
        end, gaps = self.final(t[-1], x[..., -1], ()), z.copy()
        for i in range(self.n):
            gaps[i, ..., 1:] -= ahead[i]
            gaps[self.n + i, ..., :-1] -= back[i]
            gaps[self.n + i, ..., -1] -= end[i]
        for j, slope in enumerate(self.slopes(t, z, ())[: self.m]):
            gaps[2 * self.n + j] = slope
        return gaps

    def linearise(self, now: Sweep) -> Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
        """A solver for the change in the controls that allows for the change it causes in x and p.

        Each node's equations hold only itself and one neighbour, so the matrix is banded, and
        nudging all even or all odd nodes at once gives its columns. An imaginary nudge does so
        with no rounding error.
        """
        z = np.vstack([now.x, now.p, now.u])
        size, nodes = z.shape
        units = np.abs(z).max(axis=1)
        units[units == 0] = 1
        nudges = np.einsum("ij,ab->iajb", np.diag(units), np.eye(2)).reshape(size, 2, size, 2)
        nudges = nudges.transpose(0, 2, 1, 3).reshape(size, 2 * size, 2)[..., np.arange(nodes) % 2]
        batches = np.array_split(nudges, min(2 * size, 1 + size * nodes // 2000), axis=1)
        slopes = np.hstack([self._equations(now.t, z[:, None] + 1e-30j * b).imag for b in batches])
        slopes = (
            np.nan_to_num(slopes).reshape(size, size, 2, nodes) * 1e30 / units[:, None, None, None]
        )

        width = size + 2 * self.n
        band, node = np.zeros((2 * width + 1, nodes, size)), np.arange(nodes)
        for i in range(size):
            for shift in (0, -1) if i < self.n else (0, 1) if i < 2 * self.n else (0,):
                rows, j = (
                    node[(node + shift >= 0) & (node + shift < nodes)],
                    np.arange(size)[:, None],
                )
                band[width + i - j - shift * size, rows + shift, j] = slopes[
                    i, j, (rows + shift) % 2, rows
                ]
        controls = slice(2 * self.n, size)

        def solve(damping: np.ndarray, pinned: np.ndarray, moves: np.ndarray) -> np.ndarray:
            """Where `pinned`, the change is `moves`; elsewhere it makes dH/du zero."""
            matrix, right = band.copy(), np.zeros((nodes, size))
            matrix[width, :, controls] += damping.T
            for i, here in enumerate(pinned, controls.start):
                for j in range(size):
                    matrix[width + i - j, here, j] = i == j
            right[:, controls] = (np.where(pinned, moves, -now.gradient) / units[controls, None]).T
            change = solve_banded((width, width), matrix.reshape(len(band), -1), right.ravel())
            return np.asarray(change.reshape(nodes, size).T[controls] * units[controls, None])

        return solve

    def law(self, now: Sweep, damping: Any = 0.0) -> np.ndarray:
        """The controls that minimise H at each node: exactly so, where H is quadratic in them."""
        stiffness = np.maximum(now.curvature, 0) + damping + 1e-300
        return np.asarray(np.clip(now.u - now.gradient / stiffness, self.low, self.high))

    def residual(self, now: Sweep) -> float:
        """How far the controls are from their law, relative to their size."""
        law = self.law(now)
        sizes = np.maximum(np.abs(now.u), np.abs(law)).max(axis=1) + 1e-300
        return float(np.nan_to_num(np.abs(law - now.u).max(axis=1) / sizes, nan=1).max())
