import jax.numpy as jnp

from epijax.core.flows import Flow, flow, infection
from epijax.core.model import model
from epijax.core.namespace import Namespace
from epijax.core.types import Time


@model(
    compartments=("S", "V", "E", "A", "I", "R"),
    infected=("E", "A", "I"),
    params={
        "Lambda": 20961.0,
        "mu": 0.016,
        "beta1": 1.0456750878367074e-05,
        "beta2": 9.182072946294128e-06,
        "amplitude": 3.137025263510122e-06,
        "period": 48.0,
        "sigma": 1.75,
        "q": 0.024,
        "alpha": 0.8235,
        "delta": 0.8235,
        "p": 0.98,
        "gamma1": 0.8235,
        "gamma2": 0.8235,
    },
    initial={"S": 93000, "V": 5, "E": 850, "A": 700, "I": 577, "R": 500},
    period="period",
)
def sveair_periodic(t: Time, y: Namespace, p: Namespace) -> dict[str, Flow]:
    """Seasonal transmission, a leaky vaccine and asymptomatic cases (Hu, Dai and Lv 2024)."""
    phase = 2 * jnp.pi * t / p.period
    b1 = p.beta1 + p.amplitude * jnp.cos(phase)
    b2 = p.beta2 + p.amplitude * jnp.sin(phase)
    return {
        "birth": flow(None, "S", p.Lambda),
        "infection": infection("S", "E", b1 * y.S * (y.A + y.I)),
        "breakthrough": infection("V", "E", b2 * y.V * (y.A + y.I)),
        "vaccination": flow("S", "V", p.p * y.S),
        "onset_A": flow("E", "A", p.sigma * p.q * y.E),
        "onset_I": flow("E", "I", p.sigma * (1 - p.q) * y.E),
        "late_onset": flow("A", "I", p.delta * y.A),
        "recovery_A": flow("A", "R", p.gamma1 * y.A),
        "recovery_I": flow("I", "R", p.gamma2 * y.I),
        "disease_death_A": flow("A", None, p.alpha * y.A),
        "disease_death_I": flow("I", None, p.alpha * y.I),
        "death_S": flow("S", None, p.mu * y.S),
        "death_V": flow("V", None, p.mu * y.V),
        "death_E": flow("E", None, p.mu * y.E),
        "death_A": flow("A", None, p.mu * y.A),
        "death_I": flow("I", None, p.mu * y.I),
        "death_R": flow("R", None, p.mu * y.R),
    }
