"""R0 at a given time, and R(t) along a run."""

import pickle

import numpy as np
import pandas as pd
import pytest

import epilib as ep

pytestmark = pytest.mark.filterwarnings("error")
DAYS = np.arange(99)
BETA = np.select([DAYS < 10, DAYS < 40], [0.5, 0.2], 0.4)


@pytest.fixture
def lockdown(sir):
    return sir.schedule({10: {"beta": 0.2}, 40: {"beta": 0.4}})


@pytest.mark.parametrize(("time", "value"), [(0, 2.5), (9.9, 2.5), (10, 1), (20, 1), (40, 2)])
def test_r0_uses_the_rates_of_its_time(lockdown, time, value):
    r0 = ep.reproduction_number(lockdown, ["I"], time=time)
    assert (r0.value, r0.expression) == (pytest.approx(value), ep.parse("beta / gamma"))
    assert r0.sensitivity["beta"] == pytest.approx(1)
    assert r0.critical("gamma") == pytest.approx(0.2 * value)
    assert f"t = {time:g}" in repr(pickle.loads(pickle.dumps(r0)))


def test_a_seasonal_model_is_refused_without_a_time(sir):
    seasonal = sir.extend(replace={"beta": "beta * (1 + cos(2 * pi * t / 365) / 2)"})
    with pytest.raises(ep.ModelError, match="time=0.*seasonal.*another quantity"):
        ep.reproduction_number(seasonal, ["I"])
    assert ep.reproduction_number(seasonal, ["I"], time=0).value == pytest.approx(3.75)
    with pytest.raises(ep.ModelError, match="time must be a finite number"):
        ep.reproduction_number(seasonal, ["I"], time="May")


@pytest.mark.parametrize("new", [None, {"I": "beta * S * I / N"}])
def test_r_of_t_follows_the_schedule_and_the_susceptible(lockdown, new):
    run = ep.simulate(lockdown, DAYS)
    found = ep.reproduction_number(lockdown, ["I"], time=20, new_infections=new).effective(run)
    assert found.index.equals(run.index)
    np.testing.assert_allclose(found, BETA * run.S / 1000 / 0.2)


@pytest.mark.parametrize(
    "rate",
    [
        "b * S * I / (S + I + R)",
        "b * S * I / (400 + I)",
        "S * (1 - exp(-b * I / 1000))",
        "b * S * I * (1 + I / 99) / 1000",
        "b * S * I^2 / 9000 + b * S * I / 1000",
        "b * (1000 - I - R) * I / 1000 * (1 + sin(t) / 2)",
        "min(b * S * I / 1000, 30)",
    ],
)
def test_r_of_t_is_infections_over_recoveries(rate):
    model = ep.Model(f"S -> I : {rate}\nI -> R : I / 5", {"b": 0.5}, {"S": 999, "I": 1, "R": 0})
    run = ep.simulate(model, np.arange(60))
    (infections,) = model.function([rate])(run.index.to_numpy(), run.to_numpy().T, [0.5])
    r0 = ep.reproduction_number(model, ["I"], time=0)
    np.testing.assert_allclose(r0.effective(run), infections / (run.I / 5))
    assert r0.effective(pd.DataFrame([r0.disease_free]))[0] == pytest.approx(r0.value)


def test_r_of_t_is_one_at_an_endemic_state():
    text = """N = S + E + I
    -> S : 10 \n S -> E : S * (I / N + W / (500 + W)) \n E -> I : E / 3 \n I -> : I / 4
    S -> : S / 100 \n -> W : 2 * I \n W -> : W / 7"""
    model = ep.Model(text, initial={"S": 1000, "E": 0, "I": 1, "W": 0})
    rest = pd.DataFrame([ep.equilibria(model)[-1].state])
    assert ep.reproduction_number(model, ["E", "I", "W"]).effective(rest)[0] == pytest.approx(1)


def test_imported_cases_are_nobodys_offspring():
    model = ep.Model(
        "S -> I : S * I / 2 + S * (5 <= t < 6) / 9\nI -> : I / 5", {}, {"S": 1, "I": 0}
    )
    run = ep.simulate(model, np.arange(0, 10, 0.5))
    found = ep.reproduction_number(model, ["I"], time=0).effective(run)
    np.testing.assert_allclose(found, 2.5 * run.S)


def test_columns_for_parameters_and_time_are_used(lockdown):
    table = ep.scan(lockdown, DAYS, gamma=[0.1, 0.25])
    found = ep.reproduction_number(lockdown, ["I"], time=0).effective(table)
    np.testing.assert_allclose(found, np.tile(BETA, 2) * table.S / 1000 / table.gamma)


def test_other_values_carry_over_to_r_of_t(lockdown):
    run = ep.simulate(lockdown.with_values(gamma=0.1), DAYS)
    found = ep.reproduction_number(lockdown, ["I"], time=20).at(gamma=0.1).effective(run)
    np.testing.assert_allclose(found, BETA * run.S / 100)


def test_a_run_that_will_not_do_is_named(lockdown):
    r0, run = ep.reproduction_number(lockdown, ["I"], time=0), ep.simulate(lockdown, DAYS)
    with pytest.raises(ep.ModelError, match="column for S"):
        r0.effective(run[["I"]])
    dated = run.set_axis(pd.date_range("2020-03-01", periods=len(run)))
    with pytest.raises(ep.ModelError, match=r"set_axis\(\(run.index - start\).days\)"):
        r0.effective(dated)
    numbered = dated.set_axis((dated.index - dated.index[0]).days)
    np.testing.assert_allclose(r0.effective(numbered), r0.effective(run))
