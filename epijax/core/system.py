"""A model as the inner layers see it: equations on a flat state vector, and default values."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.calls import FlowFunction, Terms, pulses_so_far, terms_of, value_at
from epijax.core.flows import Flow, Route
from epijax.core.layout import Layout
from epijax.core.moves import Move, move_of, transition_ends, transition_rates
from epijax.core.pulses import Pulse
from epijax.core.rules import Rules
from epijax.core.schedules import Schedule, positive_time
from epijax.core.switches.jaxprs import numbers_in
from epijax.core.switches.stretches import Switches
from epijax.core.types import Compartments, Overrides, Params, State, Time
from epijax.core.values import as_dict, names_given, resolve_initial, resolve_params
from epijax.support.errors import AnalysisError, ModelError, some, unknown_name
from epijax.support.types import Array

_USES = {
    "parameter": "set it in `params`",
    "compartment": "set it in `initial`, and observe it as `prevalence`",
    "flow": "read or observe it as `incidence`",
}

_Pair = tuple[dict[str, Any], dict[str, Any]]

MODES = "<modes>"
"""The key under which parameters carry a stretch's modes, so that every rate is read under them."""


@dataclass(frozen=True, eq=False)
class System:
    """The equations x' = f(t, x, params). Hashed by identity, so it can be static under `jit`.

    A public function gets it from `system_of(model)`, and hands it down.
    """

    name: str
    function: FlowFunction
    layout: Layout
    default_params: Params
    default_initial: Compartments
    period: float | str | None
    """A number or a parameter's name, if the rates are declared to repeat."""
    stiff: bool
    routes: Mapping[str, Route]
    pulse_routes: Mapping[str, Route]
    """Those of the pulses that the function returns among its flows."""
    uses_time: bool
    """Whether the function reads `t` or has pulses. Schedules among the parameters are apart."""
    net_flows: bool
    """Whether flows are net changes of either sign (a wrapped ODE), not movements of people."""
    rules: Rules | None = None

    @property
    def param_names(self) -> tuple[str, ...]:
        return tuple(self.default_params)

    def resolve(self, params: Overrides, initial: Overrides) -> tuple[Params, Compartments]:
        """Every parameter and starting value of a call."""
        values, start = self.resolve_params(params), self.resolve_initial(initial)
        return self.follow(values, start, names_given(params, initial))

    def follow(
        self, params: Params, initial: Compartments, given: Collection[str]
    ) -> tuple[Params, Compartments]:
        """With each value that follows from others worked out again, unless it is `given`."""
        if self.rules is None or not self.rules.followers:
            return params, initial
        first = {k: v(0.0) if isinstance(v, Schedule) else v for k, v in params.items()}
        found = self.rules.follow(first | initial, given)
        return (
            resolve_params(params, {k: v for k, v in found.items() if k in params}),
            resolve_initial(self.layout, initial, {k: v for k, v in found.items() if k in initial}),
        )

    def follow_each(
        self,
        varying: _Pair,
        fixed: tuple[Params, Compartments],
        given: Collection[str],
    ) -> _Pair:
        """A pair of parameters and starts that vary along a first axis, with their followers."""
        names = [*varying[0], *varying[1]]
        if not (moved := self.moved_by(names, given)):
            return varying

        def one(own: tuple[Params, Compartments]) -> tuple[Params, Compartments]:
            params, start = self.follow(fixed[0] | own[0], fixed[1] | own[1], {*given, *names})
            return (
                own[0] | {key: params[key] for key in moved if key in params},
                own[1] | {key: start[key] for key in moved if key in start},
            )

        return jax.vmap(one)(varying)

    def moved_by(self, names: Collection[str], given: Collection[str]) -> list[str]:
        """The starting values and parameters that follow these, and are not `given`."""
        return self.rules.moved_by(names, given) if self.rules else []

    def require_infected(self) -> None:
        """A file need not say what is infected, but an analysis must know."""
        if self.rules is None or self.layout.infected:
            return
        likely, names = list(self.rules.likely_infected), self.layout.compartments
        raise AnalysisError(
            f"An analysis of {self.name!r} needs to know which species carry infection. "
            + (
                f"Those that spread it seem to be {', '.join(likely)}. If so, pass --infected "
                f"{','.join(likely)}, or infected={likely} to ej.read_sbml or in a study file."
                if likely
                else f"Pass --infected, or `infected` to ej.read_sbml, from: {some(names, 30)}."
            )
        )

    def _hint(self, name: object) -> str:
        hint = self.rules.hints.get(str(name)) if self.rules else None
        return f" {name} {hint}" if hint else ""

    def resolve_params(self, params: Overrides = None) -> Params:
        return resolve_params(self.default_params, self._named(params, "parameter", "params"))

    def resolve_initial(self, initial: Overrides = None) -> Compartments:
        overrides = self._named(initial, "compartment", "initial")
        return resolve_initial(self.layout, self.default_initial, overrides)

    def _named(self, overrides: Overrides, kind: str, argument: str) -> dict[str, object]:
        values = as_dict(overrides, kind, argument)
        for name in values:
            self.require(name, kind)
        return values

    def resolve_period(self, params: Params) -> "Array | None":
        """The period at these resolved parameters, if there is one."""
        if self.period is None:
            return None
        value = params[self.period] if isinstance(self.period, str) else self.period
        return positive_time(value, "The period")

    def locate(self, name: str) -> tuple[Literal["params", "initial"], str]:
        """The argument that sets `name`, and its key there. `initial.X` names a start outright."""
        if name in self.default_params:
            return "params", name
        if (compartment := str(name).removeprefix("initial.")) in self.layout.compartments:
            return "initial", compartment
        known = [*self.default_params, *self.layout.compartments]
        raise ModelError(unknown_name("parameter or compartment", name, known) + self._hint(name))

    def flows(self, t: Time, x: State, params: Params) -> dict[str, Flow]:
        """What the function returns, with every rate in the shape of a compartment."""
        rates = self.terms(t, x, params).flows
        return {name: Flow(route, *rates[name]) for name, route in self.routes.items()}

    def pulses(self, t: Time, x: State, params: Params) -> list[Pulse]:
        """The model's own pulses, with the amounts that they would move at this time and state."""
        # Traced, so that an amount out of its range is for the caller to judge.
        traced = jax.jit(lambda *arguments: self.terms(*arguments).pulses)
        return traced(t, x, params) if self.pulse_routes else []

    def switches(self, params: Params) -> "Switches[Terms] | None":
        """Where the rates jump, turn a corner or spike in time, and the pulses act, if they do."""
        found = None if self.is_autonomous(params) else self._switches(params)
        return found if found and found.count else None

    def stretches(
        self, params: Params, first: float, last: float, most: int | None = None
    ) -> np.ndarray:
        """The start and end of each span on which the rates are smooth, at concrete values."""
        if (switches := self.switches(params)) is None:
            return np.array([[first, last]], float)
        found = switches.cut(np.array([first, last], float), self.own(params), most)
        return np.asarray(found.span)[~np.asarray(found.is_instant)]

    def switch_warnings(self, params: Params) -> list[str]:
        if self.is_autonomous(params) or not (names := self._switches(params).unlocated):
            return []
        return [
            f"Model {self.name!r} passes the time through `{'`, `'.join(names)}`, where its "
            "switches cannot be located, so a short window may be missed and a derivative in its "
            "time is wrong. Write it with jnp.where, jnp.interp, a table look-up or ej.steps."
        ]

    def require_timed_pulses(self) -> None:
        if not self._switches(self.default_params).are_pulses_timed:
            raise ModelError(
                f"The time of a pulse of model {self.name!r} depends on the state or on t. Give "
                "`at` and `every` as numbers or parameters."
            )

    def _switches(self, params: Params) -> "Switches[Terms]":
        leaves, structure = jax.tree.flatten(self.own(params))
        shapes = tuple(jax.ShapeDtypeStruct(jnp.shape(a), jnp.result_type(a)) for a in leaves)
        return _switches_of(self, structure, shapes)

    def own(self, params: Params) -> Params:
        """The parameters without what travels beside them, as `Switches` takes them."""
        return {name: params[name] for name in self.param_names}

    def terms(self, t: Time, x: State, params: Params) -> Terms:
        if MODES in params:
            held = jnp.asarray(params[MODES])
            return self._switches(params).evaluate(t, x, self.own(params), held)
        now = {name: value_at(params[name], t) for name in self.param_names}
        return terms_of(self.function, self.layout, t, x, now)

    def moves(self, t: Time, x: State, params: Params) -> dict[str, Move]:
        return {name: move_of(flow, self.layout) for name, flow in self.flows(t, x, params).items()}

    def rates(self, t: Time, x: State, params: Params) -> dict[str, jax.Array]:
        """Each flow's rate, by the stratum that people leave."""
        return {name: move.departures for name, move in self.moves(t, x, params).items()}

    def net_change(self, moves: Mapping[str, Move]) -> jax.Array:
        """Inflow less outflow of every entry of the state, from some or all of the flows."""
        return self.layout.pack(self.changes(moves))

    def changes(self, moves: Mapping[str, Move]) -> dict[str, jax.Array]:
        """The same, for each compartment."""
        change = dict.fromkeys(self.layout.compartments, jnp.zeros(self.layout.shape))
        for name, move in moves.items():
            route = self.routes[name]
            if route.source is not None:
                change[route.source] = change[route.source] - move.departures
            if route.target is not None:
                change[route.target] = change[route.target] + move.arrivals
        return change

    def vector_field(self, t: Time, x: State, params: Params) -> jax.Array:
        return self.net_change(self.moves(t, x, params))

    def new_infections(self, t: Time, x: State, params: Params) -> jax.Array:
        """The rate at which new infections arrive in every entry of the state."""
        arrivals = dict.fromkeys(self.layout.compartments, jnp.zeros(self.layout.shape))
        for name, rate in self.rates(t, x, params).items():
            route = self.routes[name]
            if route.is_infection and route.target is not None:
                arrivals[route.target] = arrivals[route.target] + rate
        return self.layout.pack(arrivals)

    def require(self, name: object, kind: str) -> None:
        """Refuse what is not a "parameter", "compartment" or "flow" of the model, as asked."""
        names = {
            "parameter": self.param_names,
            "compartment": self.layout.compartments,
            "flow": tuple(self.routes),
        }
        if isinstance(name, str) and name in names[kind]:
            return
        hints = [f" {name} is a {k}: {_USES[k]}." for k in names if str(name) in names[k]]
        hints += filter(None, [self._hint(name)])
        if str(name).lower() == "r0" and not hints:
            hints = [" R0 follows from the parameters: name one that moves it."]
        raise ModelError(unknown_name(kind, name, names[kind]) + "".join(hints[:1]))

    def select(self, texts: str | Iterable[str], kind: str) -> dict[str, np.ndarray]:
        """A mask over the strata for each of the compartments or flows that `texts` name.

        `I` is all of I, `I[child]` every stratum with that label, and `I[child, north]` one.
        """
        names = self.routes if kind == "flow" else self.layout.compartments
        masks: dict[str, np.ndarray] = {}
        for text in map(str, texts if isinstance(texts, list | tuple) else [texts]):
            name, _, inside = text.removesuffix("]").partition("[")
            name, inside = (text, "") if text in names else (name, inside)
            self.require(name, kind)
            before, mask = masks.get(name, False), self.layout.with_labels(inside, text)
            if np.any(before & mask):
                raise ModelError(f"{text} would be counted twice. List it once.")
            masks[name] = before | mask
        if not masks:
            raise ModelError(f"No {kind} is named. Choose from: {', '.join(names)}.")
        return masks

    def is_autonomous(self, params: Params) -> bool:
        return not self.uses_time and not any(isinstance(v, Schedule) for v in params.values())

    @cached_property
    def signature(self) -> tuple[object, ...]:
        """What stands for the model in the key of a compiled program: its equations as traced now.

        They hold every constant, wherever the function found it.
        """
        traced = jax.jit(lambda *at: self.terms(*at)).trace(
            np.zeros(()), np.zeros(self.layout.size), self.default_params
        )
        if re.search("custom_|callback|debug_", operations := str(traced.jaxpr)):
            raise ModelError("A derivative rule or a callback is Python code that no trace shows.")
        own = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "function"}
        # Newer versions of JAX leave large arrays out of the lowered text.
        numbers = [np.asarray(const).tobytes() for const in traced.jaxpr.consts]
        numbers += numbers_in(traced.jaxpr.jaxpr)
        results = str(jax.tree.structure(traced.out_info))
        return own, results, operations, numbers, traced.lower().as_text()

    @cached_property
    def transitions(self) -> tuple[np.ndarray, np.ndarray]:
        """Source and target index (or `OUTSIDE`) of every way in which one person can move.

        There is one for each flow and stratum, and under a matrix for each destination too.
        """
        ends = [transition_ends(route, self.layout) for route in self.routes.values()]
        return np.concatenate([end[0] for end in ends]), np.concatenate([end[1] for end in ends])

    def transition_rates(self, t: Time, x: State, params: Params) -> jax.Array:
        flows = self.flows(t, x, params).values()
        return jnp.concatenate([transition_rates(flow, self.layout) for flow in flows])


@lru_cache(maxsize=256)
def _switches_of(
    system: System, structure: jax.tree_util.PyTreeDef, shapes: tuple[jax.ShapeDtypeStruct, ...]
) -> Switches[Terms]:
    def function(t: Time, x: State, params: Params) -> tuple[jax.Array, Terms]:
        terms = system.terms(t, x, params)
        return pulses_so_far(terms, t), terms

    return Switches.of(function, system.layout.size, jax.tree.unflatten(structure, shapes))
