"""Answers that must not depend on a compartment's unit, or on how slow one route is."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import epijax as ej

SIZE, MU, GAMMA, DECAY, CONTACT, DOSE = 1e4, 1e-4, 0.2, 0.03, 5.0, 1e6
R0 = CONTACT * SIZE / (DOSE * DECAY * (GAMMA + MU))
ENDEMIC = (R0 - 1) * MU * DOSE * DECAY / (MU + CONTACT)
SHAPE = {
    "compartments": ("S", "I", "R", "W"),
    "infected": ("I", "W"),
    "params": {"shed": 1e12},
    "initial": {"S": SIZE / 2, "I": 1},
}


def ingestion(S, W, p):
    return CONTACT * S * W / (p.shed * DOSE + W)


@ej.model(**SHAPE)
def cholera(t, y, p):
    """`shed` only sets the unit of W."""
    return {
        "birth": ej.flow(None, "S", MU * SIZE),
        "infection": ej.infection("S", "I", ingestion(y.S, y.W, p)),
        "recovery": ej.flow("I", "R", GAMMA * y.I),
        "shedding": ej.flow(None, "W", p.shed * y.I),
        "decay": ej.flow("W", None, DECAY * y.W),
        **{f"death_{name}": ej.flow(name, None, MU * y[name]) for name in "SIR"},
    }


@pytest.mark.parametrize("shed", [1e-12, 1e5, 1e12])
def test_the_unit_of_a_reservoir_changes_nothing(shed):
    params = {"shed": shed}
    growth = np.linalg.eigvals([[-GAMMA - MU, CONTACT * SIZE / DOSE], [1, -DECAY]]).max()
    assert ej.r0(cholera, params=params) == pytest.approx(R0, rel=1e-10)
    assert ej.growth_rate(cholera, params=params) == pytest.approx(growth, rel=1e-10)
    found, plain = (ej.equilibria(cholera, params=one) for one in (params, {"shed": 1.0}))
    assert not found.conserved
    assert not found.warnings
    assert [one.stability for one in found] == ["unstable", "stable"]
    assert found[1].state["I"] == pytest.approx(ENDEMIC, rel=1e-9)
    assert found[1].state["W"] / shed == pytest.approx(ENDEMIC / DECAY, rel=1e-9)
    np.testing.assert_allclose(found[1].eigenvalues, plain[1].eigenvalues, rtol=1e-8)


def test_shedding_does_not_hide_the_demography_of_a_wrapped_field():
    def field(t, y, p):
        (S, I, R, W), new = y, ingestion(y[0], y[3], p)
        people = [MU * (SIZE - S) - new, new - (GAMMA + MU) * I, GAMMA * I - MU * R]
        return jnp.array([*people, p.shed * I - DECAY * W])

    model = ej.wrap(field, new_infections=lambda t, y, p: {"I": ingestion(y[0], y[3], p)}, **SHAPE)
    assert ej.r0(model) == pytest.approx(R0, rel=1e-10)


def test_a_final_size_waits_for_the_slowest_carriers():
    @ej.model(
        compartments=("S", "I", "C"),
        infected=("I", "C"),
        params={"slow": 2e-13},
        initial={"S": 0.999, "I": 0.001},
        stiff=True,
    )
    def carriers(t, y, p):
        return {
            "infection": ej.infection("S", "I", y.S * (0.4 * y.I + 0.8 * p.slow * y.C)),
            "carriage": ej.flow("I", "C", 0.2 * y.I),
            "clearance": ej.flow("C", None, p.slow * y.C),
        }

    share = brentq(lambda z: 1 - z - 0.999 * np.exp(-2.8 * z), 0.1, 1)
    assert ej.final_size(carriers).share == pytest.approx(share, rel=1e-7)
