"""`ej.sample`: the posterior of a study."""

import time
from pathlib import Path
from typing import Literal, NamedTuple

import jax
import numpy as np

from epijax.inference.fits.draws import (
    MAX_DRAWS,
    Draws,
    describe,
    entries,
    over_draws,
    pool_chains,
    r0_notes,
)
from epijax.inference.fits.goodness_of_fit import with_fit_warnings
from epijax.inference.fits.predictive import moments
from epijax.inference.fits.results import COLUMNS, Posterior, Summary
from epijax.inference.methods.chains import Chains, compiling, run_chains, start_chains
from epijax.inference.methods.checkpoint import Checkpoint
from epijax.inference.methods.curvature import assess
from epijax.inference.methods.diagnostics import RHAT_LIMIT, convergence, sampler_warnings
from epijax.inference.methods.fit import normal_draws
from epijax.inference.methods.nuts import Tuning, nuts_kernel
from epijax.inference.methods.search import checked_starts, find_optimum, objective_of
from epijax.inference.studies.design import Design
from epijax.inference.studies.file import StudyLike, as_study
from epijax.inference.studies.joint import POSTERIOR, objective
from epijax.inference.studies.study import Study, checked_acceptance, design_of
from epijax.support.checks import checked_count, checked_seed
from epijax.support.errors import StudyError, unknown_name, warn
from epijax.support.files import as_path
from epijax.support.progress import progress_bar, takes_progress
from epijax.support.quantiles import interval_of

_METHODS = ("nuts", "laplace")
_MOST_CHAINS, _MOST_DEPTH = 256, 15
_SECONDS_BETWEEN_CHECKPOINTS = 20.0
# Below this share of useful draws under importance weights, a normal law is a poor stand-in.
_LEAST_EFFICIENCY = 0.2


class _Options(NamedTuple):
    chains: int
    draws: int
    warmup: int
    target_accept: float
    max_depth: int
    starts: int


@takes_progress
def sample(
    study: StudyLike,
    *,
    method: Literal["nuts", "laplace"] = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    target_accept: float | None = None,
    max_depth: int = 10,
    starts: int = 8,
    seed: int = 0,
    save: str | Path | None = None,
    progress: bool = True,
) -> Posterior:
    """Draw from the posterior by NUTS, with `draws` in each chain, or approximate it by `laplace`.

    Chains run in parallel, from points scattered about the best of `starts` optima. A proposal at
    which the solve fails is rejected and counted. With `save`, the result goes to that file, as
    does a checkpoint while it runs: the same call then resumes an interrupted run, and ends with
    the same draws. Each problem in the diagnostics is a warning.
    """
    study, seed = as_study(study), checked_seed(seed, StudyError)
    if method not in _METHODS:
        raise StudyError(f"{unknown_name('method', method, _METHODS)} For an optimum, use ej.fit.")
    options = _Options(
        chains=checked_count(chains, "chains", 1, _MOST_CHAINS, StudyError),
        draws=checked_count(draws, "draws", 1, MAX_DRAWS, StudyError),
        warmup=checked_count(warmup, "warmup", 1, MAX_DRAWS, StudyError),
        target_accept=checked_acceptance(
            design_of(study).choices["target_accept"] if target_accept is None else target_accept
        ),
        max_depth=checked_count(max_depth, "max_depth", 1, _MOST_DEPTH, StudyError),
        starts=checked_starts(starts),
    )
    everything = options._asdict() | {"method": method, "seed": seed}
    checkpoint = None if save is None else Checkpoint(as_path(save), study, everything)
    if method == "laplace":
        result = _laplace(study, chains * draws, starts, seed)
    else:
        result = _nuts(study, options, seed, checkpoint)
    result = with_fit_warnings(result)
    if save is not None:
        result.save(save)
    warn(*result.warnings)
    return result


def _nuts(study: Study, options: _Options, seed: int, checkpoint: Checkpoint | None) -> Posterior:
    design = design_of(study)
    warmup, total = options.warmup, options.warmup + options.draws
    kernel = nuts_kernel(design.joint, Tuning(warmup, options.target_accept, options.max_depth))
    chains = checkpoint.resume(kernel) if checkpoint else None
    if chains is None:
        origin = np.zeros(design.joint.size)
        # Traced once here, for both the optimiser and the sampler.
        objective.trace(design.joint, jax.device_put(design.data), POSTERIOR, origin)
        with compiling(design, kernel):
            optimum = find_optimum(design, POSTERIOR, starts=options.starts, seed=seed)
            # What follows the sampler compiles now too, beside it.
            over_draws(moments, design, over_draws(describe, design, optimum.z[None])[0])
        chains = start_chains(design, kernel, optimum, options.chains, seed)
    last_written = time.monotonic()

    def write_checkpoint(chains: Chains) -> None:
        if checkpoint and chains.rounds:
            is_warm = chains.iterations > warmup
            checkpoint.write(chains, _posterior(study, chains, options, seed) if is_warm else None)

    with progress_bar("Sampling", total - chains.iterations) as advance:
        try:
            for count in run_chains(design, kernel, chains, total):
                advance(count)
                if time.monotonic() - last_written > _SECONDS_BETWEEN_CHECKPOINTS:
                    write_checkpoint(chains)
                    last_written = time.monotonic()
        except KeyboardInterrupt:
            write_checkpoint(chains)
            raise
    return _posterior(study, chains, options, seed)


def _posterior(study: Study, chains: Chains, options: _Options, seed: int) -> Posterior:
    design, records, warmup = design_of(study), chains.records, options.warmup
    stats = {name: values[:, warmup:] for name, values in records.items()}
    z = stats.pop("z")
    values, derived = jax.tree.map(
        lambda flat: flat.reshape(*z.shape[:2], *flat.shape[1:]),
        over_draws(describe, design, pool_chains(z)),
    )
    summary = _summary(design, values, derived, has_chains=True)
    warnings = sampler_warnings(summary["parameters"], stats, options.max_depth)
    if z.shape[1] < options.draws:
        warnings.insert(0, "This run is unfinished. Repeat the same call or command to resume it.")
    divergences = int(stats["diverging"].sum())
    is_mixed = all(row["rhat"] <= RHAT_LIMIT for row in summary["parameters"].values())
    return Posterior(
        study=study,
        method="nuts",
        seed=seed,
        draws=values,
        derived=derived,
        summary=summary,
        notes=(
            f"Posterior by NUTS: {len(z)} chains of {z.shape[1]} draws, after {warmup} of warm-up.",
            f"{divergences} divergences. {stats['failed_solves'].sum()} proposals were rejected "
            f"for a failed solve, and {records['failed_solves'][:, :warmup].sum()} during warm-up.",
            *r0_notes(design, derived["r0"]),
        ),
        warnings=(*warnings, *chains.warnings),
        _stats=stats,
        _details={"converged": is_mixed and not divergences, **options._asdict()},
    )


def _laplace(study: Study, count: int, starts: int, seed: int) -> Posterior:
    design = design_of(study)
    optimum = find_optimum(design, POSTERIOR, starts=starts, seed=seed)
    curvature = assess(design, optimum)
    values, derived = normal_draws(design, optimum.z, curvature.root, count, seed)
    noise = np.random.default_rng([seed, 4]).standard_normal((500, curvature.root.shape[1]))
    function = objective_of(design, POSTERIOR, design.data.rtol)
    logs = np.array([u @ u / 2 - function(optimum.z + curvature.root @ u)[0] for u in noise])
    weights = np.exp(logs - logs.max())
    efficiency = float(weights.mean() ** 2 / np.mean(weights**2))
    poor = "The posterior is far from normal, so this approximation is poor. Sample with NUTS."
    return Posterior(
        study=study,
        method="laplace",
        seed=seed,
        draws=values,
        derived=derived,
        summary=_summary(design, values, derived, has_chains=False),
        notes=(
            "Laplace approximation to the posterior: a normal law at its mode, on the "
            "unconstrained scale. It is quick, and not exact.",
            f"{curvature.verdict} Weighted by the true posterior, {efficiency:.0%} of its draws "
            "count.",
            *r0_notes(design, derived["r0"]),
        ),
        warnings=(*curvature.warnings, *([] if efficiency >= _LEAST_EFFICIENCY else [poor])),
        _details={"converged": curvature.converged, "starts": starts, "efficiency": efficiency},
    )


def _summary(design: Design, values: Draws, derived: Draws, *, has_chains: bool) -> Summary:
    def row(draws: np.ndarray) -> dict[str, float | None]:
        numbers = interval_of(draws.ravel()) | {"sd": draws.std()}
        result = dict.fromkeys(COLUMNS) | {key: float(value) for key, value in numbers.items()}
        return result | (convergence(draws) if has_chains else {})

    groups = {"parameters": values, "derived": derived}
    return {
        group: {label: row(draws) for label, draws in entries(design, arrays, 2)}
        for group, arrays in groups.items()
    }
