"""Plots in pgfplots, with their data inside the source, so that the paper is one file."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path

from epijax.report.style import COLOURS

PALETTE = "\n".join(rf"\definecolor{{c{k}}}{{HTML}}{{{c[1:]}}}" for k, c in enumerate(COLOURS))
_PIXELS = 500
_LOOK = (
    r"axis lines=left, axis line style={-}, tick align=outside, font=\small, clip mode=individual, "
    r"tick label style={/pgf/number format/fixed, /pgf/number format/precision=6}, "
    r"legend cell align=left, legend style={draw=none, font=\footnotesize}"
)


class Curve(NamedTuple):
    """`legend` is LaTeX. Of the curves that share one, the first stands for all."""

    x: np.ndarray
    y: np.ndarray
    style: str
    legend: str


def line_style(k: int) -> str:
    dashes = ("solid", "densely dashed", "densely dotted", "dashdotted")
    return f"c{k % len(COLOURS)}, thick, {dashes[k % len(dashes)]}"


def plot(curves: Sequence[Curve], xlabel: str, ylabel: str, *, is_half: bool = False) -> str:
    xs, ys = (np.concatenate([curve[k] for curve in curves]) for k in (0, 1))
    left, right = np.nanmin(xs), np.nanmax(xs)
    bottom, top = min(np.nanmin(ys), 0.0), max(np.nanmax(ys), 0.0)
    right, top = right if right > left else left + 1, top if top > bottom + 1e-200 else bottom + 1
    scale = np.array([right - left, top - bottom])
    shape = "width=7.6cm, height=5cm, legend columns=4, legend style={at={(0.5,1.1)}, anchor=south}"
    shape = shape if is_half else "width=11cm, height=7cm, legend pos=outer north east"
    lines = [
        rf"\fit[{0.49 if is_half else 1}\linewidth]{{\begin{{tikzpicture}}[baseline]",
        rf"\begin{{axis}}[{_LOOK},",
        f"  {shape}, xlabel={{{xlabel}}}, ylabel={{{ylabel}}}, max space between ticks=45,",
        f"  xmin={left:.8g}, xmax={right:.8g}, ymin={bottom - 0.02 * scale[1]:.6g}, "
        f"ymax={top + 0.05 * scale[1]:.6g}]",
    ]
    explained: set[str] = set()
    for curve in curves:
        points = np.column_stack([curve.x, curve.y])
        points = points[np.isfinite(points).all(axis=1)]
        if not len(points):
            continue
        if "only marks" not in curve.style:
            # Points that would not move the line by a fraction of a pixel are left out.
            path = Path(points / scale * _PIXELS).cleaned(simplify=True)
            points = np.asarray(path.vertices)[:-1] * scale / _PIXELS
        points = np.where(np.abs(points) < 1e-9 * scale, 0.0, points)
        is_new = curve.legend not in explained
        explained.add(curve.legend)
        data = " ".join(f"({x:.7g},{y:.5g})" for x, y in points)
        lines.append(rf"\addplot[{curve.style}{'' if is_new else ', forget plot'}] coordinates {{")
        lines += [*textwrap.wrap(data, 100, break_on_hyphens=False), "};"]
        lines += [rf"\addlegendentry{{{curve.legend}}}"] * is_new
    return "\n".join([*lines, r"\end{axis}\end{tikzpicture}}"])


def bar(value: float, reach: float) -> str:
    """For a table's cell: a bar from a central line, where `reach` is the longest."""
    length = 2 * np.nan_to_num(value) / reach
    return (
        r"\tikz[baseline]{\useasboundingbox (-2, 0) rectangle (2, 0.25); "
        rf"\fill[c{int(value > 0)}] (0, 0) rectangle ({length:.3f}, 0.25); "
        r"\draw (0, -0.15) -- (0, 0.35);}"
    )
