"""Past forecasts against what followed."""

import numpy as np
from matplotlib.axes import Axes

from epijax.inference.backtest import Backtest
from epijax.report.style import BLUE, INK, ORANGE, figure, panels
from epijax.report.time_axis import label_time, legend_above


@figure
def plot(backtest: Backtest, ax: Axes) -> list[Axes] | None:
    frame, observations = backtest.to_frame(), backtest.study.observations
    axes = panels(ax, len(observations), 1, 2.9)
    for panel, observation in zip(axes, observations, strict=True):
        dates, values = observation.series.dates, observation.series.values
        own = frame[frame["stream"] == observation.name]
        for who, colour, line in (("baseline", ORANGE, ".--"), ("model", BLUE, ".-")):
            for i, (_, rows) in enumerate(own[own["forecaster"] == who].groupby("origin")):
                when, label = np.array(rows["date"].tolist(), dates.dtype), f"{who}, 90% band"
                panel.fill_between(when, rows["5%"], rows["95%"], color=colour, alpha=0.2)
                panel.plot(when, rows["50%"], line, color=colour, label=None if i else label)
        first = np.searchsorted(dates, np.array(own["date"].min(), dates.dtype)) if len(own) else 0
        recent = slice(max(2 * int(first) - len(dates), 0), None)
        panel.plot(dates[recent], values[recent], "o", color=INK, markersize=3, label="observed")
        panel.set_ylabel(observation.name)
        label_time(panel, dates)
    legend_above(axes[0])
    return axes if len(axes) > 1 else None
