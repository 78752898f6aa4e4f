"""Draw a flow diagram with Matplotlib alone.

`place` gives each box a cell of a grid, `route` finds a path for each arrow, and `draw` paints and
labels them. A point is a complex number: its real part runs to the right and its imaginary part
upward. Lengths are in cells, whose neighbours are 1 apart.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.textpath import TextPath

from epilib.display import latex
from epilib.plots import colour, detached_figure

from .flows import Flow, Link

_INCHES_PER_CELL = 1.65
_POINTS_PER_CELL = 72 * _INCHES_PER_CELL
_MARGIN = 0.25 + 0.2j  # at the sides, and above and below
_INK = "0.25"  # dark grey

# Sizes of type and widths of text, in printers' points.
_NAME_SIZE, _RATE_SIZE, _KEY_SIZE = 15, 12, 14
_LETTER_WIDTH = 12
_WIDEST_SHORT_NAME = 24  # a letter with a subscript, which fits the usual box
_WIDEST_RATE = 50  # a wider one does not fit on an arrow, and goes into the key
_NUMBER_WIDTH = 12  # of the circled number that stands in for it

_LABEL_SPOTS = (0.45, 0.3, 0.65)  # shares of the way along an arrow, the best first
_LABEL_ROOM = 0.2  # spots with this much room count as equally good
_LABEL_GAP = 0.04 + 0.08j  # between the end of an outside arrow and its label
_LABEL_SHIFT = 1 / 220  # for each point of that label's width: just over half of it, in cells
_KEY_INDENT = 0.1 + 0.03j
_KEY_LINE, _KEY_LINE_WITH_FRACTION = 0.2, 0.34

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
_TIE = 1e-9  # two costs or places this close are the same

# At first a swap that adds a crossing is often accepted; at the end, hardly any that costs more.
_FIRST_TEMPERATURE = 2
_LAST_TEMPERATURE = 0.05
_SWAPS_PER_PAIR = 60
_MOST_SWAPS = 6000  # a few seconds, for a large model

RADIUS = 0.184  # from the centre of a box with a short name to the ends of its arrows
REACH = 0.4  # from that centre to the far end of an arrow to or from the outside world
_BEND = 0.3  # such a curve strays from the straight line by 15% of its length
_SAMPLES_PER_CELL = 40  # along a curve
_SAMPLES_OUTSIDE = 9  # along an arrow to or from the outside world
_LOOK_AHEAD = 0.45  # just past the end of such an arrow, where its label will stand
_AMPLE_ROOM = 0.35  # directions with this much room count as equally good

_RIGHT, _UP, _LEFT, _DOWN = 1 + 0j, 1j, -1 + 0j, -1j
_EIGHTH_TURN = (1 + 1j) / math.sqrt(2)


class Arrow(NamedTuple):
    """An empty name is the outside world. A dashed arrow is an influence that moves nobody."""

    source: str
    target: str
    dashed: bool

    @property
    def joins_boxes(self) -> bool:
        return bool(self.source and self.target)


class Box(NamedTuple):
    """A long name makes its box wider than the usual one, by `overhang` on each side."""

    cell: complex
    centre: complex
    overhang: float

    def spine(self) -> np.ndarray:
        """Points along the box's middle line. The box lies within RADIUS of them."""
        count = 1 + math.ceil(2 * self.overhang * _SAMPLES_PER_CELL)
        return np.asarray(self.centre + np.linspace(-self.overhang, self.overhang, count))

    def covers(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(points[:, None] - self.spine()).min(axis=1) <= RADIUS)

    def end_toward(self, direction: complex) -> complex:
        """The point of the spine from which an arrow leaves in this direction."""
        return complex(self.centre + self.overhang * np.sign(direction.real))


class _Label(NamedTuple):
    text: str
    width: float  # in points


def draw(states: Sequence[str], flows: Sequence[Flow]) -> Figure:
    """Boxes and arrows, with the per-capita rate on each arrow or in a numbered key."""
    rates = _arrows_with_rates(states, flows)
    names = {state: _typeset(sp.Symbol(state), _NAME_SIZE) for state in states}
    links = sorted({(arrow.source, arrow.target) for arrow in rates if arrow.joins_boxes})
    boxes = spread_out(place(states, links), {state: _overhang(names[state]) for state in states})
    paths = route(list(rates), boxes)

    figure = detached_figure()
    ax = figure.add_axes((0, 0, 1, 1))
    for state, box in boxes.items():
        edge = colour(state)
        plate = {"boxstyle": "round,pad=.45", "fc": to_rgba(edge, alpha=0.3), "ec": edge}
        _write(ax, box.centre, names[state].text, size=_NAME_SIZE, bbox=plate)
    for arrow, path in paths.items():
        _draw_arrow(ax, path, arrow.dashed)
    points, key = _write_rates(ax, rates, paths, occupied(boxes, paths.values()))
    _frame_and_write_key(figure, ax, points, key)
    return figure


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
        if current_cost < best_cost - _TIE:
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
    between = _TIE < relative.real < 1 - _TIE
    return between and abs(relative.imag * (head - tail)) < _CLEARANCE


def _separates(a: complex, b: complex, c: complex, d: complex) -> bool:
    """Whether c and d lie on opposite sides of the line through a and b."""
    return ((c - a) / (b - a)).imag * ((d - a) / (b - a)).imag < -_TIE


def spread_out(cells: Mapping[str, complex], overhangs: Mapping[str, float]) -> dict[str, Box]:
    """The boxes, with each column widened to hold its longest name."""
    widest: dict[float, float] = {}
    for state, cell in cells.items():
        widest[cell.real] = max(widest.get(cell.real, 0), overhangs[state])
    boxes = {}
    for state, cell in cells.items():
        to_the_left = sum(2 * overhang for x, overhang in widest.items() if x < cell.real)
        boxes[state] = Box(cell, cell + to_the_left + widest[cell.real], overhangs[state])
    return boxes


def route(arrows: Sequence[Arrow], boxes: Mapping[str, Box]) -> dict[Arrow, np.ndarray]:
    """Each arrow's points, from tail to head. Those between boxes have first choice of room."""
    paths = {}
    for arrow in arrows:
        if arrow.joins_boxes:
            paths[arrow] = _curve(arrow, _bend(arrow, arrows, boxes), boxes)
    for arrow in arrows:
        if not arrow.joins_boxes:
            paths[arrow] = _outside_path(arrow, boxes, occupied(boxes, paths.values()))
    return paths


def occupied(boxes: Mapping[str, Box], paths: Iterable[np.ndarray]) -> np.ndarray:
    """The points of all these boxes and paths."""
    return np.concatenate([*(box.spine() for box in boxes.values()), *paths])


def room_at(point: complex, obstacles: np.ndarray, ample: float) -> float:
    """The distance to the nearest obstacle, counted as `ample` if it is more."""
    return float(np.abs(point - obstacles).min(initial=ample))


def _bend(arrow: Arrow, arrows: Sequence[Arrow], boxes: Mapping[str, Box]) -> float:
    """How far to curve, to keep clear of a box or of another arrow between the same two."""
    if arrow.dashed and arrow._replace(dashed=False) in arrows:
        return -2 * _BEND  # outside the solid arrow, and outside any that returns
    returns = any((other.target, other.source) == (arrow.source, arrow.target) for other in arrows)
    tail, head = boxes[arrow.source].cell, boxes[arrow.target].cell
    blocked = any(lies_on(box.cell, tail, head) for box in boxes.values())
    return _BEND if returns or blocked else 0.0


def _curve(arrow: Arrow, bend: float, boxes: Mapping[str, Box]) -> np.ndarray:
    """A parabola from centre to centre, less the parts inside the two boxes."""
    source, target = boxes[arrow.source], boxes[arrow.target]
    span = target.centre - source.centre
    sideways = 1j * span / abs(span) * abs(target.cell - source.cell)
    s = np.linspace(0, 1, int(_SAMPLES_PER_CELL * abs(span)))
    points = source.centre + s * span + 2 * bend * s * (1 - s) * sideways
    return np.asarray(points[~source.covers(points) & ~target.covers(points)])


def _outside_path(arrow: Arrow, boxes: Mapping[str, Box], obstacles: np.ndarray) -> np.ndarray:
    """A short straight arrow, on the side of its box that has most room."""
    box = boxes[arrow.source or arrow.target]
    preferred = [_DOWN, _UP, _RIGHT, _LEFT] if arrow.source else [_LEFT, _UP, _DOWN, _RIGHT]
    # An arrow that points along a row of boxes would seem to join two of them.
    filled = {other.cell for other in boxes.values()}
    directions = [direction for direction in preferred if box.cell + direction not in filled]
    directions += [direction * _EIGHTH_TURN for direction in preferred]

    def room(direction: complex) -> float:
        return room_at(box.end_toward(direction) + _LOOK_AHEAD * direction, obstacles, _AMPLE_ROOM)

    direction = max(directions, key=room)
    outward = box.end_toward(direction) + direction * np.linspace(RADIUS, REACH, _SAMPLES_OUTSIDE)
    return outward if arrow.source else outward[::-1]


def _arrows_with_rates(states: Sequence[str], flows: Sequence[Flow]) -> dict[Arrow, sp.Expr]:
    """One arrow for each pair of ends, with the sum of its flows' per-capita rates."""
    rates: dict[Arrow, sp.Expr] = {}
    for source, target, rate in flows:
        drivers = [state for state in states if rate.has(sp.Symbol(state))]
        if not source and len(drivers) == 1 and drivers != [target]:
            arrow = Arrow(drivers[0], target, dashed=True)  # such as the shedding of bacteria
        else:
            arrow = Arrow(source, target, dashed=False)
        if arrow.source:
            rate = sp.factor_terms(rate) / sp.Symbol(arrow.source)
        rates[arrow] = rates.get(arrow, 0) + rate
    return rates


def _typeset(expression: sp.Expr, size: float) -> _Label:
    """The expression as mathematics, or as plain text if Matplotlib cannot set that."""
    text = f"${latex(expression)}$".replace(r"\frac", r"\dfrac")
    try:
        outline = TextPath((0, 0), text, size=size)
    except ValueError:
        text = str(expression)
        outline = TextPath((0, 0), text, size=size)
    return _Label(text, float(np.ptp(outline.vertices[:, 0])))


def _overhang(name: _Label) -> float:
    if name.width <= _WIDEST_SHORT_NAME:
        return 0.0
    return (name.width - _LETTER_WIDTH) / 2 / _POINTS_PER_CELL


def _write(ax: Axes, point: complex, text: str, ha: str = "center", **style: Any) -> None:
    ax.text(point.real, point.imag, text, ha=ha, va="center", **style)


def _draw_arrow(ax: Axes, path: np.ndarray, dashed: bool) -> None:
    shaft, neck, tip = path[:-1], path[-3], path[-1]
    ax.plot(shaft.real, shaft.imag, color=_INK, lw=1.2, ls="--" if dashed else "-")
    head = {"arrowstyle": "-|>", "color": _INK, "shrinkB": 0, "mutation_scale": 14}
    ax.annotate("", (tip.real, tip.imag), (neck.real, neck.imag), arrowprops=head)


def _write_rates(
    ax: Axes,
    rates: Mapping[Arrow, sp.Expr],
    paths: Mapping[Arrow, np.ndarray],
    obstacles: np.ndarray,
) -> tuple[np.ndarray, list[_Label]]:
    """Label each arrow. Returns the points now occupied, and the rates left for the key."""
    key: list[_Label] = []
    for arrow, path in paths.items():
        label = _typeset(rates[arrow], _RATE_SIZE)
        plate = {"boxstyle": "round,pad=.12", "fc": "white", "ec": "none"}
        if label.width > _WIDEST_RATE:
            if label not in key:  # arrows with the same rate share a number
                key.append(label)
            label = _Label(str(key.index(label) + 1), _NUMBER_WIDTH)
            plate = {"boxstyle": "circle,pad=.2", "fc": "white", "ec": _INK}
        if arrow.joins_boxes:
            spot = _clearest_spot(path, obstacles)
        else:
            spot = _spot_beyond(path if arrow.source else path[::-1], label)
        _write(ax, spot, label.text, size=_RATE_SIZE, bbox=plate)
        obstacles = np.append(obstacles, spot)
    return obstacles, key


def _clearest_spot(path: np.ndarray, obstacles: np.ndarray) -> complex:
    others = obstacles[~np.isin(obstacles, path)]
    spots = [complex(path[int(share * len(path))]) for share in _LABEL_SPOTS]
    return max(spots, key=lambda spot: room_at(spot, others, _LABEL_ROOM))


def _spot_beyond(outward: np.ndarray, label: _Label) -> complex:
    """Where a label stands clear of the outer end of a straight arrow."""
    span = outward[-1] - outward[0]
    direction = span / abs(span)
    across = _LABEL_GAP.real + _LABEL_SHIFT * label.width
    return complex(outward[-1] + complex(direction.real * across, direction.imag * _LABEL_GAP.imag))


def _frame_and_write_key(figure: Figure, ax: Axes, points: np.ndarray, key: list[_Label]) -> None:
    """Size the figure to hold the points, and under them a line for each rate in the key."""
    left, right = points.real.min() - _MARGIN.real, points.real.max() + _MARGIN.real
    bottom, top = points.imag.min() - _MARGIN.imag, points.imag.max() + _MARGIN.imag
    for number, label in enumerate(key, start=1):
        height = _KEY_LINE_WITH_FRACTION if "frac" in label.text else _KEY_LINE
        bottom -= height
        start = complex(left, bottom + height / 2) + _KEY_INDENT
        _write(ax, start, f"{number}:  {label.text}", size=_KEY_SIZE, ha="left")
        width = (2 * _NUMBER_WIDTH + label.width) * _KEY_SIZE / _RATE_SIZE / _POINTS_PER_CELL
        right = max(right, start.real + width + _KEY_INDENT.real)
    ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.set_axis_off()
    figure.set_size_inches((right - left) * _INCHES_PER_CELL, (top - bottom) * _INCHES_PER_CELL)
