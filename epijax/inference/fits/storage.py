"""Saved fits: one netCDF file, with ArviZ's groups and a JSON header. Nothing in it is code."""

import io
import json
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, Final

import h5py
import numpy as np
import xarray as xr

import epijax
from epijax.inference.fits.checksums import (
    HEADER,
    VERSION,
    checksums,
    damaged_parts,
    has_endless_heap,
    text_of,
)
from epijax.support.display import jsonable
from epijax.support.errors import StudyError
from epijax.support.files import HDF5_SIGNATURE, begins_with, writing

FORMAT_VERSION = 2
_CHECKSUMS = "epijax_checksums"
_ENGINE: Final = "h5netcdf"

Header = dict[str, Any]
Groups = dict[str, dict[str, np.ndarray]]


def library_versions() -> dict[str, str]:
    packages = ("jax", "diffrax", "numpyro", "optax", "numpy")
    return {"epijax": epijax.__version__, **{name: version(name) for name in packages}}


def write(
    path: Path, header: Header, groups: Mapping[str, xr.Dataset], *, keep_old: bool = False
) -> None:
    """Write over whatever is there. `replacing.save` is the way in for a user's path."""
    text = json.dumps(jsonable(header | {"versions": library_versions()}))
    root = xr.Dataset(attrs={VERSION: FORMAT_VERSION, HEADER: text})
    # In memory, since HDF5 takes the interpreter down with it when a disk is full.
    image = io.BytesIO()
    xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(image, engine=_ENGINE)
    with h5py.File(image, "r+") as file:
        file.attrs[_CHECKSUMS] = json.dumps(checksums(file))
    with writing(path, is_fit=True, keep_old=keep_old) as stream:
        stream.write(image.getbuffer())


def read_header(path: Path) -> Header:
    """The header in today's format, once the whole file is known to be sound.

    Its `format` is the one that the file has. Keys that we do not know are left as they are.
    """
    if not path.is_file():
        raise StudyError(f"There is no saved fit {path}. Make one with `epijax fit --save`.")
    try:
        if has_endless_heap(path):
            raise _damaged(path, "its header cannot be read")
        with h5py.File(path) as file:
            header, found = _checked_header(path, file)
        for older in range(found, FORMAT_VERSION):
            _MIGRATIONS[older](header)
    except StudyError:
        raise
    except PermissionError as error:
        raise StudyError(f"Cannot read {path}: permission denied. Change its mode.") from error
    except Exception as error:  # h5py raises errors of many kinds on a broken structure.
        if not begins_with(path, HDF5_SIGNATURE):
            raise _foreign(path) from None
        is_short = "truncated" in str(error)
        raise _damaged(path, "it is cut short" if is_short else "it cannot be opened") from error
    return header | {"format": found}


def read(path: Path) -> tuple[Header, Groups]:
    """The header, and the arrays of each group."""
    header = read_header(path)
    try:
        with xr.open_datatree(path, engine=_ENGINE) as tree:
            return header, {
                name: {str(key): array.to_numpy() for key, array in group.data_vars.items()}
                for name, group in tree.children.items()
            }
    except Exception as error:
        raise _damaged(path, "its arrays cannot be read") from error


def _checked_header(path: Path, file: h5py.File) -> tuple[Header, int]:
    if not {VERSION, HEADER, _CHECKSUMS} & set(file.attrs):
        raise _foreign(path)
    found = int(text_of(file, VERSION))
    if found > FORMAT_VERSION:
        raise StudyError(f"{path} has format {found}, from a later epijax. Upgrade to open it.")
    if found != 1 or _CHECKSUMS in file.attrs:
        try:
            expected = json.loads(text_of(file, _CHECKSUMS))
            expected["header"]
        except (KeyError, ValueError, OSError):
            raise _damaged(path, "its checksums cannot be read") from None
        if parts := damaged_parts(file, expected):
            raise _damaged(path, f"the checksum fails for its {' and its '.join(parts)}")
    return json.loads(text_of(file, HEADER)), found


def _foreign(path: Path) -> StudyError:
    return StudyError(
        f"{path} is not a fit saved by epijax, or its start is damaged. Make one with `epijax fit "
        "--save`."
    )


def _damaged(path: Path, how: str) -> StudyError:
    return StudyError(f"{path} is damaged: {how}. Restore it from a copy, or fit again.")


def _from_format_1(header: Header) -> None:
    """No model of its time had pulses, and it kept no record of default schedules."""
    header["study"]["model"]["fingerprint"] |= {"pulses": [], "schedules": None}


_MIGRATIONS: dict[int, Callable[[Header], None]] = {1: _from_format_1}
"""Each brings a header from its format to the next."""
