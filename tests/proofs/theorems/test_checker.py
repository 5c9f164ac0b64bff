"""Corrupted certificates are rejected, and so are false theorems with the best of hints."""

import copy

import pytest
from theorem_search import searched

from epijax.proofs.checker.algebra import Rejected
from epijax.proofs.checker.statements import theorem_lines
from epijax.proofs.checker.verify import check, verify
from epijax.proofs.theorems.hints import HintSearch

PROOFS = [
    ("sis", "disease_free_global"),
    ("sirs", "endemic_global"),
    ("seir", "extinction"),
    ("relapse", "endemic_global"),
    ("saturating_treatment", "extinction"),
    ("standard_incidence_with_deaths", "bounded"),
]


def certificate(name, claim):
    document = copy.deepcopy(searched(name)[claim].certificate)
    return document | {"theorems": document["theorems"][:1]}


def is_accepted(document):
    try:
        return all(one.verdict == "accepted" for one in verify(document))
    except Rejected:
        return False


def corruptions(node):
    """(path, copy), with one field dropped, of the wrong type, or with its meaning turned."""
    if isinstance(node, str):
        for old, new in (("<", ">"), (">", "<"), (" = ", " = 1 + ")):
            if old in node:
                yield (), node.replace(old, new)
                return
        yield (), f"-1 - ({node})"
    elif isinstance(node, int):
        yield (), node + 100
    elif node:
        for key in node if isinstance(node, dict) else range(len(node)):
            dropped = copy.copy(node)
            del dropped[key]
            yield (key, "dropped"), dropped
            for path, entry in [(("type",), 0.5), *corruptions(node[key])]:
                changed = copy.copy(node)
                changed[key] = entry
                yield (key, *path), changed


def is_harmless(path, theorem):
    """The model's name is a label, and new infections only define R0.

    Without R0's formula, a sign that no step uses or a spare move, what is left is still a proof.
    """
    if path[:2] == ("model", "new_infections") and "disease_free" not in theorem:
        return True
    is_spare = path[-1] == "dropped" and {"assumptions", "hints"} & set(path)
    return path == ("model", "name") or path[2:] == ("r0", "dropped") or is_spare


@pytest.mark.long
@pytest.mark.parametrize(("name", "claim"), PROOFS)
def test_each_field_matters(name, claim):
    document = certificate(name, claim)
    assert is_accepted(document)
    changes = list(corruptions(document))
    assert len(changes) > 100
    (theorem,) = document["theorems"]
    passed = [
        path for path, other in changes if not is_harmless(path, theorem) and is_accepted(other)
    ]
    assert not passed, passed


def forged(name, claim, /, *, equations=None, without=(), **fields):
    """The checker's verdict when the search supplies any hint that it can."""
    document = certificate(name, claim)
    model, theorem = document["model"], document["theorems"][0] | fields
    model["equations"] |= equations or {}
    theorem = {key: value for key, value in theorem.items() if key not in without}
    return check(model, theorem, HintSearch(model["equations"]))


def test_r0_below_one_is_not_enough_under_a_backward_bifurcation():
    steps = certificate("saturating_treatment", "extinction")["theorems"][0]["steps"]
    premises = certificate("saturating_treatment", "persistence")["theorems"][0]
    for step in ({"comparison": ["I"]}, {"weights": {"I": "1"}}):
        result = forged(
            "saturating_treatment",
            "disease_free_global",
            condition=["R0 < 1"],
            r0=premises["r0"],
            steps=[step if "weights" in old else old for old in steps],
        )
        assert result.verdict == "rejected"
        assert "linear part" in result.reason or "falls" in result.reason


def test_lasalles_limit_sets_do_not_give_stability():
    free = {"S": "N", "E": "0", "I": "0", "R": "0"}
    result = forged("seir", "extinction", disease_free=free)
    assert result.verdict == "accepted"
    document = certificate("seir", "extinction")
    document["theorems"][0] |= {"claim": "disease_free_global", "disease_free": free}
    assert "fields" in verify(document)[0].reason


@pytest.mark.parametrize(
    ("name", "claim", "changes", "reason"),
    [
        ("sirs", "disease_free_global", {"condition": [], "without": ["r0"]}, "needs R0"),
        ("sirs", "endemic_global", {"condition": ["R0 <= 1"], "without": ["r0"]}, "needs R0 > 1"),
        (
            "sirs",
            "endemic_global",
            {"without": ["disease_free", "r0"], "condition": []},
            "positive",
        ),
        ("sirs", "endemic_global", {"boundary": []}, "tends to"),
        ("sirs", "bounded", {"starts": ["S + I + R > 0"]}, "floor"),
        ("sirs", "nonnegative", {"starts": ["S + I + R = N", "I <= N/2"]}, "invariant"),
        ("sirs", "nonnegative", {"starts": []}, "divides by 0"),
        ("sirs", "nonnegative", {"condition": ["beta < 0"]}, "example"),
        ("reservoir", "nonnegative", {"equations": {"R": "gamma*I - mu"}}, "R' >= 0"),
        ("reservoir", "bounded", {"equations": {"R": "gamma*I + R"}}, "move towards"),
        ("reservoir", "bounded", {"region": {"bounds": {}, "floors": []}}, "no upper bound"),
        ("reservoir", "bounded", {"counters": ["W"]}, "counters"),
        ("reservoir", "nonnegative", {"equations": {"R": "(I - 1)/(I - 1)"}}, "divides by 0"),
        ("reservoir", "extinction", {"steps": [{"comparison": ["W"]}]}, "linear part"),
        ("reservoir", "persistence", {"infection": ["I"]}, "transmit"),
    ],
)
def test_a_missing_hypothesis_is_noticed(name, claim, changes, reason):
    result = forged(name, claim, **changes)
    assert result.verdict == "rejected"
    assert reason in result.reason


def test_r0_equal_to_one_needs_a_strict_inequality():
    """With the linear equation I' = (beta - gamma) I, every state is at rest when R0 = 1."""
    model = {
        "name": "linear",
        "parameters": ["beta", "gamma"],
        "waves": [],
        "equations": {"I": "(beta - gamma)*I"},
        "infected": ["I"],
        "new_infections": {"I": "beta*I"},
    }
    theorem = {
        "claim": "disease_free_global",
        "assumptions": ["beta > 0", "gamma > 0", "beta <= gamma"],
        "totals": [],
        "starts": ["I <= 1"],
        "counters": [],
        "example": {"beta": "1", "gamma": "2", "I": "0"},
        "hints": [],
        "disease_free": {"I": "0"},
        "region": {"bounds": {}, "floors": []},
        "steps": [{"comparison": ["I"]}],
    }
    below, at = (
        check(model, theorem | {"condition": [side]}, HintSearch(["I"]))
        for side in ("R0 < 1", "R0 <= 1")
    )
    assert (below.verdict, at.verdict) == ("accepted", "rejected")
    assert "R0 = 1" in at.reason


def test_dulac_is_refused_in_three_dimensions():
    document = certificate("latency_and_waning", "endemic_local")
    theorem = document["theorems"][0]
    plane = {"eliminated": theorem["eliminated"], "multiplier": "1/I"}
    theorem |= {"claim": "endemic_global", "dulac": plane}
    result = check(document["model"], theorem, HintSearch("SEIR"))
    assert (result.verdict, result.reason) == ("rejected", "the equations do not reduce to a plane")


def test_what_cannot_be_checked_is_said_to_be_so():
    assert forged("sirs", "bounded", claim="periodic_orbit").verdict == "unchecked"
    for text in ("(S + 1)**41", "(" * 99 + "S" + ")" * 99, "((9**40)**40)**40", "S + " * 30_000):
        assert forged("sirs", "bounded", equations={"R": text}).verdict == "unchecked"


def test_each_theorem_taken_on_trust_is_listed():
    (result,) = verify(certificate("sirs", "endemic_global"))
    for name in ("Nagumo", "van den Driessche", "Hale and Waltman", "Dulac", "Routh-Hurwitz"):
        assert any(name in theorem for theorem in result.trusted)
    assert not any("LaSalle" in theorem for theorem in result.trusted)


def verdict_on(equations, **fields):
    model = {"name": "typed", "parameters": [], "waves": [], "equations": equations}
    model |= {"infected": ["I"], "new_infections": {"I": "4*S*I"}}
    theorem = {"assumptions": [], "condition": [], "totals": [], "counters": [], "hints": []}
    theorem["example"] = dict.fromkeys(equations, "0") | {"S": "1"}
    return check(model, theorem | fields, HintSearch(equations))


@pytest.mark.parametrize(
    ("start", "verdict"), [("S > 1/2", "rejected"), ("S < 2", "rejected"), ("S > 0", "accepted")]
)
def test_an_open_side_must_be_kept(start, verdict):
    equations = {"S": "I - 4*S*I", "I": "4*S*I - I"}
    assert verdict_on(equations, claim="nonnegative", starts=[start]).verdict == verdict


def test_lasalles_function_must_fall_outside_the_attracting_region_too():
    result = verdict_on(
        {"S": "Z*R - 4*S*I", "I": "4*S*I - I", "R": "I - Z*R", "Z": "-Z**2"},
        claim="extinction",
        starts=["S + I + R = 1"],
        region={"bounds": {"Z <= 0": "1"}, "floors": []},
        falling=["S + I"],
        steps=[],
    )
    assert result.reason == "it does not show that S + I never rises"


def test_starts_without_infection_hold_no_endemic_state():
    result = verdict_on(
        {"S": "1 - S - 4*S*I", "I": "4*S*I - I"},
        claim="endemic_local",
        condition=["R0 > 1"],
        starts=["I <= 0"],
        disease_free={"S": "1", "I": "0"},
        region={"bounds": {"S + I <= 1": "1"}, "floors": []},
        steps=[],
        infection=["I"],
        boundary=[{"bounds": {"S = 1": "1"}}],
        eliminated={},
    )
    assert result.reason == "it does not show that some start has infection"


def test_an_endemic_state_is_claimed_only_where_there_is_a_start():
    proviso = "Provided: the parameters allow such a start"
    (theorem,) = certificate("sirs", "endemic_global")["theorems"]
    assert proviso not in theorem_lines(theorem)
    del theorem["disease_free"]
    assert proviso in theorem_lines(theorem | {"starts": ["S + I + R = beta - gamma"]})
