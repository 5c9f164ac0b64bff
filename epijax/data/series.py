"""One series of reported values, with the period that each covers."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epijax.data.messages import option
from epijax.data.spellings import names_new_counts, words
from epijax.support.display import Block, Table, Tabular, draw, jsonable
from epijax.support.errors import DataError, WarningText, warnings_among
from epijax.support.types import Axes, MaybeAxes

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 10


@dataclass(frozen=True, eq=False)
class Vintages:
    """When a series' versions were published, in order. `read(as_of=...)` gives one of them."""

    issues: np.ndarray
    read: Callable[..., "Series"]


@dataclass(frozen=True, repr=False, eq=False)
class Series(Tabular):
    """Values in ascending order of date, NaN where missing.

    `dates` are datetime64[D], or float64 when times are plain numbers. Read as incidence, value i
    covers the half-open period [starts[i], ends[i]); both are None if the period is not known.
    `notes` are sentences on gaps, revisions and guesses; `origin` says what was read from where.
    """

    dates: np.ndarray
    values: np.ndarray
    starts: np.ndarray | None = None
    ends: np.ndarray | None = None
    name: str = "value"
    notes: tuple[str, ...] = ()
    origin: dict[str, str] = field(default_factory=dict)
    _vintages: Vintages | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        kind = float if np.asarray(self.dates).dtype.kind in "iuf" else "datetime64[D]"
        for name, dtype in (("dates", kind), ("values", float), ("starts", kind), ("ends", kind)):
            if getattr(self, name) is None:
                continue
            try:
                array = np.array(getattr(self, name), dtype=dtype)
            except (TypeError, ValueError) as error:
                raise DataError(f"Cannot read a series' {name}: {error}.") from None
            if array.ndim != 1 or not array.size or array.shape != np.shape(self.dates):
                raise DataError(f"A series' {name} must be a flat list, one entry for each date.")
            object.__setattr__(self, name, array)
        if not np.all(self.dates[1:] > self.dates[:-1]):
            raise DataError("A series' dates must ascend, with none twice. Sort them.")
        if self.starts is None and self.ends is None:
            return
        if self.starts is None or self.ends is None or not np.all(self.starts < self.ends):
            raise DataError("Give a series both starts and ends, each end after its start.")

    def _without_source(self, *others: str) -> "Series":
        """The same series, equal wherever its file was, and without these other facts of origin."""
        kept = {key: text for key, text in self.origin.items() if key not in ("source", *others)}
        return replace(self, origin=kept, _vintages=None)

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def looks_cumulative(self) -> bool:
        """Whether five or more values rise and, but for rare small revisions, never fall."""
        known = self.values[~np.isnan(self.values)]
        if len(known) < 5 or "differenced" in self.origin or known.min() < 0:
            return False
        steps = np.diff(known)
        rises, falls = steps[steps > 0], -steps[steps < 0]
        is_steady = len(falls) * 8 <= len(rises) and falls.sum() * 20 <= rises.sum()
        return bool(len(rises) >= 3 and is_steady)

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_among(self._notes())

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "dates": _plain(self.dates),
            "values": jsonable(self.values),
            "starts": _plain(self.starts),
            "ends": _plain(self.ends),
            "looks_cumulative": self.looks_cumulative,
            "notes": list(self.notes),
            "origin": dict(self.origin),
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> "pd.DataFrame":
        """Columns `value` and, if the period is known, `start` and `end`, indexed by `date`."""
        import pandas as pd

        periods = {} if self.starts is None else {"start": self.starts, "end": self.ends}
        return pd.DataFrame({"value": self.values, **periods}, pd.Index(self.dates, name="date"))

    def plot(self, ax: MaybeAxes = None) -> Axes:
        """Draw the values against time, with missing and negative ones marked."""
        return draw("series", self, ax)

    def _is_headed_as_total(self) -> bool:
        """A heading tells where the values are too few or too flat to."""
        steps = np.diff(self.values[~np.isnan(self.values)])
        is_named = re.search(r"\bcum(ulative)?\b", words(self.name))
        is_rising = steps.any() and steps.min() >= 0
        return bool(is_named and is_rising and "differenced" not in self.origin)

    def _notes(self) -> list[Block]:
        notes: list[Block] = list(self.notes)
        if not (self.looks_cumulative or self._is_headed_as_total()) or names_new_counts(self.name):
            return notes
        text = (
            f"{self.name} hardly ever falls, so it looks cumulative. If it is a running total, "
            f"set {option('cumulative')} to get the new counts."
        )
        return [*notes, WarningText(text)]

    def _blocks(self) -> list[Block]:
        known = self.values[~np.isnan(self.values)]
        facts = {
            **self.origin,
            "range": f"{self.dates[0]} to {self.dates[-1]}",
            "values": f"{len(known):,}, and {len(self) - len(known):,} missing",
        }
        if known.size:
            facts["sum"] = f"{known.sum():.12g}"
            facts["peak"] = f"{known.max():.12g} at {self.dates[np.nanargmax(self.values)]}"
        summary = Table(self.name, ["", "as read"], list(facts.items()))
        return [summary, self._first_and_last(), *self._notes()]

    def _first_and_last(self) -> Table:
        shown = np.arange(len(self))
        if len(self) > _ROWS_SHOWN:
            shown = np.r_[shown[: _ROWS_SHOWN // 2], shown[-_ROWS_SHOWN // 2 :]]
        columns = {"date": _plain(self.dates[shown]), "value": jsonable(self.values[shown])}
        if self.starts is not None and self.ends is not None:
            columns |= {"from": _plain(self.starts[shown]), "before": _plain(self.ends[shown])}
        title = "First and last values" if len(self) > _ROWS_SHOWN else "Values"
        return Table(title, list(columns), list(zip(*columns.values(), strict=True)), digits=12)


def vintages_of(series: Series) -> Vintages | None:
    return series._vintages


def _plain(times: np.ndarray | None) -> Any:
    if times is None:
        return None
    return (times.astype(str) if times.dtype.kind == "M" else times).tolist()
