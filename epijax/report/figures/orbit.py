"""Each compartment over one period of an orbit."""

import numpy as np
from matplotlib.axes import Axes

from epijax.analysis.orbits.periodic_orbit import PeriodicOrbit
from epijax.report.style import BLUE, figure, panels


@figure
def plot(orbit: PeriodicOrbit, ax: Axes) -> list[Axes]:
    totals = {k: v.reshape(len(orbit.ts), -1).sum(axis=1) for k, v in orbit.states.items()}
    totals = {name: total for name, total in totals.items() if np.isfinite(total).all()}
    grid = panels(ax, len(totals), 2 if len(totals) == 4 else 3, height=2.0)
    for panel, (name, total) in zip(grid, totals.items(), strict=True):
        panel.plot(orbit.ts, total, color=BLUE, linestyle="-" if orbit.stable else "--")
        panel.set(xlabel="time", ylabel=name, xlim=(0, orbit.period))
    return grid
