"""Draws of a random epidemic's hidden state, by a filter at each of several draws of a fit."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.model import system_of
from epijax.inference.fits.draws import Draws, over_draws, take
from epijax.inference.studies.design import Design
from epijax.inference.studies.diffusion import Diffusion, Samples
from epijax.inference.studies.dynamics import PARTICLES
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.markov import run_filter
from epijax.inference.studies.quantities import Values
from epijax.solvers.stochastic.swarm import exit_rates
from epijax.solvers.stochastic.variates import quick_key

# One filter gives up to this many draws, once there are enough filters to vary the unknowns.
_EACH, _LEAST_FILTERS = 10, 100
_FEWEST_INFECTED, _MOST_HASTE, _LONGER_STAY = 20, 1.5, 0.1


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


def step_warnings(design: Design, values: Values) -> list[str]:
    """Where, at these values of the unknowns, a filter's approximation is poor."""
    joint, data = design.joint, design.data
    if joint.dynamics is None:
        return []
    if joint.is_stochastic:
        hazards = np.asarray(_hazards(joint, values, data))
        longer = hazards / -np.expm1(-hazards) - 1
        if not longer.size or not longer.max() > _LONGER_STAY:
            return []
        name = system_of(joint.inputs.model).layout.infected[longer.argmax()]
        return [
            f"Steps of dt = {joint.dynamics.dt:g} lengthen the mean stay in {name} by "
            f"{longer.max():.0%}. The rates are those of this chain, but R0 and durations are "
            "computed in continuous time. Lower `dt`, unless the steps are the model."
        ]
    infected, haste = jax.device_get(_strains(joint, values, data))
    seen = np.unique(np.concatenate([rows.at[rows.is_seen] for rows in data.rows]))
    texts = []
    if len(few := seen[infected[seen] < _FEWEST_INFECTED]):
        texts.append(
            f"Fewer than {_FEWEST_INFECTED} are infected at {len(few)} of {len(seen)} times with "
            f"data, first at t = {data.grid[few[0]]:g}. That is too few for the Gaussian filter, "
            "which knows no extinction. Use dynamics = 'stochastic', or leave those rows out."
        )
    # Steps that are far too long make the later states NaN.
    if (haste := np.nanmax(haste, initial=0)) > _MOST_HASTE:
        texts.append(
            f"A step is {haste:.2g} times the shortest mean stay, so the Gaussian filter is "
            f"inaccurate. Lower `dt` to {joint.dynamics.dt / haste / 2:.1g}."
        )
    return texts


@jax.jit(static_argnums=0)
def _strains(joint: Joint, values: Values, data: Data) -> tuple[jax.Array, jax.Array]:
    return Diffusion(joint.hidden(data), joint.scope(values, data)).strains()


@jax.jit(static_argnums=0)
def _hazards(joint: Joint, values: Values, data: Data) -> jax.Array:
    """For each infected compartment near the start: the longest step over the shortest stay."""
    hidden, scope = joint.hidden(data), joint.scope(values, data)
    system, x = hidden.system, jnp.maximum(hidden.start(scope), 1.0)
    params = hidden.params(scope, 0.0, jnp.zeros(len(hidden.dynamics.drift)))
    rates, step = exit_rates(system, 0.0, x, params), hidden.steps(jnp.arange(len(data.grid)))[1]
    exits = [
        sum(rates[k].sum(axis=0) for k, route in system.routes.items() if route.source == name)
        / x[system.layout.indices(name)]
        for name in system.layout.infected
    ]
    return jnp.maximum(step.max() * jnp.array([own.max() for own in exits]), 1e-9)
