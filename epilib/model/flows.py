"""Flows between compartments, and how to find them in a model that was given as ODEs."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from .budget import within_budget
from .derivatives import symbols_in

_CALLS_TO_EXPAND = 200_000  # a fraction of a second; the brackets stay shut if it takes longer

Link = tuple[str, str]  # from one state to another


class Flow(NamedTuple):
    """Movement at `rate` from `source` to `target`. An empty name is the outside world."""

    source: str
    target: str
    rate: sp.Expr

    @property
    def name(self) -> str:
        return f"{self.source} -> {self.target}".strip()


def states_in(flows: Iterable[Flow]) -> set[str]:
    """The states that these flows enter or leave. A model's other states have ODEs of their own."""
    return {end for flow in flows for end in (flow.source, flow.target) if end}


def terms(formula: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """A sum's terms with their coefficients, in one form however their brackets were typed.

    Brackets are opened, but a divisor is factored: SymPy itself turns 2 (S + I) into 2 S + 2 I.
    """

    def opened(part: sp.Expr) -> sp.Expr:
        if part.is_Add:
            return sp.Add(*map(opened, part.args))
        if part.is_Pow and part.exp == -1:
            return _inverse_of_factors(part.base)
        if not part.is_Mul:
            return part
        opened_so_far = [sp.S.One]
        for factor in part.args:
            inside = sp.Add.make_args(opened(factor))
            opened_so_far = [a * b for a in opened_so_far for b in inside]
        return sp.Add(*opened_so_far)

    expanded = within_budget(lambda: opened(formula), calls=_CALLS_TO_EXPAND)
    coefficients = (formula if expanded is None else expanded).as_coefficients_dict()
    return {term: coefficient for term, coefficient in coefficients.items() if coefficient != 0}


@lru_cache(maxsize=256)  # a model of many groups divides hundreds of terms by the same totals
def _inverse_of_factors(divisor: sp.Expr) -> sp.Expr:
    return 1 / sp.factor_terms(divisor)


def infer_flows(odes: Mapping[str, sp.Expr]) -> list[Flow]:
    """The flows that the ODEs imply: a term that one state loses and another gains is a flow."""
    return list(_inferred(tuple(odes.items())))


@lru_cache(maxsize=16)
def _inferred(equations: tuple[tuple[str, sp.Expr], ...]) -> tuple[Flow, ...]:
    odes = dict(equations)
    gains: dict[sp.Expr, dict[str, sp.Expr]] = defaultdict(dict)  # by term, and then by state
    losses: dict[sp.Expr, dict[str, sp.Expr]] = defaultdict(dict)
    terms_of = {state: terms(ode) for state, ode in odes.items()}
    for state in odes:
        for term, coefficient in terms_of[state].items():
            (gains if coefficient > 0 else losses)[term][state] = abs(coefficient)
    counters = tallies(odes)
    receivers = {term: _receivers(gains[term], losses[term], counters) for term in list(losses)}

    rates: dict[tuple[str, str], sp.Expr] = {}
    for state in odes:
        for term, coefficient in terms_of[state].items():
            if coefficient > 0:
                moved = state in receivers.get(term, ())
                ends = (next(iter(losses[term])) if moved else "", state)
            elif not receivers[term]:
                ends = (state, "")
            else:
                continue  # this loss is recorded as its receiver's gain
            rates[ends] = rates.get(ends, 0) + abs(coefficient) * term
    return tuple(Flow(source, target, rate) for (source, target), rate in rates.items())


def _receivers(
    gains: Mapping[str, sp.Expr], losses: Mapping[str, sp.Expr], counters: Sequence[str]
) -> list[str]:
    """The states that gain the very people whom a term takes away.

    A tally gets only those whom no other state has taken, since otherwise it merely counts them.
    Of two tallies with one rate, the one named R has the people.
    """
    receivers = [state for state in gains if state not in counters]
    left = sum(losses.values()) - sum(gains[state] for state in receivers)
    for tally in sorted(set(gains) & set(counters), key=lambda name: (name[0] != "R", name)):
        if gains[tally] <= left:
            receivers.append(tally)
            left -= gains[tally]
    return receivers


def tallies(odes: Mapping[str, sp.Expr]) -> tuple[str, ...]:
    """The states on which no rate depends, unless it is the rate of another tally.

    Such are deaths and cumulative cases. They cannot affect R0, and may grow while all else rests.
    """
    active = set(odes)
    while True:
        read = {symbol.name for state in active for symbol in symbols_in(odes[state])}
        if active <= read:
            return tuple(state for state in odes if state not in active)
        active &= read
