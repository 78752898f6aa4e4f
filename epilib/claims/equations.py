"""Read a printed equation, and compare it with a derived one: at random points, and by algebra.

Points are quick at any size, and formulas that differ do so at almost every point. Algebra may
never end, so it gets little time unless the points leave the question open.

SymPy cannot prove that sqrt(a^2 b) is a sqrt(b), because that is false for a negative a. In a
model, what stands under a root or a logarithm is positive. So those symbols are drawn positive,
and all others with either sign. Failing that, every symbol is taken for a positive rate, and the p
of 1 - p for a share. The points must still reach each side of a min or max: max(0, x) is not x.
"""

import math
import random
import re
from collections import defaultdict
from collections.abc import Mapping, ValuesView
from decimal import Decimal
from numbers import Rational, Real
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from epilib.checks import RAISED_DIGITS, ModelError, as_spelled_in, first_few, quote, respelled
from epilib.model import Model, parse
from epilib.model.budget import USUAL_CALLS, within_budget
from epilib.model.initial import in_order
from epilib.model.notation import INEQUALITIES, SMOOTH, mod
from epilib.model.parsing import MAX_DIGITS, NAME, Parser, names_in
from epilib.model.schedule import Scheduled
from epilib.precise import Point, evaluate, many_digits

# Once the points have given the verdict, algebra only tidies the row. It gets half a second, or
# the usual time if there are so few symbols that it is likely to finish.
_CALLS_TO_TIDY = 500_000
_FEW_SYMBOLS = 12
_HIGHEST_DEGREE = 20  # of a power that is worth factoring
_MOST_GROWTH = 4  # a factored gap often shows the slip, so it may be this many times as long
_CALLS_TO_DECIDE = 10_000_000  # more than elsewhere, since a verdict depends on it

_POINTS = 30  # at which both formulas must be defined, and agree
_MOST_DRAWS = 400
# The powers of ten between which sizes are drawn. Wide draws reach the rare side of a min or max.
_DECADES = ((-2, 0), (-1, 1), (-2, 2), (-4, 4), (-12, 12))
_NEAR = 1e-3  # in decades: how close to one of a formula's own numbers a draw beside it lies
_DIGITS = 1000  # enough to see the smallest term that can be typed, beside the largest
_FEWER_DIGITS = 900  # a true gap is the same with these, and a gap from rounding is not
_MOST_DECADES = 350  # of a power. One that is further from 1 could be lost in a sum.
_FLOAT_NOISE = Decimal("1e-12")  # the relative gap to forgive if a formula holds floats

# Parts that are continuous, so that a mistake in one shows over a wide region.
_CONTINUOUS = (sp.Symbol, sp.Add, sp.Mul, sp.Pow, sp.Min, sp.Max, *SMOOTH, sp.tan, sp.sinh, sp.cosh)

Values = Mapping[sp.Expr, Decimal]  # of every part of some formulas, at one point


class _LongParser(Parser):
    """A formula such as R0 is read only once, so it may be far longer than a model's rate."""

    allowance = 10
    if_too_long = "Compare it part by part."


class FormulaReader:
    """Reads the formulas of one claim, so that a name means the same in all of them."""

    def __init__(self, model: Model | None, let: Mapping[str, Any] | None, derived: Any) -> None:
        if not isinstance(model, Model | None) or not isinstance(let, Mapping | None):
            raise ValueError("Give model= a Model, and let= a dictionary such as {'k': 'a + b'}.")
        self.model = model
        # Without the model, its names are known only from the expressions that came from it.
        ours = [entry for row in as_rows(derived) for entry in row if isinstance(entry, sp.Expr)]
        own = {name: sp.Symbol(name) for entry in ours for name in _words(entry)}
        self.names = model.names if model else {"pi": sp.pi, "π": sp.pi} | own
        self._define(respelled({str(key): value for key, value in (let or {}).items()}, self.names))

    def _define(self, let: Mapping[str, Any]) -> None:
        """Add the shorthands, each after those that it uses."""
        known = [*self.names, *let]
        uses = {
            name: [as_spelled_in(known, word) for word in sorted(_words(formula))]
            for name, formula in let.items()
        }
        advice = " These shorthands go round in a circle. Write one out, or give it another name."
        for name in in_order(uses, advice):
            if not re.fullmatch(NAME, name) or not is_formula(let[name]):
                raise ModelError(
                    f"A shorthand is a name with a formula or a number, as in {{'k1': 'a + b'}}. "
                    f"This one is {name!r} with {quote(repr(let[name]))}."
                )
            meaning = self.formula(let[name])
            earlier = self.names.get(name, meaning)
            if earlier != sp.pi and _compare_one(meaning, earlier)[0] != 0:
                raise ModelError(
                    f"The shorthand {name!r} already has a meaning in the model. Give it another "
                    "name, in let= and in the paper's formula, or leave it out of let=."
                )
            self.names[name] = meaning

    def formula(self, given: Any) -> sp.Expr:
        """One formula, written out. A name that has no meaning yet becomes a symbol."""
        words = _words(given)
        # Two look-alike letters in one formula are two names, unless the model has only one.
        known = set(self.names) if self.model else self.names.keys() - words
        for word in words:
            is_power = isinstance(given, str) and set(word) & set(RAISED_DIGITS)
            if not is_power and as_spelled_in(known, word) not in self.names:
                self.names[word] = sp.Symbol(word)
        if isinstance(given, Rational):
            return sp.Rational(given.numerator, given.denominator)
        if isinstance(given, float) and given != float(f"{given:.12g}"):
            given = sp.Float(given)  # such as 1 / 3, whose last digit is only rounding
        if isinstance(given, str):
            return _LongParser(given, self.names).read()
        # By name, because to SymPy Symbol("a", positive=True) and Symbol("a") are two things.
        formula = parse(given)
        named = [symbol for symbol in formula.free_symbols if not symbol.is_Dummy]
        meanings = {symbol: self.names[as_spelled_in(self.names, symbol.name)] for symbol in named}
        return formula.xreplace({old: new for old, new in meanings.items() if new != old})

    def matrix(self, formulas: Any) -> sp.Matrix:
        """One formula, a list of them or a matrix of them, all as a matrix."""
        return sp.Matrix([[self.formula(entry) for entry in row] for row in as_rows(formulas)])


def as_rows(formulas: Any) -> list[list[Any]]:
    rows = formulas.tolist() if isinstance(formulas, sp.MatrixBase | np.ndarray) else formulas
    return [_as_list(row) for row in _as_list(rows)]


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | ValuesView) else [value]


def is_formula(entry: Any) -> bool:
    """Whether this is text, a SymPy expression that has a value, or a finite number."""
    if isinstance(entry, sp.Expr):
        return not entry.has(sp.nan, sp.zoo) and entry not in (sp.oo, -sp.oo)
    if isinstance(entry, str | Rational):
        return not isinstance(entry, bool)  # which is what `ours == theirs` gives
    return isinstance(entry, Real | Decimal) and math.isfinite(entry)


def _words(formula: Any) -> set[str]:
    if isinstance(formula, sp.Expr):
        return {symbol.name for symbol in formula.free_symbols if not symbol.is_Dummy}
    return names_in(formula) if isinstance(formula, str) else set()


class Comparison(NamedTuple):
    gap: sp.Matrix  # printed minus derived, with 0 wherever the two agree
    basis: str  # what the agreement rests on, if algebra alone did not show it
    lone_names: str  # sentences on the names that only one side has, where the two differ

    @property
    def agrees(self) -> bool:
        return all(entry == 0 for entry in self.gap)


def compare_formulas(printed: sp.Matrix, derived: sp.Matrix, whose: str) -> Comparison:
    """Compare two arrays of formulas, entry by entry. `whose` says what the first one is."""
    if printed.shape != derived.shape:
        raise ValueError(f"Cannot compare a {printed.shape} array with a {derived.shape} one.")
    gaps, bases, lone = [], [], {whose: set[str](), "ours": set[str]()}
    for theirs, ours in zip(printed, derived, strict=True):
        gap, basis = _compare_one(theirs, ours)
        gaps.append(gap)
        bases.append(basis)
        if gap != 0:
            lone[whose] |= _names_shown(theirs) - _names_shown(ours)
            lone["ours"] |= _names_shown(ours) - _names_shown(theirs)
    sentences = [f"Only {side} has {first_few(sorted(own))}." for side, own in lone.items() if own]
    basis = "; ".join(dict.fromkeys(filter(None, bases)))
    return Comparison(sp.Matrix(*printed.shape, gaps), basis, " ".join(sentences))


def _names_shown(formula: sp.Expr) -> set[str]:
    """The names that a reader sees. beta(t) is not the constant beta, nor is 3.14 a rate pi."""
    shown = {part: sp.Symbol(str(part)) for part in formula.atoms(Scheduled)}
    return _words(formula.xreplace(shown | {sp.pi: sp.Symbol("the number pi")}))


def _compare_one(printed: sp.Expr, derived: sp.Expr) -> tuple[sp.Expr, str]:
    if printed == derived:
        return sp.S.Zero, ""
    both = sp.Tuple(printed, derived)
    agree, basis = _judge_by_points(both)
    calls = USUAL_CALLS if len(both.free_symbols) <= _FEW_SYMBOLS else _CALLS_TO_TIDY
    hidden = _stand_ins_for_steep_powers(both) if agree is False else {}
    gap = _simplified(printed - derived, hidden, _CALLS_TO_DECIDE if agree is None else calls)
    if gap is None and agree is None:
        raise ValueError("These formulas are too large to compare. Compare them part by part.")
    settled = gap is not None and (gap == 0 or gap.is_rational_function() and not gap.has(sp.Float))
    if agree and not settled:
        return sp.S.Zero, basis
    # Factoring can multiply a short gap out, and may then finish within its budget only by luck.
    if gap is None or sp.count_ops(gap) > _MOST_GROWTH * sp.count_ops(printed - derived):
        return printed - derived, ""
    return gap, ""


def _stand_ins_for_steep_powers(formulas: sp.Tuple) -> dict[sp.Expr, sp.Expr]:
    """SymPy would take x^0.333 for a polynomial of degree 333, and spend minutes on its factors."""
    return {
        power: sp.Dummy()
        for power in sorted(formulas.atoms(sp.Pow, sp.exp), key=sp.default_sort_key)
        if any(max(abs(n.p), n.q) > _HIGHEST_DEGREE for n in power.exp.atoms(sp.Rational))
    }


def _simplified(gap: sp.Expr, hidden: Mapping[sp.Expr, sp.Expr], calls: int) -> sp.Expr | None:
    """The gap, simplified except inside the `hidden` parts. None if SymPy needs more `calls`."""

    def simplify() -> sp.Expr:
        # Two minima or maxima cancel only if their arguments are written alike.
        alike = gap.xreplace(hidden).replace(
            lambda part: isinstance(part, sp.Min | sp.Max),
            lambda extreme: extreme.func(*map(sp.factor, extreme.args)),
        )
        factored = sp.factor(alike)
        # Factoring settles a ratio of polynomials. Anything else needs SymPy's slower search.
        simplest = factored if factored.is_rational_function() else sp.simplify(factored)
        return simplest.xreplace({stand_in: part for part, stand_in in hidden.items()})

    return within_budget(simplify, calls=calls)


def _judge_by_points(both: sp.Tuple) -> tuple[bool | None, str]:
    """Whether the two formulas agree, or None if points cannot tell; and what that rests on."""
    plain = _with_other_parts_as_symbols(both)
    outcomes = []
    for assumption in (_symbols_under_roots, _rates_and_shares):
        for version in dict.fromkeys([_without_branches(plain), plain]):
            outcome = _agree_at_points(version, assumption(plain))
            if outcome:
                names = ", ".join(sorted(map(str, assumption(both))))
                return True, "equal at random points" + f" with positive {names}" * bool(names)
        outcomes.append(outcome)
    return False if False in outcomes else None, ""


def _under_roots(formulas: sp.Tuple) -> list[sp.Expr]:
    """What stands under a root or a logarithm."""
    roots = [power for power in formulas.atoms(sp.Pow) if not power.exp.is_integer]
    return [part.args[0] for part in (*roots, *formulas.atoms(sp.log))]


def _symbols_under_roots(formulas: sp.Tuple) -> set[sp.Expr]:
    return set(sp.Tuple(*_under_roots(formulas)).free_symbols)


def _rates_and_shares(formulas: sp.Tuple) -> set[sp.Expr]:
    """Every symbol, and what is left of a whole, such as 1 - p or 1 - p - q."""
    return formulas.free_symbols | {
        total
        for total in formulas.atoms(sp.Add)
        if total.args[0] == 1 and all(term.as_coeff_Mul()[0] == -1 for term in total.args[1:])
    }


def _with_other_parts_as_symbols(formulas: sp.Tuple) -> sp.Tuple:
    """Random points could miss a short pulse, so such a part agrees only with itself."""
    formulas = formulas.replace(sp.Abs, lambda x: sp.Max(x, -x))
    formulas = formulas.replace(mod, lambda *arguments: mod(*arguments).by_floor())
    symbols: dict[sp.Expr, sp.Symbol] = defaultdict(lambda: sp.Symbol(f"(part {len(symbols)})"))

    def stand_in(part: sp.Expr) -> sp.Expr:
        is_step = part.is_Piecewise and [piece.expr for piece in part.args] == [1, 0]
        if not is_step or not isinstance(test := part.args[0].cond, INEQUALITIES):
            return symbols[part]
        # One form for t > 9, t - 9 > 0 and 1 - (t <= 9), which the slope of max(t, 9) has too.
        excess = test.gts - test.lts
        if isinstance(test, sp.Gt | sp.Lt):
            return symbols[sp.Heaviside(excess)]
        return 1 - symbols[sp.Heaviside(-excess)]

    others = [p for p in formulas.atoms(sp.Expr) if not (p.is_number or isinstance(p, _CONTINUOUS))]
    return formulas.xreplace({part: stand_in(part) for part in sorted(others, key=str)})


def _without_branches(formulas: sp.Tuple) -> sp.Tuple:
    """Each min and max as a smooth function of its arguments, whose order does not matter.

    The function has no identities of its own. So formulas that still agree are equal on every
    side of a min or max, even on one that no point would reach.
    """

    def smooth(extreme: sp.Expr) -> sp.Expr:
        u, v = (sp.Symbol(f"({extreme.func} {number})") for number in (1, 2))
        return 1 / (u + sp.Mul(*(v + argument for argument in extreme.args)))

    swaps: dict[sp.Expr, sp.Expr] = {}
    for extreme in sorted(formulas.atoms(sp.Min, sp.Max), key=sp.count_ops):  # inner ones first
        swaps[extreme] = smooth(extreme).xreplace(swaps)
    return formulas.xreplace(swaps)


def _agree_at_points(both: sp.Tuple, positive: set[sp.Expr]) -> bool | None:
    """False at the first gap. True after many points, which reach every side of a min or max."""
    symbols = sorted(both.free_symbols, key=sp.default_sort_key)
    unvisited = {(part, side) for part in both.atoms(sp.Min, sp.Max) for side in part.args}
    parts, powers = list(both.atoms(sp.Expr)), both.atoms(sp.Pow, sp.exp)
    conditions = {*_under_roots(both), *(positive & set(parts))}
    # Only close to a formula's own number has exp(-(t - 2020)^2) a usable value, or does n - 1e9
    # change its sign.
    powers_of_ten = {math.log10(abs(n.p)) - math.log10(n.q) for n in both.atoms(sp.Rational) if n}
    beside = [(k - _NEAR, k + _NEAR) for k in sorted(powers_of_ten) if 1 < abs(k) < MAX_DIGITS]
    scales: list[Any] = [_DECADES, beside] if beside else [_DECADES]  # which take turns
    generator, agreed = random.Random(0), 0
    point: dict[sp.Symbol, Decimal] = {}
    broken: list[set[sp.Symbol]] = []  # the symbols of each part that had no usable value
    for draw in range(len(scales) * _MOST_DRAWS):
        # Few points would suit ten roots like sqrt(a - b) at once. So after a miss, draw again
        # only for the smallest parts that failed.
        fewest = min(map(len, broken), default=0)
        decades = generator.choice(scales[draw % len(scales)])
        for symbol in symbols:
            if not broken or any(symbol in own for own in broken if len(own) == fewest):
                size = Decimal(repr(10 ** generator.uniform(*decades)))
                point[symbol] = size if symbol in positive or generator.random() < 0.5 else -size
        with many_digits(_DIGITS):
            value = dict(zip(parts, evaluate(parts, point), strict=True))
            failed = [part for part in conditions if not value[part] > 0]
            failed += [part for part in powers if abs(value[part].adjusted()) > _MOST_DECADES]
            failed = failed or [part for part in parts if not value[part].is_finite()]
            if broken := [part.free_symbols for part in failed]:
                continue
            if _differ_at(point, both, value):
                return False
        agreed += 1
        unvisited -= _sides_taken(both, value) if unvisited else set()
        if agreed >= len(scales) * _POINTS and not unvisited:
            return True
    return None


def _sides_taken(both: sp.Tuple, value: Values) -> set[tuple[sp.Expr, sp.Expr]]:
    """Each part that counts at this point, with each of its arguments that does."""
    taken, waiting = set(), list(both)
    while waiting:
        part = waiting.pop()
        chooses = isinstance(part, sp.Min | sp.Max) or (part.is_Mul and value[part] == 0)
        for side in part.args:
            if (part, side) not in taken and (not chooses or value[side] == value[part]):
                taken.add((part, side))
                waiting.append(side)
    return taken


def _differ_at(point: Point, both: sp.Tuple, value: Values) -> bool:
    """Whether the values of `both` formulas differ by more than rounding."""
    first, second = (value[formula] for formula in both)
    gap = first - second
    noise = _FLOAT_NOISE if both.has(sp.Float) else Decimal(10) ** -_FEWER_DIGITS
    if abs(gap) <= noise * abs(first):
        return False
    with many_digits(_FEWER_DIGITS):
        rough_first, rough_second = evaluate(both, point)
    return bool(abs(rough_first - rough_second - gap) < abs(gap) / 2)
