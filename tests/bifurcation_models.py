"""Models whose bifurcations are known in closed form."""

import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import epijax as ej


def _plain(field, names, params, initial):
    return ej.wrap(
        field,
        compartments=names,
        infected=names[-1:],
        new_infections=lambda t, y, p: {names[-1]: 0 * y[-1]},
        params=params,
        initial=dict(zip(names, initial, strict=True)),
    )


def _bautin(t, y, args):
    """r' = r (mu + sigma r^2 + quintic r^4), turning at `omega` about (5, 5)."""
    (u, v), (mu, sigma, quintic, omega, bend) = y - 5, args
    growth = mu + bend * mu**2 + sigma * (u**2 + v**2) + quintic * (u**2 + v**2) ** 2
    return jnp.array([growth * u - omega * v, omega * u + growth * v])


normal_form = _plain(
    _bautin,
    ("X", "Y"),
    {"mu": 0.1, "sigma": -1.0, "quintic": 0.0, "omega": 2.0, "bend": 0.0},
    (5.1, 5.0),
)


@ej.model(compartments=("X", "Y"), infected=("Y",), params={"a": 1.5, "b": 3.0}, initial={"X": 1})
def brusselator(t, y, p):
    return {
        "supply": ej.flow(None, "X", p.a),
        "decay": ej.flow("X", None, y.X),
        "conversion": ej.flow("X", "Y", p.b * y.X),
        "catalysis": ej.flow("Y", "X", y.X**2 * y.Y),
    }


@ej.model(
    compartments=("S", "I"),
    infected=("I",),
    params={"heat": 0.0, "peak": 5.0, "gamma": 1.0},
    initial={"S": 0.5, "I": 0.5},
)
def isola(t, y, p):
    """R0 is 0. Endemic states solve peak (1 - I) I / (1 + heat^2) = gamma."""
    return {
        "infection": ej.infection("S", "I", p.peak / (1 + p.heat**2) * y.S * y.I**2),
        "recovery": ej.flow("I", "S", p.gamma * y.I),
    }


@ej.model(
    compartments=("S", "I"),
    infected=("I",),
    params={"beta": 2.0, "gamma": 1.0, "rate": 2.0, "capacity": 0.1, "jump": 0.0, "onset": 0.5},
    initial={"S": 0.9, "I": 0.1},
)
def capped(t, y, p):
    treated = p.rate * jnp.minimum(y.I, p.capacity) + p.jump * (p.onset < y.I)
    return {
        "infection": ej.infection("S", "I", p.beta * y.S * y.I),
        "recovery": ej.flow("I", "S", p.gamma * y.I + treated),
    }


@ej.model(
    compartments=("S", "E", "I"),
    infected=("E", "I"),
    params={"beta": 1800.0, "swing": 0.08, "sigma": 35.84, "gamma": 100.0, "mu": 0.02},
    initial={"S": 0.06, "E": 0.001, "I": 0.0003},
    period=1.0,
)
def measles(t, y, p):
    """Time is in years."""
    beta = p.beta * (1 + p.swing * jnp.cos(2 * jnp.pi * t))
    return {
        "birth": ej.flow(None, "S", p.mu),
        "infection": ej.infection("S", "E", beta * y.S * y.I),
        "onset": ej.flow("E", "I", p.sigma * y.E),
        "removal": ej.flow("I", None, (p.gamma + p.mu) * y.I),
        "death_S": ej.flow("S", None, p.mu * y.S),
        "death_E": ej.flow("E", None, p.mu * y.E),
    }


@ej.model(
    compartments=("S", "I"),
    infected=("I",),
    params={"beta": 0.3, "gamma": 0.1, "period": 100.0},
    initial={"S": 990, "I": 10},
    period="period",
)
def school_terms(t, y, p):
    """Transmission stops for the last 37% of each period, so R0 = 0.63 beta / gamma."""
    beta = jnp.where(t % p.period < 0.63 * p.period, p.beta, 0.0)
    return {
        "infection": ej.infection("S", "I", beta * y.S * y.I / (y.S + y.I)),
        "recovery": ej.flow("I", "S", p.gamma * y.I),
    }


def r_star(A, B, mu, r, K, gamma1, gamma2, epsilon1, epsilon2, **_):
    """Above 1, the bifurcation of `sihr_capacity` is backward (Liu and Liu 2022, theorem 5)."""
    leaving, discharge = r + gamma1 + epsilon1 + mu, gamma2 + epsilon2 + mu
    births = B * ((mu + gamma1) * discharge + r * mu + r * gamma2)
    return (K * leaving * births + A * mu * r**2) / (K * mu * leaving**2 * discharge)


CYCLING = {"delta": 0.005, "gamma": 0.1, "c": 1.0, "alpha": 0.2}
"""Values at which a stable cycle surrounds the endemic state of `seirs_treatment`."""


def seirs_field(t, x, p):
    """`seirs_treatment`, written out for SciPy."""
    S, E, I, R = x
    new = p["beta"] * S * I / (1 + p["a"] * S + p["b"] * I)
    cured = p["gamma"] * I + p["c"] * I / (1 + p["alpha"] * I)
    return [
        p["A"] - p["d"] * S - new + p["delta"] * R,
        new - (p["d"] + p["epsilon"]) * E,
        p["epsilon"] * E - p["d"] * I - cured,
        cured - (p["d"] + p["delta"]) * R,
    ]


def measles_year(x, swing, sigma=35.84):
    """The state of `measles` a year later, by SciPy."""

    def field(t, x):
        new = 1800 * (1 + swing * np.cos(2 * np.pi * t)) * x[0] * x[2]
        onset = sigma * x[1]
        return [0.02 - new - 0.02 * x[0], new - onset - 0.02 * x[1], onset - 100.02 * x[2]]

    return solve_ivp(field, (0, 1), x, "DOP853", rtol=1e-12, atol=1e-18).y[:, -1]


def measles_multipliers(state, swing):
    """By central differences, most negative first."""
    x = np.array(list(state.values()))
    columns = [
        (measles_year(x + nudge, swing) - measles_year(x - nudge, swing)) / (2 * nudge.sum())
        for nudge in 1e-5 * np.diag(x)
    ]
    return np.sort(np.linalg.eigvals(columns))


@ej.model(
    compartments=("S", "I"),
    infected=("I",),
    strata={"patch": ("east", "west")},
    params={"beta": 1.0, "mixing": 0.01},
    initial={"S": [0.9, 0.9], "I": [0.1, 0.1]},
)
def twins(t, y, p):
    force = p.beta * (y.I * (1 + 8 * y.I) + p.mixing * y.I[::-1])
    return {"infection": ej.infection("S", "I", force * y.S), "recovery": ej.flow("I", "S", y.I)}
