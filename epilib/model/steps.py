"""Functions that jump: floor, mod, and a parameter that follows a schedule.

SymPy's own floor and Mod have no derivative that it can work with. Between its jumps each of
these has a plain one, and the solvers stop at the jumps.
"""

from bisect import bisect_right
from typing import Any

import sympy as sp

INEQUALITIES = (sp.Lt, sp.Le, sp.Gt, sp.Ge)


class floor(sp.Function):  # SymPy prints a function under its class's name
    """The largest whole number that is not above x."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.floor(x) if x.is_number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class mod(sp.Function):
    """What is left of x after whole periods are taken away. It has the sign of the period."""

    @classmethod
    def eval(cls, x: sp.Expr, period: sp.Expr) -> sp.Expr | None:
        if period.is_zero:
            return sp.nan
        return x - period * floor(x / period) if x.is_number and period.is_number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One if argindex == 1 else -self.whole_periods()

    def whole_periods(self) -> sp.Expr:
        x, period = self.args
        return floor(x / period)

    def by_floor(self) -> sp.Expr:
        x, period = self.args
        return x - period * self.whole_periods()


class Changes(sp.Atom):
    """The rising `times` at which the parameter `label` changes, and its new `values`.

    To SymPy it is one leaf of a formula, so algebra takes no longer for thousands of rows.
    """

    __slots__ = ("label", "times", "values")
    is_commutative = True

    def __new__(cls, label: str, times: tuple[float, ...], values: tuple[float, ...]) -> "Changes":
        changes = super().__new__(cls)
        changes.label, changes.times, changes.values = label, times, values
        return changes

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.label, self.times, self.values

    __getnewargs__ = _hashable_content

    def value_at(self, time: float, before: Any) -> Any:
        """The latest value, or `before` if the first change is still to come."""
        made = bisect_right(self.times, time)
        return self.values[made - 1] if made else before

    def _sympystr(self, printer: Any) -> str:
        return f"changes of {self.label}"


class Scheduled(sp.Function):
    """``Scheduled(base, t, changes)`` is `base` until the first change. It prints as beta(t)."""

    @classmethod
    def eval(cls, base: sp.Expr, t: sp.Expr, changes: Changes) -> sp.Expr | None:
        if isinstance(base, Scheduled) and base.args[1:] == (t, changes):
            return base
        if not t.is_number:
            return None
        value = changes.value_at(float(t), before=None)
        return base if value is None else sp.Rational(repr(value))

    @property
    def changes(self) -> Changes:
        return self.args[2]

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        base, t, changes = self.args
        return base.diff(symbol) * sp.Piecewise((1, t < changes.times[0]), (0, True))

    def _sympystr(self, printer: Any) -> str:
        return f"{self.changes.label}(t)"


def unscheduled(formula: sp.Expr) -> sp.Expr:
    """The formula with the plain symbol beta in place of each beta(t)."""
    parts = formula.atoms(Scheduled)
    return formula.xreplace({part: sp.Symbol(part.changes.label) for part in parts})
