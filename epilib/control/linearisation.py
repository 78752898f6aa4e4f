"""The linear system behind Newton's step for the sweep.

At each node of the grid the unknowns are z = (x, p, u), and there are as many equations:

- x is one RK4 step forward from the node before;
- p is one RK4 step backward from the node after;
- dH/du is zero.

Each equation holds only its own node and one neighbour. So the Jacobian is a band matrix, and
the time to solve with it grows only in proportion to the number of nodes.
"""

import numpy as np
from scipy.linalg import solve_banded

from .sweep import Sweep, Sweeper, forward_steps, law_times, rk4_step

# The complex-step derivative: f'(z) = Im f(z + i h) / h. Nothing is subtracted, so h can be
# tiny and there is no rounding error.
_COMPLEX_STEP, _INVERSE_STEP = 1e-30, 1e30
_BATCH_SIZE = 2000  # about so many unknowns to a batch of nudges keeps it in the processor's cache


class Linearisation:
    """The Jacobian of the equations at one sweep. Each variable is measured in its own peak."""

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
