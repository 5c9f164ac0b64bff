from epijax.core.flows import Flow, flow, infection
from epijax.core.model import model
from epijax.core.namespace import Namespace
from epijax.core.types import Time


@model(
    compartments=("S", "I", "R"),
    infected=("I",),
    params={"beta": 0.5, "gamma": 0.2, "omega": 0.01},
    initial={"S": 999, "I": 1},
)
def sirs(t: Time, y: Namespace, p: Namespace) -> dict[str, Flow]:
    """A closed population in which immunity wanes."""
    n = y.S + y.I + y.R
    return {
        "infection": infection("S", "I", p.beta * y.S * y.I / n),
        "recovery": flow("I", "R", p.gamma * y.I),
        "waning": flow("R", "S", p.omega * y.R),
    }
