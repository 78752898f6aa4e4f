"""The book's figure style, and the plots that results make of themselves."""

import base64
import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from .display import latex

__all__ = ["colour", "compare", "fan", "panels", "slider", "use_style"]

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
_COLOURS = {"S": "#0072B2", "E": "#E69F00", "I": "#D55E00", "R": "#009E73", "Q": "#56B4E9"}
_COLOURS |= dict.fromkeys("BPWA", "#CC79A7")  # what lives in water: bacteria, or larvae
_OTHER_COLOUR = "#444444"
# By the ticks' unit, from years to seconds. Matplotlib's own would label a day as a bare "15".
_DAY = "%d %b"
_DATE_FORMATS: dict[str, Any] = {
    "formats": ["%Y", "%b", _DAY, "%H:%M", "%H:%M", "%S"],
    "zero_formats": ["%Y", "%Y", _DAY, _DAY, "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%Y", "%Y", "%Y"],
}
_DASHES = ["-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1))]

# In inches: the width of book.mplstyle, the height of a row of panels, and room for their labels.
_WIDTH, _ROW_HEIGHT, _LABELS_HEIGHT = 6.4, 2, 1.3
# In characters: how much of a legend fits on one line, and how much a sample of a line takes.
_LEGEND_WIDTH, _LEGEND_SAMPLE = 75, 8
_SLIDER_DPI = 110  # a little below the book's, since a page holds every picture of a slider


def use_style() -> None:
    """Give later Matplotlib figures the book's style.

    >>> ep.plots.use_style()
    """
    plt.style.use(Path(__file__).with_name("book.mplstyle"))


def colour(state: str) -> str:
    """A compartment's colour, the same throughout the book; grey for any other name.

    >>> ep.plots.colour("S") == ep.plots.colour("S_h")
    True
    """
    state = str(state)
    is_word_or_flow = state[1:2].isalpha() or "->" in state
    return _OTHER_COLOUR if is_word_or_flow else _COLOURS.get(state[:1], _OTHER_COLOUR)


def panels(labels: Sequence[str], *, columns: int = 2, xlabel: str = "Day") -> list[Axes]:
    """A new figure with one panel for each y-axis label, at most `columns` abreast.

    >>> left, right = ep.plots.panels(["S (people)", "I (people)"])
    """
    columns = min(columns, len(labels))
    rows = math.ceil(len(labels) / columns)
    figure = plt.figure(figsize=(_WIDTH, _LABELS_HEIGHT + _ROW_HEIGHT * rows), layout="constrained")
    # Each panel's first and last cell. The last panel stretches over any cells left empty.
    cells = [(i, i) for i in range(1, len(labels))] + [(len(labels), rows * columns)]
    return [
        figure.add_subplot(rows, columns, cell, ylabel=_literal(label), xlabel=_literal(xlabel))
        for cell, label in zip(cells, labels, strict=True)
    ]


def _literal(label: Any) -> str:
    """The label as it was typed. Dollar signs are money, unless they enclose mathematics."""
    text = str(label)
    # Mathematics has no space just inside its signs, and no digit follows it: "$5 to $10" is money.
    outside = re.sub(r"\$[^\s$]([^$]*[^\s$])?\$(?!\d)", "", text.replace(r"\$", ""))
    if "$" not in text or ("$" not in outside and _can_be_set(text)):
        return text
    return re.sub(r"(?<!\\)\$", r"\\$", text)


def _can_be_set(text: str) -> bool:
    try:
        for line in text.splitlines():
            MathTextParser("path").parse(line)
    except ValueError:
        return False
    return True


def compare(
    runs: Mapping[Any, pd.DataFrame], labels: Mapping[str, str], *, columns: int = 2
) -> list[Axes]:
    """Plot several runs: a panel for each column in `labels`, a line style for each run.

    Parameters
    ----------
    runs : mapping
        Tables indexed by day, by the name to show in the legend.
    labels : mapping
        The y-axis label of each column to draw.
    columns : int
        The most panels abreast.

    Examples
    --------
    >>> runs = {"slow": ep.simulate(sir.with_values(beta=0.3), range(99))}
    >>> axes = ep.plots.compare(runs, {"S": "S (people)", "I": "I (people)"})
    """
    axes = panels(list(labels.values()), columns=columns)
    key = []
    # Matplotlib leaves a label out of the legend if it starts with an underscore.
    names = [re.sub("^_", " _", _literal(name)) for name in runs]
    for name, run, dashes in zip(names, runs.values(), itertools.cycle(_DASHES)):
        key.append(plt.Line2D([], [], color="0.25", ls=dashes, label=name))
        for ax, column in zip(axes, labels, strict=True):
            if column in run:
                ax.plot(run.index, run[column], color=colour(column), ls=dashes, lw=1.8)
    if len(runs) > 1:
        width = sum(len(name) + _LEGEND_SAMPLE for name in names)
        abreast = len(key) if width < _LEGEND_WIDTH else 2
        axes[0].figure.legend(handles=key, loc="outside upper center", ncols=abreast)
    return axes


def math_label(name: str) -> str:
    """A name as mathematics, or as plain text if it is not one that Matplotlib can set."""
    if name.isidentifier() and name.isascii():
        return f"${latex(sp.Symbol(name))}$"
    return name.replace("$", r"\$")


def detached_figure() -> Figure:
    """A figure that pyplot does not track, so that a notebook shows it once and not twice."""
    figure = plt.figure(layout="none", facecolor="white")
    plt.close(figure)
    return figure


class _Branch(NamedTuple):
    stable: bool
    values: list[float]  # of the parameter
    sizes: list[float]  # of the state


def _join_into_branches(table: pd.DataFrame, parameter: str, state: str) -> list[_Branch]:
    """Join each equilibrium to the nearest like one at the parameter's previous value."""
    found: list[_Branch] = []
    continued: list[_Branch] = []
    for value, group in table.groupby(parameter):
        loose_ends, continued = continued, []
        for size, stable in zip(group[state], group["stable"], strict=True):
            # A branch keeps its stability, and is either zero throughout or nowhere.
            gaps = {
                i: abs(branch.sizes[-1] - size)
                for i, branch in enumerate(loose_ends)
                if branch.stable == stable and (branch.sizes[-1] == 0) == (size == 0)
            }
            if gaps:
                branch = loose_ends.pop(min(gaps, key=gaps.__getitem__))
            else:
                branch = _Branch(stable, [], [])
                found.append(branch)
            branch.values.append(value)
            branch.sizes.append(size)
            continued.append(branch)
    return found


def branches(table: pd.DataFrame, parameter: str, state: str, ax: Axes | None) -> Axes:
    """A bifurcation diagram: solid lines where the equilibria are stable, dashed where not."""
    ax = ax or panels([math_label(state)], xlabel=math_label(parameter))[0]
    for stable, values, sizes in _join_into_branches(table, parameter, state):
        marker = "." if len(values) == 1 else ""
        ax.plot(values, sizes, "-" if stable else "--", marker=marker, color=colour(state))
    key = [plt.Line2D([], [], color=colour(state), ls=dashes) for dashes in ("-", "--")]
    ax.legend(key, ["stable", "unstable"])
    return ax


def bands(
    columns: list[str], line: pd.DataFrame, edges: Sequence[pd.DataFrame], points: pd.DataFrame
) -> list[Axes]:
    """For each column: a line, a band between two `edges`, and the observed points."""
    axes = panels([math_label(name) for name in columns])
    for ax, name in zip(axes, columns, strict=True):
        if edges:
            low, high = (edge[name] for edge in edges)
            ax.fill_between(low.index, low, high, color=colour(name), alpha=0.25, lw=0)
        if name in points:
            ax.plot(points[name], ".", color="black", ms=4)
        ax.plot(line[name], color=colour(name), lw=1.5)
        _label_times(ax, line.index)
    return axes


def fan(ax: Axes, quantiles: pd.DataFrame, points: pd.Series) -> None:
    """Draw a median with its 50% and 90% bands, and the observed points.

    Parameters
    ----------
    ax : Axes
    quantiles : DataFrame
        Indexed by time or date, with the columns 0.05, 0.25, 0.5, 0.75 and 0.95 at least.
    points : Series

    Examples
    --------
    >>> seen = ep.simulate(sir, np.arange(1, 9))[["I"]].round()
    >>> predicted = ep.fit(sir, seen, free={"beta": (0.1, 2)}).predict([9, 10, 11])
    >>> (ax,) = ep.plots.panels(["I (people)"])
    >>> ep.plots.fan(ax, predicted, seen.I)
    """
    blue, x = _COLOURS["S"], quantiles.index
    ax.plot(points, ".", color="black", ms=4, label="observed")
    is_lone = len(quantiles) == 1  # a line or a band through one point would not be seen
    ax.plot(quantiles[0.5], "o" if is_lone else "-", color=blue, lw=1.5, label="median")
    for name, low, high, alpha in [("50%", 0.25, 0.75, 0.3), ("90%", 0.05, 0.95, 0.15)]:
        style: dict[str, Any] = {"color": blue, "alpha": alpha, "lw": 8 if is_lone else 0}
        ax.fill_between(x, quantiles[low], quantiles[high], label=f"{name} band", **style)
    _label_times(ax, x)


def _label_times(ax: Axes, times: pd.Index) -> None:
    dated = isinstance(times, pd.DatetimeIndex)
    ax.set_xlabel("Date" if dated else "Time")
    if dated:
        locator = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, **_DATE_FORMATS))


class Slider:
    """Pictures drawn beforehand, of which the reader's sliders choose one."""

    # An attribute and not a script element, so it runs wherever the HTML is pasted. It reads the
    # sliders as the digits of one number n, writes out each one's value, and shows picture n.
    _SHOW = (
        "let n=0,f=this.querySelectorAll('img');"
        "for(const s of this.querySelectorAll('input')){n=n*(+s.max+1)+ +s.value;"
        "s.ariaValueText=s.nextElementSibling.value=s.dataset.values.split('|')[s.value]}"
        "f.forEach((m,i)=>m.style.display=i==n?'':'none')"
    )

    def __init__(self, axes: Mapping[str, list[str]], pictures: list[str], alt: str) -> None:
        self.axes, self.pictures, self.alt = axes, pictures, alt

    def __repr__(self) -> str:
        return f"Slider over {', '.join(self.axes)}"

    def _repr_html_(self) -> str:
        start = [len(values) // 2 for values in self.axes.values()]
        shown = np.ravel_multi_index(start, [len(values) for values in self.axes.values()])
        html = [
            f'<label style="display:block">{escape(name)} <input type="range" autocomplete="off" '
            f'max="{len(values) - 1}" value="{at}" data-values="{escape("|".join(values))}" '
            f'style="width:45%;vertical-align:middle"> '
            f"<output>{escape(values[at])}</output></label>"
            for (name, values), at in zip(self.axes.items(), start, strict=True)
        ]
        for i, picture in enumerate(self.pictures):
            style = "max-width:100%;width:42rem" + ("" if i == shown else ";display:none")
            source = f"data:image/png;base64,{picture}"
            html.append(f'<img alt="{escape(self.alt)}" style="{style}" src="{source}">')
        return f'<div class="slider" oninput="{self._SHOW}">{"".join(html)}</div>'


def slider(draw: Callable[..., Any], values: Mapping[str, Iterable[float]], *, alt: str) -> Slider:
    """A figure with sliders that needs no server, no network and no plotting script.

    Parameters
    ----------
    draw : function
        Takes one value for each slider, and makes a new Matplotlib figure.
    values : mapping
        Each slider's label and its positions. Every combination is drawn now, so keep them few.
    alt : str
        What the figure shows, for readers who cannot see it.

    Examples
    --------
    >>> def draw(beta):
    ...     ep.simulate(sir.with_values(beta=beta), range(100)).plot()
    >>> ep.plots.slider(draw, {"beta": [0.3, 0.5]}, alt="An epidemic for each beta")
    Slider over beta
    """
    axes = {name: list(options) for name, options in values.items()}
    if not axes or not all(axes.values()):
        raise ValueError("A slider needs at least one value.")
    pictures = []
    places: list[Any] = []
    for setting in itertools.product(*axes.values()):
        draw(*setting)
        figure = plt.gcf()
        if len(places) == len(figure.axes):  # one layout for all: faster, and nothing jumps
            figure.set_layout_engine("none")
            for ax, place in zip(figure.axes, places, strict=True):
                ax.set_position(place)
        plt.close(figure)
        figure.set_dpi(_SLIDER_DPI)
        buffer = io.BytesIO()
        FigureCanvasAgg(figure).print_png(buffer)  # savefig would draw it twice
        places = [ax.get_position() for ax in figure.axes]
        pictures.append(base64.b64encode(buffer.getvalue()).decode())
    labels = {name: [f"{value:,.10g}" for value in options] for name, options in axes.items()}
    return Slider(labels, pictures, alt)
