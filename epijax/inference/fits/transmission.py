"""The effective reproduction number over a fit."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from epijax.analysis.structure import structure_of
from epijax.analysis.thresholds.effective import effective_number
from epijax.inference.fits.draws import over_draws
from epijax.inference.fits.filtered import filtered_draws
from epijax.inference.studies.clock import date_labels
from epijax.inference.studies.design import Design
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.quantities import Values
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import AnalysisError
from epijax.support.quantiles import bands_of
from epijax.support.types import Axes, Frame, MaybeAxes

_ROWS_SHOWN = 12


@dataclass(frozen=True, repr=False, eq=False)
class RtBands(Tabular):
    """R_t at `dates`, with a row of `values` for each draw of the fit."""

    dates: np.ndarray
    values: np.ndarray
    warnings: tuple[str, ...]

    def to_frame(self) -> Frame:
        return pd.DataFrame(bands_of(self.values), index=pd.Index(self.dates, name="date"))

    def to_dict(self) -> dict[str, Any]:
        bands = {"dates": date_labels(self.dates), "quantiles": bands_of(self.values)}
        return jsonable(bands | {"warnings": self.warnings})

    def plot(self, ax: MaybeAxes = None) -> Axes:
        """Draw R_t with its 50% and 90% bands."""
        return draw("rt_bands", self, ax)

    def _blocks(self) -> list[Block]:
        bands, labels = bands_of(self.values), date_labels(self.dates)
        shown = np.unique(np.linspace(0, len(labels) - 1, _ROWS_SHOWN).round().astype(int))
        rows = [(labels[i], *(band[i] for band in bands.values())) for i in shown]
        table = Table("Effective reproduction number", ("date", *bands), rows, 3)
        return [table]


def rt_bands(
    design: Design,
    values: dict[str, np.ndarray],
    warnings: tuple[str, ...],
    seed: int,
    particles: int | None,
) -> RtBands:
    if design.joint.dynamics is None:
        draws = over_draws(_along_the_grid, design, values)
    else:
        both = filtered_draws(design, values, seed, particles, of_states=True)
        draws = over_draws(_at_filtered_states, design, both)  # type: ignore[arg-type]
    is_known = np.isfinite(draws).all(axis=1)
    if not is_known.any():
        raise AnalysisError("R_t is not defined at any draw. ej.rt at typical values says why.")
    if lost := int(np.sum(~is_known)):
        warnings += (f"R_t is not defined at {lost} of {len(draws)} draws, which are left out.",)
    return RtBands(design.clock.dates(design.data.grid), draws[is_known], warnings)


def _at_filtered_states(joint: Joint, draw: tuple[Values, jax.Array], data: Data) -> jax.Array:
    hidden, scope = joint.hidden(data), joint.scope(draw[0], data)
    structure, size = structure_of(joint.inputs.model), hidden.system.layout.size

    def number(at: tuple[jax.Array, jax.Array]) -> jax.Array:
        t, state = at
        return effective_number(structure, t, state[:size], hidden.params(scope, t, state[size:]))

    return jax.lax.map(number, (data.grid, draw[1]))


def _along_the_grid(joint: Joint, values: Values, data: Data) -> jax.Array:
    structure, (params, _) = structure_of(joint.inputs.model), joint.model_inputs(values, data)
    states = joint.solve(values, data).states
    return jax.lax.map(
        lambda at: effective_number(structure, at[0], at[1], params), (data.grid, states)
    )
