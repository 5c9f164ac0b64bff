"""The result of `ej.forecast_regions`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epijax.inference.forecast import HUB_LEVELS
from epijax.inference.pooled.tables import WEEK
from epijax.inference.studies.clock import date_labels
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import StudyError, unknown_name
from epijax.support.types import Axes, Frame, MaybeAxes

_PRINTED = np.searchsorted(HUB_LEVELS, [0.025, 0.25, 0.5, 0.75, 0.975])


@dataclass(frozen=True, repr=False, eq=False)
class RegionalForecast(Tabular):
    """`forecast[region]` has a row of quantiles for each of `dates`, at the `levels`.

    `observed` holds the counts as they were known, and `learned` the settings of the filter.
    """

    _quantiles: dict[str, np.ndarray]
    _target: str
    dates: np.ndarray
    observed: Frame
    learned: dict[str, float]
    warnings: tuple[str, ...]

    @property
    def regions(self) -> tuple[str, ...]:
        return tuple(self._quantiles)

    @property
    def levels(self) -> np.ndarray:
        return HUB_LEVELS.copy()

    def __getitem__(self, region: str) -> np.ndarray:
        if region not in self._quantiles:
            raise StudyError(unknown_name("region", region, self._quantiles))
        return self._quantiles[region]

    def to_frame(self) -> Frame:
        """Quantiles in the hubverse layout."""
        ends = date_labels(self.dates)
        keys = pd.MultiIndex.from_product([self.regions, range(len(ends)), HUB_LEVELS])
        location, horizon, level = map(keys.get_level_values, range(3))
        columns = {
            "reference_date": ends[0],
            "target": self._target,
            "horizon": horizon,
            "target_end_date": date_labels(self.dates[0] + WEEK * horizon.to_numpy()),
            "location": location,
            "output_type": "quantile",
            "output_type_id": level,
            "value": np.ravel(list(self._quantiles.values())),
        }
        return pd.DataFrame(columns)

    def to_dict(self) -> dict[str, Any]:
        rows = self.to_frame().to_dict("records")
        return jsonable({"forecast": rows, "learned": self.learned, "warnings": self.warnings})

    def plot(self, ax: MaybeAxes = None, *, weeks: int = 16) -> "Axes | list[Axes]":
        """Draw each region's last `weeks` counts, and its forecast with 50% and 95% bands."""
        return draw("regional_forecast", self, ax, weeks=weeks)

    def _blocks(self) -> list[Block]:
        rows = [(region, *self[region][-1, _PRINTED]) for region in self.regions]
        header = ("region", *(f"{100 * level:g}%" for level in HUB_LEVELS[_PRINTED]))
        blocks: list[Block] = [
            Table(f"Forecast of {self._target} in the week to {self.dates[-1]}", header, rows)
        ]
        if self.learned:
            title = "Settings of the filter, tuned to forecast: they are not estimates"
            blocks.append(Table(title, ("name", "value"), list(self.learned.items()), digits=3))
        return blocks
