"""Which compartments hold the same kind of individual: people, say, and not their mosquitoes."""

from collections.abc import Collection

import jax
import numpy as np

from epijax.analysis.structure import structure_of
from epijax.core.model import Model, system_of
from epijax.core.system import System


def population_of(model: Model, names: Collection[str]) -> tuple[str, ...] | None:
    """The compartments among which the members of these move; None if that cannot be told.

    A population is joined by flows, and has an infection within it. A compartment outside all of
    them belongs to a sole population if it is uninfected and some rate reads it. So pathogen in
    water and counters of cases belong to none.
    """
    system = system_of(model)
    every, found = system.layout.compartments, _populations(system)
    if not found:
        return every
    own = [group for group in found if group & set(names)]
    if len(found) > 1:
        return tuple(name for name in every if any(name in group for group in own)) or None
    loose = [name for name in every if name not in found[0] | set(model.infected)]
    members = found[0] | (set(loose) & read_compartments(model) if loose else set())
    return tuple(name for name in every if name in members)


def read_compartments(model: Model) -> set[str]:
    """Those on which some rate depends. The others only count."""
    system = system_of(model)
    params = {
        k: v if callable(v) else v + (v == 0) * 1e-3 for k, v in system.default_params.items()
    }
    with jax.core.eval_context():
        probe = jax.jit(structure_of(model).probe)(np.array([0.0, 0.37, 137.0]), 1000.0, params)
    blocks = system.layout.unpack(np.asarray(probe.is_read))
    return {name for name, is_read in blocks.items() if is_read.any()}


def _populations(system: System) -> list[frozenset[str]]:
    groups = {name: frozenset([name]) for name in system.layout.compartments}
    hosts = []
    for route in (*system.routes.values(), *system.pulse_routes.values()):
        if route.source is not None and route.target is not None:
            joined = groups[route.source] | groups[route.target]
            groups |= dict.fromkeys(joined, joined)
            hosts += [route.source] if route.is_infection else []
    return list(dict.fromkeys(groups[name] for name in hosts))
