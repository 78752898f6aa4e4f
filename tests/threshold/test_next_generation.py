import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import epilib as ep


def check(r0, formula):
    expected = ep.parse(formula)
    values = {sp.Symbol(name): value for name, value in r0.model.parameters.items()}
    assert r0.value == pytest.approx(float(expected.subs(values)), rel=1e-10)
    moved = {s: v * (1 + 0.01 * i) for i, (s, v) in enumerate(values.items(), 1)}
    assert float(r0.expression.subs(moved)) == pytest.approx(float(expected.subs(moved)))


def test_a_closed_population_keeps_its_total(sir):
    r0 = ep.reproduction_number(sir.with_values(S=600, I=100, R=300), infected=["I"])
    check(r0, "beta / gamma")
    assert r0.disease_free == pytest.approx({"S": 1000, "I": 0, "R": 0})
    assert (r0.F[0], r0.V[0]) == sp.symbols("beta gamma")
    assert dict(r0.sensitivity) == pytest.approx({"beta": 1, "gamma": -1, "N": 0, "u": 0})


def test_births_that_follow_a_named_sum():
    text = """N = S + E + I + R
    -> S : mu * N
    S -> E : beta * S * I / N
    E -> I : k * E
    I -> R : gamma * I
    S -> R : v * S
    """ + "\n".join(f"{x} -> : mu * {x}" for x in "SEIR")
    values = {"mu": 1e-5, "beta": 2, "k": 0.3, "gamma": 0.1, "v": 2e-5}
    model = ep.Model(text, values, {"S": 1e9, "E": 0, "I": 5, "R": 0})
    r0 = ep.reproduction_number(model, ["E", "I"])
    check(r0, "beta * k / (k + mu) / (gamma + mu) * mu / (mu + v)")
    assert r0.critical("v") == pytest.approx(1e-5 * (r0.at(v=0).value - 1))


WATER = ep.Model(
    "S -> I : (a * W + b * I) * S\nI -> R : g * I\n-> W : x * I\nW -> : d * W",
    {"a": 1e-4, "b": 1e-3, "g": 0.5, "x": 3, "d": 0.2},
    {"S": 99, "I": 1, "R": 0, "W": 50},
)


def test_a_reservoir_and_the_choice_of_new_infections():
    usual = ep.reproduction_number(WATER, ["I", "W"])
    check(usual, "100 * (b + a * x / d) / g")
    other = ep.reproduction_number(WATER, ["I", "W"], new_infections=["S -> I", "-> W"])
    check(other, "50 * b / g + sqrt((50 * b / g)^2 + 100 * a * x / (d * g))")
    assert other.critical("a") == pytest.approx(usual.critical("a"))


@pytest.mark.parametrize("larvae", [0, 10])
def test_a_vector_with_its_own_life_cycle_persists(larvae):
    model = ep.Model(
        """
        H -> Y : b * H * Z / 1000
        Y -> H : g * Y
        -> L : f * (M + Z) * (1 - L / K)
        L -> M : e * L
        M -> Z : b * M * Y / 1000
        M -> : m * M
        Z -> : m * Z
        """,
        {"b": 0.3, "g": 0.2, "f": 2, "K": 5000, "e": 0.1, "m": 0.1},
        {"H": 990, "Y": 10, "L": larvae, "M": 0, "Z": 0},
    )
    r0 = ep.reproduction_number(model, ["Y", "Z"])
    check(r0, "sqrt(b^2 * (e / m) * K * (1 - m / f) / (1000 * g * m))")


def test_two_strains_give_the_larger_number():
    model = ep.Model(
        "S -> A : a * S * A\nS -> B : b * S * B\nA -> S : A\nB -> S : B",
        {"a": 2, "b": 3},
        {"S": 0.8, "A": 0.1, "B": 0.1},
    )
    assert ep.reproduction_number(model, ["A", "B"]).expression == ep.parse("max(a, b)")


def test_many_groups_have_a_number_without_a_formula():
    groups = range(6)
    contact = np.random.default_rng(1).uniform(size=(6, 6))
    force = [" + ".join(f"c{i}{j} * I{j}" for j in groups) for i in groups]
    text = "\n".join(f"S{i} -> I{i} : S{i} * ({force[i]})\nI{i} -> : g * I{i}" for i in groups)
    values = {f"c{i}{j}": contact[i, j] for i in groups for j in groups} | {"g": 0.5}
    start = {f"S{i}": i + 0.5 for i in groups} | {f"I{i}": 0.5 for i in groups}
    r0 = ep.reproduction_number(ep.Model(text, values, start), [f"I{i}" for i in groups])
    assert r0.value == pytest.approx(
        np.linalg.eigvals(np.arange(1, 7)[:, None] * contact).real.max() * 2
    )
    assert r0.expression is None
    assert r0.sensitivity["g"] == pytest.approx(-1)
    assert r0.sensitivity.drop("g").sum() == pytest.approx(1)


def test_a_disease_free_state_with_no_formula():
    text = "-> S : 5 * exp(-S) + cos(S)\nS -> : S\nS -> I : b * S * I\nI -> : I"
    r0 = ep.reproduction_number(ep.Model(text, {"b": 2}, {"S": 1, "I": 0}), ["I"])
    assert r0.value == pytest.approx(2 * brentq(lambda s: 5 * np.exp(-s) + np.cos(s) - s, 0, 5))
    assert r0.expression is None


def test_odes_must_name_their_new_infections():
    odes = {"x": "-b * x * y", "y": "b * x * y - g * y", "z": "g * y"}
    model = ep.Model.from_odes(odes, {"b": 0.01, "g": 0.5}, {"x": 90, "y": 10, "z": 0})
    with pytest.raises(ep.ModelError, match="new_infections"):
        ep.reproduction_number(model, ["y"])
    new = {"y": "b * x * y"}
    check(ep.reproduction_number(model, ["y"], new_infections=new), "100 * b / g")
    given = ep.reproduction_number(model, ["y"], new_infections=new, disease_free={"x": 20})
    check(given, "20 * b / g")


def test_a_critical_share_close_to_one():
    model = ep.Model(
        "-> S : 1 - p\nS -> : S\nS -> I : 15 * S * I\nI -> : I", {"p": 0.4}, {"S": 1, "I": 0}
    )
    assert ep.reproduction_number(model, ["I"]).critical("p") == pytest.approx(14 / 15)


def test_impossible_requests(sir):
    with pytest.raises(ep.ModelError, match="missing from `infected`"):
        ep.reproduction_number(WATER.extend(odes={"Z": "1 - Z"}, initial={"Z": 0}), ["I", "W", "Z"])
    with pytest.raises(ep.ModelError, match="R, so it only keeps a tally"):
        ep.reproduction_number(sir, ["I", "R"])
    with pytest.raises(ep.ModelError, match="missing from `infected`"):
        ep.reproduction_number(WATER, ["I"])
    with pytest.raises(ep.ModelError, match="depends on the time"):
        ep.reproduction_number(sir.extend(replace={"beta": "t"}), ["I"])
    with pytest.raises(ep.ModelError, match="infinite: I persists"):
        ep.reproduction_number(sir.with_values(gamma=0), ["I"])
    lasting = ep.Model("S -> I : S * W\nI -> : I\n-> W : I", {}, {"S": 9, "I": 1, "W": 0})
    with pytest.raises(ep.ModelError, match="infinite: W persists"):
        ep.reproduction_number(lasting, ["I", "W"])
    with pytest.raises(ep.ModelError, match="stays above 1"):
        ep.reproduction_number(WATER.with_values(b=1), ["I", "W"]).critical("a")
    with pytest.warns(UserWarning, match="R0 is 0"):
        ep.reproduction_number(sir.with_values(u=0.1), ["I"])


@settings(max_examples=15)
@given(a=st.floats(1e-5, 1e-3), b=st.floats(1e-4, 1e-2))
def test_r0_exceeds_one_just_when_the_infection_grows(a, b):
    growth = np.linalg.eigvals([[100 * b - 0.5, 100 * a], [3, -0.2]]).real.max()
    r0 = ep.reproduction_number(WATER.with_values(a=a, b=b), ["I", "W"])
    assert (r0.value - 1) * growth >= -1e-12
