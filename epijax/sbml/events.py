"""Events at given times: steps in the parameters that they set, and pulses in the states.

A time may be a formula in the parameters, so whether an event fires, and after which others, are
formulas too. They stay right when a parameter changes.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, permutations

from epijax.sbml import formulas as fm
from epijax.sbml.contents import Event
from epijax.sbml.formulas import FALSE, NOW, ONE, TIME, TRUE, ZERO, Formula, apply, where
from epijax.sbml.program import require_understood, value_of
from epijax.sbml.quantities import Quantities, changing
from epijax.sbml.repeats import Repeat, repeat_of
from epijax.support.errors import ModelError, some
from epijax.support.types import Scalar

MAX_FIRINGS = 200
_MOST_COMPARISONS = 20
# A run shows the state before a pulse at an output's own time, and SBML the state after.
_JUST_BEFORE = fm.number(1 - 1e-12)


@dataclass(frozen=True, eq=False)
class Firing:
    event: Event
    triggered: Formula
    time: Formula
    happens: Formula
    is_inclusive: bool
    """Whether it has acted at its own time, as under `time >= 5`, or only after."""


_Changes = Mapping[Firing, Mapping[str, Formula]]
"""The states that each firing sets, from the highest priority down."""


@dataclass(frozen=True)
class Reset:
    """States that are given new values at one time. Resets that coincide act in turn."""

    label: str
    time: Formula
    values: dict[str, Formula]
    every: Formula | None = None


def timetable(found: Quantities) -> tuple[dict[str, Formula], list[Reset]]:
    """The course in time of each `changing` parameter, and the resets of states."""
    events = sorted(found.events, key=lambda event: -_priority(event))
    repeats = {i: own for i, event in enumerate(events) if (own := repeat_of(event, found))}
    firings = [f for i, e in enumerate(events) if i not in repeats for f in _firings(e, found)]
    if len(firings) > MAX_FIRINGS:
        raise ModelError(f"its events act at over {MAX_FIRINGS} times. Use a piecewise rule.")
    _require_an_order(firings, found)
    values = _assigned_values(firings, found)
    passed = {
        f: f.happens & apply("greater_equal" if f.is_inclusive else "greater", TIME, f.time)
        for f in firings
    }
    courses = {changing(k): _latest(k, found, passed, values) for k in found.before_events}
    clocks = {changing(repeat.clock) for repeat in repeats.values()}
    if any(clocks & _reads(firing.event) for firing in firings):
        raise ModelError("an event reads the clock of one that repeats. Use time in its place.")
    changes = {f: {k: v for k, v in values[f].items() if k in found.states} for f in firings}
    changes = {f: new for f, new in changes.items() if new}
    are_joined = not all(_act_in_turn(a, b, changes) for a, b in combinations(changes, 2))
    for i, (clock, *_) in repeats.items():
        cause = f"{events[i].label} repeats, and {clock!r} is used beyond its trigger. Use time."
        courses[changing(clock)] = fm.refused(cause)
        _require_alone(events[i], events, may_take_turns=not are_joined)
    resets = []
    for i, event in enumerate(events):
        if i in repeats:
            resets.append(_repeating(event, repeats[i], courses))
        for f in (f for f in changes if f.event is event):
            time = f.time * _JUST_BEFORE if f.is_inclusive else f.time
            new = _outcome(f, changes if are_joined else {f: changes[f]})
            resets.append(Reset(event.label, time, new))
    return courses, [reset for reset in resets if reset.values]


def _repeating(event: Event, repeat: Repeat, courses: Mapping[str, Formula]) -> Reset:
    shift = _JUST_BEFORE if event.trigger.operation.endswith("equal") else ONE
    new = {}
    for key in (key for key in event.assignments if key != repeat.clock):
        # An overdue event that acts at t = 0 is off its beat. A negative value stops that run.
        overdue = fm.name(key) if event.was_true else -ONE
        new[key] = where(repeat.starts, fm.substitute(event.assignments[key], courses), overdue)
    return Reset(event.label, repeat.first * shift, new, repeat.interval * shift)


def _coincide(a: Firing, b: Firing) -> Formula:
    """Whether both act, and at one time. Times such as `day + 7` and `day + 14` never do."""
    if a.event is b.event:
        return FALSE
    gap = a.time - b.time
    for key in sorted(gap.names):
        if (line := fm.line(gap, key)) and line[0] is ZERO:
            gap = line[1]
    return apply("equal", gap, ZERO) & a.happens & b.happens


def _act_in_turn(first: Firing, second: Firing, changes: _Changes) -> bool:
    """Whether one pulse after the other is right, even if a parameter brings them together."""

    def reads(reader: Firing, other: Firing) -> bool:
        return any(value.names & changes[other].keys() for value in changes[reader].values())

    shared = changes[first].keys() & changes[second].keys()
    is_linked = bool(shared) or reads(first, second) or reads(second, first)
    is_overtaken = is_linked and second.is_inclusive and not first.is_inclusive
    reads_too_late = second.event.uses_trigger_time and reads(second, first)
    return not (is_overtaken or reads_too_late) or _coincide(first, second) is FALSE


def _outcome(firing: Firing, changes: _Changes) -> dict[str, Formula]:
    """The new states. Of firings that coincide, the first acts for all, and the rest do nothing.

    Only so can a later one read the state from before the first.
    """
    order = list(changes)
    place, acts, new = order.index(firing), firing.happens, dict(changes[firing])
    for earlier in order[:place]:
        acts &= ~_coincide(earlier, firing)
    for later in order[place + 1 :]:
        if (joins := _coincide(firing, later)) is not FALSE:
            seen = {} if later.event.uses_trigger_time else dict(new)
            for key, value in changes[later].items():
                new[key] = where(joins, fm.substitute(value, seen), new.get(key, fm.name(key)))
    if acts is FALSE:
        return {}
    return {key: where(acts, value, fm.name(key)) for key, value in new.items()}


def _are_ranked(a: Event, b: Event) -> bool:
    return bool(a.priority and b.priority) and a.priority is not b.priority


def _require_alone(event: Event, events: list[Event], *, may_take_turns: bool) -> None:
    """When a repeating event meets another is not worked out, so their order must be settled."""
    sets, reads = event.assignments.keys(), _reads(event)
    for other in (other for other in events if other is not event):
        shared = sets & {*other.assignments, *_reads(other)} | reads & other.assignments.keys()
        in_turn = _are_ranked(event, other) and not (
            event.uses_trigger_time or other.uses_trigger_time
        )
        if (shared and not (in_turn and may_take_turns)) or reads & {
            changing(key) for key in other.assignments
        }:
            raise ModelError(
                f"{event.label} repeats, and shares what it sets or reads with {other.label}. List "
                "its times as separate events."
            )


def _reads(event: Event) -> set[str]:
    return {key for value in event.assignments.values() for key in value.names}


def _require_fixed(formula: Formula, found: Quantities, what: str, *also: str) -> None:
    require_understood(formula)
    if moving := formula.names - (found.defaults.keys() - set(found.states)) - set(also):
        labels = {changing(key): f"{key} (which an event sets)" for key in found.before_events}
        names = some(sorted((labels | {NOW: "time"}).get(key, key) for key in moving))
        raise ModelError(
            f"{what} depends on {names}, and epijax reads only events at given times. Give its "
            "time, or write the switch as a piecewise rate."
        )


def _priority(event: Event) -> float:
    if event.priority is None:
        return 0.0
    if event.priority.constant is None:
        raise ModelError(f"the priority of {event.label} is a formula. Make it a number.")
    return event.priority.constant


class _Trigger:
    """A trigger that can change only at its `roots`."""

    def __init__(self, event: Event) -> None:
        self._formula = event.trigger
        self._lines: dict[Formula, tuple[Formula, Formula, Formula]] = {}
        for node in fm.walk(event.trigger):
            if node.operation not in fm.COMPARISONS or NOW not in node.names:
                continue
            line = fm.line(node.operands[0] - node.operands[1], NOW)
            if line is None or len(self._lines) >= _MOST_COMPARISONS:
                raise ModelError(
                    f"the trigger of {event.label} is not up to {_MOST_COMPARISONS} comparisons of "
                    "time with given times. List the times, or write it as a piecewise rate."
                )
            slope, start = line
            is_flat = apply("equal", slope, ZERO)
            self._lines[node] = (
                slope,
                start,
                where(is_flat, -ONE, -start / where(is_flat, ONE, slope)),
            )
        self.roots = list(dict.fromkeys(root for _, _, root in self._lines.values()))

    def near(self, time: Formula, side: int) -> Formula:
        """Its value just before a time (-1), at it (0), or just after (1)."""
        outcomes = {}
        for node, (slope, start, root) in self._lines.items():
            gap = slope * where(apply("equal", time, root), fm.number(side), time - root)
            gap = where(apply("equal", slope, ZERO), start, gap)
            outcomes[node] = apply(node.operation, gap, ZERO)
        return fm.rewritten(self._formula, outcomes)


def require_delay(label: str, delay: Scalar) -> None:
    if not delay >= 0:
        raise ModelError(f"the delay of {label} is negative. Make it zero or more.")


def _firings(event: Event, found: Quantities) -> list[Firing]:
    """One for each time at which the trigger may turn true."""
    _require_fixed(event.trigger, found, f"the trigger of {event.label}", NOW)
    _require_fixed(event.delay, found, f"the delay of {event.label}")
    require_delay(event.label, value_of(event.delay, found.defaults))
    if event.uses_trigger_time and event.delay is not ZERO and _reads(event) & set(found.states):
        raise ModelError(
            f"{event.label} has a delay, and uses the state from its trigger time. Set "
            "useValuesFromTriggerTime to false, or drop the delay."
        )
    trigger, firings = _Trigger(event), []
    times = list(dict.fromkeys([*trigger.roots, *([] if event.was_true else [ZERO])]))
    for i, time in enumerate(times):
        before, at, after = (trigger.near(time, side) for side in (-1, 0, 1))
        is_first = apply("equal", time, ZERO)
        before = is_first | before if event.was_true else ~is_first & before
        happens = ((~before & at) | (~at & after)) & apply("greater_equal", time, ZERO)
        for earlier in times[:i]:
            happens &= apply("not_equal", earlier, time)
        end = time + event.delay
        for root in () if event.is_persistent or event.delay is ZERO else trigger.roots:
            holds = trigger.near(root, 1) & (apply("equal", root, time) | trigger.near(root, 0))
            happens &= holds | apply("less", root, time) | apply("greater_equal", root, end)
        if happens is not FALSE:
            firings.append(Firing(event, time, end, happens, at is not FALSE))
    return firings


def _require_an_order(firings: list[Firing], found: Quantities) -> None:
    """Refuse events at one time whose outcome depends on an order that is not given."""
    times = {f: value_of(f.time, found.defaults) for f in firings}
    live = [f for f in firings if value_of(f.happens, found.defaults)]
    for first, second in permutations(live, 2):
        a, b = first.event, second.event
        if times[first] != times[second] or _are_ranked(a, b):
            continue
        reads = _reads(b)
        shared = [key for key in a.assignments if key in reads]
        shared += [
            key
            for key, value in a.assignments.items()
            if b.assignments.get(key, value) is not value
            or (changing(key) in reads and not b.uses_trigger_time)
        ]
        if a is not b and shared:
            raise ModelError(
                f"{a.label} and {b.label} both act at t = {times[first]:g}, and their order "
                f"decides what follows from {shared[0]!r}. Merge them into one event."
            )


def _assigned_values(firings: list[Firing], found: Quantities) -> dict[Firing, dict[str, Formula]]:
    """What each firing assigns, which may depend on what earlier ones did."""
    firsts = {changing(key): first for key, first in found.before_events.items()}
    values = {f: _evaluated(f, firsts) for f in firings}
    reads = {f: _reads(f.event) for f in firings}
    readers = [f for f in firings if reads[f] & firsts.keys()]
    # Each round settles one more link of the longest chain.
    for _ in readers:
        previous = dict(values)
        for firing in readers:
            seen = {f: _is_seen(f, firing, firings) for f in firings if f is not firing}
            keys = [key for key in found.before_events if changing(key) in reads[firing]]
            now = {changing(key): _latest(key, found, seen, values) for key in keys}
            values[firing] = _evaluated(firing, now)
        if values == previous:
            break
    return values


def _evaluated(firing: Firing, parameters: dict[str, Formula]) -> dict[str, Formula]:
    moment = firing.triggered if firing.event.uses_trigger_time else firing.time
    known = parameters | {NOW: moment}
    return {key: fm.substitute(value, known) for key, value in firing.event.assignments.items()}


def _is_seen(other: Firing, reader: Firing, firings: list[Firing]) -> Formula:
    if reader.event.uses_trigger_time:
        return other.happens & apply("less", other.time, reader.triggered)
    wins_ties = firings.index(other) < firings.index(reader)
    return other.happens & apply("less_equal" if wins_ties else "less", other.time, reader.time)


def _latest(
    key: str,
    found: Quantities,
    passed: Mapping[Firing, Formula],
    values: Mapping[Firing, Mapping[str, Formula]],
) -> Formula:
    """The value from the last of the firings that have passed."""
    own = [firing for firing in passed if key in values[firing] and passed[firing] is not FALSE]
    value = found.before_events[key]
    for i, firing in enumerate(own):
        is_last = TRUE
        for other in own[:i]:
            is_last &= ~(passed[other] & apply("greater", other.time, firing.time))
        value = where(passed[firing] & is_last, values[firing][key], value)
    return value
