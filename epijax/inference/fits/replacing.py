"""What a fit may replace: the one rule for `--save`, `fit.save` and checkpoints.

| at the path | may be replaced by |
| --- | --- |
| nothing, or an empty file | anything |
| a finished fit | a finished fit |
| an unfinished run | the same run, further on or finished |
| any other file, a damaged fit, or one of a later format | nothing |
"""

from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from epijax.inference.fits import storage
from epijax.inference.fits.storage import Header
from epijax.inference.studies.record import is_record_of, to_record
from epijax.inference.studies.study import Study
from epijax.support.errors import StudyError
from epijax.support.files import check_writable, is_stream

Settings = Mapping[str, object]
"""A run's method, seed and options."""


def occupant(path: Path) -> Header | None:
    """The header of the fit or run at `path`, or None if nothing there could be lost."""
    check_writable(path, is_fit=True)
    if is_stream(path) or not path.exists() or not path.stat().st_size:
        return None
    try:
        return storage.read_header(path)
    except StudyError as error:
        cause = str(error).rpartition(". ")[0]
        raise StudyError(
            f"{cause}. It is left as it is: delete it, or save under another name."
        ) from None


def is_run_of(header: Header, study: Study, settings: Settings) -> bool:
    """Whether the header is that of an unfinished run of this study, with these settings."""
    begun = header.get("unfinished")
    if begun is None or any(settings.get(key) != value for key, value in begun.items()):
        return False
    return is_record_of(header["study"], study)


def check_replaceable(
    path: Path, study: Study, settings: Settings, *, is_finished: bool = True
) -> None:
    """Refuse a path or a study that cannot be saved. Call it before the work, too."""
    to_record(study, path.parent)
    if (old := occupant(path)) is None:
        return
    if "unfinished" not in old and not is_finished:
        raise StudyError(
            f"{path} holds a finished fit, and this one is unfinished. Save under another name."
        )
    if "unfinished" in old and not is_run_of(old, study, settings):
        raise StudyError(
            f"{path} holds an unfinished run of another study, or with other settings "
            f"({old['unfinished']}). Repeat that run to resume it, delete it, or save under "
            "another name."
        )


def save(
    path: Path,
    study: Study,
    settings: Settings,
    header: Header,
    groups: Mapping[str, xr.Dataset],
    *,
    is_finished: bool,
) -> None:
    check_replaceable(path, study, settings, is_finished=is_finished)
    if not is_finished and "unfinished" not in header and occupant(path) is not None:
        raise StudyError(
            f"{path} holds an unfinished run, which could not resume from its draws alone. Repeat "
            "the run to finish it, or save under another name."
        )
    storage.write(path, header | {"study": to_record(study, path.resolve().parent)}, groups)
