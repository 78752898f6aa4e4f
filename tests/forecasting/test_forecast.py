"""The forecast as a user meets it. Every series here is simulated."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epilib as ep

SIR = ep.Model(
    "S -> I : beta * S * I / N\nI -> R : gamma * I",
    {"beta": 0.3, "gamma": 0.2, "N": 1e7},
    {"S": 1e7, "I": 10, "R": 0},
)
SEIR = ep.Model(
    "S -> E : beta * S * I / 1e7\nE -> I : 0.25 * E\nI -> R : 0.2 * I\nR -> S : 0.001 * R",
    {"beta": 5},
    {"S": 1e7, "E": 0, "I": 0, "R": 0},
)


def weekly(counts):
    return pd.DataFrame({"cases": counts}, 7 * np.arange(1, len(counts) + 1), dtype=float)


def forecast(cases, model=SIR, meaning="S -> I", **options):
    options = {"vary": "beta", "seed": 1, "observe": {"cases": meaning}} | options
    return ep.forecast(model, cases, **options)


def seasons(weeks, seed=0):
    """Yearly waves on a wandering level, counted with more scatter than Poisson's."""
    random = np.random.default_rng(seed)
    wander = random.normal(0, 0.05, weeks).cumsum()
    means = np.exp(4.5 + 1.5 * np.sin(2 * np.pi * np.arange(weeks) / 52) + wander)
    return weekly(random.poisson(random.gamma(30, means / 30)))


@pytest.mark.parametrize(("model", "meaning"), [(SIR, "S -> I"), (SEIR, "E -> I"), (SEIR, "E + I")])
def test_it_beats_persistence_with_honest_bands(model, meaning):
    overall = forecast(seasons(260), model, meaning).score().loc["all"]
    assert overall["relative log"] < 1
    assert 0.85 < overall["in 90% band"] < 0.95


def test_on_a_random_walk_it_is_nearly_as_good_as_persistence_which_is_the_best():
    walk = np.exp(8 + np.random.default_rng(0).normal(0, 0.1, 300).cumsum()).round()
    assert 0.95 < forecast(weekly(walk)).score().loc["all", "relative log"] < 1.1


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.filterwarnings("ignore:.*follows blank rows")
def test_no_forecast_looks_ahead(dated):
    cases = seasons(40)
    if dated:
        cases.index = pd.date_range("2020-01-01", periods=40, freq="MS")
    other_future = cases.copy()
    other_future.iloc[25:, 0] = [0, np.nan, 9000] * 5
    last_shared = cases.index[24]
    whole, changed, cut = (forecast(table) for table in (cases, other_future, cases.iloc[:25]))
    known = whole.quantiles.loc[:last_shared]
    assert changed.quantiles.loc[:last_shared].equals(known)
    assert changed.persistence["log"].loc[:last_shared].equals(whole.persistence["log"][:100])
    assert np.allclose(cut.quantiles, known, rtol=1e-6)
    assert cut.targets.equals(whole.targets.loc[:last_shared])
    assert not np.allclose(changed.quantiles.iloc[100], whole.quantiles.iloc[100], rtol=0.1)


@pytest.mark.filterwarnings("ignore:.*running total", "ignore:.*takes counts")
def test_a_trend_is_carried_forward_but_fades():
    scatter = np.tile([0.97, 1.03], 6)
    made = forecast(weekly(100 * 1.3 ** np.arange(12) * scatter), ahead=12)
    growth = np.diff(np.log(made.quantiles.loc[84, 0.5]))
    assert np.log(1.3) / 3 < growth[0] < np.log(1.3)
    assert growth[-1] < growth[0] / 2


def test_a_sudden_rise_does_not_explode():
    made = forecast(weekly([90, 70, 85, 160, 420, 2800, 4300, 5200, 5400, 4800, 3900, 2600]))
    assert made.quantiles[0.5].max() < 3 * 5400


def test_an_outbreak_after_a_year_of_zeros_is_followed():
    made = forecast(weekly([0] * 52 + [3, 40, 200, 500, 400, 200, 80, 20, 5] + [0] * 30))
    next_week = made.quantiles.xs(1, level="ahead")
    assert next_week.loc[7 * 52, 0.95] < 2
    assert 250 < next_week.loc[7 * 56, 0.5] < 2000
    assert next_week[0.5].iloc[-1] < 0.5


def test_counts_in_millions_and_shares_of_the_population_agree():
    cases = seasons(60) * 10_000
    world = SIR.with_values(N=1e10, S=1e10)
    in_people = forecast(cases, world).quantiles[0.5]
    assert np.allclose(in_people.xs(1, level="ahead"), cases.cases, rtol=1)
    in_shares = forecast(cases / 1e10, SIR.with_values(N=1, S=1, I=0)).quantiles[0.5]
    assert np.median(abs(np.log(1e10 * in_shares / in_people))) < 0.05


def test_a_gap_widens_the_band_and_is_not_scored():
    cases = seasons(40)
    cases.iloc[[0, 1, *range(20, 28)]] = np.nan
    made = forecast(cases, ahead=1)
    assert made.quantiles.index[0] == (21, 1)
    width = np.log1p(made.quantiles[0.95]) - np.log1p(made.quantiles[0.05])
    assert width[7 * 28, 1] > 1.5 * width[7 * 20, 1]
    assert made.score().forecasts["all"] == 16 + 11  # pairs of counted rows, but for the first


def test_a_longer_period_expects_more_cases():
    days = np.cumsum(np.tile([2, 6], 20))
    counts = np.random.default_rng(0).poisson(np.tile([2000, 6000], 20))
    made = forecast(pd.DataFrame({"cases": counts}, days), start=0)
    for table in (made.quantiles, made.persistence["log"]):
        assert np.allclose(table.loc[days[29], 0.5], [2000, 6000, 2000, 6000], rtol=0.1)


def test_a_lockdown_in_the_model_is_foreseen():
    level = weekly(np.random.default_rng(0).poisson(1000, 20))
    locked = SIR.extend(replace={"beta": "beta * (1 - 0.5 * (t >= 143.5))"})
    medians = forecast(level, locked).quantiles.loc[140, 0.5]
    # From mid-week, new cases are halved, and the infected then fall at 0.1 a day.
    assert medians[1] == pytest.approx(1000 * (0.5 + 0.25 * (1 - np.exp(-0.35)) / 0.35), rel=0.05)
    assert medians[2] < medians[1] / 2


@pytest.mark.parametrize(
    ("index", "last_target"),
    [
        (pd.date_range("2020-01-31", periods=5, freq="ME"), pd.Timestamp("2020-09-30")),
        (pd.period_range("2020-01", periods=5, freq="M"), pd.Timestamp("2020-09-01")),
        (pd.date_range("2020-01-04", periods=5, freq="7D", tz="UTC"), "2020-02-29 00:00Z"),
        (pd.date_range("2020-01-15", periods=5, freq=pd.DateOffset(months=1)), "2020-09-15"),
        ([100, 107, 114, 128, 135], 163),
    ],
)
@pytest.mark.filterwarnings("error", "ignore:Rows are absent before 128")
def test_the_rows_go_on_as_they_went(index, last_target):
    made = forecast(pd.DataFrame({"cases": [50, 60, 40, 55, 52]}, index))
    assert made.targets.iloc[-1] == last_target or made.targets.iloc[-1] == pd.Timestamp(
        last_target
    )
    assert made.quantiles[0.5].iloc[0] == pytest.approx(50, rel=0.3)


@settings(max_examples=15)
@given(st.lists(st.none() | st.integers(0, 10**5), min_size=1, max_size=10), st.integers(0, 10**5))
@pytest.mark.filterwarnings("ignore:.*running total", "ignore:.*follows blank rows")
def test_any_counts_give_ordered_finite_quantiles(later, first):
    quantiles = forecast(weekly([first, *later]), members=30).quantiles.to_numpy()
    assert np.isfinite(quantiles).all() and (quantiles >= 0).all()
    assert (np.diff(quantiles) >= 0).all()


def test_the_result_shows_itself_and_can_be_stored():
    cases = seasons(30).rename(columns={"cases": "$<b>"})
    made = ep.forecast(SIR, cases, observe={"$<b>": "S -> I"}, vary="beta", seed=1)
    assert pickle.loads(pickle.dumps(made)).score().equals(made.score())
    assert made.summary().index.tolist() == [217, 224, 231, 238]
    assert np.allclose(made.weights.sum(axis=1), 1)
    past, latest = made.plot(ahead=2)
    past.figure.canvas.draw()
    assert np.array_equal(past.lines[1].get_xdata(), cases.index + 14)
    assert np.array_equal(latest.lines[1].get_ydata(), made.summary()["median"])
    assert not forecast(seasons(30), seed=2).quantiles.equals(made.quantiles)
    with pytest.raises(ValueError, match="only 4 rows"):
        made.plot(ahead=5)
    with pytest.raises(ValueError, match="three counts"):
        forecast(weekly([3, 5])).score()


@pytest.mark.parametrize(
    ("meaning", "cause"), [("S -> I", "add up to 1,100, .* 400"), ("I", "reach 500, .* 410")]
)
def test_too_few_people_warns(meaning, cause):
    with pytest.warns(RuntimeWarning, match=f"{cause} people"):
        forecast(weekly([300, 500, 300]), SIR.with_values(N=400, S=400), meaning)


@pytest.mark.filterwarnings("error")
def test_people_who_lose_immunity_can_be_counted_again():
    sis = ep.Model("S -> I : beta * S * I / 900\nI -> S : 0.2 * I", {"beta": 1}, {"S": 900, "I": 0})
    made = forecast(weekly([100, 90, 110] * 10), sis)
    assert made.quantiles[0.5].iloc[-1] == pytest.approx(100, rel=0.2)


@pytest.mark.parametrize(
    ("cases", "options", "cause"),
    [
        (weekly([1, 2]), {"vary": "bta"}, "Did you mean 'beta'"),
        (weekly([1, 2]), {"vary": ["beta"]}, "one parameter"),
        (weekly([1, 2]), {"ahead": 0}, "ahead must be"),
        (weekly([1, 2]), {"model": SIR.with_values(beta=0)}, "must be positive"),
        (weekly([1, 2]), {"model": SIR.schedule({5: {"beta": 1}})}, "has a schedule"),
        (weekly([1, 2]), {"infected": ["R"]}, "No value of beta"),
        (weekly([1]), {}, "at least two rows"),
        ([1, 2, 3], {}, "DataFrame"),
        (weekly([1, -2]), {}, "cannot be negative"),
        (weekly([np.nan] * 2), {}, "no values"),
        (weekly([1, 2]).assign(R=0), {"observe": {"cases": "I", "R": "R"}}, "one series at a time"),
    ],
)
def test_bad_input(cases, options, cause):
    with pytest.raises(ValueError, match=cause):
        forecast(cases, **options)


def test_unreported_cases_use_up_the_susceptibles():
    cases, town = weekly([100, 104, 97, 101]), SIR.with_values(N=2e4, S=2e4)
    all_seen = forecast(cases, town).summary()["median"]
    tenth_seen = forecast(cases, town, reporting={"cases": 0.1}).summary()["median"]
    assert tenth_seen.iloc[-1] < 0.8 * all_seen.iloc[-1]
    assert np.allclose(
        forecast(cases, SIR.with_values(N=2e3, S=2e3)).summary()["median"], tenth_seen
    )


def test_a_jump_after_a_calm_year_is_believed():
    calm = np.random.default_rng(0).poisson(100, 52)
    assert forecast(weekly([*calm, 1000])).summary()["median"].iloc[0] == pytest.approx(
        1000, rel=0.2
    )


def test_rates_are_not_taken_for_counts():
    rates = weekly([1.2, 1.9, 1.4, 2.3])
    with pytest.warns(UserWarning, match="1.2 at 7.* rates per 100,000"):
        forecast(rates)
    with warnings.catch_warnings(action="error"):
        forecast((rates * 1e7 / 100_000).round())
        forecast(rates / 100_000, SIR.with_values(N=1, S=1, I=0))


@pytest.mark.parametrize("count", [0, 30])
def test_no_score_is_relative_to_a_rival_that_made_no_error(count):
    scores = forecast(weekly([count] * 8)).score()
    assert scores.filter(like="relative").isna().all(axis=None)
    assert np.isfinite(scores.filter(like="score")).all(axis=None)


def test_initial_formulas_follow_the_infected_that_the_counts_need():
    town = ep.Model(
        "S -> I : beta * S * I / N\nI -> R : gamma * I",
        {"beta": 0.5, "gamma": 0.2, "N": 50_000},
        {"S": "N - I", "I": 5, "R": 0},
    )
    cases = pd.DataFrame({"S -> I": [200, 310, 440, 700, 960]}, index=range(7, 36, 7))

    def medians(model):
        return ep.forecast(model, cases, vary="beta", seed=1).summary()["median"].to_numpy()

    assert medians(town.with_values(I=45_000)) == pytest.approx(medians(town))
    assert medians(town) == pytest.approx(medians(town.with_values(S=49_850)), rel=0.01)
