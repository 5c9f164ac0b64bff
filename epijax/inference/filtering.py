"""`ej.particle_filter`: the likelihood and the hidden states of a stochastic study."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from scipy.special import logsumexp, softmax

from epijax.core.model import system_of
from epijax.inference.filters.particle import Pass
from epijax.inference.studies.clock import date_labels
from epijax.inference.studies.design import Design
from epijax.inference.studies.dynamics import MOST_PARTICLES
from epijax.inference.studies.file import StudyLike, as_study
from epijax.inference.studies.markov import check_swarm, run_filter
from epijax.inference.studies.strains import step_warnings
from epijax.inference.studies.study import design_of
from epijax.solvers.stochastic.variates import quick_key
from epijax.support.checks import check_size, checked_count, checked_seed
from epijax.support.devices import across_devices
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import StudyError, warn
from epijax.support.progress import takes_progress, with_progress
from epijax.support.types import Axes, Frame, MaybeAxes, Scalar

_PARTICLES, _KEPT, _MOST_REPLICATES = 2000, 200, 1000
_FEWEST_EFFECTIVE, _ROWS_SHOWN = 5, 5


@dataclass(frozen=True, repr=False, eq=False)
class Filtered(Tabular):
    """The log likelihood with its Monte Carlo `standard_error`, and the states at `dates`.

    `states` is each compartment's mean given the data so far, and `samples` has draws of it along
    a first axis, with the factor on each parameter that drifts. Each of `rows` has its `share` of
    the log likelihood, and the `effective_size` of the swarm that met it.
    """

    log_likelihood: float
    standard_error: float
    particles: int
    replicates: int
    dates: np.ndarray
    states: dict[str, np.ndarray]
    samples: dict[str, np.ndarray]
    rows: list[dict[str, Any]]
    warnings: tuple[str, ...]

    def to_frame(self) -> Frame:
        return pd.DataFrame(self.rows, columns=_COLUMNS)

    def to_dict(self) -> dict[str, Any]:
        fields = {key: value for key, value in vars(self).items() if key != "samples"}
        return jsonable(fields | {"dates": date_labels(self.dates)})

    def plot(self, ax: MaybeAxes = None) -> "Axes | list[Axes]":
        """Draw the filtered states with 50% and 90% bands, and the swarm's effective size."""
        return draw("filtered", self, ax)

    def _blocks(self) -> list[Block]:
        hardest = sorted(self.rows, key=lambda row: row["effective_size"])[:_ROWS_SHOWN]
        header = [name.replace("_", " ") for name in _COLUMNS]
        return [
            f"The log likelihood is {self.log_likelihood:.3f}, with a Monte Carlo error of "
            f"{self.standard_error:.2g}, from {self.replicates} x {self.particles:,} particles.",
            Table("The hardest rows", header, [tuple(row.values()) for row in hardest], 4),
        ]


_COLUMNS = ["stream", "date", "observed", "share", "effective_size"]


@takes_progress
def particle_filter(
    study: StudyLike,
    values: Mapping[str, object],
    *,
    particles: int | None = None,
    replicates: int = 1,
    seed: int = 0,
    progress: bool = True,
) -> Filtered:
    """Run the bootstrap filter on a stochastic study, at `values` of every unknown.

    The likelihood's estimate is unbiased, and its error comes from the particles' genealogy.
    `particles` is by default the study's, or 2,000. `replicates` are independent filters, which are
    shared among devices and cores, and averaged. If no particle can give a row, the log likelihood
    is minus infinity, and a warning names the row.
    """
    design, seed = design_of(as_study(study)), checked_seed(seed, StudyError)
    if not design.joint.is_stochastic:
        raise StudyError(
            "A particle filter needs a study with dynamics = 'stochastic' and a `dt`. For this "
            "one, study.log_likelihood(values) has no Monte Carlo error."
        )
    count = design.choices.get("particles", _PARTICLES) if particles is None else particles
    count = checked_count(count, "particles", 2, MOST_PARTICLES, StudyError)
    replicates = checked_count(replicates, "replicates", 1, _MOST_REPLICATES, StudyError)
    checked = design.checked_values(values)
    if not all(np.isfinite(value).all() for value in checked.values()):
        raise StudyError("The values must be finite numbers.")
    check_swarm(design.joint, design.data, count)
    each = len(design.data.grid) * system_of(design.joint.inputs.model).layout.size
    kept = max(min(_KEPT // replicates, count, 20_000_000 // (each * replicates)), 1)
    check_size(
        each * kept * replicates, "The filtered states", "Take fewer replicates.", StudyError
    )

    def inputs_on(replicate: int, device: "jax.Device | None") -> tuple[object, ...]:
        return jax.device_put((checked, design.data, quick_key(seed, replicate)), device)

    def run(replicate: int, device: "jax.Device | None") -> Pass:
        return jax.device_get(run_filter(design.joint, count, kept, *inputs_on(replicate, device)))

    run_filter.compile_ahead(design.joint, count, kept, *inputs_on(0, None))
    with across_devices() as map_pieces:
        running = map_pieces(run, range(replicates))
        passes = [next(running) for _ in with_progress(range(replicates), "Filtering")]
    found = jax.tree.map(lambda *leaves: np.stack(leaves), *passes)
    result = _combined(design, found, count, step_warnings(design, checked))
    warn(*result.warnings)
    return result


def _combined(design: Design, found: Pass, particles: int, warnings: list[str]) -> Filtered:
    """From passes stacked along a first axis."""
    replicates, layout = len(found.shares), system_of(design.joint.inputs.model).layout
    so_far = np.cumsum(found.shares.reshape(replicates, -1), axis=1)
    pooled = logsumexp(so_far, axis=0) - np.log(replicates)
    with np.errstate(invalid="ignore"):
        shares = np.diff(pooled, prepend=0.0).reshape(found.shares.shape[1:])
    # After a collapse, each row's share is that of the swarms as they went on.
    shares = np.where(np.isnan(shares), found.shares.max(axis=0), shares)
    error: Scalar = np.inf
    if np.isfinite(pooled[-1]):
        ratios = replicates * softmax(so_far[:, -1])
        between = ratios.var(ddof=1) if replicates > 1 else 0.0
        error = np.sqrt(max(found.variance.mean(), between, 0.0) / replicates)
    sizes, rows = found.sizes.mean(axis=0), []
    for i, (measurement, own) in enumerate(zip(design.measurements, design.data.rows, strict=True)):
        for j, date in enumerate(date_labels(measurement.series.dates)):
            if own.is_seen[j]:
                numbers = own.values[j], shares[own.at[j], i], sizes[own.at[j], i]
                cells = (measurement.name, date, *map(float, numbers))
                rows.append((own.at[j], dict(zip(_COLUMNS, cells, strict=True))))
    ordered = [row for _, row in sorted(rows, key=lambda pair: pair[0])]
    drawn = np.concatenate(np.moveaxis(found.records.samples.states, -1, 1))
    means = layout.unpack(found.records.mean.mean(axis=0))
    drifting = [f"{name}_factor" for name, _ in design.joint.hidden(design.data).dynamics.drift]
    samples = dict(layout.unpack(drawn[..., : layout.size]))
    samples |= {name: np.exp(drawn[..., layout.size + i]) for i, name in enumerate(drifting)}
    return Filtered(
        float(pooled[-1]),
        float(error),
        particles,
        replicates,
        design.clock.dates(design.data.grid),
        {name: np.asarray(mean) for name, mean in means.items()},
        {name: np.asarray(draws) for name, draws in samples.items()},
        ordered,
        (*_troubles(design, found.records.unsound.sum(axis=0), ordered, particles), *warnings),
    )


def _troubles(
    design: Design, unsound: np.ndarray, rows: list[dict[str, Any]], particles: int
) -> list[str]:
    texts = []
    if unsound.any():
        texts.append(
            f"By t = {design.data.grid[np.argmax(unsound > 0)]:g}, a rate or a starting value is "
            "negative or not finite in some particles, which get no weight. Check the values, and "
            "that no flow divides by a compartment that may be empty."
        )
    remedy = "Check that row and the values, allow more noise or a `background`, or add particles."
    if lost := [row for row in rows if row["share"] == -np.inf]:
        cause = "The filter collapses at {date}: no particle can give {stream} = {observed:g}."
        texts.append(f"{cause.format(**lost[0])} {remedy}")
    elif thin := [r for r in rows if r["effective_size"] < min(_FEWEST_EFFECTIVE, particles / 4)]:
        cause = "The filter nearly collapses at {date}: {effective_size:.1f} particles in effect "
        cause += "give {stream} = {observed:g}, so the log likelihood is likely too low."
        texts.append(f"{cause.format(**thin[0])} Rows like it: {len(thin) - 1}. {remedy}")
    return texts
