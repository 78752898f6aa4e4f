"""What to write instead, for notation that the parser does not take."""

from collections.abc import Iterable

_STEP = "Write a step as a comparison, such as (t >= 10), which is worth 1 or 0."
_CHOICE = "Write a choice with comparisons, such as a * (t < 10) + b * (t >= 10)."
_EQUALS = "Compare with < <= > >=. Write a pulse as a short interval, such as (10 <= t < 11)."
_BOTH = "For 'and', multiply the comparisons, as in (t > 1) * (t < 5)."
_EITHER = "For 'or', take the larger comparison, as in max(t < 1, t > 5)."
_RATE = "Write another state's rate of change out in full."

FOR_TOKEN = {
    ",": "Write decimals with a point, and large numbers with no separator.",
    ".": "Write a function with no prefix, as exp(x), and products with '*'.",
    "%": "Write a remainder as mod(t, 7), and 5% as 0.05.",
    "|": f"Write an absolute value as abs(x). {_EITHER}",
    "√": "Write a square root as sqrt(x).",
    "{": "Use round or square brackets, and write a name as beta_1.",
    "\\": "Write plain text and not LaTeX: beta * S / N.",
    "/": "Write whole division as floor(a / b).",
    ";": "Give each flow a line of its own.",
    "'": _RATE,
    "=": _EQUALS,
    "!": _EQUALS,
    "&": _BOTH,
    "and": _BOTH,
    "or": _EITHER,
    "not": "For 'not', write 1 - (t < 10).",
    "if": _CHOICE,
    "?": _CHOICE,
    "mod": "Write a remainder as mod(t, 7).",
}

_FOR_FUNCTION = {
    **dict.fromkeys(["heaviside", "step", "theta", "indicator"], _STEP),
    **dict.fromkeys(["if", "ifelse", "where", "piecewise"], _CHOICE),
    **dict.fromkeys(["sign", "sgn"], "Write sign(x) as (x > 0) - (x < 0)."),
    **dict.fromkeys(["ceil", "ceiling"], "Write ceil(x) as -floor(-x)."),
    **dict.fromkeys(["pow", "power"], "Write a power as x^2."),
    "round": "Write round(x) as floor(x + 0.5).",
    "log10": "Write log10(x) as log(x) / log(10).",
    "log2": "Write log2(x) as log(x) / log(2).",
    "tan": "Write tan(x) as sin(x) / cos(x).",
    "sinh": "Write sinh(x) as (exp(x) - exp(-x)) / 2.",
    "cosh": "Write cosh(x) as (exp(x) + exp(-x)) / 2.",
    "sum": "Write a sum out, as I1 + I2 + I3.",
}


def for_function(name: str, argument: str, functions: Iterable[str]) -> str:
    """Advice for ``name(argument ...``, where `name` is not among the `functions`."""
    functions = list(functions)
    if name.lower() in functions:
        return f"Write it in small letters, as {name.lower()}."
    if argument == "t)":
        return (
            f"Write {name}(t) as {name}. A parameter can follow time through Model.schedule, "
            f"or through a line such as '{name} = {name}0 * exp(-t)'."
        )
    usual = f"Write a product as '{name} * (...)', or use one of: {', '.join(functions)}."
    return f"{_FOR_FUNCTION.get(name.lower(), '')} {usual}".strip()
