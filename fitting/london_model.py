"""Measles in a city, after He, Ionides and King (2010). Time is in years."""

import jax.numpy as jnp

import epijax as ej

TERMS = ((7, 100), (115, 199), (252, 300), (308, 356))
TERM_SHARE = 0.7589
FIRST_SCHOOL_DAY = 251 / 365


@ej.model(
    compartments=("S", "E", "I"),
    infected=("E", "I"),
    params={
        "beta": 1650.0,
        "amplitude": 0.5,
        "mixing": 1.0,
        "imports": 2.0,
        "sigma": 28.9,
        "gamma": 30.4,
        "mu": 0.02,
        "cohort": 0.5,
        "people": 3.4e6,
        "births": 55_000.0,
        "calendar": 0.0,
    },
    initial={"S": 100_000, "E": 175, "I": 175},
)
def measles(t, y, p):
    """The immune are left out. `calendar` is the part of the year that has passed at t = 0."""
    day = 365.25 * ((t + p.calendar) % 1)
    in_term = sum((first <= day) & (day <= last) for first, last in TERMS)
    season = 1 + p.amplitude * jnp.where(in_term, (1 - TERM_SHARE) / TERM_SHARE, -1)
    force = p.beta * season * (y.I + p.imports) ** p.mixing / p.people
    autumn = (FIRST_SCHOOL_DAY - p.calendar) % 1
    return {
        "birth": ej.flow(None, "S", (1 - p.cohort) * p.births),
        "school_entry": ej.pulse(autumn, None, "S", count=p.cohort * p.births, every=1),
        "infection": ej.infection("S", "E", force * y.S),
        "onset": ej.flow("E", "I", p.sigma * y.E),
        "recovery": ej.flow("I", None, p.gamma * y.I),
        **{f"death_{name}": ej.flow(name, None, p.mu * getattr(y, name)) for name in "SEI"},
    }
