"""Events that set their own next time, as `time >= next` does with `next = next + interval`."""

from typing import NamedTuple

from epijax.sbml import formulas as fm
from epijax.sbml.contents import Event
from epijax.sbml.formulas import NOW, ONE, ZERO, Formula, apply, where
from epijax.sbml.program import value_of
from epijax.sbml.quantities import Quantities, changing

_FOR_EVER = fm.number(1e30)


class Repeat(NamedTuple):
    clock: str
    """The parameter that keeps the next time."""
    first: Formula
    interval: Formula
    starts: Formula
    """Whether the trigger turns true at the first time. It does at the file's own values."""


def repeat_of(event: Event, found: Quantities) -> Repeat | None:
    clocks = [key for key in found.before_events if changing(key) in event.trigger.names]
    order = {"greater": 1, "greater_equal": 1, "less": -1, "less_equal": -1}
    if len(clocks) != 1 or event.trigger.operation not in order or event.delay is not ZERO:
        return None
    clock, fixed = clocks[0], found.defaults.keys() - set(found.states)
    now, due = event.trigger.operands[:: order[event.trigger.operation]]
    setters = [other for other in found.events if clock in other.assignments]
    if setters != [event] or not event.assignments.keys() - {clock} <= set(found.states):
        return None
    # Whenever the event acts, the time is the one that was due.
    update = fm.substitute(event.assignments[clock], {NOW: due})
    lines = fm.line(due, changing(clock)), fm.line(update, changing(clock))
    if now is not fm.TIME or lines[0] is None or lines[1] is None or lines[1][0] is not ONE:
        return None
    first = lines[0][0] * found.before_events[clock] + lines[0][1]
    interval = lines[0][0] * lines[1][1]
    if not first.names | interval.names <= fixed:
        return None
    # A trigger that is true from the start never turns true, and so never acts.
    is_true_at_once = event.was_true and "equal" in event.trigger.operation
    starts = apply("greater" if is_true_at_once else "greater_equal", first, ZERO)
    # Nor does it turn true a second time, unless the clock moves on.
    advances = apply("greater", interval, ZERO)
    if not value_of(starts & advances, found.defaults):
        return None
    return Repeat(clock, first, where(advances, interval, _FOR_EVER), starts)
