"""Basins, trajectories and equilibria in a plane of two compartments."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from epijax.analysis.bifurcation.fates import BURNS_OUT, OSCILLATION, UNSETTLED
from epijax.analysis.bifurcation.portrait import Portrait
from epijax.analysis.orbits.runs import run
from epijax.report.shading import shade
from epijax.report.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY, VERMILION, figure

_COLOURS = {"disease-free": GREEN, BURNS_OUT: GREEN, OSCILLATION: VERMILION, UNSETTLED: GREY}
_STARTS = (0.12, 0.5, 0.88)


@figure
def plot(portrait: Portrait, ax: Axes) -> None:
    basins, spare = portrait._basins, itertools.cycle((BLUE, ORANGE, PURPLE, SKY))
    names = sorted(set(portrait.outcomes.ravel()) - {""})
    colours = {name: _COLOURS.get(name) or next(spare) for name in names}
    x, y = np.meshgrid(portrait.x, portrait.y, indexing="ij")
    patches = shade(ax, x, y, portrait.outcomes, colours)
    lows, widths = basins.limits[:, 0], np.diff(basins.limits)[:, 0]
    for shares in itertools.product(_STARTS, repeat=2):
        if (start := basins.start(*lows + widths * shares)) is not None:
            _trajectory(ax, portrait, start, widths)
    if basins.oscillation is not None:
        lap = run(basins.problem, basins.oscillation, basins.span / 4)[:, basins.plane]
        ax.plot(*lap.T, color=VERMILION, linewidth=1.8, label="attracting oscillation")
    for one in portrait.equilibria:
        place = one._root.x[basins.plane]
        if not one.dimension and np.all((place >= lows) & (place <= lows + widths)):
            face, label = INK if one.stable else "white", f"{one.stability} equilibrium"
            ax.plot(*place, "o", color=INK, mfc=face, label=label, zorder=5, clip_on=False)
    ax.set(xlim=basins.limits[0], ylim=basins.limits[1])
    ax.set(xlabel=portrait.names[0], ylabel=portrait.names[1])
    lines = {line.get_label(): line for line in ax.get_legend_handles_labels()[0]}
    ax.legend(handles=[*patches, *lines.values()], loc="upper left", bbox_to_anchor=(1, 1))


def _trajectory(ax: Axes, portrait: Portrait, start: np.ndarray, widths: np.ndarray) -> None:
    basins = portrait._basins
    # The start is fast, and needs closer outputs than the rest.
    early = run(basins.problem, start, basins.span / 50)
    path = np.vstack([early, run(basins.problem, early[-1], basins.span / 2)])[:, basins.plane]
    ax.plot(*path.T, color=INK, linestyle="-", linewidth=0.5, alpha=0.6)
    ax.plot(*path[0], ".", color=INK, markersize=3)
    away = np.flatnonzero(np.linalg.norm((path[:-1] - path[0]) / widths, axis=1) > 0.06)
    if len(away):
        arrow = {"arrowstyle": "->", "color": INK, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", path[away[0] + 1], path[away[0]], arrowprops=arrow)
