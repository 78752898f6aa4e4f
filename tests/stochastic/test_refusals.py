"""What cannot be run is refused with its cause, and what only looks like it is run."""

import numpy as np
import pytest

import epilib as ep
from benchmarks import models
from epilib.stochastic import workload

DAYS = range(141)


def run(text, runs=1, **initial):
    return ep.gillespie(ep.Model(text, initial=initial), DAYS, runs=runs, seed=1)


@pytest.fixture
def billion(sir):
    return sir.with_values(N=1e9, S=1e9 - 1)


@pytest.fixture
def short_patience(monkeypatch):
    """The limit is three seconds of work in place of five minutes, with reviews to match."""
    monkeypatch.setattr(workload, "_MOST_SECONDS", 3)
    monkeypatch.setattr(workload, "_SECONDS_BETWEEN_REVIEWS", 0.02)


def test_odes_are_refused(sir):
    with pytest.raises(ep.ModelError, match="This model is given as ODEs.*flows"):
        ep.gillespie(ep.Model.from_odes({"x": "-x"}, initial={"x": 5}), DAYS)
    with pytest.raises(ep.ModelError, match="cases is given by an ODE.*rate of that flow"):
        ep.gillespie(sir.extend(odes={"cases": "I"}, initial={"cases": 0}), DAYS)


@pytest.mark.parametrize(
    ("size", "message"), [(0.001, r"starts at 0.001.*\(I=1\)"), (1e17, "too many to count")]
)
def test_a_start_that_cannot_be_counted(sir, size, message):
    with pytest.raises(ep.ModelError, match=message):
        ep.gillespie(sir.with_values(I=size), DAYS)


@pytest.mark.parametrize("rate", ["5", "1e9", "5 * (t > 20)"])
def test_a_flow_from_an_empty_class_and_its_mend(rate):
    with pytest.raises(ep.ModelError, match=r"'S -> V'.*S is empty.*\(S > 0\)"):
        run(f"S -> V : {rate}", S=20, V=0)
    assert run(f"S -> V : {rate} * (S > 0)", S=20, V=0).iloc[-1].tolist() == [0, 20]


def test_a_steady_flow_is_allowed_while_its_class_lasts():
    assert run("S -> V : 5", S=10_000, V=0)["V"].iloc[-1] > 0


def test_an_event_after_the_end_empties_nothing():
    assert not run("S -> V : 1e-12", S=0, V=0).any(axis=None)


@pytest.mark.parametrize(
    ("rate", "fault"),
    [
        ("-1", r"negative \(-1\) at t = 0"),
        ("2.5 - X", r"negative \(-0.5\) at t = .*, X = 3"),
        ("1e-6 * (0.99 + sin(t))", "negative"),
        ("1 - 1e9 * (50 < t < 50 + 1e-7)", "negative .* at t = 50"),
        ("1 / X", "infinite at t = 0, X = 0"),
        ("1 / (5 - t)", "infinite at t = 5"),
        ("sqrt(2.5 - X)", "not a number"),
        ("1e-6 * sqrt(0.99 + sin(t))", "not a number"),
        ("log(200 - 3 * t) * (t > 70)", "not a number"),
    ],
)
def test_what_cannot_be_a_rate(rate, fault):
    with pytest.raises(ep.ModelError, match=f"The rate of '-> X' is {fault}"):
        run(f"-> X : {rate}", X=0)


def test_a_rate_that_is_negative_by_rounding_is_zero():
    model = ep.Model("X -> : (1 - p - q) * X", {"p": 0.8, "q": 0.2}, {"X": 9})
    assert model.function()(0, [9], [0.8, 0.2])[0] > 0, "rounding should make the rate negative"
    assert (ep.gillespie(model, DAYS, seed=1)["X"] == 9).all()


def test_a_rate_of_minus_zero_ends_the_run():
    assert not run("-> X : X * (X - 1)", X=0).any(axis=None)


@pytest.mark.parametrize("runs", [1, 1000])
def test_an_epidemic_among_a_billion_is_refused(billion, runs, short_patience):
    with pytest.raises(ep.SolverError, match="too many events.*'S -> I'.*simulate"):
        ep.gillespie(billion.with_values(I=20), DAYS, runs=runs, seed=1)


def test_millions_of_bacteria_are_refused():
    with pytest.raises(ep.SolverError, match="too many events.*'B ->'"):
        ep.gillespie(models.siqrb().with_values(B=5e6), DAYS, runs=1000)


def test_too_many_runs_are_refused(sir):
    with pytest.raises(ep.SolverError, match="50,000,000 runs would take.*fewer runs"):
        ep.gillespie(sir, [140], runs=50_000_000)


@pytest.mark.parametrize(
    "text",
    [
        "-> X : X \n A -> : A",
        "-> X : X^2 \n A -> : A",
        "-> X : 1e300 \n A -> : A",
        "A -> X : 1e9 * A \n X -> A : 1e9 * X",
        "-> A : 1 \n A -> : A / 5 \n -> X : 1e9 * (A > 7)",
        "-> X : 1e13 * (50 < t < 50.01) \n A -> : A",
    ],
)
def test_endless_events_are_refused_long_before_the_limit(text, monkeypatch):
    monkeypatch.setattr(workload, "_SECONDS_BETWEEN_REVIEWS", 0.1)
    count_pass = workload.Workload.count_pass

    def within_ten_seconds(self):
        assert self.spent < 10
        count_pass(self)

    monkeypatch.setattr(workload.Workload, "count_pass", within_ten_seconds)
    with pytest.raises(ep.SolverError, match="too many events"):
        run(text, A=1, X=1)


def test_endless_pulses_are_refused(short_patience):
    with pytest.raises(ep.SolverError, match="switches over.*average rate"):
        run("-> X : 1e9 * (mod(t + 5e-6, 1e-5) < 1e-15)", X=0)


def test_cheap_outbreaks_among_a_billion_are_run(billion):
    subcritical = billion.with_values(beta=0.05)
    # In these two the ODEs would grow an epidemic from a tiny fraction of a case.
    too_late = subcritical.schedule({100: {"beta": 0.9}})
    unlikely = ep.Model("-> I : 1e-7 \n S -> I : S * I / 1e9", initial={"S": 1e9, "I": 0})
    for model in (subcritical, too_late, unlikely):
        assert ep.gillespie(model, DAYS, runs=100, seed=1)["S"].min() > 1e9 - 100


def test_a_small_endemic_is_given_time_to_die_out():
    sis = ep.Model("S -> I : S * I / 8 \n I -> S : I", initial={"S": 9, "I": 1})
    assert not ep.gillespie(sis, [1e9], runs=100, seed=1)["I"].any()


def test_a_pace_that_is_never_trusted_is_stopped_at_the_limit(short_patience):
    with pytest.raises(ep.SolverError, match="too many events"):
        run("-> X : 1000 * (1 + (mod(t, 0.002) < 0.001))", X=0)


def test_an_outbreak_is_not_taken_to_keep_its_pace(sir, short_patience):
    final = ep.gillespie(sir.with_values(N=2e4, S=2e4, I=20), [1e9], seed=1)
    assert final["R"].item() / 2e4 == pytest.approx(0.893, abs=0.02)  # z = 1 - exp(-2.5 z)


def test_a_decay_is_not_taken_to_keep_its_pace(short_patience):
    text = "A -> B : 5 * A \n B -> A : 5 * B \n A -> : A \n B -> : B"
    final = ep.gillespie(ep.Model(text, initial={"A": 900, "B": 0}), [1e6], seed=1)
    assert not final.any(axis=None)


@pytest.mark.parametrize("last_day", [365, 1e6])
def test_a_burst_of_shedding_is_not_taken_to_keep_its_pace(last_day, short_patience):
    text = "S -> I : S * B / (B + 2000) / 2 \n I -> : I / 5 \n -> B : 10 * I \n B -> : 0.3 * B"
    cholera = ep.Model(text, initial={"S": 200, "I": 20, "B": 0})
    assert ep.gillespie(cholera, [last_day], seed=1)["B"].item() == 0


@pytest.mark.parametrize(("size", "runs"), [(3e4, 1), (1e3, 20_000)])
def test_work_of_under_half_the_limit_is_finished(sir, size, runs, short_patience):
    final = ep.gillespie(sir.with_values(N=size, S=size, I=10), [140], runs=runs, seed=1)
    assert final["R"].mean() / size == pytest.approx(0.9, abs=0.02)


def test_an_outbreak_that_dies_out_is_not_taken_to_return(short_patience):
    text = "S -> I : S * I / 1e4 \n I -> R : I / 5 \n R -> S : R / 3000"
    final = ep.gillespie(ep.Model(text, initial={"S": 5000, "I": 20, "R": 0}), [1e7], seed=1)
    assert final.iloc[0].tolist() == [5020, 0, 0]


def test_odes_that_end_in_zero_over_zero_are_not_taken_to_be_endless(short_patience):
    text = "N = S + I \n S -> I : S * I / N / 2 \n I -> : I / 5"
    final = ep.gillespie(ep.Model(text, initial={"S": 5000, "I": 20}), [1e6], seed=1)
    assert final["I"].item() == 0


@pytest.mark.parametrize("day", [14, 15, 16, 17])
def test_growth_is_not_taken_to_outlast_a_lockdown(billion, day, short_patience):
    lockdown = billion.with_values(I=10).schedule({day: {"beta": 0.01}})
    assert ep.gillespie(lockdown, [1e6], seed=1)["I"].item() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({"runs": runs}, "runs must be a whole number") for runs in (0, -1, 2.5, "3", None)],
        *[({"seed": seed}, "seed must be a whole number") for seed in (-1, 1.5, "a")],
        ({"runs": 10**6}, "too many to hold"),
        ({"runs": np.int64(2**62)}, "too many to hold"),
        ({"times": [0, 2, 1]}, "must increase"),
        ({"times": []}, "list of numbers"),
        ({"start": 1}, "before the initial values"),
    ],
)
def test_bad_arguments(sir, options, message):
    with pytest.raises(ValueError, match=message):
        ep.gillespie(sir, **{"times": DAYS} | options)
