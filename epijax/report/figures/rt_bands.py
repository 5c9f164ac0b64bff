"""The effective reproduction number over a fit."""

from matplotlib.axes import Axes

from epijax.inference.fits.transmission import RtBands
from epijax.report.style import GREY, figure
from epijax.report.time_axis import bands, label_time, legend_above


@figure
def plot(rt: RtBands, ax: Axes) -> None:
    bands(ax, rt.dates, rt.values)
    ax.axhline(1, color=GREY, linestyle=":", linewidth=1)
    ax.set(ylabel="effective reproduction number", ylim=(0, None))
    label_time(ax, rt.dates)
    legend_above(ax)
