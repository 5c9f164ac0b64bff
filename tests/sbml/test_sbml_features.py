"""A small file for each feature of SBML runs as it does in libroadrunner."""

import numpy as np
import pytest
from sbml_files import SIR, assert_runs_alike, event, math, peer_run, put, saved

import epijax as ej

TS = np.arange(0.0, 31.0)
IN_TURN = {"at_trigger": False}
PAIR = {"infection": "S + I -> 2 I; beta * S * I", "recovery": "I -> R; gamma * I"}


def forced(text):
    return {"reactions": SIR | {"infection": f"S -> I; ({text}) * beta * S * I"}}


def stoichiometry_math(model):
    model.getReaction("recovery").getProduct(0).createStoichiometryMath().setMath(
        math("5 * gamma + 1")
    )


def named_stoichiometry(model):
    put(model.getReaction("recovery").getProduct(0), id="count")


FEATURES = {
    "sizes, amounts and concentrations": {
        "sizes": {"town": 2.0, "ward": 0.25},
        "species": {
            "S": {"initialConcentration": 400.0},
            "R": {"initialAmount": 3.0, "compartment": "ward"},
            "D": {"initialConcentration": 5.0, "hasOnlySubstanceUnits": True},
        },
        "reactions": SIR | {"death": "I -> D; 0.01 * I * town"},
    },
    "boundary and constant species": {
        "species": {
            "S": {"initialAmount": 300.0, "boundaryCondition": True},
            "N": {"initialAmount": 2.0, "constant": True},
        },
        **forced("N"),
    },
    "stoichiometry, and a reversible reaction": {
        "species": {"A": 0.0},
        "reactions": PAIR
        | {"recovery": "2 I -> 0.5 R + 3 A; gamma * I", "swap": "R -> S; 0.1 * R - 0.01 * S"},
    },
    "stoichiometry math": {"level": (2, 4), "edit": stoichiometry_math},
    "a named stoichiometry": {"edit": named_stoichiometry, "starts": {"count": "10 * gamma"}},
    "a conversion factor": {
        "params": {"factor": 3.0},
        "species": {"R": {"initialAmount": 0.0, "conversionFactor": "factor"}},
    },
    "local parameters": {
        "level": (2, 1),
        "reactions": {
            "infection": "S -> I; k * S * I; k = 0.001",
            "recovery": "I -> R; k * gamma * I; k = 0.5; gamma = 0.3",
        },
    },
    "function definitions": {
        "functions": {"f": "lambda(I, S, I / (1 + S))", "g": "lambda(S, I, f(S, I) * 2)"},
        **forced("g(1, I / 100)"),
    },
    "assignment rules": {
        "species": {"N": 0.0},
        "params": {"share": None},
        "rules": {"share": "S / N + recovery / 100", "N": "S + I + time"},
        **forced("share"),
    },
    "rate rules": {
        "reactions": {},
        "rates": {
            "S": "-beta * S * I",
            "I": "(beta * S - gamma) * I",
            "R": "gamma * I",
            "beta": "-0.02 * beta",
        },
    },
    "initial assignments": {
        "params": {"N": 1500.0, "first": None},
        "starts": {"S": "N - I", "I": "N / 50", "first": "S", "beta": "3 * gamma / first"},
    },
    "piecewise": forced("piecewise(1, time < 5.5, 0.2, time < 12 && I > 1, 1.5)"),
    "functions of MathML": forced(
        "abs(sin(time)) + log(2, 1 + I) / 20 + root(3, S) / 50 + min(1, R / 99) - tanh(I / 500)"
        " + exp(-time) * ceil(time / 7) + sech(time) + arccot(1 + time) + factorial(3) / 60"
    ),
    "events on parameters": {
        "events": [
            event("time >= 4", beta="beta / 2"),
            event("time > 9.5 && time < 20", beta="beta * 3", gamma="beta * 1000"),
        ]
    },
    "events on species": {
        "sizes": {"town": 2.0},
        "events": [event("time >= 5", S="S / 2", R="R + S / 2"), event("time > 8.5", I="I + 40")],
    },
    "an event that reads the state": {"events": [event("time >= 6.5", gamma="I / 300")]},
    "events with a delay": {
        "params": {"lag": 2.25},
        "events": [
            event("time >= 3", "lag", gamma="time / 10"),
            event("time >= 7", "1.5", options={"at_trigger": False}, I="I + time"),
            event("time > 9 && time < 10", "3", options={"persistent": False}, beta="0"),
        ],
    },
    "events at the start": {
        "events": [
            event("time >= 0", options={"was_true": False}, gamma="0.1"),
            event("time >= 0", beta="0"),
        ]
    },
    "events with priorities": {
        "events": [
            event("time >= 5.5", priority="1", gamma="0.1"),
            event("time >= 5.5", priority="2", gamma="0.5"),
        ]
    },
    "events that act in turn on a species": {
        "events": [
            event("time >= 5.5", priority="1", options={"at_trigger": False}, I="2 * I"),
            event("time >= 5.5", priority="2", I="I + 30", S="R", R="S"),
        ]
    },
    "events that both read the state from before either": {
        "events": [
            event("time >= 5.5", priority="2", S="S / 2", R="R + S / 2"),
            event("time >= 5.5", priority="1", I="I + S / 10", S="0.9 * S"),
        ]
    },
    "priorities between >= and >": {
        "events": [
            event("time >= 5.5", priority="1", options=IN_TURN, I="2 * I"),
            event("time > 5.5", priority="2", options=IN_TURN, I="I + 30"),
        ]
    },
    "a size without dimensions": {
        "sizes": {"town": 2.0},
        "edit": lambda model: model.getCompartment("town").setSpatialDimensions(0),
    },
    "an event that repeats": {
        "params": {"due": 2.5},
        "events": [event("time >= due", S="0.9 * S", R="R + 0.1 * S", due="due + 7")],
    },
    "a compartment that grows": {
        "species": {k: {"initialAmount": 50.0, "hasOnlySubstanceUnits": True} for k in "SIR"},
        "rates": {"town": "0.1 * town"},
        **forced("10 / town"),
    },
    "ids that clash": {
        "species": {"_values": 5.0, "t": 1.0, "initial": 2.0},
        "params": {"lambda": 0.1, "_kind": 0.2, "r0": 2.0, "y": 0.3},
        "reactions": {
            "class": "_values -> t; lambda * _values * r0",
            "p": "t -> initial; _kind * t * y",
        },
    },
}


@pytest.mark.long
@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_runs_as_in_libroadrunner(feature, tmp_path):
    assert_runs_alike(saved(tmp_path, **FEATURES[feature]), TS)


def test_the_first_output_is_the_start_before_any_event(tmp_path):
    path = saved(tmp_path, events=[event("time >= 0", options={"was_true": False}, I="I + 5")])
    ours, theirs = ej.simulate(ej.read_sbml(path), TS)["I"], peer_run(path, TS)["I"]
    np.testing.assert_allclose(ours, [10, *theirs[1:]], rtol=1e-5)


def test_a_rare_species_is_accurate_beside_a_huge_one(tmp_path):
    species = {"S": 1e12, "I": 1e-3, "R": 0.0}
    path = saved(tmp_path, species=species, reactions={"a": "I -> R; I", "b": "S -> ; 1e-9 * S"})
    ts = np.array([0.0, 10.0])
    assert ej.simulate(ej.read_sbml(path), ts)["I"][-1] == pytest.approx(1e-3 * np.exp(-10), 1e-5)


def test_a_changed_parameter_moves_what_follows_it(tmp_path):
    def parts(size, day):
        return FEATURES["initial assignments"] | {
            "params": {"N": size, "first": None, "day": day},
            "events": [event("time > day", gamma="0.4"), event("time > 10.5", gamma="gamma / 4")],
        }

    model = ej.read_sbml(saved(tmp_path, **parts(1500.0, 5.5)))
    run = ej.simulate(model, TS, params={"N": 400.0, "day": 15.5})
    assert_runs_alike(saved(tmp_path, **parts(400.0, 15.5)), TS, run)


def test_events_that_a_parameter_brings_together_act_as_in_libroadrunner(tmp_path):
    def file(day):
        events = [
            event("time > 5.5", priority="3", S="S / 2", R="R + S / 2"),
            event("time > day", priority="2", I="I + S / 10"),
            event("time > day", priority="1", options=IN_TURN, R="R + I"),
        ]
        return saved(tmp_path, params={"day": day}, events=events)

    model = ej.read_sbml(file(9.5))
    for day in (2.5, 5.5, 9.5):
        assert_runs_alike(file(day), TS, ej.simulate(model, TS, params={"day": day}))


def repeating(folder, due=2.5, gap=7.0, **options):
    campaign = event("time > due", options=options, S="0.9 * S", due="due + gap")
    return saved(folder, params={"due": due, "gap": gap}, events=[campaign])


def test_an_event_repeats_only_while_its_trigger_turns_true(tmp_path):
    model = ej.read_sbml(repeating(tmp_path))
    for params in ({"due": -1.5}, {"gap": -1.0}, {"gap": 0.0}, {"due": 0.5, "gap": 3.0}):
        assert_runs_alike(repeating(tmp_path, **params), TS, ej.simulate(model, TS, params=params))


def test_a_repeating_event_that_is_overdue_and_would_act_at_once_stops_the_run(tmp_path):
    model = ej.read_sbml(repeating(tmp_path, was_true=False))
    with pytest.raises(ej.SolveError, match="pulse"):
        ej.simulate(model, TS, params={"due": -1.5})
