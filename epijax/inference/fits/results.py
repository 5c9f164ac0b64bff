"""What `ej.fit` and `ej.sample` return."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from epijax.analysis.structure import structure_of
from epijax.core.types import Params
from epijax.inference.fits.draws import over_draws, take
from epijax.inference.fits.predictive import MAX_DRAWS, Predictive, predict
from epijax.inference.studies.joint import Joint
from epijax.inference.studies.study import Study
from epijax.support.checks import checked_count, checked_seed
from epijax.support.display import Block, Table, Tabular, draw, jsonable
from epijax.support.errors import StudyError, WarningText, unknown_name
from epijax.support.progress import takes_progress
from epijax.support.quantiles import INTERVAL_HEADINGS

if TYPE_CHECKING:
    import pandas as pd

    from epijax.inference.fits.thresholds import PosteriorAnalysis
    from epijax.inference.fits.transmission import RtBands

Summary = dict[str, dict[str, dict[str, Any]]]
"""`parameters` and `derived`, each a row of `COLUMNS` for every label."""

COLUMNS = ("mean", "sd", "lower", "median", "upper", "rhat", "ess", "ess_tail")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fitted(Tabular):
    """Estimates of a study's unknowns, with draws that carry their uncertainty into any result."""

    study: Study
    method: str
    seed: int
    draws: dict[str, np.ndarray]
    """Each unknown, with shape (chains, draws, ...)."""
    derived: dict[str, np.ndarray]
    """The same for R0, and for whatever is set through another unknown."""
    summary: Summary
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _stats: dict[str, np.ndarray] = field(default_factory=dict)
    """The sampler's record of each draw."""
    _details: dict[str, Any] = field(default_factory=dict)
    """The method's settings and outcome."""

    @property
    def converged(self) -> bool:
        return bool(self._details["converged"])

    def model_inputs(self, *, draws: int | None = None) -> tuple[Params, Params]:
        """`params` and `initial` with a leading axis of draws, ready for `jax.vmap`."""
        return over_draws(Joint.model_inputs, self.study, self._thinned(draws))

    def apply(self, function: Callable[..., Any], *, draws: int | None = None) -> Any:
        """`function(model, params=, initial=)` at each draw, stacked: `fit.apply(ej.elasticities)`.

        The function must be traceable by JAX. `draws` thins the draws evenly to that many.
        """

        def at(joint: Joint, values: Any, data: Any) -> Any:
            params, initial = joint.model_inputs(values, data)
            return function(joint.inputs.model, params=params, initial=initial)

        return over_draws(at, self.study, self._thinned(draws))

    def predictive(self, *, draws: int | None = 1000, seed: int | None = None) -> Predictive:
        """Data simulated from the fit, beside the real data."""
        if (draws, seed) == (1000, None):
            return self._predictive
        seed = self.seed if seed is None else checked_seed(seed, StudyError)
        return predict(self.study, self._thinned(draws), seed)

    def rt(self, *, draws: int | None = 400) -> "RtBands":
        """The effective reproduction number over the span of the data, with bands."""
        from epijax.inference.fits.transmission import rt_bands

        return rt_bands(self.study, self._thinned(draws), self.warnings)

    @takes_progress
    def analysis(
        self, *, draws: int = 400, regimes: bool = True, progress: bool = True
    ) -> "PosteriorAnalysis":
        """R0, its elasticities, and the probability of R0 > 1 and of each long-run regime."""
        from epijax.inference.fits.thresholds import analyse

        return analyse(self, draws, regimes)

    def save(self, path: str | Path) -> None:
        """Write one netCDF file that `ej.load` and ArviZ both open."""
        from epijax.inference.fits.storage import save

        save(self, path)

    def to_arviz(self) -> Any:
        """An `InferenceData` under ArviZ 0.x, and an xarray `DataTree` from ArviZ 1 on."""
        from epijax.inference.fits.datasets import to_arviz

        return to_arviz(self)

    def to_frame(self) -> "pd.DataFrame":
        """The summary, a row for each number. `lower` and `upper` bound a 95% interval."""
        import pandas as pd

        rows = self.summary["parameters"] | self.summary["derived"]
        return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("name")

    def to_dict(self) -> dict[str, Any]:
        counts = {"divergences": "diverging", "failed_solves": "failed_solves"}
        return jsonable(
            {
                "model": self.study.model.name,
                "method": self.method,
                "seed": self.seed,
                **self.summary,
                **{k: self._stats[v].sum() if self._stats else None for k, v in counts.items()},
                **self._details,
                "notes": self.notes,
                "warnings": self.warnings,
            }
        )

    def plot(self, ax: Any = None, *, kind: str = "data") -> Any:
        """Draw the `data` against predictive bands, `parameters` against priors, or `traces`."""
        kinds = ("data", "parameters", "traces")
        if kind not in kinds:
            raise StudyError(unknown_name("kind of plot", kind, kinds))
        return self.predictive().plot(ax) if kind == "data" else draw(kind, self, ax)

    @cached_property
    def _predictive(self) -> Predictive:
        return predict(self.study, self._thinned(1000), self.seed)

    def _thinned(self, count: int | None) -> dict[str, np.ndarray]:
        flat = jax.tree.map(pool_chains, self.draws)
        total = len(next(iter(flat.values())))
        if count is not None:
            count = checked_count(count, "draws", 1, MAX_DRAWS, StudyError)
        return take(flat, np.linspace(0, total - 1, min(count or total, total)).round().astype(int))

    def _named(self, name: str, table: Mapping[str, Any]) -> Any:
        if name not in table:
            raise StudyError(unknown_name("estimate", name, table))
        return table[name]

    def _tables(self, columns: Mapping[str, str]) -> list[Block]:
        tables: list[Block] = []
        for group, rows in self.summary.items():
            cells = [
                (label, *(_cell(row[key], key) for key in columns)) for label, row in rows.items()
            ]
            tables.append(Table(group.capitalize(), ("name", *columns.values()), cells, digits=4))
        return [self.notes[0], *tables, *self.notes[1:], *map(WarningText, self.warnings)]


class Fit(Fitted):
    """An optimum. `fit["beta"]` is an estimate, and the draws are its normal approximation."""

    def __getitem__(self, name: str) -> Any:
        return np.asarray(self._named(name, self._details["estimates"]), dtype=float)[()]

    @property
    def params(self) -> Params:
        """The model's parameters at the optimum, to pass to any other function."""
        return self._inputs[0]

    @property
    def initial(self) -> Params:
        return self._inputs[1]

    @cached_property
    def _inputs(self) -> tuple[Params, Params]:
        values = {name: np.asarray(self[name])[None] for name in self.draws}
        return take(over_draws(Joint.model_inputs, self.study, values), 0)

    def _blocks(self) -> list[Block]:
        return self._tables({"mean": "estimate", "sd": "sd", "lower": "2.5%", "upper": "97.5%"})


class Posterior(Fitted):
    """A posterior. `posterior["beta"]` is all its draws, chain after chain."""

    def __getitem__(self, name: str) -> np.ndarray:
        return pool_chains(self._named(name, self.draws | self.derived))

    def _blocks(self) -> list[Block]:
        columns = {"mean": "mean", "sd": "sd", **INTERVAL_HEADINGS}
        return self._tables(columns | ({"rhat": "R-hat", "ess": "ESS"} if self._stats else {}))


def pool_chains(draws: np.ndarray) -> np.ndarray:
    return draws.reshape(-1, *draws.shape[2:])


def entries(study: Study, arrays: Mapping[str, Any], leading: int) -> Iterator[tuple[str, Any]]:
    """Each single number of the named arrays, with a label such as `weekday[Mon]`."""
    known = {unknown.name: unknown.axes for unknown in study._joint.unknowns}
    for name in sorted(arrays, key=lambda key: [*known, key].index(key)):
        array = np.asarray(arrays[name])
        shape = array.shape[leading:]
        axes = known.get(name) or [map(str, range(length)) for length in shape]
        for index, labels in zip(np.ndindex(shape), itertools.product(*axes), strict=True):
            yield (f"{name}[{', '.join(labels)}]" if shape else name), array[(..., *index)]


def r0_notes(study: Study, r0: np.ndarray) -> list[str]:
    """What the reported R0 means, where that is not plain."""
    inputs, missing = study._joint.inputs, float(np.mean(np.isnan(r0)))
    if missing:
        share = "" if missing == 1 else f" at {missing:.1%} of the draws"
        return [f"R0 is not defined{share}; `epijax analyze` at typical values says why."]
    notes = ["R0 is the periodic R0 of Wang and Zhao."] if inputs.model.period else []
    if names := inputs.held_for_r0(study._data.params):
        notes.append(f"R0 takes {', '.join(names)} at t = 0.")
    may_start = inputs.estimated[1] | {k for k, v in study._data.initial.items() if np.any(v)}
    susceptible = itertools.chain(*structure_of(inputs.model).sources.values())
    if may_start - {*inputs.model.infected, *susceptible}:
        notes.append("R0 is lowered by any immunity at the start that the model never drains.")
    return notes


def _cell(value: Any, column: str) -> Any:
    if value is None or not np.isfinite(value):
        return None
    return round(value) if column == "ess" else value
