"""SEIR in four age groups. The contacts are invented, and reciprocal."""

import numpy as np

import epijax as ej

AGES = ("child", "young", "middle", "old")
PEOPLE = np.array([200_000.0, 300_000.0, 300_000.0, 200_000.0])
_MEETINGS = np.array([[16, 6, 6, 2], [6, 21, 12, 3], [6, 12, 15, 4], [2, 3, 4, 6]]) * 1e5
CONTACTS = _MEETINGS / PEOPLE[:, None]


@ej.model(
    compartments=("S", "E", "I", "R"),
    infected=("E", "I"),
    strata={"age": AGES},
    params={"q": 0.04, "mixing": 1.0, "susceptibility": [1.0] * 4, "latent": 3, "infectious": 4},
    initial={"S": PEOPLE},
)
def ages(t, y, p):
    force = p.q * p.mixing * p.susceptibility * (CONTACTS @ (y.I / PEOPLE))
    return {
        "infection": ej.infection("S", "E", force * y.S),
        "onset": ej.flow("E", "I", y.E / p.latent),
        "recovery": ej.flow("I", "R", y.I / p.infectious),
    }
