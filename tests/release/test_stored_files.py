"""What users stored with a release opens whole: pickles, claims.json and their own chapter."""

import json
import pickle
from pathlib import Path

import pytest

import epilib as ep

from .record import contents

FOLDER = Path(__file__).parent / "v1"
RECORDED = json.loads((FOLDER / "contents.json").read_text("utf-8"))


def load(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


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


@pytest.mark.parametrize("name", RECORDED)
def test_a_pickle_opens_whole_and_can_be_stored_again(name):
    stored = load(name)
    check_holds(contents(stored), RECORDED[name])
    check_holds(contents(pickle.loads(pickle.dumps(stored))), RECORDED[name])


@pytest.mark.parametrize("name", RECORDED)
def test_a_stored_object_still_shows_itself(name):
    stored = load(name)
    assert "object at 0x" not in repr(stored)
    for method in ("_repr_html_", "_repr_latex_"):
        if hasattr(stored, method):
            assert getattr(stored, method)()


def test_a_stored_model_can_be_changed_solved_and_drawn():
    model = load("model")
    recovery = ep.simulate(model.with_values(beta=0, mu=0), [5])
    assert recovery.I[5] == pytest.approx(10 / 2.718281828)
    assert model.extend(odes={"x": "N"}, initial={"x": 0}).odes["x"] == ep.parse("S + I + R")
    assert model.diagram().axes
    assert ep.simulate(load("extended"), [10, 15]).I.is_monotonic_decreasing


def test_stored_loops_still_run():
    assert load("closed_loop").run([0]).u[0] == 0.005
    assert load("adaptive_loop").run([40]).x[40] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("name", ["r0", "r0_used", "r0_given"])
def test_a_stored_r0_can_be_recalculated(name):
    r0 = load(name)
    assert r0.at(beta=0.42).value == pytest.approx(2)
    assert r0.critical("beta") == pytest.approx(0.21)
    assert ep.centre_manifold(r0, "beta").direction == "forward"


def test_stored_results_can_be_plotted():
    for name in ("fit", "estimate", "plan"):
        assert load(name).plot()[0].lines
    assert load("bifurcation").plot("I").lines


def test_a_stored_ledger_takes_more_claims():
    ledger = load("ledger")
    ledger.number("size", "table 2", "893", 892.8, expect="reproduced")
    assert ledger.counts()["reproduced"] == 3 and len(ledger.to_frame()) == 5


def test_a_readers_chapter_builds_and_gives_the_same_claims(build_book):
    site = build_book("my-paper", (FOLDER / "my-paper.md").read_text("utf-8"))
    today = json.loads((site / "claims.json").read_text("utf-8"))
    check_holds(today, json.loads((FOLDER / "claims.json").read_text("utf-8")))
    assert (site / "models" / "my-paper-model.xml").exists()
    assert (site / "notebooks" / "students" / "my-paper.ipynb").exists()
