"""A solve that keeps each step's interpolant, for the adjoint equations to read.

A compiled program cannot grow an array, so the tape is a ring that holds the latest steps. Earlier
ones are taken again when they are needed, from the start of an interval. The solve is one flat
loop, whose step does nothing once it is over: under `vmap`, JAX would otherwise copy the whole
tape at every step to hold back those that have finished.
"""

from functools import partial
from typing import NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp

from epijax.solvers import tsit5
from epijax.solvers.integrate import Integral, PiecewiseODE, Plan, Status, status_after
from epijax.solvers.step_size import Clock
from epijax.support.types import Array, Scalar, Tree

# Beyond a step for each interval, the ring has room for as many as fit these values, within limits.
_SPARE_VALUES, _LEAST_SPARE, _MOST_SPARE = 16_000, 48, 1_000
_MOST_VALUES = 50_000_000
_COEFFICIENTS = 5


class Place(NamedTuple):
    """A time, as an interval and the share of it that is crossed."""

    interval: jax.Array
    share: jax.Array


class Ring(NamedTuple):
    """Step n is in row n modulo the length. The row after the last step holds nothing."""

    intervals: jax.Array
    shares: jax.Array
    """Those of its interval at which a step starts and ends."""
    coefficients: jax.Array
    steps: jax.Array


class Tape(NamedTuple):
    ring: Ring
    ends: jax.Array
    counts: jax.Array
    """The steps that were kept up to the end of each interval."""
    status: jax.Array


class _Run(NamedTuple):
    place: Place
    z: jax.Array
    step: jax.Array
    budget: jax.Array
    tape: Tape


def row(rows: Tree, index: Array) -> Tree:
    take = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(lambda leaf: take(leaf, index), rows)


def with_row(rows: Tree, index: Array, values: Tree) -> Tree:
    put = partial(jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)
    return jax.tree.map(lambda leaf, value: put(leaf, value, index), rows, values)


def state_before(plan: Plan, tape: Tape, interval: jax.Array) -> jax.Array:
    """The state that closed the interval before this one."""
    return jnp.where(interval > 0, row(tape.ends, jnp.maximum(interval - 1, 0)), plan.start)


def record(ode: PiecewiseODE, inputs: object) -> tuple[Integral, Tape]:
    """What `integrate` gives for explicit equations without switches, and the tape."""
    plan = ode.plan(inputs)
    count, dtype, read = len(plan.spans), plan.start.dtype, plan.start[:, : plan.read]
    values = _COEFFICIENTS * read.size
    spare = min(max(_SPARE_VALUES // values, _LEAST_SPARE), _MOST_SPARE)
    length = max(min(count + spare, _MOST_VALUES // values), _LEAST_SPARE)
    zero = jnp.int32(0)
    ring = Ring(
        jnp.zeros(length, jnp.int32),
        jnp.zeros((length, 2), dtype),
        jnp.zeros((length, _COEFFICIENTS, *read.shape), dtype),
        zero,
    )
    ends = jnp.zeros((count, *plan.start.shape), dtype)
    blank = Tape(ring, ends, jnp.zeros(count, jnp.int32), zero)
    last = Place(jnp.int32(count - 1), jnp.ones((), dtype))
    run = _run(ode, inputs, plan, blank, zero, last, plan.explicit, keeps_ends=True)
    is_reached = (jnp.arange(count) < run.place.interval)[:, None, None]
    ends = run.tape.ends * jnp.where(is_reached, 1.0, jnp.nan)
    steps = jnp.asarray(plan.max_steps, jnp.int32) + 1 + run.place.interval - run.budget
    return Integral(ends, run.tape.status, steps), run.tape


def retaken(ode: PiecewiseODE, inputs: object, plan: Plan, tape: Tape, until: Place) -> Tape:
    """The tape with the steps that lead up to `until` on its ring. None lead up to the start."""
    earlier = jnp.where(until.interval > 0, tape.counts[jnp.maximum(until.interval - 1, 0)], 0)
    # Far enough back to fill half the ring. From the middle of an interval, just its own steps.
    first = jnp.sum(tape.counts <= earlier - len(tape.ring.shares) // 2, dtype=jnp.int32)
    is_long = tape.counts[until.interval] - earlier > len(tape.ring.shares) // 2
    first = jnp.where(is_long, until.interval, jnp.minimum(first + 1, until.interval))
    blank = tape._replace(ring=tape.ring._replace(steps=jnp.int32(0)))
    method = plan._replace(looped=True).explicit
    return _run(ode, inputs, plan, blank, first, until, method, keeps_ends=False).tape


def _run(
    ode: PiecewiseODE,
    inputs: object,
    plan: Plan,
    tape: Tape,
    first: jax.Array,
    until: Place,
    method: tsit5.Method,
    keeps_ends: bool,
) -> _Run:
    slope, last = jax.jit(ode.slope), len(plan.spans) - 1

    def goes_on(run: _Run) -> jax.Array:
        i, s = run.place
        is_early = (i < until.interval) | ((i == until.interval) & (s < until.share))
        return is_early & (run.tape.status == Status.OK)

    def attempt(run: _Run) -> _Run:
        (i, s), is_live, tape = run.place, goes_on(run), run.tape
        interval, span = row((plan.intervals, plan.spans), jnp.minimum(i, last))
        clock = Clock.of(span)
        planned = clock.share(run.step)
        end = clock.reach(s, planned, jnp.where(i == until.interval, until.share, 1.0))

        def field(s: Scalar, z: jax.Array) -> jax.Array:
            return slope(inputs, s, z, interval)

        z = jnp.where(s == 0, ode.enter(inputs, run.z, interval), run.z)
        step = method(field, s, end - s, z, None)
        verdict = clock.judge(plan.tolerance.excess(z, step.end, step.error), end - s, planned)
        status = jnp.where(is_live, status_after(verdict, run.budget), tape.status)
        keep = is_live & verdict.keep & (status == Status.OK)
        closes = keep & (end == 1)
        read = [stage[:, : plan.read] for stage in step.slopes]
        own = i, jnp.stack([s, end]), tsit5.interpolant(end - s, z[:, : plan.read], read)
        rows = with_row(tape.ring[:3], tape.ring.steps % len(tape.ring.shares), own)
        tape = tape._replace(ring=Ring(*rows, tape.ring.steps + keep), status=status)
        z = jnp.where(keep, step.end, run.z)
        if keeps_ends:
            ends, counts = with_row(tape[1:3], jnp.minimum(i, last), (z, tape.ring.steps))
            tape = tape._replace(ends=ends, counts=counts)
        place = Place(i + closes, jnp.where(closes, 0.0, jnp.where(keep, end, s)))
        # Each interval brings one free step, as in `integrate`.
        budget = run.budget - is_live + closes
        return _Run(place, z, clock.duration(verdict.proposal, run.step), budget, tape)

    start = _Run(
        Place(first, jnp.zeros((), plan.start.dtype)),
        state_before(plan, tape, first),
        plan.spans[-1, 1] - plan.spans[0, 0],
        jnp.asarray(plan.max_steps, jnp.int32) + 1,
        tape,
    )
    return jax.lax.while_loop(lambda run: eqxi.unvmap_any(goes_on(run)), attempt, start)
