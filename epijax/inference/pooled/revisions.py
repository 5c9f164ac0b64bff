"""How the newest counts will be revised: a chain ladder, shrunk towards that of all regions."""

import numpy as np

from epijax.inference.pooled.tables import AGES, Weekly

_HALF_LIFE = 8.0  # In weeks: habits of reporting change within a season.
_POOLED_WEEKS = 3.0  # What all regions' revisions weigh, in weeks of a region's own.
_SMALL_COUNT = 5.0
_LARGEST_STEP = 0.4  # A larger revision is a correction of an error, and does not recur.


def expected_revisions(data: Weekly) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of log(final / newest report), by week and region."""
    steps = np.diff(np.log(data.reports + _SMALL_COUNT), axis=0)
    weights = ~np.isnan(steps) * 0.5 ** (np.arange(len(data.dates))[::-1, None] / _HALF_LIFE)
    steps = np.clip(np.nan_to_num(steps), -_LARGEST_STEP, _LARGEST_STEP)

    def average(values: np.ndarray) -> np.ndarray:
        sums, totals = (weights * values).sum(axis=1), weights.sum(axis=1)
        pooled = sums.sum(axis=1, keepdims=True) / (totals.sum(axis=1, keepdims=True) + 1e-12)
        return (sums + _POOLED_WEEKS * pooled) / (totals + _POOLED_WEEKS)

    def still_to_come(by_age: np.ndarray) -> np.ndarray:
        remaining = np.triu(np.ones((AGES + 1, AGES))) @ by_age
        return np.take_along_axis(remaining, data.ages, axis=0)

    # Adding a small count steadies a step, but shrinks it by this factor.
    counts = np.nan_to_num(data.reports[:-1] + data.reports[1:]) / 2
    kept = counts / (counts + _SMALL_COUNT)
    mean = average(steps) / np.maximum(average(kept), 0.2)
    misses = steps - mean[:, None] * kept
    return still_to_come(mean), still_to_come(average(misses**2))
