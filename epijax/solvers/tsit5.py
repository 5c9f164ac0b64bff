"""Tsitouras's 5(4) method with its stages written out."""

import abc
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from epijax.support.types import Array, Scalar

Field = Callable[[Scalar, jax.Array], jax.Array]
Step = tuple[jax.Array, jax.Array, jax.Array | None]
"""The new state, its error, and the slope there if the next step uses it."""
_Term = diffrax.AbstractTerm
_TABLEAU = diffrax.Tsit5.tableau


class Stepper(diffrax.AbstractAdaptiveSolver):
    """diffrax's interface around `advance`. Only step ends are saved, so it has no dense output."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    @abc.abstractmethod
    def advance(self, f: Field, t0: Scalar, h: Scalar, y0: jax.Array, slope: jax.Array) -> Step: ...

    def func(self, terms: _Term, t0: Scalar, y0: Array, args: object) -> jax.Array:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: _Term,
        t0: Scalar,
        t1: Scalar,
        y0: jax.Array,
        args: object,
        solver_state: jax.Array,
        made_jump: object,
    ) -> Any:
        field = partial(self.func, terms, args=args)
        y1, error, slope = self.advance(field, t0, t1 - t0, y0, solver_state)
        return y1, error, {"y0": y0, "y1": y1}, slope, diffrax.RESULTS.successful


class UnrolledTsit5(Stepper):
    """The steps of `diffrax.Tsit5`, which loops over its stages, in straight-line code.

    XLA fuses these into a few kernels, so a small model's gradient takes about half the work.
    """

    def order(self, terms: object) -> int:
        return 5

    def init(self, terms: _Term, t0: Scalar, t1: Scalar, y0: Array, args: object) -> jax.Array:
        return terms.vf(t0, y0, args)

    def advance(self, f: Field, t0: Scalar, h: Scalar, y0: jax.Array, slope: jax.Array) -> Step:
        slopes = [slope]
        for weights, fraction in zip(_TABLEAU.a_lower, _TABLEAU.c, strict=True):
            y1 = y0 + combine(weights, slopes) * h
            slopes.append(f(t0 + float(fraction) * h, y1))
        # The last stage sits at the solution, and its slope opens the next step.
        return y1, combine(_TABLEAU.b_error, slopes) * h, slopes[-1]


class LoopedTsit5(UnrolledTsit5):
    """The same steps with one copy of the equations, which compiles sooner if they are large.

    On a small model's gradient, it still takes less processor time than diffrax's own loop.
    """

    def advance(self, f: Field, t0: Scalar, h: Scalar, y0: jax.Array, slope: jax.Array) -> Step:
        count = len(_TABLEAU.b_error)
        weights = np.array([np.pad(a, (0, count - len(a))) for a in _TABLEAU.a_lower], y0.dtype)

        def stage(slopes: jax.Array, row: tuple[Array, ...]) -> tuple[jax.Array, None]:
            i, own, fraction = row
            new = f(t0 + fraction * h, y0 + h * jnp.tensordot(own, slopes, 1))
            return jax.lax.dynamic_update_index_in_dim(slopes, new, i, 0), None

        rows = np.arange(1, count), weights, np.asarray(_TABLEAU.c, y0.dtype)
        first = jnp.pad(slope[None], [(0, count - 1)] + [(0, 0)] * y0.ndim)
        slopes = list(jax.lax.scan(stage, first, rows)[0])
        y1 = y0 + combine(_TABLEAU.b_sol, slopes) * h
        return y1, combine(_TABLEAU.b_error, slopes) * h, slopes[-1]


def combine(weights: Iterable[float], slopes: list[jax.Array]) -> jax.Array:
    first, *rest = (float(weight) * slope for weight, slope in zip(weights, slopes, strict=True))
    return sum(rest, first)
