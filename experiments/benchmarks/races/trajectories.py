"""The number recovered by day 120 in 100,000 SEIR epidemics. 200 are checked against SciPy."""

import numpy as np
from measure import loosest, main, measure, plain_jax
from seir import NAMES, START, by_diffrax, by_scipy, field

TS = np.array([0.0, 120.0])
CHECKED = 200


def parameter_sets(count=100_000):
    return np.random.default_rng(0).uniform([0.3, 0.2, 0.1], [0.8, 0.5, 0.25], (count, 3))


EXACT = np.array([by_scipy(START, TS, args)[-1, 3] for args in parameter_sets(CHECKED)])


def recovered(run):
    return run["R"][-1]


def epijax(bar, count=100_000):
    import epijax as ej

    params = dict(zip(NAMES, parameter_sets(count).T, strict=True))
    options = {"params": params, "reduce": recovered, "progress": False}
    return measure(lambda: ej.ensemble(ej.catalog.seir, TS, **options)[:CHECKED], EXACT)


def diffrax(bar):
    jax = plain_jax()
    sets = jax.device_put(parameter_sets())
    solve = jax.jit(
        jax.vmap(lambda args, tol: by_diffrax(field, START, TS, args, tol)[-1, 3], (0, None))
    )
    tolerance = loosest(lambda tolerance: solve(sets[:CHECKED], tolerance), EXACT, bar)
    return measure(lambda: np.asarray(solve(sets, tolerance))[:CHECKED], EXACT)


def numba(bar):
    import diffrax
    from numba import njit, prange

    tableau = diffrax.Tsit5.tableau
    weights, errors = np.zeros((7, 7)), np.array(tableau.b_error)
    for stage, row in enumerate(tableau.a_lower, 1):
        weights[stage, :stage] = row

    @njit(fastmath=True, inline="always")
    def slope(y, args, k, stage):
        new = args[0] * y[0] * y[2] / (y[0] + y[1] + y[2] + y[3])
        k[stage, 0], k[stage, 1] = -new, new - args[1] * y[1]
        k[stage, 2], k[stage, 3] = args[1] * y[1] - args[2] * y[2], args[2] * y[2]

    @njit(fastmath=True)
    def one(args, tolerance):
        y, trial, k = START.copy(), np.empty(4), np.empty((7, 4))
        t, h = 0.0, 0.1
        slope(y, args, k, 0)
        while t < 120.0:
            h = min(h, 120.0 - t)
            for stage in range(1, 7):
                for i in range(4):
                    change = 0.0
                    for j in range(stage):
                        change += weights[stage, j] * k[j, i]
                    trial[i] = y[i] + h * change
                slope(trial, args, k, stage)
            norm = 0.0
            for i in range(4):
                error = 0.0
                for j in range(7):
                    error += errors[j] * k[j, i]
                norm += (h * error / (tolerance * (1 + max(abs(y[i]), abs(trial[i]))))) ** 2
            norm = np.sqrt(norm / 4)
            if norm <= 1:
                t += h
                for i in range(4):
                    y[i], k[0, i] = trial[i], k[6, i]
            h *= min(10.0, max(0.2, 0.9 * (norm + 1e-30) ** -0.2))
        return y[3]

    @njit(parallel=True)
    def solve(sets, tolerance):
        out = np.empty(len(sets))
        for member in prange(len(sets)):
            out[member] = one(sets[member], tolerance)
        return out

    sets = parameter_sets()
    compiling = measure(lambda: solve(sets[:CHECKED], 1e-6), EXACT, 0)["compile"]
    tolerance = loosest(lambda tolerance: solve(sets[:CHECKED], tolerance), EXACT, bar)
    return measure(lambda: solve(sets, tolerance)[:CHECKED], EXACT) | {"compile": compiling}


main(
    {
        "epijax": epijax,
        "epijax, ten times as many": lambda bar: epijax(bar, 1_000_000),
        "diffrax": diffrax,
        "numba": numba,
    }
)
