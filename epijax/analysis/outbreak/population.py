"""Whose infections a final size counts, and the flows that would leave it without meaning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.structure import Structure
from epijax.core.flows import Route
from epijax.core.system import System
from epijax.core.types import Params
from epijax.support.arrays import is_traced
from epijax.support.compiling import quick_jit
from epijax.support.errors import AnalysisError, some

Counts = Mapping[str, jax.Array]
"""Each flow's integral so far, by stratum."""


@dataclass(frozen=True)
class Population:
    """The compartments among which the people who are counted move. Static under `jit`."""

    structure: Structure
    members: tuple[str, ...]

    @property
    def system(self) -> System:
        return self.structure.system

    @cached_property
    def infected(self) -> tuple[str, ...]:
        return tuple(name for name in self.members if name in self.system.layout.infected)

    @cached_property
    def susceptible(self) -> tuple[str, ...]:
        sources = {k for name in self.infected for k in self.structure.sources.get(name, ())}
        return tuple(name for name in self.members if name in sources)

    @cached_property
    def routes(self) -> dict[str, Route]:
        """The flows and pulses with an end in the population."""
        every = {**self.system.routes, **self.system.pulse_routes}
        return {k: r for k, r in every.items() if {r.source, r.target} & set(self.members)}

    @cached_property
    def infections(self) -> tuple[str, ...]:
        """The flows by which members become infected, however they are written."""
        if self.system.net_flows:
            return tuple(name for name, route in self.routes.items() if route.is_infection)
        return tuple(
            name
            for name, route in self.routes.items()
            if route.target in self.infected and route.source not in (None, *self.infected)
        )

    def ever_infected(self, start: jax.Array, counts: Counts) -> jax.Array:
        """Those infected at the start and since, by stratum."""
        held = self.system.layout.unpack(start)
        parts = [*(held[name] for name in self.infected), *(counts[k] for k in self.infections)]
        return jnp.sum(jnp.stack(parts), axis=0)

    def size(self, x: jax.Array) -> jax.Array:
        """By stratum."""
        held = self.system.layout.unpack(x)
        return jnp.sum(jnp.stack([held[name] for name in self.members]), axis=0)

    def faults(self, start: jax.Array, counts: Counts) -> dict[str, jax.Array]:
        """Whether each cause that leaves no final size has arisen. A flow at rate 0 is none."""
        if self.system.net_flows:
            return self._net_faults(start, counts)
        ways = []
        for name, route in self.routes.items():
            count = counts.get(name, jnp.ones(()))
            ways.append((name, route.source, route.target, jnp.any(count > 0)))
            ways.append((name, route.target, route.source, jnp.any(count < 0)))
        place = {name: i for i, name in enumerate(self.members)}
        links = jnp.zeros((len(place), len(place)))
        for _, source, target, is_taken in ways:
            if source in place and target in place:
                links = links.at[place[target], place[source]].max(is_taken * 1.0)
        has_been_infected = jax.lax.fori_loop(
            0,
            len(place),
            lambda _, reached: jnp.minimum(reached + links @ reached, 1.0),
            np.isin(self.members, self.infected) * 1.0,
        )
        faults = {
            f"{name!r} adds people to {target}, as births or arrivals do": is_taken
            for name, source, target, is_taken in ways
            if source is None
        }
        for name in self.infections:
            source = str(self.routes[name].source)
            cause = f"those who were infected reach {source}, where {name!r} can infect them again"
            is_open = jnp.any(counts[name] > 0) & (has_been_infected[place[source]] > 0)
            faults[f"{cause} (waning or reinfection)"] = is_open
            faults[f"the rate of {name!r} is negative"] = counts[name].sum() < 0
        return faults

    def _net_faults(self, start: jax.Array, counts: Counts) -> dict[str, jax.Array]:
        """A wrapped ODE has no routes, but its susceptibles must fall by all who are infected."""
        names = self.susceptible
        gain = sum(counts[k].sum() for k in (*self.infections, *(f"net_{name}" for name in names)))
        noise = jnp.finfo(start.dtype).eps ** 0.7 * self.size(start).sum()
        cause = f"the susceptible ({some(names)}) are replenished, by births, waning or reinfection"
        return {cause: jnp.asarray(gain > noise)}

    def split_transfers(self, start: np.ndarray, counts: Counts) -> list[str]:
        """Warnings of those left out of the count because one move is written as two flows."""
        held, routes = self.system.layout.unpack(start), self.system.routes
        totals = {name: float(np.sum(count)) for name, count in counts.items()}
        exits = [k for k, r in routes.items() if r.source in self.members and r.target is None]
        return [
            f"Those who start in {route.target} are left out of the population, since no flow "
            f"leads there from it. Yet {name!r} adds just as many as {other!r} removes. If they "
            f"are the same people, write one flow from {routes[other].source} to {route.target}."
            for name, route in routes.items()
            if route.source is None and route.target not in self.members
            for other in exits
            if np.any(held[str(route.target)])
            and abs(totals[name] - totals[other]) < 1e-9 * totals[other]
        ]

    def counted_twice(self, start: np.ndarray, counts: Counts) -> list[str]:
        """Warnings of a wrapped ODE's compartments that seem to be counters, and start above 0."""
        if not self.system.net_flows:
            return []
        held = self.system.layout.unpack(start)
        gains = dict.fromkeys(self.members, 0.0)
        for name, route in self.routes.items():
            for end, sign in ((route.source, -1), (route.target, 1)):
                if end in gains:
                    gains[end] += sign * float(np.sum(counts[name]))
        noise = np.finfo(start.dtype).eps ** 0.6 * sum(np.sum(held[k]) for k in self.members)
        excess, cases = sum(gains.values()), sum(np.sum(counts[k]) for k in self.infections)
        return [
            f"Those who start in {name} are counted in the population, yet it seems only to count "
            "events, since the compartments' total rises. If so, list the others in `population`."
            for name, gain in gains.items()
            if excess > noise and np.any(held[name])
            if noise < gain <= excess + noise or abs(gain - cases) <= noise
        ]

    def changes_stratum(self, counts: Counts) -> jax.Array:
        """Whether uninfected members have moved between strata."""
        moves = [
            jnp.any(counts[name] != 0)
            for name, route in self.routes.items()
            if route.along is not None and route.source not in self.infected
        ]
        return jnp.any(jnp.array(moves, bool))


def population_of(
    structure: Structure, named: str | Sequence[str] | None, params: Params
) -> Population:
    """The groups that hold the `named` compartments, or by default those without births."""
    system = structure.system
    names = [] if named is None else list(named) if isinstance(named, list | tuple) else [named]
    for name in names:
        system.require(name, "compartment")
    if system.net_flows:
        reservoirs = set(system.layout.infected) - set(structure.sources)
        chosen = set(names) or set(system.layout.compartments) - reservoirs
    else:
        groups = [group for group in _groups(structure) if group.infections]
        if names:
            groups = [group for group in groups if set(names) & set(group.members)]
        elif len(groups) > 1:
            groups = [group for group in groups if not _has_births(group, params)] or groups
        chosen = {name for group in groups for name in group.members} | set(names)
    population = Population(structure, tuple(k for k in system.layout.compartments if k in chosen))
    _require_countable(population)
    return population


def _require_countable(population: Population) -> None:
    system, members = population.system, population.members
    if not population.infections or not population.susceptible:
        raise AnalysisError(
            f"Model {system.name!r} has no final size: no infection leads from a susceptible "
            f"compartment to an infected one{f' among {some(members)}' if members else ''}. Write "
            "transmission as ej.infection('S', 'I', rate), and check `population`."
        )
    if pulsed := [name for name in population.infections if name in system.pulse_routes]:
        raise AnalysisError(
            f"The final size cannot count those whom pulse {pulsed[0]!r} infects. Put them in "
            "`initial`, or infect them by a flow."
        )


def _groups(structure: Structure) -> list[Population]:
    """The sets of compartments that flows join: hosts, vectors, a reservoir, a counter."""
    from scipy.sparse.csgraph import connected_components

    system = structure.system
    names = system.layout.compartments
    links = np.zeros((len(names), len(names)))
    for route in (*system.routes.values(), *system.pulse_routes.values()):
        if route.source is not None and route.target is not None:
            links[names.index(route.source), names.index(route.target)] = 1
    count, labels = connected_components(links, directed=False)
    members = (np.array(names)[labels == label].tolist() for label in range(count))
    return [Population(structure, tuple(group)) for group in members]


def _has_births(group: Population, params: Params) -> bool:
    """At the start, with the default in place of any parameter that is being transformed."""
    system = group.system
    births = [name for name, route in group.routes.items() if route.source is None]
    if not births or set(births) & set(system.pulse_routes):
        return bool(births)
    seen = {k: system.default_params[k] if is_traced(v) else v for k, v in params.items()}
    rates = jax.device_get(_rates_when_filled(system, seen))
    return any(np.any(rates[name] != 0) for name in births)


@quick_jit(1)
def _rates_when_filled(system: System, params: Params) -> dict[str, jax.Array]:
    x = np.random.default_rng(0).uniform(0.5, 1.0, system.layout.size)
    times = np.append(0.0, np.geomspace(1e-3, 1e3, 64))
    return jax.vmap(lambda t: system.rates(t, jnp.asarray(x), params))(times)
