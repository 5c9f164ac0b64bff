"""Which of several fits predicts the same data best, by ArviZ's leave-one-out estimate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epijax.inference.fits.results import Posterior
from epijax.inference.studies.study import design_of
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import StudyError
from epijax.support.types import Axes, Frame, MaybeAxes

# The standard error of a smaller difference cannot be trusted.
_SMALL_DIFFERENCE = 4.0
_PARETO_LIMIT = 0.7


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Tabular):
    """For each fit, best first: `elpd`, its `difference` from the best with that difference's
    `se`, and the number of rows at which the estimate is `unreliable`."""

    fits: dict[str, dict[str, float]]
    _fit_warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return jsonable({"fits": self.fits, "warnings": self.warnings})

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._fit_warnings + tuple(
            f"{name} is swayed too much by {row['unreliable']} of its rows (Pareto k above "
            f"{_PARETO_LIMIT}), so its elpd is too high."
            for name, row in self.fits.items()
            if row["unreliable"]
        )

    def plot(self, ax: MaybeAxes = None) -> Axes:
        """Draw each fit's difference from the best, with two standard errors."""
        return draw("comparison", self, ax)

    def to_frame(self) -> Frame:
        return pd.DataFrame.from_dict(self.fits, orient="index").rename_axis("fit")

    def _blocks(self) -> list[Block]:
        rows = [(name, *row.values()) for name, row in self.fits.items()]
        header = ("fit", "elpd", "difference", "se", "unreliable rows")
        best, second = list(self.fits)[:2]
        gap, error = -self.fits[second]["difference"], self.fits[second]["se"]
        is_clear = gap > max(2 * error, _SMALL_DIFFERENCE)
        return [
            Table("Leave-one-out comparison (a higher elpd is better)", header, rows, 4),
            f"{best} predicts left-out rows best."
            if is_clear
            else f"The data do not separate {best} from {second}.",
            "This scores filling in a row. To score forecasts, use a backtest.",
        ]


def compare_fits(fits: Mapping[str, Posterior]) -> Comparison:
    """Rank posteriors of the same data by expected log predictive density, over all streams."""
    from epijax.inference.fits.datasets import leave_one_out

    if not isinstance(fits, Mapping):
        raise StudyError("Name each fit, as in {'SIR': first, 'SEIR': second}.")
    if len(fits) < 2:
        raise StudyError("A comparison needs two or more different fits. Give another.")
    for name, fit in fits.items():
        if isinstance(fit, Posterior) and design_of(fit.study).joint.has_memory:
            raise StudyError(
                f"The rows of {name} depend on one another, through `dynamics` or `correlation`, "
                "so none can be left out alone. Compare backtests instead."
            )
        if not isinstance(fit, Posterior) or fit.method != "nuts":
            raise StudyError(
                f"{name} is not a posterior sampled by NUTS, which leaving out rows needs. Make it "
                "with ej.sample or `epijax fit`, by the default method."
            )
    designs = {name: design_of(fit.study) for name, fit in fits.items()}
    data = [np.concatenate([r.values[r.is_seen] for r in d.data.rows]) for d in designs.values()]
    if not all(np.array_equal(data[0], other) for other in data):
        raise StudyError(
            "These fits are of different data, or of streams in another order, so their scores "
            "cannot be compared."
        )
    pointwise, unreliable = {}, {}
    for name, fit in fits.items():
        pointwise[name], shapes = leave_one_out(designs[name], fit.draws)
        unreliable[name] = int(np.sum(shapes > _PARETO_LIMIT))
    order = sorted(pointwise, key=lambda name: -pointwise[name].sum())
    rows = {}
    for name in order:
        gaps = pointwise[name] - pointwise[order[0]]
        rows[name] = {
            "elpd": float(pointwise[name].sum()),
            "difference": float(gaps.sum()),
            "se": float(np.sqrt(len(gaps) * gaps.var())),
            "unreliable": unreliable[name],
        }
    return Comparison(rows, tuple(f"{k}: {text}" for k, v in fits.items() for text in v.warnings))
