"""Data in vintages, against a replay of the publications in order."""

import datetime as dt

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tables import values_of

import epijax as ej

HUB = """as_of,week_ending,location,status,value
2023-01-11,2022-12-31,A,early,5
2023-01-11,2023-01-07,A,early,8
2023-01-18,2022-12-31,A,final,6
2023-01-18,2023-01-07,A,early,11
2023-01-18,2023-01-14,A,early,9
"""


def test_the_latest_or_as_they_stood(read):
    assert values_of(read(HUB, as_of="latest")) == [6, 11, 9]
    then = read(HUB, as_of=dt.date(2023, 1, 17))
    assert (values_of(then), then.origin["vintage"]) == ([5, 8], "as_of up to 2023-01-11")
    assert values_of(read(HUB, where={"as_of": "2023-01-11"})) == [5, 8]


@pytest.mark.parametrize("options", [{}, {"sum": True}])
def test_vintages_are_never_added_up(warned, options):
    assert values_of(warned(HUB, "--as-of", **options)) == [6, 11, 9]


def test_a_column_of_another_name(read, warned):
    content = HUB.replace("as_of", "seen")
    assert values_of(read(content, vintage="seen")) == [6, 11, 9]
    assert len(warned(content, "--vintage", date="week_ending", as_of="2023-01-11")) == 2


def snapshots(*vintages):
    rows = [
        f"2023-01-1{i},2023-01-0{day},{place},{day + i}\n"
        for i, places in enumerate(vintages)
        for place in places
        for day in (1, 2)
    ]
    return "as_of,date,place,n\n" + "".join(rows)


def test_a_group_renamed_between_vintages(read, warned):
    content = snapshots(["Kiev", "Lviv"], ["Kyiv", "Lviv"])
    warned(content, "row 2.*Kiev.*counted twice", as_of="latest", sum=True)
    assert values_of(read(content, where={"as_of": "2023-01-11"}, sum=True)) == [4, 6]
    old, stale = {"where": {"place": "Kiev"}}, "2023-01-11 covers these dates"
    assert values_of(warned(content, stale, as_of="latest", **old)) == [1, 2]
    warned(content, stale, as_of="latest", count=True, **old)
    assert values_of(read(content, as_of="2023-01-10", **old)) == [1, 2]


def test_a_group_that_joins_late_replaces_none(read):
    content = snapshots(["Lviv"], ["Kyiv", "Lviv"])
    assert values_of(read(content, as_of="latest", sum=True)) == [4, 6]


def test_numbered_versions(read, warned):
    content = "version,date,n\n1.8,2023-01-01,1\n1.9,2023-01-01,2\n"
    assert values_of(read(content, as_of="latest", value="n")) == [2]
    warned(content + "1.10,2023-01-01,3\n", "ordered as decimals", as_of="latest", value="n")


def test_wide_tables_and_line_lists(read):
    wide = "as_of,2023-01-01,2023-01-02\n2023-01-03,1,2\n2023-01-04,3,4\n"
    assert values_of(read(wide, as_of="2023-01-03")) == [1, 2]
    cases = "onset,told\n2023-01-01,2023-01-02\n2023-01-01,2023-01-05\n2023-01-02,2023-01-03\n"
    assert values_of(read(cases, count=True, vintage="told", as_of="2023-01-04")) == [1, 1]


@pytest.mark.parametrize(
    ("content", "as_of", "message"),
    [
        (HUB, "2023-01-01", "first vintage.*2023-01-11"),
        (HUB, "newest", '"latest" or a date'),
        (HUB.replace("2023-01-11", "soon", 1), "latest", "row 2, column 'as_of'"),
        ("date,n\n2023-01-01,1\n", "latest", "--vintage"),
    ],
)
def test_mistakes(read, content, as_of, message):
    with pytest.raises(ej.DataError, match=message):
        read(content, as_of=as_of)


@given(
    st.dictionaries(
        st.tuples(st.integers(10, 13), st.integers(1, 3), st.sampled_from(["ab", "cd"])),
        st.integers(0, 50),
        min_size=1,
    ),
    st.integers(0, 3),
)
@pytest.mark.filterwarnings("ignore::epijax.EpijaxWarning")
def test_an_archive_of_changes_replays(changes, wait):
    as_of, state = min(changes)[0] + wait, {}
    for (issue, day, place), value in sorted(changes.items()):
        if issue <= as_of:
            state[day, place] = value
    rows = [(f"2023-01-{i}", f"2023-01-0{d}", p, n) for (i, d, p), n in changes.items()]
    frame = pd.DataFrame(rows, columns=["issue", "date", "place", "n"])
    series = ej.read_series(frame, as_of=f"2023-01-{as_of}", sum=True, gaps="zero", value="n")
    assert series.values.sum() == sum(state.values())
