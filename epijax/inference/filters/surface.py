"""The peak of a function that is known only with noise, by local quadratic regression."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from epijax.support.quantiles import Z95

Noisy = Callable[[np.ndarray], np.ndarray]
"""From rows of points to a noisy log density at each. Minus infinity is allowed."""

_MOST_ROUNDS = 12
# Points lie this many deviations out. Nearer, noise hides curvature; further, skew misleads.
_RADIUS = 0.8
_POINTS_PER_TERM, _LEAST_POINTS = 3, 40
# One round changes a curvature by no more than these factors.
_FLATTER, _STEEPER = 0.25, 50.0
# An earlier point serves again, unless a fresh one would lie so far out less often than this.
_BEYOND = 0.001
# In standard errors. It is high because each round is another chance to be misled.
_SURE = 4.0


@dataclass(frozen=True)
class Peak:
    z: np.ndarray
    root: np.ndarray
    """Columns are one deviation along each axis, or the widest that was allowed."""
    curvatures: np.ndarray
    """Along those columns: one, or less where they were held back, or zero if lost in the noise."""
    error: float
    """The Monte Carlo error of `z`, in deviations, along the worst axis."""
    is_settled: bool


def climb(
    function: Noisy,
    z: np.ndarray,
    root: np.ndarray,
    widest: np.ndarray,
    rng: np.random.Generator,
    polish: int = 4,
) -> Peak:
    """Newton's method within the span of `root`, on quadratics fitted to scattered points.

    The scatter takes the shape of the last quadratic, but stays within `widest` of each entry. The
    last round has `polish` times as many points. Each fit also takes the earlier points within its
    reach, since fits to one round each would differ by their noise, and never agree.
    """
    size = root.shape[1]
    count = max(_POINTS_PER_TERM * (size + 1) * (size + 2) // 2, _LEAST_POINTS)
    peak, is_last = Peak(z, root, np.zeros(size), np.inf, is_settled=False), False
    points, heights = np.empty((0, len(z))), np.empty(0)
    for turn in range(_MOST_ROUNDS):
        is_last |= turn == _MOST_ROUNDS - 1
        half = _RADIUS * rng.standard_normal((count * (polish if is_last else 1) // 2, size))
        u = np.vstack([half, -half])
        values = function(fresh := z + u @ root.T)
        if (is_finite := np.isfinite(values)).mean() < 0.6:
            z = z + root @ u[is_finite].mean(axis=0) if is_finite.any() else z
            root, is_last = root / 2, False
            continue
        points = np.vstack([points, fresh[is_finite]])
        heights = np.append(heights, values[is_finite])
        u = np.linalg.lstsq(root, (points - z).T)[0].T
        is_used = np.sum(u**2, axis=1) < _RADIUS**2 * chdtri(size, _BEYOND)
        is_used[-is_finite.sum() :] = True
        slope, found, axes, doubts = _quadratic(u[is_used], heights[is_used])
        used = np.clip(found, _FLATTER, _STEEPER)
        newton = (axes.T @ slope) / used
        gain = float(used @ newton**2) / 2
        z = z + root @ axes @ newton * min(1, _RADIUS * (1 + size) ** 0.5 / np.linalg.norm(newton))
        moved = _within(root @ axes / np.sqrt(used), widest)
        turning = np.linalg.lstsq(root @ axes, moved)[0]
        real = np.where(found > 2 * doubts[1], found, 0.0)
        curvatures, own = np.linalg.eigh(turning.T @ (real[:, None] * turning))
        stretch = np.linalg.svd(turning, compute_uv=False)
        is_near = gain < 0.3 + size * doubts[0] ** 2 and 0.6 < stretch.min() <= stretch.max() < 1.7
        root = moved @ own
        peak = Peak(z, root, curvatures, doubts[0] / np.sqrt(used.min()), is_near)
        # Go on while the noise leaves it open whether an axis is curved or flat.
        is_open = np.any((found < _SURE * doubts[1]) & (found + _SURE * doubts[1] > 1))
        if is_near and (polish == 1 or (is_last and not is_open)):
            break
        is_last = is_near
    return peak


def given(root: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
    """Under a normal law: how all entries follow one, and a root of their scatter if it is held."""
    covariance = root @ root.T
    trend = covariance[index] / covariance[index, index]
    variances, axes = np.linalg.eigh(covariance - np.outer(trend, covariance[index]))
    others = (axes * np.sqrt(np.maximum(variances, 0)))[:, 1:]
    others[index] = 0
    return trend, others


def interval_ends(
    function: Noisy, peak: Peak, index: int, widest: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """The highest point with one entry held at each end of its 95% interval."""
    root = peak.root / np.sqrt(peak.curvatures)
    trend, others = given(root, index)
    ends = [peak.z + sign * Z95 * np.linalg.norm(root[index]) * trend for sign in (-1, 1)]
    return [climb(function, z, others, widest, rng, polish=1).z if others.size else z for z in ends]


def _within(root: np.ndarray, widest: np.ndarray) -> np.ndarray:
    axes, lengths, _ = np.linalg.svd(root / widest[:, None], full_matrices=False)
    return widest[:, None] * axes * np.minimum(lengths, 1.0)


def _quadratic(
    u: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple[float, np.ndarray]]:
    """The slope at zero, curvatures and their axes, and standard errors of a slope and of each."""
    size = u.shape[1]
    i, j = np.triu_indices(size)
    halves = np.where(i == j, 0.5, 1.0)
    terms = np.column_stack([np.ones(len(u)), u, u[:, i] * u[:, j] * halves])
    # Far down, a filter is noisier and a density is seldom quadratic.
    depth = np.maximum(np.quantile(values, 0.75) - values, 0.0)
    weights = 1 / np.hypot(1, depth / (3 + size / 2))
    terms, values = terms * weights[:, None], (values - values.max()) * weights
    coefficients = np.linalg.lstsq(terms, values)[0]
    variance = np.sum((values - terms @ coefficients) ** 2) / max(len(u) - terms.shape[1], 1)
    covariance = variance * np.linalg.pinv(terms.T @ terms)
    hessian = np.zeros((size, size))
    hessian[i, j] = hessian[j, i] = coefficients[1 + size :]
    curvatures, axes = np.linalg.eigh(-hessian)
    along = 2 * halves[:, None] * axes[i] * axes[j]
    errors = np.sqrt(np.sum(along * (covariance[1 + size :, 1 + size :] @ along), axis=0))
    of_slope = float(np.sqrt(np.diag(covariance)[1 : 1 + size]).mean())
    return coefficients[1 : 1 + size], curvatures, axes, (of_slope, errors)
