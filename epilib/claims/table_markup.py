"""A judged table as HTML: in each cell, the paper's value above ours and the verdict's mark.

A table that is a little too wide for its place gets smaller type. If that is not enough, each cell
becomes a card with its own labels.
"""

import math
import re
from collections import Counter
from html import escape

from .claim import READINGS, VERDICTS
from .html_parts import ENTRY_STYLE, Fields, attributes, badge, heading, our_values, text

# In em, for an estimate of how much room a table needs.
_WIDTHS = dict.fromkeys("0123456789", 0.64) | dict.fromkeys("%+<", 0.8)
_OTHER_CHARACTER = 0.5
_CELL_PADDING, _LINE_LABELS, _MARK, _LEAST_CARD = 0.8, 10.2, 2.1, 11.5

_STYLE = """
.judged{container-type:inline-size;overflow-x:auto;font-size:.92em}
.judged table{border-collapse:collapse;margin:.3em 0;width:auto;table-layout:auto;font-size:1em}
.judged table tr{background:none!important;border-top:1px solid #8886}
.judged table :is(th,td){padding:.3em .4em;border:0;vertical-align:top;text-align:right}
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
.judged .wWIDTH tr{display:grid;gap:.3em;grid-template-columns:repeat(auto-fill,minmax(CARDem,1fr))}
.judged .wWIDTH tbody th{grid-column:1/-1;padding:.4em 0 0}
.judged .wWIDTH td{background:#8881;border-radius:.3em;margin-bottom:.3em}
.judged .wWIDTH td>div{display:flex;flex-wrap:wrap;justify-content:space-between;gap:0 .5em}
.judged .wWIDTH td>div>:nth-child(2){margin-left:auto}
.judged .wWIDTH .on-card{display:inline!important}}
"""
_ONLY_ON_CARDS = 'class="on-card" style="display:none"'


def table_html(cells: list[Fields], excerpt: bool, notes: bool) -> str:
    """One entry for all the cells. It is folded, except in an excerpt."""
    counts = Counter(cell["verdict"] for cell in cells)
    tally = " ".join(badge(v, f"{counts[v]} ") for v in VERDICTS if counts[v])
    title = heading(cells[0])
    key = " ".join(badge(verdict) for verdict in VERDICTS if counts[verdict])
    body = f'{_grid(cells, excerpt)}<div style="line-height:1.9">{key}</div>'
    remarks = _remarks(cells) if notes else ""
    if not excerpt:
        summary = f'<summary style="line-height:1.9">{title} {tally}</summary>'
        return f'<details class="cells" style="{ENTRY_STYLE}">{summary}{body}{remarks}</details>\n'
    if remarks:
        remarks = f"<details><summary>Notes on the cells</summary>{remarks}</details>"
    return f'<div style="{ENTRY_STYLE}"><div>{title}</div>{body}{remarks}</div>\n'


def _grid(cells: list[Fields], excerpt: bool) -> str:
    rows: dict[tuple[str, str], dict[str, Fields]] = {}
    for cell in cells:
        rows.setdefault(_row_key(cell, rows), {})[cell["column"]] = cell
    columns = _columns_in_order([list(row) for row in rows.values()])
    heads = "".join(f'<th scope="col">{text(column)}</th>' for column in columns)
    body = "".join(_row(row, columns, excerpt) for row in rows.values())
    width, card = _widths(cells, columns)
    least = math.ceil(_SMALLER_TYPE * width)
    sizes = {"WIDTH": width, "SMALLER": _SMALLER_TYPE, "LEAST": least, "CARD": card}
    style = _STYLE + re.sub("|".join(sizes), lambda name: str(sizes[name[0]]), _WHEN_NARROW)
    return (
        f'<style>{style.replace(chr(10), "")}</style><div class="judged"><table class="w{width}">'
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


def _widths(cells: list[Fields], columns: list[str]) -> tuple[int, int]:
    """The room that the whole table needs, and that one card needs."""
    widest = dict.fromkeys(columns, 0.0)
    for cell in cells:
        longest = max(map(_text_width, [cell["column"], *_lines(cell).values()]))
        gap = _text_width(_gap(cell)) + _MARK
        widest[cell["column"]] = max(widest[cell["column"]], longest, gap)
    labels = max(_text_width(cell["row"]) for cell in cells) + _LINE_LABELS
    table = labels + sum(widest.values()) + _CELL_PADDING * (len(columns) + 1)
    return math.ceil(table), math.ceil(max(max(widest.values()) + _CELL_PADDING, _LEAST_CARD))


def _text_width(words: str) -> float:
    return sum(_WIDTHS.get(character, _OTHER_CHARACTER) for character in words)


def _gap(cell: Fields) -> str:
    """The gap, kept short: one of 10% or more loses its second decimal."""
    if re.fullmatch(r"[-+]\d{2,}\.\d\d%", cell["deviation"]):
        return f"{float(cell['deviation'][:-1]):+.1f}%"
    return cell["deviation"].replace("under ", "<")


def _lines(cell: Fields) -> dict[str, str]:
    """What a cell says above its gap, by the label of each line."""
    lines = {"paper": cell["published"]}
    lines |= {f"ours, {reading}": value for reading, value in our_values(cell).items()}
    if limit := cell["tolerance"].partition(":")[0]:
        lines["tolerance"] = limit
    return lines


def _row(row: dict[str, Fields], columns: list[str], excerpt: bool) -> str:
    every_label = ["paper", *(f"ours, {reading}" for reading in READINGS.values()), "tolerance"]
    labels = [x for x in every_label if any(x in _lines(cell) for cell in row.values())]
    names = "".join(f"<div><i>{label}</i></div>" for label in [*labels, "gap"])
    cells = "".join(
        _cell(row[column], labels, excerpt) if column in row else '<td class="blank"></td>'
        for column in columns
    )
    name = text(next(iter(row.values()))["row"])
    return f'<tr><th scope="row">{name}</th><td class="lines">{names}</td>{cells}</tr>'


def _cell(cell: Fields, labels: list[str], excerpt: bool) -> str:
    html = f"<div><b {_ONLY_ON_CARDS}>{text(cell['column'])}</b></div>"
    lines = _lines(cell)
    for label in labels:
        if label in lines:
            value = f"<b>{text(lines[label])}</b>" if label == "paper" else text(lines[label])
            html += f"<div><i {_ONLY_ON_CARDS}>{label}</i> {value}</div>"
        else:
            html += '<div class="blank">&nbsp;</div>'
    mark = badge(cell["verdict"], words=False)
    if "url" in cell:
        mark = f'<a href="{escape(cell["url"])}" style="text-decoration:none">{mark}</a>'
    html += f"<div><i {_ONLY_ON_CARDS}>gap</i> <span>{text(_gap(cell))} {mark}</span></div>"
    return f"<td {attributes(cell, excerpt)}>{html}</td>"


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
