from epijax.core.flows import Flow, flow, infection
from epijax.core.model import model
from epijax.core.namespace import Namespace
from epijax.core.types import Time


@model(
    compartments=("S", "I", "H", "R"),
    infected=("I", "H"),
    params={
        "A": 20.0,
        "B": 0.001,
        "beta": 0.0002,
        "mu": 0.008,
        "r": 0.5,
        "K": 5.0,
        "gamma1": 0.1,
        "gamma2": 0.3,
        "epsilon1": 0.1,
        "epsilon2": 0.05,
    },
    initial={"S": 2800, "I": 10},
)
def sihr_capacity(t: Time, y: Namespace, p: Namespace) -> dict[str, Flow]:
    """Hospital admission that slows as K beds fill (Liu and Liu 2022)."""
    n = y.S + y.I + y.H + y.R
    return {
        "arrival": flow(None, "S", p.A),
        "birth": flow(None, "S", p.B * n),
        "infection": infection("S", "I", p.beta * y.S * y.I),
        "admission": flow("I", "H", p.r * y.I * (1 - y.H / p.K)),
        "recovery": flow("I", "R", p.gamma1 * y.I),
        "discharge": flow("H", "R", p.gamma2 * y.H),
        "disease_death_I": flow("I", None, p.epsilon1 * y.I),
        "disease_death_H": flow("H", None, p.epsilon2 * y.H),
        "death_S": flow("S", None, p.mu * y.S),
        "death_I": flow("I", None, p.mu * y.I),
        "death_H": flow("H", None, p.mu * y.H),
        "death_R": flow("R", None, p.mu * y.R),
    }
