"""A count's period is never misread in silence, by the fit, the filter or the forecast."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import epilib as ep
from epilib.observations import Observations, ObservationWarning

CITY = ep.Model(
    "S -> I : beta * S * I / N\nI -> R : gamma * I",
    {"beta": 0.3, "gamma": 0.2, "N": 1e6},
    {"S": 1e6, "I": 300, "R": 0},
)
SEEN = {"observe": {"ill": "S -> I"}}
DAYS = pd.date_range("2023-03-06", periods=112)  # from a Monday
DAILY = pd.DataFrame({"ill": -np.diff(ep.simulate(CITY, np.arange(113)).S).round()}, DAYS)
WEEKLY = DAILY.resample("W").sum()
METHODS = {
    "fit": lambda table, **options: ep.fit(
        CITY, table, free={"beta": (0.1, 1)}, starts=1, intervals=False, **SEEN, **options
    ),
    "enkf": lambda table, **options: ep.enkf(
        CITY, table, relative_sd={"ill": 0.2}, estimate={"beta": 0.1}, seed=1, **SEEN, **options
    ),
    "forecast": lambda table, **options: ep.forecast(
        CITY, table, vary="beta", ahead=1, members=20, seed=1, **SEEN, **options
    ),
}


def match(table, start=None):
    return Observations(CITY, table, SEEN["observe"], start)


def doubts(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return [str(w.message) for w in caught if w.category is ObservationWarning]


def mended(table, message):
    return eval(re.search(r"table = (\S+\))", message)[1], {"table": table, "ep": ep})


def added_up(table, kept):
    """The same cases, reported only in the rows that are `kept`."""
    totals = table.cumsum()[kept]
    return totals.diff().fillna(totals)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_doubts_blank_and_absent_rows(method):
    assert not doubts(METHODS[method], WEEKLY)
    (note,) = doubts(METHODS[method], WEEKLY.drop(WEEKLY.index[5:9]))
    assert "Rows are absent before 2023-05-14" in note
    (note,) = doubts(METHODS[method], WEEKLY.asfreq("D"))
    assert "2023-03-19 00:00:00 follows blank rows" in note


@pytest.mark.parametrize("absent", [[1], [6], [14], [3, 4, 5, 11]])
@pytest.mark.parametrize(
    "index",
    [
        WEEKLY.index,
        WEEKLY.index.to_period("W"),
        WEEKLY.index.tz_localize("Asia/Tokyo"),
        pd.Index(WEEKLY.index.date),
        pd.Index(7 * np.arange(1, 17)),
        pd.date_range("2021-01-01", periods=16, freq="MS"),
    ],
)
def test_absent_rows_come_back_as_blanks(index, absent):
    table = WEEKLY.set_axis(index).drop(index[absent])
    (note,) = doubts(match, table)
    whole = mended(table, note)
    assert np.flatnonzero(whole.ill.isna()).tolist() == absent
    assert not doubts(match, whole)


def test_one_early_row_does_not_hide_absent_ones():
    days = [*range(7, 71, 7), 71, *range(78, 99, 7), 120, 127]
    assert "absent before 120" in doubts(match, WEEKLY.set_axis(days))[0]


@pytest.mark.parametrize(
    "kept",
    [
        DAYS.day_of_week == 6,
        DAYS.day_of_week < 5,
        DAYS.is_month_end,
        (DAYS.day_of_week == 6) | (DAYS < "2023-05-15"),
        (DAYS < "2023-04-07") | (DAYS > "2023-04-10"),
    ],
    ids=["weekly", "weekdays", "monthly", "daily then weekly", "Easter"],
)
def test_counts_that_cover_blank_rows_give_the_truth_without_them(kept):
    table = added_up(DAILY, kept).reindex(DAYS)
    (note,) = doubts(match, table)
    with warnings.catch_warnings(action="ignore"):
        fitted = METHODS["fit"](mended(table, note), start="2023-03-05")
    assert fitted.values["beta"] == pytest.approx(0.3, rel=1e-3)


@pytest.mark.parametrize("kept", [DAYS.day_of_week < 5, DAYS != "2023-04-07"])
def test_counts_that_cover_absent_rows_are_accepted(kept):
    assert not doubts(match, added_up(DAILY, kept))
    assert doubts(match, DAILY[kept])


def test_values_that_are_missing_by_chance_are_seldom_doubted():
    random = np.random.default_rng(2)

    def noisy():
        table = DAILY.assign(ill=random.poisson(random.gamma(10, DAILY.ill / 1000)))
        return table.mask(random.uniform(size=table.shape) < 0.15)

    assert np.mean([bool(doubts(match, noisy())) for _ in range(100)]) <= 0.05
    assert not doubts(match, DAILY[DAYS.day_of_week < 5].reindex(DAYS))


def test_levels_have_no_period_to_doubt():
    for table in (WEEKLY.asfreq("D"), WEEKLY.drop(WEEKLY.index[5:9])):
        assert not doubts(Observations, CITY, table, {"ill": "I"}, None)


@pytest.mark.parametrize("option", [{"fill_gaps": False}, {"cumulative": True, "keep": "all"}])
def test_the_reader_can_vouch_for_a_gap(option):
    table = ep.read_cases(io.StringIO("day,ill\n1,4\n2,5\n3,6\n4,7\n7,8"), **option)
    assert not doubts(match, table)
    assert doubts(match, pd.DataFrame(table.to_dict()))


@pytest.mark.parametrize("method", METHODS)
def test_a_first_total_may_cover_a_long_time(method):
    text = WEEKLY.cumsum().iloc[3:].rename_axis("date").to_csv()
    table = ep.read_cases(io.StringIO(text), cumulative=True, keep="all")
    assert not doubts(METHODS[method], table, start="2023-03-05")
    assert "The first count" in doubts(match, table.iloc[1:], "2023-03-05")[0]


@pytest.mark.parametrize(("meaning", "start"), [("I", 1987.25), ("S -> I", 1987)])
def test_years_as_times_need_a_start(meaning, start):
    table = WEEKLY.set_axis(1987.25 + np.arange(16) / 4)
    (note,) = doubts(Observations, CITY, table, {"ill": meaning}, None)
    assert f"pass start={start}." in note
    assert not doubts(Observations, CITY, table, {"ill": meaning}, start)
    assert not doubts(Observations, CITY, table, {"ill": "I"}, 0)


@pytest.mark.parametrize(
    "kept",
    [
        (DAYS < "2023-06-19") | (DAYS.day_of_week == 6),
        (DAYS < "2023-06-05") | (DAYS.day_of_week == 6),
        DAYS >= "2023-03-12",
        (DAYS > "2023-03-26") | (DAYS.day_of_week == 6),
    ],
    ids=["last", "last three", "first", "first three"],
)
def test_counts_that_cover_blank_rows_are_doubted_at_either_end(kept):
    (note,) = doubts(match, added_up(DAILY, kept).reindex(DAYS))
    assert "follows blank rows" in note
    assert not doubts(match, DAILY[kept].reindex(DAYS))


@pytest.mark.parametrize(
    ("table", "rows"),
    [
        (WEEKLY, [0, 1, 3, 5, 6, 9, 12, 15]),
        (WEEKLY, [0, 2, 3, 6, 8, 9, 13, 15]),
        (DAILY, np.random.default_rng(1).choice(112, 35, replace=False)),
    ],
)
def test_absent_rows_are_doubted_though_they_hide_the_spacing(table, rows):
    kept = np.isin(range(len(table)), rows)
    assert "before" in doubts(match, table[kept])[0]
    assert not doubts(match, added_up(table, kept))


def test_a_short_week_that_is_dated_by_its_first_day_is_doubted():
    weeks = ["2021,51,690", "2021,52,710", "2021,53,99", "2022,1,705", "2022,2,680", "2022,3,720"]
    table = ep.read_cases(io.StringIO("\n".join(["year,week,ill", *weeks])), calendar="jan1")
    assert "dated by its end" in doubts(match, table)[0]


def test_the_reader_can_vouch_for_uneven_rows():
    text = "day,ill\n1,50\n2,99\n5,150\n7,201\n8,250\n12,299\n15,350"
    table = ep.read_cases(io.StringIO(text), cumulative=True, keep="increases")
    assert not doubts(match, table)
    assert doubts(match, pd.DataFrame(table.to_dict()))


def test_a_first_total_is_not_taken_for_one_period():
    text = WEEKLY.cumsum().iloc[3:].rename_axis("date").to_csv()
    table = ep.read_cases(io.StringIO(text), cumulative=True, keep="all")
    (note,) = doubts(match, table)
    assert "start=" in note
    fitted = METHODS["fit"](table, start=("2023-02-01", "2023-03-20"))
    assert fitted.values["beta"] == pytest.approx(0.3, rel=1e-3)
    assert fitted.start.round("h") == pd.Timestamp("2023-03-05")


def test_the_reader_does_not_vouch_for_rows_that_are_dropped_later():
    text = WEEKLY.cumsum().drop(WEEKLY.index[5]).rename_axis("date").to_csv()
    table = ep.read_cases(io.StringIO(text), cumulative=True, keep="increases")
    assert not doubts(match, table.iloc[1:-2])
    (note,) = doubts(match, table.drop(table.index[5:8]))
    assert "Rows are absent before 2023-05-14" in note


def test_each_of_the_filters_tables_is_doubted():
    assert not doubts(METHODS["enkf"], [DAILY, DAILY[DAYS.day_of_week < 5].reindex(DAYS)])
    (note,) = doubts(METHODS["enkf"], [DAILY, WEEKLY.reindex(DAYS)])
    assert "follows blank rows" in note
