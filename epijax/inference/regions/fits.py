"""`ej.fit_regions`: one study, fitted to each value of a column of its data."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epijax.cluster.sweep import run_cases
from epijax.inference.fits.loading import load
from epijax.inference.fits.results import COLUMNS, Fit, Posterior, groups_of, result_record
from epijax.inference.fits.storage import read_header
from epijax.inference.methods.fit import fit
from epijax.inference.methods.sample import sample
from epijax.inference.regions.store import SavedFits
from epijax.inference.regions.studies import regional_studies
from epijax.inference.studies.file import DataFiles
from epijax.inference.studies.quantities import check_keys
from epijax.inference.studies.study import Study
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import StudyError, unknown_name, warn
from epijax.support.files import as_path, holding, reserve_output, reserving_outputs, set_aside
from epijax.support.progress import takes_progress
from epijax.support.types import Axes, Frame, MaybeAxes

_METHODS: dict[str, Callable[..., Fit | Posterior]] = {
    "nuts": sample,
    "laplace": sample,
    "map": fit,
    "mle": fit,
}
_HEADER = ("region", "name", *COLUMNS, "converged", "file", "message")


@dataclass(frozen=True, repr=False, eq=False)
class RegionalFits(Tabular):
    """`fits[region]` opens that region's saved fit, and raises if it failed."""

    method: str
    regions: dict[str, dict[str, Any]]
    """The `to_dict()` of each finished region's fit."""
    files: dict[str, Path]
    failures: dict[str, str]
    reused: tuple[str, ...]
    """The regions that an earlier run had finished."""
    _version_warnings: tuple[str, ...] = ()

    def __getitem__(self, region: str) -> Fit | Posterior:
        if region in self.failures:
            raise StudyError(f"{region!r} failed: {self.failures[region]}")
        if region not in self.files:
            raise StudyError(unknown_name("region", region, self.files))
        file = self.files[region]
        if read_header(file).get("case", {}).get("summary") != jsonable(self.regions[region]):
            raise StudyError(
                f"{file} has since been replaced by another fit, which ej.load opens. Look for "
                f"this one in {file.with_suffix('.outdated')}, and give each run its own folder."
            )
        return load(file)

    def to_frame(self) -> Frame:
        """A row for each region and estimate, and one for each failed region."""
        return pd.DataFrame(self._rows(), columns=_HEADER).astype(dict.fromkeys(COLUMNS, float))

    def to_dict(self) -> dict[str, Any]:
        regions = {k: v | {"file": str(self.files[k])} for k, v in self.regions.items()}
        rest = {"failures": self.failures, "reused": self.reused, "warnings": self.warnings}
        return jsonable({"method": self.method, "regions": regions, **rest})

    def plot(self, ax: MaybeAxes = None) -> "Axes | list[Axes]":
        """Draw each estimate with its 95% interval, region by region."""
        return draw("regions", self, ax)

    def _rows(self) -> list[dict[str, object]]:
        rows = [
            {"region": region, "name": name, **row, "converged": result["converged"]}
            | {"file": self.files[region].name, "message": " ".join(result["warnings"])}
            for region, result in self.regions.items()
            for name, row in _estimates(result).items()
        ]
        rows += [{"region": k, "converged": False, "message": v} for k, v in self.failures.items()]
        return [{key: row.get(key) for key in _HEADER} for row in rows]

    @property
    def warnings(self) -> tuple[str, ...]:
        texts = [f"{k}: {text}" for k, fit in self.regions.items() for text in fit["warnings"]]
        texts += [f"{k} was not fitted: {text}" for k, text in self.failures.items()]
        return (*self._version_warnings, *texts)

    def _blocks(self) -> list[Block]:
        keys = ("region", "name", "mean", "sd", "lower", "upper", "converged")
        header = ("region", "name", "estimate", "sd", "2.5%", "97.5%", "converged")
        rows = [[row[key] for key in keys] for row in self._rows() if row["name"]]
        return [
            f"{len(self.regions)} of {len(self.regions) + len(self.failures)} regions are fitted, "
            f"each on its own, by {self.method}; {len(self.reused)} in an earlier run.",
            *([Table("Estimates", header, rows, digits=4)] if rows else []),
        ]


@takes_progress
def fit_regions(
    study: str | Path,
    each: str,
    *,
    folder: str | Path,
    regions: Sequence[object] | None = None,
    values: object = None,
    data: DataFiles = None,
    method: str = "nuts",
    scheduler: Any = None,
    progress: bool = True,
    **options: object,
) -> RegionalFits:
    """Fit a study file to each value of its data's column `each`, or to those in `regions`.

    `values` gives each region its own parameters and starting values: a file or data frame with a
    row for each region, or a dict of dicts. `options` go to `ej.sample` or, for `map` and `mle`, to
    `ej.fit`. `folder` gets a saved fit for each region, and `summary.csv`. As in `ej.sweep`, a
    failure does not end the rest, and a later call skips the regions that have not changed.
    """
    if not isinstance(study, str | Path):
        raise StudyError(
            "fit_regions takes the path of a study file, since it reads the data for each region. "
            "For studies built in Python, use ej.sweep."
        )
    options = _with_defaults(method, options)
    folder = as_path(folder)
    with reserving_outputs():
        reserve_output(summary := folder / "summary.csv")
        made = regional_studies(as_path(study), each, regions, values, data)
    settings = {"method": method, **options}
    store = SavedFits(folder, {k: v for k, v in made.items() if isinstance(v, Study)}, settings)
    cases = {region: {"study": study, **settings} for region, study in store.studies.items()}
    unread = {k: v for k, v in made.items() if isinstance(v, str)}
    for region in unread:
        set_aside(store.file(region))
    done, on_versions = run_cases(_fit_region, cases, scheduler, store, "Regions")
    fitted = {region: done.results[region] for region in cases if region in done.results}
    files = {region: store.file(region) for region in fitted}
    failures = unread | {str(region): text for region, text in done.failures.items()}
    reused = tuple(map(str, done.reused))
    result = RegionalFits(method, fitted, files, failures, reused, on_versions)
    with holding(result):
        result.to_csv(summary)
    warn(*result.warnings)
    return result


def _with_defaults(method: str, options: Mapping[str, object]) -> dict[str, object]:
    """So that giving a default outright is no change to a case."""
    if method not in _METHODS:
        raise StudyError(unknown_name("method", method, _METHODS))
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(_METHODS[method]).parameters.items()
        if name not in ("study", "method", "save", "progress")
    }
    check_keys(options, f"the options of {method}", optional=defaults)
    return defaults | dict(options)


def _fit_region(study: Study, method: str, **options: object) -> dict[str, object]:
    """All that a saved fit holds, as plain data: the client writes it, with nothing to solve."""
    result = _METHODS[method](study, method=method, progress=False, **options)
    return {
        "summary": result.to_dict(),
        "result": jsonable(result_record(result)),
        "groups": {name: group.to_dict(data="array") for name, group in groups_of(result).items()},
    }


def _estimates(result: dict[str, Any]) -> dict[str, Any]:
    """Beside a parameter named `r0` that differs from it, the derived one is `R0`."""
    own, derived = result["parameters"], dict(result["derived"])
    if "r0" in own and own["r0"]["mean"] != derived["r0"]["mean"]:
        derived["R0"] = derived.pop("r0")
    return own | derived
