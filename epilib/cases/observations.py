"""One form of data for the filter and the fit: levels and flows, by day number or by date."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epilib.checks import checked_times, finite, require_known
from epilib.model import Model

_DAY = pd.Timedelta(days=1)


class Observations:
    """A table matched to a model.

    Attributes
    ----------
    table : DataFrame
        The columns in use, as floats.
    model : Model
        The model, with a counter added for each observed flow.
    rows : list of int
        For each column, the position of its state or counter in that model.
    counters : dict
        Each counter's position, by the name of its column.
    start, times
        When the initial values hold, and each row's time, as numbers.
    """

    def __init__(
        self, model: Model, table: Any, observe: Mapping[str, str] | None, start: Any
    ) -> None:
        table = table.to_frame() if isinstance(table, pd.Series) else table
        if not isinstance(table, pd.DataFrame) or table.empty or not table.columns.is_unique:
            raise ValueError("Observations are a DataFrame: rows by time, and distinct columns.")
        observe = observe or {column: column for column in table}
        require_known(observe, map(str, table.columns), "column")
        self._layout, self._used = table.axes, table.columns.get_indexer([*observe])
        try:
            self.table = table[[*observe]].astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Observations must be numbers, or NaN where missing: {error}"
            ) from None
        if np.isinf(self.table.to_numpy()).any():
            raise ValueError("An observation is infinite. Use NaN for a missing one.")

        self.rows, self.counters = [], {}
        for column, name in observe.items():
            if "->" in name or "→" in name:
                counter = "count" + "_" * (1 + max(map(len, model.names)))  # a name not yet taken
                model = model.extend(odes={counter: model.flow(name).rate}, initial={counter: 0})
                self.counters[column], name = len(model.states) - 1, counter
            elif name not in model.states:
                known = [*model.states, *(flow.name for flow in model.flows)]
                require_known(
                    [name],
                    known,
                    f"state or flow (say what it is with observe={{{column!r}: ...}}):",
                )
            self.rows.append(model.states.index(name))
        self.model = model

        index = self.table.index
        if index.inferred_type in ("date", "datetime", "period"):
            index = (
                index.to_timestamp()
                if isinstance(index, pd.PeriodIndex)
                else pd.DatetimeIndex(index)
            )
            self.table.index = index
        self.origin = index[0] if isinstance(index, pd.DatetimeIndex) else None
        times = checked_times(self.to_times(index), -1e300)
        # The first count needs a period to have been counted in: take the usual gap between rows.
        lead = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
        if self.origin is not None:
            default = self.origin - (lead if self.counters else 0) * _DAY
            self.origin, self.start = default if start is None else pd.Timestamp(start), 0.0
        elif start is None:
            self.start = -lead if self.counters and times[0] == 0 else 0.0
        else:
            self.start = finite(start, "start")
        self.times = checked_times(self.to_times(index), self.start)
        if self.times[0] == self.start and self.table[[*self.counters]].iloc[0].notna().any():
            raise ValueError("A flow cannot be counted at the start itself. Give an earlier start.")

    def values_of(self, other: pd.DataFrame) -> np.ndarray:
        """The numbers in another table of the same layout."""
        if not all(map(pd.Index.equals, self._layout, other.axes)):
            raise ValueError("Every table of observations needs the same times and columns.")
        return other.to_numpy()[:, self._used].astype(float)

    def to_times(self, labels: Any) -> np.ndarray:
        """Row labels as the model's times."""
        if self.origin is None:
            return np.asarray(labels)
        if len(labels) and np.asarray(labels).dtype.kind in "iuf":
            raise ValueError("The observations are dated, so other times must be dates too.")
        return np.asarray((pd.DatetimeIndex(labels) - self.origin) / _DAY)

    def to_labels(self, times: np.ndarray) -> pd.Index:
        """The model's times as row labels: dates if the data had them."""
        if self.origin is None:
            return pd.Index(times, name="time")
        return pd.DatetimeIndex(self.origin + pd.to_timedelta(times, "D").round("s"), name="date")
