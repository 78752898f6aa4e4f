"""Exported models are valid SBML, and an independent solver agrees with `simulate` on them."""

import re
import sys

import jupytext
import libsbml
import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epilib as ep
from benchmarks import models
from tools.pages import notebook_pages

DIRECTIVE = re.compile(r"^```\{sbml\} (\w+)", re.MULTILINE)
EXPORTS = [
    pytest.param(page, variable, id=f"{page.stem}-{variable}")
    for page in notebook_pages()
    for variable in DIRECTIVE.findall(page.read_text("utf-8"))
]


def infection(rate, **parameters):
    return ep.Model(f"S -> I : {rate}\nI -> : I / 5", parameters, {"S": 990, "I": 10})


MODELS = {
    "sirb": models.sirb(),
    "siqrb": models.siqrb(),
    "sirp": models.sirp(),
    "unicode": ep.Model(
        "Ś -> İ : β * Ś * İ\nİ -> : u03b2_ * İ", {"β": 1e-3, "u03b2_": 0.2}, {"Ś": 500, "İ": 1}
    ),
    "pulse": infection("b * S * (10 <= t < 12) + S * (t > 30) / 100", b=0.1),
    "threshold": infection("S * I / 2000 * (1 - 0.5 * (S < 700))"),
    "min and max": infection("min(S * I / 2000, 20, S) + max(0, sin(t)) * abs(cos(t)) * S / 1000"),
    "nested": infection("S / 50 * (max(t, 5) * (t < 20) > 10)"),
    "functions": infection("S * sqrt(I) * exp(-t / 9) * log(2 + t) / 99 + S / 99 * cos(pi * t)^2"),
    "rounding": infection("S * tanh(I) * ln(2 + floor(t / 9)) * (mod(t - 30, 7) < 2) / 99"),
    "schedule": infection("b * S * I / N", b=0.5, N=1000).schedule(
        {-2: {"N": 1}, 0: {"N": 900}, 10: {"b": 0.1}, 20.01: {"b": 50}, 20.02: {"b": 0.4, "N": 800}}
    ),
    "initial formulas": infection("S * I / N / 2", N=2000).with_values(S="N - I", I="N / 50"),
    "fractional power": infection("S * I^0.9 / 1500"),
    "emptied by a root": ep.Model("I -> : 5 * I^0.5", {}, {"I": 100}),
    "tiny numbers": infection("1e-20 * big * S * I", big=5e16),
    "reserved parameters": infection(
        "pi * time * inf * avogadro * population * flow_1 * S * I / 1e5",
        **{"pi": 2, "time": 3, "inf": 0.5, "avogadro": 4, "population": 2, "flow_1": 1.5},
    ),
    "reserved states": ep.Model("time -> pi : time * t / 500", {}, {"time": 9, "pi": 0}),
    "odes": ep.Model.from_odes({"x": "v", "v": "-x / 9", "c": "0"}, {}, {"x": -1, "v": 0, "c": 2}),
    "flows and odes": infection("S * I / 2000 / (1 + seen / 999)", seen=0).extend(
        odes={"total": "I"}, initial={"total": 0}, replace={"seen": "total"}
    ),
}


def check_consistency(text):
    document = libsbml.readSBMLFromString(text)
    # A model's parameters have no units, which SBML allows but warns of.
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_MODELING_PRACTICE, False)
    document.checkConsistency()
    assert document.getErrorLog().toString() == ""


def check_solution(text, model):
    import roadrunner

    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance = 1e-11
    runner.integrator.absolute_tolerance = 1e-13
    runner.integrator.maximum_time_step = 0.5  # or it may step over a pulse
    runner.integrator.maximum_num_steps = 1_000_000
    document = libsbml.readSBMLFromString(text)
    ids = {s.getName(): s.getId() for s in document.getModel().getListOfSpecies()}
    theirs = np.array(runner.simulate(0, 60, 61, [ids[state] for state in model.states]))
    ours = ep.simulate(model, np.arange(61)).to_numpy()
    scale = np.abs(ours).max(axis=0) + 1e-300  # a state near zero is judged against its peak
    np.testing.assert_allclose(theirs / scale, ours / scale, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_the_file_is_consistent(name):
    check_consistency(ep.to_sbml(MODELS[name], name='<a> & "b"'))


@pytest.mark.parametrize("name", MODELS)
def test_libroadrunner_agrees(name):
    check_solution(ep.to_sbml(MODELS[name]), MODELS[name])


def test_an_initial_formula_follows_its_parameter_in_another_program():
    model = MODELS["initial formulas"]
    document = libsbml.readSBMLFromString(ep.to_sbml(model))
    document.getModel().getParameter("N").setValue(5000)
    check_solution(libsbml.writeSBMLToString(document), model.with_values(N=5000))


@settings(max_examples=15)
@given(st.lists(st.text("aβ_é名", min_size=1, max_size=3), min_size=3, max_size=3, unique=True))
def test_any_names_give_a_consistent_file(names):
    source, target, rate = names
    model = ep.Model(f"{source} -> {target} : {rate} * {source}", {rate: 1}, {source: 1, target: 0})
    check_consistency(ep.to_sbml(model))


@pytest.mark.parametrize(
    ("options", "seconds"), [({}, 24 * 60 * 60), ({"time_unit": "year"}, 31_557_600)]
)
def test_people_are_items_and_time_has_its_unit(sir, options, seconds):
    document = libsbml.readSBMLFromString(ep.to_sbml(sir, **options))
    model = document.getModel()
    for species in model.getListOfSpecies():
        (unit,) = species.getDerivedUnitDefinition().getListOfUnits()
        assert unit.isItem() and unit.getMultiplier() == 1
    assert model.getExtentUnits() == "item"
    (unit,) = model.getUnitDefinition(model.getTimeUnits()).getListOfUnits()
    assert unit.isSecond() and unit.getMultiplier() == seconds


def test_a_rate_rule_has_a_floor_under_a_root_too():
    model = ep.Model.from_odes({"I": "-sqrt(I)"}, initial={"I": 100}, compartments=["I"])
    import roadrunner

    runner = roadrunner.RoadRunner(ep.to_sbml(model))
    runner["I"] = -1e-9  # where a solver's error might leave it
    assert runner.simulate(0, 1, 2, ["I"])[-1, 0] == pytest.approx(-1e-9)


def test_an_unknown_unit_of_time_is_named(sir):
    with pytest.raises(ValueError, match="time_unit 'days'. Did you mean 'day'"):
        ep.to_sbml(sir, time_unit="days")


def test_a_missing_extra_is_named(sir, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(ImportError, match="pip install python-libsbml"):
        ep.to_sbml(sir)


def test_every_file_on_the_site_is_checked(site):
    names = {f"{export.id}.xml" for export in EXPORTS}
    assert {file.name for file in (site / "models").iterdir()} == names


@pytest.mark.parametrize(("page", "variable"), EXPORTS)
def test_a_chapters_file_is_the_chapters_model(site, page, variable, tmp_path, monkeypatch):
    text = (site / "models" / f"{page.stem}-{variable}.xml").read_text("utf-8")
    check_consistency(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    names = {"display": print}
    with matplotlib.rc_context():
        for cell in jupytext.read(page).cells:
            if cell.cell_type == "code":
                exec(cell.source, names)
            elif variable in DIRECTIVE.findall(cell.source):
                break
    check_solution(text, names[variable])
