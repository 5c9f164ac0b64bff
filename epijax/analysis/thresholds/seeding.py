"""Plain runs of a model: without infection, and with a small one seeded in each infected entry."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from epijax.analysis.thresholds.perron import log_spectral_radius
from epijax.analysis.thresholds.plain_run import Equations, Piece, Slope, steps

_MOST_SETTLING_STEPS, _MOST_STEPS, _MOST_PIECES = 1_500, 20_000, 1_000
# In units of the fastest rate: how long the population may take to settle, and when it has.
_LONGEST, _STILL = 1e11, 1e-13
_DIFFERENCE = 1e-7
_MOST_SEASONAL_STEPS = 5_000


class Unfinished(Exception):
    """A run failed or grew too long, and so says nothing."""


class Seeds(NamedTuple):
    equations: Equations
    is_read: np.ndarray
    """The other entries only count."""
    level: float
    """The size of a seed, as a share of the population."""
    rtol: float
    depth: float
    """The share of an infection down to which each of its entries is followed."""


def settling(seeds: Seeds, start: np.ndarray, rate: float) -> tuple[np.ndarray, bool]:
    """The states along a run at constant rates without infection, and whether it came to rest."""
    is_moving = seeds.is_read & ~seeds.equations.problem.layout.is_infected

    def whole(rows: np.ndarray) -> np.ndarray:
        states = np.tile(start, (len(rows), 1))
        states[:, is_moving] = rows
        return states

    def slopes(rows: np.ndarray) -> np.ndarray:
        return seeds.equations.rates(0.0, whole(rows))[0][:, is_moving]

    def jacobian(t: float, u: np.ndarray) -> np.ndarray:
        moves = 1e-7 * (np.abs(u) + 1e-3 * np.abs(u).mean())
        values = slopes(np.vstack([u, u + np.diag(moves)]))
        return (values[1:] - values[0]).T / moves

    def is_still(u: np.ndarray) -> bool:
        return bool(np.all(np.abs(slopes(u[None])) <= _STILL * rate * np.abs(u).sum()))

    path = [start[is_moving]]
    if is_still(path[0]):
        return whole(np.array(path)), True
    least = np.min(path[0], where=path[0] > 0, initial=start.sum() or 1.0)
    # LSODA refuses a tolerance as small as what a run leaves of a strain that has died out.
    atol = 1e-3 * seeds.rtol * max(least, 1e-100 * start.sum())
    run = steps(
        lambda t, u: slopes(u[None])[0], (0.0, _LONGEST / rate), path[0],
        rtol=seeds.rtol, atol=atol, jac=jacobian, first_step=1e-6 / rate,
    )  # fmt: skip
    for count, (t, u) in enumerate(islice(run, _MOST_SETTLING_STEPS)):
        path.append(u.copy())
        if t >= _LONGEST / rate or (count % 8 == 0 and is_still(u)):
            return whole(np.array(path)), True
    return whole(np.array(path)), False


def each_period(seeds: Seeds, start: np.ndarray) -> Iterator[np.ndarray]:
    """The state after each period of a run without infection, until it fails or grows too long."""
    equations, state, left = seeds.equations, start.copy(), _MOST_SEASONAL_STEPS
    is_moving = seeds.is_read & ~equations.problem.layout.is_infected
    options = {"rtol": 0.1 * seeds.rtol, "atol": 1e-30 * start.sum()}

    def slope(piece: Piece, t: float, u: np.ndarray) -> np.ndarray:
        whole = start.copy()
        whole[is_moving] = u
        return equations.rates(piece.inside(t), whole[None])[0][0, is_moving]

    while True:
        for piece in equations.pieces:
            state = np.array(equations.pulsed(piece, state[None])[0])
            if piece.is_instant:
                continue
            t, length = piece.first, piece.last - piece.first
            run = steps(
                partial(slope, piece), (t, piece.last), state[is_moving], **options,
                max_step=equations.problem.period_length / 8, first_step=1e-6 * length,
            )  # fmt: skip
            if taken := list(islice(run, left)):
                (t, state[is_moving]), left = taken[-1], left - len(taken)
            if t < piece.last:
                return
        yield state


def growth(seeds: Seeds, state: np.ndarray, divisors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log growth of a small infection, with new ones divided by each divisor; and the end.

    The run takes one period from the disease-free `state`. At constant rates that state is held,
    and any short time serves. What becomes of the seeds is a matrix, whose spectral radius is the
    growth. Over a period each is kept small, while the logarithm of its size is followed.
    """
    equations, problem = seeds.equations, seeds.equations.problem
    is_periodic, is_infected = problem.period is not None, problem.layout.is_infected
    free, ill = (np.flatnonzero(seeds.is_read & side) for side in (~is_infected, is_infected))
    size, runs = state[free].sum() or 1.0, len(divisors) * len(ill)
    level, removed = seeds.level * size, (1 - 1 / divisors).repeat(len(ill))[:, None]

    def parts(y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The whole states, first without infection; the seeds, in units of `level`; their logs."""
        cases = y[len(free) + runs :].reshape(runs, len(ill))
        states = np.tile(state, (runs + 1, 1))
        states[:, free], states[1:, ill] = y[: len(free)] * size, cases * level
        return states, cases, y[len(free) : len(free) + runs]

    def slope(piece: Piece, t: float, y: np.ndarray) -> np.ndarray:
        states, cases, _ = parts(y)
        change, arrivals = equations.rates(piece.inside(t), states)
        moved = (change[1:, ill] - removed * arrivals[1:, ill]) / level
        totals = cases.sum(axis=1)
        rise = is_periodic * moved.sum(axis=1) / np.where(totals > 0, totals, 1.0)
        hosts = is_periodic * change[0, free] / size
        return np.concatenate([hosts, rise, (moved - rise[:, None] * cases).ravel()])

    # The runs do not affect one another, so one difference gives a column of each one's Jacobian.
    cases_at = len(free) + runs + np.arange(runs * len(ill)).reshape(runs, len(ill))
    rows_of = np.column_stack([len(free) + np.arange(runs), cases_at])

    def jacobian(piece: Piece, t: float, y: np.ndarray) -> np.ndarray:
        matrix, here = np.zeros((len(y), len(y))), slope(piece, t, y)
        for columns in (*range(len(free)), *cases_at.T):
            moved = y.copy()
            moved[columns] += _DIFFERENCE
            change = (slope(piece, t, moved) - here) / _DIFFERENCE
            if np.ndim(columns):
                matrix[rows_of, columns[:, None]] = change[rows_of]
            else:
                matrix[:, columns] = change
        return matrix

    seeded = np.tile(np.eye(len(ill)), (len(divisors), 1)).ravel()
    y = np.concatenate([state[free] / size, np.zeros(runs), seeded])
    atol = np.full(len(y), seeds.depth)
    atol[len(free) : len(free) + runs] = seeds.rtol
    if len(equations.pieces) > _MOST_PIECES:
        raise Unfinished
    for piece in equations.pieces:
        if piece.pulses.any():
            states, _, logs = parts(y)
            states = equations.pulsed(piece, states)
            y = np.concatenate([states[0, free] / size, logs, states[1:, ill].ravel() / level])
        span = piece.first, piece.last
        if not is_periodic:
            span = 0.0, 1 / (np.abs(slope(piece, 0.0, y)[-len(seeded) :] * seeded).max() or 1.0)
        if not piece.is_instant:
            y = _end(
                partial(slope, piece), span, y,
                may_be_stiff=is_periodic, jac=partial(jacobian, piece), rtol=seeds.rtol, atol=atol,
                max_step=problem.period_length / 32 if is_periodic else np.inf,
                first_step=(span[1] - span[0]) * (1e-6 if is_periodic else 0.1),
            )  # fmt: skip
    states, cases, logs = parts(y)
    blocks = zip(np.split(cases, len(divisors)), np.split(logs, len(divisors)), strict=True)
    return np.array([log_spectral_radius(*block) for block in blocks]), states[0]


def _end(
    slope: Slope, span: tuple[float, float], y: np.ndarray, may_be_stiff: bool, **options: object
) -> np.ndarray:
    # An empty stratum's 0 / 0 can make the span NaN, on which SciPy would never finish a step.
    if not np.isfinite(span[1]):
        raise Unfinished
    run = steps(slope, span, y, may_be_stiff=may_be_stiff, **options)
    for t, reached in islice(run, _MOST_STEPS):
        if t >= span[1]:
            return reached
    raise Unfinished
