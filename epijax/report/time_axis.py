"""Axes whose horizontal direction is dates or plain times."""

import matplotlib.dates as mdates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, MultipleLocator

from epijax.report.style import BLUE
from epijax.support.quantiles import bands_of

# Ticks on round days of the month would crowd where one month meets the next.
_DAY_STEPS, _MOST_TICKS = (1, 2, 3, 7, 14), 9
_INCHES_A_TICK = 0.6


class _Dates(Formatter):
    """Days or months, with the year under the first tick and wherever it changes."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{mdates.num2date(x):%Y-%m-%d}"

    def format_ticks(self, values: list[float]) -> list[str]:
        dates = [mdates.num2date(value) for value in values]
        if all(date.day == date.month == 1 for date in dates):
            return [str(date.year) for date in dates]
        are_months = all(date.day == 1 for date in dates)
        first = self.axis.get_view_interval()[0] if self.axis else -np.inf
        labels, year = [], None
        for value, date in zip(values, dates, strict=True):
            text = f"{date:%b}" if are_months else f"{date.day} {date:%b}"
            labels.append(text if date.year == year else f"{text}\n{date.year}")
            # A tick that lies before the axis is not drawn.
            year = date.year if value >= first else None
        return labels


def label_time(ax: Axes, times: np.ndarray) -> None:
    if times.dtype.kind != "M":
        ax.set_xlabel("time")
        return
    span = np.diff(ax.get_xlim())[0]
    inches = ax.get_window_extent().width / ax.figure.dpi
    most = int(np.clip(inches / _INCHES_A_TICK, 5, _MOST_TICKS))
    step = next((days for days in _DAY_STEPS if span <= most * days), None)
    by_calendar = mdates.AutoDateLocator(minticks=3 if most > 6 else 2, maxticks=most)
    ax.xaxis.set_major_locator(by_calendar if step is None else MultipleLocator(step))
    ax.xaxis.set_major_formatter(_Dates())


def bands(
    ax: Axes, times: np.ndarray, draws: np.ndarray, colour: str = BLUE, prefix: str = ""
) -> None:
    """The median of the draws, with 50% and 90% bands."""
    q05, q25, q50, q75, q95 = bands_of(draws).values()
    width = 0 if len(times) > 1 else 6
    ax.plot(times, q50, "-", color=colour, label=f"{prefix}median")
    ax.fill_between(times, q25, q75, alpha=0.3, label=f"{prefix}50% band", color=colour, lw=width)
    ax.fill_between(times, q05, q95, alpha=0.15, label=f"{prefix}90% band", color=colour, lw=width)


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.2, fontsize=9)
