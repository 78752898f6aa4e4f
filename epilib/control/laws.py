"""Solve dH/du = 0 in symbols, for the law that gives a control from the states and adjoints.

For most costs the equation reads f(u) = z, where f is the marginal cost and z the marginal
benefit. A root of it can mislead. For the cost u^1.5 it is u = (z / 1.5)^2, which is positive even
when z is negative and the best effort is none. So a law also says when u stays on a bound.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp

from epilib.model.budget import within_budget
from epilib.model.expressions import parse

from .problem import interior_points

_BENEFIT = sp.Dummy("z")
_SAMPLES = 7  # values of the control at which an inverse of f is checked
_SAME_VALUE = 1e-8  # in that check
_CALLS_TO_SOLVE = 500_000  # about a second; an inverse that takes longer is too long to read


class Law(NamedTuple):
    """Each is None where there is no single formula."""

    stationary: sp.Expr | None  # the u at which dH/du is zero
    bounded: sp.Expr | None  # the u between the bounds at which H is least


def control_law(
    gradient: sp.Expr, u: sp.Symbol, low: float, high: float, numbers: Mapping[sp.Symbol, sp.Expr]
) -> Law:
    """The law of a control in which H is convex. `numbers` has the values of the parameters."""
    curvature = gradient.diff(u)
    if curvature == 0:
        return Law(None, None)
    if not curvature.has(u):  # the usual case: a quadratic cost, so a linear equation
        root = sp.factor_terms(-gradient.xreplace({u: 0}) / curvature)
        return Law(root, _clipped(root, low, high))

    rest, with_u = gradient.as_independent(u, as_Add=True)
    factor, marginal = sp.powsimp(sp.factor_terms(with_u)).as_independent(u, as_Add=False)
    if low == high or not marginal.free_symbols <= {u, *numbers}:
        roots = _roots(gradient, u)
        return Law(roots[0] if len(roots) == 1 else None, None)
    benefit = sp.factor_terms(-rest / factor)

    samples = interior_points(low, high, _SAMPLES)
    heights = [_value(marginal, {**numbers, u: sp.Float(sample)}) for sample in samples]

    def is_inverse(candidate: sp.Expr) -> bool:
        if not np.isfinite(heights).all():
            return False
        found = [_value(candidate, {**numbers, _BENEFIT: sp.Float(z)}) for z in heights]
        return np.allclose(found, samples, rtol=0, atol=_SAME_VALUE * np.abs(samples).max())

    for inverse in filter(is_inverse, _inverses_of_power(marginal, u, numbers)):
        root = inverse.xreplace({_BENEFIT: benefit})
        return Law(root, _clipped(root, low, high))
    for inverse in filter(is_inverse, _roots(marginal - _BENEFIT, u)):
        root = inverse.xreplace({_BENEFIT: benefit})
        rises = heights[0] < heights[-1]
        on_bounds = []
        for bound, compare in ((low, sp.Le if rises else sp.Ge), (high, sp.Ge if rises else sp.Le)):
            # An infinite marginal cost, as of -log(1 - u) at 1, keeps u off that bound.
            if math.isfinite(bound) and math.isfinite(
                _value(marginal, {**numbers, u: parse(bound)})
            ):
                on_bounds.append((parse(bound), compare(benefit, marginal.subs(u, parse(bound)))))
        return Law(root, sp.Piecewise(*on_bounds, (root, True)))
    return Law(None, None)


def _inverses_of_power(
    marginal: sp.Expr, u: sp.Symbol, numbers: Mapping[sp.Symbol, sp.Expr]
) -> list[sp.Expr]:
    """If f is a positive power of a u + b: its inverse for a base above zero, and for any base."""
    positive = sp.Dummy(positive=True)  # with which abs(u) is u
    one_side = sp.powsimp(marginal.xreplace({u: positive})).xreplace({positive: u})
    factor, power = sp.powsimp(sp.expand_power_base(one_side, force=True)).as_independent(
        u, as_Add=False
    )
    base, exponent = power.as_base_exp()
    slope = base.diff(u)
    if slope == 0 or slope.has(u) or exponent.has(u) or not _value(exponent, numbers) > 0:
        return []
    above, below = (sp.Max(0, sign * _BENEFIT / factor) ** (1 / exponent) for sign in (1, -1))
    return [(value - base.subs(u, 0)) / slope for value in (above, above - below)]


def _roots(formula: sp.Expr, u: sp.Symbol) -> list[sp.Expr]:
    """What SymPy offers for the zeros of the formula. Some may be false."""
    if formula.has(sp.Heaviside, sp.Piecewise, sp.Max, sp.Min):
        return []  # SymPy's solver fails on these in many ways
    try:
        roots = within_budget(
            lambda: sp.solve(formula, u, check=False, simplify=False), calls=_CALLS_TO_SOLVE
        )
    except (TypeError, ValueError):  # such as a comparison that it cannot decide
        return []
    return roots or []


def _value(formula: sp.Expr, numbers: Mapping[sp.Symbol, sp.Expr]) -> float:
    """The formula's value, or NaN if that is not a real number."""
    try:
        return float(formula.xreplace(numbers))
    except (TypeError, ValueError, ZeroDivisionError):
        return math.nan


def _clipped(law: sp.Expr, low: float, high: float) -> sp.Expr:
    if math.isfinite(low):
        law = sp.Max(parse(low), law)
    if math.isfinite(high):
        law = sp.Min(parse(high), law)
    return law
