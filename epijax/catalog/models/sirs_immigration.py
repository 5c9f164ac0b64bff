from collections.abc import Callable

from epijax.catalog import incidence
from epijax.core.flows import Flow, flow, infection
from epijax.core.model import model
from epijax.core.namespace import Namespace
from epijax.core.types import Time
from epijax.support.types import Scalar


def flows_with(contact: Callable[[Scalar], Scalar], y: Namespace, p: Namespace) -> dict[str, Flow]:
    return {
        "arrival_S": flow(None, "S", (1 - p.b - p.c) * p.A),
        "arrival_I": flow(None, "I", p.b * p.A),
        "arrival_R": flow(None, "R", p.c * p.A),
        "infection": infection("S", "I", incidence.contact(y.S, y.I, y.S + y.I + y.R, contact)),
        "recovery": flow("I", "R", p.gamma * y.I),
        "waning": flow("R", "S", p.epsilon * y.R),
        "disease_death": flow("I", None, p.alpha * y.I),
        "death_S": flow("S", None, p.d * y.S),
        "death_I": flow("I", None, p.d * y.I),
        "death_R": flow("R", None, p.d * y.R),
    }


@model(
    compartments=("S", "I", "R"),
    infected=("I",),
    params={
        "A": 10.0,
        "b": 0.0,
        "c": 0.2,
        "d": 0.01,
        "beta": 0.5,
        "u": 0.0,
        "h": 1.0,
        "gamma": 0.1,
        "alpha": 0.02,
        "epsilon": 0.01,
    },
    initial={"S": 890, "I": 10, "R": 100},
)
def sirs_immigration(t: Time, y: Namespace, p: Namespace) -> dict[str, Flow]:
    """Arrivals into every class, and a general contact rate (Li, Zhang and Ma 2004).

    The contact rate is beta / (u + h N): bilinear for u = 1 and h = 0, standard for u = 0 and
    h = 1, and saturating when both are positive.
    """
    return flows_with(lambda n: p.beta / (p.u + p.h * n), y, p)
