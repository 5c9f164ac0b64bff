"""A study's `params`, `initial`, `estimate` and `derived`, read into one set of names."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epijax.core.model import Model, system_of, with_period
from epijax.core.schedules import Schedule
from epijax.core.types import Compartments, Params
from epijax.core.values import param_shape
from epijax.inference.studies.combined import repeats
from epijax.inference.studies.events import build_events
from epijax.inference.studies.expressions import is_distribution, names_in
from epijax.inference.studies.formulas import applied, stack
from epijax.inference.studies.inputs import Inputs
from epijax.inference.studies.priors import is_prior
from epijax.inference.studies.quantities import (
    POSITIVE,
    Axes,
    Lookup,
    Quantity,
    Term,
    Values,
    check_keys,
    within,
)
from epijax.inference.studies.registry import Registry
from epijax.inference.studies.starts import StartReader
from epijax.inference.studies.timeline import Timeline
from epijax.inference.studies.varying import Season, Steps, varying
from epijax.support.errors import StudyError, brief, some, unknown_name
from epijax.support.types import Array

# Enough for weeks within a year.
_PERIOD_SLACK = 0.01
# What is known only after the model's inputs are, and why it cannot set them.
_LATE = {
    "scaled": "{} is scaled to give R0, or follows from the start, after all else is set. Use "
    "r0, or what it follows, in its place.",
    "start": "The start of {} follows from the others. Name the population in `params` instead.",
    "final": "The final {} follows from the solution, so it serves only in `derived`.",
    "result": "{} follows from the parameters, so it serves only in `derived`, unless it has a "
    "prior, as in beta = {{ r0 = 'LogNormal(1, 0.3)' }}.",
}


@dataclass(frozen=True)
class _Reciprocal:
    duration: Quantity

    def of(self, values: Values) -> Array:
        return 1 / self.duration.of(values)


def is_rule(raw: object) -> bool:
    """Whether an entry of `params` is more than numbers or a schedule."""
    parts = raw if isinstance(raw, list | tuple) else [raw]
    return any(isinstance(part, Mapping) or is_prior(part) for part in parts)


def is_start_rule(name: str, raw: object, model: Model) -> bool:
    """Whether an entry of `initial` is more than numbers."""
    if name not in model.compartments:
        return name == "equilibrium"
    return callable(raw) or (is_rule(raw) and not isinstance(raw, Mapping))


def sets_only_r0(raw: object) -> bool:
    return isinstance(raw, Mapping) and set(raw) == {"r0"}


class Names:
    """Reads each name once, when first needed. `params` and `initial` are the fixed values."""

    def __init__(
        self, model: Model, choices: Mapping[str, Any], registry: Registry, line: Timeline
    ) -> None:
        self._model, self._choices, self._registry, self._line = model, choices, registry, line
        system, estimate = system_of(model), choices["estimate"]
        given = {k: v for k, v in choices["params"].items() if is_rule(v) or k not in model.params}
        for name in estimate.keys() & choices["params"].keys():
            if name in given or not sets_only_r0(estimate[name]):
                raise StudyError(f"{name} is in both `params` and `estimate`. Keep one.")
        declared = {k: v for k, v in choices["initial"].items() if is_start_rule(k, v, model)}
        self.params: Params = system.resolve_params(_without(choices["params"], given))
        self.initial: Compartments = system.resolve_initial(_without(choices["initial"], declared))
        is_off = "equilibrium" not in model.compartments and declared.get("equilibrium") is not True
        if is_off and declared.pop("equilibrium", False) is not False:
            raise StudyError("In `initial`, `equilibrium` must be true or false.")
        for name in given.keys() & set(model.compartments) - set(model.params):
            system.require(name, "parameter")
        self._rules: dict[str, Any] = given | dict(estimate)
        ruled = {*self._rules, *declared, *self._estimated_starts()}
        named = {*ruled, *choices["params"], *choices["initial"], str(choices["remainder"])}
        self._followers = frozenset(system.rules.followers.keys() - named if system.rules else ())
        self.params, self.initial = system.follow(self.params, self.initial, named)
        self._moved = system.moved_by(ruled, named)
        scaled = [k for k, raw in self._rules.items() if isinstance(raw, Mapping) and "r0" in raw]
        if self._followers and (declared.get("equilibrium") or system.moved_by(scaled, named)):
            raise StudyError(
                f"The file derives {some(sorted(self._followers))} from other values, which does "
                "not go with this use of `equilibrium` or `r0`. Set them in `initial` or `params`."
            )
        self._built: dict[str, Term] = {}
        self._targets: list[tuple[str, Quantity]] = []
        self._starts = StartReader(
            model, self.initial, declared, self._estimated_starts(), choices["remainder"], registry
        )
        self._starts.followers = self._moved
        taken = {*model.params, *model.compartments, "initial"}
        self._own = [name for name in self._rules if name not in taken]
        for name in choices.get("derived", {}).keys() & {*taken, *self._own, "r0"}:
            raise StudyError(f"In `derived`, the name {name} is taken. Choose another.")
        registry.define("r0", self._r0)
        for name in model.params:
            registry.define(name, functools.partial(self._parameter, name))
        for name, raw in (self._rules | choices.get("derived", {})).items():
            if name not in taken and name != "r0":
                registry.define(name, functools.partial(self._term, name, raw, None))

    def inputs(self) -> Inputs:
        registry, model = self._registry, self._model
        for name in filter(model.params.__contains__, self._rules):
            registry.build(name)
        starts = self._starts.starts()
        rules = tuple((k, self._built[k].rule) for k in self._rules if k in self._built)
        pulses = build_events(self._choices.get("pulses", ()), registry, self._line)
        onset = self._choices.get("onset")
        onset = None if onset is None else self._line.times("onset", onset, (), registry)
        refuse_late((rules, starts, tuple(self._targets)), *_LATE)
        refuse_late((pulses, onset), "final", "result")
        periods = {rule.period for rule in within(rules, Season) + within(rules, Steps)}
        periods |= {float(getattr(v, "period", 0)) for v in self.params.values() if repeats(v)}
        if (period := max(filter(None, periods), default=None)) and model.period is None:
            if system_of(model).uses_time and not system_of(model).pulse_routes:
                registry.warnings.append(
                    f"Model {model.name!r} reads t, and R0 takes it to repeat every {period:g}. If "
                    "it does, declare its `period`; if not, write its trend in the study."
                )
            model = _with_period(model, period)
        if (whole := system_of(model).resolve_period(self.params)) is not None:
            registry.warnings += [
                f"A period of {own:g} does not divide {whole:g}, which R0 takes as the period of "
                "all rates. So R0 is only approximate."
                for own in sorted(filter(None, periods))
                if abs(math.remainder(whole, own)) > _PERIOD_SLACK * whole
            ]
        target = next(iter(self._targets), None)
        return Inputs(model, rules, starts, target, pulses, onset, self._followers)

    def derived(self) -> tuple[tuple[str, Term], ...]:
        """What to report beside the unknowns. It is read last, when every name has been used."""
        registry, asked = self._registry, self._choices.get("derived", {})
        terms = {name: registry.build(name) for name in asked}
        for name in self._own:
            if name not in registry.used or name == "r0":
                raise self._unused(name)
        for name, term in terms.items():
            if term.varies and name not in registry.used:
                time = 0 if term.starts else 30
                raise StudyError(f"{name} varies in time. Report it at one: at(..., {time}).")
        for name, raw in self._choices["estimate"].items():
            if isinstance(raw, str) and not is_distribution(raw) and name in self._rules:
                label = f"initial_{name}" if name not in (*self._own, *self._model.params) else name
                terms[label] = registry.build(name)
        for name in asked:
            if name in registry.unknowns and terms[name].rule is not registry.unknowns[name]:
                raise StudyError(f"In `derived`, the name {name} is taken. Choose another.")
        every = registry.reported | terms
        return tuple(
            (k, v) for k, v in every.items() if not v.varies and k not in registry.unknowns
        )

    def _unused(self, name: str) -> StudyError:
        where = "estimate" if name in self._choices["estimate"] else "params"
        known = [*self._model.params, *self._model.compartments]
        hint = " A name of the study's own must be used in an expression."
        if str(name).lower() == "r0":
            hint = " For a prior on R0, write beta = { r0 = 'LogNormal(1, 0.3)' }."
        return StudyError(
            f"In `{where}`: {unknown_name('parameter or compartment', name, known)}{hint}"
        )

    def _estimated_starts(self) -> dict[str, tuple[str, object]]:
        model, starts = self._model, dict[str, tuple[str, object]]()
        for name, raw in self._choices["estimate"].items():
            if name == "initial" and name not in model.params:
                table = check_keys(raw, "`estimate.initial`", optional=model.compartments)
                starts |= {key: (f"initial_{key}", value) for key, value in table.items()}
            elif name in model.compartments and name not in model.params:
                starts[name] = name, raw
        return starts

    def _r0(self) -> Term:
        for name, raw in self._rules.items():
            if name in self._model.params and isinstance(raw, Mapping) and "r0" in raw:
                self._registry.build(name)
                return Term(self._targets[0][1])
        if "r0" in self._rules:
            raise self._unused("r0")
        return Term(Lookup("result.r0"))

    def _parameter(self, name: str) -> Term:
        fixed, raw = self.params[name], self._rules.get(name)
        shape = param_shape(fixed)
        axes = tuple(self._model.strata.values()) if shape == self._registry.layout.shape else ()
        term = Term(Lookup(f"params.{name}"), shape, axes, isinstance(fixed, Schedule))
        if is_scaled := isinstance(raw, Mapping) and "r0" in raw:
            if self._targets:
                raise StudyError(f"{self._targets[0][0]} and {name} both set `r0`. Keep one.")
            self._targets.append((name, self._registry.quantity("r0", raw["r0"], (), POSITIVE)))
            raw = _without(raw, ["r0"]) or None
        if raw is not None or (name in self._rules and not is_scaled):
            with self._registry.acting_later():
                term = self._term(name, raw, shape, axes)
            # A parameter is what the model is given, whatever it was computed from.
            term = self._built[name] = replace(term, starts=frozenset(), unpinned=frozenset())
        return (
            replace(term, rule=Lookup(f"scaled.{name}"))
            if is_scaled or name in self._moved
            else term
        )

    def _term(self, name: str, raw: Any, shape: tuple[int, ...] | None, axes: Axes = ()) -> Term:
        registry = self._registry
        if isinstance(raw, list | tuple) and any(isinstance(part, Mapping) for part in raw):
            if shape not in (None, (len(raw),)):
                raise StudyError(f"{name} lists {len(raw)} entries, but needs shape {shape}.")
            parts = [self._term(f"{name}_{i}", part, ()) for i, part in enumerate(raw)]
            return replace(applied(stack, parts, name), shape=(len(raw),), axes=axes)
        if not isinstance(raw, Mapping):
            is_constant = isinstance(raw, str) and not is_distribution(raw) and not names_in(raw)
            is_fixed = is_constant or not (is_prior(raw) or isinstance(raw, list | tuple))
            if is_fixed and name in self._choices["estimate"]:
                raise StudyError(
                    f"In `estimate`, {name} is {brief(raw)}, which is not a prior. Write one such "
                    "as 'LogNormal(0, 1)', or move a fixed value to `params`."
                )
            return registry.term(name, raw, shape, axes=axes)
        if "each" in raw:
            own, labels = self._each(name, raw["each"])
            if shape not in (None, own):
                raise StudyError(
                    f"{name} has shape {shape}, but `each` gives it {own}. Drop `each`."
                )
            shape, axes = own, labels
        if "kind" in raw:
            return varying(name, raw, shape or (), registry, self._line, axes)
        if "prior" in raw:
            check_keys(raw, f"The table for {name}", required=("prior",), optional=("each",))
            return registry.term(name, raw["prior"], shape, axes=axes)
        optional = ("r0", "kind", "prior", "each", "file")
        check_keys(raw, f"The table for {name}", required=("duration",), optional=optional)
        shape = shape or ()
        duration = registry.quantity(
            f"{name}_duration", raw["duration"], shape, POSITIVE, axes=axes
        )
        return Term(_Reciprocal(duration), shape, axes)

    def _each(self, name: str, raw: Any) -> tuple[tuple[int, ...], Axes]:
        """The shape of the strata, with length one along the axes that are not named."""
        strata = self._model.strata
        chosen = list(strata) if raw is True else np.ravel(raw).tolist()
        for axis in chosen or [raw]:
            if axis not in strata:
                raise StudyError(f"For `each` of {name}: {unknown_name('axis', axis, strata)}")
        axes = tuple(labels if axis in chosen else ("all",) for axis, labels in strata.items())
        return tuple(map(len, axes)), axes


def refuse_late(rules: object, *groups: str) -> None:
    for lookup in within(rules, Lookup):
        group, _, name = lookup.key.partition(".")
        if group in groups:
            raise StudyError(_LATE[group].format(name))


def _without(table: Mapping[str, Any], keys: Any) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


@functools.lru_cache(maxsize=32)
def _with_period(model: Model, period: float) -> Model:
    return with_period(model, period)
