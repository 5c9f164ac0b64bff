"""Models outside the catalog, each with a feature that has broken R0 or equilibria elsewhere."""

import jax.numpy as jnp
import numpy as np

import epijax as ej


def _deaths(y, rate, names):
    return {f"death_{name}": ej.flow(name, None, rate * getattr(y, name)) for name in names}


@ej.model(
    compartments=("Sh", "Ih", "Sv", "Iv"),
    infected=("Ih", "Iv"),
    params={"a": 0.3, "b": 0.5, "c": 0.4, "r": 0.01, "g": 0.1},
    initial={"Sh": 990, "Ih": 10, "Sv": 4950, "Iv": 50},
)
def ross_macdonald(t, y, p):
    hosts = y.Sh + y.Ih
    return {
        "bite": ej.infection("Sh", "Ih", p.a * p.b * y.Iv * y.Sh / hosts),
        "uptake": ej.infection("Sv", "Iv", p.a * p.c * y.Sv * y.Ih / hosts),
        "recovery": ej.flow("Ih", "Sh", p.r * y.Ih),
        "emergence": ej.flow(None, "Sv", p.g * (y.Sv + y.Iv)),
        **_deaths(y, p.g, ("Sv", "Iv")),
    }


@ej.model(
    compartments=("S", "I1", "I2", "R"),
    infected=("I1", "I2"),
    params={"beta1": 0.6, "beta2": 0.4, "gamma": 0.19, "mu": 0.01},
    initial={"S": 0.98, "I1": 0.01, "I2": 0.01},
)
def two_strains(t, y, p):
    return {
        "birth": ej.flow(None, "S", p.mu),
        "infection1": ej.infection("S", "I1", p.beta1 * y.S * y.I1),
        "infection2": ej.infection("S", "I2", p.beta2 * y.S * y.I2),
        "recovery1": ej.flow("I1", "R", p.gamma * y.I1),
        "recovery2": ej.flow("I2", "R", p.gamma * y.I2),
        **_deaths(y, p.mu, ("S", "I1", "I2", "R")),
    }


@ej.model(
    compartments=("S", "I"),
    infected=("I",),
    params={"b": 0.05, "d": 0.01, "K": 1e6, "beta": 0.5, "gamma": 0.2},
    initial={"S": 5, "I": 1},
)
def logistic(t, y, p):
    n = y.S + y.I
    return {
        "birth": ej.flow(None, "S", p.b * n),
        "infection": ej.infection("S", "I", p.beta * y.S * y.I / n),
        "recovery": ej.flow("I", "S", p.gamma * y.I),
        **_deaths(y, p.d + (p.b - p.d) * n / p.K, "SI"),
    }


@ej.model(
    compartments=("S", "V", "I"),
    infected=("I",),
    params={"beta": 4.0, "gamma": 1.0, "phi": 0.2, "theta": 0.01, "sigma": 0.2},
    initial={"S": 0.99, "I": 0.01},
)
def leaky_vaccine(t, y, p):
    return {
        "infection": ej.infection("S", "I", p.beta * y.S * y.I),
        "breakthrough": ej.infection("V", "I", p.sigma * p.beta * y.V * y.I),
        "vaccination": ej.flow("S", "V", p.phi * y.S),
        "waning": ej.flow("V", "S", p.theta * y.V),
        "recovery": ej.flow("I", "S", p.gamma * y.I),
    }


@ej.model(
    compartments=("S", "V", "U", "I", "R"),
    infected=("I",),
    params={"beta": 0.6, "gamma": 0.2, "nu": 0.01, "take": 0.7},
    initial={"S": 999, "I": 1},
)
def all_or_nothing(t, y, p):
    force = p.beta * y.I / (y.S + y.V + y.U + y.I + y.R)
    return {
        "infection": ej.infection("S", "I", force * y.S),
        "breakthrough": ej.infection("U", "I", force * y.U),
        "protected": ej.flow("S", "V", p.take * p.nu * y.S),
        "unprotected": ej.flow("S", "U", (1 - p.take) * p.nu * y.S),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
    }


@ej.model(
    compartments=("S", "I", "R", "D", "cases"),
    infected=("I",),
    params={"beta": 0.5, "gamma": 0.25, "b": 4e-5, "d": 4e-5},
    initial={"S": 3e8 - 10, "I": 10},
)
def counted(t, y, p):
    n = y.S + y.I + y.R
    new = p.beta * y.S * y.I / n
    return {
        "birth": ej.flow(None, "S", p.b * n),
        "infection": ej.infection("S", "I", new),
        "count": ej.flow(None, "cases", new),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
        **{f"death_{name}": ej.flow(name, "D", p.d * getattr(y, name)) for name in "SIR"},
    }


def _seirw(t, y, args):
    (S, E, I, R, W), (beta, water, sigma, gamma, omega, shed, decay) = y, args
    new = S * (beta * I + water * W)
    return jnp.array(
        [
            omega * R - new,
            new - sigma * E,
            sigma * E - gamma * I,
            gamma * I - omega * R,
            shed * I - decay * W,
        ]
    )


wrapped = ej.wrap(
    _seirw,
    compartments=("S", "E", "I", "R", "W"),
    infected=("E", "I", "W"),
    new_infections=lambda t, y, p: {"E": y[0] * (p.beta * y[2] + p.water * y[4])},
    params=dict(beta=4e-4, water=1e-4, sigma=0.3, gamma=0.2, omega=0.01, shed=0.1, decay=0.5),  # noqa: C408
    initial={"S": 900, "E": 60, "I": 40, "W": 500},
)

CONTACTS = np.array([[9.0, 3.0, 0.5], [2.0, 6.0, 1.0], [0.4, 2.5, 3.0]])
SIZES = np.array([2e5, 6e5, 1e5])


@ej.model(
    compartments=("S", "I", "R"),
    infected=("I",),
    strata={"age": ("child", "adult", "old")},
    params={"q": 0.05, "contacts": CONTACTS, "gamma": 0.25, "omega": 0.005},
    initial={"S": SIZES - [0, 100, 0], "I": [0, 100, 0]},
)
def ages(t, y, p):
    force = p.q * p.contacts @ (y.I / (y.S + y.I + y.R))
    return {
        "infection": ej.infection("S", "I", force * y.S),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
        "waning": ej.flow("R", "S", p.omega * y.R),
    }


@ej.model(
    compartments=("S", "I", "R"),
    infected=("I",),
    params={"births": 10.0, "pulse": 0.8, "mu": 0.01, "beta": 6e-4, "swing": 0.9, "gamma": 0.3},
    initial={"S": 500, "I": 1},
    period=365.0,
)
def seasonal_births(t, y, p):
    wave = jnp.cos(2 * jnp.pi * t / 365)
    return {
        "birth": ej.flow(None, "S", p.births * (1 + p.pulse * wave)),
        "infection": ej.infection("S", "I", p.beta * (1 + p.swing * wave) * y.S * y.I),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
        **_deaths(y, p.mu, "SIR"),
    }


@ej.model(
    compartments=("S", "E", "I", "R"),
    infected=("E", "I"),
    params={"beta": 4.0, "swing": 0.999, "sigma": 1.0, "gamma": 0.5, "period": 365.0},
    initial={"S": 999, "I": 1},
    period="period",
)
def seasonal_seir(t, y, p):
    beta = p.beta * (1 + p.swing * jnp.cos(2 * jnp.pi * t / p.period))
    return {
        "infection": ej.infection("S", "E", beta * y.S * y.I / (y.S + y.E + y.I + y.R)),
        "onset": ej.flow("E", "I", p.sigma * y.E),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
    }
