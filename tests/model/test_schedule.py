"""A schedule gives the same answer as a chain of runs, in every method."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epilib as ep

DECAY = ep.Model("I -> R : g * I", {"g": 0.1}, {"I": 1000, "R": 0})
CHANGES = {10: {"beta": 0.2}, 40: {"beta": 0.4, "gamma": 0.1}}


def chained(model, changes, times):
    """The states at `times`, from one plain run for each stretch between changes."""
    edges, rows = [0, *changes, times[-1]], []
    for begin, end in zip(edges, edges[1:], strict=False):
        model = model.with_values(**changes.get(begin, {}))
        rows.append(ep.simulate(model, [t for t in times if begin < t <= end], start=begin))
        model = model.with_values(**rows[-1].iloc[-1])
    return pd.concat(rows)


@pytest.mark.parametrize(
    "form",
    [
        CHANGES,
        dict(reversed(CHANGES.items())),
        pd.DataFrame.from_dict(CHANGES, orient="index"),
        pd.DataFrame({"beta": [0.4, 0.2], "gamma": [0.1, None]}, index=[40.0, 10.0]),
    ],
)
def test_each_value_holds_until_its_next_change(sir, form):
    times = list(range(5, 101, 5))
    expected = chained(sir, CHANGES, times)
    np.testing.assert_allclose(ep.simulate(sir.schedule(form), times), expected, rtol=1e-7)
    scanned = ep.scan(sir.schedule(form), times)[["S", "I", "R"]]
    np.testing.assert_allclose(scanned, expected, rtol=1e-7)
    assert sir.changes.empty


@pytest.mark.parametrize("solver", [ep.simulate, ep.scan])
@given(st.dictionaries(st.floats(-5, 30), st.floats(0, 1), min_size=1, max_size=8))
def test_decay_is_the_exponential_of_the_summed_rates(solver, rates):
    times = sorted(rates)
    edges = np.clip([0, *times, 20], 0, 20)
    exposure = np.diff(edges) @ [0.1, *(rates[t] for t in times)]
    model = DECAY.schedule({t: {"g": rate} for t, rate in rates.items()})
    assert solver(model, [20]).I.iloc[0] == pytest.approx(1000 * np.exp(-exposure), rel=1e-6)


def test_ten_years_of_daily_values():
    rates = pd.Series(np.random.default_rng(0).uniform(0, 0.002, 3650), range(1, 3651), name="g")
    model = DECAY.schedule(rates)
    expected = 1000 * np.exp(-np.cumsum([0, 0.1, *rates[:-1]]))
    np.testing.assert_allclose(ep.simulate(model, range(3651)).I, expected, rtol=1e-6)
    np.testing.assert_allclose(ep.scan(model, [3650], I=[1000, 2000]).I / expected[-1], [1, 2])
    for shown in (repr(model), model._repr_latex_()):
        assert len(shown) < 900 and "g(t)" in shown and "3650" in shown and "base" in shown


def test_the_base_value_can_be_changed_scanned_and_fitted(sir):
    lockdown = sir.schedule(CHANGES)
    truth = lockdown.with_values(beta=0.6)
    expected = chained(sir.with_values(beta=0.6), CHANGES, [10, 40, 60])
    np.testing.assert_allclose(ep.simulate(truth, [10, 40, 60]), expected, rtol=1e-7)
    assert ep.scan(lockdown, [60], beta=[0.5, 0.6]).R[1] == pytest.approx(expected.R[60])
    seen = ep.simulate(truth, range(1, 61))[["I"]]
    fitted = ep.fit(lockdown, seen.round(), free={"beta": (0.1, 2)}, starts=1, intervals=False)
    assert fitted.values["beta"] == pytest.approx(0.6, abs=0.002)
    assert fitted.model.changes.equals(lockdown.changes)
    found = ep.enkf(lockdown, seen, observation_sd={"I": 1}, estimate={"beta": 0.3}, seed=1)
    assert found.mean["beta"].iloc[-1] == pytest.approx(0.6, abs=0.02)


def test_a_base_value_that_never_holds_is_pointed_out():
    with pytest.warns(UserWarning, match="sets g from t = 0 on"):
        DECAY.schedule({0: {"g": 1}}).with_values(g=2)


@pytest.mark.parametrize(
    "pulsed",
    [
        DECAY.with_values(g=0).schedule({3.01: {"g": 50}, 3.03: {"g": 0}}),
        DECAY.extend(replace={"g": "50 * (3.01 <= mod(t, 7) < 3.02)"}),
    ],
)
def test_the_filter_sees_a_pulse_shorter_than_its_step(pulsed):
    nothing = pd.DataFrame({"I": [np.nan]}, index=[14])
    found = ep.enkf(pulsed, nothing, observation_sd={"I": 1}, initial_sd={"R": 1}, seed=1)
    assert found.mean.I[14] == pytest.approx(1000 / np.e, rel=0.03)


def test_a_flow_is_counted_under_the_schedule(sir):
    lockdown = sir.schedule(CHANGES)
    odes = {"typed": "beta * S * I / N", "taken": lockdown.flow("S -> I").rate}
    start = dict.fromkeys(odes, 0)
    for model in (
        lockdown.extend(odes=odes, initial=start),
        ep.Model.from_odes(dict(lockdown.odes) | odes, sir.parameters, dict(sir.initial) | start),
    ):
        end = ep.simulate(model, [60]).iloc[0]
        assert [end.typed, end.taken] == pytest.approx([999 - end.S] * 2)


def test_a_formula_may_multiply_a_scheduled_parameter():
    model = DECAY.schedule({5: {"g": 0.3}})
    doubled = ep.simulate(model.extend(replace={"g": "2 * g"}), [6])
    assert doubled.I[6] == pytest.approx(1000 * np.exp(-1.6))
    assert model.extend(replace={"g": "1"}).changes.empty


def test_a_feedback_law_follows_the_latest_schedule(sir):
    loop = ep.close_loop(sir.schedule({10: {"beta": 0.2}}), {"u": "beta / 100"})
    run = loop.schedule({20: {"beta": 0.3}}).run([0, 10, 20])
    assert run.u.tolist() == pytest.approx([0.005, 0.002, 0.003])


def test_schedules_add_up_and_are_stored(sir):
    twice = sir.schedule({10: {"beta": 9}, 40: CHANGES[40]}).schedule({10: CHANGES[10]})
    assert twice == sir.schedule(CHANGES) == pickle.loads(pickle.dumps(twice)) != sir
    assert sir.schedule({}) == sir
    assert twice.at_time(40) == sir.with_values(**CHANGES[40])
    assert twice.diagram().axes


@pytest.mark.parametrize(
    "dates", [["2020-03-01", "2020-03-31"], pd.to_datetime(["2020-03-01", "2020-03-31"])]
)
def test_dates_count_from_a_start(sir, dates):
    dated = dict(zip(dates, CHANGES.values(), strict=True))
    with pytest.raises(ep.ModelError, match="start='2020-02-20'"):
        sir.schedule(dated)
    assert sir.schedule(dated, start="2020-02-20") == sir.schedule(CHANGES)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({10: {"bta": 1}}, "Did you mean 'beta'"),
        ({10: {"S": 1}}, "Unknown parameter"),
        ({10: {"beta": np.inf}}, "finite"),
        ({np.nan: {"beta": 1}}, "finite"),
        ({10: {"beta": "beta / 2"}}, "extend"),
        ({10: 0.2}, "looks like"),
        ({"beta": {10: 0.2}}, "times come first"),
        ({"09/03/2020": {"beta": 1}}, "year first"),
        (pd.Series([1, 2]), "rename"),
        (pd.DataFrame({"day": [10], "beta": [1]}), r"set_index\('day'\)"),
        (pd.DataFrame({"beta": [1, 2]}, index=[5, 5]), "twice at 5"),
    ],
)
def test_a_bad_schedule_is_explained(sir, changes, cause):
    with pytest.raises(ep.ModelError, match=cause):
        sir.schedule(changes, start="2020-02-20")
