"""Occupancy under each scenario, above the cases that each averts."""

import itertools

from matplotlib.axes import Axes

from epijax.interventions.scenarios.result import Scenarios
from epijax.report.style import COLOURS, GREY, INK, figure, panels
from epijax.report.time_axis import label_time
from epijax.support.quantiles import interval_of


@figure
def plot(result: Scenarios, ax: Axes) -> list[Axes]:
    curves, effects = panels(ax, 2, 1, height=max(2.8, 0.25 * len(result.names)))
    times = result.ts if result.dates is None else result.dates
    looks = itertools.cycle(itertools.product(("-", "--", ":"), COLOURS[:-1]))
    for i, name in enumerate(result.names):
        dashes, colour = next(looks) if i else ("-", INK)
        level = interval_of(result[name]["occupancy"])
        curves.plot(times, level["median"], linestyle=dashes, color=colour, label=name)
        curves.fill_between(
            times, level["lower"], level["upper"], color=colour, alpha=0.15, linewidth=0
        )
        if i:
            averted, height = result._summary[name]["averted"], min(0.6, 0.2 * len(result.names))
            effects.barh(i, averted["median"], height=height, color=colour, alpha=0.7)
            effects.hlines(i, averted["lower"], averted["upper"], color=INK)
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
