"""Stratified models that several test files share."""

import jax.numpy as jnp
import numpy as np

import epijax as ej

AGES, REGIONS = ("child", "adult", "old"), ("north", "south")
CONTACTS = np.array([[6.0, 3.0, 0.5], [1.0, 4.0, 0.7], [0.4, 2.0, 1.5]])
SIZES = np.array([2000.0, 6000.0, 1500.0])
TRAVEL = np.array([[0.0, 0.02], [0.05, 0.0]])


@ej.model(
    compartments=("S", "I", "R"),
    infected=("I",),
    strata={"age": AGES},
    params={"q": 0.05, "contacts": CONTACTS, "gamma": [0.2, 0.25, 0.15]},
    initial={"S": SIZES - [0, 5, 0], "I": {"adult": 5}},
)
def by_age(t, y, p):
    force = p.q * p.contacts @ (y.I / (y.S + y.I + y.R))
    return {
        "infection": ej.infection("S", "I", force * y.S),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
    }


@ej.model(
    compartments=("S", "I", "R"),
    infected=("I",),
    strata={"age": AGES, "region": REGIONS},
    params={
        "q": 0.06,
        "contacts": CONTACTS,
        "gamma": 0.2,
        "ageing": [0.02, 0.01, 0.025],
        "travel": TRAVEL,
    },
    initial={"S": np.outer(SIZES, [1, 2]), "I": {"adult": {"north": 20}}},
)
def by_age_and_region(t, y, p):
    """Closed: the old die at the rate `ageing[-1]`, and are born again where they died."""
    people = y.S + y.I + y.R
    ageing, is_old = p.ageing[:, None], jnp.array([0, 0, 1.0])[:, None]
    flows = {
        "infection": ej.infection("S", "I", p.q * (p.contacts @ (y.I / people)) * y.S),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
    }
    rebirth = jnp.zeros((3, 3)).at[2, 0].set(1.0)
    for name in "SIR":
        flows[f"ageing_{name}"] = ej.flow(name, name, ageing * y[name], along="age")
        flows[f"travel_{name}"] = ej.flow(name, name, y[name], along="region", to=p.travel)
        flows[f"death_{name}"] = ej.flow(
            name, "S", is_old * ageing * y[name], along="age", to=rebirth
        )
    return flows


def generators():
    """Ageing, rebirth and travel as matrices on one raveled compartment, written out by hand."""
    ageing = np.array([[-0.02, 0, 0], [0.02, -0.01, 0], [0, 0.01, -0.025]])
    rebirth = np.array([[0, 0, 0.025], [0, 0, 0], [0, 0, 0]])
    travel = np.array([[-0.02, 0.05], [0.02, -0.05]])
    return np.kron(ageing, np.eye(2)) + np.kron(np.eye(3), travel), np.kron(rebirth, np.eye(2))


def by_hand(t, x, q=0.06):
    moving, rebirth = generators()
    S, I, R = x.reshape(3, 6)
    new = q * np.kron(CONTACTS, np.eye(2)) @ (I / (S + I + R)) * S
    return np.concatenate(
        [
            moving @ S + rebirth @ (S + I + R) - new,
            moving @ I + new - 0.2 * I,
            moving @ R + 0.2 * I,
        ]
    )
