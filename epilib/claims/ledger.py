"""The ledger: what a paper claims, what we compute, and the verdict that follows."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from epilib.checks import require_known
from epilib.display import latex

from .equations import as_matrix, difference
from .markup import VERDICTS, claims_html
from .printed_numbers import PrintedNumber

LEDGER_MIME = "application/vnd.epilib.ledger+json"


class ClaimError(ValueError):
    """A claim's computed verdict is not the one that was expected.

    >>> ep.Ledger("example").number("r0", "table 1", "2.5", 2.7, expect="reproduced")
    Traceback (most recent call last):
    epilib.claims.ledger.ClaimError: example.r0 is 'not reproduced', but 'reproduced' was ...
    """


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


class Ledger:
    """The claims of one paper, each with a computed verdict.

    Every method that records a claim takes its `name`, `where` it stands in the paper, the
    verdict to `expect`, and a `note`, which any verdict but ``reproduced`` must have. A
    verdict other than the expected one raises `ClaimError`, whether it is better or worse.

    Parameters
    ----------
    paper : str
        A short key. A claim's id is ``paper.name``.
    title, method, finding : str
        The paper, its method and our main finding, as the scoreboard shows them.

    Examples
    --------
    >>> ledger = ep.Ledger("example")
    >>> ledger.number("r0", "table 1", "2.5", 0.5 / 0.2, expect="reproduced")
    >>> ledger.equation("formula", "eq. 3", "beta * gamma", "beta / gamma",
    ...                 corrected="beta / gamma", note="It should divide.", expect="corrected")
    >>> ledger
    Ledger example: 1 reproduced, 1 corrected
    """

    def __init__(self, paper: str, *, title: str = "", method: str = "", finding: str = "") -> None:
        self.paper = paper
        self.title = title or paper
        self.method = method
        self.finding = finding
        self.claims: dict[str, Claim] = {}

    def number(
        self,
        name: str,
        where: str,
        published: str,
        computed: float | None = None,
        *,
        expect: str,
        what: str = "",
        corrected: float | None = None,
        calibrated: float | None = None,
        tolerance: float | None = None,
        reason: str = "",
        note: str = "",
    ) -> None:
        """Judge a number, which matches if ours rounds or truncates to it.

        Parameters
        ----------
        published : str
            As printed, since its digits set the precision: ``"0.87"``, ``"49,181"``.
        computed, corrected, calibrated : float
            Our value from the paper as printed; after a correction or assumption; and with
            settings fitted to this very number. Give those that apply.
        what : str
            What the number measures.
        tolerance, reason
            A relative tolerance to use in place of the printed precision, and why.
        """
        printed = PrintedNumber(published)
        if tolerance is not None and not (reason and 0 < tolerance < math.inf):
            raise ValueError(f"The tolerance of {name} must be positive and have a reason.")
        readings = _readings(computed, corrected, calibrated)
        tried = {verdict: float(value) for verdict, value in readings.items()}
        if not tried or not all(map(math.isfinite, tried.values())):
            raise ValueError(f"The claim {name} needs a finite computed value, not {tried}.")
        verdict = _first_to_pass(tried, lambda value: printed.matches(value, tolerance))
        last_tried = list(tried.values())[-1]
        value = tried.get(verdict, last_tried)
        self._record(
            name,
            expect,
            where=where,
            kind="number",
            what=what,
            published=published,
            computed=printed.show(value),
            as_printed=printed.show(computed) if computed is not None and computed != value else "",
            deviation=printed.deviation(value),
            tolerance=f"{100 * tolerance:.3g}%: {reason}" if tolerance else "",
            verdict=verdict,
            note=note,
        )

    def equation(
        self,
        name: str,
        where: str,
        printed: Any,
        derived: Any,
        *,
        expect: str,
        what: str = "",
        corrected: Any = None,
        note: str = "",
    ) -> None:
        """Judge an equation by subtracting the derived right-hand side from the printed one.

        Parameters
        ----------
        printed, derived, corrected : text, SymPy expression, or a list or matrix of them
            The paper's form, ours, and the paper's after the correction that `note` names.
        what : str
            What the equation gives.
        """
        theirs, ours = as_matrix(printed), as_matrix(derived)
        gap = difference(theirs, ours)
        if not any(gap):
            verdict = "reproduced"
        elif corrected is not None and not any(difference(as_matrix(corrected), ours)):
            verdict = "corrected"
        else:
            verdict = "not reproduced"
        texts = {}
        for field, matrix in (("published", theirs), ("computed", ours), ("deviation", gap)):
            is_one_value = len(matrix) == 1 or not any(matrix)
            texts[field] = str(matrix[0] if is_one_value else matrix.tolist())
            texts[f"{field}_latex"] = latex(matrix[0] if is_one_value else matrix)
        self._record(
            name,
            expect,
            where=where,
            kind="equation",
            what=what,
            verdict=verdict,
            note=note,
            **texts,
        )

    def statement(
        self,
        name: str,
        where: str,
        published: str,
        holds: bool | None = None,
        *,
        evidence: str,
        expect: str,
        corrected: bool | None = None,
        calibrated: bool | None = None,
        note: str = "",
    ) -> None:
        """Judge a statement by a test on computed results.

        Parameters
        ----------
        published : str
            The statement, in your own words.
        holds, corrected, calibrated : bool
            The test's outcome under each reading, as for `number`.
        evidence : str
            The computed figure that decides it.
        """
        tried = _readings(holds, corrected, calibrated)
        if not tried or not all(pd.api.types.is_bool(outcome) for outcome in tried.values()):
            raise ValueError(f"The claim {name} needs a test that is True or False, not {tried}.")
        failed_as_printed = holds is not None and not holds
        self._record(
            name,
            expect,
            where=where,
            kind="statement",
            what="",
            published=published,
            computed=evidence,
            as_printed="does not hold" if failed_as_printed and len(tried) > 1 else "",
            verdict=_first_to_pass(tried, bool),
            note=note,
        )

    def untestable(
        self, name: str, where: str, published: str, *, note: str, kind: str = "statement"
    ) -> None:
        """Record a claim of any `kind` that cannot be tested; the `note` says what is lacking."""
        require_known([kind], ["number", "equation", "statement"], "kind")
        self._record(
            name,
            expect="not testable",
            where=where,
            kind=kind,
            what="",
            published=published,
            computed="",
            verdict="not testable",
            note=note,
        )

    def _record(self, name: str, expect: str, **fields: str) -> None:
        require_known([expect], VERDICTS, "verdict")
        claim = Claim(id=f"{self.paper}.{name}", paper=self.paper, **fields)
        if claim.verdict != expect:
            raise ClaimError(
                f"{claim.id} is {claim.verdict!r}, but {expect!r} was expected.\n"
                f"  published: {claim.published}\n  computed:  {claim.computed}\n"
                f"  deviation: {claim.deviation or '-'}"
            )
        if claim.verdict != "reproduced" and not claim.note:
            raise ValueError(f"{claim.id} is {claim.verdict!r}, so it needs a note that says why.")
        # Running a cell again may replace a row, but two claims must not share a name.
        if claim.id in self.claims and not _same_subject(self.claims[claim.id], claim):
            raise ValueError(
                f"{claim.id} already names another claim. Rename it, or start a new Ledger."
            )
        self.claims[claim.id] = claim

    def counts(self) -> dict[str, int]:
        """How many claims have each verdict."""
        return {v: sum(claim.verdict == v for claim in self.claims.values()) for v in VERDICTS}

    def to_frame(self) -> pd.DataFrame:
        """The claims as a table, indexed by id."""
        rows = [asdict(claim) for claim in self.claims.values()]
        return pd.DataFrame(rows, columns=[*Claim.__dataclass_fields__]).set_index("id")

    def __repr__(self) -> str:
        tally = ", ".join(f"{count} {verdict}" for verdict, count in self.counts().items() if count)
        return f"Ledger {self.paper}: {tally or 'empty'}"

    def _repr_html_(self) -> str:
        return claims_html([asdict(claim) for claim in self.claims.values()])

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        """The ledger as data, which the book's build gathers into its scoreboard."""
        about = {name: getattr(self, name) for name in ("paper", "title", "method", "finding")}
        return {LEDGER_MIME: about | {"claims": [asdict(claim) for claim in self.claims.values()]}}


def _readings(as_printed: Any, corrected: Any, calibrated: Any) -> dict[str, Any]:
    """The readings that were given, by the verdict that each would earn, the best first."""
    readings = {"reproduced": as_printed, "corrected": corrected, "calibrated": calibrated}
    return {verdict: reading for verdict, reading in readings.items() if reading is not None}


def _first_to_pass(readings: Mapping[str, Any], passes: Callable[[Any], bool]) -> str:
    for verdict, reading in readings.items():
        if passes(reading):
            return verdict
    return "not reproduced"


def _same_subject(earlier: Claim, later: Claim) -> bool:
    """An equation may be retyped. A number or a statement that changes is another claim."""
    same_place = (earlier.where, earlier.what) == (later.where, later.what)
    return same_place and (later.kind == "equation" or earlier.published == later.published)
