"""How an equilibrium moves with the parameters, by the implicit function theorem.

An equilibrium x solves F(x, p) = 0. It goes on doing so as a parameter p moves, so the chain rule
gives J dx/dp = -dF/dp, with the Jacobian J = dF/dx. That fixes dx/dp unless J is singular.
The normalised index dx/dp * p/x is the % change in x for a 1% rise in p.

With rates from 1e-8 to 1, floats cannot tell a small index from a rounding error, so the
arithmetic has many digits. F holds the rates of change, except where those would not do:

- A conserved total makes one rate redundant, and takes its place. It also fixes some tallies.
- A min, a max or a comparison is replaced by the branch that holds at the equilibrium.
- A state that is empty and has no way to fill stays empty, whatever the slopes there.
"""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import sympy as sp

from epilib.checks import ModelError
from epilib.model import Model
from epilib.model.derivatives import derivative, jacobian, symbols_in
from epilib.model.flows import terms
from epilib.model.notation import floor, mod
from epilib.model.structure import (
    conserved,
    exact,
    exact_parameters,
    initial_in_parameters,
    zero_parameters,
)
from epilib.precise import DIGITS, Point, as_decimals, evaluate, many_digits, solve_linear

from .linearised import with_some_infected

_NOISE = 10.0 ** -(DIGITS // 2)  # a relative change this small is rounding: exactly, it is 0
_NEWTON_STEPS = 8  # each doubles the digits of a simple root, but adds only a bit to a double one
_SAME_POINT = 1e-3  # relative; a longer step has left the equilibrium that was asked about
_NUDGE = 1e-13  # relative; some hundred times the rounding error of a typed value
_STEADY = 0.1  # the most by which a nudge may change the Jacobian, relative to itself

_SINGULAR = (
    "The Jacobian is singular at this equilibrium, or is not finite, so it has no sensitivity "
    "indices. That is so where equilibria meet, as at R0 = 1 or at a fold, and where they form a "
    "continuum. Move a parameter a little way off that point, and call equilibria again."
)

_TIED = Decimal("1e-12")  # two sides that differ by less than this share of their terms are equal
_UNDECIDED = (
    "A min, a max or a comparison divides by zero at this equilibrium, so it has no sensitivity "
    "indices. Multiply it out, as I > c * N for I / N > c."
)


def normalised_indices(
    model: Model, state: Mapping[str, float], active: Sequence[str]
) -> pd.DataFrame:
    """dx/dp * p/x for each parameter p (rows) and each x in the equilibrium's `state` (columns)."""
    if not any(state.values()):
        raise ModelError("Every state is 0 at this equilibrium, so it has no relative sensitivity.")

    with many_digits():
        equations = rest_equations(model, state, active)
        root = _PreciseRoot(model, state, tuple(equations.formulas.values()))
        states, moving = root.states, root.moving
        x, p = root.values(states), root.values(moving)

        J, dF_dp = root.slopes(root.F, states), root.slopes(root.F, moving)
        has_slope = np.isfinite(dF_dp.astype(float)).all(axis=0)
        dF_dp[:, ~has_slope] = Decimal(0)
        dx_dp = solve_linear(J, -dF_dp)
        indices = (dx_dp * p / x[:, None]).astype(float).T

        root.require_regular(J, dx_dp)
        is_smooth = has_slope & root.keeps_ties(equations.ties, dx_dp)

    indices[np.abs(indices) < _NOISE] = 0.0
    indices[~is_smooth] = np.nan
    table = pd.DataFrame(indices, list(moving), list(states))
    table = table.reindex(list(model.parameters), fill_value=0.0)
    for parameter, lost in equations.lost.items():
        table.loc[parameter, lost] = np.nan
    table.loc[:, [name for name in states if state[name] == 0]] = np.nan
    return table


class _PreciseRoot:
    """An equilibrium with all its digits, by Newton's method. Parameters that are not 0 move."""

    def __init__(self, model: Model, state: Mapping[str, float], F: tuple[sp.Expr, ...]) -> None:
        self.F, self.states = F, tuple(state)
        self.moving = tuple(name for name, value in model.parameters.items() if value != 0)
        self.point = as_decimals({**model.parameters, **state})
        sizes = abs(self.values(self.states))
        self.units = np.where(sizes == 0, sizes.max(), sizes)  # by which a change is measured

        for _ in range(_NEWTON_STEPS):
            step = solve_linear(self.slopes(F, self.states), -evaluate(F, self.point))
            self.point = self.moved(self.states, step)
            length = np.abs((step / self.units).astype(float)).max()
            if length < _NOISE:
                return
            if not length < _SAME_POINT:  # or is NaN
                break
        raise ModelError(_SINGULAR)

    def values(self, names: Sequence[str]) -> np.ndarray:
        return evaluate(map(sp.Symbol, names), self.point)

    def slopes(self, formulas: Sequence[sp.Expr], names: tuple[str, ...]) -> np.ndarray:
        return evaluate(jacobian(tuple(formulas), names), self.point)

    def moved(self, names: Sequence[str], steps: np.ndarray) -> dict[sp.Symbol, Decimal]:
        values = self.values(names) + steps
        return self.point | dict(zip(map(sp.Symbol, names), values, strict=True))

    def require_regular(self, J: np.ndarray, dx_dp: np.ndarray) -> None:
        """Raise if J is singular but for rounding, as with beta = 0.3 and gamma = 0.1 + 0.2.

        A condition number would also refuse models that are only badly scaled. So nudge every
        value, and let the equilibrium follow. The eigenvalues of J^-1 J_nudged should stay near 1.
        """
        names = self.moving + self.states
        shares = np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, len(names))
        nudges = self.values(names) * [Decimal(share) for share in shares]
        dp, dx = np.split(nudges, [len(self.moving)])
        nudged = self.moved(names, np.concatenate([dp, dx + (dx_dp * dp).sum(axis=1)]))
        ratio = solve_linear(J, evaluate(jacobian(self.F, self.states), nudged)).astype(float)
        if not np.isfinite(ratio).all() or np.abs(np.linalg.eigvals(ratio) - 1).max() > _STEADY:
            raise ModelError(_SINGULAR)

    def keeps_ties(self, ties: Sequence[sp.Expr], dx_dp: np.ndarray) -> np.ndarray:
        """Whether each parameter leaves every tie at 0. If not, a rise and a fall in it differ."""
        by_state, by_parameter = self.slopes(ties, self.states), self.slopes(ties, self.moving)
        changes = (by_state @ dx_dp + by_parameter) * self.values(self.moving)
        sizes = abs(by_state) @ self.units
        return (np.abs(changes.astype(float)) <= _NOISE * sizes.astype(float)[:, None]).all(axis=0)


class RestEquations(NamedTuple):
    """An equation for each state, and the limits within which they hold."""

    formulas: dict[str, sp.Expr]
    ties: list[sp.Expr]  # these are 0 at the equilibrium, and the formulas need them to stay so
    lost: dict[str, list[str]]  # by parameter, the states that nothing fixes once it moves


def rest_equations(
    model: Model, state: Mapping[str, float], active: Sequence[str]
) -> RestEquations:
    """The equations near `state`. Those of its states that are not `active` are tallies."""
    point = as_decimals({**model.parameters, **state})
    # A parameter that is 0 is still 0 after a rise of 1%.
    zeros = zero_parameters(model)
    rates = {name: _without(ode, zeros) for name, ode in model.odes.items() if name in active}
    absent = _staying_empty(rates, [name for name in active if state[name] == 0])
    present = [name for name in active if name not in absent]

    empty = {sp.Symbol(name): sp.S.Zero for name in absent}
    smooth, ties = _active_branches([_without(rates[name], empty) for name in present], point)
    formulas = dict(zip(present, smooth, strict=True)) | _invasion(rates, absent, point)

    lost: dict[str, list[str]] = {name: [] for name in model.parameters}
    totals = _Totals(model, [*present, *absent])
    for name, weights in totals.by_state([name for name in state if name not in active]).items():
        formulas[name], breakers = totals.equation(weights)
        for parameter in breakers:
            lost[parameter] += list(state) if name in active else [name]
    return RestEquations({name: formulas[name] for name in state}, [*ties, *empty], lost)


def _without(formula: sp.Expr, zeros: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """The formula with these symbols at 0. SymPy would leave 0^h, not knowing the sign of h."""
    try:
        formula = formula.xreplace(zeros)
    except (TypeError, ValueError):  # SymPy will not compare 1/0 or 0/0 with anything
        raise ModelError(_UNDECIDED) from None
    return formula.xreplace({p: sp.S.Zero for p in formula.atoms(sp.Pow) if p.base == 0})


def _staying_empty(rates: Mapping[str, sp.Expr], empty: list[str]) -> list[str]:
    """Those of the `empty` states that only one another could fill, as the infected ones."""
    zeros = {sp.Symbol(name): sp.S.Zero for name in empty}
    staying = [name for name in empty if _without(rates[name], zeros) == 0]
    return empty if staying == empty else _staying_empty(rates, staying)


def _invasion(rates: Mapping[str, sp.Expr], absent: list[str], point: Point) -> dict[str, sp.Expr]:
    """The absent states' rates to first order, which are singular at a threshold such as R0 = 1.

    A rate such as I^0.9 has no first order. The equations then just say that the states are 0.
    """
    empty = {sp.Symbol(name): sp.S.Zero for name in absent}
    smooth, _ = _active_branches(
        [with_some_infected(rates[name], absent) for name in absent], point
    )
    linear = [sp.Add(*(_without(derivative(f, x), empty) * x for x in empty)) for f in smooth]
    has_slopes = all(value.is_finite() for value in evaluate(linear, point))
    return dict(zip(absent, linear if has_slopes else empty, strict=True))


def _active_branches(formulas: list[sp.Expr], point: Point) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The formulas with each switch as it stands, and the gap of each that is about to flip."""
    ties = []

    def gap(left: sp.Expr, right: sp.Expr) -> float:
        parts = evaluate([*sp.Add.make_args(left), *sp.Add.make_args(-right)], point)
        if not parts.sum().is_finite():
            raise ModelError(_UNDECIDED)
        if abs(parts.sum()) <= _TIED * sum(abs(part) for part in parts):
            ties.append(left - right)
        return float(parts.sum())

    @cache
    def branch(part: sp.Basic) -> sp.Basic:
        if not part.args:
            return part
        if isinstance(part, sp.Piecewise):
            return next((branch(piece.expr) for piece in part.args if branch(piece.cond)), sp.nan)
        if isinstance(part, mod):
            return branch(part.by_floor())
        inner = [branch(argument) for argument in part.args]
        if part.is_Relational:
            return part.func(gap(*inner), 0)
        if isinstance(part, sp.Min | sp.Max):
            values = evaluate(inner, point)
            chosen = inner.pop(values.argmin() if isinstance(part, sp.Min) else values.argmax())
            for other in inner:
                gap(chosen, other)
            return chosen
        if isinstance(part, floor):
            nearest = sp.Integer(round(evaluate(inner, point)[0]))
            return nearest if gap(inner[0], nearest) >= 0 else nearest - 1
        return part if tuple(inner) == part.args else part.func(*inner)

    return [branch(formula) for formula in formulas], ties


class _Totals:
    """The weighted sums w . x that the model conserves, because w . f = 0 for its rates f."""

    def __init__(self, model: Model, active: list[str]) -> None:
        self.model, self.active, self.odes = model, active, model.odes
        self.values = exact_parameters(model)
        self.rates = [self.odes[name].xreplace(self.values) for name in active]

    def by_state(self, tallies: list[str]) -> dict[str, dict[str, sp.Expr]]:
        """Each total's weights, under the state that it fixes: the earliest that it can."""
        laws, pivots = sp.Matrix(conserved(self.rates)).rref()
        totals = {
            self.active[pivot]: dict(zip(self.active, laws.row(row), strict=True))
            for row, pivot in enumerate(pivots)
        }
        for name in tallies:
            totals[name] = {name: sp.S.One} | (self.weights_to_cancel(self.odes[name]) or {})
        return totals

    def equation(self, weights: Mapping[str, sp.Expr]) -> tuple[sp.Expr, list[str]]:
        """w . (x - x(0)), and the parameters whose change leaves no such total conserved.

        The weights may depend on a parameter p. Then w . f = 0 gives dw/dp . f + w . df/dp = 0.
        If no dw/dp satisfies that, the total is conserved only at p's present value.
        """
        initial = initial_in_parameters(self.model)

        def change_in_total(w: Mapping[str, sp.Expr]) -> sp.Expr:
            return sp.Add(*(w[x] * (sp.Symbol(x) - initial[x]) for x in w))

        net_rate = sp.Add(*(weight * self.odes[name] for name, weight in weights.items()))
        formula, breakers = change_in_total(weights), []
        for p, value in exact(self.model.parameters).items():
            if value != 0 and p in symbols_in(net_rate):
                slopes = self.weights_to_cancel(derivative(net_rate, p))
                if slopes is None:
                    breakers.append(p.name)
                else:
                    formula += (p - value) * change_in_total(slopes)
        return formula, breakers

    def weights_to_cancel(self, rate: sp.Expr) -> dict[str, sp.Expr] | None:
        """Weights w of the active states, with w . f + rate = 0. None if there are none."""
        rate = rate.xreplace(self.values)
        if not terms(rate):
            return {}
        for *weights, own in conserved([*self.rates, rate]):
            if own != 0:
                return {x: weight / own for x, weight in zip(self.active, weights, strict=True)}
        return None
