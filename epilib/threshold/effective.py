"""R(t): how many people one case would infect, if everything stayed as it is at time t.

It is the largest eigenvalue of F V^-1 again, but with each rate taken per case as it stands:
b S I / N gives b S / N, with the present N. So R(t) is 1 whenever the infected states are at rest.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import sympy as sp

from epilib.checks import ModelError
from epilib.model import Model
from epilib.model.codegen import stacked
from epilib.model.derivatives import derivative, symbols_in
from epilib.model.parsing import TIME

from .linearised import with_some_infected

_ENTRIES_AT_ONCE = 2_000_000  # of all the rows' matrices, which then take 16 MB


def effective_numbers(
    model: Model, new: Mapping[str, sp.Expr], parameters: Mapping[str, float], run: pd.DataFrame
) -> pd.Series:
    """R(t) for each row of the run."""
    infected, odes = list(new), model.odes
    rows = [_per_case(rates[state], state, infected) for rates in (new, odes) for state in infected]
    entries = [row.get(state, sp.S.Zero) for row in rows for state in infected]
    needed = {symbol.name for entry in entries for symbol in symbols_in(entry)}
    t, states, values = _columns(model, parameters, run, needed)

    function, numbers = model.function(entries), np.empty(len(run))
    step = max(1, _ENTRIES_AT_ONCE // len(entries))
    for first in range(0, len(run), step):
        part = slice(first, first + step)
        with np.errstate(all="ignore"):
            both = stacked(function(t[part], states[:, part], values[:, part]), t[part].shape)
        F, growth = both.T.reshape(-1, 2, len(infected), len(infected)).swapaxes(0, 1)
        numbers[part] = largest_eigenvalues(F, F - growth)
    return pd.Series(numbers, index=run.index, name="R(t)")


def _per_case(rate: sp.Expr, own: str, infected: Sequence[str]) -> dict[str, sp.Expr]:
    """The rate as a sum over the infected states, each times a factor. Returns those factors."""
    no_infection = {sp.Symbol(state): sp.S.Zero for state in infected}

    def vanishes(part: sp.Expr) -> bool:
        return bool(part.xreplace(no_infection) == 0)

    def split(part: sp.Expr) -> dict[str, sp.Expr]:
        if part in no_infection:
            return {part.name: sp.S.One}
        if part.is_Add and (caused := [term for term in part.args if vanishes(term)]):
            others = sp.Add(*(term for term in part.args if term not in caused))  # such as imports
            splits = [*map(split, caused), by_slopes(others)]
            states = dict.fromkeys(state for factors in splits for state in factors)
            return {x: sp.Add(*(factors.get(x, 0) for factors in splits)) for x in states}
        if part.is_Mul and (causes := [factor for factor in part.args if vanishes(factor)]):
            # In a product of two infected states, those who gain or leave are the cause.
            cause = sp.Symbol(own) if sp.Symbol(own) in causes else causes[0]
            return {state: part / cause * factor for state, factor in split(cause).items()}
        return by_slopes(part)

    def by_slopes(part: sp.Expr) -> dict[str, sp.Expr]:
        """For a curve such as 1 - exp(-a I): its slopes at zero, scaled to its present height."""
        smooth = with_some_infected(part, infected)
        held = [x for x in no_infection if x in symbols_in(smooth)]
        slopes = {x: derivative(smooth, x).xreplace(no_infection) for x in held}
        if len(held) == 1 and not slopes[held[0]].is_nonzero:  # as for I^2 or I^0.9
            slope = slopes[held[0]] if slopes[held[0]].is_finite is not False else sp.S.Zero
            per_case = sp.Piecewise((part / held[0], sp.Ne(part, 0)), (slope, True))
            return {held[0].name: per_case}
        straight = sp.Add(*(slope * x for x, slope in slopes.items()))
        if straight == 0:
            return {}
        scale = sp.Piecewise((part / straight, sp.Ne(part, 0)), (1, True))
        return {x.name: slope * scale for x, slope in slopes.items()}

    return split(rate)


def _columns(
    model: Model, parameters: Mapping[str, float], run: pd.DataFrame, needed: set[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The time, the states and the parameters in each row. A column outranks the model's value."""
    if not isinstance(run, pd.DataFrame):
        raise ModelError("R(t) needs a table of states by time, such as simulate returns.")
    if lacking := [state for state in model.states if state in needed and state not in run]:
        raise ModelError(
            f"R(t) needs the run's column for {', '.join(lacking)}. Pass the whole run."
        )

    def table(defaults: Mapping[str, float]) -> np.ndarray:
        rows = [run[x] if x in run else np.full(len(run), value) for x, value in defaults.items()]
        return np.array(rows, dtype=float).reshape(len(defaults), len(run))

    times = np.zeros(len(run))
    if TIME.name in needed:
        in_column = "time" in run and "time" not in model.names  # as in a scan
        times = np.asarray(run["time"] if in_column else run.index.get_level_values(-1))
        if times.dtype.kind not in "iuf":
            raise ModelError(
                "The model depends on time, so index the run by the model's time and not by "
                "date, as run.set_axis((run.index - start).days)."
            )
    return times.astype(float), table(model.initial), table(parameters)


def largest_eigenvalues(F: np.ndarray, V: np.ndarray) -> np.ndarray:
    """Of F V^-1 in each row. It is infinite where a case never ends, and NaN where not defined."""
    numbers = np.full(len(F), np.nan)
    defined = np.isfinite(F).all(axis=(1, 2)) & np.isfinite(V).all(axis=(1, 2))
    numbers[defined] = np.inf
    ends = defined.copy()
    ends[defined] = np.linalg.eigvals(V[defined]).real.min(axis=1) > 0
    numbers[ends] = np.abs(np.linalg.eigvals(F[ends] @ np.linalg.inv(V[ends]))).max(axis=1)
    return numbers
