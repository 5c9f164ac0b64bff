"""Saved fits: one netCDF file, with ArviZ's groups and a JSON header. Nothing in it is code."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import epijax
from epijax.core.model import Model
from epijax.inference.fits.datasets import data_groups, draw_groups, variable_name
from epijax.inference.fits.results import Fit, Fitted, Posterior
from epijax.inference.studies.record import from_record, to_record
from epijax.inference.studies.study import Study
from epijax.support.display import jsonable
from epijax.support.errors import StudyError
from epijax.support.files import as_path, atomic_path, protect_input

FORMAT_VERSION = 1
_HEADER = "epijax"
_ENGINE: Any = "h5netcdf"


def save(fit: Fitted, path: str | Path) -> None:
    write(
        as_path(path),
        fit.study,
        {"result": result_record(fit)},
        draw_groups(fit) | data_groups(fit),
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
    study = from_record(header["study"], path.parent, model)

    def arrays(names: Any) -> dict[str, np.ndarray]:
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


def result_record(fit: Fitted) -> dict[str, Any]:
    record = {key: getattr(fit, key) for key in ("method", "seed", "summary", "notes", "warnings")}
    kind = "optimum" if isinstance(fit, Fit) else "posterior"
    return {"kind": kind, "derived": list(fit.derived), **record, "details": fit._details}


def write(
    path: Path, study: Study, header: dict[str, Any], groups: Mapping[str, xr.Dataset]
) -> None:
    packages = ("jax", "diffrax", "numpyro", "optax", "numpy")
    header = header | {
        "study": to_record(study, path.resolve().parent),
        "versions": {"epijax": epijax.__version__, **{name: version(name) for name in packages}},
    }
    attributes = {"epijax_format_version": FORMAT_VERSION, _HEADER: json.dumps(jsonable(header))}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    with atomic_path(path) as scratch:
        tree.to_netcdf(scratch, engine=_ENGINE)


def read(path: Path) -> tuple[dict[str, Any], dict[str, dict[str, np.ndarray]]]:
    """The header, and the arrays of each group."""
    if not path.is_file():
        raise StudyError(f"There is no saved fit {path}. Make one with `epijax fit --save`.")
    try:
        with xr.open_datatree(path, engine=_ENGINE) as tree:
            found = int(tree.attrs["epijax_format_version"])
            header = json.loads(tree.attrs[_HEADER])
            groups = {
                name: {str(key): array.to_numpy() for key, array in group.data_vars.items()}
                for name, group in tree.children.items()
            }
    except (OSError, KeyError, ValueError):
        raise StudyError(
            f"{path} is not a fit saved by epijax, or is damaged. Make one with `epijax fit "
            "--save`."
        ) from None
    if found > FORMAT_VERSION:
        raise StudyError(f"{path} has format {found}, from a later epijax. Upgrade to open it.")
    return header, groups
