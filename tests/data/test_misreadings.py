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
TWICE_A_DAY = csv(
    as_of=["2021-03-09T09:00"] * 8 + ["2021-03-09T18:00"] * 8, date=days() * 2, cases=np.r_[B, A]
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
        (TWICE_A_DAY, SUM | {"as_of": "latest"}, "same date and labels"),
        (csv(date=days(), a=A, b=B, c=A + B), {"value": list("abc")}, "'c' is the total"),
        (csv(id=[1, 2, 3, 4, 4, 5, 6, 7], onset=days()), COUNT, "repeats in row 6"),
        (csv(date=days(), cases=A), COUNT, "seems to hold counts"),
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
        (stacked("sex", {"M": 1000 * A, "F": 1000 * A + B}), SUM, 2000 * A + B),
        (stacked("age", {"0-5": A, "5-15": B, "15+": 3 * A}), SUM, 4 * A + B),
        (csv(week=[*range(1, 53)] * 2, area=np.repeat(["x", "y"], 52), n=1), SUM, [2] * 52),
        (csv(id=range(8), onset=days(), platelet_count=A), COUNT, [1] * 8),
    ],
    ids=range(8),
)
def test_its_ordinary_neighbour_does_not(read, content, options, expected):
    series = read(content, **options)
    assert not series.warnings
    assert series.values.tolist() == list(expected)


@pytest.mark.parametrize("heading", ["W/E", "7 days to", "Semaine se terminant le"])
def test_headings_that_name_the_last_day(read, heading):
    assert str(read(csv(**{heading: SUNDAYS}, cases=A)).starts[0]) == "2023-10-02"


def test_the_corner_of_a_wide_table_heads_its_dates(read):
    series = read(f"Week ending,{','.join(SUNDAYS)}\nDeaths,{','.join(map(str, A))}\n")
    assert str(series.starts[0]) == "2023-10-02"


def test_a_title_that_speaks_of_weeks_ending(warned):
    series = warned("Deaths by week ending\n\n" + csv(date=SUNDAYS, deaths=A), "last day")
    assert str(series.starts[0]) == "2023-10-02"


@pytest.mark.parametrize("first", [2001, 2015])
def test_financial_years_are_neither_months_nor_weeks(read, first):
    years = [f"{year}-{year % 100 + 1:02}" for year in range(first, first + 8)]
    with pytest.raises(ej.DataError, match="financial years"):
        read(csv(year=years, cases=A))
