"""What `ej.scenarios` returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epijax.core.model import Model
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import ModelError, unknown_name
from epijax.support.quantiles import interval_of
from epijax.support.types import Frame, MaybeAxes

_CURVES = ("incidence", "occupancy")


@dataclass(frozen=True, repr=False, eq=False)
class Scenarios(Tabular):
    """`result["lockdown"]["averted"]` holds one outcome of one scenario, at every draw.

    The outcomes are `cases`, `averted`, `percent_averted`, `peak`, `peak_time` and, given a
    capacity, `days_over_capacity`; `incidence` and `occupancy` are curves over `ts`.
    """

    model: Model
    names: tuple[str, ...]
    ts: np.ndarray
    dates: np.ndarray | None
    cases: tuple[str, ...]
    occupancy: tuple[str, ...]
    capacity: float | None
    _found: dict[str, np.ndarray]
    """Each with shape (scenarios, draws, ...)."""
    warnings: tuple[str, ...]

    @property
    def draws(self) -> int:
        return self._found["peak"].shape[1]

    def __getitem__(self, name: str) -> dict[str, np.ndarray]:
        if name not in self.names:
            raise ModelError(unknown_name("scenario", name, self.names))
        arrays = self._outcomes | {key: self._found[key] for key in _CURVES}
        return {key: value[self.names.index(name)] for key, value in arrays.items()}

    def to_frame(self) -> Frame:
        """A row for each scenario and outcome. `lower` and `upper` bound a 95% interval."""
        rows = {(name, key): row for name, own in self._summary.items() for key, row in own.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["scenario", "outcome"])

    def to_dict(self) -> dict[str, Any]:
        return jsonable(
            {
                "model": self.model.name,
                "draws": self.draws,
                "cases": self.cases,
                "occupancy": self.occupancy,
                "capacity": self.capacity,
                "scenarios": self._summary,
                "times": self.ts,
                "dates": None if self.dates is None else np.datetime_as_string(self.dates, "D"),
                "curves": {
                    name: {key: interval_of(self[name][key]) for key in _CURVES}
                    for name in self.names
                },
                "warnings": self.warnings,
            }
        )

    def plot(self, ax: MaybeAxes = None) -> Any:
        """Draw the occupancy under each scenario, and the cases that each averts."""
        return draw("scenarios", self, ax)

    @cached_property
    def _outcomes(self) -> dict[str, np.ndarray]:
        cases = self._found["incidence"].sum(axis=2)
        averted = cases[:1] - cases
        keys = ["peak", "peak_time", *([] if self.capacity is None else ["days_over_capacity"])]
        return {
            "cases": cases,
            "averted": averted,
            "percent_averted": 100 * averted / np.where(cases[:1] > 0, cases[:1], np.nan),
        } | {key: self._found[key] for key in keys}

    @cached_property
    def _summary(self) -> dict[str, dict[str, dict[str, np.ndarray]]]:
        return {
            name: {key: interval_of(values[i]) for key, values in self._outcomes.items()}
            for i, name in enumerate(self.names)
        }

    def _blocks(self) -> list[Block]:
        first, last = (f"t = {t:g}" for t in self.ts[[0, -1]])
        if self.dates is not None:
            days = np.datetime_as_string(self.dates[[0, -1]], "D")
            first, last = f"{days[0]} ({first})", f"{days[1]} ({last})"
        level = " + ".join(self.occupancy)
        about = f"{self.model.name} from {first} to {last}. Cases are {' + '.join(self.cases)}."
        if self.draws > 1:
            about += f" Medians and 95% intervals are over {self.draws:,} common draws."
        titles = {
            "cases": "Cases",
            "averted": "Cases averted",
            "percent_averted": "Cases averted (%)",
            "peak": f"Peak of {level}",
            "peak_time": "Time of the peak, as t",
            "days_over_capacity": f"Days with {level} over {self.capacity or 0:g}",
        }
        columns = {"median": "median", "lower": "2.5%", "upper": "97.5%"}
        columns = columns if self.draws > 1 else {"median": "value"}
        tables = []
        for key in self._outcomes:
            names = self.names[1:] if "averted" in key else self.names
            rows = [(n, *(_cell(self._summary[n][key][c]) for c in columns)) for n in names]
            header = ("scenario", *columns.values())
            if key == "peak_time" and self.dates is not None:
                header = (*header, "median date" if self.draws > 1 else "date")
                medians = [self._summary[name][key]["median"] for name in names]
                peaks = [_date_at(t, self.ts, self.dates) for t in medians]
                rows = [(*row, day) for row, day in zip(rows, peaks, strict=True)]
            tables.append(Table(titles[key], header, rows, 4))
        return [about, *tables]


def _date_at(t: Any, ts: np.ndarray, dates: np.ndarray) -> str | None:
    if np.isnan(t):
        return None
    days = np.interp(t, ts, (dates - dates[0]) / np.timedelta64(1, "D"))
    return str(np.datetime_as_string(dates[0] + np.timedelta64(round(days * 86400), "s"), "D"))


def _cell(value: Any) -> float | None:
    """Counts of people are written out in full."""
    return None if np.isnan(value) else round(value) if abs(value) >= 1000 else value
