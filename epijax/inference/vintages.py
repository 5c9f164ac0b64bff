"""A study's data as they stood when one of their rows was first published."""

import bisect
import functools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from epijax.data.series import Series, Vintages, vintages_of
from epijax.inference.studies.clock import date_labels
from epijax.inference.studies.measurement import Measurement
from epijax.inference.studies.revisions import learned_shares
from epijax.inference.studies.study import Study, design_of, with_measurements
from epijax.support.errors import DataError, EpijaxWarning, StudyError


class History:
    """The earlier versions of each stream whose file has vintages."""

    def __init__(self, measurements: Sequence[Measurement]) -> None:
        self._streams = {m.name: m for m in measurements}
        # The trials of an earlier vintage are not kept, and a share needs both of its parts.
        self._vintages = {
            m.name: found
            for m in measurements
            if m.trials is None and (found := vintages_of(m.series))
        }
        self._read = functools.cache(self._values)
        self.warnings = [
            f"{m.name!r} has vintages, but the backtest uses its latest values, which may flatter "
            "the model. To use them, name the file itself, with no `trials` or replicates."
            for m in measurements
            if "vintage" in m.series.origin and m.name not in self._vintages
        ]

    def as_they_stood(self, end: np.ndarray) -> tuple[dict[str, np.ndarray], str | None]:
        """Each stream's values up to `end`, and the vintage that they are from, if any.

        That is the first to hold the last row up to `end` of the first stream with vintages.
        """
        values = {}
        chosen: list[np.datetime64] = []
        for name, m in self._streams.items():
            is_past, values[name] = m.spans[1] <= end, m.series.values
            rows = np.flatnonzero(is_past & ~np.isnan(m.series.values))
            if name in self._vintages and rows.size:
                issues = self._vintages[name].issues
                if chosen and chosen[0].dtype == issues.dtype:
                    index = int(np.searchsorted(issues, chosen[0], "right")) - 1
                else:
                    index = self._first_with(name, rows[-1])
                    chosen.append(issues[index])
                values[name] = self._read(name, index)
                if index == 0 and np.sum(~np.isnan(values[name][~is_past])) > 1:
                    self.warnings.append(
                        f"The first vintage of {name!r}, {issues[0]}, is later than an origin, "
                        "whose data may have been revised by then."
                    )
            values[name] = np.where(is_past, values[name], np.nan)
        return values, str(chosen[0]) if chosen else None

    def study_with(
        self, study: Study, values: Mapping[str, np.ndarray], vintage: str | None
    ) -> Study:
        """On these values, with the truncation of each stream with vintages at its last one."""
        then = study.with_data(values)
        streams = design_of(then).measurements
        if not any("truncation" in m.options and m.name in self._vintages for m in streams):
            return then
        return with_measurements(then, tuple(self._truncated(m, vintage) for m in streams))

    def _truncated(self, m: Measurement, vintage: str | None) -> Measurement:
        known = m.series.dates[~np.isnan(m.series.values)]
        if "truncation" not in m.options or m.name not in self._vintages or not len(known):
            return m
        options = m.options | {"truncated_at": date_labels(known[-1])}
        if options.get("truncation_learned"):
            try:
                shares, latest, _ = learned_shares(self._streams[m.name].series, vintage)
                options["truncation"] = shares[int(np.sum(latest.dates > known[-1])) :] or [1.0]
            except StudyError:
                self.warnings.append(
                    f"An origin has too few vintages of {m.name!r} before it, so its truncation is "
                    "learned from later ones too, which may flatter the model."
                )
        return replace(m, options=options)

    def _first_with(self, name: str, row: int) -> int:
        measurement, issues = self._streams[name], self._vintages[name].issues
        end, last, first = measurement.spans[1][row], len(issues) - 1, 0
        if issues.dtype.kind == end.dtype.kind == "M":
            last_day = end - np.timedelta64(int(measurement.is_incidence), "D")
            first = min(int(np.searchsorted(issues, last_day)), last)

        def reaches(index: int) -> bool:
            return not np.isnan(self._read(name, index)[row:]).all()

        if reaches(first):
            return first
        return bisect.bisect_left(range(last), True, first, key=reaches)

    def _values(self, name: str, index: int) -> np.ndarray:
        """One vintage on the rows of the latest. A row that covered another span is missing."""
        latest = self._streams[name].series
        values = np.full(len(latest), np.nan)
        if index < 0 or (then := _quietly(self._vintages[name], index)) is None:
            return values
        _, ours, theirs = np.intersect1d(latest.dates, then.dates, return_indices=True)
        values[ours] = then.values[theirs]
        for now, before in ((latest.starts, then.starts), (latest.ends, then.ends)):
            if now is not None and before is not None and self._streams[name].is_incidence:
                values[ours[now[ours] != before[theirs]]] = np.nan
        return values


def _quietly(vintages: Vintages, index: int) -> Series | None:
    """The study has warned of its file already. An early vintage may hold none of its rows."""
    try:
        with warnings.catch_warnings(action="ignore", category=EpijaxWarning):
            return vintages.read(as_of=str(vintages.issues[index]))
    except DataError:
        return None
