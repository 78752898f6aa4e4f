"""Read formulas into SymPy. The text is parsed, never evaluated as Python."""

import math
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NoReturn

import sympy as sp

from epilib.checks import ModelError, finite, quote, require_known, suggestion

from .budget import within_budget

TIME = sp.Symbol("t")

MAX_CHARACTERS = 5_000  # in one formula
MAX_SIZE = 5_000  # names, numbers and operations, with named sums written out
MAX_NESTING = 30
MAX_POWER = 100

NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|<=|>=|\S")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="})
_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge}
_FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": sp.sqrt,
    "sin": sp.sin,
    "cos": sp.cos,
    "min": sp.Min,
    "max": sp.Max,
    "abs": lambda x: sp.Max(x, -x),  # SymPy would differentiate Abs as a complex function
}


def parse(formula: Any, names: Mapping[str, sp.Expr] | None = None, *, line: str = "") -> sp.Expr:
    """Turn a formula into a SymPy expression.

    Parameters
    ----------
    formula : str, number or SymPy expression
        Text with ``+ - * / ^``, brackets, ``exp log sqrt sin cos min max abs``, and
        comparisons, which count as 1 when true and 0 when false.
    names : mapping, optional
        The names allowed, each with what it stands for. By default any name is a symbol.
    line : str, optional
        What an error should quote, when the formula is part of a longer line.

    Examples
    --------
    >>> ep.parse("beta * S * I / N - lambda * I^2")
    -I**2*lambda + I*S*beta/N
    """
    if isinstance(formula, str):
        parser = _Parser(formula, names, line or formula)
        value = within_budget(parser.whole, calls=1_000_000)
        return parser.fail("The formula is too involved to read.") if value is None else value
    if not isinstance(formula, sp.Expr):
        return sp.Rational(repr(finite(formula, "A formula that is not text")))
    if names is None:
        return formula
    symbols = {symbol: symbol.name for symbol in formula.free_symbols}
    require_known(sorted(symbols.values()), names, "name")
    return formula.xreplace({s: names[name] for s, name in symbols.items() if names[name] != s})


@lru_cache(maxsize=4096)
def _size_and_depth(expression: sp.Basic) -> tuple[int, int]:
    parts = [_size_and_depth(part) for part in expression.args]
    return 1 + sum(size for size, _ in parts), 1 + max((depth for _, depth in parts), default=0)


class _Parser:
    """Recursive descent: one method for each level of precedence, the loosest first."""

    def __init__(self, text: str, names: Mapping[str, sp.Expr] | None, line: str) -> None:
        self.names, self.line, self.nesting = names, line, 0
        if len(text) > MAX_CHARACTERS:
            self.fail(f"A formula may have at most {MAX_CHARACTERS:,} characters.")
        self.tokens = ["", *reversed(_TOKEN.findall(text.translate(_TYPOGRAPHY)))]

    def fail(self, cause: str) -> NoReturn:
        raise ModelError(f"{cause}\n    in: {quote(self.line)}")

    def take(self, *wanted: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in wanted else ""

    def unexpected(self) -> NoReturn:
        token = self.tokens[-1]
        if not token:
            self.fail("The formula ends too soon: a value or a closing bracket is missing.")
        if token == "(" or re.match(r"\w", token):
            self.fail(f"An operator is missing before {token!r}. Write products with '*'.")
        hint = " Write decimals with a point." if token == "," else ""
        self.fail(f"Unexpected {token!r}.{hint}")

    def checked(self, value: sp.Expr) -> sp.Expr:
        size, depth = _size_and_depth(value)
        if size > MAX_SIZE or depth > 3 * MAX_NESTING:
            self.fail(f"Written out, the formula is too deep or has over {MAX_SIZE:,} parts.")
        if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            self.fail("The formula divides by zero or takes the logarithm of zero.")
        if any(max(abs(n.p), n.q).bit_length() > 1000 for n in value.atoms(sp.Rational)):
            self.fail("A number in the formula needs more than 300 digits.")
        if any(power.exp.is_Number and abs(power.exp) > MAX_POWER for power in value.atoms(sp.Pow)):
            self.fail(f"A power may be at most {MAX_POWER}.")
        if value.is_number and not (value.is_real and math.isfinite(float(value))):
            self.fail("A number in the formula is too large, or is not real.")
        return value

    def whole(self) -> sp.Expr:
        value = self.comparison()
        if self.tokens[-1]:
            self.unexpected()
        return value

    def comparison(self) -> sp.Expr:
        left, conditions = self.sum(), []
        while operator := self.take(*_COMPARISONS):
            right = self.sum()
            conditions.append(sp.Piecewise((1, _COMPARISONS[operator](left, right)), (0, True)))
            left = right
        return self.checked(sp.Mul(*conditions) if conditions else left)

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while operator := self.take("+", "-"):
            terms.append(self.product() if operator == "+" else -self.product())
        return self.checked(sp.Add(*terms))

    def product(self) -> sp.Expr:
        factors = [self.signed()]
        while operator := self.take("*", "/"):
            factors.append(self.signed() if operator == "*" else 1 / self.signed())
        return sp.Mul(*factors)

    def signed(self) -> sp.Expr:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.fail(f"A formula may be nested at most {MAX_NESTING} deep.")
        if sign := self.take("+", "-"):
            value = self.signed() if sign == "+" else -self.signed()
        else:
            value = self.atom()
            if self.take("^", "**"):
                exponent = self.signed()
                if abs(exponent.as_coeff_Add()[0]) > MAX_POWER:
                    self.fail(f"A power may be at most {MAX_POWER}.")
                value = self.checked(value**exponent)
        self.nesting -= 1
        return value

    def atom(self) -> sp.Expr:
        if self.take("("):
            value = self.comparison()
            return value if self.take(")") else self.unexpected()
        if re.fullmatch(_NUMBER, self.tokens[-1]):
            digits, _, power = self.tokens[-1].lower().partition("e")
            if len(digits) > 300 or abs(float(power or 0)) > 300:
                self.fail("A number in the formula needs more than 300 digits.")
            return sp.Rational(self.tokens.pop())
        if not re.fullmatch(NAME, self.tokens[-1]):
            self.unexpected()
        name = self.tokens.pop()
        if self.take("("):
            return self.checked(self.call(name))
        if self.names is None:
            return sp.Symbol(name)
        if name not in self.names:
            self.fail(f"Unknown name {name!r}: it has no value. {suggestion(name, self.names)}")
        return self.names[name]

    def call(self, name: str) -> sp.Expr:
        if name not in _FUNCTIONS:
            self.fail(
                f"Unknown function {name!r}. Write a product as '{name} * (...)', "
                f"or use one of: {', '.join(_FUNCTIONS)}."
            )
        arguments = [self.comparison()]
        while self.take(","):
            arguments.append(self.comparison())
        if not self.take(")"):
            self.unexpected()
        several = name in ("min", "max")
        if not (2 <= len(arguments) <= 10 if several else len(arguments) == 1):
            self.fail(f"{name} takes {'two to ten arguments' if several else 'one argument'}.")
        # SymPy turns exp(n * log(x)) into x^n, which would get round the limit on powers.
        logarithms = [term for term in sp.Add.make_args(arguments[0]) if term.has(sp.log)]
        if name == "exp" and any(abs(term.as_coeff_Mul()[0]) > MAX_POWER for term in logarithms):
            self.fail(f"A power may be at most {MAX_POWER}.")
        return _FUNCTIONS[name](*arguments)
