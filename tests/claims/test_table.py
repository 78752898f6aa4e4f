import pickle

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import epilib as ep

ROWS = ["low", "high"]
PAPER = pd.DataFrame({"R0": ["2.5", "5.0"], "peak": ["12%", "30%"]}, ROWS)
OURS = pd.DataFrame({"R0": [2.5, 4.5], "peak": [12.2, 36.0]}, ROWS)
NO = "not reproduced"


@pytest.fixture
def ledger():
    return ep.Ledger("paper")


def verdicts(ledger):
    return [claim.verdict for claim in ledger.claims.values()]


def soup(shown):
    return BeautifulSoup(shown._repr_html_(), "html.parser")


def test_each_cell_is_the_claim_that_number_would_record(ledger):
    ledger.table("table1", "table 1", PAPER, OURS, expect={"high": NO}, note="why")
    one_by_one = ep.Ledger("paper")
    for row, verdict in zip(ROWS, ["reproduced", NO], strict=True):
        for column in PAPER:
            values = PAPER.loc[row, column], OURS.loc[row, column]
            one_by_one.number(
                f"table1.{row}.{column}", "table 1", *values, expect=verdict, note="why"
            )
    shared = ledger.to_frame().drop(columns=["table", "row", "column"])
    pd.testing.assert_frame_equal(shared, one_by_one.to_frame()[shared.columns])
    assert pickle.loads(pickle.dumps(ledger)).claims == ledger.claims


def test_cells_are_matched_by_label_and_not_by_position(ledger):
    shuffled = OURS.iloc[::-1, ::-1].assign(extra=0)
    ledger.table("t", "here", PAPER, shuffled, expect={"high": NO}, note="why")
    assert ledger.claims["paper.t.high.peak"].computed == "36.0%"


@pytest.mark.parametrize(
    "corrected",
    [
        pd.DataFrame({"R0": [np.nan, 5.0]}, ROWS),
        {("high", "R0"): 5},
        {"R0": 5},
        {"high": 5},
        {"R0": 9, ("high", "R0"): 5},
        pd.Series({"R0": 5.0}),
        5,
    ],
)
def test_an_option_is_given_by_cell_row_column_or_whole(ledger, corrected):
    expect = pd.DataFrame([["reproduced"] * 2, ["corrected", "calibrated"]], ROWS, PAPER.columns)
    options = {"corrected": corrected, "calibrated": {("high", "peak"): 30}, "note": "why"}
    ledger.table("t", "here", PAPER, OURS, expect=expect, **options)
    assert verdicts(ledger) == ["reproduced", "reproduced", "corrected", "calibrated"]


def test_a_tolerance_holds_only_where_it_is_given_and_needs_a_reason(ledger):
    options = {"tolerance": {"peak": 0.25}, "expect": {("high", "R0"): NO}, "note": "why"}
    with pytest.raises(ValueError, match="t.low.peak must be positive and have a reason"):
        ledger.table("t", "here", PAPER, OURS, **options)
    ledger.table("t", "here", PAPER, OURS, reason="read from a plot", **options)
    assert list(ledger.to_frame().tolerance) == ["", "25%: read from a plot"] * 2


def test_every_surprise_is_listed_and_nothing_is_recorded(ledger):
    with pytest.raises(ep.ClaimError, match=r"(?s)t\.high\.R0 is.*t\.high\.peak is"):
        ledger.table("t", "here", PAPER, OURS, expect="reproduced")
    with pytest.raises(ep.ClaimError, match="t.low.R0 is 'reproduced'"):
        ledger.table("t", "here", PAPER, OURS, expect=NO, note="why")
    with pytest.raises(ep.ClaimError, match="So are 15 more cells"):
        ledger.table("t", "here", pd.DataFrame("1", range(5), [*"abcde"]), 2, expect="reproduced")
    assert not ledger.claims


def test_blank_cells_are_no_claims_and_a_cell_may_be_untestable(ledger):
    paper = pd.DataFrame({"a": ["–", "2"], "b": ["3", None], "c": ["4", ""]}, [50, 100])
    ours = pd.DataFrame({"a": [1, 2], "b": [3, 1]}, [50, 100])
    shown = ledger.table("t", "here", paper, ours, expect={"c": "not testable"}, note={"c": "why"})
    assert [*ledger.claims] == ["paper.t.50.b", "paper.t.50.c", "paper.t.100.a"]
    assert verdicts(ledger) == ["reproduced", "not testable", "reproduced"]
    heads = [head.text for head in soup(shown).select("thead th")]
    second_row = soup(shown).select("tbody tr")[1].select("td:not(.lines)")
    assert "2.0" in second_row[heads.index("a")].text


def test_the_levels_of_a_label_are_joined_in_the_id(ledger):
    index = pd.MultiIndex.from_tuples([("beta", "low")])
    paper, ours = (pd.DataFrame({"S": [cell]}, index) for cell in ("1.0", 1))
    ledger.table("t", "here", paper, ours, expect="reproduced")
    assert [*ledger.claims] == ["paper.t.beta.low.S"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"published": PAPER.to_dict()}, "as a DataFrame"),
        ({"published": PAPER.iloc[:0]}, "no numbers"),
        ({"published": OURS}, "In t.low.R0: Type the published number as text"),
        ({"published": PAPER.set_axis(["a", "a"])}, "label 'a' twice"),
        ({"computed": OURS.reset_index(drop=True)}, r"no cell of the published.*\['low', 'high'\]"),
        ({"computed": OURS.to_numpy()}, "matched by their labels"),
        ({"computed": OURS[["R0"]]}, "t.low.peak needs a finite computed value. Check that"),
        ({"expect": {"hihg": NO}}, "Did you mean 'high'"),
        ({"expect": "reproduce"}, "Did you mean 'reproduced'"),
        ({"labels": {"r0": "R₀"}}, "Did you mean 'R0'"),
        ({"note": ""}, "needs a note"),
    ],
)
def test_bad_tables(ledger, changes, cause):
    arguments = {"published": PAPER, "computed": OURS, "expect": {"high": NO}, "note": "why"}
    with pytest.raises(ValueError, match=cause):
        ledger.table("t", "here", **arguments | changes)
    assert not ledger.claims


def test_a_cell_shows_both_values_and_a_mark_that_needs_no_colour(ledger):
    shown = ledger.table(
        "t", "here", PAPER, OURS, corrected={("high", "R0"): 5}, labels={"high": "<b>β = 1"},
        expect={"high": NO, ("high", "R0"): "corrected"}, note={"high": "<script>"},
    )  # fmt: skip
    in_the_open, folded = (
        [" ".join(cell.stripped_strings) for cell in table.select("td.excerpt")]
        for table in soup(shown).select("table")
    )
    assert in_the_open[2:] == ["R0 paper 5.0 ours 5.00 ✎", "peak paper 30% ours 36.0% ✗"]
    assert folded[2] == "R0 ours, from its values 4.50 ours, corrected 5.00 gap <0.01%"
    assert folded[3] == "peak ours, from its values 36.0% gap +20.00%"
    assert "✗ not reproduced" in soup(shown).text
    assert soup(shown).select("tbody th")[1].text == "<b>β = 1" and not soup(shown).script
    assert ledger.show("t")._repr_html_() == shown._repr_html_()


def test_a_row_has_two_lines_and_all_else_is_under_one_fold(ledger):
    shown = ledger.table(
        "t", "here", PAPER, OURS, calibrated={"R0": 5}, varied={"peak": 10}, note="Why.",
        tolerance=0.05, reason="rounded inputs",
        expect={("high", "R0"): "calibrated", ("high", "peak"): "not testable"},
    )  # fmt: skip
    page = soup(shown)
    (fold,) = page.select("details:not([open])")
    for words in ["4.50", "another setting", "10.0%", "gap", "5%", "rounded inputs", "Why."]:
        assert words in fold.text
    fold.decompose()
    assert [[*names.stripped_strings] for names in page.select(".lines")] == [["paper", "ours"]] * 2
    assert "36.0%?" in page.text and not page.select(".blank")


def test_in_the_ledger_a_table_is_one_folded_entry_with_an_anchor_for_each_cell(ledger):
    for _ in range(2):
        ledger.table("t", "table 1", PAPER, OURS, expect={"high": NO}, note="why")
    ledger.number("r0", "abstract", "2.5", 2.5, expect="reproduced")
    bar, rows = soup(ledger).div.children
    assert [*bar.stripped_strings] == ["3 reproduced", "2 not reproduced"]
    assert rows.name == "details" and not rows.has_attr("open")
    table, number = rows.select(".ledger .ledger > *")
    assert table.name == "details" and not table.has_attr("open")
    assert "2 reproduced 2 not reproduced" in table.summary.text
    assert len(table.select(".claim[id^=claim-paper-t-]")) == 4
    assert number["id"] == "claim-paper-r0"
