"""Arithmetic with many digits, on NumPy arrays of Decimals."""

import decimal
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from decimal import Decimal
from functools import cache
from math import prod

import numpy as np
import sympy as sp

DIGITS = 80  # so that half are left even if a badly scaled model loses 40
_LARGEST = 10**300  # of what a function takes or gives, so that exp(exp(exp(x))) cannot hang

Point = Mapping[sp.Symbol, Decimal]


def many_digits(digits: int = DIGITS) -> AbstractContextManager[decimal.Context]:
    """Within this, Decimals have so many digits, and 1/0 and 0/0 are as for NumPy's floats."""
    return decimal.localcontext(decimal.Context(prec=digits, traps=[]))


def as_decimals(values: Mapping[str, float]) -> dict[sp.Symbol, Decimal]:
    """Each value as it was typed, so that 0.1 is exactly a tenth."""
    return {sp.Symbol(name): Decimal(repr(float(value))) for name, value in values.items()}


def evaluate(formulas: Iterable[sp.Expr], point: Point) -> np.ndarray:
    """Each formula's value, or NaN if it has no real one. A matrix keeps its shape."""
    digits = max(DIGITS, decimal.getcontext().prec)

    @cache  # a named sum may occur thousands of times
    def value(part: sp.Expr) -> Decimal:
        if part.is_Symbol:
            return point[part]
        if part.is_Rational:
            return Decimal(part.p) / part.q
        if part.is_Add:
            return sum(map(value, part.args), Decimal(0))
        if part.is_Mul:
            return prod(map(value, part.args), start=Decimal(1))
        if part.is_Pow and part.exp.is_Integer:
            return value(part.base) ** int(part.exp)
        if part.is_Pow and part.exp.is_Rational and part.exp.q == 2:  # far quicker than SymPy
            return value(part.base).sqrt() ** int(part.exp.p)
        if not part.is_number:
            arguments = [value(argument) for argument in part.args]
            if not all(abs(argument) <= _LARGEST for argument in arguments):
                return Decimal("NaN")
            if isinstance(part, sp.Min | sp.Max):
                return min(arguments) if isinstance(part, sp.Min) else max(arguments)
            part = part.func(*(sp.Float(str(argument), digits) for argument in arguments))
        number = sp.N(part, digits)
        is_usable = number.is_real and abs(number) < _LARGEST
        return +Decimal(str(number) if is_usable else "NaN")  # the plus rounds it

    values = np.array([value(formula) for formula in formulas], dtype=object)
    return values.reshape(getattr(formulas, "shape", -1))


def solve_linear(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """X with matrix @ X = right, by Gauss-Jordan elimination. It is not finite if there is none."""
    size, rows = len(matrix), np.column_stack([matrix, right])
    for i in range(size):
        pivot = i + int(np.abs(rows[i:, i]).argmax())
        rows[[i, pivot]] = rows[[pivot, i]]
        rows[i, i:] /= rows[i, i]
        for other in range(size):
            if other != i and rows[other, i] != 0:
                rows[other, i:] -= rows[other, i] * rows[i, i:]
    return rows[:, size:].reshape(right.shape)
