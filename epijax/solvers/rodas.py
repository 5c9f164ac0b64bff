"""RODAS, the linearly implicit 4(3) method of Hairer and Wanner (Solving ODEs II, section VI.4)."""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import lu_factor, lu_solve

from epijax.solvers.tsit5 import Field, Step, combine
from epijax.support.types import Scalar

_GAMMA = 0.25
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
# For each stage after the first: its time, its share of df/dt, and the weights of the earlier
# stages in its argument and in its right-hand side.
_TIMES = (0.386, 0.21, 0.63, 1.0, 1.0)
_SHARES = (-0.1043, 0.1035, -0.0362, 0.0, 0.0)
_INNER = (
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _LAST,
    (*_LAST, 1.0),
)
_OUTER = (
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834054,
    ),
)


def rodas(f: Field, t0: Scalar, h: Scalar, y0: jax.Array, slope: object) -> Step:
    """A step with one factorisation, and no Newton iteration.

    diffrax's own implicit solvers iterate to one absolute tolerance, which cannot suit
    compartments that differ by many orders of magnitude.
    """

    def field(t: Scalar, x: jax.Array) -> jax.Array:
        return f(t, x.reshape(y0.shape)).ravel()

    x0 = y0.ravel()
    drift, jacobian = jax.jacfwd(field, argnums=(0, 1))(t0, x0)
    # Solving for relative changes keeps the rounding of large entries out of tiny ones.
    scale = _row_scale(x0)
    matrix = jnp.eye(len(x0)) / (_GAMMA * h) - jacobian * scale[None, :] / scale[:, None]
    factors = lu_factor(matrix)
    stages = [scale * lu_solve(factors, (field(t0, x0) + _GAMMA * h * drift) / scale)]
    for fraction, share, inner, outer in zip(_TIMES, _SHARES, _INNER, _OUTER, strict=True):
        x = x0 + combine(inner, stages)
        right = field(t0 + fraction * h, x) + combine(outer, stages) / h + share * h * drift
        stages.append(scale * lu_solve(factors, right / scale))
    return Step((x + stages[-1]).reshape(y0.shape), stages[-1].reshape(y0.shape), [])


def _row_scale(x: jax.Array) -> jax.Array:
    size = jnp.abs(jax.lax.stop_gradient(x))
    least = jnp.finfo(x.dtype).tiny ** 0.45
    return jnp.where(size > 0, jnp.maximum(size, least), 1.0)
