"""Compartments, or flows, against time."""

import numpy as np
from matplotlib.axes import Axes

from epijax.report.style import figure
from epijax.solvers.trajectory import Trajectory


@figure
def plot(run: Trajectory, ax: Axes, *, incidence: bool = False) -> None:
    ts = np.reshape(run.ts, (-1, run.ts.shape[-1]))[0]
    for name in run.model.flows if incidence else run.model.compartments:
        values, times = (run.incidence(name), ts[:-1]) if incidence else (run[name], ts)
        members = np.reshape(values, (run.status.size, len(times), -1)).sum(axis=2)
        (line,) = ax.plot(times, np.nanmedian(members, axis=0), label=name)
        if len(members) > 1:
            low, high = np.nanquantile(members, [0.05, 0.95], axis=0)
            ax.fill_between(times, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set(xlabel="time", ylabel="flow per interval" if incidence else "compartment size")
    ax.set_xlim(ts[0], ts[-1])
    title = "median, 90% band" if run.status.size > 1 else None
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), title=title)
