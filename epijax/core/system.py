"""A model as equations on a flat state vector: what solvers and analyses work with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.errors import ModelError, unknown_name
from epijax.core.flows import Flow, Route
from epijax.core.layout import Layout
from epijax.core.namespace import Namespace
from epijax.core.schedules import Schedule
from epijax.core.tracing import users_code

FlowFunction = Callable[[Any, Any, Any], Mapping[str, Flow]]
Params = dict[str, Any]
"""Every parameter of a model, each an array or a `Schedule`."""

OUTSIDE = -1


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

    def rates(self, t: Any, x: Any, params: Params) -> dict[str, jax.Array]:
        """Each flow's rate."""
        now = {name: _value_at(params[name], t) for name in self.param_names}
        flows = _call(self.function, self.layout, t, x, now)
        return {
            name: jnp.broadcast_to(jnp.asarray(flows[name].rate, x.dtype), self.layout.shape)
            for name in self.routes
        }

    def net_change(self, rates: Mapping[str, jax.Array]) -> jax.Array:
        """Inflow less outflow of every entry of the state, from some or all of the flows."""
        change = dict.fromkeys(self.layout.compartments, jnp.zeros(self.layout.shape))
        for name, rate in rates.items():
            route = self.routes[name]
            if route.source is not None:
                change[route.source] = change[route.source] - rate
            if route.target is not None:
                change[route.target] = change[route.target] + rate
        return self.layout.pack(change)

    def vector_field(self, t: Any, x: Any, params: Params) -> jax.Array:
        return self.net_change(self.rates(t, x, params))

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
        """Source and target index (or `OUTSIDE`) of each entry of the rates, raveled in order."""

        def ends(compartment: str | None) -> np.ndarray:
            if compartment is None:
                return np.full(self.layout.block, OUTSIDE)
            return self.layout.indices(compartment)

        routes = self.routes.values()
        return (
            np.concatenate([ends(route.source) for route in routes]),
            np.concatenate([ends(route.target) for route in routes]),
        )


def build_system(
    name: str, function: FlowFunction, layout: Layout, params: Params, *, net_flows: bool
) -> System:
    """Trace the function once, to learn its flows and catch its mistakes."""
    routes: dict[str, Route] = {}

    def probe(t: Any, x: Any, values: list[Any]) -> list[Any]:
        flows = _call(function, layout, t, x, dict(zip(params, values, strict=True)))
        _check_flows(flows, layout)
        routes.update({key: flow.route for key, flow in flows.items()})
        return [flow.rate for flow in flows.values()]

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
    if route.source == route.target:
        raise ModelError(
            f"Flow {name!r} runs from {route.source} to {route.target}, so it changes nothing. "
            "Give it two different ends."
        )
    if route.is_infection and route.target not in layout.infected:
        raise ModelError(
            f"Infection {name!r} ends in {route.target}, which is not listed in `infected`. "
            "List it there, or make this an ej.flow."
        )


def _check_rate(name: str, flow: Flow, layout: Layout) -> None:
    shape = jnp.asarray(flow.rate, float).shape
    # A scalar taken from every stratum is nearly always a sum made by mistake.
    if shape != layout.shape and not (shape == () and flow.route.source is None):
        remedy = "Give one rate for each stratum." if layout.strata else "Declare `strata`."
        raise ModelError(
            f"The rate of flow {name!r} has shape {shape}, but compartments have shape "
            f"{layout.shape}. {remedy}"
        )
