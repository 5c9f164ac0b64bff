"""Each unknown's draws against its prior."""

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from epijax.inference.fits.draws import entries
from epijax.inference.fits.reproduction import together
from epijax.inference.fits.results import Fitted
from epijax.inference.studies.study import design_of
from epijax.report.style import BLUE, INK, figure, panels

MOST_PANELS = 24


def shown(fit: Fitted) -> dict[str, np.ndarray]:
    """The draws worth a panel: single numbers first, and no standard variables."""
    draws = together(design_of(fit.study), fit.draws, fit.derived)
    standard = {f"{name}_z" for name in fit.derived}
    arrays = {k: v for k, v in draws.items() if not k.endswith("_moves") and k not in standard}
    labelled = [(k, v) for k, v in entries(design_of(fit.study), arrays, 2) if np.isfinite(v).all()]
    return dict(sorted(labelled, key=lambda item: "[" in item[0])[:MOST_PANELS])


@figure
def plot(fit: Fitted, ax: Axes) -> list[Axes]:
    numbers = shown(fit)
    ranges = {label: _range(draws) for label, draws in numbers.items()}
    priors = _prior_curves(fit, ranges) if fit.method != "mle" else {}
    axes = panels(ax, len(numbers), 2 if len(numbers) == 4 else 3, 1.9)
    source = "posterior" if fit.method in ("nuts", "pmmh") else "normal approximation"
    for panel, (label, draws) in zip(axes, numbers.items(), strict=True):
        heights, edges = np.histogram(draws, 50, ranges[label], density=True)
        panel.stairs(heights, edges, fill=True, color=BLUE, alpha=0.55, label=source)
        if label in priors:
            panel.plot(*priors[label], "--", color=INK, linewidth=1.2, label="prior")
        panel.set(xlabel=label, yticks=[], ylim=(0, 1.15 * heights.max()))
        panel.spines["left"].set_visible(False)
        panel.xaxis.set_major_locator(MaxNLocator(4))
    axes[0].legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        fontsize=8,
        ncols=2,
        borderaxespad=0,
        columnspacing=1,
    )
    return axes


def _range(draws: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(draws, [0.002, 0.998])
    margin = 0.3 * (high - low) if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 1.0
    return max(low - margin, 0 if low >= 0 else -np.inf), high + margin


def _prior_curves(
    fit: Fitted, ranges: dict[str, tuple[float, float]]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The density of every prior that is one distribution for each single number."""
    priors = {
        label: unknown.prior
        for unknown in design_of(fit.study).joint.unknowns
        for label, _ in entries(design_of(fit.study), {unknown.name: np.zeros(unknown.shape)}, 0)
        if label in ranges and unknown.prior.distribution.shape() == ()
    }
    grids = {
        label: np.linspace(
            max(ranges[label][0], p.bounds[0]), min(ranges[label][1], p.bounds[1]), 202
        )[1:-1]
        for label, p in priors.items()
    }
    laws = {label: jax.vmap(prior.distribution.log_prob) for label, prior in priors.items()}
    logs = jax.jit(lambda xs: {label: laws[label](x) for label, x in xs.items()})(grids)
    return {label: (grids[label], np.exp(logs[label])) for label in priors}
