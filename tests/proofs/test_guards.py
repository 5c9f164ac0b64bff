"""Each guard stops a false verdict from a method that has been broken on purpose."""

from dataclasses import replace

import proof_models as models
import pytest
import sympy
from proof_models import hypotheses_of, setting_of
from reference import ANALYSES

import epijax as ej
from epijax.proofs.claims import Argument, Claim
from epijax.proofs.exact.decide import Answer
from epijax.proofs.exact.regions import Side
from epijax.proofs.guards.gate import Guards
from epijax.proofs.witnesses import Landscape
from epijax.symbolic.primitives import ELEMENTWISE

pytestmark = pytest.mark.usefixtures("in_process")
S, I = sympy.symbols("S I")
HALF = sympy.S.Half
BELOW, ABOVE = {"beta": 0.05}, {"beta": 0.2}  # The endemic state is then S = I = 1/2.
ASSERTION = Argument("assertion", [])


def guarded(model, params):
    premises = setting_of(model, params)[1]
    return Guards(hypotheses_of(model, params), premises, 0), premises


def objection(claim):
    assert claim.verdict == "undecided"
    return " ".join(claim.tried)


def test_runs_stop_a_false_proof_of_extinction(monkeypatch):
    monkeypatch.setattr(Landscape, "refutations", lambda self: {})
    monkeypatch.setattr("epijax.proofs.methods.extinction._decreases", lambda *_: Answer(True))
    monkeypatch.setattr("epijax.proofs.methods.extinction._perron_weights", lambda *_: [[1]])
    proofs = ej.prove(models.sis, params=ABOVE)
    assert "settles with infection" in objection(proofs["extinction"])
    assert "settles with infection" in objection(proofs["disease_free_global"])


def test_premises_without_a_point_prove_nothing(monkeypatch):
    def emptied(premises, *_, **__):
        return replace(premises, limits=[Side(S, 1, -HALF)])

    monkeypatch.setattr("epijax.proofs.methods.stability.with_comparison_bounds", emptied)
    monkeypatch.setattr(Landscape, "refutations", lambda self: {})
    proofs = ej.prove(models.sis, params=BELOW, initial={"S": 1.0, "I": 0.0})
    assert "no state satisfies its premises" in objection(proofs["persistence"])


def test_formulas_that_differ_from_the_function_are_not_used(monkeypatch):
    monkeypatch.setitem(ELEMENTWISE, "sub", lambda a, b: a - 2 * b)
    proofs = ej.prove(models.sis, params=ABOVE)
    assert "where its function gives" in proofs["bounded"].reason
    assert "proved" not in {claim.verdict for claim in proofs.values()}
    assert proofs["extinction"].witness["verified"] == "in floating point only"
    assert ej.closed_forms(models.sis).equations is None


def test_a_witness_that_is_no_equilibrium_refutes_nothing(monkeypatch):
    found = {"kind": "equilibrium", "initial": {"S": 0.7, "I": 0.3}}
    offers = {"extinction": [Claim("refuted", "", witness=found)]}
    monkeypatch.setattr(Landscape, "refutations", lambda self: offers)
    assert ej.prove(models.sis, params=BELOW)["extinction"].verdict == "proved"


def test_proofs_that_contradict_each_other_are_both_withdrawn(monkeypatch):
    def both(premises, *_):
        yield from ((name, premises.claim(ASSERTION)) for name in ("extinction", "persistence"))

    monkeypatch.setattr("epijax.proofs.prover.global_claims", both)
    monkeypatch.setattr("epijax.proofs.guards.gate.require_consistent", lambda *_: None)
    monkeypatch.setattr(Landscape, "refutations", lambda self: {})
    assert "contradictory" in objection(ej.prove(models.sis, params=BELOW)["extinction"])


@pytest.mark.parametrize(
    ("name", "params", "changes", "options", "finding"),
    [
        ("region_invariant", ABOVE, {"starts": Side(I, 1, HALF / 2)}, {}, "crosses the side"),
        ("bounded", ABOVE, {"limits": Side(I, 1, HALF / 2)}, {}, "settles beyond"),
        ("persistence", BELOW, {}, {}, "loses its infection"),
        ("endemic_local", ABOVE, {}, {"state": {S: 1, I: 0}}, "repels"),
        ("endemic_global", ABOVE, {}, {"state": {S: 0.4, I: 0.6}}, "somewhere else"),
        ("lyapunov", BELOW, {}, {"function": S}, "makes V rise"),
    ],
)
def test_runs_contradict_each_kind_of_claim(name, params, changes, options, finding):
    guards, premises = guarded(models.sis, params)
    wrong = replace(premises, **{k: [*getattr(premises, k), side] for k, side in changes.items()})
    assert finding in objection(guards.vetted(name, [wrong.claim(ASSERTION, **options)]))


def test_runs_find_a_forced_orbit_and_a_period_must_be_the_formulas():
    guards, premises = guarded(models.festival, {"boost": 8.0})
    claim = guards.vetted("extinction", [premises.claim(ASSERTION)])
    assert "settles with infection" in objection(claim)
    weekly = replace(premises, period=sympy.Integer(7)).claim(ASSERTION)
    assert "period 7" in objection(guards.vetted("extinction", [weekly]))
    assert "its premises" in objection(guards.vetted("extinction", [Claim("proved", "")]))


def state(cases):
    return {"S": 1 - cases, "I": cases}


@pytest.mark.parametrize(
    ("name", "params", "kind", "start", "centre", "finding"),
    [
        ("extinction", {"beta": 0.1, "nu": 1.0}, "equilibrium", 8e-11, 0, "no exact equilibrium"),
        ("extinction", ABOVE, "equilibrium", 0.0, 0, "second equilibrium"),
        ("endemic_global", ABOVE, "equilibrium", 0.5, 0.5, "second equilibrium"),
        ("disease_free_global", BELOW, "instability", 0.01, 0, "unstable"),
        ("endemic_local", ABOVE, "instability", 0.4, 0.5, "unstable"),
        ("persistence", ABOVE, "attractor", 0.01, 0, "stable"),
        ("extinction", BELOW, "cycle", 0.3, 0, "does not return"),
    ],
)
def test_false_witnesses_are_set_aside(name, params, kind, start, centre, finding):
    found = {"kind": kind, "initial": state(start), "equilibrium": state(centre)}
    found |= {"rivals": [state(centre)], "period": 10.0, "multipliers": [0.5]}
    claim = guarded(models.sis, params)[0].vetted(name, [Claim("refuted", "", witness=found)])
    assert finding in objection(claim)


def test_a_witness_must_lie_in_the_region():
    offer = [Claim("refuted", "", witness={"kind": "equilibrium", "initial": state(0.5)})]
    guards, premises = guarded(models.sis, ABOVE)
    assert "interval" in guards.vetted("extinction", offer).witness["verified"]
    confined = Guards(guards.hypotheses, premises, 0, [Side(I, 1, HALF / 2)])
    assert "in the region" in objection(confined.vetted("extinction", offer))


def test_an_endemic_state_that_the_search_missed_stops_a_refutation():
    case = ANALYSES[2]
    saddle = case["equilibria"][1]["state"]
    found = {"kind": "instability", "initial": saddle, "equilibrium": saddle, "rivals": [saddle]}
    guards = guarded(ej.catalog.seirs_treatment, case["params"])[0]
    claim = guards.vetted("endemic_local", [Claim("refuted", "", witness=found)])
    assert "did not find" in objection(claim)


@pytest.mark.parametrize(
    ("params", "kind", "finding"),
    [
        ({"boost": 5.0}, "attractor", "another Floquet multiplier"),  # R0 = 1.037
        ({"boost": 5e4, "length": 1e-4}, "attractor", "another Floquet multiplier"),
        ({"imports": 0.01}, "attractor", "may arrive"),
        ({"boost": 3.0}, "instability", "another Floquet multiplier"),  # R0 = 0.982
        ({"boost": 3.0}, "attractor", None),
        ({"boost": 5e4, "length": 1e-4}, "instability", None),
    ],
)
def test_a_short_window_counts(params, kind, finding):
    found = {"kind": kind, "initial": state(1e-8), "equilibrium": state(0.0)}
    name = "persistence" if kind == "attractor" else "disease_free_global"
    claim = guarded(models.festival, params)[0].vetted(name, [Claim("refuted", "", witness=found)])
    assert finding in objection(claim) if finding else "interval" in claim.witness["verified"]


def test_a_question_that_z3_gives_up_is_reported(monkeypatch):
    import z3

    monkeypatch.setattr(
        "epijax.proofs.methods.well_posed._signs", lambda field: [Side(S, -1, HALF)]
    )
    monkeypatch.setattr(z3.Solver, "check", lambda self: z3.unknown)
    assert ej.prove(models.sis, params=BELOW)["nonnegative"].reason.startswith("Time ran out")
