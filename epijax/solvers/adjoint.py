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
    intervals: Arrays
    """The gradient in what describes each interval, where the inputs move that."""
    step: jax.Array
    budget: jax.Array
    status: jax.Array

    @property
    def goes_on(self) -> jax.Array:
        return (self.place.interval >= 0) & (self.status == Status.OK)


class _Step(NamedTuple):
    adjoint: jax.Array
    gradient: Arrays
    interval: Arrays
    excess: jax.Array


def pull_back(
    ode: PiecewiseODE, moving: Moving, inputs: object, tape: Tape, weights: jax.Array
) -> Arrays:
    """The gradient of the weighted sum of the ends in the moving inputs. NaN after a failure."""
    values, plan = moving.of(inputs), ode.plan(inputs)

    def planned(at: Arrays) -> Plan:
        return ode.plan(moving.into(inputs, at))

    timing = Moving.by(lambda at: planned(at).intervals, values)
    adjoint = _Adjoint(ode, moving, timing, inputs, plan, weights)

    def unwind(state: tuple[_Sweep, Tape]) -> tuple[_Sweep, Tape]:
        sweep = adjoint.along(*state)
        until = Place(jnp.where(sweep.goes_on, sweep.place.interval, -1), sweep.place.share)
        tape = retaken(ode, inputs, plan, state[1], until)
        return sweep._replace(status=jnp.maximum(sweep.status, tape.status)), tape

    first = _Sweep(
        Place(jnp.int32(len(weights) - 1), jnp.ones((), weights.dtype)),
        weights[-1],
        jax.tree.map(jnp.zeros_like, values),
        jax.tree.map(jnp.zeros_like, timing.of(plan.intervals)),
        plan.spans[-1, 1] - plan.spans[0, 0],
        # As many steps as the solution may take, beyond those that it did take.
        jnp.asarray(plan.max_steps, jnp.int32) + tape.counts[-1],
        tape.status,
    )
    end = jax.lax.while_loop(
        lambda state: eqxi.unvmap_any(state[0].goes_on), unwind, (first, tape)
    )[0]
    _, pull = jax.vjp(lambda at: ((own := planned(at)).start, timing.of(own.intervals)), values)
    validity = jnp.where(end.status == Status.OK, 1.0, jnp.nan)
    return [a * validity for a in _add(end.gradient, *pull((end.adjoint, end.intervals)))]


def _add(first: Tree, second: Tree, weight: Scalar = 1.0) -> Tree:
    return jax.tree.map(lambda a, b: a + weight * b, first, second)


def _bundled(parts: Arrays) -> Arrays:
    """The arrays, and then all the single numbers as one, which XLA adds up in one kernel."""
    return [*(a for a in parts if a.ndim), jnp.array([a for a in parts if not a.ndim])]


def _unbundled(bundles: Arrays, like: Arrays) -> Arrays:
    arrays, numbers = iter(bundles), iter(bundles[-1])
    return [next(arrays if a.ndim else numbers).astype(a.dtype) for a in like]


def _chosen(is_first: jax.Array, first: Tree, second: Tree) -> Tree:
    return jax.tree.map(partial(jnp.where, is_first), first, second)


class _Adjoint(NamedTuple):
    ode: PiecewiseODE
    moving: Moving
    timing: Moving
    """The leaves of an interval that the moving inputs move."""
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
    ) -> tuple[jax.Array, Arrays, Arrays]:
        """Back through the opening of an interval, to the end of the one before."""

        def enter(values: Arrays, z: jax.Array, times: Arrays) -> jax.Array:
            inputs = self.moving.into(self.inputs, values)
            return self.ode.enter(inputs, z, self.timing.into(interval, times))

        at = self.moving.of(self.inputs), state_before(self.plan, tape, i), self.timing.of(interval)
        gradient, adjoint, own = jax.vjp(enter, *at)[1](step.adjoint)
        adjoint += jnp.where(i > 0, row(self.weights, jnp.maximum(i - 1, 0)), 0.0)
        return adjoint, _add(step.gradient, gradient), _add(step.interval, own)

    def _step(
        self, sweep: _Sweep, h: jax.Array, interval: object, shares: jax.Array, taped: jax.Array
    ) -> _Step:
        (a, _, error), values = tsit5.tableau(), self.moving.of(self.inputs)
        own, counters = jnp.split(sweep.adjoint, [taped.shape[-1]], axis=1)

        def slope(s: jax.Array, x: jax.Array, values: Arrays, times: Arrays) -> jax.Array:
            inputs, moved = self.moving.into(self.inputs, values), self.timing.into(interval, times)
            return self.ode.slope(inputs, s, x.reshape(own.shape), moved)

        def field(sums: Any, fraction: jax.Array, y: jax.Array, pair: Any) -> tuple[jax.Array, Any]:
            s, (totals, changes) = sweep.place.share - fraction * h, sums
            x, *lower = list(taped.reshape(len(taped), -1, self.plan.width))[::-1]
            for coefficient in lower:
                x = x * ((s - shares[0]) / (shares[1] - shares[0])) + coefficient
            pull = jax.vjp(partial(slope, s), x, values, self.timing.of(interval))[1]
            by_state, by_value, by_time = pull(self._joined(y, counters))
            parts = zip(totals, _bundled(by_value), strict=True)
            totals = [total + jnp.multiply.outer(h * pair, new) for total, new in parts]
            return by_state, (totals, _add(changes, by_time, h * pair[0]))

        # Each total has a row for the gradient, and one for its error.
        pairs = np.stack([a[-1], error], axis=1).astype(own.dtype)
        totals = [jnp.zeros((2, *part.shape), own.dtype) for part in _bundled(values)]
        first = totals, row(sweep.intervals, sweep.place.interval)
        step, (totals, changes) = tsit5.over_stages(
            field, h, own, None, self.plan.width, first, pairs
        )
        gains, errors = (_unbundled([total[i] for total in totals], values) for i in range(2))
        adjoint, gradient = self._joined(step.end, counters), _add(sweep.gradient, gains)
        missed = jnp.abs(step.error).sum()
        return _Step(adjoint, gradient, changes, self._excess(adjoint, missed, gradient, errors))

    def _joined(self, own: jax.Array, counters: jax.Array) -> jax.Array:
        """Joined in the shape of the slope's parts, so that XLA can take them apart for free."""
        shape = (*own.shape[: len(own) > 1], -1, self.plan.width)
        parts = [part.reshape(shape) for part in (own, counters)]
        return jnp.concatenate(parts, axis=-2).reshape(len(own), -1)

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
