"""The ledger: what a paper claims, what we compute, and the verdict that follows."""

import math
import re
from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import Any

import pandas as pd
import sympy as sp

from epilib.checks import require_known
from epilib.display import latex
from epilib.model.budget import within_budget
from epilib.model.expressions import parse

from .markup import VERDICTS, claims_html

LEDGER_MIME = "application/vnd.epilib.ledger+json"
_PRINTED_NUMBER = r"[-+]?(\d{1,3}(,\d{3})+|\d+)(\.\d+)?([eE][-+]?\d{1,3})?"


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
        self.paper, self.title, self.method, self.finding = paper, title or paper, method, finding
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
        if not isinstance(published, str) or not re.fullmatch(_PRINTED_NUMBER, published):
            raise ValueError(f"Type the published number as text, like '0.87', not {published!r}.")
        if tolerance is not None and not (reason and 0 < tolerance < math.inf):
            raise ValueError(f"The tolerance of {name} must be positive and have a reason.")
        readings = {"reproduced": computed, "corrected": corrected, "calibrated": calibrated}
        tried = {verdict: float(value) for verdict, value in readings.items() if value is not None}
        if not tried or not all(map(math.isfinite, tried.values())):
            raise ValueError(f"The claim {name} needs a finite computed value, not {tried}.")
        target = Decimal(published.replace(",", ""))
        places = -int(target.as_tuple().exponent)

        def matches(value: float) -> bool:
            if tolerance is not None:
                return abs(value - float(target)) <= tolerance * abs(float(target))
            # The gap in units of the last printed digit, away from zero, less float noise.
            gap = (Decimal(f"{value:.14g}") - target).scaleb(places)
            return bool(-0.5 <= (abs(gap) if not target else gap if target > 0 else -gap) < 1)

        def shown(value: float) -> str:
            return f"{value:,.{max(places, 0) + 1}f}" if places < 12 else f"{value:.4g}"

        verdict = next((v for v, value in tried.items() if matches(value)), "not reproduced")
        value = tried.get(verdict, [*tried.values()][-1])
        gap = f"{value / float(target) - 1:+.2%}" if target else f"{value:+.2g}"
        self._record(
            name,
            expect,
            where=where,
            kind="number",
            what=what,
            published=published,
            computed=shown(value),
            as_printed=shown(computed) if computed is not None and computed != value else "",
            deviation=re.sub(r"^.0\.00%", "under 0.01%", gap),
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
        theirs, ours = _matrix(printed), _matrix(derived)
        difference = _difference(theirs, ours)
        verdict = "not reproduced" if any(difference) else "reproduced"
        if any(difference) and corrected is not None:
            verdict = verdict if any(_difference(_matrix(corrected), ours)) else "corrected"
        texts = {}
        for field, matrix in (("published", theirs), ("computed", ours), ("deviation", difference)):
            shown = matrix[0] if len(matrix) == 1 or not any(matrix) else matrix
            texts[field] = str(shown.tolist() if shown.is_Matrix else shown)
            texts[f"{field}_latex"] = latex(shown)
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
        readings = {"reproduced": holds, "corrected": corrected, "calibrated": calibrated}
        tried = {verdict: outcome for verdict, outcome in readings.items() if outcome is not None}
        if not tried or not all(pd.api.types.is_bool(outcome) for outcome in tried.values()):
            raise ValueError(f"The claim {name} needs a test that is True or False, not {tried}.")
        self._record(
            name,
            expect,
            where=where,
            kind="statement",
            what="",
            published=published,
            computed=evidence,
            as_printed="does not hold"
            if holds is not None and not holds and len(tried) > 1
            else "",
            verdict=next((v for v, outcome in tried.items() if outcome), "not reproduced"),
            note=note,
        )

    def untestable(
        self, name: str, where: str, published: str, *, note: str, kind: str = "statement"
    ) -> None:
        """Record a claim of any `kind` that cannot be tested; the `note` says what is lacking."""
        require_known([kind], ["number", "equation", "statement"], "kind")
        fields = {"where": where, "kind": kind, "what": "", "published": published, "computed": ""}
        self._record(name, "not testable", verdict="not testable", note=note, **fields)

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
        earlier = self.claims.get(claim.id, claim)
        if (earlier.where, earlier.what) != (claim.where, claim.what) or (
            claim.kind != "equation" and earlier.published != claim.published
        ):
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


def _matrix(formulas: Any) -> sp.Matrix:
    rows = formulas.tolist() if isinstance(formulas, sp.MatrixBase) else formulas
    rows = rows if isinstance(rows, list | tuple) else [rows]
    rows = [row if isinstance(row, list | tuple) else [row] for row in rows]
    return sp.Matrix([[parse(entry) for entry in row] for row in rows])


def _difference(printed: sp.Matrix, derived: sp.Matrix) -> sp.Matrix:
    if printed.shape != derived.shape:
        raise ValueError(f"Cannot compare a {printed.shape} array with a {derived.shape} one.")

    def reduced(gap: sp.Expr) -> sp.Expr:
        gap = sp.factor(gap.replace(lambda e: isinstance(e, sp.Min | sp.Max), _canonical))
        return gap if gap.is_rational_function() else sp.simplify(gap)

    result = within_budget(lambda: (printed - derived).applyfunc(reduced), calls=10_000_000)
    if result is None:
        raise ValueError("These formulas are too large to compare. Compare them part by part.")
    return result


def _canonical(extreme: sp.Expr) -> sp.Expr:
    return extreme.func(*map(sp.factor, extreme.args))
