"""The elasticities of R0 over a posterior."""

import numpy as np
from matplotlib.axes import Axes

from epijax.inference.fits.thresholds import PosteriorAnalysis
from epijax.report.style import GREY, figure, intervals
from epijax.support.quantiles import interval_of

_MOST_ROWS = 20


@figure
def plot(analysis: PosteriorAnalysis, ax: Axes) -> None:
    known = {k: v[np.isfinite(v)] for k, v in analysis.elasticities.items()}
    rows = {name: interval_of(draws) for name, draws in known.items() if len(draws)}
    names = sorted(rows, key=lambda name: -abs(rows[name]["mean"]))[:_MOST_ROWS]
    intervals(ax, names, *([rows[k][end] for k in names] for end in ("lower", "mean", "upper")))
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.set_xlabel("elasticity of R₀: mean and 95% interval")
