"""Named points on a figure, with each name placed where it hides least."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from epijax.report.style import INK

_FONT_SIZE = 9
_DIRECTIONS = ((1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1))
_OFFSETS = [np.multiply(way, reach) for reach in (10, 22, 38) for way in _DIRECTIONS]
_CLEARANCE = 3.0


class Mark(NamedTuple):
    x: float
    y: float
    name: str
    marker: str = "o"


def draw_marks(ax: Axes, marks: Iterable[Mark]) -> None:
    """Call this last, when the limits, the lines and the legend are in place."""
    marks, canvas = list(marks), ax.get_figure(root=True)
    assert canvas is not None
    look: dict[str, Any] = {"color": INK, "markerfacecolor": "white", "markersize": 5}
    for x, y, _, marker in marks:
        ax.plot(x, y, marker, zorder=5, clip_on=False, scalex=False, scaley=False, **look)
    if not marks:
        return
    canvas.draw_without_rendering()
    point = canvas.dpi / 72
    taken: list[Bbox] = []
    paths = [line.get_path().transformed(line.get_transform()) for line in ax.lines]
    for x, y, name, _ in (mark for mark in marks if mark[2]):
        anchor = ax.transData.transform((x, y))
        size = point * _FONT_SIZE * np.array([0.56 * len(name), 1.2])
        corners = (anchor + point * way + size * (np.sign(way) - 1) / 2 for way in _OFFSETS)
        boxes = [Bbox([corner, corner + size]).padded(_CLEARANCE * point) for corner in corners]
        best = int(np.argmin([_hidden(box, ax.bbox, taken, paths) for box in boxes]))
        taken.append(boxes[best])
        across, up = np.sign(_OFFSETS[best])
        ax.annotate(
            name, (x, y), tuple(_OFFSETS[best]), textcoords="offset points", fontsize=_FONT_SIZE,
            ha=("center", "left", "right")[across], va=("center", "bottom", "top")[up],
            arrowprops={"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 3},
            bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5}, zorder=6,
        )  # fmt: skip


def _hidden(box: Bbox, panel: Bbox, labels: list[Bbox], paths: list[Path]) -> int:
    """Leaving the panel is worst, then covering another name, then crossing a line."""
    is_outside = not all(itertools.starmap(panel.contains, box.corners()))
    crossed = sum(path.intersects_bbox(box, filled=False) for path in paths)
    return 100 * is_outside + 10 * box.count_overlaps(labels) + crossed
