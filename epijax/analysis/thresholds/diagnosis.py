"""Slips in writing a model that leave it no R0, or another than was meant, named flow by flow."""

import numpy as np

from epijax.analysis.problem import Problem
from epijax.analysis.thresholds.conditions import check, flows_at
from epijax.analysis.thresholds.failures import Failure, explain
from epijax.analysis.thresholds.hosts import definition
from epijax.analysis.thresholds.invasion import Invasion
from epijax.analysis.thresholds.linearization import trace_level
from epijax.analysis.thresholds.second_route import disagreements_in_a_loop
from epijax.core.system import System
from epijax.support.arrays import is_traced
from epijax.support.errors import AnalysisError, warn


def vouch_for(problem: Problem, found: Invasion) -> None:
    """Raise if there is no R0, and warn if it may be wrong or not the one meant. Tracers pass."""
    if is_traced(found.failure):
        return
    if int(found.failure):
        raise AnalysisError(reason(problem, found))
    warn(*warnings_of(problem, found))


def warnings_of(problem: Problem, found: Invasion) -> list[str]:
    """What must be said beside a bare R0: an unusual definition, slips, a run that disagrees."""
    return [
        *filter(None, [definition(found)]),
        *definition_warnings(problem, found),
        *disagreements_in_a_loop(found.restated or problem, found),
    ]


def reason(problem: Problem, found: Invasion, quantity: str = "R0") -> str:
    """Why there is none: the flows and compartments at fault, and then the general cause."""
    slips = [*check(problem, found).slips, *_misplaced(problem, found)]
    cause = explain(problem.system.name, found.failure, quantity)
    return f"{cause} Here, {'; '.join(slips)}." if slips else cause


def has_unusual_routes(system: System) -> bool:
    """Whether an infection starts among the infected, or another flow leads to them."""
    return any(
        route.is_infection == (route.source in system.layout.infected)
        for route in system.routes.values()
        if route.source is not None and route.target in system.layout.infected
    )


def definition_warnings(problem: Problem, found: Invasion) -> list[str]:
    system, infected = problem.system, problem.layout.infected
    texts: list[str] = []
    if not (has_unusual_routes(system) or found.has_jump):
        return texts
    free, is_infected = np.asarray(found.free.state), system.layout.is_infected
    rates = flows_at(problem, np.stack([free, free + trace_level() * is_infected]))[0]
    for name, route in system.routes.items():
        rise = np.abs(rates[name][1] - rates[name][0]).max()
        is_linear = trace_level() ** 1.25 < rise < trace_level() ** 0.75
        is_transfer = route.source is not None and route.target in infected
        if rise > trace_level() ** 0.25 and {route.source, route.target} & set(infected):
            texts.append(
                f"Flow {name!r} jumps as infection appears. R0 leaves that jump out, so it does "
                "not tell whether a few cases spread."
            )
        elif is_linear and is_transfer and route.is_infection and route.source in infected:
            texts.append(
                f"Flow {name!r} counts as new infections, though those in {route.source} are "
                "infected already, so R0 takes it for a generation. If it is progression, write "
                "it with ej.flow."
            )
        elif is_linear and is_transfer and not (route.is_infection or route.source in infected):
            texts.append(
                f"Flow {name!r} infects those in {route.source}, but is not an ej.infection, so R0 "
                "does not count it as a generation. That changes R0, though not its side of 1."
            )
    return texts


def _misplaced(problem: Problem, found: Invasion) -> list[str]:
    """Compartments that belong on the other side of `infected`."""
    system, layout, failure = problem.system, problem.layout, int(found.failure)
    if not problem.structure.is_susceptible.any():
        sources = {route.source for route in system.routes.values() if route.is_infection}
        if listed := [name for name in layout.infected if name in sources]:
            return [
                f"{name} is listed in `infected`, yet infections start there" for name in listed
            ]
    if failure == Failure.HIDDEN_CARRIERS:
        free = np.nan_to_num(found.free.state)
        names = [name for name in layout.compartments if name not in layout.infected]
        owners = np.repeat(layout.compartments, layout.block)
        seeded = [free + 1e-3 * (free.sum() or 1.0) * (owners == name) for name in names]
        arrivals = flows_at(problem, np.stack(seeded))[1][:, layout.is_infected]
        return [
            f"{name} leads to infection"
            for name, row in zip(names, arrivals, strict=True)
            if np.any(np.abs(row) > 0)
        ]
    if failure != Failure.ENDLESS_INFECTION:
        return []
    is_stuck = (np.diag(found.matrices.V) <= 0).reshape(len(layout.infected), -1).any(axis=1)
    return [
        f"nothing drains {name}, which is listed in `infected`"
        for name in np.array(layout.infected)[is_stuck]
    ]
