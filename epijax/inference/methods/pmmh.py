"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

A draw is two proposals: an independent one from a Student's law, which crosses a near-normal
posterior at once, and a step of a random walk, which follows any other. Both take their shape from
the chain's warm-up, and are fixed after it.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from epijax.inference.methods.chains import Chains, homes_of
from epijax.inference.methods.iterated import NoisyOptimum, weighted
from epijax.inference.methods.nuts import Frame, Kernel
from epijax.inference.studies.design import Design
from epijax.inference.studies.joint import POSTERIOR, Data
from epijax.solvers.stochastic.variates import quick_key

_DEGREES, _WIDER = 5, 1.1
# The optimum's own shape counts as this many draws of warm-up, for each unknown.
_TRUST = 15
_WALK_ACCEPTANCE, _LEAST_STEP = 0.15, 0.4
_SCATTER, _DEEPEST_START = 1.5, 8.0


class State(NamedTuple):
    """In the frame's coordinates. It is all that a checkpoint needs."""

    i: Any
    z: Any
    potential_energy: Any
    call: Any
    """Which filter gave the potential, so that it can be run again."""
    seed: Any
    particles: Any
    mean: Any
    covariance: Any
    step_size: Any


def _state(seed: np.ndarray, u: np.ndarray, potential: Any, particles: int = 0) -> State:
    size = len(u)
    leaves = 0, u, potential, 0, seed, particles, np.zeros(size), np.eye(size), 2 / np.sqrt(size)
    return State(*map(np.asarray, leaves))


def potential_of(design: Design, state: State, frame: Frame, data: Data) -> float:
    z, key = frame.centre + frame.root @ state.z, quick_key(*state.seed.tolist())
    return -weighted(design, POSTERIOR, int(state.particles), z, data, key, int(state.call))


def pmmh_kernel(design: Design, warmup: int) -> Kernel:
    def advance(state: State, data: Data, frame: Frame, count: int) -> tuple[State, dict[str, Any]]:
        (state, frame), records = jax.device_get((state, frame)), []
        key = quick_key(*state.seed.tolist())

        def tried(state: State, u: np.ndarray, call: int, bar: float) -> tuple[State, bool]:
            z = frame.centre + frame.root @ u
            potential = -weighted(design, POSTERIOR, int(state.particles), z, data, key, call)
            if state.potential_energy - potential > bar:
                return state._replace(z=u, potential_energy=potential, call=call), True
            return state, False

        for i in range(int(state.i), int(state.i) + count):
            rng = np.random.default_rng([*state.seed.tolist(), i])
            root, bars = np.linalg.cholesky(state.covariance), -rng.exponential(size=2)
            normals = rng.standard_normal((2, len(root)))
            there = normals[0] / np.sqrt(rng.chisquare(_DEGREES) / _DEGREES)
            here = np.linalg.solve(_WIDER * root, state.z - state.mean)
            bars[0] += _log_student(there) - _log_student(here)
            state, has_leapt = tried(state, state.mean + _WIDER * root @ there, 2 * i + 1, bars[0])
            nearby = state.z + state.step_size * root @ normals[1]
            state, has_stepped = tried(state, nearby, 2 * i + 2, bars[1])
            state = (_adapted(state, i, has_stepped) if i < warmup else state)._replace(i=i + 1)
            records.append(
                {
                    "z": frame.centre + frame.root @ state.z,
                    "lp": -state.potential_energy,
                    "acceptance_rate": (has_leapt + has_stepped) / 2,
                    "step_size": state.step_size,
                }
            )
        stacked = {name: np.array([record[name] for record in records]) for name in records[0]}
        return State(*map(np.asarray, state)), stacked

    return Kernel(lambda key, u, potential, _: _state(key, u, potential), advance)  # type: ignore[arg-type]


def _log_student(x: np.ndarray) -> float:
    return float(-(_DEGREES + len(x)) / 2 * np.log1p(x @ x / _DEGREES))


def _adapted(state: State, i: int, has_stepped: bool) -> State:
    size = len(state.z)
    weight, away = 1 / (i + 1 + _TRUST * size), state.z - state.mean
    step = state.step_size * np.exp((has_stepped - _WALK_ACCEPTANCE) / (i + 10) ** 0.6)
    return state._replace(
        mean=state.mean + weight * away,
        covariance=(1 - weight) * (state.covariance + weight * np.outer(away, away)),
        # A noisy filter rejects even the shortest step, so shortening has a floor.
        step_size=max(step, _LEAST_STEP / np.sqrt(size)),
    )


def start_pmmh(design: Design, found: NoisyOptimum, count: int, seed: int) -> Chains:
    optimum, rng = found.optimum, np.random.default_rng([seed, 1])
    frame, data = Frame(optimum.z, found.peak.root), jax.device_put(design.data)
    homes, states = homes_of(optimum, frame), []
    for chain in range(count):
        offset = _SCATTER * rng.standard_normal(len(optimum.z))
        for shrink in 0.7 ** np.arange(30):
            u = homes[chain % len(homes)] + shrink * offset
            own = rng.integers(2**32, size=2, dtype=np.uint32)
            state = _state(own, u, 0.0, found.estimator.particles)
            potential = potential_of(design, state, frame, data)
            if potential < optimum.value + _DEEPEST_START + offset @ offset:
                break
        states.append(state._replace(potential_energy=np.asarray(potential)))
    return Chains(frame, states, [*optimum.search_warnings, *found.warnings])  # type: ignore[arg-type]
