import inspect
import json
import subprocess
import sys

import pytest

import epijax as ej
from epijax.cli.data import data


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "cases.csv"
    rows = [f"2020-03-0{d},{r},{n}" for d, n in ((1, 5), (2, 9), (4, 8)) for r in ("<b>", "S", "W")]
    path.write_text("\n".join(["date,region,total", *rows]))
    return path


def test_every_option_of_the_reader_is_a_flag():
    flags = inspect.signature(data).parameters
    for name, option in list(inspect.signature(ej.read_series).parameters.items())[1:]:
        assert flags[name].default == option.default


def test_json_alone_is_on_standard_output(cli, file):
    code, out, err = cli(
        "data", file, "--where", "region=S", "--where", "region=W", "--sum", "--json"
    )
    assert (code, json.loads(out)["values"]) == (0, [10, 18, None, 16])
    assert "2020-03-03" in err


def test_the_summary_shows_what_was_understood(cli, file):
    _, out, _ = cli("data", file, "--where", "region=S", "--cumulative")
    for fact in ("region = S", "2020-03-02 to 2020-03-04", "downward revision", "Gaps", "day"):
        assert fact in out


def test_outputs(cli, file, tmp_path):
    table, picture, page = (tmp_path / name for name in ("o.csv", "o.png", "o.html"))
    cli("data", file, "--where", "region=<b>", "--csv", table, "--plot", picture, "--report", page)
    assert json.loads(cli("data", table, "--date", "date", "--json")[1])["values"] == [
        5,
        9,
        None,
        8,
    ]
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert "region = &lt;b&gt;" in page.read_text()


def test_mistakes(cli, file):
    for args, message in (
        ([file], "column 'region'"),
        ([file, "--where", "region"], "COLUMN=VALUE"),
        ([file, "--value", "totl"], "Did you mean 'total'"),
        ([file, "--csv", file], "the file being read"),
        ([file, "--plot", "x.doc"], ".png"),
        ([file.with_name("none.csv")], "Cannot read"),
    ):
        code, out, err = cli("data", *args)
        assert (code, out) == (2, "")
        assert message in err


def test_vintages_and_weekly_sums_are_alike_everywhere(cli, tmp_path):
    rows = [
        f"2021-03-{v},2021-03-0{d},{v if d > 1 else 'nil'}" for v in (10, 20) for d in range(1, 8)
    ]
    (path := tmp_path / "hub.csv").write_text("\n".join(["seen,date,n", *rows]))
    options = {"vintage": "seen", "as_of": "2021-03-15", "zero": "nil", "period": "week"}
    flags = [f"--{key.replace('_', '-')}={text}" for key, text in options.items()]
    (study := tmp_path / "study.toml").write_text(
        'model = "sir"\nstart = 2021-02-28\n[estimate]\nbeta = "LogNormal(0, 1)"\n[[observe]]\n'
        'file = "hub.csv"\nincidence = "infection"\nlikelihood = "poisson"\nvintage = "seen"\n'
        'as_of = 2021-03-15\nzero = "nil"\nperiod = "week"\nsum = true\n'
    )
    expected = ej.read_series(path, sum=True, **options).to_dict()
    assert expected["values"] == [60]
    assert json.loads(cli("data", path, "--sum", "--json", *flags)[1]) == expected
    assert ej.read_study(study).observations[0].series.to_dict() == expected


def test_warnings_of_use_and_of_trials_stay_with_the_series(tmp_path):
    rows = [f"2021-03-0{day},{day * day},{'#REF!' if day == 6 else 99}" for day in range(1, 7)]
    (path := tmp_path / "tests.csv").write_text(
        "\n".join(["date,n,tested", *rows]).replace("36", "")
    )
    with pytest.warns(ej.EpijaxWarning):
        stream = ej.observe(path, value="n", incidence="x", likelihood="binomial", trials="tested")
    for cause in ("error in 'tested'", "used as incidence"):
        assert any(cause in text for text in stream.series.warnings)


def test_reading_loads_neither_jax_nor_pandas(file):
    command = [sys.executable, "-X", "importtime", "-m", "epijax", "data", file, "--sum"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"jax", "pandas", "matplotlib"}
