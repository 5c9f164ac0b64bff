"""Which days a value covers: the file's own columns, changes of period, and sums over time."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tables import dated, spans_of, values_of

import epijax as ej

WEEKDAYS = [36, 11, 12, 13, 12, None, None] * 3


def weeks(header, last=6):
    mondays = [dt.date(2022, 1, 3) + dt.timedelta(7 * i) for i in range(4)]
    return header + "".join(f"\n{d},{d + dt.timedelta(last)},{d.day % 4}" for d in mondays)


@pytest.mark.parametrize(
    ("header", "last", "options"),
    [
        ("SDATE,EDATE,n", 6, {"date": "EDATE"}),
        ("From,To,n", 6, {}),
        ("week_start,date,n", 6, {"date": "date"}),
        ("start,end,n", 7, {"date": "end"}),
        ("start,end,n", 7, {"date": "start"}),
    ],
)
def test_two_columns_give_the_period(read, header, last, options):
    assert spans_of(read(weeks(header, last), **options))[0] == ("2022-01-03", "2022-01-10")


def test_columns_that_only_seem_to_give_the_period(read, warned):
    found = warned(weeks("a,b,n"), "first and last days", date="b")
    assert spans_of(found)[0] == ("2022-01-03", "2022-01-10")
    assert (
        spans_of(read(weeks("week ending,published,n"), date="week ending"))[0][1] == "2022-01-04"
    )
    warned(weeks("start,end,n"), "other periods than `dated`", date="end", dated="start")
    assert warned(weeks("start,end,n", last=13), "overlap").starts is None
    warned(weeks("start,end,n").replace("2022-01-16", "2021-01-16"), "no period in row 3")


def test_yearly_totals_before_monthly_ones(read):
    spans = [("2010-01-01", "2010-12-31"), ("2011-01-01", "2011-12-31")]
    spans += [(f"2012-0{m}-01", f"2012-0{m}-{last}") for m, last in ((1, 31), (2, 29), (3, 31))]
    series = read("start_date,end_date,n\n" + "".join(f"{a},{b},5\n" for a, b in spans))
    assert (series.ends - series.starts).astype(int).tolist() == [365, 365, 31, 29, 31]
    assert len(series.plot().collections[0].get_segments()) == 5
    assert read("date,n\n" + "".join(f"{a},5\n" for a, _ in spans)).starts is None


def test_one_yearly_total_before_monthly_ones(warned):
    months = "".join(f"2012-0{m},{100 + m}\n" for m in range(1, 6))
    warned("month,n\n2011-01,1250\n" + months, "before gaps .2011-01-01")
    warned("month,per,n\n2011-01,Year,9\n2012-01,Month,1\n2012-02,Month,0\n", "several periods")


@pytest.mark.parametrize(
    ("first", "heading"), [("2021-03-07", "Date_reported"), ("2021-03-06", "date")]
)
def test_a_guess_that_dates_end_their_weeks_warns(read, warned, first, heading):
    content = dated([3, 8, 5], first, 7, f"{heading},n")
    assert str(warned(content, "last day").ends[0] - np.timedelta64(1, "D")) == first
    assert str(read(content, dated="start").starts[0]) == first


def test_week_numbers_settle_a_sunday(read):
    for number, start in ((9, "2021-03-01"), (10, "2021-03-07")):
        content = dated([f"{number},3", f"{number + 1},8"], "2021-03-07", 7, "date,week,n")
        assert spans_of(read(content))[0][0] == start


def test_numbered_weeks_are_checked_against_a_date(read, warned):
    content = "Year,Week,From,n\n2022,1,26/12/2021,4\n2022,2,02/01/2022,7\n"
    options = {"date": ["Year", "Week"], "weeks": "mmwr"}
    warned(content, "read as 2022-01-02.*says 2021-12-26", **options)
    read("Year,Week,From,n\n2022,1,02/01/2022,4\n2022,2,09/01/2022,7\n", **options)


def test_daily_reports_that_turn_weekly(read, warned):
    content = dated([9, 11, 10, 9, 11, 10, 10, *([""] * 6 + [70]) * 3])
    assert read(content).starts is None
    warned(content, "longer, regular spacing", period="day")
    series = read(content, gaps="accumulate")
    assert (series.ends - series.starts).astype(int).tolist() == [1] * 7 + [7] * 3
    assert spans_of(series)[-1] == ("2021-03-22", "2021-03-29")


def test_a_monday_that_covers_the_weekend(read, warned):
    warned(dated(WEEKDAYS), "--gaps accumulate")
    warned(dated([5, 2, 2, 2, 2, 2, None] * 3), "--gaps accumulate")
    read(dated([12, 11, 12, 13, 12, None, None] * 3))
    guessed = warned(dated(WEEKDAYS), "No report comes before", gaps="accumulate")
    assert spans_of(guessed)[0] == ("2021-02-27", "2021-03-02")
    series = read(dated(WEEKDAYS), gaps="accumulate", since="2021-03-08")
    assert (values_of(series)[0], spans_of(series)[0]) == (36, ("2021-03-06", "2021-03-09"))
    assert series.origin["ledger"] == "15 rows: 10 used, 5 outside the dates asked for"


@given(st.lists(st.integers(0, 99), min_size=14, max_size=40), st.integers(0, 6), st.booleans())
@pytest.mark.filterwarnings("ignore::epijax.EpijaxWarning")
def test_weekly_sums_are_those_of_pandas(counts, shift, is_mmwr):
    days = pd.Series(counts, pd.date_range(f"2021-03-0{1 + shift}", periods=len(counts)))
    expected = days.resample("W-SAT" if is_mmwr else "W-SUN").sum(min_count=7).dropna()
    options = {"period": "week", "sum": True, "weeks": "mmwr" if is_mmwr else None}
    series = ej.read_series(days, dated="end", **options)
    assert series.dates.tolist() == list(expected.index.date)
    assert series.values.tolist() == expected.tolist()
    assert f": {7 * len(expected)} used" in series.origin["ledger"]


def test_a_part_of_a_week_is_not_a_week(read, warned):
    counts = [2] * 7 + [2, None, 2, 2, 2, 2, 2] + [3] * 9
    options = {"period": "week", "sum": True}
    assert values_of(warned(dated(counts), "8 rows in 2 periods", **options)) == [14, None, 21]
    assert values_of(read(dated(counts), gaps="zero", until="2021-03-21", **options)) == [
        14,
        12,
        21,
    ]


def test_other_sums_over_time(read):
    assert values_of(read(dated([1] * 61), period="month", sum=True)) == [31, 30]
    assert values_of(read(dated([1, 2, 3, 4], "2021-03-07", 7), period=14, sum=True)) == [3, 7]
    assert values_of(read("t,n\n0,1\n1,2\n2,3\n3,4\n", period=2, sum=True)) == [3, 7]
    totals = dated(range(0, 30, 2), "2021-02-28")
    assert values_of(read(totals, cumulative=True, period="week", sum=True)) == [14, 14]
    with pytest.raises(ej.DataError, match="spans two"):
        read(dated([1] * 12, step=7), period="month", sum=True)
    with pytest.raises(ej.DataError, match="--sum"):
        read(dated([1] * 7), period="week")


CASES = "onset,ward,wave\n" + "".join(
    f"2021-03-{day:02},{ward},{1 + (day > 10)}\n"
    for day, ward in [(1, "N"), (4, "S"), (5, "N"), (6, "S"), (6, "S"), (11, "N"), (15, "N")]
)


def test_a_line_list_keeps_its_quiet_days(read, warned):
    south = {"count": True, "where": {"ward": "S"}}
    assert values_of(read(CASES, **south)) == [0, 0, 0, 1, 0, 2, *[0] * 9]
    assert values_of(read(CASES, since="2021-03-10", until="2021-03-12", **south)) == [0, 0, 0]
    assert values_of(read(CASES, period="week", **south)) == [3, 0, 0]
    assert len(warned(CASES, "runs only", until="2021-03-20", **south)) == 20
    months = warned(
        CASES, "runs only", period="month", since="2021-01-15", until="2021-04-30", **south
    )
    assert (str(months.dates[0]), values_of(months)) == ("2021-02-01", [0, 3, 0])


def test_a_filter_on_a_stretch_of_time_adds_no_zeros(read):
    assert np.array_equal(read(CASES, count=True, where={"wave": 2}).values, [1, 0, 0, 0, 1])
