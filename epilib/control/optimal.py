"""Optimal control by forward-backward sweep."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import sympy as sp

from epilib.checks import Bounds, ModelError, SolverError, finite, require_known, whole
from epilib.display import Summarised, progress
from epilib.model import Model
from epilib.model.expressions import parse
from epilib.simulation.switches import switch_times

from .pontryagin import OptimalitySystem, optimality_system
from .sweep import Sweep, Sweeper

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FINEST = 30_000  # steps


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Summarised):
    """The result of `optimal_control`.

    Attributes
    ----------
    cost : float
    states, controls, adjoints : DataFrame
        Indexed by time. An adjoint's column has its state's name.
    residual : float
        The largest gap between a control and its law, relative to that control's size.
    converged : bool
    history : DataFrame
        The grid's steps, the cost and the residual after each sweep.
    system : result of `optimality_system`
    """

    cost: float
    states: pd.DataFrame
    controls: pd.DataFrame
    adjoints: pd.DataFrame
    residual: float
    converged: bool
    history: pd.DataFrame
    system: OptimalitySystem

    def summary(self) -> pd.DataFrame:
        peaks = {f"peak of {name}": peak for name, peak in self.controls.max().items()}
        return pd.DataFrame({"cost": self.cost, **peaks, "converged": self.converged}, index=[""])

    def plot(self) -> list["Axes"]:
        """Draw each control and each state."""
        from epilib.plots import bands

        paths = self.controls.join(self.states)
        return bands([*paths], paths, [], pd.DataFrame())


def optimal_control(
    model: Model,
    controls: Mapping[str, Bounds],
    running_cost: Any,
    terminal_cost: Any = "0",
    *,
    horizon: float,
    weights: Mapping[str, float] | None = None,
    steps: int | None = None,
    method: str = "accelerated",
    tolerance: float = 1e-6,
    max_sweeps: int = 1000,
    sweeps: int | None = None,
    adjoints: Mapping[str, Any] | None = None,
) -> Plan:
    """Find controls that satisfy Pontryagin's conditions: a local minimum of the cost.

    The first guess is each control's value in the model.

    Parameters
    ----------
    model, controls, running_cost, terminal_cost, weights
        As for `optimality_system`. The cost must be convex, not linear, in each control.
    horizon : float
        The final time.
    steps : int, optional
        The RK4 steps; too few raise an error. By default they double until the cost settles.
    method : str
        ``"plain"`` averages the old controls and their law. ``"accelerated"`` takes Newton
        steps, damped until the cost falls, and starts on a coarser grid.
    tolerance : float
        The residual at which to stop.
    max_sweeps : int
        Raise if a grid needs more sweeps than this.
    sweeps : int, optional
        Return after this many, converged or not.
    adjoints : mapping, optional
        By state, a formula to use for its adjoint's rate of change, in ``p_S`` and so on.

    Examples
    --------
    >>> plan = ep.optimal_control(sir, {"u": (0, 0.1)}, "I + 500 * u^2", horizon=60)
    >>> round(plan.cost), float(plan.controls.u.max())
    (128, 0.1)
    """
    system = optimality_system(model, controls, running_cost, terminal_cost, weights=weights)
    require_known([method], ["accelerated", "plain"], "method")
    require_known(adjoints or {}, model.states, "state")
    if finite(horizon, "horizon") <= 0 or finite(tolerance, "tolerance") <= 0:
        raise ValueError("The horizon and the tolerance must be positive.")
    limit = whole(max_sweeps, "max_sweeps", 1) if sweeps is None else whole(sweeps, "sweeps", 0)
    names = system.model.names | {symbol.name: symbol for symbol in system.symbols.values()}
    typed = {state: parse(formula, names) for state, formula in (adjoints or {}).items()}
    sweeper = Sweeper(system, system.adjoints | typed)
    switches = switch_times(model, [*model.parameters.values()], 0, horizon)
    guess = np.array([[model.parameters[name]] for name in controls])
    guess = np.clip(guess, sweeper.low, sweeper.high)
    history: list[tuple[int, float, float]] = []
    now, trouble, single = None, "", method == "plain" or sweeps is not None

    with np.errstate(all="ignore"), progress(None, "sweeps") as bar:
        for count in _grids(horizon, steps, single):
            t = np.arange(count + 1) * horizon / count
            t = np.union1d(t, [s for s in switches if np.abs(t - s).min() > 1e-12 * horizon])
            before, now = now, sweeper.sweep(t, _regrid(now, t) if now else guess + 0 * t)
            if now is None or not (_grid_error(sweeper, now) < 0.05):
                now, trouble = None, f"{count} steps are too few, or the states blow up."
                continue
            _require_curvature(system, sweeper, now)
            final = count == steps or single or (steps is None and count >= 400)
            improve = (
                _averaged(sweeper, now) if method == "plain" else _damped(sweeper, now, not typed)
            )
            for number, now in enumerate(improve):
                history.append((count, now.cost, residual := sweeper.residual(now)))
                bar.update()
                # A coarse grid only prepares a guess for the next.
                done = residual <= (tolerance if final else max(tolerance, 1e-3))
                if number >= (limit if final else min(limit, 100)) or (done and sweeps is None):
                    break
            assert now is not None
            if not final:
                continue
            if (error := _grid_error(sweeper, now)) > (1e-3 if steps else 1e-5):
                trouble = (
                    f"{count} steps are too few: halving them moves the answer by {error:.2%}."
                )
            elif not done and sweeps is None:
                raise SolverError(
                    f"The sweep has not converged: after {number} sweeps the residual is "
                    f"{residual:.2g}. Try the accelerated method, more sweeps or larger weights."
                )
            elif steps or single or (before and abs(before.cost - now.cost) <= 1e-4 * now.scale):
                break
            else:
                trouble = f"The cost is still changing at {count} steps."
        else:
            raise SolverError(f"{trouble} Give more steps, a shorter horizon or a better guess.")
    _require_curvature(system, sweeper, now)

    def frame(rows: np.ndarray, columns: Any) -> pd.DataFrame:
        return pd.DataFrame(rows.T, pd.Index(t, name="time"), [*columns])

    paths = frame(now.x, model.states), frame(now.u, controls), frame(now.p, model.states)
    table = pd.DataFrame(history, columns=["steps", "cost", "residual"]).rename_axis("sweep")
    return Plan(float(now.cost), *paths, residual, done, table, system)


def _grids(horizon: float, steps: int | None, single: bool) -> list[int]:
    if steps is not None:
        rough = [whole(steps, "steps", 2) // 4**k for k in (4, 3, 2, 1) if not single]
        return [count for count in rough if count >= 30] + [steps]
    # A multiple of the horizon puts whole days on the grid.
    first = int(horizon) * math.ceil(50 / horizon) if horizon % 1 == 0 and horizon <= 400 else 100
    counts = [first * 2**k for k in range(10) if first * 2**k <= _FINEST]
    return [count for count in counts if count >= 400 or not single]


def _regrid(now: Sweep, t: np.ndarray) -> np.ndarray:
    return np.array([np.interp(t, now.t, control) for control in now.u])


def _grid_error(sweeper: Sweeper, now: Sweep) -> float:
    """The relative change in the states or the cost when every step is halved."""
    t = np.interp(np.arange(2 * len(now.t) - 1) / 2, np.arange(len(now.t)), now.t)
    x, cost, scale = sweeper.forward(t, _regrid(now, t))
    states = np.abs(x[:, ::2] - now.x).max(axis=1) / (np.abs(x).max(axis=1) + 1e-300)
    return float(
        np.nan_to_num([*states, abs(cost - now.cost) / (scale + 1e-300)], nan=np.inf).max()
    )


def _require_curvature(system: OptimalitySystem, sweeper: Sweeper, now: Sweep) -> None:
    free = (sweeper.low < sweeper.high)[:, 0]
    for j in np.flatnonzero(free & (now.curvature.max(axis=1) <= 0)):
        name = [*system.bounds][j]
        # A cost like u^4 is flat only at u = 0, and has a third derivative to show it.
        if now.curvature[j].min() < 0 or system.gradients[name].diff(sp.Symbol(name), 2) == 0:
            raise ModelError(
                f"The cost is linear or concave in {name}, so the best control is bang-bang or "
                f"singular, which a sweep cannot find. Add a term such as 0.001 * {name}^2."
            )


def _averaged(sweeper: Sweeper, now: Sweep) -> Iterator[Sweep]:
    """The textbook iteration: half the old controls and half their law."""
    following: Sweep | None = now
    while following is not None:
        yield following
        following = sweeper.sweep(now.t, (following.u + sweeper.law(following)) / 2)
    raise SolverError("The plain sweep has not converged: it overflowed. Try the accelerated one.")


def _damped(sweeper: Sweeper, now: Sweep, descend: bool) -> Iterator[Sweep]:
    """Newton's method, held back by a penalty on change that shrinks while steps succeed.

    Typed adjoints may not point downhill, so without `descend` only the residual judges a step.
    """
    low, high = sweeper.low, sweeper.high
    reach = np.where(np.isfinite(high - low) & (high > low), high - low, 1.0)
    pull = np.abs(now.gradient) * (sweeper.law(now) != now.u)
    damping = pull.max(axis=1, keepdims=True) / reach + 0 * now.t
    while True:
        yield now
        solve = sweeper.linearise(now)
        for _ in range(60):
            target = sweeper.law(now, damping)
            pinned = (target == low) | (target == high)
            for _ in range(4):  # pin what the step carries past a bound, and solve again
                try:
                    u = now.u + solve(damping, pinned, target - now.u)
                except np.linalg.LinAlgError:
                    u = target
                u = np.where(pinned, target, u)
                beyond, target = (u < low) | (u > high), np.clip(u, low, high)
                if not beyond.any():
                    break
                pinned = pinned | beyond
            trial = sweeper.sweep(now.t, target)
            if trial is not None:
                old, new = (
                    np.linalg.norm((sweeper.law(s, damping) - s.u) / reach) for s in (now, trial)
                )
                # Close to the answer, the grid's own error outweighs what a step does to the cost.
                level = trial.cost < now.cost + 1e-5 * now.scale
                if (trial.cost < now.cost or level and new < old) if descend else new < 1.5 * old:
                    now, damping = trial, damping / (5 if descend or new < old else 1)
                    break
            damping = 4 * damping + 1e-3 * np.abs(now.curvature).mean(axis=1, keepdims=True) + 1e-30
        else:
            return
