"""Saved fits: one netCDF file, with ArviZ's groups and a JSON header. Nothing in it is code."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, Final

import numpy as np
import xarray as xr

import epijax
from epijax.inference.studies.record import to_record
from epijax.inference.studies.study import Study
from epijax.support.display import jsonable
from epijax.support.errors import StudyError
from epijax.support.files import atomic_path

FORMAT_VERSION = 1
_HEADER = "epijax"
_ENGINE: Final = "h5netcdf"


def write(
    path: Path, study: Study, header: dict[str, object], groups: Mapping[str, xr.Dataset]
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
