"""What `ej.fit` and `ej.sample` return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epijax.core.types import Compartments, Params
from epijax.inference.fits.draws import over_draws, pool_chains, row_count, take, thinned
from epijax.inference.fits.predictive import Predictive, predict
from epijax.inference.fits.reproduction import definition, has_own_r0, together
from epijax.inference.fits.thresholds import PosteriorAnalysis, analyse
from epijax.inference.fits.transmission import RtBands, rt_bands
from epijax.inference.studies.clock import Clock
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.quantities import Values
from epijax.inference.studies.study import Study, design_of
from epijax.support.checks import MAX_VALUES, checked_seed
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import RunWarning, StudyError, unknown_name, warn
from epijax.support.files import as_path
from epijax.support.progress import takes_progress
from epijax.support.quantiles import INTERVAL_HEADINGS
from epijax.support.types import Axes, Frame, MaybeAxes, Tree

if TYPE_CHECKING:
    import xarray as xr

Summary = dict[str, dict[str, dict[str, Any]]]
"""`parameters` and `derived`, each a row of `COLUMNS` for every label."""

COLUMNS = ("mean", "sd", "lower", "median", "upper", "rhat", "ess", "ess_tail")
_TOO_LARGE = (
    f"The draws times the rows of data are over {MAX_VALUES:,}, so ArviZ's groups of data, log "
    "likelihoods and simulations are left out. ej.load needs none of them."
)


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
    """The method's options and outcome."""

    @property
    def converged(self) -> bool:
        return bool(self._details["converged"])

    def model_inputs(self, *, draws: int | None = None) -> tuple[Params, Compartments]:
        """`params` and `initial` with a leading axis of draws, ready for `jax.vmap`."""
        return over_draws(Joint.model_inputs, design_of(self.study), thinned(self.draws, draws))

    def apply(self, function: Callable[..., Tree], *, draws: int | None = None) -> Tree:
        """`function(model, params=, initial=)` at each draw, stacked: `fit.apply(ej.elasticities)`.

        The function must be traceable by JAX. `draws` thins the draws evenly to that many.
        """

        def at(joint: Joint, values: Values, data: Data) -> object:
            params, initial = joint.model_inputs(values, data)
            return function(joint.inputs.model, params=params, initial=initial)

        return over_draws(at, design_of(self.study), thinned(self.draws, draws))

    def predictive(self, *, draws: int | None = 1000, seed: int | None = None) -> Predictive:
        """Data simulated from the fit, beside the real data."""
        if (draws, seed) == (1000, None):
            return self._predictive
        seed = self.seed if seed is None else checked_seed(seed, StudyError)
        return predict(self.study, thinned(self.draws, draws), seed, particles=self._particles)

    def rt(self, *, draws: int | None = 400) -> RtBands:
        """The effective reproduction number over the span of the data, with bands."""
        return rt_bands(
            design_of(self.study),
            thinned(self.draws, draws),
            self.warnings,
            self.seed,
            self._particles,
        )

    @takes_progress
    def analysis(
        self, *, draws: int = 400, regimes: bool = True, progress: bool = True
    ) -> PosteriorAnalysis:
        """R0, its elasticities, and the probability of R0 > 1 and of each long-run regime."""
        values, r0 = thinned(self.draws, draws), pool_chains(self.derived["r0"])
        return analyse(design_of(self.study), values, r0, regimes, self.warnings)

    def save(self, path: str | Path) -> None:
        """Write one netCDF file that `ej.load` and ArviZ both open.

        It may replace a finished fit, but no other file, and no unfinished run but its own.
        """
        from epijax.inference.fits.replacing import save

        settings = {"method": self.method, "seed": self.seed, **self._details}
        is_finished = self.derived["r0"].shape[1] >= self._details.get("draws", 0)
        header, groups = {"result": result_record(self)}, groups_of(self)
        save(as_path(path), self.study, settings, header, groups, is_finished=is_finished)

    def to_arviz(self) -> Any:
        """An `InferenceData` under ArviZ 0.x, and an xarray `DataTree` from ArviZ 1 on."""
        from epijax.inference.fits.datasets import container

        return container(groups_of(self))

    def to_frame(self) -> Frame:
        """The summary, a row for each number. `lower` and `upper` bound a 95% interval."""
        rows = together(design_of(self.study), self.summary["parameters"], self.summary["derived"])
        return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("name")

    def to_dict(self) -> dict[str, Any]:
        counts = {"divergences": "diverging", "failed_solves": "failed_solves"}
        return jsonable(
            {
                "model": self.study.model.name,
                "method": self.method,
                "seed": self.seed,
                **self.summary,
                "r0_definition": definition(design_of(self.study)),
                **{
                    k: self._stats[v].sum() if v in self._stats else None for k, v in counts.items()
                },
                **self._details,
                "notes": self.notes,
                "warnings": self.warnings,
            }
        )

    def plot(self, ax: MaybeAxes = None, *, kind: str = "data") -> "Axes | list[Axes]":
        """Draw the `data` against predictive bands, `parameters` against priors, or `traces`."""
        kinds = ("data", "parameters", "traces")
        if kind not in kinds:
            raise StudyError(unknown_name("kind of plot", kind, kinds))
        return self.predictive().plot(ax) if kind == "data" else draw(kind, self, ax)

    @property
    def _clock(self) -> Clock:
        """For `ej.scenarios`, which lies below this package."""
        if (inputs := design_of(self.study).joint.inputs).pulses or inputs.onset is not None:
            raise StudyError(
                "Scenarios would leave out this study's `pulses` and `onset`. Return the pulses "
                "among the model's flows, and estimate a starting value in place of the onset."
            )
        if (dynamics := design_of(self.study).joint.dynamics) is not None:
            raise dynamics.refusal(
                "scenarios would leave out the path that the epidemic took",
                "For new epidemics, pass the model and the fit's estimates.",
            )
        return design_of(self.study).clock

    @property
    def _particles(self) -> int | None:
        return self._details.get("particles")

    @cached_property
    def _predictive(self) -> Predictive:
        return predict(self.study, thinned(self.draws, 1000), self.seed, particles=self._particles)

    def _named(self, name: str, table: Mapping[str, Tree]) -> Tree:
        if name not in table:
            raise StudyError(unknown_name("estimate", name, table))
        return table[name]

    def _tables(self, columns: Mapping[str, str]) -> list[Block]:
        design, tables = design_of(self.study), list[Block]()
        shown: set[str] = set()
        for group, rows in self.summary.items():
            # With a prior on R0, it is among the parameters already.
            own = {k: row for k, row in rows.items() if k not in shown or has_own_r0(design)}
            cells = [(k, *(_cell(row[key], key) for key in columns)) for k, row in own.items()]
            if cells:
                header = "name", *columns.values()
                tables.append(Table(group.capitalize(), header, cells, digits=4))
            shown |= rows.keys()
        return [self.notes[0], *tables, *self.notes[1:]]


class Fit(Fitted):
    """An optimum. `fit["beta"]` is an estimate, and the draws are its normal approximation."""

    def __getitem__(self, name: str) -> Any:
        return np.asarray(self._named(name, self._details["estimates"]), dtype=float)[()]

    @property
    def params(self) -> Params:
        """The model's parameters at the optimum, to pass to any other function."""
        return self._inputs[0]

    @property
    def initial(self) -> Compartments:
        return self._inputs[1]

    @cached_property
    def _inputs(self) -> tuple[Params, Compartments]:
        values = {name: np.asarray(self[name])[None] for name in self.draws}
        return take(over_draws(Joint.model_inputs, design_of(self.study), values), 0)

    def _blocks(self) -> list[Block]:
        return self._tables({"mean": "estimate", "sd": "sd", "lower": "2.5%", "upper": "97.5%"})


class Posterior(Fitted):
    """A posterior. `posterior["beta"]` is all its draws, chain after chain."""

    def __getitem__(self, name: str) -> np.ndarray:
        draws = together(design_of(self.study), self.draws, self.derived)
        return pool_chains(self._named(name, draws))

    def _blocks(self) -> list[Block]:
        columns = {"mean": "mean", "sd": "sd", **INTERVAL_HEADINGS}
        return self._tables(columns | ({"rhat": "R-hat", "ess": "ESS"} if self._stats else {}))


def result_record(fit: Fitted) -> dict[str, object]:
    record = {key: getattr(fit, key) for key in ("method", "seed", "summary", "notes", "warnings")}
    kind = "optimum" if isinstance(fit, Fit) else "posterior"
    return {"kind": kind, "derived": list(fit.derived), **record, "details": fit._details}


def groups_of(fit: Fitted, *, with_data: bool = True) -> dict[str, "xr.Dataset"]:
    """ArviZ's groups. Those of the data need a solve at every draw."""
    from epijax.inference.fits.datasets import data_groups, draw_groups

    design = design_of(fit.study)
    groups = draw_groups(design, together(design, fit.draws, fit.derived), fit._stats)
    if with_data and fit.derived["r0"].size * row_count(design) > MAX_VALUES:
        warn(_TOO_LARGE, category=RunWarning)
        return groups
    return groups | (data_groups(design, fit.draws, fit.seed) if with_data else {})


def _cell(value: float | None, column: str) -> float | None:
    if value is None or not np.isfinite(value):
        return None
    return round(value) if column == "ess" else value
