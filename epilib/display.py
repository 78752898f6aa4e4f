"""How results show themselves: LaTeX, summary tables and progress bars."""

import os
import re
import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd
import sympy as sp
from sympy.printing.latex import LatexPrinter
from tqdm import tqdm

from .line_breaks import LINE_WIDTH, lines, width

_USUAL_ORDER = "SVEIQRBPW"  # of compartments in a product, so that it reads S I and not I S
_DECIMAL_DIGITS = 12  # shown of a number that was typed as a decimal
_LONGEST_DECIMAL = 20  # places; a fraction that needs more is shown as a fraction
_SECONDS_BEFORE_BAR = 3
_MOST_ROWS = 12  # of a table in a display; the middle of a longer one is left out
_SENTENCE_WIDTH = 72  # characters in a line of text that stands among equations

# The names that LaTeX has a letter for.
_LETTERS = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma
    tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
    varepsilon vartheta varpi varrho varsigma varphi ell"""
_COMMANDS = {name: rf"\{name}" for name in _LETTERS.split()}
_COMMANDS |= {"lamda": r"\lambda", "Lamda": r"\Lambda"}  # as people spell it to please Python


def latex(expression: sp.Basic) -> str:
    """LaTeX with parameters before states, and a comparison as an indicator in brackets."""
    # SymPy sorts by name, so stand-in names set the order: Greek, lower case, then capitals.
    stand_ins = {
        symbol: sp.Symbol(f"{_rank(symbol.name):02}{symbol.name}")
        for symbol in expression.atoms(sp.Symbol)
    }
    names = {stand_in: _name_in_latex(symbol.name) for symbol, stand_in in stand_ins.items()}
    for part in expression.atoms(sp.Function):
        if changes := getattr(part, "changes", None):  # a scheduled parameter, such as beta(t)
            stand_ins[part] = sp.Symbol(f"{_rank(changes.label):02}{changes.label}(t)")
            names[stand_ins[part]] = f"{_name_in_latex(changes.label)}(t)"
    return str(_Printer({"symbol_names": names}).doprint(expression.xreplace(stand_ins)))


def _name_in_latex(name: str) -> str:
    """beta_h as a letter with a subscript, and a word upright.

    SymPy's own rule reads the end of a word as a style, so that Critical loses its "cal".
    """
    if not re.fullmatch(r"\w+", name):
        return str(sp.latex(sp.Symbol(name)))  # a SymPy symbol that was named in LaTeX
    stem, *subscripts = name.split("_")
    if not all([stem, *subscripts]):
        return r"\mathrm{" + name.replace("_", r"\_") + "}"
    if numbered := re.fullmatch(r"(\D+)([0-9]+)", stem):
        stem, subscripts = numbered[1], [numbered[2], *subscripts]
    text = _COMMANDS.get(stem) or (rf"\mathrm{{{stem}}}" if len(stem) > 2 else stem)
    below = r"\,".join(_COMMANDS.get(part, part) for part in subscripts)
    return f"{text}_{{{below}}}" if below else text


def _rank(name: str) -> int:
    stem = name.partition("_")[0].rstrip("0123456789")
    if len(stem) != 1:  # a word, which is usually a Greek letter's name
        return 0
    if not stem.isupper():
        return 1
    if stem not in _USUAL_ORDER:
        return 2
    return 3 + _USUAL_ORDER.index(stem)


def _looks_decimal(number: sp.Number) -> bool:
    """Formulas hold 0.15 as 3/20. Simple fractions such as 1/2 and 1/3 stay as they are."""
    return bool(number.is_Rational and number.q >= 10 and 10**_LONGEST_DECIMAL % number.q == 0)


class _Printer(LatexPrinter):
    def _print_Piecewise(self, expr: sp.Piecewise) -> str:
        if [piece.expr for piece in expr.args] == [1, 0]:
            return rf"\left[{self._print(expr.args[0].cond)}\right]"
        return str(super()._print_Piecewise(expr))

    def _needs_mul_brackets(self, expr: sp.Expr, first: bool = False, last: bool = False) -> bool:
        return not expr.is_Piecewise and bool(super()._needs_mul_brackets(expr, first, last))

    def _print_Rational(self, expr: sp.Rational) -> str:
        if _looks_decimal(expr):
            return str(self._print(sp.Float(expr, _DECIMAL_DIGITS)))
        return str(super()._print_Rational(expr))

    def _print_Mul(self, expr: sp.Mul) -> str:
        number, rest = expr.as_coeff_Mul()
        if _looks_decimal(number):
            expr = sp.Float(number, _DECIMAL_DIGITS) * rest
        return str(super()._print_Mul(expr))


def aligned(equations: Iterable[tuple[str, sp.Basic | str]], below: Iterable[str] = ()) -> str:
    """Displayed equations from (left, right) pairs, with further lines of LaTeX `below` them.

    A side that is text is LaTeX already. Long equations are broken.
    """
    equations = list(equations)
    room = LINE_WIDTH - max((width(left) for left, _ in equations), default=0)
    rows = []
    for left, right in equations:
        pieces = lines(right if isinstance(right, str) else latex(right), room)
        rows.append(f"{left} &= " + r" \\ &\quad ".join(pieces))
    block = r"\begin{aligned} " + r" \\[1ex] ".join(rows) + r" \end{aligned}"
    if further := r" \\[1ex] ".join(below):
        block = rf"\begin{{gathered}} {block} \\[1ex] {further} \end{{gathered}}"
    return f"$${block}$$"


def latex_sentences(sentences: Iterable[str]) -> str:
    """Plain sentences as small lines of text. They may hold names, but no user's free text."""
    wrapped = [line for text in sentences for line in textwrap.wrap(text, _SENTENCE_WIDTH)]
    # MathJax would show the backslash of an underscore that is escaped inside \text.
    rows = [r"{\small\text{" + line.replace("_", r"}\_\text{") + "}}" for line in wrapped]
    return r"\begin{array}{l} " + r" \\ ".join(rows) + r" \end{array}"


def text_table(table: pd.DataFrame) -> str:
    """A table of numbers as text. A long one shows only its two ends."""
    return str(table.to_string(max_rows=_MOST_ROWS, float_format="{:.6g}".format))


def latex_table(table: pd.DataFrame) -> str:
    """As `text_table`, in LaTeX, for columns that are named after symbols."""
    header = [rf"\text{{{table.index.name}}}", *map(_name_in_latex, table.columns)]
    end = _MOST_ROWS // 2
    shown = table if len(table) <= _MOST_ROWS else pd.concat([table.head(end), table.tail(end)])
    rows = [
        " & ".join(rf"\text{{{cell}}}" for cell in [label, *map("{:.6g}".format, numbers)])
        for label, *numbers in shown.itertuples()
    ]
    if len(shown) < len(table):
        rows.insert(end, " & ".join([r"\vdots"] * len(header)))
    body = " & ".join(header) + r" \\ \hline " + r" \\ ".join(rows)
    return rf"\begin{{array}}{{r|{'r' * table.shape[1]}}} {body} \end{{array}}"


class Summarised:
    """A result whose `summary` table serves as its text and as its HTML."""

    def summary(self) -> pd.DataFrame:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}\n{self.summary().to_string(float_format='{:.5g}'.format)}"

    def _repr_html_(self) -> str:
        return str(self.summary().to_html(float_format="{:.5g}".format, border=0))


class _Bar(tqdm):
    monitor_interval = 0  # the monitor is a thread, and Python in a browser cannot start one


def progress(total: int | None, unit: str, items: Iterable[Any] | None = None) -> tqdm:
    """A bar that appears after a few seconds of work, unless EPILIB_QUIET is set."""
    quiet = bool(os.environ.get("EPILIB_QUIET"))
    return _Bar(
        items, total=total, unit=f" {unit}", delay=_SECONDS_BEFORE_BAR, leave=False, disable=quiet
    )
