"""The effective reproduction number against time."""

from matplotlib.axes import Axes

from epijax.analysis.thresholds.effective import EffectiveNumbers
from epijax.report.style import BLUE, GREY, figure


@figure
def plot(numbers: EffectiveNumbers, ax: Axes) -> None:
    ax.plot(numbers.ts.T, numbers.values.T, color=BLUE, linestyle="-")
    ax.axhline(1, color=GREY, linestyle="--", linewidth=1)
    ax.set(xlabel="time", ylabel="effective reproduction number", ylim=(0, None))
    ax.margins(x=0)
