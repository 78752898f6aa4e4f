"""Differentiate a model's equations quickly enough for models with many groups.

SymPy's `diff` visits every part of a formula for every symbol. In a large model most parts do
not hold that symbol, and the others recur in many equations. So they are skipped, or remembered.
"""

from functools import lru_cache

import sympy as sp


@lru_cache(maxsize=64)
def jacobian(formulas: tuple[sp.Expr, ...], names: tuple[str, ...]) -> sp.ImmutableMatrix:
    """The derivative of each formula (rows) by each name (columns)."""
    symbols = [sp.Symbol(name) for name in names]
    entries = [derivative(formula, symbol) for formula in formulas for symbol in symbols]
    return sp.ImmutableMatrix(len(formulas), len(symbols), entries)


@lru_cache(maxsize=2**15)
def derivative(formula: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """The same as ``formula.diff(symbol)``."""
    if symbol not in symbols_in(formula):
        return sp.S.Zero
    parts = formula.args
    holders = [i for i, part in enumerate(parts) if symbol in symbols_in(part)]
    if formula.is_Add:
        return sp.Add(*(derivative(parts[i], symbol) for i in holders))
    if formula.is_Mul:  # the product rule
        products = [(*parts[:i], derivative(parts[i], symbol), *parts[i + 1 :]) for i in holders]
        return sp.Add(*(sp.Mul(*factors) for factors in products))
    return formula.diff(symbol)


@lru_cache(maxsize=2**15)
def symbols_in(formula: sp.Basic) -> frozenset[sp.Symbol]:
    """The same as ``formula.free_symbols``."""
    if formula.is_Add or formula.is_Mul or formula.is_Pow:
        return frozenset().union(*map(symbols_in, formula.args))
    return frozenset(formula.free_symbols)
