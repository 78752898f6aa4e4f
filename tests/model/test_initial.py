"""Initial values that are formulas follow their parameters, wherever those change."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epilib as ep

pytestmark = pytest.mark.filterwarnings("error")

SIR = "S -> I : beta * S * I / N\nI -> R : gamma * I"
VALUES = {"beta": 0.5, "gamma": 0.2, "N": 1000}


def town(**initial):
    return ep.Model(SIR, VALUES, {"S": "N - I - R", "I": 5, "R": 0} | initial)


@given(st.floats(100, 1e9), st.floats(0, 50), st.floats(0, 0.5))
def test_the_states_add_up_to_the_size_in_whatever_order_they_are_typed(N, I, immune):
    initial = {"S": "N - I - R", "R": "immune * N", "I": 5}
    model = ep.Model(SIR, VALUES | {"immune": 0.1}, initial).with_values(N=N, I=I, immune=immune)
    assert model.states == ("S", "R", "I")
    assert sum(model.initial.values()) == pytest.approx(N, rel=1e-12)
    assert model.initial["R"] == pytest.approx(immune * N, rel=1e-12, abs=1e-300)


def test_a_number_replaces_a_formula_and_a_formula_a_number():
    fixed = town().with_values(S=700)
    assert fixed.with_values(N=5000).initial["S"] == 700
    assert fixed.with_values(S="N / 2", N=5000).initial["S"] == 2500
    assert town().with_values(S=995) == town(S=995) != town()


def test_shares_that_add_up_to_one_leave_exactly_nobody():
    assert town(S="1 - I - R", I=0.9, R=0.1).initial["S"] == 0


def test_a_formula_survives_pickling_extending_and_printing():
    longer = pickle.loads(pickle.dumps(town())).extend(odes={"C": "I"}, initial={"C": "I"})
    assert dict(longer.with_values(I=8).initial) == {"S": 992, "I": 8, "R": 0, "C": 8}
    assert "'S': '-I + N - R'" in repr(longer)


def test_odes_take_formulas_too():
    model = ep.Model.from_odes({"x": "-x"}, {"K": 8}, {"x": "K / 2"})
    assert ep.simulate(model.with_values(K=20), [1]).x[1] == pytest.approx(10 / np.e)


def test_a_schedule_does_not_move_the_start():
    model = town().schedule({10: {"N": 2000}})
    assert model.initial["S"] == model.at_time(20).initial["S"] == 995


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        ({"I": "N - S"}, "defined by one another: S, I"),
        ({"I": 2000}, "cannot be negative: S = .* = -1000"),
        ({"S": "M - I"}, "'M'"),
        ({"S": "N - t"}, "cannot depend on t"),
        ({"S": "N / R"}, "no initial value: S = N/R"),
        ({"S": "__import__('os')"}, "initial value S"),
    ],
)
def test_a_bad_formula_is_quoted(initial, message):
    with pytest.raises(ep.ModelError, match=message):
        town(**initial)


def test_a_named_sum_cannot_set_its_own_parts_and_the_advice_works():
    text, rates = f"N = S + I + R\n{SIR}", {"beta": 0.5, "gamma": 0.2}
    with pytest.raises(ep.ModelError, match="add a parameter N0"):
        ep.Model(text, rates, {"S": "N - I", "I": 5, "R": 0})
    assert ep.Model(text, rates | {"N0": 90}, {"S": "N0 - I", "I": 5, "R": 0}).initial["S"] == 85


def test_a_scan_starts_each_set_from_its_own_size():
    runs = ep.scan(town(), [0, 30], N=[100, 5000], I=[1, 20])
    assert len(runs) == 8
    assert np.allclose(runs.S + runs.I + runs.R, runs.N)


def test_a_scanned_size_that_moves_nobody_says_what_to_declare():
    with pytest.warns(UserWarning, match="N - I"):
        ep.scan(town(S=995), [30], N=[100, 5000])


def test_r0_and_its_indices_follow_a_declared_size():
    text = "S -> I : b * S * I\nI -> R : gamma * I"
    initial = {"S": "(1 - p) * K - I", "I": 5, "R": 0}
    model = ep.Model(text, {"b": 0.001, "gamma": 0.2, "K": 1000, "p": 0.2}, initial)
    r0 = ep.reproduction_number(model, ["I"])
    assert (r0.expression - ep.parse("b * (1 - p) * K / gamma")).simplify() == 0
    assert r0.at(K=3000).value == pytest.approx(12)
    assert dict(r0.sensitivity) == pytest.approx({"b": 1, "gamma": -1, "K": 1, "p": -0.25})
    assert r0.critical("p") == pytest.approx(0.8)


def test_a_declared_size_ends_the_guessing_of_others():
    text = "S -> I : beta * S * I / N\nI -> R : gamma * I"
    model = ep.Model(text, VALUES | {"K": 1000}, {"S": "K - I", "I": 5, "R": 0})
    r0 = ep.reproduction_number(model, ["I"])
    assert r0.at(N=2000).value == pytest.approx(1.25)
    assert not r0.assumptions


def test_an_equilibrium_grows_with_a_declared_total():
    text = "S -> I : b * S * I\nI -> S : g * I"
    model = ep.Model(text, {"b": 0.001, "g": 0.2, "N": 1000}, {"S": "N - I", "I": 5})
    endemic = ep.equilibria(model)[-1]  # I = N - g / b
    assert endemic.sensitivity.I["N"] == pytest.approx(1000 / 800)


def test_a_formula_among_the_parameters_is_sent_to_the_text():
    with pytest.raises(ep.ModelError, match=r"add the line 'b = 2.1\*mu'"):
        ep.Model("I -> : b * I", {"b": "2.1*mu", "mu": 1}, {"I": 1})
    assert ep.Model("I -> : b * I\nb = 2.1*mu", {"mu": 1}, {"I": 1}).odes["I"].has(ep.parse("mu"))


@pytest.mark.parametrize("rate", ["pi", "π * S", "(1 - p) * pi"])
def test_a_pi_outside_a_wave_may_be_a_forgotten_rate(rate):
    with pytest.warns(UserWarning, match="add it to the parameters"):
        ep.Model(f"-> S : {rate}\nS -> : p * S", {"p": 0.1}, {"S": 1})
    ep.Model("-> S : 1 + cos(2 * pi * t)", {}, {"S": 1})
    ep.Model("-> S : pi", {"pi": 10}, {"S": 1})


def test_the_advice_for_counting_cases_in_odes_works():
    odes = "dS/dt = -beta * S * I / N\ndI/dt = beta * S * I / N - gamma * I\n"
    with pytest.raises(ep.ModelError, match="'-> C : beta"):
        ep.Model(odes, VALUES, {"S": "N - I", "I": 5}).flow("S -> I")
    counted = ep.Model(odes + "-> C : beta * S * I / N", VALUES, {"S": "N - I", "I": 5, "C": 0})
    end = ep.simulate(counted, [40]).iloc[0]
    assert counted.flow("-> C").target == "C" and end["C"] == pytest.approx(995 - end["S"])
