"""A sample of the textbook models. experiments/theorems/run.py takes them all."""

import pytest
from theorem_search import Oracle, searched

import epijax as ej


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        "sirs",
        "tuberculosis",
        "reservoir",
        "ross_macdonald_with_latency",
        "within_host_beddington",
        "non_monotone_incidence",
        "waning_with_deaths",
        "births_equal_deaths",
    ],
)
def test_the_threshold_alone_decides_and_scipy_agrees(name):
    found = searched(name)
    for claim, condition in (("disease_free_global", "R0 <= 1"), ("endemic_global", "R0 > 1")):
        assert found[claim].condition == condition
        Oracle(found.formulas).check(claim, found[claim].cases[0])


def test_the_oracle_sees_a_false_claim():
    found = searched("sirs")
    case = found["endemic_global"].cases[0]  # the search is lazy, and has no formulas before this
    with pytest.raises(AssertionError):
        Oracle(found.formulas).check("extinction", case)


def test_a_closed_epidemic_ends_whatever_r0_is():
    found = searched("seir")
    assert found["extinction"].condition == "always"
    assert found["disease_free_global"].verdict == "undecided"
    assert found["endemic_global"].verdict == "not_applicable"


def test_waning_after_latency_leaves_only_local_stability_in_general():
    found = searched("latency_and_waning")
    assert found["endemic_global"].condition == "R0 > 1 and omega = 0"
    assert found["endemic_local"].condition == "R0 > 1"


def test_competing_strains_and_a_host_that_can_be_absent_are_not_said_to_persist():
    for name in ("two_strains", "logistic_hosts"):
        assert searched(name)["extinction"].condition == "R0 <= 1"
        assert searched(name)["persistence"].verdict == "undecided"
    assert searched("logistic_hosts")["disease_free_global"].verdict == "undecided"


def test_an_assumed_equation_leaves_the_condition_to_the_threshold():
    theorem = searched("latency_and_waning", "omega = 0")["endemic_global"]
    assert theorem.condition == "R0 > 1"
    assert "omega = 0" in theorem.assumptions
    assert "omega > 0" not in theorem.assumptions


def test_an_assumed_sign_is_not_set_aside():
    assert searched("latency_and_waning", "omega > 0")["endemic_global"].verdict == "undecided"


def test_an_assumed_range_replaces_the_inferred_one():
    theorem = searched("tuberculosis", "0 <= q <= 1/2")["disease_free_global"]
    assert theorem.condition == "R0 <= 1"
    assert [r for r in theorem.assumptions if "q" in r] == ["q >= 0", "q <= 1/2"]


@pytest.mark.parametrize(
    ("assume", "message"),
    [
        ("gama = 0", "Did you mean 'gamma'"),
        ("gamma", "Cannot read"),
        ("gamma != 0", "Cannot read"),
        ("1 < 2", "Cannot read"),
        ("gamma < 9**9**9", "Cannot read"),
        ("gamma < 1e999999", "Cannot read"),
        ("gamma < 1/0", "Cannot read"),
        ("gamma < __import__('os').getpid()", "Cannot read"),
        ("gamma = 1, gamma = 2", "contradicts"),
        (0.5, "must be text"),
    ],
)
def test_bad_assumptions_are_refused_before_any_search(assume, message):
    with pytest.raises(ej.AnalysisError, match=message):
        ej.theorems(ej.catalog.sis, assume=assume)
