"""A line list's periods are whole, and its rows are patients, or else a warning says so."""

import re

import numpy as np
import pandas as pd
import pytest

from ..helpers import complaint, read_and_warnings


def three_a_day(first, last):
    days = pd.date_range(first, last).repeat(3)
    return "|".join(["id,onset", *(f"{i},{day:%Y-%m-%d}" for i, day in enumerate(days))])


@pytest.mark.parametrize(
    ("first", "last", "options", "which", "whole"),
    [
        ("2023-03-06", "2023-03-25", {"unit": "week", "calendar": "iso"}, "last", [21, 21]),
        ("2023-03-07", "2023-03-26", {"unit": "week", "calendar": "iso"}, "first", [21, 21]),
        (
            "2023-03-06",
            "2023-03-26",
            {"unit": "week", "calendar": "mmwr"},
            "first and last",
            [21, 21],
        ),
        ("2023-03-06", "2023-04-04", {"unit": 14}, "last", [42, 42]),
        ("2023-01-02", "2023-03-30", {"unit": "month"}, "first and last", [84]),
        ("2023-01-01", "2023-04-10", {"unit": "quarter"}, "last", [270]),
        ("2022-12-20", "2023-12-31", {"unit": "year"}, "first", [1095]),
    ],
)
def test_an_unfinished_period_can_be_left_out(first, last, options, which, whole):
    table, (note,) = read_and_warnings(three_a_day(first, last), line_list=True, **options)
    assert note.startswith(f"The {which} period may be unfinished")
    assert eval(re.search(r"table\.iloc\[.*\]", note)[0], {"table": table}).cases.tolist() == whole


@pytest.mark.parametrize(
    ("text", "unit", "is_whole"),
    [
        (three_a_day("2023-03-06", "2023-03-26"), "week", True),
        (three_a_day("2023-02-01", "2023-04-30"), "month", True),
        (three_a_day("2023-03-08", "2023-03-10"), None, True),
        ("onset|2023-03-11|2023-03-18|2023-03-25|2023-04-08", "week", True),
        ("onset|2023-03-01|2023-04-01|2023-05-01|2023-07-01", "month", True),
        ("id,month|1,Jan 2022|2,May 2022|3,Dec 2023", "year", True),
        ("id,month|1,Jan 2022|2,May 2022|3,Nov 2023", "year", False),
        ("id,month|1,1|2,3|3,7", "month", True),
        ("id,week|1,1|2,1.5|3,3.1", "week", False),
    ],
)
def test_only_unfinished_periods_warn(text, unit, is_whole):
    assert (complaint(text, line_list=True, unit=unit, calendar="iso") == "") == is_whole


def test_numbered_days_are_not_taken_for_weeks_in_silence():
    assert "pass unit='day'" in complaint("id,day|1,3|2,9", line_list=True, unit="week")


@pytest.mark.parametrize(
    "text",
    [
        "date,ziek|2023-03-06,12|2023-03-07,30",
        "date,ward,ziek|2023-03-06,A,12|2023-03-06,B,4|2023-03-07,A,30|2023-03-07,B,9",
        "date,ward,ziek|2023-03-06,7,12|2023-03-06,8,4|2023-03-07,7,30|2023-03-07,8,9",
        "date,age,ziek|2023-03-06,0,1.5|2023-03-06,65,4.5|2023-03-07,0,3.5|2023-03-07,65,9.5",
    ],
)
def test_a_table_of_counts_is_known_by_its_shape(text):
    assert "whatever it has in 'ziek'" in complaint(text, line_list=True)


@pytest.mark.parametrize(("patients", "has_id"), [(5, True), (60, False), (600, False)])
def test_patients_may_have_measurements(patients, has_id):
    random = np.random.default_rng(0)
    onset = pd.Timestamp("2023-03-06") + pd.to_timedelta(random.poisson(20, patients), "D")
    table = pd.DataFrame({"onset": onset, "sex": random.choice(["F", "M"], patients)})
    table["weight"] = random.integers(40, 99, patients)
    assert complaint(table.rename_axis("id").to_csv(index=has_id), line_list=True) == ""
