"""The epijax model of a `Spec`, with its forcing written as modellers write it."""

import functools
import operator
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

import epijax as ej

from .spec import Expression, Forcing, Spec

_OPERATORS = {
    "+": operator.add,
    "*": operator.mul,
    "/": operator.truediv,
    "@": operator.matmul,
    "min": jnp.minimum,
}


def build(spec: Spec) -> ej.Model:
    def function(t, y, p):
        known = {name: getattr(y, name) for name in spec.compartments}
        known |= {name: p[name] for name in spec.params}
        clock = spec.params if spec.has_literal_times else known
        for forcing in spec.forcings:
            is_parameter = forcing.shape == "steps"
            known[forcing.name] = p[forcing.name] if is_parameter else factor(forcing, t, clock)

        @functools.cache
        def value(expression: Expression):
            return _evaluate(expression, known, value)

        flows = {}
        for flow in spec.flows:
            make = ej.infection if flow.is_infection else ej.flow
            flows[flow.name] = make(flow.source, flow.target, value(flow.rate))
        for pulse in spec.pulses:
            start, fraction = clock[pulse.start], known[pulse.fraction]
            flows[pulse.name] = ej.pulse(
                start, pulse.source, pulse.target, fraction=fraction, every=clock["T"]
            )
        return flows

    return ej.model(
        name=f"seed_{spec.seed}",
        compartments=spec.compartments,
        infected=spec.infected,
        strata={"group": tuple("abc"[: spec.strata])} if spec.strata > 1 else None,
        period=spec.period if spec.has_literal_times or not spec.period else "T",
        **inputs(spec),
    )(function)


def inputs(spec: Spec) -> dict[str, dict]:
    """The arguments `params` and `initial`."""
    schedules = {f.name: _steps(f, spec.params) for f in spec.forcings if f.shape == "steps"}
    initial = {name: np.squeeze(value) for name, value in spec.initial.items()}
    return {"params": spec.params | schedules, "initial": initial}


def _evaluate(expression: Expression, known: dict, value: Callable):
    match expression:
        case ("decay", exponent):
            return jnp.exp(-value(exponent))
        case (name, *operands):
            return functools.reduce(_OPERATORS[name], map(value, operands))
    return known[expression] if isinstance(expression, str) else expression


def _steps(forcing: Forcing, clock: dict) -> ej.Schedule:
    start, width = clock[forcing.start], clock[forcing.width]
    values = [forcing.low, forcing.high, forcing.low]
    return ej.steps([start, start + width], values, period=clock["T"])


def factor(forcing: Forcing, t, clock: dict):
    """The forcing at a time, given the values of its period, start and width."""
    period, start, width = clock["T"], clock[forcing.start], clock[forcing.width]
    low, high, levels = forcing.low, forcing.high, np.array(forcing.levels)
    angle = 2 * jnp.pi * (t - start) / period
    match forcing.shape:
        case "window":
            return jnp.where((t - start) % period < width, high, low)
        case "steps called":
            return _steps(forcing, clock)(t)
        case "interval":
            shape = (t % period >= start) & (t % period < start + width)
        case "cosine":
            shape = (1 + jnp.cos(angle)) / 2
        case "half wave":
            shape = jnp.maximum(0, jnp.cos(angle))
        case "rectified sine":
            shape = jnp.abs(jnp.sin(angle / 2))
        case "spike":
            shape = jnp.exp(-((period * jnp.sin(angle / 2) / (jnp.pi * width)) ** 2))
        case "table":
            cell = jnp.floor((t - start) / period * len(levels)).astype(int)
            shape = jnp.asarray(levels)[cell % len(levels)]
        case "interpolated":
            knots = period * np.linspace(0, 1, len(levels) + 1)
            shape = jnp.interp((t - start) % period, knots, np.append(levels, levels[0]))
    return low + (high - low) * shape
