import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import epilib as ep
from epilib.checks import SolverError

PLANT = ep.Model.from_odes({"x": "a * x + b * u"}, {"a": 2, "b": 1, "u": 0}, {"x": 0})
TIMES = np.linspace(0, 10, 101)


def tracker(plant=PLANT, **changes):
    """The true constants are p = 1 / b and q = a / b."""
    settings = {"track": "x", "reference": "sin(t)", "gain": 2, "adaptation": 1}
    settings |= {"regressor": {"p": "wanted", "q": "-x"}, "estimates": {"p": 1, "q": 2}}
    return ep.adaptive_control(plant, "u", **settings | changes)


def test_with_true_constants_the_error_decays_at_the_gain():
    run = tracker(PLANT.with_values(x=3), adaptation=0).run(TIMES)
    assert run.error.to_numpy() == pytest.approx(3 * np.exp(-2 * TIMES), abs=1e-7)
    assert run.reference.to_numpy() == pytest.approx(np.sin(TIMES))
    assert run.u.equals(run.u_asked)


def test_learning_matches_a_conserved_quantity():
    # x' = (a - q - k) x and q' = x^2, so x^2 + (q + k - a)^2 is constant.
    plant = ep.Model.from_odes({"x": "2 * x + u"}, {"u": 0}, {"x": 3})
    loop = ep.close_loop(plant, {"u": "-(q + 1) * x"}, odes={"q": "x^2"}, initial={"q": 0})
    assert loop.run([30]).q[30] == pytest.approx(1 + np.sqrt(10))


def test_integral_action_matches_the_matrix_exponential():
    loop = ep.close_loop(
        PLANT.with_values(x=1),
        {"u": "-k * x - z"},
        odes={"z": "x"},
        initial={"z": 0},
        parameters={"k": 3},
    )
    exact = expm(5 * np.array([[-1, -1], [1, 0]]))[:, 0]
    assert loop.run([5]).loc[5, ["x", "z"]].to_numpy() == pytest.approx(exact)


def test_a_rich_reference_reveals_the_constants():
    end = tracker(estimates={"p": 0.3, "q": 0}, adaptation=3).run([150]).loc[150]
    assert [end.p, end.q, end.error] == pytest.approx([1, 2, 0], abs=1e-5)


@given(st.floats(-2, 2), st.sampled_from([-2, -0.5, 0.5, 2]), st.floats(-3, 3), st.floats(-3, 3))
def test_the_lyapunov_function_never_rises(a, b, p, q):
    matrix = np.array([[2, 0.5], [0.5, 1]])
    plant = PLANT.with_values(a=a, b=b, x=1)
    run = tracker(plant, estimates={"q": q, "p": p}, adaptation=matrix).run(TIMES, atol=1e-12)
    miss = run[["p", "q"]].to_numpy() - [1 / b, a / b]
    V = run.error**2 + abs(b) * (miss @ np.linalg.inv(matrix) * miss).sum(axis=1)
    assert np.diff(V).max() < 1e-7
    assert V.iloc[-1] < V.iloc[0]


@pytest.mark.parametrize("bounds", [(-1, 0.5), (-np.inf, 0.5), (-1, np.inf)])
def test_the_plant_and_the_controller_see_the_clipped_control(bounds):
    plant = ep.Model.from_odes({"x": "u"}, {"u": 0}, {"x": 0})
    own = {"odes": {"lost": "u_asked - u"}, "initial": {"lost": 0}}
    run = ep.close_loop(plant, {"u": "t - 2"}, bounds={"u": bounds}, **own).run(TIMES)
    applied = np.clip(TIMES - 2, *bounds)
    assert run.u.to_numpy() == pytest.approx(applied)
    assert run.x[10] == pytest.approx(np.trapezoid(applied, TIMES))
    assert run.x[10] + run.lost[10] == pytest.approx(30)


def test_the_loop_is_a_model():
    loop = tracker(PLANT.with_values(x=3), adaptation=0)
    assert pickle.loads(pickle.dumps(loop)) == loop
    assert "dq/dt" in repr(loop)
    errors = ep.scan(loop, [1], gain=[1, 2]).x - np.sin(1)
    assert errors.to_numpy() == pytest.approx(3 * np.exp([-1, -2]), rel=1e-5)
    assert loop.extend(replace={"gain": "1"}).run([0]).u[0] == pytest.approx(1 - 3 - 6)


@pytest.mark.parametrize(("law", "time"), [("1 / x", "1.24"), ("1", None)])
def test_a_pole_between_outputs_is_timed(law, time, recwarn):
    plant = ep.Model.from_odes({"x": "-1", "y": "u * x"}, {"u": 0}, {"x": 1.2351, "y": 1})
    assert ep.close_loop(plant, {"u": law}).run([900]).x[900] == pytest.approx(1.2351 - 900)
    said = [str(warning.message).split(". ")[0] for warning in recwarn]
    assert said == ([f"The law divides by x, which vanishes at t = {time}"] if time else [])


def test_a_divisor_that_only_decays_warns():
    plant = ep.Model.from_odes({"x": "-x", "y": "u"}, {"u": 0}, {"x": -1, "y": 1})
    with pytest.warns(RuntimeWarning, match=r"by x, which vanishes at t = 13\.8"):  # log(1e6)
        ep.close_loop(plant, {"u": "1 / x"}).run([20])


def test_a_stall_gives_the_time_and_the_divisor():
    loop = ep.close_loop(PLANT.with_values(a=0, x=1), {"u": "-1 / x"})  # x^2 = 1 - 2 t
    with pytest.raises(SolverError, match=r"t = 0\.5.*divides by x"):
        loop.run([1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"track": "y"}, "Unknown state"),
        ({"estimates": {"p": 1}}, "same names"),
        ({"gain": 0}, "positive"),
        ({"adaptation": -1}, "positive definite"),
        ({"adaptation": np.nan}, "positive definite"),
        ({"adaptation": [[1, 2], [2, 1]]}, "positive definite"),
        ({"adaptation": [1, 1]}, "positive definite"),
        ({"reference": "x"}, "only t"),
        ({"bounds": (1, 0)}, "reversed"),
        ({"regressor": {"p": "u", "q": "x"}}, "uses a control"),
        ({"regressor": {"gain": "x"}, "estimates": {"gain": 1}}, "Rename"),
        ({"plant": PLANT.with_values(b=0)}, "must depend"),
        ({"plant": PLANT.extend(replace={"b": "u"})}, "linearly"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        tracker(**changes)


def falling():
    """x reaches zero after 1.2351 days, where a solver steps over the pole of u = 1 / x."""
    plant = ep.Model.from_odes({"x": "-1", "y": "u * x"}, {"u": 0}, {"x": 1.2351, "y": 1})
    return ep.close_loop(plant, {"u": "1 / x"})


@pytest.mark.parametrize(("start", "time"), [(0, r"1\.24"), (10, r"11\.2")])
def test_simulate_watches_the_divisors_too(start, time):
    with pytest.warns(RuntimeWarning, match=rf"by x, which vanishes at t = {time}\.") as said:
        run = ep.simulate(falling(), [20, 900], start=start)
    assert run.y.tolist() == pytest.approx([21 - start, 901 - start])
    assert said[0].filename == __file__


def test_a_scan_names_the_first_set_whose_divisor_vanishes():
    with pytest.warns(RuntimeWarning, match=r"t = 2\.5\..*2 of 3 sets.*x = 2\.5") as said:
        table = ep.scan(falling(), [1, 5], x=[9, 2.5, 3.5])
    assert len(said) == 1
    assert table.x.tolist() == pytest.approx([8, 4, 1.5, -2.5, 2.5, -1.5])


def test_a_divisor_that_stays_clear_of_zero_is_no_cause_for_alarm(recwarn):
    assert ep.scan(falling(), [1], x=[2, 3]).y.tolist() == pytest.approx([2, 2])
    assert ep.simulate(falling(), [0]).y[0] == 1
    assert not recwarn


def test_none_is_no_bound():
    run = tracker(PLANT.with_values(x=3), bounds=(None, 0.5)).run(TIMES)
    assert run.u.to_numpy() == pytest.approx(np.minimum(run.u_asked, 0.5))
    assert run.u.min() < -1 and run.u.max() == 0.5


def test_a_watched_run_sees_a_compartment_dip_below_zero_between_outputs():
    plant = ep.Model.from_odes(
        {"x": "u * (t - 2)", "y": "0"}, {"u": 0}, {"x": 1, "y": 1}, compartments=["x"]
    )
    with pytest.warns(RuntimeWarning, match=r"x is negative at t = 0\.58.*falls to -1"):
        run = ep.close_loop(plant, {"u": "1 / y"}).run([4])  # x = 1 - 2 t + t^2 / 2
    assert run.x[4] == pytest.approx(1)
