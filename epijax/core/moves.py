"""Who leaves and who arrives in each stratum when a flow runs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.flows import Flow, Route
from epijax.core.layout import Layout

OUTSIDE = -1


class Move(NamedTuple):
    """People per unit time, in the shape of a compartment. They differ only between strata."""

    departures: jax.Array
    arrivals: jax.Array


def move_of(flow: Flow, layout: Layout) -> Move:
    """The totals of a flow. No array with an entry for every pair of strata is formed."""
    if flow.route.along is None:
        return Move(flow.rate, flow.rate)
    axis = layout.axis(flow.route.along)
    if not flow.route.by_matrix:
        is_last = np.indices(layout.shape)[axis] == layout.shape[axis] - 1
        departures = jnp.where(is_last, 0.0, flow.rate)
        return Move(departures, jnp.roll(departures, 1, axis))
    matrix = _matrix(flow)
    arrivals = jnp.moveaxis(jnp.tensordot(flow.rate, matrix, (axis, 0)), -1, axis)
    return Move(flow.rate * jnp.expand_dims(matrix.sum(axis=1), _others(layout, axis)), arrivals)


def destinations(route: Route, layout: Layout) -> int:
    """The number of places to which one stratum sends people."""
    return len(layout.strata[str(route.along)]) if route.by_matrix else 1


def transition_rates(flow: Flow, layout: Layout) -> jax.Array:
    """The rate from each stratum to each of its destinations, raveled."""
    if not flow.route.by_matrix:
        return move_of(flow, layout).departures.ravel()
    others = _others(layout, layout.axis(str(flow.route.along)))
    return (flow.rate[..., None] * jnp.expand_dims(_matrix(flow), others)).ravel()


def transition_ends(route: Route, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The source and target entry of each of `transition_rates`. Those who stay have one entry."""
    sources, targets = (
        np.full(layout.block, OUTSIDE) if end is None else layout.indices(end)
        for end in (route.source, route.target)
    )
    if route.along is None:
        return sources, targets
    axis = layout.axis(route.along)
    count, stride = layout.shape[axis], int(np.prod(layout.shape[axis + 1 :]))
    place = np.indices(layout.shape)[axis].ravel()
    if not route.by_matrix:
        return sources, np.where(place == count - 1, sources, targets + stride)
    shifts = stride * (np.arange(count)[None, :] - place[:, None])
    return np.repeat(sources, count), (targets[:, None] + shifts).ravel()


def _matrix(flow: Flow) -> jax.Array:
    matrix = jnp.asarray(flow.to, flow.rate.dtype)
    if flow.route.source != flow.route.target:
        return matrix
    return jnp.where(np.eye(len(matrix), dtype=bool), 0.0, matrix)


def _others(layout: Layout, axis: int) -> list[int]:
    return [i for i in range(len(layout.shape)) if i != axis]
