"""Invasion numbers, and type reproduction numbers."""

import json

import analysis_models as models
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from results import example

import epijax as ej


@given(st.floats(0.25, 4), st.floats(0.05, 4))
def test_with_full_cross_immunity_it_is_the_ratio_of_the_two_r0(beta1, beta2):
    found = ej.invasion_number(models.two_strains, "I2", params={"beta1": beta1, "beta2": beta2})
    assert found.value == pytest.approx(beta2 / beta1, rel=1e-9)
    assert found.resident["S"] == pytest.approx(0.2 / beta1, rel=1e-9)
    assert found.growth_rate == pytest.approx(0.2 * (beta2 / beta1 - 1), abs=1e-9)
    assert found.period is None


def test_a_resident_that_cannot_persist_is_said_to_die_out():
    with pytest.warns(ej.EpijaxWarning, match="residents die out"):
        found = ej.invasion_number(models.two_strains, "I2", params={"beta1": 0.1})
    assert found.value == pytest.approx(2)


@pytest.mark.parametrize(
    ("invader", "cause"), [("S", "not infected"), (["I1", "I2"], "no resident")]
)
def test_an_invader_is_some_of_the_infected(invader, cause):
    with pytest.raises(ej.AnalysisError, match=cause):
        ej.invasion_number(models.two_strains, invader)


def test_hosts_and_vectors_have_the_square_of_r0():
    for name in ("Ih", "Iv"):
        found = ej.type_reproduction_number(models.ross_macdonald, name)
        assert (found.value, found.critical_coverage) == pytest.approx((90, 1 - 1 / 90))
    both = ej.type_reproduction_number(models.ross_macdonald, ["Ih", "Iv"])
    assert both.value == pytest.approx(np.sqrt(90))
    with pytest.raises(ej.AnalysisError, match=r"not a type.*Ih, Iv"):
        ej.type_reproduction_number(models.ross_macdonald, "Sh")


def test_the_critical_coverage_of_a_stratum_brings_r0_to_one():
    found = ej.type_reproduction_number(models.ages, "I", params={"q": 0.035})
    assert found.value == pytest.approx(ej.r0(models.ages, params={"q": 0.035}))
    protected = models.CONTACTS * [[1 - found.by_stratum["child"].critical_coverage], [1], [1]]
    assert ej.r0(models.ages, params={"q": 0.035, "contacts": protected}) == pytest.approx(1)
    old = ej.type_reproduction_number(models.ages, "I[old]", params={"q": 0.035})
    assert (old.value, old.critical_coverage) == (np.inf, None) == found.by_stratum["old"][:2]
    assert old.r0_of_others == pytest.approx(0.14 * max(np.linalg.eigvals(models.CONTACTS[:2, :2])))
    assert "sustain the infection alone" in " ".join(repr(old).split())


def test_the_command_adds_what_is_asked_for(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("epijax.catalog.loading.load_model", lambda name: models.two_strains)
    analysis = example("Analysis")
    monkeypatch.setattr(ej, "analyze", lambda *_, **__: analysis)
    asked = ["analyze", "strains", "--no-closed-forms", "--invader", "I2", "--type", "I1,I2"]
    code, out, _ = cli(*asked, "--json", "--report", tmp_path / "report.html")
    document = json.loads(out)
    assert code == 0
    assert document["invasion_number"]["value"] == pytest.approx(2 / 3)
    assert document["type_reproduction_number"]["critical_coverage"] == pytest.approx(2 / 3)
    assert "Invasion number of I2" in (tmp_path / "report.html").read_text(encoding="utf-8")
    code, _, err = cli(*asked, "--final-size")
    assert code == 2
    assert "no final size" in err
