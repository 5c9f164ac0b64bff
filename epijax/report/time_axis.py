"""Axes whose horizontal direction is dates or plain times."""

from typing import Any

import matplotlib.dates as mdates
import numpy as np
from matplotlib.axes import Axes

from epijax.inference.fits.predictive import bands_of
from epijax.report.style import BLUE


def label_time(ax: Axes, times: np.ndarray) -> None:
    if times.dtype.kind != "M":
        ax.set_xlabel("time")
        return
    locator = mdates.AutoDateLocator(minticks=3, maxticks=9)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))


def bands(ax: Axes, times: Any, draws: np.ndarray, colour: str = BLUE, prefix: str = "") -> None:
    """The median of the draws, with 50% and 90% bands."""
    q05, q25, q50, q75, q95 = bands_of(draws).values()
    shade: dict[str, Any] = {"color": colour, "linewidth": 0 if len(times) > 1 else 6}
    ax.plot(times, q50, "-", color=colour, label=f"{prefix}median")
    ax.fill_between(times, q25, q75, alpha=0.3, label=f"{prefix}50% band", **shade)
    ax.fill_between(times, q05, q95, alpha=0.15, label=f"{prefix}90% band", **shade)


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.2, fontsize=9)
