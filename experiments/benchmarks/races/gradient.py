"""One gradient, in three parameters, of a Poisson loss on SIZE rows of SEIR incidence."""

import numpy as np
from measure import SIZE, loosest, main, measure, plain_jax
from seir import NAMES, START, best_adjoint, by_diffrax, by_scipy, complex_step, field

TS = np.linspace(0, 120, SIZE + 1)
POINT = np.array([0.5, 0.25, 0.2])
WITH_COUNTER = np.append(START, 0.0)
CASES = np.round(np.diff(by_scipy(WITH_COUNTER, TS, (0.45, 0.3, 0.18))[:, 4]))


def poisson(incidence, xp):
    return xp.sum(incidence - CASES * xp.log(incidence))


def scipy_loss(point, tolerance=1e-13):
    start = WITH_COUNTER.astype(point.dtype)
    return poisson(np.diff(by_scipy(start, TS, point, tolerance)[:, 4]), np)


EXACT = complex_step(scipy_loss, POINT)


def epijax(bar):
    import epijax as ej

    jax = plain_jax()

    def loss(point):
        run = ej.simulate(ej.catalog.seir, TS, params=dict(zip(NAMES, point, strict=True)))
        return poisson(run.incidence("infection"), jax.numpy)

    gradient, point = jax.jit(jax.grad(loss)), jax.device_put(POINT)
    return measure(lambda: np.asarray(gradient(point)), EXACT)


def diffrax(bar):
    jnp = plain_jax().numpy

    def loss(point, tolerance, **options):
        counts = by_diffrax(field, WITH_COUNTER, TS, point, tolerance, **options)[:, 4]
        return poisson(jnp.diff(counts), jnp)

    return best_adjoint(loss, POINT, EXACT, bar)


def scipy(bar):
    def gradient(tolerance):
        steps = np.diag(POINT) * tolerance ** (1 / 3) / 10
        changes = [
            scipy_loss(POINT + h, tolerance) - scipy_loss(POINT - h, tolerance) for h in steps
        ]
        return np.array(changes) / (2 * np.diag(steps))

    tolerance = loosest(gradient, EXACT, bar)
    return measure(lambda: gradient(tolerance), EXACT)


main({"epijax": epijax, "diffrax": diffrax, "scipy": scipy})
