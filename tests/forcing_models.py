"""Pulse vaccination, whose threshold is known in closed form."""

import jax.numpy as jnp

import epijax as ej

M, BETA, GAMMA = 0.02, 1800.0, 100.0


@ej.model(
    compartments=("S", "I", "R"),
    infected=("I",),
    period="T",
    initial={"S": 0.06, "I": 1e-4, "R": 0.9399},
    params={
        "T": 2.0,
        "start": 0.0,
        "p": 0.5,
        "cured": 0.0,
        "width": 0.01,
        "hazard": 0.0,
        "laps": 1,
    },
)
def vaccinated(t, y, p):
    """Shulgin, Stone and Agur (1998), with a campaign of some length beside the pulse."""
    phase = t % (p.laps * p.T)
    is_campaign = (phase >= p.start) & (phase < p.start + p.width)
    return {
        "birth": ej.flow(None, "S", M),
        "infection": ej.infection("S", "I", BETA * y.S * y.I),
        "recovery": ej.flow("I", "R", GAMMA * y.I),
        "campaign": ej.flow("S", "R", jnp.where(is_campaign, p.hazard / p.width, 0.0) * y.S),
        "vaccination": ej.pulse(p.start, "S", "R", fraction=p.p, every=p.T),
        "screening": ej.pulse(p.start, "I", "R", fraction=p.cured, every=p.T),
        **{f"death_{name}": ej.flow(name, None, M * y[name]) for name in "SIR"},
    }


def mean_susceptible(T, p):
    """Over the period of the disease-free orbit; their threshold is R0 times this at 1."""
    grown = jnp.expm1(M * T)
    return 1 - p * grown / (M * T * (p + grown))


def exact_r0(T, p):
    return BETA * mean_susceptible(T, p) / (GAMMA + M)


@ej.model(
    compartments=("S", "I", "V"),
    infected=("I",),
    period=365.0,
    initial={"S": 990.0, "I": 10.0},
    params={"beta": 0.3, "winter": 0.0, "rate": 0.0, "opens": 20.0, "doses": 0.0},
)
def seasons(t, y, p):
    """SIS, with a winter season, a 30-day campaign and a day on which doses are given."""
    mu, is_open = 1 / 25550, (t - p.opens) % 365 < 30
    beta = p.beta + p.winter * jnp.maximum(0.0, jnp.cos(2 * jnp.pi * t / 365))
    return {
        "birth": ej.flow(None, "S", 1000 * mu),
        "infection": ej.infection("S", "I", beta * y.S * y.I / (y.S + y.I + y.V)),
        "recovery": ej.flow("I", "S", 0.1 * y.I),
        "campaign": ej.flow("S", "V", jnp.where(is_open, p.rate, 0.0) * y.S),
        "waning": ej.flow("V", "S", y.V / 730),
        "clinic": ej.pulse(100, "S", "V", count=p.doses, every=365),
        **{f"death_{name}": ej.flow(name, None, mu * y[name]) for name in "SIV"},
    }
