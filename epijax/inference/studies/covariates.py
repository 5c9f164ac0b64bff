"""Series and schedules that a study is given, as tables of plain numbers that a fit can store."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epijax.core.curves import Seasonal, seasonal, spline
from epijax.core.schedules import Schedule, steps
from epijax.data.reader import read_series
from epijax.data.series import Series
from epijax.inference.studies.clock import date_labels
from epijax.support.errors import StudyError


def tabulated(raw: Any, name: str, *, schedules: bool = True, is_scalar: bool = False) -> Any:
    """A file's column, a series or a schedule as a table with a `kind`. All else passes through."""
    if isinstance(raw, Mapping) and "file" in raw:
        reading = {key: value for key, value in raw.items() if key not in ("file", "lag")}
        if unknown := reading.keys() - (read_series.__kwdefaults__ or {}).keys():
            raise StudyError(
                f"The covariate {name} has the key {min(unknown)!r}. It takes `file`, `lag` and "
                "the options of the data reader."
            )
        lag = {"lag": raw["lag"]} if "lag" in raw else {}
        return covariate_table(read_series(raw["file"], **reading), name) | lag
    if isinstance(raw, list | tuple) and not all(isinstance(v, int | float) for v in raw):
        return [tabulated(entry, name) for entry in raw]
    # An undated pandas series is an array, as it is everywhere else, unless one number is wanted.
    if _is_pandas(raw) and (is_scalar or raw.index.dtype.kind == "M"):
        frame = raw.rename("value").rename_axis("date").reset_index()
        raw = read_series(frame, date="date", value="value")
    if isinstance(raw, Series):
        return covariate_table(raw, name)
    if isinstance(raw, Schedule) and schedules:
        table = schedule_table(raw)
        if table is None or not table.pop("log", True):
            raise StudyError(f"Write the schedule {name} as an expression of t, or as a table.")
        return table
    return raw


def _is_pandas(raw: object) -> bool:
    return hasattr(raw, "index") and hasattr(raw, "to_frame")


def covariate_table(series: Series, name: str) -> dict[str, object]:
    """Each value holds from the start of its period. `gaps` counts those that are missing."""
    is_known = ~np.isnan(series.values)
    if not is_known.any():
        raise StudyError(f"The covariate {name} has no values.")
    starts = series.dates if series.starts is None else series.starts
    ends = series.dates if series.ends is None else series.ends
    return {
        "kind": "covariate",
        "dates": date_labels(starts[is_known]),
        "values": series.values[is_known].tolist(),
        "until": date_labels(ends[is_known][-1]),
        "gaps": int(np.sum(~np.trim_zeros(is_known))),
    }


def as_dates(labels: Any) -> np.ndarray:
    """The inverse of `date_labels`."""
    array = np.asarray(labels)
    return array.astype("datetime64[D]" if array.dtype.kind in "UOM" else float)


def schedule_table(schedule: Any) -> dict[str, Any] | None:
    """The arguments that make steps, a season or a spline again; None for any other schedule."""

    def numbers(*keys: str) -> dict[str, object]:
        return {k: np.asarray(getattr(schedule, k)).tolist() for k in keys if hasattr(schedule, k)}

    if isinstance(schedule, Seasonal):
        return {"kind": "seasonal"} | numbers("mean", "amplitude", "peak", "period")
    if hasattr(schedule, "coefficients"):
        # The constant term of each piece is the value at the knot that begins it.
        knots = np.asarray(schedule.coefficients)[1:, 3]
        values = (np.exp(knots) if schedule.log else knots).tolist()
        return {"kind": "spline", "values": values, "log": schedule.log} | numbers("times")
    if hasattr(schedule, "values"):
        return {"kind": "steps"} | numbers("times", "values", "period")
    return None


def schedule_from(table: Mapping[str, Any]) -> Schedule:
    makers: dict[str, Any] = {"steps": steps, "seasonal": seasonal, "spline": spline}
    return makers[table["kind"]](**{key: table[key] for key in table if key != "kind"})
