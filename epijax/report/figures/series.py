"""Reported values against time."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epijax.data.series import Series
from epijax.report.style import BLUE, GREY, VERMILION, figure, style
from epijax.report.time_axis import label_time
from epijax.support.files import writing

_MOST_MARKERS = 400


@figure
def plot(series: Series, ax: Axes) -> None:
    dates, values = series.dates, series.values
    is_missing, is_negative = np.isnan(values), values < 0
    # A value between two gaps has no line to show it.
    is_alone = np.r_[True, is_missing[:-1]] & np.r_[is_missing[1:], True]
    ax.plot(
        dates,
        values,
        color=BLUE,
        linewidth=1,
        linestyle="none" if series.starts is None else "-",
        marker="o",
        markersize=3,
        markevery=is_alone if len(dates) > _MOST_MARKERS and series.starts is not None else None,
    )
    if is_missing.any():
        foot = np.full(is_missing.sum(), 0.015)
        along = ax.get_xaxis_transform()
        ax.plot(dates[is_missing], foot, "|", color=GREY, transform=along, label="missing")
    if is_negative.any():
        ax.plot(dates[is_negative], values[is_negative], "v", color=VERMILION, label="negative")
    else:
        ax.set_ylim(bottom=0)
    if is_missing.any() or is_negative.any():
        ax.legend()
    label_time(ax, dates)
    ax.set_ylabel(f"{series.name}, differenced" if "differenced" in series.origin else series.name)
    ax.set_title(series.origin.get("rows", ""), loc="left")


def save(series: Series, path: Path) -> None:
    with style(), writing(path) as stream:
        canvas = Figure()
        plot(series, canvas.add_subplot())
        canvas.savefig(stream, format=path.suffix[1:] or None, dpi=150)
