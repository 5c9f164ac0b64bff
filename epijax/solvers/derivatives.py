"""Derivatives of a solve, in either mode, with no adjoint for the user to choose.

With few inputs, the sensitivity equations are solved beside the model, under error control. That
gives the whole Jacobian, and a product with it can be transposed, so one rule serves `grad` and
`jacfwd`. With many inputs, the solver's own steps are differentiated, forwards or backwards as the
caller's transformation asks.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from epijax.solvers.integrate import Advance, Integral, PiecewiseODE, Plan, integrate
from epijax.solvers.linear import Arrays, linear_map
from epijax.support.types import Scalar, Tree

# Beyond these, one backward pass costs less than the whole Jacobian.
_MOST_DIRECTIONS = 48
_MOST_EXPLICIT_ENTRIES = 20_000
_MOST_IMPLICIT_ENTRIES = 160
# A derivative this far below the solution's own floor is rounding error, and cannot be controlled.
_ROW_FLOOR = 1e3
_Pair = tuple[object, object]
"""An interval, and its derivatives."""


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def differentiable_integrate(ode: PiecewiseODE, inputs: object) -> Integral:
    """`integrate`, for any nesting of `grad`, `jacfwd` and `vmap`."""
    return integrate(ode, inputs)


@partial(differentiable_integrate.defjvp, symbolic_zeros=True)
def _jvp(ode: PiecewiseODE, primals: tuple[object], tangents: object) -> tuple[Integral, Integral]:
    (inputs,) = primals
    moving, moves = Moving.among(tangents)
    count = sum(move.size for move in moves)
    start = jax.eval_shape(ode.plan, inputs).start
    most = _MOST_IMPLICIT_ENTRIES if ode.implicit else _MOST_EXPLICIT_ENTRIES
    if count == 0:
        result = differentiable_integrate(ode, inputs)
        change = jnp.zeros_like(result.ends)
    elif count <= _MOST_DIRECTIONS and (count + 1) * start.size <= most:
        extended = _Sensitivities(ode, ode.implicit, moving, len(start))
        both = differentiable_integrate(extended, inputs)
        ends = both.ends.reshape(len(both.ends), count + 1, *start.shape)
        result = both._replace(ends=ends[:, 0])
        weights = jnp.concatenate([jnp.ravel(move) for move in moves])
        change = jnp.sum(ends[:, 1:] * weights[None, :, None, None], axis=1)
    else:
        result = differentiable_integrate(ode, inputs)
        change = _through_the_steps(ode, inputs, moving, moves)
    no_change: Any = np.zeros((), jax.dtypes.float0)
    return result, Integral(change, no_change, no_change)


@dataclass(frozen=True)
class Moving:
    """The leaves of the inputs that are being differentiated."""

    indices: tuple[int, ...]

    @classmethod
    def among(cls, tangents: object) -> tuple["Moving", Arrays]:
        """Those whose tangents are not known to be zero, and those tangents."""
        leaves = jax.tree.leaves(tangents, is_leaf=lambda leaf: isinstance(leaf, SymbolicZero))
        moves = {
            i: leaf
            for i, leaf in enumerate(leaves)
            if not isinstance(leaf, SymbolicZero) and leaf.dtype != jax.dtypes.float0
        }
        return cls(tuple(moves)), list(moves.values())

    def of(self, inputs: object) -> Arrays:
        leaves = jax.tree.leaves(inputs)
        return [leaves[i] for i in self.indices]

    def into(self, inputs: Tree, values: Arrays) -> Tree:
        leaves, structure = jax.tree.flatten(inputs)
        for i, value in zip(self.indices, values, strict=True):
            leaves[i] = value
        return jax.tree.unflatten(structure, leaves)

    def basis(self, inputs: object) -> Arrays:
        """A unit change in each entry in turn, along a leading axis of each leaf."""
        values = self.of(inputs)
        sizes = [value.size for value in values]
        columns = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1], axis=1)
        return [
            jnp.asarray(column.reshape(len(column), *value.shape), value.dtype)
            for column, value in zip(columns, values, strict=True)
        ]


@dataclass(frozen=True)
class _Sensitivities:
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
        floor = jnp.asarray(plan.tolerance.row_floor).at[0].set(_ROW_FLOOR * plan.tolerance.atol)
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
class _Probed:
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


def _through_the_steps(
    ode: PiecewiseODE, inputs: object, moving: Moving, moves: Arrays
) -> jax.Array:
    probed = _Probed(ode, ode.implicit)

    def ends(at: object, values: Arrays, reversible: bool) -> jax.Array:
        both = integrate(probed, moving.into(at, values), reversible=reversible).ends
        return both[:, : both.shape[1] // 2]

    def forward(at: object, changes: Arrays) -> jax.Array:
        return jax.jvp(partial(ends, at, reversible=False), (moving.of(at),), (changes,))[1]

    def backward(at: object, weights: jax.Array) -> Arrays:
        return jax.vjp(partial(ends, at, reversible=True), moving.of(at))[1](weights)[0]

    return linear_map(forward, backward, inputs, moves)
