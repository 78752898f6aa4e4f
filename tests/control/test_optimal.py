import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import epilib as ep
from benchmarks import models, transcription
from tests.control.references import ebola_rates
from tests.papers.typings import BAKHTIAR, SUMARDI

GROWTH = ep.Model.from_odes({"x": "x + u"}, {"u": 0}, {"x": np.e**2 / 2 - 1})
DRIFT = ep.Model.from_odes({"x": "u"}, {"u": 0}, {"x": 1})
THREE = dict.fromkeys(["u1", "u2", "u3"], (0, 1))


@pytest.mark.parametrize("method", ["accelerated", "plain"])
def test_a_closed_form(method):
    plan = ep.optimal_control(GROWTH, {"u": None}, "x + u^2/2", horizon=2, method=method)
    assert plan.cost == pytest.approx(9.205009, abs=1e-6)
    np.testing.assert_allclose(plan.controls.u, 1 - np.exp(2 - plan.controls.index), atol=1e-5)


@settings(max_examples=12)
@given(power=st.floats(-3, 6), horizon=st.floats(0.5, 20))
def test_the_linear_regulator_at_any_weight(power, horizon):
    root = 10 ** (power / 2)
    plan = ep.optimal_control(
        DRIFT, {"u": None}, "x^2 + w*u^2", horizon=horizon, weights={"w": root**2}
    )
    assert plan.cost == pytest.approx(root * np.tanh(horizon / root), rel=1e-4)


def test_a_terminal_cost_a_quartic_cost_and_a_pulse():
    plan = ep.optimal_control(DRIFT, {"u": None}, "u^2", "3 * x^2", horizon=1)
    assert (plan.cost, plan.adjoints.x[1]) == pytest.approx((0.75, 1.5))
    plan = ep.optimal_control(DRIFT, {"u": (None, 5)}, "u^4", "32 * x", horizon=1)
    np.testing.assert_allclose(plan.controls.u, -2, rtol=1e-5)
    kicked = ep.Model.from_odes({"x": "u + 1e4 * (0.3001 < t < 0.3002)"}, {"u": 0}, {"x": 0})
    assert ep.optimal_control(
        kicked, {"u": None}, "u^2", "3 * x^2", horizon=1
    ).cost == pytest.approx(0.75)


def test_a_tiny_weight_approaches_bang_then_rest():
    plan = ep.optimal_control(DRIFT, {"u": (-1, 1)}, "x^2 + 1e-6 * u^2", horizon=3)
    assert plan.cost == pytest.approx(1 / 3, rel=1e-4)


def test_the_design_example_and_its_adjoints_by_finite_differences(sir):
    def solve(**values):
        return ep.optimal_control(
            sir.with_values(**values),
            controls={"u": (0, 0.1)},
            running_cost="I + 500 * u**2",
            terminal_cost="0",
            horizon=60,
        )

    plan = solve()
    assert plan.residual <= 1e-6 and plan.converged and len(plan.plot()) == 4
    for state in "SI":
        up, down = (solve(**{state: sir.initial[state] + h}).cost for h in (0.01, -0.01))
        assert plan.adjoints[state][0] == pytest.approx((up - down) / 0.02, rel=1e-3)


def test_the_cholera_chapter_against_direct_transcription():
    model = BAKHTIAR.chapters_model()
    plan = ep.optimal_control(model, THREE, "(I + u1^2 + u2^2 + u3^2) / 4", horizon=60, steps=600)
    direct = transcription.least_cost(transcription.cholera_rates, [1000, 5, 0, 1e5], 3, 60, 300)
    assert plan.cost == pytest.approx(direct, rel=1e-4)


def test_the_ebola_chapter_against_direct_transcription():
    rates = ebola_rates(weight=1)
    controls, cost = {"u1": (0, 1), "u2": (0, 1)}, "S + I + 1e5/2 * (u1^2 + u2^2)"
    plan = ep.optimal_control(SUMARDI.chapters_model(), controls, cost, horizon=150, steps=600)
    direct = transcription.least_cost(rates, [1.999, 5e-4, 5e-4, 0], 2, 150, 900)
    assert plan.cost == pytest.approx(1e5 * direct, rel=1e-4)


@pytest.mark.parametrize(("weight", "horizon"), [(1e-3, 60), (1e8, 60), (100, 365)])
def test_hard_cases_converge_and_beat_constant_controls(weight, horizon):
    cost = f"I + {weight} * (u1^2 + u2^2 + u3^2)"
    plan = ep.optimal_control(models.sirp(), THREE, cost, horizon=horizon)
    billed = models.sirp().extend(odes={"J": cost}, initial={"J": 0})
    levels = dict.fromkeys(THREE, [0, 0.3, 1])
    assert plan.residual <= 1e-6
    assert plan.cost <= ep.scan(billed, [horizon], **levels).J.min() * (1 + 1e-6)


def test_a_fixed_number_of_plain_sweeps_and_typed_adjoints():
    def solve(**options):
        return ep.optimal_control(GROWTH, {"u": None}, "x + u^2/2", horizon=2, **options)

    early = solve(method="plain", sweeps=2)
    assert not early.converged and len(early.history) == 3
    assert early.controls.u[0] == pytest.approx(0.75 * (1 - np.e**2))
    assert solve(adjoints={"x": "-1"}).controls.u[0] == pytest.approx(-2)
    with pytest.raises(ep.SolverError, match="not converged"):
        solve(method="plain", max_sweeps=3)


def test_the_system_without_solving(sir):
    system = ep.optimality_system(sir, {"u": (0, 0.1)}, "I + 500 * u^2", "R^2")
    for state, rate in system.adjoints.items():
        assert sp.expand(rate + system.hamiltonian.diff(sp.Symbol(state))) == 0
    assert system.transversality == {"S": 0, "I": 0, "R": ep.parse("2 * R")}
    assert sp.expand(system.stationary["u"] - ep.parse("S * (p_S - p_R) / 1000")) == 0
    assert r"\min" in system._repr_latex_()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"controls": {"u": (1, 0)}}, "reversed"),
        ({"controls": {"uu": (0, 1)}}, "Did you mean 'u'"),
        ({"running_cost": "I + u"}, "bang-bang"),
        ({"running_cost": "I - u^2"}, "concave"),
        ({"running_cost": "I + A * u^2"}, "Unknown name 'A'"),
        ({"terminal_cost": "u"}, "not on a control"),
        ({"horizon": 0}, "positive"),
        ({"steps": 8}, "too few"),
    ],
)
def test_bad_problems(sir, options, cause):
    problem = {"controls": {"u": (0, 0.1)}, "running_cost": "I + u^2", "horizon": 60}
    with pytest.raises(ValueError, match=cause):
        ep.optimal_control(sir, **(problem | options))
