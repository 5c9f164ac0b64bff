"""Each estimate, region by region."""

from matplotlib.axes import Axes

from epijax.inference.regions.fits import RegionalFits
from epijax.report.style import figure, intervals, panels
from epijax.support.errors import StudyError

_MOST_PANELS, _MOST_LABELS = 9, 60


@figure
def plot(fits: RegionalFits, ax: Axes) -> Axes | list[Axes]:
    frame = fits.to_frame().dropna(subset="mean")
    if frame.empty:
        raise StudyError("No region was fitted, so there is nothing to draw. See `failures`.")
    names = sorted(frame["name"].unique(), key=lambda name: (name != "r0", "[" in name))
    names, regions = names[:_MOST_PANELS], list(fits.regions)
    labels = [k if fit["converged"] else f"{k} (not converged)" for k, fit in fits.regions.items()]
    height = 0.9 + 0.22 * min(len(regions), _MOST_LABELS)
    axes = panels(ax, len(names), 3, max(height, 2.0))
    for i, (panel, name) in enumerate(zip(axes, names, strict=True)):
        rows = frame[frame["name"] == name].set_index("region").reindex(regions)
        intervals(panel, labels, rows["lower"], rows["mean"], rows["upper"])
        panel.set_xlabel(name)
        panel.locator_params(axis="x", nbins=4)
        if i % 3 or len(regions) > _MOST_LABELS:
            panel.set_yticks([])
    return axes if len(axes) > 1 else ax
