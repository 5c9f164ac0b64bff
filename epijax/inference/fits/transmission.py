"""The effective reproduction number over a fit."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from epijax.analysis.structure import structure_of
from epijax.analysis.thresholds.effective import effective_number
from epijax.core.display import Block, Result, Table, draw, jsonable
from epijax.core.errors import AnalysisError
from epijax.inference.fits.draws import over_draws
from epijax.inference.fits.predictive import bands_of
from epijax.inference.studies.clock import date_labels
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.quantities import Values
from epijax.inference.studies.study import Study

_ROWS_SHOWN = 12


@dataclass(frozen=True, repr=False, eq=False)
class RtBands(Result):
    """R_t at `dates`, with a row of `draws` for each draw of the fit."""

    dates: np.ndarray
    draws: np.ndarray

    def to_frame(self) -> Any:
        import pandas as pd

        return pd.DataFrame(bands_of(self.draws), index=pd.Index(self.dates, name="date"))

    def to_dict(self) -> dict[str, Any]:
        return jsonable({"dates": date_labels(self.dates), "quantiles": bands_of(self.draws)})

    def plot(self, ax: Any = None) -> Any:
        return draw("rt_bands", self, ax)

    def _blocks(self) -> list[Block]:
        bands, labels = bands_of(self.draws), date_labels(self.dates)
        shown = np.unique(np.linspace(0, len(labels) - 1, _ROWS_SHOWN).round().astype(int))
        rows = [(labels[i], *(band[i] for band in bands.values())) for i in shown]
        return [Table("Effective reproduction number", ("date", *bands), rows, 3)]


def rt_bands(study: Study, values: dict[str, np.ndarray]) -> RtBands:
    draws = over_draws(_along_the_grid, study, values)
    draws = draws[np.isfinite(draws).all(axis=1)]
    if not len(draws):
        raise AnalysisError("R_t is not defined at any draw. ej.rt at typical values says why.")
    return RtBands(study._clock.dates(study._data.grid), draws)


def _along_the_grid(joint: Joint, values: Values, data: Data) -> Any:
    structure, (params, _) = structure_of(joint.inputs.model), joint.model_inputs(values, data)
    states = joint.solve(values, data).states
    return jax.lax.map(
        lambda at: effective_number(structure, at[0], at[1], params), (data.grid, states)
    )
