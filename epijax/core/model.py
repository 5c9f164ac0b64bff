"""The model: one function of flows, with its compartments and default values."""

import copy
import functools
import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from types import MappingProxyType
from typing import Any, ParamSpec, TypeVar

import numpy as np

from epijax.core.building import trace_flows
from epijax.core.calls import FlowFunction
from epijax.core.flows import Route
from epijax.core.layout import Layout
from epijax.core.rules import Rules
from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Overrides, Param
from epijax.core.values import as_param, resolve_initial
from epijax.support.checks import check_size, length_of
from epijax.support.display import Block, Result, Table, draw
from epijax.support.errors import ModelError, brief, unknown_name
from epijax.support.types import Axes, MaybeAxes

MAX_STATE_SIZE = 1_000_000
_P = ParamSpec("_P")
_R = TypeVar("_R")

Estimated = tuple[Collection[str], Collection[str]]
"""The parameters and the compartments whose values a study sets."""


class Model(Result):
    """A model, from `ej.model`, `ej.wrap` or `ej.read_sbml`. Print it, or `.plot()` its flows."""

    def __init__(
        self,
        function: FlowFunction,
        *,
        compartments: Sequence[str],
        infected: Sequence[str],
        params: Overrides,
        initial: Overrides,
        period: float | str | None,
        strata: Mapping[str, Sequence[str]] | None,
        stiff: bool,
        name: str | None,
        net_flows: bool = False,
        rules: Rules | None = None,
    ) -> None:
        name = name or getattr(function, "__name__", None) or "model"
        self.name: str = name
        self.description = inspect.cleandoc(function.__doc__ or "")
        self.period = period
        self.stiff = stiff
        layout = _layout(compartments, infected, strata or {})
        if not isinstance(params, Mapping | None):
            raise ModelError("`params` must be a dict of default values, such as {'beta': 0.3}.")
        names = _distinct_names(params or (), "parameter")
        defaults = {key: as_param(key, (params or {})[key]) for key in names}
        start = resolve_initial(layout, {}, initial)
        routes, pulses, uses_time = trace_flows(name, function, layout, defaults)
        self._system = System(
            name,
            function,
            layout,
            defaults,
            start,
            period,
            stiff,
            routes,
            pulses,
            uses_time,
            net_flows,
            rules,
        )
        if isinstance(period, str) and period not in names:
            raise ModelError(f"For `period`: {unknown_name('parameter', period, names)}")
        self._system.resolve_period(defaults)
        if pulses:
            self._system.require_timed_pulses()

    @property
    def compartments(self) -> tuple[str, ...]:
        return self._system.layout.compartments

    @property
    def infected(self) -> tuple[str, ...]:
        return self._system.layout.infected

    @property
    def strata(self) -> Mapping[str, tuple[str, ...]]:
        return MappingProxyType(self._system.layout.strata)

    @property
    def flows(self) -> Mapping[str, Route]:
        """Each flow's `source`, `target`, `is_infection` and the axis that it runs `along`."""
        return MappingProxyType(self._system.routes)

    @property
    def params(self) -> dict[str, Any]:
        """A copy of the default parameters."""
        return {name: _plain(value) for name, value in self._system.default_params.items()}

    @property
    def initial(self) -> dict[str, Any]:
        """A copy of the default starting values."""
        return {name: _plain(value) for name, value in self._system.default_initial.items()}

    def plot(self, ax: MaybeAxes = None) -> Axes:
        """Draw the flow diagram."""
        return draw("diagram", self, ax)

    def to_dict(self) -> dict[str, Any]:
        params, initial = self._system.default_params, self._system.default_initial
        return {
            "name": self.name,
            "description": self.description,
            "compartments": list(self.compartments),
            "infected": list(self.infected),
            "strata": {axis: list(labels) for axis, labels in self.strata.items()},
            "period": self.period,
            "flows": {
                name: {"source": r.source, "target": r.target, "infection": r.is_infection}
                | ({"along": r.along} if r.along else {})
                for name, r in self.flows.items()
            },
            "pulses": {
                name: {"source": r.source, "target": r.target}
                for name, r in self._system.pulse_routes.items()
            },
            "params": {k: None if callable(v) else v.tolist() for k, v in params.items()},
            "initial": {name: value.tolist() for name, value in initial.items()},
        }

    def _blocks(self) -> list[Block]:
        return describe_model(self, None, None, ((), ()))


def describe_model(
    model: Model, params: Overrides, initial: Overrides, estimated: Estimated
) -> list[Block]:
    """A model's description and tables, with these values in place of its defaults."""
    system = system_of(model)
    about = [f"{model.name}: {model.description}" if model.description else model.name]
    about += [f"Strata of {axis}: {', '.join(labels)}." for axis, labels in model.strata.items()]
    if model.period is not None:
        kind = "the parameter " if isinstance(model.period, str) else ""
        about.append(f"The rates repeat, and their period is {kind}{model.period!r}.")
    flows = [
        (name, r.source or "(outside)", _destination(r), r.is_infection)
        for name, r in model.flows.items()
    ]
    flows += [
        (f"{name} (a pulse)", r.source or "(outside)", _destination(r), False)
        for name, r in system.pulse_routes.items()
    ]
    resolved, start = system.resolve(params, initial)
    starts = [
        (name, "set by the study" if name in estimated[1] else value, name in model.infected)
        for name, value in start.items()
    ]
    values = {
        name: "varies in time" if callable(value) else value for name, value in resolved.items()
    } | dict.fromkeys(estimated[0], "set by the study")
    return [
        *about,
        Table("Compartments", ("name", "initial", "infected"), starts),
        Table("Flows", ("name", "from", "to", "new infections"), flows),
        Table("Parameters", ("name", "value"), list(values.items())),
    ]


def _explains_a_bare_call(decorator: Callable[_P, _R]) -> Callable[_P, _R]:
    """Python's own TypeError for `@ej.model` alone would name no remedy."""

    @functools.wraps(decorator)
    def call(*args: _P.args, **options: _P.kwargs) -> _R:
        if args or not {"compartments", "infected"} <= options.keys():
            raise ModelError(
                "ej.model needs `compartments` and `infected`, given by name. Write "
                "@ej.model(compartments=('S', 'I'), infected=('I',), params={'beta': 0.3}) above "
                "the function."
            )
        return decorator(*args, **options)

    return call


@_explains_a_bare_call
def model(
    *,
    compartments: Sequence[str],
    infected: Sequence[str],
    params: Overrides = None,
    initial: Overrides = None,
    period: float | str | None = None,
    strata: Mapping[str, Sequence[str]] | None = None,
    stiff: bool = False,
    name: str | None = None,
) -> Callable[[FlowFunction], Model]:
    """Make a model from a pure function `(t, y, p) -> {name: flow}`.

    Each compartment changes at the sum of its inflows less the sum of its outflows. `infected`
    lists every compartment that carries infection, infectious or not. `params` and `initial` are
    the defaults; a compartment left out starts at zero. `period`, a number or a parameter's name,
    declares that the function is periodic in `t`. `strata` makes each compartment an array with
    the named axes. `stiff` selects the implicit solver wherever the model is integrated.
    """

    return functools.partial(
        Model,
        compartments=compartments,
        infected=infected,
        params=params,
        initial=initial,
        period=period,
        strata=strata,
        stiff=stiff,
        name=name,
    )


def with_period(model: Model, period: float) -> Model:
    """The same model, with its rates declared to repeat."""
    periodic = copy.copy(model)
    periodic.period, periodic._system = period, replace(model._system, period=period)
    return periodic


def system_of(candidate: object) -> System:
    """What the inner layers work with. Anything but a model is refused with the remedy."""
    if isinstance(candidate, Model):
        return candidate._system
    if isinstance(candidate, str):
        raise ModelError(f"Expected a model, not its name. Write ej.catalog.get({candidate!r}).")
    raise ModelError(
        f"Expected a model, not {brief(candidate)}. Take one from ej.catalog, decorate a function "
        "of flows with @ej.model(...), or pass a function of derivatives to ej.wrap."
    )


def _layout(
    compartments: Sequence[str], infected: Sequence[str], strata: Mapping[str, Sequence[str]]
) -> Layout:
    names = _distinct_names(compartments, "compartment")
    unordered = sorted(infected, key=str) if isinstance(infected, set | frozenset) else infected
    carriers = _distinct_names(unordered, "infected compartment")
    if not isinstance(strata, Mapping):
        raise ModelError("`strata` must name each axis, as in {'age': ('child', 'adult')}.")
    if not names:
        raise ModelError("A model needs at least one compartment. List them in `compartments`.")
    for carrier in carriers:
        if carrier not in names:
            raise ModelError(f"In `infected`: {unknown_name('compartment', carrier, names)}")
    for axis, labels in strata.items():
        if isinstance(labels, str) or not isinstance(labels, Collection) or not length_of(labels):
            raise ModelError(f"List the labels of axis {axis!r}, such as ('child', 'adult').")
        _require_order(labels, f"{axis} label")
    size = len(names) * math.prod(map(length_of, strata.values()))
    check_size(size, "The model's states", "Merge some strata.", most=MAX_STATE_SIZE)
    axes = {
        axis: _distinct_names([str(label) for label in labels], f"{axis} label")
        for axis, labels in strata.items()
    }
    return Layout(names, tuple(name for name in names if name in carriers), axes)


def _require_order(listed: object, kind: str) -> None:
    if isinstance(listed, set | frozenset) or not isinstance(listed, Iterable):
        raise ModelError(f"Give the {kind}s in order, as a list or a tuple, not {brief(listed)}.")


def _distinct_names(listed: Iterable[str], kind: str) -> tuple[str, ...]:
    _require_order(listed, kind)
    # ("I") is a string, and a common way to mean ("I",).
    names = (listed,) if isinstance(listed, str) else tuple(islice(listed, MAX_STATE_SIZE + 1))
    check_size(len(names), f"The first {kind}s alone", "List fewer.", most=MAX_STATE_SIZE)
    seen = set()
    for name in names:
        if not isinstance(name, str) or not name:
            raise ModelError(f"Each {kind} needs a text name, not {brief(name)}.")
        if name in seen:
            raise ModelError(f"The {kind} {name!r} is listed twice. List it once.")
        seen.add(name)
    return names


def _destination(route: Route) -> str:
    if route.along is None:
        return route.target or "(outside)"
    return f"{route.target}, {'by' if route.by_matrix else 'next'} {route.along}"


def _plain(value: Param) -> float | np.ndarray | Schedule:
    if isinstance(value, Schedule):
        return value
    return float(value) if value.shape == () else np.array(value)
