"""Choose a cell of a grid for each box of a flow diagram.

A point is a complex number: its real part runs to the right and its imaginary part upward.
Neighbouring cells are 1 apart.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

Link = tuple[str, str]  # an arrow's source and target

# The cost of each thing that makes a diagram harder to read. Only their ratios matter.
_PER_COLUMN = 0.04  # with the next, this draws the boxes toward the top left
_PER_ROW = 0.2
_PER_LENGTH = 2
_POINTING_LEFT = 1
_POINTING_UP = 0.6
_THROUGH_A_BOX = 2
_CROSSING = 3

_COLUMNS = 4  # as many as stay legible on a phone; over three rows of them, the grid widens
_CLEARANCE = 0.3  # a straight arrow that passes nearer to a box's centre seems to touch it
_ROUNDING = 1e-9

# At first a swap that adds a crossing is often accepted; at the end, hardly any that costs more.
_FIRST_TEMPERATURE = 2
_LAST_TEMPERATURE = 0.05
_SWAPS_PER_PAIR = 60
_MOST_SWAPS = 6000  # a few seconds, for a large model


def place(states: Sequence[str], links: Sequence[Link]) -> dict[str, complex]:
    """Cells that give short arrows, which point right or down and cross nothing.

    This is simulated annealing: swap two cells at random, keep every swap that lowers the cost,
    and keep a worse one with a chance that falls as the temperature does.
    """
    random = np.random.default_rng(0)  # the same model always gets the same picture
    swaps = min(_SWAPS_PER_PAIR * len(states) ** 2, _MOST_SWAPS)

    def assigned(cells: list[complex]) -> dict[str, complex]:
        return dict(zip(states, cells, strict=False))  # the cells left over stay empty

    current = best = _grid(len(states))
    current_cost = best_cost = _cost(assigned(current), links)
    for temperature in np.geomspace(_FIRST_TEMPERATURE, _LAST_TEMPERATURE, swaps):
        i, j = random.integers(len(states)), random.integers(len(current))
        trial = current.copy()
        trial[i], trial[j] = trial[j], trial[i]
        trial_cost = _cost(assigned(trial), links)
        if trial_cost < current_cost + temperature * random.exponential():
            current, current_cost = trial, trial_cost
        if current_cost < best_cost - _ROUNDING:
            best, best_cost = current, current_cost
    return assigned(best)


def _grid(boxes: int) -> list[complex]:
    """Enough cells for the boxes and a spare row, in reading order."""
    columns = _COLUMNS if boxes <= 3 * _COLUMNS else math.ceil(math.sqrt(boxes)) + 1
    rows = boxes // columns + 2
    return [complex(column, -row) for row in range(rows) for column in range(columns)]


def _cost(cells: Mapping[str, complex], links: Sequence[Link]) -> float:
    states = list(cells)
    cost = sum(_PER_COLUMN * cell.real - _PER_ROW * cell.imag for cell in cells.values())
    for source, target in links:
        tail, head = cells[source], cells[target]
        span = head - tail
        cost += _PER_LENGTH * abs(span)
        cost += _THROUGH_A_BOX * sum(lies_on(cell, tail, head) for cell in cells.values())
        if states.index(source) < states.index(target):  # an arrow back may point any way
            cost += _POINTING_UP * (span.imag > 0) - _POINTING_LEFT * np.sign(span.real)
    for first, second in combinations(links, 2):
        if len({*first, *second}) == 4:  # arrows that share a box cannot cross
            a, b, c, d = (cells[state] for state in (*first, *second))
            if _separates(a, b, c, d) and _separates(c, d, a, b):
                cost += _CROSSING
    return float(cost)


def lies_on(point: complex, tail: complex, head: complex) -> bool:
    """Whether the straight arrow from `tail` to `head` runs through a box at `point`."""
    # This division turns and scales the plane so that the arrow runs from 0 to 1.
    relative = (point - tail) / (head - tail)
    between = _ROUNDING < relative.real < 1 - _ROUNDING
    return between and abs(relative.imag * (head - tail)) < _CLEARANCE


def _separates(a: complex, b: complex, c: complex, d: complex) -> bool:
    """Whether c and d lie on opposite sides of the line through a and b."""
    return ((c - a) / (b - a)).imag * ((d - a) / (b - a)).imag < -_ROUNDING
