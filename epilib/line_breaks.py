"""Break a long formula into pieces that fit a page. MathJax breaks no lines by itself."""

import re

LINE_WIDTH = 55  # in characters of ordinary size: what fits the book's column on a desktop

_TOKEN = re.compile(
    r"\\(?:left|right)(?:\\?[^a-zA-Z]|\\[a-zA-Z]+)|\\(?:begin|end)\{\w+\}|\\[a-zA-Z]+|\\.|.", re.S
)
_BREAKABLE = {r"\left(": r"\Bigl(", r"\right)": r"\Bigr)"}  # \left( must close in the same piece
_FRACTIONS = (r"\frac", r"\dfrac")
_SCRIPT_SIZE = 0.7
_OPERATOR_WIDTH = 2.2  # with the space on both sides


def pieces(latex: str, room: float = LINE_WIDTH) -> list[str]:
    """The formula, cut before its plus and minus signs. Each piece is valid LaTeX.

    A term is cut inside its brackets only if it is wider than `room`.
    """
    return ["".join(piece).strip() for piece in _fitted_terms(_TOKEN.findall(latex), room)]


def lines(latex: str, room: float = LINE_WIDTH) -> list[str]:
    """The formula's pieces, joined again into as few lines as fit."""
    if width(latex) <= room:
        return [latex]
    found: list[str] = []
    for piece in pieces(latex, room):
        if found and width(f"{found[-1]} {piece}") <= room:
            found[-1] += f" {piece}"
        else:
            found.append(piece)
    return found


def width(latex: str) -> float:
    """Roughly how many characters wide the formula will be."""
    return _width(_TOKEN.findall(latex))


def _nesting(token: str) -> int:
    """1 if the token opens a group, -1 if it closes one, and otherwise 0."""
    if token == "{" or re.match(r"\\(left|begin)(?![a-z])", token):
        return 1
    return -1 if token == "}" or re.match(r"\\(right|end)(?![a-z])", token) else 0


def _end_of_group(tokens: list[str], start: int) -> int:
    """The position just after the group, or the single token, that begins at `start`."""
    depth = 0
    for position in range(start, len(tokens)):
        depth += _nesting(tokens[position])
        if depth <= 0:
            return position + 1
    return len(tokens)


def _factors(tokens: list[str]) -> list[list[str]]:
    """The outermost parts: a token, a group, a script or a fraction."""
    found, start = [], 0
    while start < len(tokens):
        end = _end_of_group(tokens, start)
        arguments = 2 if tokens[start] in _FRACTIONS else 1 if tokens[start] in "_^" else 0
        for _ in range(arguments):
            end = _end_of_group(tokens, end)
        found.append(tokens[start:end])
        start = end
    return found


def _fitted_terms(tokens: list[str], room: float) -> list[list[str]]:
    """The pieces of each term in turn."""
    terms: list[list[str]] = [[]]
    for factor in _factors(tokens):
        if factor in (["+"], ["-"]) and "".join(terms[-1]).strip():
            terms.append(["{", "}"])  # so that the sign is spaced as it is between two terms
        terms[-1] += factor
    return [piece for term in terms for piece in _fitted(term, room)]


def _above_and_below(fraction: list[str]) -> tuple[list[str], list[str]]:
    middle = _end_of_group(fraction, 1)
    return fraction[2 : middle - 1], fraction[middle + 1 : -1]


def _fitted(term: list[str], room: float) -> list[list[str]]:
    """The term, cut inside its brackets and fractions if it is too wide."""
    if _width(term) <= room:
        return [term]
    found: list[list[str]] = [[]]
    for factor in _factors(term):
        first, *rest = _opened(factor, room)
        is_attached = factor[0] in "_^ {"
        has_begun = "".join(found[-1]).strip("{}+- ")  # a bare sign stays with what follows it
        if not is_attached and has_begun and _width(found[-1] + first) > room:
            found.append([r"\times", " "])
        found[-1] += first
        found += rest
    return found


def _opened(factor: list[str], room: float) -> list[list[str]]:
    """The pieces of one factor, if it is a wide bracket or fraction."""
    if _width(factor) <= room / 2:
        return [factor]
    if factor[0] in _FRACTIONS and _width(factor) > room:
        above, below = (_bracketed(part, room) for part in _above_and_below(factor))
        below[0] = [r"\Big", "/", *below[0]]
        return above + below
    if factor[0] in _BREAKABLE and factor[-1] in _BREAKABLE:
        return _bracketed(factor[1:-1], room)
    return [factor]


def _bracketed(inside: list[str], room: float) -> list[list[str]]:
    found = _fitted_terms(inside, room)
    found[0] = [_BREAKABLE[r"\left("], *found[0]]
    found[-1] = [*found[-1], _BREAKABLE[r"\right)"]]
    return found


def _width(tokens: list[str]) -> float:
    total = 0.0
    for first, *rest in _factors(tokens):
        if first in _FRACTIONS:
            total += 0.5 + max(map(_width, _above_and_below([first, *rest])))
        elif first in "_^":
            total += _SCRIPT_SIZE * _width(rest)
        elif rest:  # a group, in brackets or in braces, which are not drawn
            total += _width(rest[:-1]) + (0 if first == "{" else 2)
        elif first in "+-=<>":
            total += _OPERATOR_WIDTH
        elif first != " " and not first.startswith(r"\Big"):
            total += 1.4 if first.isupper() else 1
    return total
