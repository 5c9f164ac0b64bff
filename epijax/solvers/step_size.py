"""Error control that suits compartments, at any scale."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from epijax.support.types import Array, Scalar

_SAFETY = 0.9
_LEAST_FACTOR, _MOST_FACTOR = 0.1, 10.0
# Derivatives share the solution's steps, and need only be kept from going astray.
DERIVATIVE_SLACK = 10.0
# A derivative this far below the solution's own floor is rounding error, and cannot be controlled.
ROW_FLOOR = 1e3


class Tolerance(NamedTuple):
    """Allowed error of one step in a state of shape (rows, entries).

    Row 0 is the solution. Each entry may err by `rtol` times its own size, plus its `floor`; an
    entry that starts the step at exactly zero has no size, and gets `atol`. Other rows are
    derivatives, whose entries cross zero freely: each row may err in proportion to its 1-norm,
    plus its `row_floor`.
    """

    rtol: Scalar
    atol: Scalar
    floor: Scalar
    row_floor: Array

    def excess(self, z0: jax.Array, z1: jax.Array, error: jax.Array) -> jax.Array:
        """The largest ratio of error to allowed error."""
        size, error = jnp.maximum(jnp.abs(z0[0]), jnp.abs(z1[0])), jnp.abs(error)
        allowed = self.rtol * size + jnp.where(z0[0] == 0, self.atol, self.floor)
        worst = jnp.max(error[0] / allowed)
        if len(z0) > 1:
            norm = jnp.abs(z1[1:]).sum(axis=1)
            allowed = DERIVATIVE_SLACK * self.rtol * norm + self.row_floor[1:]
            worst = jnp.maximum(worst, jnp.max(error[1:].sum(axis=1) / allowed))
        return jnp.where(jnp.isnan(worst), jnp.inf, worst)


class Clock(NamedTuple):
    """Steps across one interval, which is rescaled to [0, 1].

    A step as short as `resolution`, the rounding of the time, is accepted whatever its error:
    that carries the solution over a jump that the model did not declare.
    """

    length: jax.Array
    resolution: jax.Array

    @classmethod
    def of(cls, span: jax.Array) -> "Clock":
        first, last = jax.lax.stop_gradient(span)
        eps = jnp.finfo(span.dtype).eps
        length = jnp.maximum(last - first, eps * eps)
        return cls(length, jnp.minimum(8 * eps * (1 + jnp.abs(last) / length), 1.0))

    def share(self, step: jax.Array) -> jax.Array:
        """A step in time, as the share of the interval to try."""
        return jnp.clip(step / self.length, self.resolution, 2.0)

    def duration(self, share: jax.Array, before: jax.Array) -> jax.Array:
        """The inverse. A short interval says nothing against the longer step `before` it."""
        step = share * self.length
        return jnp.where(share >= 1, jnp.maximum(before, step), step)

    def reach(self, s: jax.Array, planned: jax.Array, end: Scalar) -> jax.Array:
        """Where a step from `s` ends. It leaves no sliver before `end`."""
        return jnp.where(s + planned > end - self.resolution / 2, end, s + planned)

    def judge(self, excess: jax.Array, step: jax.Array, planned: jax.Array) -> "Verdict":
        is_shortest = planned <= self.resolution
        keep = (excess <= 1) | (is_shortest & jnp.isfinite(excess))
        # The fourth root suits an estimate of order four or five, and is far cheaper than pow.
        factor = jnp.clip(_SAFETY / jnp.sqrt(jnp.sqrt(excess)), _LEAST_FACTOR, _MOST_FACTOR)
        proposal = jnp.maximum(step * factor, self.resolution)
        # A step cut short by the interval's end says little against the longer one planned.
        is_cut_short = keep & (step < 0.5 * planned)
        proposal = jnp.where(is_cut_short, jnp.maximum(proposal, planned), proposal)
        return Verdict(keep, proposal, is_shortest & ~keep)


class Verdict(NamedTuple):
    keep: jax.Array
    proposal: jax.Array
    """The share of the interval to try next."""
    is_stuck: jax.Array
