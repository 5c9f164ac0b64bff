"""The exact methods on their own: what they must prove, and what they must never."""

import jax.numpy as jnp
import numpy as np
import proof_models as models
import pytest
import sympy
from proof_models import exact_claims, setting_of
from reference import ANALYSES

import epijax as ej
from epijax.symbolic.equations import TIME

catalog = ej.catalog
DIES_OUT = [
    (models.sir_births, {"beta": 2.59e-4}),
    (models.sir_births, {"beta": 2.6e-4}),  # R0 is exactly one.
    (models.seir_births, {"beta": 0.18}),
    (models.ross_macdonald, {"a": 0.039}),
    (models.host_vector, {"a": 0.005}),
    (models.two_strains, {"b1": 0.11, "b2": 0.13}),
    (models.svir, {"beta": 0.18}),
    (models.staged, {"beta": [0.1, 0.02, 0.05]}),
    (models.cholera, {"beta": 0.017}),
    (models.logistic, {"beta": 0.008}),
    (models.cautious, {"r": 0.1, "m": 3.0}),
    (models.seasonal, {}),
    (models.seasonal, {"beta": 0.09, "pulse": 0.5}),
    (catalog.sirs_immigration, {"epsilon": 0.0, "beta": 0.1625}),  # R0 is exactly one.
]
ENDEMIC = [
    (models.sir_births, {}, "Volterra"),
    (models.seir_births, {}, "Volterra"),
    (models.seir_births, {"open": 1.0}, "Volterra"),
    (models.host_vector, {}, "Volterra"),
    (models.svir, {}, "Volterra"),
    (models.staged, {}, "Volterra"),
    (models.two_groups, {}, "Volterra"),
    (models.cholera, {}, "Volterra"),
    (models.wrapped, {}, "Volterra"),
    (catalog.sis, {}, "Volterra"),
    (catalog.sirs, {}, "Dulac"),
    (models.ross_macdonald, {}, "Dulac"),
    (models.logistic, {}, "Dulac"),
    (models.cautious, {"beta": 0.5}, "Dulac"),
    (models.two_strains, {}, "quadratic"),
    # Li, Zhang and Ma's Theorems 1.4, 2.2, 1.6 and 2.3, and a case that they leave open.
    (catalog.sirs_immigration, {"epsilon": 0.0}, "Dulac"),
    (catalog.sirs_immigration, {"epsilon": 0.0, "b": 0.1, "u": 200.0}, "Dulac"),
    (catalog.sirs_immigration, {"u": 200.0}, "quadratic"),
    (catalog.sirs_immigration, {"u": 1.0, "h": 0.0, "beta": 5e-4}, "quadratic"),
    (catalog.sirs_immigration, {"b": 0.1, "u": 200.0}, "quadratic"),
    (catalog.sirs_immigration, {"alpha": 0.2, "beta": 0.9}, "quadratic"),
]


def label(value):
    return getattr(value, "name", str(value))


@pytest.mark.parametrize(("model", "params"), DIES_OUT, ids=label)
def test_the_disease_free_state_is_proved_stable(model, params):
    claims = exact_claims(model, params, "disease_free_global")
    assert {claim.verdict for claim in claims.values()} == {"proved"}


@pytest.mark.long
@pytest.mark.parametrize(("model", "params", "method"), ENDEMIC, ids=label)
def test_the_endemic_state_is_proved_stable(model, params, method):
    claims = exact_claims(model, params, "endemic_global")
    assert {claim.verdict for claim in claims.values()} == {"proved"}
    assert method in claims["endemic_global"].certificate["method"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (models.sir_births, {"beta": 2.6e-4 * (1 + 1e-11)}),
        (models.ross_macdonald, {"a": 0.04 * (1 + 1e-9)}),
        (models.two_strains, {"b1": 0.05}),
        (models.cautious, {"p": 2.0, "beta": 5.0}),  # R0 = 0, yet there are endemic states.
        (models.cautious, {"r": 1.0, "beta": 0.6}),  # Treatment runs out.
        (models.seasonal, {"beta": 0.155}),
        (catalog.seirs_treatment, {"beta": 0.01205}),  # Just beyond the fold.
        (catalog.sihr_capacity, {"beta": 0.0001343}),
    ],
    ids=label,
)
def test_extinction_is_not_proved_where_it_is_false(model, params):
    claims = exact_claims(model, params, "disease_free_global", "extinction")
    assert claims["disease_free_global"].verdict == claims["extinction"].verdict == "undecided"


def test_one_of_two_stable_states_is_not_proved_global():
    case = ANALYSES[2]
    state = case["equilibria"][2]["state"].values()
    claims = exact_claims(catalog.seirs_treatment, case["params"], "endemic_global", endemic=state)
    assert claims["endemic_local"].verdict == "proved"
    assert claims["persistence"].verdict == claims["endemic_global"].verdict == "undecided"
    assert "only in the plane" in claims["endemic_global"].tried[1]


def test_an_unstable_state_is_not_proved_stable():
    case = ANALYSES[3]
    state = case["equilibria"][1]["state"].values()
    claims = exact_claims(catalog.seirs_treatment, case["params"], "endemic_global", endemic=state)
    assert claims["persistence"].verdict == "proved"
    assert claims["endemic_local"].verdict == claims["endemic_global"].verdict == "undecided"


def test_competitive_exclusion_is_claimed_only_for_starts_with_the_winner():
    region = exact_claims(models.two_strains, {}, "endemic_global")["endemic_global"].region
    assert region[-1] == "I > 0"


def test_volterra_weights_make_the_function_fall():
    claim = exact_claims(models.staged, {}, "endemic_global")["endemic_global"]
    weights = np.array(list(claim.certificate["weights"].values()))
    star = np.array([float(sympy.Rational(v)) for v in claim.certificate["state"].values()])
    S, A, B, C = x = star[:, None] * np.exp(np.random.default_rng(0).normal(size=(4, 5000)))
    new = S * (0.5 * A + 0.1 * B + 0.3 * C)
    field = np.array([0.02 - new, new - 0.3 * A, 0.3 * A - 0.05 * B, 0.05 * B - 0.2 * C]) - 0.02 * x
    assert np.max(weights @ ((1 - star[:, None] / x) * field)) < 0


def test_a_closed_epidemic_burns_out_whatever_r0_is():
    claims = exact_claims(models.sird, {}, "extinction", "disease_free_global")
    assert claims["extinction"].verdict == "proved"
    assert claims["disease_free_global"].verdict == "undecided"


def test_a_constant_drain_and_unchecked_growth_are_refuted():
    claims, premises = setting_of(models.sird, {"removal": 1.0})
    assert (claims["nonnegative"].verdict, premises) == ("refuted", None)
    assert claims["nonnegative"].witness["side"] == "I >= 0"
    assert setting_of(models.logistic, {"crowding": 0.0})[0]["bounded"].verdict == "refuted"


def test_a_season_that_turns_transmission_negative_is_refuted_at_its_time():
    claim = setting_of(models.seasonal, {"swing": 1.5})[0]["nonnegative"]
    assert claim.verdict == "refuted"
    assert 1 + 1.5 * np.cos(2 * np.pi * claim.witness["time"] / 365) < 0


@pytest.mark.parametrize(
    "recovery", [jnp.sqrt, lambda I: jnp.where(I > 0.1, 2 * I, I), lambda I: I / (I - 2)]
)
def test_nothing_is_proved_without_unique_solutions(recovery):
    @ej.model(compartments=("S", "I"), infected="I", initial={"S": 3})
    def rough(t, y, p):
        return {
            "infection": ej.infection("S", "I", y.S * y.I),
            "recovery": ej.flow("I", "S", recovery(y.I)),
        }

    claims, premises = setting_of(rough)
    assert premises is None
    assert "Lipschitz" in claims["nonnegative"].tried[0]


def test_a_schedule_is_opened_into_its_formula():
    claims, premises = setting_of(models.sir_births, {"beta": ej.steps([30.0], [1e-3, 1e-4])})
    assert claims["bounded"].verdict == "proved"
    assert premises.field[sympy.Symbol("I")].has(TIME)
    assert not premises.is_dissipative
