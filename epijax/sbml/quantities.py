"""Which ids are states, which are parameters, and which stand for formulas in those."""

import graphlib
from dataclasses import dataclass, field, replace

from epijax.sbml import formulas as fm
from epijax.sbml.contents import Contents, Event
from epijax.sbml.formulas import NOW, ZERO, Formula
from epijax.sbml.program import value_of
from epijax.support.errors import ModelError, some


def changing(key: str) -> str:
    """The name of a parameter's value as events change it. Its id is its value at the start."""
    return f"<{key} now>"


@dataclass
class Quantities:
    states: list[str]
    now: dict[str, Formula] = field(default_factory=dict)
    """Each id at any time, in terms of time, states, parameters and `changing` parameters."""
    before_events: dict[str, Formula] = field(default_factory=dict)
    """The first value of each parameter that events change."""
    defaults: dict[str, float] = field(default_factory=dict)
    """Of the parameters, and of the states at the start."""
    followers: dict[str, Formula] = field(default_factory=dict)
    """Defaults that follow from other defaults, each after those that it reads."""
    events: list[Event] = field(default_factory=list)
    """Those that matter, with their formulas in the terms of `now`."""

    def current(self, formula: Formula) -> Formula:
        return fm.substitute(formula, self.now)


def quantities_of(contents: Contents) -> Quantities:
    needed = _needed(contents)
    events = [
        replace(event, assignments={k: v for k, v in event.assignments.items() if k in needed})
        for event in contents.events
        if needed & event.assignments.keys()
    ]
    order = _in_order(contents, needed)
    found = Quantities(_states(contents, events, order))
    states, assigned = set(found.states), {key for event in events for key in event.assignments}
    start = {NOW: ZERO}
    for key in order:
        own = contents.rules.get(key, contents.starts[key])
        first = start[key] = fm.substitute(own, start)
        is_settable = key in contents.parameters or key in contents.species
        is_plain = fm.is_finite_number(first) and not (key in contents.rules and own.names)
        if key in contents.rules and not (is_plain and is_settable):
            found.now[key] = found.current(own)
            continue
        # The rates cannot see the starting state, so a constant that reads it is a parameter.
        if key in states or first.names & states or (is_plain and is_settable):
            found.defaults[key] = _default(key, first, found.defaults)
            found.followers |= {key: first} if first.names else {}
            start[key] = fm.name(key)
        found.now[key] = start[key]
        if key in assigned - states:
            found.before_events[key], found.now[key] = start[key], fm.name(changing(key))
    found.events = [_current(event, found) for event in events]
    _require_fixed_volumes(contents, found)
    return found


def _default(key: str, formula: Formula, defaults: dict[str, float]) -> float:
    if not fm.is_finite_number(fm.number(value := value_of(formula, defaults))):
        raise ModelError(f"the starting value of {key!r} is {value}. Give it a finite one.")
    return value


def _needed(contents: Contents) -> set[str]:
    """The species, whatever has a rate rule, and all that they depend on."""
    reads = {key: set(start.names) for key, start in (contents.starts | contents.rules).items()}
    for key, rate in contents.rate_rules.items():
        reads[key] |= rate.names
    for key, species in contents.species.items():
        reads[key] |= species.conversion.names | ({species.volume} if species.volume else set())
    for reaction in contents.reactions:
        for key, gain in reaction.stoichiometry.items():
            reads[key] |= {reaction.id, *gain.names}
    for event in contents.events:
        timing = event.trigger.names | event.delay.names | (event.priority or ZERO).names
        for key, value in event.assignments.items():
            reads[key] |= timing | value.names
    waiting = [*contents.species, *contents.rate_rules]
    needed = set(waiting)
    while waiting:
        for key in reads[reader := waiting.pop()] - needed - {NOW}:
            if key not in reads:
                raise ModelError(f"{reader!r} depends on {key!r}, which is not defined. Define it.")
            needed.add(key)
            waiting.append(key)
    return needed


def _in_order(contents: Contents, needed: set[str]) -> list[str]:
    formulas = contents.starts | contents.rules
    graph = {key: sorted(own.names - {NOW}) for key, own in formulas.items() if key in needed}
    try:
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        raise ModelError(
            f"{some(error.args[1][1:])} are defined by one another, in a circle. Break it."
        ) from None


def _states(contents: Contents, events: list[Event], order: list[str]) -> list[str]:
    """What reactions and rate rules change, and what an event sets that cannot be known ahead."""
    states = {*contents.rate_rules, *(key for r in contents.reactions for key in r.stoichiometry)}
    assignments = [pair for event in events for pair in event.assignments.items()]
    states |= {key for key, _ in assignments if key in contents.species}
    while True:
        moving = set(states)
        for key in order:
            if key in contents.rules and contents.rules[key].names & moving:
                moving.add(key)
        if not (more := {key for key, value in assignments if value.names & moving} - states):
            return [key for key in contents.starts if key in states]
        states |= more


def _current(event: Event, found: Quantities) -> Event:
    return replace(
        event,
        trigger=fm.as_truth(found.current(event.trigger)),
        delay=found.current(event.delay),
        priority=event.priority and found.current(event.priority),
        assignments={key: found.current(value) for key, value in event.assignments.items()},
    )


def _require_fixed_volumes(contents: Contents, found: Quantities) -> None:
    fixed = found.defaults.keys() - set(found.states)
    for key, species in contents.species.items():
        if species.volume is None or key in contents.rules:
            continue
        if not (size := found.now[species.volume]).names <= fixed:
            raise ModelError(
                f"species {key!r} is a concentration in compartment {species.volume!r}, whose size "
                "varies. Make it an amount, with hasOnlySubstanceUnits."
            )
        if not value_of(size, found.defaults) > 0:
            raise ModelError(f"compartment {species.volume!r} has no positive size. Give it one.")
