"""`ej.theorems` from end to end, its guards, and the two commands."""

import csv
import dataclasses
import json
import subprocess
import sys

import jax.numpy as jnp
import pytest
from results import example

import epijax as ej
from epijax.core.model import system_of
from epijax.proofs.theorems.entry import rational_form
from epijax.proofs.theorems.guards import Guard


def test_the_command_writes_what_verify_accepts(cli, tmp_path):
    proofs, page, table = (tmp_path / name for name in ("proofs.json", "page.html", "table.csv"))
    files = ("--certificate", proofs, "--report", page, "--csv", table)
    code, out, _ = cli("theorems", "sis", "--assume", "gamma < 1", "--json", *files)
    claim = json.loads(out)["claims"]["endemic_global"]
    assert (code, claim["verdict"], claim["condition"]) == (0, "proved", "R0 > 1")
    assert "gamma < 1" in claim["assumptions"]
    assert "R0 &lt;= 1" in page.read_text()
    with table.open() as stream:
        assert [row["verdict"] for row in csv.DictReader(stream)] == ["proved"] * 7
    code, text, _ = cli("verify", proofs)
    assert code == 0
    assert "7 of 7 theorems are accepted" in text
    assert "Taken on trust" in text
    for document in (json.loads(out), claim["certificate"]):
        proofs.write_text(json.dumps(document))
        code, verdicts, _ = cli("verify", proofs, "--json")
        assert (code, json.loads(verdicts)["accepted"]) == (0, True)


def test_verify_rejects_with_a_status_and_without_jax_or_sympy(tmp_path):
    path = tmp_path / "proofs.json"
    path.write_text(json.dumps(example("Theorems").certificate).replace("R0 <= 1", "R0 > 1"))
    script = (
        "import atexit, sys; from epijax.cli.main import main;"
        "atexit.register(lambda: print({'jax', 'sympy'} & set(sys.modules))); main(sys.argv[1:])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "verify", path], capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "rejected: extinction, because" in done.stdout
    assert done.stdout.endswith("5 of 7 theorems are accepted.\nset()\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "Cannot read"),
        (b"\xff{", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b'{"format": 1, "format": 2}', "repeated"),
        (b"[]", "format"),
        (b'{"format": "epijax-certificate-1"}', "missing"),
    ],
    ids=range(6),
)
def test_verify_names_what_is_wrong_with_a_file(cli, tmp_path, content, message):
    if content is not None:
        (tmp_path / "proofs.json").write_bytes(content)
    code, _, error = cli("verify", tmp_path / "proofs.json")
    assert code == 2
    assert message in error


def test_assumptions_that_nothing_meets_are_an_error():
    with pytest.raises(ej.AnalysisError, match="no parameters were found"):
        ej.theorems(ej.catalog.sis, assume="beta < gamma < beta/2", progress=False)


def test_a_rate_that_is_not_rational_is_undecided():
    @ej.model(compartments=("S", "I"), infected=("I",), params={"beta": 1.0}, initial={"S": 1})
    def wary(t, y, p):
        return {"infection": ej.infection("S", "I", p.beta * y.S * y.I * jnp.exp(-y.I))}

    found = ej.theorems(wary)
    assert {theorem.verdict for theorem in found.values()} == {"undecided"}
    assert "exp(-I)" in found["bounded"].reason
    with pytest.raises(ej.AnalysisError, match="Nothing was proved"):
        found.save_certificate("unwritten.json")


def test_the_time_limit_says_when_it_runs_out():
    with pytest.warns(ej.EpijaxWarning, match="time limit"):
        found = ej.theorems(ej.catalog.sis, time_limit=1e-6, progress=False)
    assert found["endemic_global"].verdict == "undecided"
    assert "time limit" in found["endemic_global"].tried[0]


def test_the_guards_see_a_wrong_formula():
    model, formulas = ej.catalog.sis, example("Theorems").formulas
    system = system_of(model)
    values = system.resolve_params()
    equations, rational = rational_form(system, values, system.resolve_initial())
    guard = Guard(system, values, equations, rational)
    assert guard.field_fault() is guard.r0_fault(model, formulas) is None
    assert guard.derived_faults(formulas) == []

    off = dataclasses.replace(rational, field={x: f * 1.001 for x, f in rational.field.items()})
    assert "do not agree" in Guard(system, values, equations, off).field_fault()
    assert "ej.r0 gives" in guard.r0_fault(model, dataclasses.replace(formulas, r0=2 * formulas.r0))
    turn, roots, test = formulas.bifurcation, formulas.endemic_polynomial, formulas.routh_hurwitz
    first, last = roots.coefficients
    wrong = {
        "bifurcation": dataclasses.replace(turn, a=turn.a / 2),
        "endemic_polynomial": dataclasses.replace(roots, coefficients=(2 * first, last)),
        "routh_hurwitz": dataclasses.replace(
            test, coefficients={name: 2 * k for name, k in test.coefficients.items()}
        ),
    }
    assert guard.derived_faults(dataclasses.replace(formulas, **wrong)) == list(wrong)
