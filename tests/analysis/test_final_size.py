import analysis_models as models
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import lambertw

import epijax as ej

E = ej.stages("E", 2)


@ej.model(
    compartments=("S", *E, "I", "R", "Q"),
    infected=(*E, "I"),
    params={"beta": 0.5, "gamma": 0.2, "death": 0.05, "births": 0.0, "waning": 0.0, "release": 0.0},
    initial={"S": 0.999, "I": 0.001},
)
def staged(t, y, p):
    return {
        "birth": ej.flow(None, "S", p.births),
        "infection": ej.infection("S", E[0], p.beta * y.S * y.I),
        **E.flows(y, 0.3, onset="I"),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
        "death": ej.flow("I", None, p.death * y.I),
        "waning": ej.flow("R", "S", p.waning * y.R),
        "release": ej.flow("Q", "S", p.release * y.Q),
    }


def new_cases(r0, s, i):
    """The root z of z = s (1 - exp(-r0 (z + i))), free of cancellation."""
    return brentq(lambda z: z + s * np.expm1(-r0 * (z + i)), 0, s, xtol=1e-300, maxiter=500)


def test_kermack_and_mckendrick_by_lamberts_function():
    found = ej.final_size(staged, initial={"S": 0.7, "I": 0.01, "R": 0.29})
    left = -lambertw(-2 * 0.7 * np.exp(-2 * 0.71)).real / 2
    assert found.share == pytest.approx(0.71 - left, rel=1e-9)
    assert found.population == staged.compartments


@given(st.floats(0.2, 12), st.floats(-14, -1))
def test_any_r0_and_seed(r0, log_seed):
    seed = 10**log_seed
    found = ej.final_size(staged, params={"beta": r0 / 4}, initial={"S": 1 - seed, "I": seed})
    assert found.share == pytest.approx(seed + new_cases(r0, 1 - seed, seed), rel=1e-6)


@pytest.mark.parametrize("r0", [0.999, 1.0, 1.001])
def test_near_the_threshold(r0):
    found = ej.final_size(staged, params={"beta": r0 / 4}, initial={"S": 1 - 1e-7, "I": 1e-7})
    assert found.share == pytest.approx(1e-7 + new_cases(r0, 1 - 1e-7, 1e-7), rel=1e-6)


def test_gradients_under_jit_and_vmap_and_nan_where_there_is_no_final_size():
    def share(v):
        values = {"beta": v[0], "waning": v[2]}
        return ej.final_size(staged, params=values, initial={"S": 1 - v[1], "I": v[1]}).share

    def exact(beta, seed):
        return seed + new_cases(4 * beta, 1 - seed, seed)

    points = np.array([[0.5, 1e-3, 0], [0.2, 1e-9, 0], [0.26, 1e-6, 0], [0.5, 1e-3, 0.01]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(share)))(points)
    assert np.isnan(values[3])
    assert np.isnan(slopes[3]).all()
    for (beta, seed, _), value, slope in zip(points[:3], values, slopes, strict=False):
        in_beta = (exact(beta + 1e-6, seed) - exact(beta - 1e-6, seed)) / 2e-6
        in_seed = (exact(beta, 1.001 * seed) - exact(beta, 0.999 * seed)) / (0.002 * seed)
        np.testing.assert_allclose([value, *slope[:2]], [exact(beta, seed), in_beta, in_seed], 1e-5)


def test_strata_solve_the_multi_type_equation():
    found = ej.final_size(models.ages, params={"omega": 0.0})
    seeds, share = np.array([0, 100, 0]) / models.SIZES, np.ones(3)
    for _ in range(500):
        share = 1 - (1 - seeds) * np.exp(-0.05 / 0.25 * models.CONTACTS @ share)
    np.testing.assert_allclose(found.by_stratum, share, rtol=1e-8)
    assert found.share == pytest.approx(share @ models.SIZES / models.SIZES.sum(), rel=1e-8)
    assert found.to_frame().loc["old", "share"] == found.by_stratum[2]


def test_an_epidemic_that_smoulders_through_a_lockdown_comes_back():
    @ej.model(compartments=("S", "I", "R"), infected=("I",), initial={"S": 0.999, "I": 0.001})
    def locked(t, y, p):
        beta = jnp.where((t > 10) & (t < 900), 0.05, 0.5)
        return {
            "infection": ej.infection("S", "I", beta * y.S * y.I),
            "recovery": ej.flow("I", "R", 0.25 * y.I),
        }

    def field(t, v, beta):
        return [-beta * v[0] * np.exp(v[1]), beta * v[0] - 0.25]

    v = [0.999, np.log(0.001)]
    for span, beta in (((0, 10), 0.5), ((10, 900), 0.05)):
        v = solve_ivp(field, span, v, args=(beta,), rtol=1e-12, atol=1e-14).y[:, -1]
    assert v[1] < -150
    second_wave = v[0] + lambertw(-2 * v[0] * np.exp(-2 * v[0])).real / 2
    assert ej.final_size(locked).share == pytest.approx(1 - v[0] + second_wave, rel=1e-8)


def test_a_wave_fed_by_slow_release_from_shielding_is_counted_or_refused():
    options = {"params": {"release": 1e-3}, "initial": {"S": 0.2, "Q": 0.799}}
    run = ej.simulate(staged, [0, 3e4], rtol=1e-9, **options)
    cases = 0.001 + float(run.incidence("infection").sum())
    assert cases > 0.5
    assert ej.final_size(staged, **options).share == pytest.approx(cases, rel=1e-6)
    with pytest.raises(ej.AnalysisError, match="below the smallest float"):
        ej.final_size(staged, params={"release": 1e-6}, initial=options["initial"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"params": {"births": 1e-9}}, "'birth' adds people to S"),
        ({"params": {"waning": 1e-9}}, "reach S, where 'infection' can infect them again"),
        ({"params": {"beta": -0.1}}, "'infection' is negative"),
        ({"initial": {"S": 0, "I": 0}}, "starts empty"),
    ],
)
def test_what_leaves_no_final_size_is_named(options, cause):
    with pytest.raises(ej.AnalysisError, match=cause):
        ej.final_size(staged, **options)


def test_no_seed_and_no_recovery():
    assert ej.final_size(staged, initial={"I": 0}).share == 0
    assert ej.final_size(staged, params={"gamma": 0, "death": 0}).share == pytest.approx(1)


@ej.model(
    compartments=("S", "I", "R"),
    infected=("I",),
    params={"beta": 2.0, "spillover": 0.0},
    initial={"S": 0.99, "I": 0.01},
)
def split(t, y, p):
    return {
        "infection": ej.infection("S", "I", (p.beta * y.I + p.spillover) * y.S),
        "exit": ej.flow("I", None, y.I),
        "entry": ej.flow(None, "R", y.I),
    }


def test_people_left_out_by_a_move_written_as_two_flows_are_warned_of():
    assert ej.final_size(split).share == pytest.approx(0.01 + new_cases(2, 0.99, 0.01))
    with pytest.warns(ej.EpijaxWarning, match="write one flow from I to R"):
        ej.final_size(split, initial={"S": 0.79, "R": 0.2})


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_the_slope_in_a_lasting_spillover_of_zero_is_infinite(derivative):
    values = {"beta": 2.0, "spillover": 0.0}
    slopes = derivative(lambda p: ej.final_size(split, params=p).share)(values)
    above, below = (new_cases(2 + step, 0.99, 0.01) for step in (1e-5, -1e-5))
    assert slopes["beta"] == pytest.approx((above - below) / 2e-5, rel=1e-6)
    assert slopes["spillover"] == np.inf


def test_vectors_a_reservoir_and_a_counter_are_left_out():
    @ej.model(
        compartments=("S", "I", "R", "Sv", "Iv", "W", "cases"),
        infected=("I", "Iv", "W"),
        initial={"S": 990, "I": 10, "Sv": 5000, "W": 40},
    )
    def carried(t, y, p):
        new = y.S * (1e-4 * y.W + 1e-12 * y.Iv)
        return {
            "infection": ej.infection("S", "I", new),
            "count": ej.flow(None, "cases", new),
            "recovery": ej.flow("I", "R", 0.2 * y.I),
            "shedding": ej.flow(None, "W", 2 * y.I),
            "decay": ej.flow("W", None, 0.5 * y.W),
            "emergence": ej.flow(None, "Sv", 500.0),
            "uptake": ej.infection("Sv", "Iv", 1e-5 * y.Sv * y.I),
            **{f"death_{name}": ej.flow(name, None, 0.1 * y[name]) for name in ("Sv", "Iv")},
        }

    found = ej.final_size(carried)
    assert found.population == ("S", "I", "R")
    assert "leaves out Sv, Iv, W, cases" in " ".join(repr(found).split())
    assert found.share == pytest.approx(0.01 + new_cases(2, 0.99, 0.014), rel=1e-7)


def test_a_wrapped_ode():
    found = ej.final_size(models.wrapped, params={"omega": 0.0}, initial={"W": 0})
    assert found.share == pytest.approx(0.1 + new_cases(2.1, 0.9, 0.1), rel=1e-8)
    with pytest.raises(ej.AnalysisError, match=r"\(S\) are replenished"):
        ej.final_size(models.wrapped)


def test_a_wrapped_counter_that_starts_above_zero_is_named():
    def cases(t, y, args):
        return args.beta * y[0] * y[1]

    def field(t, y, args):
        new = cases(t, y, args)
        return jnp.array([-new, new - y[1], y[1], new])

    model = ej.wrap(
        field,
        compartments=("S", "I", "R", "C"),
        infected=("I",),
        new_infections=lambda t, y, args: {"I": cases(t, y, args)},
        params={"beta": 2.0},
        initial={"S": 0.8, "I": 0.01, "R": 0.19},
    )
    assert ej.final_size(model).share == pytest.approx(0.01 + new_cases(2.0, 0.8, 0.01))
    with pytest.warns(ej.EpijaxWarning, match="start in C") as caught:
        ej.final_size(model, initial={"C": 0.01})
    assert len(caught) == 1
