"""Integration from knot to knot, by adaptive steps across each interval.

Stopping at every output time and every jump buys three things. Counters of incidence restart from
zero, so a late trickle is never the difference of two large totals. Nothing is interpolated. And
with each interval rescaled to [0, 1], a jump's time is an ordinary input of the equations.
An interval in which the rates switch is cut into stretches, and each is solved in the same way.
"""

import enum
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import equinox.internal as eqxi
import jax
import jax.numpy as jnp

from epijax.solvers import tsit5
from epijax.solvers.rodas import rodas
from epijax.solvers.step_size import Clock, Tolerance, Verdict
from epijax.support.types import Scalar, Tree

# Among many intervals each takes few steps, and every checkpoint costs a copy.
_MANY_INTERVALS, _FEW_CHECKPOINTS, _CHECKPOINTS = 50, 3, 16
# With more entries, unrolled stages are slow to compile, and too large for XLA to make one kernel.
_MOST_UNROLLED_ENTRIES = 100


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
    """Whether to loop over the stages, however small the state is."""
    stretch: Any = None
    """What `advance` first follows, if the intervals must be cut at switches."""
    read: int | None = None
    """The number of entries that `slope` needs to be given, if those after them only count."""
    width: int = 1
    """The entries in each of the parts from which `slope` is joined."""

    @property
    def explicit(self) -> tsit5.Method:
        is_large = self.looped or self.start.size > _MOST_UNROLLED_ENTRIES
        return partial(tsit5.looped, width=self.width) if is_large else tsit5.unrolled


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


class Attempt(NamedTuple):
    """A step of length `h` from `s`, and what it starts from."""

    inputs: Any
    interval: Any
    s: jax.Array
    h: jax.Array
    z: jax.Array
    disturbance: Any


class Probe(Protocol):
    """A disturbance that is carried beside the state, and only steers the steps."""

    def start(self, z: jax.Array) -> Any: ...

    def follow(
        self, method: tsit5.Method, tolerance: Tolerance, attempt: Attempt
    ) -> tuple[Any, jax.Array]:
        """The disturbance after the step, and the ratio of its error to the allowed error."""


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
    disturbance: Any


_Course = tuple[_Carry, object]
_Stepping = tuple[jax.Array, jax.Array | None, _Carry]
"""The share of the interval that is crossed, the slope there if it is kept, and the rest."""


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
    return _loop(lambda state: state[-1], step, first, checkpoints)[:2]


def _loop(
    goes_on: Callable[[Tree], jax.Array],
    step: Callable[[Tree], Tree],
    first: Tree,
    checkpoints: int | None,
) -> Tree:
    if checkpoints is None:
        return jax.lax.while_loop(goes_on, step, first)
    return eqxi.while_loop(goes_on, step, first, kind="checkpointed", checkpoints=checkpoints)


def status_after(verdict: Verdict, budget: jax.Array) -> jax.Array:
    """That after a step which was tried with this many left."""
    status = jnp.where(verdict.is_stuck, Status.NOT_FINITE, Status.OK)
    return jnp.where(budget <= 0, Status.STEP_LIMIT, status).astype(jnp.int32)


def integrate(
    ode: PiecewiseODE, inputs: object, *, reversible: bool = False, probe: Probe | None = None
) -> Integral:
    """Solve the equations. Forward derivatives pass through, or reverse ones if `reversible`."""
    plan = ode.plan(inputs)
    tolerance, spans = jax.lax.stop_gradient((plan.tolerance, plan.spans))
    method = rodas if ode.implicit else plan.explicit
    few = len(spans) > _MANY_INTERVALS
    checkpoints = (_FEW_CHECKPOINTS if few else _CHECKPOINTS) if reversible else None
    # Traced once, however many stages call it.
    slope = jax.jit(ode.slope)

    def cross(carry: _Carry, interval: object, span: jax.Array) -> _Carry:
        clock = Clock.of(span)

        def field(s: Scalar, z: jax.Array) -> jax.Array:
            return slope(inputs, s, z, interval)

        def attempt(state: _Stepping) -> _Stepping:
            s, opening, (z, planned, budget, _, disturbance) = state
            end = clock.reach(s, planned, 1.0)
            step = method(field, s, end - s, z, opening)
            excess = tolerance.excess(*jax.lax.stop_gradient((z, step.end, step.error)))
            disturbed = None
            if probe is not None:
                tried = jax.lax.stop_gradient(Attempt(inputs, interval, s, end - s, z, disturbance))
                disturbed, unseen = probe.follow(method, tolerance, tried)
                excess = jnp.maximum(excess, unseen)
            verdict = clock.judge(excess, end - s, planned)
            after = end, None if opening is None else step.slopes[-1], step.end, disturbed
            s, opening, z, disturbance = jax.tree.map(
                partial(jnp.where, verdict.keep), after, (s, opening, z, disturbance)
            )
            status = status_after(verdict, budget)
            return s, opening, _Carry(z, verdict.proposal, budget - 1, status, disturbance)

        z, zero = ode.enter(inputs, carry.z, interval), jnp.zeros((), carry.z.dtype)
        opening = field(zero, z) if method is tsit5.unrolled else None
        first = zero, opening, carry._replace(z=z, step=clock.share(carry.step))
        end = _loop(
            lambda state: (state[0] < 1) & (state[2].status == Status.OK),
            attempt,
            first,
            checkpoints,
        )[2]
        is_lost = (end.status == Status.OK) & ~jnp.isfinite(end.z.sum())
        status = jnp.where(is_lost, jnp.int32(Status.NOT_FINITE), end.status)
        return end._replace(step=clock.duration(end.step, carry.step), status=status)

    def cross_interval(course: _Course, row: tuple[object, jax.Array]) -> tuple[_Course, jax.Array]:
        (carry, stretch), (interval, span) = course, row
        # Each interval brings one free step, so that a fine grid cannot use up the limit.
        carry = carry._replace(budget=carry.budget + (carry.status == Status.OK))
        if stretch is None:
            carry = cross(carry, interval, span)
        else:
            carry, stretch = over_stretches(
                partial(ode.advance, inputs, interval),
                lambda carry, part: cross(carry, part.interval, part.span),
                carry,
                stretch,
                checkpoints,
            )
        return (carry, stretch), carry.z * jnp.where(carry.status == Status.OK, 1.0, jnp.nan)

    budget = jnp.asarray(plan.max_steps, jnp.int32)
    length, disturbance = spans[-1, 1] - spans[0, 0], probe and probe.start(plan.start)
    carry = _Carry(plan.start, length, budget, jnp.int32(Status.OK), disturbance)
    body = jax.checkpoint(cross_interval) if reversible else cross_interval
    (end, _), ends = jax.lax.scan(body, (carry, plan.stretch), (plan.intervals, spans))
    return Integral(ends, end.status, budget + len(spans) - end.budget)
