"""Rank-normalised split R-hat and effective sample sizes (Vehtari et al. 2021).

ArviZ has them too, but takes as long to import as a small fit to sample; these use numpyro's parts.
"""

from collections.abc import Mapping

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

from epijax.support.errors import some

RHAT_LIMIT = 1.01
_LEAST_ESS = 400
_FREQUENT_FAILURES, _LEAST_ACCEPTANCE = 0.01, 0.05


def convergence(draws: np.ndarray) -> dict[str, float]:
    """`rhat`, `ess` (bulk) and `ess_tail` of one number's draws, of shape (chains, draws)."""
    half = draws.shape[1] // 2
    if half < 4 or not np.isfinite(draws).all() or np.ptp(draws) <= 1e-12 * np.abs(draws).max():
        return dict.fromkeys(("rhat", "ess", "ess_tail"), np.nan)
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - np.median(split)))
    tails = [(split <= edge).astype(float) for edge in np.quantile(split, [0.05, 0.95])]
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "rhat": float(max(gelman_rubin(bulk), gelman_rubin(folded))),
            "ess": _ess(bulk),
            "ess_tail": min(_ess(tail) for tail in tails),
        }


def _ess(draws: np.ndarray) -> float:
    ess, most = float(effective_sample_size(draws)), draws.size * np.log10(draws.size)
    return float(most if ess <= 0 else min(ess, most))


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    _, inverse, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[inverse].reshape(draws.shape)
    return ndtri((ranks - 0.375) / (draws.size + 0.25))


def sampler_warnings(
    rows: Mapping[str, Mapping[str, float | None]], stats: dict[str, np.ndarray], max_depth: int
) -> list[str]:
    """What is wrong with a run, and what to do, in plain words."""
    messages = []
    # A saved fit has None for what is undefined.
    table = {name: {k: np.float64(v) for k, v in row.items()} for name, row in rows.items()}
    if names := [name for name, row in table.items() if not row["rhat"] <= RHAT_LIMIT]:
        messages.append(
            f"The chains disagree on {some(names)} (R-hat above {RHAT_LIMIT}, or undefined), so "
            "do not use these numbers. Run more warm-up and draws. If that does not help, the "
            "data may allow several answers or none: see `epijax check`."
        )
    if names := [n for n, row in table.items() if min(row["ess"], row["ess_tail"]) < _LEAST_ESS]:
        messages.append(
            f"There are fewer than {_LEAST_ESS} effective draws of {some(names)}, so their means "
            "or intervals are rough. Take more draws."
        )
    if "diverging" not in stats:  # Particle MCMC follows no paths.
        if (accepted := stats["acceptance_rate"].mean(axis=1).min()) < _LEAST_ACCEPTANCE:
            messages.append(
                f"A chain accepted only {accepted:.1%} of its proposals, as happens when the "
                "filter is too noisy. Raise the study's `particles`."
            )
        return messages
    total = stats["diverging"].size
    if count := int(stats["diverging"].sum()):
        messages.append(
            f"{count} of {total} draws ended in a divergence, so part of the posterior may have "
            "been missed. Raise target_accept towards 0.99, or tighten vague priors."
        )
    if (failed := int(np.count_nonzero(stats["failed_solves"]))) > _FREQUENT_FAILURES * total:
        messages.append(
            f"In {failed} of {total} draws a proposal was rejected because the model could not be "
            "solved there, which cuts the posterior off. Keep the priors to meaningful values, "
            "raise the study's max_steps, or declare the model stiff=True."
        )
    if (count := int(np.sum(stats["n_steps"] >= 2**max_depth - 1))) > 0.05 * total:
        messages.append(
            f"{count} of {total} draws reached the longest allowed path. That is slow rather than "
            "wrong, and usually means that some unknowns trade off: see `epijax check`."
        )
    return messages
