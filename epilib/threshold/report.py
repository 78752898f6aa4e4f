"""How R0 shows itself: with the state, the new infections and the assumptions behind it."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from epilib.checks import ROUNDING, ModelError, first_few, quote
from epilib.display import aligned, latex, latex_sentences

from .disease_free import GIVE_THE_STATE, DiseaseFree

_LONGEST_FORMULA = 150  # operations; a longer one is kept, but is not shown
_MOST_STATES = 8  # listed by name
_MOST_RATES = 4
_MOST_TRIALS = 3  # of classes whose role was guessed; a model of many groups repeats itself
_SAME_R0 = 1e-5


class Report(NamedTuple):
    value: float
    expression: sp.Expr | None
    disease_free: Mapping[str, float]
    new_infections: Mapping[str, sp.Expr]
    assumptions: Sequence[str]

    def text(self) -> str:
        formula = f"{self.expression} = " if self._shows_formula() else ""
        rates = [f"into {x}: {quote(str(rate))}" for x, rate in self.new_infections.items()]
        lines = [
            self._state(),
            f"New infections {first_few(rates, _MOST_RATES, '; ', '; ') or 'nowhere'}.",
            *self._notes(),
        ]
        return "\n  ".join([f"R0 = {formula}{self.value:.5g}", *lines])

    def latex(self) -> str:
        formula = f"{latex(self.expression)} = " if self._shows_formula() else ""
        rows: list[tuple[str, sp.Basic | str]] = [(r"\mathcal{R}_0", f"{formula}{self.value:.5g}")]
        sentences = [self._state(), *self._notes()]
        rates = self.new_infections
        if len(rates) <= _MOST_RATES and all(map(_is_short, rates.values())):
            for state, rate in rates.items():
                rows.append((rf"\text{{new infections in }} {latex(sp.Symbol(state))}", rate))
        else:
            sentences.append(f"New infections enter {first_few(rates, _MOST_STATES, last=', ')}.")
        return aligned(rows, below=[latex_sentences(sentences)])

    def _shows_formula(self) -> bool:
        return _is_short(self.expression) and str(self.expression) != f"{self.value:.5g}"

    def _state(self) -> str:
        sizes = [f"{name} = {size:.6g}" for name, size in self.disease_free.items() if size != 0]
        if not sizes:
            return "At the disease-free state every state is 0."
        listed = first_few(sizes, _MOST_STATES, last=", ")
        return f"At the disease-free state {listed}, and the rest are 0."

    def _notes(self) -> list[str]:
        if self.expression is None or _is_short(self.expression):
            return list(self.assumptions)
        return [*self.assumptions, "The formula is too long to show. It is in .expression."]


def _is_short(formula: sp.Expr | None) -> bool:
    return formula is not None and sp.count_ops(formula) <= _LONGEST_FORMULA


def assumed_of(rest: DiseaseFree) -> list[str]:
    """A sentence for each choice that the model's equations did not settle."""
    population, sentences = rest.population, []
    model = population.model
    recovered = [state for state in population.origins() if state not in population.infected]
    if moved := first_few(state for state in recovered if model.initial[state]):
        sentences.append(f"Those who start in {moved} count as susceptible, as they once were.")
    if counters := [x for x in population.tallies if x not in rest.state]:
        sentences.append(f"Left out as tallies, which are not people: {first_few(counters)}.")
    if rest.held:
        held = [x for block in rest.held for x in block if rest.state[x]]
        sentences.append(
            f"Births and deaths fix no size for {first_few(held)}, so the present size is used."
        )
    if rest.sizes:
        each = "Each of " if len(rest.sizes) > 1 else ""
        sentences.append(
            f"{each}{first_few(rest.sizes)} is taken to be the size of its population."
        )
    for name, total in rest.unfollowed.items():
        if math.isclose(total, value := model.parameters[name], rel_tol=ROUNDING):
            sentences.append(f"If {name} changes, its population stays at {total:.12g}.")
        else:
            sentences.append(f"{name} is {value:.12g}, but its population adds up to {total:.12g}.")
    return sentences


def decisive_guesses(
    rest: DiseaseFree, new: Mapping[str, sp.Expr], r0_at: Callable[[dict[str, float]], float]
) -> list[str]:
    """A warning for each guess about the disease-free state whose alternative gives another R0."""
    population, value, found = rest.population, r0_at(rest.state), []
    for block in filter(rest.is_changing, rest.held):
        doubled = rest.state | {x: 2 * rest.state[x] for x in block}
        if not math.isclose(r0_at(doubled), value, rel_tol=_SAME_R0):
            found.append(
                "Without the disease the population grows or shrinks for ever, and R0 changes "
                f"with it. This is R0 at its present size. {GIVE_THE_STATE}"
            )

    def try_instead(guess: str, infected: Mapping[str, sp.Expr], flipped: str = "") -> None:
        with contextlib.suppress(ModelError):
            other = DiseaseFree(population.model, infected, flipped).state
            if not math.isclose(r0_at(other), value, rel_tol=_SAME_R0):
                found.append(
                    f"{guess} Otherwise R0 is {r0_at(other):.5g}, and not {value:.5g}. For that, "
                    f"give {_as_argument(other)}. For this one, give {_as_argument(rest.state)}."
                )

    for state in population.guessed()[:_MOST_TRIALS]:
        role = "never had" if state in population.naive else "recovered from"
        try_instead(f"It is a guess that those in {state} have {role} the disease.", new, state)
    if second := population.other_infection():
        guess = f"A second infection ({first_few(second)}) has been left to run its course first."
        try_instead(guess, {**new, **dict.fromkeys(second, sp.S.Zero)})
    return found[:1]


def _as_argument(state: Mapping[str, float]) -> str:
    return f"disease_free={ {x: float(f'{size:.9g}') for x, size in state.items() if size} }"
