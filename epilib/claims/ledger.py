"""The ledger: what a paper claims, what we compute, and the verdict that follows."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from epilib.checks import require_known
from epilib.model import Model

from .claim import (
    VERDICTS,
    Claim,
    ClaimError,
    Judgement,
    judge_equation,
    judge_number,
    judge_statement,
    readings,
)
from .equations import FormulaReader
from .markup import claims_html, ledger_html
from .printed_tables import by_cell, name_of, printed_cells

LEDGER_MIME = "application/vnd.epilib.ledger+json"

_MOST_SURPRISES = 10  # that one error lists


class Excerpt:
    """Some of a ledger's claims, which a notebook shows with the paper's values beside ours."""

    def __init__(self, claims: Iterable[Claim], notes: bool = True) -> None:
        self.claims, self.notes = list(claims), notes

    def __repr__(self) -> str:
        return "\n".join(
            f"{claim.id}: {claim.verdict} (paper {claim.published}; ours {claim.computed or '-'})"
            if claim.kind != "equation"
            else f"{claim.id}: {claim.verdict}"
            for claim in self.claims
        )

    def _repr_html_(self) -> str:
        return claims_html(map(asdict, self.claims), excerpt=True, notes=self.notes)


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
        varied: float | None = None,
        tolerance: float | None = None,
        reason: str = "",
        note: str = "",
    ) -> None:
        """Judge a number, which matches if ours rounds to it.

        If it has two significant digits or more, it also matches if ours truncates to it. The
        row then says so.

        Parameters
        ----------
        published : str
            As printed, since its digits set the precision: ``"0.87"``, ``"−.46"``, ``"4,86"``,
            ``"49 181"``, ``"1.2 × 10^-3"``. Compare ``"12%"`` with 12, not with 0.12. A single
            mark before three digits is read as in English: ``"49,181"`` is a whole number and
            ``"248.340"`` is not.
        computed, corrected, calibrated : float
            Our value from the paper as printed; after a correction or assumption; and with
            settings fitted to this very number. Give those that apply.
        varied : float
            Our value with another ordinary choice of a setting that the paper omits. If no
            reading matches, but the paper's number lies between ours and this one, the claim
            is ``not testable``.
        what : str
            What the number measures.
        tolerance, reason
            A relative tolerance to use in place of the printed precision, and why. A printed
            zero is always judged by rounding.
        """
        given = readings(computed, corrected, calibrated)
        judgement = judge_number(name, published, given, varied, tolerance, reason)
        self._record([self._claim(name, judgement, expect, where=where, what=what, note=note)])

    def table(
        self,
        name: str,
        where: str,
        published: pd.DataFrame,
        computed: pd.DataFrame | None = None,
        *,
        expect: Any,
        what: str = "",
        labels: Mapping[Hashable, str] | None = None,
        corrected: Any = None,
        calibrated: Any = None,
        varied: Any = None,
        tolerance: Any = None,
        reason: Any = "",
        note: Any = "",
    ) -> Excerpt:
        """Judge each cell of a table as a `number`, with the id ``paper.name.row.column``.

        The result shows the table with the paper's values beside ours. If any cell gets a
        verdict that was not expected, the error lists those cells and nothing is recorded.

        Parameters
        ----------
        published : DataFrame
            The cells as text. One that is empty, or holds only a dash, is not a claim.
        computed, corrected, calibrated, varied, tolerance, reason, note, expect
            As for `number`. Each is one value for the whole table; or a DataFrame, matched by
            its labels; or a dictionary whose keys are columns, rows or ``(row, column)`` pairs,
            where a later key overrides an earlier one. A cell that `expect` leaves out is
            expected to be ``reproduced``. A cell with no value of ours must be
            expected to be ``not testable``.
        what : str
            What the table measures.
        labels : mapping
            The text to show for a row or a column, in place of its label.

        Examples
        --------
        >>> import pandas as pd
        >>> paper = pd.DataFrame({"R0": ["2.5", "5.0"]}, index=["low", "high"])
        >>> ours = pd.DataFrame({"R0": [0.5 / 0.2, 0.9 / 0.2]}, index=["low", "high"])
        >>> ep.Ledger("example").table("table1", "table 1", paper, ours,
        ...     expect={"high": "not reproduced"}, note={"high": "It needs beta = 1."})
        example.table1.low.R0: reproduced (paper 2.5; ours 2.50)
        example.table1.high.R0: not reproduced (paper 5.0; ours 4.50)
        """
        cells = printed_cells(published)
        options = {"computed": computed, "corrected": corrected, "calibrated": calibrated}
        options |= {"varied": varied, "tolerance": tolerance, "reason": reason}
        options |= {"note": note, "expect": expect}
        options = {key: by_cell(option, published, key) for key, option in options.items()}
        shown = {label: name_of(label) for label in [*published.index, *published.columns]}
        require_known(map(name_of, labels or {}), shown.values(), "row or column")
        shown |= labels or {}

        claims, surprises = [], []
        for (row, column), text in cells.items():
            cell_name = f"{name}.{name_of(row)}.{name_of(column)}"
            own = {key: values.get((row, column)) for key, values in options.items()}
            expected = own["expect"] or "reproduced"
            place = {"where": where, "what": what, "note": own["note"] or ""}
            place |= {"table": name, "row": shown[row], "column": shown[column]}
            try:
                judgement = _judge_cell(cell_name, text, own, expected)
                claims.append(self._claim(cell_name, judgement, expected, **place))
            except ClaimError as surprise:
                surprises.append(str(surprise))
        if len(surprises) > _MOST_SURPRISES + 1:
            surprises[_MOST_SURPRISES:] = [f"So are {len(surprises) - _MOST_SURPRISES} more cells."]
        if surprises:
            raise ClaimError("\n".join(surprises))
        self._record(claims)
        return Excerpt(claims)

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
        model: Model | None = None,
        let: Mapping[str, Any] | None = None,
        note: str = "",
    ) -> None:
        """Judge an equation by subtracting the derived right-hand side from the printed one.

        The two are compared at random points, and by algebra. If only the points show that they
        are equal, the row says so, and lists what was taken to be positive. If they differ, the
        row points out any name that only one of them has.

        Parameters
        ----------
        printed, derived, corrected : text, SymPy expression, or a list or matrix of them
            The paper's form, ours, and the paper's after the correction that `note` names.
        what : str
            What the equation gives.
        model : Model
            Read the formulas with this model's named sums and scheduled parameters. With or
            without it, ``pi`` is 3.14... unless the model has its own ``pi``.
        let : mapping
            The paper's shorthands, each with a formula or a number. They may use one another and
            the model's names, but may not change what a name of the model means.

        Examples
        --------
        >>> ep.Ledger("example").equation("eq3", "eq. 3", "(force - k) * I", sir.odes["I"],
        ...     model=sir, let={"force": "beta * S / N", "k": "gamma"}, expect="reproduced")
        """
        reader = FormulaReader(model, let, derived)
        judgement = judge_equation(name, printed, derived, corrected, reader)
        self._record([self._claim(name, judgement, expect, where=where, what=what, note=note)])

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
        varied: bool | None = None,
        note: str = "",
    ) -> None:
        """Judge a statement by a test on computed results.

        Parameters
        ----------
        published : str
            The statement, in your own words.
        holds, corrected, calibrated, varied : bool
            The test's outcome under each reading, as for `number`.
        evidence : str
            The computed figure that decides it.
        """
        given = readings(holds, corrected, calibrated)
        judgement = judge_statement(name, published, given, varied, evidence)
        self._record([self._claim(name, judgement, expect, where=where, note=note)])

    def untestable(
        self, name: str, where: str, published: str, *, note: str, kind: str = "statement"
    ) -> None:
        """Record a claim of any `kind` that cannot be tested; the `note` says what is lacking."""
        require_known([kind], ["number", "equation", "statement"], "kind")
        judgement = _untestable(kind, published)
        self._record([self._claim(name, judgement, "not testable", where=where, note=note)])

    def show(self, *names: str, notes: bool = True) -> Excerpt:
        """The claims and tables with these `names`, to show where a chapter discusses them.

        With ``notes=False`` their notes are left out.
        """
        by_name: dict[str, list[Claim]] = {}
        for claim in self.claims.values():
            by_name[claim.id.removeprefix(f"{self.paper}.")] = [claim]
            if claim.table:
                by_name.setdefault(claim.table, []).append(claim)
        require_known(names, by_name, "claim")
        return Excerpt((claim for name in names for claim in by_name[name]), notes)

    def _claim(self, name: str, judgement: Judgement, expect: str, **place: str) -> Claim:
        """The claim, if its verdict is the expected one."""
        require_known([expect], VERDICTS, "verdict")
        fields = {key: str(text) for key, text in {"what": "", **judgement.fields, **place}.items()}
        claim = Claim(id=f"{self.paper}.{name}", paper=self.paper, **fields)
        if claim.verdict != expect:
            raise ClaimError(
                f"{claim.id} is {claim.verdict!r}, but {expect!r} was expected.\n"
                f"  published: {claim.published}\n  computed:  {claim.computed}\n"
                f"  deviation: {claim.deviation or '-'}\n  {judgement.advice}".rstrip()
            )
        if claim.verdict != "reproduced" and not place["note"]:
            raise ValueError(f"{claim.id} is {claim.verdict!r}, so it needs a note that says why.")
        return claim

    def _record(self, claims: list[Claim]) -> None:
        """Add all the claims, or none."""
        # Running a cell again may replace a row, but two claims must not share a name.
        recorded = dict(self.claims)
        for claim in claims:
            if not _same_subject(recorded.get(claim.id, claim), claim):
                raise ValueError(
                    f"{claim.id} already names another claim. Rename it, or start a new Ledger."
                )
            recorded[claim.id] = claim
        self.claims.update(recorded)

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
        return ledger_html([asdict(claim) for claim in self.claims.values()])

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        """The ledger as data, which the book's build gathers into its scoreboard."""
        about = {name: getattr(self, name) for name in ("paper", "title", "method", "finding")}
        return {LEDGER_MIME: about | {"claims": [asdict(claim) for claim in self.claims.values()]}}


def _judge_cell(name: str, text: Any, own: Mapping[str, Any], expected: str) -> Judgement:
    given = readings(own["computed"], own["corrected"], own["calibrated"])
    if not given and expected == "not testable":
        return _untestable("number", text)
    if not given:
        raise ValueError(
            f"The claim {name} needs a finite computed value. Check that your table has this row "
            "and column, with the paper's labels. If it has no test, expect 'not testable'."
        )
    try:
        return judge_number(name, text, given, own["varied"], own["tolerance"], own["reason"])
    except ValueError as error:
        raise ValueError(str(error) if name in str(error) else f"In {name}: {error}") from None


def _untestable(kind: str, published: str) -> Judgement:
    fields = {"kind": kind, "published": published, "computed": "", "verdict": "not testable"}
    return Judgement(fields)


def _same_subject(earlier: Claim, later: Claim) -> bool:
    """An equation may be retyped. A number or a statement that changes is another claim."""
    same_place = (earlier.where, earlier.what) == (later.where, later.what)
    return same_place and (later.kind == "equation" or earlier.published == later.published)
