"""Models outside the catalog for the tests of proofs, and a way to run only the exact algebra."""

import jax.numpy as jnp
import numpy as np
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import epijax as ej
from epijax.core.model import system_of
from epijax.proofs.methods.candidate import candidate_claim
from epijax.proofs.methods.stability import global_claims
from epijax.proofs.methods.well_posed import well_posedness
from epijax.proofs.premises import Hypotheses
from epijax.proofs.user_functions import Candidate
from epijax.symbolic.rationals import exact
from epijax.symbolic.trace import equations_of


def hypotheses_of(model, params=None):
    system = system_of(model)
    equations = equations_of(system, system.resolve_params(params), open_schedules=True)
    x0 = np.concatenate([np.ravel(value) for value in system.resolve_initial().values()])
    start = dict(zip(equations.states, map(exact, x0), strict=True))
    as_formula = sympy.Symbol if isinstance(model.period, str) else exact
    return Hypotheses(equations, start, model.period and as_formula(model.period), None)


def setting_of(model, params=None):
    """The claims of well-posedness, and the premises or None."""
    claims = dict(well_posedness(hypotheses_of(model, params)))
    return claims, claims.pop("premises")


def candidate_verdict(model, params, function):
    """What the algebra alone makes of a Lyapunov function."""
    system, equations = system_of(model), hypotheses_of(model, params).equations
    formula = Candidate(function, system, system.resolve_params(params)).formula(equations)
    found = candidate_claim(setting_of(model, params)[1], None, formula.subs(equations.values), {})
    return dict(found)["lyapunov"].verdict


def exact_claims(model, params, *wanted, endemic=None):
    """What the algebra alone concludes, with no counterexample to stop it trying."""
    claims, premises = setting_of(model, params)
    if endemic is None and "endemic_global" in wanted:
        endemic = settled(premises, np.concatenate([np.ravel(v) for v in model.initial.values()]))
    guess = None if endemic is None else dict(zip(premises.field, map(float, endemic), strict=True))
    return claims | dict(global_claims(premises, wanted, guess, 0))


def settled(premises, start, until=5e3):
    """Where SciPy's solver arrives."""
    rates = sympy.lambdify([list(premises.field)], list(premises.field.values()), dummify=True)

    def field(t, x):
        return rates(np.maximum(x, 1e-200))

    end = solve_ivp(field, (0, until), start, "LSODA", rtol=1e-10, atol=1e-13).y[:, -1]
    end = end if premises.totals else fsolve(rates, end, full_output=True)[0]
    return np.where(end < 1e-10, 0.0, end)


def deaths(y, rate, names):
    return {f"death_{name}": ej.flow(name, None, rate * y[name]) for name in names}


def declare(compartments, infected, initial, period=None, strata=None, **params):
    return ej.model(
        compartments=tuple(compartments),
        infected=tuple(infected),
        params=params,
        initial=initial,
        period=period,
        strata=strata,
    )


@declare("SIR", "I", {"S": 990, "I": 10}, births=10.0, mu=0.01, beta=1e-3, gamma=0.2, alpha=0.05)
def sir_births(t, y, p):
    return {
        "birth": ej.flow(None, "S", p.births),
        "infection": ej.infection("S", "I", p.beta * y.S * y.I),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
        "disease_death": ej.flow("I", None, p.alpha * y.I),
        **deaths(y, p.mu, "SIR"),
    }


@declare("SEIR", "EI", {"S": 990, "I": 10}, mu=0.02, beta=0.6, sigma=1 / 8, gamma=1 / 7, open=0.0)
def seir_births(t, y, p):
    """Births replace deaths, or (open = 1) are constant, so that the total only converges."""
    n = sum(y)
    return {
        "birth": ej.flow(None, "S", p.mu * ((1 - p.open) * n + p.open * 3000)),
        "infection": ej.infection("S", "E", ej.catalog.incidence.standard(y.S, y.I, n, p.beta)),
        "onset": ej.flow("E", "I", p.sigma * y.E),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
        **deaths(y, p.mu, "SEIR"),
    }


@declare("xz", "xz", {"x": 0.01}, a=0.75, b=0.15, r=0.05, mu=0.12)
def ross_macdonald(t, y, p):
    return {
        "hosts": ej.infection(None, "x", p.a * y.z * (1 - y.x)),
        "vectors": ej.infection(None, "z", p.b * y.x * (1 - y.z)),
        "recovery": ej.flow("x", None, p.r * y.x),
        "death": ej.flow("z", None, p.mu * y.z),
    }


@declare("SIRUW", "IW", {"S": 990, "I": 10, "U": 5000}, a=0.3, b=0.4, gamma=0.1, mu=0.01, nu=0.1)
def host_vector(t, y, p):
    n = y.S + y.I + y.R
    return {
        "birth": ej.flow(None, "S", p.mu * n),
        "hatching": ej.flow(None, "U", p.nu * (y.U + y.W)),
        "hosts": ej.infection("S", "I", p.a * y.S * y.W / n),
        "vectors": ej.infection("U", "W", p.b * y.U * y.I / n),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
        **deaths(y, p.mu, "SIR"),
        **deaths(y, p.nu, "UW"),
    }


@declare("SIJ", "IJ", {"S": 0.9, "I": 0.05, "J": 0.05}, mu=0.02, b1=0.5, b2=0.3, g1=0.1, g2=0.12)
def two_strains(t, y, p):
    return {
        "birth": ej.flow(None, "S", p.mu),
        "first": ej.infection("S", "I", p.b1 * y.S * y.I),
        "second": ej.infection("S", "J", p.b2 * y.S * y.J),
        "recovery_I": ej.flow("I", None, p.g1 * y.I),
        "recovery_J": ej.flow("J", None, p.g2 * y.J),
        **deaths(y, p.mu, "SIJ"),
    }


@declare("SVIR", "I", {"S": 0.9, "I": 0.1}, mu=0.02, beta=0.9, e=0.3, nu=0.05, w=0.03, gamma=0.1)
def svir(t, y, p):
    return {
        "birth": ej.flow(None, "S", p.mu),
        "infection": ej.infection("S", "I", p.beta * y.S * y.I),
        "breakthrough": ej.infection("V", "I", p.e * p.beta * y.V * y.I),
        "vaccination": ej.flow("S", "V", p.nu * y.S),
        "waning": ej.flow("V", "S", p.w * y.V),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
        **deaths(y, p.mu, "SVIR"),
    }


@declare("SABC", "ABC", {"S": 0.9, "A": 0.1}, mu=0.02, beta=[0.5, 0.1, 0.3], k=[0.3, 0.05, 0.2])
def staged(t, y, p):
    return {
        "birth": ej.flow(None, "S", p.mu),
        "infection": ej.infection("S", "A", y.S * (p.beta @ jnp.stack([y.A, y.B, y.C]))),
        "second": ej.flow("A", "B", p.k[0] * y.A),
        "third": ej.flow("B", "C", p.k[1] * y.B),
        "end": ej.flow("C", None, p.k[2] * y.C),
        **deaths(y, p.mu, "SABC"),
    }


@declare(
    "SI", "I", {"S": 0.9, "I": 0.1}, strata={"age": ("child", "adult")},
    mu=0.02, gamma=0.1, contacts=[[0.5, 0.2], [0.1, 0.3]],
)  # fmt: skip
def two_groups(t, y, p):
    return {
        "birth": ej.flow(None, "S", p.mu),
        "infection": ej.infection("S", "I", y.S * (p.contacts @ y.I)),
        "recovery": ej.flow("I", None, p.gamma * y.I),
        **deaths(y, p.mu, "SI"),
    }


@declare("SIW", "IW", {"S": 0.9, "I": 0.1}, mu=0.02, beta=0.5, xi=10.0, d=0.3, K=5.0, gamma=0.1)
def cholera(t, y, p):
    return {
        "birth": ej.flow(None, "S", p.mu),
        "infection": ej.infection("S", "I", p.beta * y.S * y.W / (p.K + y.W)),
        "recovery": ej.flow("I", None, p.gamma * y.I),
        "shedding": ej.flow(None, "W", p.xi * y.I),
        "decay": ej.flow("W", None, p.d * y.W),
        **deaths(y, p.mu, "SI"),
    }


@declare("SI", "I", {"S": 90, "I": 1}, r=0.5, crowding=0.005, beta=0.01, gamma=0.2, mu=0.1)
def logistic(t, y, p):
    n = y.S + y.I
    return {
        "birth": ej.flow(None, "S", p.r * n),
        "infection": ej.infection("S", "I", p.beta * y.S * y.I),
        "recovery": ej.flow("I", "S", p.gamma * y.I),
        **deaths(y, p.mu + p.crowding * n, "SI"),
    }


@declare("SIR", "I", {"S": 0.9, "I": 0.1}, beta=0.1, w=4.0, p=1.0, m=0.0, r=0.0, cap=0.01)
def cautious(t, y, p):
    """Non-monotone incidence, media coverage and capped treatment."""
    new = ej.catalog.incidence.non_monotone(y.S, y.I, p.beta, p.w, p.p) * jnp.exp(-p.m * y.I)
    treated = ej.catalog.treatment.capped(y.I, p.r, p.cap)
    return {
        "birth": ej.flow(None, "S", 0.02),
        "infection": ej.infection("S", "I", new),
        "recovery": ej.flow("I", "R", 0.1 * y.I + treated),
        "waning": ej.flow("R", "S", 0.05 * y.R),
        **deaths(y, 0.02, "SIR"),
    }


@declare("SIRD", "I", {"S": 990, "I": 10}, beta=0.5, gamma=0.1, alpha=0.02, removal=0.0)
def sird(t, y, p):
    return {
        "infection": ej.infection("S", "I", p.beta * y.S * y.I / (y.S + y.I + y.R)),
        "recovery": ej.flow("I", "R", p.gamma * y.I + p.removal),
        "death": ej.flow("I", "D", p.alpha * y.I),
    }


@declare("SEI", "EI", {"S": 0.9, "I": 0.1}, 365.0, mu=1e-3, beta=0.13, swing=0.6, pulse=0.0)
def seasonal(t, y, p):
    season = jnp.cos(2 * jnp.pi / 365 * t)
    return {
        "birth": ej.flow(None, "S", p.mu * (1 + p.pulse * season)),
        "infection": ej.infection("S", "E", p.beta * (1 + p.swing * season) * y.S * y.I),
        "onset": ej.flow("E", "I", y.E / 5),
        "recovery": ej.flow("I", None, y.I / 7),
        **deaths(y, p.mu, "SEI"),
    }


@declare("SI", "I", {"S": 0.9, "I": 0.1}, beta=0.05, nu=0.0)
def sis(t, y, p):
    return {
        "infection": ej.infection("S", "I", p.beta * y.S * y.I * (1 + p.nu * y.I)),
        "recovery": ej.flow("I", "S", 0.1 * y.I),
    }


def fading_beta(t):
    return 0.05 / (1 + jnp.exp(t / 50))


@declare("SI", "I", {"S": 0.99, "I": 0.01}, 365.0, boost=0.0, imports=0.0, length=1.0)
def festival(t, y, p):
    """R0 = 0.9 + boost * length / 36.5."""
    is_on = (t % 365 >= 100) & (t % 365 < 100 + p.length)
    return {
        "infection": ej.infection("S", "I", (0.09 + is_on * p.boost) * y.S * y.I),
        "imports": ej.flow("S", "I", is_on * p.imports * y.S),
        "recovery": ej.flow("I", "S", 0.1 * y.I),
    }


def _sei(t, y, args):
    (S, E, I), (birth, beta, mu, onset, gamma) = y, args
    new = beta * S * I
    return jnp.array([birth - new - mu * S, new - (mu + onset) * E, onset * E - (mu + gamma) * I])


wrapped = ej.wrap(
    _sei,
    compartments=("S", "E", "I"),
    infected=("E", "I"),
    new_infections=lambda t, y, args: {"E": args.beta * y[0] * y[2]},
    params={"lambda": 1.0, "beta": 0.02, "mu": 0.02, "E": 0.3, "gamma": 0.2},
    initial={"S": 40, "I": 1},
)
