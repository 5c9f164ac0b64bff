"""The optimum of a stochastic study: iterated filtering, and then a quadratic through the noise."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
from scipy.special import logsumexp

from epijax.inference.filters.surface import Peak, climb, interval_ends
from epijax.inference.methods.curvature import names_at, natural_scale
from epijax.inference.methods.prior_scales import prior_scales
from epijax.inference.methods.search import Optimum, checked_starts
from epijax.inference.studies.design import Design
from epijax.inference.studies.dynamics import PARTICLES
from epijax.inference.studies.joint import Data, Weights
from epijax.inference.studies.markov import check_swarm, noisy_terms, perturbed_filter
from epijax.solvers.stochastic.variates import quick_key
from epijax.support.checks import checked_seed
from epijax.support.devices import across_devices
from epijax.support.errors import StudyError
from epijax.support.lbfgs import Minimum
from epijax.support.progress import progress_bar
from epijax.support.quantiles import Z95

MOST_UNKNOWNS = 30
_SCREENED_PER_START, _REPEATS = 20, 16
# A pass of IF2 walks this far in all, in units of the prior's scale, from the first to the last.
_WALKS = np.geomspace(0.6, 0.05, 20)
# Particles are added until the log likelihood has about this deviation, which suits particle MCMC.
_WANTED_SD, _TOO_NOISY, _MOST_ADDED = 1.2, 2.0, 32
# Ends of IF2 this near in log density count as one optimum.
_SAME = 2.0
# The fall of a quadratic at the end of its 95% interval.
_FALL = Z95**2 / 2


@dataclass(frozen=True)
class Estimator:
    """The weighted log density by the particle filter, with fresh noise at each call."""

    design: Design
    weights: Weights
    particles: int
    seed: int
    calls: "itertools.count[int]" = field(default_factory=itertools.count)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        def one(piece: tuple[np.ndarray, int], data: Data) -> float:
            z, call = piece
            return weighted(self.design, self.weights, self.particles, z, data, key, call)

        key = quick_key(self.seed, 8)
        data = jax.device_put(self.design.data)
        noisy_terms.compile_ahead(self.design.joint, self.particles, points[0], data, key, 0)
        return np.array(self.shared_out(one, [(z, next(self.calls)) for z in points]))

    def at(self, z: np.ndarray) -> tuple[float, float]:
        """The logarithm of the mean of several estimates, and the deviation of a single one."""
        values = self(np.tile(z, (_REPEATS, 1)))
        sd = values.std(ddof=1) if np.isfinite(values).all() else np.inf
        return float(logsumexp(values) - np.log(_REPEATS)), float(sd)

    def with_error(self, z: np.ndarray) -> tuple[float, float]:
        value, sd = self.at(z)
        return value, sd / _REPEATS**0.5

    def shared_out(self, function: Callable[[Any, Data], Any], pieces: Sequence[Any]) -> list[Any]:
        data_on = functools.cache(functools.partial(jax.device_put, self.design.data))
        with across_devices() as map_pieces:
            return list(map_pieces(lambda p, on: function(p, data_on(on)), pieces))


def weighted(
    design: Design,
    weights: Weights,
    particles: int,
    z: np.ndarray,
    data: Data,
    key: jax.Array,
    call: int,
) -> float:
    terms = np.asarray(noisy_terms(design.joint, particles, z, data, key, call)).tolist()
    total = sum(weight * term for weight, term in zip(weights, terms, strict=True) if weight)
    return total if np.isfinite(total) else -np.inf


@dataclass(frozen=True)
class Quadratic(Optimum):
    """An optimum whose Hessian is fitted across the peak, and so may misjudge its width."""

    width_warnings: Callable[[], list[str]]
    """Costs more filters, which a profile and a sampler are spared."""

    @property
    def search_warnings(self) -> list[str]:
        return super().warnings

    @property
    def warnings(self) -> list[str]:
        return [*self.search_warnings, *self.width_warnings()]


@dataclass(frozen=True)
class NoisyOptimum:
    optimum: Quadratic
    peak: Peak
    estimator: Estimator
    sd: float
    """Of one filter's log likelihood there."""

    @property
    def warnings(self) -> list[str]:
        text = (
            f"With {self.estimator.particles:,} particles, the log likelihood varies by "
            f"{self.sd:.2g} between filters, so the estimates are unreliable. Raise the study's "
            "`particles`, allow more noise, or for large counts use dynamics = 'gaussian'."
        )
        return [text] * (self.sd > _TOO_NOISY)


def widest_scatter(design: Design) -> np.ndarray:
    return 2 * prior_scales(design.joint)[1]


def iterated_filtering(design: Design, weights: Weights, *, starts: int, seed: int) -> NoisyOptimum:
    """Run IF2 from the best of many points scattered like the prior, and refine the winner."""
    starts, seed, joint = checked_starts(starts), checked_seed(seed, StudyError), design.joint
    if joint.size > MOST_UNKNOWNS:
        raise StudyError(
            f"A stochastic study may have {MOST_UNKNOWNS} unknowns, and this has {joint.size}. "
            "Replace a random walk by `drift`, fix some, or use dynamics = 'gaussian'."
        )
    if not any(rows.is_seen.any() for rows in design.data.rows):
        raise StudyError("Every observation is missing, so there is nothing to fit.")
    estimator = Estimator(design, weights, design.choices.get("particles", PARTICLES), seed)
    check_swarm(joint, design.data, estimator.particles)
    (centre, scale), rng = prior_scales(joint), np.random.default_rng([seed, 9])
    points = centre + scale * rng.standard_normal((_SCREENED_PER_START * starts, joint.size))
    step = np.minimum(scale, natural_scale(design))
    with progress_bar("Iterated filtering", starts + 1) as advance:
        best = points[np.argsort(-estimator(points))[:starts]]

        def run(piece: tuple[int, np.ndarray], data: Data) -> np.ndarray:
            swarm = _cooled(estimator, piece[1], step, data, piece[0])
            advance(1)
            return swarm

        blank = np.zeros((joint.size, estimator.particles)), (step, step)
        data = jax.device_put(design.data)
        perturbed_filter.compile_ahead(joint, *blank, weights, data, quick_key(seed))
        swarms = estimator.shared_out(run, list(enumerate(best)))
        ends = [(*estimator.at(swarm.mean(axis=1)), swarm) for swarm in swarms]
        ends.sort(key=lambda end: -end[0])
        reached, sd, swarm = ends[0]
        if not np.isfinite(reached):
            raise StudyError(
                "The filter collapses wherever the search went: no particle can give the data. "
                "ej.particle_filter at typical values names the row. Check `initial` and the "
                "priors, allow more noise or a `background`, or raise `particles`."
            )
        z, spread = swarm.mean(axis=1), np.atleast_2d(np.cov(swarm))
        root = np.linalg.cholesky(spread + np.diag((_WALKS[-1] * step / 4) ** 2))
        estimator = _with_enough(estimator, sd)
        peak = climb(estimator, z, root, widest_scatter(design), rng)
        value, sd = estimator.at(peak.z)
        # The second route: a quadratic that misleads ends below where IF2 did.
        if value < reached - 1 - min(sd, _TOO_NOISY):
            peak, (value, sd) = replace(peak, z=z, is_settled=False), estimator.at(z)
        advance(1)
    others = tuple(
        Minimum(own.mean(axis=1), -value if found > reached - _SAME else max(-found, _SAME - value))
        for found, _, own in ends
    )
    inverse = np.linalg.inv(peak.root)
    hessian = inverse.T @ (peak.curvatures[:, None] * inverse)
    # A search that has not settled is passed on as a slope of one deviation.
    gradient = inverse.sum(axis=0) * (not peak.is_settled)
    check = functools.cache(functools.partial(_too_narrow, estimator, peak, value, sd))
    optimum = Quadratic(peak.z, -value, gradient, hessian, scale, others, check)
    return NoisyOptimum(optimum, peak, estimator, sd)


def _too_narrow(estimator: Estimator, peak: Peak, top: float, sd: float) -> list[str]:
    """A quadratic takes the bend of a ridge for a fall, so follow the ridge to an interval's ends.

    Ridges bend over wide ranges, so the entry with the widest interval is the one to try.
    """
    if not (peak.is_settled and peak.curvatures.min() > 1e-6):
        return []  # The fit warns of these already.
    design, rng = estimator.design, np.random.default_rng([estimator.seed, 12])
    widths = np.linalg.norm(peak.root / np.sqrt(peak.curvatures), axis=1) / natural_scale(design)
    ends = interval_ends(estimator, peak, int(widths.argmax()), widest_scatter(design), rng)
    fall, error = top - max(estimator.at(z)[0] for z in ends), sd * np.sqrt(2 / _REPEATS)
    if not fall < min(_FALL / 2, _FALL - 3 * error):
        return []
    (name,) = names_at(design, np.arange(len(widths)) == widths.argmax())
    return [
        f"The interval of {name} is too narrow, and others may be: at one end, the log density has "
        f"fallen by {max(fall, 0):.1f}, not {_FALL:.1f}. The peak is skewed or on a bent ridge, "
        "which a quadratic cannot follow. Use ej.profile, or ej.sample with its default method."
    ]


def _cooled(
    estimator: Estimator, z: np.ndarray, step: np.ndarray, data: Data, i: int
) -> np.ndarray:
    """The swarm of unknowns, a column for each particle, after every pass of IF2."""
    design, swarm = estimator.design, np.tile(z[:, None], estimator.particles)
    times = len(np.unique(np.concatenate([rows.at[rows.is_seen] for rows in design.data.rows])))
    for turn, walk in enumerate(_WALKS):
        sds, key = (
            (walk * step / 2, walk * step / np.sqrt(times)),
            quick_key(estimator.seed, i, turn, 1),
        )
        swarm = np.asarray(perturbed_filter(design.joint, swarm, sds, estimator.weights, data, key))
    return swarm


def _with_enough(estimator: Estimator, sd: float) -> Estimator:
    """Unless the study says how many. Powers of two let fits share their compiled code."""
    if "particles" in estimator.design.choices or sd <= _WANTED_SD:
        return estimator
    factor = 2 ** np.ceil(np.log2(min((sd / _WANTED_SD) ** 2, _MOST_ADDED)))
    more = replace(estimator, particles=int(factor) * estimator.particles)
    check_swarm(more.design.joint, more.design.data, more.particles)
    return more
