"""Every row is used, left out as asked, or named in a warning."""

import io
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from tables import dated, open_document, values_of, workbook, zipped

import epijax as ej
from epijax.data.ledger import USED, Ledger
from epijax.data.table import Column, Table

PLACES = "date,place,cases"
TOWNS = dated(["Ostby,4", "Ostby,6", "Ostby,9"], header=PLACES) + "2021-03-01,Lund,50\n"
OSTBY = {"place": "Ostby"}


def test_the_ledger_is_in_the_origin(read):
    content = TOWNS + "\n2021-03-04,Ostby,\n2021-03-05,Ostby,3\nSource: us\n"
    assert read(content, where=OSTBY, since="2021-03-02").origin["ledger"] == (
        "8 rows: 3 used, 1 with no value, 1 filtered out, 1 outside the dates asked for, "
        "2 of titles, notes or blanks"
    )


def test_a_row_that_no_step_claims_is_named():
    notes = []
    ledger = Ledger(Table("t", [Column("a", ["x"], np.zeros(3, int))], first_row=2), notes)
    ledger.enter(np.array([0, 2]), USED)
    assert ledger.close() == "3 rows: 2 used, 1 named in a warning"
    assert "row 3" in notes[0]


@given(
    st.lists(st.tuples(st.integers(0, 20), st.sampled_from("ABC"), st.integers(0, 99)), min_size=1),
    st.sampled_from([{"count": True}, {"sum": True, "gaps": "zero", "value": "n"}]),
)
def test_used_rows_are_those_that_pandas_keeps(rows, options):
    frame = pd.DataFrame(rows, columns=["date", "place", "n"])
    frame["date"] = pd.Timestamp("2021-03-01") + pd.to_timedelta(frame["date"], "D")
    since, place = frame["date"][0], frame["place"][0]
    kept = frame[(frame["place"] == place) & (frame["date"] >= since)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ej.EpijaxWarning)
        series = ej.read_series(frame, where={"place": place}, since=since, period=1, **options)
    total, *parts = map(int, re.findall(r"\d+", series.origin["ledger"]))
    assert (total, sum(parts), parts[0]) == (len(frame), len(frame), len(kept))
    assert series.values.sum() == (len(kept) if "count" in options else kept["n"].sum())


@pytest.mark.parametrize("label", ["ostby", "OSTBY", "Östby"])
@pytest.mark.parametrize("options", [{}, {"sum": True}])
def test_a_label_in_another_case_is_kept(read, warned, label, options):
    content = TOWNS + f"2021-03-04,{label},12\n"
    assert values_of(warned(content, f"'{label}'.*row 6", where=OSTBY, **options)) == [4, 6, 9, 12]
    assert values_of(read(content, where={"place": ["Ostby", label]})) == [4, 6, 9, 12]


@pytest.mark.parametrize(
    "row",
    [
        "2021-03-04,Ost by,12",
        '2021-03-04,Ostby",12',
        "2021-03-04,Ostbyy,12",
        "2021-03-04,#REF!,12",
        "2021-03-04,<b>Ostby</b> (revised),12",
        ",,,2021-03-04,Ostby,12",
        "2021-03-04,Ost",
        "2021-03-04",
        "2021-03-04;Ostby;12",
        '"2021-03-04,Ostby,12"',
        ",2021-03-04,Ostby,12",
        "2021-03-04,,Ostby,12",
        "Ostby,2021-03-04,12",
    ],
)
def test_a_damaged_row_does_not_slip_through_a_filter(warned, row):
    series = warned(TOWNS + row, "Left out 1 row.*row 6", where=OSTBY, value="cases")
    assert values_of(series) == [4, 6, 9]
    assert "1 named in a warning" in series.origin["ledger"]


def test_a_row_of_totals_is_not_damage(read):
    content = "date,place,cases,deaths\n2021-03-01,Ostby,4,1\n2021-03-01,Lund,5,2\nTotal,,9,3\n"
    assert values_of(read(content, where=OSTBY, value="cases")) == [4]


def test_a_code_that_lost_its_zeros(read, warned):
    content = dated(["06037,2", "06037,5", "6037,7", "6037.0,9"], header="date,fips,cases")
    assert values_of(warned(content, "row 5 .'6037.0'", where={"fips": "06037"})) == [2, 5]
    assert read(content, where={"fips": ["06037", "6037", "6037.0"]}).values.sum() == 23


def test_a_label_written_once(warned):
    warned(dated(["Ostby,4", ",6", ",9"], header=PLACES), "2 rows.*row 3", where=OSTBY)
    ages = (
        "place,age group,2021-03-01,2021-03-02\nOstby,young,1,2\n,old,3,4\nLund,young,5,6\n,old,7,8"
    )
    warned(ages, "1 row.*row 3", where=OSTBY, sum=True)


def test_like_names_on_the_same_dates_are_other_groups(read):
    content = (
        "area,land,2021-03-01,2021-03-02\nNSW,Australia,1,2\n,Austria,3,4\nx,Chad,5,6\ny,Chad,1,1"
    )
    assert values_of(read(content, where={"land": "Australia"}, sum=True)) == [1, 2]
    assert values_of(read(content, where={"area": "NSW"}, sum=True)) == [1, 2]


@pytest.mark.parametrize(
    ("content", "match"),
    [
        (dated([1, 2]) + "see text,2021-03-03,5\n", "Left out 1 row.*row 4"),
        (dated([1, 2]) + "2021-03-03 5 (late report)\n", "Left out 1 row.*row 4"),
        (dated([1, 2]) + ",,2021-03-03,5\n", "Left out 1 row.*row 4"),
        (dated([1, 2]) + "7\n", "Left out 1 row.*row 4"),
        (dated([1, 2]) + "#VALUE!,#VALUE!\n", "Left out 1 row.*row 4"),
        (dated([1, 2]) + dated([7, 8], "2021-03-03", header="\nday,deaths"), "second table.*row 5"),
        (dated([1, 2]) + dated([7], "2021-03-03", header="Deaths\ndate,cases"), "second.*row 4"),
        (dated([5, 1]) + "Total,9\n", "add up to 6.*row 4"),
        (dated(["1,,2021-04-01,5", "2,,2021-04-02,6"], header="date,cases,,,"), "column 4"),
        (dated(["1,", "1,204,", "7,"], header="date,cases,note"), "more cells.*row 3"),
        (dated(["1,", "1,204", "7,"], header="date,cases,"), "more cells.*row 3"),
        (dated([1, "#DIV/0!", 3]), "error in 'cases': row 3"),
    ],
)
def test_odd_rows_are_named(warned, content, match):
    warned(content, match, date="date", value="cases")


def test_a_damaged_first_row_is_not_a_header(read):
    with pytest.raises(ej.DataError, match="row 2, column 'date'"):
        read("date,cases\n2021-03-0l,l2\n2021-03-02,4\n2021-03-03,5\n")


def test_two_stray_quotes_do_not_swallow_a_row(read):
    with pytest.raises(ej.DataError, match=r"line 2.*quotation mark"):
        read(dated(['"Ostby,4', 'Ostby",6', "Ostby,9"], header=PLACES))


def test_a_quotation_that_never_ends(read):
    with pytest.raises(ej.DataError, match=r"line 2.*quotation mark"):
        read('onset,note\n2021-03-01,"fever\n2021-03-02\n2021-03-03\n', count=True)
    assert values_of(read('onset,note\r\n2021-03-01,"fever,\r\ncough"\r\n', count=True)) == [1]


def test_a_renamed_place(warned):
    content = dated(["Czech Republic,4", "Czechia,6"], header=PLACES)
    warned(content, "row 2 .'Czech Republic'", where={"place": "Czechia"})


def test_a_case_with_no_date_is_named_even_if_it_is_one_cell(read, warned):
    content = "onset\n2021-03-01\nunknown\n2021-03-02\nSource: the field team\n"
    assert values_of(warned(content, "1 row with no date: row 3", count=True)) == [1, 1]
    assert values_of(read(content, count=True, missing="unknown")) == [1, 1]


def test_a_second_row_of_dates(warned):
    content = "place,2021-03-01,2021-03-02\nLund,1,2\n\nplace,2021-04-01,2021-04-02\nOstby,3,4\n"
    warned(content, "second table.*row 4", where=OSTBY)


def test_a_column_under_no_date(warned):
    warned("place,2021-03-01,,2021-03-03\nOstby,1,2,3\n", "column 3")


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "=B2+1"])
def test_a_workbooks_failed_cell_is_not_zero(warned, cell):
    content = workbook(["date", "n"], ["2021-03-01", 1], ["2021-03-02", cell], ["2021-03-03", 3])
    assert values_of(warned(content, "error in 'n': row 3", gaps="zero")) == [1, None, 3]


def test_a_workbooks_last_row_of_errors(warned):
    content = workbook(["onset"], ["2021-03-01"], ["2021-03-02"], ["#REF!"])
    warned(content, "row 4 .'#REF!'", count=True)


def test_merged_cells(read, warned):
    rows = [
        ["code", "iso year", "week", "n"],
        [75, 2021, 1, 4],
        [None, None, 2, 6],
        [None, None, 3],
    ]
    content = workbook(*rows, merged=["A2:A4", "B2:B4"])
    assert values_of(read(content, where={"code": 75})) == [4, 6, None]
    warned(workbook(*rows, merged=["B2:B4", "D3:D4"]), "merged.*row 3, row 4", value="n")


def ods_row(*cells, attributes=""):
    """Text stands for its cell, unless it is XML already."""
    cell = '<t:table-cell o:value-type="string"><x:p>{}</x:p></t:table-cell>'
    xml = "".join(text if text.startswith("<") else cell.format(text) for text in cells)
    return f"<t:table-row{attributes}>{xml}</t:table-row>"


def test_an_open_document_has_its_merges_formulas_and_hidden_rows(warned):
    margin, covered = '<t:table-cell t:number-columns-repeated="2"/>', "<t:covered-table-cell/>"
    label = (
        '<t:table-cell o:value-type="string" t:number-rows-spanned="3"><x:p>N</x:p></t:table-cell>'
    )
    rows = [
        ods_row(margin, attributes=' t:number-rows-repeated="2"'),
        ods_row(margin, "region", "date", "n"),
        ods_row(margin, label, "2021-03-01", "1"),
        ods_row(margin, covered, "2021-03-02", '<t:table-cell t:formula="of:=1+1"/>'),
        ods_row(margin, covered, "2021-03-03", "3", attributes=' t:visibility="collapse"'),
        ods_row(margin, "S", "2021-03-01", "7"),
        ods_row(margin, attributes=' t:number-rows-repeated="1048000" t:visibility="filter"'),
    ]
    series = warned(open_document("".join(rows)), "row 5", where={"region": "N"}, gaps="zero")
    assert values_of(series) == [1, None, 3]
    assert "hides (6)" in " ".join(series.notes)


def test_an_open_document_that_repeats_a_cell_without_end_is_refused(read):
    cell = '<t:table-cell o:value-type="float" o:value="1" t:number-columns-repeated="16000"/>'
    with pytest.raises(ej.DataError, match="cells"):
        read(open_document(ods_row(cell, attributes=' t:number-rows-repeated="1000000"')))


def test_a_footnote_that_is_formatted_as_raised_joins_no_number(read):
    def raise_it(book):
        book.active["B3"] = CellRichText("31", TextBlock(InlineFont(vertAlign="superscript"), "2"))

    rows = ["date", "n"], ["2021-03-01", "312"], ["2021-03-02", 0]
    inline = workbook(*rows, change=raise_it)
    with zipfile.ZipFile(io.BytesIO(inline)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = parts["xl/worksheets/sheet1.xml"]
    cell = re.search(rb't="inlineStr"><is>(<r>.*?)</is>', sheet)
    parts["xl/worksheets/sheet1.xml"] = sheet.replace(cell[0], b't="s"><v>1</v>')
    parts["xl/sharedStrings.xml"] = b"<sst><si><t>a</t></si><si>" + cell[1] + b"</si></sst>"
    span = '31<x:span x:style-name="T">2</x:span>'
    style = '<s:style s:name="T"><s:text-properties s:text-position="super 58%"/></s:style>'
    ods = ods_row(*rows[0]) + ods_row(*rows[1]) + ods_row("2021-03-02", span)
    for content in inline, zipped(parts), open_document(ods, style):
        with pytest.raises(ej.DataError, match=r"row 3.*31²"):
            read(content)


def test_an_old_workbook_warns_of_text_that_may_end_in_a_footnote(warned):
    warned((Path(__file__).parent / "footnote.xls").read_bytes(), "312 is stored as text")


def test_a_truth_value_in_an_open_document_is_no_count(read):
    true = '<t:table-cell o:value-type="float" o:value="1"><x:p>TRUE</x:p></t:table-cell>'
    rows = ods_row("date", "n") + ods_row("2021-03-01", "4") + ods_row("2021-03-02", true)
    with pytest.raises(ej.DataError, match="'True' is not a number"):
        read(open_document(rows), value="n")


def test_a_workbook_may_count_its_days_from_1904(read):
    def as_on_a_mac(book):
        book.epoch = CALENDAR_MAC_1904

    series = read(workbook(["date", "n"], [43842, 1], [43843, 2], change=as_on_a_mac))
    assert series.dates[0] == np.datetime64("1904-01-01") + np.timedelta64(43842, "D")


def test_a_heading_over_two_columns_of_values(read, warned):
    rows = ["date", "cases"], ["2021-03-01", 4, 1], ["2021-03-02", 3, 2]
    warned(workbook(*rows, merged=["B1:C1"]), "heading 'cases' is merged", value="cases")
    assert values_of(read(workbook(*(row[:2] for row in rows), merged=["B1:C1"]))) == [4, 3]


def test_a_case_that_is_merged_over_two_rows(read, warned):
    rows = ["patient", "onset", "sign"], ["a", "2021-03-01", "fever"], [None, None, "cough"]
    rows += (["b", "2021-03-02", "fever"],)
    warned(workbook(*rows, merged=["A2:A3", "B2:B3"]), "row 3 are merged", count=True)
    assert values_of(read(workbook(*rows, merged=["B2:B3"]), count=True)) == [2, 1]


def test_hidden_rows_and_sheets(read, warned):
    rows = (["date", "n"], ["2021-03-01", 1], ["2021-03-02", 2])

    def hide_row(book):
        book.active.row_dimensions[3].hidden = True

    def hide_sheet(book):
        book.create_sheet("Cover").append(["Read me"])
        book.worksheets[0].sheet_state = "hidden"

    series = read(workbook(*rows, change=hide_row))
    assert (values_of(series), "hides (3)" in series.notes[0]) == ([1, 2], True)
    warned(workbook(*rows, change=hide_sheet), "hidden")
