"""A periodic disease-free state over one period."""

from matplotlib.axes import Axes

from epijax.analysis.thresholds.floquet import DiseaseFreeOrbit
from epijax.report.style import figure


@figure
def plot(orbit: DiseaseFreeOrbit, ax: Axes) -> None:
    for name, values in orbit.states.items():
        if values.any():
            ax.plot(orbit.ts, values.reshape(len(orbit.ts), -1).sum(axis=1), label=name)
    ax.set(xlabel="time", ylabel="compartment size", xlim=(0, orbit.period), ylim=(0, None))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
