"""The profile of a stochastic study, adjusted for Monte Carlo error (Ionides et al. 2017)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epijax.inference.filters.surface import climb, given
from epijax.inference.methods.iterated import NoisyOptimum, widest_scatter
from epijax.support.errors import StudyError
from epijax.support.quantiles import Z95

# In deviations: the first step. In the root of twice the drop: the spacing wanted, and the depth.
_FIRST, _SPACING, _DEEPEST = 0.5, 0.5, 2.8
_MOST_STEPS, _NEIGHBOURS, _FINE = 16, 7, 201


@dataclass(frozen=True)
class NoisyProfile:
    positions: np.ndarray
    """The profiled entry of `z`, on a fine grid."""
    drop: np.ndarray
    ends: list[float | None]
    gain: float
    """How far the profile rises above the optimum that it began from."""


def noisy_profile(
    found: NoisyOptimum, index: int, seed: int, advance: Callable[[int], object]
) -> NoisyProfile:
    rng = np.random.default_rng([seed, 10])
    points = [(found.optimum.z[index], *found.estimator.with_error(found.optimum.z))]
    for sign in (-1, 1):
        points += _walk(found, index, sign, rng)
        advance(1)
    if len(points) < 4:
        raise StudyError(
            "The filter collapses on both sides of the optimum, so there is no profile. Raise the "
            "study's `particles`, or allow more noise."
        )
    at, values, errors = np.array(sorted(points)).T
    positions = np.linspace(at[0], at[-1], _FINE)
    # Steps lengthen where the profile is flat, so neighbours are counted by rank.
    ranks = np.interp(positions, at, np.arange(len(at)))
    smoother = np.array(
        [_local_quadratic(at, *pair) for pair in zip(positions, ranks, strict=True)]
    )
    smooth = smoother @ values
    best, drop = int(smooth.argmax()), smooth.max() - smooth
    # The drop at an end is itself uncertain. That variance is added on the scale of its root.
    variance = (smoother - smoother[best]) ** 2 @ errors**2
    is_inside = np.flatnonzero(2 * drop < Z95**2 + variance)
    ends = [None if i in (0, _FINE - 1) else float(positions[i]) for i in is_inside[[0, -1]]]
    return NoisyProfile(positions, drop, ends, float(smooth.max() + found.optimum.value))


def _walk(
    found: NoisyOptimum, index: int, sign: int, rng: np.random.Generator
) -> list[tuple[float, float, float]]:
    """The position, value and error of points from the optimum outwards."""
    estimator, z, best = found.estimator, found.optimum.z, -found.optimum.value
    (trend, others), widest = given(found.peak.root, index), widest_scatter(estimator.design)
    points, step, depth = [], _FIRST * np.linalg.norm(found.peak.root[index]), 0.0
    for _ in range(_MOST_STEPS):
        following, shape = z + sign * step * trend, others
        if others.size:
            peak = climb(estimator, following, others, widest, rng, polish=1)
            following, shape = peak.z, peak.root
        value, error = estimator.with_error(following)
        best = max(best, value)
        change = np.sqrt(2 * (best - value)) - depth
        if change > 3 * _SPACING + 2 * min(error, 1):
            step /= 2.5
            continue
        points.append((following[index], value, min(error, 1.0)))
        trend = (trend + (following - z) / (sign * step)) / 2
        z, others, depth = following, shape, depth + change
        if depth > _DEEPEST:
            break
        step = min(step * np.clip(_SPACING / max(change, 1e-9), 0.7, 1.5), widest[index] / 2)
    return points


def _local_quadratic(at: np.ndarray, position: float, rank: float) -> np.ndarray:
    """The weight of each value in the smooth curve at one position."""
    reach = max(_NEIGHBOURS / 2, _NEIGHBOURS - 1 - min(rank, len(at) - 1 - rank))
    roots = np.maximum(1 - (np.abs(np.arange(len(at)) - rank) / reach) ** 3, 0) ** 1.5
    return np.linalg.pinv(np.vander((at - position) / np.ptp(at), 3) * roots[:, None])[-1] * roots
