"""The vector field and its Jacobian at many states, from one compilation for each model."""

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


def just_inside(system: System, x: np.ndarray) -> np.ndarray:
    """`x` with each zero raised to a trace, the infected far below the rest.

    This gives one-sided derivatives on the boundary, and a value to 0/0 at the empty state.
    """
    tiny = float(jnp.finfo(jnp.result_type(float)).tiny)
    return x + (x == 0) * np.where(system.layout.is_infected, tiny**0.3, tiny**0.15)


@quick_jit(1)
def _fields(
    system: System, time: Time, states: jax.Array, params: Params
) -> tuple[jax.Array, jax.Array]:
    def both(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        return (system.vector_field(time, x, params),) * 2

    return jax.vmap(jax.jacfwd(both, has_aux=True))(states)[::-1]


def evaluate(problem: Problem, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """f and its Jacobian at each row of `states`, taken just inside the boundary."""
    system = problem.system
    count, size = states.shape
    if size > MAX_DENSE_SIZE:
        raise AnalysisError(
            f"Equilibria take up to {MAX_DENSE_SIZE:,} states, and this model has {size:,}. "
            "Merge some strata. ej.r0 and its derivatives work at this size."
        )
    batch = min(_BATCH, _BATCH_ENTRIES // size**2)
    padded = just_inside(system, np.pad(states, ((0, -count % batch), (0, 0)), mode="edge"))
    batches = padded.reshape(-1, batch, size)
    parts = [_fields(system, problem.time, part, problem.params) for part in batches]
    fields, jacobians = (np.concatenate(part)[:count] for part in zip(*parts, strict=True))
    return fields, jacobians
