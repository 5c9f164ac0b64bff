"""Newton's method from many starts at once, within the non-negative states."""

import numpy as np

from epijax.analysis.equilibria.evaluation import evaluate
from epijax.analysis.equilibria.reduction import Reduction
from epijax.analysis.equilibria.verification import is_at_rest
from epijax.analysis.problem import Problem

LEAST_INFECTED = 1e-12
"""As a share of the population. An endemic state below it is taken for a disease-free one."""

_MOST_STEPS = 70
_SHRINK, _GROW = 0.02, 10.0
_STRIDE, _FLOOR = 0.7, 1e-2
"""A damped step moves no entry by more than this share of itself, or of a floor under it."""
_VANISHED, _UNBOUNDED = 1e-20, 1e13
_SMALL_STEP, _ROUNDING = 1e-10, 2e-15


def newton(
    problem: Problem, reduction: Reduction, starts: np.ndarray, damped: int = 0
) -> np.ndarray:
    """The equilibrium reached from each start, with counters at zero, or a row of NaN.

    A start without infection stays so. For any other, the infected equations are divided by the
    infected total, which removes the disease-free states and leaves the faintest endemic one as
    easy to find as any. Full steps can circle for ever where rates saturate, so the last `damped`
    starts take short ones, on the equations as they are.
    """
    units, (problem, reduction) = reduction.units, reduction.in_units(problem)
    counters, size = reduction.coordinates.is_counter, reduction.size
    is_infected = problem.layout.is_infected & ~counters
    x = starts / units
    x[:, counters] = 0.0
    is_endemic = x[:, is_infected].sum(axis=1) > 0
    roots, active = np.full_like(x, np.nan), np.arange(len(x))
    is_damped = active >= len(x) - damped
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            if not len(active):
                break
            move, is_root, is_near = _step(problem, reduction, x, is_infected, is_damped[active])
            is_small = np.all(np.abs(move) <= _SMALL_STEP * x, axis=1) & is_near
            stride = np.max(np.abs(move) / (x + _FLOOR * x.max(axis=1, keepdims=True)), axis=1)
            move /= np.where(is_damped[active], np.fmax(stride / _STRIDE, 1.0), 1.0)[:, None]
            moved = np.clip(x + move, _SHRINK * x, _GROW * np.maximum(x, size))
            moved[moved < _VANISHED * size] = 0.0
            x = np.where((is_root & ~is_small)[:, None], x, moved)
            has_cases = x[:, is_infected].sum(axis=1) > LEAST_INFECTED * size
            is_alive = np.all(x < _UNBOUNDED * size, axis=1) & (~is_endemic[active] | has_cases)
            is_done = (is_root | is_small) & is_alive
            roots[active[is_done]] = x[is_done]
            x, active = x[is_alive & ~is_done], active[is_alive & ~is_done]
    return roots * units


def _step(
    problem: Problem,
    reduction: Reduction,
    x: np.ndarray,
    is_infected: np.ndarray,
    is_damped: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Newton's moves, and whether each residual is down to rounding, and at least small."""
    residual, matrix = evaluate(problem, x)
    is_still = is_at_rest(reduction, x, residual)
    identity, rate = np.eye(x.shape[1]), reduction.rate
    dependent, counters = list(reduction.coordinates.dependent), reduction.coordinates.is_counter
    matrix[:, dependent] = -rate * reduction.weights
    residual[:, dependent] = rate * (reduction.totals - x @ reduction.weights.T)
    matrix[:, counters], residual[:, counters] = -rate * identity[counters], 0.0

    terms = np.einsum("bij,bj->bi", np.abs(np.nan_to_num(matrix)), x)
    excess = np.abs(residual) - _VANISHED**1.2 * rate * reduction.size
    is_root = is_still & np.all(excess <= _ROUNDING * terms, axis=1)
    is_near = is_still & np.all(excess <= 100 * _SMALL_STEP * (terms + rate * x), axis=1)

    infected = x[:, is_infected].sum(axis=1, keepdims=True)
    per_case = np.where(is_infected[None, :] & (infected > 0), residual / infected, 0.0)
    per_case[:, dependent] = per_case[is_damped] = 0.0
    matrix -= per_case[:, :, None] * is_infected[None, None, :]
    is_held = is_infected[None, :] & (infected == 0)
    matrix = np.where(is_held[:, :, None] | is_held[:, None, :], -rate * identity[None], matrix)
    residual[is_held] = 0.0

    # Scaled, and shifted by a trace so that a continuum of equilibria leaves it solvable.
    scale = x + 1e-3 * np.where(is_infected[None, :] & (infected > 0), infected, reduction.size)
    matrix *= scale[:, None, :]
    rows = np.maximum(np.abs(matrix).max(axis=2), 1e-6 * rate * scale)
    matrix, residual = matrix / rows[:, :, None] - 1e-13 * identity[None], residual / rows
    is_solvable = np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1)
    matrix[~is_solvable], residual[~is_solvable] = identity, np.nan
    try:
        move = np.linalg.solve(matrix, -residual[:, :, None])
    except np.linalg.LinAlgError:
        move = np.linalg.pinv(matrix) @ -residual[:, :, None]
    return np.where(is_held, 0.0, move[:, :, 0] * scale), is_root, is_near
