"""An initial value that is a formula follows what is fitted, as a fit written by hand shows."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import chi2, poisson

import epilib as ep

FLOWS = "S -> I : beta * S * I / N\nI -> R : gamma * I"
RATES = {"beta": 0.5, "gamma": 0.2, "N": 3000}
TOWN = ep.Model(FLOWS, RATES, {"S": "N - I - R", "I": 60, "R": "N / 10"})
SEEDED = ep.Model(FLOWS, RATES | {"I0": 20}, {"S": "N - I - R", "I": "I0", "R": "N / 10"})
DAYS = np.arange(0, 41, 2)


def new_cases(N=3000, I=60):
    def rates(x, t):
        return [-0.5 * x[0] * x[1] / N, 0.5 * x[0] * x[1] / N - 0.2 * x[1]]

    return -np.diff(odeint(rates, [0.9 * N - I, I], DAYS, rtol=1e-10)[:, 0])


COUNTS = np.random.default_rng(3).poisson(new_cases(I=80))
CASES = pd.DataFrame({"S -> I": COUNTS}, DAYS[1:])


def by_hand(name, low, high):
    """The estimate, and the ends of its interval."""

    def deviance(value):
        return -2 * poisson.logpmf(COUNTS, new_cases(**{name: value})).sum()

    best = minimize_scalar(deviance, bounds=(low, high))
    limit = best.fun + chi2.ppf(0.95, 1)
    return best.x, [brentq(lambda x: deviance(x) - limit, best.x, end) for end in (low, high)]


@pytest.mark.parametrize(
    ("model", "name", "meaning", "bounds"),
    [(TOWN, "N", "N", (500, 9000)), (TOWN, "I", "I", (1, 500)), (SEEDED, "I0", "I", (1, 500))],
)
def test_estimates_and_intervals_follow_the_formulas(model, name, meaning, bounds):
    fitted = ep.fit(model, CASES, free={name: bounds}, starts=1, intervals=[name, "S"])
    estimate, ends = by_hand(meaning, *bounds)
    assert fitted.values[name] == pytest.approx(estimate, rel=1e-3)
    assert fitted.intervals[name] == pytest.approx(ends, rel=1e-3)

    def susceptible(value):
        return 0.9 * value - 60 if name == "N" else 2700 - value

    assert fitted.model.initial["S"] == pytest.approx(susceptible(estimate), rel=1e-4)
    assert fitted.intervals["S"] == pytest.approx(sorted(map(susceptible, ends)), rel=2e-4)


def test_a_formula_that_follows_nothing_fitted_has_no_interval():
    with pytest.raises(ValueError, match="depends on nothing that is fitted"):
        ep.fit(TOWN, CASES, free={"I": (1, 500)}, intervals=["R"])


def test_a_fitted_state_gives_up_its_formula():
    fitted = ep.fit(SEEDED, CASES, free={"I": (1, 500)}, starts=1, intervals=False)
    assert fitted.model.initial["I"] == pytest.approx(by_hand("I", 1, 500)[0], rel=1e-3)
    assert sum(fitted.model.initial.values()) == pytest.approx(3000)


def test_a_prediction_follows_the_formulas():
    fitted = ep.fit(TOWN.with_values(N=8000), CASES, free={"N": (500, 9000)}, intervals=False)
    medians = fitted.predict(DAYS[1:], quantiles=[0.5])[0.5]
    assert medians.to_numpy() == pytest.approx(new_cases(N=by_hand("N", 500, 9000)[0]), abs=2)
