"""The flow diagram in TikZ: compartments in a row, with each arrow's rate beside it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from epijax.report.figures.diagram import _free_lane

_APART = 2.9
_STUB = 1.05
_LOWEST_LANE, _LANE = 1.85, 0.6


class Arrow(NamedTuple):
    """`label` is mathematics. `None` is outside the population."""

    source: str | None
    target: str | None
    label: str
    is_infection: bool
    is_pulse: bool


def flow_diagram(boxes: Mapping[str, str], infected: Sequence[str], arrows: Sequence[Arrow]) -> str:
    """Forward detours run above the row and backward ones below, the shortest innermost."""
    place = {name: k for k, name in enumerate(boxes)}
    lines = [
        r"\fit{\begin{tikzpicture}[>=Stealth, rounded corners=3pt, font=\footnotesize,",
        r"  box/.style={draw, minimum size=9mm, font=\normalsize}]",
    ]
    for name, k in place.items():
        fill = ", fill=red!12" if name in infected else ""
        text = rf"\fit[1cm]{{${boxes[name]}$}}"
        lines.append(rf"\node[box{fill}] (c{k}) at ({k * _APART:g}, 0) {{{text}}};")
    lanes: dict[int, list[list[tuple[int, int]]]] = {1: [], -1: []}
    ends = [(place.get(one.source or ""), place.get(one.target or "")) for one in arrows]
    spans = [0 if a is None or b is None else abs(a - b) for a, b in ends]
    for k in sorted(range(len(arrows)), key=spans.__getitem__):
        arrow, (a, b) = arrows[k], ends[k]
        label = f"{{${arrow.label}$}}"
        # A pulse runs beside any steady flow between the same boxes.
        if arrow.is_pulse and (a is None or b is None):
            path = f"(c{b}.140) ++(-0.45, 0.45) node[above] {label} -- (c{b}.140)"
            path = path if a is None else f"(c{a}.-140) -- ++(-0.45, -0.45) node[below] {label}"
        elif a is None:
            path = f"({(b or 0) * _APART:g}, {_STUB}) node[above] {label} -- (c{b})"
        elif b is None:
            path = f"(c{a}) -- ++(0, -{_STUB}) node[below] {label}"
        elif a == b:
            path = f"(c{a}.-10) to[out=-10, in=-40, looseness=8] node[right] {label} (c{a}.-35)"
        elif b == a + 1 and not arrow.is_pulse:
            path = f"(c{a}) -- node[above] {label} (c{b})"
        else:
            side = 1 if b > a else -1
            lane = _free_lane(lanes[side], a, b)
            y, out = side * (_LOWEST_LANE + _LANE * lane), side * (1.0 + 0.12 * min(lane, 3))
            start, stop = a * _APART + out, b * _APART - out
            corners = ("north east", "north west") if side > 0 else ("south west", "south east")
            path = (
                f"(c{a}.{corners[0]}) -- ({start:g}, {side * 0.9}) -- ({start:g}, {y:g}) -- "
                f"node[{'above' if side > 0 else 'below'}] {label} ({stop:g}, {y:g}) -- "
                f"({stop:g}, {side * 0.9}) -- (c{b}.{corners[1]})"
            )
        style = "->" + ", red!70!black" * arrow.is_infection + ", dashed" * arrow.is_pulse
        lines.append(rf"\draw[{style}] {path};")
    return "\n".join([*lines, r"\end{tikzpicture}}"])
