"""Functions of schedules, which are schedules again, and their means over rows of data."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.calls import value_at
from epijax.core.curves import Seasonal
from epijax.core.schedules import OnPiece, RepeatingSteps, Schedule, steps
from epijax.core.types import Param
from epijax.support.arrays import is_traced
from epijax.support.types import Array, Scalar

_MEAN_POINTS = 2048


class Time(Schedule):
    """`t` itself."""

    origin: Array

    def _on_piece(self, t: Scalar, piece: Array) -> jax.Array:
        return jnp.subtract(t, self.origin)


class Combined(Schedule):
    function: Callable[..., Any] = eqx.field(static=True)
    parts: tuple[Param, ...]
    times: Array
    pieces: Array
    """For each of its own pieces, that of every part. Floats, as all leaves of parameters are."""

    @property
    def jumps(self) -> Array:
        return self.times

    def _on_piece(self, t: Scalar, piece: Array) -> jax.Array:
        own = jnp.asarray(self.pieces)[piece].astype(int)
        now = [
            OnPiece(part, own[i])(t) if isinstance(part, Schedule) else part
            for i, part in enumerate(self.parts)
        ]
        return call(self.function, now)


def call(function: Callable[..., Any], arguments: Sequence[Param]) -> jax.Array:
    with jax.numpy_rank_promotion("allow"):
        return jnp.asarray(function(*arguments), float)


def combine(function: Callable[..., Any], parts: Sequence[Param]) -> Param:
    """`function` of numbers and schedules. Steps stay steps, which the solver takes fastest."""
    schedules = [part for part in parts if isinstance(part, Schedule)]
    if not schedules:
        return call(function, parts)
    times, pieces = merged([p.jumps if isinstance(p, Schedule) else np.zeros(0) for p in parts])
    whole = Combined(function, tuple(parts), times, pieces)
    if not all(type(schedule) is _STEPS for schedule in schedules):
        return whole
    return steps(times, jax.vmap(lambda i: OnPiece(whole, i)(0.0))(np.arange(len(times) + 1)))


def merged(jumps: Sequence[Array]) -> tuple[Array, Array]:
    """All the times in order, and before the first and after each, how many of each list passed."""
    if not is_traced(jumps):
        times = np.unique(np.concatenate(jumps))
        passed = [np.searchsorted(own, np.r_[-np.inf, times], side="right") for own in jumps]
        return times, np.transpose(passed).astype(float)
    owner = np.repeat(np.eye(len(jumps)), [len(own) for own in jumps], axis=0)
    order = jnp.argsort(every := jnp.concatenate(jumps))
    return every[order], jnp.pad(jnp.cumsum(jnp.asarray(owner)[order], axis=0), ((1, 0), (0, 0)))


def repeats(value: object) -> bool:
    return isinstance(value, Seasonal | RepeatingSteps)


def held(value: Param) -> Param:
    """What repeats as it is, and all else at its value at t = 0."""
    if isinstance(value, Combined):
        parts = tuple(map(held, value.parts))
        if any(isinstance(part, Schedule) for part in parts):
            return replace(value, parts=parts, times=np.zeros(0), pieces=np.zeros((1, len(parts))))
    return value if repeats(value) else value_at(value, 0.0)


def mean_over(schedule: Schedule, first: Array, last: Array, parts: int = 1) -> jax.Array:
    """Over each span, by midpoints between jumps, so that their times have a derivative.

    Unless the schedule is plain steps, each span is first cut into `parts`.
    """
    if parts > 1 and type(schedule) is not _STEPS:
        edges = jnp.linspace(first, last, parts + 1, axis=1)
        means = mean_over(schedule, edges[:, :-1].ravel(), edges[:, 1:].ravel())
        return means.reshape(-1, parts).mean(axis=1)
    count, points = len(first), jnp.concatenate([last, first, schedule.jumps])
    order = jnp.argsort(points, stable=True)
    points, kind = points[order], order[:-1] // count
    ended, begun, piece = jnp.cumsum(kind == 0), jnp.cumsum(kind == 1), jnp.cumsum(kind > 1)
    levels = jax.vmap(lambda i, t: OnPiece(schedule, i)(t))(piece, (points[1:] + points[:-1]) / 2)
    row = jnp.where(begun > ended, begun - 1, count)
    return jax.ops.segment_sum(levels * jnp.diff(points), row, count) / (last - first)


def time_average(value: Param, span: Scalar) -> Param:
    """From zero to `span`, by midpoints on a grid that holds every step."""
    if not isinstance(value, Schedule):
        return value
    parts = jax.tree.leaves(value, is_leaf=lambda part: isinstance(part, RepeatingSteps))
    times = [value.jumps, *(part.times for part in parts if isinstance(part, RepeatingSteps))]
    edges = jnp.concatenate([jnp.linspace(0, span, _MEAN_POINTS), *times])
    edges = jnp.sort(jnp.clip(edges, 0, span))
    return jnp.tensordot(jnp.diff(edges), value((edges[1:] + edges[:-1]) / 2), 1) / span


_STEPS = type(steps([0.0], [0.0, 0.0]))
