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
        ("x⋅x ∗ 2 ÷ 3", 6),
        ("ln(x) + tanh(x)", math.log(3) + math.tanh(3)),
        ("floor(x / 2) + floor(-x / 2)", -1),
        ("mod(x, 2) + 10 * mod(-x, 7) + mod(7.5, 2)", 42.5),
        ("2 * [1 + (x - 1) * [x]] + exp[0]", 15),
        ("-x² + (1 + x)³ + x⁻¹ * 10²", 55 + 100 / 3),
        ("x¹⁰", 3**10),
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
        ("(" * 31 + "x" + ")" * 31, "nested at most 30"),
        ("(" * 1000 + "x" + ")" * 1000, "nested"),
        ("-" * 1000 + "x", "nested"),
        ("x + " * 2000 + "x", "characters"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_name_the_cause(text, cause):
    with pytest.raises(ep.ModelError, match=cause):
        ep.parse(text)


@pytest.mark.parametrize(
    ("text", "remedy", "expected"),
    [
        ("t % 7", "mod(t, 7)", 2),
        ("t mod 7", "mod(t, 7)", 2),
        ("mod(t)", "mod(t, 7)", 2),
        ("|x|", "abs(x)", 2.5),
        ("√x", "sqrt(x)", math.sqrt(2.5)),
        ("e^x", "exp(x)", math.exp(2.5)),
        ("Exp(x)", "exp", None),
        ("np.exp(x)", "exp(x)", math.exp(2.5)),
        ("sin²(x)", "sin(x)", math.sin(2.5)),
        ("log(x, 10)", "log(x) / log(10)", math.log10(2.5)),
        ("log2(x)", "log(x) / log(2)", math.log2(2.5)),
        ("ceil(x)", "-floor(-x)", 3),
        ("round(x)", "floor(x + 0.5)", 3),
        ("sign(x)", "(x > 0) - (x < 0)", 1),
        ("tan(x)", "sin(x) / cos(x)", math.tan(2.5)),
        ("sinh(x)", "(exp(x) - exp(-x)) / 2", math.sinh(2.5)),
        ("cosh(x)", "(exp(x) + exp(-x)) / 2", math.cosh(2.5)),
        ("Heaviside(t - 10)", "(t >= 10)", 0),
        ("t == 10", "(10 <= t < 11)", 0),
        ("t > 1 and t < 5", "(t > 1) * (t < 5)", 0),
        ("t < 1 or t > 5", "max(t < 1, t > 5)", 1),
        ("x(t)", "Write x(t) as x", None),
        ("(x + 1]", "Close '(' with ')'", None),
    ],
)
def test_a_refusal_names_a_remedy_that_works(text, remedy, expected):
    names = {name: sp.Symbol(name) for name in "xt"}
    with pytest.raises(ep.ModelError) as refusal:
        ep.parse(text, names)
    assert remedy in str(refusal.value).partition("\n")[0]
    if expected is not None:
        assert float(ep.parse(remedy, names).subs({"x": 2.5, "t": 9})) == pytest.approx(expected)


@given(st.floats(-99, 99), st.floats(0.01, 99), st.booleans())
def test_mod_and_floor_are_pythons(x, period, scalar):
    remainder = value("mod(x, p)", scalar, x=x, p=period)
    gap = abs(remainder - x % period)
    assert min(gap, abs(gap - period)) < 1e-12  # rounding may tip it over a multiple
    assert value("floor(x)", scalar, x=x) == math.floor(x)


def test_jumping_functions_have_slopes_between_their_jumps():
    x = sp.Symbol("x")
    for formula in (
        "x * floor(x) + mod(x^2, 2) + mod(7, x)",
        x * sp.floor(x) + sp.Mod(x**2, 2) + sp.Mod(7, x),
    ):
        assert ep.parse(formula).diff(x).subs(x, 2.5) == pytest.approx(2 + 5 - 2)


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
@given(
    st.lists(
        st.sampled_from([*"x9.0()[]+-*/^<,β²⁻e", "exp(", "max(", "log(", "mod(", "floor("]),
        max_size=14,
    )
)
def test_any_text_parses_or_gets_a_model_error(pieces):
    with contextlib.suppress(ep.ModelError):
        assert isinstance(ep.parse("".join(pieces)), sp.Expr)


def test_brackets_nest_as_deep_as_the_error_says():
    assert ep.parse("(" * 30 + "x" + ")" * 30) == ep.parse("x")


@pytest.mark.parametrize(
    ("name", "plain"),
    [("β\u0303", "beta_tilde"), ("Λ\u0302_h", "Lambda_hat_h"), ("x\u0304", "x_bar")],
)
def test_a_letter_with_a_mark_gets_a_name_that_works(name, plain):
    with pytest.raises(ep.ModelError, match=f"Write it as {plain}\\."):
        ep.parse(f"2 * {name} + 1")
    with pytest.raises(ep.ModelError, match=f"Write it as {plain}\\."):
        ep.Model(f"{name} = 2\nI -> : I", initial={"I": 1})
    assert ep.parse(plain).name == plain
