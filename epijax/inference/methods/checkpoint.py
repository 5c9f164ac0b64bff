"""An unfinished run, kept in the file that its result will go to, or beside a finished fit."""

import math
from contextlib import suppress
from pathlib import Path

import jax
import numpy as np
import xarray as xr

from epijax.inference.fits import replacing, storage
from epijax.inference.fits.results import Posterior, groups_of, result_record
from epijax.inference.methods.chains import Chains, blank_state
from epijax.inference.methods.nuts import Frame, Kernel
from epijax.inference.methods.pmmh import potential_of
from epijax.inference.methods.search import objective_of
from epijax.inference.studies.joint import POSTERIOR
from epijax.inference.studies.study import Study, design_of
from epijax.support.errors import RunWarning, StudyError, WriteError, warn
from epijax.support.files import is_stream

# Well above what rounding and the solver's tolerance do to a log density, and too little to matter.
_SAME_DENSITY = {"abs_tol": 0.01, "rel_tol": 1e-6}


class Checkpoint:
    """That of a run which will be saved to `path`.

    If a finished fit is there, it stays until the run is over, and the checkpoint is
    `PATH.unfinished`.
    """

    def __init__(self, path: Path, study: Study, settings: replacing.Settings) -> None:
        self._study, self._settings = study, settings
        self._beside = path.with_name(f"{path.name}.unfinished")
        old = replacing.occupant(path)
        is_beside = self._beside.exists() if old is None else "unfinished" not in old
        self._path = self._beside if is_beside else path
        self._has_failed = False
        replacing.check_replaceable(self._path, study, settings, is_finished=False)

    def write(self, chains: Chains, so_far: Posterior | None) -> None:
        """A failure is a warning, since to stop would lose more than to go on."""
        if is_stream(self._path):
            return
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
        header: storage.Header = {"unfinished": self._settings, "doubts": chains.warnings}
        if so_far is not None:
            header["result"] = result_record(so_far)
            groups |= groups_of(so_far, with_data=False)
        try:
            replacing.save(
                self._path, self._study, self._settings, header, groups, is_finished=False
            )
            self._has_failed = False
        except (WriteError, StudyError) as error:
            if not self._has_failed:
                warn(f"No checkpoint was written. {error}", category=RunWarning)
            self._has_failed = True

    def resume(self, kernel: Kernel) -> Chains | None:
        if replacing.occupant(self._path) is None:
            return None
        header, groups = storage.read(self._path)
        design = design_of(self._study)
        blanks, structure = jax.tree.flatten(blank_state(design, kernel))
        stored = groups["checkpoint_states"]
        leaves = [stored[f"leaf_{i}"] for i in range(len(stored))]
        if [(a.shape[1:], a.dtype) for a in leaves] != [(b.shape, b.dtype) for b in blanks]:
            raise self._refusal("another version of the sampler, or in another precision")
        states = [
            jax.tree.unflatten(structure, [leaf[chain] for leaf in leaves])
            for chain in range(len(leaves[0]))
        ]
        frame = Frame(**groups["checkpoint_frame"])
        # A fingerprint samples the model at a few points. This is the very density that is drawn.
        potential = objective_of(design, POSTERIOR, design.data.rtol)
        for state in states:
            if design.joint.is_stochastic:
                now = potential_of(design, state, frame, jax.device_put(design.data))
            else:
                now = potential(frame.centre + frame.root @ state.z)[0]
            if not math.isclose(now, state.potential_energy, **_SAME_DENSITY):
                raise self._refusal("another model or solver, whose posterior differs")
        return Chains(
            frame, jax.device_put(states), header["doubts"], [groups["checkpoint_records"]]
        )

    def discard(self) -> None:
        """For when the finished fit is on disk."""
        if self._path == self._beside:
            with suppress(OSError):
                self._beside.unlink()

    def _refusal(self, cause: str) -> StudyError:
        return StudyError(
            f"{self._path} was begun under {cause}, and cannot resume. Its draws open with "
            "ej.load; delete it, or save a new run under another name."
        )
