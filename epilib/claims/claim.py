"""One claim, and how its verdict is computed for a number, an equation or a statement.

A paper may be read in up to three ways: as it stands, corrected, or with calibrated settings.
The first reading that matches decides the verdict. If none does, the claim is `not testable` when
a setting that the paper omits could close the gap, and `not reproduced` otherwise.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
import sympy as sp

from epilib.checks import quote
from epilib.display import latex

from .equations import FormulaReader, as_rows, compare_formulas, is_formula
from .printed_numbers import PrintedNumber

# Each verdict's colour, dark enough to carry white text.
VERDICTS = {
    "reproduced": "#00785a",
    "corrected": "#0067a5",
    "calibrated": "#8f6400",
    "not reproduced": "#b8400a",
    "not testable": "#666666",
}
# The readings of a paper, the most literal first, by the verdict that each earns if it matches.
READINGS = {"reproduced": "from its values", "corrected": "corrected", "calibrated": "calibrated"}

TRUNCATED = "truncation: ours matches if its later digits are cut off, though not if it is rounded"
_ADVICE_ON_NAMES = (
    " If such a name is a named sum or a scheduled parameter of the model, pass model=. "
    "If it is the paper's shorthand, or its own spelling, say what it stands for with let=."
)


class ClaimError(ValueError):
    """A claim's computed verdict is not the one that was expected, or a `check` has failed.

    >>> ep.Ledger("example").number("r0", "table 1", "2.5", 2.7, expect="reproduced")
    Traceback (most recent call last):
    epilib.claims.claim.ClaimError: example.r0 is 'not reproduced', but 'reproduced' was ...
    """


def check(condition: Any, sentence: str) -> None:
    """Hold a sentence of your own to a test. If the `condition` is false, raise `ClaimError`.

    >>> ep.check(0.5 / 0.2 > 1, "R0 is above 1.")
    >>> ep.check(0.1 / 0.2 > 1, "R0 is above 1.")
    Traceback (most recent call last):
    epilib.claims.claim.ClaimError: R0 is above 1.
    """
    if not isinstance(sentence, str) or not sentence.strip():
        raise ValueError("Give check the condition first, and then a sentence that states it.")
    if not _is_true_or_false(condition):
        raise ValueError(
            f"The check {quote(sentence)} needs one True or False, not a value of type "
            f"{type(condition).__name__}. Write a comparison, and use .all() if it has many parts."
        )
    if not condition:
        raise ClaimError(sentence)


@dataclass(frozen=True)
class Claim:
    """One row of a ledger. Every field is text, as the reader sees it."""

    id: str
    paper: str
    where: str
    kind: str
    what: str
    published: str
    computed: str
    verdict: str
    note: str
    as_printed: str = ""
    deviation: str = ""
    tolerance: str = ""
    published_latex: str = ""
    computed_latex: str = ""
    deviation_latex: str = ""
    reading: str = ""  # which of READINGS gave a number's `computed`
    # For a cell of a table: the table's name, and the labels that the reader sees.
    table: str = ""
    row: str = ""
    column: str = ""
    varied: str = ""  # our number with another choice of a setting that the paper omits
    lone_names: str = ""  # sentences on the names that only one side of an equation has


def anchor(claim_id: str) -> str:
    """The HTML id of a claim's row."""
    return "claim-" + re.sub(r"\W", "-", claim_id)


class Judgement(NamedTuple):
    fields: dict[str, str]  # of the Claim, its verdict among them
    advice: str = ""  # what may explain the verdict, if it comes as a surprise


def readings(as_printed: Any, corrected: Any, calibrated: Any) -> dict[str, Any]:
    """The readings that were given, by the verdict that each would earn, the best first."""
    given = zip(READINGS, (as_printed, corrected, calibrated), strict=True)
    return {verdict: reading for verdict, reading in given if reading is not None}


def judge_number(
    name: str, published: str, given: Mapping[str, Any], varied: Any, tolerance: Any, reason: str
) -> Judgement:
    printed = PrintedNumber(published)
    if tolerance is not None:
        tolerance = _as_float(tolerance)
        if not (reason and 0 < tolerance < math.inf):
            raise ValueError(f"The tolerance of {name} must be positive and have a reason.")
    tried = {verdict: _as_float(value) for verdict, value in given.items()}
    values = [*given.values()] if varied is None else [*given.values(), varied]
    if not tried or not all(math.isfinite(_as_float(value)) for value in values):
        shown = quote(", ".join(map(str, values))) if tried else "nothing"
        raise ValueError(f"The claim {name} needs a finite computed value, not {shown}.")

    verdict = next((v for v in tried if printed.matches(tried[v], tolerance)), "not reproduced")
    # Show the value that matched or, if none did, the last one tried.
    value = tried.get(verdict, list(tried.values())[-1])
    reading = next(reading for reading in tried if tried[reading] == value)
    as_printed = tried.get("reproduced", value)
    if printed.takes(tolerance):
        limit = f"{100 * tolerance:.3g}%: {reason}"
    else:
        limit = TRUNCATED if verdict in tried and not printed.is_rounding_of(value) else ""
    fields = {
        "kind": "number",
        "published": published,
        "computed": printed.show(value, tolerance),
        "reading": READINGS[reading],
        "as_printed": printed.show(as_printed, tolerance) if as_printed != value else "",
        "deviation": printed.deviation(value),
        "tolerance": limit,
        "verdict": verdict,
    }
    if verdict == "not reproduced" and varied is not None:
        other = _as_float(varied)
        fields["varied"] = printed.show(other, tolerance)
        is_between = min(value, other) <= printed.value <= max(value, other)
        if is_between or printed.matches(other, tolerance):
            fields["verdict"] = "not testable"
    advice = (printed.advice(value, tolerance) for value in tried.values())
    return Judgement(fields, next(filter(None, advice), ""))


def judge_equation(
    name: str, printed: Any, derived: Any, corrected: Any, reader: FormulaReader
) -> Judgement:
    for side, given in {"printed": printed, "derived": derived, "corrected": corrected}.items():
        entries = [entry for row in as_rows(given) for entry in row] or [given]
        unusable = [entry for entry in entries if not is_formula(entry)]
        if unusable and not (side == "corrected" and given is None):
            raise ValueError(
                f"The claim {name} has no {side} formula to compare with, only "
                f"{quote(repr(unusable[0]))}. Give text, a SymPy expression, or a list of them. If "
                "there is no formula, judge a value with ledger.number, or use ledger.untestable."
            )
    ours, theirs = reader.matrix(derived), reader.matrix(printed)
    as_printed = deciding = compare_formulas(theirs, ours, "the paper's formula")
    verdict = "reproduced" if as_printed.agrees else "not reproduced"
    lone_names = as_printed.lone_names
    if not as_printed.agrees and corrected is not None:
        deciding = compare_formulas(reader.matrix(corrected), ours, "the corrected formula")
        verdict = "corrected" if deciding.agrees else "not reproduced"
        if deciding.lone_names:
            lone_names = f"{lone_names} After the correction: {deciding.lone_names}".strip()
    if lone_names and verdict == "not reproduced":
        lone_names += _ADVICE_ON_NAMES
    basis = deciding.basis if deciding.agrees else ""
    fields = {"kind": "equation", "verdict": verdict, "tolerance": basis, "lone_names": lone_names}
    for field, matrix in (("published", theirs), ("computed", ours), ("deviation", as_printed.gap)):
        is_one_value = len(matrix) == 1 or all(entry == 0 for entry in matrix)
        fields[field] = str(matrix[0] if is_one_value else matrix.tolist())
        fields[f"{field}_latex"] = latex(matrix[0] if is_one_value else matrix)
    advice = f"The formulas agree ({basis}). The first release of epilib called them different."
    return Judgement(fields, advice if basis else lone_names)


def judge_statement(
    name: str, published: str, given: Mapping[str, Any], varied: Any, evidence: Any
) -> Judgement:
    tests = given if varied is None else {**given, "not testable": varied}
    if not given or not all(map(_is_true_or_false, tests.values())):
        found = tests or "None, which means that nothing was decided"
        raise ValueError(f"The claim {name} needs a test that is True or False, not {found}.")
    failed_as_printed = "reproduced" in given and not given["reproduced"]
    return Judgement(
        {
            "kind": "statement",
            "published": published,
            "computed": str(evidence),
            "as_printed": "does not hold" if failed_as_printed and len(given) > 1 else "",
            "verdict": next((verdict for verdict in tests if tests[verdict]), "not reproduced"),
        }
    )


def _as_float(value: Any) -> float:
    """A number of Python, NumPy or SymPy as a float, and anything else as NaN."""
    try:
        return math.nan if pd.api.types.is_complex(value) and value.imag else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _is_true_or_false(outcome: Any) -> bool:
    return pd.api.types.is_bool(outcome) or outcome is sp.true or outcome is sp.false
