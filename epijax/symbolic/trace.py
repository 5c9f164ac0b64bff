"""A model's `Equations`, from its traced function."""

from dataclasses import replace

import jax
import numpy as np
import sympy

from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Params, State, Time
from epijax.core.values import param_shape
from epijax.support.errors import EpijaxError
from epijax.symbolic.agreement import require_agreement
from epijax.symbolic.equations import TIME, Equations, fresh_symbol
from epijax.symbolic.times import last_switch
from epijax.symbolic.translate import NoSymbolicForm, constants, translate
from epijax.symbolic.types import Point, Symbol

MOST_STATES = 24
_MOST_PARAMETERS = 400
_HORIZON = 500.0


def equations_of(system: System, params: Params, *, open_schedules: bool = False) -> Equations:
    """The equations with a symbol for every state and parameter, or `NoSymbolicForm`.

    A parameter that varies in time appears as `name(t)`; with `open_schedules`, as its formula.
    The formulas are checked against the function itself at random points and times.
    """
    layout = system.layout
    if system.pulse_routes:
        raise NoSymbolicForm("it has pulses, which are no part of a differential equation")
    if layout.size > MOST_STATES:
        raise NoSymbolicForm(f"it has {layout.size} states, and formulas stop at {MOST_STATES}")
    if sum(np.prod(param_shape(value)) for value in params.values()) > _MOST_PARAMETERS:
        raise NoSymbolicForm(f"it has more than {_MOST_PARAMETERS} parameter values")
    taken = [TIME]

    def symbol(name: str) -> Symbol:
        taken.append(fresh_symbol(name, taken))
        return taken[-1]

    labels = [label.replace("[", "_").replace(", ", "_").rstrip("]") for label in layout.labels]
    states = tuple(map(symbol, labels))
    time, arguments = np.array(TIME, object), []
    values: Point = {}
    for name, value in params.items():
        shape = param_shape(value)
        symbols = [symbol("_".join([name, *map(str, index)])) for index in np.ndindex(shape)]
        if not isinstance(value, Schedule):
            values.update(zip(symbols, constants(value).flat, strict=True))
        elif open_schedules:
            symbols = list(translate(lambda t, schedule=value: schedule(t), time)[0].flat)
        else:
            symbols = [sympy.Function(entry.name)(TIME) for entry in symbols]
        arguments.append(np.array(symbols, object).reshape(shape))

    def both(t: Time, x: State, *entries: jax.Array) -> tuple[jax.Array, jax.Array]:
        now: Params = dict(zip(params, entries, strict=True))
        return system.vector_field(t, x, now), system.new_infections(t, x, now)

    field, new = translate(both, time, np.array(states, object), *arguments)
    equations = Equations(
        states,
        tuple(x for x, is_infected in zip(states, layout.is_infected, strict=True) if is_infected),
        dict(zip(states, field, strict=True)),
        dict(zip(states, new, strict=True)),
        values,
        tuple(arguments),
    )
    stretches = _stretches(system, params, equations)
    require_agreement(system, params, equations, stretches)
    return replace(equations, switches=tuple(stretches[1:, 0].tolist()))


def _stretches(system: System, params: Params, equations: Equations) -> np.ndarray:
    """The spans on which the rates are smooth, until well after the last that starts anew."""
    if system.is_autonomous(params):
        return np.array([[0.0, _HORIZON]])
    rates = [rate.xreplace(equations.values) for rate in equations.field.values()]
    jumps = [t for value in params.values() if isinstance(value, Schedule) for t in value.jumps]
    period = system.resolve_period(params)
    usual = 0.0 if any(rate.has(sympy.floor) for rate in rates) else _HORIZON
    last = max(last_switch(rates), *map(float, jumps), usual if period is None else float(period))
    try:
        return np.asarray(system.stretches(params, 0.0, 2 * last or _HORIZON))
    except EpijaxError:
        raise NoSymbolicForm("its switches in time are too many to check") from None
