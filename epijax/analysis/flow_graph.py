"""Which susceptible compartments the members of each infected compartment came from."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Params, Time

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
    if system.net_flows:
        # A thread of its own is outside any transformation that the caller may be tracing.
        with ThreadPoolExecutor(1) as pool:
            infects, moves = pool.submit(_inferred_links, system, is_infected).result()
    else:
        infects, moves = _declared_links(system)
    feeds = infects & ~is_infected[None, :]
    for _ in system.layout.infected:
        feeds = feeds | ((moves & is_infected[None, :] & is_infected[:, None]) @ feeds)
    return {
        name: tuple(names[j] for j in np.flatnonzero(row))
        for name, row in zip(names, feeds, strict=True)
        if row.any()
    }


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
    at any time counts.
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
    is_conserved = np.any(np.abs(directions[singular <= _NOISE * singular[0]]) > 1e-6, axis=0)
    return infects & is_infected[:, None], moves & (is_conserved[:, None] | ~is_conserved[None, :])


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
