"""Integration from knot to knot, with one diffrax solve for each interval.

Stopping at every output time and every jump buys three things. Counters of incidence restart from
zero, so a late trickle is never the difference of two large totals. Nothing is interpolated. And
with each interval rescaled to [0, 1], a jump's time is an ordinary input of the equations.
An interval in which the rates switch is cut into stretches, and each is solved in the same way.
"""

import enum
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import diffrax
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from diffrax import ForwardMode, RecursiveCheckpointAdjoint

from epijax.solvers.rodas import Rodas
from epijax.solvers.step_size import Controller, Tolerance
from epijax.solvers.tsit5 import LoopedTsit5, UnrolledTsit5
from epijax.support.types import Scalar, Tree

# Among many intervals each takes few steps, and every checkpoint costs a copy.
_MANY_INTERVALS, _FEW_CHECKPOINTS, _CHECKPOINTS = 50, 3, 16
# With more entries than this, arithmetic outweighs the cost of a loop over the stages.
_MOST_UNROLLED_ENTRIES = 1_000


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
    stretch: Any = None
    """What `advance` first follows, if the intervals must be cut at switches."""


class Advance(NamedTuple):
    """The next part of an interval that is cut at switches."""

    interval: Any
    """That part, for `enter` and `slope`."""
    stretch: Any
    """What the next part follows."""
    span: jax.Array
    remains: jax.Array
    """Positive if more of the interval follows."""


class PiecewiseODE(Protocol):
    """Equations on a chain of intervals. Hashable; all its arrays arrive in `inputs`."""

    @property
    def implicit(self) -> bool: ...

    def plan(self, inputs: Any) -> Plan: ...

    def advance(self, inputs: Any, interval: Any, stretch: Any, is_first: jax.Array) -> Advance: ...

    def enter(self, inputs: Any, z: jax.Array, interval: Any) -> jax.Array:
        """The state that opens an interval, from the one that closed the last."""

    def slope(self, inputs: Any, s: Scalar, z: jax.Array, interval: Any) -> jax.Array:
        """dz/ds, where s runs from 0 to 1 across the interval."""


class Integral(NamedTuple):
    ends: jax.Array
    """The state at the end of each interval; NaN from a failure on."""
    status: jax.Array
    steps: jax.Array


class _Carry(NamedTuple):
    z: jax.Array
    step: jax.Array
    budget: jax.Array
    status: jax.Array


_Course = tuple[_Carry, object]


class _HasStatus(Protocol):
    @property
    def status(self) -> jax.Array: ...


_Run = TypeVar("_Run", bound=_HasStatus)


def over_stretches(
    advance: Callable[[Tree, jax.Array], Advance],
    cross: Callable[[_Run, Advance], _Run],
    run: _Run,
    stretch: Tree,
    checkpoints: int | None = None,
) -> tuple[_Run, Tree]:
    """Cross an interval stretch by stretch. With `checkpoints`, reverse derivatives pass."""

    def step(
        state: tuple[_Run, Tree, jax.Array, jax.Array],
    ) -> tuple[_Run, Tree, jax.Array, jax.Array]:
        run, stretch, is_first, _ = state
        part = advance(stretch, is_first)
        run = cross(run, part)
        return run, part.stretch, jnp.array(False), (part.remains > 0) & (run.status == Status.OK)

    first = run, stretch, jnp.array(True), jnp.array(True)
    if checkpoints is None:
        return jax.lax.while_loop(lambda state: state[-1], step, first)[:2]
    return eqxi.while_loop(
        lambda state: state[-1], step, first, kind="checkpointed", checkpoints=checkpoints
    )[:2]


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

    def cross(carry: _Carry, interval: object, span: jax.Array) -> _Carry:
        (z, step, budget, status), (first, last) = carry, span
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
                jnp.where(status == Status.OK, budget, 0),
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
        return _Carry(solution.ys[0], step, budget, status)

    def cross_interval(course: _Course, row: tuple[object, jax.Array]) -> tuple[_Course, jax.Array]:
        (carry, stretch), (interval, span) = course, row
        # Each interval brings one free step, so that a fine grid cannot use up the limit.
        carry = carry._replace(budget=carry.budget + (carry.status == Status.OK))
        if stretch is None:
            carry = cross(carry, interval, span)
        else:
            carry, stretch = over_stretches(
                partial(ode.advance, inputs, interval),
                lambda carry, part: cross(carry, part.interval, jax.lax.stop_gradient(part.span)),
                carry,
                stretch,
                checkpoints if reversible else None,
            )
        return (carry, stretch), carry.z * jnp.where(carry.status == Status.OK, 1.0, jnp.nan)

    budget = jnp.asarray(plan.max_steps, jnp.int32)
    carry = _Carry(plan.start, spans[-1, 1] - spans[0, 0], budget, jnp.int32(Status.OK))
    body = jax.checkpoint(cross_interval) if reversible else cross_interval
    (end, _), ends = jax.lax.scan(body, (carry, plan.stretch), (plan.intervals, spans))
    return Integral(ends, end.status, budget + len(spans) - end.budget)
