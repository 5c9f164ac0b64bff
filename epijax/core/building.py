"""A user's function, traced once to learn its flows and catch its mistakes."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.calls import FlowFunction, call_model, value_at
from epijax.core.flows import Flow, Route
from epijax.core.layout import Layout
from epijax.core.moves import destinations
from epijax.core.pulses import Pulse, by_strata
from epijax.core.tracing import users_code
from epijax.core.types import Params, State, Time
from epijax.support.errors import ModelError, brief, unknown_name


def trace_flows(
    name: str, function: FlowFunction, layout: Layout, params: Params
) -> tuple[dict[str, Route], dict[str, Route], bool]:
    """The route of each flow and of each pulse, and whether the function depends on `t`."""
    routes: dict[str, Route] = {}
    pulses: dict[str, Route] = {}

    def probe(t: Time, x: State, values: list[jax.Array]) -> list[object]:
        returned = call_model(function, layout, t, x, dict(zip(params, values, strict=True)))
        _check_flows(returned, layout)
        flows = {key: flow for key, flow in returned.items() if isinstance(flow, Flow)}
        for key, entry in returned.items():
            pulses.update(_routes_of(key, entry) if isinstance(entry, Pulse) else {})
        routes.update({key: flow.route for key, flow in flows.items()})
        return [(flow.rate, flow.to) for flow in flows.values()]

    values = [value_at(value, 0.0) for value in params.values()]
    with users_code(f"Model {name!r}", "t, y, p"):
        jaxpr = jax.make_jaxpr(probe)(0.0, np.ones(layout.size), values).jaxpr
    operands = [*jaxpr.outvars, *(var for equation in jaxpr.eqns for var in equation.invars)]
    uses_time = any(var is jaxpr.invars[0] for var in operands)
    return routes, pulses, uses_time or bool(pulses)


def _routes_of(name: str, pulse: Pulse) -> dict[str, Route]:
    """An assignment counts as all leaving a compartment, and others arriving."""
    routes: dict[str, Route] = {}
    for key in pulse.assigns:
        routes |= {f"{name}: old {key}": Route(key, None), f"{name}: new {key}": Route(None, key)}
    return routes or {name: Route(pulse.source, pulse.target)}


def _check_flows(flows: object, layout: Layout) -> None:
    if not isinstance(flows, Mapping) or all(isinstance(v, Pulse) for v in flows.values()):
        raise ModelError(
            "The function must return a dict of named flows, such as "
            "{'recovery': ej.flow('I', 'R', p.gamma * y.I)}. For one that returns derivatives, "
            "use ej.wrap."
        )
    for name, flow in flows.items():
        if isinstance(name, str) and isinstance(flow, Pulse):
            by_strata(layout, flow)
            continue
        if not isinstance(name, str) or not isinstance(flow, Flow):
            raise ModelError(
                f"Entry {name!r} must be a text name with an ej.flow(source, target, rate) or an "
                "ej.infection(source, target, rate)."
            )
        _check_route(name, flow.route, layout)
        _check_rate(name, flow, layout)


def _check_route(name: str, route: Route, layout: Layout) -> None:
    for end in (route.source, route.target):
        if not isinstance(end, str | None):
            raise ModelError(
                f"The ends of flow {name!r} must be names in quotes, or None, as in "
                "ej.flow('I', 'R', p.gamma * y.I)."
            )
        if end is not None and end not in layout.compartments:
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
    if isinstance(flow.rate, str | None) or callable(flow.rate):
        raise ModelError(
            f"The rate of flow {name!r} must be a formula such as p.gamma * y.I, not "
            f"{brief(flow.rate)}."
        )
    square = (destinations(flow.route, layout),) * 2
    if flow.route.by_matrix and (found := jnp.asarray(flow.to, float).shape) != square:
        raise ModelError(
            f"The matrix `to` of flow {name!r} has shape {found}, but axis {flow.route.along!r} "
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
