from epijax.core.flows import Flow, flow, infection
from epijax.core.model import model
from epijax.core.namespace import Namespace
from epijax.core.types import Time


@model(
    compartments=("S", "I"),
    infected=("I",),
    params={"beta": 0.5, "gamma": 0.2},
    initial={"S": 999, "I": 1},
)
def sis(t: Time, y: Namespace, p: Namespace) -> dict[str, Flow]:
    """A closed population in which recovery gives no immunity."""
    n = y.S + y.I
    return {
        "infection": infection("S", "I", p.beta * y.S * y.I / n),
        "recovery": flow("I", "S", p.gamma * y.I),
    }
