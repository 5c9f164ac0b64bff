"""Areas of a plane, tinted by name."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.patches import Patch

from epijax.report.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION

# Tints of one strength look alike under colour blindness. These differ in lightness too.
_STRENGTHS = {
    GREEN: 0.35,
    ORANGE: 0.65,
    BLUE: 0.65,
    VERMILION: 0.7,
    GREY: 0.75,
    PURPLE: 0.7,
    SKY: 0.6,
}


def tint(colour: str) -> np.ndarray:
    return 1 - _STRENGTHS[colour] * (1 - np.array(to_rgb(colour)))


def shade(
    ax: Axes, x: np.ndarray, y: np.ndarray, names: np.ndarray, colours: dict[str, str]
) -> list[Patch]:
    """Tint each cell by its name. Returns the legend's entries."""
    tints = {name: tint(colour) for name, colour in colours.items()}
    codes = np.select([names == name for name in tints], range(len(tints)), np.nan)
    ax.pcolormesh(
        x, y, codes, cmap=ListedColormap(np.vstack([*tints.values(), np.ones(3)])), vmin=-0.5,
        vmax=len(tints) + 0.5, shading="nearest" if x.shape == names.shape else "flat",
        rasterized=True,
    )  # fmt: skip
    return [Patch(color=tuple(rgb), label=name) for name, rgb in tints.items() if name in names]
