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
    is_joined = series.starts is not None
    if series.starts is not None and series.ends is not None:
        lengths = (series.ends - series.starts).astype(float)
        if lengths.max() > 1.5 * lengths.min():
            # A line would suggest that a year's count and a month's can be compared.
            is_joined = False
            span = (series.starts[~is_missing], series.ends[~is_missing])
            ax.hlines(values[~is_missing], *span, color=BLUE, linewidth=1, label="period covered")
    ax.plot(
        dates,
        values,
        color=BLUE,
        linewidth=1,
        linestyle="-" if is_joined else "none",
        marker="o",
        markersize=3,
        markevery=is_alone if len(dates) > _MOST_MARKERS and is_joined else None,
    )
    if is_missing.any():
        foot = np.full(is_missing.sum(), 0.015)
        along = ax.get_xaxis_transform()
        ax.plot(dates[is_missing], foot, "|", color=GREY, transform=along, label="missing")
    if is_negative.any():
        ax.plot(dates[is_negative], values[is_negative], "v", color=VERMILION, label="negative")
    else:
        ax.set_ylim(bottom=0)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    label_time(ax, dates)
    ax.set_ylabel(f"{series.name}, differenced" if "differenced" in series.origin else series.name)
    chosen = (series.origin[key] for key in ("rows", "vintage") if key in series.origin)
    ax.set_title("; ".join(chosen), loc="left")


def save(series: Series, path: Path) -> None:
    with style(), writing(path) as stream:
        canvas = Figure()
        plot(series, canvas.add_subplot())
        canvas.savefig(stream, format=path.suffix[1:] or None, dpi=150)
