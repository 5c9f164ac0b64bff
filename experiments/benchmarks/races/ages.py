"""An SEIR model of SIZE ages: the gradient of a loss on daily incidence.

Its parameters are each age's susceptibility, and the rates of onset, recovery, waning and contact.
"""

import numpy as np
from measure import SIZE, main, measure, plain_jax
from scipy.integrate import solve_ivp
from seir import best_adjoint, by_diffrax, complex_step

AGES = SIZE
# The entries of the gradient whose error is measured.
CHECKED = slice(-20 if AGES < 500 else -6, None)
TS = np.arange(121.0)
_rng = np.random.default_rng(0)
SIZES = _rng.uniform(2e5, 4e5, AGES)
CONTACTS = _rng.uniform(0.2, 0.8, (AGES, AGES)) * 16 / AGES + 3 * np.eye(AGES)
POINT = np.array([*_rng.uniform(0.7, 1.3, AGES), 0.25, 0.2, 0.005, 0.04])
START = np.stack([SIZES - 10, 0 * SIZES, 0 * SIZES + 10, 0 * SIZES, 0 * SIZES])


def field(t, y, point, contacts=CONTACTS):
    (S, E, I, R, _), (sigma, gamma, omega, beta) = y, point[AGES:]
    new = beta * point[:AGES] * S * (contacts @ (I / (S + E + I + R)))
    return [omega * R - new, new - sigma * E, sigma * E - gamma * I, gamma * I - omega * R, new]


def squares(incidence):
    return ((incidence.sum(axis=1) / 1e4) ** 2).sum()


def scipy_loss(point):
    contacts = CONTACTS.astype(complex)

    def flat(t, y):
        return np.ravel(field(t, y.reshape(5, AGES), point, contacts))

    start = START.ravel().astype(complex)
    ys = solve_ivp(flat, (0, 120), start, "DOP853", TS, rtol=1e-13, atol=1e-13).y
    return squares(np.diff(ys[-AGES:].T, axis=0))


EXACT = complex_step(scipy_loss, POINT, CHECKED)


def epijax(bar):
    import epijax as ej

    jax = plain_jax()

    @ej.model(
        compartments=("S", "E", "I", "R"),
        infected=("E", "I"),
        strata={"age": range(AGES)},
        params={"susceptibility": np.ones(AGES), "sigma": 0, "gamma": 0, "omega": 0, "beta": 0},
        initial={"S": START[0], "I": START[2]},
    )
    def model(t, y, p):
        force = p.beta * p.susceptibility * (CONTACTS @ (y.I / (y.S + y.E + y.I + y.R)))
        return {
            "infection": ej.infection("S", "E", force * y.S),
            "onset": ej.flow("E", "I", p.sigma * y.E),
            "recovery": ej.flow("I", "R", p.gamma * y.I),
            "waning": ej.flow("R", "S", p.omega * y.R),
        }

    def loss(point):
        params = dict(zip(model.params, (point[:AGES], *point[AGES:]), strict=True))
        return squares(ej.simulate(model, TS, params=params).incidence("infection"))

    gradient, point = jax.jit(jax.grad(loss)), jax.device_put(POINT)
    return measure(lambda: np.asarray(gradient(point))[CHECKED], EXACT)


def diffrax(bar):
    jnp = plain_jax().numpy

    def loss(point, tolerance, **options):
        counts = by_diffrax(field, START, TS, point, tolerance, **options)[:, 4]
        return squares(jnp.diff(counts, axis=0))

    return best_adjoint(loss, POINT, EXACT, bar, CHECKED)


def summer2(bar):
    jax = plain_jax()
    from summer2 import CompartmentalModel, Stratification
    from summer2.parameters import Parameter

    ages = [f"a{i}" for i in range(AGES)]
    names = [*ages, "sigma", "gamma", "omega", "beta"]
    values = dict(zip(names, POINT.tolist(), strict=True))

    def gradient_at(tolerance):
        # summer2 takes incidence by the trapezium rule, which no tolerance makes more accurate.
        model = CompartmentalModel((0, 120), ("S", "E", "I", "R"), ["I"])
        model.set_initial_population({"S": START[0].sum(), "I": START[2].sum()})
        model.add_infection_frequency_flow("infection", Parameter("beta"), "S", "E")
        model.add_transition_flow("onset", Parameter("sigma"), "E", "I")
        model.add_transition_flow("recovery", Parameter("gamma"), "I", "R")
        model.add_transition_flow("waning", Parameter("omega"), "R", "S")
        strata = Stratification("group", ages, ["S", "E", "I", "R"])
        strata.set_mixing_matrix(CONTACTS)
        strata.set_flow_adjustments("infection", {age: Parameter(age) for age in ages})
        model.stratify_with(strata)
        model.init_population_with_graphobject(jax.numpy.asarray(START[:4].ravel()))
        model.request_output_for_flow("incidence", "infection")
        options = {"solver_args": {"rtol": tolerance, "atol": tolerance}}
        run = model.get_runner(values, dyn_params=names, **options)._run_func

        def loss(point):
            outputs = run(parameters=dict(zip(names, point, strict=True)))["derived_outputs"]
            return squares(outputs["incidence"][1:, None])

        return jax.jit(jax.grad(loss))

    gradient, point = gradient_at(1e-7), jax.device_put(POINT)
    return measure(lambda: np.asarray(gradient(point))[CHECKED], EXACT)


main({"epijax": epijax, "diffrax": diffrax, "summer2": summer2})
