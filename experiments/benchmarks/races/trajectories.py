"""The number recovered by day 120 in SIZE SEIR epidemics. 200 are checked against SciPy."""

import numpy as np
from measure import SIZE, loosest, main, measure, timed
from seir import NAMES, START, by_scipy

TS = np.array([0.0, 120.0])
CHECKED = 200
SETS = np.random.default_rng(0).uniform([0.3, 0.2, 0.1], [0.8, 0.5, 0.25], (SIZE, 3))
EXACT = np.array([by_scipy(START, TS, args)[-1, 3] for args in SETS[:CHECKED]])


def recovered(run):
    return run["R"][-1]


def epijax(bar):
    import epijax as ej

    params = dict(zip(NAMES, SETS.T, strict=True))
    options = {"params": params, "reduce": recovered, "progress": False}
    return measure(lambda: ej.ensemble(ej.catalog.seir, TS, **options)[:CHECKED], EXACT)


def numba(bar):
    """Tsit5 on blocks of members that share their steps, so that each loop fills vector lanes."""
    import diffrax
    from numba import njit, prange

    tableau = diffrax.Tsit5.tableau
    weights, errors = np.zeros((7, 7)), np.array(tableau.b_error)
    for stage, row in enumerate(tableau.a_lower, 1):
        weights[stage, :stage] = row
    options = {"fastmath": True, "error_model": "numpy"}

    @njit(**options)
    def slope(y, args, k):
        for m in range(y.shape[1]):
            new = args[0, m] * y[0, m] * y[2, m] / (y[0, m] + y[1, m] + y[2, m] + y[3, m])
            k[0, m], k[3, m] = -new, args[2, m] * y[2, m]
        for m in range(y.shape[1]):
            onset = args[1, m] * y[1, m]
            k[1, m], k[2, m] = -k[0, m] - onset, onset - k[3, m]

    @njit(**options)
    def combine(out, start, h, row, k, stages):
        for i in range(len(out)):
            out[i] = start[i] + h * row[0] * k[0, i]
        for j in range(1, stages):
            weight = h * row[j]
            for i in range(len(out)):
                out[i] += weight * k[j, i]

    @njit(**options)
    def block(args, tolerance):
        lanes = args.shape[1]
        y, k = np.repeat(START, lanes), np.empty((7, 4 * lanes))
        trial, error, zero = np.empty_like(y), np.empty_like(y), np.zeros_like(y)
        t, h = 0.0, 0.1
        slope(y.reshape(4, lanes), args, k[0].reshape(4, lanes))
        while t < 120.0:
            h = min(h, 120.0 - t)
            for stage in range(1, 7):
                combine(trial, y, h, weights[stage], k, stage)
                slope(trial.reshape(4, lanes), args, k[stage].reshape(4, lanes))
            combine(error, zero, h, errors, k, 7)
            for i in range(len(y)):
                error[i] = abs(error[i]) / (1 + abs(trial[i]))
            norm = 1e-30
            for i in range(len(y)):
                norm = error[i] if error[i] > norm else norm
            if norm <= tolerance:
                t, y, trial = t + h, trial, y
                for i in range(len(y)):
                    k[0, i] = k[6, i]
            h *= min(10.0, max(0.2, 0.9 * (norm / tolerance) ** -0.2))
        return y[3 * lanes :]

    @njit(parallel=True)
    def solve(sets, tolerance, lanes):
        out = np.empty(len(sets))
        for b in prange(-(-len(sets) // lanes)):
            rows = slice(b * lanes, (b + 1) * lanes)
            out[rows] = block(np.ascontiguousarray(sets[rows].T), tolerance)
        return out

    def with_blocks_of(lanes):
        tolerance = loosest(lambda t: solve(SETS[:1024], t, lanes)[:CHECKED], EXACT, bar)
        record = measure(lambda: solve(SETS, tolerance, lanes)[:CHECKED], EXACT, 1.0)
        return record | {"compile": compiling, "note": f"blocks of {lanes}"}

    compiling, _ = timed(lambda: solve(SETS[:CHECKED], 1e-6, 64))
    return min(map(with_blocks_of, (64, 128, 256)), key=lambda record: record["seconds"])


main({"epijax": epijax, "numba": numba})
