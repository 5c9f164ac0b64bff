import json

import pytest
from reference import ANALYSES, PERIODIC


def test_json_agrees_with_the_reference(cli):
    case = ANALYSES[10]
    code, out, _ = cli("analyze", "sihr_capacity", "--json")
    found = json.loads(out)
    assert code == 0
    assert found["r0"] == pytest.approx(case["r0"])
    assert found["elasticities"] == pytest.approx(case["elasticities"])
    assert [one["stable"] for one in found["equilibria"]] == [True, False, False]
    assert found["equilibria"][2]["state"] == pytest.approx(case["equilibria"][2]["state"])
    assert found["thresholds"]["beta"] == pytest.approx(2.478e-4)
    assert "closed_forms" in found


def test_it_carries_on_without_an_r0(cli):
    arguments = ("sirs_immigration", "--set", "b=0.05", "--no-closed-forms", "--json")
    found = json.loads(cli("analyze", *arguments)[1])
    assert found["r0"] is None
    assert "infected people arrive" in found["notes"][0]
    assert [one["kind"] for one in found["equilibria"]] == ["endemic"]
    assert "closed_forms" not in found


def test_a_periodic_model(cli):
    found = json.loads(cli("analyze", "sveair_periodic", "--no-closed-forms", "--json")[1])
    assert found["r0"] == pytest.approx(PERIODIC[0]["r0"])
    assert found["r0_time_averaged"] == pytest.approx(PERIODIC[0]["r0_time_averaged"])
    assert [(one["kind"], one["stable"]) for one in found["equilibria"]] == [
        ("disease_free", False)
    ]


def test_text_and_report(cli, tmp_path):
    page = tmp_path / "out.html"
    code, out, _ = cli("analyze", "seirs_treatment", "--no-closed-forms", "--report", page)
    assert code == 0
    assert "R0 = 0.78750079" in out
    assert "R0 is below 1, yet endemic equilibria exist" in out
    assert page.read_text().count("data:image/svg+xml") == 3


def test_an_unknown_parameter(cli):
    code, out, err = cli("analyze", "sir", "--threshold", "gama")
    assert (code, out) == (2, "")
    assert "Did you mean 'gamma'" in err
