"""Flows between compartments, and how to find them in a model that was given as ODEs."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import sympy as sp

from .budget import within_budget

_CALLS_TO_EXPAND = 200_000  # a fraction of a second; the brackets stay shut if it takes longer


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


def terms(expression: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """A sum's terms with their coefficients, after multiplying out the outer brackets."""

    def multiply_out() -> sp.Expr:
        return sp.Add(*(sp.expand_mul(term, deep=False) for term in sp.Add.make_args(expression)))

    expanded = within_budget(multiply_out, calls=_CALLS_TO_EXPAND)
    if expanded is None:
        expanded = expression
    coefficients = expanded.as_coefficients_dict()
    return {term: coefficient for term, coefficient in coefficients.items() if coefficient != 0}


def infer_flows(odes: Mapping[str, sp.Expr]) -> list[Flow]:
    """The flows that the ODEs imply: a term that one state loses and another gains is a flow."""
    terms_of = {state: terms(ode) for state, ode in odes.items()}
    rates: dict[tuple[str, str], sp.Expr] = {}
    for state in odes:
        for term, coefficient in terms_of[state].items():
            partners = [other for other in odes if terms_of[other].get(term, 0) * coefficient < 0]
            if coefficient > 0:
                ends = (partners[0] if partners else "", state)
            elif not partners:
                ends = (state, "")
            else:
                continue  # this loss is recorded as its partner's gain
            rates[ends] = rates.get(ends, 0) + abs(coefficient) * term
    return [Flow(source, target, rate) for (source, target), rate in rates.items()]
