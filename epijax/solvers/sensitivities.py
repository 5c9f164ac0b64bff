"""A solve's equations, extended by rows that follow its derivatives."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from epijax.solvers.integrate import Advance, PiecewiseODE, Plan
from epijax.solvers.linear import Arrays
from epijax.solvers.moving import Moving
from epijax.solvers.step_size import ROW_FLOOR
from epijax.support.types import Scalar, Tree

_Pair = tuple[object, object]
"""An interval, and its derivatives."""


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
class Probed:
    """An ODE's rows, followed by one small disturbance of them that only steers the steps.

    A solution at rest allows steps of any length, and derivatives through those would be wrong.
    """

    base: PiecewiseODE
    implicit: bool

    def plan(self, inputs: object) -> Plan:
        plan = self.base.plan(inputs)
        probe = np.random.default_rng(0).uniform(0.5, 1.0, plan.start.shape)
        floor = jnp.asarray(plan.tolerance.row_floor)
        floors = jnp.concatenate([floor, jnp.full_like(floor, jnp.finfo(floor.dtype).eps)])
        return plan._replace(
            start=jnp.concatenate([plan.start, probe.astype(plan.start.dtype)]),
            tolerance=plan.tolerance._replace(row_floor=floors),
        )

    def advance(
        self, inputs: object, interval: object, stretch: object, is_first: jax.Array
    ) -> Advance:
        return self.base.advance(inputs, interval, stretch, is_first)

    def enter(self, inputs: object, z: jax.Array, interval: object) -> jax.Array:
        own, probe = jnp.split(z, 2)
        probe = jax.lax.stop_gradient(probe)
        # Only its direction matters, and over many intervals its size would overflow.
        probe = probe / jnp.maximum(jnp.abs(probe).max(), 1.0)
        return jnp.concatenate([self.base.enter(inputs, own, interval), probe])

    def slope(self, inputs: object, s: Scalar, z: jax.Array, interval: object) -> jax.Array:
        own = jnp.split(z, 2)[0]
        fixed, (at, probe), stretch = jax.lax.stop_gradient((inputs, jnp.split(z, 2), interval))
        _, drift = jax.jvp(lambda x: self.base.slope(fixed, s, x, stretch), (at,), (probe,))
        # A rate with no finite slope at zero must not end a solve that would otherwise succeed.
        drift = jnp.where(jnp.isfinite(drift), drift, 0.0)
        return jnp.concatenate([self.base.slope(inputs, s, own, interval), drift])
