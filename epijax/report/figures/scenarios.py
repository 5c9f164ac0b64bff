"""Occupancy under each scenario, above the cases that each averts."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from epijax.analysis.scenarios.result import Scenarios
from epijax.report.style import COLOURS, GREY, INK, figure, panels
from epijax.report.time_axis import label_time

_QUANTILES = (0.025, 0.5, 0.975)


@figure
def plot(result: Scenarios, ax: Axes) -> list[Axes]:
    curves, effects = panels(ax, 2, 1, height=max(2.8, 0.25 * len(result.names)))
    times = result.ts if result.dates is None else result.dates
    looks = itertools.cycle(itertools.product(("-", "--", ":"), COLOURS[:-1]))
    for i, name in enumerate(result.names):
        dashes, colour = next(looks) if i else ("-", INK)
        low, median, high = np.quantile(result[name]["occupancy"], _QUANTILES, axis=0)
        curves.plot(times, median, linestyle=dashes, color=colour, label=name)
        curves.fill_between(times, low, high, color=colour, alpha=0.15, linewidth=0)
        if i:
            low, median, high = np.quantile(result[name]["averted"], _QUANTILES)
            effects.barh(
                i, median, height=min(0.6, 0.2 * len(result.names)), color=colour, alpha=0.7
            )
            effects.hlines(i, low, high, color=INK)
    if result.capacity is not None:
        curves.axhline(result.capacity, color=GREY, linestyle="--", linewidth=1, label="capacity")
    curves.set(ylabel=" + ".join(result.occupancy), xlim=(times[0], times[-1]), ylim=(0, None))
    label_time(curves, times)
    title = "median, 95% interval" if result.draws > 1 else None
    curves.legend(loc="upper left", bbox_to_anchor=(1, 1), title=title)
    effects.set_yticks(range(1, len(result.names)), result.names[1:])
    effects.set(xlabel="cases averted", ylim=(len(result.names) - 0.4, 0.4))
    effects.axvline(0, color=INK, linewidth=0.8)
    return [curves, effects]
