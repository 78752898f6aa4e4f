"""Compare a printed equation with a derived one, by subtracting and simplifying."""

from typing import Any, NamedTuple

import sympy as sp

from epilib.checks import as_spelled_in
from epilib.model import parse
from epilib.model.budget import within_budget

from .sampling import agree_at_random_points, must_be_positive

_CALLS_TO_COMPARE = 10_000_000  # more than elsewhere, since a verdict depends on it


class Comparison(NamedTuple):
    gap: sp.Matrix  # printed minus derived, with 0 wherever the two agree
    basis: str  # what the agreement rests on, if algebra alone did not show it

    @property
    def agrees(self) -> bool:
        return all(entry == 0 for entry in self.gap)


def as_matrix(formulas: Any) -> sp.Matrix:
    """One formula, a list of them or a matrix of them, all as a matrix."""
    rows = formulas.tolist() if isinstance(formulas, sp.MatrixBase) else _as_list(formulas)
    return sp.Matrix([[parse(entry) for entry in _as_list(row)] for row in rows])


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def compare(printed: sp.Matrix, derived: sp.Matrix) -> Comparison:
    """Compare two arrays of formulas, entry by entry."""
    if printed.shape != derived.shape:
        raise ValueError(f"Cannot compare a {printed.shape} array with a {derived.shape} one.")
    entries = [_compare_one(theirs, ours) for theirs, ours in zip(printed, derived, strict=True)]
    bases = dict.fromkeys(basis for _, basis in entries if basis)
    return Comparison(sp.Matrix(*printed.shape, [gap for gap, _ in entries]), "; ".join(bases))


def _compare_one(printed: sp.Expr, derived: sp.Expr) -> tuple[sp.Expr, str]:
    gap = _simplified(printed - derived)
    if gap == 0:
        return sp.S.Zero, ""

    # To SymPy, Symbol("a", positive=True) and Symbol("a") are two different things.
    declared = sp.Tuple(printed, derived).free_symbols
    # Nor should a micro sign differ from a Greek mu, unless the printed formula uses both.
    names = {symbol: symbol.name for symbol in declared if not symbol.is_Dummy}
    theirs, ours = ({symbol.name for symbol in side.free_symbols} for side in (printed, derived))
    plain = {
        symbol: sp.Symbol(name if name in ours else as_spelled_in(ours - theirs, name))
        for symbol, name in names.items()
    }
    if any(symbol != replacement for symbol, replacement in plain.items()):
        printed, derived = printed.xreplace(plain), derived.xreplace(plain)
        gap = _simplified(printed - derived)
        if gap == 0:
            return sp.S.Zero, "symbols are matched by name, whatever SymPy assumes of them"

    settled = gap is not None and gap.is_rational_function() and not gap.has(sp.Float)
    if not settled and agree_at_random_points(printed, derived):
        positive = ", ".join(sorted(map(str, must_be_positive(printed, derived))))
        return sp.S.Zero, "equal at random points" + (f" with positive {positive}" * bool(positive))
    if gap is None:
        raise ValueError("These formulas are too large to compare. Compare them part by part.")
    return gap, ""


def _simplified(gap: sp.Expr) -> sp.Expr | None:
    """The gap in its simplest form, or None if SymPy needs too long."""

    def simplify() -> sp.Expr:
        # Two minima or maxima cancel only if their arguments are written alike.
        alike = gap.replace(
            lambda part: isinstance(part, sp.Min | sp.Max),
            lambda extreme: extreme.func(*map(sp.factor, extreme.args)),
        )
        factored = sp.factor(alike)
        # Factoring settles a ratio of polynomials. Anything else needs SymPy's slower search.
        return factored if factored.is_rational_function() else sp.simplify(factored)

    return within_budget(simplify, calls=_CALLS_TO_COMPARE)
