"""Integration from knot to knot, with one diffrax solve for each interval.

Stopping at every output time and every jump buys three things. Counters of incidence restart from
zero, so a late trickle is never the difference of two large totals. Nothing is interpolated. And
with each interval rescaled to [0, 1], a jump's time is an ordinary input of the equations.
"""

import enum
from typing import Any, NamedTuple, Protocol

import diffrax
import jax
import jax.numpy as jnp
from diffrax import ForwardMode, RecursiveCheckpointAdjoint

from epijax.solvers.rodas import Rodas
from epijax.solvers.step_size import Controller, Tolerance
from epijax.solvers.tsit5 import LoopedTsit5, UnrolledTsit5
from epijax.support.types import Scalar

# Among many intervals each takes few steps, and every checkpoint costs a copy.
_MANY_INTERVALS, _FEW_CHECKPOINTS, _CHECKPOINTS = 50, 3, 16
# With more entries than this, arithmetic outweighs the cost of a loop over the stages.
_MOST_UNROLLED_ENTRIES = 1_000
_Carry = tuple[jax.Array, jax.Array, jax.Array, jax.Array]


class Status(enum.IntEnum):
    """How a solve ended."""

    OK = 0
    STEP_LIMIT = 1
    NOT_FINITE = 2
    BAD_INPUT = 3
    RATE_SPIKE = 4


class Plan(NamedTuple):
    """What a solve starts from. `spans` and `intervals` have a leading axis of intervals."""

    start: jax.Array
    """The state, of shape (rows, entries)."""
    intervals: Any
    """What the equations need to know of each interval."""
    spans: jax.Array
    """The first and last time of each interval."""
    tolerance: Tolerance
    max_steps: Scalar
    looped: bool = False
    """Whether to loop over the stages even for a small state, because its equations are large."""


class PiecewiseODE(Protocol):
    """Equations on a chain of intervals. Hashable; all its arrays arrive in `inputs`."""

    @property
    def implicit(self) -> bool: ...

    def plan(self, inputs: Any) -> Plan: ...

    def enter(self, inputs: Any, z: jax.Array, interval: Any) -> jax.Array:
        """The state that opens an interval, from the one that closed the last."""

    def slope(self, inputs: Any, s: Scalar, z: jax.Array, interval: Any) -> jax.Array:
        """dz/ds, where s runs from 0 to 1 across the interval."""


class Integral(NamedTuple):
    ends: jax.Array
    """The state at the end of each interval; NaN from a failure on."""
    status: jax.Array
    steps: jax.Array


def integrate(ode: PiecewiseODE, inputs: object, *, reversible: bool = False) -> Integral:
    """Solve the equations. Forward derivatives pass through, or reverse ones if `reversible`."""
    plan = ode.plan(inputs)
    tolerance, spans = jax.lax.stop_gradient((plan.tolerance, plan.spans))
    eps = jnp.finfo(plan.start.dtype).eps
    term = diffrax.ODETerm(lambda s, z, args: ode.slope(args[0], s, z, args[1]))
    is_large = plan.looped or plan.start.shape[-1] > _MOST_UNROLLED_ENTRIES
    explicit = LoopedTsit5 if is_large else UnrolledTsit5
    checkpoints = _FEW_CHECKPOINTS if len(spans) > _MANY_INTERVALS else _CHECKPOINTS
    adjoint = RecursiveCheckpointAdjoint(checkpoints) if reversible else ForwardMode()

    def cross(carry: _Carry, row: tuple[object, jax.Array]) -> tuple[_Carry, jax.Array]:
        z, step, budget, status = carry
        interval, (first, last) = row
        length = jnp.maximum(last - first, eps * eps)
        resolution = jnp.minimum(8 * eps * (1 + jnp.abs(last) / length), 1.0)
        solution = diffrax.diffeqsolve(
            term,
            Rodas() if ode.implicit else explicit(),
            0.0,
            1.0,
            None,
            ode.enter(inputs, z, interval),
            (inputs, interval),
            saveat=diffrax.SaveAt(t1=True, controller_state=True),
            stepsize_controller=Controller(
                tolerance,
                jnp.clip(step / length, resolution, 2.0),
                resolution,
                # Each interval brings one free step, so that a fine grid cannot use up the limit.
                jnp.where(status == Status.OK, budget + 1, 0),
            ),
            adjoint=adjoint,
            max_steps=None,
            throw=False,
        )
        assert solution.ys is not None
        assert solution.controller_state is not None
        next_step, left = solution.controller_state
        ended = jnp.where(left < 0, Status.STEP_LIMIT, Status.NOT_FINITE).astype(status.dtype)
        is_good = (solution.result == diffrax.RESULTS.successful) & jnp.isfinite(solution.ys.sum())
        ended = jnp.where(is_good, Status.OK, ended)
        is_alive = status == Status.OK
        step = jnp.where(next_step >= 1, jnp.maximum(step, next_step * length), next_step * length)
        budget, status = jnp.where(is_alive, left, budget), jnp.where(is_alive, ended, status)
        z = solution.ys[0]
        return (z, step, budget, status), z * jnp.where(status == Status.OK, 1.0, jnp.nan)

    budget = jnp.asarray(plan.max_steps, jnp.int32)
    carry = (plan.start, spans[-1, 1] - spans[0, 0], budget, jnp.int32(Status.OK))
    body = jax.checkpoint(cross) if reversible else cross
    (_, _, left, status), ends = jax.lax.scan(body, carry, (plan.intervals, spans))
    return Integral(ends, status, budget + len(spans) - left)
