"""A map of regimes, with its curves and special points."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import RegularGridInterpolator

from epijax.analysis.bifurcation.regime import REGIMES
from epijax.analysis.bifurcation.regime_map import RegimeMap
from epijax.analysis.continuation.axis import LENGTH
from epijax.report.marks import Mark, draw_marks
from epijax.report.shading import shade
from epijax.report.style import BLUE, GREEN, GREY, INK, ORANGE, VERMILION, figure
from epijax.support.errors import AnalysisError

_COLOURS = dict(zip(REGIMES, (GREEN, ORANGE, BLUE, VERMILION, GREY), strict=True))
_CURVES = {"transcritical": ("-", "transcritical"), "fold": ("--", "fold"), "hopf": (":", "Hopf")}
_R0_SAMPLES = 17


@figure
def plot(result: RegimeMap, ax: Axes, *, r0: bool) -> None:
    first, second = result._family.axes
    across = _r0_of(result) if r0 else lambda places: first.value(places[..., 0])
    edges = np.linspace(0, LENGTH, len(result._regions.centres) + 1)
    corners = np.stack(np.meshgrid(edges, edges, indexing="ij"), axis=-1)
    x, y = across(corners), second.value(corners[..., 1])
    patches = shade(ax, x, y, result.regimes[result._regions.nearest()], _COLOURS)
    lines = {}
    for (kind, values), places in zip(result.curves, result._places, strict=True):
        style, label = _CURVES[kind]
        (lines[kind],) = ax.plot(
            across(places), values[second.label], style, color=INK, label=label
        )
    for ticks, set_scale in ((x, ax.set_xscale), (y, ax.set_yscale)):
        if 0 < 30 * ticks.min() < ticks.max():
            set_scale("log")
    ax.set(xlabel="R₀" if r0 else first.label, ylabel=second.label)
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    marks = [
        Mark(
            one.r0 if r0 and one.r0 else one.values[first.label], one.values[second.label], one.kind
        )
        for one in result.points
    ]
    ax.legend(handles=[*patches, *lines.values()], loc="upper left", bbox_to_anchor=(1, 1))
    draw_marks(ax, marks)


def _r0_of(result: RegimeMap) -> Callable[[np.ndarray], np.ndarray]:
    """R0 at any places, from a smooth interpolant."""
    family, ticks = result._family, np.linspace(1e-6, LENGTH - 1e-6, _R0_SAMPLES)
    table = np.array([[family.r0(family.values([a, b])) for b in ticks] for a in ticks], float)
    rises = np.diff(table, axis=0)
    if not (np.all(rises > 0) or np.all(rises < 0)):
        raise AnalysisError(
            f"R0 can replace {result.parameters[0]} only if it exists and moves one way with it "
            "throughout. Put the parameter that drives R0 first, or drop `r0`."
        )
    return RegularGridInterpolator((ticks, ticks), table, "cubic", False, None)
