"""Tallies: states that only keep count, such as deaths or cumulative cases.

No rate depends on a tally, so it cannot affect R0, and it may go on growing while all else rests.
"""

from collections.abc import Mapping

import sympy as sp

from .derivatives import symbols_in


def tallies(odes: Mapping[str, sp.Expr]) -> tuple[str, ...]:
    """The states on which no rate depends, unless it is the rate of another tally."""
    active = set(odes)
    while True:
        read = {symbol.name for state in active for symbol in symbols_in(odes[state])}
        if active <= read:
            return tuple(state for state in odes if state not in active)
        active &= read
