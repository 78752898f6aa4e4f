"""Doing what an error or a warning says gives the right table."""

import io

import pytest
from openpyxl import load_workbook

from .helpers import NAN, as_workbook, check, complaint, offered, read

MAY = "2017-05-13 2017-05-14"
WEEKS = "2017-01-02 2017-01-09"
LIST = {"line_list": True}
TOTALS = {"cumulative": True}

# The file, the options at first, the one to take from the message, and then the right times.
# The right counts are 7 and 8.
SPELLED_OUT = [
    ("week,n|1,7|2,8", {}, ("unit", "week"), [7, 14]),
    ("week,n|1,7|2,8", {"date_column": "week"}, ("unit", "week"), [7, 14]),
    ("week,n|1,7|2,8", {"date_column": "week"}, ("unit", "day"), [1, 2]),
    ("step,n|1,7|2,8", {"date_column": "step"}, ("unit", "week"), [7, 14]),
    ("1,7|2,8", {}, ("unit", "month"), [30.4375, 60.875]),
    ("Weekly cases|t,n|1,7|2,8", {}, ("unit", "week"), [7, 14]),
    ("time,n|2016,7|2017,8", {}, ("unit", "year"), "2016 2017"),
    ("year,n|2016,7|2017,8", {"date_column": "year"}, ("unit", "year"), "2016 2017"),
    ("time,n|2016.5,7|2017.5,8", {}, ("unit", "year"), "2016-07 2017-07"),
    ("time,n|2016.5,7|2017.5,8", {}, ("unit", "day"), [2016.5, 2017.5]),
    ("time,n|201701,7|201702,8", {}, ("unit", "week"), WEEKS),
    ("time,n|201701,7|201702,8", {}, ("unit", "month"), "2017-01 2017-02"),
    ("time,n|201701,7|201702,8", {}, ("unit", "day"), [201701, 201702]),
    ("time,n|2017.01,7|2017.02,8", {}, ("unit", "month"), "2017-01 2017-02"),
    ("time,n|2017.01,7|2017.02,8", {}, ("unit", "year"), "2017-01-05 2017-01-08"),
    ("time,n|2017-12,7|2017-13,8", {}, ("unit", "week"), "2017-03-20 2017-03-27"),
    ("hét,2017,2018|1,7,|2,8,", {"columns": "2017"}, ("unit", "week"), WEEKS),
    ("year,week,n|2017,1,7|2017,2,8", {}, ("calendar", "iso"), WEEKS),
    ("year,week,n|2017,1,7|2017,2,8", {}, ("calendar", "mmwr"), "2017-01-01 2017-01-08"),
    ("year,week,n|2017,53,7|2018,1,8", {}, ("calendar", "jan1"), "2017-12-31 2018-01-01"),
    ("year,week,n|2017,52,7|2017,53,8", {}, ("calendar", "rows"), "2017-12-25 2018-01-01"),
    ("year,week,n|2016,53,7|2016,1,8", {}, ("calendar", "rows"), "2015-12-28 2016-01-04"),
    ("date,n|05/01/2017,7|05/02/2017,8", {}, ("dayfirst", True), "2017-01-05 2017-02-05"),
    ("date,n|05/01/2017,7|05/02/2017,8", {}, ("dayfirst", False), "2017-05-01 2017-05-02"),
    ("date,n|13/05/2017,7|14/05/2017,8", {"dayfirst": False}, ("dayfirst", True), MAY),
    ("date,n|17/05/13,7|17/05/14,8", {}, ("date_format", "%y/%m/%d"), MAY),
    ("date,n|17-May-13,7|17-May-14,8", {}, ("date_format", "%y-%b-%d"), MAY),
    ("date,n|17/05/13,7|17/05/14,8", {}, ("dayfirst", True), "2013-05-17 2014-05-17"),
    ("date,n|42868,7|42869,8", {}, ("date_format", "excel"), MAY),
    (
        "id,onset,n|1,42868,7|2,42869,8",
        {"date_column": "onset", "columns": "n"},
        ("date_format", "excel"),
        MAY,
    ),
    (
        "town,42868,42869,42870|Elm,7,8,9",
        {"columns": ["42868", "42869"]},
        ("date_format", "excel"),
        MAY,
    ),
    ("t,week,n|1,31,7|2,32,8", {"date_column": "t", "columns": "n"}, ("unit", "week"), [7, 14]),
    ("week,n|no.,people|1,7|2,8", {"unit": "week"}, ("skip_rows", [2]), [7, 14]),
    ("day;n|1;7,000|2;8,000", {}, ("decimal", ","), [1, 2]),
    ("day;n|1;7,0|2;8,0", {"decimal": "."}, ("decimal", ","), [1, 2]),
    ("day,n|1,7|2,8|2,8", {}, ("skip_rows", [4]), [1, 2]),
    ("day,n|1,7|1,7|2,8|2,8", {"skip_rows": 3}, ("skip_rows", [3, 5]), [1, 2]),
    ("day,n|1,7|,3|2,8", {}, ("skip_rows", [3]), [1, 2]),
    ("day,n|1,7|late,3|2,8", {}, ("skip_rows", [3]), [1, 2]),
    ("day,n|1,7|2,8|3,1,2", {}, ("skip_rows", [4]), [1, 2]),
    ("3,4|day,n|1,7|2,8", {}, ("skip_rows", [1]), [1, 2]),
    ("date,n|2017-05-13,7|2017-05-32,1|2017-05-14,8", {}, ("skip_rows", [3]), MAY),
    ("year,week,n|2017,0,0|2017,1,7|2017,2,8", {}, ("skip_rows", [2]), WEEKS),
    ("day,town,n|1,A,7|1,B,1|2,A,8|2,B,2", {}, ("where", {"town": "A"}), [1, 2]),
    ("day,code,n|1,5,7|1,6,1|2,5,8|2,6,2", {}, ("where", {"code": "5"}), [1, 2]),
    (
        "day,state,town,n|1,draft,A,7|1,final,B,1|2,final,A,8|2,final,B,2",
        {},
        ("where", {"town": "A"}),
        [1, 2],
    ),
    (
        "day,town,sex,n|1,A,F,7|1,A,M,1|1,B,F,2|2,A,F,8|2,A,M,3",
        {"where": {"town": "A"}},
        ("where", {"town": "A", "sex": "F"}),
        [1, 2],
    ),
    (
        "id,onset,ward|" + "1,2017-05-13,A|" * 7 + "2,2017-05-14,B|" * 8,
        {},
        ("line_list", True),
        MAY,
    ),
    ("onset,ward|" + "2017-05-13,A|" * 7 + "2017-05-14,B|" * 8, {}, ("line_list", True), MAY),
    ("onset|" + "2017-05-13|" * 7 + "2017-05-14|" * 8, {}, ("line_list", True), MAY),
    ("onset,fever|" + "2017-05-13,39|" * 7 + "2017-05-14,38|" * 8, {}, ("line_list", True), MAY),
    ("onset|?|" + "2017-05-13|" * 7 + "2017-05-14|" * 8, LIST, ("missing", ["?"]), MAY),
    ("day,n|1,7|2,|3,15", TOTALS, ("keep", "all"), [1, 3]),
]


@pytest.mark.parametrize(("text", "options", "advice", "times"), SPELLED_OUT)
def test_an_option_that_is_spelled_out(text, options, advice, times):
    assert advice in offered(complaint(text, **options))
    check(read(text, **{**options, advice[0]: advice[1]}), times, [7, 8])


def follow(text, **options):
    """The table after passing the first value that is offered for each option."""
    return read(text, **options | dict(reversed(offered(complaint(text, **options)))))


def test_a_second_mark_for_missing_counts_keeps_the_first():
    check(follow("day,n|1,7|2,X|3,-", missing="X"), [1, 2, 3], [7, NAN, NAN])


@pytest.mark.parametrize("names", ["year,hét", "év,week"])
def test_a_year_or_week_under_an_unknown_name(names):
    text = f"{names},n|2017,13,5|2017,14,9|2018,13,2|2018,14,7"
    table = read(text, **dict(offered(complaint(text))[:1]))
    check(table, "2017-03-27 2017-04-03 2018-03-26 2018-04-02", [5, 9, 2, 7])


def test_numbered_columns():
    text = "year,1,2,3,4|2017,5,6,7,8"
    assert ("unit", "quarter") in offered(complaint(text))
    check(read(text, unit="quarter"), "2017-01 2017-04 2017-07 2017-10", [5, 6, 7, 8])


@pytest.mark.parametrize("keep", [None, "all"])
def test_totals_that_share_no_rows_are_read_one_at_a_time(keep):
    check(follow("day,a,b|1,7,|2,,3|3,15,|4,,5", cumulative=True, keep=keep), [1, 3], [7, 8])


def test_a_gap_is_filled_or_accepted():
    text = "day,n|1,5|2,6|3,7|5,8"
    check(follow(text), [1, 2, 3, 4, 5], [5, 6, 7, NAN, 8])
    assert complaint(text, fill_gaps=False) == ""


def test_a_line_list_of_weekly_dates():
    table = follow("onset|2017-05-06|2017-05-13|2017-05-27|2017-06-03", **LIST)
    check(table, "2017-05-06 2017-05-13 2017-05-20 2017-05-27 2017-06-03", [1, 1, 0, 1, 1])


# The file, the options at first, the words of advice, and the options that follow them.
IN_WORDS = [
    ("step,n|1,7|2,8", {}, "date_column= one of ['step'", {"date_column": "step", "unit": "day"}),
    ("t,time,n|5,1,7|6,2,8", {}, "one of ['t', 'time']", {"date_column": "time", "columns": "n"}),
    ("day,n,x|1,7,1|2,8,<5", {}, "name the others in columns=", {"columns": "n"}),
    ("day,n|1,7|2,8", {"header": 9}, "Leave header= out", {}),
    ("day,n|1,7|2,8", {"sheet": 1}, "Leave sheet= out", {}),
    ("day,n|1,7|2,8", {"keep": "all"}, "or leave it out", {}),
    ("day,n|1,7|2,8", LIST, "leave line_list= out", {}),
    ("x,Day 1,Day 2|A,7,8", {"date_column": "Day 1"}, "Leave date_column= out", {}),
]


@pytest.mark.parametrize(("text", "options", "words", "then"), IN_WORDS)
def test_an_option_that_is_described(text, options, words, then):
    assert words in complaint(text, **options)
    check(read(text, **then), [1, 2], [7, 8])


def test_options_that_do_not_suit_the_times():
    text = "week,n|2017-01,7|2017-02,8"
    assert "pass unit='week'" in complaint(text, date_format="%Y-%W")
    check(read(text, unit="week"), WEEKS, [7, 8])
    text = "date,n|13_5_2017,7|14_5_2017,8"
    assert "their date_format=" in complaint(text)
    check(read(text, date_format="%d_%m_%Y"), MAY, [7, 8])
    text = "year,week,n|2014,52,7|2014,53,8"
    assert "Leave calendar= out" in complaint(text, calendar="iso")
    check(read(text), "2014-12-21 2014-12-28", [7, 8])
    text = "day,n|1,5|2,6|9,7|30,8"
    assert "Leave fill_gaps= out" in complaint(text, fill_gaps=True)
    check(read(text), [1, 2, 9, 30], [5, 6, 7, 8])


# The file, the words of advice, the file after that change, and its right times.
EDITS = [
    (
        "week,n|52,7|1,8",
        "column named 'year'",
        "year,week,n|2016,52,7|2017,1,8",
        "2016-12-26 2017-01-02",
    ),
    (
        "month,day,n|5,30,6|5,31,7|6,1,8",
        "column named 'year'",
        "year,month,day,n|2017,5,31,7|2017,6,1,8",
        "2017-05-31 2017-06-01",
    ),
    (
        "year,month,n|2016,11,6|2016,12,7|2016,1,8",
        "like 2016/2017",
        "year,month,n|2016/2017,12,7|2016/2017,1,8",
        "2016-12 2017-01",
    ),
    (
        "year,month,n|2017,tammikuu,7|2017,helmikuu,8",
        "each month as its number",
        "year,month,n|2017,1,7|2017,2,8",
        "2017-01 2017-02",
    ),
    ("date,n|May 13,7|May 14,8", "with their year", "date,n|May 13 2017,7|May 14 2017,8", MAY),
    ("day;n|1;7.0|2;8,0", "Use one", "day;n|1;7,0|2;8,0", [1, 2]),
    ("day,n,n|1,7,a|2,8,b", "Rename one", "day,n,m|1,7,a|2,8,b", [1, 2]),
    ("1,7|day,n|2,8", "Move it below", "day,n|1,7|2,8", [1, 2]),
]


@pytest.mark.parametrize(("text", "words", "edited", "times"), EDITS)
def test_a_change_to_the_file(text, words, edited, times):
    assert words in complaint(text)
    check(read(edited), times, [7, 8])


@pytest.mark.parametrize("encoding", ["ascii", "no such"])
def test_a_wrong_encoding(encoding):
    data = "day,décès\n1,7\n2,8".encode()
    assert "Leave encoding= out" in complaint(io.BytesIO(data), encoding=encoding)
    assert list(read(io.BytesIO(data))) == ["décès"]


def test_a_guessed_code_page():
    data = "day,zmarły\n1,7\n2,8".encode("cp1250")
    assert "pass encoding=" in complaint(io.BytesIO(data))
    assert list(read(io.BytesIO(data), encoding="cp1250")) == ["zmarły"]


def test_a_formula_that_was_never_calculated():
    book, file = load_workbook(as_workbook("day,n|1,7|2,8")), io.BytesIO()
    book.active["B3"] = "=B2+1"
    book.save(file)
    file.seek(0)
    assert "saved by a spreadsheet program" in complaint(file)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("fortnight", {}),
        ("fortnight", {"date_column": "fortnight"}),
        ("fortnight", {"date_column": "fortnight", "unit": "fortnight"}),
        ("two-week period", {"date_column": "two-week period"}),
        ("two-week period", {"date_column": "two-week period", "unit": "2 weeks"}),
    ],
)
def test_a_period_with_no_name_is_given_in_days(name, options):
    text = f"{name},n|1,7|2,8"
    assert ("unit", 14) in offered(complaint(text, **options))
    assert complaint(text, date_column=name, unit=14) == ""
    check(read(text, date_column=name, unit=14), [14, 28], [7, 8])


@pytest.mark.parametrize("days", ["13-May,7|14-May,8", "13/05,7|14/05,8", "13.5.,7|14.5.,8"])
def test_no_format_is_offered_for_dates_without_a_year(days):
    message = complaint(f"date,n|{days}")
    assert "has no year" in message and "date_format" not in message


@pytest.mark.parametrize("days", [("10.01", "11.01", "12.01"), ("03.01", "10.01", "17.01")])
def test_a_day_and_a_month_do_not_pass_for_a_decimal_in_silence(days):
    text = "|".join(["date,cases", *(f"{day},5" for day in days)])
    assert "with their year" in complaint(text)
    assert not complaint(text, unit="day")


@pytest.mark.parametrize(
    ("rows", "is_doubted"),
    [
        ("2021,51,70|2021,52,70|2021,53,10", True),
        ("2021,53,10|2021,52,70|2021,51,70", True),
        ("2021,53,10|2022,1,70|2022,2,70", True),
        ("2021,51,70|2021,52,70|2021,53,", False),
        ("2021,50,70|2021,51,70|2021,52,70", False),
    ],
)
def test_a_week_of_one_day_does_not_pass_for_a_whole_one(rows, is_doubted):
    assert ("too low" in complaint(f"year,week,n|{rows}", calendar="jan1")) == is_doubted
