"""Solve one model for many sets of values at once: those of a grid, or the rows of a table."""

import math
import warnings
from collections.abc import Hashable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epilib.checks import (
    MOST_VALUES,
    ModelError,
    SolverError,
    as_spelled_in,
    check_tolerances,
    checked_times,
    finite,
    quote,
    respelled,
    suggestion,
)
from epilib.display import progress
from epilib.model import Model
from epilib.model.structure import warn_if_left_behind

from .dormand_prince import solve_together
from .single import settle_negatives, solve_watched, watched_times

_BATCH = 2048  # sets solved together: more would no longer fit the processor's cache

_AT_START = "(0)"


def scan(
    model: Model,
    times: ArrayLike,
    samples: pd.DataFrame | None = None,
    /,
    *,
    rtol: float = 1e-9,
    atol: float | None = None,
    **values: ArrayLike,
) -> pd.DataFrame:
    """Simulate many sets of parameter values and initial values: a grid, or a table's rows.

    The sets advance together, each with its own steps, by the Dormand-Prince method of order 8.
    A set that turns out stiff is handed to the solver of `simulate`. So is a set in which a state
    grows from a size too small to follow, and every set of a closed loop whose law divides by a
    state, so that these are watched.

    Parameters
    ----------
    model : Model
    times : array
        Increasing times, from 0 on, at which to report the states.
    samples : DataFrame, optional
        A set in each row, in place of a grid. Each column is named for a parameter, or for a
        state (``S`` or ``S(0)``) to give its initial value.
    rtol, atol : float
        As for `simulate`.
    **values : array
        The values to try in every combination, by name. They cannot be mixed with `samples`.

    Returns
    -------
    DataFrame
        Columns for the scanned names, ``time`` and the states, and a row for each set at each
        time. The column for an initial value of ``S`` is ``S(0)``. Rows from `samples` keep
        their order and their index, so that the rows at any one time line up with `samples`.

    Examples
    --------
    >>> ep.scan(sir, [140], beta=[0.3, 0.6], gamma=[0.1, 0.2]).round(1)
       beta  gamma  time      S    I      R
    0   0.3    0.1   140   59.5  0.2  940.4
    1   0.3    0.2   140  416.7  0.4  582.8
    2   0.6    0.1   140    2.5  0.0  997.5
    3   0.6    0.2   140   59.4  0.0  940.6
    >>> import pandas as pd
    >>> samples = pd.DataFrame({"beta": [0.6, 0.3], "gamma": [0.2, 0.1]}, index=["fast", "slow"])
    >>> ep.scan(sir, [140], samples).round(1)
          beta  gamma  time     S    I      R
    fast   0.6    0.2   140  59.4  0.0  940.6
    slow   0.3    0.1   140  59.5  0.2  940.4
    """
    outputs = checked_times(times, 0.0)
    check_tolerances(rtol, atol)
    if "time" in values or "time" in model.states:
        raise ModelError("A scan keeps the column 'time' for itself: rename that state or value.")
    if samples is None:
        sets = _every_combination(model, values, len(outputs))
    else:
        sets = _every_row(model, samples, values, len(outputs))
    warn_if_left_behind(model, sets.scanned)

    paths = np.full((sets.size, len(outputs), len(model.states)), np.nan)
    alarms: dict[int, str] = {}  # by set
    with progress(sets.size, "sets") as bar, np.errstate(all="ignore"):
        for first in range(0, sets.size, _BATCH):
            batch = slice(first, first + _BATCH)
            if not model.divisors:
                initial, parameters = sets.initial[:, batch], sets.parameters[:, batch]
                paths[batch] = solve_together(model, initial, parameters, outputs, rtol, atol)
            unsolved = first + np.flatnonzero(np.isnan(paths[batch, -1, 0]))
            bar.update(len(paths[batch]) - len(unsolved))
            for i in unsolved.tolist():
                paths[i], its_alarms = _solve_alone(model, sets, i, outputs, rtol, atol)
                if its_alarms:
                    alarms[i] = its_alarms[0]
                bar.update()

    settle_negatives(model, outputs, paths)
    if alarms:
        first = min(alarms)
        where = f"{len(alarms)} of {sets.size} sets, first with {sets.describe(first)}"
        warnings.warn(f"{alarms[first]} It happens in {where}.", RuntimeWarning, stacklevel=2)
    return _tabulate(model, sets, np.asarray(times), paths)


class _Sets(NamedTuple):
    """The sets of values to solve for. The last axis of each array runs over the sets."""

    scanned: dict[str, np.ndarray]  # only the values that the user varies, by name
    initial: np.ndarray
    parameters: np.ndarray
    labels: pd.Index | None  # of the rows, if the sets came from a table

    @property
    def size(self) -> int:
        return int(self.initial.shape[1])

    def describe(self, i: int) -> str:
        settings = [f"{name} = {values[i]:g}" for name, values in self.scanned.items()]
        row = "" if self.labels is None else f" (row {self.labels.tolist()[i]!r} of the samples)"
        return (", ".join(settings) or "its own values") + row


def _every_combination(model: Model, values: Mapping[str, ArrayLike], outputs: int) -> _Sets:
    for name, options in values.items():
        if isinstance(options, pd.DataFrame):
            raise ModelError(
                f"The values to scan for {name} must be a list of numbers. A table of sets goes "
                "third, with no keyword: scan(model, times, samples)."
            )
    values = respelled(values, [*model.parameters, *model.states])
    axes = {name: np.atleast_1d(options) for name, options in values.items()}
    for name, options in axes.items():
        if options.ndim != 1 or options.size == 0 or options.dtype.kind not in "iuf":
            raise ModelError(f"The values to scan for {name} must be a list of numbers.")
        for extreme in (options.min(), options.max()):
            model.with_values(**{**model.initial, name: extreme})  # raises for a bad value
    count = math.prod(len(options) for options in axes.values())
    _require_room(model, count, "combinations", outputs)

    mesh = np.meshgrid(*axes.values(), indexing="ij")
    scanned = {name: column.ravel() for name, column in zip(axes, mesh, strict=True)}
    return _with_own_values(model, scanned, count, None)


def _every_row(
    model: Model, samples: pd.DataFrame, values: Mapping[str, ArrayLike], outputs: int
) -> _Sets:
    scanned = read_samples(model, samples)
    if values:
        raise ModelError(
            f"Give either samples or a grid of {', '.join(values)}, not both. For one value in "
            "every set, use model.with_values(...). For every row with every value of a grid, "
            "use samples.merge(pd.DataFrame({name: values}), how='cross')."
        )
    _require_room(model, len(samples), "sets", outputs)
    return _with_own_values(model, scanned, len(samples), samples.index)


def _require_room(model: Model, count: int, what: str, outputs: int) -> None:
    if count * outputs * len(model.states) > MOST_VALUES:
        raise ValueError(f"{count:,} {what} at {outputs:,} times are too many to hold.")


def _with_own_values(
    model: Model, scanned: dict[str, np.ndarray], count: int, labels: pd.Index | None
) -> _Sets:
    """The sets, with the model's own value for each name that is not scanned."""

    def in_every_set(own: Mapping[str, Any]) -> np.ndarray:
        table = np.empty((len(own), count))
        for row, (name, value) in enumerate(own.items()):
            table[row] = scanned.get(name, value)
        return table

    initial = in_every_set(model.initial_at(scanned))
    sets = _Sets(scanned, initial, in_every_set(model.parameters), labels)
    for i in {*initial.argmin(axis=1), *initial.argmax(axis=1)}:  # either finds a NaN
        try:
            model.with_values(**{name: values[i] for name, values in scanned.items()})
        except ModelError as error:
            raise ModelError(f"{error} That is with {sets.describe(i)}.") from None
    return sets


def _solve_alone(
    model: Model, sets: _Sets, i: int, outputs: np.ndarray, rtol: float, atol: float | None
) -> tuple[np.ndarray, list[str]]:
    """The path of set `i` by LSODA, and the alarms about its divisors and lost states."""
    grid = watched_times(model, outputs, 0.0)
    initial, parameters = sets.initial[:, i], sets.parameters[:, i]
    try:
        path, alarms = solve_watched(model, initial, parameters, grid, 0.0, rtol, atol)
    except SolverError as error:
        raise SolverError(f"{error} It was run with {sets.describe(i)}.") from None
    return path[np.searchsorted(grid, outputs)], alarms


def _tabulate(model: Model, sets: _Sets, times: np.ndarray, paths: np.ndarray) -> pd.DataFrame:
    """A row for each set at each time."""
    columns = {}
    for name, values in sets.scanned.items():
        columns[heading_of(name, model)] = np.repeat(values, len(times))
    columns["time"] = np.tile(times, sets.size)
    for i, state in enumerate(model.states):
        columns[state] = paths[:, :, i].ravel()
    if sets.labels is None:
        return pd.DataFrame(columns)
    # pandas cannot group or sort by a name that both the index and a column have.
    names = [None if name in columns else name for name in sets.labels.names]
    return pd.DataFrame(columns, sets.labels.repeat(len(times)).set_names(names))


def heading_of(name: str, model: Model) -> str:
    """How a scan's result heads a scanned value: S(0) for the initial value of S."""
    return name + _AT_START if name in model.states else name


def read_samples(model: Model, samples: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each column's numbers, under the model's own name for that parameter or state."""
    if not isinstance(samples, pd.DataFrame):
        raise ModelError(
            "The samples must be a DataFrame with a row for each set, not of type "
            f"{type(samples).__name__}. Use pd.DataFrame(samples, columns=[...]) to name an "
            "array's columns, or pd.DataFrame(samples) for a dict of lists. For a grid, give "
            "keywords, as beta=[0.3, 0.6]."
        )
    if samples.empty:
        raise ModelError(f"The samples have no {'columns' if len(samples) else 'rows'}.")

    headings: dict[str, Hashable] = {}
    for heading in samples.columns:
        name = _name_of(heading, model)
        if name in headings:
            raise ModelError(
                f"The samples give {name} twice, in the columns {headings[name]!r} and "
                f"{heading!r}. Keep one."
            )
        headings[name] = heading
    known = [*model.parameters, *model.states]
    for level in samples.index.names:
        if (name := as_spelled_in(known, level)) in known and name not in headings:
            raise ModelError(
                f"The samples have {level!r} as their index, which only labels the rows. To scan "
                "it, use samples.reset_index(). Otherwise give the index another name."
            )
    return {name: _numbers(model, name, samples[heading]) for name, heading in headings.items()}


def _name_of(heading: Any, model: Model) -> str:
    if not isinstance(heading, str):
        raise ModelError(
            f"The samples' column {heading!r} needs the name of a parameter or state, as in "
            "pd.DataFrame(array, columns=['beta', 'gamma'])."
        )
    known = [*model.parameters, *model.states]
    names = {name: name for name in known} | {heading_of(name, model): name for name in known}
    spelled = as_spelled_in(names, heading)
    if spelled == "time":
        raise ModelError("A scan keeps the column 'time' for itself: take it out of the samples.")
    if spelled not in names:
        raise ModelError(
            f"The samples' column {heading!r} is no parameter or state. "
            f"{suggestion(heading, names)}"
        )
    return names[spelled]


def _numbers(model: Model, name: str, column: pd.Series) -> np.ndarray:
    """The column as plain numbers, or an error that names a cell which the model cannot take."""

    def place(row: int) -> str:
        label = column.index[row : row + 1].tolist()[0]
        return f"The samples' column {column.name!r}, row {label!r}"

    def number(row: int, cell: Any) -> float:
        if isinstance(cell, bool | np.timedelta64) or not isinstance(cell, Real | Decimal):
            raise ModelError(f"{place(row)}, must be a number, not {quote(repr(cell))}.")
        return finite(cell, f"{place(row)},")

    numbers = column.to_numpy()
    if numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
        numbers = np.array([number(row, cell) for row, cell in enumerate(column.tolist())])
    for row in (int(numbers.argmin()), int(numbers.argmax())):
        try:
            model.with_values(**{**model.initial, name: numbers[row]})
        except ModelError as error:
            raise ModelError(f"{place(row)}: {error}") from None
    return numbers
