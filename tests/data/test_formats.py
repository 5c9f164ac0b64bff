"""Archives, JSON, Parquet and R's files."""

import bz2
import datetime as dt
import gzip
import json
import lzma
import struct
import sys

import pandas as pd
import pytest
from tables import dated, values_of, workbook, zipped

import epijax as ej
from epijax.data import text

CSV = dated([5, 8, 2])
DAYS = [dt.date(2021, 3, day) for day in (1, 2, 3)]
FRAME = pd.DataFrame({"date": DAYS, "cases": [5, 8, 2]})
RECORDS = [{"date": str(day), "cases": n} for day, n in FRAME.itertuples(index=False)]
STAMPED = FRAME.astype({"date": "datetime64[ms]"})


def r_frame():
    """data.frame(date = as.Date(...), cases = ...) as saveRDS lays it out, by "R Internals"."""

    def ints(*numbers):
        return struct.pack(f">{len(numbers)}i", *numbers)

    def characters(word):
        return ints(0x40009, len(word)) + word.encode()

    def strings(*words):
        return ints(16, len(words)) + b"".join(map(characters, words))

    def attributes(pairs):
        return b"".join(ints(0x402, 1) + characters(k) + v for k, v in pairs.items()) + ints(254)

    days = struct.pack(">3d", *((day - dt.date(1970, 1, 1)).days for day in DAYS))
    dates = ints(0x30E, 3) + days + attributes({"class": strings("Date")})
    about = {
        "names": strings("date", "cases"),
        "class": strings("tbl_df", "tbl", "data.frame"),
        "row.names": ints(13, 2, -(2**31), -3),
    }
    body = ints(0x313, 2) + dates + ints(13, 3, 5, 8, 2) + attributes(about)
    start = b"X\n" + ints(2, 0x40300, 0x20300)
    return start + body, b"RDX2\n" + start + attributes({"flu": body})


FORMATS = {
    "zip": lambda: zipped({"d/x.csv": CSV, "README.txt": "Hi", "__MACOSX/._x.csv": "\0"}),
    "zipped workbook": lambda: zipped({"x.xlsx": workbook(list(FRAME), *FRAME.values.tolist())}),
    "bzip2": lambda: bz2.compress(CSV.encode()),
    "xz": lambda: lzma.compress(CSV.encode()),
    "records": lambda: json.dumps(RECORDS, indent=1),
    "wrapped": lambda: json.dumps({"n": 3, "result": {"records": RECORDS}}).encode("utf-16"),
    "copied": lambda: f"// saved today\n```json\n{json.dumps(RECORDS)}\n```\n",
    "lines": lambda: "\n".join(map(json.dumps, RECORDS)),
    "arcgis": lambda: json.dumps(
        {
            "fields": [{"name": "date"}],
            "features": [
                {"attributes": {"date": 1614556800000 + i * 86400000, "cases": n}}
                for i, n in enumerate([5, 8, 2])
            ],
        }
    ),
    "pandas table": lambda: STAMPED.to_json(orient="table", index=False),
    "parquet": FRAME.to_parquet,
    "indexed parquet": STAMPED.set_index("date").to_parquet,
    "rds": lambda: gzip.compress(r_frame()[0]),
    "rdata": lambda: lzma.compress(r_frame()[1]),
}


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_reads_alike(read, kind):
    series = read(FORMATS[kind]())
    assert (series.name, series.dates.tolist(), values_of(series)) == ("cases", DAYS, [5, 8, 2])


def test_one_of_several_tables_is_chosen_by_sheet(read):
    lists = json.dumps({"a": RECORDS[:1], "b": RECORDS})
    for content, name in ((zipped({"a.csv": dated([1]), "b.csv": CSV}), "b.csv"), (lists, "b")):
        with pytest.raises(ej.DataError, match=f"--sheet.*'{name}'"):
            read(content)
        assert values_of(read(content, sheet=name)) == [5, 8, 2]


def test_keys_in_another_case_are_one_unless_a_record_has_both(read):
    records = [*RECORDS[:2], {"Date": "2021-03-03", "Cases": 2}]
    assert values_of(read(json.dumps(records), value="cases")) == [5, 8, 2]
    both = [{"date": str(day), "n": 1, "N": 100} for day in DAYS]
    assert values_of(read(json.dumps(both), value="N")) == [100] * 3


def test_nested_and_absent_keys(read, warned):
    records = [{"date": "2021-03-01", "n": {"new": 1, "all": 9}}, {"date": "2021-03-02"}]
    assert values_of(read(json.dumps(records), value="n.new")) == [1, None]
    warned(json.dumps({"value": RECORDS, "@odata.nextLink": "more"}), "one page")
    warned(json.dumps([{"date": 1614553200, "n": 1}]), "not midnights")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(RECORDS)[:-9], "not valid JSON"),
        (json.dumps([*RECORDS, 7]), "row 4: 7.0 is not a record"),
        ('{"error": "quota"}', "no list of records"),
        ("[]", "no list of records"),
        ('[{"date": "2021-03-01", "n": 1, "n": 2}]', "'n' twice"),
        ("[" * 200_000, "nested too deeply"),
        (zipped({"map.png": "x"}), "no table"),
        (zipped({"x.csv": zipped({"y.csv": CSV})}), "within an archive"),
        (zipped({"x.csv": CSV})[:-30], "Cannot open"),
        (b"PAR1\x15 cut off", "as Parquet"),
        (r_frame()[0][:60], "file of R's"),
        (b"<stata_dta><header>", "a Stata file"),
        (b"%PDF-1.7", "a PDF"),
    ],
    ids=lambda given: given if isinstance(given, str) and len(given) < 30 else "file",
)
def test_refusals_name_the_format(read, content, message):
    with pytest.raises(ej.DataError, match=message):
        read(content)


def test_r_needs_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ej.DataError, match=r"\.rds or \.RData.*pip install rdata"):
        read(r_frame()[0])


def test_what_a_file_unpacks_to_is_limited(read, monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", 20_000)
    large = CSV.encode() + b"\n" * 30_000
    for content in (
        zipped({"x.csv": large}),
        zipped({"x.csv.gz": gzip.compress(large)}),
        lzma.compress(large),
        workbook(["date", "n" * 30_000]),
        pd.DataFrame({"note": ["n" * 30_000]}).to_parquet(),
    ):
        with pytest.raises(ej.DataError, match="unpacked, is over the limit"):
            read(content)


def test_a_stray_cell_in_a_sheets_far_corner_is_refused(read):
    content = workbook(["date", "n"], change=lambda book: book.active.cell(900_000, 9000, "x"))
    with pytest.raises(ej.DataError, match="limit of 100,000,000 cells"):
        read(content)
