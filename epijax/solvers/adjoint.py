"""A gradient from the adjoint equations, solved backwards along a tape of the solution.

With z' = f(s, z, p), the adjoint obeys a' = -a df/dz, and the gradient gathers a df/dp. They take
the solution's own steps where those are short enough, but have their own error control: a solution
at rest allows steps of any length, and its derivatives do not.
"""

from functools import partial
from typing import Any, NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np

from epijax.solvers import tsit5
from epijax.solvers.integrate import PiecewiseODE, Plan, Status, status_after
from epijax.solvers.linear import Arrays
from epijax.solvers.moving import Moving
from epijax.solvers.step_size import DERIVATIVE_SLACK, ROW_FLOOR, Clock
from epijax.solvers.tape import Place, Tape, retaken, row, state_before, with_row
from epijax.support.types import Scalar, Tree


class _Sweep(NamedTuple):
    place: Place
    """How far back it has come. The weights of the interval's end are already in `adjoint`."""
    adjoint: jax.Array
    gradient: Arrays
    intervals: Any
    """The gradient in what describes each interval."""
    step: jax.Array
    budget: jax.Array
    status: jax.Array

    @property
    def goes_on(self) -> jax.Array:
        return (self.place.interval >= 0) & (self.status == Status.OK)


class _Step(NamedTuple):
    adjoint: jax.Array
    gradient: Arrays
    interval: Any
    excess: jax.Array


def pull_back(
    ode: PiecewiseODE, moving: Moving, inputs: object, tape: Tape, weights: jax.Array
) -> Arrays:
    """The gradient of the weighted sum of the ends in the moving inputs. NaN after a failure."""
    values, plan = moving.of(inputs), ode.plan(inputs)
    adjoint = _Adjoint(ode, moving, inputs, plan, weights)

    def unwind(state: tuple[_Sweep, Tape]) -> tuple[_Sweep, Tape]:
        sweep = adjoint.along(*state)
        until = Place(jnp.where(sweep.goes_on, sweep.place.interval, -1), sweep.place.share)
        tape = retaken(ode, inputs, plan, state[1], until)
        return sweep._replace(status=jnp.maximum(sweep.status, tape.status)), tape

    first = _Sweep(
        Place(jnp.int32(len(weights) - 1), jnp.ones((), weights.dtype)),
        weights[-1],
        jax.tree.map(jnp.zeros_like, values),
        jax.tree.map(jnp.zeros_like, plan.intervals),
        plan.spans[-1, 1] - plan.spans[0, 0],
        # As many steps as the solution may take, beyond those that it did take.
        jnp.asarray(plan.max_steps, jnp.int32) + tape.counts[-1],
        tape.status,
    )
    end = jax.lax.while_loop(
        lambda state: eqxi.unvmap_any(state[0].goes_on), unwind, (first, tape)
    )[0]
    _, pull = jax.vjp(lambda at: ode.plan(moving.into(inputs, at))[:2], values)
    validity = jnp.where(end.status == Status.OK, 1.0, jnp.nan)
    return [a * validity for a in _add(end.gradient, *pull((end.adjoint, end.intervals)))]


def _add(first: Tree, second: Tree, weight: Scalar = 1.0) -> Tree:
    return jax.tree.map(lambda a, b: a + weight * b, first, second)


def _chosen(is_first: jax.Array, first: Tree, second: Tree) -> Tree:
    return jax.tree.map(partial(jnp.where, is_first), first, second)


class _Adjoint(NamedTuple):
    ode: PiecewiseODE
    moving: Moving
    inputs: object
    plan: Plan
    weights: jax.Array

    def along(self, sweep: _Sweep, tape: Tape) -> _Sweep:
        """Back over every step that the ring holds."""
        ring, length = tape.ring, len(tape.ring.shares)
        oldest = jnp.maximum(ring.steps - length + 1, 0)

        def goes_on(state: tuple[jax.Array, _Sweep]) -> jax.Array:
            return (state[0] >= oldest) & state[1].goes_on

        def attempt(state: tuple[jax.Array, _Sweep]) -> tuple[jax.Array, _Sweep]:
            (number, sweep), is_live = state, goes_on(state)
            i, shares, coefficients = row(ring[:3], jnp.maximum(number, 0) % length)
            interval, span = row((self.plan.intervals, self.plan.spans), i)
            clock, s = Clock.of(span), sweep.place.share
            planned = clock.share(sweep.step)
            end = -clock.reach(-s, planned, -shares[0])
            step = self._step(sweep, s - end, interval, shares, coefficients)
            verdict = clock.judge(step.excess, s - end, planned)
            keep = is_live & verdict.keep
            opens = keep & (end == 0)
            pulled = _chosen(opens, self._entered(step, tape, i, interval), step[:3])
            before = sweep.adjoint, sweep.gradient, row(sweep.intervals, i)
            adjoint, gradient, own = _chosen(keep, pulled, before)
            return number - (keep & (end == shares[0])), _Sweep(
                Place(sweep.place.interval - opens, jnp.where(opens, 1.0, jnp.where(keep, end, s))),
                adjoint,
                gradient,
                with_row(sweep.intervals, i, own),
                clock.duration(verdict.proposal, sweep.step),
                sweep.budget - is_live,
                jnp.where(is_live, status_after(verdict, sweep.budget), sweep.status),
            )

        first = ring.steps - 1, sweep
        return jax.lax.while_loop(lambda state: eqxi.unvmap_any(goes_on(state)), attempt, first)[1]

    def _entered(
        self, step: _Step, tape: Tape, i: jax.Array, interval: object
    ) -> tuple[jax.Array, Arrays, object]:
        """Back through the opening of an interval, to the end of the one before."""

        def enter(values: Arrays, z: jax.Array, interval: object) -> jax.Array:
            return self.ode.enter(self.moving.into(self.inputs, values), z, interval)

        at = self.moving.of(self.inputs), state_before(self.plan, tape, i), interval
        gradient, adjoint, own = jax.vjp(enter, *at)[1](step.adjoint)
        adjoint += jnp.where(i > 0, row(self.weights, jnp.maximum(i - 1, 0)), 0.0)
        return adjoint, _add(step.gradient, gradient), _add(step.interval, own)

    def _step(
        self, sweep: _Sweep, h: jax.Array, interval: object, shares: jax.Array, taped: jax.Array
    ) -> _Step:
        (a, c, error), values = tsit5.tableau(), self.moving.of(self.inputs)
        read = taped.shape[-1]
        own, counters = sweep.adjoint[:, :read], sweep.adjoint[:, read:]

        def slope(s: jax.Array, x: jax.Array, values: Arrays, interval: object) -> jax.Array:
            z = jnp.concatenate([x, jnp.zeros_like(counters)], axis=1)
            return self.ode.slope(self.moving.into(self.inputs, values), s, z, interval)

        def stage(sums: Any, row: Any) -> tuple[Any, None]:
            (slopes, gradient, changes, errors), (i, weights, fraction, weight, miss) = sums, row
            s = sweep.place.share - fraction * h
            share, x = (s - shares[0]) / (shares[1] - shares[0]), taped[-1]
            for coefficient in list(taped)[-2::-1]:
                x = x * share + coefficient
            adjoint = jnp.concatenate([own + h * tsit5.weighted(weights, slopes), counters], axis=1)
            by_state, by_value, by_interval = jax.vjp(partial(slope, s), x, values, interval)[1](
                adjoint
            )
            return (
                with_row(slopes, i, by_state),
                _add(gradient, by_value, h * weight),
                _add(changes, by_interval, h * weight),
                _add(errors, by_value, h * miss),
            ), None

        rows = np.arange(tsit5.STAGES), *(part.astype(own.dtype) for part in (a, c, a[-1], error))
        first = (
            jnp.zeros((tsit5.STAGES, *own.shape), own.dtype),
            sweep.gradient,
            row(sweep.intervals, sweep.place.interval),
            jax.tree.map(jnp.zeros_like, values),
        )
        slopes, gradient, changes, errors = jax.lax.scan(stage, first, rows)[0]
        after = own + h * tsit5.combine(a[-1], list(slopes))
        adjoint = jnp.concatenate([after, counters], axis=1)
        missed = h * jnp.abs(tsit5.combine(error, list(slopes))).sum()
        return _Step(adjoint, gradient, changes, self._excess(adjoint, missed, gradient, errors))

    def _excess(
        self, adjoint: jax.Array, missed: jax.Array, gradient: Arrays, errors: Arrays
    ) -> jax.Array:
        """Each may err in proportion to its 1-norm; the gradient's is for relative changes."""
        sizes = [jnp.where(a == 0, 1.0, jnp.abs(a)) for a in self.moving.of(self.inputs)]

        def norm(parts: Arrays) -> Scalar:
            return sum(jnp.sum(jnp.abs(a) * size) for a, size in zip(parts, sizes, strict=True))

        rtol, atol = DERIVATIVE_SLACK * self.plan.tolerance.rtol, self.plan.tolerance.atol
        size = jnp.abs(adjoint).sum() + jnp.finfo(adjoint.dtype).tiny ** 0.5
        worst = jnp.maximum(
            missed / (rtol * size), norm(errors) / (rtol * norm(gradient) + ROW_FLOOR * atol * size)
        )
        return jnp.where(jnp.isnan(worst), jnp.inf, worst)
