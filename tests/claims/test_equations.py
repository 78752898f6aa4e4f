from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import epilib as ep

a, b = sp.symbols("a b")


def judged(printed, derived, expect, **options):
    ledger = ep.Ledger("paper")
    ledger.equation("x", "here", printed, derived, expect=expect, note="why", **options)
    return ledger.claims["paper.x"]


@pytest.mark.parametrize(
    ("printed", "derived"),
    [
        ("a * sqrt(b*c*V / (H*r*mu))", "sqrt(a^2*b*c*V / (H*r*mu))"),
        ("sqrt(a) * sqrt(b)", "sqrt(a*b)"),
        ("(a*b)^(1/3)", "a^(1/3) * b^(1/3)"),
        ("(a/b)^n", "a^n / b^n"),
        ("log(a*b^2)", "log(a) + 2*log(b)"),
        ("sqrt(a^2 + 2*a*b + b^2)", "a + b"),
        ("(a + sqrt(a^2 + 4*b)) / 2", "a/2 + sqrt(a^2/4 + b)"),
        ("2*b / (sqrt(a^2 + 4*b) - a)", "(a + sqrt(a^2 + 4*b)) / 2"),
        ("sqrt((a - b) * c^2)", "c * sqrt(a - b)"),
        ("min(1, max(0, a/b))", "max(0, min(1, a/b))"),
        ("max(0, a) / 2", "max(0, a/2)"),
        ("-min(a, b)", "max(-a, -b)"),
        ("abs(a - b)", sp.Abs(a - b)),
        ("sqrt(a^2*b) * (t < 30)", "a * sqrt(b) * (t < 30)"),
        ("a / b", sp.Symbol("a", positive=True) / sp.Symbol("b", real=True)),
        ("0.3 * a + b/3", (0.1 + 0.2) * a + (1 - 2 / 3) * b),
    ],
)
def test_equal_formulas_are_reproduced(printed, derived):
    assert judged(printed, derived, "reproduced").deviation == "0"
    judged("1 + z", derived, "corrected", corrected=printed)


@pytest.mark.parametrize(
    ("printed", "derived"),
    [
        ("a * sqrt(b)", "sqrt(a*b)"),
        ("sqrt(a + b)", "sqrt(a) + sqrt(b)"),
        ("sqrt((a - b)^2)", "a - b"),
        ("sqrt(a^2*b) * 1.000000000001", "a * sqrt(b)"),
        ("1e20 * sqrt(a^2) + b", "1e20 * a"),
        ("max(0, a)", "a"),
        ("abs(a)", "a"),
        ("max(0, p) * sqrt(a^2)", "p * a"),
        ("min(1, a)", "min(1.0001, a)"),
        ("min(1e9, a)", "a"),
        ("sqrt(a^2) * (t < 30)", "a * (t < 30.001)"),
        ("sqrt(a^2) * (1 + (10 < t < 10.001))", "a"),
        ("sqrt(-a^2 - 1)", "2 * sqrt(-a^2 - 1)"),
        ("exp(exp(exp(a)))", "exp(exp(exp(b)))"),
        ("a / 3", 0.3333 * a),
    ],
)
def test_unequal_formulas_are_not(printed, derived):
    assert judged(printed, derived, "not reproduced").deviation != "0"


@settings(max_examples=6)
@given(st.lists(st.integers(1, 3), min_size=3, max_size=3))
def test_any_factor_may_leave_a_root_but_only_with_the_right_power(powers):
    i, j, k = powers
    inside = f"sqrt(a^{2 * i} * b^{j} / (c + d)^{k})"
    judged(f"a^{i} * sqrt(b^{j}) / sqrt(c + d)^{k}", inside, "reproduced")
    judged(f"a^{i + 1} * sqrt(b^{j}) / sqrt(c + d)^{k}", inside, "not reproduced")


def test_the_row_names_what_was_assumed_and_an_older_chapter_is_told_why():
    assert judged("a*sqrt(b)", "sqrt(a^2*b)", "reproduced").tolerance.endswith("positive a, b")
    assert judged("a*(b + 1)", "a*b + a", "reproduced").tolerance == ""
    with pytest.raises(ep.ClaimError, match="first release of epilib called them different"):
        judged("a*sqrt(b)", "sqrt(a^2*b)", "not reproduced")


TOWN = ep.Model(
    """
    N = S + I
    force = c * I / N
    -> S : pi
    S -> I : force * S
    I -> : (g + μ) * I
    """,
    {"pi": 5, "c": 0.4, "g": 0.1, "μ": 0.01},
    {"S": 99, "I": 1},
)


@pytest.mark.parametrize(
    ("printed", "let"),
    [
        ("force*S - (g + μ)*I", None),
        ("gain - loss", {"loss": "k*I", "k": "g + \u00b5", "gain": "c*S*I/N"}),
        ("force*S - k*I", {sp.Symbol("k"): sp.Symbol("g", positive=True) + sp.Symbol("μ")}),
        ("3*third*force*S - 500*e*(g + μ)*I", {"third": 1 / 3, "e": "2e-3", "unused": 7}),
        (ep.parse("c*S*I/N - k*I"), {"k": "g + μ", "N": "I + S"}),
        ("force*S - σ²*I²/I", {"σ²": "g + μ"}),
    ],
)
def test_named_sums_and_shorthands_are_written_out(printed, let):
    names = {"model": TOWN, "let": let}
    assert judged(printed, TOWN.odes["I"], "reproduced", **names).lone_names == ""
    judged("force*S", TOWN.odes["I"], "corrected", corrected=printed, **names)
    judged(TOWN.odes["I"], printed, "reproduced", **names)


def test_shorthands_need_no_model():
    judged("k * x", "(a + μ) * x", "reproduced", let={"k": "a + \u00b5"})
    judged("pi / k", a / b, "reproduced", let={"pi": "a", "k": b})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"let": {"x": "y + 1", "y": "2*x"}}, "x, y. These shorthands go round in a circle"),
        ({"let": {"x": "x + 1"}}, "x. These shorthands go round in a circle"),
        ({"let": {"g": "c"}, "model": TOWN}, "'g' already has a meaning"),
        ({"let": {"N": "S"}, "model": TOWN}, "'N' already has a meaning"),
        ({"let": {"\u00b5": 1}}, "'μ' already has a meaning"),
        ({"let": {"k 1": "g"}}, "This one is 'k 1'"),
        ({"let": {"k": None}}, "'k' with None"),
        ({"let": "k = g"}, "a dictionary"),
        ({"model": TOWN.odes}, "a Model"),
    ],
)
def test_unusable_shorthands_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        judged("g", TOWN.odes["I"], "not reproduced", **options)


def test_a_name_on_one_side_is_pointed_out_in_the_error_and_the_row():
    told = "Only the paper's formula has N, k. Only ours has g, μ. .*model=.*let="
    with pytest.raises(ep.ClaimError, match=told):
        judged("c*S*I/N - k*I", TOWN.odes["I"], "reproduced")
    ledger = ep.Ledger("paper")
    ledger.equation("x", "here", ["a", "z"], [a, b], expect="not reproduced", note="why")
    assert "has z. Only ours has b." in ledger.to_frame().lone_names["paper.x"]
    assert "has z. Only ours has b." in ledger._repr_html_()
    assert judged("a - b", a + b, "not reproduced").lone_names == ""
    assert "formula has z" in judged("a - b", a + b, "not reproduced", corrected="z").lone_names


def test_pi_is_the_number_unless_the_model_has_its_own():
    wave = ep.Model("x' = sin(π * t)", initial={"x": 0})
    for model in (None, wave):
        judged("sin(pi * t)", wave.odes["x"], "reproduced", model=model)
    for model in (None, TOWN):
        judged("pi - c*S*I/(S + I)", TOWN.odes["S"], "reproduced", model=model)
    judged("sin(pi)", 0, "not reproduced", model=TOWN)


def test_a_scheduled_parameter_is_read_with_its_model():
    closed = TOWN.schedule({7: {"c": 0.1}})
    printed = "pi - c*S*I/(S + I)"
    judged(printed, closed.odes["S"], "reproduced", model=closed)
    assert "Only ours has c(t)." in judged(printed, closed.odes["S"], "not reproduced").lone_names


@pytest.mark.parametrize(
    ("printed", "derived", "side"),
    [(None, "a", "printed"), ("a", None, "derived"), (["a", "b"], [a, None], "derived")],
)
def test_a_missing_formula_is_named(printed, derived, side):
    with pytest.raises(ValueError, match=f"claim x has no {side} formula"):
        judged(printed, derived, "reproduced")


def chain_of_stages(x, stages):
    """What one case passes on as it goes through the stages: as a sum, and as one fraction."""
    stay = [f"({x}g{i} + {x}d{i} + mu)" for i in range(stages)]
    reach = [
        "*".join([f"{x}b{i}", *(f"(1 - {x}p{j})*{x}g{j}" for j in range(i))]) for i in range(stages)
    ]
    routes = [f"{reach[i]}/({'*'.join(stay[: i + 1])})" for i in range(stages)]
    above = ["*".join([reach[i], *stay[i + 1 :]]) for i in range(stages)]
    return f"({' + '.join(routes)})", f"(({' + '.join(above)})/({'*'.join(stay)}))"


LARGE = dict(zip("ABCD", chain_of_stages("h", 6) + chain_of_stages("v", 3), strict=True))
ROOTS = "*".join(f"sqrt(x{i} - y{i})*sqrt(1 - p{i})" for i in range(8))
ONE_ROOT = "sqrt(" + "*".join(f"(x{i} - y{i})*(1 - p{i})" for i in range(8)) + ")"


@pytest.mark.parametrize(
    ("printed", "derived"),
    [
        ("A", "B"),
        ("A/2 + sqrt(A^2/4 + C)", "(B + sqrt(B^2 + 4*D))/2"),
        ("max(sqrt(A*x/y^2), 1e-200*C)", "max(1e-200*D, sqrt(B*x)/y)"),
        ("(1 - q) * max(A, C)", "max((1 - q)*D, (1 - q)*B)"),
        ("sqrt((1 - q)^2 * A)", "(1 - q) * sqrt(B)"),
        ("A * (1 - 1/(1 + exp(-x)))", "B * exp(-x)/(1 + exp(-x))"),
        ("A * (t < 9)", "B * (1 - (t >= 9))"),
        (ROOTS, ONE_ROOT),
    ],
)
def test_large_formulas_may_be_written_differently(printed, derived):
    judged(printed, derived, "reproduced", let=LARGE)


@pytest.mark.parametrize(
    ("printed", "derived"),
    [
        ("A + 1e-200*x", "B"),
        ("sqrt(A) * (1 + 1e-70)", "sqrt(B)"),
        ("max(A, C*x)", "max(B, D)"),
        ("max(sqrt(A), 1e-9*sqrt(C))", "max(sqrt(B), 2e-9*sqrt(D))"),
        ("A * max(0, 1 - q)", "B * (1 - q)"),
        ("sqrt((1 - q)^2 * A)", "(q - 1) * sqrt(B)"),
        (ROOTS, f"{ONE_ROOT} * x1 / y1"),
    ],
)
def test_large_formulas_that_differ_a_little_are_recorded_as_different(printed, derived):
    assert judged(printed, derived, "not reproduced", let=LARGE).deviation != "0"


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.integers(1, 3), st.integers(0, 120), st.sampled_from(["{}", "sqrt({})", "min(z, {})"]))
def test_a_sum_of_routes_equals_its_fraction_until_a_term_is_added(stages, decades, shape):
    routes, fraction = chain_of_stages("h", stages)
    judged(shape.format(routes), shape.format(fraction), "reproduced")
    judged(shape.format(f"{routes} + 1e-{decades}*mu"), shape.format(fraction), "not reproduced")


MANY_STAGES = dict(zip("ABCD", chain_of_stages("h", 14) + chain_of_stages("v", 12), strict=True))


@pytest.mark.parametrize(
    ("printed", "derived"),
    [
        ("max(A, C*x)", "max(B, D)"),
        ("A*B*x + A*C", "B*D"),
        (" + ".join(f"b{i}*I{i}/(g{i} + mu)" for i in range(300)), "A"),
    ],
    ids=["maximum", "many parts", "many characters"],
)
def test_a_formula_may_be_larger_than_a_models_rate(printed, derived):
    judged(printed, derived, "not reproduced", let=MANY_STAGES)


def test_shorthands_that_double_without_end_are_refused():
    let = {f"k{i + 1}": f"(k{i} + a) / (k{i} + b)" for i in range(28)}
    with pytest.raises(ep.ModelError, match="50,000 parts. Compare it part by part"):
        judged("k28", "a", "not reproduced", let=let)


@pytest.mark.parametrize("factor", ["exp(-(t - 2020)^2)", "sqrt(n - 1e13)"])
def test_points_are_found_where_a_formula_lives_near_one_of_its_numbers(factor):
    judged(f"A * {factor}", f"2 * B * {factor}", "not reproduced", let=LARGE)
    judged(f"A * {factor}", f"B * {factor}", "reproduced", let=LARGE)


@pytest.mark.parametrize(
    ("printed", "derived", "verdict"),
    [
        ("A * (t - tau > 0)", "B * (t > tau)", "reproduced"),
        ("A * (t - tau <= 0)", "B * (1 - (tau < t))", "reproduced"),
        ("A * (t - tau > 0)", "B * (t < tau)", "not reproduced"),
        ("mod(t, 7)", "t - 7*floor(t/7)", "reproduced"),
        ("mod(t, 7)", "t - 7*floor(t/8)", "not reproduced"),
        ("(a > b)", sp.Max(a, b).diff(a), "reproduced"),
        ("(a < b)", sp.Max(a, b).diff(a), "not reproduced"),
    ],
)
def test_a_step_may_be_written_in_several_ways(printed, derived, verdict):
    judged(printed, derived, verdict, let=LARGE)


def test_the_number_pi_is_told_from_a_rate_of_that_name():
    claim = judged("π - force*S", TOWN.odes["S"], "not reproduced", model=TOWN)
    assert "formula has the number pi. Only ours has pi." in claim.lone_names


def test_a_shorthand_may_repeat_a_named_sum_in_other_words():
    let = {"force": "c - c*S/N"}
    judged("force*S - (g + μ)*I", TOWN.odes["I"], "reproduced", model=TOWN, let=let)


@pytest.mark.parametrize(
    "derived",
    [[], float("nan"), sp.nan, a / 0, sp.oo, a == b, sp.Eq(a, b), TOWN, TOWN.odes],
    ids=lambda x: type(x).__name__,
)
def test_whatever_is_no_formula_is_refused_by_the_claims_name(derived):
    with pytest.raises(ValueError, match="claim x has no derived formula"):
        judged("a", derived, "not reproduced")


def test_formulas_may_come_as_an_array_or_as_the_values_of_a_mapping():
    printed = np.array(["pi - force*S", "force*S - (g + μ)*I"])
    judged(printed, TOWN.odes.values(), "reproduced", model=TOWN)


def test_an_exact_number_stays_exact():
    judged("3*k*a", "a", "reproduced", let={"k": Fraction(1, 3)})
    judged("2^53", 2**53 + 1, "not reproduced")
    judged("1", 10**400, "not reproduced")


@pytest.mark.parametrize("size", ["1e6", "1e9", "1e14", "1e-14"])
@pytest.mark.parametrize("order", ["n - {}", "{} - n"])
def test_points_lie_on_both_sides_of_a_formulas_own_numbers(size, order):
    excess = f"({order.format(size)})"
    judged(f"sqrt({excess}^2)", excess, "not reproduced")


@pytest.mark.parametrize(
    ("printed", "derived"),
    [("b*x^0.33", "b*x^0.333"), ("a + exp(-(t - 2020)^2)", "a"), ("exp(0.123*t)", "exp(0.457*t)")],
)
def test_a_gap_is_not_factored_as_a_polynomial_of_huge_degree(printed, derived, monkeypatch):
    """Which takes minutes, in loops that the limit on calls does not see."""
    factored = []
    monkeypatch.setattr(sp, "factor", lambda gap: factored.append(gap) or gap)
    claim = judged(printed, derived, "not reproduced")
    assert not any(gap.atoms(sp.Pow, sp.exp) for gap in factored)
    assert sp.expand(ep.parse(claim.deviation) - ep.parse(f"{printed} - ({derived})")) == 0


def test_a_gap_is_not_multiplied_out_into_something_far_longer():
    ledger = ep.Ledger("paper")
    with pytest.raises(ep.ClaimError) as error:
        ledger.equation("x", "eq. 1", "a / (b + c)^6", "d / (e + f)^6", expect="reproduced")
    assert "deviation: a/(b + c)**6 - d/(e + f)**6" in str(error.value)
