"""A model's flow diagram: compartments in a row, in their declared order."""

from collections import defaultdict
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from epijax.core.model import Model
from epijax.report.style import INK, VERMILION, figure, set_height

_HALF_HEIGHT = 0.2
_LANE = 0.34
_STUB = 0.42
_INCHES_A_UNIT = 1.3

_Point = tuple[float, float]


@figure
def plot(model: Model, ax: Axes) -> None:
    place = {name: i for i, name in enumerate(model.compartments)}
    size = min(9.0, 46 / len(place))
    boxes = {name: _box(ax, name, x, name in model.infected, size + 3) for name, x in place.items()}
    grouped = defaultdict(list)
    for name, route in model.flows.items():
        grouped[route.source, route.target].append(name)
    # Short detours take the inner lanes. Forward ones run above the row, and backward ones below.
    lanes: dict[int, list[list[tuple[int, int]]]] = {1: [], -1: []}
    by_span = sorted(grouped, key=lambda e: 0 if None in e else abs(place[e[0]] - place[e[1]]))  # type: ignore[index]
    for source, target in by_span:
        names = grouped[source, target]
        colour = VERMILION if any(model.flows[n].is_infection for n in names) else INK
        label: dict[str, Any] = {"s": "\n".join(names), "color": colour, "fontsize": size}
        if source is None or target is None:
            x, side = (place[target], 1) if target is not None else (place[str(source)], -1)
            outside, inside = (x, side * (_HALF_HEIGHT + _STUB * 0.6)), (x, 0)
            tail, head = (outside, inside) if source is None else (inside, outside)
            _arrow(ax, tail, head, colour, boxes.get(str(source)), boxes.get(str(target)))
            ax.text(*outside, ha="center", va="bottom" if side > 0 else "top", **label)
        elif source == target:
            _between_strata(ax, place[source], names, size)
        elif place[target] - place[source] == 1:
            _arrow(ax, (place[source], 0), (place[target], 0), colour, boxes[source], boxes[target])
            ax.text(place[source] + 0.5, 0.04, ha="center", va="bottom", **label)
        else:
            a, b = place[source], place[target]
            side = 1 if b > a else -1
            height = side * (_HALF_HEIGHT + _STUB + _LANE * (0.7 + _free_lane(lanes[side], a, b)))
            start, end = a + 0.34 * side, b - 0.34 * side
            corners = [(a + 0.1 * side, side * 0.14), (start, height), (end, height)]
            ax.add_patch(
                PathPatch(Path(corners), fill=False, color=colour, linewidth=1.1, zorder=1)
            )
            _arrow(ax, (end, height), (b, 0), colour, None, boxes[target])
            va = "bottom" if side > 0 else "top"
            ax.text((a + b) / 2, height + 0.03 * side, ha="center", va=va, **label)

    def reach(side: int, end: int) -> float:
        """How far the drawing goes above or below the row, where `end` of a route is outside."""
        lines = max((len(v) for ends, v in grouped.items() if ends[end] is None), default=0)
        if lanes[side]:
            return _HALF_HEIGHT + _STUB + _LANE * (0.6 + len(lanes[side]))
        return _HALF_HEIGHT + _STUB + 0.12 * max(lines - 1, 0) if lines else _HALF_HEIGHT + _LANE

    top, bottom = reach(1, 0), reach(-1, 1)
    ax.set(xlim=(-0.5, len(place) - 0.5), ylim=(-bottom, top))
    ax.set_axis_off()
    set_height(ax, _INCHES_A_UNIT * (top + bottom))


def _box(ax: Axes, name: str, x: int, is_infected: bool, size: float) -> Patch | None:
    face, edge = ("#FBE3D3", VERMILION) if is_infected else ("white", INK)
    frame = {"boxstyle": "round,pad=0.6", "facecolor": face, "edgecolor": edge}
    text = ax.text(x, 0, name, ha="center", va="center", fontsize=size, bbox=frame, zorder=3)
    return text.get_bbox_patch()


def _arrow(
    ax: Axes,
    tail: _Point,
    head: _Point,
    colour: str,
    tail_box: Patch | None,
    head_box: Patch | None,
) -> None:
    line = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.1, "shrinkA": 0, "shrinkB": 1}
    ax.annotate(
        "", head, tail, arrowprops=line | {"patchA": tail_box, "patchB": head_box}, zorder=4
    )


def _between_strata(ax: Axes, x: int, names: list[str], size: float) -> None:
    """Moves within a compartment are listed at its lower left corner."""
    text = "\n".join(f"{name} \N{ANTICLOCKWISE OPEN CIRCLE ARROW}" for name in names)
    place: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "top"}
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    ax.annotate(text, (x, 0), (-5, -2 * size), color=INK, fontsize=size, bbox=backing, **place)


def _free_lane(lanes: list[list[tuple[int, int]]], a: int, b: int) -> int:
    low, high = sorted((a, b))
    for i, taken in enumerate(lanes):
        if all(high <= start or low >= end for start, end in taken):
            taken.append((low, high))
            return i
    lanes.append([(low, high)])
    return len(lanes) - 1
