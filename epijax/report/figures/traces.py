"""Each chain's draws in order, with divergences marked."""

import numpy as np
from matplotlib.axes import Axes

from epijax.inference.fits.results import Fitted
from epijax.report.figures.parameters import shown
from epijax.report.style import figure, panels


@figure
def plot(fit: Fitted, ax: Axes) -> list[Axes]:
    numbers = shown(fit)
    axes = panels(ax, len(numbers), 2, 1.6)
    for panel, (label, draws) in zip(axes, numbers.items(), strict=True):
        panel.plot(draws.T, linestyle="-", linewidth=0.4, alpha=0.7, rasterized=True)
        if "diverging" in fit._stats:
            at = np.nonzero(fit._stats["diverging"])[1]
            panel.plot(at, np.zeros(len(at)), "k|", transform=panel.get_xaxis_transform())
        panel.set_title(label, fontsize=9, loc="left")
        panel.margins(x=0)
    for panel in axes[-2:]:
        panel.set_xlabel("draw")
    return axes
