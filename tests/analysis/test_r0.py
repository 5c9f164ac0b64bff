import analysis_models as models
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import ANALYSES

import epijax as ej
from epijax.analysis.thresholds.perron import perron_root

FORMULAS = {
    "sairs_saturated": lambda mu, beta_A, beta_I, alpha, delta_A, delta_I, nu, gamma, **_: (
        (mu + gamma) / (mu + nu + gamma) * ((delta_I + mu) * beta_A + alpha * beta_I)
        / ((delta_I + mu) * (alpha + delta_A + mu))
    ),
    "seirs_treatment": lambda A, d, beta, a, epsilon, gamma, c, **_: (
        beta * epsilon * A / ((d + a * A) * (d + epsilon) * (d + gamma + c))
    ),
    "sirs_immigration": lambda A, c, d, beta, u, h, gamma, alpha, epsilon, **_: (
        beta / (u + h * A / d) * A / d * (epsilon + (1 - c) * d)
        / ((d + gamma + alpha) * (d + epsilon))
    ),
    "sihr_capacity": lambda A, B, beta, mu, r, gamma1, epsilon1, **_: (
        beta * A / ((mu - B) * (r + gamma1 + epsilon1 + mu))
    ),
}  # fmt: skip


def simple(rates, compartments=("S", "I"), infected=("I",), **options):
    options = {"initial": {"S": 99, "I": 1}} | options
    return ej.model(compartments=compartments, infected=infected, name="simple", **options)(rates)


@pytest.mark.parametrize("case", [case for case in ANALYSES if case["r0"]], ids=lambda c: c["note"])
def test_reference_cases(case):
    model = ej.catalog.get(case["model"])
    assert ej.r0(model, params=case["params"]) == pytest.approx(case["r0"], rel=1e-12)


@pytest.mark.parametrize("name", FORMULAS)
def test_papers_formulas_over_random_parameters(name):
    model, generator = ej.catalog.get(name), np.random.default_rng(1)
    for _ in range(300):
        params = {k: v * 10 ** generator.uniform(-2, 2) for k, v in model.params.items()}
        if name == "sirs_immigration":
            params |= {"c": generator.uniform(), "u": generator.uniform(0, 100)}
        if name == "sihr_capacity":
            params["B"] = params["mu"] * generator.uniform(0, 0.99)
        assert ej.r0(model, params=params) == pytest.approx(FORMULAS[name](**params), rel=1e-9)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (ej.catalog.sir, 3.4),
        (models.ross_macdonald, np.sqrt(0.3**2 * 0.5 * 0.4 * 5 / (0.01 * 0.1))),
        (models.two_strains, 3.0),
        (models.logistic, 0.5 / 0.25),
        (models.leaky_vaccine, 4 * (0.01 + 0.2 * 0.2) / 0.21),
        (models.all_or_nothing, 3 * 0.3),
        (models.counted, 0.5 / (0.25 + 4e-5)),
        (models.wrapped, 1000 * (4e-4 + 1e-4 * 0.1 / 0.5) / 0.2),
        (models.ages, 0.05 * np.linalg.eigvals(models.CONTACTS).real.max() / 0.25),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_models_outside_the_catalog(model, expected):
    assert ej.r0(model) == pytest.approx(expected, rel=1e-11)


def test_initial_immunity_stays_and_the_output_says_so():
    working = ej.next_generation(ej.catalog.sir, initial={"S": 599, "R": 400})
    assert working.r0 == pytest.approx(3.4 * 0.6)
    assert "Nothing drains R" in repr(working)
    waning = ej.next_generation(models.wrapped, initial={"S": 500, "R": 400})
    assert waning.r0 == pytest.approx(2.1)
    assert "Nothing drains" not in repr(waning)


@pytest.mark.parametrize("start", [0, 1e-6, 4e5, 1e10])
def test_density_dependence_leaves_the_empty_state(start):
    working = ej.next_generation(models.logistic, initial={"S": start, "I": 0})
    assert working.disease_free["S"] == pytest.approx(1e6, rel=1e-12)


@pytest.mark.long
def test_transformations_compose():
    def r0(v):
        params = {"take": v[0], "beta": v[1], "nu": v[2]}
        return ej.r0(models.all_or_nothing, params=params, initial={"R": v[3]})

    def exact(v):
        return v[1] / 0.2 * (1 - v[0]) * 1000 / (1000 + v[3])

    v = np.array([0.6, 0.5, 0.02, 300.0])
    found, expected = (jax.jit(jax.jacfwd(jax.value_and_grad(f)))(v) for f in (r0, exact))
    np.testing.assert_allclose(found[0], expected[0], atol=1e-9)
    np.testing.assert_allclose(found[1], expected[1], atol=1e-7)


def test_inside_a_transformation_a_failure_is_nan():
    def r0(b):
        return ej.r0(ej.catalog.sirs_immigration, params={"b": b})

    values = jax.vmap(r0)(np.array([0.0, 0.05]))
    assert values[0] == pytest.approx(3.4615384615384617)
    assert np.isnan(values[1])
    with pytest.raises(ej.AnalysisError, match="A4"):
        r0(0.05)


def test_constant_values_under_a_callers_jit():
    assert jax.jit(lambda k: k * ej.r0(models.wrapped))(2.0) == pytest.approx(4.2)


def test_lowers_for_cuda_without_callbacks():
    gradient = jax.grad(lambda a: ej.r0(models.ross_macdonald, params={"a": a}))
    text = jax.jit(gradient).trace(0.3).lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text


@pytest.mark.parametrize(
    ("model", "params", "cause"),
    [
        (models.counted, {"b": 0.0}, "shrinks to nothing"),
        (models.logistic, {"b": 0.005, "K": -1e6}, "shrinks to nothing"),
        (models.two_strains, {"beta2": -1.0}, "A1"),
        (ej.catalog.sir, {"gamma": 0.0}, "A5"),
        (ej.catalog.sihr_capacity, {"B": 0.008}, "grows without bound"),
        (ej.catalog.sihr_capacity, {"B": 0.01}, "grows without bound"),
        (ej.catalog.sihr_capacity, {"r": -0.1}, "A1 and A2"),
        (ej.catalog.sir, {"beta": ej.steps([5], [2, 1])}, "'beta' is a schedule"),
    ],
)
def test_a_missing_r0_names_its_cause(model, params, cause):
    with pytest.raises(ej.AnalysisError, match=cause):
        ej.r0(model, params=params)


def test_rates_are_frozen_only_on_request():
    model = simple(
        lambda t, y, p: {
            "infection": ej.infection("S", "I", 0.01 * jnp.exp(-t) * y.S * jnp.maximum(y.I, 0)),
            "recovery": ej.flow("I", "S", 0.5 * y.I),
        }
    )
    with pytest.raises(ej.AnalysisError, match="reads t"):
        ej.r0(model)
    assert ej.r0(model, at=1) == pytest.approx(2 / np.e)
    assert ej.r0(ej.catalog.sir, params={"beta": ej.steps([5], [2, 1])}, at=6) == 2


def test_powers_of_prevalence_and_infected_counters():
    def rates(t, y, p):
        new = ej.catalog.incidence.non_monotone(y.S, y.I, 0.01, 3.0, p.p, p.q)
        return {
            "infection": ej.infection("S", "I", new),
            "count": ej.infection(None, "C", new),
            "recovery": ej.flow("I", "S", 0.5 * y.I),
        }

    model = simple(rates, ("S", "I", "C"), ("I", "C"), params={"p": 1, "q": 2})
    assert ej.r0(model) == pytest.approx(2)
    assert ej.r0(model, params={"p": 1.01}) == ej.r0(model, params={"p": 2}) == 0
    with pytest.raises(ej.AnalysisError, match="not finite"):
        ej.r0(model, params={"p": 0.5})


def test_an_end_that_depends_on_the_path_is_refused():
    def rates(t, y, p):
        return {
            "rumour": ej.flow("S", "A", 0.005 * y.S * y.A),
            "shielding": ej.flow("A", "P", 0.3 * y.A),
            "infection": ej.infection("S", "I", y.S * y.I / (y.S + y.A + y.P + y.I)),
            "recovery": ej.flow("I", "S", 0.5 * y.I),
        }

    with pytest.raises(ej.AnalysisError, match="many steady states"):
        ej.r0(simple(rates, ("S", "A", "P", "I"), initial={"S": 95, "A": 5}))


_root = jax.jit(perron_root)


@given(st.integers(0, 10_000), st.floats(0.1, 1.0))
def test_perron_root_of_sparse_matrices(seed, density):
    generator = np.random.default_rng(seed)
    matrix = generator.lognormal(0, 3, (8, 8)) * (generator.random((8, 8)) < density)
    assert _root(matrix) == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), rel=1e-9)


def test_perron_root_of_cyclic_defective_and_nilpotent_matrices():
    shift, swap = np.eye(8, k=1), np.array([[0, 9.0], [1, 0]])
    assert _root(shift) == _root(0 * shift) == 0
    assert _root(2 * np.roll(np.eye(8), 1, 0)) == pytest.approx(2, rel=1e-14)
    assert _root(np.kron(np.eye(4), swap) + np.eye(8, k=2)) == pytest.approx(3, rel=1e-13)


def test_perron_derivatives_at_a_tie_are_right_or_nan():
    def root(v):
        return perron_root(v * jnp.array([[2.0, 0], [1, 2]]))

    first, second = jax.jit(lambda v: (jax.grad(root)(v), jax.hessian(root)(v)))(1.5)
    assert first == pytest.approx(2)
    assert np.isnan(second)
