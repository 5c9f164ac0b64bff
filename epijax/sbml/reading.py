"""`ej.read_sbml`: a published model as a `Model`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np

from epijax.core.calls import FlowFunction
from epijax.core.flows import Flow, Route
from epijax.core.model import Model
from epijax.core.namespace import Namespace, values_of
from epijax.core.pulses import Pulse, assignment
from epijax.core.types import Time
from epijax.sbml import formulas as fm
from epijax.sbml.contents import Contents, contents_of, unused_name
from epijax.sbml.declarations import Declarations, declarations_of
from epijax.sbml.document import read_document
from epijax.sbml.events import Reset, require_delay, timetable
from epijax.sbml.formulas import NOW, ONE, ZERO, Formula
from epijax.sbml.infections import drivers_of, likely_infected, with_infections
from epijax.sbml.program import program_of
from epijax.sbml.quantities import Quantities, quantities_of
from epijax.sbml.rules import hints_for, rules_of
from epijax.sbml.specs import Names, listed
from epijax.sbml.transfers import Transfer, transfers_of
from epijax.support.arrays import is_traced
from epijax.support.errors import ModelError, some, unknown_name, warn
from epijax.support.files import as_path


def read_sbml(
    path: str | Path,
    *,
    infected: Names = None,
    infections: Names = None,
    period: float | str | None = None,
) -> Model:
    """Read a model from a file of SBML, level 2 or 3.

    The species that change are the compartments, each in the unit that its id has in the file's
    formulas. Reactions become flows, rate rules net changes, and events at given times steps or
    pulses. Whatever else would change the dynamics is refused by name.

    `infected` lists the species that carry infection: a run needs none, and an analysis does. The
    flows that are new infections are inferred, and shown when the model is printed; `infections`
    names them instead. `period` declares that the rates repeat, as in `ej.model`.
    """
    path = as_path(path)
    chosen = listed(infected, "infected"), listed(infections, "infections")
    try:
        document = read_document(path)
        source = document.getModel()
        declared = _overridden(declarations_of(source), *chosen, period)
        contents = contents_of(source)
        found = quantities_of(contents)
        title = " ".join((source.getName() or source.getId() or path.stem).split())
        model = _model(title, contents, found, declared, source.getNumConstraints())
    except ModelError as error:
        raise ModelError(f"Cannot read {path}: {error}") from None
    warn(*(f"{path.name}: {text}" for key, text in contents.guesses.items() if key in found.now))
    return model


def _overridden(
    stored: Declarations,
    infected: list[str] | None,
    infections: list[str] | None,
    period: float | str | None,
) -> Declarations:
    own = listed(stored.infected, "infected") or []
    infected = own if infected is None else infected
    is_unchanged = set(infected) == set(own)
    if infections is None and is_unchanged:
        infections = listed(stored.infections, "infections")
    period = stored.period if period is None else period
    flows = bool(stored.are_flows) and is_unchanged
    return Declarations(infected, infections, period, stored.stiff, stored.net_flows, flows)


def _model(
    title: str, contents: Contents, found: Quantities, declared: Declarations, constraints: int
) -> Model:
    courses, resets = timetable(found)

    def current(formula: Formula) -> Formula:
        return fm.substitute(found.current(formula), courses)

    states, infected = found.states, declared.infected or []
    transfers = transfers_of(contents, states, current, declared.are_flows)
    if not transfers:
        raise ModelError("no reaction or rate rule changes anything. Give a dynamic model.")
    hints = hints_for(contents, found)
    for key in infected:
        if key not in states:
            hint = f" {key} {hints[key]}" if key in hints else ""
            raise ModelError(f"in `infected`: {unknown_name('species', key, states)}{hint}")
    flows, routes = _flows(transfers, states, contents.species.keys() - set(states), declared)
    if unfed := _unfed(flows, routes, states, infected):
        warn(
            f"No one flow leads from the susceptible to {some(unfed)}, so an analysis leaves the "
            "initially infected out of the population. That lowers R0 by their share. To count "
            "them, start them among the susceptible with `initial=`."
        )
    if drivers := sorted(drivers_of(transfers, states, infected) - contents.species.keys()):
        warn(
            f"The file changes {some(drivers)} in time, as a state. R0 takes its value at the "
            "disease-free state, whatever `at` is, and that may be far from its first. For the "
            "number at the start, use ej.rt."
        )
    function = _function(flows, routes, resets, {e.label: e.delay for e in found.events})
    function.__doc__ = _description(contents, found, routes, declared, constraints)
    outputs = {key: current(fm.name(key)) for key in contents.species if key not in states}
    suggested = [] if infected else likely_infected(transfers, states)
    rules = rules_of(found, outputs, hints, flows, suggested)
    defaults = {key: found.defaults[key] for key in contents.starts if key in found.defaults}
    return Model(
        function,
        compartments=states,
        infected=infected,
        params={key: value for key, value in defaults.items() if key not in states},
        initial={key: defaults[key] for key in states},
        period=declared.period,
        strata=None,
        stiff=bool(declared.stiff),
        name=title,
        net_flows=bool(declared.net_flows) or any(transfer.is_net for transfer in transfers),
        rules=rules,
    )


def _flows(
    transfers: list[Transfer], states: list[str], held: set[str], declared: Declarations
) -> tuple[dict[str, Transfer], dict[str, Route]]:
    flows: dict[str, Transfer] = {}
    routes = {}
    named = declared.infections
    # A flow that is named as new infections counts whole.
    transfers = [replace(t, is_net=False) if t.name in (named or ()) else t for t in transfers]
    inferred, doubts = with_infections(transfers, states, declared.infected or (), held)
    warn(*(doubts if named is None else ()))
    for transfer, is_infection in inferred:
        flows[key := unused_name(transfer.name, flows)] = transfer
        is_infection = is_infection if named is None else key in named
        routes[key] = Route(transfer.source, transfer.target, is_infection)
    for key in named or ():
        if key not in flows:
            raise ModelError(f"in `infections`: {unknown_name('flow', key, flows)}")
    return flows, routes


def _unfed(
    flows: Mapping[str, Transfer],
    routes: Mapping[str, Route],
    states: list[str],
    infected: list[str],
) -> list[str]:
    """Those whose infections use up a species, but not one for one in the same flow.

    With constant recruitment there are none, since the start does not set the population's size.
    """
    whole = [transfer for transfer in flows.values() if not transfer.is_net]
    if any(t.source is None and t.rate.names.isdisjoint(states) for t in whole):
        return []
    losses = {t.rate for t in whole if t.source and t.source not in infected and not t.target}
    unpaired = [
        flows[key]
        for key, route in routes.items()
        if route.is_infection and route.source in (None, *infected)
    ]
    used = [t for t in unpaired if t.rate in losses or set(t.consumes) - set(infected)]
    return sorted({str(t.target) for t in used if t in whole})


def _function(
    flows: Mapping[str, Transfer],
    routes: Mapping[str, Route],
    resets: list[Reset],
    delays: Mapping[str, Formula],
) -> FlowFunction:
    formulas = [transfer.rate for transfer in flows.values()]
    delays = {label: delay for label, delay in delays.items() if delay.names}
    for delay in delays.values():
        # A compiled run cannot raise. This factor is 1, or NaN if the delay is negative.
        formulas[0] *= ONE + fm.apply("log", fm.where(fm.apply("less", delay, ZERO), delay, ONE))
    checks = {label: program_of([delay]) for label, delay in delays.items()}
    for reset in resets:
        formulas += (reset.time, *reset.values.values(), *filter(None, [reset.every]))
    program, pulses = program_of(formulas), dict[str, tuple[list[str], bool]]()
    for reset in resets:
        pulses[unused_name(reset.label, pulses)] = [*reset.values], reset.every is not None

    def function(t: Time, y: Namespace, p: Namespace) -> dict[str, Flow | Pulse]:
        if checks and not is_traced(values_of(p)):
            for label, check in checks.items():
                require_delay(label, check.run(np, values_of(p))[0])
        results = iter(program.run(jnp, {NOW: t, **values_of(y), **values_of(p)}))
        entries: dict[str, Flow | Pulse] = {k: Flow(r, next(results)) for k, r in routes.items()}
        for label, (states, repeats) in pulses.items():
            time, values = next(results), {key: next(results) for key in states}
            entries[label] = assignment(time, values, next(results) if repeats else None)
        return entries

    return function


def _description(
    contents: Contents,
    found: Quantities,
    routes: Mapping[str, Route],
    declared: Declarations,
    constraints: int,
) -> str:
    texts = ["Read from SBML."]
    if declared.infected and declared.infections is None:
        chosen = [key for key, route in routes.items() if route.is_infection]
        texts.append(f"The flows taken to be new infections: {some(chosen, 12) or 'none'}.")
    kept = {event.label for event in found.events}
    if idle := [event.label for event in contents.events if event.label not in kept]:
        texts.append(f"Left out, since no species depends on what it sets: {some(idle)}.")
    if constraints:
        texts.append("Its constraints, which change no rate, are not checked.")
    return " ".join(texts)
