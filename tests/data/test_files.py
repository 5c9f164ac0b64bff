"""Encodings, separators, titles, numbers, workbooks and data frames."""

import datetime as dt
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epijax as ej
from epijax.data import sources, table, text
from epijax.data.numbers import to_number

DATES = ["2020-03-01", "2020-03-02", "2020-03-03"]
PLAIN = "date,cases\n2020-03-01,3\n2020-03-02,1204\n2020-03-03,7\n"


def column(*cells, separator=";"):
    rows = [f"2020-03-{day:02}{separator}{cell}" for day, cell in enumerate(cells, 1)]
    return "\n".join([f"date{separator}cases", *rows, ""])


@pytest.mark.parametrize(
    ("encoding", "heading", "place"),
    [
        ("utf-8-sig", "Région", "Zürich"),
        ("utf-16", "地区", "湖北"),
        ("utf-16-le", "Région", "Zürich"),
        ("utf-16-be", "Région", "Zürich"),
        ("utf-32", "Région", "Zürich"),
        ("cp1252", "Région", "Côte d’Azur"),
        ("cp1252", "Situação", "São Paulo"),
        ("cp1252", "Größe", "Baden–Württemberg"),
        ("gbk", "地区", "湖北"),
        ("gbk", "省份名称", "黑龙江省"),
        ("gbk", "area", "湖北"),
        ("shift_jis", "都道府県", "東京都"),
        ("shift_jis", "area", "東京"),
        ("shift_jis", "area", "大阪"),
    ],
)
def test_encodings(read, encoding, heading, place):
    content = f"date,{heading},n\n2020-03-01,{place},3\n2020-03-01,other,9\n2020-03-02,{place},4\n"
    assert list(read(content.encode(encoding), where={heading: place}).values) == [3, 4]


def test_a_stated_encoding_is_used_and_checked(read):
    content = "date,область,n\n2020-03-01,Київ,3\n".encode("cp1251")
    assert list(read(content, encoding="cp1251", where={"область": "Київ"}).values) == [3]
    with pytest.raises(ej.DataError, match="line 1: this is not utf-8"):
        read(content, encoding="utf-8")
    with pytest.raises(ej.DataError, match="Unknown encoding"):
        read(content, encoding="klingon")


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.replace(",", mark) for mark in (";", "\t", "|", "   ", " , ")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n", "\n,\n")),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Cases, by day, 2020\nUpdated:,2020-04-01\n\n" + PLAIN,
        PLAIN + "Total,1214\n\nSource: Ministry of Health, 2020, provisional\n",
        PLAIN + "1) Data as of 3/4/2020\n",
        PLAIN.replace("cases\n", "cases\n#date,#affected\n"),
        PLAIN.replace("cases\n", "cases\n,persons\n"),
        PLAIN.replace("2020-03-03", "date,cases\n2020-03-03"),
        PLAIN.replace("1204", '"1,204"'),
        PLAIN.replace("1204", "1\u202f204*"),
        ",date,cases\n0,2020-03-03,7\n1,2020-03-01,3\n2,2020-03-02,1204\n",
        'date,cases,note\n2020-03-01,3,"two\nlines"\n2020-03-02,1204,a;b\n2020-03-03,7,\n',
        gzip.compress(PLAIN.encode(), mtime=0),
    ],
)
@pytest.mark.filterwarnings("ignore:Left out")
def test_layouts_need_no_options(read, content):
    found = read(content).to_dict()
    assert (found["name"], found["dates"], found["values"]) == ("cases", DATES, [3, 1204, 7])


def test_a_first_row_of_data_is_not_taken_for_a_header(read):
    assert list(read(PLAIN.removeprefix("date,cases\n")).values) == [3, 1204, 7]
    assert list(read("1,5\n2,6\n3,8\n").values) == [5, 6, 8]
    with pytest.raises(ej.DataError, match="row 2, column 'cases': 'three'"):
        read(PLAIN.replace(",3", ",three"))


def test_names_ignore_case_and_padding_and_codes_stay_text(read):
    content = " Dep ;JOUR; N\n01;2020-03-01;1\n1;2020-03-01;2\n2A;2020-03-01;3\n"
    assert [read(content, where={"dep": c}, value="n").values[0] for c in ("01", 1, "2a")] == [
        1,
        2,
        3,
    ]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "1.234", "2.000,25"], [1.5, 1234, 2000.25]),
        (["1.5", "1,234", "1.234"], [1.5, 1234, 1.234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1'234", "1 234", "12,34,567", "1e3", "１２"], [1234, 1234, 1234567, 1000, 12]),
    ],
)
def test_the_column_settles_its_decimal_mark(read, cells, expected):
    assert list(read(column(*cells)).values) == expected


@pytest.mark.parametrize("content", [column("1,234", "5"), column("987", "1.234", separator=",")])
def test_an_unsettled_mark_is_an_error(read, content):
    with pytest.raises(ej.DataError, match=r"row \d, column 'cases'.*--decimal"):
        read(content)
    assert {1234, 1.234} <= {v for mark in ".," for v in read(content, decimal=mark).values}


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_formatted_numbers_read_back(cents, marks):
    written = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert to_number(written, marks[1]) == cents / 100


def test_missing_is_not_zero(read):
    series = read(column("0", "", "NA", "X", "-", "<5", "-99", "2"), missing=["<5", -99])
    assert series.to_dict()["values"] == [0, *[None] * 6, 2]
    assert list(read(column("1", "", "-", "2"), gaps="zero").values) == [1, 0, 0, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,cases\n", "header and no rows"),
        ("<!DOCTYPE html><p>Not found", "web page"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x00\x01", "not .*text"),
        (b"PK\x03\x04broken", "Cannot open"),
        (PLAIN.replace("1204", "1,204"), "row 3 has more cells"),
        (PLAIN.replace("1204", '"1204'), "line 3.*quotation mark"),
        (PLAIN.replace("1204", "inf"), "row 3, column 'cases'"),
        ("Title\n\n" + PLAIN.replace("1204", "<5"), "cases.csv, row 5, column 'cases'.*--missing"),
        ("date,cases,deaths\n2020-03-01,1,0\n", "--value.*'cases', 'deaths'"),
        ("onset,report,n\n2020-03-01,2020-03-02,1\n", "--date.*'onset', 'report'"),
    ],
)
def test_errors_name_the_cause(read, content, message):
    with pytest.raises(ej.DataError, match=message):
        read(content)


def test_a_short_row_warns(read):
    with pytest.warns(ej.EpijaxWarning, match=r"fewer cells .*\(3\)"):
        read("date,cases,deaths\n2020-03-01,9,1\n2020-03-02,2\n", value="cases")


def test_columns_of_one_name_are_chosen_by_position(read):
    content = ",Men,Women\ndate,cases,cases\n2020-03-01,9,1\n"
    with pytest.raises(ej.DataError, match="'column 2' or 'column 3'"):
        read(content, value="cases")
    assert list(read(content, value="column 3").values) == [1]


def test_a_large_file_shows_progress(read, monkeypatch, capsys):
    monkeypatch.setattr(sources, "_CHARACTERS_WITHOUT_PROGRESS", 10)
    assert list(read(PLAIN).values) == [3, 1204, 7]
    assert "Reading" in capsys.readouterr().err


def test_limits_of_size(read, monkeypatch):
    monkeypatch.setattr(table, "MOST_CELLS", 5)
    with pytest.raises(ej.DataError, match="limit of 5 cells"):
        read(PLAIN)
    monkeypatch.setattr(text, "MOST_BYTES", 20)
    with pytest.raises(ej.DataError, match=r"limit of .* MB"):
        read(PLAIN)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me first"])
    for name in ("Cases", "Deaths"):
        sheet = book.create_sheet(name)
        for row in (
            [],
            [None, "Daily figures"],
            [None, "code", "day", name],
            [None, "01", dt.datetime(2020, 3, 1, 18), 1.234],
            [None, None, "2020-03-02", 5],
            [None, None, 43893, "7"],
            [None, 75, dt.date(2020, 3, 1), "lots"],
        ):
            sheet.append(row)
        sheet.merge_cells("B4:B6")
    book.save(path)
    for options in ({"sheet": "deaths"}, {"sheet": 3}, {"value": "Deaths"}):
        found = ej.read_series(path, where={"code": "01"}, **options).to_dict()
        assert (found["name"], found["dates"], found["values"]) == ("Deaths", DATES, [1.234, 5, 7])
    assert any("dated data in 'Cases' too" in note for note in found["notes"])
    with pytest.raises(ej.DataError, match=r"--sheet.*: 'Cases', 'Deaths'"):
        ej.read_series(path)
    with pytest.raises(ej.DataError, match="sheet 'Cases', row 7, column 'Cases'"):
        ej.read_series(path, value="Cases", where={"code": 75})


def test_pandas_objects():
    days, values = pd.to_datetime(DATES), pd.array([3, None, 7], "Int64")
    for source in (
        pd.Series(values, days),
        pd.Series(values, days.tz_localize("Asia/Tokyo")),
        pd.Series(values, days.to_period("D")),
        pd.DataFrame({"date": DATES, "n": [3, np.nan, 7]}, index=[5, 9, 2]),
        pd.DataFrame({"date": days, "place": "a", "n": values}).set_index(["place", "date"]),
        pd.DataFrame([[3, None, 7]], columns=days),
    ):
        found = ej.read_series(source).to_dict()
        assert (found["dates"], found["values"]) == (DATES, [3, None, 7])
    assert list(ej.read_series(pd.Series([4, 5, 6])).dates) == [0, 1, 2]
    with pytest.raises(ej.DataError, match="Cannot read a list"):
        ej.read_series([1, 2])
