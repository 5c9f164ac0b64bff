"""Beyond the size at which the disease-free state is found with matrices."""

import jax
import numpy as np
import pytest

import epijax as ej

AGES, REGIONS = 16, 14
_generator = np.random.default_rng(3)
CONTACTS = _generator.uniform(0.1, 2, (AGES, AGES))
TRAVEL = _generator.uniform(0, 1e-3, (REGIONS, REGIONS)) * (1 - np.eye(REGIONS))
PEOPLE = _generator.uniform(1e3, 1e5, (AGES, REGIONS))


@ej.model(
    compartments=("S", "V", "I"),
    infected=("I",),
    strata={"age": range(AGES), "region": range(REGIONS)},
    params={"q": 0.03, "gamma": 0.2, "nu": 0.004, "omega": 0.001},
    initial={"S": PEOPLE - 1, "I": 1},
)
def country(t, y, p):
    force = p.q * CONTACTS @ (y.I / (y.S + y.V + y.I))
    return {
        "infection": ej.infection("S", "I", force * y.S),
        "recovery": ej.flow("I", "S", p.gamma * y.I),
        "vaccination": ej.flow("S", "V", p.nu * y.S),
        "waning": ej.flow("V", "S", p.omega * y.V),
        "travel_S": ej.flow("S", "S", y.S, along="region", to=TRAVEL),
        "travel_V": ej.flow("V", "V", y.V, along="region", to=TRAVEL),
        "travel_I": ej.flow("I", "I", y.I, along="region", to=TRAVEL),
    }


@pytest.mark.long
def test_value_and_gradient_without_a_dense_jacobian():
    # Travel mixes the regions, leaving each age its own total and the same share susceptible.
    exact = 0.03 * np.linalg.eigvals(CONTACTS).real.max() / 0.2 * 0.2
    traced = jax.jit(jax.value_and_grad(lambda p: ej.r0(country, params=p))).trace(country.params)
    for size in (2 * AGES * REGIONS, 3 * AGES * REGIONS):
        assert f"[{size},{size}]" not in str(traced.jaxpr)
    value, gradient = traced.lower().compile()(country.params)
    assert value == pytest.approx(exact, rel=1e-9)
    found = {name: float(gradient[name] * p / value) for name, p in country.params.items()}
    assert found == pytest.approx({"q": 1, "gamma": -1, "nu": -0.8, "omega": 0.8}, rel=1e-7)
