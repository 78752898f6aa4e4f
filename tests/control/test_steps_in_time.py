"""A cost or a rate may step in time, on a node of the grid or between two."""

import numpy as np
import pytest

import epilib as ep
from tests.control.references import STOCK


@pytest.mark.parametrize("steps", [20, None])
def test_a_cost_that_stops_counting(steps):
    end = 0.7371
    cost = "(t < end) * x + u^2"
    plan = ep.optimal_control(
        STOCK, {"u": None}, cost, horizon=2, weights={"end": end}, steps=steps
    )
    assert plan.cost == pytest.approx(end - end**3 / 12, rel=1e-8)


@pytest.mark.parametrize("switch", [0.5, 0.5137])
@pytest.mark.parametrize("comparison", ["<", "<="])
def test_the_control_jumps_with_its_price(comparison, switch):
    cost = f"(1 + 3 * (t {comparison} {switch})) * u^2"
    plan = ep.optimal_control(STOCK, {"u": None}, cost, "2 * x", horizon=1, steps=10)
    np.testing.assert_allclose(plan.controls.u, np.where(plan.controls.index < switch, 0.25, 1))
    assert plan.cost == pytest.approx(2 - switch / 4 - (1 - switch))


def test_the_control_jumps_when_it_starts_to_work():
    late = ep.Model.from_odes({"x": "-u * (t > 0.33)"}, {"u": 0}, {"x": 1})
    plan = ep.optimal_control(late, {"u": None}, "u^2", "2 * x", horizon=1, steps=10)
    assert plan.cost == pytest.approx(2 - 0.67)


def test_a_pulse_of_cost_far_shorter_than_a_step():
    plan = ep.optimal_control(
        STOCK, {"u": None}, "1e4 * (0.3001 < t < 0.3002) * x + u^2", horizon=1
    )
    assert plan.cost == pytest.approx(1 - 0.3001 / 4, rel=1e-4)


TANK = ep.Model.from_odes({"x": "a - u"}, {"a": 0, "u": 0}, {"x": 0})


@pytest.mark.parametrize(
    "model",
    [
        TANK.schedule({0.31: {"a": 100}, 0.32: {"a": 0}}),
        TANK.extend(replace={"a": "50 * (0.31 <= mod(t, 0.5) < 0.32)"}),
    ],
)
def test_a_short_pulse_is_planned_for(model):
    # The pulses add 1 to x, and the best u is then the constant that minimises u^2 + (1 - u)^2.
    plan = ep.optimal_control(model, {"u": None}, "u^2", "x^2", horizon=1, steps=20)
    assert plan.cost == pytest.approx(0.5)


def test_a_scheduled_control_and_a_staircase_in_a_state_are_refused():
    with pytest.raises(ep.ModelError, match="u follows a schedule"):
        ep.optimal_control(TANK.schedule({0.5: {"u": 1}}), {"u": None}, "u^2 + x", horizon=1)
    with pytest.raises(ep.ModelError, match=r"floor\(x\) jumps"):
        ep.optimal_control(TANK, {"u": None}, "u^2 + floor(x)", horizon=1)
