"""Draws from the normal approximation at an optimum, checked and if need be corrected.

Where the data fix a curved ridge, such as a sum of seeds, a normal law runs straight off it, and
its curves miss the very data that the optimum fits.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epijax.inference.fits.draws import Draws, describe, over_draws, row_count, take
from epijax.inference.fits.goodness_of_fit import BANDS_MISS
from epijax.inference.fits.predictive import Predictive, moments, predict
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.quantities import Values
from epijax.inference.studies.study import Study, design_of
from epijax.support.checks import MAX_VALUES
from epijax.support.errors import StudyError
from epijax.support.types import Array

_Curve = Callable[[np.ndarray], np.ndarray]

_CHECKED, _MOST_CORRECTED, _ROUNDS = 200, 20_000, 6
_STEP = 0.01
# The bands' middle may be off by this many of their deviations, and their width by this factor.
_MOST_BIAS, _MOST_WIDENING = 0.5, 1.5
_Z90 = 1.645

_CORRECTED = (
    "The normal approximation is poor: its bands missed the fitted curve, and its draws were "
    "moved back onto it. Intervals are rough. Sample with NUTS."
)


@dataclass(frozen=True)
class NormalDraws:
    values: Draws
    derived: Draws
    warnings: tuple[str, ...]


def normal_draws(
    study: Study, z: np.ndarray, root: np.ndarray, count: int, seed: int
) -> NormalDraws:
    """The unknowns and derived values, as one chain, under a normal law on `z`."""
    design = design_of(study)
    noise = np.random.default_rng([seed, 3]).standard_normal((count, root.shape[1]))
    # A filter follows the data at any draw, so there is no curve to stray from.
    has_curve = root.size and not design.joint.has_memory
    noise, warnings = _on_the_curve(study, z, root, noise, seed) if has_curve else (noise, ())
    values, derived = take(over_draws(describe, design, z + noise @ root.T), None)
    return NormalDraws(values, derived, warnings)


def efficiency(
    log_density: _Curve, z: np.ndarray, root: np.ndarray, count: int, seed: int
) -> float:
    """The share of the normal law's draws that count, once weighted by the true density."""
    noise = np.random.default_rng([seed, 4]).standard_normal((count, root.shape[1]))
    logs = np.sum(noise**2, axis=1) / 2 + log_density(z + noise @ root.T)
    if not np.isfinite(logs).any():
        return 0.0
    ratios = np.exp(logs - logs.max())
    return float(ratios.mean() ** 2 / np.mean(ratios**2))


def _on_the_curve(
    study: Study, z: np.ndarray, root: np.ndarray, noise: np.ndarray, seed: int
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The standard normal `noise`, corrected if its curves stray from the fitted one."""
    design = design_of(study)
    try:
        fitted = predict(study, over_draws(_constrained, design, np.tile(z, (_CHECKED, 1))), seed)
    except StudyError:  # No curve can be drawn, of which the fit warns.
        return noise, ()
    curve = _standardised(fitted, z, root)
    steps = _STEP * np.eye(root.shape[1])
    slopes = np.nan_to_num(curve(steps) - curve(-steps)) / (2 * _STEP)
    half = np.random.default_rng([seed, 7]).standard_normal((_CHECKED // 2, root.shape[1]))
    trial = np.vstack([half, -half])
    if not (before := _astray(curve(trial), trial @ slopes)):
        return noise, ()
    after = before
    if len(noise) <= _MOST_CORRECTED and len(noise) * row_count(design) <= MAX_VALUES:
        after = _astray(curve(_corrected(curve, slopes, trial)), trial @ slopes)
    noise = _corrected(curve, slopes, noise) if after < before else noise
    return noise, (BANDS_MISS, *fitted._misfit()) if after else (_CORRECTED,)


def _standardised(fitted: Predictive, z: np.ndarray, root: np.ndarray) -> _Curve:
    """The change in each expected value from that at `z`, in deviations of its noise.

    Large values are compared by their logarithms, in which growth is linear.
    """
    design = design_of(fitted.study)
    centre = np.hstack([means[0] for means in fitted.expected.values()])
    sd = np.hstack([fitted[name].std(axis=0) for name in fitted.expected])
    is_used = np.hstack([rows.is_seen for rows in design.data.rows]) & (sd > 0)
    centre, sd = centre[is_used], sd[is_used]

    def curve(noise: np.ndarray) -> np.ndarray:
        values = over_draws(_constrained, design, z + noise @ root.T)
        means, _, is_solved = over_draws(moments, design, values)
        with np.errstate(over="ignore"):
            change = np.arcsinh(np.hstack(means)[:, is_used] / sd) - np.arcsinh(centre / sd)
        is_sound = is_solved[:, None] & np.isfinite(change)
        return np.where(is_sound, change * np.hypot(1, centre / sd), np.nan)

    return curve


def _constrained(joint: Joint, z: Array, data: Data) -> Values:
    return joint.constrain(z)[0]


def _astray(curves: np.ndarray, linear: np.ndarray) -> int:
    """The number of rows at which the curves' bands are not those of a linear model."""
    if not (is_solved := np.isfinite(curves).all(axis=1)).any():
        return curves.shape[1]
    (low, middle, high), (least, centre, most) = (
        np.quantile(draws[is_solved], [0.05, 0.5, 0.95], axis=0) for draws in (curves, linear)
    )
    found, wanted = (np.hypot(1, width / (2 * _Z90)) for width in (high - low, most - least))
    is_centred = np.abs(middle - centre) <= _MOST_BIAS * wanted
    return int(np.sum(~(is_centred & (found <= _MOST_WIDENING * wanted))))


def _corrected(curve: _Curve, slopes: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Each draw, moved until its curve is near the one that the linear model meant for it.

    These are Gauss-Newton steps with the optimum's Hessian, which is the identity in `noise`.
    """
    curvatures, axes = np.linalg.eigh(slopes @ slopes.T)
    gain = slopes.T @ (axes / np.maximum(curvatures, 1)) @ axes.T
    now, best, least = noise, noise.copy(), np.full(len(noise), np.inf)
    for _ in range(_ROUNDS):
        following = noise - (curve(now) - now @ slopes) @ gain
        left = np.linalg.norm(following - now, axis=1)
        is_better = left < least
        best[is_better], least[is_better] = now[is_better], left[is_better]
        now = np.where(np.isfinite(following), following, best)
    return best
