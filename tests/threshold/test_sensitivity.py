"""The indices of an equilibrium, against closed forms and against equilibria solved again."""

import copy
import dataclasses
import inspect
import pickle
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import epilib as ep
from epilib.threshold import Equilibrium

pytestmark = pytest.mark.filterwarnings("error")

INFECTION = "N = S + I\nS -> I : b * S * I / N\n"
START = {"S": 990, "I": 10}
SIS = ep.Model(INFECTION + "I -> S : g * I", {"b": 0.5, "g": 0.2}, START)
SIRS = ep.Model(
    "N = S + I + R\nS -> I : b * S * I / N\nI -> R : g * I\nR -> S : w * R",
    {"b": 0.5, "g": 0.2, "w": 0.01},
    START | {"R": 0},
)
BIRTHS = ep.Model(
    "-> S : L\nS -> I : b * S * I\nI -> R : g * I\nS -> : m * S\nI -> : m * I\nR -> : m * R",
    {"L": 10, "b": 0.001, "g": 0.2, "m": 0.01},
    START | {"R": 0},
)
SICK_SIS = {"S": "1000 * g / b", "I": "1000 * (1 - g / b)"}


def odes(equations, initial=1, **parameters):
    return ep.Model.from_odes(equations, parameters, dict.fromkeys(equations, initial))


def last(model):
    return ep.equilibria(model)[-1].sensitivity


def check(table, model, formulas, undefined=()):
    """The table holds the indices of these closed forms, with each zero exact and unsigned."""
    values = {sp.Symbol(name): sp.Rational(repr(v)) for name, v in model.parameters.items()}
    expected = pd.DataFrame(np.nan, list(model.parameters), list(formulas))
    for state, text in formulas.items():
        x = ep.parse(text)
        for p in values:
            if x != 0 and p.name not in undefined:
                expected.loc[p.name, state] = float((x.diff(p) * p / x).subs(values).n(30))
    pd.testing.assert_frame_equal(table, expected, rtol=1e-12, atol=0)
    assert not np.signbit(table.to_numpy()[table.to_numpy() == 0]).any()


def by_differences(model, states, until, step=1e-4):
    """Run SciPy's Radau to rest, a little to either side of each parameter."""
    f = model.function()

    def log_rest(p):
        x0, accuracy = list(model.initial.values()), {"rtol": 1e-10, "atol": 1e-13}
        run = solve_ivp(lambda t, x: f(t, x, p), (0, until), x0, "Radau", **accuracy)
        return np.log(pd.Series(run.y[:, -1], model.states)[states])

    p = np.array(list(model.parameters.values()))
    moves = np.exp(step * np.eye(len(p)))
    rows = [(log_rest(p * move) - log_rest(p / move)) / (2 * step) for move in moves]
    return pd.DataFrame(rows, list(model.parameters))


def test_sis():
    check(last(SIS), SIS, SICK_SIS)


@settings(max_examples=15)
@given(excess=st.floats(-5, 1), g=st.floats(-4, 0), w=st.floats(-8, 0), size=st.floats(0, 9))
def test_sirs_at_any_scale(excess, g, w, size):
    model = SIRS.with_values(b=10**g * (1 + 10**excess), g=10**g, w=10**w, S=10**size)
    share = "(1 - g / b) / (g + w)"
    check(last(model), model, {"S": "g / b", "I": f"w * {share}", "R": f"g * {share}"})


@pytest.mark.parametrize("values", [{}, {"L": 20, "m": 1e-8, "g": 1, "b": 5.001e-10, "S": 1e9}])
def test_sir_with_births(values):
    model, sick = BIRTHS.with_values(**values), "(L / (g + m) - m / b)"
    free, endemic = ep.equilibria(model)
    check(endemic.sensitivity, model, {"S": "(g + m) / b", "I": sick, "R": f"g / m * {sick}"})
    check(free.sensitivity, model, {"S": "L / m", "I": 0, "R": 0})


def test_fast_exchange_with_slow_loss_is_not_taken_for_singular():
    flows = "-> A : L\nA -> B : k * A\nB -> A : r * B\nB -> : m * B"
    model = ep.Model(flows, {"L": 10, "k": 1, "r": 0.7, "m": 1e-8}, {"A": 1e9, "B": 1e9})
    check(last(model), model, {"A": "(r + m) * L / m / k", "B": "L / m"})


def test_two_totals_against_another_solver():
    flows = """
        H = S + I + R
        S -> I : a * b * S * Y / H
        I -> R : g * I
        R -> S : w * R
        X -> Y : a * c * X * I / H
        Y -> X : m * Y
    """
    values = {"a": 0.5, "b": 0.3, "c": 0.4, "g": 0.1, "w": 0.2, "m": 0.15}
    model = ep.Model(flows, values, START | {"R": 0, "X": 4000, "Y": 0})
    pd.testing.assert_frame_equal(last(model), by_differences(model, [*"SIRXY"], 1e4), atol=1e-6)
    assert ep.equilibria(model)[0].sensitivity[["S", "X"]].eq(0).all(axis=None)
    nobody_bites = last(model.with_values(X=0))
    check(nobody_bites, model, {"S": 1000, "I": 0, "R": 0, "X": 0, "Y": 0})


@pytest.mark.parametrize(("weight", "more"), [("2", {}), ("k", {"k": 3}), ("k^2", {"k": 1})])
def test_a_total_that_weights_states(weight, more):
    model = odes({"x": "b * y - a * x", "y": f"{weight} * (a * x - b * y)"}, a=2, b=5, **more)
    size = f"({weight} + 1) / ({weight} * b + a)"
    check(last(model), model, {"x": f"b * {size}", "y": f"a * {size}"})


def test_births_that_only_happen_to_equal_deaths():
    flows = INFECTION + "I -> S : g * I\n-> S : born * N\nS -> : m * S\nI -> : (m + fatal) * I"
    model = ep.Model(flows, {"b": 0.5, "g": 0.2, "born": 0.01, "m": 0.01, "fatal": 0}, START)
    check(last(model), model, {"S": "(g + m) / b", "I": "1 - (g + m) / b"}, ["born", "m"])


def test_tallies_that_are_left_out():
    counted = SIS.extend(odes={"C": "k * I"}, parameters={"k": 2}, initial={"C": 0})
    check(last(counted), counted, SICK_SIS)


def test_a_tally_that_a_total_fixes():
    model = odes({"x": "a - b * x", "made": "k * (b * x - a)"}, a=1, b=4, k=3)
    check(last(model), model, {"x": "a / b", "made": "1 + k * (1 - a / b)"})


def test_a_tally_that_is_fixed_only_at_these_values():
    model = odes({"x": "a - b * x", "made": "b * x - c"}, a=1, b=4, c=1)
    expected = [[1, np.nan], [-1, 1 / 7], [0, np.nan]]
    np.testing.assert_allclose(last(model), expected)


def test_everyone_ends_in_the_tally(sir):
    check(last(sir.with_values(u=0.1)), sir, {"S": 0, "I": 0, "R": 1000})


def test_unstable_and_negative_equilibria():
    lorenz = odes({"x": "s*(y - x)", "y": "x*(r - z) - y", "z": "x*y - b*z"}, s=10, r=28, b=2.5)
    origin, *wings = ep.equilibria(lorenz, negative=True)
    assert len(wings) == 2
    for wing in wings:
        check(wing.sensitivity, lorenz, dict.fromkeys("xy", "sqrt(b * (r - 1))") | {"z": "r - 1"})
    with pytest.raises(ep.ModelError, match="Every state is 0"):
        _ = origin.sensitivity


def test_a_zero_state_that_moves_still_moves_the_others():
    model = odes({"x": "a - 2 - x", "y": "c + x - y"}, a=2, c=4)
    check(last(model), model, {"x": 0, "y": "c + a - 2"})


def test_parameters_that_are_zero_unused_or_lacking():
    model = SIS.extend(replace={"b": "b * (1 - u)"}, parameters={"u": 0, "spare": 3})
    check(last(model), model, SICK_SIS)
    assert last(odes({"x": "1 - x"})).shape == (0, 1)


@pytest.mark.parametrize("force", ["I^h", "h * sqrt(I)", "h * max(I, 0)", "h * I * (I > 0)"])
def test_a_rate_with_no_slope_at_an_empty_state(force):
    flows = f"-> S : L\nS -> : m * S\nS -> I : S * {force}\nI -> : I"
    model = ep.Model(flows, {"L": 2, "m": 0.1, "h": 0.9}, {"S": 9, "I": 1})
    with pytest.warns(match="switches exactly") if ">" in force else nullcontext():
        free = ep.equilibria(model)[0]
    check(free.sensitivity, model, {"S": "L / m", "I": 0})


@pytest.mark.parametrize(
    ("rate", "rest", "undefined"),
    [
        ("a - min(b * x, 9 * c)", "a / b", ""),
        ("a - max(b * x, c * x, 1)", "a / c", ""),
        ("a - b * x - c * (x > 0.1) - 9 * (x > 50)", "(a - c) / b", ""),
        ("a - abs(b - c) * x", "a / (c - b)", ""),
        ("mod(a, c) + floor(c / b) - x", "a - 2 * c + 1", ""),
        ("exp(-a / c) - x^b", "exp(-a / c / b)", ""),
        ("a - min(3 * b, 2 * c) * x", "a / 6", "bc"),
        ("a - (1 + (3 * b >= 2 * c)) * x", "a / 2", "bc"),
        ("c * (a - b * x - 5 * max(x - 3.5, 0))", "a / b", "ab"),
        ("floor(a - c) - b * x", "4 / b", "ac"),
    ],
)
def test_switches(rate, rest, undefined):
    model = odes({"x": rate, "y": "a + b + c - y"}, a=7, b=2, c=3)
    check(last(model), model, {"x": rest, "y": "a + b + c"}, list(undefined))


@pytest.mark.parametrize("ratio", ["x / y", "1 / y"])
def test_a_comparison_that_divides_by_an_empty_state(ratio):
    model = odes({"x": f"a - x * (1 + ({ratio} > 2))", "y": "-y"}, a=1)
    with pytest.raises(ep.ModelError, match="divides by zero"):
        last(model)


def test_a_parameter_by_which_the_slope_is_infinite():
    model = odes({"x": "c + sqrt(a - 1) - x"}, a=1, c=2)
    check(last(model), model, {"x": "c"}, ["a"])


SINGULAR = {
    "R0 = 1": SIS.with_values(b=0.2),
    "R0 = 1 with births": BIRTHS.with_values(b=0.00021),
    "R0 = 1 but for rounding": SIS.with_values(b=0.3, g=0.1 + 0.2),
    "fold": odes({"x": "x * (a - x) - c"}, a=2, c=1),
    "fold that no parameter opens": odes({"x": "c * (x * (2 - x) - 1)"}, initial=3, c=2),
    "fold but for rounding": odes({"x": "x * (a - x) - c"}, a=2 * 2**0.5, c=2),
}


@pytest.mark.parametrize("name", SINGULAR)
def test_a_singular_jacobian_is_refused(name):
    points = ep.equilibria(SINGULAR[name])
    assert points
    for point in points:
        with pytest.raises(ep.ModelError, match="singular.*R0 = 1"):
            _ = point.sensitivity


def test_close_to_a_fold():
    model = odes({"x": "x * (a - x) - c"}, a=2, c=1 - 1e-8)
    check(ep.equilibria(model)[0].sensitivity, model, {"x": "a + sqrt(a^2 - 4 * c)"})


def test_copies_and_pickles_keep_it():
    point = ep.equilibria(SIS)[-1]
    assert "sensitivity" not in vars(point) and "sensitivity" in dir(point)
    for twin in (pickle.loads(pickle.dumps(point)), copy.deepcopy(point)):
        twin.state["S"] = 0  # the user's own dictionary
        check(twin.sensitivity, SIS, SICK_SIS)
        check(pickle.loads(pickle.dumps(twin)).sensitivity, SIS, SICK_SIS)
    assert list(dataclasses.asdict(point)) == ["state", "eigenvalues", "stable", "tallies"]


def test_without_a_model_it_says_what_to_do():
    pytest.importorskip("numpy._core", reason="The stored arrays were written by NumPy 2.")
    stored = Path(__file__).parents[1] / "release" / "v1" / "equilibria.pickle"
    for point in (*pickle.loads(stored.read_bytes()), Equilibrium({"x": 1}, np.ones(1), False)):
        assert inspect.getmembers(point)
        with pytest.raises(ep.ModelError, match=r"Call equilibria\(model\) again"):
            _ = point.sensitivity
