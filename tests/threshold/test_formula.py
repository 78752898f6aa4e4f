"""Formulas for R0, against those worked out on paper and against NumPy's eigenvalues."""

from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import epilib as ep

pytestmark = pytest.mark.filterwarnings("error")


def r0_at_random(text, infected, initial, seed=0, **options):
    """Every name that is not a state is a rate, with a value of its own."""
    rates = [line.split(":")[1] for line in text.strip().splitlines()]
    initial = dict.fromkeys(infected, 0) | initial
    names = sorted({str(x) for rate in rates for x in ep.parse(rate).free_symbols} - set(initial))
    values = dict(
        zip(names, np.random.default_rng(seed).uniform(0.1, 0.9, len(names)), strict=True)
    )
    return ep.reproduction_number(ep.Model(text, values, initial), infected, **options)


def assert_formula(r0, expected):
    for seed in range(3):
        numbers = np.random.default_rng(seed).uniform(0.1, 0.9, len(r0.model.parameters))
        values = dict(zip(r0.model.parameters, numbers, strict=True))
        wanted = float(ep.parse(expected).subs(values))
        assert float(r0.expression.subs(values)) == pytest.approx(wanted, rel=1e-10)
    assert r0.why_no_formula == ""


def assert_formula_is_the_radius(r0):
    random = np.random.default_rng(1)
    values = {sp.Symbol(name): random.uniform(0.1, 2) for name in r0.model.parameters}
    F, V = (np.array(matrix.xreplace(values), dtype=float) for matrix in (r0.F, r0.V))
    radius = max(abs(np.linalg.eigvals(F @ np.linalg.inv(V))))
    assert float(r0.expression.xreplace(values)) == pytest.approx(radius, rel=1e-9)


def test_quarantine_and_isolation_give_a_sum_of_routes():
    text = """
        -> S : L
        S -> : m * S
        S -> E : b * S * (I + eE * E + eQ * Q + eJ * J)
        E -> Q : g1 * E
        E -> I : k1 * E
        Q -> J : k2 * Q
        I -> J : g2 * I
        E -> : m * E
        Q -> : m * Q
        I -> : (s1 + d1 + m) * I
        J -> : (s2 + d2 + m) * J
    """
    E, Q, I, J = "(g1 + k1 + m)", "(k2 + m)", "(g2 + s1 + d1 + m)", "(s2 + d2 + m)"
    routes = f"eE + eQ*g1/{Q} + k1/{I} + eJ*g1*k2/({Q}*{J}) + eJ*k1*g2/({I}*{J})"
    assert_formula(r0_at_random(text, list("EQIJ"), {"S": 1}), f"b * L / m * ({routes}) / {E}")


def test_hosts_that_also_infect_one_another_give_the_root_of_a_quadratic():
    text = """
        S -> I : S * (a * W + c * I)
        I -> S : g * I
        U -> W : b * U * I
        W -> U : m * W
    """
    r0 = r0_at_random(text, ["I", "W"], {"S": 1, "U": 1})
    assert_formula(r0, "c / (2*g) + sqrt((c / (2*g))^2 + a * b / (g * m))")


def test_a_relapse_lengthens_the_infection():
    text = "S -> I : b * S * I\nI -> T : g * I\nT -> I : r * T\nT -> : c * T\nI -> : d * I"
    assert_formula(r0_at_random(text, ["I", "T"], {"S": 1}), "b / (d + g * c / (r + c))")


@settings(max_examples=12)
@given(st.integers(2, 10), st.integers(1, 2), st.integers(0, 1000))
def test_rank_one_or_two_always_has_a_formula(classes, entries, seed):
    random = np.random.default_rng(seed)
    infected = [f"I{i}" for i in range(classes)]
    lines = [f"I{i} -> : d{i} * I{i}" for i in range(classes)]
    lines += [f"I{i} -> I{i + 1} : k{i} * I{i}" for i in range(classes - 1)]
    for n in range(3):  # relapses and short cuts
        i, j = random.choice(classes, 2, replace=False)
        lines.append(f"I{i} -> I{j} : r{n} * I{i}")
    for j in range(entries):
        force = " + ".join(f"b{j}_{i} * I{i}" for i in range(classes))
        lines.append(f"S -> I{j} : S * ({force})")
    r0 = r0_at_random("\n".join(lines), infected, {"S": 1}, seed)
    assert_formula_is_the_radius(r0)


def chain(numbers):
    return list(pairwise(numbers))


@pytest.mark.parametrize(
    "links",
    [
        chain(range(5)) + chain(range(5, 10)) + [(i, i + 5) for i in range(5)],
        chain(range(9)) + [(i, 9) for i in range(9)],
    ],
    ids=["five stages, on and off treatment", "nine stages and one hospital"],
)
def test_ten_classes_with_moves_in_both_directions_have_a_formula(links):
    lines = [f"I{i} -> : d{i} * I{i}\nS -> I0 : b{i} * S * I{i}" for i in range(10)]
    lines += [f"I{i} -> I{j} : k{i}{j} * I{i}\nI{j} -> I{i} : k{j}{i} * I{j}" for i, j in links]
    infected = [f"I{i}" for i in range(10)]
    assert_formula_is_the_radius(r0_at_random("\n".join(lines), infected, {"S": 1}))


def test_three_groups_that_mix_freely_say_why_they_have_no_formula():
    lines = [f"I{i} -> S{i} : g * I{i}" for i in range(3)]
    lines += [f"S{i} -> I{i} : b{i}{j} * S{i} * I{j}" for i in range(3) for j in range(3)]
    r0 = r0_at_random("\n".join(lines), ["I0", "I1", "I2"], {"S0": 1, "S1": 1, "S2": 1})
    assert r0.expression is None
    assert "rank three" in r0.why_no_formula and r0.why_no_formula in repr(r0)


def test_a_formula_is_positive_as_it_is_printed_and_holds_no_step():
    text = "S -> I : (1 - p) * (1 - q) * b * S * max(I, 0)\nI -> : g * I"
    r0 = r0_at_random(text, ["I"], {"S": 1})
    assert str(r0.expression) == "b*(1 - p)*(1 - q)/g"


def test_a_formula_that_is_a_number_is_printed_once():
    r0 = ep.reproduction_number(ep.Model("S -> I : 2*S*I\nI -> : I", {}, {"S": 1, "I": 0}), ["I"])
    assert repr(r0).startswith("R0 = 2\n")


def test_arrays_broadcast_into_a_contour(endemic):
    beta, mu = np.linspace(0.1, 1, 50)[:, None], np.linspace(0.01, 0.1, 40)
    values = ep.reproduction_number(endemic, ["I"]).at(beta=beta, mu=mu).value
    assert values == pytest.approx(beta / (0.2 + mu))


def test_arrays_move_the_disease_free_state_even_where_a_vector_dies_out():
    text = """
        S -> I : a * S * W
        I -> S : I
        -> U : r * (U + W)
        U -> : (1 + U + W) * U
        U -> W : U * I
        W -> : (1 + U + W) * W
    """
    model = ep.Model(text, {"a": 2, "r": 3}, {"S": 1, "I": 0, "U": 1, "W": 0})
    r = np.array([0.3, 0.6, 1.5, 3, 9])
    values = ep.reproduction_number(model, ["I", "W"]).at(r=r).value
    assert values == pytest.approx(np.sqrt(2 * np.maximum(r - 1, 0) / r), abs=1e-6)


def test_a_point_with_no_r0_is_nan_with_a_reason(sir):
    with pytest.warns(UserWarning, match="NaN at 1 of 2 points, first at {'gamma': 0.0}"):
        values = ep.reproduction_number(sir, ["I"]).at(gamma=[0, 0.25]).value
    assert np.isnan(values[0]) and values[1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"beta": [1, 2], "gamma": [1, 2, 3]}, "do not fit together"),
        ({"beta": [1, np.nan]}, "finite numbers"),
        ({"beta": []}, "at least one"),
        ({"betta": [1, 2]}, "betta"),
    ],
)
def test_bad_arrays_are_named(sir, values, message):
    with pytest.raises(ep.ModelError, match=message):
        ep.reproduction_number(sir, ["I"]).at(**values)
