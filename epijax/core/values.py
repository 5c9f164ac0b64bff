"""Partial dicts of parameters and starting values, checked and laid over the defaults."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from epijax.core.layout import Layout
from epijax.core.schedules import Schedule, as_schedule
from epijax.core.tracing import users_code
from epijax.core.types import Overrides, Params
from epijax.support.arrays import as_floats, is_traced, with_shape
from epijax.support.errors import ModelError, brief, unknown_name


def as_param(name: str, value: Any) -> Any:
    """One parameter as an array or a schedule."""
    if not callable(value):
        return as_floats(value, f"Parameter {name!r}")
    with users_code(f"The function given for parameter {name!r}", "t"):
        return as_schedule(value)


def param_shape(value: Any) -> tuple[int, ...]:
    """The shape of a parameter at any one time."""
    if isinstance(value, Schedule):
        return jax.eval_shape(lambda schedule: schedule(0.0), value).shape
    return value.shape


def resolve_params(defaults: Params, overrides: Overrides) -> Params:
    """Every parameter, in declared order and in the shape of its default."""
    params = dict(defaults)
    for name, given in (overrides or {}).items():
        value, shape = as_param(name, given), param_shape(defaults[name])
        remedy = (
            "To run many values, use ej.ensemble. For a value in each stratum, give the "
            "parameter an array as its default."
        )
        if not isinstance(value, Schedule):
            value = with_shape(value, shape, f"Parameter {name!r}", remedy)
        elif param_shape(value) != shape:
            raise ModelError(
                f"The schedule for parameter {name!r} gives values of shape {param_shape(value)}, "
                f"but the model needs {shape}. Give values shaped like the default."
            )
        params[name] = value
    return params


def resolve_initial(layout: Layout, defaults: Params, overrides: Overrides) -> Params:
    """Every compartment's starting value, in declared order."""
    initial = {name: defaults.get(name, np.zeros(layout.shape)) for name in layout.compartments}
    for name, given in _known(overrides, "compartment", initial).items():
        what = f"The initial value of {name!r}"
        value = by_stratum(layout, given, what)
        if not is_traced(value) and np.any(value < 0):
            raise ModelError(f"{what} is negative ({given}). Compartments start at zero or more.")
        initial[name] = value
    return initial


def by_stratum(layout: Layout, given: Any, what: str) -> Any:
    """A number, an array or a dict by label, in the shape of a compartment."""
    value = as_floats(_by_label(given, list(layout.strata.items()), what), what)
    remedy = "Give one value for each stratum." if layout.strata else "Give one number."
    return with_shape(value, layout.shape, what, remedy)


def _by_label(value: Any, axes: list[tuple[str, tuple[str, ...]]], what: str) -> Any:
    """Nested dicts keyed by stratum as nested lists, with zero for each label left out."""
    if not isinstance(value, Mapping) or not axes:
        return value
    (axis, labels), inner = axes[0], axes[1:]
    _known(value, f"{axis} label", labels)
    shape = tuple(len(inner_labels) for _, inner_labels in inner)
    parts = (_by_label(value.get(label, 0.0), inner, what) for label in labels)
    what = f"{what} for a label of {axis!r}"
    return [with_shape(as_floats(part, what), shape, what, "") for part in parts]


def as_dict(given: Any, kind: str, argument: str) -> dict[str, Any]:
    """From a dict, or from a pandas row or frame."""
    if given is not None and not hasattr(given, "items"):
        raise ModelError(
            f"`{argument}` must be a dict from {kind} names to values, not {brief(given)}."
        )
    return {} if given is None else dict(given.items())


def _known(given: Overrides, kind: str, names: Iterable[str]) -> dict[str, Any]:
    values = as_dict(given, kind, "initial")
    for name in values:
        if name not in names:
            raise ModelError(unknown_name(kind, name, names))
    return values
