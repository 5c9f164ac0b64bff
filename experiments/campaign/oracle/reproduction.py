"""The disease-free state or orbit, R0 and thresholds.

Without infection, every generated model is linear in its state, apart from constant inflows.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

from ..spec import Spec
from .clock import Piece, pieces
from .equations import Equations, OracleError
from .periodic import grid, product, propagators

_AGREEMENT = 1e-7
"""Between two grids. The finer is then fifteen times better still."""


def disease_free(spec: Spec) -> np.ndarray:
    """Where the population settles without infection; at t = 0, if the model is periodic."""
    equations = Equations(spec)
    if spec.period:
        return _free_orbit(equations, 8)[0]
    return _settled(equations, _free_system(equations, [], 1)[0])


def r0(spec: Spec, strain: int | None = None) -> float:
    """The spectral radius of F V^-1, or Wang and Zhao's R0, with pulses among the transfers."""
    equations = Equations(spec)
    among = equations.infected if strain is None else equations.mask(spec.strains[strain])
    if not spec.period:
        new, transfers = _linearised(equations, disease_free(spec)[None], [], among)
        return _radius(new[0] @ np.linalg.inv(transfers[0]))
    coarse = None
    for fineness in (1, 2, 4, 8, 16, 32):
        fine = _periodic_r0(equations, among, fineness, coarse)
        if coarse and abs(fine / coarse - 1) < _AGREEMENT:
            return fine
        coarse = fine
    raise OracleError("The periodic R0 did not settle as the grid was refined.")


def threshold(spec: Spec, name: str, low: float, high: float) -> float | None:
    """The value of a parameter at which R0 = 1, or None if R0 is on one side at both bounds."""

    def excess(value: float) -> float:
        return np.log(r0(spec.with_params(**{name: value})))

    return None if excess(low) * excess(high) > 0 else brentq(excess, low, high, xtol=1e-10 * low)


def _radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _linearised(
    equations: Equations, xs: np.ndarray, forcing: list, among: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """F and V at each of some disease-free states."""
    slopes, moves = equations.slopes(xs, forcing, among), equations.moves[among]
    new = np.maximum(moves, 0) * equations.is_infection
    return new @ slopes, (new - moves) @ slopes


def _free_start(equations: Equations) -> np.ndarray:
    """The initial state, with infected hosts back among the susceptible of their stratum."""
    x, infected = equations.start.copy(), equations.infected
    x[equations.mask(["S"])] += x[infected].reshape(-1, equations.strata).sum(axis=0)
    x[infected] = 0.0
    return x


def _free_system(equations: Equations, forcing: list, count: int) -> np.ndarray:
    """At `count` times, the matrix of the uninfected entries, and a last one that is constant."""
    x, free = _free_start(equations), ~equations.infected
    xs, moves = np.tile(x, (count, 1)), equations.moves[free]
    matrices = np.zeros((count, free.sum() + 1, free.sum() + 1))
    slopes = equations.slopes(xs, forcing, free)
    matrices[:, :-1, :-1] = moves @ slopes
    is_constant = ~slopes.any(axis=(0, 2))
    inflows = moves[:, is_constant] @ equations.rates(xs.T, forcing)[is_constant]
    matrices[:, :-1, -1] = inflows.T / equations.spec.size
    return matrices


def _settled(equations: Equations, change: np.ndarray) -> np.ndarray:
    """The null vector of `change` that has the start's value of everything that it conserves."""
    size, free = equations.spec.size, ~equations.infected
    start = np.append(_free_start(equations)[free], size)
    change = change / (np.abs(change).max() or 1.0)
    kept = null_space(change.T, rcond=1e-9).T
    wanted = np.concatenate([np.zeros(len(start)), kept @ start])
    x = np.zeros(len(free))
    x[free] = np.linalg.lstsq(np.vstack([change, kept]), wanted, rcond=None)[0][:-1]
    return np.where(np.abs(x) > 1e-11 * size, x, 0.0)


def _free_orbit(
    equations: Equations, fineness: int
) -> tuple[np.ndarray, list[tuple[Piece, np.ndarray]]]:
    """The state at t = 0, and for each piece the states on its grid."""
    spec, free = equations.spec, ~equations.infected
    identity, stages = np.eye(free.sum() + 1), []
    for piece in pieces(spec, 0.0, spec.period):
        times, jump = grid(spec, piece, 2 * fineness), identity.copy()
        jump[:-1, :-1] = equations.jump(piece.pulses)[np.ix_(free, free)]
        steps = propagators(_free_system(equations, piece.forcing(times), len(times)), piece)
        stages.append((piece, np.concatenate([jump[None], steps])))
    monodromy, logarithm = product(np.concatenate([steps for _, steps in stages]))
    change = monodromy * np.exp(logarithm) - identity
    start = _settled(equations, np.where(np.abs(change) > 1e-11, change, 0.0))
    z, orbit = np.append(start[free], spec.size), []
    for piece, steps in stages:
        states = np.zeros((len(steps), len(free)))
        for state, step in zip(states, steps, strict=True):
            z = step @ z
            state[free] = z[:-1]
        orbit.append((piece, states))
    return start, orbit


def _periodic_r0(
    equations: Equations, among: np.ndarray, fineness: int, guess: float | None
) -> float:
    """The divisor of F at which the largest Floquet multiplier of F - V is 1."""
    stages = []
    for piece, states in _free_orbit(equations, fineness)[1]:
        forcing = piece.forcing(grid(equations.spec, piece, fineness))
        jump = equations.jump(piece.pulses)[np.ix_(among, among)]
        stages.append((piece, jump, *_linearised(equations, states, forcing, among)))

    def growth(log_r0: float) -> float:
        steps = []
        for piece, jump, new, transfers in stages:
            steps += [jump[None], propagators(new * np.exp(-log_r0) - transfers, piece)]
        monodromy, logarithm = product(np.concatenate(steps))
        return np.log(_radius(monodromy)) + logarithm

    if guess:
        return float(np.exp(_falling_root(growth, np.log(guess), 1e-5)))
    new, transfers = (
        sum((stage[0].end - stage[0].start) * stage[i].mean(axis=0) for stage in stages)
        for i in (2, 3)
    )
    averaged = _radius(new @ np.linalg.inv(transfers))
    return float(np.exp(_falling_root(growth, np.log(averaged), 0.1)))


def _falling_root(function: Callable[[float], float], guess: float, reach: float) -> float:
    function = functools.cache(function)
    step = reach if function(guess) > 0 else -reach
    while abs(step) < 20:
        if function(guess) * function(guess + step) <= 0:
            return brentq(function, guess, guess + step, xtol=1e-10)
        guess, step = guess + step, 2 * step
    raise OracleError("No divisor of F brings the largest multiplier to 1.")
