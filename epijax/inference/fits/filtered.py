"""Draws of a random epidemic's hidden state, by a filter at each of several draws of a fit."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from epijax.inference.fits.draws import Draws, over_draws, take
from epijax.inference.studies.design import Design
from epijax.inference.studies.diffusion import Diffusion, Samples
from epijax.inference.studies.dynamics import PARTICLES
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.markov import run_filter
from epijax.inference.studies.quantities import Values
from epijax.solvers.stochastic.variates import quick_key

# One filter gives up to this many draws, once there are enough filters to vary the unknowns.
_EACH, _LEAST_FILTERS = 10, 100


@dataclass(frozen=True)
class _Sampler:
    particles: int
    each: int
    of_states: bool

    def __call__(self, joint: Joint, draw: tuple[Values, jax.Array], data: Data) -> jax.Array:
        values, key = draw[0], jax.random.wrap_key_data(draw[1], impl="rbg")
        samples: Samples
        if joint.is_stochastic:
            found = run_filter(joint, self.particles, self.each, values, data, key)
            samples, total = found.records.samples, found.shares.sum()
        else:
            diffusion = Diffusion(joint.hidden(data), joint.scope(values, data))
            shares, laws = diffusion.filtered()
            samples, total = diffusion.samples(laws, key, self.each), shares.sum()
        wanted = samples.states if self.of_states else samples.expected
        return jnp.where(jnp.isfinite(total), wanted, np.nan)


def filtered_draws(
    design: Design, values: Draws, seed: int, particles: int | None, *, of_states: bool = False
) -> tuple[Draws, np.ndarray]:
    """As many draws as `values` has: their unknowns, and a field of `Samples` with draws first.

    A draw whose filter fails is NaN.
    """
    count = len(next(iter(values.values())))
    sampler = _Sampler(max(particles or PARTICLES, _EACH), _EACH, of_states)
    filters = min(count, max(_LEAST_FILTERS, -(-count // _EACH)))
    if not any(rows.is_seen.any() for rows in design.data.rows):
        sampler, filters = replace(sampler, particles=1, each=1), count
    values = take(values, np.linspace(0, count - 1, filters).round().astype(int))
    keys = np.asarray(jax.random.key_data(jax.random.split(quick_key(seed, 11), filters)))
    drawn = over_draws(sampler, design, (values, keys))  # type: ignore[arg-type]
    sample, own = np.divmod(np.arange(count), filters)
    return take(values, own), drawn[own, :, :, sample]


def without_data(design: Design) -> Design:
    rows = tuple(r._replace(is_seen=np.zeros_like(r.is_seen)) for r in design.data.rows)
    return replace(design, data=design.data._replace(rows=rows))
