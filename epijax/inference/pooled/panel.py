"""Counts, and past seasons of another indicator, on one logarithmic scale."""

from dataclasses import dataclass, replace

import numpy as np

from epijax.inference.pooled.revisions import expected_revisions
from epijax.inference.pooled.tables import WEEK, Weekly
from epijax.support.display import pd

YEAR = 365.25
_SCALE_WEEKS = 104
_IMPLAUSIBLE_FALL = 20  # From a count this high, a fall straight to zero is a failure to report.
_BURN_IN = 6


@dataclass(frozen=True)
class Panel:
    """`logs[week, region]` is the log of a value over its region's mean, and NaN if unknown.

    The history comes first, then empty weeks, then the counts from row `start`. A count is
    `means * exp(logs) - 1`. `noise` is the variance of a log, of which `revision` is the part that
    the last week has from being provisional. `zeros` counts the doubted zeros that end each region.
    """

    dates: np.ndarray
    logs: np.ndarray
    noise: np.ndarray
    start: int
    populations: np.ndarray
    means: np.ndarray
    revision: np.ndarray
    zeros: np.ndarray

    @property
    def is_count(self) -> np.ndarray:
        return np.arange(len(self.dates)) >= self.start

    @property
    def is_settled(self) -> np.ndarray:
        """The values that come after the filter has forgotten its start."""
        seen = ~np.isnan(self.logs)
        so_far = [part.cumsum(axis=0) for part in np.split(seen, [self.start])]
        return seen & (np.vstack(so_far) > _BURN_IN)

    @property
    def days(self) -> np.ndarray:
        return self.dates.astype(float)


def panel_of(data: Weekly, populations: np.ndarray, *, revise: bool) -> Panel:
    doubted = _doubted_zeros(data.values)
    shift, variance = (revise * part for part in expected_revisions(data))
    counts = np.where(doubted, np.nan, data.values) * np.exp(shift)
    # A region's rate is drawn towards the median, which also stands in where it has none.
    rates = pd.DataFrame(counts[-_SCALE_WEEKS:]).mean().to_numpy() / populations
    typical = np.nanmedian(rates)
    means = 1 + populations * np.where(np.isnan(rates), typical, rates) ** 0.75 * typical**0.25
    # Counting noise is judged from two weeks, so that a low count does not discount itself.
    recent = pd.DataFrame(counts).rolling(2, min_periods=1).mean().ffill().fillna(0).to_numpy()
    noise = 1.5 / (recent + 1) + 0.005 + variance
    zeros = doubted[::-1].cumprod(axis=0).sum(axis=0)
    logs = np.log((counts + 1) / means)
    return Panel(data.dates, logs, noise, 0, populations, means, variance[-1], zeros)


def with_history(panel: Panel, history: Weekly, gap: int) -> Panel:
    """Put the history first, raised to the power at which it swings as widely as the counts."""
    values = pd.DataFrame(history.values)
    values = values.where(values > 0)
    relative = values / values.mean() + 0.1
    has_a_year = len(panel.dates) >= 52
    power = _swing(panel.logs) / _swing(np.log(relative.to_numpy())) if has_a_year else 1.0
    raised = relative ** np.clip(power, 0.5, 3.0)
    logs = np.log(raised / raised.mean() + 0.03)
    # White noise of variance v has second differences of variance 6 v.
    bends = logs.diff().diff()
    spread = 1.48 * bends.sub(bends.median(axis=1), axis=0).abs().median().fillna(1).to_numpy()
    noise = 0.7 * spread**2 / 6 * np.exp(-logs.fillna(0).to_numpy() / 2).clip(0.3, 3) + 0.003
    empty = np.full((gap, len(panel.means)), np.nan)
    after = history.dates[-1] + WEEK * np.arange(1, gap + 1)
    return replace(
        panel,
        dates=np.concatenate([history.dates, after, panel.dates]),
        logs=np.vstack([logs, empty, panel.logs]),
        noise=np.vstack([noise, np.ones_like(empty), panel.noise]),
        start=len(logs) + gap,
    )


def shifted(values: np.ndarray, weeks: int) -> np.ndarray:
    """Each row holds the values of that many weeks later, or NaN."""
    return pd.DataFrame(values).shift(-weeks).to_numpy()


def _swing(logs: np.ndarray) -> float:
    low, high = pd.DataFrame(logs).mean(axis=1).quantile([0.05, 0.95])
    return high - low + 1e-6 if high >= low else 1.0


def _doubted_zeros(counts: np.ndarray) -> np.ndarray:
    before = pd.DataFrame(np.where(counts > 0, counts, np.nan)).ffill().to_numpy()
    return (counts == 0) & (before >= _IMPLAUSIBLE_FALL)
