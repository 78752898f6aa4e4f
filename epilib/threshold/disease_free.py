"""The steady state that a population settles in when the disease is absent."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from epilib.checks import ModelError, SolverError
from epilib.model import Model
from epilib.model.budget import within_budget
from epilib.model.codegen import stacked
from epilib.model.flows import infer_flows
from epilib.model.structure import conservation_laws, conserved, exact, exact_parameters
from epilib.simulation.lsoda import solve

_ADVICE = "Give the state yourself, as disease_free={'S': ...}."


def healthy_part(model: Model, infected: Sequence[str]) -> Model:
    """The uninfected states alone, started as if nobody had ever been infected.

    The infected, and those who came from them, go back to the classes that fed them, so a
    closed population keeps its total.
    """
    links = {
        (flow.source, flow.target)
        for flow in model.flows or infer_flows(model.odes)
        if flow.source and flow.target
    }
    donors = {source for source, target in links if target in infected and source not in infected}
    fed_by: dict[str, list[str]] = {}
    for donor in sorted(donors):
        reached = {target for source, target in links if source == donor and target in infected}
        while more := {target for source, target in links if source in reached} - reached - donors:
            reached |= more
        for state in sorted(reached):
            fed_by.setdefault(state, []).append(donor)
    start = {s: 0.0 if s in fed_by else x for s, x in model.initial.items() if s not in infected}
    for state, feeders in fed_by.items():
        total = sum(model.initial[donor] for donor in feeders)
        for donor in feeders:
            share = model.initial[donor] / total if total else 1 / len(feeders)
            start[donor] += share * model.initial[state]

    absent = dict.fromkeys(map(sp.Symbol, infected), sp.S.Zero)
    odes = {state: ode.xreplace(absent) for state, ode in model.odes.items() if state in start}
    used = {str(symbol) for ode in odes.values() for symbol in ode.free_symbols}
    return Model.from_odes(odes, {n: v for n, v in model.parameters.items() if n in used}, start)


def settle(healthy: Model) -> dict[str, float]:
    """Run `healthy` until it rests, and polish the result by Newton's method."""
    start, values = np.array([*healthy.initial.values()]), [*healthy.parameters.values()]
    rates, jacobian = healthy.function(), healthy.function(healthy.jacobian())
    size = len(start)

    def linearised(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return stacked(rates(0, x, values)), stacked(jacobian(0, x, values)).reshape(size, size)

    # A trace in every empty class lets a vector that can persist do so.
    trace = 1e-15 * (np.abs(start).max() or 1.0)
    x = np.where(start == 0, trace, start)
    with np.errstate(all="ignore"):
        for duration in np.geomspace(1, 1e14, 15):
            gone = (np.abs(x) < 100 * trace) & (linearised(x)[0] * x <= 0)
            f, slopes = linearised(x * ~gone)
            if (np.abs(f) <= 1e-8 * (np.abs(slopes) @ np.abs(x))).all():
                break
            try:
                x = solve(healthy, x, values, np.array([duration]), atol=1e-6 * trace)[0]
            except SolverError as error:
                raise ModelError(f"There is no disease-free rest. {error} {_ADVICE}") from None
        else:
            raise ModelError(f"Without the disease the population never rests. {_ADVICE}")
        x[gone] = 0
        laws = conservation_laws(healthy)
        for _ in range(3):
            f, slopes = linearised(x)
            system, residual = np.vstack([slopes, laws]) * x, np.append(f, laws @ (x - start))
            norms = np.maximum(np.abs(system).sum(axis=1), 1e-300)
            if not np.isfinite(system).all():
                raise ModelError(f"Without the disease the population dies out. {_ADVICE}")
            x -= x * np.linalg.lstsq(system / norms[:, None], residual / norms, rcond=1e-12)[0]
    return dict(zip(healthy.states, x.tolist(), strict=True))


def closed_form(
    healthy: Model, state: Mapping[str, float], sizes: Mapping[str, float]
) -> dict[sp.Symbol, sp.Expr]:
    """Formulas for the resting `state`. Only its zeros are returned if none can be found.

    A conserved total that equals one of the parameters in `sizes` is written as that parameter.
    """
    values, start = exact_parameters(healthy), exact(healthy.initial)
    symbols = [*start]
    empty = {sp.Symbol(name): sp.S.Zero for name, value in state.items() if value == 0}
    switched_off = {symbol: value for symbol, value in values.items() if value == 0}

    def solved(known: dict[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr] | None:
        odes = [ode.xreplace(known) for ode in healthy.odes.values()]
        totals = []
        for weights in conserved(odes):
            law = sp.Add(*(weight * s for weight, s in zip(weights, symbols, strict=True)))
            total = law.xreplace(start)
            named = [n for n, v in sizes.items() if total and abs(v / total - 1) < 1e-14]
            totals.append(law - (sp.Symbol(named[0]) if len(named) == 1 else total))
        equations = [sp.numer(sp.together(equation)) for equation in odes + totals]
        for root in sp.solve(equations, symbols, dict=True, check=False, simplify=False):
            numbers = [root.get(s, s).xreplace(values | exact(sizes)).evalf() for s in symbols]
            if all(n.is_number and n.is_finite for n in numbers) and np.allclose(
                np.array(numbers, dtype=complex), [*state.values()], rtol=1e-8, atol=1e-300
            ):
                return {symbol: sp.factor(formula) for symbol, formula in root.items()}
        return None

    general = within_budget(lambda: solved({}))
    return (
        general or (within_budget(lambda: solved(switched_off)) if switched_off else None) or empty
    )
