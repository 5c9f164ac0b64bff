"""Error control that suits compartments, at any scale."""

from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp

from epijax.support.types import Array, Scalar

_SAFETY = 0.9
_LEAST_FACTOR, _MOST_FACTOR = 0.1, 10.0
# Derivatives share the solution's steps, and need only be kept from going astray.
_DERIVATIVE_SLACK = 10.0
_State = tuple[jax.Array, jax.Array]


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
            allowed = _DERIVATIVE_SLACK * self.rtol * norm + self.row_floor[1:]
            worst = jnp.maximum(worst, jnp.max(error[1:].sum(axis=1) / allowed))
        return jnp.where(jnp.isnan(worst), jnp.inf, worst)


class Controller(diffrax.AbstractStepSizeController):
    """Steps across one interval, rescaled to [0, 1]. Its state is the step it would take next.

    A step as short as `resolution`, the rounding of the clock, is accepted whatever its error:
    that carries the solution over a jump that the model did not declare.
    """

    tolerance: Tolerance
    first_step: jax.Array
    resolution: jax.Array
    budget: jax.Array

    def wrap(self, direction: object) -> "Controller":
        return self

    def init(self, terms: object, t0: Scalar, *_: object, **__: object) -> tuple[Scalar, _State]:
        return t0 + self.first_step, (self.first_step, self.budget)

    def adapt_step_size(
        self,
        t0: Scalar,
        t1: Scalar,
        y0: jax.Array,
        y1_candidate: jax.Array,
        args: object,
        y_error: Any,
        error_order: object,
        controller_state: _State,
    ) -> tuple[jax.Array, jax.Array, jax.Array, bool, _State, diffrax.RESULTS]:
        planned, budget = controller_state
        step = t1 - t0
        excess = self.tolerance.excess(*jax.lax.stop_gradient((y0, y1_candidate, y_error)))
        is_shortest = planned <= self.resolution
        keep = (excess <= 1) | (is_shortest & jnp.isfinite(excess))
        # The fourth root suits an estimate of order four or five, and is far cheaper than pow.
        factor = jnp.clip(_SAFETY / jnp.sqrt(jnp.sqrt(excess)), _LEAST_FACTOR, _MOST_FACTOR)
        proposal = jnp.maximum(step * factor, self.resolution)
        # A step cut short by the interval's end says little against the longer one planned.
        is_cut_short = keep & (step < 0.5 * planned)
        proposal = jnp.where(is_cut_short, jnp.maximum(proposal, planned), proposal)
        start = jnp.where(keep, t1, t0)
        results = diffrax.RESULTS
        result = results.where(is_shortest & ~keep, results.dt_min_reached, results.successful)
        result = results.where(budget <= 0, results.max_steps_reached, result)
        return keep, start, start + proposal, False, (proposal, budget - 1), result
