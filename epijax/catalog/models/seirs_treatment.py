from epijax.catalog import incidence, treatment
from epijax.core.flows import Flow, flow, infection
from epijax.core.model import model
from epijax.core.namespace import Namespace
from epijax.core.types import Time


@model(
    compartments=("S", "E", "I", "R"),
    infected=("E", "I"),
    params={
        "A": 2.0,
        "d": 0.02,
        "beta": 0.02,
        "a": 0.001,
        "b": 0.001,
        "delta": 0.01,
        "epsilon": 0.5,
        "gamma": 0.2,
        "c": 2.0,
        "alpha": 2.0,
    },
    initial={"S": 90, "E": 5, "I": 5},
)
def seirs_treatment(t: Time, y: Namespace, p: Namespace) -> dict[str, Flow]:
    """Beddington-DeAngelis incidence and saturated treatment (Yang 2023)."""
    new_cases = incidence.beddington_deangelis(y.S, y.I, p.beta, p.a, p.b)
    return {
        "birth": flow(None, "S", p.A),
        "infection": infection("S", "E", new_cases),
        "onset": flow("E", "I", p.epsilon * y.E),
        "recovery": flow("I", "R", p.gamma * y.I),
        "treatment": flow("I", "R", treatment.saturated(y.I, p.c, p.alpha)),
        "waning": flow("R", "S", p.delta * y.R),
        "death_S": flow("S", None, p.d * y.S),
        "death_E": flow("E", None, p.d * y.E),
        "death_I": flow("I", None, p.d * y.I),
        "death_R": flow("R", None, p.d * y.R),
    }
