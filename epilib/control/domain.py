"""Keep each control where the formulas have a value.

u^1.5 has none below zero. u log(u) and -log(1 - u) have none even on the bounds 0 and 1.
"""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from epilib.checks import ModelError
from epilib.model.codegen import compile_function, stacked

if TYPE_CHECKING:
    from .pontryagin import OptimalitySystem

# How far inside a bound without a value to stay, as shares of the control's range.
_MARGIN = 1e-12  # always: too little to show in an answer
_MARGIN_OF_GUESS = 0.01  # at first, because the slope is enormous next to such a bound
_SAME_BOUND = 1e-14  # of the range: the rounding in an edge such as 0.3 in log(1 - u / 0.3)


class Domain(NamedTuple):
    """Where one control may go, and where it starts."""

    low: float
    high: float
    guess: float


def constants(system: "OptimalitySystem") -> dict[sp.Symbol, sp.Float]:
    """The value of each parameter and weight that is not a control."""
    parameters = system.model.parameters.items()
    return {sp.Symbol(name): sp.Float(v) for name, v in parameters if name not in system.bounds}


def with_numbers(formula: sp.Expr, numbers: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """The formula with numbers for names. A power of 2.0 becomes 2, which SymPy treats better."""
    try:
        result = formula.xreplace(numbers)
    except (TypeError, ValueError, ZeroDivisionError):  # such as a comparison with 1 / 0
        result = sp.nan
    if result.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I):
        used = sorted(formula.free_symbols & numbers.keys(), key=str)
        values = ", ".join(f"{symbol} = {float(numbers[symbol]):g}" for symbol in used)
        raise ModelError(
            f"A formula divides by zero, or has no real value, when {values}. Give other values."
        )
    whole_powers = {
        power: power.base ** int(power.exp)
        for power in result.atoms(sp.Pow)
        if power.exp.is_Float and float(power.exp).is_integer()
    }
    return result.xreplace(whole_powers)


def range_of(low: float, high: float) -> float:
    """The width of a control's bounds, or 1 where that is no guide to its size."""
    return high - low if 0 < high - low < math.inf else 1.0


def natural_bounds(system: "OptimalitySystem", name: str) -> tuple[float, float]:
    """The control's bounds, where a missing one is the edge of a root or a logarithm, if any."""
    low, high = system.bounds[name]
    for edge, is_lower, _ in _edges(system, name):
        if is_lower and system.bounds[name][0] == -math.inf:
            low = max(low, edge)
        if not is_lower and system.bounds[name][1] == math.inf:
            high = min(high, edge)
    return low, high


def domain(system: "OptimalitySystem", name: str) -> Domain:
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
    return Domain(low, high, min(max(guess, low), high))


def kinks(system: "OptimalitySystem", name: str) -> list[float]:
    """The values of the control at which dH/du may jump, as that of abs(u) does at 0."""
    u, numbers, gradient = sp.Symbol(name), constants(system), system.gradients[name]
    differences = {step.args[0] for step in gradient.atoms(sp.Heaviside)}
    differences |= {test.lhs - test.rhs for test in gradient.atoms(Relational)}
    zeros = [_zero(with_numbers(difference, numbers), u) for difference in differences]
    return sorted({zero for zero in zeros if zero is not None})


def _zero(formula: sp.Expr, u: sp.Symbol) -> float | None:
    """Where the formula is zero, if it has the form a u + b with numbers for a and b."""
    slope = formula.diff(u)
    if formula.free_symbols != {u} or not slope.is_number or slope == 0:
        return None
    return float(-formula.subs(u, 0) / slope)


def _edges(system: "OptimalitySystem", name: str) -> Iterator[tuple[float, bool, sp.Expr]]:
    """For each root or logarithm of a u + b: its edge, whether that is a lower one, and itself."""
    u, numbers = sp.Symbol(name), constants(system)
    for part in sorted(system.hamiltonian.atoms(sp.Pow, sp.log), key=sp.default_sort_key):
        if not part.args[0].has(u):
            continue
        if part.is_Pow:
            exponent = with_numbers(part.exp, numbers)
            if exponent.is_number and float(exponent).is_integer():
                continue
        argument = with_numbers(part.args[0], numbers)
        if (edge := _zero(argument, u)) is not None:
            yield edge, bool(argument.diff(u) > 0), part


def _require_values_within(system: "OptimalitySystem", name: str, low: float, high: float) -> None:
    rounding = _SAME_BOUND * range_of(low, high)
    for edge, is_lower, part in _edges(system, name):
        if low < edge - rounding if is_lower else high > edge + rounding:
            side, bound = ("below", "lower") if is_lower else ("above", "upper")
            other_way = f", or write abs({part.base}) under the power" if part.is_Pow else ""
            raise ModelError(
                f"{part} has no value when {name} is {side} {edge:.15g}. "
                f"Make {edge:.15g} the {bound} bound of {name}{other_way}."
            )


def _is_singular(system: "OptimalitySystem", name: str, value: float) -> bool:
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


def interior_points(low: float, high: float, count: int) -> np.ndarray:
    """Values spread between the bounds, and on neither. They thin out toward a missing bound."""
    shares = np.arange(1, count + 1) / (count + 1)
    odds = shares / (1 - shares)
    if math.isfinite(low) and math.isfinite(high):
        return low + shares * (high - low)
    if math.isfinite(low):
        return low + odds
    if math.isfinite(high):
        return high - odds[::-1]
    return odds - 1 / (2 * odds)
