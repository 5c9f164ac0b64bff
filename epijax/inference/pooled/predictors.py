"""What may explain the model's errors, and their size. Each is an array of weeks by regions."""

from collections.abc import Collection

import numpy as np

from epijax.inference.pooled.panel import YEAR, Panel, shifted
from epijax.support.display import pd

_WAVE_DAYS, _HOLIDAY_DAYS, _LEVEL_DAYS = 21.0, 3.0, 14.0


class Predictors:
    """`expected[k]` is the model's log `k` weeks ahead, and `expected[0]` is its present level."""

    def __init__(self, panel: Panel, expected: np.ndarray, without: Collection[str]) -> None:
        self.panel, self.expected, self.without = panel, expected, without
        self.level, self.seen = expected[0], ~np.isnan(panel.logs)
        self.pooled_level = self.pooled(self.level)
        self.filled = np.where(self.seen, panel.logs, self.level)
        self.growth = self.pooled(panel.logs - shifted(panel.logs, -1))
        self.day = (panel.days % YEAR).astype(int)
        self.seasons = np.zeros(len(self.day), int)
        everywhen = np.tensordot(self._kernel(_LEVEL_DAYS), self._by_day(self.pooled_level), 1)
        by_day = np.where(everywhen[:, 0, 1] > 0.5, _ratio(everywhen)[:, 0], np.inf)
        # A season begins on the day of the year when the level is usually lowest.
        years = (panel.days - by_day.argmin()) // YEAR
        self.seasons = np.unique(years, return_inverse=True)[1]
        self.is_quiet = by_day[self.day] < np.quantile(by_day, 0.25, method="lower")
        self.usual_level = self._usual(self.pooled_level, _LEVEL_DAYS)[self.day, self.seasons]
        self.wave = self._usual(self.growth, _WAVE_DAYS)
        self.holidays = self._usual(self.growth, _HOLIDAY_DAYS) - self.wave
        self.trend = _change(self.level, 2)
        self.neighbours = self._neighbours()
        misses = np.abs(panel.logs - shifted(expected[1], -1))
        self.misses = pd.DataFrame(misses).ewm(halflife=5).mean().fillna(0.3).to_numpy()

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """The mean over the regions that reported, as a column."""
        weights = np.sqrt(self.panel.populations) * (self.seen & ~np.isnan(values))
        sums = (weights * np.nan_to_num(values)).sum(axis=1, keepdims=True)
        return sums / np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)

    def of_errors(self, step: int) -> np.ndarray:
        change, is_count = self.expected[step] - self.level, self.panel.is_count[:, None]
        noisiness = self.panel.noise / (self.panel.noise + 0.03)
        columns = [
            np.ones(1),
            change,
            change * is_count,
            change * noisiness,
            self.filled - self.level,
            _change(self.level, 1),
            _change(self.level, 3),
            self.level,
        ]
        if "pooling" not in self.without:
            columns += [
                self.pooled(change),
                self.pooled(change) * noisiness,
                self.growth,
                self.pooled(_change(self.level, 4)),
                self.pooled_level,
                self.neighbours,
            ]
        if "calendar" not in self.without:
            coming = range(1, step + 1)
            columns += [
                self.usual_level[:, None],
                self._during(self.wave, coming),
                self._during(self.holidays, coming),
                self._during(self.holidays, [0]),
                self._during(self.holidays, [-1]),
            ]
        return self._stacked(columns)

    def of_widths(self) -> np.ndarray:
        is_count, noise = self.panel.is_count[:, None], np.log(self.panel.noise + 0.01)
        columns = [np.ones(1), is_count, noise, noise * is_count, np.log(self.misses + 0.05)]
        columns.append(self.level)
        if "pooling" not in self.without:
            columns += [self.pooled_level, np.abs(self.pooled(self.trend))]
        if "calendar" not in self.without:
            angle = 2 * np.pi * self.day[:, None] / YEAR
            columns += [np.cos(angle), np.sin(angle)]
        return self._stacked(columns)

    def _stacked(self, columns: list[np.ndarray]) -> np.ndarray:
        return np.stack([np.broadcast_to(column, self.level.shape) for column in columns], axis=-1)

    def _neighbours(self) -> np.ndarray:
        """The excess growth of the regions whose own excess has moved with this one's."""
        excess = (self.trend - self.pooled(self.trend)) * self.seen
        unit = excess / (np.linalg.norm(excess, axis=0) + 1e-12)
        weights = np.maximum(unit.T @ unit, 0) ** 2
        np.fill_diagonal(weights, 0)
        return excess @ (weights / (weights.sum(axis=0) + 1e-9))

    def _during(self, usual: np.ndarray, weeks: Collection[int]) -> np.ndarray:
        days = (self.day[:, None] + 7 * np.array(weeks)) % len(usual)
        return usual[days, self.seasons[:, None]].sum(axis=1, keepdims=True)

    def _usual(self, values: np.ndarray, width: float) -> np.ndarray:
        """`[day, season]` is the mean around that day of the year in all the other seasons."""
        sums = np.tensordot(self._kernel(width), self._by_day(values), 1)
        return _ratio(sums.sum(axis=1, keepdims=True) - sums)

    def _by_day(self, values: np.ndarray) -> np.ndarray:
        """`[day, season]` holds a sum of values and their number."""
        table = np.zeros((int(YEAR) + 1, self.seasons.max() + 1, 2))
        reported = self.seen.any(axis=1, keepdims=True)
        np.add.at(table, (self.day, self.seasons), np.hstack([values * reported, reported]))
        return table

    @staticmethod
    def _kernel(width: float) -> np.ndarray:
        days = np.arange(int(YEAR) + 1)
        apart = (days[:, None] - days + YEAR / 2) % YEAR - YEAR / 2
        return np.exp(-0.5 * (apart / width) ** 2)


def _ratio(sums: np.ndarray) -> np.ndarray:
    # A mean of next to nothing is drawn to zero.
    return sums[..., 0] / (sums[..., 1] + 0.3)


def _change(values: np.ndarray, weeks: int) -> np.ndarray:
    return np.nan_to_num(values - shifted(values, -weeks))
