"""Multipliers of orbits along which a rate turns a corner, or jumps, at a level of prevalence."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epijax as ej
from epijax.analysis.continuation.family import Family
from epijax.analysis.orbits.collocation import solved
from epijax.analysis.orbits.multipliers import multipliers_of
from epijax.analysis.orbits.seeds import averaged_orbits
from epijax.analysis.problem import pose


@ej.model(
    compartments=("S", "I"),
    infected=("I",),
    params={"c": 0.0, "step": 0.0},
    initial={"S": 0.4, "I": 0.6},
    period=4.0,
)
def treated(t, y, p):
    beta = 3 * (1 + 0.9 * jnp.cos(jnp.pi * t / 2))
    treatment = p.c * jnp.minimum(y.I, 0.4) + jnp.where(y.I > 0.5, p.step * y.I, 0.0)
    return {
        "infection": ej.infection("S", "I", beta * y.S * y.I),
        "recovery": ej.flow("I", "S", y.I + treatment),
    }


def test_a_corner_costs_the_multipliers_no_accuracy_on_a_diagram_s_mesh():
    family = Family(pose(treated, {"c": 1.0}, None, None))
    orbit, u = solved(*next(one for one in averaged_orbits(family) if one[0].face.is_endemic))

    def field(t, x):
        beta, I = 3 * (1 + 0.9 * np.cos(np.pi * t / 2)), x[0]
        return [beta * I * (1 - I) - I - min(I, 0.4), beta * (1 - 2 * I) - 1 - (I < 0.4)]

    start = [orbit.states(u, np.zeros(1))[0, 1], 0.0]
    exact = np.exp(solve_ivp(field, (0, 4), start, rtol=1e-11, atol=1e-12).y[1, -1])
    assert multipliers_of(orbit.exponents(u))[0] == pytest.approx(exact, rel=2e-5)
    assert not orbit.has_jump(u)


def test_a_jump_that_the_multipliers_leave_out_is_named():
    with pytest.warns(ej.EpijaxWarning, match="a rate jumps"):
        orbit = ej.periodic_orbit(treated, params={"step": 0.03})
    assert orbit.state["I"] == pytest.approx(0.78562347, rel=1e-6)
    assert orbit.stability == "undecided"
