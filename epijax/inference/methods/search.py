"""Finding a study's optimum from several starts, and the curvature there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from epijax.inference.methods.prior_scales import prior_scales
from epijax.inference.studies.design import Design
from epijax.inference.studies.joint import Weights, objective
from epijax.support.checks import check_size, checked_count, checked_seed
from epijax.support.errors import StudyError
from epijax.support.lbfgs import Function, Minimum, minimise
from epijax.support.progress import progress_bar

# Tight, so that differences of gradients give a Hessian of several digits.
_RTOL = 1e-9
_MOST_STARTS, _SCREENED_PER_START = 10_000, 20
# Until three starts agree on the best optimum, the search goes on to this many times `starts`.
_PERSISTENCE = 4
SAME_OPTIMUM = 0.01
"""Log densities closer than this count as one optimum."""


@dataclass(frozen=True)
class Optimum:
    z: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray
    prior_scale: np.ndarray
    """The prior's standard deviation in each entry of `z`."""
    others: tuple[Minimum, ...]
    """Where every start ended, best first."""

    @property
    def warnings(self) -> list[str]:
        text = "Only one start found the best optimum, so a better may exist. Use more starts."
        return [text] if agreeing(self.others) == 1 < len(self.others) else []

    @cached_property
    def root(self) -> np.ndarray:
        """A square root of the inverse Hessian, nowhere much wider than the prior."""
        scale = self.prior_scale
        curvatures, axes = np.linalg.eigh(self.hessian * np.outer(scale, scale))
        return scale[:, None] * axes / np.sqrt(np.maximum(np.abs(curvatures), 0.25))


def objective_of(design: Design, weights: Weights, rtol: float = _RTOL) -> Function:
    data = jax.device_put(design.data._replace(rtol=rtol))

    def function(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient, _ = objective(design.joint, data, weights, z)
        return float(value), np.asarray(gradient, dtype=float)

    return function


def checked_starts(starts: int) -> int:
    return checked_count(starts, "starts", 1, _MOST_STARTS, StudyError)


def find_optimum(design: Design, weights: Weights, *, starts: int, seed: int) -> Optimum:
    """Run L-BFGS from the best of many points scattered like the prior, and refine the winner."""
    starts, seed = checked_starts(starts), checked_seed(seed, StudyError)
    screened = _SCREENED_PER_START * starts * design.joint.size
    check_size(screened, f"The points screened for {starts:,} starts", "Take fewer.", StudyError)
    if not any(rows.is_seen.any() for rows in design.data.rows):
        raise StudyError("Every observation is missing, so there is nothing to fit.")
    rough, fine = objective_of(design, weights, design.data.rtol), objective_of(design, weights)
    centre, scale = prior_scales(design.joint)
    noise = np.random.default_rng(seed).standard_normal((_SCREENED_PER_START * starts, len(centre)))
    points = np.vstack([centre, centre + scale * noise])
    with progress_bar("Finding the optimum", starts) as advance:
        values = np.array([rough(point)[0] for point in points])
        if not np.isfinite(values).any():
            raise StudyError(
                f"The model cannot be solved at any of {len(points)} points drawn from the priors. "
                "Try ej.simulate at typical values; check that priors exclude negative rates, that "
                "estimated starting values fit in the population, and that any prior on R0 can be "
                "met. Declare a stiff model with stiff=True."
            )
        ends: list[Minimum] = []
        for index in np.argsort(values)[: _PERSISTENCE * starts]:
            ends.append(minimise(rough, points[index], np.diag(scale), tolerance=1e-5))
            advance(len(ends) <= starts)
            if len(ends) >= starts and agreeing(ends) >= min(starts, 3):
                break
    ends.sort(key=lambda end: end.value)
    return refine(fine if np.isfinite(fine(ends[0].z)[0]) else rough, ends[0].z, scale, tuple(ends))


def agreeing(ends: Sequence[Minimum]) -> int:
    """How many starts reached the best optimum."""
    best = min(end.value for end in ends)
    return sum(end.value < best + SAME_OPTIMUM for end in ends)


def refine(
    function: Function, z: np.ndarray, scale: np.ndarray, others: tuple[Minimum, ...]
) -> Optimum:
    """Descend again along the Hessian's own axes, in which a narrow valley is round."""
    optimum = examine(function, z, scale, others)
    for _ in range(4):
        better = minimise(function, optimum.z, optimum.root, tolerance=1e-10, steps=200)
        gain = optimum.value - better.value
        optimum = examine(function, better.z, scale, others)
        if gain < 1e-3:
            break
    return optimum


def examine(
    function: Function, z: np.ndarray, scale: np.ndarray, others: tuple[Minimum, ...]
) -> Optimum:
    """The Hessian by central differences of the exact gradient, which needs no more compiling."""
    value, gradient = function(z)
    columns = []
    for unit, size in zip(np.eye(len(z)), scale, strict=True):
        step = 1e-4 * size
        for _ in range(2):
            (high, ahead), (low, behind) = function(z + step * unit), function(z - step * unit)
            # Beside a region where the solve fails, the difference is one-sided.
            ahead, behind = (
                g if np.isfinite(v) else gradient for v, g in ((high, ahead), (low, behind))
            )
            sides = max(int(np.isfinite(high)) + int(np.isfinite(low)), 1)
            column = (ahead - behind) / (step * sides)
            width = 1 / np.sqrt(max(abs(column @ unit), 1e-300))
            if step < 0.01 * width:
                break
            step = 0.003 * width
        columns.append(column)
    hessian = np.array(columns)
    return Optimum(z, value, gradient, (hessian + hessian.T) / 2, scale, others)
