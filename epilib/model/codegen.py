"""Turn SymPy expressions into fast Python functions."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from .expressions import TIME

Function = Callable[[Any, Any, Any], tuple[Any, ...]]

_SHARED = ("exp", "log", "sqrt", "sin", "cos")
_SCALAR = {name: getattr(math, name) for name in (*_SHARED, "pow")} | {"Min": min, "Max": max}
_ARRAY = {name: getattr(np, name) for name in (*_SHARED, "where")}
_ARRAY |= {"pow": np.power, "Min": np.minimum, "Max": np.maximum}


def compile_function(
    expressions: Iterable[sp.Expr],
    states: Iterable[str],
    parameters: Iterable[str],
    *,
    scalar: bool = False,
) -> Function:
    """Make ``f(t, states, parameters)``, which returns one value for each expression.

    It works on arrays, or with `scalar` on plain floats only, several times faster.
    """
    return _compile(tuple(expressions), tuple(states), tuple(parameters), scalar)


@lru_cache(maxsize=1024)
def floored(formula: sp.Expr, compartments: tuple[str, ...]) -> sp.Expr:
    """The formula with max(I, 0)^0.9 for I^0.9, since a solver may step a hair below zero."""
    floors = {
        power: sp.Pow(sp.Max(power.base, 0), power.exp)
        for power in formula.atoms(sp.Pow)
        if power.base.is_Symbol and power.base.name in compartments
        if not (power.exp.is_Number and float(power.exp).is_integer())
    }
    return formula.xreplace(floors)


def stacked(values: Sequence[Any], shape: tuple[int, ...] = ()) -> np.ndarray:
    """A compiled function's results as one array, with constants broadcast to `shape`."""
    result = np.empty((len(values), *shape))
    for row, value in enumerate(values):
        result[row] = value
    return result


@lru_cache(maxsize=256)
def _compile(
    expressions: tuple[sp.Expr, ...],
    states: tuple[str, ...],
    parameters: tuple[str, ...],
    scalar: bool,
) -> Function:
    # The source holds only names made up here, so none of the user's text reaches exec.
    xs, ps = [f"x{i}" for i in range(len(states))], [f"p{i}" for i in range(len(parameters))]
    names = dict(zip(map(sp.Symbol, states + parameters), xs + ps, strict=True)) | {TIME: "t"}
    lines, results = statements(expressions, names, scalar=scalar)
    body = [f"[{', '.join(xs)}] = x", f"[{', '.join(ps)}] = p", *lines]
    return define("t, x, p", [*body, f"return ({''.join(r + ', ' for r in results)})"], scalar)


def define(arguments: str, body: Iterable[str], scalar: bool) -> Callable[..., Any]:
    """A function from the lines of its body."""
    namespace = dict(_SCALAR if scalar else _ARRAY)
    exec("\n    ".join([f"def function({arguments}):", *body]), namespace)
    return namespace["function"]


def statements(
    expressions: Iterable[sp.Expr], names: dict[sp.Symbol, str], *, scalar: bool
) -> tuple[list[str], list[str]]:
    """Lines of Python that compute the expressions, and the variables that then hold them.

    Each distinct operation is done once, so a flow shared by two equations costs one product.
    """
    known: dict[str, str] = {}

    def variable(code: str) -> str:
        return known.setdefault(code, f"c{len(known)}")

    def fold(template: str, parts: list[str]) -> str:
        result = parts[0]
        for part in parts[1:]:
            result = variable(template.format(result, part))
        return result

    def choose(condition: str, then: str, otherwise: str) -> str:
        template = "{1} if {0} else {2}" if scalar else "where({0}, {1}, {2})"
        return variable(template.format(condition, then, otherwise))

    def write(node: Any) -> str:
        if node.is_Symbol:
            return names[node]
        if isinstance(node, sp.Expr) and node.is_number:
            return f"({float(node)!r})"
        if node.is_Add:
            minus = [term for term in node.args if term.as_coeff_Mul()[0] < 0]
            plus = [write(term) for term in node.args if term not in minus]
            return fold("{} - {}", [fold("{} + {}", plus or ["0.0"]), *(write(-m) for m in minus)])
        if node.is_Mul or (node.is_Pow and node.exp.is_negative):
            factors = sp.Mul.make_args(node)
            below = [factor for factor in factors if factor.is_Pow and factor.exp.is_negative]
            # Parameters first: their product is a scalar even when the states are arrays.
            above = sorted(
                (write(factor) for factor in factors if factor not in below),
                key=lambda code: code[0] not in "(p",
            )
            return fold(
                "{} / {}", [fold("{} * {}", above or ["1.0"]), *(write(1 / b) for b in below)]
            )
        if node.is_Pow:
            if node.exp in (2, 3):
                return fold("{} * {}", [write(node.base)] * int(node.exp))
            return variable(f"pow({write(node.base)}, {write(node.exp)})")
        if node.is_Relational:
            return variable(f"{write(node.lhs)} {node.rel_op} {write(node.rhs)}")
        if isinstance(node, sp.Heaviside):
            return write(node.rewrite(sp.Piecewise))
        if isinstance(node, sp.DiracDelta):
            return "0.0"
        if isinstance(node, sp.Piecewise):
            result = write(node.args[-1].expr)
            for value, condition in reversed(node.args[:-1]):
                result = choose(write(condition), write(value), result)
            return result
        if isinstance(node, sp.ITE):
            return write(node.to_nnf())
        name, arguments = type(node).__name__, [write(argument) for argument in node.args]
        pairwise = {"And": "{} & {}", "Or": "{} | {}", "Min": "Min({}, {})", "Max": "Max({}, {})"}
        if name in pairwise:
            return fold(pairwise[name], arguments)
        if name in _SHARED:
            return variable(f"{name}({arguments[0]})")
        raise ValueError(f"The function {name} cannot be used in a model.")

    results = [write(sp.S(expression)) for expression in expressions]
    return [f"{name} = {code}" for code, name in known.items()], results
