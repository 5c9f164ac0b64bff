"""Files that can be read in a wrong way, each beside the ordinary file that it resembles."""

import numpy as np
import pandas as pd
import pytest

import epijax as ej

A, B = np.array([12, 30, 21, 44, 35, 50, 28, 19]), np.array([5, 3, 9, 4, 11, 6, 8, 2])


def days(start="2021-03-01", step="D", size=8, form="%Y-%m-%d"):
    return list(pd.date_range(start, periods=size, freq=step).strftime(form))


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def stacked(label, groups, value="cases"):
    parts = (pd.DataFrame({"date": days(), label: k, value: v}) for k, v in groups.items())
    return pd.concat(parts).to_csv(index=False)


SUNDAYS = days("2023-10-08", "7D")
SEASON = [49, 50, 51, 52, 1, 2, 3, 4]
SUM, WEEKLY, COUNT = {"sum": True}, {"sum": True, "period": "week"}, {"count": True}
BY_SEX = csv(
    date=days() * 6,
    sex=np.repeat(list("TTMMFF"), 8),
    area=np.repeat(list("xyxyxy"), 8),
    cases=np.r_[A + B, 2 * (A + B), A, 2 * A, B, 2 * B],
)
ACCUMULATE, BY_WEEK = {"gaps": "accumulate"}, COUNT | {"period": "week"}
TOTALLED = SUM | {"cumulative": True, "gaps": "zero"}
TOTALS = stacked("area", {"x": A.cumsum(), "y": B.cumsum()})
RENAMED = csv(date=days(), cases=[*A[:5], "", "", ""], confirmed=[""] * 5 + [*A[5:]])
SUPPRESSED = csv(date=days(), cases=[*A[:6], "<5", 19])
ONE_BLANK = stacked("area", {"x": A, "y": [*B[:6], "", 10]})
TWICE_A_DAY = csv(
    as_of=["2021-03-09T09:00"] * 8 + ["2021-03-09T18:00"] * 8, date=days() * 2, cases=np.r_[B, A]
)
LATEST = {"as_of": "latest"}
LATEST_TOTALS = LATEST | {"cumulative": True}

DATED_SUM, HALVES = SUM | {"date": "date"}, np.repeat([0, 1], 4)
TWO_EDITIONS = {"2021-04-01": A, "2021-04-08": A + B}
UPDATED_APART = csv(
    date=days() * 2,
    area=np.repeat(["x", "y"], 8),
    updated=np.repeat(list(TWO_EDITIONS), 8),
    cases=np.r_[A, B],
)
SWAZILAND = {"where": {"name": "Swaziland"}}


def succeeded(code):
    """A country whose rows end where those of another name, with this code, begin."""
    return csv(
        date=days() * 2,
        code=["SZ"] * 4 + [code] * 4 + ["LS"] * 8,
        name=["Swaziland"] * 4 + ["Eswatini"] * 4 + ["Lesotho"] * 8,
        cases=np.r_[A, B],
    )


def late(backlog):
    """Running totals of two areas, of which one is first listed on the fifth day."""
    content = stacked("area", {"x": A.cumsum(), "y": [""] * 4 + [*(backlog + B[4:].cumsum())]})
    lines = content.splitlines(keepends=True)
    return "".join(line for line in lines if not line.rstrip().endswith(","))


def restated(revision, first=4):
    """Running totals to the sixth day, and a later vintage of those from `first` on."""
    return csv(
        as_of=["2021-03-07"] * 6 + ["2021-03-09"] * (8 - first),
        date=days()[:6] + days()[first:],
        total=np.r_[A.cumsum()[:6], A.cumsum()[first:] + revision],
    )


@pytest.mark.parametrize(
    ("content", "options", "match"),
    [
        (csv(year=2023, isoweek=SEASON, cases=A), {}, "pass a New Year at row 6"),
        (csv(week=SEASON, cases=A), {}, "pass a New Year at row 6"),
        (csv(year=2023, month=[9, 10, 11, 12, 1, 2, 3, 4], cases=A), {}, "pass a New Year"),
        (csv(date=days(), cases=A).replace("03-04", "03-14"), {}, "break the run.*row 5"),
        (csv(month=days("2024-01-01", "MS", form="%Y-%m-20"), cases=A), {}, "Jan-20"),
        (csv(date=days(form="%Y-%m-%dT23:00:00Z"), cases=A), {}, "local midnight"),
        (csv(date=days(form="%Y-%m-%dT15:00:00Z"), cases=A), {}, "local midnight"),
        ("area,2019,2020,2021,2022 [note 1],2023p\nx,5,6,3,9,4\n", {}, "note 1.*2023p"),
        ("area,2024-01-01,2024-01-02,2024-01-03 (provisional)\nx,5,6,3\n", {}, "provisional"),
        (csv(date=days(step="12h"), total=A.cumsum()), TOTALLED, "same date and labels"),
        (csv(date=range(22340, 22348), cases=A), {}, "Stata"),
        (csv(week=range(40, 48), date=days("2023-10-06", "7D"), cases=A), {}, "Friday"),
        (csv(date=days(), cases=np.where(B < 5, -1, B)), {}, "-1 was read as a number in 3"),
        (csv(date=days(), cases=B), {"cumulative": True}, "falls 4 times in 7"),
        (csv(date=days(size=14), cases=np.arange(14) ** 2), WEEKLY, "looks cumulative"),
        (csv(date=days(size=7), percent_positive=A[:7]), WEEKLY, "does not add up"),
        (stacked("area", {"x": A, "y": B}, "rate_per_100k"), SUM, "a rate or a share"),
        (stacked("indicator", {"cases": A, "deaths": B}, "value"), SUM, "mixes the quantities"),
        (stacked("age", {"00_59": A + B, "30_59": A, "60+": 3 * A}), SUM, "overlap"),
        (BY_SEX, SUM, "'T' is the total"),
        (late(500), TOTALLED, r"joins the running total late, at 2021-03-05 \(511\)"),
        (restated(200), LATEST_TOTALS, r"running total at 2021-03-05 \(\+200\)"),
        (restated(-20), LATEST_TOTALS, r"running total at 2021-03-05 \(-20\)"),
        ("area,2024-01-01,2024-01-02,2024-01-03.1\nx,5,6,3\n", {}, "2024-01-03.1"),
        ("area,1/1/24,1/13/24,1/25/24,1/25/24...5\nx,5,6,3,4\n", {}, "24...5"),
        (csv(date=days(), a=A, b=B, c=A + B), {"value": list("abc")}, "'c' is the total"),
        (csv(id=[1, 2, 3, 4, 4, 5, 6, 7], onset=days()), COUNT, "repeats in row 6"),
        (csv(date=days(), cases=A), COUNT, "seems to hold counts"),
        (csv(date=days(size=7), in_hospital=A[:7]), WEEKLY, "does not add up"),
        (csv(date=days(size=7), incidence_7d=A[:7]), WEEKLY, "does not add up"),
        (RENAMED, {"value": "cases", "gaps": "zero"}, "just where 'confirmed' has numbers: row 7"),
        (TOTALS.replace("2021-03-04,x,107\n", ""), TOTALLED, "falls at 2021-03-04, where a part"),
        (SUPPRESSED, ACCUMULATE | {"missing": "<5"}, "'<5' was read as no report"),
        (ONE_BLANK, SUM | ACCUMULATE, "does not include their other parts"),
        (csv(onset=days(size=16) * 5), BY_WEEK, "part of the period dated 2021-03-15"),
        (csv(onset=days("2021-03-06", size=16) * 5), BY_WEEK, "since.* to 2021-03-08"),
        (csv(date=[f"15/06/{year:02}" for year in range(10, 50)], n=1), {}, "century"),
        (csv(date=days(size=14), **{"New York": np.arange(14) ** 2}), WEEKLY, "looks cumulative"),
        (stacked("publication_date", TWO_EDITIONS), DATED_SUM, "versions of a value"),
        (stacked("status", {"Provisional": A, "Final": A + B}), SUM, "versions of a value"),
        (stacked("geo_type", {"nation": 3 * A, "region": B}), SUM, "several levels"),
        (stacked("ward", {"Hospital": A, "of which ICU": B}), SUM, "includes 'of which ICU'"),
        (succeeded("SZ"), SWAZILAND, "may also stand for 'Swaziland': row 6"),
        (csv(date=days(), unit=np.take(["count", "rate"], HALVES), n=A), {}, "'unit' changes"),
        (csv(date=days(), region=["North", "South"] * 4, n=A), {}, "'region' changes"),
        (csv(date=days(), n=A * HALVES, flag=["Suppressed"] + [""] * 7), {}, "no count: row 2"),
        (csv(date=days(), cases_7day_sum=A), {}, "sum over several days"),
        (csv(date=SUNDAYS, cases=A) + "Note: dates are of weeks ending.\n", {}, "first day"),
        (csv(fiscal_quarter=["2022-Q1", "2022-Q2"], cases=A[:2]), {}, "calendar years"),
        ("Weekly cases\narea,2024-01,2024-02,2024-03\nx,5,6,3\n", {}, "read as months"),
        (csv(date=days("2024-01-28", form="%y%m%d"), cases=A), {}, "plain numbers"),
        (csv(date=days("2024-01-28", form="%d%m%Y"), cases=A), {}, "plain numbers"),
        (csv(week=[2351, 2352, 2401, 2402], cases=A[:4]), {}, "plain numbers"),
    ],
    ids=lambda given: given if isinstance(given, str) and "\n" not in given else "",
)
def test_a_likely_misreading_warns(warned, content, options, match):
    warned(content, match, **options)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (csv(date=days(), new_cases=2 ** np.arange(8)), {}, 2 ** np.arange(8)),
        (csv(date=days(), cases=A) + "\nSource: Ministry, 2021\n", {}, A),
        (csv(notes="", date=days(), cases=A) + f"Total,,{A.sum()}\n", {}, A),
        (csv(date=days(form="%Y-%m-%dT00:00:00Z"), cases=A), {}, A),
        (csv(updated=days(form="%Y-%m-%dT15:00:00Z"), cases=A), {}, A),
        ("area,2019,2020,2021,2021 (rate),Population (2021)\nx,5,6,3,1,900\n", {}, [5, 6, 3]),
        ("area,2019,2020,2021,2022*\nx,5,6,3,9\n", {}, [5, 6, 3, 9]),
        (stacked("sex", {"M": 1000 * A, "F": 1000 * A + B}), SUM, 2000 * A + B),
        (stacked("age", {"0-5": A, "5-15": B, "15+": 3 * A}), SUM, 4 * A + B),
        (csv(week=[*range(1, 53)] * 2, area=np.repeat(["x", "y"], 52), n=1), SUM, [2] * 52),
        (csv(id=range(8), onset=days(), platelet_count=A), COUNT, [1] * 8),
        (csv(date=days(), casos_nuevos=2 ** np.arange(8)), {}, 2 ** np.arange(8)),
        (csv(date=days(size=7), current_week=A[:7]), WEEKLY, [A[:7].sum()]),
        ("date,n,flag\n1,4,\n2,,1\n3,,1\n4,2,\n", {"value": "n", "gaps": "zero"}, [4, 0, 0, 2]),
        (TOTALS.replace("2021-03-01,y,5\n", ""), TOTALLED, [38, *(A + B)[2:]]),
        (late(0), TOTALLED, [*A[1:4], *(A + B)[4:]]),
        (restated(0), LATEST_TOTALS, A[1:]),
        (restated(200), LATEST_TOTALS | {"since": "2021-03-06"}, A[5:]),
        (restated(200, first=0), LATEST_TOTALS, A[1:]),
        (TWICE_A_DAY, SUM | {"as_of": "latest"}, A),
        (TWICE_A_DAY.replace("T09:00", " 11:30 AM").replace("T18:00", " 1:00 PM"), LATEST, A),
        (SUPPRESSED.replace("<5", "NA"), ACCUMULATE | {"since": "2021-03-02"}, [*A[1:6], 19]),
        (
            csv(onset=days(size=14) * 5 + ["2021-03-15"]),
            BY_WEEK | {"until": "2021-03-14"},
            [35, 35],
        ),
        (csv(onset=days(size=7) * 5 + days("2021-03-08", size=3)), BY_WEEK, [35, 3]),
        (csv(onset=days(step="B", size=10) * 20), BY_WEEK, [100, 100]),
        (csv(date=days("1999-12-28", form="%d/%m/%y"), cases=A), {}, A),
        (stacked("report_date", TWO_EDITIONS), DATED_SUM, 2 * A + B),
        (UPDATED_APART, DATED_SUM, A + B),
        (stacked("area_type", {"urban": A, "rural": B}), SUM, A + B),
        (succeeded("ES"), SWAZILAND, A[:4]),
        (csv(date=days(), status=np.take(["final", "provisional"], HALVES), n=A), {}, A),
        (csv(date=days(), region=["North", "South"] * 4, n=A), SUM, A),
        (csv(date=days(), n=A * HALVES, flag=["revised"] + [""] * 7), {}, A * HALVES),
        (csv(date=SUNDAYS, cases_7day_sum=A), {}, A),
        (csv(year=range(2011, 2019), cases=A), {}, A),
        (csv(day=range(1101, 1109), cases=A), {"date_format": "number"}, A),
        (csv(day=range(1101, 1109), cases=A), {}, A),
        (csv(date=days(size=4), cum=A[:4].cumsum() * 2), {"cumulative": True}, 2 * A[1:4]),
    ],
    ids=range(38),
)
def test_its_ordinary_neighbour_does_not(read, content, options, expected):
    series = read(content, **options)
    assert not series.warnings
    assert series.values.tolist() == list(expected)


@pytest.mark.parametrize("heading", ["W/E", "7 days to", "Wochenende", "Semaine se terminant le"])
def test_headings_that_name_the_last_day(read, heading):
    assert str(read(csv(**{heading: SUNDAYS}, cases=A)).starts[0]) == "2023-10-02"


def test_the_corner_of_a_wide_table_heads_its_dates(read):
    series = read(f"Week ending,{','.join(SUNDAYS)}\nDeaths,{','.join(map(str, A))}\n")
    assert str(series.starts[0]) == "2023-10-02"


def test_a_footnote_is_not_counted_as_a_filtered_row(read):
    series = read(stacked("area", {"x": A, "y": B}) + "Note: y is late.\n", where={"area": "x"})
    assert series.origin["ledger"].endswith("8 filtered out, 1 of titles, notes or blanks")


def test_a_short_series_that_is_headed_as_a_running_total(read):
    series = read(csv(date=days(size=4), cumulative_cases=A[:4].cumsum()))
    assert "looks cumulative" in series.warnings[0]


def test_a_title_that_speaks_of_weeks_ending(warned):
    series = warned("Deaths by week ending\n\n" + csv(date=SUNDAYS, deaths=A), "last day")
    assert str(series.starts[0]) == "2023-10-02"


@pytest.mark.parametrize("first", [2001, 2015])
def test_financial_years_are_neither_months_nor_weeks(read, first):
    years = [f"{year}-{year % 100 + 1:02}" for year in range(first, first + 8)]
    with pytest.raises(ej.DataError, match="financial years"):
        read(csv(year=years, cases=A))


@pytest.mark.parametrize("row", ["2021-03-02,51²", "2021-03-02,51①", "2021-03-2¹,51"])
def test_a_footnotes_digit_does_not_join_the_number(read, row):
    with pytest.raises(ej.DataError, match="row 3"):
        read(f"date,cases\n2021-03-01,40\n{row}\n2021-03-03,60\n2021-03-04,55\n")


@pytest.mark.parametrize(
    ("form", "options"), [("%d/%m/%y", {}), ("%d-%b-%y", {}), ("%y%m%d", {"date_format": "%y%m%d"})]
)
def test_a_guessed_century_is_noted(read, form, options):
    series = read(csv(date=days("1958-03-13", form=form), cases=A), **options)
    assert str(series.dates[0]) == "1958-03-13"
    assert any("century is a guess" in note for note in series.notes)


@pytest.mark.parametrize(("first", "last"), [(4, 12), (0, 8), (5, 15)])
def test_a_window_keeps_the_zeros_of_the_whole_series(read, first, last):
    counts, dates = np.array([3, 1, 2, 0, 0, 0, 4, 6, 0, 5, 2, 0, 0, 0, 1, 2]), days(size=16)
    content = csv(date=np.array(dates)[counts > 0], cases=counts[counts > 0])
    series = read(content, gaps="zero", since=dates[first], until=dates[last])
    assert series.values.tolist() == counts[first : last + 1].tolist()
    assert str(series.dates[0]) == dates[first]


def test_a_window_within_a_month_adds_no_month_before_it(read):
    content = "month,cases\n2020-01,4\n2020-05,2\n2020-06,7\n2020-07,1\n"
    assert read(content, gaps="zero", since="2020-03-15").values.tolist() == [0, 2, 7, 1]


def test_a_window_that_cuts_a_line_lists_weeks_is_accounted_for(read):
    series = read(csv(onset=days(size=28)), **BY_WEEK, since="2021-03-04", until="2021-03-16")
    assert series.values.tolist() == [7, 7]
    assert any("takes in 5 cases" in note and "leaves out 4" in note for note in series.notes)
