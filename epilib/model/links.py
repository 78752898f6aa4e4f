"""Which states are linked to which."""

from collections.abc import Iterable

Link = tuple[str, str]  # from one state to another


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
