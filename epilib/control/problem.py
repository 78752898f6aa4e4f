"""A problem of optimal control as the user states it, and what can be read off its formulas."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from epilib.checks import ModelError
from epilib.model import Model, parse
from epilib.model.structure import as_floats


@dataclass(frozen=True, repr=False)
class ControlProblem:
    """Minimise the integral of the running cost plus the terminal cost, within the bounds."""

    model: Model
    bounds: dict[str, tuple[float, float]]
    running_cost: sp.Expr
    terminal_cost: sp.Expr

    @cached_property
    def states(self) -> dict[str, sp.Expr]:
        return dict(self.model.odes)


def constants(problem: ControlProblem) -> dict[sp.Symbol, sp.Float]:
    """The value of each parameter and weight that is not a control."""
    parameters = problem.model.parameters.items()
    return as_floats({name: value for name, value in parameters if name not in problem.bounds})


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


def clipped(law: sp.Expr, low: float, high: float, evaluate: bool = True) -> sp.Expr:
    """The law, held within those of its bounds that are finite."""
    if math.isfinite(low):
        law = sp.Max(parse(low), law, evaluate=evaluate)
    if math.isfinite(high):
        law = sp.Min(parse(high), law, evaluate=evaluate)
    return law


def natural_bounds(problem: ControlProblem, name: str) -> tuple[float, float]:
    """The control's bounds, where a missing one is the edge of a root or a logarithm, if any."""
    low, high = problem.bounds[name]
    for edge, is_lower, _ in edges(problem, name):
        if is_lower and problem.bounds[name][0] == -math.inf:
            low = max(low, edge)
        if not is_lower and problem.bounds[name][1] == math.inf:
            high = min(high, edge)
    return low, high


def edges(problem: ControlProblem, name: str) -> Iterator[tuple[float, bool, sp.Expr]]:
    """For each root or logarithm of a u + b: its edge, whether that is a lower one, and itself."""
    u, numbers = sp.Symbol(name), constants(problem)
    formulas = sp.Tuple(problem.running_cost, *problem.states.values())
    for part in sorted(formulas.atoms(sp.Pow, sp.log), key=sp.default_sort_key):
        if not part.args[0].has(u):
            continue
        if part.is_Pow:
            exponent = with_numbers(part.exp, numbers)
            if exponent.is_number and float(exponent).is_integer():
                continue
        argument = with_numbers(part.args[0], numbers)
        if (edge := linear_zero(argument, u)) is not None:
            yield edge, bool(argument.diff(u) > 0), part


def linear_zero(formula: sp.Expr, u: sp.Symbol) -> float | None:
    """Where the formula is zero, if it has the form a u + b with numbers for a and b."""
    slope = formula.diff(u)
    if formula.free_symbols != {u} or not slope.is_number or slope == 0:
        return None
    return float(-formula.subs(u, 0) / slope)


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
