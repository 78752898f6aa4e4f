"""Who is who in a model, and where they would be if nobody had ever been infected."""

from collections.abc import Mapping, Sequence

import sympy as sp

from epilib.model import Model
from epilib.model.derivatives import derivative, symbols_in
from epilib.model.flows import tallies, terms
from epilib.model.structure import (
    Link,
    all_flows,
    groups,
    initial_in_parameters,
    is_named_as_size,
    reached,
    zero_parameters,
)


class Population:
    """The roles of a model's states, as its flows show them.

    Attributes
    ----------
    susceptible : list of str
        The uninfected states that a flow of infection leaves.
    tallies : tuple of str
    groups : list of tuple
        The states between which individuals move, such as all the hosts or all the vectors.
    naive : list of str
        The susceptible classes that can hold someone who has never been infected. To try the
        other answer for one class, give its name as `flipped`.
    """

    def __init__(self, model: Model, infected: Sequence[str], flipped: str = "") -> None:
        self.model, self.infected = model, infected
        flows = all_flows(model)
        self.tallies = tallies(model.odes)
        self.links = {(source, target) for source, target, _ in flows if source and target}
        self.groups = groups([x for x in model.states if x not in self.tallies], self.links)
        self._infections = {(a, b) for a, b in self.links if a not in infected and b in infected}
        sources = {source for source, _ in self._infections}
        self.susceptible = [state for state in model.states if state in sources]

        zeros = zero_parameters(model)
        inflows = [flow for flow in flows if not flow.source and flow.rate.xreplace(zeros) != 0]
        self._born = {flow.target for flow in inflows if flow.target not in infected}
        # These flows go on when the disease is absent.
        zeros |= {sp.Symbol(state): sp.S.Zero for state in infected}
        lasting = [flow for flow in flows if flow.rate.xreplace(zeros) != 0]
        self._healthy_links = {(a, b) for a, b, _ in lasting if a and b and a not in infected}

        # A parameter that only gives an infected state its start, as I0 does for I.
        starts = model.initial_formulas.items()
        self._seeds = {p: sp.Symbol(x) for x, p in starts if x in infected and p.is_Symbol}

        first = [
            x for x in self.susceptible if self._is_surely_naive(x) or not self._is_recovered(x)
        ]
        naive = reached(first, self._healthy_links) ^ {flipped}
        self.naive = [state for state in self.susceptible if state in naive]

    def group_of(self, state: str) -> tuple[str, ...]:
        return next((group for group in self.groups if state in group), (state,))

    def fellow_susceptibles(self) -> list[Link]:
        """Each pair of susceptible classes that belong to one population."""
        return [(a, b) for a in self.susceptible for b in self.group_of(a) if b in self.susceptible]

    def members_with(self, healthy: Sequence[str]) -> list[str]:
        """These uninfected states, and those that they fill by way of infection."""
        later = [x for x, origins in self.origins().items() if set(origins) & set(healthy)]
        return list(dict.fromkeys([*healthy, *later]))

    def holds_people(self, tally: str) -> bool:
        """Whether the tally is part of a population with no births, like R in a closed SIR model.

        Such a population is whole only with it. Any other tally just counts events.
        """
        feeders = reached([tally], [(b, a) for a, b in self.links])
        members = {member for state in feeders for member in self.group_of(state)}
        return len(members) > 1 and members.isdisjoint(self._born)

    def origins(self) -> dict[str, list[str]]:
        """For each state that is filled by way of infection, the classes that they came from."""
        onward = [(a, b) for a, b in self.links if b not in self.naive]
        origins: dict[str, list[str]] = {}
        for origin in self.naive:
            caught = [b for a, b in self._infections if a == origin]
            for state in sorted(reached(caught, onward)):
                if state not in self.tallies or self.holds_people(state):
                    origins.setdefault(state, []).append(origin)
        return origins

    def before_infection(self) -> dict[str, sp.Expr]:
        """The uninfected states' sizes, once everyone has gone back to where they came from.

        A class that starts at N - I gets those I back. Otherwise classes share them by size.
        """
        origins, initial = self.origins(), initial_in_parameters(self.model)
        typed = initial_in_parameters(self.model, keep=origins)
        sizes = {
            state: sp.S.Zero if state in origins else size
            for state, size in initial.items()
            if state not in self.infected
            and (state not in self.tallies or self.holds_people(state))
        }
        for state, classes in origins.items():
            given_up = {
                x: -derivative(typed[x].xreplace(self._seeds), sp.Symbol(state)) for x in classes
            }
            total = sum(initial[x] for x in classes)
            is_empty = not any(self.model.initial[x] for x in classes)
            for x in classes:
                share = sp.Rational(1, len(classes)) if is_empty else initial[x] / total
                returned = given_up[x] + share * (1 - sum(given_up.values()))
                sizes[x] = sizes.get(x, 0) + returned * initial[state]
        return sizes

    def _is_surely_naive(self, state: str) -> bool:
        """Whether people are born into it, or it starts as N - I, or no case can reach it."""
        formula = self.model.initial_formulas.get(state, sp.S.Zero)
        is_declared = formula.has(*map(sp.Symbol, self.infected), *self._seeds) and state[0] != "R"
        return state in self._born or is_declared or not self._filled_from(state)

    def _filled_from(self, state: str) -> list[str]:
        """The other susceptible classes whose cases can end up in this one."""
        earlier = reached([state], [(b, a) for a, b in self.links])
        return [a for a, b in self._infections if a != state and b in earlier]

    def _is_recovered(self, state: str) -> bool:
        """The flows alone cannot tell S -> I <-> R from V -> I <-> S, so S and R count as names."""
        later = reached([state], self.links)
        for other in self._filled_from(state):
            letters = other[0].upper(), state[0].upper()
            one_way = other not in later and (letters[1] != "S" or letters[0] == "S")
            if one_way or letters == ("S", "R"):
                return True
        return False

    def guessed(self) -> list[str]:
        """The occupied classes that may or may not be naive, apart from a plain S or R."""
        refilled = {b for a, b in self._healthy_links if a in self.naive}
        return [
            state
            for state in self.susceptible
            if self.model.initial[state]
            and not (state in refilled or self._is_surely_naive(state))
            and (state != "S" if state in self.naive else state[0] != "R")
        ]

    def other_infection(self) -> list[str]:
        """The states of a second disease or strain: people enter them only once some are there."""
        odes = self.model.odes
        empty = [state for state in odes if state not in [*self.naive, *self.infected]]
        while True:
            zeros = {sp.Symbol(state): sp.S.Zero for state in [*empty, *self.infected]}
            staying = [state for state in empty if odes[state].xreplace(zeros) == 0]
            if staying == empty:
                is_caught = any(a in self.naive and b in empty for a, b in self._healthy_links)
                return empty if is_caught else []
            empty = staying

    def possible_sizes(self, new: Mapping[str, sp.Expr]) -> dict[str, list[tuple[str, ...]]]:
        """Each parameter that is used as a population's size, with the groups that it may mean.

        A size divides only terms of infection in which its group has a part. Unless its name says
        that it is a size, it must be a capital, as in b S I / H, and divide those terms whole.
        """
        all_terms = {term: term.atoms(sp.Pow) for rate in new.values() for term in terms(rate)}
        found = {}
        for name, value in self.model.parameters.items():
            inverse = 1 / sp.Symbol(name)
            divided = [term for term, powers in all_terms.items() if inverse in powers]
            whole = all(inverse in sp.Mul.make_args(term) for term in divided)
            # A population of 1 is in shares already. A divisor of 1 is then more likely a duration.
            if divided and (is_named_as_size(name) or (name[0].isupper() and whole and value != 1)):
                found[name] = self._groups_meant(name, divided)
        return found

    def _groups_meant(self, name: str, divided: Sequence[sp.Expr]) -> list[tuple[str, ...]]:
        """Those with a part in every term. The h of N_h or of H may point to that of S_h."""
        in_terms = [{symbol.name for symbol in symbols_in(term)} for term in divided]
        meant = [group for group in self.groups if all(used & set(group) for used in in_terms)]
        label = name.removeprefix("N").lstrip("_").lower()
        labelled = [
            g for g in meant if label and any(x[1:].lstrip("_").lower() == label for x in g)
        ]
        return labelled or meant
