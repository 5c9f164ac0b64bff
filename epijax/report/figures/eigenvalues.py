"""Each equilibrium's eigenvalues in the complex plane."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from epijax.analysis.equilibria.result import Equilibria
from epijax.report.style import COLOURS, GREY, figure

_MOST_DRAWN = 14


@figure
def plot(found: Equilibria, ax: Axes) -> None:
    looks = zip(itertools.cycle(COLOURS), itertools.cycle("os^Dv"))
    for number, one in enumerate(found[:_MOST_DRAWN], 1):
        colour, marker = next(looks)
        ax.plot(
            one.eigenvalues.real, one.eigenvalues.imag,
            linestyle="", marker=marker, color=colour, fillstyle="full" if one.stable else "none",
            label=f"{number}: {one._label}, {one.stability}",
        )  # fmt: skip
    sizes = np.abs([value for one in found for value in one.eigenvalues.real])
    sizes = sizes[sizes > 0]
    least, most = (sizes.min(), sizes.max()) if len(sizes) else (1.0, 1.0)
    # Rates often span decades, and the slow ones decide stability.
    is_wide = most > 30 * least
    if is_wide:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(max(least, 1e-5 * most))))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.tick_params(axis="x", labelrotation=45)
    reach = most * (2.5 if is_wide else 1.15)
    ax.axvspan(0, reach, color=GREY, alpha=0.12, linewidth=0)
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    ax.set(xlabel="real part", ylabel="imaginary part", xlim=(-reach, reach))
    if found:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=min(3, len(found)))
