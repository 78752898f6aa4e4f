"""Summarise the ensemble at each time, so that its members need not be kept."""

from collections.abc import Iterable

import numpy as np

from epilib.checks import finite

from .diagnostics import divergence
from .ensemble import Ensemble
from .noise import BLOCK


class Recorder:
    """Collects the mean, the sd and some quantiles, each by time, variable and repeat.

    Copies of the ensemble wait in a block until it is full, because one NumPy call on many
    small arrays is much faster than a call on each.
    """

    def __init__(
        self, ensemble: Ensemble, times: np.ndarray, levels: Iterable[float], keep_members: bool
    ) -> None:
        self.levels = np.array([finite(level, "A quantile") for level in levels])
        if ((self.levels < 0) | (self.levels > 1)).any():
            raise ValueError(f"quantiles must lie from 0 to 1, not {self.levels.tolist()}.")
        self.ensemble, self.times = ensemble, times
        variables, repeats, _ = ensemble.x.shape
        self.mean = np.empty((len(times), variables, repeats))
        self.sd = np.empty_like(self.mean)
        self.quantiles = np.empty((len(self.levels), *self.mean.shape))
        self.members = np.empty((len(times), *ensemble.x.shape)) if keep_members else None

        self.block = np.empty((max(1, BLOCK // ensemble.x.size), *ensemble.x.shape))
        self.waiting = 0
        self.summarised = 0

    def record(self) -> None:
        """Take the ensemble as it is now, for the next of the times."""
        self.block[self.waiting] = self.ensemble.x
        self.waiting += 1
        if self.waiting == len(self.block) or self.summarised + self.waiting == len(self.times):
            rows = slice(self.summarised, self.summarised + self.waiting)
            self._summarise(self.block[: self.waiting], rows)
            self._require_finite(rows)
            self.summarised += self.waiting
            self.waiting = 0

    def mean_paths(self) -> dict[str, np.ndarray]:
        """Each variable's mean at every time, in the first repeat."""
        return dict(zip(self.ensemble.names, self.mean[:, :, 0].T, strict=True))

    def _summarise(self, block: np.ndarray, rows: slice) -> None:
        parameters = self.ensemble.parameter_rows
        block[:, parameters] = np.exp(block[:, parameters])
        if self.members is not None:
            self.members[rows] = block
        # einsum adds up over the members several times faster than mean and std do.
        count = block.shape[-1]
        self.mean[rows] = np.einsum("...m->...", block) / count
        anomalies = np.subtract(block, self.mean[rows, ..., None], out=block)
        self.sd[rows] = np.sqrt(np.einsum("...m,...m->...", anomalies, anomalies) / (count - 1))
        if len(self.levels) > 0:
            self.quantiles[:, rows] = self.mean[rows] + _quantiles(anomalies, self.levels)

    def _require_finite(self, rows: slice) -> None:
        # If the sd is finite, so are the mean and every member.
        sound = np.isfinite(self.sd[rows]).all(axis=(1, 2))
        sound &= np.isfinite(self.quantiles[:, rows]).all(axis=(0, 2, 3))
        if not sound.all():
            raise divergence(self.times[rows][sound.argmin()])


def _quantiles(anomalies: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """As np.quantile over the last axis, but faster: float32 is ample for a band's half-width."""
    ordered = anomalies.astype(np.float32)
    ordered.sort(axis=-1)
    ranks = levels * (anomalies.shape[-1] - 1)
    below = ordered[..., np.floor(ranks).astype(int)]
    above = ordered[..., np.ceil(ranks).astype(int)]
    return np.moveaxis(below + (above - below) * (ranks % 1), -1, 0)
