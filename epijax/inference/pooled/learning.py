"""The filter's settings, chosen so that its past forecasts of the next weeks were best."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

from epijax.inference.pooled.kalman import Mechanism, Settings, Weeks, filtered
from epijax.inference.pooled.panel import Panel, shifted
from epijax.support.errors import SolveError

STEPS = 4
"""The weeks ahead on which the settings are judged."""
_REGIONS_A_BLOCK, _WEEKS_A_BLOCK = 14, 128  # Fixed shapes let many rounds share one compilation.
_MOST_ITERATIONS = 10


def learn_settings(mechanism: Mechanism, names: Sequence[str], panel: Panel) -> Settings:
    """Robust least squares on the most populous regions that have data, with a weak prior.

    The unknowns are in standard deviations of that prior, which is centred on the model's values.
    """
    settled = panel.is_settled
    chosen = np.argsort(-panel.populations * settled.mean(axis=0))[:_REGIONS_A_BLOCK]
    logs, defaults = panel.logs[:, chosen], mechanism.model.params
    later = np.stack([shifted(logs, step) for step in range(1, STEPS + 1)])
    weights = np.exp(logs / 4) * settled[:, chosen]
    usable = ~np.isnan(later * weights)

    def settings(unknowns: np.ndarray) -> Settings:
        rate, cosine, sine, share, persistence, drift, infected, *others = unknowns
        moves = {mechanism.transmission: 0.2 * rate} | dict(zip(names, others, strict=True))
        return Settings(
            params={name: defaults[name] * np.exp(move) for name, move in moves.items()},
            wave=0.2 * np.array([cosine, sine]),
            share=0.01 * np.exp(share),
            persistence=expit(1 + persistence),
            drift_sd=0.05 * np.exp(drift),
            infected_sd=0.15 * np.exp(infected),
        )

    # SciPy scales its differences and its first step by the start, so that is 1 and not 0.
    def residuals(point: np.ndarray) -> np.ndarray:
        ahead = _block(mechanism, settings(point - 1), panel, chosen, STEPS)[1:]
        errors = np.nan_to_num(((ahead - later) * weights)[usable], nan=10.0)
        return np.concatenate([errors / (1 + (errors / 0.4) ** 2) ** 0.25, 2 * (point - 1)])

    start = np.ones(7 + len(names))
    best = least_squares(residuals, start, diff_step=1e-2, ftol=2e-3, max_nfev=_MOST_ITERATIONS)
    return settings(best.x - 1)


def projections(mechanism: Mechanism, settings: Settings, panel: Panel, steps: int) -> np.ndarray:
    """`filtered`, for all regions."""
    regions = np.arange(len(panel.means))
    blocks = np.split(regions, regions[_REGIONS_A_BLOCK::_REGIONS_A_BLOCK])
    logs = np.dstack([_block(mechanism, settings, panel, block, steps) for block in blocks])
    if not np.isfinite(logs).all():
        raise SolveError(
            f"The filter could not solve {mechanism.model.name!r} through every week. Check with "
            "ej.simulate that it runs, with time in days, and declare it `stiff` if it is."
        )
    return logs


def _block(
    mechanism: Mechanism, settings: Settings, panel: Panel, regions: np.ndarray, steps: int
) -> np.ndarray:
    count = len(panel.dates)
    padding = ((0, -count % _WEEKS_A_BLOCK), (0, _REGIONS_A_BLOCK - len(regions)))
    rows = np.arange(count + padding[0][1])
    weeks = Weeks(
        logs=np.pad(panel.logs[:, regions], padding, constant_values=np.nan),
        noise=np.pad(panel.noise[:, regions], padding, constant_values=1.0),
        days=np.pad(panel.days, padding[0]),
        restarts=(rows == panel.start) | (rows >= count),
    )
    logs = filtered(mechanism, settings, weeks, max(steps, STEPS))
    return np.asarray(logs)[: steps + 1, :count, : len(regions)]
