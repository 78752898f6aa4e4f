"""`fit` against closed forms, an independent optimiser, and the truth behind simulated data."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import epilib as ep
from epilib.fitting.likelihoods import LIKELIHOODS

RATES = {"beta": (0.1, 2), "gamma": (0.05, 1)}
DECAY = ep.Model("I -> R : gamma * I", parameters={"gamma": 0.2}, initial={"I": 300, "R": 0})
ARRIVALS = ep.Model("-> I : a", parameters={"a": 3}, initial={"I": 0})
DAYS = np.arange(1, 21)
MEAN = 300 * np.exp(-0.2 * DAYS)
UNKNOWN = {"gamma": (0.01, 2), "I": (10, 5000)}


def decay_counts(seed=1):
    return pd.DataFrame({"I": np.random.default_rng(seed).poisson(MEAN)}, DAYS)


def test_the_designed_example(sir):
    run = ep.simulate(sir, np.arange(141))
    fitted = ep.fit(sir, run.loc[1:, ["I"]].round(), free=RATES, likelihood="poisson")
    assert fitted.values == pytest.approx({"beta": 0.5, "gamma": 0.2}, rel=0.005)
    low, high = fitted.intervals["beta"]
    assert 0.49 < low < 0.5 < high < 0.51
    assert fitted.model == sir.with_values(**fitted.values)
    assert not fitted.notes
    assert "95% low" in repr(fitted) and "AIC" in fitted._repr_html_()
    assert pickle.loads(pickle.dumps(fitted)).values == fitted.values


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(1, 4), st.integers(1, 60)), min_size=2, max_size=6))
@pytest.mark.filterwarnings("ignore:The deviance", "ignore::epilib.cases.ObservationWarning")
def test_a_steady_rate_has_its_closed_form_at_irregular_times(rows):
    gaps, counts = np.transpose(rows)
    seen = pd.DataFrame({"-> I": counts}, np.cumsum(gaps))
    fitted = ep.fit(ARRIVALS, seen, free={"a": (0, 500)}, starts=1, level=0.9)
    rate = counts.sum() / gaps.sum()
    assert fitted.values["a"] == pytest.approx(rate, rel=2e-3)
    for end in fitted.intervals["a"]:
        fall = counts.sum() * np.log(rate / end) - gaps.sum() * (rate - end)
        assert 2 * fall == pytest.approx(stats.chi2.ppf(0.9, 1), abs=0.02)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_optimum_and_profile_match_scipy_on_the_exact_solution(likelihood):
    size = 200 if likelihood == "poisson" else 8
    y = np.random.default_rng(2).negative_binomial(size, size / (size + MEAN))

    def cost(logs):
        gamma, first, noise = np.exp(logs)
        mean = first * np.exp(-gamma * DAYS)
        if likelihood == "poisson":
            return -stats.poisson.logpmf(y, mean).sum()
        if likelihood == "normal":
            return -stats.norm.logpdf(y, mean, noise).sum()
        return -stats.nbinom.logpmf(y, noise, noise / (noise + mean)).sum()

    best = optimize.minimize(cost, np.log([0.2, 300, 8]), method="Nelder-Mead")
    wrong = DECAY.with_values(gamma=1, I=20)
    fitted = ep.fit(wrong, pd.DataFrame({"I": y}, DAYS), free=UNKNOWN, likelihood=likelihood)
    found = [*fitted.values.values(), *fitted.noise.values()]
    assert found == pytest.approx(np.exp(best.x[: len(found)]), rel=5e-3)
    assert fitted.aic == pytest.approx(2 * best.fun + 2 * (3 - (likelihood == "poisson")), abs=0.01)
    for end in np.log(fitted.intervals["gamma"]):
        held = optimize.minimize(lambda x, end=end: cost([end, *x]), best.x[1:])
        assert held.fun - best.fun == pytest.approx(1.92, abs=0.02)
    (ax,) = fitted.plot()
    assert np.array_equal(ax.lines[0].get_ydata(), y)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() > fitted.expected.I.max()


@pytest.mark.filterwarnings("ignore:The deviance")
def test_intervals_cover_the_truth_at_about_the_stated_rate():
    model = ep.Model("I -> : gamma * I", parameters={"gamma": 0.2}, initial={"I": 300})
    runs, covered = 50, 0
    for seed in range(runs):
        fitted = ep.fit(
            model, decay_counts(seed), free=UNKNOWN, starts=1, intervals=["gamma"], level=0.7
        )
        low, high = fitted.intervals["gamma"]
        covered += low < 0.2 < high
    low, high = stats.binom.interval(0.99, runs, 0.7)
    assert low <= covered <= high


def test_several_series_with_gaps_and_a_reporting_fraction(sir):
    run = ep.simulate(sir, [0, 3, 7, 8, 12, 17, 20, 24, 30, 33, 41, 50])
    seen = pd.DataFrame({"cases": -0.3 * run.S.diff(), "ill": 0.5 * run.I})[1:]
    seen.loc[12, "cases"] = seen.loc[20, "ill"] = np.nan
    fitted = ep.fit(
        sir.with_values(beta=0.7, I=4),
        seen,
        free=RATES | {"I": (0, 50), "rho": (0, 1)},
        observe={"cases": "S -> I", "ill": "I"},
        reporting={"cases": "rho", "ill": 0.5},
        likelihood="normal",
        observation_sd={"cases": 1, "ill": 2},
        starts=1,
        intervals=False,
    )
    assert fitted.values == pytest.approx({"beta": 0.5, "gamma": 0.2, "I": 1, "rho": 0.3}, rel=1e-3)
    assert fitted.expected.cases[12] == pytest.approx(0.3 * (run.S[8] - run.S[12]), rel=1e-3)
    assert fitted.noise == {"cases": 1, "ill": 2}
    assert fitted.aic == pytest.approx(8 - 2 * fitted.log_likelihood)


def test_seeded_starts_escape_a_local_optimum():
    spring = ep.Model.from_odes({"x": "v", "v": "-w^2 * x"}, {"w": 0.6}, {"x": 1, "v": 0})
    times = np.linspace(0.3, 9, 30)
    seen = pd.DataFrame({"x": np.cos(2 * times)}, times)
    settings = {"free": {"w": (0.5, 3)}, "likelihood": "normal", "intervals": False}
    assert ep.fit(spring, seen, starts=1, **settings).values["w"] < 1.5
    first, second = (ep.fit(spring, seen, starts=4, seed=3, **settings).values for _ in range(2))
    assert first == second == pytest.approx({"w": 2}, rel=1e-4)


def test_a_start_that_blows_up_is_passed_over():
    growth = ep.Model.from_odes({"x": "a * x^2"}, {"a": 1}, {"x": 1})
    seen = pd.DataFrame({"x": 1 / (1 - 0.04 * DAYS)}, DAYS)
    settings = {"likelihood": "normal", "intervals": False}
    with pytest.raises(ValueError, match="blows up"):
        ep.fit(growth, seen, free={"a": (0.5, 2)}, starts=1, **settings)
    fitted = ep.fit(growth, seen, free={"a": (0.01, 0.1)}, starts=2, **settings)
    assert fitted.values["a"] == pytest.approx(0.04, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"free": {"gamma": (0.01, 0.19)}}, "gamma sits on its upper bound"),
        ({"free": {"gamma": (0.199, 1)}}, "gamma .* lower bound"),
        ({"free": {"R": (0, 10)}}, "R is not identified"),
        # Only the product matters, though the bounds of rho make the interval of I look finite.
        (
            {"free": {"I": (10, 5000), "rho": (0.2, 0.8)}, "reporting": {"I": "rho"}},
            "I is not identified.*\nrho is not identified",
        ),
    ],
)
def test_doubts_are_voiced(options, note):
    seen = pd.DataFrame({"I": MEAN.round()}, DAYS)
    with pytest.warns(RuntimeWarning, match=note):
        assert ep.fit(DECAY, seen, starts=1, **options).notes


def test_counts_too_scattered_for_poisson_are_pointed_out():
    seen = pd.DataFrame({"-> I": [5, 60] * 10}, DAYS)
    with pytest.warns(RuntimeWarning, match="negative_binomial"):
        ep.fit(ARRIVALS, seen, free={"a": (1, 99)}, starts=1)


def test_a_dated_file_goes_into_fit_and_enkf_unconverted(tmp_path):
    counts = (300 * -np.diff(np.exp(-0.2 * np.arange(16)))).round()
    lines = [f"{day}/03/2021;{count:.0f}" for day, count in enumerate(counts, 10)]
    (tmp_path / "cases.csv").write_text("\n".join(["date;cases", *lines]))
    cases, observe = ep.read_cases(tmp_path / "cases.csv"), {"cases": "I -> R"}
    wrong = DECAY.with_values(gamma=0.15)
    fitted = ep.fit(wrong, cases, free=UNKNOWN, observe=observe, starts=1, intervals=False)
    assert fitted.values == pytest.approx({"gamma": 0.2, "I": 300}, rel=0.02)
    assert fitted.expected.index[0] == pd.Timestamp("2021-03-10")
    found = ep.enkf(
        wrong, cases, observe=observe, observation_sd={"cases": 1}, estimate={"gamma": 0.3}, seed=1
    )
    assert found.mean.gamma["2021-03-24"] == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": {}}, "Say what to fit"),
        ({"free": {"gama": (0, 1)}}, "gamma"),
        ({"free": {"gamma": (1, 0)}}, "reversed"),
        ({"free": {"gamma": (0, None)}}, "finite bounds"),
        ({"free": {"I": (-1, 9)}}, "cannot be negative"),
        ({"likelihood": "poison"}, "poisson"),
        ({"reporting": {"I": "rho"}}, "add it to free"),
        ({"reporting": {"I": 0}}, "positive"),
        ({"reporting": 0.5}, "by column"),
        ({"observation_sd": {"I": 1}}, "normal"),
        ({"intervals": ["R"]}, "intervals"),
        ({"level": 95}, "0.95"),
        ({"starts": 0}, "starts"),
        ({"observations": decay_counts() / 7}, "not a count"),
        ({"observations": -decay_counts()}, "at 1, which is not a count"),
        ({"observations": decay_counts() * np.nan}, "no values"),
        ({"observations": decay_counts()[:1]}, "cannot fix 2"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        ep.fit(DECAY, **{"observations": decay_counts(), "free": UNKNOWN} | options)


@pytest.mark.parametrize("dated", [False, True])
def test_a_first_count_after_a_long_gap_warns_and_the_remedy_works(sir, dated):
    counts = -ep.simulate(sir, np.arange(14, 71, 7)).S.diff().dropna().round()
    weekly, start, blank = counts.to_frame("S -> I"), 0, 14
    if dated:
        start, blank = pd.Timestamp("2020-01-01"), pd.Timestamp("2020-01-15")
        weekly.index = start + pd.to_timedelta(weekly.index, "D")
    options = {"free": {"beta": (0.1, 2)}, "start": start, "starts": 1, "intervals": False}
    with pytest.warns(UserWarning, match="cover the 21 .* cover 7.*reindex.*(14|01-15)"):
        ep.fit(sir, weekly, **options)
    with pytest.warns(UserWarning, match="cover the 21"):
        ep.enkf(sir, weekly, start=start, observation_sd={"S -> I": 99}, initial_sd={"I": 0.1})
    with warnings.catch_warnings(action="error"):
        fitted = ep.fit(sir, weekly.reindex([blank, *weekly.index]), **options)
    assert fitted.values["beta"] == pytest.approx(0.5, abs=0.002)


@pytest.mark.parametrize("meaning", ["I", "I + R", "S -> I"])
def test_a_reporting_fraction_follows_its_schedule(sir, meaning):
    town = sir.with_values(N=1e5, S=99_990, I=10).extend(parameters={"rho": 0.1})
    town = town.schedule({20: {"rho": 0.5}})
    days = np.arange(1, 41)
    run = ep.simulate(town, np.arange(41))
    if meaning == "S -> I":  # the count of day 20 was made before the change
        seen = -run.S.diff()[days] * np.where(days > 20, 0.5, 0.1)
    else:
        seen = run.eval(meaning)[days] * np.where(days >= 20, 0.5, 0.1)

    fitted = ep.fit(
        town.with_values(beta=0.4, rho=0.2),
        seen.round().to_frame("cases").loc[:30],
        free={"beta": (0.2, 1), "rho": (0.01, 1)},
        observe={"cases": meaning},
        reporting={"cases": "rho"},
        intervals=False,
        starts=1,
    )
    assert fitted.values == pytest.approx({"beta": 0.5, "rho": 0.1}, rel=0.01)
    assert fitted.predict([31])[0.5].item() == pytest.approx(seen[31], rel=0.03)


@pytest.mark.parametrize("name", ["rho", "pi", "share seen", "t"])
def test_a_fitted_reporting_fraction_may_have_any_name(sir, name):
    seen = (0.3 * ep.simulate(sir, np.arange(1, 41))[["I"]]).round()
    fitted = ep.fit(sir, seen, free={name: (0.1, 1)}, reporting={"I": name}, starts=1)
    assert fitted.values == pytest.approx({name: 0.3}, rel=0.01)
    assert fitted.model == sir and list(fitted.intervals) == [name]


def test_the_advice_for_a_negative_count_and_for_least_squares_works():
    model = ep.Model("I -> R : gamma * I", {"gamma": 0.3}, {"I": 100, "R": 0})
    table = pd.DataFrame({"I": [61, 37, -3, 14, 8]}, index=range(1, 6))
    options = {"free": {"gamma": (0.1, 2)}, "starts": 1, "intervals": False}
    with pytest.raises(ValueError, match=r"cannot be negative.*table\.mask\(table < 0\)"):
        ep.fit(model, table, **options)
    masked = ep.fit(model, table.mask(table < 0), **options)
    assert masked.values["gamma"] == pytest.approx(0.5, abs=0.01)

    with pytest.raises(ValueError, match="least squares, pass likelihood='normal'"):
        ep.fit(model, table, likelihood="least_squares", **options)
    with pytest.raises(ValueError, match="Unknown likelihood"):
        ep.fit(model, table, likelihood=["normal"], **options)
    gammas = np.linspace(0.1, 2, 20_000)
    squares = ((100 * np.exp(-np.outer(gammas, table.index)) - table.I.to_numpy()) ** 2).sum(axis=1)
    fitted = ep.fit(model, table, likelihood="normal", **options)
    assert fitted.values["gamma"] == pytest.approx(gammas[squares.argmin()], abs=1e-3)
