import json

import pytest
from reference import DIAGRAMS


def test_json_points_are_exactly_those_of_equilibria(cli, tmp_path):
    page, table = tmp_path / "out.html", tmp_path / "out.csv"
    code, out, _ = cli(
        "bifurcate", "seirs_treatment", "--vary", "beta=0.002:0.06", "--json", "--report", page,
        "--csv", table, "--r0-axis",
    )  # fmt: skip
    document, keys = json.loads(out), ("kind", "value", "r0")
    assert code == 0
    assert [{key: point[key] for key in keys} for point in document["points"]] == [
        pytest.approx({key: point[key] for key in keys}) for point in DIAGRAMS[4]["points"]
    ]
    assert document["cycles"][0]["ends"][1]["kind"] == "unbounded period"
    assert page.read_text().count("data:image/svg") == 3
    assert table.read_text().startswith("branch,kind,value,r0,stability,S,E,I,R,period")


def test_text_without_cycles(cli):
    code, out, _ = cli("bifurcate", "sihr_capacity", "--vary", "beta=5e-5:3e-4", "--no-cycles")
    assert code == 0
    assert "backward" in out
    assert "0.541866" in out
    assert "Periodic orbits" not in out


@pytest.mark.long
def test_a_second_range_maps_the_regimes(cli, tmp_path):
    page = tmp_path / "map.html"
    ranges = ("--vary", "beta=0.1:1", "--vary", "gamma=0.1:0.6")
    code, out, _ = cli("bifurcate", "sis", *ranges, "--json", "--report", page)
    document = json.loads(out)
    (curve,), samples = document["curves"], document["samples"]
    assert code == 0
    assert curve["values"]["beta"] == pytest.approx(curve["values"]["gamma"])
    assert samples["regimes"] == ["endemic" if r0 > 1 else "dies out" for r0 in samples["r0"]]
    assert "Regimes of sis" in page.read_text()


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        (["beta"], "NAME=LO:HI"),
        (["beta=1"], "NAME=LO:HI"),
        (["beta=a:b"], "NAME=LO:HI"),
        (["beta=2:1"], "rise"),
        (["bta=0:1"], "Did you mean 'beta'"),
        (["beta=0:1", "beta=0:2"], "two different parameters"),
    ],
)
def test_mistakes_exit_with_one_message(cli, ranges, message):
    code, out, err = cli("bifurcate", "sis", *(f"--vary={text}" for text in ranges))
    assert (code, out) == (2, "")
    assert message in err
