"""The theorems of the five papers, found with no hint. The papers' formulas are the oracles."""

import numpy as np
import pytest
import sympy
from theorem_search import Oracle, searched


def symbols(found, names):
    known = {p.name: p for p in found.formulas.values}
    return [known[name] for name in names.split()]


def conditions(cases):
    return [" and ".join(map(str, case.condition)) for case in cases]


def test_sairs_is_stable_below_one_and_above_it_without_waning():
    found = searched("sairs_saturated")
    assert found["disease_free_global"].condition == "R0 <= 1"
    assert found["persistence"].condition == "R0 > 1"
    theorem = found["endemic_global"]
    assert (theorem.verdict, theorem.condition) == ("proved", "R0 > 1 and gamma = 0")
    assert {"gamma >= 0", "mu > 0"} <= set(theorem.assumptions)
    assert theorem.lyapunov.has(sympy.log)
    mu, nu, gamma, alpha, b_a, b_i, d_a, d_i = symbols(
        found, "mu nu gamma alpha beta_A beta_I delta_A delta_I"
    )
    share = (mu + gamma) / (mu + nu + gamma)
    r0 = share * ((d_i + mu) * b_a + alpha * b_i) / ((d_i + mu) * (alpha + d_a + mu))
    assert sympy.cancel(found.formulas.r0 - r0) == 0
    Oracle(found.formulas).check("endemic_global", theorem.cases[0])


def test_seirs_needs_more_than_r0_and_less_than_the_papers_bound():
    found = searched("seirs_treatment")
    (case,) = found["disease_free_global"].cases
    (condition,) = case.condition
    A, d, beta, e, gamma, c, alpha, a = symbols(found, "A d beta epsilon gamma c alpha a")
    printed = beta * e * A / (d * (d + e) * (d + gamma + c / (1 + alpha * A / d)))
    assert condition.rhs == 1
    assert sympy.cancel(condition.lhs / printed - d / (d + a * A)) == 0
    # At the defaults R0 = 0.79, and there is a stable endemic state.
    assert found.value(found.formulas.r0) < 1 < found.value(condition.lhs)
    Oracle(found.formulas).check("disease_free_global", case)


@pytest.mark.long
def test_sirs_is_stable_under_each_condition_with_and_without_infected_arrivals():
    found = searched("sirs_immigration").finish()
    assert found["disease_free_global"].condition == "R0 <= 1"
    assert found["endemic_local"].condition == "R0 > 1"
    assert conditions(found["endemic_local"].further_cases) == [""]
    theorem = found["endemic_global"]
    extra = ["alpha <= d + 2*epsilon", "alpha <= 8*d", "Eq(epsilon, 0)"]
    assert conditions(theorem.cases) == [f"R0 > 1 and {more}" for more in extra]
    assert conditions(theorem.further_cases) == extra
    assert {"b = 0", "c < 1", "u >= 0", "epsilon >= 0"} <= set(theorem.assumptions)
    assert "b > 0" in map(str, theorem.further_cases[0].assumptions)
    assert found.formulas.endemic_polynomial.roots == {"R0 > 1": (1,), "R0 < 1": (0,)}
    oracle = Oracle(found.formulas)
    for case in (theorem.cases[1], theorem.further_cases[2]):
        oracle.check("endemic_global", case)


def test_sveair_dies_out_below_one_and_persists_above():
    found = searched("sveair_periodic")
    assert found["extinction"].condition == found["disease_free_global"].condition == "R0 < 1"
    assert found["persistence"].condition == "R0 > 1"
    assert {"amplitude < beta1", "amplitude < beta2", "q < 1"} <= set(
        found["persistence"].assumptions
    )
    assert found["endemic_global"].verdict == "not_applicable"


def test_sihr_has_a_weaker_bound_than_the_papers():
    found = searched("sihr_capacity")
    (case,) = found["disease_free_global"].cases
    assert "B < mu" in found["disease_free_global"].assumptions
    A, B, beta, mu, gamma, e = symbols(found, "A B beta mu gamma1 epsilon1")
    printed = beta * A / ((mu - B) * (mu + e + gamma))
    for beds in (0.01, 5, 1e4):
        ours, theirs = (found.value(f, K=beds) for f in (case.condition[0].lhs, printed))
        assert found.value(found.formulas.r0) < ours < theirs
    Oracle(found.formulas).check("disease_free_global", case)


@pytest.mark.long
@pytest.mark.parametrize(
    ("beds", "printed"), [(5, 5.667520352), (10, 2.881267908), (20, 1.488141687), (50, 0.652265954)]
)
def test_sihr_turns_backward_at_the_papers_r_star(beds, printed):
    found = searched("sihr_capacity").finish()
    turn = found.formulas.bifurcation
    assert found.value(turn.ratio, K=beds) == pytest.approx(printed, rel=1e-8)
    assert np.sign(found.value(turn.a, K=beds)) == np.sign(printed - 1)
    assert found.value(turn.b) > 0


def test_sihr_counts_its_endemic_states_from_a_quadratic():
    found = searched("sihr_capacity").finish()
    polynomial = found.formulas.endemic_polynomial
    assert len(polynomial.coefficients) == 3
    assert polynomial.roots == {"R0 > 1": (1,), "R0 < 1": (0, 2)}
    # Each diagram of the paper has a Hopf point, so neither claim can hold for all R0 > 1.
    assert "R0 > 1" not in (found["endemic_local"].condition, found["endemic_global"].condition)
