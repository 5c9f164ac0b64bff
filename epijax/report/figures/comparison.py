"""Each fit's leave-one-out score, from the best."""

from matplotlib.axes import Axes

from epijax.inference.comparison import Comparison
from epijax.report.style import GREY, figure, intervals


@figure
def plot(comparison: Comparison, ax: Axes) -> None:
    frame = comparison.to_frame()
    gap, margin = frame["difference"], 2 * frame["se"]
    intervals(ax, frame.index, gap - margin, gap, gap + margin)
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.set_xlabel("elpd less the best, with two standard errors")
