"""A ledger's rows as HTML. All text is escaped."""

import re
from collections.abc import Iterable, Mapping
from html import escape

# Each verdict's colour, dark enough to carry white text.
VERDICTS = {
    "reproduced": "#00785a",
    "corrected": "#0067a5",
    "calibrated": "#8f6400",
    "not reproduced": "#b8400a",
    "not testable": "#666666",
}


def anchor(claim_id: str) -> str:
    """The HTML id of a claim's row."""
    return "claim-" + re.sub(r"\W", "-", claim_id)


def badge(verdict: str, prefix: str = "") -> str:
    style = "color:#fff;border-radius:.3em;padding:.1em .45em;white-space:nowrap;font-size:.9em"
    return f'<span style="background:{VERDICTS[verdict]};{style}">{prefix}{verdict}</span>'


def claims_html(claims: Iterable[Mapping[str, str]]) -> str:
    """One block for each claim: blocks wrap on a phone, where a table would not."""
    return f'<div class="ledger">{"".join(map(_row, claims))}</div>'


def _text(text: str) -> str:
    return f'<span class="mathjax_ignore tex2jax_ignore">{escape(text)}</span>'


def _formula(label: str, latex: str) -> str:
    latex = latex.replace(r"\frac", r"\dfrac").replace(r"\\", r"\\[1ex]")
    return (
        f'<div style="overflow-x:auto;padding:.2em 0"><i>{label}</i> '
        rf'<span class="math">\(\displaystyle {escape(latex)}\)</span></div>'
    )


def _row(claim: Mapping[str, str]) -> str:
    headline = claim["published"] if claim["kind"] == "statement" else claim["what"]
    heading = _heading(claim, headline)
    details = _formulas(claim) if claim["published_latex"] else _values(claim, headline)
    note = f'<div style="opacity:.85">{_text(claim["note"])}</div>' if claim["note"] else ""
    return (
        f'<div class="claim" id="{anchor(claim["id"])}" data-paper="{escape(claim["paper"])}" '
        f'data-verdict="{claim["verdict"]}" style="border-top:1px solid #8886;padding:.5em 0">'
        f"{heading}{details}{note}</div>\n"
    )


def _heading(claim: Mapping[str, str], headline: str) -> str:
    where = claim["where"][:1].upper() + claim["where"][1:]
    link = ""
    if "url" in claim:  # on the page of all claims
        link = f' <a href="{escape(claim["url"])}">{escape(claim["paper"])}</a>'
    return f"<div>{badge(claim['verdict'])}{link} <b>{_text(where)}</b> {_text(headline)}</div>"


def _formulas(claim: Mapping[str, str]) -> str:
    if claim["deviation"] == "0":
        return _formula("Printed, and equal to the derived form:", claim["published_latex"])
    return (
        _formula("Printed", claim["published_latex"])
        + _formula("Derived", claim["computed_latex"])
        + _formula("Printed − derived", claim["deviation_latex"])
    )


def _values(claim: Mapping[str, str], headline: str) -> str:
    fields = ["published", "computed", "deviation", "as_printed", "tolerance"]
    return " · ".join(
        f"<i>{field.replace('_', ' ').capitalize()}</i> {_text(claim[field])}"
        for field in fields
        if claim[field] and claim[field] != headline
    )
