"""The cheaper sections of each reproduction, which hold its main differences from the paper."""

import csv
import importlib
import re
from pathlib import Path

import pytest
import sympy

import epijax as ej

FOLDER = Path(__file__).parents[2] / "experiments" / "papers"


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return importlib.import_module


@pytest.fixture
def reproduce(load, tmp_path):
    """Run some sections of a script through its command line, and read the table that it wrote."""

    def run(name, *sections):
        script = load(name)
        chosen = [section for section in script.PAPER.sections if section.__name__ in sections]
        assert len(chosen) == len(sections)
        script.main(script.PAPER._replace(sections=chosen), argv=["--out", str(tmp_path)])
        with (tmp_path / name / "claims.csv").open(newline="") as file:
            return list(csv.DictReader(file))

    return run


def column(rows, claim, key="verdict"):
    return [row[key] for row in rows if claim in row["claim"]]


def numbers(rows, claim, key="computed"):
    return [float(entry) for entry in column(rows, claim, key)]


def test_one_command_covers_every_script_and_they_use_public_names(load):
    scripts = {path.stem for path in FOLDER.glob("*_20*.py")}
    assert {paper.name for paper in load("run").PAPERS} == scripts
    assert len(scripts) == 5
    for path in FOLDER.glob("*.py"):
        source = path.read_text()
        assert not re.search(r"(from|import) epijax(?! as ej)", source)
        assert set(re.findall(r"\bej\.(\w+)", source)) <= set(dir(ej))


def test_verdicts_follow_the_values(load, tmp_path):
    ledger = load("ledger").Ledger(ej.catalog.sir, tmp_path)
    case = ledger.at()
    case.value("rounded", "0.30303", 0.3030303)
    case.value("cut short", "0.94", 0.949)
    case.value("wrong digit", "0.30305", 0.3030303)
    case.value("not a number", 1.0, float("nan"))
    case.value("a root is missing", [1.0, 1.0], [1.0])
    ledger.tally("one exception", "always", [True, False], "cases")
    ledger.tally("no cases", "always", [], "cases")
    expected = [*["agrees"] * 2, *["differs"] * 3, "contradicted numerically", "undecided"]
    assert [row.verdict for row in ledger.rows] == expected


def test_an_unwritable_folder_is_one_line(load, tmp_path, capsys):
    (tmp_path / "file").touch()
    with pytest.raises(SystemExit, match="1"):
        load("ledger").main(load("yang_2023").PAPER, argv=["--out", str(tmp_path / "file")])
    assert capsys.readouterr().err.startswith("yang_2023: ")


def test_sairs_section_4_2_omits_vaccination(reproduce):
    rows = reproduce("cai_sun_2024", "section_4_2")
    assert numbers(rows, "R0 for gamma = 0") == pytest.approx([0.5743440742])
    assert numbers(rows, "R0 for gamma = 0", "printed") == pytest.approx([11 * 0.5743440742])
    assert column(rows, "") == ["differs", "contradicted numerically"]


def test_seirs_has_a_cycle_and_two_stable_states(reproduce, tmp_path):
    rows = reproduce("yang_2023", "dulac", "treatment")
    assert column(rows, "divergence") == ["supported numerically"]
    assert column(rows, "closed orbits") == ["contradicted numerically"]
    assert column(rows, "dynamics unchanged") == ["contradicted numerically"]
    assert (tmp_path / "yang_2023" / "cycle.png").read_bytes().startswith(b"\x89PNG")


def test_sirs_equation_19_needs_b(reproduce):
    rows = reproduce("li_zhang_ma_2004", "equilibria")
    assert column(rows, "from (7)") == ["agrees"] * 3
    assert column(rows, "Theorem 2.1") == ["differs", "agrees"]


def test_sveair_r0_differs_on_the_same_side_of_one(reproduce):
    rows = reproduce("hu_dai_lv_2024", "printed_numbers")
    assert numbers(rows, "4: R0") == pytest.approx([7.0805982797, 0.2449726132])
    assert column(rows, "") == ["differs", "supported numerically"] * 2


@pytest.mark.long
def test_sihr_numbers_agree_and_the_endemic_state_can_be_unstable(reproduce):
    rows = reproduce("liu_liu_2022", "folds", "directions", "hopf_points")
    assert column(rows, "R*, from") == column(rows, "a and b") == ["agrees"] * 4
    assert column(rows, "at the fold") == ["agrees"] * 3
    assert column(rows, "Open") == ["contradicted numerically"] * 7


def test_a_theorem_is_proved_for_all_parameters_only_if_its_condition_implies_ours(load):
    implies, (x, B, mu) = load("general").implies, sympy.symbols("x B mu")
    assert implies([x < 1], x <= 1, [])
    assert not implies([x <= 1], x < 1, [])
    assert not implies([x > 1], sympy.Eq(B, 0), [])
    assert implies([x / B < 1], x / mu < 1, [mu > B])
    assert not implies([x / B < 1], x / mu < 1, [])
    assert not implies([x / mu < 1], x / B < 1, [mu > B])


def test_sveair_theorems_hold_for_all_parameters(reproduce):
    rows = reproduce("hu_dai_lv_2024", "all_parameters")
    assert column(rows, "") == ["proved"] * 4
    assert column(rows, "Theorem 4", "computed") == ["persistence: R0 > 1"]
    assert "amplitude < beta1" in rows[-1]["parameters"]
