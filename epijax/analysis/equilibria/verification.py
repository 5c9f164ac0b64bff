"""The second route to an equilibrium: the plain field there, and short runs from beside it."""

import numpy as np

from epijax.analysis.equilibria.evaluation import evaluate
from epijax.analysis.equilibria.reduction import Reduction
from epijax.analysis.problem import Problem

_AT_REST = 1e-8
_DISTANCES = np.array([1e-5, 1e-7, 1e-9, -1e-5, -1e-7, -1e-9])
_STEPS, _PACE = 4, 0.4
_RESOLVED = 1e-5
"""Beside the fastest rate. The drift of a slower mode is lost in rounding or in curvature."""


def is_at_rest(reduction: Reduction, states: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Whether the field vanishes in every entry that is read, beside the model's usual flows.

    No Jacobian enters, since a huge one would excuse any residual.
    """
    excess = np.maximum(states.sum(axis=1) / reduction.size, 1.0)
    usual = reduction.rate * reduction.size * excess**2
    drift = np.abs(fields[:, ~reduction.coordinates.is_counter]).max(axis=1, initial=0.0)
    return drift <= _AT_REST * usual


def runs_agree(problem: Problem, reduction: Reduction, x: np.ndarray, jacobian: np.ndarray) -> bool:
    """Whether runs from nearby grow, fade and turn as the leading eigenvalue says.

    They take linearly implicit steps of the plain field, which are consistent whatever matrix is
    used. One run that agrees is enough, since the others may be too near or too far.
    """
    free = list(reduction.coordinates.free)
    if not free:
        return True
    is_present = x[free] > 0
    scales = np.where(is_present, x[free], 1e-3 * reduction.size)
    scaled = jacobian * scales / scales[:, None]
    # The traces of absent entries would mislead the balancing within `eig`.
    values, vectors = np.linalg.eig((scaled * (np.abs(scaled) > 1e-25)).T)
    leading = values.real.argmax()
    value, left = values[leading], vectors[:, leading]
    if abs(value) < _RESOLVED * max(reduction.rate, np.abs(values).max()):
        return True
    first = _DISTANCES[:, None] * left.real
    first = np.where(is_present, first, np.maximum(first, 0.0))
    step, moved = _PACE / abs(value), first
    advance = step * np.linalg.inv(np.eye(len(free)) - step * scaled / 2)
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            fields = evaluate(problem, x + (moved * scales) @ reduction.basis.T)[0]
            moved = moved + (fields[:, free] / scales) @ advance.T
        expected = ((2 + step * value) / (2 - step * value)) ** _STEPS
        errors = np.abs(moved @ left / (first @ left) / expected - 1)
    return bool(np.any(errors < 0.05) or not np.isfinite(errors).any())
