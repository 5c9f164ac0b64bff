from epijax.core.flows import Flow, flow, infection
from epijax.core.model import model
from epijax.core.namespace import Namespace
from epijax.core.types import Time


@model(
    compartments=("S", "E", "I", "R"),
    infected=("E", "I"),
    params={"beta": 0.5, "sigma": 0.25, "gamma": 0.2, "omega": 0.01},
    initial={"S": 999, "I": 1},
)
def seirs(t: Time, y: Namespace, p: Namespace) -> dict[str, Flow]:
    """A closed population with a latent period, in which immunity wanes."""
    n = y.S + y.E + y.I + y.R
    return {
        "infection": infection("S", "E", p.beta * y.S * y.I / n),
        "onset": flow("E", "I", p.sigma * y.E),
        "recovery": flow("I", "R", p.gamma * y.I),
        "waning": flow("R", "S", p.omega * y.R),
    }
