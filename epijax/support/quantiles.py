"""Draws as the bands and intervals that results report."""

import numpy as np

Z95 = 1.959963984540054
"""The half-width of a normal law's central 95%, in standard deviations."""
INTERVAL_HEADINGS = {"lower": "2.5%", "median": "50%", "upper": "97.5%"}
_BAND_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


def bands_of(draws: np.ndarray) -> dict[str, np.ndarray]:
    """The median of the draws along the first axis, and the edges of 50% and 90% bands."""
    quantiles = np.quantile(draws, _BAND_LEVELS, axis=0)
    return {f"{level:.0%}": values for level, values in zip(_BAND_LEVELS, quantiles, strict=True)}


def interval_of(draws: np.ndarray) -> dict[str, np.ndarray]:
    """The `mean` and `median` along the first axis, and the `lower` and `upper` ends of 95%."""
    quantiles = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    return {"mean": draws.mean(axis=0), **dict(zip(INTERVAL_HEADINGS, quantiles, strict=True))}
