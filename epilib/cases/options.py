"""What the user has said about a file, and the parts in which a time may be given."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

from .cells import MISSING, label

DAYS_IN = {"day": 1, "week": 7, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
OTHER_UNITS = "For another period, pass its length in days, such as unit=14 for two weeks."
CALENDARS = ("iso", "mmwr", "jan1", "rows")
# The parts of a time that may stand in columns of their own, and how they combine.
_PARTS = [
    {"year", "month", "day"},
    {"year", "day"},
    *({long, short} for long in ("year", "season") for short in ("week", "month", "quarter")),
    *({unit} for unit in DAYS_IN),
]

# The column for each part of the time, such as {"year": "Jahr", "week": "KW"}. The part "time" is
# a column whose cells must show what it holds.
TimeColumns = dict[str, str]
SHORTEST_FIRST = ("time", "day", "week", "month", "quarter", "season", "year")


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_cases` that several steps need. It describes them."""

    columns: list[str]
    where: Mapping[str, Any]
    decimal: str | None
    markers: list[Any]  # the argument `missing`
    date_column: str | Mapping[str, str] | None
    unit: str | float | None
    calendar: str | None
    dayfirst: bool | None
    date_format: str | None
    line_list: bool

    def __post_init__(self) -> None:
        is_a_number = isinstance(self.unit, Real) and not isinstance(self.unit, bool)
        is_a_length = is_a_number and 0 < float(self.unit or 0) < math.inf
        if self.unit not in (None, *DAYS_IN) and not is_a_length:
            raise ValueError(f"unit must be one of {list(DAYS_IN)}. {OTHER_UNITS}")
        if self.calendar not in (None, *CALENDARS):
            raise ValueError(f"calendar must be one of {list(CALENDARS)}, not {self.calendar!r}.")
        if self.line_list and self.calendar in ("jan1", "rows"):
            raise ValueError("For a line list, pass calendar='iso' or calendar='mmwr'.")
        are_parts = isinstance(self.date_column, Mapping) and set(self.date_column) in _PARTS
        if not isinstance(self.date_column, str | None) and not are_parts:
            raise ValueError(
                "date_column must be one name, or say which column holds a year (or a season) and "
                "which its week, month, quarter or day, as in {'year': 'Y', 'week': 'W'}."
            )
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")

    @cached_property
    def missing(self) -> set[str]:
        """What marks a missing value, by custom or by the user's `markers`, in lower case."""
        return MISSING | {label(marker).lower() for marker in self.markers}

    @property
    def keeps_numbers(self) -> bool:
        """Whether a column is only named. Programs rely on getting its numbers as they stand."""
        says_more = self.unit or self.calendar or self.line_list
        return isinstance(self.date_column, str) and not says_more


def days_in(unit: str | float) -> float:
    return DAYS_IN[unit] if isinstance(unit, str) else unit


def shortest_part(parts: Collection[str]) -> str:
    """The part that changes most often, such as the week beside a year."""
    return next(part for part in SHORTEST_FIRST if part in parts)
