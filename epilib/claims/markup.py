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
    where = claim["where"][:1].upper() + claim["where"][1:]
    link = (
        f' <a href="{escape(claim["url"])}">{escape(claim["paper"])}</a>' if "url" in claim else ""
    )
    parts = [f"<div>{badge(claim['verdict'])}{link} <b>{_text(where)}</b> {_text(headline)}</div>"]
    labels = {"published": "Published", "computed": "Computed", "deviation": "Deviation"}
    if claim["published_latex"]:
        labels = {"published": "Printed", "computed": "Derived", "deviation": "Printed − derived"}
        if claim["deviation"] == "0":
            labels = {"published": "Printed, and equal to the derived form:"}
        parts += [_formula(label, claim[f"{field}_latex"]) for field, label in labels.items()]
    else:
        labels |= {"as_printed": "As printed", "tolerance": "Tolerance"}
        shown = [field for field in labels if claim[field] and claim[field] != headline]
        parts.append(" · ".join(f"<i>{labels[field]}</i> {_text(claim[field])}" for field in shown))
    if claim["note"]:
        parts.append(f'<div style="opacity:.85">{_text(claim["note"])}</div>')
    return (
        f'<div class="claim" id="{anchor(claim["id"])}" data-paper="{escape(claim["paper"])}" '
        f'data-verdict="{claim["verdict"]}" style="border-top:1px solid #8886;padding:.5em 0">'
        f"{''.join(parts)}</div>\n"
    )
