"""`ej.sample`: the posterior of a study."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

import jax
import numpy as np

from epijax.inference.fits.draws import (
    MAX_DRAWS,
    check_draws,
    describe,
    over_draws,
    pool_chains,
)
from epijax.inference.fits.goodness_of_fit import with_fit_warnings
from epijax.inference.fits.predictive import moments
from epijax.inference.fits.reproduction import r0_notes
from epijax.inference.fits.results import Posterior
from epijax.inference.methods.chains import Chains, compiling, run_chains, start_chains
from epijax.inference.methods.diagnostics import RHAT_LIMIT, sampler_warnings
from epijax.inference.methods.iterated import iterated_filtering
from epijax.inference.methods.laplace import laplace
from epijax.inference.methods.marginal import find_centre
from epijax.inference.methods.nuts import Tuning, nuts_kernel
from epijax.inference.methods.pmmh import pmmh_kernel, start_pmmh
from epijax.inference.methods.search import checked_starts
from epijax.inference.methods.summary import summary_of
from epijax.inference.studies.file import StudyLike, as_study
from epijax.inference.studies.joint import POSTERIOR, objective
from epijax.inference.studies.study import Study, checked_acceptance, design_of
from epijax.support.checks import checked_count, checked_seed
from epijax.support.errors import StudyError, unknown_name, warn
from epijax.support.files import as_path, holding
from epijax.support.progress import progress_bar, takes_progress

if TYPE_CHECKING:
    from epijax.inference.methods.checkpoint import Checkpoint

_METHODS = ("nuts", "laplace")
_MOST_CHAINS, _DEPTH, _MOST_DEPTH = 256, 10, 15
_SECONDS_BETWEEN_CHECKPOINTS = 20.0
_UNFINISHED = "This run is unfinished. Repeat the same call or command to resume it."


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
    max_depth: int = _DEPTH,
    starts: int = 8,
    seed: int = 0,
    save: str | Path | None = None,
    progress: bool = True,
) -> Posterior:
    """Draw from the posterior by NUTS, with `draws` in each chain, or approximate it by `laplace`.

    Chains run in parallel, from points scattered about the best of `starts` optima. A proposal at
    which the solve fails is rejected and counted. With `save`, the result goes to that file, as
    does a checkpoint while it runs: the same call then resumes an interrupted run, and ends with
    the same draws. If the result cannot be written, the error has it as `.result`. Each problem in
    the diagnostics is a warning.

    A stochastic study has no gradient, so particle MCMC takes the place of NUTS, and the result's
    `method` is "pmmh".
    """
    study, seed = as_study(study), checked_seed(seed, StudyError)
    if method not in _METHODS:
        raise StudyError(f"{unknown_name('method', method, _METHODS)} For an optimum, use ej.fit.")
    is_stochastic = design_of(study).joint.is_stochastic
    if is_stochastic and (target_accept is not None or max_depth != _DEPTH):
        raise StudyError(
            "`target_accept` and `max_depth` tune NUTS, but a stochastic study is sampled by "
            "particle MCMC. Remove them; the study's `particles` tunes that."
        )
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
    kept = options.draws + (options.warmup if method == "nuts" else 0)
    check_draws(options.chains * kept, design_of(study).joint.size, "unknowns")
    path, checkpoint = None if save is None else as_path(save), None
    if path is not None:
        from epijax.inference.fits.replacing import check_replaceable
        from epijax.inference.methods.checkpoint import Checkpoint

        settings = options._asdict() | {
            "method": "pmmh" if is_stochastic and method == "nuts" else method,
            "seed": seed,
        }
        check_replaceable(path, study, settings)
        checkpoint = Checkpoint(path, study, settings) if method == "nuts" else None

    def finish(result: Posterior) -> Posterior:
        result = with_fit_warnings(result)
        if path is not None:
            with holding(result):
                result.save(path)
        if checkpoint:
            checkpoint.discard()
        return result

    if method == "laplace":
        result = finish(laplace(study, chains * draws, starts, seed))
    else:
        result = _mcmc(study, options, seed, checkpoint, finish)
    warn(*result.warnings)
    return result


def _mcmc(
    study: Study,
    options: _Options,
    seed: int,
    checkpoint: "Checkpoint | None",
    finish: Callable[[Posterior], Posterior],
) -> Posterior:
    design = design_of(study)
    warmup, total = options.warmup, options.warmup + options.draws
    if design.joint.is_stochastic:
        kernel = pmmh_kernel(design, warmup)
    else:
        kernel = nuts_kernel(design.joint, Tuning(warmup, options.target_accept, options.max_depth))
    chains = checkpoint.resume(kernel) if checkpoint else None
    if chains is None and design.joint.is_stochastic:
        found = iterated_filtering(design, POSTERIOR, starts=options.starts, seed=seed)
        chains = start_pmmh(design, found, options.chains, seed)
    elif chains is None:
        origin = np.zeros(design.joint.size)
        # Traced once here, for both the optimiser and the sampler.
        objective.trace_ahead(design.joint, jax.device_put(design.data), POSTERIOR, origin)
        with compiling(design, kernel):
            optimum = find_centre(design, POSTERIOR, starts=options.starts, seed=seed)
            # What follows the sampler compiles now too, beside it.
            if design.joint.dynamics is None:
                over_draws(moments, design, over_draws(describe, design, optimum.z[None])[0])
        chains = start_chains(design, kernel, optimum, options.chains, seed)
    last_written, resumed = time.monotonic(), chains.iterations
    label = f"Resuming after iteration {resumed:,} of {total:,}" if resumed else "Sampling"

    def write_checkpoint(chains: Chains) -> None:
        if checkpoint is None or not chains.rounds:
            return
        so_far = None
        if chains.iterations > warmup:
            so_far = _posterior(study, chains, options, seed)
            so_far = replace(so_far, warnings=(_UNFINISHED, *so_far.warnings))
        checkpoint.write(chains, so_far)

    try:
        with progress_bar(label, total - chains.iterations) as advance:
            for count in run_chains(design, kernel, chains, total):
                advance(count)
                if time.monotonic() - last_written > _SECONDS_BETWEEN_CHECKPOINTS:
                    write_checkpoint(chains)
                    last_written = time.monotonic()
        result = _posterior(study, chains, options, seed)
        if resumed:
            note = f"Resumed from a checkpoint, after iteration {resumed:,} of {total:,}."
            result = replace(result, notes=(*result.notes, note))
        return finish(result)
    except KeyboardInterrupt:
        write_checkpoint(chains)
        raise


def _posterior(study: Study, chains: Chains, options: _Options, seed: int) -> Posterior:
    design, records, warmup = design_of(study), chains.records, options.warmup
    stats = {name: values[:, warmup:] for name, values in records.items()}
    z = stats.pop("z")
    values, derived = jax.tree.map(
        lambda flat: flat.reshape(*z.shape[:2], *flat.shape[1:]),
        over_draws(describe, design, pool_chains(z)),
    )
    summary = summary_of(design, values, derived, has_chains=True)
    warnings = sampler_warnings(summary["parameters"], stats, options.max_depth)
    sizes = f"{len(z)} chains of {z.shape[1]} draws, after {warmup} of warm-up."
    details = options._asdict()
    if design.joint.is_stochastic:
        method, divergences = "pmmh", 0
        details["particles"] = int(chains.states[0].particles)
        notes = (
            f"Posterior by particle MCMC: {sizes}",
            f"Each filter has {details['particles']:,} particles, and "
            f"{stats['acceptance_rate'].mean():.0%} of proposals were accepted.",
        )
    else:
        method, divergences = "nuts", int(stats["diverging"].sum())
        notes = (
            f"Posterior by NUTS: {sizes}",
            f"{divergences} divergences. {stats['failed_solves'].sum()} proposals were rejected "
            f"for a failed solve, and {records['failed_solves'][:, :warmup].sum()} during warm-up.",
        )
    is_mixed = all(row["rhat"] <= RHAT_LIMIT for row in summary["parameters"].values())
    return Posterior(
        study=study,
        method=method,
        seed=seed,
        draws=values,
        derived=derived,
        summary=summary,
        notes=(*notes, *r0_notes(design, values, derived["r0"])),
        warnings=(*warnings, *chains.warnings),
        _stats=stats,
        _details={"converged": is_mixed and not divergences, **details},
    )
