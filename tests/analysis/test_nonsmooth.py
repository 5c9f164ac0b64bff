"""Equilibria where automatic differentiation, or Newton's method, would mislead."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epijax as ej
from epijax.analysis.bifurcation.regime import regime_of


@ej.model(
    compartments=("S", "I"),
    infected=("I",),
    params={"beta": 0.3, "removal": 0.0, "back": 0.0, "cap": 0.0, "hidden": 0.0},
    initial={"S": 39, "I": 0.01},
)
def treated(t, y, p):
    """With a constant `removal`, the model of Wang and Ruan (2004)."""
    constant = jnp.where(y.I > 0, p.removal, 0.0)
    return {
        "birth": ej.flow(None, "S", 4 + p.hidden * jax.lax.stop_gradient(y.S - 40)),
        "death": ej.flow("S", None, 0.1 * y.S),
        "infection": ej.infection("S", "I", p.beta * y.S * y.I),
        "exit": ej.flow("I", None, 0.9 * y.I + (1 - p.back) * constant + jnp.minimum(y.I, p.cap)),
        "cure": ej.flow("I", "S", p.back * constant),
    }


@ej.model(compartments=("S", "I"), infected=("I",), params={"beta": 2.5}, initial={"S": 0.9})
def parasite(t, y, p):
    """Hwang and Kuang (2003): above beta = 11/6, infection drives its host extinct."""
    n = y.S + y.I
    return {
        "birth": ej.flow(None, "S", (y.S + 0.2 * y.I) * (1 - n)),
        "infection": ej.infection("S", "I", p.beta * y.S * y.I / n),
        "death_S": ej.flow("S", None, 0.2 * y.S),
        "death_I": ej.flow("I", None, 0.5 * y.I),
    }


@ej.model(
    compartments=("S", "E", "I"),
    infected=("E", "I"),
    params={"power": 0.5, "early": 0.0, "removal": 0.0},
    initial={"S": 1},
)
def staged(t, y, p):
    return {
        "renewal": ej.flow(None, "S", 0.02 * (1 - y.S)),
        "infection": ej.infection("S", "E", y.S * (2 * y.I**p.power + p.early * y.E)),
        "onset": ej.flow("E", "I", y.E),
        "exit": ej.flow("I", None, y.I + jnp.where(y.I > 0, p.removal, 0.0)),
    }


def plain(field, **initial):
    last = [*initial][-1]
    return ej.wrap(
        field,
        compartments=tuple(initial),
        infected=(last,),
        new_infections=lambda t, x, p: {last: 0 * x[0]},
        params={"unused": 1.0},
        initial=initial,
    )


@pytest.mark.parametrize("back", [0.0, 1.0], ids=["removed", "cured"])
def test_a_constant_removal_ends_small_outbreaks(back):
    params = {"removal": 0.87, "back": back}
    found = ej.equilibria(treated, params=params)
    assert (found[0].stability, found[0].type) == ("stable", "not differentiable")
    assert np.isnan(found[0].eigenvalues).all()
    assert "has no Jacobian" in " ".join(found.warnings)
    with pytest.warns(ej.EpijaxWarning, match="R0 does not decide"):
        diagram = ej.bifurcation(
            treated, "removal", (0.5, 3), params=params, cycles=False, searches=3
        )
    assert diagram.branches[0].stable.all()
    assert diagram.branches[0].states["S"] == pytest.approx(40)


@pytest.mark.parametrize(
    ("removal", "regime"), [(0.5, "bistable"), (2, "dies out"), (3, "dies out")]
)
def test_regimes_under_a_constant_removal(removal, regime):
    assert regime_of(ej.equilibria(treated, params={"removal": removal})) == regime


@settings(max_examples=6)
@given(st.floats(0.1, 0.9) | st.floats(1.1, 3))
def test_a_class_that_escapes_the_removal_decides_alone(early):
    params = {"power": 1.0, "early": early, "removal": 0.01}
    free = ej.equilibria(staged, params=params, starts=8)[0]
    assert free.stability == ("stable" if early < 1 else "unstable")


@pytest.mark.parametrize(
    ("power", "verdict"), [(0.5, "unstable"), (0.9, "unstable"), (1.05, "stable")]
)
def test_a_power_of_prevalence_decides_whatever_beta_is(power, verdict):
    free = ej.equilibria(staged, params={"power": power}, starts=8)[0]
    assert (free.kind, free.stability, free.type) == ("disease_free", verdict, "not differentiable")
    assert np.isnan(free.eigenvalues).all()


def test_the_empty_state_of_standard_incidence_has_no_eigenvalues():
    found = ej.equilibria(parasite)
    assert [one.stability for one in found] == ["unstable", "undecided"]
    assert np.isnan(found[1].eigenvalues).all()
    assert not found.warnings
    assert regime_of(found) == "dies out"
    assert regime_of(ej.equilibria(parasite, params={"beta": 1.7})) == "endemic"


def test_an_equilibrium_on_a_corner_has_no_eigenvalues():
    # At I = cap the exit rate is 1.9, so S = 1.9 / beta and I = (4 - 0.1 S) / 1.9.
    cap = (4 - 0.1 * 1.9 / 0.3) / 1.9
    endemic = ej.equilibria(treated, params={"cap": cap})[1]
    assert (endemic.state["I"], endemic.type) == (pytest.approx(cap), "not differentiable")


def test_a_jacobian_that_runs_do_not_follow_is_not_believed():
    # S nears 40 at the rate 0.1 - 0.04, of which differentiation sees only the first part.
    found = ej.equilibria(treated, params={"beta": 0.001, "hidden": 0.04, "cap": 1.0})
    assert (found[0].state["S"], found[0].stability) == (pytest.approx(40), "undecided")
    assert "runs from nearby" in " ".join(found.warnings)


@pytest.mark.parametrize("bounds", [(0.05, 0.06), (0.01, 0.1), (0.03, 0.2)])
def test_a_branch_turns_at_a_corner_in_any_range(bounds):
    # beta is 0.19 / (4 - 1.9 I) below the cap, and falls with I above it (Wang 2006).
    with pytest.warns(ej.EpijaxWarning, match="corner"):
        diagram = ej.bifurcation(
            treated, "beta", bounds, params={"cap": 0.3}, cycles=False, searches=3
        )
    (corner,) = diagram.other_points
    assert (corner.value, corner.turns) == (pytest.approx(0.19 / (4 - 1.9 * 0.3)), True)


def test_a_huge_jacobian_excuses_no_residual():
    def reactor(t, x, p):
        burning = 0.15 * (1 - x[0]) * jnp.exp(x[1])
        return jnp.array([burning - x[0], 7.06 * burning - 1.74 * x[1]])

    (only,) = ej.equilibria(plain(reactor, x=0.4, heat=0.4))
    assert np.abs(reactor(0, [*only.state.values()], None)).max() < 1e-12


def test_an_equilibrium_that_full_newton_steps_miss():
    def repressilator(t, x, p):
        return 1.56 / (1 + (jnp.roll(x, 1) / 1.94) ** 3) - 0.1 * x

    (only,) = ej.equilibria(plain(repressilator, X=25.0, Y=15.0, Z=15.0))
    assert [*only.state.values()] == pytest.approx([3.0913884] * 3, rel=1e-7)


@ej.model(
    compartments=("S", "I"),
    infected=("I",),
    params={"cut": 0.0, "threshold": 0.15, "doses": 0.0, "beds": 0.0},
    initial={"S": 0.99, "I": 0.01},
)
def policy(t, y, p):
    """With a `cut` of 0.6, I tends to 7/30 below the threshold and to 1/12 above it."""
    beta = 1 - jnp.where(p.threshold < y.I, p.cut, 0.0)
    return {
        "birth": ej.flow(None, "S", 0.1),
        "loss": ej.flow("S", None, 0.1 * y.S + jnp.where(y.S > 0, p.doses, 0.0)),
        "infection": ej.infection("S", "I", beta * y.S * y.I),
        "exit": ej.flow("I", None, 0.3 * y.I + jnp.minimum(y.I, p.beds)),
    }


@pytest.mark.parametrize(
    ("params", "place"),
    [
        ({"cut": 0.6}, "crosses a threshold"),
        ({"cut": 0.8, "threshold": 1e-7}, "crosses a threshold"),
        ({"cut": 0.05, "threshold": 0.23, "beds": 1e-4}, "crosses a threshold"),
        ({"doses": 0.2}, "S empties"),
    ],
)
def test_a_jump_that_can_hold_the_state_is_warned_of(params, place):
    (warning,) = ej.equilibria(policy, params=params).warnings
    assert place in warning
    assert "sliding equilibrium" in warning


@pytest.mark.parametrize("params", [{}, {"beds": 0.01}, {"doses": 0.02}])
def test_corners_and_a_drain_that_births_outweigh_hold_nothing(params):
    assert not ej.equilibria(policy, params=params).warnings


@pytest.mark.parametrize("share", [0.13, 0.37, 0.61, 0.83])
def test_the_rounding_of_flows_that_cancel_is_no_jump(share):
    @ej.model(
        compartments=("S", "I", "R"),
        infected=("I",),
        params={"beta": 5.5e-4, "gamma": 0.0207, "mu": 0.00176},
        initial={"S": 129},
    )
    def model(t, y, p):
        births = p.mu * (y.S + y.I + y.R)
        return {
            "infection": ej.infection("S", "I", p.beta * y.S * y.I),
            "recovery": ej.flow("I", "R", p.gamma * y.I),
            "some births": ej.flow(None, "S", share * births),
            **{f"death {c}": ej.flow(c, None, p.mu * getattr(y, c)) for c in "SIR"},
            "other births": ej.flow(None, "S", (1 - share) * births),
        }

    (free,) = (one for one in ej.equilibria(model) if one.kind == "disease_free")
    assert free.eigenvalues[0].real == pytest.approx(5.5e-4 * 129 - 0.0207 - 0.00176)
