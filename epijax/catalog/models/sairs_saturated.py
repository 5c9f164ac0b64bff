from epijax.catalog import incidence
from epijax.core.flows import Flow, flow, infection
from epijax.core.model import model
from epijax.core.namespace import Namespace
from epijax.core.types import Time


@model(
    compartments=("S", "A", "I", "R"),
    infected=("A", "I"),
    params={
        "mu": 0.001,
        "beta_A": 0.8,
        "beta_I": 0.95,
        "c": 2.0,
        "alpha": 0.15,
        "delta_A": 0.125,
        "delta_I": 0.15,
        "nu": 0.01,
        "gamma": 0.02,
    },
    initial={"S": 0.98, "A": 0.01, "I": 0.01},
)
def sairs_saturated(t: Time, y: Namespace, p: Namespace) -> dict[str, Flow]:
    """Asymptomatic cases, vaccination and saturated incidence (Cai and Sun 2024)."""
    from_asymptomatic = incidence.saturated(y.S, y.A, p.beta_A, p.c)
    from_symptomatic = incidence.saturated(y.S, y.I, p.beta_I, p.c)
    return {
        "birth": flow(None, "S", p.mu),
        "infection": infection("S", "A", from_asymptomatic + from_symptomatic),
        "vaccination": flow("S", "R", p.nu * y.S),
        "onset": flow("A", "I", p.alpha * y.A),
        "recovery_A": flow("A", "R", p.delta_A * y.A),
        "recovery_I": flow("I", "R", p.delta_I * y.I),
        "waning": flow("R", "S", p.gamma * y.R),
        "death_S": flow("S", None, p.mu * y.S),
        "death_A": flow("A", None, p.mu * y.A),
        "death_I": flow("I", None, p.mu * y.I),
        "death_R": flow("R", None, p.mu * y.R),
    }
