"""A bifurcation diagram: stable solid, unstable dashed, orbits by their least and most."""

import itertools
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from epijax.analysis.bifurcation.branches import Branch, OrbitBranch
from epijax.analysis.bifurcation.points import CYCLE_FOLD, PERIOD_DOUBLING
from epijax.analysis.bifurcation.result import Diagram
from epijax.core.system import System
from epijax.report.marks import Mark, draw_marks
from epijax.report.style import BLUE, COLOURS, VERMILION, figure
from epijax.support.errors import AnalysisError

_LINES = {"stable": "-", "unstable": (0, (4, 2.5)), "marginal": ":", "undecided": ":"}
_MARKERS = {"transcritical": "s", "fold": "o", "hopf": "D", "corner": "^", CYCLE_FOLD: "o"}
_NAMES = {"hopf": "Hopf"}


def _selection(system: System, names: str | Iterable[str]) -> tuple[np.ndarray, str]:
    """A mask over the state for some compartments or strata, and a name for their total."""
    names = [names] if isinstance(names, str) else list(names)
    layout, masks = system.layout, system.select(names, "compartment")
    nothing = np.zeros(layout.shape, bool)
    mask = np.concatenate([np.ravel(masks.get(name, nothing)) for name in layout.compartments])
    return mask, " + ".join(names)


@figure
def plot(diagram: Diagram, ax: Axes, *, y: str | Iterable[str] | None, r0: bool, log: bool) -> None:
    family = diagram._family
    layout, counters = family.system.layout, list(family.reduction.coordinates.counters)
    counted = {layout.compartments[index // layout.block] for index in counters}
    shown = [name for name in layout.infected if name not in counted] or layout.compartments[:1]
    mask, label = _selection(family.system, shown if y is None else y)
    branches = diagram._all_branches
    if r0 and branches:
        _require_r0_axis(np.concatenate([branch.r0 for branch in branches]), diagram.parameter)
    multiples = sorted({branch._multiple for branch in branches} - {1})
    colours = dict(zip(multiples, itertools.cycle(COLOURS[2:])))
    for branch in branches:
        own = colours.get(branch._multiple, VERMILION if isinstance(branch, OrbitBranch) else BLUE)
        _draw(ax, branch, branch.r0 if r0 else branch.values, branch._extent(mask), own)
    ax.set(xlabel="R₀" if r0 else diagram.parameter, ylabel=label)
    if log:
        ax.set_yscale("log", nonpositive="mask")
        top = ax.dataLim.y1
        ax.set_ylim(max(ax.get_ylim()[0], 1e-8 * top), 2 * top)
    ax.margins(x=0)
    ax.autoscale_view()
    points = diagram.points + diagram.other_points + diagram.cycle_points
    marks, named = [], set[str]()
    for point in sorted(points, key=lambda point: point.value):
        height = np.hstack([np.ravel(part) for part in point.state.values()])[mask].sum()
        for branch in diagram.cycles if point.period else ():
            height = next(iter(branch._extent(mask)[1][branch.values == point.value]), height)
        x = point.r0 if r0 else point.value
        if x is not None and (height > 0 or not log):
            name, marker = _NAMES.get(point.kind, point.kind), _MARKERS.get(point.kind, "v")
            # The doublings of a cascade crowd together, so only the first is named.
            is_named = name == PERIOD_DOUBLING and name in named
            marks.append(Mark(x, height, "" if is_named else name, marker))
            named.add(name)
    handles = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    if handles:
        names = sorted(handles, key=lambda name: (name.count(" "), name.split()[::-1]))
        ax.legend([handles[name] for name in names], names, loc="upper left", bbox_to_anchor=(1, 1))
    draw_marks(ax, marks)


def _require_r0_axis(values: np.ndarray, parameter: str) -> None:
    values = values[np.isfinite(values)]
    if not len(values) or np.ptp(values) <= 1e-9 * values.max():
        raise AnalysisError(f"R0 is undefined, or does not change with {parameter}. Drop `r0`.")


def _draw(
    ax: Axes, branch: Branch | OrbitBranch, x: np.ndarray, heights: list[np.ndarray], colour: str
) -> None:
    is_orbit = isinstance(branch, OrbitBranch)
    noun = f"{branch._multiple}-period " * (branch._multiple > 1)
    noun += "orbit" if is_orbit else "equilibrium"
    # A step that ends at a special point has the stability of its other end.
    verdicts = [a if a != "marginal" else b for a, b in itertools.pairwise(branch.stability)]
    first = 0
    for verdict, steps in itertools.groupby(verdicts):
        part = slice(first, first + len(list(steps)) + 1)
        first = part.stop - 1
        width = 1.8 if verdict == "stable" else 1.2
        for height in heights:
            label = f"{verdict} {noun}"
            ax.plot(x[part], height[part], color=colour, ls=_LINES[verdict], lw=width, label=label)
        if is_orbit and verdict == "stable":
            ax.fill_between(
                x[part], heights[0][part], heights[1][part], color=colour, alpha=0.1, lw=0
            )
