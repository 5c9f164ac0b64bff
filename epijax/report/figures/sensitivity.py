"""How one compartment of a trajectory answers to each parameter, against time."""

import numpy as np
from matplotlib.axes import Axes

from epijax.analysis.sensitivity.local_result import Sensitivities
from epijax.report.style import GREY, figure


@figure
def plot(slopes: Sensitivities, ax: Axes, *, compartment: str) -> None:
    for name, value in slopes.params.items():
        scaled = slopes.derivatives[name][compartment] * value
        ax.plot(slopes.ts, scaled.reshape(len(slopes.ts), -1).sum(axis=1) / 100, label=name)
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    ax.set(xlabel="time", ylabel=f"change in {compartment} for a rise of 1%")
    ax.set_xlim(np.min(slopes.ts), np.max(slopes.ts))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
