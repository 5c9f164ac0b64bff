"""Partial dicts of parameters and starting values, checked and laid over the defaults."""

from collections.abc import Iterable, Mapping

import jax
import numpy as np

from epijax.core.layout import Layout
from epijax.core.schedules import Schedule, as_schedule
from epijax.core.tracing import users_code
from epijax.core.types import Compartments, Overrides, Param, Params
from epijax.support.arrays import as_floats, is_traced, with_shape
from epijax.support.errors import ModelError, brief, unknown_name
from epijax.support.types import Array


def as_param(name: str, value: object) -> Param:
    """One parameter as an array or a schedule."""
    if not callable(value):
        return as_floats(value, f"Parameter {name!r}")
    with users_code(f"The function given for parameter {name!r}", "t"):
        return as_schedule(value)


def param_shape(value: Param) -> tuple[int, ...]:
    """The shape of a parameter at any one time."""
    if isinstance(value, Schedule):
        return jax.eval_shape(lambda schedule: schedule(0.0), value).shape
    return value.shape


def resolve_params(defaults: Params, overrides: Overrides) -> Params:
    """Every parameter, in declared order and in the shape of its default."""
    params = dict(defaults)
    for name, raw in (overrides or {}).items():
        value, shape = as_param(name, raw), param_shape(defaults[name])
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


def resolve_initial(layout: Layout, defaults: Compartments, overrides: Overrides) -> Compartments:
    """Every compartment's starting value, in declared order."""
    initial = {name: defaults.get(name, np.zeros(layout.shape)) for name in layout.compartments}
    for name, raw in _known(overrides, "compartment", initial).items():
        what = f"The initial value of {name!r}"
        value = by_stratum(layout, raw, what)
        if not is_traced(value) and np.any(value < 0):
            raise ModelError(f"{what} is negative ({raw}). Compartments start at zero or more.")
        initial[name] = value
    return initial


def by_stratum(layout: Layout, raw: object, what: str) -> Array:
    """A number, an array or a dict by label, in the shape of a compartment."""
    value = as_floats(_by_label(raw, list(layout.strata.items()), what), what)
    remedy = "Give one value for each stratum." if layout.strata else "Give one number."
    return with_shape(value, layout.shape, what, remedy)


def _by_label(value: object, axes: list[tuple[str, tuple[str, ...]]], what: str) -> object:
    """Nested dicts keyed by stratum as nested lists, with zero for each label left out."""
    if not isinstance(value, Mapping) or not axes:
        return value
    (axis, labels), inner = axes[0], axes[1:]
    _known(value, f"{axis} label", labels)
    shape = tuple(len(inner_labels) for _, inner_labels in inner)
    parts = (_by_label(value.get(label, 0.0), inner, what) for label in labels)
    what = f"{what} for a label of {axis!r}"
    return [with_shape(as_floats(part, what), shape, what, "") for part in parts]


def as_dict(raw: object, kind: str, argument: str) -> dict[str, object]:
    """From a dict, or from a pandas row or frame."""
    if raw is None:
        return {}
    if not hasattr(raw, "items"):
        raise ModelError(
            f"`{argument}` must be a dict from {kind} names to values, not {brief(raw)}."
        )
    return dict(raw.items())


def names_given(params: Overrides, initial: Overrides) -> frozenset[str]:
    """The names that a call sets itself."""
    own = as_dict(params, "parameter", "params"), as_dict(initial, "compartment", "initial")
    return frozenset([*own[0], *own[1]])


def _known(raw: Overrides, kind: str, names: Iterable[str]) -> dict[str, object]:
    values = as_dict(raw, kind, "initial")
    for name in values:
        if name not in names:
            raise ModelError(unknown_name(kind, name, names))
    return values
