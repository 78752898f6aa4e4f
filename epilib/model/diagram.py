"""Draw a flow diagram with Matplotlib alone. Lengths are in cells, as in `placement.py`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.textpath import TextPath

from epilib.display import latex
from epilib.plots import colour, detached_figure

from .flows import Flow
from .placement import Arrow, occupied, place, room_at, route, spread_out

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
