"""The SEIR model of the gradient and ensemble races, as each peer's users would write it."""

import functools

import numpy as np
from measure import loosest, measure, plain_jax, timed
from scipy.integrate import solve_ivp

START = np.array([999.0, 0.0, 1.0, 0.0])
NAMES = ("beta", "sigma", "gamma")


def field(t, y, args):
    """S, E, I, R and, if there is a fifth entry, cumulative infections."""
    beta, sigma, gamma = args
    new = beta * y[0] * y[2] / (y[0] + y[1] + y[2] + y[3])
    return [-new, new - sigma * y[1], sigma * y[1] - gamma * y[2], gamma * y[2], new][: len(y)]


def by_scipy(start, ts, args, tolerance=1e-13):
    options = {"t_eval": ts, "args": (args,), "rtol": tolerance, "atol": tolerance}
    return solve_ivp(field, (ts[0], ts[-1]), start, "DOP853", **options).y.T


def by_diffrax(vector_field, start, ts, args, tolerance, **options):
    """Tsit5 with a PID controller, as diffrax's guide advises, and no run-time check."""
    import diffrax
    import jax.numpy as jnp

    return diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, args: jnp.stack(vector_field(t, y, args))),
        diffrax.Tsit5(),
        ts[0],
        ts[-1],
        None,
        jnp.asarray(start),
        args,
        saveat=diffrax.SaveAt(ts=ts) if len(ts) > 2 else diffrax.SaveAt(t1=True),
        stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
        throw=False,
        **options,
    ).ys


def best_adjoint(loss, point, exact, bar, entries=slice(None)):
    """diffrax's quickest way to the gradient of `loss(point, tolerance, **options)`.

    Each way has its own loosest tolerance. Forward mode is tried for up to 20 parameters.
    """
    import diffrax

    jax, records = plain_jax(), []
    point = jax.device_put(point)
    ways = {
        "default adjoint": (jax.grad, {"max_steps": 256}),
        "a checkpoint each step": (
            jax.grad,
            {"adjoint": diffrax.RecursiveCheckpointAdjoint(128), "max_steps": 256},
        ),
        "BacksolveAdjoint": (jax.grad, {"adjoint": diffrax.BacksolveAdjoint()}),
    }
    if len(point) <= 20:
        ways["ForwardMode"] = jax.jacfwd, {"adjoint": diffrax.ForwardMode()}
    for name, (derivative, options) in ways.items():
        gradient = jax.jit(derivative(functools.partial(loss, **options)))

        def call(tolerance, gradient=gradient):
            return np.asarray(gradient(point, tolerance))[entries]

        compiling, _ = timed(lambda: call(jax.device_put(1e-6)))
        tolerance = jax.device_put(loosest(lambda t: call(jax.device_put(t)), exact, bar))
        record = measure(functools.partial(call, tolerance), exact)
        records.append(record | {"compile": compiling, "note": name})
    return min(records, key=lambda record: (record["error"] > bar, record["seconds"]))


def complex_step(loss, point, entries=slice(None)):
    """A gradient with no subtraction, and so as accurate as the solve."""
    units = np.eye(len(point))[entries]
    return np.array([loss(point + 1e-30j * unit).imag / 1e-30 for unit in units])
