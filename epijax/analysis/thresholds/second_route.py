"""R0 set against plain runs of the model, which use neither F, V nor the search for the state.

A run without infection must reach the disease-free state. There a small infection must grow when
new infections are divided by a little less than R0, and fade when by a little more.
"""

import time
import weakref
from collections import deque
from contextlib import suppress

import jax
import numpy as np

from epijax.analysis.problem import Problem
from epijax.analysis.structure import Structure
from epijax.analysis.thresholds.cure import doubts_of_the_cure
from epijax.analysis.thresholds.invasion import Invasion
from epijax.analysis.thresholds.plain_run import MOST_IMPLICIT_ENTRIES, Equations
from epijax.analysis.thresholds.seeding import Seeds, Unfinished, each_period, growth, settling

TOLERANCE = 1e-4
MOST_INFECTED_ENTRIES = 100
# Each is a seed's level, a tolerance and a depth. The second seed is large enough to show in a rate
# such as 1 - exp(-beta I), whose rounding would defeat a tight tolerance.
_ATTEMPTS = (1e-60, 1e-7, 1e-12), (1e-8, 1e-7, 1e-12), (1e-60, 1e-10, 1e-30)
_ROUNDING = 1e-13
# A periodic run has reached an orbit, or repeats itself after up to so many periods.
_ARRIVED, _REPEATS, _MOST_LAG = 1e-3, 1e-6, 4
# After a check that agreed, a loop of calls goes unchecked for this many times as long as it took.
_REST = 15
_rests_until: weakref.WeakKeyDictionary[Structure, float] = weakref.WeakKeyDictionary()


def disagreements(problem: Problem, found: Invasion) -> list[str] | None:
    """Warnings where the runs contradict `found` even when refined; None if they cannot tell."""
    structure = problem.structure
    is_small = (
        len(structure.infected) <= MOST_INFECTED_ENTRIES
        and len(structure.uninfected) <= MOST_IMPLICIT_ENTRIES
    )
    if not is_small or found.has_jump or found.r0.dtype != np.float64:
        return None
    with jax.core.eval_context(), np.errstate(all="ignore"):
        equations, is_read = Equations(problem), np.asarray(found.free.probe.is_read)
        texts = None
        for attempt in _ATTEMPTS:
            with suppress(Unfinished):
                seeds = Seeds(equations, is_read, *attempt)
                texts = _compare(seeds, found, explains=attempt == _ATTEMPTS[-1])
            if not texts:
                break
        return texts


def disagreements_in_a_loop(problem: Problem, found: Invasion) -> list[str]:
    """The same, but often skipped when calls come so fast that it would slow them."""
    structure, began = problem.structure, time.monotonic()
    if began < _rests_until.get(structure, began):
        return []
    texts, ended = disagreements(problem, found), time.monotonic()
    # The first check compiles, so its length says nothing of the next.
    is_timed = structure in _rests_until and not texts
    _rests_until[structure] = ended + is_timed * _REST * (ended - began)
    return texts or []


def _compare(seeds: Seeds, found: Invasion, explains: bool) -> list[str]:
    problem, r0 = seeds.equations.problem, float(found.r0)
    state, start = np.asarray(found.free.state), np.asarray(found.free.start)
    texts = []
    if problem.period is None:
        path, is_at_rest = settling(seeds, start, float(found.free.probe.rate))
        if is_at_rest and (gap := _gap(seeds, path[-1], state, TOLERANCE)):
            texts.append(f"Without infection, a run from `initial` settles at {gap}.")
            state = path[-1]
        elif not is_at_rest and _keeps_away(seeds, path, state):
            texts.append(
                "Without infection, a run from `initial` keeps moving, and does not approach the "
                "disease-free state at which R0 is taken."
            )
    elif (rest := _other_orbit(seeds, start, state)) is not None:
        gap = _gap(seeds, rest, state, TOLERANCE)
        texts.append(f"Without infection, a run from `initial` comes to start each cycle at {gap}.")
    divisors = r0 * (1 + TOLERANCE * np.array([-1.0, 1.0])) if r0 else np.ones(2)
    (below, above), end = growth(seeds, state, divisors)
    if gap := _gap(seeds, end, state, TOLERANCE / 10):
        texts.append(f"One period from the disease-free state, a run is at {gap}.")
    if problem.period is not None and _changes_a_closed_total(seeds, start, state):
        texts.append("The population is closed, yet the disease-free state has another total.")
    texts += doubts_of_the_cure(seeds, start, state, TOLERANCE)
    if above > _ROUNDING or (r0 and below < -_ROUNDING):
        value = _by_bisection(seeds, state, r0 or 1.0) if explains else "another value"
        texts.append(f"The growth of a small infection in a run gives {value}.")
    if not texts:
        return []
    return [
        f"The reproduction number {r0:.6g} is not confirmed by plain runs of the model. "
        f"{' '.join(texts)} Check it with ej.simulate before you use it; if the population has "
        "several stable states, start it at the one that you mean."
    ]


def _gap(seeds: Seeds, reached: np.ndarray, state: np.ndarray, tolerance: float) -> str | None:
    """The entry in which the two differ most, if by more than the relative `tolerance`."""
    scale = np.abs(state) + 0.01 * np.abs(state[seeds.is_read]).sum()
    gaps = np.where(seeds.is_read & (reached != state), np.abs(reached - state) / scale, 0.0)
    if gaps[worst := int(np.argmax(gaps))] <= tolerance:
        return None
    label = seeds.equations.problem.layout.labels[worst]
    return f"{label} = {reached[worst]:.6g}, not {state[worst]:.6g}"


def _keeps_away(seeds: Seeds, path: np.ndarray, state: np.ndarray) -> bool:
    """Whether a run was as far from the state in its last third as in the third before."""
    distances = np.abs(path - state)[:, seeds.is_read].sum(axis=1)
    _, earlier, later = (part.max(initial=0.0) for part in np.array_split(distances, 3))
    return bool(later > max(0.99 * earlier, 10 * TOLERANCE * state[seeds.is_read].sum()))


def _other_orbit(seeds: Seeds, start: np.ndarray, state: np.ndarray) -> np.ndarray | None:
    """Where a periodic run from `start` comes to repeat, if not on the orbit through `state`."""
    if not _gap(seeds, start, state, _ARRIVED) or _is_affine(seeds, start, state):
        return None
    recent = deque([start[seeds.is_read]], maxlen=_MOST_LAG)
    for reached in each_period(seeds, start):
        if not _gap(seeds, reached, state, _ARRIVED):
            break
        now = reached[seeds.is_read]
        still = _REPEATS * np.abs(now - state[seeds.is_read]).max()
        # However few they are, hosts that still multiply have not settled.
        most_rise = np.minimum(still, _REPEATS * np.abs(now) + 1e-28 * start.sum())
        if any(np.all((now - old <= most_rise) & (old - now <= still)) for old in recent):
            return reached
        recent.append(now)
    return None


def _is_affine(seeds: Seeds, start: np.ndarray, state: np.ndarray) -> bool:
    """Whether the rates without infection are so, which leaves one orbit for given totals."""
    equations = seeds.equations
    is_free = seeds.is_read & ~equations.problem.layout.is_infected
    other = np.random.default_rng(0).uniform(0.0, 2.0, len(start)) * is_free * state.mean()
    weights = np.array([0.2, 0.3, 0.5])
    corners = np.stack([start, state, other])
    states = np.vstack([corners, weights @ corners])
    for piece in equations.pieces:
        changes = [equations.rates(t, states)[0] for t in piece.times(3)]
        for change in (*changes, equations.pulsed(piece, states)):
            own = change[:, is_free]
            if np.abs(weights @ own[:3] - own[3]).max() > 1e-10 * np.abs(own).max():
                return False
    return True


def _changes_a_closed_total(seeds: Seeds, start: np.ndarray, state: np.ndarray) -> bool:
    """Any total closes the orbit of a closed population, but only that of the start is right."""
    is_free = seeds.is_read & ~seeds.equations.problem.layout.is_infected
    if abs(state[is_free].sum() - start[is_free].sum()) <= TOLERANCE * start[is_free].sum():
        return False
    equations = seeds.equations
    states = np.random.default_rng(0).uniform(0.5, 1.0, (3, len(start))) * is_free * start.mean()
    for piece in equations.pieces:
        length = piece.last - piece.first
        changes = [length * equations.rates(t, states)[0] for t in piece.times(7)]
        changes.append(equations.pulsed(piece, states) - states)
        if not np.abs(np.array(changes)[..., is_free].sum(axis=-1)).max() <= 1e-12 * start.sum():
            return False
    return True


def _by_bisection(seeds: Seeds, state: np.ndarray, near: float) -> str:
    """The divisor of new infections at which a small infection stands still, as text."""
    from scipy.optimize import brentq

    def log_growth(log_divisor: float) -> float:
        return growth(seeds, state, np.exp([log_divisor]))[0][0]

    with suppress(Unfinished, ValueError):
        edge = np.log(near)
        step = np.sign(log_growth(edge))
        for _ in range(8):
            if log_growth(edge + step) * step <= 0:
                return f"{np.exp(brentq(log_growth, edge, edge + step, xtol=1e-7)):.6g}"
            edge += step
    return "another value"
