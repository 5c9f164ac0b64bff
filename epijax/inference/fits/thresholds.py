"""Threshold analysis over a posterior: R0, its elasticities, and the long-run regime."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.bifurcation.regime import REGIMES, regime_of
from epijax.analysis.equilibria.find import equilibria
from epijax.inference.fits.draws import Draws, entries, over_draws, take
from epijax.inference.fits.reproduction import definition, r0_at_mean, r0_notes
from epijax.inference.studies.design import Design
from epijax.inference.studies.inputs import scaled
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.quantities import Values
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import AnalysisError
from epijax.support.progress import progress_bar
from epijax.support.quantiles import INTERVAL_HEADINGS, interval_of
from epijax.support.types import Axes, Frame, MaybeAxes


@dataclass(frozen=True, repr=False, eq=False)
class PosteriorAnalysis(Tabular):
    """Draws of `r0` and of each elasticity, and the share of draws in each of the `regimes`."""

    r0: np.ndarray
    elasticities: dict[str, np.ndarray]
    regimes: dict[str, float] | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    r0_definition: str = "constant"
    """`periodic`, `at the start`, or `constant` if no rate changes in time."""
    r0_at_mean: np.ndarray | None = None
    """Draws of R0 at mean transmission, if a table of steps alternates as school terms do."""

    @property
    def probability_r0_above_one(self) -> float:
        """Among the draws that have an R0; NaN if none has."""
        known = self.r0[np.isfinite(self.r0)]
        return float(np.mean(known > 1)) if len(known) else np.nan

    def to_dict(self) -> dict[str, Any]:
        return jsonable(
            {
                "r0": _interval(self.r0),
                "r0_definition": self.r0_definition,
                "r0_at_mean": None if self.r0_at_mean is None else _interval(self.r0_at_mean),
                "probability_r0_above_one": self.probability_r0_above_one,
                "elasticities": {k: _interval(draws) for k, draws in self.elasticities.items()},
                "regimes": self.regimes,
                "notes": self.notes,
                "warnings": self.warnings,
            }
        )

    def to_frame(self) -> Frame:
        """R0 and each elasticity. `lower` and `upper` bound a 95% interval."""
        return pd.DataFrame.from_dict(self._intervals(), orient="index").rename_axis("name")

    def _intervals(self) -> dict[str, dict[str, float]]:
        named = {"R0": self.r0}
        if self.r0_at_mean is not None:
            named["R0 at mean transmission"] = self.r0_at_mean
        named |= {f"elasticity to {k}": v for k, v in self.elasticities.items()}
        return {name: _interval(draws) for name, draws in named.items()}

    def plot(self, ax: MaybeAxes = None) -> Axes:
        """Draw each elasticity with its 95% interval."""
        return draw("posterior_elasticities", self, ax)

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = []
        if np.isfinite(self.r0).any():
            rows = [(name, *row.values()) for name, row in self._intervals().items()]
            header = ("name", "mean", *INTERVAL_HEADINGS.values())
            blocks.append(Table("R0 over the draws", header, rows, 4))
            above = self.probability_r0_above_one
            blocks.append(f"R0 is above 1 in {above:.1%} of {np.isfinite(self.r0).sum()} draws.")
        if self.regimes is not None:
            shares = list(self.regimes.items())
            blocks.append(Table("Long-run regime", ("regime", "probability"), shares, 3))
        return [*blocks, *self.notes]


def analyse(
    design: Design, values: Draws, r0: np.ndarray, regimes: bool, warnings: tuple[str, ...]
) -> PosteriorAnalysis:
    count = len(next(iter(values.values())))
    notes, slopes, shares = r0_notes(design, take(values, None), r0), {}, None
    if np.isfinite(r0).any():
        found = over_draws(_elasticities, design, values)
        slopes = {name: draws for name, draws in entries(design, found, 1) if np.any(draws != 0)}
    if regimes:
        try:
            shares = _regimes(design, values, count)
            notes.append(
                "Regimes come from the equilibria and their local stability at "
                f"{count} draws, with any schedule at t = 0. A cycle around a "
                "stable endemic state is not looked for."
            )
        except AnalysisError as error:
            notes.append(f"No regimes are given. {error}")
    at_mean = r0_at_mean(design, values) if np.isfinite(r0).any() else None
    return PosteriorAnalysis(
        r0, slopes, shares, tuple(notes), warnings, definition(design), at_mean
    )


def _at_start(joint: Joint, values: Values, data: Data) -> Mapping[str, object]:
    params, initial = joint.model_inputs(values, data)
    return {"params": joint.inputs.at_start(params), "initial": initial}


def _elasticities(joint: Joint, values: Values, data: Data) -> Mapping[str, object]:
    """In a factor on each parameter, which a seasonal one has too; an array's, entry by entry."""
    params, initial = joint.model_inputs(values, data)

    def log_r0(factors: Values) -> jax.Array:
        moved = {k: scaled(params[k], v) for k, v in factors.items()}
        return jnp.log(joint.inputs.r0(moved, initial))

    ones = {k: jnp.ones(() if callable(v) else np.shape(v)) for k, v in params.items()}
    slopes = jax.grad(log_r0)(ones)
    return {
        k: v if callable(params[k]) else jnp.where(params[k] == 0, 0.0, v)
        for k, v in slopes.items()
    }


def _regimes(design: Design, values: Draws, count: int) -> dict[str, float]:
    inputs = over_draws(_at_start, design, values)
    counts: Counter[str] = Counter()
    with progress_bar("Finding equilibria", count) as advance:
        for i in range(count):
            counts[regime_of(equilibria(design.joint.inputs.model, **take(inputs, i)))] += 1
            advance(1)
    return {regime: counts[regime] / count for regime in REGIMES}


def _interval(draws: np.ndarray) -> dict[str, float]:
    known = draws[np.isfinite(draws)]
    interval = interval_of(known if len(known) else np.full(1, np.nan))
    return {key: float(value) for key, value in interval.items()}
