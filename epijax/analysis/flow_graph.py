"""Which susceptible compartments the members of each infected compartment came from."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Params, Time
from epijax.support.compiling import quick_jit

_SAMPLES_PER_COMPARTMENT = 3
_NOISE = 1e-10
_TIMES, _MOST_STRETCHES = 16, 64
_HORIZON = 1e4
"""How far rates without a period are read."""
_OFF_ROUND = 0.961803
"""Keeps samples off the round times at which seasons tend to vanish."""


def susceptible_sources(system: System) -> dict[str, tuple[str, ...]]:
    """The uninfected sources of infections, followed down the flows between infected classes."""
    names = system.layout.compartments
    is_infected = np.isin(names, system.layout.infected)
    # A thread of its own is outside any transformation that the caller may be tracing.
    with ThreadPoolExecutor(1) as pool:
        links = _inferred_links if system.net_flows else _written_links
        feeds = _followed(*pool.submit(links, system, is_infected).result(), is_infected)
    return {
        name: tuple(names[j] for j in np.flatnonzero(row))
        for name, row in zip(names, feeds, strict=True)
        if row.any()
    }


def fed_from_outside(system: System) -> dict[str, str]:
    """The flows from `None` to infected compartments that no infection enters, with those."""
    entered = {route.target for route in system.routes.values() if route.is_infection}
    return {
        name: str(route.target)
        for name, route in system.routes.items()
        if route.source is None and route.target in set(system.layout.infected) - entered
    }


def of_doubtful_kind(system: System, sources: dict[str, tuple[str, ...]]) -> set[str]:
    """Those of them that hold people by one sign and pathogen by the other.

    People move in from the susceptible, and bear on their births. Pathogen does neither.
    """
    rates, susceptible = _sampled_rates(system), {k for own in sources.values() for k in own}
    return {
        target
        for name, target in fed_from_outside(system).items()
        if rates[name].any() and not _other_halves(system, rates, name)
        if (target in sources) != bool(susceptible & _born_to(system, rates, target))
    }


def _followed(infects: np.ndarray, moves: np.ndarray, is_infected: np.ndarray) -> np.ndarray:
    """Whether each uninfected compartment (column) feeds each infected one, by any path."""
    feeds = infects & ~is_infected[None, :]
    for _ in range(is_infected.sum()):
        feeds = feeds | ((moves & is_infected[None, :] & is_infected[:, None]) @ feeds)
    return feeds


def _written_links(system: System, is_infected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The declared links, and those by which a flow from outside brings people, not pathogen.

    A flow from `None` that always equals one to `None` is the second half of a move. Those born
    infected belong with the susceptible whose births they change, or else to whom flows join them.
    So do those in a compartment that nothing enters.
    """
    names, routes = system.layout.compartments, system.routes
    infects, moves = _declared_links(system)
    entered = [str(route.target) for route in routes.values() if route.source != route.target]
    for seeds in np.flatnonzero(is_infected & ~np.isin(names, entered)):
        infects[seeds] |= _followed(infects, moves, is_infected).any(axis=0) & _joined(moves, seeds)
    has_no_source = is_infected & ~_followed(infects, moves, is_infected).any(axis=1)
    arrivals = {k: names.index(str(r.target)) for k, r in routes.items() if r.source is None}
    unexplained = {name: target for name, target in arrivals.items() if has_no_source[target]}
    if not unexplained:
        return infects, moves
    rates = _sampled_rates(system)
    for name, target in unexplained.items():
        for source in map(names.index, _other_halves(system, rates, name)):
            moves[target, source] = True
            infects[target, source] |= routes[name].is_infection
    feeds = _followed(infects, moves, is_infected)
    is_susceptible = feeds.sum(axis=0) > 0
    for name, target in unexplained.items():
        if routes[name].is_infection and not feeds[target].any():
            kin = is_susceptible & np.isin(names, list(_born_to(system, rates, names[target])))
            infects[target] |= kin if kin.any() else is_susceptible & _joined(moves, target)
    return infects, moves


def _joined(moves: np.ndarray, compartment: int | np.integer) -> np.ndarray:
    """Whether flows, in either direction, join each compartment to this one."""
    from scipy.sparse.csgraph import connected_components

    groups = connected_components(moves, directed=False)[1]
    return groups == groups[compartment]


def _other_halves(system: System, rates: dict[str, np.ndarray], arrival: str) -> list[str]:
    """The compartments that lose to `None` just what `arrival` brings, alone or as one branch."""
    if not (own := rates[arrival]).any():
        return []
    inflows = (rates[name] for name, route in system.routes.items() if route.source is None)
    branches = sum(r for r in inflows if np.allclose(r * own.sum(), own * r.sum(), 1e-6, 0.0))
    return [
        str(route.source)
        for name, route in system.routes.items()
        if route.target is None
        if any(np.allclose(brought, rates[name], 1e-6, 0.0) for brought in (own, branches))
    ]


def _born_to(system: System, rates: dict[str, np.ndarray], parent: str) -> set[str]:
    """The compartments whose inflow from `None` depends on `parent`."""
    halved = system.layout.compartments.index(parent)
    return {
        str(route.target)
        for name, route in system.routes.items()
        if route.source is None and not np.allclose(rates[name][halved], rates[name][-1], 1e-6, 0.0)
    }


def _sampled_rates(system: System) -> dict[str, np.ndarray]:
    """Each flow's total, by state and time. State i is the last one with compartment i halved.

    The parameters are moved off their defaults, at which two rates may be equal by chance.
    """
    generator, layout = np.random.default_rng(0), system.layout
    params: Params = {
        name: value
        if isinstance(value, Schedule)
        else np.where(value == 0, 1e-3, value) * generator.uniform(0.9, 1.0, np.shape(value))
        for name, value in system.resolve_params().items()
    }
    count = len(layout.compartments)
    size = sum(np.sum(value) for value in system.resolve_initial().values()) or 1.0
    state = generator.uniform(0.5, 1.0, layout.size) * size / layout.size
    states = state * (1 - np.eye(count + 1, count) / 2).repeat(layout.block, axis=1)
    times = np.zeros(1)
    if not system.is_autonomous(params):
        times = np.append(times, _OFF_ROUND * np.geomspace(1e-2, _HORIZON, 4 * _TIMES))
    totals = jax.device_get(_totals(system, times, states, params))
    return {name: np.nan_to_num(total) for name, total in totals.items()}


@quick_jit(1)
def _totals(
    system: System, times: jax.Array, states: jax.Array, params: Params
) -> dict[str, jax.Array]:
    def at(t: Time, x: jax.Array) -> dict[str, jax.Array]:
        return {name: rate.sum() for name, rate in system.rates(t, x, params).items()}

    return jax.vmap(jax.vmap(at, (0, None)), (None, 0))(times, states)


def _declared_links(system: System) -> tuple[np.ndarray, np.ndarray]:
    """Whether infection, and whether any flow, leads to each compartment (row) from each other."""
    names = system.layout.compartments
    infects, moves = np.zeros((2, len(names), len(names)), bool)
    for route in system.routes.values():
        if route.source is not None and route.target is not None:
            link = names.index(route.target), names.index(route.source)
            moves[link] = True
            infects[link] |= route.is_infection
    return infects, moves


def _inferred_links(system: System, is_infected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for a wrapped ODE, from the signs of its derivatives at the default parameters.

    Infections come from the compartments that they grow with. People move from one compartment to
    another if it gains no more than the first loses and, where the first is part of a conserved
    total, it is part of one too. Shedding into an environment fails these tests. A link that holds
    at any time counts. Those born infected belong with the susceptible whose total they share.
    """
    count, block = len(system.layout.compartments), system.layout.block
    params = {
        name: value if isinstance(value, Schedule) or np.any(value) else value + 1e-3
        for name, value in system.resolve_params().items()
    }
    size = sum(np.sum(value) for value in system.resolve_initial().values()) or 1.0
    shape = (_SAMPLES_PER_COMPARTMENT * count, count)
    states = np.random.default_rng(0).uniform(0.5, 1.0, shape) * size / system.layout.size

    def totals(levels: jax.Array, t: Time) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
        x = levels.repeat(block)
        parts = system.new_infections(t, x, params), system.vector_field(t, x, params)
        arrivals, change = (part.reshape(count, block).sum(axis=1) for part in parts)
        return (arrivals, change - arrivals), change

    slopes_at = jax.jit(jax.vmap(jax.jacfwd(totals, has_aux=True), (0, None)))
    infects, moves = np.zeros((2, count, count), bool)
    changes = []
    for t in _sampled_times(system, params):
        slopes, change = slopes_at(states, t)
        arrivals, transfers, change = (np.nan_to_num(np.asarray(a)) for a in (*slopes, change))
        infects |= np.all(arrivals > _NOISE * np.abs(arrivals).max(), axis=0)
        losses = -np.diagonal(transfers, axis1=1, axis2=2)[:, None, :]
        is_gain = transfers > _NOISE * np.abs(losses)
        moves |= np.all(is_gain & (transfers <= losses * (1 + _NOISE)), axis=0)
        changes.append(change)
    _, singular, directions = np.linalg.svd(np.concatenate(changes), full_matrices=False)
    totals_kept = directions[singular <= _NOISE * singular[0]]
    is_conserved = np.any(np.abs(totals_kept) > 1e-6, axis=0)
    infects &= is_infected[:, None]
    moves &= is_conserved[:, None] | ~is_conserved[None, :]
    feeds = _followed(infects, moves, is_infected)
    is_alike = np.all(np.abs(totals_kept[:, :, None] - totals_kept[:, None, :]) < 1e-6, axis=0)
    is_left_out = is_infected & is_conserved & ~feeds.any(axis=1)
    return infects | (is_alike & is_left_out[:, None] & feeds.any(axis=0)), moves


def _sampled_times(system: System, params: Params) -> np.ndarray:
    """The start and, if rates vary, later times: a season may be shut, or vanish, at t = 0."""
    if system.is_autonomous(params):
        return np.zeros(1)
    if (period := system.resolve_period(params)) is None:
        spread = np.geomspace(1e-2, _HORIZON, _TIMES)
    else:
        spread = float(period) * (np.arange(_TIMES) + 1) / _TIMES
    stretches = system.stretches(params, 0.0, spread[-1], most=_MOST_STRETCHES)
    return np.concatenate([[0.0], _OFF_ROUND * spread, stretches @ [_OFF_ROUND, 1 - _OFF_ROUND]])
