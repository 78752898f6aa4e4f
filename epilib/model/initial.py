"""Initial values that are formulas, such as S = N - I. There, I means the initial value of I."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import sympy as sp

from epilib.checks import ROUNDING, ModelError

from .codegen import Function, compile_function
from .derivatives import symbols_in
from .flows import terms


def in_order(uses: Mapping[str, Collection[str]], advice: str = "") -> list[str]:
    """The names, each after those that it uses."""
    try:
        return [name for name in TopologicalSorter(uses).static_order() if name in uses]
    except CycleError as error:
        circle = ", ".join(name for name in uses if name in error.args[1])
        raise ModelError(f"These names are defined by one another: {circle}.{advice}") from None


def ordered(formulas: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
    """The formulas in an order in which they can be worked out."""
    uses = {state: sorted(map(str, symbols_in(formula))) for state, formula in formulas.items()}
    advice = (
        " Give one of these initial values as a number. A named sum such as N = S + I is no "
        "number: add a parameter N0, and write 'N0 - I'."
    )
    return {state: formulas[state] for state in in_order(uses, advice)}


def value_of(formula: sp.Expr, values: Mapping[str, Any]) -> Any:
    """The value, for numbers or arrays. Rounding is undone, so that 1 - 0.9 - 0.1 is 0."""
    names, function = _compiled_terms(formula)
    with np.errstate(all="ignore"):
        parts = function(0.0, (), [np.asarray(values[name], dtype=float) for name in names])
        total = sum(parts)
        is_whole = abs(total - np.round(total)) <= ROUNDING * sum(map(abs, parts))
    return np.where(is_whole, np.round(total) + 0.0, total)[()]  # adding 0 turns -0 into 0


@lru_cache(maxsize=256)
def _compiled_terms(formula: sp.Expr) -> tuple[list[str], Function]:
    names = sorted(map(str, symbols_in(formula)))
    parts = [weight * term for term, weight in terms(formula).items()]
    return names, compile_function(parts, (), names)
