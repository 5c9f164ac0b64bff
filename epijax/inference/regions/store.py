"""A sweep's store in which each outcome is an ordinary saved fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epijax.cluster.outcomes import Outcome, file_stem
from epijax.inference.fits import storage
from epijax.inference.fits.replaying import reproduces
from epijax.inference.studies.record import is_record_of, to_record
from epijax.inference.studies.study import Study, design_of
from epijax.support.errors import RunWarning, StudyError, warn
from epijax.support.files import check_writable, set_aside


@dataclass(frozen=True)
class SavedFits:
    folder: Path
    studies: dict[str, Study]
    settings: Mapping[str, Any]
    """The method and its options."""

    def file(self, region: str) -> Path:
        return self.folder / f"{file_stem(region)}.nc"

    def find(self, region: str, key: str) -> Outcome | None:
        file = self.file(region)
        try:
            header = storage.read_header(file) if file.exists() else {}
            case = header.get("case")
            if case and (case["key"] == key or self._is_same_fit(region, header)):
                return Outcome(case["summary"], version=header["versions"]["epijax"])
        except StudyError as error:
            text = f"{region} is fitted again, and its file is set aside as .outdated. {error}"
            warn(text, category=RunWarning)
        check_writable(file, is_fit=True)
        return None

    def keep(self, region: str, key: str, outcome: Outcome) -> Outcome:
        file = self.file(region)
        if outcome.error is not None:
            # A failed region's earlier fit must not pass for a current one.
            set_aside(file)
            return outcome
        fitted = outcome.value
        header = {
            "result": fitted["result"],
            "case": {"key": key, "summary": fitted["summary"]},
            "study": to_record(self.studies[region], file.resolve().parent),
        }
        groups = {name: xr.Dataset.from_dict(group) for name, group in fitted["groups"].items()}
        storage.write(file, header, groups, keep_old=True)
        return replace(outcome, value=fitted["summary"])

    def _is_same_fit(self, region: str, header: storage.Header) -> bool:
        """For format 1, whose key is a digest of internals that have since changed.

        The study, settings and other libraries must be the same, and today's code must give the
        stored log likelihoods and derived values at the stored draws.
        """
        study = self.studies[region]
        then, now = (v | {"epijax": ""} for v in (header["versions"], storage.library_versions()))
        if header["format"] != 1 or then != now:
            return False
        groups = storage.read(self.file(region))[1]
        return (
            self._has_settings(header["result"], groups["posterior"], study)
            and is_record_of(header["study"], study)
            and reproduces(design_of(study), groups)
        )

    def _has_settings(
        self, result: storage.Header, draws: Mapping[str, np.ndarray], study: Study
    ) -> bool:
        wanted, stored = dict(self.settings), result | result["details"]
        if wanted["method"] == "laplace":
            count = wanted["chains"] * wanted["draws"]
            wanted = {key: wanted[key] for key in ("method", "starts", "seed")} | {"count": count}
            stored["count"] = next(iter(draws.values())).shape[1]
        elif wanted["method"] == "nuts" and wanted["target_accept"] is None:
            wanted["target_accept"] = design_of(study).choices["target_accept"]
        return all(stored.get(key) == value for key, value in wanted.items())
