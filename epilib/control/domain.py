"""Keep each control where the formulas have a value.

u^1.5 has none below zero. u log(u) and -log(1 - u) have none even on the bounds 0 and 1.
"""

import math

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from epilib.checks import ModelError
from epilib.model.codegen import compile_function, stacked

from .pontryagin import OptimalitySystem
from .problem import constants, edges, interior_points, linear_zero, natural_bounds, with_numbers

# How far inside a bound without a value to stay, as shares of the control's range.
_MARGIN = 1e-12  # always: too little to show in an answer
_MARGIN_OF_GUESS = 0.01  # at first, because the slope is enormous next to such a bound
_SAME_BOUND = 1e-14  # of the range: the rounding in an edge such as 0.3 in log(1 - u / 0.3)


def range_of(low: float, high: float) -> float:
    """The width of a control's bounds, or 1 where that is no guide to its size."""
    return high - low if 0 < high - low < math.inf else 1.0


def domain(system: OptimalitySystem, name: str) -> tuple[float, float, float]:
    """The bounds within which to search, and the first guess: the control's value in the model."""
    low, high = natural_bounds(system, name)
    _require_values_within(system, name, low, high)
    width = range_of(low, high)
    guess = min(max(system.model.parameters[name], low), high)
    if low < high and _is_singular(system, name, low):
        guess = guess if guess > low else low + _MARGIN_OF_GUESS * width
        low += _MARGIN * max(width, abs(low))
    if low < high and _is_singular(system, name, high):
        guess = guess if guess < high else high - _MARGIN_OF_GUESS * width
        high -= _MARGIN * max(width, abs(high))
    if _is_singular(system, name, guess):  # as (u^2)^0.75 is at 0, where its slope reads 0 / 0
        guess += _MARGIN_OF_GUESS * width
    return low, high, min(max(guess, low), high)


def constant_plans(low: np.ndarray, high: np.ndarray) -> list[np.ndarray]:
    """A weak, a middling and a strong value of every control, each as a column."""
    levels = [interior_points(a, b, 3) for a, b in zip(low[:, 0], high[:, 0], strict=True)]
    return np.hsplit(np.array(levels), 3)


def kinks(system: OptimalitySystem, name: str) -> list[float]:
    """The values of the control at which dH/du may jump, as that of abs(u) does at 0."""
    u, numbers, gradient = sp.Symbol(name), constants(system), system.gradients[name]
    differences = {step.args[0] for step in gradient.atoms(sp.Heaviside)}
    differences |= {test.lhs - test.rhs for test in gradient.atoms(Relational)}
    zeros = [linear_zero(with_numbers(difference, numbers), u) for difference in differences]
    return sorted({zero for zero in zeros if zero is not None})


def _require_values_within(system: OptimalitySystem, name: str, low: float, high: float) -> None:
    rounding = _SAME_BOUND * range_of(low, high)
    for edge, is_lower, part in edges(system, name):
        if low < edge - rounding if is_lower else high > edge + rounding:
            side, bound = ("below", "lower") if is_lower else ("above", "upper")
            other_way = f", or write abs({part.base}) under the power" if part.is_Pow else ""
            raise ModelError(
                f"{part} has no value when {name} is {side} {edge:.15g}. "
                f"Make {edge:.15g} the {bound} bound of {name}{other_way}."
            )


def _is_singular(system: OptimalitySystem, name: str, value: float) -> bool:
    """Whether H or dH/du lacks a value there. The other controls are kept off their bounds."""
    gradient = system.gradients[name]
    if not math.isfinite(value) or gradient.is_polynomial(sp.Symbol(name)):
        return False
    numbers = constants(system)
    formulas = [with_numbers(formula, numbers) for formula in (system.hamiltonian, gradient)]
    point = {symbol.name: 1.0 for symbol in system.symbols.values()}
    # An empty compartment would hide a singularity, or feign one.
    point |= {state: size or 1.0 for state, size in system.model.initial.items()}
    for other in system.bounds:
        low, high = natural_bounds(system, other)
        point[other] = float(interior_points(low, high, 1)[0])
    point[name] = value
    function = compile_function(formulas, point, ())
    with np.errstate(all="ignore"):
        values = stacked(function(np.float64(1), np.array(list(point.values())), ()))
    return not np.isfinite(values).all()
