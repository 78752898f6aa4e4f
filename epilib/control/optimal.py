"""Optimal control: sweep until the controls obey their law, on finer and finer grids."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epilib.checks import Bounds, SolverError, finite, require_known, whole
from epilib.display import Summarised, progress
from epilib.model import Model, parse

from . import diagnostics
from .domain import constant_plans
from .grids import Grid, controls_on, grid_error, grids, switch_nodes
from .jumps import StateJumps
from .newton import newton_iteration
from .pontryagin import OptimalitySystem, optimality_system
from .sweep import Sweep, Sweeper, plain_iteration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A coarse grid only prepares a guess for the next, so it stops early.
_COARSE_TOLERANCE = 1e-3
_COARSE_SWEEPS = 100
_SWEEPS_BETWEEN_CHECKS = 10  # that the grid still suits the controls; a check costs one sweep
_PATIENCE = 25  # sweeps without progress, after which Newton's method has stalled
_LEAST_PROGRESS = 1e-7  # of the cost, in those sweeps
_WEAKER_GUESSES = (1e-2, 1e-4)  # as shares of a first guess that has failed
_MOST_FAILURES = 4  # final grids without convergence; each takes twice as long as the last

# How far halving the steps may move the states or the cost.
_USABLE_GRID_ERROR = 0.05  # for a grid to be worth sweeping on
_GIVEN_GRID_ERROR = 1e-3  # for an answer on the user's own grid
_OWN_GRID_ERROR = 1e-5  # for an answer on a grid of our choosing
_SETTLED_COST = 1e-4  # how far the least cost may move from one grid to the next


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
        return bands(list(paths), paths, [], pd.DataFrame())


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

    The first guess is each control's value in the model. If no sweep is possible from there, a
    few other constants are tried.

    Parameters
    ----------
    model, controls, running_cost, terminal_cost, weights
        As for `optimality_system`. The cost is minimised, so negate a payoff. It must be convex,
        not linear, in each control. For a limit on a state, add a penalty: ``max(I - 50, 0)^2``.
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
    if finite(horizon, "horizon") <= 0 or finite(tolerance, "tolerance") <= 0:
        raise ValueError("The horizon and the tolerance must be positive.")

    previous = None
    with np.errstate(all="ignore"), progress(None, "sweeps") as bar:
        solver = _Solver(
            system, adjoints or {}, method, steps, tolerance, max_sweeps, sweeps, bar.update
        )
        for grid in grids(horizon, steps, switch_nodes(system, horizon), solver.warms_up):
            # 1. Guess the controls: from the last grid's answer, or else from the model.
            sweep = solver.first_sweep(grid, previous)

            # 2. Sweep forward and backward, and improve the controls, until they obey their law.
            if sweep is not None:
                sweep = solver.iterate(grid, sweep)

            # 3. Stop if the grid is fine enough.
            if grid.final:
                objection = solver.objection_to(grid, sweep, previous)
                if sweep is not None and not objection:
                    return solver.plan(sweep)
            previous = sweep
    raise SolverError(objection)


class _Solver:
    """The steps of `optimal_control`, with its settings and the history of its sweeps."""

    def __init__(
        self,
        system: OptimalitySystem,
        adjoints: Mapping[str, Any],
        method: str,
        steps: int | None,
        tolerance: float,
        max_sweeps: int,
        sweeps: int | None,
        on_sweep: Callable[[], object],
    ) -> None:
        require_known([method], ["accelerated", "plain"], "method")
        require_known(adjoints, system.model.states, "state")
        self.system, self.method, self.tolerance = system, method, tolerance
        self.steps_are_given = steps is not None
        self.must_converge = sweeps is None
        # The plain method, and a fixed number of sweeps, are for showing the iteration on one grid.
        self.warms_up = method != "plain" and sweeps is None
        if sweeps is None:
            self.most_sweeps = whole(max_sweeps, "max_sweeps", 1)
        else:
            self.most_sweeps = whole(sweeps, "sweeps", 0)
        names = system.model.names | {symbol.name: symbol for symbol in system.symbols.values()}
        self.typed_adjoints = {state: parse(rate, names) for state, rate in adjoints.items()}
        self.sweeper = Sweeper(system, system.adjoints | self.typed_adjoints, on_sweep)
        self.jumps = StateJumps(system)
        self.failures = 0
        self.tried_other_guesses = False
        self.history: list[tuple[int, float, float]] = []  # each sweep's steps, cost and residual

    def first_sweep(self, grid: Grid, previous: Sweep | None) -> Sweep | None:
        """The sweep from a first guess, or None if the grid is far too coarse for it."""
        for guess in self._guesses(grid, previous):
            sweep = self.sweeper.sweep(grid.t, guess)
            if sweep is not None and self._is_usable(sweep):
                if not self.history:
                    diagnostics.require_convex(self.sweeper, sweep)
                return sweep
        return None

    def _guesses(self, grid: Grid, previous: Sweep | None) -> Iterator[np.ndarray]:
        """The last grid's answer, then the model's values, and as a last resort other constants."""
        if previous is not None:
            yield controls_on(grid.t, previous)
        yield np.tile(self.sweeper.guess, len(grid.t))
        # On a fine grid, a failure is likely the guess's fault: it may spend a stock into debt.
        if grid.final and self.warms_up and not self.tried_other_guesses:
            self.tried_other_guesses = True
            low, high = self.sweeper.low, self.sweeper.high
            weaker = [np.clip(share * self.sweeper.guess, low, high) for share in _WEAKER_GUESSES]
            for guess in weaker + constant_plans(low, high):
                yield np.tile(guess, len(grid.t))

    def iterate(self, grid: Grid, first: Sweep) -> Sweep | None:
        """The last of the sweeps on this grid, or None if the grid is too coarse for them.

        Strong controls can make RK4's steps unstable. The cost then seems to fall without limit,
        and the iteration chases that error.
        """
        tolerance, most_sweeps = self.tolerance, self.most_sweeps
        if not grid.final:
            tolerance = max(tolerance, _COARSE_TOLERANCE)
            most_sweeps = min(most_sweeps, _COARSE_SWEEPS)
        if self.method == "plain":
            sweeps = plain_iteration(self.sweeper, first)
        else:
            sweeps = newton_iteration(self.sweeper, first, downhill=not self.typed_adjoints)
        for number, sweep in enumerate(sweeps):
            residual = self.sweeper.residual(sweep)
            self.history.append((grid.steps, sweep.cost, residual))
            if number >= most_sweeps or (self.must_converge and residual <= tolerance):
                break
            if self.warms_up and (number + 1) % _SWEEPS_BETWEEN_CHECKS == 0:
                if not self._is_usable(sweep):
                    return None
                if number >= _PATIENCE and self._has_stalled(number, sweep.cost_scale):
                    break
        if residual > tolerance and self.warms_up:
            if not self._is_usable(sweep):
                return None
            if number < self.most_sweeps:
                diagnostics.require_finite_law(self.sweeper, sweep)
        self.jumps.require_uncrossed(sweep.t, sweep.x, sweep.u)
        return sweep

    def _has_stalled(self, sweeps_on_grid: int, cost_scale: float) -> bool:
        """Whether the latest sweeps have neither lowered the cost nor halved the residual."""
        record = np.array(self.history[-1 - sweeps_on_grid :])
        _, cost_before, residual_before = record[:-_PATIENCE].min(axis=0)
        _, cost, residual = record[-_PATIENCE:].min(axis=0)
        cheaper = cost < cost_before - _LEAST_PROGRESS * cost_scale
        return not (cheaper or residual < residual_before / 2 or self.typed_adjoints)

    def _is_usable(self, sweep: Sweep) -> bool:
        return grid_error(self.sweeper, sweep) < _USABLE_GRID_ERROR

    def objection_to(self, grid: Grid, sweep: Sweep | None, previous: Sweep | None) -> str:
        """Why a finer grid is needed, or "". It raises if a finer grid would not help."""
        if sweep is None:
            return diagnostics.after_overflow(self.sweeper, self.jumps, grid, self.steps_are_given)
        residual = self.sweeper.residual(sweep)
        unconverged = self.must_converge and residual > self.tolerance
        count = sum(steps == grid.steps for steps, _, _ in self.history) - 1
        stalled = count < self.most_sweeps
        error = grid_error(self.sweeper, sweep)
        too_coarse = error > (_GIVEN_GRID_ERROR if self.steps_are_given else _OWN_GRID_ERROR)
        if unconverged:
            why = diagnostics.after_no_convergence(
                self.sweeper, sweep, count, self.method, stalled, self.steps_are_given
            )
            self.failures += 1
            # A finer grid may mend a stall, but it does not make up for too few sweeps.
            finer_may_help = too_coarse or (stalled and residual >= diagnostics.LEAST_RESIDUAL)
            if self.failures >= _MOST_FAILURES or not finer_may_help:
                raise SolverError(why)
        if too_coarse:
            return diagnostics.after_grid_error(grid, error, self.steps_are_given)
        if unconverged:
            return why
        if self.steps_are_given or not self.warms_up:
            return ""
        if previous is None or abs(previous.cost - sweep.cost) > _SETTLED_COST * sweep.cost_scale:
            return (
                f"The cost is still changing at {grid.steps} steps, as it does when a control has "
                "a very short spike. Narrow the controls' bounds, or give "
                f"steps={grid.steps} to accept that grid."
            )
        return ""

    def plan(self, sweep: Sweep) -> Plan:
        if self.must_converge and not self.typed_adjoints:
            diagnostics.require_least_hamiltonian(self.sweeper, sweep)
        index, states = pd.Index(sweep.t, name="time"), list(self.system.states)
        history = pd.DataFrame(self.history, columns=["steps", "cost", "residual"])
        residual = self.sweeper.residual(sweep)
        return Plan(
            cost=float(sweep.cost),
            states=pd.DataFrame(sweep.x.T, index, states),
            controls=pd.DataFrame(sweep.u.T, index, list(self.system.bounds)),
            adjoints=pd.DataFrame(sweep.p.T, index, states),
            residual=residual,
            converged=residual <= self.tolerance,
            history=history.rename_axis("sweep"),
            system=self.system,
        )
