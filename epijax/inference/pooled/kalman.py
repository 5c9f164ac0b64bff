"""An extended Kalman filter that follows a model through every region and season.

Two things are uncertain in a region: the log of its infected, and the drift of its log transmission
rate around a yearly wave. The other compartments follow from the infections that were filtered.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.model import Model
from epijax.inference.pooled.panel import YEAR
from epijax.solvers.ensemble import ensemble
from epijax.solvers.trajectory import Trajectory
from epijax.support.types import Array

_NUDGE = 0.05  # Far above the solver's error, for derivatives by differences.
_TINY = 1e-30


@dataclass(frozen=True)
class Mechanism:
    """A model in days, the flow that is counted, and the parameter that drifts."""

    model: Model
    flow: str
    transmission: str


class Settings(NamedTuple):
    """What all regions share. `share` is the part of the population in the flow in a mean week."""

    params: dict[str, Array]
    wave: Array
    share: Array
    persistence: Array
    drift_sd: Array
    infected_sd: Array


class Weeks(NamedTuple):
    logs: Array
    noise: Array
    days: Array
    restarts: Array


_Belief = tuple[jax.Array, jax.Array, jax.Array]
"""By region: the state at the start of a week, the drift, and their 2 by 2 covariance."""


@partial(jax.jit, static_argnums=(0, 3))
def filtered(mechanism: Mechanism, settings: Settings, weeks: Weeks, steps: int) -> jax.Array:
    """`[k, week, region]` is the log expected `k` weeks after `week`, from the data up to it."""
    model, regions = mechanism.model, weeks.logs.shape[1]
    initial = np.array([model.initial[name] for name in model.compartments], float)
    infected = np.isin(model.compartments, model.infected)[None]
    advance = partial(_advance, mechanism, settings)
    shocks = jnp.diag(jnp.stack([settings.infected_sd, settings.drift_sd]) ** 2)[None]
    first = (
        jnp.tile(initial, (regions, 1)),
        jnp.zeros(regions),
        jnp.tile(jnp.diag(jnp.array([4.0, 0.01])), (regions, 1, 1)),
    )

    def whole(state: jax.Array) -> jax.Array:
        return state * initial.sum() / state.sum(axis=1, keepdims=True)

    def update(belief: _Belief, week: Weeks) -> tuple[_Belief, _Belief]:
        state, drift, covariance = jax.tree.map(partial(jnp.where, week.restarts), first, belief)
        states = jnp.concatenate([state, whole(state * np.exp(_NUDGE * infected)), state])
        ends, logs = advance(states, jnp.concatenate([drift, drift, drift + _NUDGE]), week.days)
        ends, logs = ends.reshape(3, regions, -1), logs.reshape(3, regions)
        slopes = (logs[1:] - logs[:1]).T / _NUDGE
        seen = ~jnp.isnan(week.logs)
        surprise = jnp.where(seen, week.logs - logs[0], 0)
        cross = jnp.einsum("rij,rj->ri", covariance, slopes)
        variance = (cross * slopes).sum(axis=1) + week.noise
        # Past two standard deviations, a value is more likely to be a fault in reporting.
        variance += week.noise * jnp.maximum(jnp.abs(surprise) / jnp.sqrt(variance) - 2, 0)
        gain = cross * (seen / variance)[:, None]
        move = gain * jnp.clip(surprise, -3, 3)[:, None]
        covariance -= gain[:, :, None] * cross[:, None]
        log_ends = jnp.log(jnp.maximum(ends, _TINY))
        moved = jnp.einsum("irc,ri->rc", log_ends[1:] - log_ends[:1], move) / _NUDGE
        state = whole(jnp.exp(log_ends[0] + moved))
        drift = settings.persistence * (drift + move[:, 1])
        ill = jnp.log(jnp.maximum((ends * infected[None]).sum(axis=2), _TINY))
        carried = jnp.tile(jnp.stack([0, settings.persistence]), (regions, 1))
        jacobian = jnp.stack([(ill[1:] - ill[:1]).T / _NUDGE, carried], axis=1)
        covariance = jacobian @ covariance @ jacobian.mT + shocks
        return (state, drift, covariance), (state, drift, logs[0] + (slopes * move).sum(axis=1))

    followed: _Belief = jax.lax.scan(update, first, weeks)[1]
    states, drifts, levels = followed

    def project(state: jax.Array, step: jax.Array) -> tuple[jax.Array, jax.Array]:
        days = jnp.repeat(weeks.days + 7 * (step + 1), regions)
        return advance(state, drifts.ravel() * settings.persistence**step, days)

    _, ahead = jax.lax.scan(project, states.reshape(-1, len(initial)), jnp.arange(steps))
    return jnp.concatenate([levels[None], ahead.reshape(steps, *levels.shape)])


def _advance(
    mechanism: Mechanism, settings: Settings, states: jax.Array, drifts: jax.Array, days: Array
) -> tuple[jax.Array, jax.Array]:
    """Each state a week later, and the log of that week's flow over a mean week's."""
    model, angle = mechanism.model, 2 * np.pi * days / YEAR
    wave = settings.wave[0] * jnp.cos(angle) + settings.wave[1] * jnp.sin(angle)
    rates = settings.params[mechanism.transmission] * jnp.exp(wave + drifts)

    def outcome(run: Trajectory) -> tuple[jax.Array, Array]:
        end = jnp.stack([run[name][-1] for name in model.compartments])
        return end, run.incidence(mechanism.flow)[0]

    ends, flows = ensemble(
        model,
        np.array([0.0, 7.0]),
        params=settings.params | {mechanism.transmission: rates},
        initial=dict(zip(model.compartments, states.T, strict=True)),
        reduce=outcome,
        rtol=1e-3,
    )
    usual = settings.share * sum(model.initial.values())
    return ends, jnp.log(jnp.maximum(flows, _TINY) / usual)
