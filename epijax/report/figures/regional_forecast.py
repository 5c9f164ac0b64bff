"""Each region's recent counts, and its forecast."""

import matplotlib.dates as mdates
import numpy as np
from matplotlib.axes import Axes

from epijax.inference.pooled.result import RegionalForecast
from epijax.report.style import BLUE, INK, figure, panels
from epijax.support.checks import checked_count
from epijax.support.errors import StudyError

_MOST_PANELS = 120


@figure
def plot(forecast: RegionalForecast, ax: Axes, weeks: int) -> Axes | list[Axes]:
    regions = forecast.regions
    if len(regions) > _MOST_PANELS:
        raise StudyError(f"A page holds {_MOST_PANELS} regions. Draw more from `to_frame()`.")
    recent = forecast.observed.tail(checked_count(weeks, "weeks", 1, 10_000, StudyError))
    columns, canvas = 3 if len(regions) <= 12 else 6, ax.get_figure(root=True)
    if canvas is not None and len(canvas.axes) == 1 and columns > 3:
        canvas.set_figwidth(14)
    axes = panels(ax, len(regions), columns, 1.9)
    for panel, region in zip(axes, regions, strict=True):
        at = dict(zip(forecast.levels, forecast[region].T, strict=True))
        panel.plot(recent.index, recent[region], ".-", color=INK, lw=0.8, label="reported")
        panel.plot(forecast.dates, at[0.5], ".-", color=BLUE, label="median")
        for low, high, alpha in ((0.25, 0.75, 0.3), (0.025, 0.975, 0.15)):
            label, width = f"{high - low:.0%} band", 0 if len(forecast.dates) > 1 else 6
            panel.fill_between(
                forecast.dates, at[low], at[high], color=BLUE, alpha=alpha, lw=width, label=label
            )
        panel.set(title=region, ylabel="count in a week", ylim=(0, None))
        ticks = np.array([recent.index[0], forecast.dates[0]], "datetime64[D]")
        panel.set_xticks(mdates.date2num(ticks), map(str, ticks), fontsize=8)
    for panel in axes[-columns:]:
        panel.set_xlabel("week's last day")
    axes[0].legend(fontsize=7)
    return axes if len(axes) > 1 else ax
