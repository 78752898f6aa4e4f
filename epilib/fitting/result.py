"""What a fit returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epilib.display import Summarised
from epilib.model import Model

from .likelihoods import LIKELIHOODS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Summarised):
    """The result of `fit`.

    Attributes
    ----------
    values, intervals : dict
        Each estimate, and its (low, high) profile-likelihood interval, cut off at the bounds.
    model : Model
        The model with the estimates in place.
    log_likelihood, aic : float
        The AIC counts each estimated noise parameter too.
    noise : dict
        By column: the normal's standard deviation, or the negative binomial's k.
    observed, expected : DataFrame
        The data, and their means under the fit.
    notes : tuple of str
        The reasons for doubt, which were also given as a warning.
    likelihood, level
        As given.
    """

    values: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    model: Model
    log_likelihood: float
    aic: float
    noise: dict[str, float]
    observed: pd.DataFrame
    expected: pd.DataFrame
    notes: tuple[str, ...]
    likelihood: str
    level: float

    def summary(self) -> pd.DataFrame:
        rows = {}
        for name, value in self.values.items():
            ends = [f"{end:.4g}" for end in self.intervals.get(name, ())]
            rows[name] = [f"{value:.4g}", *(ends or ["", ""])]
        noise_name = LIKELIHOODS[self.likelihood].noise_name
        for column, noise in self.noise.items():
            rows[f"{noise_name} of {column}"] = [f"{noise:.4g}", "", ""]
        rows["AIC"] = [f"{self.aic:.1f}", "", ""]
        percent = f"{100 * self.level:g}%"
        return pd.DataFrame(rows, index=["estimate", f"{percent} low", f"{percent} high"]).T

    def plot(self) -> list["Axes"]:
        """Draw each series, its fitted mean, and a band that should hold `level` of the points."""
        from epilib.plots import bands

        mean = self.expected.rename(columns=str)
        noise = np.array([self.noise.get(column, np.nan) for column in self.expected])
        scatter = LIKELIHOODS[self.likelihood].distribution(mean.to_numpy(), noise)
        edges = [
            pd.DataFrame(scatter.ppf(probability), index=mean.index, columns=mean.columns)
            for probability in (0.5 - self.level / 2, 0.5 + self.level / 2)
        ]
        return bands(list(mean), mean, edges, self.observed.rename(columns=str))
