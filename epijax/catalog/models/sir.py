from epijax.core.flows import Flow, flow, infection
from epijax.core.model import model
from epijax.core.namespace import Namespace
from epijax.core.types import Time


@model(
    compartments=("S", "I", "R"),
    infected=("I",),
    params={"beta": 1.7, "gamma": 0.5},
    initial={"S": 762, "I": 1},
)
def sir(t: Time, y: Namespace, p: Namespace) -> dict[str, Flow]:
    """One outbreak in a closed population, with lasting immunity."""
    n = y.S + y.I + y.R
    return {
        "infection": infection("S", "I", p.beta * y.S * y.I / n),
        "recovery": flow("I", "R", p.gamma * y.I),
    }
