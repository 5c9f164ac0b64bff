"""Can the data tell the unknowns apart? Answered from the sensitivity matrix."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from epijax.core.types import Overrides
from epijax.inference.fits.draws import entries
from epijax.inference.fits.predictive import moments
from epijax.inference.methods.curvature import natural_scale
from epijax.inference.methods.prior_scales import prior_scales
from epijax.inference.methods.search import find_optimum
from epijax.inference.studies.design import Design
from epijax.inference.studies.file import StudyLike, as_study
from epijax.inference.studies.joint import POSTERIOR, Data, Joint
from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.inference.studies.quantities import Values
from epijax.inference.studies.study import design_of
from epijax.support.display import Block, Table, Tabular, jsonable, pd
from epijax.support.errors import StudyError, WarningText
from epijax.support.progress import takes_progress
from epijax.support.types import Array, Frame

_RTOL = 1e-10
# Columns are scaled to length one; a singular value this small is the solver's error.
_SINGULAR = 1e-7
_LOADED = 0.2
_SIMPLIFIED = (
    "This check takes the epidemic as deterministic and the rows as independent, so the data will "
    "determine less than it says. ej.profile takes the study as it is."
)
_Moments = tuple[list[jax.Array], list[jax.Array], Values]


@dataclass(frozen=True, repr=False, eq=False)
class Identifiability(Tabular):
    """A local answer, at `values` of the unknowns.

    Each of `combinations` has `changes`, the joint move that the data barely see (relative for a
    positive unknown, else in its own units), and `kind`: `structural` if the expected data do not
    move at all, `practical` if they move less than the noise over the whole range of the priors.
    `shrinkage` is the share of each prior's variance that the data should remove.
    """

    values: dict[str, float]
    combinations: list[dict[str, Any]]
    shrinkage: dict[str, float]
    _caveats: tuple[str, ...] = ()

    @property
    def identifiable(self) -> bool:
        return not self.combinations

    def to_dict(self) -> dict[str, Any]:
        fields = {key: value for key, value in vars(self).items() if key != "_caveats"}
        return jsonable({"identifiable": self.identifiable, **fields, "warnings": self.warnings})

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*(combination["text"] for combination in self.combinations), *self._caveats)

    def to_frame(self) -> Frame:
        rows = [(name, self.values[name], share) for name, share in self.shrinkage.items()]
        return pd.DataFrame(rows, columns=["name", "value", "shrinkage"]).set_index("name")

    def _blocks(self) -> list[Block]:
        rows = [
            (name, self.values[name], round(share, 3)) for name, share in self.shrinkage.items()
        ]
        table = Table("What the data can tell", ("name", "at", "prior variance removed"), rows, 4)
        found: list[Block] = list(map(WarningText, self.warnings))
        fine = "Near these values, the data determine every combination better than the priors do."
        return [table, *(found or [fine])]


@takes_progress
def identifiability(
    study: StudyLike, *, values: Overrides = None, seed: int = 0, progress: bool = True
) -> Identifiability:
    """Name the combinations of unknowns that the data cannot determine.

    The sensitivity matrix is the derivative of each expected value, in units of its noise, in each
    unknown. It is taken at the posterior's mode, or at `values` of every unknown. Unknowns that
    shape only the noise are left out.
    """
    design = design_of(as_study(study))
    caveats = (_SIMPLIFIED,) * design.joint.has_memory
    design = replace(design, joint=(joint := replace(design.joint, dynamics=None)))
    if values is None:
        z = find_optimum(design, POSTERIOR, starts=4, seed=seed).z
    else:
        checked = design.checked_values(values)
        z = np.concatenate([np.ravel(u.transform.inv(checked[u.name])) for u in joint.unknowns])
    matrix, labels, point, units = _sensitivities(design, z)
    is_kept = np.concatenate(
        [
            np.full(np.prod(u.free_shape, dtype=int), u.name in joint.in_means)
            for u in joint.unknowns
        ]
    )
    matrix, units, prior = matrix[:, is_kept], units[is_kept], prior_scales(joint)[1][is_kept]
    names = [label for label, keep in zip(labels, is_kept, strict=True) if keep]

    lengths = np.linalg.norm(matrix, axis=0)
    has_effect = lengths * natural_scale(design)[is_kept] > _SINGULAR
    lengths = np.where(has_effect, lengths, 1.0)
    null = scipy.linalg.null_space(matrix * has_effect / lengths, rcond=_SINGULAR)
    information, axes = np.linalg.eigh((matrix * prior).T @ (matrix * prior))
    weak = axes[:, null.shape[1] : int(np.sum(information < 1))]
    kinds = (("structural", null, 1 / lengths, 1e-4), ("practical", weak, prior, _LOADED))
    combinations = [
        _combination(kind, names, row * scale * units[:, 0], np.abs(row) > least, units[:, 1])
        for kind, space, scale, least in kinds
        for row in _sparse_basis(space)
    ]
    left = (axes**2 / (1 + np.maximum(information, 0))).sum(axis=1)
    return Identifiability(point, combinations, dict(zip(names, 1 - left, strict=True)), caveats)


@partial(jax.jit, static_argnums=0)
def _jacobian(joint: Joint, z: Array, data: Data) -> tuple[tuple[jax.Array, Values], _Moments]:
    def outputs(z: Array) -> tuple[object, object]:
        values, _ = joint.constrain(z)
        means, noises, _ = moments(joint, values, data)
        return (jnp.concatenate(means), values), (means, noises, values)

    return jax.jacfwd(outputs, has_aux=True)(z)


def _sensitivities(
    design: Design, z: np.ndarray
) -> tuple[np.ndarray, list[str], dict[str, float], np.ndarray]:
    """The matrix, its columns' labels, the point, and each column's (unit, is relative)."""
    joint = design.joint
    (matrix, slopes), (means, noises, values) = jax.device_get(
        _jacobian(joint, z, design.data._replace(rtol=_RTOL))
    )
    if not np.isfinite(matrix).all():
        raise StudyError(
            "The model cannot be solved at these values, or they lie outside the priors."
        )
    streams = zip(joint.streams, means, noises, strict=True)
    variance = np.concatenate([LIKELIHOODS[s.likelihood].variance(m, k) for s, m, k in streams])
    is_seen = np.concatenate([rows.is_seen for rows in design.data.rows]) & (variance > 0)
    point, labels, units = {k: float(v) for k, v in entries(design, values, 0)}, [], []
    for unknown in joint.unknowns:
        columns = range(joint.size)[joint.slices[unknown.name]]
        rows = slopes[unknown.name].reshape(-1, joint.size)
        own = entries(design, {unknown.name: values[unknown.name]}, 0)
        for column, row, (label, value) in zip(columns, rows, own, strict=False):
            is_relative = unknown.prior.bounds[0] >= 0
            labels.append(label)
            units.append((row[column] / value if is_relative else row[column], is_relative))
    return matrix[is_seen] / np.sqrt(variance[is_seen])[:, None], labels, point, np.array(units)


def _sparse_basis(space: np.ndarray) -> np.ndarray:
    """Rows that span the same space as the columns, with unrelated groups of unknowns apart."""
    if not space.size:
        return np.zeros((0, len(space)))
    pivots = scipy.linalg.qr(space.T, pivoting=True)[2][: space.shape[1]]
    return np.linalg.solve(space[pivots].T, space.T)


def _combination(
    kind: str, names: list[str], change: np.ndarray, is_in: np.ndarray, is_relative: np.ndarray
) -> dict[str, object]:
    chosen = np.flatnonzero(is_in)
    changes = {names[i]: float(change[i] / change[chosen[0]]) for i in chosen}
    effect = (
        "leaves the expected data unchanged"
        if kind == "structural"
        else "changes the expected data by less than their noise"
    )
    if len(chosen) == 1:
        amount = "nothing" if kind == "structural" else "little"
        text = f"The data say {amount} of {names[chosen[0]]}: changing it {effect}."
    else:
        moves = [
            f"{names[i]} by {changes[names[i]]:+.3g}%"
            if is_relative[i]
            else f"{names[i]} by {changes[names[i]] / 100:+.3g}"
            for i in chosen
        ]
        text = f"The data cannot separate {', '.join(changes)}: "
        text += f"changing {' and '.join(moves)} {effect}."
    remedy = " The priors decide. Fix one, justify its prior, or add data of another kind."
    return {"kind": kind, "changes": changes, "text": text + remedy}
