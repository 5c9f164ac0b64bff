"""`ej.load`: a fit from its file."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from epijax.core.model import Model
from epijax.inference.fits.datasets import variable_name
from epijax.inference.fits.results import Fit, Posterior
from epijax.inference.fits.storage import read
from epijax.inference.studies.record import from_record
from epijax.support.errors import StudyError
from epijax.support.files import as_path, protect_input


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

    def arrays(names: Iterable[str]) -> dict[str, np.ndarray]:
        return {name: groups["posterior"][variable_name(name)] for name in names}

    return (Fit if result["kind"] == "optimum" else Posterior)(
        study=study,
        method=result["method"],
        seed=result["seed"],
        draws=arrays(study.unknowns),
        derived=arrays(result["derived"]),
        summary=result["summary"],
        notes=tuple(result["notes"]),
        warnings=tuple(result["warnings"]),
        _stats=groups.get("sample_stats", {}),
        _details=result["details"],
    )
