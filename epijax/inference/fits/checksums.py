"""Checksums of a saved fit: one for its header, and one for each array.

They cover values rather than the file's bytes, so a copy that is compressed or gains a group is
still whole.
"""

import hashlib
import json
import mmap
import struct
from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np

HEADER, VERSION = "epijax", "epijax_format_version"
"""Attributes of the root group."""
# The attributes that change what an array's numbers are read as.
_DECODING = ("dtype", "units", "calendar", "scale_factor", "add_offset", "missing_value")
_HEAP = b"GCOL\x01"
_PARTS = {
    "header": "header (the study, its data and the summary)",
    "posterior": "draws",
    "sample_stats": "sampler's statistics",
    "observed_data": "data",
    "log_likelihood": "log likelihoods",
    "posterior_predictive": "simulated data",
}


def checksums(file: h5py.File) -> dict[str, str]:
    names = ["header", *(f"{group}/{name}" for group in file for name in file[group])]
    return {name: _checksum(file, name) for name in names}


def damaged_parts(file: h5py.File, expected: Mapping[str, str]) -> list[str]:
    """The parts that are missing, unreadable or changed, as a user would name them."""
    parts = []
    for name, checksum in expected.items():
        try:
            is_whole = _checksum(file, name) == checksum
        except Exception:  # h5py raises errors of many kinds on a broken structure.
            is_whole = False
        if not is_whole:
            group = name.partition("/")[0]
            parts.append("checkpoint" if "checkpoint" in group else _PARTS.get(group, group))
    return list(dict.fromkeys(parts))


def has_endless_heap(path: Path) -> bool:
    """Whether damage to the file's text would make HDF5 loop for ever, before any checksum is read.

    Text lies in "global heaps" of objects that each give their own length. HDF5 has no checksum
    for those, and steps by a length of zero without end.
    """
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as image:
        start = -1
        while (start := image.find(_HEAP, start + 1)) >= 0:
            size = int.from_bytes(image[start + 8 : start + 16], "little")
            at, end = start + 16, min(start + size, len(image))
            while at + 16 <= end:
                index, length = struct.unpack_from("<H6xQ", image, at)
                # Object 0 is the free space, whose length alone counts its own heading.
                if not (step := (16 + (length + 7) // 8 * 8 if index else length) % 2**64):
                    return True
                at += step
    return False


def _checksum(file: h5py.File, name: str) -> str:
    if name == "header":
        text = f"{text_of(file, VERSION)} {text_of(file, HEADER)}"
        return hashlib.sha256(text.encode()).hexdigest()
    stored = file[name]
    decoding = {key: _plain(stored.attrs[key]) for key in _DECODING if key in stored.attrs}
    digest = hashlib.sha256(json.dumps([stored.shape, decoding]).encode())
    if h5py.check_string_dtype(stored.dtype):
        digest.update(json.dumps(_plain(stored[()])).encode())
    else:
        values = np.ascontiguousarray(stored[()], stored.dtype.newbyteorder("<"))
        digest.update(values.dtype.str.encode())
        digest.update(values.data)
    return digest.hexdigest()


def text_of(file: h5py.File, attribute: str) -> str:
    return _plain(file.attrs[attribute])[0]


def _plain(stored: object) -> list[str]:
    """Libraries differ on whether text is bytes, and on whether one value is an array."""
    entries = np.asarray(stored, object).ravel().tolist()
    return [entry.decode() if isinstance(entry, bytes) else str(entry) for entry in entries]
