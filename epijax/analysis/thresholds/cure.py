"""Checks of the cured start, which decides the disease-free state of a closed population."""

import numpy as np

from epijax.analysis.flow_graph import fed_from_outside
from epijax.analysis.thresholds.seeding import Seeds

_ROUNDING = 1e-13


def doubts_of_the_cure(
    seeds: Seeds, start: np.ndarray, state: np.ndarray, tolerance: float
) -> list[str]:
    """A sentence for each way in which the infected of `initial` may have been misplaced."""
    texts = []
    if lost := _lost_from_a_total(seeds, start):
        texts.append(
            f"Those who start in {lost} belong to a total that the model keeps, yet no infection "
            "leads there from the susceptible, so the disease-free state leaves them out."
        )
    elif name := _of_doubtful_kind(seeds, start, tolerance):
        texts.append(
            f"Those who start in {name} are left out of the disease-free state as pathogen is, "
            "though births depend on them. If they are people, write their birth as ej.infection."
            if name in seeds.equations.problem.structure.reservoirs
            else f"Those who start in {name} are counted among the susceptible, though a flow from "
            "None also fills it. If it is pathogen, write all its release as a flow from None."
        )
    if filled := _filled_by_newcomers(seeds, start, state):
        texts.append(
            f"{filled} starts empty, and holds only the cured of its stratum, though they may have "
            "been infected in another. If strata are stages, start the infected in the first."
        )
    return texts


def _sharing_a_total(seeds: Seeds, levels: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each entry is in a kept total with any of `others`, in states of about `levels`."""
    equations, is_live = seeds.equations, levels > 0
    states = np.random.default_rng(0).uniform(0.1, 1.0, (2 * len(levels), len(levels))) * levels
    parts = [equations.rates(t, states)[0] for piece in equations.pieces for t in piece.times(3)]
    parts += [equations.pulsed(piece, states) - states for piece in equations.pieces]
    changes, shares = np.concatenate(parts)[:, is_live], np.zeros(len(levels), bool)
    if changes.size and np.isfinite(changes).all():
        units = np.where(changes.any(axis=0), np.abs(changes).max(axis=0), 1.0)
        _, singular, directions = np.linalg.svd(changes / units, full_matrices=False)
        kept = directions[singular <= _ROUNDING * singular[0]]
        shares[is_live] = np.abs(kept[:, others[is_live]].T @ kept).max(axis=0, initial=0.0) > 1e-6
    return shares


def _lost_from_a_total(seeds: Seeds, start: np.ndarray) -> str | None:
    """An entry that was emptied as a reservoir is, though its sum with the uninfected holds."""
    problem = seeds.equations.problem
    layout = problem.layout
    is_dropped = np.isin(layout.compartments, problem.structure.reservoirs).repeat(layout.block)
    is_dropped &= layout.is_infected & seeds.is_read & (np.asarray(problem.x0) > 0)
    if not is_dropped.any():
        return None
    # The total may run through those whom no rate reads, such as the recovered.
    levels = np.full(len(start), start.mean())
    is_kept = _sharing_a_total(seeds, levels, ~layout.is_infected & seeds.is_read)
    lost = np.flatnonzero(is_dropped & is_kept)
    return layout.labels[lost[0]] if len(lost) else None


def _of_doubtful_kind(seeds: Seeds, start: np.ndarray, tolerance: float) -> str | None:
    """A compartment that may hold people or pathogen, where the choice moves a kept total."""
    problem = seeds.equations.problem
    structure, layout = problem.structure, problem.layout
    held = layout.unpack(np.asarray(problem.x0))
    least = tolerance * start[structure.is_susceptible].sum()
    names = [name for name in fed_from_outside(problem.system).values() if held[name].sum() > least]
    if not names:
        return None
    levels = start.mean() * (seeds.is_read & ~layout.is_infected)
    if not _sharing_a_total(seeds, levels, structure.is_susceptible).any():
        return None
    return next((name for name in names if name in structure.doubtful), None)


def _filled_by_newcomers(seeds: Seeds, start: np.ndarray, state: np.ndarray) -> str | None:
    """A susceptible entry that only the cure fills, in a stratum that the infected move into."""
    equations = seeds.equations
    problem, layout = equations.problem, equations.problem.layout
    strata, x0 = np.arange(layout.size) % layout.block, np.asarray(problem.x0)
    is_susceptible = problem.structure.is_susceptible
    is_settled = np.isin(strata, strata[is_susceptible & (x0 > 0)])
    is_filled = is_susceptible & ~is_settled & (start > 0) & np.isclose(state, start, 1e-9, 0.0)
    if not (is_filled.any() and is_settled.any()):
        return None
    times = [t for piece in equations.pieces for t in piece.times(3)]
    for entry in np.flatnonzero(is_filled):
        is_here = strata == strata[entry]
        seeded = state + 1e-8 * state.sum() * (layout.is_infected & ~is_here)
        for t in times:
            change, arrivals = equations.rates(t, seeded[None])
            if np.any((change > (1 + 1e-9) * arrivals)[0, layout.is_infected & is_here]):
                return layout.labels[entry]
    return None
