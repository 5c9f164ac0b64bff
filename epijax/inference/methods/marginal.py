"""The centre of a hierarchical posterior, which its mode is not.

The density is highest where the spread between groups is large and their standard variables are all
near zero, but little probability lies there. Laplace's method integrates the other unknowns out,
which adds half the log determinant of their Hessian to the objective.
"""

from dataclasses import replace

import numpy as np

from epijax.inference.methods.search import (
    SAME_OPTIMUM,
    Optimum,
    examine,
    find_optimum,
    objective_of,
)
from epijax.inference.studies.design import Design
from epijax.inference.studies.joint import POSTERIOR, Weights
from epijax.support.lbfgs import Function, Minimum, minimise

_MOST_ROUNDS, _LONGEST_MOVE = 20, 0.5
# In standard deviations: the step of a difference, and a move that counts as none.
_STEP, _SETTLED = 0.1, 0.1


def find_centre(design: Design, weights: Weights, *, starts: int, seed: int) -> Optimum:
    """The optimum; for the posterior of a hierarchy, that of the spreads' marginal density."""
    mode = found = find_optimum(design, weights, starts=starts, seed=seed)
    if weights != POSTERIOR or not design.joint.spreads:
        return mode
    function, inner = objective_of(design, weights), np.ones(design.joint.size, bool)
    for name in design.joint.spreads:
        inner[design.joint.slices[name]] = False
    for _ in range(_MOST_ROUNDS):
        axes = _axes_within(found, inner)
        # Along these columns one spread moves, and the other unknowns stay at their best.
        ridge = (np.eye(len(inner)) - axes @ axes.T @ found.hessian)[:, ~inner]
        slope = ridge.T @ (found.gradient + _log_determinant_slope(function, found.z, axes))
        covariance = (found.root @ found.root.T)[np.ix_(~inner, ~inner)]
        move = np.clip(-covariance @ slope, -_LONGEST_MOVE, _LONGEST_MOVE)
        if np.all(np.abs(move) < _SETTLED * np.sqrt(np.diag(covariance))):
            found = replace(found, gradient=np.where(inner, found.gradient, 0.0))
            break
        best = minimise(function, found.z + ridge @ move, axes, tolerance=1e-8, steps=200)
        found = examine(function, best.z, mode.prior_scale, mode.others)
    lowest = mode.others[0].value
    others = (
        Minimum(found.z if value < lowest + SAME_OPTIMUM else z, found.value + value - lowest)
        for z, value in mode.others
    )
    return replace(found, others=tuple(others))


def _axes_within(at: Optimum, inner: np.ndarray) -> np.ndarray:
    """Columns of one standard deviation, with the spreads held."""
    held = replace(at, hessian=at.hessian[np.ix_(inner, inner)], prior_scale=at.prior_scale[inner])
    return np.eye(len(inner))[:, inner] @ held.root


def _log_determinant_slope(function: Function, z: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Half of tr(H^-1 dH/dz), from second differences of the gradient along H's own axes."""
    middle, total = function(z)[1], np.zeros(len(z))
    for step in _STEP * axes.T:
        (high, ahead), (low, behind) = function(z + step), function(z - step)
        if np.isfinite(high + low):
            total += ahead + behind - 2 * middle
    return total / (2 * _STEP**2)
