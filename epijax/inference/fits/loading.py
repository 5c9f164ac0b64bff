"""`ej.load`: a fit from its file."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from epijax.core.model import Model
from epijax.inference.fits.datasets import variable_name
from epijax.inference.fits.replaying import fits_as_it_did
from epijax.inference.fits.reproduction import r0_name
from epijax.inference.fits.results import Fit, Posterior
from epijax.inference.fits.storage import read
from epijax.inference.studies.record import from_record
from epijax.inference.studies.study import design_of
from epijax.support.errors import StudyError, warn
from epijax.support.files import as_path, protect_input

_R0_LOST = (
    "This fit was saved with the derived R0 in place of the draws of its parameter r0. Its summary "
    "is right, but its bands and forecasts are wrong unless the two are equal. Fit again."
)
_CHANGED = (
    "The draws of this fit no longer give the likelihood that was saved with them. Its model was "
    "edited, or epijax has since corrected how its study is read. Its summary is as it was, but "
    "its bands and forecasts are wrong. Fit again."
)


def load(path: str | Path, *, model: Model | str | None = None) -> Fit | Posterior:
    """Open a saved fit, whole: its study, data and draws.

    A catalog model is found by name, and a model file by its path from the saved fit, which runs
    that file as a study does. Otherwise pass `model`. One whose equations differ is refused.
    """
    path = as_path(path)
    protect_input(path)
    header, groups = read(path)
    if (result := header.get("result")) is None:
        raise StudyError(
            f"{path} is a run still in warm-up. Repeat the same call or command to resume it."
        )
    study = from_record(header["study"], path.resolve().parent, model)
    posterior, r0, warnings = groups["posterior"], r0_name(design_of(study)), result["warnings"]
    if r0 not in posterior:
        r0, warnings = "r0", [*warnings, _R0_LOST]
        warn(_R0_LOST)
    elif header["format"] == 1 and not fits_as_it_did(design_of(study), groups):
        # Its fingerprint holds the rates at two points only.
        warnings = [*warnings, _CHANGED]
        warn(_CHANGED)

    def arrays(names: Iterable[str], r0: str = "r0") -> dict[str, np.ndarray]:
        return {name: posterior[r0 if name == "r0" else variable_name(name)] for name in names}

    return (Fit if result["kind"] == "optimum" else Posterior)(
        study=study,
        method=result["method"],
        seed=result["seed"],
        draws=arrays(study.unknowns),
        derived=arrays(result["derived"], r0),
        summary=result["summary"],
        notes=tuple(result["notes"]),
        warnings=tuple(warnings),
        _stats=groups.get("sample_stats", {}),
        _details=result["details"],
    )
