"""The vector field and its Jacobian at many states, from one compilation for each model."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.problem import Problem
from epijax.core.system import System
from epijax.core.types import Params, Time
from epijax.support.compiling import quick_jit
from epijax.support.errors import AnalysisError

MAX_DENSE_SIZE = 1_000
_BATCH, _BATCH_ENTRIES = 64, 1_000_000
_JUMP = 1e-20
"""A rate above this is too large to come from a trace."""


def just_inside(system: System, x: np.ndarray) -> np.ndarray:
    """`x` with each zero raised to a trace, the infected far below the rest.

    This gives one-sided derivatives on the boundary, and a value to 0/0 at the empty state.
    """
    tiny = float(jnp.finfo(jnp.result_type(float)).tiny)
    return x + (x == 0) * np.where(system.layout.is_infected, tiny**0.3, tiny**0.15)


@quick_jit(1)
def _fields(system: System, time: Time, states: jax.Array, params: Params) -> jax.Array:
    def both(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        return (system.vector_field(time, x, params),) * 2

    jacobians, fields = jax.vmap(jax.jacfwd(both, has_aux=True))(states)
    return jnp.concatenate([fields[..., None], jacobians], axis=-1)


def on_boundary(
    system: System, states: np.ndarray, jets: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """`jets`, which gives f and then its derivatives along the last axis, just inside `states`.

    An empty entry that would be drained there stays empty: such a rate, as of a constant
    treatment, jumps as the first case appears, and does not act on the boundary itself.
    """
    inside = just_inside(system, states)
    found = jets(inside)
    is_drained = (states == 0) & (found[..., 0] < -_JUMP)
    if not is_drained.any():
        return found
    exact = jets(np.where(is_drained, 0.0, inside))
    return np.where(np.isfinite(exact), exact, found)


def evaluate(problem: Problem, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """f and its Jacobian at each row of `states`, taken just inside the boundary."""
    jets = on_boundary(problem.system, states, partial(_jets, problem))
    return jets[..., 0], jets[..., 1:]


def evaluate_exactly(problem: Problem, states: np.ndarray) -> np.ndarray:
    """f at each row of `states`, with every zero as it is."""
    return _jets(problem, states)[..., 0]


def _jets(problem: Problem, states: np.ndarray) -> np.ndarray:
    count, size = states.shape
    if size > MAX_DENSE_SIZE:
        raise AnalysisError(
            f"Equilibria take up to {MAX_DENSE_SIZE:,} states, and this model has {size:,}. "
            "Merge some strata. ej.r0 and its derivatives work at this size."
        )
    if not count:
        return np.empty((0, size, size + 1))
    batch = min(_BATCH, _BATCH_ENTRIES // size**2)
    units = np.ones(size) if problem.units is None else problem.units
    batches = np.resize(states * units, (-(-count // batch), batch, size))
    parts = [_fields(problem.system, problem.time, part, problem.params) for part in batches]
    jets = np.concatenate(parts)[:count]
    return jets if problem.units is None else jets * (np.append(1.0, units) / units[:, None])
