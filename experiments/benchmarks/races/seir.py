"""The SEIR model of the gradient and ensemble races, as each peer's users would write it."""

import numpy as np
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
    """Tsit5 with a PID controller and the default adjoint, as diffrax's guide advises."""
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
        **options,
    ).ys


def complex_step(loss, point):
    """A gradient with no subtraction, and so as accurate as the solve."""
    return np.array([loss(point + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(point))])
