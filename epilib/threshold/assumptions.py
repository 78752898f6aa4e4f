"""What was assumed in finding the disease-free state, in words for the user."""

from collections.abc import Iterable

from .disease_free import DiseaseFree

_MOST_NAMES = 6


def assumed_of(rest: DiseaseFree) -> list[str]:
    """A sentence for each choice that the model's equations did not settle."""
    population, sentences = rest.population, []
    model = population.model
    recovered = [state for state in population.origins() if state not in population.infected]
    if moved := names(state for state in recovered if model.initial[state]):
        sentences.append(f"Those who start in {moved} count as susceptible, as they once were.")
    if counters := [x for x in population.tallies if x not in rest.state]:
        sentences.append(f"Left out as tallies, which are not people: {names(counters)}.")
    if rest.held:
        held = [x for block in rest.held for x in block if rest.state[x]]
        sentences.append(
            f"Births and deaths fix no size for {names(held)}, so the present size is used."
        )
    if rest.sizes:
        which = names(rest.sizes) if len(rest.sizes) == 1 else f"Each of {names(rest.sizes)}"
        sentences.append(f"{which} is taken to be the size of its population.")
    for name, total in rest.mismatches.items():
        value = model.parameters[name]
        sentences.append(f"{name} is {value:.12g}, but its population adds up to {total:.12g}.")
    return sentences


def names(items: Iterable[str]) -> str:
    """A list of names, cut short for a model with many groups."""
    items = list(items)
    more = f" and {len(items) - _MOST_NAMES} more" if len(items) > _MOST_NAMES else ""
    return ", ".join(items[:_MOST_NAMES]) + more
