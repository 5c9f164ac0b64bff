"""Each compartment over one period of an orbit."""

from matplotlib.axes import Axes

from epijax.analysis.orbits.periodic_orbit import PeriodicOrbit
from epijax.report.style import BLUE, figure, panels


@figure
def plot(orbit: PeriodicOrbit, ax: Axes) -> list[Axes]:
    totals = orbit._totals()
    grid = panels(ax, len(totals), 2 if len(totals) == 4 else 3, height=2.0)
    for panel, (name, total) in zip(grid, totals.items(), strict=True):
        panel.plot(orbit._lap_ts, total, color=BLUE, linestyle="-" if orbit.stable else "--")
        panel.set(xlabel="time", ylabel=name, xlim=(0, orbit.period))
    return grid
