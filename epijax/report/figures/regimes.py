"""A map of regimes, with its curves and special points."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.patches import Patch
from scipy.interpolate import RegularGridInterpolator

from epijax.analysis.bifurcation.axis import LENGTH
from epijax.analysis.bifurcation.regime import REGIMES
from epijax.analysis.bifurcation.regime_map import RegimeMap
from epijax.core.errors import AnalysisError
from epijax.report.figures.bifurcation import mark
from epijax.report.style import BLUE, GREEN, GREY, INK, ORANGE, VERMILION, figure

_COLOURS = dict(zip(REGIMES, (GREEN, ORANGE, BLUE, VERMILION, GREY), strict=True))
_CURVES = {"transcritical": ("-", "transcritical"), "fold": ("--", "fold"), "hopf": (":", "Hopf")}
_R0_SAMPLES = 17


def shade(ax: Axes, x: Any, y: Any, names: np.ndarray, colours: dict[str, str]) -> list[Patch]:
    """Tint each cell by its name. Returns the legend's entries."""
    tints = {name: 0.65 + 0.35 * np.array(to_rgb(colour)) for name, colour in colours.items()}
    codes = np.select([names == name for name in tints], range(len(tints)), np.nan)
    ax.pcolormesh(
        x, y, codes, cmap=ListedColormap([*tints.values(), (1, 1, 1)]), vmin=-0.5,
        vmax=len(tints) + 0.5, shading="nearest" if x.shape == names.shape else "flat",
        rasterized=True,
    )  # fmt: skip
    return [Patch(color=tuple(tint), label=name) for name, tint in tints.items() if name in names]


@figure
def plot(result: RegimeMap, ax: Axes, *, r0: bool) -> None:
    first, second = result.family.axes
    across = _r0_of(result) if r0 else lambda places: first.value(places[..., 0])
    edges = np.linspace(0, LENGTH, len(result.regions.centres) + 1)
    corners = np.stack(np.meshgrid(edges, edges, indexing="ij"), axis=-1)
    x, y = across(corners), second.value(corners[..., 1])
    patches = shade(ax, x, y, result.regimes[result.regions.nearest()], _COLOURS)
    lines = {}
    for kind, values, places in result.curves:
        style, label = _CURVES[kind]
        (lines[kind],) = ax.plot(
            across(places), values[second.label], style, color=INK, label=label
        )
    for ticks, set_scale in ((x, ax.set_xscale), (y, ax.set_yscale)):
        if 0 < 30 * ticks.min() < ticks.max():
            set_scale("log")
    ax.set(xlabel="R₀" if r0 else first.label, ylabel=second.label)
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    for turn, point in enumerate(result.points):
        place = point.r0 if r0 and point.r0 else point.values[first.label]
        mark(ax, place, point.values[second.label], point.kind, "o", turn)
    ax.legend(handles=[*patches, *lines.values()], loc="upper left", bbox_to_anchor=(1, 1))


def _r0_of(result: RegimeMap) -> Callable[[np.ndarray], np.ndarray]:
    """R0 at any places, from a smooth interpolant."""
    family, ticks = result.family, np.linspace(1e-6, LENGTH - 1e-6, _R0_SAMPLES)
    table = np.array([[family.r0(family.values([a, b])) for b in ticks] for a in ticks], float)
    rises = np.diff(table, axis=0)
    if not (np.all(rises > 0) or np.all(rises < 0)):
        raise AnalysisError(
            f"R0 can replace {result.parameters[0]} only if it exists and moves one way with it "
            "throughout. Put the parameter that drives R0 first, or drop `r0`."
        )
    return RegularGridInterpolator((ticks, ticks), table, "cubic", False, None)
