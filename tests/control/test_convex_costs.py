"""Costs whose curvature is unbounded, or vanishes, or that have no value on a bound."""

import numpy as np
import pytest
import sympy as sp

import epilib as ep
from tests.control.references import STOCK, least_cost_of_draining

pytestmark = pytest.mark.filterwarnings("error")

WEIGHTS = {"p": 1.3}
COSTS = {
    "u^1.1": (lambda u: u**1.1, (0, 1)),
    "u^1.5": (lambda u: u**1.5, (0, 1)),
    "u^2.5": (lambda u: u**2.5, (0, 1)),
    "u^4": (lambda u: u**4, (-1, 1)),
    "u^p": (lambda u: u**1.3, (0, 1)),
    "u + u^1.5": (lambda u: u + u**1.5, (0, 1)),
    "(1 - u)^1.5": (lambda u: (1 - u) ** 1.5, (0, 1)),
    "abs(u)^1.5": (lambda u: np.abs(u) ** 1.5, (-1, 1)),
    "exp(u)": (np.exp, (0, 1)),
    "-log(1 - u)": (lambda u: -np.log(1 - u), (0, 1)),
    "u * log(u)": (lambda u: u * np.log(u), (0, 1)),
    "u^2 / (1 - u)": (lambda u: u**2 / (1 - u), (0, 1)),
    "sqrt(1 + u^2)": (lambda u: np.sqrt(1 + u**2), (0, 1)),
}


@pytest.mark.parametrize("cost", COSTS)
def test_from_any_start_against_direct_minimisation(cost):
    function, bounds = COSTS[cost]
    direct = least_cost_of_draining(lambda u: function(u) / 4, bounds, horizon=2)
    for start in (0, 0.3, 1):
        model, formula = STOCK.with_values(u=start), f"x^2 + ({cost}) / 4"
        plan = ep.optimal_control(model, {"u": bounds}, formula, horizon=2, weights=WEIGHTS)
        assert plan.cost == pytest.approx(direct, abs=5e-5)


@pytest.mark.parametrize("method", ["accelerated", "plain"])
@pytest.mark.parametrize("power", [1.2, 1.5, 3])
def test_a_closed_form_that_is_on_the_bound_at_first(power, method):
    plan = ep.optimal_control(STOCK, {"u": (0, 1)}, f"x + u^{power}", horizon=4, method=method)
    best = np.minimum(1, ((4 - plan.controls.index) / power) ** (1 / (power - 1)))
    np.testing.assert_allclose(plan.controls.u, best, atol=1e-5)


def test_several_controls_each_with_its_own_cost():
    model = ep.Model.from_odes({"x": "-u - v - w"}, {"u": 0, "v": 0, "w": 1}, {"x": 1})
    cost = "x + u^1.5 + v^4 - log(1 - w)"
    plan = ep.optimal_control(model, dict.fromkeys("uvw", (0, 1)), cost, horizon=3)
    price = 3 - plan.controls.index.to_numpy()
    best = [(price / 1.5) ** 2, (price / 4) ** (1 / 3), 1 - 1 / np.maximum(price, 1)]
    np.testing.assert_allclose(plan.controls.T, np.minimum(best, 1), atol=1e-5)


def test_a_control_rests_on_a_kink_of_its_cost():
    plan = ep.optimal_control(STOCK, {"u": (-1, 1)}, "x^2 + abs(u) + u^2", horizon=1)
    assert plan.cost == pytest.approx(least_cost_of_draining(lambda u: u + u**2, (0, 1), 1), 1e-4)
    assert plan.controls.u.loc[0.6:].abs().max() < 1e-9


def test_a_first_guess_that_overspends_is_replaced():
    hungry = STOCK.with_values(u=1)
    plan = ep.optimal_control(hungry, {"u": (0, None)}, "-log(u)", "-log(x)", horizon=2)
    np.testing.assert_allclose(plan.controls.u, 1 / 3, rtol=1e-5)


@pytest.mark.parametrize("cost", COSTS)
def test_the_law_minimises_the_hamiltonian_at_any_price(cost):
    function, bounds = COSTS[cost]
    system = ep.optimality_system(STOCK, {"u": bounds}, f"x^2 + {cost}", weights=WEIGHTS)
    law, u = system.laws["u"].subs(WEIGHTS), np.linspace(*bounds, 4001)[1:-1]
    for price in (-5, -0.3, 0, 0.3, 1.2, 2, 30):
        best = u[np.argmin(function(u) - price * u)]
        assert float(law.subs("p_x", price)) == pytest.approx(best, abs=1e-3)
    assert "u &=" in system._repr_latex_()


def test_a_law_without_a_formula_is_shown_as_its_equation():
    system = ep.optimality_system(STOCK, {"u": (0, 1)}, "x^2 + u^u")
    assert system.laws["u"] is None
    assert repr(system).endswith(f"0 = {system.gradients['u']}")
    assert system.gradients["u"].has(sp.log)
