"""Split a model's text into flows, ODEs and named sums. `expressions.py` reads the formulas."""

import re
from typing import NamedTuple

from epilib.checks import ModelError, quote

from .expressions import NAME

MAX_TEXT = 200_000  # characters in one model
ARROW = re.compile(r"->|→")
_DERIVATIVE = re.compile(rf"(?:d\s*({NAME})\s*/\s*dt|({NAME})\s*['′’])\s*=(.*)")


class FlowLine(NamedTuple):
    """A line such as ``S -> I : beta * S * I``. Errors quote the whole `line`."""

    source: str
    target: str
    rate: str
    line: str


class SumLine(NamedTuple):
    """A line such as ``N = S + I + R``."""

    formula: str
    line: str


def split_lines(text: str) -> tuple[list[FlowLine], dict[str, str], dict[str, SumLine]]:
    """The flows in order, the formula of each line ``dS/dt = ...`` by state, and the named sums."""
    if not isinstance(text, str):
        raise ModelError("A model's flows are text. For a dictionary of ODEs use Model.from_odes.")
    if len(text) > MAX_TEXT:
        raise ModelError(f"A model may have at most {MAX_TEXT:,} characters.")
    flows: list[FlowLine] = []
    odes: dict[str, str] = {}
    sums: dict[str, SumLine] = {}
    for line in text.lstrip("\ufeff").splitlines():  # Windows may put this mark first
        line = line.partition("#")[0].strip()
        if flow := _as_flow(line):
            flows.append(flow)
        elif derivative := _DERIVATIVE.fullmatch(line):
            state = derivative[1] or derivative[2]
            if state in odes:
                raise ModelError(f"{state!r} has two equations. Keep one.\n    in: {quote(line)}")
            odes[state] = derivative[3].strip()
        elif named := re.fullmatch(rf"({NAME})\s*=(?!>)(.*)", line):
            name, formula = named.groups()
            if name in sums:
                raise ModelError(f"{name!r} is defined twice. Keep one.\n    in: {quote(line)}")
            sums[name] = SumLine(formula, line)
        elif line:
            raise ModelError(
                "Write a flow as 'S -> I : rate', an equation as 'dS/dt = rate' (or use "
                f"Model.from_odes), and a named sum as 'N = S + I'.\n    in: {quote(line)}"
            )
    if not flows and not odes:
        raise ModelError("The model has no flows. Write one a line, as 'S -> I : rate'.")
    return flows, odes, sums


def _as_flow(line: str) -> FlowLine | None:
    ends, colon, rate = line.partition(":")
    sides = [side.strip() for side in ARROW.split(ends)]
    if not colon or len(sides) != 2:
        return None
    if not all(side == "" or re.fullmatch(NAME, side) for side in sides):
        return None
    source, target = sides
    if source == target:
        raise ModelError(f"A flow needs two different ends.\n    in: {quote(line)}")
    return FlowLine(source, target, rate, line)
