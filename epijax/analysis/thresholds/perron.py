"""The spectral radius of a non-negative matrix, with derivatives of any order."""

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.thresholds.linear import product

_MOST_SQUARINGS = 60


def perron_root(matrix: jax.Array) -> jax.Array:
    """The largest eigenvalue of a non-negative matrix, be it reducible, cyclic or defective.

    At a repeated root the first derivative is the mean over the tied eigenvalues, as for
    `jnp.max`, which is the derivative wherever one exists. Higher derivatives are then NaN.
    """
    return matrix[0, 0] if len(matrix) == 1 else _perron_root(matrix)


def log_spectral_radius(matrix: np.ndarray, row_logs: np.ndarray | float = 0.0) -> float:
    """In NumPy, for a matrix whose rows are multiplied by exp(`row_logs`); -inf if it is zero."""
    from scipy.sparse.csgraph import connected_components

    # Like parts in a chain have a defective eigenvalue, which rounding would scatter.
    count, labels = connected_components(matrix != 0, connection="strong")
    logs, largest = np.broadcast_to(row_logs, len(matrix)), -np.inf
    for own in labels == np.arange(count)[:, None]:
        block = matrix[np.ix_(own, own)] * np.exp(logs[own] - logs[own].max())[:, None]
        if radius := np.abs(np.linalg.eigvals(block)).max():
            largest = max(largest, logs[own].max() + np.log(radius))
    return float(largest)


@jax.custom_jvp
def _perron_root(matrix: jax.Array) -> jax.Array:
    """Gelfand's limit of |K^n|^(1/n) by repeated squaring, in which nothing cancels."""
    eps = jnp.finfo(matrix.dtype).eps
    # A nilpotent matrix vanishes within this many squarings; later on it can only be underflow.
    last_nilpotent = int(np.ceil(np.log2(len(matrix))))

    def square(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
        power, root, count, _ = carry
        squared = product(power, power)
        norm = jnp.max(jnp.abs(squared))
        squared = squared / norm
        is_settled = jnp.all(jnp.abs(squared - power) <= 100 * eps * jnp.abs(power))
        # Once the power has settled, all later factors together equal this one.
        factor = norm ** (0.5**count * jnp.where(is_settled, 1.0, 0.5))
        factor = jnp.where((norm == 0) & (count > last_nilpotent), 1.0, factor)
        is_over = is_settled | ~(norm > 0) | (count >= _MOST_SQUARINGS)
        return squared, root * factor, count + 1, is_over

    norm = jnp.max(jnp.abs(matrix))
    start = (matrix / norm, norm, jnp.zeros((), matrix.dtype), ~(norm > 0))
    return jax.lax.while_loop(lambda carry: ~carry[-1], square, start)[1]


@_perron_root.defjvp
def _perron_root_jvp(
    primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    (matrix,), (change,) = primals, tangents
    root = _perron_root(matrix)
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    shifted = identity - matrix / root

    # Just beyond the root, the resolvent is the projector on its eigenvectors over the distance.
    distance = jnp.finfo(matrix.dtype).eps ** 0.75
    resolvent = distance * jnp.linalg.inv(jax.lax.stop_gradient(shifted) + distance * identity)
    multiplicity = jnp.trace(resolvent)
    is_tied = multiplicity > 1.5
    right, left = resolvent.sum(axis=1), resolvent.sum(axis=0)
    left = left / (left @ right)

    # Bordering with those rough vectors gives exact ones, which can be differentiated in turn.
    bordered = jnp.where(is_tied, identity, shifted + jnp.outer(right, left))
    right, left = jnp.linalg.solve(bordered, right), jnp.linalg.solve(bordered.T, left)
    simple = jnp.outer(left, right) / (left @ right)
    gradient = jnp.where(is_tied, resolvent.T / multiplicity, simple)
    return root, jnp.sum(gradient * _one_without_slope(root, is_tied) * change)


@jax.custom_jvp
def _one_without_slope(value: jax.Array, is_unknown: jax.Array) -> jax.Array:
    """1, whose derivative in `value` is NaN where `is_unknown`."""
    return jnp.ones_like(value)


@_one_without_slope.defjvp
def _one_without_slope_jvp(
    primals: tuple[jax.Array, jax.Array], tangents: tuple[jax.Array, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    return jnp.ones_like(primals[0]), tangents[0] * jnp.where(primals[1], jnp.nan, 0.0)
