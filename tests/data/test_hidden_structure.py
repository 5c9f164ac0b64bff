"""Structure that no column states: nested groups, dittos, section labels, a file cut short."""

import numpy as np
import pandas as pd
import pytest
from tables import dated, values_of

import epijax as ej

DAYS = list(pd.date_range("2021-03-01", periods=12).strftime("%Y-%m-%d"))
A, B, C, D = np.random.default_rng(1).integers(20, 200, (4, 12))
NATIONS = {"North": A, "Wales": D, "England": A + B + C, "Mid": B, "South": C}


def long(groups):
    rows = (f"{day},{k},{v[i]}\n" for i, day in enumerate(DAYS) for k, v in groups.items())
    return "date,area,cases\n" + "".join(rows)


def wide(groups):
    return pd.DataFrame(groups, DAYS).T.to_csv(index_label="area")


@pytest.mark.parametrize("shape", [long, wide])
def test_a_whole_beside_its_parts_and_other_groups(read, warned, shape):
    warned(shape(NATIONS), "'England' is the total of 'North', 'Mid', 'South'", sum=True)
    series = read(shape(NATIONS), sum=True, where={"area": ["England", "Wales"]})
    assert values_of(series) == list(A + B + C + D)
    assert not series.warnings


def test_other_nestings(warned):
    warned(long({"M": A + B, "F": C + D, "young": A + C, "old": B + D}), "same as", sum=True)
    columns = pd.DataFrame(NATIONS, DAYS).to_csv(index_label="date")
    warned(columns, "'England' is the total of", value=list(NATIONS))
    corrected = NATIONS | {"England": A + B + C + 9 * (np.arange(12) == 4)}
    warned(long(corrected), "'England' is the total of", sum=True)
    many = dict(enumerate(np.random.default_rng(2).integers(20, 200, (30, 12))))
    areas = {"East": sum(many[i] for i in range(14))} | {f"d{i}": v for i, v in many.items()}
    warned(wide(areas), "'East' is the total of 'd0'", sum=True)
    warned(long({"confirmed": A, "deaths": B // 10}), "mixes the quantities", sum=True)


@pytest.mark.parametrize("mean", [0.2, 3, 500])
def test_separate_groups_do_not_nest_by_chance(read, mean):
    counts = np.random.default_rng(3).poisson(mean * np.linspace(0.1, 3, 60)[:, None], (60, 12))
    for values, cumulative in ((counts, False), (counts.cumsum(axis=1), True)):
        groups = {f"d{i}": row for i, row in enumerate(values)}
        assert not read(wide(groups), sum=True, cumulative=cumulative).warnings


@pytest.mark.parametrize("mark", ["idem", "Ditto", '""""', "〃"])
def test_a_ditto_is_the_label_above(warned, mark):
    groups = {"North": A, "South": B}
    rows = (f"{mark if i else k},{DAYS[i]},{v[i]}\n" for k, v in groups.items() for i in range(12))
    series = warned("area,date,cases\n" + "".join(rows), "ditto", where={"area": "South"})
    assert values_of(series) == list(B)


def test_dittos_elsewhere(read, warned):
    cases = "onset,town\n2021-03-01,Ely\nidem,idem\n2021-03-02,Rye\n2021-03-02,Ely\n"
    assert values_of(warned(cases, "ditto", count=True, where={"town": "Ely"})) == [2, 1]
    assert not read(dated(["4,late", "3,idem", "5,"], header="date,cases,remark")).warnings
    with pytest.raises(ej.DataError, match="'idem' is not a number"):
        read(dated([4, 5, "idem", 7]))


def parted(label):
    return dated(A).replace(DAYS[6], f"{label}\n{DAYS[6]}")


def test_a_label_between_rows_of_different_dates(read, warned):
    warned(parted("South,"), "'South' in row 8 may head another group")
    assert not read(parted("South,"), since=DAYS[6]).warnings
    assert not read(parted("South,"), until=DAYS[5]).warnings
    for remark in ("March", "Page 2", "# checked", "Note: late", "Second wave", ""):
        assert not read(parted(remark)).warnings


def test_a_file_cut_inside_its_last_number(read, warned):
    groups = {"x": A // 20, "y": B + 1000}
    for text in (long(groups), wide(groups)):
        warned(text[:-2], "cut short", sum=True)
        assert not read(text[:-1], sum=True).warnings
        assert not read(text[:-2] + "\n", sum=True).warnings
        assert not read(text[:-2], where={"area": "x"}).warnings
        assert not read(text[:-2], sum=True, until=DAYS[-2]).warnings
    assert not read(long({"y": B + 1000, "x": A // 20})[:-1], sum=True).warnings


def test_differences_of_what_is_headed_as_no_total(read, warned):
    rising = [2, 5, 9, 17, 30]
    for name in ("new_cases", "currently_in_hospital"):
        warned(dated(rising, header=f"date,{name}"), "Drop `cumulative`", cumulative=True)
    for name in ("cases", "cumulative incidence", "Papua New Guinea"):
        assert not read(dated(rising, header=f"date,{name}"), cumulative=True).warnings


def test_we_heads_the_ends_of_weeks(read):
    assert str(read(dated(A, "2021-03-07", 7, "WE_date,cases")).starts[0]) == "2021-03-01"
