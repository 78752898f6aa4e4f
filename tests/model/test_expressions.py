import contextlib
import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import epilib as ep
from epilib.model.codegen import compile_function


def value(text, scalar=True, **names):
    function = compile_function([ep.parse(text)], names, (), scalar=scalar)
    return function(0.0, [*names.values()], ())[0]


@pytest.mark.parametrize(
    "name", [*"SIENQOβ", "beta", "gamma", "lambda", "Lambda", "beta_10", "exp", "if"]
)
def test_any_name_is_the_users(name):
    assert ep.parse(f"2 * {name}") == 2 * sp.Symbol(name)


@pytest.mark.parametrize("scalar", [True, False])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("x**-1", 1 / 3),
        ("1 / x / 2", 1 / 6),
        ("1 - x - 2", -4),
        ("1e-3 * x + .5", 0.503),
        ("5 * (x < 4)", 5),
        ("1 < x <= 2", 0),
        ("(x > 2) < 0.5", 0),
        ("abs(1 - x) + min(x, 1, 2) + max(x, 0)", 6),
        ("exp(log(x)) + sqrt(x + 1) + sin(x)^2 + cos(x)^2", 6),
        ("x × 2 − 1", 5),
    ],
)
def test_values(text, expected, scalar):
    assert value(text, scalar, x=3.0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("beta S", "operator is missing"),
        ("2x", "operator is missing"),
        ("beta(1 - u)", "Unknown function"),
        ("(a + b", "ends too soon"),
        ("", "ends too soon"),
        ("0,5", "point"),
        ("a.b", "Unexpected"),
        ("1 / (x - x)", "divides by zero"),
        ("sqrt(-1)", "not real"),
        ("exp(1, 2)", "one argument"),
        ("__import__('os')", "Unknown function"),
        ("9^9^9^9", "at most 100"),
        ("(x^100)^100", "at most 100"),
        ("((9^99)^99)^99", "300 digits"),
        ("9^(x + 99999999)", "at most 100"),
        ("exp(x + 99999999 * log(9))", "at most 100"),
        ("exp(exp(exp(9))) < x", "too large"),
        ("abs(" * 25 + "x - 1" + ")" * 25, "too involved"),
        ("1e999999999", "300 digits"),
        ("(" * 1000 + "x" + ")" * 1000, "nested"),
        ("-" * 1000 + "x", "nested"),
        ("x + " * 2000 + "x", "characters"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_name_the_cause(text, cause):
    with pytest.raises(ep.ModelError, match=cause):
        ep.parse(text)


def test_text_is_never_run(tmp_path):
    target = tmp_path / "touched"
    with pytest.raises(ep.ModelError):
        ep.Model(f"S -> : open({str(target)!r}, 'w')", initial={"S": 1})
    assert not target.exists()


def combine(pairs):
    def both(left, right, operator):
        rule = {"+": float.__add__, "-": float.__sub__, "*": float.__mul__}[operator]
        return f"({left[0]} {operator} {right[0]})", rule(left[1], right[1])

    return st.builds(both, pairs, pairs, st.sampled_from("+-*")) | pairs.map(
        lambda pair: (f"cos({pair[0]}) / (1 + x^2)", math.cos(pair[1]) / (1 + 0.7**2))
    )


leaves = st.sampled_from([("x", 0.7), ("lambda", -1.3), ("2", 2.0), ("0.25", 0.25)])


@given(st.recursive(leaves, combine, max_leaves=10))
def test_parsed_formulas_agree_with_plain_arithmetic(pair):
    for scalar in (True, False):
        assert np.isclose(value(pair[0], scalar, **{"x": 0.7, "lambda": -1.3}), pair[1])


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*"x9.0()+-*/^<,β", "exp(", "max(", "log(", "e"]), max_size=14))
def test_any_text_parses_or_gets_a_model_error(pieces):
    with contextlib.suppress(ep.ModelError):
        assert isinstance(ep.parse("".join(pieces)), sp.Expr)
