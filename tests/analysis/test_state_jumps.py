"""A rate that jumps as the state crosses a threshold spoils some answers, which must say so."""

import jax
import jax.numpy as jnp
import pytest

import epijax as ej
from epijax.support.errors import EpijaxWarning


def test_a_derivative_of_a_final_size_across_a_jump_warns():
    @ej.model(
        compartments=("S", "I"),
        infected=("I",),
        params={"trigger": 0.05},
        initial={"S": 0.999, "I": 0.001},
    )
    def lockdown(t, y, p):
        beta = jnp.where(p.trigger < y.I, 0.35, 0.5)
        return {
            "infection": ej.infection("S", "I", beta * y.S * y.I),
            "recovery": ej.flow("I", None, 0.2 * y.I),
        }

    slope = jax.grad(lambda level: ej.final_size(lockdown, params={"trigger": level}).share)
    with pytest.warns(EpijaxWarning, match="compares the state with a threshold"):
        jax.eval_shape(slope, 0.05)


@ej.model(
    compartments=("S", "I"),
    infected=("I",),
    params={"beta": 3.0, "overrun": 1.0, "beds": 0.5, "cut": 0.0},
    initial={"S": 0.4, "I": 0.6},
    period=1.0,
)
def wards(t, y, p):
    beta = p.beta * (1 + 0.8 * jnp.cos(2 * jnp.pi * t)) * (1 - p.cut * (y.I > 0.75))
    return {
        "infection": ej.infection("S", "I", beta * y.S * y.I),
        "recovery": ej.flow("I", "S", jnp.where(p.beds < y.I, p.overrun, 4.0) * y.I),
    }


def test_a_disease_free_orbit_never_stands_in_silently_for_a_missed_one():
    with pytest.warns(EpijaxWarning, match="runs leave it.*steep sigmoid"):
        ej.periodic_orbit(wards, params={"beta": 7.0, "overrun": 5.0, "beds": 0.3})
    with pytest.warns(EpijaxWarning, match="does not fade.*steep sigmoid"):
        assert ej.periodic_orbit(wards, params={"beta": 3.9, "beds": 0.3, "cut": 0.2}).stable


def test_an_infection_that_fades_slowly_leads_to_the_disease_free_orbit():
    """A stable endemic orbit lies above the threshold, out of this start's reach."""
    orbit = ej.periodic_orbit(wards, params={"beta": 3.9, "overrun": 0.4, "beds": 0.82})
    assert orbit.kind == "disease_free"
    assert orbit.stable
    assert not orbit.warnings
