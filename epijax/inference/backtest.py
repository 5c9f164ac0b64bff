"""A rolling backtest: refit at past dates, forecast, and score against what followed."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from epijax.inference.fits.predictive import prior_draws
from epijax.inference.forecast import HUB_LEVELS, checked_horizon
from epijax.inference.methods.sample import sample
from epijax.inference.studies.clock import date_labels
from epijax.inference.studies.file import StudyLike, as_study
from epijax.inference.studies.quantities import Values, within
from epijax.inference.studies.rows import MAX_TIMES
from epijax.inference.studies.study import Study, design_of
from epijax.inference.studies.varying import Covariate
from epijax.inference.vintages import History
from epijax.support.checks import checked_count, checked_seed
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import EpijaxWarning, StudyError, warn
from epijax.support.progress import progress_bar, takes_progress
from epijax.support.quantiles import bands_of
from epijax.support.types import Axes, Frame, MaybeAxes

_FEWEST_ROWS = 4
_FINAL = 0.05
_BASELINE_DRAWS = 10_000
_SCORES = ("wis", "inside_50", "inside_90")


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Tabular):
    """Each forecast of the `model` and of the flat `baseline`, with its scores."""

    study: Study
    forecasts: list[dict[str, Any]]
    warnings: tuple[str, ...]

    @property
    def scores(self) -> dict[str, dict[str, dict[str, float]]]:
        """By stream and forecaster: the mean weighted interval score, and coverage of the bands."""
        means = self.to_frame().groupby(["stream", "forecaster"], sort=False)[list(_SCORES)].mean()
        return {name: means.loc[name].to_dict("index") for name in means.index.unique("stream")}

    def to_frame(self) -> Frame:
        return pd.DataFrame(self.forecasts)

    def to_dict(self) -> dict[str, Any]:
        return jsonable(
            {"scores": self.scores, "forecasts": self.forecasts, "warnings": self.warnings}
        )

    def plot(self, ax: MaybeAxes = None) -> "Axes | list[Axes]":
        """Draw each past forecast and the flat baseline, against what followed."""
        return draw("backtest", self, ax)

    def _blocks(self) -> list[Block]:
        scores = self.scores
        rows = [
            (name, who, *row.values()) for name, both in scores.items() for who, row in both.items()
        ]
        header = ("stream", "forecaster", "weighted interval score", "in 50% band", "in 90% band")
        verdicts = []
        for name, both in scores.items():
            ours, flat = both["model"]["wis"], both["baseline"]["wis"]
            word = "better than" if ours < flat else "worse than" if ours > flat else "as well as"
            verdicts.append(
                f"For {name}, the model scores {word} the flat baseline: {ours:.4g} against "
                f"{flat:.4g}."
            )
        origins = len({record["origin"] for record in self.forecasts})
        table = Table(f"Backtest from {origins} origins (a lower score is better)", header, rows, 3)
        return [table, *verdicts]


@takes_progress
def backtest(
    study: StudyLike,
    horizon: int,
    *,
    origins: int = 5,
    every: int | None = None,
    seed: int = 0,
    progress: bool = True,
    **sampling: Any,
) -> Backtest:
    """Score forecasts of the next `horizon` rows from the last `origins` dates that allow it.

    Origins are `every` rows of the first stream apart, by default the horizon. Each fit is
    `ej.sample(**sampling)` with all later data hidden. Where a file has vintages, the fit sees the
    first that held the origin's row, and is scored against the latest. The baseline carries the
    last value forward, and widens it by the past changes, taken with either sign.
    """
    study = as_study(study)
    measurements = design_of(study).measurements
    horizon, seed = checked_horizon(horizon), checked_seed(seed, StudyError)
    origins = checked_count(origins, "origins", 1, MAX_TIMES, StudyError)
    every = horizon if every is None else checked_count(every, "every", 1, MAX_TIMES, StudyError)
    is_final = _final_rows(study)
    ends = measurements[0].spans[1][: len(np.trim_zeros(is_final[measurements[0].name], "b"))]
    if len(ends) - horizon - every * (origins - 1) < _FEWEST_ROWS:
        raise StudyError(
            f"{len(ends)} rows cannot hold {origins} origins {every} apart, with {_FEWEST_ROWS} "
            f"rows before them and {horizon} after. Lower `origins`, `every` or `horizon`."
        )
    records, problems, rng = [], list(study.warnings), np.random.default_rng([seed, 6])
    history = History(measurements)
    if within(design_of(study).joint, Covariate):
        problems.append(
            "The backtest knows each covariate after the origin, which may flatter the model."
        )
    with progress_bar("Backtesting", origins) as advance:
        for row in len(ends) - 1 - horizon - every * np.arange(origins)[::-1]:
            origin = date_labels(measurements[0].series.dates[row])
            is_past = {o.name: o.spans[1] <= ends[row] for o in measurements}
            past, vintage = history.as_they_stood(ends[row])
            try:
                then = history.study_with(study, past, vintage)
            except StudyError as error:
                raise StudyError(f"In the vintage of {vintage}: {error}") from None
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", EpijaxWarning)
                fit = sample(then, seed=seed, progress=False, **sampling)
            problems += [f"At the origin {origin}: {message}" for message in fit.warnings]
            predictive = fit.predictive(draws=None)
            for o in measurements:
                known = np.flatnonzero(~np.isnan(past[o.name]))
                for h, target in enumerate(np.flatnonzero(~is_past[o.name])[:horizon], 1):
                    truth = o.series.values[target]
                    if np.isnan(truth) or not is_final[o.name][target] or not len(known):
                        continue
                    about = {
                        "stream": o.name,
                        "origin": origin,
                        "horizon": h,
                        "date": date_labels(o.series.dates[target]),
                    } | ({"as_of": vintage} if vintage else {})
                    flat = _baseline(past[o.name][known], target - known[-1], rng)
                    for who, draws in (
                        ("model", predictive[o.name][:, target]),
                        ("baseline", flat),
                    ):
                        records.append(about | {"forecaster": who} | _scored(draws, truth))
            advance(1)
    if not records:
        raise StudyError("All the data after the origins are missing, so nothing can be scored.")
    problems += dict.fromkeys(history.warnings)
    warn(*problems)
    return Backtest(study, records, tuple(problems))


def _final_rows(study: Study) -> dict[str, np.ndarray]:
    """A row that truncation leaves far from its final value is no truth to score against."""
    design = design_of(study)
    values: Values = {}
    if any(stream.truncation is not None for stream in design.joint.streams):
        typical = {k: np.median(v, axis=0) for k, v in prior_draws(study, 101, 0).items()}
        values = design.joint.scope(typical, design.data)
    return {
        s.name: np.isclose(s.completeness(values, rows), np.ones_like(rows.values), 0, _FINAL)
        for s, rows in zip(design.joint.streams, design.data.rows, strict=True)
    }


def weighted_interval_score(quantiles: np.ndarray, truth: float) -> float:
    """The score of Bracher et al. (2021) at `HUB_LEVELS`: twice the mean pinball loss."""
    return float(2 * np.mean(((truth < quantiles) - HUB_LEVELS) * (quantiles - truth)))


def _scored(draws: np.ndarray, truth: float) -> dict[str, object]:
    q05, q25, q50, q75, q95 = bands_of(draws).values()
    return {
        "observed": truth,
        "5%": q05,
        "50%": q50,
        "95%": q95,
        "wis": weighted_interval_score(np.quantile(draws, HUB_LEVELS), truth),
        "inside_50": bool(q25 <= truth <= q75),
        "inside_90": bool(q05 <= truth <= q95),
    }


def _baseline(past: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
    changes = np.diff(past) if len(past) > 1 else np.zeros(1)
    either_sign = np.concatenate([changes, -changes])
    walks = rng.choice(either_sign, (_BASELINE_DRAWS // 2, steps)).sum(axis=1)
    return np.maximum(past[-1] + np.concatenate([walks, -walks]), 0 if past.min() >= 0 else -np.inf)
