"""Global sensitivity indices: bars for each input, or lines along a long output."""

import numpy as np
from matplotlib.axes import Axes

from epijax.analysis.sensitivity.global_result import GlobalSensitivity
from epijax.report.style import INK, figure, panels, set_height

_MOST_BARS, _MOST_LINES = 25, 10
_KINDS = {
    "prcc": {"PRCC": ("prcc", "lower", "upper")},
    "sobol": {
        "total": ("total", "total_lower", "total_upper"),
        "first order": ("first", "first_lower", "first_upper"),
    },
}


@figure
def plot(result: GlobalSensitivity, ax: Axes) -> Axes | list[Axes]:
    kinds = {
        label: np.stack([result._table[key] for key in keys])
        for label, keys in _KINDS[result.method].items()
    }
    leading = next(iter(kinds.values()))
    order = np.argsort(-np.nan_to_num(np.abs(leading[0])).max(axis=1), kind="stable")
    label = "PRCC" if result.method == "prcc" else "share of variance"
    if result._is_long:
        for i in order[:_MOST_LINES]:
            value, low, high = leading[:, i]
            (line,) = ax.plot(value, label=result.names[i])
            ax.fill_between(range(len(low)), low, high, color=line.get_color(), alpha=0.2, lw=0)
        ax.axhline(0, color=INK, linewidth=0.8)
        ax.set(xlabel="entry of the output", ylabel=label if len(kinds) == 1 else f"total {label}")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
        return ax
    order = order[:_MOST_BARS]
    inches = 1.2 + 0.3 * len(order)
    set_height(ax, inches)
    axes = panels(ax, len(result._columns), 2, inches)
    for column, panel in enumerate(axes):
        height = 0.7 / len(kinds)
        for k, (name, values) in enumerate(kinds.items()):
            value, low, high = values[:, order, column]
            places = np.arange(len(order)) + height * (k - (len(kinds) - 1) / 2)
            panel.barh(places, value, height=height, label=name)
            panel.hlines(places, low, high, color=INK)
        panel.set_yticks(range(len(order)), [result.names[i] for i in order])
        panel.invert_yaxis()
        panel.axvline(0, color=INK, linewidth=0.8)
        panel.set(xlabel=label, title=result._columns[column] if len(axes) > 1 else "")
        if len(kinds) == 1:
            panel.set_xlim(-1, 1)
        elif column == 0:
            panel.legend(loc="lower right")
    return axes if len(axes) > 1 else ax
