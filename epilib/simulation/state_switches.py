"""Comparisons on a state, such as a lockdown that is in force while I > 50.

If the rates on both sides push the state toward the threshold, it stays there, and the comparison
flips back and forth without end. The solution that people mean has the switch partly on, just
enough to hold the state. A very steep ramp in place of the step finds that solution.
"""

from collections.abc import Mapping
from functools import lru_cache

import sympy as sp
from sympy.core.relational import Relational

from epilib.model import Model
from epilib.model.notation import INEQUALITIES, floor, mod
from epilib.model.structure import as_floats

# As shares of the threshold. The second is for when the first is too steep for the solver.
RAMP_WIDTHS = (1e-7, 1e-5)
_GENTLE_WIDTH = 0.01  # the same, for the smooth switch that a message suggests


def steps_on_states(model: Model) -> dict[sp.Piecewise, Relational]:
    """Each factor worth 1 or 0 that depends on a state, with its comparison."""
    return _steps_on_states(tuple(model.odes.values()), model.states)


@lru_cache(maxsize=64)  # a fit asks again for every trial
def _steps_on_states(
    odes: tuple[sp.Expr, ...], names: tuple[str, ...]
) -> dict[sp.Piecewise, Relational]:
    states = [sp.Symbol(name) for name in names]
    steps = sorted(sp.Tuple(*odes).atoms(sp.Piecewise), key=sp.default_sort_key)
    return {
        step: step.args[0].cond
        for step in steps
        if [piece.expr for piece in step.args] == [1, 0]
        and isinstance(step.args[0].cond, INEQUALITIES)
        and step.has(*states)
    }


def overshoots(model: Model) -> list[float]:
    """How far below 0 a solver may step in each state, as it does where r * (I > 0) empties I."""
    compared = {symbol.name for step in steps_on_states(model) for symbol in step.free_symbols}
    return [RAMP_WIDTHS[0] * _smallest_state(model) if x in compared else 0 for x in model.states]


def with_ramps(model: Model, width: float, near: Mapping[str, float]) -> list[sp.Expr]:
    """The ODEs with a steep ramp for each threshold. `near` has typical values, by name."""
    ramps = {}
    for step, test in steps_on_states(model).items():
        if isinstance(test, sp.Le | sp.Ge) and _value(test.lhs - test.rhs, near).is_zero:
            continue  # as in V >= 0 while V stays empty: this is on, and a ramp would be off
        rise = (test.gts - test.lts) / (width * _size(model, test, near))
        ramps[step] = sp.Min(1, sp.Max(0, rise, evaluate=False), evaluate=False)
    return [ode.xreplace(ramps) for ode in model.odes.values()]


def smoothing_advice(model: Model, near: Mapping[str, float]) -> str:
    """A sentence for each of the model's thresholds, which says how to smooth it."""
    sentences = []
    odes, states = sp.Tuple(*model.odes.values()), [sp.Symbol(state) for state in model.states]
    for test in sorted(odes.atoms(*INEQUALITIES), key=str):
        if not test.has(*states):
            continue
        width = _GENTLE_WIDTH * _size(model, test, near)
        smooth = f"max(0, tanh(({test.gts - test.lts}) / {width:.2g}))"
        sentences.append(f"In place of ({test}), write the smooth switch {smooth}.")
    if any(part.has(*states) for part in odes.atoms(floor, mod)):
        sentences.append("Write floor or mod of a state with comparisons, or leave it out.")
    return " ".join(sentences)


def _size(model: Model, test: Relational, near: Mapping[str, float]) -> float:
    """The size of what is compared. S > 0 does not show one, so S's first value stands in."""
    terms = sp.Add.make_args(test.lhs - test.rhs)
    if len(terms) == 1:
        near = {**near, **model.initial}
    sizes = [abs(_value(term, near)) for term in terms]
    usable = [float(size) for size in sizes if size.is_finite]
    return max(usable, default=0) or _smallest_state(model)


def _smallest_state(model: Model) -> float:
    return min((abs(size) for size in model.initial.values() if size), default=1.0)


def _value(formula: sp.Expr, values: Mapping[str, float]) -> sp.Expr:
    return formula.xreplace(as_floats(values))
