"""What makes a figure readable: its tints, its dates and where its names lie."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest

from epijax.report.figures.regimes import _COLOURS
from epijax.report.marks import Mark, draw_marks
from epijax.report.shading import tint
from epijax.report.time_axis import label_time

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
SIGHT = {
    "usual": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])


@pytest.mark.parametrize("sight", SIGHT)
def test_regimes_differ_under_colour_blindness(sight):
    def lab(rgb):
        x, y, z = np.cbrt(TO_XYZ @ np.clip(SIGHT[sight] @ ((rgb + 0.055) / 1.055) ** 2.4, 0, 1))
        return np.array([116 * y, 500 * (x - y), 200 * (y - z)])

    seen = [lab(rgb) for rgb in (*map(tint, _COLOURS.values()), np.ones(3))]
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(seen, 2)) > 10


@pytest.mark.parametrize("days", [3, 14, 60, 400])
def test_each_date_names_its_month_and_the_first_its_year(days):
    ax = plt.subplots()[1]
    dates = np.datetime64("1978-12-30") + np.arange(days).astype("timedelta64[D]")
    ax.plot(dates, np.arange(days))
    label_time(ax, dates)
    low, high = ax.get_xlim()
    labels = [
        tick.get_text() for tick in ax.get_xticklabels() if low <= tick.get_position()[0] <= high
    ]
    assert all(any(map(str.isalpha, label)) for label in labels)
    assert labels[0].endswith(("\n1978", "\n1979"))
    assert len(set(labels)) == len(labels) >= 3


def test_names_stay_inside_a_small_panel_and_apart():
    ax = plt.subplots(figsize=(3.5, 1.8), layout="constrained")[1]
    ax.set(xlim=(0, 1), ylim=(0, 1))
    draw_marks(
        ax, [Mark(0.98, 0.97, "Hopf"), Mark(0.95, 0.95, "fold"), Mark(0, 0, "transcritical")]
    )
    ax.figure.draw_without_rendering()
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts]
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
