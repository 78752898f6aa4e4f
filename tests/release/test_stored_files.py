"""What users stored with a release opens whole: pickles, claims.json and their own chapter."""

import json
import pickle

import pandas as pd
import pytest

import epilib as ep

from .record import RELEASES, contents, predictions

PICKLES = [path for folder in RELEASES for path in sorted(folder.glob("*.pickle"))]
each_pickle = pytest.mark.parametrize("path", PICKLES, ids=lambda p: f"{p.parent.name}-{p.stem}")
since_the_second = pytest.mark.parametrize(
    "release", RELEASES[1:], indirect=True, ids=lambda folder: folder.name
)


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def load(release):
    return lambda name: pickle.loads((release / f"{name}.pickle").read_bytes())


def check_holds(today, recorded):
    """Nothing recorded is lost or changed, though there may be more attributes now."""
    if isinstance(recorded, dict):
        for key, item in recorded.items():
            check_holds(today[key], item)
    elif isinstance(recorded, list):
        for new, old in zip(today, recorded, strict=True):
            check_holds(new, old)
    else:
        assert today == recorded


@each_pickle
def test_a_pickle_opens_whole_and_can_be_stored_again(path):
    stored = pickle.loads(path.read_bytes())
    recorded = json.loads(path.with_name("contents.json").read_text("utf-8"))[path.stem]
    check_holds(contents(stored), recorded)
    check_holds(contents(pickle.loads(pickle.dumps(stored))), recorded)


@each_pickle
def test_a_stored_object_still_shows_itself(path):
    stored = pickle.loads(path.read_bytes())
    assert "object at 0x" not in repr(stored)
    for method in ("_repr_html_", "_repr_latex_"):
        if hasattr(stored, method):
            assert getattr(stored, method)()


def test_a_stored_model_can_be_changed_solved_and_drawn(load):
    model = load("model")
    recovery = ep.simulate(model.with_values(beta=0, mu=0), [5])
    assert recovery.I[5] == pytest.approx(10 / 2.718281828)
    assert model.extend(odes={"x": "N"}, initial={"x": 0}).odes["x"] == ep.parse("S + I + R")
    assert model.diagram().axes
    assert ep.simulate(load("extended"), [10, 15]).I.is_monotonic_decreasing


def test_stored_loops_still_run(load):
    assert load("closed_loop").run([0]).u[0] == 0.005
    assert load("adaptive_loop").run([40]).x[40] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("name", ["r0", "r0_used", "r0_given"])
def test_a_stored_r0_can_be_recalculated(load, name):
    r0 = load(name)
    assert r0.at(beta=0.42).value == pytest.approx(2)
    assert r0.critical("beta") == pytest.approx(0.21)
    assert ep.centre_manifold(r0, "beta").direction == "forward"


def test_stored_results_can_be_plotted(load):
    for name in ("fit", "estimate", "plan"):
        assert load(name).plot()[0].lines
    assert load("bifurcation").plot("I").lines


def test_a_stored_ledger_takes_more_claims(load):
    ledger = load("ledger")
    ledger.number("size", "table 2", "893", 892.8, expect="reproduced")
    assert ledger.counts()["reproduced"] == 3 and len(ledger.to_frame()) == 5


@since_the_second
def test_a_stored_schedule_still_changes_the_rates(load):
    for name in ("scheduled", "scheduled_by_date"):
        numbers = [ep.reproduction_number(load(name), ["I"], time=day).value for day in (9, 11)]
        assert numbers == pytest.approx([0.5 / 0.21, 0.5])
    assert load("r0_in_time").at(gamma=0.095).value == pytest.approx(1)

    # With no infection, 1% a day are vaccinated on day 7, and 2% a day on day 14.
    pulses = load("weekly_pulses").with_values(beta=0, mu=0)
    assert ep.simulate(pulses, [20]).S[20] == pytest.approx(990 / 2.718281828**0.03)


@since_the_second
def test_a_stored_fit_and_forecast_answer_as_new_ones_do(load):
    today, weeks = predictions(load("model")), ["2020-04-19", "2020-04-26"]
    fitted, forecast = load("fit_that_predicts"), load("forecast")
    expected = today["fit_that_predicts"].predict(weeks)
    pd.testing.assert_frame_equal(fitted.predict(weeks), expected, rtol=0.05)
    pd.testing.assert_frame_equal(forecast.score(), today["forecast"].score(), rtol=0.05)
    assert forecast.plot()[0].lines


@since_the_second
def test_a_stored_table_keeps_its_rows_and_its_verdicts(load):
    ledger = load("ledger_with_table")
    assert (ledger.counts()["reproduced"], ledger.counts()["corrected"]) == (5, 2)
    for shown in (ledger.show("table3"), load("table")):
        assert "It needs beta = 1." in shown._repr_html_() and "<table" in shown._repr_html_()


def test_a_readers_chapter_builds_and_gives_the_same_claims(release, build_book):
    site = build_book("my-paper", (release / "my-paper.md").read_text("utf-8"))
    today = json.loads((site / "claims.json").read_text("utf-8"))
    check_holds(today, json.loads((release / "claims.json").read_text("utf-8")))
    assert (site / "models" / "my-paper-model.xml").exists()
    assert (site / "notebooks" / "students" / "my-paper.ipynb").exists()
