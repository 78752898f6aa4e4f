"""What a forecast returns, and how it is scored: as forecast hubs do, against persistence."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epilib.checks import SOLVER_ERROR, whole
from epilib.display import Summarised

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BANDS = {"50%": (0.25, 0.75), "90%": (0.05, 0.95)}
_RECENT_ROWS = 20  # drawn before the latest forecast

# The median and the two ends of eleven central intervals, from 10% to 98%.
LEVELS = np.array([0.01, 0.025, *np.arange(5, 100, 5) / 100, 0.975, 0.99])


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Summarised):
    """The result of `forecast`. It shows the forecast from the last row.

    Attributes
    ----------
    quantiles : DataFrame
        Indexed by "origin", the last row that the forecast used, and by "ahead", in rows. There
        is a column for each of 23 levels: 0.01, 0.025, 0.05, 0.1, 0.15, ..., 0.95, 0.975, 0.99.
    targets : Series
        With the same index: the time or date that each forecast is for.
    persistence : dict
        For each scale, "log" and "count": such quantiles of the forecast "same as the last row".
        Its spread is that of the past changes on that scale, taken both up and down, times the
        root of the rows ahead. It is NaN until the first change has been seen.
    weights : DataFrame
        The weight that each of the filter's settings had, by origin.
    observed : Series
    one_case : float
        The 1 in log(1 + count). For a model written in shares of the population, a millionth.
    """

    quantiles: pd.DataFrame
    targets: pd.Series
    persistence: dict[str, pd.DataFrame]
    weights: pd.DataFrame
    observed: pd.Series
    one_case: float

    def summary(self) -> pd.DataFrame:
        latest = self._from_last_row()[[0.05, 0.5, 0.95]]
        return latest.set_axis(["5%", "median", "95%"], axis="columns")

    def score(self) -> pd.DataFrame:
        """Judge the past forecasts by the counts that followed them.

        Every forecast counts, if its own row and its target both have a count, and persistence
        has a forecast to compare it with.

        Returns
        -------
        DataFrame
            A row for each number of rows ahead, and one for "all". The columns are:

            - "log score" and "count score": the mean weighted interval score, of
              log(1 + count) and of the count itself. Lower is better.
            - "relative log" and "relative count": each divided by the score of persistence on
              that scale. Below 1, the forecast beat it. These are two rivals, and the one for
              counts is often the weaker, since its bands do not widen as the counts grow.
              They are NaN if persistence made no error, as in a series of zeros.
            - "in 50% band" and "in 90% band": the share of the counts that each band held.
            - "forecasts": how many were scored.
        """
        each = self._scores_of_each()
        if each.empty:
            raise ValueError("No forecast can be scored yet. That takes at least three counts.")
        by_ahead = each.groupby(level="ahead")
        means = pd.concat([by_ahead.mean(), each.mean().to_frame("all").T])
        table = pd.DataFrame(index=means.index.rename("ahead"))
        for scale in ("log", "count"):
            table[f"{scale} score"] = means[scale]
            rival = means[f"{scale} of persistence"]
            table[f"relative {scale}"] = means[scale] / rival[rival > SOLVER_ERROR * means[scale]]
        for band in _BANDS:
            table[f"in {band} band"] = means[band]
        table["forecasts"] = [*by_ahead.size(), len(each)]
        return table

    def _scores_of_each(self) -> pd.DataFrame:
        truth = self.observed.reindex(self.targets).to_numpy()
        scores = pd.DataFrame(index=self.quantiles.index)
        for scale, persistence in self.persistence.items():
            scores[scale] = self._score(self.quantiles, truth, scale)
            scores[f"{scale} of persistence"] = self._score(persistence, truth, scale)
        for band, (low, high) in _BANDS.items():
            scores[band] = (self.quantiles[low] <= truth) & (truth <= self.quantiles[high])
        origin_has_count = self.observed.reindex(scores.index.get_level_values("origin")).notna()
        return scores[origin_has_count.to_numpy()].dropna().astype(float)

    def _score(self, table: pd.DataFrame, truth: np.ndarray, scale: str) -> np.ndarray:
        quantiles = table.to_numpy()
        if scale == "log":
            quantiles, truth = np.log1p(quantiles / self.one_case), np.log1p(truth / self.one_case)
        return weighted_interval_score(quantiles, truth)

    def plot(self, *, ahead: int = 1, log: bool = True) -> list["Axes"]:
        """Draw the past forecasts, and below them the latest: medians, 50% and 90% bands.

        Parameters
        ----------
        ahead : int
            Which past forecasts to draw, in rows ahead.
        log : bool
            Whether the scale is logarithmic above one case.
        """
        from epilib.plots import fan, panels

        furthest = len(self._from_last_row())
        if whole(ahead, "ahead", 1) > furthest:
            raise ValueError(f"The forecasts reach only {furthest} rows ahead, not {ahead}.")
        past = self.quantiles.xs(ahead, level="ahead").set_axis(
            self.targets.xs(ahead, level="ahead")
        )
        upper, lower = axes = panels([self.observed.name] * 2, columns=1)
        fan(upper, past, self.observed)
        fan(lower, self._from_last_row(), self.observed.iloc[-_RECENT_ROWS:])
        upper.set_title(f"Each forecast, {ahead} {'row' if ahead == 1 else 'rows'} ahead")
        lower.set_title("The latest forecast")
        upper.figure.legend(*upper.get_legend_handles_labels(), loc="outside lower center", ncols=4)
        if log:
            for ax in axes:
                ax.set_yscale("symlog", linthresh=self.one_case)
                ax.set_ylim(bottom=max(ax.get_ylim()[0], 0))
        return axes

    def _from_last_row(self) -> pd.DataFrame:
        last = self.observed.index[-1]
        return self.quantiles.loc[last].set_axis(pd.Index(self.targets.loc[last]))


def weighted_interval_score(quantiles: np.ndarray, observed: ArrayLike) -> np.ndarray:
    """The score of each forecast, whose `quantiles` run along the last axis. Lower is better.

    A quantile at level p loses p for each unit that the count lies above it, and 1 - p for each
    unit below. Twice the mean of those losses is the weighted interval score.
    """
    miss = np.asarray(observed)[..., None] - quantiles
    return np.asarray(2 * np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(axis=-1))


def persistence(counts: np.ndarray, periods: np.ndarray, ahead: int, log: bool) -> np.ndarray:
    """The forecast "same as the last row": its quantiles by row, rows ahead and level.

    Its spread is that of the past changes from row to row, each taken both up and down. As in a
    random walk, it grows with the root of the rows ahead. With `log`, the changes and the
    quantiles are those of log(1 + count). The `periods` that the rows cover run `ahead` rows
    past the `counts`, and a count is carried forward in proportion to them.
    """
    rows, steps = len(counts), np.arange(1, ahead + 1)
    rates = pd.Series(counts / periods[:rows]).ffill().to_numpy()
    medians = rates[:, None] * periods[np.arange(rows)[:, None] + steps]
    if log:
        counts, medians = np.log1p(counts), np.log1p(medians)

    changes = counts[1:] - medians[:-1, 0]
    sizes = pd.Series([np.nan, *abs(changes)]).expanding()
    # An interval that holds a share of the changes reaches as far as that share of their sizes.
    offsets = [np.sign(p - 0.5) * sizes.quantile(abs(2 * p - 1)) for p in LEVELS]
    spreads = np.transpose(offsets)[:, None, :] * np.sqrt(steps)[:, None]
    return np.asarray(np.maximum(medians[..., None] + spreads, 0))
