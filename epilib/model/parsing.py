"""Read a model's lines, and its formulas into SymPy. Text is parsed, never evaluated as Python."""

import math
import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

import sympy as sp

from epilib.checks import (
    RAISED_DIGITS,
    ModelError,
    as_spelled_in,
    finite,
    known_name,
    quote,
    suggestion,
)

from .budget import within_budget
from .notation import ADVICE_FOR_TOKEN, COMPARISONS, FUNCTIONS, advice_for_function, floor, mod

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
_RAISED = f"[⁺⁻]?[{RAISED_DIGITS}]+"
_TOKEN = re.compile(rf"{_NUMBER}|{_RAISED}|{NAME}|\*\*|<=|>=|\S")
# What text copied from a paper holds in place of the keyboard's characters.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("×·⋅∗∙•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("≤⩽", "<=")
    | dict.fromkeys("≥⩾", ">=")
    | {"\u200b": " "}
)
_MARKS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0305": "bar", "\u0307": "dot"}
_BRACKETS = {"(": ")", "[": "]"}

MAX_TEXT = 200_000  # characters in one model
ARROW = re.compile(r"->|→")
_FLOW = re.compile(rf"({NAME})?\s*(?:{ARROW.pattern})\s*(?:({NAME})\s*)?:(.*)")
_DERIVATIVE = re.compile(rf"(?:d\s*({NAME})\s*/\s*dt|({NAME})\s*['′’])\s*=(.*)")


class FlowLine(NamedTuple):
    """A line such as ``S -> I : beta * S * I``. Errors quote the whole `line`."""

    source: str
    target: str
    rate: str
    line: str


class SumLine(NamedTuple):
    """A line such as ``N = S + I + R``."""

    formula: str
    line: str


def split_lines(text: str) -> tuple[list[FlowLine], dict[str, str], dict[str, SumLine]]:
    """The flows in order, the formula of each line ``dS/dt = ...`` by state, and the named sums."""
    if not isinstance(text, str):
        raise ModelError("A model's flows are text. For a dictionary of ODEs use Model.from_odes.")
    if len(text) > MAX_TEXT:
        raise ModelError(f"A model may have at most {MAX_TEXT:,} characters.")
    flows: list[FlowLine] = []
    odes: dict[str, str] = {}
    sums: dict[str, SumLine] = {}
    for line in text.lstrip("\ufeff").splitlines():  # Windows may put this mark first
        line = line.partition("#")[0].strip()
        if flow := _FLOW.fullmatch(line):
            source, target, rate = flow.groups("")
            if source == target:
                raise ModelError(f"A flow needs two different ends.\n    in: {quote(line)}")
            flows.append(FlowLine(source, target, rate, line))
        elif derivative := _DERIVATIVE.fullmatch(line):
            state = derivative[1] or derivative[2]
            if state in odes:
                raise ModelError(f"{state!r} has two equations. Keep one.\n    in: {quote(line)}")
            odes[state] = derivative[3].strip()
        elif named := re.fullmatch(rf"({NAME})\s*=(?!>)(.*)", line):
            name, formula = named.groups()
            if name in sums:
                raise ModelError(f"{name!r} is defined twice. Keep one.\n    in: {quote(line)}")
            sums[name] = SumLine(formula, line)
        elif line:
            advice = advice_for_marks(line) or (
                "Write a flow as 'S -> I : rate', an equation as 'dS/dt = rate' (or use "
                "Model.from_odes), and a named sum as 'N = S + I'."
            )
            raise ModelError(f"{advice}\n    in: {quote(line)}")
    if not flows and not odes:
        raise ModelError("The model has no flows. Write one a line, as 'S -> I : rate'.")
    return flows, odes, sums


def parse(formula: Any, names: Mapping[str, sp.Expr] | None = None, *, line: str = "") -> sp.Expr:
    """Turn a formula into a SymPy expression.

    Parameters
    ----------
    formula : str, number or SymPy expression
        Text with ``+ - * / ^``, round or square brackets, the functions ``exp log ln sqrt sin
        cos tanh floor mod min max abs``, and comparisons, which are 1 if true and 0 if false.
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
        return Parser(formula, names, line).read()
    if not isinstance(formula, sp.Expr):
        return sp.Rational(repr(finite(formula, "A formula that is not text")))
    if formula.is_Number:  # as most entries of a large Jacobian are
        return formula
    if formula.has(sp.floor, sp.Mod):
        formula = formula.replace(sp.floor, floor).replace(sp.Mod, mod)
    if names is None:
        return formula
    symbols = sorted(formula.free_symbols, key=lambda symbol: symbol.name)
    meanings = {symbol: names[known_name(symbol.name, names, "name")] for symbol in symbols}
    return formula.xreplace({old: new for old, new in meanings.items() if new != old})


def advice_for_marks(text: str) -> str:
    """What to write for a letter with a separate mark on it, such as β̃; or "" if there is none."""
    found = re.search(r"(\w+)([\u0300-\u036f\u20d0-\u20ff])[\u0300-\u036f]*(\w*)", text)
    if not found:
        return ""
    stem, mark, rest = found.groups()
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(stem[0], "")):
        letter = greek[2].replace("LAMDA", "LAMBDA")
        stem = (letter.lower() if greek[1] == "SMALL" else letter.title()) + stem[1:]
    plain = f"{stem}_{_MARKS.get(mark, 'mark')}{rest}"
    return f"A name cannot hold a mark on a letter, as {found[0]!r} does. Write it as {plain}."


def names_in(text: str) -> set[str]:
    """The names that a formula may use, before it is known which of them exist."""
    tokens = _TOKEN.findall(text.translate(_TYPOGRAPHY)) + _tokens(text, {})  # σ², and σ too
    return {token for token in tokens if re.fullmatch(NAME, token)}


def _tokens(text: str, names: Mapping[str, sp.Expr]) -> list[str]:
    """The text as numbers, names and operators. Raised digits become a power, as in x ^ 2."""
    tokens = []
    for token in _TOKEN.findall(text.translate(_TYPOGRAPHY)):
        raised = re.fullmatch(f"(.*?)({_RAISED})(.*)", token)
        if raised is None or as_spelled_in(names, token) in names:  # σ² may be a name itself
            tokens.append(token)
        else:
            base, exponent, rest = raised.groups()
            lowered = unicodedata.normalize("NFKC", exponent)
            tokens += _tokens(f"{base}^{lowered} {rest}", names)
    return tokens


@lru_cache(maxsize=4096)
def _size_and_depth(expression: sp.Basic) -> tuple[int, int]:
    parts = [_size_and_depth(part) for part in expression.args]
    size = 1 + sum(size for size, _ in parts)
    depth = 1 + max((depth for _, depth in parts), default=0)
    return size, depth


class Parser:
    """Recursive descent: one method for each level of precedence, the loosest first."""

    allowance = 1  # multiplies the limits on a formula's length and on the work of reading it
    if_too_long = "Split it over several flows between the same two ends."

    def __init__(self, text: str, names: Mapping[str, sp.Expr] | None, line: str = "") -> None:
        self.names = names
        self.line = line or text
        if len(text) > (most := self.allowance * MAX_CHARACTERS):
            self.fail(f"A formula may have at most {most:,} characters. {self.if_too_long}")
        if advice := advice_for_marks(text):
            self.fail(advice)
        self.tokens = _tokens(text, names or {})
        self.position = 0
        self.nesting = 0

    def read(self) -> sp.Expr:
        value = within_budget(self.formula, calls=self.allowance * _CALLS_TO_PARSE)
        if value is None:
            self.fail("The formula is too involved to read. Nest fewer min, max and abs.")
        return value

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

    def close_bracket(self, opening: str) -> None:
        closing = _BRACKETS[opening]
        if self.take(closing):
            return
        if self.peek() in _BRACKETS.values():
            self.fail(f"Unexpected {self.peek()!r}. Close {opening!r} with {closing!r}.")
        self.unexpected()

    def fail(self, cause: str) -> NoReturn:
        raise ModelError(f"{cause}\n    in: {quote(self.line)}")

    def unexpected(self) -> NoReturn:
        token = self.peek()
        if not token:
            self.fail("The formula ends too soon: a value or a closing bracket is missing.")
        if token in ADVICE_FOR_TOKEN:
            self.fail(f"Unexpected {token!r}. {ADVICE_FOR_TOKEN[token]}")
        if token in _BRACKETS or re.match(r"\w", token):
            self.fail(f"An operator is missing before {token!r}. Write products with '*'.")
        self.fail(f"Unexpected {token!r}. Remove it, or add the value or bracket that it needs.")

    def checked(self, value: sp.Expr) -> sp.Expr:
        """The value, if it is finite and within the limits."""
        size, depth = _size_and_depth(value)
        if size > (most := self.allowance * MAX_SIZE) or depth > MAX_DEPTH:
            self.fail(f"Written out, it is too deep or has over {most:,} parts. {self.if_too_long}")
        if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            self.fail("The formula divides by zero or takes the logarithm of zero.")
        for fraction in value.atoms(sp.Rational):
            if max(abs(fraction.p), fraction.q).bit_length() > MAX_BITS:
                self.fail(f"A number in the formula needs more than {MAX_DIGITS} digits. Round it.")
        for power in value.atoms(sp.Pow):
            if power.exp.is_Number:
                self.check_exponent(power.exp)
        if value.is_number and not (value.is_real and math.isfinite(float(value))):
            self.fail("A number in the formula is too large, or is not real.")
        return value

    def check_exponent(self, exponent: sp.Number) -> None:
        if abs(exponent) > MAX_POWER:
            self.fail(f"A power may be at most {MAX_POWER}. Make that number a parameter.")

    def formula(self) -> sp.Expr:
        value = self.comparison()
        if self.peek():
            self.unexpected()
        return value

    def comparison(self) -> sp.Expr:
        """A chain such as 10 <= t < 11 is the product of its links, each worth 1 or 0."""
        left = self.sum()
        conditions = []
        while operator := self.take(*COMPARISONS):
            right = self.sum()
            conditions.append(sp.Piecewise((1, COMPARISONS[operator](left, right)), (0, True)))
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
        if self.nesting > MAX_NESTING:
            self.fail(f"A formula may be nested at most {MAX_NESTING} deep. Use fewer brackets.")
        self.nesting += 1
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
        if opening := self.take(*_BRACKETS):
            value = self.comparison()
            self.close_bracket(opening)
            return value
        if re.fullmatch(_NUMBER, self.peek()):
            return self.number(self.advance())
        if not re.fullmatch(NAME, self.peek()):
            self.unexpected()
        name = self.advance()
        if opening := self.take(*_BRACKETS):
            return self.checked(self.call(name, opening))
        return self.meaning(name)

    def meaning(self, name: str) -> sp.Expr:
        if self.names is None:
            return sp.Symbol(name)
        if name not in self.names:
            name = as_spelled_in(self.names, name)
        if name in self.names:
            return self.names[name]
        if name in FUNCTIONS:
            remedy = f"Give the function its brackets, as {name}(x)."
        elif self.peek() == ".":
            remedy = ADVICE_FOR_TOKEN["."]
        elif name == "e" and self.peek() in ("^", "**"):
            remedy = "Write e^x as exp(x)."
        else:
            remedy = ADVICE_FOR_TOKEN.get(name) or suggestion(name, self.names)
        self.fail(f"Unknown name {name!r}: it has no value. {remedy}")

    def number(self, token: str) -> sp.Rational:
        digits, _, power_of_ten = token.lower().partition("e")
        if len(digits) > MAX_DIGITS or abs(float(power_of_ten or 0)) > MAX_DIGITS:
            self.fail(f"A number in the formula needs more than {MAX_DIGITS} digits. Round it.")
        return sp.Rational(token)

    def call(self, name: str, opening: str) -> sp.Expr:
        if name not in FUNCTIONS:
            ahead = "".join(self.tokens[self.position : self.position + 2])
            self.fail(f"Unknown function {name!r}. {advice_for_function(name, ahead)}")
        arguments = [self.comparison()]
        while self.take(","):
            arguments.append(self.comparison())
        self.close_bracket(opening)
        self.check_count(name, len(arguments))
        if name == "exp":
            # SymPy turns exp(n * log(x)) into x^n, which would get round the limit on powers.
            for term in sp.Add.make_args(arguments[0]):
                if term.has(sp.log):
                    self.check_exponent(term.as_coeff_Mul()[0])
        return FUNCTIONS[name](*arguments)

    def check_count(self, name: str, arguments: int) -> None:
        if name in ("min", "max"):
            if not 2 <= arguments <= MAX_ARGUMENTS:
                self.fail(f"{name} takes two to ten arguments, as in {name}(x, 0).")
        elif name == "mod":
            if arguments != 2:
                self.fail("mod takes two arguments, as in mod(t, 7).")
        elif arguments != 1:
            base = " For another base, write log(x) / log(10)." if name == "log" else ""
            self.fail(f"{name} takes one argument, as in {name}(x).{base}")
