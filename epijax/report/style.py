"""One look for every figure."""

import functools
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogFormatterSciNotation
from numpy.typing import ArrayLike

from epijax.support.errors import EpijaxError, brief

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, INK, GREY = "#CC79A7", "#56B4E9", "#222222", "#8A8A8A"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)

Drawn = Axes | list[Axes]

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_CJK_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "PingFang SC",
    "Hiragino Sans",
    "Arial Unicode MS",
    "WenQuanYi Micro Hei",
)


@functools.cache
def _rc_params() -> dict[Any, Any]:
    installed = set(font_manager.get_font_names())
    return {
        "axes.prop_cycle": cycler(linestyle=["-", "--", ":"]) * cycler(color=COLOURS),
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlesize": 11,
        "figure.constrained_layout.use": True,
        "figure.figsize": (7.5, 4.0),
        "font.family": ["DejaVu Sans", *(name for name in _CJK_FONTS if name in installed)],
        "font.size": 10,
        "legend.frameon": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "epijax",
        # A dollar sign in a user's name is not mathematics.
        "text.parse_math": False,
    }


@contextmanager
def style() -> Iterator[None]:
    """Our style, for the length of a block or a decorated function."""
    with mpl.rc_context(_rc_params()), warnings.catch_warnings():
        # In a report, text stays text, and the browser finds the glyphs that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def figure(plot: Callable[..., Drawn | None]) -> Callable[..., Drawn]:
    """Make `plot(result, ax)` draw in our style, on new axes if given none, and return the axes."""

    @functools.wraps(plot)
    def styled(result: object, ax: Axes | None = None, **options: object) -> Drawn:
        if not isinstance(ax, Axes | None):
            raise EpijaxError(
                f"`ax` must be one matplotlib Axes, not {brief(ax)}. Give other options by name."
            )
        with style():
            if ax is None:
                import matplotlib.pyplot as plt

                ax = plt.subplots()[1]
            canvas = ax.get_figure(root=True)
            assert canvas is not None
            others = set(canvas.axes) - {ax}
            drawn = plot(result, ax, **options)
            for panel in set(canvas.axes) - others:
                _plain_log_ticks(panel)
        return ax if drawn is None else drawn

    return styled


class _PowersOfTen(LogFormatterSciNotation):
    """Logarithmic tick labels without mathtext, which our style turns off."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().__call__(x, pos):
            return ""
        if x == 0 or 1e-3 <= abs(x) < 1e5:
            return f"{x:g}"
        factor, power = f"{x:.2e}".split("e")
        prefix = {1: "", -1: "-"}.get(float(factor), f"{float(factor):g}×")  # type: ignore[call-overload]
        return f"{prefix}10{str(int(power)).translate(_SUPERSCRIPTS)}"


def _plain_log_ticks(ax: Axes) -> None:
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
            axis.set_major_formatter(_PowersOfTen())
        if isinstance(axis.get_minor_formatter(), LogFormatterSciNotation):
            axis.set_minor_formatter(_PowersOfTen())


def set_height(ax: Axes, inches: float) -> None:
    """Resize the figure, if it holds nothing else."""
    canvas = ax.get_figure(root=True)
    if canvas is not None and len(canvas.axes) == 1:
        canvas.set_figheight(inches)


def panels(ax: Axes, count: int, columns: int, height: float = 2.4) -> list[Axes]:
    """Divide `ax` into a grid. A figure that holds nothing else grows to `height` inches a row."""
    if count == 1:
        return [ax]
    canvas, cell = ax.get_figure(root=True), ax.get_subplotspec()
    assert canvas is not None
    assert cell is not None
    columns = min(columns, count)
    rows = -(-count // columns)
    set_height(ax, height * rows)
    grid = cell.subgridspec(rows, columns)
    ax.remove()
    return [canvas.add_subplot(grid[i]) for i in range(count)]


def intervals(
    ax: Axes, labels: Collection[str], low: ArrayLike, middle: ArrayLike, high: ArrayLike
) -> None:
    """A point on a line for each label, the first at the top."""
    rows = range(len(labels))
    set_height(ax, min(1.2 + 0.28 * len(labels), 14))
    ax.hlines(rows, low, high, color=BLUE)
    ax.plot(middle, rows, "o", color=BLUE, markersize=4)
    ax.set_yticks(rows, list(labels))
    ax.set_ylim(max(len(labels), 1) - 0.3, -0.7)
