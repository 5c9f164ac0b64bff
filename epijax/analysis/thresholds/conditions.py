"""Van den Driessche and Watmough's (2002) conditions, checked beside the disease-free state."""

from typing import NamedTuple

import jax
import numpy as np

from epijax.analysis.problem import Problem
from epijax.analysis.thresholds.disease_free import MOST_DENSE_ENTRIES
from epijax.analysis.thresholds.failures import Failure
from epijax.analysis.thresholds.invasion import Invasion
from epijax.analysis.thresholds.linearization import trace_level
from epijax.core.system import System
from epijax.core.types import Params, Time
from epijax.support.compiling import quick_jit

_STATEMENTS = {
    "A1": "no flow is negative",
    "A2": "nothing leaves an empty compartment",
    "A3": "new infections enter only infected compartments",
    "A4": "a population without infection stays so",
    "A5": "without new infections, the disease-free state is stable",
}
_BROKEN_BY = {
    Failure.NEGATIVE_INFECTIONS: ("A1", "F has a negative entry"),
    Failure.ARRIVALS: ("A4", "infected people arrive from outside"),
    Failure.HIDDEN_CARRIERS: ("A4", "infection arises from a compartment not in `infected`"),
    Failure.UNSTABLE: ("A5", "the uninfected population leaves it"),
    Failure.ENDLESS_INFECTION: ("A5", "V is not a non-singular M-matrix"),
    Failure.NO_STEADY_STATE: ("A5", "the population does not settle"),
}


class Condition(NamedTuple):
    name: str
    statement: str
    holds: bool | None
    """None if it could not be checked."""
    detail: str


class Checks(NamedTuple):
    conditions: list[Condition]
    undrained: list[str]
    """Compartments that are neither susceptible nor infected, and keep what they started with."""
    slips: list[str]
    """The flows that break A1 or A2."""


def check(problem: Problem, found: Invasion) -> Checks:
    """Read every flow with a trace of infection present, and with each compartment emptied."""
    structure, failure = problem.structure, Failure(int(found.failure))
    system, layout = structure.system, structure.system.layout
    has_state = int(found.free.failure) == Failure.NONE
    x = np.asarray(found.free.state if has_state else found.free.start)
    x = np.where(layout.is_infected, trace_level(), x)
    emptied = np.repeat(1 - np.eye(len(layout.compartments)), layout.block, axis=1) * x[None]
    rates, fields = flows_at(problem, np.vstack([x, emptied]))
    changes = layout.unpack(fields)
    noise = 1e4 * np.finfo(x.dtype).eps * float(found.free.probe.rate)

    faults: dict[str, str] = {}
    for name, route in system.routes.items():
        if np.any(rates[name][0] < 0) and not system.net_flows:
            faults.setdefault("A1", f"flow {name!r} is negative")
        if route.source and np.any(rates[name][1 + layout.compartments.index(route.source)] > 0):
            faults.setdefault("A2", f"flow {name!r} goes on when {route.source} is empty")
    undrained, held, susceptible = [], layout.unpack(x), layout.unpack(structure.is_susceptible)
    for row, name in enumerate(layout.compartments, 1):
        is_infected = name in layout.infected
        least = noise * (trace_level() if is_infected else x.sum())
        if system.net_flows and np.any(changes[name][row] < -least):
            faults.setdefault("A2", f"{name} falls below zero when it is empty")
        is_still = np.all(np.abs(changes[name][[0, row]]) <= least)
        is_immune = not (is_infected or susceptible[name].any())
        if has_state and is_still and is_immune and held[name].any():
            undrained.append(name)
    slips = list(faults.values())
    if failure in _BROKEN_BY:
        faults.setdefault(*_BROKEN_BY[failure])
    if failure == Failure.NEGATIVE_TRANSFERS and not {"A1", "A2"} & set(faults):
        faults["A1"] = "V has a positive entry off its diagonal"

    conditions = [
        Condition(name, statement, name not in faults, faults.get(name, ""))
        for name, statement in _STATEMENTS.items()
    ]
    if "A5" not in faults and failure != Failure.NONE:
        conditions[-1] = conditions[-1]._replace(holds=None, detail="not reached")
    elif "A5" not in faults and len(structure.uninfected) > MOST_DENSE_ENTRIES:
        detail = "holds for V; the uninfected part is too large to check"
        conditions[-1] = conditions[-1]._replace(holds=None, detail=detail)
    return Checks(conditions, undrained, slips)


def flows_at(problem: Problem, states: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each flow's rate, and the vector field, at each row of `states`."""
    return jax.device_get(_flows(problem.system, problem.time, states, problem.params))


@quick_jit(1)
def _flows(
    system: System, time: Time, states: jax.Array, params: Params
) -> tuple[dict[str, jax.Array], jax.Array]:
    both = jax.vmap(lambda x: (system.rates(time, x, params), system.vector_field(time, x, params)))
    return both(states)
