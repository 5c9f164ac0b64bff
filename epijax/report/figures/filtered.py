"""A particle filter's states, and the effective size of its swarm."""

import numpy as np
from matplotlib.axes import Axes

from epijax.inference.filtering import Filtered
from epijax.report.style import INK, figure, panels
from epijax.report.time_axis import bands, label_time, legend_above

_MOST_STATES = 7


@figure
def plot(result: Filtered, ax: Axes) -> list[Axes]:
    shown = list(result.samples.items())[-_MOST_STATES:]
    axes = panels(ax, len(shown) + 1, 2, 2.0)
    for panel, (name, draws) in zip(axes, shown, strict=False):
        bands(panel, result.dates, draws.reshape(*draws.shape[:2], -1).sum(axis=2))
        panel.set_ylabel(name)
    dates = np.array([row["date"] for row in result.rows], result.dates.dtype)
    axes[-1].plot(dates, [row["effective_size"] for row in result.rows], "o", color=INK, ms=2.5)
    axes[-1].set(ylabel="effective particles", ylim=(0, 1.05 * result.particles))
    for panel in axes:
        label_time(panel, result.dates)
    legend_above(axes[0])
    return axes
