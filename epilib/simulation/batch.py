"""Solve one model for many sets of values at once."""

import warnings

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike
from scipy.integrate import DOP853

from epilib.checks import ModelError, SolverError, check_tolerances, checked_times
from epilib.display import progress
from epilib.model import Model
from epilib.model.codegen import Function, compile_function, floored
from epilib.model.expressions import TIME

from .single import NEGLIGIBLE, settle_negatives, solve_watched, watched_times
from .switches import switch_times

_BATCH = 2048  # sets solved together: more would no longer fit the processor's cache
_MAX_VALUES = 200_000_000


def scan(
    model: Model,
    times: ArrayLike,
    /,
    *,
    rtol: float = 1e-9,
    atol: float | None = None,
    **values: ArrayLike,
) -> pd.DataFrame:
    """Simulate every combination of the given parameter values and initial values.

    The sets advance together, each with its own steps, by the Dormand-Prince method of order 8.
    A set that turns out stiff is handed to the solver of `simulate`. So is every set of a closed
    loop whose law divides by a state, so that the divisor is watched.

    Parameters
    ----------
    model : Model
    times : array
        Increasing times, from 0 on, at which to report the states.
    rtol, atol : float
        As for `simulate`.
    **values : array
        The values to try, by name. The column for an initial value of ``S`` is ``S(0)``.

    Returns
    -------
    DataFrame
        Columns for the scanned names, ``time`` and the states.

    Examples
    --------
    >>> ep.scan(sir, [140], beta=[0.3, 0.6], gamma=[0.1, 0.2]).round(1)
       beta  gamma  time      S    I      R
    0   0.3    0.1   140   59.5  0.2  940.4
    1   0.3    0.2   140  416.7  0.4  582.8
    2   0.6    0.1   140    2.5  0.0  997.5
    3   0.6    0.2   140   59.4  0.0  940.6
    """
    grid = checked_times(times, 0.0)
    check_tolerances(rtol, atol)
    if "time" in (*values, *model.states):
        raise ModelError("A scan keeps the column 'time' for itself: rename that state or value.")
    axes = {name: np.atleast_1d(options) for name, options in values.items()}
    for name, options in axes.items():
        if options.ndim != 1 or not options.size or options.dtype.kind not in "iuf":
            raise ModelError(f"The values to scan for {name} must be a list of numbers.")
        for extreme in (options.min(), options.max()):
            model.with_values(**{name: extreme})
    count = int(np.prod([len(options) for options in axes.values()], dtype=float))
    if count * len(grid) * len(model.states) > _MAX_VALUES:
        raise ValueError(f"{count:,} combinations at {len(grid):,} times are too many to hold.")
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    sets = {name: column.ravel() for name, column in zip(axes, mesh, strict=True)}
    everything = {**model.initial, **model.parameters} | sets
    columns = np.array([np.broadcast_to(v, count) for v in everything.values()], dtype=float)
    states, parameters = np.split(columns, [len(model.states)])

    def which(i: int) -> str:
        return ", ".join(f"{name} = {x[i]:g}" for name, x in sets.items()) or "its own values"

    paths = np.full((count, len(grid), len(model.states)), np.nan)
    fine, outputs = watched_times(model, grid, 0.0)
    alarms: dict[int, list[str]] = {}
    with progress(count, "sets") as bar, np.errstate(all="ignore"):
        for first in range(0, count, _BATCH):
            part = slice(first, first + _BATCH)
            if not model.divisors:
                batch = states[:, part], parameters[:, part]
                paths[part] = _together(model, *batch, grid, rtol, atol)
            left_over = first + np.flatnonzero(np.isnan(paths[part, -1, 0]))
            bar.update(len(paths[part]) - len(left_over))
            for i in left_over.tolist():
                try:
                    path, alarms[i] = solve_watched(
                        model, states[:, i], parameters[:, i], fine, 0.0, rtol, atol
                    )
                except SolverError as error:
                    raise SolverError(f"{error} It was run with {which(i)}.") from None
                paths[i] = path[outputs]
                bar.update()
    settle_negatives(model, grid, paths)
    if alarmed := [i for i in alarms if alarms[i]]:
        extent = f"It happens in {len(alarmed)} of {count} sets, first with {which(alarmed[0])}."
        warnings.warn(f"{alarms[alarmed[0]][0]} {extent}", RuntimeWarning, stacklevel=2)

    table = {
        f"{name}(0)" if name in model.states else name: np.repeat(column, len(grid))
        for name, column in sets.items()
    }
    table["time"] = np.tile(np.asarray(times), count)
    return pd.DataFrame(table | {s: paths[..., i].ravel() for i, s in enumerate(model.states)})


def _stops(model: Model, parameters: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The times on which each set (a row) must land: outputs and switches, padded with the end."""
    own = [np.union1d(times[times > 0], switch_times(model, p, 0, times[-1])) for p in parameters.T]
    width = max(map(len, own))
    return np.array([np.pad(row, (0, width - len(row)), "edge") for row in own])


def _hoisted(model: Model, parameters: np.ndarray) -> tuple[Function, list[np.ndarray]]:
    """The ODEs with each part that holds only parameters worked out once, and those parts."""
    moving, parts = [TIME, *map(sp.Symbol, model.states)], dict[sp.Expr, sp.Symbol]()

    def hoist(term: sp.Expr) -> sp.Expr:
        sign = -1 if term.could_extract_minus_sign() else 1
        constant, rest = (sign * term).as_independent(*moving, as_Add=False)
        if constant == 1:
            return term
        return sign * parts.setdefault(constant, sp.Symbol(f"({len(parts)})")) * rest

    odes = [sp.Add(*map(hoist, sp.Add.make_args(ode))) for ode in model.odes.values()]
    given = [row if np.ptp(row) else row[0] for row in parameters]
    values = [*given, *compile_function(parts, (), model.parameters)(0, (), given)]
    names = [*model.parameters, *map(str, parts.values())]
    rates = compile_function(
        [floored(ode, model.compartments) for ode in odes], model.states, names
    )
    return rates, [np.asarray(value) for value in values]


def _together(
    model: Model,
    x: np.ndarray,
    parameters: np.ndarray,
    times: np.ndarray,
    rtol: float,
    atol: float | None,
) -> np.ndarray:
    """Paths by set, time and state, for sets in columns. A set that was given up ends in NaN."""
    (size, count), end = x.shape, times[-1]
    paths = np.full((count, len(times), size), np.nan)
    paths[:, times == 0] = x.T[:, None]
    if end == 0:
        return paths
    forced = any(ode.has(TIME) for ode in model.odes.values())
    stops = _stops(model, parameters, times) if forced else np.tile(times[times > 0], (count, 1))
    rates, constants = _hoisted(model, parameters)
    active, reached = np.arange(count), np.zeros(count, dtype=int)
    t, step = np.zeros(count), np.full(count, end / 1000)

    for iteration in range(20_000 + stops.shape[1]):
        values = [row[active] if row.ndim else row for row in constants]
        stop = stops[active, reached]
        h = np.minimum(np.minimum(step, end / 500) if forced else step, stop - t)
        # Row 0 is the state and the others are h times each stage's slope: one product mixes them.
        stages = np.empty((1 + DOP853.n_stages, *x.shape))
        stages[0], flat, now = x, stages.reshape(len(stages), -1), t
        y, slopes = np.empty(x.size), iter(stages[1:].reshape(-1, len(t)))
        states = list(y.reshape(x.shape))
        for stage, weights in enumerate(_STAGES):
            weights.dot(flat[: stage + 1], out=y)
            if forced:  # never exactly on a stop, where a comparison could fall on the wrong side
                now = np.clip(t + DOP853.C[stage] * h, t * (1 + 1e-13) + 1e-300, stop * (1 - 1e-13))
            for slope in rates(now, states, values):
                np.multiply(slope, h, next(slopes))
        mixed = (_COMBINATIONS @ flat[1:]).reshape(3, *x.shape)
        new = x + mixed[0]
        relative = mixed[1:] / ((atol or NEGLIGIBLE) + rtol * np.maximum(np.abs(x), np.abs(new)))
        fifth, third = np.einsum("kij,kij->kj", relative, relative)
        error = fifth / np.sqrt(size * (fifth + 0.01 * third) + 1e-300)
        error[~np.isfinite(error + third + new.sum(axis=0))] = np.inf

        accepted = error <= 1
        landed = accepted & (h == stop - t)
        x, t = np.where(accepted, new, x), np.where(landed, stop, t + h * accepted)
        proposal = h * np.minimum(np.maximum(0.9 / np.sqrt(np.sqrt(np.sqrt(error))), 0.1), 10)
        step = np.where(landed, np.maximum(step, proposal), proposal)
        if landed.any():
            rows = np.searchsorted(times, t)
            wanted = landed & (times[rows] == t)
            paths[active[wanted], rows[wanted]] = x[:, wanted].T
            reached += landed
        keep = t < end
        if iteration % 100 == 99:  # a set that needs this many more steps is cheaper by LSODA
            keep &= end - t < step * np.clip(20 * len(active), 200, 10_000)
        if not keep.all():
            per_set = active, reached, t, step, x
            active, reached, t, step, x = (a.compress(keep, axis=-1) for a in per_set)
            if not len(active):
                break
    return paths


_STAGES = [np.r_[1, row[:stage]] for stage, row in enumerate(DOP853.A)]
# The step, and its error estimates of orders 5 and 3, as weights of the stages.
_COMBINATIONS = np.array([DOP853.B, DOP853.E5[:-1], DOP853.E3[:-1]])
