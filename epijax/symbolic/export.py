"""`ej.write_sbml`: a model's trace as SBML."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from epijax.core.model import Model, system_of
from epijax.core.moves import OUTSIDE, destinations
from epijax.core.pulses import after_pulse
from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Compartments, Overrides, Params, State, Time
from epijax.core.values import names_given, param_shape
from epijax.sbml.declarations import Declarations
from epijax.sbml.writing import Writer
from epijax.support.arrays import is_traced
from epijax.support.errors import ModelError
from epijax.support.files import write_text
from epijax.symbolic.translate import NoSymbolicForm, translate


def write_sbml(
    model: Model, path: str | Path, *, params: Overrides = None, initial: Overrides = None
) -> None:
    """Write the model as SBML level 3 version 2, with `params` and `initial` as its values.

    Each stratum of a compartment is a species, as `I_child`, and each of a flow a reaction.
    Schedules become assignment rules, and pulses events. An annotation keeps what is infected,
    which flows infect and the period, so that `ej.read_sbml` gives the same R0.
    """
    system = system_of(model)
    values, start = system.resolve(params, initial)
    if is_traced((values, start)):
        raise ModelError("A model cannot be written inside jit, vmap or grad. Write it outside.")
    try:
        export = _Export(Writer(model.name, model.description), system, values, start)
        infections = export.reactions()
        export.events()
        export.rules(names_given(params, initial))
    except (NoSymbolicForm, ModelError) as cause:
        raise ModelError(
            f"Model {model.name!r} cannot be written as SBML: {str(cause).rstrip('.')}."
        ) from None
    period = system.period
    declarations = Declarations(
        [x.name for x in export.states[system.layout.is_infected]],
        infections,
        export.params[period].item().name if isinstance(period, str) else period and float(period),
        bool(system.stiff),
        system.net_flows,
        are_flows=True,
    )
    write_text(path, export.writer.text(declarations))


class _Export:
    def __init__(self, writer: Writer, system: System, values: Params, start: Compartments) -> None:
        self.writer, self._system, layout = writer, system, system.layout
        amounts = np.concatenate([np.ravel(part) for part in start.values()]).tolist()
        self.states = np.array([*map(writer.species, layout.labels, amounts)], object)
        self._time = np.array(writer.time, object)
        self._values = values
        self.params: dict[str, np.ndarray] = {}
        for name, value in values.items():
            labels = layout.labels_for(name, shape := param_shape(value))
            if isinstance(value, Schedule):
                symbols = [writer.parameter(label, None, is_constant=False) for label in labels]
                (course,) = translate(lambda t, schedule=value: schedule(t), self._time)
                for symbol, formula in zip(symbols, course.flat, strict=True):
                    writer.rule(symbol, formula)
            else:
                symbols = [*map(writer.parameter, labels, np.ravel(value).tolist())]
            self.params[name] = np.array(symbols, object).reshape(shape)

    def _formulas(self, function: Callable[[Time, State, Any], object]) -> list[np.ndarray]:
        def flat(t: Time, x: State, *entries: jax.Array) -> object:
            return function(t, x, dict(zip(self.params, entries, strict=True)))

        return translate(flat, self._time, self.states, *self.params.values(), may_seal=True)

    def reactions(self) -> list[str]:
        """Write one for each way to move, and return the ids of those that infect."""
        system, infections = self._system, []
        (rates,) = self._formulas(system.transition_rates)
        moves = iter(zip(*system.transitions, rates, strict=True))
        for name, route in system.routes.items():
            places = system.layout.strata[str(route.along)] if route.by_matrix else ()
            for label in system.layout.labels_of(name):
                for i in range(destinations(route, system.layout)):
                    source, target, rate = next(moves)
                    if source == target:
                        continue
                    ends = [
                        None if end == OUTSIDE else self.states[end] for end in (source, target)
                    ]
                    title = f"{label} to {places[i]}" if places else label
                    key = self.writer.reaction(title, ends[0], ends[1], rate, system.net_flows)
                    infections += [key] * route.is_infection
        return infections

    def events(self) -> None:
        """One for each time of each pulse, in their order."""
        system, layout = self._system, self._system.layout
        pulses = system.pulses(0.0, np.ones(layout.size), self._values)
        names = iter(system.pulse_routes)
        for i, pulse in enumerate(pulses):

            def effect(t: Time, x: State, p: Params, i: int = i) -> object:
                own = system.terms(t, x, p).pulses[i]
                return after_pulse(layout, jax.numpy.asarray(x), own), own.times, own.every

            after, times, *every = self._formulas(effect)
            values = {x: new for x, new in zip(self.states, after, strict=True) if new != x}
            # An assignment has two routes for each compartment that it sets.
            label, *_ = [next(names) for _ in range(2 * len(pulse.assigns) or 1)]
            label = label.partition(": old ")[0]
            for time in times.flat:
                if not every:
                    self.writer.event(label, time, values)
                    continue
                count = self.writer.parameter(f"{label} so far", 0.0, is_constant=False)
                due = time + every[0].item() * count
                self.writer.event(label, due, values | {count: count + 1})

    def rules(self, given: frozenset[str]) -> None:
        """What a model that was itself read from SBML keeps beside its flows."""
        if (rules := self._system.rules) is None:
            return
        unpack = self._system.layout.unpack
        symbols = self.params | unpack(self.states)
        for key in (key for key in rules.followers if key not in given):
            others = symbols.keys() - {key}
            (first,) = self._formulas(lambda t, x, p, o=others: rules.follow(p | unpack(x), o))  # type: ignore[misc]
            self.writer.initial_assignment(symbols[key].item(), first.item())
        names = [key for key in rules.derived if key not in symbols]

        def derived(t: Time, x: State, p: dict[str, Any]) -> object:
            found = rules.derive(t, p | unpack(x))
            return [found[key] for key in names]

        for key, formula in zip(names, self._formulas(derived), strict=True):
            self.writer.rule(self.writer.species(key, None), formula.item())
