"""A model as equations on a flat state vector: what solvers and analyses work with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.errors import ModelError, unknown_name
from epijax.core.flows import Flow, Route
from epijax.core.layout import Layout
from epijax.core.moves import OUTSIDE as OUTSIDE
from epijax.core.moves import Move, destinations, move_of, transition_ends, transition_rates
from epijax.core.namespace import Namespace
from epijax.core.schedules import Schedule
from epijax.core.tracing import users_code

FlowFunction = Callable[[Any, Any, Any], Mapping[str, Flow]]
Params = dict[str, Any]
"""Every parameter of a model, each an array or a `Schedule`."""


@dataclass(frozen=True, eq=False)
class System:
    """The equations x' = f(t, x, params). Hashed by identity, so it can be static under `jit`."""

    name: str
    function: FlowFunction
    layout: Layout
    param_names: tuple[str, ...]
    routes: Mapping[str, Route]
    uses_time: bool
    """Whether the function reads `t`. Schedules among the parameters are apart from this."""
    net_flows: bool
    """Whether flows are net changes of either sign (a wrapped ODE), not movements of people."""

    def flows(self, t: Any, x: Any, params: Params) -> dict[str, Flow]:
        """What the function returns, with every rate in the shape of a compartment."""
        now = {name: _value_at(params[name], t) for name in self.param_names}
        flows, shape = _call(self.function, self.layout, t, x, now), self.layout.shape
        rates = {name: jnp.asarray(flows[name].rate, x.dtype) for name in self.routes}
        return {k: replace(flows[k], rate=jnp.broadcast_to(v, shape)) for k, v in rates.items()}

    def moves(self, t: Any, x: Any, params: Params) -> dict[str, Move]:
        return {name: move_of(flow, self.layout) for name, flow in self.flows(t, x, params).items()}

    def rates(self, t: Any, x: Any, params: Params) -> dict[str, jax.Array]:
        """Each flow's rate, by the stratum that people leave."""
        return {name: move.departures for name, move in self.moves(t, x, params).items()}

    def net_change(self, moves: Mapping[str, Move]) -> jax.Array:
        """Inflow less outflow of every entry of the state, from some or all of the flows."""
        change = dict.fromkeys(self.layout.compartments, jnp.zeros(self.layout.shape))
        for name, move in moves.items():
            route = self.routes[name]
            if route.source is not None:
                change[route.source] = change[route.source] - move.departures
            if route.target is not None:
                change[route.target] = change[route.target] + move.arrivals
        return self.layout.pack(change)

    def vector_field(self, t: Any, x: Any, params: Params) -> jax.Array:
        return self.net_change(self.moves(t, x, params))

    def new_infections(self, t: Any, x: Any, params: Params) -> jax.Array:
        """The rate at which new infections arrive in every entry of the state."""
        arrivals = dict.fromkeys(self.layout.compartments, jnp.zeros(self.layout.shape))
        for name, rate in self.rates(t, x, params).items():
            route = self.routes[name]
            if route.is_infection and route.target is not None:
                arrivals[route.target] = arrivals[route.target] + rate
        return self.layout.pack(arrivals)

    def is_autonomous(self, params: Params) -> bool:
        return not self.uses_time and not any(isinstance(v, Schedule) for v in params.values())

    @cached_property
    def transitions(self) -> tuple[np.ndarray, np.ndarray]:
        """Source and target index (or `OUTSIDE`) of every way in which one person can move.

        There is one for each flow and stratum, and under a matrix for each destination too.
        """
        ends = [transition_ends(route, self.layout) for route in self.routes.values()]
        return np.concatenate([end[0] for end in ends]), np.concatenate([end[1] for end in ends])

    def transition_rates(self, t: Any, x: Any, params: Params) -> jax.Array:
        flows = self.flows(t, x, params).values()
        return jnp.concatenate([transition_rates(flow, self.layout) for flow in flows])


def build_system(
    name: str, function: FlowFunction, layout: Layout, params: Params, *, net_flows: bool
) -> System:
    """Trace the function once, to learn its flows and catch its mistakes."""
    routes: dict[str, Route] = {}

    def probe(t: Any, x: Any, values: list[Any]) -> list[Any]:
        flows = _call(function, layout, t, x, dict(zip(params, values, strict=True)))
        _check_flows(flows, layout)
        routes.update({key: flow.route for key, flow in flows.items()})
        return [(flow.rate, flow.to) for flow in flows.values()]

    values = [_value_at(value, 0.0) for value in params.values()]
    with users_code(f"Model {name!r}"):
        jaxpr = jax.make_jaxpr(probe)(0.0, np.ones(layout.size), values).jaxpr
    operands = [*jaxpr.outvars, *(var for equation in jaxpr.eqns for var in equation.invars)]
    uses_time = any(var is jaxpr.invars[0] for var in operands)
    return System(name, function, layout, tuple(params), routes, uses_time, net_flows)


def _value_at(value: Any, t: Any) -> jax.Array:
    return value(t) if isinstance(value, Schedule) else jnp.asarray(value)


def _call(function: FlowFunction, layout: Layout, t: Any, x: Any, now: Params) -> Any:
    y = Namespace("compartment", layout.unpack(jnp.asarray(x)))
    # Users' functions are ordinary jax.numpy, whatever strictness the caller has switched on.
    with jax.numpy_rank_promotion("allow"):
        return function(t, y, Namespace("parameter", now))


def _check_flows(flows: Any, layout: Layout) -> None:
    if not isinstance(flows, Mapping) or not flows:
        raise ModelError(
            "The function must return a dict of named flows, such as "
            "{'recovery': ej.flow('I', 'R', p.gamma * y.I)}. For one that returns derivatives, "
            "use ej.wrap."
        )
    for name, flow in flows.items():
        if not isinstance(name, str) or not isinstance(flow, Flow):
            raise ModelError(
                f"Entry {name!r} must be a text name with an ej.flow(source, target, rate) or an "
                "ej.infection(source, target, rate)."
            )
        _check_route(name, flow.route, layout)
        _check_rate(name, flow, layout)


def _check_route(name: str, route: Route, layout: Layout) -> None:
    for end in (route.source, route.target):
        if end is not None and not (isinstance(end, str) and end in layout.compartments):
            problem = unknown_name("compartment", end, layout.compartments)
            raise ModelError(f"In flow {name!r}: {problem}")
    if route.along is not None or route.by_matrix:
        _check_axis(name, route, layout)
    elif route.source == route.target:
        raise ModelError(
            f"Flow {name!r} runs from {route.source} to {route.target}, so it changes nothing. "
            "Give it two different ends, or name the axis of a move between strata with `along`."
        )
    if route.is_infection and route.target not in layout.infected:
        raise ModelError(
            f"Infection {name!r} ends in {route.target}, which is not listed in `infected`. "
            "List it there, or make this an ej.flow."
        )


def _check_axis(name: str, route: Route, layout: Layout) -> None:
    if route.along is None:
        raise ModelError(f"Flow {name!r} has a matrix `to`. Name its axis with `along`.")
    if not isinstance(route.along, str) or route.along not in layout.strata:
        raise ModelError(f"In flow {name!r}: {unknown_name('axis', route.along, layout.strata)}")
    if route.source is None or route.target is None:
        raise ModelError(
            f"Flow {name!r} enters or leaves the population, so it cannot run along an axis. Drop "
            "`along`, and give it a rate of zero in the strata that it does not touch."
        )


def _check_rate(name: str, flow: Flow, layout: Layout) -> None:
    square = (destinations(flow.route, layout),) * 2
    if flow.route.by_matrix and (given := jnp.asarray(flow.to, float).shape) != square:
        raise ModelError(
            f"The matrix `to` of flow {name!r} has shape {given}, but axis {flow.route.along!r} "
            f"needs {square}: a row for each origin, and a column for each destination."
        )
    shape = jnp.asarray(flow.rate, float).shape
    # A scalar taken from every stratum is nearly always a sum made by mistake.
    if shape != layout.shape and not (shape == () and flow.route.source is None):
        remedy = "Give one rate for each stratum." if layout.strata else "Declare `strata`."
        raise ModelError(
            f"The rate of flow {name!r} has shape {shape}, but compartments have shape "
            f"{layout.shape}. {remedy}"
        )
