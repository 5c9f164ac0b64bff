"""Which contacts drive transmission, and how an outbreak travels, in three ages by two regions."""

import numpy as np

import epijax as ej

AGES = ("child", "adult", "old")
PEOPLE = np.outer([20_000, 40_000, 10_000], [2, 1])
# Illustrative, and reciprocal. Read a survey's matrix with ej.read_contacts.
CONTACTS = [[6.5, 3.0, 0.5], [1.5, 4.0, 0.75], [1.0, 3.0, 1.25]]
E = ej.stages("E", 3)


@ej.model(
    compartments=("S", *E, "I", "R"),
    infected=(*E, "I"),
    strata={"age": AGES, "region": ("city", "coast")},
    params={
        "q": 0.06,
        "contacts": CONTACTS,
        "sigma": 1 / 4,
        "gamma": 1 / 5,
        "travel": [[0, 0.001], [0.002, 0]],
    },
    initial={"S": PEOPLE, "I": {"adult": {"city": 10}}},
)
def two_regions(t, y, p):
    return {
        "infection": ej.infection("S", E[0], p.q * (p.contacts @ (y.I / sum(y))) * y.S),
        **E.flows(y, p.sigma, onset="I"),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
        **{
            f"travel_{name}": ej.flow(name, name, y[name], along="region", to=p.travel)
            for name in ("S", *E, "I", "R")
        },
    }


if __name__ == "__main__":
    print(f"R0 = {ej.r0(two_regions):.3f}. Its elasticity to each contact rate, by {AGES}:")
    print(np.round(ej.elasticities(two_regions)["contacts"], 3))
    run = ej.simulate(two_regions, np.arange(301))
    for region in two_regions.strata["region"]:
        print(f"The {region} peaks on day {run[f'I[{region}]'].argmax()}.")
    for age, people in zip(AGES, PEOPLE.sum(axis=1), strict=True):
        print(f"Attack rate, {age}: {run.incidence(f'infection[{age}]').sum() / people:.1%}")
