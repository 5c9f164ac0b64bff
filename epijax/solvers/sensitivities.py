"""A solve's equations, extended by rows that follow its derivatives, or by a probe of them."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from epijax.solvers.integrate import Advance, Attempt, PiecewiseODE, Plan
from epijax.solvers.linear import Arrays
from epijax.solvers.moving import Moving
from epijax.solvers.step_size import DERIVATIVE_SLACK, ROW_FLOOR, Tolerance
from epijax.solvers.tsit5 import Method
from epijax.support.types import Scalar, Tree

_Pair = tuple[object, object]
"""An interval, and its derivatives."""
_Disturbance = tuple[jax.Array, jax.Array]
"""That of the state, and how much the slope in each moving input has gathered so far."""


@dataclass(frozen=True)
class Sensitivities:
    """An ODE's rows, followed by their derivative in each moving entry of the inputs."""

    base: PiecewiseODE
    implicit: bool
    moving: Moving
    base_rows: int

    def plan(self, inputs: object) -> Plan:
        plan = self.base.plan(inputs)
        parts = operator.attrgetter("start", "intervals", "stretch")
        start, intervals, stretch = self._push(
            lambda at: parts(self.base.plan(at)), inputs, (), ()
        )[1]
        sizes = jnp.abs(jnp.concatenate([jnp.ravel(value) for value in self.moving.of(inputs)]))
        floor = jnp.asarray(plan.tolerance.row_floor).at[0].set(ROW_FLOOR * plan.tolerance.atol)
        floors = floor[None, :] / jnp.where(sizes > 0, sizes, 1.0)[:, None]
        return plan._replace(
            start=_stack(plan.start, start),
            intervals=(plan.intervals, jax.tree.map(lambda a: jnp.moveaxis(a, 0, 1), intervals)),
            tolerance=plan.tolerance._replace(row_floor=jnp.concatenate([floor, floors.ravel()])),
            stretch=plan.stretch and (plan.stretch, stretch),
        )

    def advance(
        self, inputs: object, interval: _Pair, stretch: _Pair, is_first: jax.Array
    ) -> Advance:
        own, changes = zip(interval, stretch, strict=True)
        part, change = self._push(
            partial(self.base.advance, is_first=is_first), inputs, own, changes
        )
        return part._replace(
            interval=(part.interval, change.interval), stretch=(part.stretch, change.stretch)
        )

    def enter(self, inputs: object, z: jax.Array, interval: _Pair) -> jax.Array:
        return self._extend(self.base.enter, inputs, z, interval)

    def slope(self, inputs: object, s: Scalar, z: jax.Array, interval: _Pair) -> jax.Array:
        return self._extend(lambda i, *rest: self.base.slope(i, s, *rest), inputs, z, interval)

    def _extend(
        self, function: Callable[..., jax.Array], inputs: object, z: jax.Array, interval: _Pair
    ) -> jax.Array:
        rows = z.reshape(-1, self.base_rows, z.shape[-1])
        pushed = self._push(function, inputs, (rows[0], interval[0]), (rows[1:], interval[1]))
        return _stack(*pushed)

    def _push(
        self,
        function: Callable[..., Tree],
        inputs: object,
        others: tuple[object, ...],
        changes: object,
    ) -> tuple[Tree, Tree]:
        """`function(inputs, *others)`, and its derivative along every basis direction."""

        def moved(values: Arrays, rest: tuple[object, ...]) -> Tree:
            return function(self.moving.into(inputs, values), *rest)

        def along(*direction: object) -> tuple[Tree, Tree]:
            return jax.jvp(moved, (self.moving.of(inputs), others), direction)

        return jax.vmap(along, out_axes=(None, 0))(self.moving.basis(inputs), changes)


def _stack(value: jax.Array, derivatives: jax.Array) -> jax.Array:
    return jnp.concatenate([value, derivatives.reshape(-1, value.shape[-1])])


@dataclass(frozen=True)
class DerivativeProbe:
    """Error control for derivatives that are taken through the steps themselves.

    A solution at rest allows steps of any length, and derivatives through those would be wrong.
    A derivative is carried along by the equations, and driven by their slope in an input. So the
    steps must suit one small disturbance of the state, and the course in time of each such slope.
    """

    ode: PiecewiseODE
    moving: Moving
    reversible: bool

    def start(self, z: jax.Array) -> _Disturbance:
        return _generic(z), jnp.zeros((1, len(self.moving.indices)), z.dtype)

    def follow(
        self, method: Method, tolerance: Tolerance, attempt: Attempt
    ) -> tuple[_Disturbance, jax.Array]:
        inputs, interval, s, h, z, (disturbance, gained) = attempt
        slope, rtol = jax.jit(self.ode.slope), DERIVATIVE_SLACK * tolerance.rtol

        def step(start: jax.Array) -> tuple[jax.Array, ...]:
            return method(lambda s, z: slope(inputs, s, z, interval), s, h, start, None)[:2]

        end, error = jax.jvp(step, (z,), (disturbance,))[1]
        # A rate with no finite slope at zero must not end a solve that would otherwise succeed.
        is_finite = jnp.isfinite(end) & jnp.isfinite(error)
        end, error = jnp.where(is_finite, end, disturbance), jnp.where(is_finite, error, 0.0)
        carried = jnp.abs(error).sum() / (rtol * jnp.abs(end).sum() + jnp.finfo(z.dtype).eps)

        gains, misses = self._driven(method, attempt)
        gained += jnp.where(jnp.isfinite(gains), jnp.abs(gains), 0.0)
        driven = jnp.abs(misses) / (rtol * gained + ROW_FLOOR * tolerance.atol)
        excess = jnp.maximum(carried, jnp.where(jnp.isfinite(driven), driven, 0.0).max())
        # Only its direction matters, and over many steps its size would overflow.
        return (end / jnp.maximum(jnp.abs(end).max(), 1.0), gained), excess

    def _driven(self, method: Method, attempt: Attempt) -> tuple[jax.Array, ...]:
        """The integral over a step of the slope in each moving input, and its error.

        The state is held, since the solution's own error control follows that.
        """
        inputs, interval, s, h, z, _ = attempt
        values = self.moving.of(inputs)
        directions = [_generic(a) * jnp.where(a == 0, 1.0, jnp.abs(a)) for a in values]

        def total(amounts: jax.Array, s: Scalar) -> jax.Array:
            moved = [
                a + amount.astype(a.dtype) * direction
                for a, amount, direction in zip(values, amounts, directions, strict=True)
            ]
            slope = self.ode.slope(self.moving.into(inputs, moved), s, z, interval)
            return jnp.sum(_generic(z) * slope)

        zeros = jnp.zeros(len(values), z.dtype)
        drive = jax.jit((jax.grad if self.reversible else jax.jacfwd)(total))
        return method(lambda s, _: drive(zeros, s)[None], s, h, zeros[None], None)[:2]


def _generic(like: jax.Array) -> jax.Array:
    """Weights of order one, which no symmetry of a model cancels."""
    return jnp.asarray(np.random.default_rng(0).uniform(0.5, 1.0, like.shape), like.dtype)
