"""The least distancing, set week by week, that keeps a hospital within its beds."""

import numpy as np

import epijax as ej


@ej.model(
    compartments=("S", "I", "H", "R"),
    infected=("I", "H"),
    params={"beta": 0.5, "gamma": 0.2, "severe": 0.03, "discharge": 0.1, "distancing": 0.0},
    initial={"S": 99_900, "I": 100},
)
def hospital(t, y, p):
    return {
        "infection": ej.infection("S", "I", (1 - p.distancing) * p.beta * y.S * y.I / sum(y)),
        "admission": ej.flow("I", "H", p.severe * p.gamma * y.I),
        "recovery": ej.flow("I", "R", (1 - p.severe) * p.gamma * y.I),
        "discharge": ej.flow("H", "R", p.discharge * y.H),
    }


if __name__ == "__main__":
    best = ej.optimal_control(
        hospital,
        np.arange(0, 141, 7),
        {"distancing": (0, 0.7)},
        cost=lambda t, y, p: p.distancing**2,
        limits={"H": 400},
    )
    print(best)
    best.plot()[0].figure.savefig("optimal_control.png")
