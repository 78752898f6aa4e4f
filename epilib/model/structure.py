"""What a model's equations show without being solved: its flows and what it conserves."""

from collections.abc import Iterable, Mapping

import numpy as np
import sympy as sp

from epilib.checks import ModelError

from .budget import within_budget
from .expressions import TIME
from .model import Flow, Model


def exact(values: Mapping[str, float]) -> dict[sp.Symbol, sp.Rational]:
    """Values by name as exact fractions by symbol, ready to substitute."""
    return {sp.Symbol(name): sp.Rational(repr(float(value))) for name, value in values.items()}


def terms(expression: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """A sum's terms with their coefficients, after multiplying out the outer brackets."""
    opened = within_budget(
        lambda: sp.Add(*(sp.expand_mul(term, deep=False) for term in sp.Add.make_args(expression))),
        calls=200_000,
    )
    found = (expression if opened is None else opened).as_coefficients_dict()
    return {term: coefficient for term, coefficient in found.items() if coefficient != 0}


def flows_of(model: Model) -> list[Flow]:
    """The model's flows. In ODEs, a term that one state loses and another gains is a flow."""
    if model.flows:
        return list(model.flows)
    table = {state: terms(ode) for state, ode in model.odes.items()}
    rates: dict[tuple[str, str], sp.Expr] = {}
    for state, own in table.items():
        for term, size in own.items():
            others = [other for other in table if table[other].get(term, 0) * size < 0]
            if size > 0 or not others:
                ends = (others[0] if others else "", state) if size > 0 else (state, "")
                rates[ends] = rates.get(ends, 0) + abs(size) * term
    return [Flow(*ends, rate) for ends, rate in rates.items()]


def conserved(odes: Iterable[sp.Expr]) -> list[list[sp.Rational]]:
    """The weights of each independent sum of states that the `odes` leave constant."""
    table = [terms(ode) for ode in odes]
    every = list(dict.fromkeys(term for own in table for term in own))
    matrix = sp.Matrix(len(every), len(table), lambda i, j: table[j].get(every[i], 0))
    return [list(weights) for weights in matrix.nullspace()]


def substitutable(model: Model) -> dict[sp.Symbol, sp.Number]:
    """The parameters as exact fractions, but exponents as floats: 1000^0.123457 would take long."""
    powers = {power for ode in model.odes.values() for power in ode.atoms(sp.Pow)}
    exponents = {symbol for power in powers for symbol in power.exp.free_symbols}
    values = exact(model.parameters).items()
    return {symbol: sp.Float(value) if symbol in exponents else value for symbol, value in values}


def conserved_now(model: Model) -> np.ndarray:
    """The conserved sums at the model's own parameter values, one a row."""
    values = substitutable(model)
    laws = conserved(ode.xreplace(values) for ode in model.odes.values())
    return np.array(laws, dtype=float).reshape(-1, len(model.states))


def require_autonomous(model: Model, what: str) -> None:
    """Raise if the model depends on time."""
    if any(ode.has(TIME) for ode in model.odes.values()):
        raise ModelError(f"{what} cannot be found for a model that depends on the time t.")
