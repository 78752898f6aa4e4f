"""A ledger as HTML. All text is escaped.

A single claim is a block, since blocks wrap on a phone. In a judged table, each cell has the
paper's value above ours and the verdict's mark. The rest is in a second table, under a fold.

A table that is a little too wide for its place gets smaller type. If that is not enough, each cell
becomes a card with its own labels.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from html import escape

from epilib.line_breaks import LINE_WIDTH, pieces, width

from .claim import READINGS, VERDICTS, anchor

Fields = Mapping[str, str]  # a Claim as a dictionary, with a "url" on the page of all claims
Lines = Callable[[Fields], dict[str, str]]  # gives the lines of a table's cell, by their labels

# So that no verdict is told by its colour alone.
MARKS = dict(zip(VERDICTS, "✓✎≈✗?", strict=True))
ENTRY_STYLE = "border-top:1px solid #8886;padding:.5em 0"

_VARIED = "another setting"
_LINES = [
    "paper",
    "ours",
    *(f"ours, {x}" for x in [*READINGS.values(), _VARIED]),
    "gap",
    "tolerance",
]

_COLUMN_VECTOR = re.compile(r"\\left\[\\begin\{matrix\}([^&]*)\\end\{matrix\}\\right\]")

# In em, for an estimate of how much room a table needs.
_WIDTHS = dict.fromkeys("0123456789", 0.64) | dict.fromkeys("%+<", 0.8)
_OTHER_CHARACTER = 0.5
_CELL_PADDING, _MARK = 0.8, 1.9
_BOLD = 1.2  # how much wider the letters of a heading are

_STYLE = """
.judged{container-type:inline-size;overflow-x:auto;font-size:.92em}
.judged table{border-collapse:collapse;margin:.3em 0;width:auto;table-layout:auto;font-size:1em}
.judged table tr{background:none!important;border-top:1px solid #8886}
.judged table :is(th,td){padding:.3em .4em;border:0;vertical-align:top;text-align:right}
.judged table thead th{padding-right:2.3em}
.workings .judged table thead th{padding-right:.4em}
.judged table td{white-space:nowrap;font-variant-numeric:tabular-nums}
.judged table :is(tbody th,.lines){text-align:left}
.judged table td[hidden]{display:table-cell!important;visibility:hidden}
.judged table tr[hidden]{display:none!important}
"""
_SMALLER_TYPE = 0.9  # which keeps it above 12 pixels on the book's pages
_WHEN_NARROW = """
@container (max-width:WIDTHem){.judged table.wWIDTH{font-size:SMALLERem}}
@container (max-width:LEASTem){
.judged table.wWIDTH,.judged .wWIDTH tbody{display:block;width:100%;font-size:1em}
.judged .wWIDTH :is(thead,.lines,.blank,td[hidden]){display:none!important}
.judged .wWIDTH tr{display:grid;gap:.3em;
grid-template-columns:repeat(auto-fill,minmax(min(var(--card),100%),1fr))}
.judged .wWIDTH tbody th{grid-column:1/-1;padding:.4em 0 0}
.judged .wWIDTH td{background:#8881;border-radius:.3em;margin-bottom:.3em}
.judged .wWIDTH td>div{display:flex;flex-wrap:wrap;justify-content:space-between;gap:0 .5em}
.judged .wWIDTH td>div>:nth-child(2){margin-left:auto}
.judged .wWIDTH .on-card{display:inline!important}}
"""
_ONLY_ON_CARDS = 'class="on-card" style="display:none"'


def ledger_html(claims: list[Fields]) -> str:
    """A bar of the verdicts' counts, above the folded rows."""
    style = "color:#fff;padding:.2em .5em;text-align:center;white-space:nowrap"
    bar = "".join(
        f'<div style="flex:{count};background:{VERDICTS[verdict]};{style}">{count} {verdict}</div>'
        for verdict, count in count_verdicts(claims).items()
    )
    rows = f"<details><summary>Show every claim</summary>{claims_html(claims)}</details>"
    return (
        '<div class="ledger">'
        f'<div style="display:flex;flex-wrap:wrap;gap:2px;margin:.4em 0">{bar}</div>{rows}</div>'
    )


def count_verdicts(claims: Iterable[Fields]) -> dict[str, int]:
    """How many claims have each verdict that occurs, the best verdict first."""
    counts = Counter(claim["verdict"] for claim in claims)
    return {verdict: counts[verdict] for verdict in VERDICTS if counts[verdict]}


def claims_html(claims: Iterable[Fields], *, excerpt: bool = False, notes: bool = True) -> str:
    """The claims in order. The cells of a table are one entry, folded unless in an `excerpt`."""
    entries: dict[tuple[str, str], list[Fields]] = {}
    for claim in claims:
        shown = claim if notes else {**claim, "note": ""}
        entries.setdefault((claim["paper"], claim.get("table") or claim["id"]), []).append(shown)
    blocks = [
        table_html(entry, excerpt, notes) if entry[0].get("table") else _block(entry[0], excerpt)
        for entry in entries.values()
    ]
    return f'<div class="ledger">{"".join(blocks)}</div>'


def _block(claim: Fields, excerpt: bool) -> str:
    if claim["published_latex"]:
        lines = _formulas(claim)
    elif claim["kind"] == "statement":
        lines = _line("Paper", claim["published"]) + _line("Ours", claim["computed"])
    else:
        lines = _numbers(claim)
    lines += _line("Names", claim.get("lone_names", "")) + _line("Tolerance", claim["tolerance"])
    if claim["note"]:
        lines += f'<div style="opacity:.85">{text(claim["note"])}</div>'
    title = f"<div>{badge(claim['verdict'])} {heading(claim)}</div>"
    return f'<div {attributes(claim, excerpt)} style="{ENTRY_STYLE}">{title}{lines}</div>\n'


def _line(label: str, words: str) -> str:
    return f"<div><i>{label}:</i> {text(words)}</div>" if words else ""


def _numbers(claim: Fields) -> str:
    values = {"Paper": claim["published"]}
    values |= {f"Ours, {reading}": value for reading, value in our_values(claim).items()}
    values["Gap"] = claim["deviation"]
    parts = [f"<i>{label}:</i> {text(value)}" for label, value in values.items() if value]
    unbroken = '<span style="display:inline-block;margin-right:1.2em">{}</span> '
    return "<div>" + "".join(map(unbroken.format, parts)) + "</div>"


def _formulas(claim: Fields) -> str:
    if claim["deviation"] == "0":
        return _formula("Paper and ours", _entries(claim["published_latex"]))
    theirs, ours, gaps = (
        _entries(claim[f"{field}_latex"]) for field in ("published", "computed", "deviation")
    )
    if len(gaps) == 1:
        return _three_ways("", theirs[0], ours[0], gaps[0])
    entries = enumerate(zip(theirs, ours, gaps, strict=True), 1)
    return "".join(
        _formula(f"Entry {number}, paper and ours", [paper])
        if gap == "0"
        else _three_ways(f"Entry {number}, ", paper, derived, gap)
        for number, (paper, derived, gap) in entries
    )


def _three_ways(prefix: str, paper: str, derived: str, gap: str) -> str:
    versions = {"paper": paper, "ours": derived, "paper − ours": gap}
    theirs, ours, difference = (
        _formula((prefix + label).capitalize(), [latex]) for label, latex in versions.items()
    )
    if width(gap) > max(width(paper), width(derived), LINE_WIDTH):  # it would hide the formulas
        difference = f"<details><summary>The difference</summary>{difference}</details>"
    return theirs + ours + difference


def _entries(latex: str) -> list[str]:
    """The entries of a list of formulas. One formula, or a matrix, is a single entry."""
    vector = _COLUMN_VECTOR.fullmatch(latex)
    is_simple = vector and r"\begin" not in vector[1]
    return vector[1].split(r"\\") if vector and is_simple else [latex]


def _formula(label: str, entries: list[str]) -> str:
    """Each term is mathematics of its own, so that the browser can wrap the formula."""
    lines = [" ".join(map(_mathematics, pieces(entry))) for entry in entries]
    indented = '<div style="padding:.2em 0 .2em 1em">{}</div>'
    body = lines[0] if len(lines) == 1 else "".join(map(indented.format, lines))
    style = "overflow-x:auto;overflow-y:hidden;padding:.3em 0"
    return f'<div class="formula" style="{style}"><i>{label}:</i> {body}</div>'


def _mathematics(latex: str) -> str:
    latex = latex.replace(r"\frac", r"\dfrac").replace(r"\\", r"\\[1ex]")
    return rf'<span class="math">\(\displaystyle {escape(latex)}\)</span>'


def badge(verdict: str, prefix: str = "", *, words: bool = True) -> str:
    """The verdict on its colour, after a `prefix` such as a count, or else after its mark."""
    style = "color:#fff;border-radius:.3em;padding:.1em .45em;white-space:nowrap;font-size:.9em"
    label = f"{prefix or MARKS[verdict] + ' '}{verdict}" if words else MARKS[verdict]
    spoken = "" if words else f' role="img" title="{verdict}" aria-label="{verdict}"'
    return f'<span style="background:{VERDICTS[verdict]};{style}"{spoken}>{label}</span>'


def text(words: str) -> str:
    """Users' text, which neither the browser nor MathJax will interpret."""
    return f'<span class="mathjax_ignore tex2jax_ignore">{escape(words)}</span>'


def attributes(claim: Fields, excerpt: bool) -> str:
    """Links and filters find a claim in the ledger itself, not in an excerpt of it."""
    if excerpt:
        return 'class="excerpt"'
    return (
        f'class="claim" id="{anchor(claim["id"])}" data-paper="{escape(claim["paper"])}" '
        f'data-verdict="{claim["verdict"]}"'
    )


def heading(claim: Fields) -> str:
    """Where the claim stands and what it is about, after a link to its chapter if it has one."""
    words = f"<b>{text(claim['where'][:1].upper() + claim['where'][1:])}</b>"
    if claim["what"]:
        words += f": {text(claim['what'])}"
    if "url" not in claim:
        return words
    return f'<a href="{escape(claim["url"])}">{escape(claim["paper"])}</a> {words}'


def our_values(claim: Fields) -> dict[str, str]:
    """Our values of a number, by the reading that gave each."""
    values = {"from its values": claim["as_printed"]} if claim["as_printed"] else {}
    if claim["computed"]:
        # A claim stored by the first release does not say which reading it shows.
        fallback = "calibrated" if claim["verdict"] == "calibrated" else "corrected"
        is_changed = values or claim["verdict"] in ("corrected", "calibrated")
        reading = claim.get("reading") or (fallback if is_changed else "from its values")
        values[reading] = claim["computed"]
    if claim.get("varied"):
        values[_VARIED] = claim["varied"]
    return values


def table_html(cells: list[Fields], excerpt: bool, notes: bool) -> str:
    """One entry for all the cells. It is folded, except in an excerpt."""
    counts = count_verdicts(cells)
    title = heading(cells[0])
    key = " ".join(map(badge, counts))
    # Only the open table has the anchors of the claims.
    workings = _grid(cells, _workings, excerpt=True) + (_remarks(cells) if notes else "")
    body = (
        f'{_grid(cells, _both_values, excerpt)}<div style="line-height:1.9">{key}</div>'
        f'<details class="workings"><summary>Readings, gaps and notes</summary>{workings}</details>'
    )
    if excerpt:
        return f'<div style="{ENTRY_STYLE}"><div>{title}</div>{body}</div>\n'
    tally = " ".join(badge(verdict, f"{count} ") for verdict, count in counts.items())
    summary = f'<summary style="line-height:1.9">{title} {tally}</summary>'
    return f'<details class="cells" style="{ENTRY_STYLE}">{summary}{body}</details>\n'


def _grid(cells: list[Fields], lines_of: Lines, excerpt: bool) -> str:
    rows: dict[tuple[str, str], dict[str, Fields]] = {}
    for cell in cells:
        rows.setdefault(_row_key(cell, rows), {})[cell["column"]] = cell
    columns = _columns_in_order([list(row) for row in rows.values()])
    heads = "".join(f'<th scope="col">{text(column)}</th>' for column in columns)
    body = "".join(_row(row, columns, lines_of, excerpt) for row in rows.values())
    width, card = _widths(cells, lines_of)
    least = math.ceil(_SMALLER_TYPE * width)
    sizes = {"WIDTH": width, "SMALLER": _SMALLER_TYPE, "LEAST": least}
    style = _STYLE + re.sub("|".join(sizes), lambda name: str(sizes[name[0]]), _WHEN_NARROW)
    return (
        f'<style>{style.replace(chr(10), "")}</style><div class="judged">'
        f'<table class="w{width}" style="--card:{card}em">'
        f"<thead><tr><td></td><td></td>{heads}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def _row_key(cell: Fields, rows: dict[tuple[str, str], dict[str, Fields]]) -> tuple[str, str]:
    """Two rows may be shown with the same label, so a place that is taken starts a new row."""
    for key in reversed(rows):
        if key[0] == cell["row"]:
            return key if cell["column"] not in rows[key] else (cell["row"], cell["id"])
    return cell["row"], cell["id"]


def _columns_in_order(rows: list[list[str]]) -> list[str]:
    """Every column, in the paper's order, though a row may have blank cells."""
    columns: list[str] = []
    for row in sorted(rows, key=len, reverse=True):
        position = 0
        for column in row:
            if column not in columns:
                columns.insert(position, column)
            position = columns.index(column) + 1
    return columns


def _widths(cells: list[Fields], lines_of: Lines) -> tuple[int, int]:
    """The room that the whole table needs, and that one card needs."""
    widest = {cell["column"]: 0.0 for cell in cells}
    labels = 0.0
    for cell in cells:
        for label, value in lines_of(cell).items():
            room = max(_text_width(value), _BOLD * _text_width(cell["column"]))
            room += _MARK if label == "ours" else 0
            widest[cell["column"]] = max(widest[cell["column"]], room)
            labels = max(labels, _text_width(label))
    names = max(_text_width(cell["row"]) for cell in cells)
    table = names + labels + sum(widest.values()) + _CELL_PADDING * (len(widest) + 2)
    return math.ceil(table), math.ceil(labels + max(widest.values()) + 2 * _CELL_PADDING)


def _text_width(words: str) -> float:
    return sum(_WIDTHS.get(character, _OTHER_CHARACTER) for character in words)


def _both_values(cell: Fields) -> dict[str, str]:
    """A cell's lines in the open, by their labels."""
    return {"paper": cell["published"], "ours": cell["computed"]}


def _workings(cell: Fields) -> dict[str, str]:
    """A cell's lines under the fold, by their labels."""
    lines = {f"ours, {reading}": value for reading, value in our_values(cell).items()}
    lines["gap"] = cell["deviation"].replace("under ", "<")
    lines["tolerance"] = cell["tolerance"].partition(":")[0]
    return {label: value for label, value in lines.items() if value}


def _row(row: dict[str, Fields], columns: list[str], lines_of: Lines, excerpt: bool) -> str:
    labels = [x for x in _LINES if any(x in lines_of(cell) for cell in row.values())]
    names = "".join(f"<div><i>{label}</i></div>" for label in labels)
    cells = "".join(
        _cell(row[column], labels, lines_of(row[column]), excerpt)
        if column in row
        else '<td class="blank"></td>'
        for column in columns
    )
    name = text(next(iter(row.values()))["row"])
    return f'<tr><th scope="row">{name}</th><td class="lines">{names}</td>{cells}</tr>'


def _cell(cell: Fields, labels: list[str], lines: dict[str, str], excerpt: bool) -> str:
    html = f"<div><b {_ONLY_ON_CARDS}>{text(cell['column'])}</b></div>"
    for label in labels:
        if label not in lines:
            html += '<div class="blank">&nbsp;</div>'
            continue
        value = text(lines[label])
        if label == "paper":
            value = f'<span style="margin-right:{_MARK}em">{value}</span>'  # so that digits line up
        if label == "ours":
            value = f"<span>{value}{_mark(cell)}</span>"
        html += f"<div><i {_ONLY_ON_CARDS}>{label}</i> {value}</div>"
    return f"<td {attributes(cell, excerpt)}>{html}</td>"


def _mark(cell: Fields) -> str:
    mark = badge(cell["verdict"], words=False)
    if "url" in cell:
        mark = f'<a href="{escape(cell["url"])}" style="text-decoration:none">{mark}</a>'
    return f'<span style="display:inline-block;width:{_MARK}em">{mark}</span>'


def _remarks(cells: list[Fields]) -> str:
    """Each note and each tolerance's reason once, after the cells to which it applies."""
    places: dict[str, list[Fields]] = {}
    for cell in cells:
        if cell["note"]:
            places.setdefault(cell["note"], []).append(cell)
        if reason := cell["tolerance"].partition(": ")[2]:
            places.setdefault(f"Tolerance: {reason}.", []).append(cell)
    items = "".join(
        f"<li><i>{text(_names(some, cells))}.</i> {text(remark)}</li>"
        for remark, some in places.items()
    )
    return f'<ul style="opacity:.85;margin:.3em 0">{items}</ul>' if items else ""


def _names(some: list[Fields], cells: list[Fields]) -> str:
    """A short name for some of the cells, such as "S, I in every row"."""
    if len(some) == len(cells):
        return "Every cell"
    columns_by_row: dict[str, list[str]] = {}
    for cell in some:
        columns_by_row.setdefault(cell["row"], []).append(cell["column"])
    rows_by_columns: dict[str, list[str]] = {}
    for row, columns in columns_by_row.items():
        rows_by_columns.setdefault(", ".join(columns), []).append(row)
    every_row = len({cell["row"] for cell in cells})
    return "; ".join(
        f"{columns} in every row" if len(rows) == every_row else f"{columns} for {', '.join(rows)}"
        for columns, rows in rows_by_columns.items()
    )
