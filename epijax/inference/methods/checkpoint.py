"""An unfinished run, kept in the file that its result will go to."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from epijax.inference.fits.draws import Draws
from epijax.inference.fits.results import Posterior, groups_of, result_record
from epijax.inference.methods.chains import Chains, blank_state
from epijax.inference.methods.nuts import Frame, Kernel
from epijax.inference.studies.record import to_record
from epijax.inference.studies.study import Study, design_of
from epijax.support.errors import StudyError
from epijax.support.files import check_writable


class Checkpoint:
    def __init__(self, path: Path, study: Study, options: Mapping[str, object]) -> None:
        # A path or a study that cannot be saved is refused now, not after the run.
        check_writable(path)
        self._record = to_record(study, path.resolve().parent)
        self._path, self._study, self._options = path, study, options
        self._unfinished = self._read_unfinished()

    def write(self, chains: Chains, so_far: Posterior | None) -> None:
        import xarray as xr

        from epijax.inference.fits import storage

        states = jax.tree.map(lambda *leaves: np.stack(leaves), *chains.states)
        parts = {
            "checkpoint_frame": chains.frame._asdict(),
            "checkpoint_records": chains.records,
            "checkpoint_states": {f"leaf_{i}": x for i, x in enumerate(jax.tree.leaves(states))},
        }
        groups = {
            group: xr.Dataset(
                {k: ([f"{k}_{i}" for i in range(a.ndim)], a) for k, a in arrays.items()}
            )
            for group, arrays in parts.items()
        }
        header: dict[str, object] = {"unfinished": self._options, "doubts": chains.warnings}
        if so_far is not None:
            header["result"] = result_record(so_far)
            groups |= groups_of(so_far, with_data=False)
        storage.write(self._path, self._study, header, groups)

    def resume(self, kernel: Kernel) -> Chains | None:
        if self._unfinished is None:
            return None
        header, groups = self._unfinished
        blanks, structure = jax.tree.flatten(blank_state(design_of(self._study), kernel))
        stored = groups["checkpoint_states"]
        leaves = [stored[f"leaf_{i}"] for i in range(len(stored))]
        if [leaf.shape[1:] for leaf in leaves] != [blank.shape for blank in blanks]:
            raise StudyError(
                f"{self._path} was begun under another version of the sampler, and cannot resume. "
                "Its draws open with ej.load; save a new run under another name."
            )
        states = [
            jax.tree.unflatten(structure, [leaf[chain] for leaf in leaves])
            for chain in range(len(leaves[0]))
        ]
        frame = Frame(**groups["checkpoint_frame"])
        return Chains(
            frame, jax.device_put(states), header["doubts"], [groups["checkpoint_records"]]
        )

    def _read_unfinished(self) -> tuple[dict[str, Any], dict[str, Draws]] | None:
        if not self._path.exists() or not self._path.stat().st_size:
            return None
        from epijax.inference.fits import storage

        try:
            header, groups = storage.read(self._path)
        except StudyError:
            raise StudyError(
                f"{self._path} exists, and is not a saved fit. Save under another name."
            ) from None
        if "unfinished" not in header:
            return None
        if header["unfinished"] != self._options or header["study"] != self._record:
            raise StudyError(
                f"{self._path} holds an unfinished run of another study, or with other settings "
                f"({header['unfinished']}). Repeat that run to resume it, or save under another "
                "name."
            )
        return header, groups
