"""Tsitouras's (2011) explicit 5(4) method. The tableau is diffrax's."""

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.support.types import Array, Scalar

Field = Callable[[Scalar, jax.Array], jax.Array]
STAGES = 7
# The paper's interpolant of order four: the weight of each slope in the powers 2 to 4 of the share.
_DENSE = (
    (-2.763706197274826, 0.1317, 3.930296236894751, -12.41107716693368, 37.50931341651104,
     -27.89652628919729, 1.5),
    (2.913255461821913, -0.2234, -5.941033872131505, 30.33818863028232, -88.1789048947664,
     65.09189467479366, -4.0),
    (-1.053088497729022, 0.1017, 2.490627285651253, -16.5481028892449, 47.37952196281928,
     -34.87065786149661, 2.5),
)  # fmt: skip


class Step(NamedTuple):
    end: jax.Array
    error: jax.Array
    slopes: list[jax.Array]
    """Those of the stages. The last is at the end, and opens the next step."""


Method = Callable[[Field, Scalar, Scalar, jax.Array, jax.Array | None], Step]


class Tableau(NamedTuple):
    """The last row of `a` gives the solution."""

    a: np.ndarray
    c: np.ndarray
    error: np.ndarray


@functools.cache
def tableau() -> Tableau:
    # Imported late: a command that finds its solves in the cache is spared the import.
    import diffrax

    theirs = diffrax.Tsit5.tableau
    a = np.array([np.pad(row, (0, STAGES - len(row))) for row in [np.zeros(0), *theirs.a_lower]])
    return Tableau(a, np.append(0.0, theirs.c), np.asarray(theirs.b_error))


def unrolled(f: Field, t0: Scalar, h: Scalar, y0: jax.Array, slope: jax.Array | None) -> Step:
    """A step in straight-line code, which XLA fuses into a few kernels."""
    a, c, error = tableau()
    slopes = [f(t0, y0) if slope is None else slope]
    for i in range(1, STAGES):
        y1 = y0 + combine(a[i, :i], slopes) * h
        slopes.append(f(t0 + float(c[i]) * h, y1))
    return Step(y1, combine(error, slopes) * h, slopes)


def looped(f: Field, t0: Scalar, h: Scalar, y0: jax.Array, slope: jax.Array | None) -> Step:
    """The same step with one copy of the equations, which compiles sooner."""
    a, c, error = tableau()

    def stage(slopes: jax.Array, row: tuple[Array, ...]) -> tuple[jax.Array, None]:
        i, weights, fraction = row
        new = f(t0 + fraction * h, y0 + h * weighted(weights, slopes))
        return jax.lax.dynamic_update_index_in_dim(slopes, new, i, 0), None

    first, known = jnp.zeros((STAGES, *y0.shape), y0.dtype), int(slope is not None)
    if slope is not None:
        first = jnp.concatenate([slope[None], first[1:]])
    rows = np.arange(known, STAGES), a[known:].astype(y0.dtype), c[known:].astype(y0.dtype)
    slopes = list(jax.lax.scan(stage, first, rows)[0])
    return Step(y0 + combine(a[-1], slopes) * h, combine(error, slopes) * h, slopes)


def interpolant(h: Scalar, y0: jax.Array, slopes: list[jax.Array]) -> jax.Array:
    """The coefficients of the state as a polynomial in the share of the step, lowest first."""
    return jnp.stack([y0, h * slopes[0], *(h * combine(row, slopes) for row in _DENSE)])


def combine(weights: Iterable[float], slopes: list[jax.Array]) -> jax.Array:
    first, *rest = (float(weight) * slope for weight, slope in zip(weights, slopes, strict=True))
    return sum(rest, first)


def weighted(weights: Array, slopes: jax.Array) -> jax.Array:
    """A stage's combination of the earlier slopes. Unlike a dot product, it fuses."""
    first, *rest = (weights[i] * slopes[i] for i in range(STAGES - 1))
    return sum(rest, first)
