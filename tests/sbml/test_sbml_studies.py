"""An SBML file as the model of a study."""

import numpy as np
import pytest
from sbml_files import saved

import epijax as ej

STUDY = """
model = "model.xml"
infected = ["I"]
[estimate]
N = "LogNormal(7, 1)"
I = "LogNormal(2, 1)"
[derived]
first = "S"
[[observe]]
file = "ill.csv"
value = "ill"
prevalence = "I"
likelihood = "normal"
sd = 1.0
"""


def test_a_fit_moves_the_start_that_follows_an_unknown_and_is_saved_and_loaded(tmp_path):
    path = saved(tmp_path, params={"N": 1000.0}, starts={"S": "N - I"})
    days = np.arange(15.0)
    truth = ej.simulate(ej.read_sbml(path), days, initial={"S": 1480.0, "I": 20.0})["I"]
    rows = (f"2020-03-{day + 1:02.0f},{ill}" for day, ill in zip(days, truth, strict=True))
    (tmp_path / "ill.csv").write_text("\n".join(["date,ill", *rows]), encoding="utf-8")
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    fit = ej.fit(ej.read_study(tmp_path / "study.toml"), method="mle", starts=1)
    assert fit["N"] == pytest.approx(1500, rel=1e-4)
    fit.save(tmp_path / "fit.nc")
    elsewhere = {"N": 1400.0, "I": 15.0}
    expected = fit.study.log_likelihood(elsewhere)
    assert ej.load(tmp_path / "fit.nc").study.log_likelihood(elsewhere) == pytest.approx(expected)
    moved = path.rename(tmp_path / "moved.xml")
    assert ej.load(tmp_path / "fit.nc", model=str(moved)).study.model.infected == ("I",)
    saved(tmp_path, params={"N": 1000.0}, starts={"S": "0.5 * N - I"})
    with pytest.raises(ej.StudyError, match="not those that were fitted"):
        ej.load(tmp_path / "fit.nc")
