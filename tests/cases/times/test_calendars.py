"""Weeks, months and years. The right dates come from the standard library, or are typed."""

from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epilib as ep

from ..helpers import NAN, as_workbook, check, complaint, read, read_and_warnings

ISO_NEW_YEAR = "2020-12-21 2020-12-28 2021-01-04"
MMWR_NEW_YEAR = "2020-12-20 2020-12-27 2021-01-03"
WINTER = "2016-11-01 2016-12-01 2017-01-01"
QUARTERS = "2016-07-01 2016-10-01 2017-01-01"
DATED = [
    ("year,week,n|2020,52,7|2020,53,8|2021,1,9", ISO_NEW_YEAR),
    ("Meldejahr,Meldewoche,n|2021,1,9|2020,53,8|2020,52,7", ISO_NEW_YEAR),
    ("Tahun,Minggu ke-,n|2020,52,7|,53,8|2021,1,9|Jumlah,,24", ISO_NEW_YEAR),
    ("yr,month,wk,n|2020,12,W52,7|2020,12,W53,8|2021,1,W01,9", ISO_NEW_YEAR),
    ("t,year,week,n|1,2020,52,7|2,2020,53,8|3,2021,1,9", ISO_NEW_YEAR),
    (
        "made,year,week,n|2022-05-05,2020,52,7|2022-05-05,2020,53,8|2022-05-05,2021,1,9",
        ISO_NEW_YEAR,
    ),
    ("year,week,n|2020,52,7|2021,53,8|2021,1,9", ISO_NEW_YEAR),
    (
        "report year,onset year,onset week,n|2022,2020,52,7|2022,2020,53,8|2022,2021,1,9",
        ISO_NEW_YEAR,
    ),
    ("season,week,n|2020/21,52,7|2020/21,53,8|2020/21,1,9", ISO_NEW_YEAR),
    ("year,week,n|2020,52,7|2020,53,8|2021,1,9|Total,106,24", ISO_NEW_YEAR),
    ("year_week,n|2020-52,7|2020-53,8|2021-01,9", ISO_NEW_YEAR),
    ("when,n|202052,7|202053,8|202101,9", ISO_NEW_YEAR),
    ("when,n|2020W52,7|2020W53,8|2021W01,9", ISO_NEW_YEAR),
    ("when,n|Week 52 2020,7|Week 53 2020,8|Week 1 2021,9", ISO_NEW_YEAR),
    ("epiweek,n|202052,7|202053,8|202101,9", MMWR_NEW_YEAR),
    ("Ano,Semana epidemiológica,n|2020,52,7|2020,53,8|2021,1,9", MMWR_NEW_YEAR),
    ("year,week,n|2014,52,7|2014,53,8|2015,1,9", "2014-12-21 2014-12-28 2015-01-04"),
    ("year,week,n|2015,51,7|2015,52,8|2016,1,9", "2015-12-20 2015-12-27 2016-01-03"),
    ("year,epiweek,n|2015,52,7|2015,53,8|2016,1,9", "2015-12-21 2015-12-28 2016-01-04"),
    ("year,week,n|2018,52,7|2018,1,8|2019,2,9", "2018-12-24 2018-12-31 2019-01-07"),
    ("week,n|2021-01,7|2021-02,8|2021-03,9", "2021-01-04 2021-01-11 2021-01-18"),
    ("year,month,n|2016,11,7|2016,12,8|2017,1,9", WINTER),
    ("Année,Mois,n|2016,novembre,7|2016,décembre,8|2017,janvier,9", WINTER),
    ("anno,mese,n|2016,XI,7|2016,XII,8|2017,I,9", WINTER),
    ("年,月,n|2016,11月,7|2016,12月,8|2017,1月,9", WINTER),
    ("season,month,n|2016-17,Nov,7|2016-17,Dec,8|2016-17,Jan,9", WINTER),
    ("month,n|201611,7|201612,8|201701,9", WINTER),
    ("month,n|11/2016,7|12/2016,8|01/2017,9", WINTER),
    ("month,n|Nov-16,7|Dec-16,8|Jan-17,9", WINTER),
    ("when,n|2016M11,7|2016M12,8|2017M01,9", WINTER),
    ("time,n|2016.833,7|2016.917,8|2017.000,9", WINTER),
    ("when,n|2016 Q3,7|2016 Q4,8|2017 Q1,9", QUARTERS),
    ("Tahun,Triwulan,n|2016,III,7|2016,IV,8|2017,I,9", QUARTERS),
    ("year,n|2016.5,7|2016.75,8|2017,9", QUARTERS),
    ("year,n|1664,7|1665,8|1666,9", "1664-01-01 1665-01-01 1666-01-01"),
    ("season,n|2016/17,7|2017/18,8|2018/19,9", "2016-01-01 2017-01-01 2018-01-01"),
    ("time,n|1961.986,7|1962.005,8|1962.025,9", "1961-12-27 1962-01-03 1962-01-10"),
    ("Jahr,Monat,Tag,n|2016,2,28,7|2016,2,29,8|2016,3,1,9", "2016-02-28 2016-02-29 2016-03-01"),
    ("year,day,n|2016,365,7|2016,366,8|2017,1,9", "2016-12-30 2016-12-31 2017-01-01"),
]


@pytest.mark.parametrize("form", [str, as_workbook])
@pytest.mark.parametrize(("text", "dates"), DATED)
def test_a_period_with_its_year_stands_for_its_first_day(text, dates, form):
    check(read(form(text)), dates, [7, 8, 9])


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("week,n|1,7|2,8|3,9", [7, 14, 21]),
        ("time (weeks),n|1,7|2,8|3,9", [7, 14, 21]),
        ("when,n|Week 1,7|Week 2,8|Week 3,9|Total,24", [7, 14, 21]),
        (",semaine,n|4,1,7|6,2,8|7,3,9", [7, 14, 21]),
        ("wk,n|51,7|52,8|1,9", [357, 364, 371]),
        ("wk,n|1,9|53,8|52,7", [364, 371, 378]),
        ("year,week,n|2016,9,7|2016,10,8|2017,11,9", [63, 70, 77]),
        ("season,season_week,n|2016/17,51,7|2016/17,52,8|2017/18,1,9", [357, 364, 371]),
        ("month,n|Nov,7|Dec,8|Jan,9", [334.8125, 365.25, 395.6875]),
        ("year,n|1,7|2,8|3,9", [365.25, 730.5, 1095.75]),
    ],
)
def test_a_period_without_a_date_becomes_days_with_a_warning(text, days):
    table, notes = read_and_warnings(text)
    check(table, days, [7, 8, 9])
    assert "days" in " ".join(notes)


@pytest.mark.parametrize(("unit", "days"), [("week", [7, 14]), ("day", [1, 2]), (14, [14, 28])])
def test_a_given_unit_needs_no_warning(unit, days):
    table, notes = read_and_warnings("week,n|1,7|2,8", unit=unit)
    check(table, days, [7, 8])
    assert notes == []


@pytest.mark.parametrize("name", ["week", "Woche", "week of sampling", "month", "biweek"])
def test_a_column_that_is_only_named_keeps_its_numbers_and_warns(name):
    table, notes = read_and_warnings(f"{name},n|1,7|2,8", date_column=name)
    check(table, [1, 2], [7, 8])
    assert "unit=" in notes[0]


def test_a_named_week_column_is_not_sorted_across_a_new_year():
    text = "year,week,n|2020,52,7|2020,53,8|2021,1,9"
    check(read(text, date_column="week"), ISO_NEW_YEAR, [7, 8, 9])
    check(read("week,n|51,7|52,8|1,9", date_column="week"), [51, 52, 53], [7, 8, 9])


@pytest.mark.parametrize(
    "text",
    [
        "day,n|1,7|2,8",
        "t,n|1,7|2,8",
        "day,n|1961.5,7|1962.5,8",
        "day,week,n|1,1,7|2,1,8",
        "day,Q1,Q2|1,1,7|2,1,8",
        "day,2016,2017|1,1,7|2,1,8",
    ],
)
def test_days_stay_days(text):
    table, notes = read_and_warnings(text)
    assert table.index.name == "day" and table.index[1] - table.index[0] == 1
    assert table.iloc[:, -1].tolist() == [7, 8] and notes == []


@pytest.mark.parametrize(("name", "calendar"), [("week", "ISO"), ("MMWR week", "MMWR")])
def test_the_calendar_is_said_unless_it_is_given(name, calendar):
    text = f"year,{name},n|2017,5,7|2017,6,8"
    assert f"read as {calendar}" in complaint(text)
    assert complaint(text, calendar="iso") == ""


def test_an_absent_quarter_or_year_is_filled_on_its_first_day():
    table = read("year,n|2014,1|2015,2|2016,3|2018,4", fill_gaps=True)
    check(table, "2014 2015 2016 2017 2018", [1, 2, 3, NAN, 4])
    table = read("when,n|2016Q1,1|2016Q2,2|2016Q3,3|2017Q1,4", fill_gaps=True)
    check(table, f"2016-01-01 2016-04-01 {QUARTERS}", [1, 2, 3, NAN, 4])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("year,week,n|2017,0,1|2017,1,2", {}, "Row 2: 2017 has no week 0"),
        ("year,week,n|2017,1,1|2017,2,2|2017,99,3", {}, "Row 4: 2017 has no week 99"),
        ("year,week,n|2017,1,1|2017,2,2|,3,3", {}, "Row 4 has no date or day in 'year'"),
        ("year,week,n|2017,1,1|2017,2,2|17,3,3", {}, "Row 4.*not a year"),
        ("week,n|1,1|#REF!,2|3,3", {}, "Row 3: '#REF!'"),
        ("year,week,n|2017,1,1|2017,3,2", {"calendar": "rows"}, "not one week apart"),
        ("year,month,week,n|2017,6,1,1|2017,6,2,2", {}, "within each month"),
        ("when,n|Week 1,1|Week 2,2|Month 3,3", {}, "Row 4.*not a week"),
        ("week,n|1,1", {"unit": "weeks"}, "one of .*'week'"),
        ("week,n|1,1", {"unit": -7}, "length in days"),
        ("week,n|1,1", {"calendar": "moon"}, "calendar must be"),
        ("week,n|1,1", {"date_column": ["week"]}, "date_column must be"),
    ],
)
def test_what_cannot_be_dated_is_refused(text, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, **options)


def test_a_fit_to_weeks_finds_the_rate_per_day():
    model = ep.Model("I -> R : gamma * I", parameters={"gamma": 0.1}, initial={"I": 4096, "R": 0})
    halving = "week,n|" + "|".join(f"{week},{4096 >> week}" for week in range(1, 9))
    table = read(halving, unit="week")
    fitted = ep.fit(
        model, table, observe={"n": "I -> R"}, free={"gamma": (0.01, 2)}, starts=1, intervals=False
    )
    assert fitted.values["gamma"] == pytest.approx(0.693147 / 7, rel=1e-3)


@given(
    day=st.dates(date(1950, 1, 1), date(2040, 1, 1)),
    length=st.integers(2, 120),
    form=st.sampled_from(["year,week,n|{},{},{}", "week,n|{}{:02},{}", "week,n|{}-W{:02},{}"]),
    calendar=st.sampled_from(["iso", "mmwr"]),
    order=st.sampled_from([1, -1]),
)
def test_weeks_come_back_as_their_first_days(day, length, form, calendar, order):
    first = day - timedelta(day.weekday() + (calendar == "mmwr"))
    starts = [first + timedelta(weeks=i) for i in range(length)]
    # In both calendars a week belongs to the year of its fourth day.
    fourth = [(start + timedelta(3)).timetuple() for start in starts]
    names, row = form.split("|")
    rows = [row.format(d.tm_year, (d.tm_yday + 6) // 7, i + 1) for i, d in enumerate(fourth)]
    table, notes = read_and_warnings("|".join([names, *rows[::order]]), calendar=calendar)
    check(table, map(pd.Timestamp, starts), range(1, length + 1))
    assert notes == []


@given(
    day=st.dates(date(1850, 1, 1), date(2040, 1, 1)),
    step=st.sampled_from([1, 7, 14]),
    digits=st.integers(3, 6),
)
def test_decimal_years_come_back_as_their_days(day, step, digits):
    days = pd.date_range(day, periods=12, freq=f"{step}D")
    years = [d.year + (d.day_of_year - 1) / (365 + d.is_leap_year) for d in days]
    table = read("time,n|" + "|".join(f"{year:.{digits}f},{i}" for i, year in enumerate(years)))
    check(table, days, range(12))


@pytest.mark.parametrize(
    "text",
    [
        "t,SE,n|1,40,7|2,9,8",
        ",Q1,Q2,n|1,4,5,7|2,4,5,8",
        ",year,n|1,2017,7|2,2017,8",
        "From,2017-05-13,to,2017-05-14|t,n|1,7|2,8",
    ],
)
def test_a_look_alike_does_not_displace_the_days(text):
    check(read(text)[["n"]], [1, 2], [7, 8])


def test_a_fall_that_may_be_a_new_year_is_not_sorted_in_silence():
    assert "out of order at row 4" in complaint("week,n|40,1|41,2|5,3|6,4", unit="week")


@pytest.mark.parametrize(("names", "year"), [("month", ""), ("year,month", "2017,")])
def test_months_that_were_sorted_as_text_are_one_year(names, year):
    rows = [f"{year}{month},{month}" for month in sorted(range(1, 13), key=str)]
    table, notes = read_and_warnings("|".join([f"{names},n", *rows]), unit="month")
    assert table.n.tolist() == list(range(1, 13)) and notes == []
