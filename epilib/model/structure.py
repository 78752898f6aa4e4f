"""What a model's equations show without being solved: its conserved totals and its links."""

import math
import re
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from .derivatives import symbols_in
from .flows import Flow, Link, infer_flows, states_in, terms
from .model import Model
from .parsing import TIME

_SAME_NUMBER = 1e-14  # the relative error of a short sum of floats
_PLAIN_DIGITS = 12  # a decimal of at most this many digits is taken to be what was meant
_PLAIN_DENOMINATOR = 1000
_NAME_OF_SIZE = re.compile(r"N.*|n|.*(?i:pop|total|size|host|human|people).*")
ABOUT_THE_SAME = 0.05  # as when N = 1000, S = 1000 and I = 1


def exact(values: Mapping[str, float]) -> dict[sp.Symbol, sp.Rational]:
    """Values by name as exact fractions by symbol, ready to substitute."""
    return {sp.Symbol(name): sp.Rational(repr(float(value))) for name, value in values.items()}


def as_floats(values: Mapping[str, float], digits: int | None = None) -> dict[sp.Symbol, sp.Float]:
    """As `exact`, with floats in place of fractions."""
    return {sp.Symbol(name): sp.Float(value, digits) for name, value in values.items()}


def simplest_fraction(number: float) -> sp.Rational:
    """The number without the noise of floats: 0.7 + 0.2 + 0.1 is 1, and 1 - 2/3 is 1/3."""
    number = float(number)
    decimal = sp.Rational(f"{number:.{_PLAIN_DIGITS}g}")
    for fraction in (decimal, sp.Rational(number).limit_denominator(_PLAIN_DENOMINATOR)):
        if math.isclose(fraction, number, rel_tol=_SAME_NUMBER):
            return fraction
    return sp.Rational(repr(number))


def zero_parameters(model: Model) -> dict[sp.Symbol, sp.Expr]:
    """The parameters whose value is 0, ready to substitute."""
    return {sp.Symbol(name): sp.S.Zero for name, value in model.parameters.items() if value == 0}


def unused_name(model: Model, stem: str) -> str:
    """A name for something to add to the model. It is longer than any that is taken."""
    return stem + "_" * (1 + max(map(len, model.names)))


def submodel(model: Model, odes: Mapping[str, sp.Expr], initial: Mapping[str, Any]) -> Model:
    """A model of these `odes` alone, with as many of the `model`'s parameters as they use."""
    formulas = [*odes.values(), *(sp.S(initial[state]) for state in odes)]
    used = {symbol.name for formula in formulas for symbol in symbols_in(formula)}
    return Model.from_odes(
        odes,
        {name: value for name, value in model.parameters.items() if name in used},
        {state: initial[state] for state in odes},
        compartments=[state for state in model.compartments if state in odes],
    )


def initial_in_parameters(model: Model, keep: Collection[str] = ()) -> dict[str, sp.Expr]:
    """Each initial value as a formula of the parameters, and of the states to `keep` as symbols."""
    sizes = exact(model.initial) | {sp.Symbol(state): sp.Symbol(state) for state in keep}
    for state, formula in model.initial_formulas.items():
        if state not in keep:
            sizes[sp.Symbol(state)] = formula.xreplace(sizes)
    return {symbol.name: size for symbol, size in sizes.items()}


def all_flows(model: Model) -> list[Flow]:
    """The model's flows, and those that the ODEs of its other states imply."""
    in_flows = states_in(model.flows)
    others = {state: ode for state, ode in model.odes.items() if state not in in_flows}
    return [*model.flows, *infer_flows(others)]


def is_named_as_size(name: str) -> bool:
    return _NAME_OF_SIZE.fullmatch(name) is not None


def warn_if_left_behind(model: Model, varied: Collection[str]) -> None:
    """Warn if one of the `varied` names seems to be a population's size, but moves nobody.

    Two of three signs must agree: its name, that it divides a rate, and that it equals a total.
    """
    initial, powers = model.initial, sp.Tuple(*model.odes.values()).atoms(sp.Pow)
    for name, value in model.parameters.items():
        signs = is_named_as_size(name) + (1 / sp.Symbol(name) in powers)
        if name not in varied or not signs:
            continue
        links = [(flow.source, flow.target) for flow in all_flows(model)]
        gaps = {g: abs(sum(initial[x] for x in g) - value) for g in groups(model.states, links)}
        group = min(gaps, key=gaps.__getitem__)
        signs += value != 1 and gaps[group] < ABOUT_THE_SAME * value
        largest = max(group, key=initial.__getitem__)
        follows = (
            model.initial_at({name: 2 * value}) != initial and largest in model.initial_formulas
        )
        if signs >= 2 and largest not in varied and not follows:
            formula = " - ".join([name, *(state for state in group if state != largest)])
            warnings.warn(
                f"{name} changes, but {largest} still starts at {initial[largest]:g}. If {name} is "
                f"the size of the population, say so: model.with_values({largest}='{formula}').",
                stacklevel=3,
            )


def exact_parameters(model: Model) -> dict[sp.Symbol, sp.Number]:
    """The parameters as exact fractions, but exponents as floats: 1000^0.123457 would take long."""
    powers = {power for ode in model.odes.values() for power in ode.atoms(sp.Pow)}
    exponents = {symbol for power in powers for symbol in power.exp.free_symbols}
    return {
        symbol: sp.Float(value) if symbol in exponents else value
        for symbol, value in exact(model.parameters).items()
    }


def conserved(odes: Iterable[sp.Expr]) -> list[list[sp.Rational]]:
    """The weights of each independent sum of states that the `odes` leave constant.

    A weighted sum is constant if every term cancels in it. So the weights are the null space of
    the matrix of coefficients, which has a row for each term and a column for each state.
    """
    columns = [terms(ode) for ode in odes]
    rows = list(dict.fromkeys(term for column in columns for term in column))
    coefficients = sp.Matrix(len(rows), len(columns), lambda i, j: columns[j].get(rows[i], 0))
    return [list(weights) for weights in coefficients.nullspace()]


def conservation_laws(model: Model) -> np.ndarray:
    """The weights of the conserved sums at the model's own parameter values, one sum a row."""
    values = exact_parameters(model)
    laws = conserved(ode.xreplace(values) for ode in model.odes.values())
    return np.array(laws, dtype=float).reshape(-1, len(model.states))


def depends_on_time(model: Model) -> bool:
    """Whether t appears in the model's equations."""
    return any(ode.has(TIME) for ode in model.odes.values())


def reached(starts: Iterable[str], links: Iterable[Link]) -> set[str]:
    """The `starts`, and every state to which a chain of links leads from them."""
    links, found = list(links), set(starts)
    while further := {target for source, target in links if source in found} - found:
        found |= further
    return found


def groups(states: Iterable[str], links: Iterable[Link]) -> list[tuple[str, ...]]:
    """The states in groups that are linked in either direction, each in the order given."""
    states = list(states)
    inside = [(a, b) for a, b in links if a in states and b in states]
    both_ways = inside + [(b, a) for a, b in inside]
    found: list[tuple[str, ...]] = []
    for state in states:
        if not any(state in group for group in found):
            members = reached([state], both_ways)
            found.append(tuple(other for other in states if other in members))
    return found
