"""Spellings of dates, against the standard library's calendar and the CDC's published weeks."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epijax as ej


def listing(*dates, heading="date"):
    return "\n".join([f"{heading};n", *(f"{date};{i}" for i, date in enumerate(dates))])


def dates_of(series):
    return series.to_dict()["dates"]


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%d",
        "%Y/%m/%d 23:30",
        "%Y-%m-%dT23:30:00.000-05:00",
        "%Y-%m-%d 00:00:00 UTC",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%Y 12:00:00 AM",
        "%m/%d/%y",
        "%d.%m.%y",
        "%d-%b-%y",
        "%d%b%Y",
        "%A, %B %d, %Y",
        "%d %B %Y",
        "%Y %b %d",
        "%Y年%m月%d日",
    ],
)
def test_patterns_in_any_order(read, pattern):
    days = [dt.date(2020, 2, 27) + dt.timedelta(i) for i in (3, 0, 2, 1, 4)]
    series = read(listing(*(day.strftime(pattern) for day in days)))
    assert series.dates.tolist() == sorted(days)
    assert list(series.values) == [1, 3, 2, 0, 4]


@pytest.mark.parametrize(
    "text",
    ["2020年3月5日", "5 de marzo de 2020", "5. März 2020", "March 5th, 2020", "43895", "5.3.2020"],
)
def test_single_dates(read, text):
    assert dates_of(read(listing(text))) == ["2020-03-05"]


def test_the_order_is_settled_by_rows_that_the_filter_drops(read):
    content = "date,place,n\n01/02/2020,a,1\n02/02/2020,a,2\n13/02/2020,b,3\n"
    assert dates_of(read(content, where={"place": "a"})) == ["2020-02-01", "2020-02-02"]


def test_an_ambiguous_order_is_an_error(read):
    content = listing("01/02/2020", "02/02/2020")
    with pytest.raises(ej.DataError, match=r"'01/02/2020' could be.*--date-order"):
        read(content)
    assert dates_of(read(content, date_order="mdy")) == ["2020-01-02", "2020-02-02"]
    with pytest.raises(ej.DataError, match="year first"):
        read(listing("20-03-14", "20-03-15"))


@pytest.mark.parametrize("bad", ["2020-02-30", "soon", "", "2020-02"])
def test_a_bad_date_is_named(read, bad):
    with pytest.raises(ej.DataError, match="row 3, column 'date'"):
        read(listing("2020-02-27", bad, "2020-02-29", "2020-03-01"))


def test_mixed_orders_and_a_bad_last_date_are_errors(read):
    with pytest.raises(ej.DataError, match="row 4"):
        read(listing("13/02/2020", "14/02/2020", "02/15/2020"))


def test_a_stated_pattern(read):
    series = read(listing("Jan-20", "Feb-20"), date_format="%b-%y")
    assert series.ends.astype(str).tolist() == ["2020-02-01", "2020-03-01"]
    assert dates_of(read(listing(43895, 43896), date_format="number")) == [43895, 43896]


@given(st.dates(dt.date(1950, 1, 1), dt.date(2050, 1, 1)))
def test_iso_weeks_match_the_standard_library(day):
    import pandas as pd

    mondays = [day + dt.timedelta(7 * i - day.weekday()) for i in range(60)]
    frame = pd.DataFrame({"week": [monday.strftime("%G-W%V") for monday in mondays], "n": 1})
    assert ej.read_series(frame).dates.tolist() == mondays


def test_week_53_settles_the_system(read):
    # MMWR week 53 of 2014 ended on Saturday 3 January 2015. ISO's 2014 has 52 weeks.
    mmwr = read("YEAR,WEEK,n\n2014,52,1\n2014,53,2\n2015,1,3\n")
    assert dates_of(mmwr) == ["2014-12-21", "2014-12-28", "2015-01-04"]
    iso = read("Jahr,Woche,n\n2015,53,1\n2016,1,2\n", date="Woche")
    assert dates_of(iso) == ["2015-12-28", "2016-01-04"]
    with pytest.raises(ej.DataError, match="row 3"):
        read("year,week,n\n2019,52,1\n2019,53,2\n", weeks="iso")


@pytest.mark.parametrize("pattern", ["2020{}", "2020-{}", "2020W{}", "Week {} 2020", "{}/2020"])
def test_weeks_in_one_column(read, pattern):
    content = listing(pattern.format("01"), pattern.format("03"), heading="week")
    series = read(content, weeks="mmwr")
    assert dates_of(series) == ["2019-12-29", "2020-01-05", "2020-01-12"]
    assert np.isnan(series.values[1])
    ended = read(content, weeks="mmwr", dated="end")
    assert dates_of(ended)[0] == "2020-01-04"
    assert np.array_equal(ended.starts, series.starts)


def test_an_unstated_week_system_warns(read):
    with pytest.warns(ej.EpijaxWarning, match="--weeks"):
        assert dates_of(read("year,week,n\n2021,1,5\n")) == ["2021-01-04"]
    assert dates_of(read("MMWR Year,MMWR Week,n\n2021,1,5\n")) == ["2021-01-03"]


@pytest.mark.parametrize(
    "content",
    [
        listing("2020-01", "2020-02", "2020-04"),
        listing("January 2020", "Feb 2020", "avril 2020"),
        listing("2020年1月", "2020年2月", "2020年4月"),
        listing("2020-01-01", "2020-02-01", "2020-04-01"),
        listing("2020-01-31", "2020-02-29", "2020-04-30"),
        "month,year,n\nJan,2020,0\nFeb,2020,1\nApr,2020,2\n",
    ],
)
def test_months_are_calendar_months(read, content):
    series = read(content)
    assert str(series.starts[0]) == "2020-01-01"
    assert (series.ends - series.starts).astype(int).tolist() == [31, 29, 31, 30]
    assert series.to_dict()["values"] == [0, 1, None, 2]


def test_day_month_and_year_in_three_columns(read):
    assert dates_of(read("day,month,year,n\n1,2,2020,5\n2,2,2020,6\n")) == [
        "2020-02-01",
        "2020-02-02",
    ]


def test_plain_numbers_and_rounded_decimal_years(read):
    days = read("day,n\n1,3\n2,8\n4,28\n", dated="end")
    assert (list(days.starts), list(days.ends)) == ([0, 1, 2, 3], [1, 2, 3, 4])
    years = read(listing(*(f"{1948 + i / 26:.3f}" for i in range(40) if i != 7), heading="time"))
    assert np.flatnonzero(np.isnan(years.values)).tolist() == [7]
    assert np.array_equal(years.starts[1:], years.ends[:-1])
    np.testing.assert_allclose(years.ends - years.starts, 1 / 26, atol=1e-3)
