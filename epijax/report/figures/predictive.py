"""Data against the bands of simulated data."""

import numpy as np
from matplotlib.axes import Axes

from epijax.inference.fits.predictive import Predictive
from epijax.report.style import INK, VERMILION, figure, panels
from epijax.report.time_axis import bands, label_time, legend_above

_HISTORY_PER_STEP, _LEAST_HISTORY = 6, 40


@figure
def plot(
    predictive: Predictive, ax: Axes, *, log: bool = False, ahead: int = 0
) -> list[Axes] | None:
    observations = predictive.study.observations
    axes = panels(ax, len(observations), 1, 2.9)
    for panel, observation in zip(axes, observations, strict=True):
        dates, values = observation.series.dates, observation.series.values
        draws, split = predictive[observation.name], len(dates) - ahead
        past = slice(
            max(split - max(_HISTORY_PER_STEP * ahead, _LEAST_HISTORY), 0) if ahead else 0, split
        )
        bands(panel, dates[past], draws[:, past])
        size = 4.5 if len(dates[past]) < 60 else 2.5
        panel.plot(
            dates[past], values[past], "o", label="observed", color=INK, ms=size, clip_on=False
        )
        if ahead:
            bands(panel, dates[split:], draws[:, split:], VERMILION, "forecast ")
        if log and np.any(values > 0):
            least = np.min(values[values > 0])
            panel.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.5)
            panel.set_ylim(bottom=min(least / 4, np.nanmin(values)))
        elif min(draws.min(), np.nanmin(values, initial=0)) >= 0:
            panel.set_ylim(bottom=0)
        panel.set_ylabel(observation.name)
        label_time(panel, dates)
    legend_above(axes[0])
    return axes if len(axes) > 1 else None
