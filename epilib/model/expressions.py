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

# Limits far beyond any real model's needs, so that no formula can exhaust time or memory.
MAX_CHARACTERS = 5_000  # in one formula
MAX_SIZE = 5_000  # names, numbers and operations, with named sums written out
MAX_NESTING = 30  # of brackets, signs and powers as typed
MAX_DEPTH = 3 * MAX_NESTING  # of SymPy's tree: a bracket can add a sum, a product and a power
MAX_POWER = 100
MAX_DIGITS = 300  # a float reaches only 1e308
MAX_BITS = 1000  # about as many digits, in binary
MAX_ARGUMENTS = 10  # of min and max, which SymPy compares in pairs
_CALLS_TO_PARSE = 1_000_000  # about a second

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
        value = within_budget(parser.formula, calls=_CALLS_TO_PARSE)
        if value is None:
            parser.fail("The formula is too involved to read.")
        return value
    if not isinstance(formula, sp.Expr):
        return sp.Rational(repr(finite(formula, "A formula that is not text")))
    if names is None:
        return formula
    symbols = formula.free_symbols
    require_known(sorted(symbol.name for symbol in symbols), names, "name")
    return formula.xreplace(
        {symbol: names[symbol.name] for symbol in symbols if names[symbol.name] != symbol}
    )


@lru_cache(maxsize=4096)
def _size_and_depth(expression: sp.Basic) -> tuple[int, int]:
    parts = [_size_and_depth(part) for part in expression.args]
    size = 1 + sum(size for size, _ in parts)
    depth = 1 + max((depth for _, depth in parts), default=0)
    return size, depth


class _Parser:
    """Recursive descent: one method for each level of precedence, the loosest first."""

    def __init__(self, text: str, names: Mapping[str, sp.Expr] | None, line: str) -> None:
        self.names = names
        self.line = line
        if len(text) > MAX_CHARACTERS:
            self.fail(f"A formula may have at most {MAX_CHARACTERS:,} characters.")
        self.tokens: list[str] = _TOKEN.findall(text.translate(_TYPOGRAPHY))
        self.position = 0
        self.nesting = 0

    def peek(self) -> str:
        """The next token, or "" at the end."""
        return self.tokens[self.position] if self.position < len(self.tokens) else ""

    def advance(self) -> str:
        """Use up the next token, and return it."""
        token = self.peek()
        self.position += 1
        return token

    def take(self, *wanted: str) -> str:
        """Use up and return the next token if it is one of those `wanted`; otherwise ""."""
        return self.advance() if self.peek() in wanted else ""

    def close_bracket(self) -> None:
        if not self.take(")"):
            self.unexpected()

    def fail(self, cause: str) -> NoReturn:
        raise ModelError(f"{cause}\n    in: {quote(self.line)}")

    def unexpected(self) -> NoReturn:
        token = self.peek()
        if not token:
            self.fail("The formula ends too soon: a value or a closing bracket is missing.")
        if token == "(" or re.match(r"\w", token):
            self.fail(f"An operator is missing before {token!r}. Write products with '*'.")
        hint = " Write decimals with a point." if token == "," else ""
        self.fail(f"Unexpected {token!r}.{hint}")

    def checked(self, value: sp.Expr) -> sp.Expr:
        """The value, if it is finite and within the limits."""
        size, depth = _size_and_depth(value)
        if size > MAX_SIZE or depth > MAX_DEPTH:
            self.fail(f"Written out, the formula is too deep or has over {MAX_SIZE:,} parts.")
        if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            self.fail("The formula divides by zero or takes the logarithm of zero.")
        for fraction in value.atoms(sp.Rational):
            if max(abs(fraction.p), fraction.q).bit_length() > MAX_BITS:
                self.fail(f"A number in the formula needs more than {MAX_DIGITS} digits.")
        for power in value.atoms(sp.Pow):
            if power.exp.is_Number:
                self.check_exponent(power.exp)
        if value.is_number and not (value.is_real and math.isfinite(float(value))):
            self.fail("A number in the formula is too large, or is not real.")
        return value

    def check_exponent(self, exponent: sp.Number) -> None:
        if abs(exponent) > MAX_POWER:
            self.fail(f"A power may be at most {MAX_POWER}.")

    def formula(self) -> sp.Expr:
        value = self.comparison()
        if self.peek():
            self.unexpected()
        return value

    def comparison(self) -> sp.Expr:
        """A chain such as 10 <= t < 11 is the product of its links, each worth 1 or 0."""
        left = self.sum()
        conditions = []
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
            value = self.power()
        self.nesting -= 1
        return value

    def power(self) -> sp.Expr:
        base = self.atom()
        if not self.take("^", "**"):
            return base
        exponent = self.signed()
        constant_part, _ = exponent.as_coeff_Add()
        self.check_exponent(constant_part)  # before SymPy tries to work it out
        return self.checked(base**exponent)

    def atom(self) -> sp.Expr:
        if self.take("("):
            value = self.comparison()
            self.close_bracket()
            return value
        if re.fullmatch(_NUMBER, self.peek()):
            return self.number(self.advance())
        if not re.fullmatch(NAME, self.peek()):
            self.unexpected()
        name = self.advance()
        if self.take("("):
            return self.checked(self.call(name))
        if self.names is None:
            return sp.Symbol(name)
        if name not in self.names:
            self.fail(f"Unknown name {name!r}: it has no value. {suggestion(name, self.names)}")
        return self.names[name]

    def number(self, token: str) -> sp.Rational:
        digits, _, power_of_ten = token.lower().partition("e")
        if len(digits) > MAX_DIGITS or abs(float(power_of_ten or 0)) > MAX_DIGITS:
            self.fail(f"A number in the formula needs more than {MAX_DIGITS} digits.")
        return sp.Rational(token)

    def call(self, name: str) -> sp.Expr:
        if name not in _FUNCTIONS:
            self.fail(
                f"Unknown function {name!r}. Write a product as '{name} * (...)', "
                f"or use one of: {', '.join(_FUNCTIONS)}."
            )
        arguments = [self.comparison()]
        while self.take(","):
            arguments.append(self.comparison())
        self.close_bracket()
        if name in ("min", "max"):
            if not 2 <= len(arguments) <= MAX_ARGUMENTS:
                self.fail(f"{name} takes two to ten arguments.")
        elif len(arguments) != 1:
            self.fail(f"{name} takes one argument.")
        if name == "exp":
            # SymPy turns exp(n * log(x)) into x^n, which would get round the limit on powers.
            for term in sp.Add.make_args(arguments[0]):
                if term.has(sp.log):
                    self.check_exponent(term.as_coeff_Mul()[0])
        return _FUNCTIONS[name](*arguments)
