"""A formula for R0, which is the largest eigenvalue of K = F V^-1.

Few matrices have a short one. Numbers show quickly whether this one can, before any algebra.
Each entry of K is kept as a sum over routes of infection, since multiplying out can take hours.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp
from scipy.sparse.csgraph import connected_components

from epilib.model.budget import within_budget
from epilib.model.codegen import compile_function

_MOST_ROWS = 6  # of a matrix whose characteristic polynomial is worth trying
_ZERO_ENTRY = 1e-11  # of the largest entry or singular value: anything smaller is zero
# Sizes of formulas: quick to factor, worth writing route by route, and usable at all.
_SHORT, _READABLE, _LONGEST = 60, 150, 50_000
_CALLS = 4_000_000  # a few seconds
_HIGH_RANK = "F V^-1 has rank three or more, so R0 is a root of a polynomial of that degree"

Values = Mapping[sp.Symbol, Any]
Entry = Callable[[int, int], sp.Expr]


class NoFormula(Exception):
    """Its message ends the sentence "There is no formula, because ..."."""


def spectral_radius(F: sp.Matrix, V: sp.Matrix, values: Values) -> sp.Expr:
    """The strongest cycle sets R0. The `values` decide signs, and choose between roots."""
    K = _at_random(F, V)
    cycles = _cycles(K)
    of_high_rank = [rows for rows in cycles if _rank(K, rows) > 2]
    if any(len(rows) > _MOST_ROWS for rows in of_high_rank):
        raise NoFormula(_HIGH_RANK)

    def algebra() -> sp.Expr | None:
        entry = _entries_of_K(F, V, values)
        candidates = [root for rows in cycles for root in _largest_roots(entry, rows, K, values)]
        # Unevaluated, because SymPy would spend long trying to prove which is the largest.
        formula = sp.Max(*candidates, evaluate=False) if candidates else sp.S.Zero
        return formula if _size(formula) <= _LONGEST else None

    formula = within_budget(algebra, calls=_CALLS)
    if formula is None:
        raise NoFormula(_HIGH_RANK if of_high_rank else "it would be too long to work out")
    return formula


def _at_random(F: sp.Matrix, V: sp.Matrix) -> np.ndarray:
    """K at random values, so that no entry is zero or like another by chance."""
    names = sorted(symbol.name for symbol in F.free_symbols | V.free_symbols)
    point = np.random.default_rng(0).uniform(0.2, 0.8, len(names)) + 0j  # a root may not be real
    with np.errstate(all="ignore"):
        entries = np.array(compile_function([*F, *V], (), names)(0.0, (), point), dtype=complex)
    if not np.isfinite(entries).all():
        raise NoFormula("a rate has no value for most choices of the parameters")
    new, others = entries.reshape(2, *F.shape)
    return np.asarray(new @ np.linalg.pinv(others))


def _cycles(K: np.ndarray) -> list[list[int]]:
    """The sets of states that infect one another, such as one strain's."""
    infects = np.abs(K) > _ZERO_ENTRY * np.abs(K).max()
    _, labels = connected_components(infects, connection="strong")
    found = [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels)]
    return [rows for rows in found if infects[np.ix_(rows, rows)].any()]


def _rank(K: np.ndarray, rows: Sequence[int]) -> int:
    singular_values = np.linalg.svd(K[np.ix_(rows, rows)], compute_uv=False)
    return int((singular_values > _ZERO_ENTRY * np.abs(K).max()).sum())


def _largest_roots(entry: Entry, rows: list[int], K: np.ndarray, values: Values) -> list[sp.Expr]:
    """Formulas for the eigenvalues of this block that may be its largest.

    A matrix of rank r has at most r eigenvalues that are not zero, and they add up to its trace.
    If there are two, their product is the sum of the determinants of its 2 by 2 diagonal blocks.
    """
    rank = _rank(K, rows)
    if rank > 2:
        return _roots_of_factors(entry, rows, values)
    trace = sp.Add(*(entry(i, i) for i in rows))
    if rank < 2:
        return [trace]

    pairs = [pair for pair in combinations(rows, 2) if _rank(K, pair) == 2]
    crossed = sp.Add(*(entry(i, j) * entry(j, i) for i, j in pairs))
    if trace == 0:  # as when hosts infect only vectors, and vectors only hosts
        return [sp.sqrt(crossed)]
    if len(rows) == 2:
        gap = entry(rows[0], rows[0]) - entry(rows[1], rows[1])
        return [(trace + sp.sqrt(gap**2 + 4 * crossed)) / 2]
    product = sp.Add(*(entry(i, i) * entry(j, j) for i, j in pairs)) - crossed
    return [(trace + sp.sqrt(trace**2 - 4 * product)) / 2]


def _roots_of_factors(entry: Entry, rows: list[int], values: Values) -> list[sp.Expr]:
    """The largest root of each factor of the characteristic polynomial, if all have formulas."""
    # Placeholders for the entries keep the algebra small.
    K = sp.Matrix([[entry(i, j) for j in rows] for i in rows])
    placeholders = {formula: sp.Dummy() for formula in K if formula != 0}
    entries = {placeholder: formula for formula, placeholder in placeholders.items()}
    x = sp.Dummy()
    polynomial = K.applyfunc(lambda formula: placeholders.get(formula, 0)).charpoly(x)
    _, factors = sp.factor_list(polynomial.as_expr(x), x)

    largest = []
    for factor, _ in factors:
        # A cubic with all its terms has no root that is worth reading.
        is_short = len(sp.Poly(factor, x).terms()) <= 3
        roots = sp.roots(factor, x, cubics=False, quartics=False) if is_short else {}
        if not roots:
            raise NoFormula(_HIGH_RANK)
        formulas = [root.xreplace(entries) for root in roots]
        largest.append(max(formulas, key=lambda formula: complex(formula.xreplace(values)).real))
    return [formula for formula in largest if formula != 0]


def _entries_of_K(F: sp.Matrix, V: sp.Matrix, values: Values) -> Entry:
    """``entry(i, j)``, which works out only those entries of F V^-1 that are asked for."""
    tidy = cache(lambda formula: shortest_form(formula, values))

    @cache
    def entry(i: int, j: int) -> sp.Expr:
        common, rest = _common_factor([tidy(slope) for slope in F.row(i)])
        return tidy(common * sum_of_routes(rest, V.applyfunc(tidy), j))

    return entry


def _common_factor(formulas: list[sp.Expr]) -> tuple[sp.Expr, list[sp.Expr]]:
    """What all those that are not 0 share, such as beta S / N, and what is left of each."""
    factors = [set(sp.Mul.make_args(formula)) for formula in formulas if formula != 0]
    common = sp.Mul(*set.intersection(*factors)) if factors else sp.S.One
    return common, [formula / common for formula in formulas]


def sum_of_routes(weights: Sequence[sp.Expr], V: sp.Matrix, start: int) -> sp.Expr:
    """Entry `start` of weights V^-1: the weighted time that is spent in all states, from there on.

    V has the rates of leaving each state on its diagonal, and minus the rates of moving elsewhere.
    Gaussian elimination takes out one state k at a time, and hands its weight and its onward moves
    to the states that lead to it. Every term is positive, but for a return to the same state.
    """
    weights, leaving = list(weights), V.diagonal()
    moves = {(j, i): -rate for (i, j), rate in V.todok().items() if i != j}  # from j, to i

    def routes_through(k: int) -> int:
        return sum(i == k for _, i in moves) * sum(j == k for j, _ in moves)

    remaining = [k for k in reversed(range(V.rows)) if k != start]
    while remaining:
        k = min(remaining, key=routes_through)  # Markowitz's rule, which keeps the formula short
        remaining.remove(k)
        inward = {j: moves.pop((j, k)) for j in range(V.rows) if (j, k) in moves}
        onward = {i: moves.pop((k, i)) for i in range(V.rows) if (k, i) in moves}
        routes = sp.Add.make_args(weights[k]) if _size(weights[k]) < _READABLE else [weights[k]]
        for j, rate in inward.items():
            time_in_k = rate / leaving[k]  # for each unit of time in j
            weights[j] += sp.Add(*(route * time_in_k for route in routes))
            leaving[j] -= time_in_k * onward.get(j, 0)
            for i in onward.keys() - {j}:
                moves[j, i] = moves.get((j, i), 0) + time_in_k * onward[i]
    return weights[start] / leaving[start]


@lru_cache(maxsize=4096)
def _size(formula: sp.Basic) -> int:
    """The number of names and numbers in the formula as it is written."""
    return sum(map(_size, formula.args)) or 1


def shortest_form(formula: sp.Expr, values: Values) -> sp.Expr:
    """The formula factored, over one denominator or as it is, with positive factors."""
    if formula.is_Atom or _size(formula) > _SHORT:
        return formula
    forms = [sp.factor(formula), sp.together(formula), formula]
    forms = [_with_positive_factors(form, values) for form in forms]
    return min(forms, key=lambda form: (_has_fraction_below(form), sp.count_ops(form)))


def _has_fraction_below(formula: sp.Expr) -> bool:
    return any(power.exp.is_negative for power in sp.denom(formula).atoms(sp.Pow))


def _with_positive_factors(formula: sp.Expr, values: Values) -> sp.Expr:
    """SymPy writes a (1 - p) as -a (p - 1)."""
    factors = []
    for factor in sp.Mul.make_args(formula):
        base, power = factor.as_base_exp()
        flip = base.is_Add and power.is_Integer and base.xreplace(values).is_negative
        factors += [(-1) ** power, (-base) ** power] if flip else [factor]
    return sp.Mul(*factors)
