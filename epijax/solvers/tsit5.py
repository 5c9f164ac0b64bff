"""Tsitouras's (2011) explicit 5(4) method. The tableau is diffrax's."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.support.types import Array, Scalar, Tree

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


def looped(
    f: Field, t0: Scalar, h: Scalar, y0: jax.Array, slope: jax.Array | None, width: int = 1
) -> Step:
    """The same step with one copy of the equations, which compiles sooner."""

    def field(_: None, fraction: jax.Array, y: jax.Array, __: None) -> tuple[jax.Array, None]:
        return f(t0 + fraction * h, y), None

    return over_stages(field, h, y0, slope, width, None, None)[0]


def over_stages(
    field: Callable[[Tree, jax.Array, jax.Array, Any], tuple[jax.Array, Tree]],
    h: Scalar,
    y0: jax.Array,
    slope: jax.Array | None,
    width: int,
    sums: Tree,
    rows: object,
) -> tuple[Step, Tree]:
    """A step in which `field(sums, fraction, y, row)` gives each stage's slope and new `sums`.

    `rows` has a row for each stage that is taken. A slope has parts of `width` entries.
    """
    (a, c, error), known = tableau(), int(slope is not None)
    # XLA fills vector lanes only if the parts are joined along an axis of their own.
    start = y0.reshape(-1, width) if width > 1 and y0.size % width == 0 else y0

    def stage(carry: Any, row: Any) -> tuple[Any, None]:
        (slopes, y, sums), (i, weights, fraction, own) = carry, row
        new, sums = field(sums, fraction, y.reshape(y0.shape), own)
        slopes = jax.lax.dynamic_update_index_in_dim(
            slopes, new.reshape(start.shape), i, 0, allow_negative_indices=False
        )
        # The next stage's state is carried, or XLA would work it out again wherever it is read.
        return (slopes, start + h * weighted(weights, slopes), sums), None

    first, y = jnp.zeros((STAGES, *start.shape), y0.dtype), start
    if slope is not None:
        first = first.at[0].set(slope.reshape(start.shape))
        y = start + h * float(a[1, 0]) * first[0]
    following = np.vstack([a[1:], a[-1]])
    own = np.arange(known, STAGES), *(part[known:].astype(y0.dtype) for part in (following, c))
    slopes, end, sums = jax.lax.scan(stage, (first, y, sums), (*own, rows))[0]
    stages = list(slopes.reshape(STAGES, *y0.shape))
    return Step(end.reshape(y0.shape), combine(error, stages) * h, stages), sums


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
