import analysis_models as models
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import PERIODIC
from scipy.integrate import solve_ivp

import epijax as ej


@pytest.mark.parametrize("case", PERIODIC, ids=lambda case: case["note"])
def test_reference_cases(case):
    working = ej.next_generation(ej.catalog.sveair_periodic, params=case["params"])
    assert working.r0 == pytest.approx(case["r0"], rel=1e-8)
    assert working.r0_time_averaged == pytest.approx(case["r0_time_averaged"], rel=1e-8)
    assert (working.orbit.multipliers[0] > 1) == (case["r0"] > 1)
    assert "time-averaged" in repr(working)


@pytest.mark.long
def test_elasticities_match_finite_differences():
    model = ej.catalog.sveair_periodic
    found = ej.elasticities(model)
    for name in ("amplitude", "period", "mu", "p", "sigma"):
        up, down = (ej.r0(model, params={name: model.params[name] * k}) for k in (1.0001, 0.9999))
        assert found[name] == pytest.approx(float((up - down) / 2e-4 / ej.r0(model)), abs=1e-7)


def seir_log_growth(beta, swing, sigma, gamma, period):
    """By SciPy, in the angle of (E, I) and the logarithm of its length."""

    def slope(t, z):
        e, i = np.cos(z[0]), np.sin(z[0])
        de = beta * (1 + swing * np.cos(2 * np.pi * t / period)) * i - sigma * e
        di = sigma * e - gamma * i
        return e * di - i * de, e * de + i * di

    times = [period, 2 * period]
    run = solve_ivp(slope, (0, times[1]), [0.7, 0], "DOP853", times, rtol=1e-11, atol=1e-12)
    return run.y[1, 1] - run.y[1, 0]


@pytest.mark.long
@pytest.mark.parametrize("changes", [{}, {"beta": 60.0, "swing": 1.0}, {"beta": 0.01}])
def test_a_year_in_days_with_deep_seasons(changes):
    params = models.seasonal_seir.params | changes
    r0 = float(ej.r0(models.seasonal_seir, params=params))
    above, below = (
        seir_log_growth(**params | {"beta": params["beta"] / (r0 * k)})
        for k in (1 - 1e-7, 1 + 1e-7)
    )
    assert above > 0 > below
    rate = ej.growth_rate(models.seasonal_seir, params=params)
    assert rate == pytest.approx(seir_log_growth(**params) / 365, rel=1e-7)


def test_no_transmission_and_too_much_seasonality():
    assert ej.r0(models.seasonal_seir, params={"beta": 0}) == 0
    with pytest.raises(ej.AnalysisError, match="seasonal swing"):
        ej.r0(models.seasonal_seir, params={"swing": 1.2})


def births_r0(pulse, mu):
    """With one infected class R0 is a ratio of averages, and S(t) is a sinusoid."""
    in_phase = pulse * mu / (mu**2 + (2 * np.pi / 365) ** 2)
    return 6e-4 * 10 * (1 / mu + 0.9 * in_phase / 2) / (0.3 + mu)


def test_a_disease_free_state_that_is_itself_periodic():
    working = ej.next_generation(models.seasonal_births)
    assert working.r0 == pytest.approx(births_r0(0.8, 0.01), rel=1e-8)
    assert not working.orbit.is_constant
    np.testing.assert_allclose(working.orbit.uninfected_multipliers, np.exp(-3.65), rtol=1e-7)
    assert working.orbit.plot().lines


@pytest.mark.long
def test_second_derivatives_through_the_orbit():
    found = ej.sensitivities(models.seasonal_births, order=2)
    first, second = jax.jit(jax.jacfwd(jax.value_and_grad(births_r0, 1), (0, 1)))(0.8, 0.01)
    np.testing.assert_allclose([found.derivatives[k] for k in ("pulse", "mu")], first, rtol=1e-7)
    np.testing.assert_allclose([found.second["mu"][k] for k in ("pulse", "mu")], second, rtol=1e-6)


def test_batched_gradients_lower_for_cuda():
    gradient = jax.vmap(jax.grad(lambda mu: ej.r0(models.seasonal_births, params={"mu": mu})))
    lowered = jax.jit(gradient).trace(np.ones(3)).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()


@ej.model(
    compartments=("S", "I"),
    infected=("I",),
    params={"term": 200.0, "year": 365.0, "period": 365.0, "wave": 0.0},
    initial={"S": 99, "I": 1},
    period="period",
)
def school(t, y, p):
    beta = jnp.where(t % p.year < p.term, 0.01, 0.001)
    births = 0.01 * (1 + p.wave * jnp.sin(2 * jnp.pi * t / p.year))
    return {
        "birth": ej.flow(None, "S", births * (y.S + y.I)),
        "death_S": ej.flow("S", None, 0.01 * y.S),
        "death_I": ej.flow("I", None, 0.01 * y.I),
        "infection": ej.infection("S", "I", beta * y.S * y.I),
        "recovery": ej.flow("I", "S", 0.24 * y.I),
    }


def test_school_terms():
    assert ej.r0(school) == pytest.approx((200 + 0.1 * 165) / 365 / 0.25, rel=1e-7)


def test_a_periodic_total_starts_from_the_initial_one():
    ts = (np.arange(365_000) + 0.5) / 1000
    sizes = np.exp(0.005 * 365 / (2 * np.pi) * (1 - np.cos(2 * np.pi * ts / 365)))
    exact = np.mean(np.where(ts < 200, 1, 0.1) * sizes) / 0.25
    assert ej.r0(school, params={"wave": 0.5}) == pytest.approx(exact, rel=1e-6)


def test_a_wrong_period_is_caught():
    with pytest.raises(ej.AnalysisError, match="do not repeat"):
        ej.r0(school, params={"period": 360})
