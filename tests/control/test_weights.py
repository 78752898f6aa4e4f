"""The chapters' problems are solved over eight decades of their weights."""

import numpy as np
import pytest

import epilib as ep
from benchmarks import transcription
from tests.control.references import ebola_rates, refusal
from tests.papers.typings import BAKHTIAR, SUMARDI

pytestmark = pytest.mark.filterwarnings("error")

EBOLA = SUMARDI.chapters_model()
TOWN = EBOLA.extend(
    odes={"cases": EBOLA.flow("S -> E").rate, "deaths": "mu_20 * I"},
    initial={"cases": 0, "deaths": 0},
)


def ebola(weight, controls=("u1", "u2"), **options):
    bounds, cost = dict.fromkeys(controls, (0, 1)), "S + I + B/2 * (u1^2 + u2^2)"
    return ep.optimal_control(TOWN, bounds, cost, horizon=150, weights={"B": weight}, **options)


@pytest.mark.parametrize("steps", [600, None])
@pytest.mark.parametrize("controls", [["u1", "u2"], ["u2"]])
def test_ebola_costs_more_as_its_controls_do(controls, steps):
    plans = [ebola(weight, controls, steps=steps) for weight in (10, 70, 1e3, 1e5, 1e7, 1e9)]
    assert all(plan.converged for plan in plans)
    assert (np.diff([plan.cost for plan in plans]) > 0).all()


@pytest.mark.parametrize("steps", [600, None])
@pytest.mark.parametrize("controls", [["u1", "u2", "u3"], ["u3"]])
def test_cholera_costs_more_as_its_controls_do(controls, steps):
    model, bounds = BAKHTIAR.chapters_model(), dict.fromkeys(controls, (0, 1))
    cost = "I/4 + A * (u1^2 + u2^2 + u3^2)"
    plans = [
        ep.optimal_control(model, bounds, cost, horizon=60, weights={"A": weight}, steps=steps)
        for weight in 0.25 * np.logspace(-4, 4, 5)
    ]
    assert all(plan.converged for plan in plans)
    assert (np.diff([plan.cost for plan in plans]) > 0).all()


def test_cheap_controls_that_unsettle_a_coarse_grid_against_direct_transcription():
    rates = ebola_rates(weight=70e-5)
    direct = transcription.least_cost(rates, [1.999, 5e-4, 5e-4, 0], 2, 150, 900)
    assert ebola(70, steps=600).cost == pytest.approx(1e5 * direct, rel=1e-4)


@pytest.mark.parametrize("steps", [37, 150])
def test_too_few_steps_for_strong_controls_are_best_left_out(steps):
    message = refusal(TOWN, {"u1": (0, 1)}, "S + I + 25 * u1^2", horizon=150, steps=steps)
    assert "too few" in message and "leave `steps` out" in message
    assert ebola(50, ["u1"]).converged
