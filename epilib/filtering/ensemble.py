"""The steps of an ensemble Kalman filter, on arrays indexed by state, repeat and member."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import sympy as sp
from scipy.linalg.lapack import dgesv

from epilib.model import Model
from epilib.model.codegen import compile_function, floored
from epilib.model.flows import terms

Rates = Callable[[float, np.ndarray], np.ndarray]
BLOCK = 60_000  # numbers drawn or summarised at once: few calls, yet little memory


def euler(rates: Rates, t: float, x: np.ndarray, h: float) -> None:
    change = rates(t + 1e-9 * h, x)
    change *= h
    x += change


def rk4(rates: Rates, t: float, x: np.ndarray, h: float) -> None:
    # Just inside the step, so that a switch at either end counts on this step's side.
    k1 = rates(t + 1e-9 * h, x)
    k2 = rates(t + h / 2, x + h / 2 * k1)
    k3 = rates(t + h / 2, x + h / 2 * k2)
    k4 = rates(t + h - 1e-9 * h, x + h * k3)
    x += h / 6 * (k1 + 2 * (k2 + k3) + k4)


def normals(
    random: np.random.Generator, shape: tuple[int, ...], sd: Any = 1.0
) -> Iterator[np.ndarray]:
    """An endless supply of normal draws, by the Box-Muller transform.

    In single precision it is several times faster than NumPy's own sampler, which would
    otherwise be the slowest part of the filter.
    """
    count = max(1, BLOCK // (2 * int(np.prod(shape))))
    size = count * int(np.prod(shape))
    while True:
        bits = random.bit_generator.random_raw(size).view(np.uint32) >> 8  # 24 bits fill a float32
        radius, angle = bits.view(np.int32).astype(np.float32).reshape(2, count, *shape)
        radius = np.sqrt(-2 * np.log((radius + 1) * np.float32(2**-24)))
        angle *= np.float32(2 * np.pi * 2**-24)
        for turn in (np.cos, np.sin):
            draws = (radius * turn(angle)).astype(float)
            draws *= sd
            yield from draws


def rates_of(model: Model, unknown: list[str], shape: tuple[int, ...]) -> Rates:
    """The ensemble's rates of change, where its last rows are logs of `unknown` parameters.

    Most terms are a number times a state, so one matrix product does most of the work.
    """
    known = {sp.Symbol(n): sp.Float(v) for n, v in model.parameters.items() if n not in unknown}
    table = [terms(ode.xreplace(known)) for ode in model.odes.values()] + [{}] * len(unknown)
    states, size = [*map(sp.Symbol, model.states)], len(model.states)
    others = [*dict.fromkeys(term for row in table for term in row if term not in states)]
    weights = np.array([[row.get(term, 0) for term in states + others] for row in table], float)
    function = compile_function(
        [floored(f, model.compartments) for f in others], model.states, unknown
    )
    parts = np.empty((size + len(others), shape[1] * shape[2]))
    current, rest = list(parts[:size]), list(parts[size:])

    def rates(t: float, x: np.ndarray) -> np.ndarray:
        x = x.reshape(len(x), -1)
        parts[:size] = x[:size]
        for row, value in enumerate(function(t, current, np.exp(x[size:]) if unknown else ())):
            rest[row][...] = value
        return weights.dot(parts).reshape(shape)

    return rates


class Analysis:
    """Pulls the ensemble `x` toward observations of its `rows`, in place.

    An observation's noise has a fixed part `sd` and, if given, a `share` of its forecast.
    """

    def __init__(
        self, x: np.ndarray, rows: list[int], sd: np.ndarray, share: Any, inflation: float
    ) -> None:
        self.x, self.sd, self.share, self.inflation = x.transpose(1, 0, 2), sd, share, inflation
        self.product: Any = np.matmul
        if x.shape[1] == 1:  # plain matrices have much less overhead than stacks of them
            self.x, self.product = x[:, 0], np.dot
        self.rows, members = np.array(rows), x.shape[2]
        self.average = np.full((members, 1), 1 / members)
        # Covariances are left as sums of products, so the noise is scaled by N - 1 to match.
        self.scaled = (members - 1) * np.eye(len(rows))
        self.error = sd**2 * self.scaled

    def perturbations(self, random: np.random.Generator, runs: int) -> Iterator[np.ndarray]:
        """The `noise` for each update. If its size is fixed, it is scaled here, in bulk."""
        shape = (runs, len(self.rows), self.x.shape[-1])
        return normals(random, shape, self.sd if self.share is None else 1.0)

    def __call__(self, observed: np.ndarray, present: Any, noise: Any) -> tuple[Any, Any]:
        """Update, and return the forecast of the observations and N - 1 times its covariance.

        Arguments are indexed by repeat, observation and member. With `noise`, each member gets
        its own perturbed observation; without, the spread shrinks by the square-root formula.
        The noise must come from `perturbations`, and is overwritten.
        """
        x, rows, sd, error, product = self.x, self.rows, self.sd, self.error, self.product
        if single := x.ndim == 2:
            observed = observed[0]
            present, noise = (
                None if present is None else present[0],
                None if noise is None else noise[0],
            )
        mean = product(x, self.average)
        spread = x - mean
        forecast, seen = mean.take(rows, -2), spread.take(rows, -2)
        if self.share is not None:
            # A share of the observation would favour low counts. But an uncapped forecast that
            # overshoots would excuse itself, by making the observation seem noisy.
            sd = np.hypot(sd, self.share * np.minimum(abs(forecast), 2 * abs(observed) + 1))
            error = sd**2 * self.scaled
        if present is not None:
            seen *= present  # with no covariance, a missing value gets no gain
        cross = product(spread, seen.swapaxes(-1, -2))
        total = cross.take(rows, -2) if present is None else cross.take(rows, -2) * present
        total += error
        if single:
            _, _, solution, singular = dgesv(total, cross.T)
            gain = solution.T * np.nan if singular else solution.T
        else:
            gain = cross @ np.linalg.inv(total)
        if noise is not None:
            if self.share is not None:
                noise *= sd
            noise -= seen
            noise += observed - forecast
            x += product(gain, noise)
        else:
            root = np.linalg.cholesky(total)
            reduced = gain @ root @ np.linalg.inv(root + np.sqrt(error))
            x += gain @ (observed - forecast) - reduced @ seen
        if self.inflation != 1:
            x += (self.inflation - 1) * (x - x @ self.average)
        return forecast, total


class Recorder:
    """Keeps the mean, sd and quantiles at each time, a block of ensembles at once."""

    def __init__(self, times: int, shape: tuple[int, ...], levels: np.ndarray, logs: slice) -> None:
        self.block = np.empty((max(1, BLOCK // int(np.prod(shape))), *shape))
        self.summaries = np.empty((2 + len(levels), times, *shape[:-1]))
        self.ranks, self.logs = levels * (shape[-1] - 1), logs
        self.held = self.done = 0
        self.kept: list[np.ndarray] | None = None

    def add(self, x: np.ndarray) -> bool:
        """Record an ensemble. False means that something has overflowed."""
        self.block[self.held] = x
        self.held += 1
        if self.held < len(self.block) and self.done + self.held < self.summaries.shape[1]:
            return True
        block, out = self.block[: self.held], self.summaries[:, self.done : self.done + self.held]
        self.done, self.held = self.done + self.held, 0
        block[:, self.logs] = np.exp(block[:, self.logs])
        if self.kept is not None:
            self.kept.append(block.copy())
        out[0] = np.einsum("...i->...", block) / block.shape[-1]
        block -= out[0][..., None]
        out[1] = np.sqrt(np.einsum("...i,...i", block, block) / (block.shape[-1] - 1))
        if len(self.ranks):
            ordered = np.sort(block.astype(np.float32), axis=-1)  # ample for a band's half-width
            low, high = (ordered[..., f(self.ranks).astype(int)] for f in (np.floor, np.ceil))
            out[2:] = out[0] + np.moveaxis(low + (high - low) * (self.ranks % 1), -1, 0)
        return bool(np.isfinite(out).all())
