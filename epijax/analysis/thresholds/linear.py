"""Linear solves for Jacobians that conserved totals make singular, dense or matrix-free."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

Operator = Callable[[jax.Array], jax.Array]

# Up to this size, written-out arithmetic under vmap is many times faster than a library call each.
MOST_UNROLLED = 6
_KRYLOV_SIZE, _RESTARTS = 200, 20


def product(a: jax.Array, b: jax.Array) -> jax.Array:
    """The matrix product."""
    return jnp.sum(a[:, :, None] * b[None], axis=1) if len(b) <= MOST_UNROLLED else a @ b


def solve_dominant(matrix: jax.Array, right: jax.Array) -> tuple[jax.Array, jax.Array]:
    """matrix^-1 right, and the sign of the determinant, for an M-matrix or one nearly so.

    Such a matrix needs no pivoting.
    """
    size = len(matrix)
    if size > MOST_UNROLLED:
        factors, swaps = jax.scipy.linalg.lu_factor(matrix)
        signs = jnp.sign(jnp.diag(factors)) * jnp.where(swaps == np.arange(size), 1, -1)
        return jnp.linalg.solve(matrix, right), jnp.prod(signs)
    table, sign = jnp.concatenate([matrix, right], axis=1), jnp.ones(())
    for k in range(size):
        sign, row = sign * jnp.sign(table[k, 0]), table[k : k + 1, 1:] / table[k, 0]
        is_pivot = (np.arange(size) == k)[:, None]
        table = jnp.where(is_pivot, row, table[:, 1:] - table[:, :1] * row)
    return table, sign


def range_inverse(matrix: jax.Array, noise: float) -> jax.Array:
    """The matrix that takes y in the range of J to the x in that range with J x = y.

    Singular values up to `noise` count as zero. A change within the range keeps every conserved
    total. Derivatives of any order are right while the rank stays the same.
    """
    vectors, values, _ = jnp.linalg.svd(jax.lax.stop_gradient(matrix))
    null = (vectors * (values <= noise)[None, :]) @ vectors.T
    rest = jnp.eye(len(matrix)) - null
    scale = jnp.where(values[0] > noise, values[0], 1.0)
    # `null` is held fixed; this corrects it for the way in which the totals move with the matrix.
    totals = null - null @ matrix @ jnp.linalg.solve(rest @ matrix + scale * null, rest)
    return jnp.linalg.solve(rest @ matrix + scale * totals, rest)


def krylov_solve(operator: Operator, right: jax.Array, tolerance: jax.Array) -> jax.Array:
    """GMRES to an absolute residual. It stays in the span of `right` and the operator's range."""
    return jax.scipy.sparse.linalg.gmres(
        operator, right, tol=0.0, atol=tolerance,
        restart=_KRYLOV_SIZE, maxiter=_RESTARTS, solve_method="incremental",
    )[0]  # fmt: skip


def krylov_range_solve(operator: Operator, right: jax.Array) -> jax.Array:
    """`range_inverse` applied without a matrix, for an operator of norm near 1. NaN if it fails."""
    eps = jnp.finfo(right.dtype).eps

    def solve(apply: Operator, y: jax.Array) -> jax.Array:
        # Multiplying first removes whatever lies outside the range; then it takes two solves.
        def divide(
            carry: tuple[jax.Array, jax.Array], precision: jax.Array
        ) -> tuple[tuple[jax.Array, jax.Array], None]:
            vector, size = carry
            x = krylov_solve(apply, vector, precision * size)
            is_solved = jnp.linalg.norm(apply(x) - vector) <= 100 * precision * size
            return (jnp.where(is_solved, x, jnp.nan), jnp.linalg.norm(x)), None

        precisions = eps * np.array([50, 50_000], y.dtype)
        return jax.lax.scan(divide, (apply(y), jnp.linalg.norm(y)), precisions)[0][0]

    return jax.lax.custom_linear_solve(operator, right, solve, solve)
