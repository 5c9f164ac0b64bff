"""Which compartments hold the same kind of individual: people, say, and not their mosquitoes."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.structure import structure_of
from epijax.core.calls import value_at
from epijax.core.model import Model, system_of
from epijax.core.rules import Values
from epijax.core.system import System
from epijax.support.errors import some

_ROUNDING = 1e-9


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


def doubt_about(model: Model, population: Collection[str]) -> str | None:
    """Any sign that these compartments do not hold each member of a population once."""
    system = system_of(model)
    layout, rules = system.layout, system.rules
    derived, is_told = rules.derived if rules else (), bool(_populations(system))
    if is_told and not derived:
        return None
    params = {name: value_at(value, 0.0) for name, value in system.default_params.items()}

    def totals(x: jax.Array) -> tuple[jax.Array, Values]:
        change = layout.unpack(system.vector_field(0.0, x, system.default_params))
        others = rules.derive(0.0, {**params, **layout.unpack(x)}) if rules else {}
        return sum((change[name].sum() for name in population), jnp.zeros(())), others

    with jax.core.eval_context():
        start = np.asarray(layout.pack(system.default_initial))
        start = start + 1e-6 * (start.max() or 1.0)
        growth, slopes = jax.jit(jax.jacrev(totals))(start)
        is_member = np.repeat([name in population for name in layout.compartments], layout.block)
    # Such as R = N - S - I, which gains whom the others lose.
    if rest := [k for k in derived if np.allclose(np.asarray(slopes[k])[is_member], -1.0)]:
        return f"That leaves out {some(rest)}, which the file gives by a rule."
    growth = np.asarray(growth)
    by_infected = growth[is_member & layout.is_infected].max(initial=0.0)
    by_others = growth[is_member & ~layout.is_infected].max(initial=0.0)
    if not is_told and by_infected > by_others + _ROUNDING:
        return (
            "Infection adds to their total, so the susceptible may be missing, or one may only "
            "count cases or pathogen."
        )
    return None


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
