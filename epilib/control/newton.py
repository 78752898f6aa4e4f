"""Accelerate the sweep by Newton's method, damped in the manner of Levenberg and Marquardt.

The plain sweep sets the controls as if the states and adjoints would stay as they are, and so
it overshoots. Newton's step allows for their response. Far from the answer it can overshoot too,
so a penalty on change, the damping, grows until a step succeeds and shrinks afterward.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_banded

from .sweep import Sweep, Sweeper, forward_steps, law_times, rk4_step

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

# The complex-step derivative: f'(z) = Im f(z + i h) / h. Nothing is subtracted, so h can be
# tiny and there is no rounding error.
_COMPLEX_STEP, _INVERSE_STEP = 1e-30, 1e30
_BATCH_SIZE = 2000  # about so many unknowns to a batch of nudges keeps it in the processor's cache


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
        system = NewtonSystem(sweeper, sweep)
        for _ in range(_MAX_TRIES):
            trial = sweeper.sweep(sweep.t, _bounded_step(sweeper, sweep, system, damping))
            if trial is not None:
                if downhill and trial.cost < sweep.cost:
                    break
                before, after = distance_from_law(sweep), distance_from_law(trial)
                about_level = trial.cost < sweep.cost + _COST_NOISE * sweep.cost_scale
                is_near_enough = after < (before if downhill else _RESIDUAL_RISE * before)
                if is_near_enough and (about_level or not downhill):
                    break
            floor = _SHARE_OF_CURVATURE * _typical_curvature(sweeper, sweep) + _LEAST_DAMPING
            damping = _DAMPING_RISE * damping + floor
        else:
            return
        sweep = trial
        if downhill or after < before:
            damping = damping / _DAMPING_FALL


def _bounded_step(
    sweeper: Sweeper, sweep: Sweep, system: "NewtonSystem", damping: np.ndarray
) -> np.ndarray:
    """The controls after Newton's step. Those it carries past a bound are pinned to the bound."""
    controls = sweeper.law(sweep, damping)
    low, high = _smooth_stretch(sweeper, controls)
    pinned = (controls <= low) | (controls >= high)
    curvature = _mean_curvature(sweeper, sweep, controls) + damping
    for _ in range(_MAX_PINNING_ROUNDS):
        try:
            stepped = sweep.u + system.solve(curvature, pinned, controls - sweep.u)
        except np.linalg.LinAlgError:
            break
        stepped = np.where(pinned, controls, stepped)
        controls = np.clip(stepped, low, high)
        beyond = (stepped < low) | (stepped > high)
        if not beyond.any():
            break
        pinned |= beyond
    return controls


def _typical_curvature(sweeper: Sweeper, sweep: Sweep) -> np.ndarray:
    """A scale for each control's damping, as a column."""
    typical = np.nan_to_num(np.abs(sweep.curvature).mean(axis=1, keepdims=True), posinf=0)
    for j in sweeper.not_quadratic:  # whose curvature may be unbounded
        typical[j] = sweeper.largest_marginal_cost(sweep)[j] / sweeper.sizes(sweep, sweep.u)[j]
    return typical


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


class NewtonSystem:
    """The Jacobian of the equations at one sweep. Each variable is measured in its own peak.

    At each node of the grid the unknowns are z = (x, p, u), and there are as many equations:

    - x is one RK4 step forward from the node before;
    - p is one RK4 step backward from the node after;
    - dH/du is zero.

    Each equation holds only its own node and one neighbour. So the Jacobian is a band matrix, and
    the time to solve with it grows only in proportion to the number of nodes.
    """

    def __init__(self, sweeper: Sweeper, sweep: Sweep) -> None:
        z = np.vstack([sweep.x, sweep.p, sweep.u])
        self.gradient = sweep.gradient
        self.size, self.nodes = z.shape
        self.states = len(sweep.x)
        self.controls = slice(2 * self.states, self.size)
        self.bandwidth = self.size + 2 * self.states  # on each side of the diagonal
        self.units = np.abs(z).max(axis=1)
        self.units[self.units == 0] = 1
        self.band = self._as_band(self._derivatives(sweeper, sweep.t, z))

    def solve(self, curvature: np.ndarray, pinned: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """The change in the controls: `moves` where `pinned`, and elsewhere what zeroes dH/du.

        `curvature` is used for d2H/du2. It raises LinAlgError if there is no such change.
        """
        band, diagonal = self.band.copy(), self.bandwidth
        band[diagonal, :, self.controls] = curvature.T
        # Where a control is pinned, its equation becomes "the change equals the move".
        for equation, nodes in enumerate(pinned, start=self.controls.start):
            for variable in range(self.size):
                band[diagonal + equation - variable, nodes, variable] = equation == variable

        # A sweep satisfies the equations for x and p already, so their right-hand sides are 0.
        units = self.units[self.controls, None]
        right = np.zeros((self.nodes, self.size))
        right[:, self.controls] = (np.where(pinned, moves, -self.gradient) / units).T
        widths = (self.bandwidth, self.bandwidth)
        if not (np.isfinite(band).all() and np.isfinite(right).all()):
            raise np.linalg.LinAlgError("The linearisation has overflowed.")
        matrix = band.reshape(len(band), -1)
        change = solve_banded(widths, matrix, right.ravel(), check_finite=False)
        return change.reshape(self.nodes, self.size).T[self.controls] * units

    def _derivatives(self, sweeper: Sweeper, t: np.ndarray, z: np.ndarray) -> np.ndarray:
        """By equation, variable, parity of the nudged nodes, and the equation's node.

        No equation holds two even nodes or two odd ones. So nudging a variable at all the even
        nodes at once, and then at all the odd ones, finds every derivative by that variable.
        """
        size, nodes = z.shape
        nudges = np.zeros((size, size, 2, nodes))
        for variable in range(size):
            nudges[variable, variable, 0, 0::2] = self.units[variable]
            nudges[variable, variable, 1, 1::2] = self.units[variable]
        experiments = nudges.reshape(size, 2 * size, nodes)
        batches = min(2 * size, 1 + z.size // _BATCH_SIZE)
        responses = [
            _equations(sweeper, t, z[:, None] + 1j * _COMPLEX_STEP * batch).imag
            for batch in np.array_split(experiments, batches, axis=1)
        ]
        finite = np.nan_to_num(np.hstack(responses), posinf=0, neginf=0)
        derivatives = finite.reshape(nudges.shape) * _INVERSE_STEP
        return derivatives / self.units[:, None, None, None]

    def _as_band(self, derivatives: np.ndarray) -> np.ndarray:
        """SciPy's storage for a band: entry (i, j) is in row bandwidth + i - j of column j.

        The columns are split here by node and variable.
        """
        band = np.zeros((2 * self.bandwidth + 1, self.nodes, self.size))
        every_node, variables = np.arange(self.nodes), np.arange(self.size)[:, None]
        for equation in range(self.size):
            for shift in self._nodes_held_by(equation):
                nodes = every_node[(every_node + shift >= 0) & (every_node + shift < self.nodes)]
                nudged = nodes + shift
                diagonals = self.bandwidth + equation - variables - shift * self.size
                band[diagonals, nudged, variables] = derivatives[
                    equation, variables, nudged % 2, nodes
                ]
        return band

    def _nodes_held_by(self, equation: int) -> tuple[int, ...]:
        """Counted from the equation's own node."""
        if equation < self.states:
            return (0, -1)
        if equation < 2 * self.states:
            return (0, 1)
        return (0,)


def _equations(sweeper: Sweeper, t: np.ndarray, z: np.ndarray) -> np.ndarray:
    """How far each equation is from holding, at each node. The result is shaped like z."""
    n = len(sweeper.system.states)
    x, p, u = np.split(z, [n, 2 * n])
    x_stepped = rk4_step(n)(sweeper.state_rates_of_arrays, x[..., :-1], *forward_steps(t, u))
    p_stepped = rk4_step(n)(
        sweeper.adjoint_rates_of_arrays, p[..., 1:], *sweeper.backward_steps(t, x, u)
    )
    p_last = sweeper.last_adjoints(t[-1], x[..., -1], ())

    gaps = z.copy()
    for i in range(n):
        gaps[i, ..., 1:] -= x_stepped[i]
        gaps[n + i, ..., :-1] -= p_stepped[i]
        gaps[n + i, ..., -1] -= p_last[i]
    for j, gradient in enumerate(sweeper.gradient(law_times(t), z, ())):
        gaps[2 * n + j] = gradient
    return gaps
