"""Data simulated from a prior or a posterior, to set beside the real data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from epijax.inference.fits.draws import MAX_DRAWS, check_draws, over_draws, row_count, take
from epijax.inference.fits.filtered import filtered_draws, without_data
from epijax.inference.studies import correlated
from epijax.inference.studies.clock import date_labels
from epijax.inference.studies.file import StudyLike, as_study
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.inference.studies.quantities import Values
from epijax.inference.studies.study import Study, design_of
from epijax.support.checks import checked_count, checked_seed
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import StudyError, unknown_name
from epijax.support.quantiles import bands_of
from epijax.support.types import Axes, Frame, MaybeAxes

_INDEPENDENT = (
    "The likelihood takes rows as independent, and intervals are likely too narrow. Give the "
    "stream a `correlation`, or the study random `dynamics`."
)
_RUNS_LEFT = "Intervals may be too narrow. Let a further rate drift, or change the model."


@dataclass(frozen=True, repr=False, eq=False)
class Predictive(Tabular):
    """`predictive[stream]` is the simulated data, with a row for each draw."""

    study: Study
    values: dict[str, np.ndarray]
    """The unknowns behind each row."""
    expected: dict[str, np.ndarray]
    _simulated: dict[str, np.ndarray]
    failed: int
    """Draws left out because the model could not be solved at them."""
    source: str = "fit"

    def __getitem__(self, stream: str) -> np.ndarray:
        if stream not in self._simulated:
            raise StudyError(unknown_name("stream", stream, self._simulated))
        return self._simulated[stream]

    def to_frame(self) -> Frame:
        """The data and the quantiles of the simulated data, a row for each stream and date."""
        frames = []
        for observation in self.study.observations:
            series = observation.series
            columns = {"stream": observation.name, "date": series.dates, "observed": series.values}
            frames.append(pd.DataFrame(columns | bands_of(self[observation.name])))
        return pd.concat(frames, ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        streams = {
            o.name: {
                "dates": date_labels(o.series.dates),
                "observed": o.series.values,
                "quantiles": bands_of(self[o.name]),
                **self._checks[o.name],
            }
            for o in self.study.observations
        }
        about = {"source": self.source, "failed": self.failed, "warnings": self.warnings}
        return jsonable(about | {"streams": streams})

    def plot(self, ax: MaybeAxes = None, *, log: bool = False) -> "Axes | list[Axes]":
        """Draw each stream's data against 50% and 90% bands."""
        return draw("predictive", self, ax, log=log)

    def _agreement(
        self, stream: str, observed: np.ndarray, limits: np.ndarray
    ) -> dict[str, object]:
        is_seen = ~np.isnan(observed)
        if not is_seen.any():
            return {"values": 0, "inside_50": None, "inside_90": None, "autocorrelation": None}
        # All values under a limit of detection are alike.
        data, simulated = (np.maximum(a, limits)[..., is_seen] for a in (observed, self[stream]))
        q05, q25, _, q75, q95 = bands_of(simulated).values()
        ranks = ((simulated < data).mean(axis=0) + (simulated <= data).mean(axis=0) - 1) / 2
        total = ranks @ ranks
        return {
            "values": len(data),
            "inside_50": np.mean((q25 <= data) & (data <= q75)),
            "inside_90": np.mean((q05 <= data) & (data <= q95)),
            "autocorrelation": ranks[1:] @ ranks[:-1] / total if total else 0.0,
        }

    @cached_property
    def _checks(self) -> dict[str, dict[str, Any]]:
        streams = design_of(self.study).measurements
        return {m.name: self._agreement(m.name, m.series.values, m.limits) for m in streams}

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._misfit(), *self._failures())

    def _misfit(self) -> list[str]:
        texts = []
        for name, check in self._checks.items():
            if not check["values"]:
                continue
            noise = 3 / np.sqrt(check["values"])
            if not self.expected[name].any() and check["inside_90"] < 1:
                texts.append(
                    f"The model gives no {name} at all. Check that `initial` holds some infection."
                )
                continue
            if check["inside_90"] < 0.9 - max(0.3 * noise, 0.05):
                texts.append(
                    f"Only {check['inside_90']:.0%} of {name} lies in the 90% band: the "
                    f"{self.source} does not account for these data. Check the population in "
                    "`initial`, the priors, and that the likelihood allows enough noise."
                )
            if self.source == "fit" and check["autocorrelation"] > max(noise, 0.3):
                texts.append(
                    f"The residuals of {name} come in runs, so the model misses a pattern in time. "
                    + (_RUNS_LEFT if design_of(self.study).joint.has_memory else _INDEPENDENT)
                )
        return texts

    def _failures(self) -> list[str]:
        text = f"The model could not be solved at {self.failed} draws, which are left out."
        return [text] if self.failed else []

    def _blocks(self) -> list[Block]:
        header = ("stream", "values", "in 50% band", "in 90% band", "residual autocorrelation")
        rows = [(name, *check.values()) for name, check in self._checks.items()]
        table = Table(f"Data against simulations from the {self.source}", header, rows, 2)
        is_ahead = self.source == "fit" and design_of(self.study).joint.has_memory
        return [table, *["Each row is simulated given the data before it."] * is_ahead]


def prior_predictive(study: StudyLike, *, draws: int = 1000, seed: int = 0) -> Predictive:
    """Simulate data from the priors alone, on the dates of the study's data."""
    study, seed = as_study(study), checked_seed(seed, StudyError)
    draws = checked_count(draws, "draws", 1, MAX_DRAWS, StudyError)
    check_draws(draws, row_count(design_of(study)), "rows of data")
    return predict(study, prior_draws(study, draws, seed), seed, "prior")


def prior_draws(study: Study, count: int, seed: int) -> dict[str, np.ndarray]:
    count = checked_count(count, "draws", 1, MAX_DRAWS, StudyError)
    check_draws(count, design_of(study).joint.size, "unknowns")
    keys = jax.random.split(jax.random.key(seed), len(study.unknowns))
    return {
        name: np.asarray(prior.sample(key, (count,)))
        for key, (name, prior) in zip(keys, study.unknowns.items(), strict=True)
    }


def moments(
    joint: Joint, values: Values, data: Data
) -> tuple[list[jax.Array], list[jax.Array], jax.Array]:
    """Each stream's expected values, its likelihood's noise, and whether all is well."""
    means, is_solved = joint.expected(scope := joint.scope(values, data), data)
    noises = [s.noise_at(scope, rows) for s, rows in zip(joint.streams, data.rows, strict=True)]
    return means, [jax.numpy.atleast_1d(noise) for noise in noises], is_solved


def _scatter(joint: Joint, values: Values, data: Data) -> list[tuple[jax.Array, jax.Array | None]]:
    """Each stream's noise, and the correlation of each row's error with the last."""
    scope = joint.scope(values, data)
    return [
        (
            jax.numpy.atleast_1d(s.noise_at(scope, rows)),
            s.correlation.with_last(scope, rows) if s.correlation else None,
        )
        for s, rows in zip(joint.streams, data.rows, strict=True)
    ]


def predict(
    study: Study,
    values: dict[str, np.ndarray],
    seed: int,
    source: str = "fit",
    particles: int | None = None,
) -> Predictive:
    """Where rows depend on earlier ones, those of a fit are simulated given the earlier data."""
    design = design_of(study) if source == "fit" else without_data(design_of(study))
    check_draws(len(next(iter(values.values()))), row_count(design), "rows of data")
    if design.joint.dynamics is None:
        means, noises, is_solved = over_draws(moments, design, values)
    else:
        values, ahead = filtered_draws(design, values, seed, particles)
        means = [ahead[:, rows.at, i] for i, rows in enumerate(design.data.rows)]
        is_solved = np.ones(len(ahead), bool)
    if design.joint.has_memory:
        noises, links = zip(*over_draws(_scatter, design, values), strict=True)
    for numbers in (*means, *noises):
        is_solved &= np.isfinite(numbers).reshape(len(numbers), -1).all(axis=1)
    if not is_solved.any():
        raise StudyError(
            f"The model could not be solved at any draw from the {source}. Try ej.simulate at "
            "typical values, and check that the priors exclude negative rates."
        )
    rng, expected, simulated = np.random.default_rng([seed, 2]), {}, {}
    for i, (stream, rows) in enumerate(zip(design.joint.streams, design.data.rows, strict=True)):
        mean, noise = means[i][is_solved], noises[i][is_solved]
        if stream.correlation is None:
            drawn = LIKELIHOODS[stream.likelihood].draw(rng, mean, noise)
        else:
            arguments = mean, noise, links[i][is_solved]
            drawn = correlated.simulated(stream.likelihood, rng, arguments, rows)
        expected[stream.name], simulated[stream.name] = mean, drawn
    failed = int(np.sum(~is_solved))
    return Predictive(study, take(values, is_solved), expected, simulated, failed, source)
