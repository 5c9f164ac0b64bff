"""An SBML file as the model of a study."""

from contextlib import nullcontext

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


@pytest.mark.long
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


RATES = {"S": "-beta * S * I", "I": "beta * S * I - gamma * I", "R": "gamma * I"}
BY_RULE = {"boundaryCondition": True, "initialAmount": 0.0}


@pytest.mark.parametrize(
    ("parts", "doubt"),
    [
        ({"species": {"R": BY_RULE}, "rules": {"R": "1000 - S - I"}}, "leaves out R"),
        ({"species": {"S": BY_RULE}, "rules": {"S": "1000 - I - R"}}, "leaves out S"),
        ({"species": {"C": 0.0}, "reactions": {}, "rates": RATES | {"C": "beta * S * I"}}, "adds"),
        ({"species": {"N": BY_RULE}, "rules": {"N": "S + I + R"}}, None),
        ({"reactions": {}, "rates": RATES}, None),
    ],
)
def test_a_share_of_what_is_not_the_whole_population_is_warned_of(tmp_path, parts, doubt):
    (tmp_path / "ill.csv").write_text("date,ill\n2020-03-01,1\n2020-03-09,9\n", encoding="utf-8")
    survey = ej.observe(tmp_path / "ill.csv", prevalence="I", likelihood="binomial", trials=100)
    model = ej.read_sbml(saved(tmp_path, **parts), infected="I")
    estimate, remainder = {"I": {"fraction": "Beta(1, 99)"}}, "S" if "S" in model.initial else "R"
    with pytest.warns(ej.EpijaxWarning) if doubt else nullcontext():
        found = ej.Study(model, estimate=estimate, observe=survey, remainder=remainder).warnings
    assert [doubt in text for text in found] == [True] * (2 if doubt else 0)
