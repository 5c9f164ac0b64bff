import json
import shutil
from pathlib import Path

import pytest
from studies import BOARDING_SCHOOL

import epijax as ej
from epijax.inference.studies.record import is_record_of, to_record

STUDY = BOARDING_SCHOOL.read_text()
DATA = BOARDING_SCHOOL.with_suffix(".csv")


def test_fit_then_report_forecast_and_compare_from_the_saved_file(cli, tmp_path):
    page, saved = tmp_path / "fit.html", tmp_path / "fit.nc"
    code, out, _ = cli("fit", BOARDING_SCHOOL, "--json", "--report", page, "--save", saved)
    result = json.loads(out)
    assert (code, result["divergences"]) == (0, 0)
    assert {"mean", "sd", "rhat", "ess"} <= set(result["parameters"]["beta"])
    assert result["derived"]["r0"]["mean"] == pytest.approx(3.221, abs=0.03)
    html = page.read_text(encoding="utf-8")
    assert html.count('<img src="data:image/svg+xml') >= 4
    assert "http" not in html.replace("http-equiv", "").split("base64")[0]
    assert json.loads(cli("report", saved, "--json")[1]) == result
    forecast = json.loads(cli("forecast", saved, "--horizon", 2, "--json", "--report", page)[1])
    assert forecast["forecast"][-1]["target_end_date"] == "1978-02-06"
    (tmp_path / "copy.nc").write_bytes(saved.read_bytes())
    outputs = ["--report", page, "--csv", tmp_path / "ranks.csv"]
    assert "do not separate" in cli("compare", saved, tmp_path / "copy.nc", *outputs)[1]
    assert "Comparison of fits" in page.read_text(encoding="utf-8")
    assert (tmp_path / "ranks.csv").read_text().startswith("fit,elpd,difference,se")
    assert len(json.loads(cli("compare", saved, tmp_path / "copy.nc", "--json")[1])["fits"]) == 2


def test_an_interrupted_fit_says_how_to_go_on(cli, tmp_path, monkeypatch):
    def interrupted(*args, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(ej, "sample", interrupted)
    code, out, err = cli("fit", BOARDING_SCHOOL, "--save", tmp_path / "fit.nc")
    assert (code, out) == (130, "")
    assert "Repeat the command" in err
    assert "Repeat" not in cli("fit", BOARDING_SCHOOL)[2]


def test_backtest(cli, tmp_path):
    options = (
        "--horizon",
        2,
        "--origins",
        2,
        "--method",
        "laplace",
        "--report",
        tmp_path / "r.html",
    )
    result = json.loads(cli("backtest", BOARDING_SCHOOL, *options, "--json")[1])
    assert set(result["scores"]["in_bed"]) == {"model", "baseline"}
    assert len(result["forecasts"]) == 8


def test_map_with_other_data_and_a_profile(cli, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    arguments = ("fit", tmp_path / "study.toml", "--method", "map", "--json")
    assert "--data" in cli(*arguments)[2]
    code, out, _ = cli(
        *arguments, "--data", DATA, "--profile", "beta", "--report", tmp_path / "r.html"
    )
    result = json.loads(out)
    assert (code, result["converged"], result["parameters"]["beta"]["rhat"]) == (0, True, None)
    beta, profile = result["parameters"]["beta"], result["profiles"]["beta"]
    assert profile["lower"] == pytest.approx(beta["lower"], abs=0.02)


def test_check(cli, tmp_path):
    result = json.loads(cli("check", BOARDING_SCHOOL, "--json", "--report", tmp_path / "r.html")[1])
    assert result["identifiability"]["identifiable"]
    assert result["prior_predictive"]["streams"]["in_bed"]["inside_90"] > 0.8


def test_a_warning_follows_the_series_to_the_report(cli, tmp_path):
    study, saved, page = (tmp_path / name for name in ("study.toml", "fit.nc", "fit.html"))
    study.write_text(BOARDING_SCHOOL.read_text())
    sound = BOARDING_SCHOOL.with_suffix(".csv").read_text()
    (tmp_path / "boarding_school.csv").write_text(sound + "later,4\n")
    warning = "in_bed: Left out 1 row with no date"
    with pytest.warns(ej.EpijaxWarning, match="Left out"):
        damaged = ej.read_study(study)
    assert warning in cli("check", study)[1]
    assert warning in json.loads(cli("check", study, "--json")[1])["warnings"][0]
    out = cli("fit", study, "--method", "map", "--json", "--save", saved, "--report", page)[1]
    fit = ej.load(saved)
    for found in (json.loads(out)["warnings"][0], fit.warnings[0], repr(fit), page.read_text()):
        assert warning in found
    assert fit.study.observations[0].series.origin["ledger"].endswith("1 named in a warning")
    # The rows that were used are the same, so a run of one study resumes as the other.
    assert is_record_of(to_record(damaged, tmp_path), ej.read_study(BOARDING_SCHOOL))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[estimate]", "[estimates]", "Did you mean 'estimate'"),
        ('"sir"', "sir", "not valid TOML"),
        ("TruncatedNormal(2", "TruncNormal(2", "Did you mean 'TruncatedNormal'"),
        ('value = "in_bed"', 'value = "in_beds"', "in_bed"),
        ("S = 762", "S = -762", "negative"),
        ("S = 762", 'S = "many"', "must be a number"),
        ("1978-01-21", "1978-01-25", "before the study's start"),
    ],
)
def test_a_mistake_in_a_study_exits_2(cli, tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new))
    code, out, err = cli("fit", tmp_path / "study.toml", "--data", DATA)
    assert (code, out) == (2, "")
    assert message in err
    assert "study.toml" in err


def test_no_output_replaces_an_input(cli, tmp_path):
    study, data = (shutil.copy(BOARDING_SCHOOL.with_suffix(s), tmp_path) for s in (".toml", ".csv"))
    (model := tmp_path / "model.py").write_text("import epijax\nsir = epijax.catalog.sir\n")
    saved = shutil.copy(Path(__file__).parents[1] / "inference/saved/format_1.nc", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for command in (
        ["fit", study, "--csv", data],
        ["check", study, "--report", study],
        ["models", model, "--report", model],
        ["report", saved, "--csv", saved],
        ["simulate", "sir", "--until", 1, "--csv", tmp_path / "x", "--report", tmp_path / "x"],
    ):
        code, _, errors = cli(*command)
        assert code == 2
        assert any(cause in errors for cause in ("being read", "Two outputs", "a saved fit"))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_key_below_a_table_is_sent_to_the_top(cli, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(BOARDING_SCHOOL.read_text(encoding="utf-8") + "max_steps = 9\n", "utf-8")
    code, _, errors = cli("fit", study, "--data", BOARDING_SCHOOL.with_suffix(".csv"))
    assert code == 2
    assert "Move `max_steps` above" in errors


def test_a_missing_argument_is_asked_for(cli):
    # Before 0.18, typer passes None instead under today's click.
    code, _, errors = cli("fit")
    assert (code, "Missing argument" in errors) == (2, True)
