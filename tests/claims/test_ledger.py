import numpy as np
import pandas as pd
import pytest
import sympy as sp

import epilib as ep


@pytest.fixture
def ledger():
    return ep.Ledger("paper")


def test_the_first_reading_that_matches_decides(ledger):
    ledger.number("a", "here", "2", 2, corrected=2, expect="reproduced")
    ledger.number("b", "here", "2", 5, corrected=2, expect="corrected", note="why")
    ledger.number("c", "here", "2", 5, corrected=4, calibrated=2, expect="calibrated", note="why")
    ledger.statement(
        "d", "here", "so", False, corrected=True, evidence="1", expect="corrected", note="why"
    )
    ledger.untestable("e", "here", "so", note="no data")
    assert [*ledger.counts().values()] == [1, 2, 1, 0, 1]
    assert ledger.to_frame().loc["paper.b", "as_printed"] == "5.0"


@pytest.mark.parametrize(
    ("readings", "expect"),
    [
        ({"computed": 1.5, "varied": 2.5}, "not testable"),
        ({"computed": 2.5, "varied": 1.5}, "not testable"),
        ({"computed": 1.5, "varied": 1.96}, "not testable"),  # short of 2.0, but it rounds to it
        ({"computed": 1.5, "varied": 1.9}, "not reproduced"),
        ({"computed": 1.5, "varied": 0}, "not reproduced"),
        ({"computed": 9, "corrected": 1.5, "varied": 1.9}, "not reproduced"),
        ({"computed": 1.5, "calibrated": 2, "varied": 2.5}, "calibrated"),
        ({"computed": 2, "varied": 2.5}, "reproduced"),
    ],
)
def test_a_gap_that_an_omitted_setting_can_cross_is_not_testable(ledger, readings, expect):
    ledger.number("x", "here", "2.0", **readings, expect=expect, note="why")
    assert ledger.claims["paper.x"].verdict == expect and ledger.claims["paper.x"].computed


@pytest.mark.parametrize(
    ("holds", "varied", "expect"),
    [(False, True, "not testable"), (False, False, "not reproduced"), (True, False, "reproduced")],
)
def test_a_statement_that_an_omitted_setting_decides(ledger, holds, varied, expect):
    ledger.statement("x", "here", "so", holds, varied=varied, evidence="1", expect=expect, note="a")
    assert ledger.claims["paper.x"].verdict == expect


@pytest.mark.parametrize("false", [False, np.float64(1) > 2, sp.sqrt(2) > 2])
def test_a_failed_check_raises_its_sentence(false):
    assert ep.check(not false, "It holds.") is None
    with pytest.raises(ep.ClaimError, match=r"^R0 is above 2\.$"):
        ep.check(false, "R0 is above 2.")


@pytest.mark.parametrize(
    "condition", [0.3, "no", [False], None, np.ones(2) > 0, pd.Series([True]), sp.Symbol("x") > 0]
)
def test_a_check_refuses_what_would_pass_without_being_a_test(condition):
    with pytest.raises(ValueError, match="It holds.*one True or False"):
        ep.check(condition, "It holds.")


@pytest.mark.parametrize("arguments", [("It holds.", True), (True, " ")])
def test_a_check_needs_its_sentence(arguments):
    with pytest.raises(ValueError, match="condition first"):
        ep.check(*arguments)


@pytest.mark.parametrize(("value", "expect"), [(3, "reproduced"), (2, "not reproduced")])
def test_a_surprise_in_either_direction_raises(ledger, value, expect):
    with pytest.raises(ep.ClaimError, match="paper.x"):
        ledger.number("x", "here", "2", value, expect=expect, note="why")


def test_equations_are_compared_symbolically(ledger):
    a, b = sp.symbols("a b")
    ledger.equation(
        "same",
        "here",
        ["(a + b)^2", "max(0, a/b + 1)"],
        [a * a + 2 * a * b + b * b, sp.Max(0, (a + b) / b)],
        expect="reproduced",
    )
    ledger.equation(
        "slip", "here", "a - b", a + b, corrected="a + b", expect="corrected", note="sign"
    )
    ledger.equation(
        "wrong", "here", "a - b", a + b, corrected="a", expect="not reproduced", note="no"
    )
    assert list(ledger.to_frame().deviation) == ["0", "-2*b", "-2*b"]


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((0.87, 0.87), {}, "as text"),
        (("1,5,0", 1.5), {}, "as text"),
        (("1", sp.Symbol("beta")), {}, "finite computed value, not beta"),
        (("1", 1 + 1j), {}, "finite"),
        (("1", float("nan")), {}, "finite"),
        (("1", 2), {"varied": float("nan")}, "finite"),
        (("1",), {"varied": 1}, "not nothing"),
        (("1", 1.2), {"tolerance": 0.5}, "reason"),
        (("1", 5), {"expect": "not reproduced"}, "needs a note"),
        (("1", 1), {"expect": "reproduce"}, "Did you mean"),
    ],
)
def test_bad_claims(ledger, arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        ledger.number("x", "here", *arguments, **({"expect": "reproduced"} | options))


def test_a_statement_needs_a_real_test(ledger):
    with pytest.raises(ValueError, match="True or False"):
        ledger.statement("x", "here", "so", "yes", evidence="1", expect="reproduced")
    with pytest.raises(ValueError, match="not None, which means that nothing was decided"):
        ledger.statement("x", "here", "so", None, evidence="1", expect="reproduced")


def test_a_statement_may_be_decided_by_sympy(ledger):
    ledger.statement("x", "here", "so", sp.sqrt(2) > 1, evidence=1.41, expect="reproduced")
    assert "1.41" in ledger._repr_html_()


def test_an_excerpt_shows_the_named_claims_and_leaves_their_anchors_to_the_ledger(ledger):
    ledger.number("a", "here", "2", 5, corrected=2, expect="corrected", note="why")
    ledger.number("b", "there", "7", 7, expect="reproduced")
    html = ledger.show("a")._repr_html_()
    assert "Ours, from its values" in html and "Ours, corrected" in html and "why" in html
    assert "There" not in html and " id=" not in html
    assert "why" not in ledger.show("a", notes=False)._repr_html_()
    with pytest.raises(ValueError, match="Unknown claim 'c'"):
        ledger.show("c")


def test_a_cell_may_run_twice_but_a_name_means_one_claim(ledger):
    for _ in range(2):
        ledger.number("x", "here", "1", 1, expect="reproduced")
    assert len(ledger.claims) == 1
    with pytest.raises(ValueError, match="another claim"):
        ledger.number("x", "here", "2", 2, expect="reproduced")


def test_text_stays_text(ledger):
    ledger.untestable('"><b>', "<i>x", "<script>", note="a < b")
    html = ledger._repr_html_()
    assert "<script>" not in html and '"><b>' not in html and "a &lt; b" in html
