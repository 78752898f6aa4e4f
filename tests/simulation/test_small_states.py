"""Classes that are empty or nearly so: troughs, rates that rise from zero, and fixed removals."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad, solve_ivp

import epilib as ep
from epilib.simulation import batch, lsoda

pytestmark = pytest.mark.filterwarnings("error")
both_solvers = pytest.mark.parametrize("solver", [ep.simulate, ep.scan])

BIRTHS = "-> S : mu * 1e6 \n S -> : mu * S \n I -> : I / 10 \n"
SIR = "S -> I : 0.3 * S * I / 1e6"
SEIR = "S -> E : 0.6 * S * I / 1e6 \n E -> I : E"


def with_births(flows, mu=3e-5):
    start = {"S": 1e6, "I": 1} | ({"E": 0} if "E" in flows else {})
    return ep.Model(BIRTHS + flows, {"mu": mu}, start)


@pytest.fixture
def evaluations(monkeypatch):
    """The times at which LSODA asks for the rates."""
    times, odeint = [], lsoda.odeint

    def counting(rates, *args, **options):
        return odeint(lambda t, y: times.append(t) or rates(t, y), *args, **options)

    monkeypatch.setattr(lsoda, "odeint", counting)
    return times


@both_solvers
@pytest.mark.parametrize("atol", [None, 1e-6])
@pytest.mark.parametrize("flows", [SIR, SEIR, SIR + " * (1 + cos(t / 58) / 5)"])
def test_a_wave_after_too_deep_a_trough_warns(solver, flows, atol):
    with pytest.warns(RuntimeWarning, match="[EI] becomes too small to follow"):
        solver(with_births(flows), [40_000], atol=atol)


@both_solvers
@pytest.mark.parametrize("turn", [300, 3000])  # the second goes below the smallest float
def test_the_warning_says_when_the_state_turns(solver, turn):
    model = ep.Model(f"I -> : I * (t < {turn}) \n -> I : I * (t > {turn})", initial={"I": 1})
    with pytest.warns(RuntimeWarning) as caught:
        solver(model, [2 * turn])
    said = str(caught[0].message).split("t = ")[1].split(". ")[0]
    assert float(said) == pytest.approx(turn, rel=0.01)


@both_solvers
def test_a_start_too_small_to_follow_warns(solver):
    with pytest.warns(RuntimeWarning, match="x becomes too small"):
        solver(ep.Model.from_odes({"x": "x * (1 - x)"}, initial={"x": 1e-120}), [280])


@both_solvers
@pytest.mark.parametrize("atol", [None, 1e-6])
def test_a_trough_that_can_be_followed_agrees_with_logarithms(solver, atol):
    def rates(_, u):
        return 150 - 1.5e-4 * u[0] - 0.3 * u[0] * np.exp(u[1]) / 1e6, 0.3 * u[0] / 1e6 - 0.1

    exact = solve_ivp(rates, (0, 6000), [1e6, 0], "DOP853", rtol=1e-12, atol=1e-12, max_step=10)
    assert exact.y[1].min() < np.log(1e-25)
    end = solver(with_births(SIR, mu=1.5e-4), [6000], atol=atol).iloc[0]
    assert end["S"] == pytest.approx(exact.y[0, -1], rel=1e-5)


@both_solvers
@pytest.mark.parametrize(
    "model",
    [
        with_births(SIR, mu=0),
        with_births(SIR + " / 4"),
        with_births(SIR).with_values(I=0),
        with_births(SIR + "\n -> I : (t > 9000) / 1000"),
        ep.Model("A -> B : A \n B -> C : B \n C -> : C", initial={"A": 1, "B": 0, "C": 0}),
    ],
    ids=["closed", "R0 below 1", "never infected", "imported again", "chain"],
)
def test_a_lost_state_that_cannot_matter_is_no_cause_for_alarm(solver, model):
    solver(model, [40_000])


def test_a_scan_keeps_sets_that_only_die_out(monkeypatch):
    monkeypatch.delattr(batch, "_solve_alone")
    ep.scan(ep.Model("I -> : k * I", {"k": 1}, {"I": 1}), [300], k=np.linspace(0.9, 1, 100))


RAMPS = {
    "max(t - 21, 0) / 30": lambda t: max(t - 21, 0) / 30,
    "max(t - 21, 0)^3 / 1e5": lambda t: max(t - 21, 0) ** 3 / 1e5,
    "(t > 21) * (1 - exp(21 - t))": lambda t: max(1 - np.exp(21 - t), 0),
    "1 - cos(t / 9)": lambda t: 1 - np.cos(t / 9),
    "(1 + tanh(t - 40)) / 2": lambda t: (1 + np.tanh(t - 40)) / 2,
    "max(0.5 - clock, 0)": lambda t: max(0.5 - np.exp(-t / 30), 0),
}


@pytest.mark.parametrize("ramp", RAMPS)
def test_a_ramp_from_zero_costs_about_as_much_as_a_step(ramp, evaluations):
    def vaccinated(rate):
        text = f"S -> V : ({rate}) * S / 100 \n clock -> : clock / 30"
        return ep.simulate(ep.Model(text, initial={"S": 1e6, "V": 0, "clock": 1}), [90]).V[90]

    vaccinated("t > 21")
    for_step = len(evaluations)
    area, _ = quad(RAMPS[ramp], 0, 90, points=[30 * np.log(2), 21, 40], epsabs=1e-11)
    assert vaccinated(ramp) == pytest.approx(-1e6 * np.expm1(-area / 100), rel=1e-8)
    assert len(evaluations) - for_step < 2 * for_step


def test_a_trace_that_a_ramp_seeds_keeps_its_digits():
    text = "-> I : 1e-30 * max(y - 21, 0) + I / 2 \n -> y : 1"
    end = ep.simulate(ep.Model(text, initial={"I": 0, "y": 0}), [161]).I[161]
    assert end == pytest.approx(4e-30 * np.exp(70), rel=1e-5)


def test_a_fit_finds_when_a_ramp_began(evaluations):
    model = ep.Model("S -> V : max(t - day, 0) * S / 1000", {"day": 10}, {"S": 1e4, "V": 0})
    days = np.arange(25, 60, 5)
    counts = pd.DataFrame({"V": np.round(-1e4 * np.expm1(-((days - 21) ** 2) / 2000))}, days)
    found = ep.fit(model, counts, free={"day": (5, 24)}, likelihood="poisson", starts=1)
    assert found.model.parameters["day"] == pytest.approx(21, abs=0.05)
    assert len(evaluations) < 1_000_000  # which one solution used to take


@both_solvers
@pytest.mark.parametrize("cases", [1e-6, 2])
@pytest.mark.parametrize("test", ["I > 0", "I >= 0", "I / (S + I) > 0"])
def test_a_class_that_a_fixed_removal_empties_stays_empty(solver, test, cases):
    text = f"-> S : 50 \n S -> : S / 10 \n S -> I : S * I / 200 \n I -> : I / 4 + 9 * ({test})"
    end = solver(ep.Model(text, initial={"S": 500, "I": cases}), [500]).iloc[0]
    assert [end["S"], end["I"]] == pytest.approx([500, 0], abs=1e-6)


def test_a_fit_warns_of_a_wave_after_too_deep_a_trough():
    model = ep.Model(
        "I -> : I * (t < 300) \n -> I : b * I * (t > 300)", {"b": 1}, initial={"I": 100}
    )
    seen = pd.DataFrame({"I": [37, 14, 5, 90]}, index=[1, 2, 3, 600])
    with pytest.warns(RuntimeWarning) as caught:
        ep.fit(model, seen, observe={"I": "I"}, free={"I": (10, 200)}, starts=1)
    assert any("I becomes too small to follow" in str(warning.message) for warning in caught)
