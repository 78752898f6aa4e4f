"""Compare a printed equation with a derived one, by subtracting and simplifying."""

from typing import Any

import sympy as sp

from epilib.model import parse
from epilib.model.budget import within_budget

_CALLS_TO_COMPARE = 10_000_000  # more than elsewhere, since a verdict has no numerical fallback


def as_matrix(formulas: Any) -> sp.Matrix:
    """One formula, a list of them or a matrix of them, all as a matrix."""
    rows = formulas.tolist() if isinstance(formulas, sp.MatrixBase) else _as_list(formulas)
    return sp.Matrix([[parse(entry) for entry in _as_list(row)] for row in rows])


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def difference(printed: sp.Matrix, derived: sp.Matrix) -> sp.Matrix:
    """Printed minus derived, simplified so that an entry is 0 where the two agree."""
    if printed.shape != derived.shape:
        raise ValueError(f"Cannot compare a {printed.shape} array with a {derived.shape} one.")
    result = within_budget(
        lambda: (printed - derived).applyfunc(_simplified), calls=_CALLS_TO_COMPARE
    )
    if result is None:
        raise ValueError("These formulas are too large to compare. Compare them part by part.")
    return result


def _simplified(gap: sp.Expr) -> sp.Expr:
    # Two minima or maxima cancel only if their arguments are written alike.
    gap = gap.replace(
        lambda part: isinstance(part, sp.Min | sp.Max),
        lambda extreme: extreme.func(*map(sp.factor, extreme.args)),
    )
    gap = sp.factor(gap)
    # Factoring settles a ratio of polynomials. Anything else needs SymPy's slower search.
    return gap if gap.is_rational_function() else sp.simplify(gap)
