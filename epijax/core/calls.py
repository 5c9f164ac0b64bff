"""A call of a user's function, with what it returns as plain arrays."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from epijax.core.flows import Flow
from epijax.core.layout import Layout
from epijax.core.namespace import Namespace
from epijax.core.pulses import Pulse, by_strata, times_acted
from epijax.core.schedules import Schedule
from epijax.core.types import Param, State, Time

FlowFunction = Callable[[Any, Any, Any], Mapping[str, Flow | Pulse]]
"""`(t, y, p)`, which users may annotate as they like."""


class Terms(NamedTuple):
    flows: dict[str, tuple[jax.Array, jax.Array | None]]
    """Each one's rate in the shape of a compartment, and its matrix of destinations."""
    pulses: list[Pulse]


def value_at(value: Param, t: Time) -> jax.Array:
    return value(t) if isinstance(value, Schedule) else jnp.asarray(value)


def call_model(
    function: FlowFunction, layout: Layout, t: Time, x: State, now: Mapping[str, jax.Array]
) -> Mapping[str, Flow | Pulse]:
    y = Namespace("compartment", layout.unpack(jnp.asarray(x)))
    # Users' functions are ordinary jax.numpy, whatever strictness the caller has switched on.
    with jax.numpy_rank_promotion("allow"):
        return function(t, y, Namespace("parameter", now))


def terms_of(
    function: FlowFunction, layout: Layout, t: Time, x: State, now: Mapping[str, jax.Array]
) -> Terms:
    returned = call_model(function, layout, t, x, now)
    flows = {
        name: (jnp.broadcast_to(jnp.asarray(flow.rate, x.dtype), layout.shape), _matrix(flow))
        for name, flow in returned.items()
        if isinstance(flow, Flow)
    }
    return Terms(flows, [by_strata(layout, p) for p in returned.values() if isinstance(p, Pulse)])


def pulses_so_far(terms: Terms, t: Time) -> jax.Array:
    return jnp.array([times_acted(pulse, t, i) for i, pulse in enumerate(terms.pulses)], float)


def _matrix(flow: Flow) -> jax.Array | None:
    return None if flow.to is None else jnp.asarray(flow.to, float)
