"""The elasticities of R0 over a posterior."""

import numpy as np
from matplotlib.axes import Axes

from epijax.inference.fits.thresholds import PosteriorAnalysis
from epijax.report.style import BLUE, GREY, figure

_MOST_ROWS = 20


@figure
def plot(analysis: PosteriorAnalysis, ax: Axes) -> None:
    known = {k: v[np.isfinite(v)] for k, v in analysis.elasticities.items() if np.isfinite(v).any()}
    names = sorted(known, key=lambda name: abs(known[name].mean()))[-_MOST_ROWS:]
    for row, name in enumerate(names):
        ax.plot(np.quantile(known[name], [0.025, 0.975]), [row, row], "-", color=BLUE)
        ax.plot(known[name].mean(), row, "o", color=BLUE)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="elasticity of R₀: mean and 95% interval", ylim=(-0.7, len(names) - 0.3))
