"""Decide which terms are new infections, and check that choice against the model's equations."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from epilib.checks import ModelError, quote, require_known, respelled
from epilib.model import Flow, Model, parse
from epilib.model.budget import within_budget
from epilib.model.derivatives import symbols_in
from epilib.model.flows import states_in, terms
from epilib.model.schedule import unscheduled
from epilib.model.structure import all_flows, reached

from .population import Population

Terms = dict[sp.Expr, sp.Expr]  # each term's weight
Choice = Iterable[str] | Mapping[str, Any] | None
# A formula's slope by each infected state, at the disease-free state.
Slopes = Callable[[sp.Expr], np.ndarray]


def new_infection_rates(model: Model, infected: list[str], given: Choice) -> dict[str, sp.Expr]:
    """The rate at which new infections enter each infected state."""
    if isinstance(given, Mapping):
        given, names = respelled(given, infected), model.names
        require_known(given, infected, "infected state")
        return {state: parse(given.get(state, 0), names) for state in infected}
    if states_in(model.flows).isdisjoint(infected):
        odes = model.odes
        likely = {x: _added(_terms_of_infection(model, infected, terms(odes[x]))) for x in infected}
        example = {
            state: _as_typed(sp.factor_terms(rate)) for state, rate in likely.items() if rate != 0
        }
        raise ModelError(
            "ODEs do not show which terms are new infections. Give those terms for each infected "
            f"state, as new_infections={example or {infected[0]: '...'}}."
        )
    flows = _chosen_flows(model, infected, given)
    if not flows:
        raise ModelError(
            "No flow leads from a healthy to an infected state. Name the flows that are new "
            f"infections, as new_infections=['-> {infected[0]}']."
        )
    require_known([flow.target for flow in flows], infected, "infected state")
    return {state: sp.Add(*(f.rate for f in flows if f.target == state)) for state in infected}


def _chosen_flows(model: Model, infected: Sequence[str], given: Choice) -> list[Flow]:
    if given is None:
        into_infected = [flow for flow in model.flows if flow.target in infected]
        return [flow for flow in into_infected if flow.source and flow.source not in infected]
    names = [given] if isinstance(given, str) else given
    return list(dict.fromkeys(model.flow(name) for name in names))


def doubts(model: Model, new: Mapping[str, sp.Expr], given: Choice, slopes: Slopes) -> list[str]:
    """Why the choice may not be what the user meant. A term that the model lacks raises."""
    infected = list(new)
    if isinstance(given, Mapping):
        found = [_check_terms(model, infected, x, new[x], slopes) for x in infected]
        return [doubt for doubt in found if doubt] or _offspring_in_odes(model, new, slopes)
    flows = _chosen_flows(model, infected, given)
    if given is None:
        return _births_left_out(model, infected, flows, slopes)
    states = {sp.Symbol(state) for state in model.states}
    return [
        f"new_infections has {flow.name}, which only moves cases from one stage to the next. "
        "Leave it out, unless you mean R0 to count that step as a generation."
        for flow in flows
        if flow.source in infected and symbols_in(flow.rate) & states == {sp.Symbol(flow.source)}
    ]


def _births_left_out(
    model: Model, infected: Sequence[str], chosen: Sequence[Flow], slopes: Slopes
) -> list[str]:
    """Infected offspring join a population that has healthy members too. Shed bacteria do not."""
    inflows = [flow for flow in model.flows if not flow.source and flow.target in infected]
    if not inflows:
        return []
    population = Population(model, infected)
    births = [
        flow
        for flow in inflows
        if set(population.group_of(flow.target)) - set(infected) and slopes(flow.rate).any()
    ]
    if not births:
        return []
    usual, extra = (list(dict.fromkeys(flow.name for flow in fs)) for fs in (chosen, births))
    return [
        f"Those who arrive infected, by {', '.join(extra)}, are not counted as new infections. "
        f"That changes R0, though not whether it is above 1. To count them, give new_infections="
        f"{usual + extra}. To leave them out with no warning, give new_infections={usual}."
    ]


def _offspring_in_odes(model: Model, new: Mapping[str, sp.Expr], slopes: Slopes) -> list[str]:
    """As `_births_left_out`. A gain such as phi * mu * I is births if I is that stage or later."""
    infected, in_flows = list(new), states_in(model.flows)
    flows = [f for f in all_flows(model) if f.target in infected and f.target not in in_flows]
    population, births = Population(model, infected), dict.fromkeys(infected, sp.S.Zero)
    healthy = [sp.Symbol(state) for state in model.states if state not in infected]
    stages = [(a, b) for a, b in population.links if b in infected]
    for source, state, rate in flows:
        if source in infected or set(population.group_of(state)) <= set(infected):
            continue
        parents = [sp.Symbol(x) for x in reached([state], stages)]
        counted = terms(new[state])
        for term, weight in terms(rate).items():
            is_infection = not set(healthy).isdisjoint(sp.Mul.make_args(term))
            if term.has(*parents) and not is_infection and term not in counted:
                births[state] += weight * term
    if not any(slopes(rate).any() for rate in births.values() if rate != 0):
        return []
    with_births = {x: _as_typed(new[x] + births[x]) for x in infected if new[x] + births[x] != 0}
    return [
        "Those who seem to be born infected are not counted as new infections. That changes R0, "
        f"though not whether it is above 1. To count them, give new_infections={with_births}."
    ]


def _terms_of_infection(model: Model, infected: Sequence[str], weights: Terms) -> Terms:
    """Those of an equation's terms that look like infection.

    They are the gains that need someone healthy, and losses such as the -p b S I of (1 - p) b S I.
    """
    states = {sp.Symbol(name) for name in model.states}
    healthy = {symbol for symbol in states if symbol.name not in infected}
    weights = {term: weights[term] for term in weights if healthy & set(sp.Mul.make_args(term))}
    gains = [term for term in weights if weights[term] > 0]

    def is_share_of_gain(loss: sp.Expr) -> bool:
        shares = (loss / gain for gain in gains)
        return any(sp.denom(x) == 1 and states.isdisjoint(symbols_in(x)) for x in shares)

    return {term: weights[term] for term in weights if term in gains or is_share_of_gain(term)}


def _check_terms(
    model: Model, infected: Sequence[str], state: str, typed: sp.Expr, slopes: Slopes
) -> str:
    """A doubt about the terms typed for one state, or ""."""
    ode = model.odes[state]
    ours, theirs = terms(ode), terms(typed)

    def is_in_ode(term: sp.Expr, weight: sp.Expr) -> bool:
        if term.is_Symbol:  # 0.5 I - 0.2 I has become 0.3 I, so any split may be meant
            return term in ours
        return bool(ours.get(term, 0) / weight >= 1)

    infection = _terms_of_infection(model, infected, ours)
    likely = _added(infection)
    remedy = ""
    if likely != 0:
        remedy = f"The equation's own terms of infection are {quote(_as_typed(likely))}."
    if all(is_in_ode(term, weight) for term, weight in theirs.items()):
        missed = _added({term: infection[term] - theirs.get(term, 0) for term in infection})
        if missed == 0 or not slopes(missed).any():
            return ""
        return f"new_infections leaves out {quote(_as_typed(missed))} from d{state}/dt. {remedy}"

    if within_budget(lambda: sp.cancel(typed - likely)) == 0:  # the same, in other words
        return ""
    cause = f"new_infections has {quote(str(typed))}, which is no part of d{state}/dt"
    if not np.allclose(slopes(typed), slopes(likely), atol=0):
        raise ModelError(f"{cause} = {quote(str(ode))}. Copy its terms from there. {remedy}")
    return f"{cause}. R0 is right at these values, but may not be at others. {remedy}"


def _added(weights: Terms) -> sp.Expr:
    return sp.Add(*(weight * term for term, weight in weights.items()))


def _as_typed(formula: sp.Expr) -> str:
    """The formula as a user would type it, and not as SymPy prints it."""
    formula = unscheduled(formula).replace(sp.Piecewise, _as_comparisons)
    return re.sub(r"\b(Min|Max|Abs)\(", lambda call: call[0].lower(), str(formula))


def _as_comparisons(*pieces: sp.Tuple) -> sp.Expr:
    """Each comparison is held as a Piecewise. Here it becomes a name that prints as (t > 30)."""
    formula = pieces[-1][0]
    for value, condition in reversed(pieces[:-1]):
        formula += (value - formula) * sp.Symbol(f"({condition})")
    return formula
