"""Tsitouras's method with its stages in a loop, for a right-hand side too large to write out."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from epijax.solvers.tsit5 import UnrolledTsit5

_TABLEAU = diffrax.Tsit5.tableau
_STAGES = len(_TABLEAU.b_error)
_ROWS = (np.zeros(0), *_TABLEAU.a_lower)
_WEIGHTS = np.stack([np.pad(row, (0, _STAGES - len(row))) for row in _ROWS])


class LoopedTsit5(UnrolledTsit5):
    """The right-hand side is compiled once instead of seven times."""

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, Any, Any, Any, Any]:
        h = t1 - t0

        def advance(weights: Any, slopes: jax.Array) -> jax.Array:
            return h * jnp.sum(jnp.asarray(weights, y0.dtype)[:, None, None] * slopes, axis=0)

        def stage(slopes: jax.Array, row: Any) -> tuple[jax.Array, None]:
            index, weights, fraction = row
            slope = terms.vf(t0 + fraction * h, y0 + advance(weights, slopes), args)
            return jax.lax.dynamic_update_index_in_dim(slopes, slope, index, 0), None

        rows = np.arange(_STAGES), _WEIGHTS, np.append(0.0, _TABLEAU.c)
        slopes = jax.lax.scan(stage, jnp.zeros((_STAGES, *y0.shape), y0.dtype), rows)[0]
        y1, error = y0 + advance(_WEIGHTS[-1], slopes), advance(_TABLEAU.b_error, slopes)
        return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful
