"""Tsitouras's 5(4) method with its stages written out."""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np


class UnrolledTsit5(diffrax.AbstractAdaptiveSolver):
    """The steps of `diffrax.Tsit5`, which loops over its stages, in straight-line code.

    XLA fuses these into a few kernels. Only step ends are ever saved, so there is no dense output.
    """

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 5

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, Any, Any, Any, Any]:
        tableau = diffrax.Tsit5.tableau
        h = t1 - t0
        slopes = [solver_state]
        for weights, fraction in zip(tableau.a_lower, tableau.c, strict=True):
            y1 = y0 + h * combine(weights, slopes)
            slopes.append(terms.vf(t0 + float(fraction) * h, y1, args))
        # The last stage sits at the solution, and its slope opens the next step.
        error = h * combine(tableau.b_error, slopes)
        return y1, error, {"y0": y0, "y1": y1}, slopes[-1], diffrax.RESULTS.successful


class LoopedTsit5(UnrolledTsit5):
    """The same steps with one copy of the equations, which compiles sooner if they are large."""

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, Any, Any, Any, Any]:
        tableau, h = diffrax.Tsit5.tableau, t1 - t0
        count = len(tableau.b_error)
        weights = np.array(
            [np.pad(row, (0, count - len(row))) for row in tableau.a_lower], y0.dtype
        )

        def stage(slopes: jax.Array, row: Any) -> tuple[jax.Array, None]:
            i, own, fraction = row
            slope = terms.vf(t0 + fraction * h, y0 + h * jnp.tensordot(own, slopes, 1), args)
            return jax.lax.dynamic_update_index_in_dim(slopes, slope, i, 0), None

        rows = np.arange(1, count), weights, np.asarray(tableau.c, y0.dtype)
        first = jnp.pad(solver_state[None], [(0, count - 1)] + [(0, 0)] * y0.ndim)
        slopes, _ = jax.lax.scan(stage, first, rows)
        y1 = y0 + h * combine(tableau.b_sol, list(slopes))
        error = h * combine(tableau.b_error, list(slopes))
        return y1, error, {"y0": y0, "y1": y1}, slopes[-1], diffrax.RESULTS.successful


def combine(weights: Any, slopes: list[Any]) -> Any:
    first, *rest = (float(weight) * slope for weight, slope in zip(weights, slopes, strict=True))
    return sum(rest, first)
