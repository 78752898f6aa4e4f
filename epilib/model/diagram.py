"""Lay out and draw a model's flow diagram with Matplotlib alone."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.textpath import TextPath

from epilib.display import latex
from epilib.plots import colour, detached_figure

from .model import Model
from .structure import flows_of

# Points are complex numbers on a grid whose cells are 1 apart.
_INCHES = 1.65  # between cells
_RADIUS = 0.16  # of a box
_ROOM = 50  # the widest label that fits on an arrow, in points


def draw(model: Model) -> Figure:
    """Boxes and arrows, with the per-capita rate on each arrow or in a numbered key."""
    rates: dict[tuple[str, str, bool], sp.Expr] = {}
    for source, target, rate in flows_of(model):
        drivers = [state for state in model.states if rate.has(sp.Symbol(state))]
        # Shedding moves nobody: a source fed by one other state is drawn as a dashed arrow.
        dashed = not source and len(drivers) == 1 and drivers != [target]
        source = drivers[0] if dashed else source
        per_capita = sp.factor_terms(rate) / sp.Symbol(source) if source else rate
        rates[source, target, dashed] = rates.get((source, target, dashed), 0) + per_capita
    links = sorted({(source, target) for source, target, _ in rates if source and target})
    place = _layout(model.states, links)

    arrows, obstacles = [], [*place.values()]
    for (source, target, dashed), rate in sorted(
        rates.items(), key=lambda item: not all(item[0][:2])
    ):
        if source and target:
            tail, head = place[source], place[target]
            twin = (target, source) in links or (dashed and (source, target, False) in rates)
            blocked = any(_lies_on(point, tail, head) for point in place.values())
            bend = 0.3 if twin or blocked else 0.0
            bend *= -2 if dashed and (source, target, False) in rates else 1
            path = _curve(tail, head, bend)
            path = path[(abs(path - tail) > _RADIUS * 1.15) & (abs(path - head) > _RADIUS * 1.15)]
        else:
            centre = place[source or target]
            ways = [-1j, 1j, 1, -1] if source else [-1, 1j, -1j, 1]
            slanted = [way * (1 + 1j) / math.sqrt(2) for way in ways]
            # An arrow that points along a row of boxes would seem to join two of them.
            ways = [way for way in ways if centre + way not in place.values()] + slanted
            way = max(
                ways, key=lambda w: min(0.35, *(abs(centre + 0.45 * w - o) for o in obstacles))
            )
            path = centre + way * np.linspace(_RADIUS * 1.15, 0.4, 9)[:: 1 if source else -1]
        obstacles += [*path]
        arrows.append((path, rate, dashed, source, target))

    figure, key, taken = detached_figure(), list[str](), list[complex]()
    ax = figure.add_axes((0, 0, 1, 1))
    for state, point in place.items():
        box = {"boxstyle": "round,pad=.45", "fc": to_rgba(colour(state), 0.3), "ec": colour(state)}
        _write(ax, point, _label(sp.Symbol(state))[0], size=15, bbox=box)
    for path, rate, dashed, source, target in arrows:
        ax.plot(path.real[:-1], path.imag[:-1], color="0.25", lw=1.2, ls="--" if dashed else "-")
        ends = [(point.real, point.imag) for point in (path[-1], path[-3])]
        tip = {"arrowstyle": "-|>", "color": "0.25", "shrinkB": 0, "mutation_scale": 14}
        ax.annotate("", ends[0], ends[1], arrowprops=tip)
        text, width = _label(rate)
        plate = {"boxstyle": "round,pad=.12", "fc": "white", "ec": "none"}
        if width > _ROOM:
            key.append(text)
            width = 12
            text, plate = str(len(key)), {"boxstyle": "circle,pad=.2", "fc": "white", "ec": "0.25"}
        if source and target:
            others = [point for point in obstacles + taken if point not in path]
            spots = [path[int(share * len(path))] for share in (0.45, 0.3, 0.65)]
            spot = max(spots, key=lambda s: min(0.2, *(abs(s - other) for other in others)))
        else:
            outer, centre = path[-1 if source else 0], place[source or target]
            way = (outer - centre) / 0.4
            spot = outer + way.real * (0.04 + width / 220) + 0.08j * way.imag
        taken.append(spot)
        _write(ax, spot, text, size=12, bbox=plate)

    points = np.array(obstacles + taken)
    left, right = points.real.min() - 0.25, points.real.max() + 0.25
    bottom, top = points.imag.min() - 0.2, points.imag.max() + 0.2
    for number, text in enumerate(key, 1):
        bottom -= (height := 0.34 if "frac" in text else 0.2)
        _write(
            ax,
            complex(left + 0.1, bottom + height / 2 + 0.03),
            f"{number}:  {text}",
            size=14,
            ha="left",
        )
    ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.set_axis_off()
    figure.set_size_inches((right - left) * _INCHES, (top - bottom) * _INCHES)
    return figure


def _write(ax: Any, point: complex, text: str, ha: str = "center", **style: Any) -> None:
    ax.text(point.real, point.imag, text, ha=ha, va="center", **style)


def _label(expression: sp.Expr) -> tuple[str, float]:
    """Text that Matplotlib can typeset, and its width in points."""
    text = f"${latex(expression)}$".replace(r"\frac", r"\dfrac")
    try:
        return text, float(np.ptp(TextPath((0, 0), text, size=12).vertices[:, 0]))
    except ValueError:
        return str(expression), 7 * len(str(expression))


def _curve(tail: complex, head: complex, bend: float) -> np.ndarray:
    s = np.linspace(0, 1, int(40 * abs(head - tail)))
    return np.asarray(tail + (head - tail) * (s + 2j * bend * s * (1 - s)))


def _lies_on(point: complex, tail: complex, head: complex) -> bool:
    along = (point - tail) / (head - tail)
    return 0.01 < along.real < 0.99 and abs(along.imag * (head - tail)) < 0.3


def _layout(states: tuple[str, ...], links: list[tuple[str, str]]) -> dict[str, complex]:
    """Cells for the states, annealed toward short rightward arrows that cross nothing."""
    columns = 4 if len(states) <= 12 else math.ceil(math.sqrt(len(states))) + 1
    cells = [complex(x, -y) for y in range(len(states) // columns + 2) for x in range(columns)]
    pairs = [(a, b) for a, b in combinations(links, 2) if len({*a, *b}) == 4]

    def splits(a: complex, b: complex, c: complex, d: complex) -> bool:
        return ((c - a) / (b - a)).imag * ((d - a) / (b - a)).imag < -1e-9

    def cost(order: list[complex]) -> float:
        at = dict(zip(states, order, strict=False))
        total = sum(0.2 * (0.2 * p.real - p.imag) for p in at.values())
        for source, target in links:
            span = at[target] - at[source]
            onward = states.index(source) < states.index(target)
            total += 2 * abs(span) + onward * (0.6 * (span.imag > 0) - np.sign(span.real))
            total += sum(2 * _lies_on(p, at[source], at[target]) for p in at.values())
        for (a, b), (c, d) in pairs:
            total += 3 * (splits(at[a], at[b], at[c], at[d]) and splits(at[c], at[d], at[a], at[b]))
        return float(total)

    random = np.random.default_rng(0)
    best = current = (cost(cells), cells)
    for temperature in np.geomspace(2, 0.05, min(60 * len(states) ** 2, 6000)):
        i, j, trial = random.integers(len(states)), random.integers(len(cells)), current[1].copy()
        trial[i], trial[j] = trial[j], trial[i]
        if (value := cost(trial)) < current[0] + temperature * random.exponential():
            current = (value, trial)
            best = current if value < best[0] - 1e-9 else best
    return dict(zip(states, best[1], strict=False))
