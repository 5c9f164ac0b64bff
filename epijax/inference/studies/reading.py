"""A stream's data, with all that it takes from its file put among its options as plain numbers."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from epijax.data.series import Series
from epijax.data.spellings import names_new_counts
from epijax.inference.studies.clock import date_labels
from epijax.inference.studies.covariates import as_dates
from epijax.inference.studies.expressions import names_in
from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.inference.studies.measurement import Measurement, check_values
from epijax.inference.studies.revisions import learned_shares
from epijax.inference.studies.tables import Cells, Source, on_dates
from epijax.support.errors import DataError, StudyError, WarningText, warn, warnings_among

PER_ROW = ("reporting", "background", "sd", "overdispersion", "denominator")
"""The options that may differ from row to row."""
MAX_COUNT_LIMIT = 1_000


def measurements_from(
    source: Source | Series, options: Mapping[str, Any], name: str | None
) -> list[Measurement]:
    """One stream, or one for each replicate."""
    options, notes = dict(options), list[str]()
    has_replicates = bool(options.pop("replicates", False))
    by_row = {key: options.pop(key) for key in ("trials", "limit") if key in options}
    limit = by_row.get("limit")
    cells, columns = None, dict[str, list[Series]]()
    if isinstance(source, Series):
        values = [source]
    else:
        if has_replicates or ("limit" in by_row and source.non_detects):
            cells = Cells(source, has_replicates)
        values = cells.series() if cells else [_series(source)]
        texts = [options[key] for key in PER_ROW if isinstance(options.get(key), str)]
        wanted = [word for text in texts for word in (text, *names_in(text))]
        read = [k for k in source.columns_among(wanted) if k != values[0].name] if texts else []
        for key in read:
            columns[key] = cells.series(key) if cells else [source.column(key).series()]
        for key, raw in by_row.items():
            if isinstance(raw, str):
                # Trials that go with running totals are running totals too.
                plain = source.but(value=raw) if key == "trials" else source.column(raw)
                by_row[key] = cells.series(raw) if cells else [plain.series()]
                notes += map(WarningText, warnings_among(by_row[key][0].notes))
        for found in columns.values():
            notes += map(WarningText, warnings_among(found[0].notes))
        notes += _added_columns(source, [*read, limit] if isinstance(limit, str) else read)
    name = str(name or values[0].name)
    notes += _cumulative_doubts(name, values[0], options)
    if "truncation" in options:
        notes += _anchor_truncation(values[0], options)
        if isinstance(source, Source) and "truncation_learned" not in options:
            notes += _later_rows(source, options["truncated_at"]) if cells is None else []
    if notes := [note for note in dict.fromkeys(notes) if note not in values[0].notes]:
        values[0] = replace(values[0], notes=(*values[0].notes, *notes))
    marked = cells.limits() if cells and "limit" in by_row else [None] * len(values)
    streams = []
    for i, series in enumerate(values):
        own = options | ({"replicate_of": name} if i else {})
        if columns:
            own["columns"] = {k: _column(k, v[i], series, options) for k, v in columns.items()}
        trials = _numbers("trials", by_row["trials"], i, series) if "trials" in by_row else None
        if "limit" in by_row:
            given = np.nan if by_row["limit"] is True else by_row["limit"]
            limits = _numbers("limit", given, i, series)
            series, own["limits"] = _censored(series, limits, marked[i], options["likelihood"])
        streams.append(Measurement(f"{name} ({i + 1})" if i else name, series, own, trials))
    if "limit" in by_row and not any(stream.options["limits"]["values"] for stream in streams):
        raise StudyError(
            "`limit` found no cell such as '<50'. Give it the limit of detection, or a column."
        )
    for stream in streams:
        check_values(stream)
    return streams


def _series(source: Source) -> Series:
    try:
        return source.series()
    except DataError as error:
        if "'<" in str(error) and "is not a number" in str(error):
            hint = "If it is below a limit of detection, set limit = true."
        elif "rows have the date" in str(error):
            hint = "If the rows of one date are replicates, set replicates = true."
        else:
            raise
        raise DataError(f"{error} {hint}") from None


def _cumulative_doubts(name: str, series: Series, options: Mapping[str, object]) -> list[str]:
    if "prevalence" in options and "differenced" in series.origin:
        raise StudyError(
            f"`cumulative` turns {name!r} into new counts, but `prevalence` is a level. Drop "
            "`cumulative` to fit the running total, or name a flow as `incidence`."
        )
    if "prevalence" in options or not series.looks_cumulative or names_new_counts(series.name):
        return []
    warn(
        text := f"{name!r} looks cumulative, but is used as incidence. If it is a running total, "
        "set cumulative = true. If not, begin its heading with 'New'."
    )
    return [WarningText(text)]


def _added_columns(source: Source, columns: list[str]) -> list[str]:
    doubts = [
        f"`sum` adds up column {name!r} too. That suits a count, but not a share, an sd, a limit, "
        "or a population over time. Name such a column in `params`, as a covariate."
        for name in columns
        if source.options.sum
    ]
    warn(*doubts)
    return [*map(WarningText, doubts)]


def _later_rows(source: Source, last: str | float) -> list[str]:
    """Shares that the user gives count from the last row that is fitted, not the file's last."""
    if source.options.until is None:
        return []
    with suppress(DataError):
        whole = source.but(until=None).quietly()
        if np.any(~np.isnan(whole.values) & (whole.dates > as_dates(last))):
            warn(
                text := f"`truncation` counts back from {last}, but the file has later rows, so "
                "these may be more complete than it says. Drop the shares of the rows that "
                "`until` leaves out, or use `as_of`."
            )
            return [WarningText(text)]
    return []


def _anchor_truncation(series: Series, options: dict[str, Any]) -> list[str]:
    """Tie the shares to the date of the last report, so that later rows are final ones."""
    notes: list[str] = []
    if options["truncation"] is True:
        shares, latest, notes = learned_shares(series)
        warn(*warnings_among(notes))
        # Rows that `until` leaves out were the youngest.
        options["truncation"] = shares[int(np.sum(latest.dates > series.dates[-1])) :] or [1.0]
        options |= {"truncation_learned": True, "truncated_at": date_labels(series.dates[-1])}
    else:
        known = series.dates[~np.isnan(series.values)]
        options["truncated_at"] = date_labels((known if len(known) else series.dates)[-1])
    return notes


def _numbers(key: str, raw: Any, replicate: int, series: Series) -> np.ndarray:
    """One for each row, from the replicates of a column, a series, or numbers."""
    if isinstance(raw, list) and raw and isinstance(raw[0], Series):
        raw = raw[replicate]
    if isinstance(raw, Series):
        return on_dates(raw, series.dates)
    try:
        return np.broadcast_to(np.asarray(raw, dtype=float), series.values.shape)
    except (TypeError, ValueError):
        raise StudyError(
            f"`{key}` must be a number, a list of {len(series.values)} numbers, or the name of a "
            "column in the same file."
        ) from None


def _column(
    name: str, column: Series, series: Series, options: Mapping[str, object]
) -> dict[str, object]:
    """As a covariate that steps where each row of the stream begins."""
    values = on_dates(column, series.dates)
    if (is_lacking := np.isnan(values) & ~np.isnan(series.values)).any():
        raise StudyError(
            f"Column {name!r} is missing at {date_labels(series.dates[is_lacking])[0]}, where "
            f"{series.name!r} is not. Fill it in, or blank both."
        )
    is_known = ~np.isnan(values)
    begins = series.starts if "incidence" in options and series.starts is not None else series.dates
    return {"dates": date_labels(begins[is_known]), "values": values[is_known].tolist()}


def _censored(
    series: Series, limits: np.ndarray, marked: Series | None, likelihood: str
) -> tuple[Series, dict[str, object]]:
    """A cell such as "<50" becomes half its limit, which only figures use."""
    if marked is not None:
        is_marked = ~np.isnan(marked.values)
        limits = np.where(is_marked, marked.values, limits)
        halves = np.where(limits > 0, limits / 2, limits - 1)
        series = replace(series, values=np.where(is_marked, halves, series.values))
    has_limit = np.isfinite(limits)
    if LIKELIHOODS[likelihood].is_of_counts and np.any(limits[has_limit] > MAX_COUNT_LIMIT):
        raise StudyError(f"A limit on counts is at most {MAX_COUNT_LIMIT:,}. Use lognormal.")
    dates = date_labels(series.dates[has_limit])
    return series, {"dates": dates, "values": limits[has_limit].tolist()}
