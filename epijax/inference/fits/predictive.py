"""Data simulated from a prior or a posterior, to set beside the real data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from epijax.core.display import Block, Caution, Result, Table, draw, jsonable
from epijax.core.errors import StudyError, unknown_name
from epijax.inference.fits.draws import over_draws, take
from epijax.inference.studies.clock import date_labels
from epijax.inference.studies.file import StudyLike, as_study
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.inference.studies.quantities import Values
from epijax.inference.studies.study import Study

if TYPE_CHECKING:
    import pandas as pd

MAX_DRAWS = 1_000_000
_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, repr=False, eq=False)
class Predictive(Result):
    """`predictive[stream]` is the simulated data, with a row for each draw."""

    study: Study
    values: dict[str, np.ndarray]
    """The unknowns behind each row."""
    expected: dict[str, np.ndarray]
    simulated: dict[str, np.ndarray]
    failed: int
    """Draws left out because the model could not be solved at them."""
    source: str = "fit"

    def __getitem__(self, stream: str) -> np.ndarray:
        if stream not in self.simulated:
            raise StudyError(unknown_name("stream", stream, self.simulated))
        return self.simulated[stream]

    def to_frame(self) -> "pd.DataFrame":
        """The data and the quantiles of the simulated data, a row for each stream and date."""
        import pandas as pd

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
                **self._agreement(o.name, o.series.values),
            }
            for o in self.study.observations
        }
        return jsonable({"source": self.source, "failed": self.failed, "streams": streams})

    def plot(self, ax: Any = None, *, log: bool = False) -> Any:
        """Draw each stream's data against 50% and 90% bands."""
        return draw("predictive", self, ax, log=log)

    def _agreement(self, stream: str, observed: np.ndarray) -> dict[str, Any]:
        is_seen = ~np.isnan(observed)
        if not is_seen.any():
            return {"values": 0, "inside_50": None, "inside_90": None, "autocorrelation": None}
        data, simulated = observed[is_seen], self[stream][:, is_seen]
        q05, q25, _, q75, q95 = bands_of(simulated).values()
        ranks = ((simulated < data).mean(axis=0) + (simulated <= data).mean(axis=0) - 1) / 2
        spread = ranks @ ranks
        return {
            "values": len(data),
            "inside_50": np.mean((q25 <= data) & (data <= q75)),
            "inside_90": np.mean((q05 <= data) & (data <= q95)),
            "autocorrelation": ranks[1:] @ ranks[:-1] / spread if spread else 0.0,
        }

    def _blocks(self) -> list[Block]:
        checks = {o.name: self._agreement(o.name, o.series.values) for o in self.study.observations}
        header = ("stream", "values", "in 50% band", "in 90% band", "residual autocorrelation")
        rows = [(name, *check.values()) for name, check in checks.items()]
        blocks: list[Block] = [
            Table(f"Data against simulations from the {self.source}", header, rows, 2)
        ]
        for name, check in checks.items():
            noise = 3 / np.sqrt(max(check["values"], 1))
            if check["values"] and check["inside_90"] < 0.9 - max(0.3 * noise, 0.05):
                blocks.append(
                    Caution(
                        f"Only {check['inside_90']:.0%} of {name} lies in the 90% band: the "
                        f"{self.source} does not account for these data."
                    )
                )
            if (
                self.source == "fit"
                and check["values"]
                and check["autocorrelation"] > max(noise, 0.3)
            ):
                blocks.append(
                    Caution(
                        f"The residuals of {name} come in runs, so the model misses a pattern in "
                        "time. The likelihood takes rows as independent, and intervals are likely "
                        "too narrow."
                    )
                )
        if self.failed:
            blocks.append(
                Caution(
                    f"The model could not be solved at {self.failed} draws, which are left out."
                )
            )
        return blocks


def bands_of(draws: np.ndarray) -> dict[str, np.ndarray]:
    """The median of the draws along the first axis, and the edges of 50% and 90% bands."""
    quantiles = np.quantile(draws, _LEVELS, axis=0)
    return {f"{level:.0%}": values for level, values in zip(_LEVELS, quantiles, strict=True)}


def prior_predictive(study: StudyLike, *, draws: int = 1000, seed: int = 0) -> Predictive:
    """Simulate data from the priors alone, on the dates of the study's data."""
    study = as_study(study)
    return predict(study, prior_draws(study, draws, seed), seed, "prior")


def prior_draws(study: Study, count: int, seed: int) -> dict[str, np.ndarray]:
    if not isinstance(count, int) or not 1 <= count <= MAX_DRAWS:
        raise StudyError(f"`draws` must be from 1 to {MAX_DRAWS:,}, not {count!r}.")
    keys = jax.random.split(jax.random.key(seed), len(study.unknowns))
    return {
        name: np.asarray(prior.sample(key, (count,)))
        for key, (name, prior) in zip(keys, study.unknowns.items(), strict=True)
    }


def moments(joint: Joint, values: Values, data: Data) -> tuple[list[Any], list[Any], Any]:
    """Each stream's expected values, the spread of its likelihood, and whether all is well."""
    means, is_solved = joint.expected(values, data)
    spreads = [s.spread_at(values, rows) for s, rows in zip(joint.streams, data.rows, strict=True)]
    return means, [jax.numpy.atleast_1d(spread) for spread in spreads], is_solved


def predict(
    study: Study, values: dict[str, np.ndarray], seed: int, source: str = "fit"
) -> Predictive:
    means, spreads, is_solved = over_draws(moments, study, values)
    is_solved &= np.all([np.isfinite(mean).all(axis=1) for mean in means], axis=0)
    if not is_solved.any():
        raise StudyError(
            f"The model could not be solved at any draw from the {source}. Try ej.simulate at "
            "typical values, and check that the priors exclude negative rates."
        )
    rng, expected, simulated = np.random.default_rng([seed, 2]), {}, {}
    for stream, mean, spread in zip(study._joint.streams, means, spreads, strict=True):
        mean = expected[stream.name] = mean[is_solved]
        simulated[stream.name] = LIKELIHOODS[stream.likelihood].draw(rng, mean, spread[is_solved])
    return Predictive(
        study, take(values, is_solved), expected, simulated, int(np.sum(~is_solved)), source
    )
