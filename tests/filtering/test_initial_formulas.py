"""Each member's initial values follow its own parameters and its own other initial values."""

import numpy as np
import pandas as pd
import pytest

import epilib as ep

TOWN = ep.Model(
    "S -> I : beta * S * I / N\nI -> R : gamma * I",
    {"beta": 0.5, "gamma": 0.2, "N": 3000, "I0": 20},
    {"S": "N - I - R", "I": "I0", "R": "N / 10"},
)
SEEN = ep.simulate(TOWN.with_values(N=4000), np.arange(1, 41))[["I"]]


def first_members(model, **options):
    blank = pd.DataFrame({"I": [np.nan]}, [1])
    found = ep.enkf(model, blank, observation_sd={"I": 5}, keep_members=True, seed=1, **options)
    return dict(zip(found.mean, found.members[0], strict=True))


@pytest.mark.parametrize(
    "options",
    [
        {"estimate": {"N": 0.3}},
        {"estimate": {"N": 0.3, "I0": 0.5}, "repeats": 2},
        {"initial_sd": {"I": 30, "R": 50}},
    ],
)
def test_each_member_holds_its_own_population(options):
    x = first_members(TOWN, **options)
    assert x["S"].std() > 10
    np.testing.assert_allclose(x["S"] + x["I"] + x["R"], x.get("N", 3000))
    if "estimate" in options:
        np.testing.assert_allclose(x["I"], x.get("I0", 20))
        np.testing.assert_allclose(x["R"], x["N"] / 10)


def test_a_state_is_spread_about_its_formula_before_it_is_clipped():
    x = first_members(TOWN, estimate={"I0": 1}, initial_sd={"I": 30}, members=4000)
    far_from_zero = x["I0"] > 100
    assert (x["I"] - x["I0"])[far_from_zero].min() < -40


def test_the_filter_finds_the_population():
    found = ep.enkf(TOWN, SEEN, observation_sd={"I": 5}, estimate={"N": 0.3}, seed=1)
    last = found.mean.iloc[-1]
    assert last["N"] == pytest.approx(4000, rel=0.02)
    assert last[["S", "I", "R"]].sum() == pytest.approx(4000, rel=0.02)
