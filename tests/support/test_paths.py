"""Every function that takes a path reads it in the same way."""

import shutil
from pathlib import Path

import pytest

import epijax as ej

FITTING = Path(__file__).parents[2] / "fitting"


@pytest.fixture
def home(tmp_path, monkeypatch):
    home, elsewhere = tmp_path / "home", tmp_path / "elsewhere"
    home.mkdir()
    elsewhere.mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("USERPROFILE", str(home))
    monkeypatch.chdir(elsewhere)
    yield home
    assert not list(elsewhere.iterdir())


def test_a_tilde_is_the_home_folder_for_reading_and_for_writing(home):
    for file in FITTING.glob("boarding_school.*"):
        shutil.copy(file, home)
    series = ej.read_series("~/boarding_school.csv", value="in_bed")
    series.to_csv("~/series.csv")
    fit = ej.fit(ej.read_study("~/boarding_school.toml", data="~/boarding_school.csv"))
    fit.save("~/fit.nc")
    assert ej.load("~/fit.nc").to_dict() == fit.to_dict()
    assert {"series.csv", "fit.nc"} <= {file.name for file in home.iterdir()}


def total(file):
    return float(ej.read_series(file).values.sum())


def test_a_sweep_notices_that_a_file_at_home_has_changed(home):
    for last in (1, 2):
        (home / "cases.csv").write_text(f"date,cases\n2020-01-01,5\n2020-01-02,{last}\n")
        swept = ej.sweep(total, {"only": {"file": "~/cases.csv"}}, folder="~/cases")
        assert swept["only"] == 5 + last


@pytest.mark.parametrize(
    "call", [ej.load, ej.read_study, lambda path: ej.simulate(ej.catalog.sir, [0, 1]).to_csv(path)]
)
def test_what_is_not_a_path_is_refused(call):
    with pytest.raises(ej.EpijaxError, match="Expected a path"):
        call(None)
