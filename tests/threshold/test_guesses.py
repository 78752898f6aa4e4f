"""A guess that decides R0 warns, and its advice works when it is pasted."""

import ast
import re

import pytest

import epilib as ep

pytestmark = pytest.mark.filterwarnings("error")


def advice(argument, model, infected, **options):
    """The result that warned, and each value of `argument` that its warning offers."""
    with pytest.warns(UserWarning) as caught:
        r0 = ep.reproduction_number(model, infected, **options)
    offers = re.findall(argument + r"=(\{.*?\}|\[.*?\])", str(caught[0].message))
    return r0, [ast.literal_eval(offer) for offer in offers]


def test_a_second_strain_that_is_left_out_offers_both_readings():
    text = """
        -> S : m
        S -> : m * S
        S -> A : a * S * A
        S -> B : b * S * B
        A -> : A
        B -> : B
    """
    model = ep.Model(text, {"m": 0.1, "a": 3, "b": 2}, {"S": 0.98, "A": 0.01, "B": 0.01})
    _, states = advice("disease_free", model, ["A"])
    values = [ep.reproduction_number(model, ["A"], disease_free=x).value for x in states]
    assert values == pytest.approx([3, 3 / 2])  # alone, and as an invader of the other strain


def test_a_class_that_may_be_vaccinated_or_recovered_offers_both_readings():
    text = "S -> I : b * S * I\nSv -> I : b * Sv * I / 10\nI -> S : I"
    model = ep.Model(text, {"b": 2}, {"S": 0.5, "Sv": 0.5, "I": 0})
    _, states = advice("disease_free", model, ["I"])
    values = [ep.reproduction_number(model, ["I"], disease_free=x).value for x in states]
    assert values == pytest.approx([1.1, 0.2])

    declared = model.with_values(S="1 - Sv - I")
    assert ep.reproduction_number(declared, ["I"]).value == pytest.approx(1.1)


def test_a_guess_that_changes_nothing_is_silent():
    text = "S -> I : b * S * I\nW -> I : b * W * I\nI -> W : I"
    model = ep.Model(text, {"b": 2}, {"S": 0.5, "W": 0.5, "I": 0})
    assert ep.reproduction_number(model, ["I"]).value == pytest.approx(2)


@pytest.mark.parametrize("low", [700, "N - H - I"])
def test_a_size_covers_both_of_two_susceptible_classes(low):
    text = "L -> I : b * L * I / N\nH -> I : 3 * b * H * I / N\nI -> R : I"
    high = 300 if low == 700 else "0.3 * N"
    model = ep.Model(text, {"b": 1, "N": 1000}, {"L": low, "H": high, "I": 0, "R": 0})
    r0 = ep.reproduction_number(model, ["I"])
    assert r0.value == r0.at(N=4000).value == pytest.approx(1.6)
    assert r0.sensitivity["N"] == pytest.approx(0, abs=1e-9)


def test_offspring_that_are_born_infected_are_noticed_in_odes():
    odes = "dS/dt = m - p * m * I - b * S * I - m * S\ndI/dt = b * S * I + p * m * I - (g + m) * I"
    model = ep.Model(odes, {"m": 0.2, "p": 0.5, "b": 2, "g": 0.8}, {"S": 1, "I": 0})
    r0, [counted] = advice("new_infections", model, ["I"], new_infections={"I": "b * S * I"})
    assert r0.value == pytest.approx(2 / 0.9)
    assert ep.reproduction_number(model, ["I"], new_infections=counted).value == pytest.approx(2.1)


@pytest.mark.parametrize("seed", ["I0", "I0 * N / 1000"])
def test_a_formula_for_the_first_cases_declares_no_size(seed):
    text = "S -> I : b * S * I / N\nI -> R : I"
    model = ep.Model(text, {"b": 2, "N": 1000, "I0": 5}, {"S": 995, "I": seed, "R": 0})
    r0 = ep.reproduction_number(model, ["I"])
    assert str(r0.expression) == "b"
    assert r0.at(N=4000).value == pytest.approx(2)
    assert r0.sensitivity["N"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "initial",
    [
        {"S": 1000, "I": 1, "U": 50, "W": 0},  # N is nearly the total
        {"S": 999, "I": 1, "U": "50 - W", "W": 0},  # only the vectors' size is declared
    ],
)
def test_r0_says_when_a_size_moves_nobody(initial):
    text = "S -> I : S * W / N\nI -> S : I\nU -> W : b * U * I / N\nW -> U : W"
    model = ep.Model(text, {"b": 80, "N": 1000}, initial)
    r0 = ep.reproduction_number(model, ["I", "W"])
    assert "its population" in repr(r0)
    r0.at(b=[1, 2])
    with pytest.warns(UserWarning, match=r"with_values\(S='N - I'\)") as caught:
        r0.at(N=[500, 2000])
    assert [warning.filename for warning in caught] == [__file__]

    declared = ep.reproduction_number(model.with_values(S="N - I"), ["I", "W"])
    assert not declared.assumptions
    assert declared.at(N=4000).value == pytest.approx(1)  # the square root of b U / N


@pytest.mark.parametrize("death_rate", ["m", "(1 / 20)", "(m / L)"])
def test_offspring_are_counted_once_however_the_death_rate_is_typed(death_rate):
    born = f"p * I / N * {death_rate} * M"
    text = f"""
        dS/dt = {death_rate} * M - {born} - b * S * I / N - {death_rate} * S
        dI/dt = b * S * I / N + {born} - {death_rate} * I
        N = S + I
        lifetime = L / m
    """
    model = ep.Model(text, {"b": 0.04, "p": 0.1, "M": 50, "m": 0.05, "L": 1}, {"S": 50, "I": 0})
    _, [advised] = advice("new_infections", model, ["I"], new_infections={"I": "b * S * I / N"})
    for terms in (advised, {"I": f"b * S * I / N + {born}"}):
        r0 = ep.reproduction_number(model, ["I"], new_infections=terms)
        assert r0.value == pytest.approx(0.04 * 20 + 0.1)


def test_a_share_who_fall_ill_are_not_taken_for_offspring():
    text = """
        dS/dt = w * R - b * S * I
        dE/dt = b * S * I - s * E
        dI/dt = p * s * E - g * I
        dR/dt = (1 - p) * s * E + g * I - w * R
    """
    values = {"w": 0.1, "b": 3, "s": 2, "p": 0.5, "g": 1}
    model = ep.Model(text, values, {"S": "1 - I", "E": 0, "I": 0.01, "R": 0})
    r0 = ep.reproduction_number(model, ["E", "I"], new_infections={"E": "b * S * I"})
    assert r0.value == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("loss", "gain"),
    [
        ("force * S", "0.3 * force * S"),
        ("(force + v) * S", "3 * force * S / 10"),
        ("(force + v) * S", "0.3 * b * S * (I + A) / N"),
        ("force * S", "3 * b * S * (I + A) / (10 * N)"),
    ],
)
def test_infection_links_two_classes_however_its_brackets_are_typed(loss, gain):
    text = f"""
        N = S + I + A + R
        force = b * (I + A) / N
        dS/dt = -{loss}
        dI/dt = {gain} - I
        dA/dt = 0.7 * force * S - A
        dR/dt = I + A + v * S
    """
    model = ep.Model(text, {"b": 2, "v": 0}, {"S": 60, "I": 10, "A": 0, "R": 30})
    r0 = ep.reproduction_number(
        model, ["I", "A"], new_infections={"I": gain, "A": "0.7 * force * S"}
    )
    assert r0.disease_free["S"] == pytest.approx(100)
    assert r0.value == pytest.approx(2)
