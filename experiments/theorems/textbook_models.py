"""Textbook models, most of them plain right-hand sides that are wrapped."""

import jax.numpy as jnp

import epijax as ej

MODELS = {}


def ode(compartments, infected, new, initial, **params):
    """Register `rates(y, p)`, wrapped as an ODE. `new(y, p)` gives the new infections."""

    def register(rates):
        def named(y):
            return type("State", (), dict(zip(compartments, y, strict=True)))

        MODELS[rates.__name__] = ej.wrap(
            lambda t, y, p: jnp.stack(rates(*y, p)),
            compartments=tuple(compartments),
            infected=tuple(infected),
            new_infections=lambda t, y, p: new(named(y), p),
            params=params,
            initial=initial,
            name=rates.__name__,
        )
        return rates

    return register


def mass_action(target):
    return lambda y, p: {target: p.beta * y.S * y.I}


OPEN = {"Lambda": 1.0, "mu": 0.02, "beta": 0.01, "gamma": 0.2}
START = {"S": 40, "I": 1}


@ode("SEIR", "EI", mass_action("E"), START, **OPEN, sigma=0.3, alpha=0.05)
def latency(S, E, I, R, p):
    new = p.beta * S * I
    return [
        p.Lambda - new - p.mu * S,
        new - (p.mu + p.sigma) * E,
        p.sigma * E - (p.mu + p.gamma + p.alpha) * I,
        p.gamma * I - p.mu * R,
    ]


@ode("SEIR", "EI", mass_action("E"), START, **OPEN, sigma=0.3, omega=0.05)
def latency_and_waning(S, E, I, R, p):
    new = p.beta * S * I
    return [
        p.Lambda - new - p.mu * S + p.omega * R,
        new - (p.mu + p.sigma) * E,
        p.sigma * E - (p.mu + p.gamma) * I,
        p.gamma * I - (p.mu + p.omega) * R,
    ]


def _standard(y, p):
    return {"E": p.beta * y.S * y.I / (y.S + y.E + y.I + y.R)}


@ode("SEIR", "EI", _standard, START, **OPEN | {"beta": 0.6}, sigma=0.3, alpha=0.05)
def standard_incidence_with_deaths(S, E, I, R, p):
    new = p.beta * S * I / (S + E + I + R)
    return [
        p.Lambda - new - p.mu * S,
        new - (p.mu + p.sigma) * E,
        p.sigma * E - (p.mu + p.gamma + p.alpha) * I,
        p.gamma * I - p.mu * R,
    ]


@ode("SIR", "I", mass_action("I"), START, **OPEN, alpha=0.05, omega=0.03)
def waning_with_deaths(S, I, R, p):
    return [
        p.Lambda - p.beta * S * I - p.mu * S + p.omega * R,
        p.beta * S * I - (p.mu + p.gamma + p.alpha) * I,
        p.gamma * I - (p.mu + p.omega) * R,
    ]


@ode("SIR", "IR", mass_action("I"), START, **OPEN, eta=0.03)
def relapse(S, I, R, p):
    return [
        p.Lambda - p.beta * S * I - p.mu * S,
        p.beta * S * I - (p.mu + p.gamma) * I + p.eta * R,
        p.gamma * I - (p.mu + p.eta) * R,
    ]


def _fast_and_slow(y, p):
    return {"E": (1 - p.q) * p.beta * y.S * y.I, "I": p.q * p.beta * y.S * y.I}


@ode("SEIT", "EIT", _fast_and_slow, START, **OPEN, q=0.1, sigma=0.01, eta=0.02)
def tuberculosis(S, E, I, T, p):
    new = p.beta * S * I
    return [
        p.Lambda - new - p.mu * S,
        (1 - p.q) * new - (p.mu + p.sigma) * E,
        p.q * new + p.sigma * E + p.eta * T - (p.mu + p.gamma) * I,
        p.gamma * I - (p.mu + p.eta) * T,
    ]


@ode("SIQR", "IQ", mass_action("I"), START, **OPEN, delta=0.1, epsilon=0.15, alpha=0.03)
def quarantine(S, I, Q, R, p):
    return [
        p.Lambda - p.beta * S * I - p.mu * S,
        p.beta * S * I - (p.mu + p.gamma + p.delta + p.alpha) * I,
        p.delta * I - (p.mu + p.epsilon + p.alpha) * Q,
        p.gamma * I + p.epsilon * Q - p.mu * R,
    ]


@ode("SIQ", "IQ", mass_action("I"), START, **OPEN, delta=0.1, epsilon=0.15)
def quarantine_without_immunity(S, I, Q, p):
    return [
        p.Lambda - p.beta * S * I - p.mu * S + p.gamma * I + p.epsilon * Q,
        p.beta * S * I - (p.mu + p.gamma + p.delta) * I,
        p.delta * I - (p.mu + p.epsilon) * Q,
    ]


def _asymptomatic(y, p):
    return {"E": p.beta * y.S * (y.I + p.theta * y.A)}


@ode("SEAIR", "EAI", _asymptomatic, START, **OPEN, sigma=0.3, q=0.4, theta=0.5, nu=0.25)
def asymptomatic(S, E, A, I, R, p):
    new = p.beta * S * (I + p.theta * A)
    return [
        p.Lambda - new - p.mu * S,
        new - (p.mu + p.sigma) * E,
        p.q * p.sigma * E - (p.mu + p.nu) * A,
        (1 - p.q) * p.sigma * E - (p.mu + p.gamma) * I,
        p.nu * A + p.gamma * I - p.mu * R,
    ]


def _leaky(y, p):
    return {"I": p.beta * (y.S + (1 - p.e) * y.V) * y.I}


@ode("SVIR", "I", _leaky, START, **OPEN, e=0.7, nu=0.05, omega=0.03, q=0.2)
def vaccination(S, V, I, R, p):
    return [
        (1 - p.q) * p.Lambda - p.beta * S * I - (p.mu + p.nu) * S + p.omega * V,
        p.q * p.Lambda + p.nu * S - (1 - p.e) * p.beta * V * I - (p.mu + p.omega) * V,
        p.beta * (S + (1 - p.e) * V) * I - (p.mu + p.gamma) * I,
        p.gamma * I - p.mu * R,
    ]


@ode("SVI", "I", _leaky, START, **OPEN, e=0.9, nu=0.3, omega=0.01)
def vaccination_without_immunity(S, V, I, p):
    return [
        p.Lambda - p.beta * S * I - (p.mu + p.nu) * S + p.omega * V + p.gamma * I,
        p.nu * S - (1 - p.e) * p.beta * V * I - (p.mu + p.omega) * V,
        p.beta * (S + (1 - p.e) * V) * I - (p.mu + p.gamma) * I,
    ]


def _saturating(y, p):
    return {"E": p.beta * y.S * y.I / (1 + p.a * y.I)}


@ode("SEIR", "EI", _saturating, START, **OPEN, sigma=0.3, a=0.5)
def saturating_incidence(S, E, I, R, p):
    new = p.beta * S * I / (1 + p.a * I)
    return [
        p.Lambda - new - p.mu * S,
        new - (p.mu + p.sigma) * E,
        p.sigma * E - (p.mu + p.gamma) * I,
        p.gamma * I - p.mu * R,
    ]


def _non_monotone(y, p):
    return {"I": p.beta * y.S * y.I / (1 + p.a * y.I**2)}


@ode("SIR", "I", _non_monotone, START, **OPEN, a=0.5, omega=0.03)
def non_monotone_incidence(S, I, R, p):
    new = p.beta * S * I / (1 + p.a * I**2)
    return [
        p.Lambda - new - p.mu * S + p.omega * R,
        new - (p.mu + p.gamma) * I,
        p.gamma * I - (p.mu + p.omega) * R,
    ]


@ode("SIR", "I", mass_action("I"), START, **OPEN, c=1.0, a=2.0)
def saturating_treatment(S, I, R, p):
    treated = p.c * I / (1 + p.a * I)
    return [
        p.Lambda - p.beta * S * I - p.mu * S,
        p.beta * S * I - (p.mu + p.gamma) * I - treated,
        p.gamma * I + treated - p.mu * R,
    ]


def _two_routes(y, p):
    return {"I": y.S * (p.beta * y.I + p.b * y.W / (p.K + y.W))}


@ode("SIRW", "IW", _two_routes, START, **OPEN, b=0.1, K=50.0, xi=10.0, delta=0.3)
def reservoir(S, I, R, W, p):
    new = S * (p.beta * I + p.b * W / (p.K + W))
    return [
        p.Lambda - new - p.mu * S,
        new - (p.mu + p.gamma) * I,
        p.gamma * I - p.mu * R,
        p.xi * I - p.delta * W,
    ]


def _bites(y, p):
    hosts = y.S + y.I + y.R
    return {"I": p.a * p.b * y.S * y.Z / hosts, "Y": p.a * p.c * y.X * y.I / hosts}


BITING = {"a": 0.3, "b": 0.5, "c": 0.4, "nu": 0.1, "gamma": 0.05, "sigma": 0.12}


@ode("SIRXYZ", "IYZ", _bites, START | {"X": 200}, **BITING, Lambda=1.0, mu=0.02, M=20.0)
def vector(S, I, R, X, Y, Z, p):
    hosts, vectors = (p.a * k / (S + I + R) for k in (p.b * S * Z, p.c * X * I))
    return [
        p.Lambda - hosts - p.mu * S,
        hosts - (p.mu + p.gamma) * I,
        p.gamma * I - p.mu * R,
        p.M - vectors - p.nu * X,
        vectors - (p.nu + p.sigma) * Y,
        p.sigma * Y - p.nu * Z,
    ]


def _proportions(y, p):
    return {"x": p.m * p.a * p.b * y.z * (1 - y.x), "y": p.a * p.c * y.x * (1 - y.y - y.z)}


@ode("xyz", "xyz", _proportions, {"x": 0.01}, **BITING, m=5.0)
def ross_macdonald_with_latency(x, y, z, p):
    return [
        p.m * p.a * p.b * z * (1 - x) - p.gamma * x,
        p.a * p.c * x * (1 - y - z) - (p.nu + p.sigma) * y,
        p.sigma * y - p.nu * z,
    ]


CELLS = {"s": 10.0, "d": 0.01, "beta": 1e-4, "delta": 0.5, "k": 100.0, "c": 3.0}


def _cells(y, p):
    return {"I": p.beta * y.T * y.V}


@ode("TIV", "IV", _cells, {"T": 1000, "V": 1}, **CELLS)
def within_host(T, I, V, p):
    return [p.s - p.d * T - p.beta * T * V, p.beta * T * V - p.delta * I, p.k * I - p.c * V]


@ode("TIV", "IV", _cells, {"T": 1000, "V": 1}, **CELLS)
def within_host_with_absorption(T, I, V, p):
    new = p.beta * T * V
    return [p.s - p.d * T - new, new - p.delta * I, p.k * I - p.c * V - new]


def _crowded_cells(y, p):
    return {"I": p.beta * y.T * y.V / (1 + p.a * y.T + p.b * y.V)}


@ode("TIV", "IV", _crowded_cells, {"T": 1000, "V": 1}, **CELLS, a=1e-3, b=1e-3)
def within_host_beddington(T, I, V, p):
    new = p.beta * T * V / (1 + p.a * T + p.b * V)
    return [p.s - p.d * T - new, new - p.delta * I, p.k * I - p.c * V]


@ode("TIVZ", "IV", _cells, {"T": 1000, "V": 1, "Z": 1}, **CELLS, q=0.1, r=0.02, b=0.2)
def within_host_with_immunity(T, I, V, Z, p):
    new = p.beta * T * V
    return [
        p.s - p.d * T - new,
        new - p.delta * I - p.q * I * Z,
        p.k * I - p.c * V,
        p.r * I * Z - p.b * Z,
    ]


def _strains(y, p):
    return {"I": p.beta * y.S * y.I, "J": p.b * y.S * y.J}


@ode("SIJ", "IJ", _strains, START | {"J": 1}, **OPEN, b=0.006, nu=0.15)
def two_strains(S, I, J, p):
    return [
        p.Lambda - S * (p.beta * I + p.b * J) - p.mu * S,
        p.beta * S * I - (p.mu + p.gamma) * I,
        p.b * S * J - (p.mu + p.nu) * J,
    ]


@ode("SI", "I", mass_action("I"), START, r=0.5, K=100.0, beta=0.01, gamma=0.2)
def logistic_hosts(S, I, p):
    return [p.r * S * (1 - S / p.K) - p.beta * S * I, p.beta * S * I - p.gamma * I]


def _closed(y, p):
    return {"I": p.beta * y.S * y.I / p.N}


@ode("SIR", "I", _closed, {"S": 990, "I": 10}, N=1000.0, mu=0.02, beta=0.5, gamma=0.1)
def total_as_a_parameter(S, I, R, p):
    new = p.beta * S * I / p.N
    return [p.mu * p.N - new - p.mu * S, new - (p.mu + p.gamma) * I, p.gamma * I - p.mu * R]


@ode("SIR", "I", mass_action("I"), {"S": 0.9, "I": 0.1}, b=0.02, mu=0.02, beta=0.5, gamma=0.1)
def births_equal_deaths(S, I, R, p):
    new = p.beta * S * I
    return [p.b * (S + I + R) - new - p.mu * S, new - (p.mu + p.gamma) * I, p.gamma * I - p.mu * R]


def _stage_infections(y, p):
    return {"I": y.S * (p.beta * y.I + p.b2 * y.J + p.b3 * y.K)}


@ode("SIJKD", "IJK", _stage_infections, START, **OPEN, b2=0.002, b3=0.005, k2=0.05, k3=0.1, r=0.02)
def stages(S, I, J, K, D, p):
    new = S * (p.beta * I + p.b2 * J + p.b3 * K)
    return [
        p.Lambda - new - p.mu * S,
        new - (p.mu + p.gamma) * I,
        p.gamma * I + p.r * K - (p.mu + p.k2) * J,
        p.k2 * J - (p.mu + p.k3 + p.r) * K,
        p.k3 * K,
    ]


@ej.model(
    compartments=("S", "I"),
    infected=("I",),
    strata={"age": ("0-14", "15+")},
    params={"mu": 0.02, "gamma": 0.1, "contacts": [[0.5, 0.2], [0.1, 0.3]]},
    initial={"S": 0.9, "I": 0.1},
)
def two_groups(t, y, p):
    return {
        "birth": ej.flow(None, "S", p.mu),
        "infection": ej.infection("S", "I", y.S * (p.contacts @ y.I)),
        "recovery": ej.flow("I", None, (p.gamma + p.mu) * y.I),
        "death": ej.flow("S", None, p.mu * y.S),
    }


MODELS["two_groups"] = two_groups
