"""One study over regions with constant rates, so each posterior is a known gamma."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from clusters import cluster_in

import epijax as ej
from epijax.inference.regions.studies import regional_studies

MODEL = """
import epijax as ej
@ej.model(compartments=("C",), infected=(), params={"rate": 1.0, "size": 1.0})
def arrivals(t, y, p):
    return {"arrival": ej.flow(None, "C", p.rate * p.size)}
"""
STUDY = """
model = "model.py:arrivals"
estimate = { rate = "Gamma(2, 0.5)" }
[[observe]]
file = "counts.csv"
value = "cases"
where = { age = "all", Place = "anything" }
incidence = "arrival"
likelihood = "poisson"
"""
COUNTS = {"北京": [52, 61, 47, 58], "=A/B, C": [9, 4, 7, 3], "Broken": [3, -1, 2, 5]}
SIZES = {"北京": 10, "=A/B, C": 2, "Broken": 1}


def write_counts(folder, counts):
    rows = [
        (f"2024-01-0{day + 1}", place, "all", count)
        for place, series in counts.items()
        for day, count in enumerate(series)
    ]
    rows.append(("2024-01-01", "Filtered out", "young", 1))
    frame = pd.DataFrame(rows, columns=["date", "place", "age", "cases"])
    frame.to_csv(folder / "counts.csv", index=False)


@pytest.fixture
def study(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY)
    write_counts(tmp_path, COUNTS)
    pd.Series(SIZES, name="size").rename_axis("place").to_csv(tmp_path / "sizes.csv")
    return tmp_path / "study.toml"


def mode(counts, size):
    return (2 + sum(counts) - 1) / (0.5 + size * len(counts))


@pytest.mark.long
def test_regions_on_a_worker_then_here(study, cli, tmp_path_factory):
    folder, out = study.parent, study.parent / "fits"
    command = [
        "regions",
        study,
        "--each",
        "place",
        "--values",
        folder / "sizes.csv",
        "--folder",
        out,
    ]
    command += ["--method", "map", "--json"]
    with cluster_in(tmp_path_factory.mktemp("worker")) as cluster:
        cluster.add_worker()
        code, printed, _ = cli(*command, "--scheduler", cluster.address)
    there = json.loads(printed)
    assert code == 1
    assert list(there["regions"]) == ["北京", "=A/B, C"]
    assert "is -1 at 2024-01-02" in there["failures"]["Broken"]
    for place, result in there["regions"].items():
        saved = ej.load(result["file"])
        assert saved["rate"] == pytest.approx(mode(COUNTS[place], SIZES[place]), rel=1e-6)
        assert saved.to_dict()["parameters"] == result["parameters"]
        np.testing.assert_array_equal(saved.study.observations[0].series.values, COUNTS[place])
    with (out / "summary.csv").open(encoding="utf-8") as stream:
        assert {row["region"] for row in csv.DictReader(stream)} == {"北京", "'=A/B, C", "Broken"}

    # One region's data are mended, another's file is lost, and the third has not changed.
    write_counts(folder, COUNTS | {"Broken": [3, 1, 2, 5]})
    next(out.glob("A_B_C-*.nc")).unlink()
    here = ej.fit_regions(study, "place", folder=out, values=folder / "sizes.csv", method="map")
    assert (here.reused, here.failures) == (("北京",), {})
    assert here.to_dict()["regions"]["=A/B, C"] == there["regions"]["=A/B, C"]
    rates = here.to_frame().query("name == 'rate'").set_index("region")["mean"]
    assert rates["Broken"] == pytest.approx(mode([3, 1, 2, 5], 1), rel=1e-6)

    # A region that now fails leaves no fit that could pass for a current one.
    write_counts(folder, COUNTS)
    code, printed, _ = cli(*command[:3], 'place=北京, "broken"', *command[4:-1])
    assert code == 1
    assert "1 of 2 regions are fitted" in printed
    assert "Broken was not fitted" in printed
    assert not here.files["Broken"].exists()


def test_regions_share_a_structure_and_never_borrow_a_population(study):
    write_counts(study.parent, COUNTS | {"Broken": [1, 2, 3, 4]})
    values = {"北京": {"size": 3, "C": 7}, "=A/B, C": {"initial.C": 8}}
    first, second, third = regional_studies(study, "place", None, values, None).values()
    assert first._design.joint == second._design.joint
    assert (first._design.data.params["size"], first._design.data.initial["C"]) == (3, 7)
    assert (second._design.data.params["size"], second._design.data.initial["C"]) == (1, 8)
    assert "needs one row for 'Broken'" in third


@pytest.mark.parametrize(
    ("each", "table", "message"),
    [
        ("plaice", None, "Did you mean 'place'"),
        ("place=Brokn", None, "Did you mean 'Broken'"),
        ("place=", None, "from 1 to"),
        ("place", "place,sise\nBroken,1", "Did you mean 'size'"),
        ("place", "place,size\nBroken,1\nBroken,2", "listed twice"),
        ("place", "place;size\n北京;1.024\nBroken;987", "two ways"),
        ("place=北京", "place,size\n北京,\nBroken,1", "no number for size"),
        ("place", "place,rate\n北京,1", "in both"),
    ],
)
def test_mistakes(each, table, message, study, cli):
    options = ["--each", each, "--folder", study.parent / "fits"]
    if table:
        (study.parent / "table.csv").write_text(table, encoding="utf-8")
        options += ["--values", study.parent / "table.csv"]
    code, _, error = cli("regions", study, *options)
    assert code == 2
    assert message in error


def test_an_option_of_another_method_is_refused(study):
    with pytest.raises(ej.StudyError, match="Unknown key 'chains'"):
        ej.fit_regions(study, "place", folder=study.parent, method="map", chains=2)
