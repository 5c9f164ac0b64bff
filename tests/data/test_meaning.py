"""Shapes, sums, periods, gaps, running totals and revisions."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epijax as ej

LONG = "date,region,cases\n2020-03-01,N,1\n2020-03-01,S,10\n2020-03-02,N,2\n2020-03-02,S,20\n"
WIDE = (
    "Title\nprovince,country,lat,3/12/20,3/13/20\na,X,1.5,1,2\nb,X,2.5,10,20\n,Y,3,5,\nSource: us\n"
)
CASES = "id,onset,age\n1,2020-03-01,34\n2,2020-03-04,71\n3,,5\n4,2020-03-01,50\n5,2020-03-09,8\n"


def integrate(rows, heading="date"):
    return f"{heading},n\n" + "".join(f"2020-03-{day:02},{value}\n" for day, value in rows.items())


def values_of(series):
    return series.to_dict()["values"]


def spans(series):
    return [
        (a.day, b.day) for a, b in zip(series.starts.tolist(), series.ends.tolist(), strict=True)
    ]


def test_two_rows_for_a_date_name_the_column_to_filter_on(read):
    with pytest.raises(ej.DataError, match=r"--where\) on column 'region' \('N', 'S'\).*--sum"):
        read(LONG)
    with pytest.raises(ej.DataError, match="No other column tells them apart"):
        read(LONG + "2020-03-02,N,2\n", where={"region": "N"})
    with pytest.raises(ej.DataError, match="2 rows have the date"):
        read(LONG, where={"region": ["N", "S"]})
    with pytest.raises(ej.DataError, match="2 rows have the date"):
        read("date,cases\n2020-03-01,1\n2020-03-01,1\n")


def test_sums(read):
    assert values_of(read(LONG, sum=True)) == [11, 22]
    assert values_of(read(LONG.replace(",20\n", ",\n"), sum=True)) == [11, None]
    assert values_of(read("date,m,f\n2020-03-01,1,2\n", value=["m", "f"])) == [3]
    with pytest.warns(ej.EpijaxWarning, match="fewer than 2 rows"):
        assert values_of(read(LONG + "2020-03-03,N,3\n", sum=True)) == [11, 22, None]
    assert values_of(read(LONG + "2020-03-03,N,3\n", sum=True, gaps="zero")) == [11, 22, 3]


@pytest.mark.parametrize("whole", ["Total", "Utopia"])
def test_a_total_among_its_parts_warns(read, whole):
    with pytest.warns(ej.EpijaxWarning, match="twice"):
        read(f"{LONG}2020-03-01,{whole},11\n2020-03-02,{whole},22\n", sum=True)


def test_a_running_total_that_lacks_a_part_is_passed_over(read):
    content = LONG + "2020-03-03,N,3\n2020-03-04,N,4\n2020-03-04,S,40\n"
    with pytest.warns(ej.EpijaxWarning, match="sums are missing"):
        series = read(content, sum=True, cumulative=True)
    assert (values_of(series), spans(series)) == ([11, 22], [(2, 3), (3, 5)])


def test_wide_tables(read):
    assert values_of(read(WIDE, where={"country": "X"}, sum=True)) == [11, 22]
    assert values_of(read(WIDE, where={"province": "", "country": "Y"})) == [5, None]
    with pytest.raises(ej.DataError, match="column 'province'"):
        read(WIDE, where={"country": "X"})
    with pytest.raises(ej.DataError, match="row 1, column '2020-02-30'"):
        read("place,2020-02-28,2020-02-29,2020-02-30\na,1,2,3\n")
    years = read("country,1990,1991,1992\nX,5,6,7\nY,1,2,3\n", where={"country": "Y"})
    assert (list(years.dates), values_of(years)) == ([1990, 1991, 1992], [1, 2, 3])


@pytest.mark.filterwarnings("ignore:Left out")
def test_line_lists(read):
    with pytest.warns(UserWarning, match="Left out 1 row"):
        daily = read(CASES, count=True)
    assert values_of(daily) == [2, 0, 0, 1, 0, 0, 0, 0, 1]
    assert "1 row with no date: row 4" in daily.notes[0]
    with pytest.warns(ej.EpijaxWarning, match="each row was counted"):
        assert values_of(read(CASES)) == values_of(daily)
    # 1 March 2020 was a Sunday.
    assert values_of(read(CASES, count=True, period="week")) == [2, 1, 1]
    assert values_of(read(CASES, count=True, period="week", weeks="mmwr")) == [3, 1]
    assert values_of(read(CASES, count=True, period="month")) == [4]
    with pytest.raises(ej.DataError, match="--count"):
        read("id,onset,age\n1,2020-03-01,34\n2,2020-03-04,71\n")


def test_a_total_runs_to_its_date_unless_that_starts_a_period(read):
    content = integrate({2: 1, 9: 5, 16: 7})
    assert spans(read(content, cumulative=True, period="week")) == [(3, 10), (10, 17)]
    assert spans(read(content, cumulative=True, dated="start")) == [(9, 16), (16, 23)]
    with pytest.raises(ej.DataError, match="overlap"):
        read(content, cumulative=True, period="fortnight")


@pytest.mark.parametrize(("period", "last"), [("week", "2020-03-01"), ("quarter", "2020-03-31")])
@pytest.mark.filterwarnings("ignore:Left out")
def test_a_line_list_counted_by_last_days(read, period, last):
    series = read(CASES, count=True, period=period, dated="end")
    assert (str(series.dates[0]), series.values.sum()) == (last, 4)


def test_a_line_list_dated_by_week_is_weekly(read):
    series = read("date\n" + "".join(f"2020-03-{d:02}\n" for d in (2, 2, 9, 16, 30)), count=True)
    assert (values_of(series), spans(series)[0]) == ([2, 1, 1, 0, 1], (2, 9))


@pytest.mark.filterwarnings("ignore:Left out")
def test_a_window_does_not_cut_a_line_list_short(read):
    window = read(CASES, count=True, since="2020-03-02", until="2020-03-06")
    assert values_of(window) == [0, 0, 1, 0, 0]
    assert values_of(read(CASES, count=True, period="week", weeks="mmwr", until="2020-03-02")) == [
        3
    ]


def test_a_gap_is_not_a_longer_period(read):
    series = read(integrate({1: 5, 8: 6, 22: 7}))
    assert values_of(series) == [5, 6, None, 7]
    assert spans(series) == [(1, 8), (8, 15), (15, 22), (22, 29)]
    assert any("2020-03-15" in note for note in series.notes)


def test_weeks_dated_by_their_last_day(read):
    for series in (
        read(integrate({7: 5, 14: 6}), dated="end"),
        read(integrate({7: 5, 14: 6}, "WeekEnding")),
    ):
        assert spans(series) == [(1, 8), (8, 15)]


@pytest.mark.parametrize("days", [[5], [1, 11], [1, 11, 24], [1, 8, 15, 22, 23, 24, 25]])
def test_an_unclear_period_is_left_unknown(read, days):
    series = read(integrate(dict.fromkeys(days, 0.5)))
    assert (series.starts, series.ends, len(series)) == (None, None, len(days))


def test_a_stated_period(read):
    assert spans(read(integrate({1: 1, 11: 2}), period="week")) == [(1, 8), (11, 18)]
    assert values_of(read(integrate({1: 1, 3: 2}), period=1)) == [1, None, 2]
    with pytest.raises(ej.DataError, match="overlap"):
        read(integrate({1: 1, 2: 2}), period="week")


def test_a_window_hides_faults_outside_it(read):
    content = integrate({1: "bad", 2: 5, 3: 6, 4: 7}) + "2020-03-04,8\n"
    assert values_of(read(content, since=dt.date(2020, 3, 2), until="2020-03-03")) == [5, 6]
    with pytest.raises(ej.DataError, match="runs from 2020-03-01 to 2020-03-04"):
        read(content, since="2021-01-01")


def test_differences_span_irregular_gaps(read):
    content = integrate({1: 10, 2: 15, 3: "", 6: 40, 7: 41})
    series = read(content, cumulative=True)
    assert (values_of(series), spans(series)) == ([5, 25, 1], [(2, 3), (3, 7), (7, 8)])
    assert [date.day for date in series.dates.tolist()] == [2, 6, 7]
    assert values_of(read(content, cumulative=True, since="2020-03-06")) == [25, 1]
    weekly = read("week,n\n2020-W10,1\n2020-W12,5\n", cumulative=True)
    assert spans(weekly) == [(9, 23)]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("keep", [5, 2, -3, 6]),
        ("missing", [5, 2, None, 6]),
        ("zero", [5, 2, 0, 6]),
        ("backdate", [4, 0, 0, 6]),
    ],
)
def test_revisions(read, rule, expected):
    content = integrate({1: 10, 2: 15, 3: 17, 4: 14, 5: 20})
    series = read(content, cumulative=True, revisions=rule)
    assert values_of(series) == expected
    assert any("1 downward revision: 2020-03-04 (-3)" in note for note in series.notes)
    with pytest.raises(ej.DataError, match="2020-03-04"):
        read(content, cumulative=True, revisions="error")


@pytest.mark.filterwarnings("ignore:.*does not look like a running total")
@given(st.dictionaries(st.integers(0, 60), st.integers(0, 99), min_size=2))
def test_backdating_keeps_the_total_and_periods_tile(reports):
    totals = pd.Series(
        reports.values(), pd.Timestamp("2020-01-01") + pd.to_timedelta(list(reports), "D")
    )
    series = ej.read_series(totals, cumulative=True, revisions="backdate")
    assert series.values.min() >= 0
    assert series.values.sum() == max(0, reports[max(reports)] - reports[min(reports)])
    assert np.array_equal(series.starts[1:], series.ends[:-1])


def test_looks_cumulative(read):
    content = integrate(dict(enumerate([1, 4, 9, 9, 20, 26, 40, 70], 1)))
    assert "looks cumulative" in " ".join(repr(read(content)).split())
    assert not read(content, cumulative=True).looks_cumulative
    assert not read(integrate(dict(enumerate([1, 4, 9, 20, 12, 3], 1)))).looks_cumulative


@pytest.mark.parametrize(
    "options",
    [
        {"dated": "middle"},
        {"period": "often"},
        {"period": 0},
        {"since": "March"},
        {"where": "region=N"},
        {"cumulative": "no"},
        {"header": -1},
        {"separator": "ab"},
        {"date_format": "%d/%m"},
        {"count": True, "value": "n"},
    ],
)
def test_bad_options_are_named(read, options):
    with pytest.raises(ej.DataError, match=f"`{next(iter(options))}`"):
        read(integrate({1: 1, 2: 2}), **options)


def test_a_series_made_by_hand():
    series = ej.Series(dates=[1, 2], values=[3, None], starts=[0, 1], ends=[1, 2], name="n")
    assert series.to_frame().loc[1.0].tolist() == [3, 0, 1]
    assert series.plot().get_ylabel() == "n"
    with pytest.raises(ej.DataError, match="ascend"):
        ej.Series(dates=["2020-01-02", "2020-01-01"], values=[1, 2])
    with pytest.raises(ej.DataError, match="one entry for each date"):
        ej.Series(dates=[1, 2], values=[1])
