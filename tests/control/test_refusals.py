"""What optimal_control cannot solve, it refuses. Each test then follows the advice."""

import re
from contextlib import nullcontext
from unittest.mock import MagicMock

import numpy as np
import pytest

import epilib as ep
from tests.control.references import STOCK, refusal

pytestmark = pytest.mark.filterwarnings("error")

UNIT = {"u": (0, 1)}
GROWTH = ep.Model.from_odes({"x": "u"}, {"u": 0}, {"x": 0})


def offered(pattern, message):
    match = re.search(pattern, message)
    assert match, message
    return match[1]


@pytest.mark.parametrize(
    ("model", "bounds", "payoff", "final_payoff", "best"),
    [
        (GROWTH, None, "x - u^2", "0", lambda t: (1 - t) / 2),
        (GROWTH, (0, 0.25), "x - u^2", "0", lambda t: np.minimum(0.25, (1 - t) / 2)),
        (GROWTH, (0, 1), "sqrt(u) - x", "-x", lambda t: 1 / (4 * (2 - t) ** 2)),
        (STOCK, None, "log(u)", "log(x)", lambda t: np.full(len(t), 0.5)),
        (STOCK, (0, 2), "log(u)", "3 * log(x)", lambda t: np.full(len(t), 0.25)),
    ],
)
def test_a_payoff_is_to_be_negated(model, bounds, payoff, final_payoff, best):
    message = refusal(model, {"u": bounds}, payoff, final_payoff, horizon=1)
    assert "minimises" in message and "negate" in message
    costs = dict(re.findall(r'(\w+_cost)="(.*?)"', message))
    plan = ep.optimal_control(model, {"u": bounds}, horizon=1, **costs)
    np.testing.assert_allclose(plan.controls.u, best(plan.controls.index), atol=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize(("cost", "least"), [("x + u", 1.5), ("x^2", 1 / 3)])
def test_the_term_offered_for_a_linear_cost_comes_close_to_its_least(cost, least, scale):
    scaled = f"{scale} * ({cost})"
    message = refusal(STOCK, UNIT, scaled, horizon=2)
    assert "bang-bang" in message
    term = offered("such as (.*) to the running cost", message)
    plan = ep.optimal_control(STOCK, UNIT, f"{scaled} + {term}", horizon=2)
    assert scale * least <= plan.cost <= 1.03 * scale * least


def test_a_power_of_one_given_as_a_weight_is_linear():
    assert "linear in u" in refusal(STOCK, UNIT, "x + u^p", horizon=2, weights={"p": 1})


def test_a_linear_cost_is_solved_when_the_rate_has_diminishing_returns():
    model = ep.Model.from_odes({"x": "-sqrt(u)"}, {"u": 0}, {"x": 1})
    assert ep.optimal_control(model, UNIT, "x + u", horizon=1).cost == pytest.approx(11 / 12)


def test_a_dip_that_is_not_the_lowest():
    cost = "x^2 + u^2 - u^4"
    assert "Narrow the bounds" in refusal(STOCK, {"u": (-2, 0.4)}, cost, horizon=0.1)
    assert ep.optimal_control(STOCK, {"u": (0, 0.4)}, cost, horizon=0.1).converged


def test_a_cost_that_falls_for_ever_needs_a_bound():
    assert "Give u an upper bound" in refusal(STOCK, {"u": (0, None)}, "-log(u)", horizon=1)
    plan = ep.optimal_control(STOCK, {"u": (0, 5)}, "-log(u)", horizon=1)
    assert plan.cost == pytest.approx(-np.log(5))


def test_bounds_between_which_the_cost_has_no_value():
    message = refusal(STOCK, {"u": (-1, 1)}, "x^2 + u^1.5", horizon=1)
    assert "Make 0 the lower bound" in message and "abs(u)" in message
    bounded = ep.optimal_control(STOCK, UNIT, "x^2 + u^1.5", horizon=1)
    mirrored = ep.optimal_control(STOCK, {"u": (-1, 1)}, "x^2 + abs(u)^1.5", horizon=1)
    assert bounded.cost == pytest.approx(mirrored.cost)


def test_formulas_without_a_value(sir):
    assert "B = 0" in refusal(sir, UNIT, "I + u^2 / B", horizon=9, weights={"B": 0})
    assert "log(1 + I)" in refusal(sir, UNIT, "u^2 + log(R)", horizon=9)
    assert "with_values(R=0.001)" in refusal(sir, UNIT, "u^2 + sqrt(R)", horizon=9)
    assert ep.optimal_control(sir.with_values(R=0.001), UNIT, "u^2 + sqrt(R)", horizon=9).converged


def test_a_tolerance_below_the_rounding_error(sir):
    message = refusal(sir, UNIT, "I + 100 * u^2", horizon=60, tolerance=1e-18)
    tolerance = float(offered(r"tolerance=(.*)\.$", message))
    assert ep.optimal_control(sir, UNIT, "I + 100 * u^2", horizon=60, tolerance=tolerance).converged


@pytest.mark.parametrize(
    ("controls", "cost"),
    [(UNIT | {"I": (0, 50)}, "500 * u^2"), (UNIT, "500 * u^2 + 1e6 * (I > 50)")],
)
def test_a_penalty_stands_in_for_a_state_constraint(sir, controls, cost):
    message = refusal(sir, controls, cost, horizon=60)
    assert "state constraints" in message
    penalty = offered(r"such as (max.*?\^2)", message)
    peaks = [
        ep.optimal_control(
            sir, UNIT, f"500 * u^2 + {weight} * {penalty}", horizon=60
        ).states.I.max()
        for weight in (1, 100)
    ]
    assert 49.9 < peaks[1] < peaks[0] < 50.5


def test_other_jumps_in_a_cost(sir):
    assert "max(R - 500, 0)^2" in refusal(sir, UNIT, "u^2", "R > 500", horizon=60)
    assert "max(u - 1/2, 0)^2" in refusal(sir, UNIT, "I + u^2 + (u > 0.5)", horizon=60)


def test_a_comparison_whose_sides_meet_is_no_jump(sir):
    compared, smooth = (
        ep.optimal_control(sir, UNIT, f"500 * u^2 + {penalty}", horizon=60).cost
        for penalty in ("(I > 50) * (I - 50)^2", "max(I - 50, 0)^2")
    )
    assert compared == pytest.approx(smooth)


def test_a_rate_that_jumps_with_a_state_is_refused_only_if_the_state_gets_there(sir):
    def locking_down(switch):
        return sir.extend(replace={"beta": f"beta * (1 - ({switch}) / 2)"})

    def solve(model):
        return ep.optimal_control(model, UNIT, "I + 1e5 * u^2", horizon=60)

    message = refusal(locking_down("I > 50"), UNIT, "I + 1e5 * u^2", horizon=60)
    smooth = locking_down(offered("such as (.*) in its place", message))
    up, down = (solve(smooth.with_values(I=1 + h)).cost for h in (0.01, -0.01))
    assert solve(smooth).adjoints.I[0] == pytest.approx((up - down) / 0.02, rel=1e-3)
    assert solve(locking_down("I > 900")).cost == pytest.approx(solve(sir).cost)


def test_a_rate_that_jumps_with_a_control():
    on_or_off = ep.Model.from_odes({"x": "-(u > 0.5)"}, {"u": 0}, {"x": 1})
    assert "put u itself in place" in refusal(on_or_off, UNIT, "x + u^2", horizon=1)
    assert ep.optimal_control(STOCK, UNIT, "x + u^2", horizon=1).cost == pytest.approx(11 / 12)


def test_a_sharp_penalty_ends_in_advice_and_not_in_a_thousand_sweeps(sir):
    message = refusal(sir, UNIT, "u^2 + max(I - 50, 0)", horizon=60, steps=120)
    assert int(offered(r"after (\d+) sweeps", message)) < 200
    assert "square it" in message
    assert ep.optimal_control(sir, UNIT, "u^2 + max(I - 50, 0)^2", horizon=60, steps=120).converged


def test_the_bar_moves_even_when_every_sweep_fails(monkeypatch):
    bar = MagicMock()
    monkeypatch.setattr("epilib.control.optimal.progress", lambda *_: nullcontext(bar))
    explosive = ep.Model.from_odes({"x": "x^2 + u"}, {"u": 0}, {"x": 1})
    assert "shorter horizon" in refusal(explosive, UNIT, "x + u^2", horizon=2)
    assert bar.update.called
    assert ep.optimal_control(explosive, UNIT, "x + u^2", horizon=0.5).converged
