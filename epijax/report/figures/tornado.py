"""Elasticities as bars, the largest at the top."""

import numpy as np
from matplotlib.axes import Axes

from epijax.analysis.sensitivity.local_result import Elasticities
from epijax.report.style import BLUE, INK, VERMILION, figure, set_height

_MOST_BARS = 30


@figure
def plot(elasticities: Elasticities, ax: Axes) -> None:
    ranked = elasticities._ranked()[:_MOST_BARS]
    set_height(ax, 1.0 + 0.28 * len(ranked))
    values = np.array([value for _, value in ranked])
    colours = [VERMILION if value > 0 else BLUE for value in values]
    bars = ax.barh(range(len(ranked)), np.nan_to_num(values), color=colours, height=0.7)
    ax.bar_label(bars, ["none" if np.isnan(v) else f"{v:.3g}" for v in values], padding=3, size=9)
    ax.set_yticks(range(len(ranked)), [name for name, _ in ranked])
    ax.axvline(0, color=INK, linewidth=0.8)
    reach = 1.2 * np.abs(np.nan_to_num(values)).max(initial=0.0) or 1.0
    subject = "R₀" if elasticities._subject == "R0" else elasticities._subject
    ax.set(xlabel=f"elasticity of {subject}", xlim=(-reach, reach))
    ax.set_ylim(max(len(ranked), 1) - 0.4, -0.6)
