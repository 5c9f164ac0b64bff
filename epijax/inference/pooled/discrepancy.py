"""The model's past errors, as a correction to its forecast and as the quantiles around that."""

from dataclasses import dataclass

import numpy as np

from epijax.inference.forecast import HUB_LEVELS
from epijax.inference.pooled.panel import shifted
from epijax.inference.pooled.predictors import Predictors
from epijax.support.errors import DataError

MEDIAN = len(HUB_LEVELS) // 2
_COUNT_WEIGHT, _QUIET_WEIGHT = 3.0, 0.2  # Against a week of the history, in season.
_RIDGE = 10.0
_LEAST_WEEKS = 20


@dataclass(frozen=True)
class Outlook:
    """`logs[region, level]`, and the share of a region's error that the total of them all keeps."""

    logs: np.ndarray
    shared: float


def outlook(predictors: Predictors, step: int) -> Outlook:
    """The quantiles `step` weeks after the last, from one regression over all regions and seasons.

    The widths come from the errors that each season has under a correction learned from the others.
    """
    panel, expected = predictors.panel, predictors.expected[step]
    errors = shifted(panel.logs, step) - expected
    used = panel.is_settled & ~np.isnan(errors)
    week, region = np.nonzero(used)
    if (weeks := len(np.unique(week))) < _LEAST_WEEKS:
        raise DataError(
            f"Only {weeks} past forecasts of {step} weeks can be scored, and their errors are "
            f"learned from {_LEAST_WEEKS} or more. Give more weeks of `data`, or a `history`."
        )
    weights = (
        np.where(panel.is_count, _COUNT_WEIGHT, 1.0)
        * np.where(predictors.is_quiet, _QUIET_WEIGHT, 1.0)
        * np.exp(0.3 * predictors.pooled_level[:, 0].clip(-3, 2))
    )[week]
    centre, errors = expected[-1], errors[used]
    if "discrepancy" not in predictors.without:
        x, precision = predictors.of_errors(step), weights / np.sqrt(panel.noise[used] + 0.05)
        slopes, held_out = _huber(x[used], errors, precision, predictors.seasons[week])
        centre, errors = centre + x[-1] @ slopes, errors - held_out
    x = predictors.of_widths()
    sizes = np.log(np.abs(errors) + 0.03)
    slopes = _solve(*_normal_equations(x[used], sizes - sizes.mean(), weights))
    widths = np.exp(x @ slopes)
    scores = errors / widths[used]
    shape = np.quantile(scores, HUB_LEVELS, weights=weights, method="inverted_cdf")
    shape -= shape[MEDIAN]
    # A region that has fallen silent is forecast from further back.
    silence = (~predictors.seen[::-1]).cumprod(axis=0).sum(axis=0).clip(max=12)
    spread = shape * (widths[-1] * np.sqrt(1 + silence / step))[:, None]
    revision = np.sqrt(panel.revision)[:, None] * shape / (shape[-4] - shape[3] + 1e-9) * 2.07
    logs = centre[:, None] + np.sign(shape) * np.hypot(spread, revision)
    return Outlook(logs, _shared(scores, week, panel.means[region] * weights))


def averaged(outlooks: list[Outlook]) -> Outlook:
    """The mean of each quantile."""
    logs = np.mean([one.logs for one in outlooks], axis=0)
    return Outlook(logs, float(np.mean([one.shared for one in outlooks])))


def _huber(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, seasons: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of a robust ridge regression, and each season's fit from the other seasons."""
    weights, fit = weights / weights.mean(), np.zeros_like(y)
    for _ in range(3):
        robust = weights * 0.25 / np.maximum(np.abs(y - fit), 0.15)
        matrix, vector = _normal_equations(x, y, robust)
        fit = x @ (slopes := _solve(matrix, vector))
    for rows in seasons == np.unique(seasons)[:, None]:
        own_matrix, own_vector = _normal_equations(x[rows], y[rows], robust[rows])
        fit[rows] = x[rows] @ _solve(matrix - own_matrix, vector - own_vector)
    return slopes, fit


def _normal_equations(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    weighted = x.T * weights
    return weighted @ x, weighted @ y


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrix + _RIDGE * np.eye(len(vector)), vector)


def _shared(scores: np.ndarray, week: np.ndarray, weights: np.ndarray) -> float:
    """The size of the regions' mean error in a week, over the size of one region's error."""
    together = np.abs(np.bincount(week, weights * scores)).sum()
    return together / (weights @ np.abs(scores) + 1e-12)
