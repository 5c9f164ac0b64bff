"""Dates and values that can be read, and are probably wrong."""

import datetime as dt

import pytest
from tables import dated, values_of, workbook

import epijax as ej


def numbered(*weeks, header="year,isoweek,n"):
    return header + "".join(f"\n{year},{week},{i % 3}" for i, (year, week) in enumerate(weeks))


@pytest.mark.parametrize(
    ("content", "row"),
    [
        (numbered((2022, 51), (2022, 52), (2023, 52), (2023, 1), (2023, 2)), 4),
        (numbered((2019, 50), (2019, 51), (2019, 52), (2019, 1), (2020, 2)), 5),
        (numbered((2022, 52), (2022, 1), (2022, 2), (2022, 3)), 2),
        (dated([1, 2, 1, 2, 1], "2020-12-29").replace("2021-01-01", "2020-01-01"), 5),
    ],
)
def test_a_row_in_the_wrong_year(warned, content, row):
    warned(content, f"out of order by a year: row {row} ")


def test_a_week_that_no_system_has(read):
    with pytest.raises(ej.DataError, match=r"2017 has no week 53 in either.*'From'"):
        read("Year,Week,From,n\n2017,52,2017-12-24,1\n2017,53,2017-12-31,2\n", date="Week")
    with pytest.raises(ej.DataError, match="probably 2015-W53"):
        read(numbered((2015, 52), (2015, 53), (2016, 53), (2016, 1)))
    with pytest.raises(ej.DataError, match="only in MMWR"):
        read(numbered((2014, 52), (2014, 53)))


def test_dates_far_from_the_rest(read, warned):
    days = ["2014-08-01", "2041-08-02", "2014-08-02", "2014-08-05", "1970-01-01", "2014-08-07"]
    content = "\n".join(["onset", *days])
    warned(content, "row 3 .*row 6 ", count=True)
    assert read(content, count=True, since="2014-08-01", until="2014-08-07").values.sum() == 4
    warned("date,n\n20/4/2564,1\n21/4/2564,2\n", "Buddhist")


def test_days_and_months_that_a_spreadsheet_swapped(warned):
    swapped = [dt.date(2021, day, 4) for day in (9, 10, 11, 12)]
    late = [f"{day}/04/2021" for day in (13, 14, 15)]
    warned(workbook(["date", "n"], *([day, 1] for day in swapped + late)), "swapped")
    saved = [f"{day:%d/%m/%Y}" for day in swapped]
    warned("date,n" + "".join(f"\n{day},1" for day in saved + late), "swapped")


def test_columns_of_the_day_and_month_check_the_date(warned):
    content = "date,day,month,n\n2021-02-01,1,2,5\n2021-02-02,2,2,6\n2021-03-02,3,2,7\n"
    warned(content, "contradict the date in row 4")


@pytest.mark.parametrize("heading", ["id", "case"])
def test_a_serial_number_is_not_the_time(read, heading):
    with pytest.raises(ej.DataError, match="row 4, column 'onset': '23'"):
        read(f"{heading},onset\n1,44300\n2,44301\n3,23\n4,44301\n", count=True)


@pytest.mark.parametrize("october", ["2018.10", "2018.1"])
def test_months_written_with_a_point(read, october):
    series = read(f"month,n\n2018.09,1\n{october},2\n2018.11,3\n2018.12,4\n2019.01,2\n")
    assert (str(series.dates[1]), values_of(series)) == ("2018-10-01", [1, 2, 3, 4, 2])
    assert read("month,n\n2018.08,1\n2018.17,2\n2018.25,3\n").dates.dtype.kind == "f"
    assert str(read("month,n\n12.2018,1\n01.2019,2\n").dates[1]) == "2019-01-01"


def test_a_guess_between_months_and_weeks_warns(read, warned):
    warned("period,n\n202101,1\n202102,2\n", "read as months")
    assert len(read("period,n\n202101,1\n202102,2\n", period="month")) == 2


@pytest.mark.parametrize("heading", ["weekofyear", "Week of year", "weeknum"])
def test_names_of_the_week(read, heading):
    series = read(f"city,year,{heading},total\nx,2005,9,3\nx,2005,10,4\n", weeks="iso")
    assert (series.name, str(series.dates[0])) == ("total", "2005-02-28")


def test_a_year_written_once(warned):
    series = warned("ISO year,Week,n\n2021,51,4\n,52,9\n2022,1,7\n,2,3\n", "blank in row 3, row 5")
    assert (str(series.dates[-1]), values_of(series)) == ("2022-01-10", [4, 9, 7, 3])


def test_a_header_of_two_rows_is_named(read):
    block = ",Week 1,,Week 2,\n,count,rate,count,rate\nEast,1,0.1,2,0.2\nWest,3,0.3,4,0.4\n"
    with pytest.raises(ej.DataError, match="two-row header or stacked tables"):
        read(f"Mumps\n{block}\nMeasles\n{block}")


@pytest.mark.parametrize("heading", ["No. in hospital", "Admissions no.", "age 0-4", "code blue"])
def test_a_population_is_not_taken_for_the_values(read, heading):
    with pytest.raises(ej.DataError, match=f"--value.*'{heading}'"):
        read(dated(["2,9000", "5,9000", "4,9000"], header=f"date,{heading},population"))


def test_codes_for_a_missing_value(read, warned):
    warned(dated([4, -999, 6]), "-999 was read as a number.*row 3")
    warned(dated([4, 9999, 6]), "9999 was read as a number")
    read(dated([400, 999, 600]))
    both = dated(["a,5", "a,-1"], header="date,at,n") + "2021-03-01,b,50\n2021-03-02,b,60\n"
    warned(both, "Negative values.*row 3", sum=True)
    assert values_of(read(both, sum=True, missing=-1)) == [55, None]
    warned(dated(["5,50", "-1,60"], header="date,m,f"), "Negative values", value=["m", "f"])


def test_sums_with_blank_parts(read):
    content = "date,at,n\n2021-03-01,a,2\n2021-03-01,b,\n2021-03-02,a,NA\n2021-03-02,b,7\n"
    with pytest.raises(ej.DataError, match=r"each sum .* blank.*--gaps zero.*--zero"):
        read(content, sum=True)
    assert values_of(read(content, sum=True, gaps="zero", zero="NA")) == [2, 7]


def test_thousands(read, warned):
    trimmed = dated([850, 1.102, 1.47, 2.015]).replace(",", ";")
    warned(trimmed, r"may be thousands \(1102\)")
    read(trimmed, decimal=".")
    warned(trimmed.replace("850", "1.05"), "may be thousands")
    warned(workbook(["date", "n"], ["2021-03-01", 850], ["2021-03-02", 1.102]), "thousands")
    warned(dated(["1.102", "1.470"]), "'1.102' was read as 1.102")
    tabbed = 'Date\tCases\n1 Mar 2021\t12\n2 Mar 2021\t"1,450"\n'
    assert values_of(read(tabbed.encode("utf-16"))) == [12, 1450]
    assert values_of(warned(tabbed.replace("Cases", "Level"), "--decimal")) == [12, 1450]


def test_a_running_total_checks_the_counts(read, warned):
    rows, header = ["4,4", "7,11", "9,20", "6,26", "5,31"], "date,new,cumulative"
    read(dated(rows, header=header), value="new")
    warned(dated(rows, header=header), "not a running total", value="new", cumulative=True)
    mistyped = dated(rows, header=header).replace("9,20", "90,20")
    warned(mistyped, "row 4 the count is 90, but the total grows by 9", value="new")
    warned(mistyped, "row 4", value="cumulative", cumulative=True)
    gap = dated([*rows, None, "3,42"], header=header)
    read(gap, value="new")
    warned(gap, "grows by 11", value="new", gaps="zero")


def test_a_total_that_restarts(read, warned):
    rows = "\n2021,50,300\n2021,51,320\n2021,52,345\n2022,1,12\n2022,2,30"
    options = {"cumulative": True, "revisions": "backdate"}
    assert values_of(read("MMWR year,MMWR week,Cum YTD" + rows, **options)) == [20, 25, 12, 18]
    guessed = warned("MMWR year,MMWR week,total" + rows, "restarts", **options)
    assert values_of(guessed) == [20, 25, 12, 18]
    warned(dated([300, 320, 345, 12, 30, 41]), "falls steeply at 2021-03-04", **options)
    warned("month,n\n2019-11,50\n2019-12,60\n2020-01,35\n2020-02,70\n", "restarts", **options)
