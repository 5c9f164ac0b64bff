"""Several chains in step: where they start, and how they advance."""

import functools
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field

import jax
import numpy as np
from numpyro.infer.hmc import HMCState

from epijax.inference.methods.nuts import MOST_ITERATIONS, Frame, Kernel
from epijax.inference.methods.search import Optimum, objective_of
from epijax.inference.studies.design import Design
from epijax.inference.studies.joint import POSTERIOR, Data
from epijax.support.devices import across_devices

_SECONDS_A_ROUND = 1.0
# Chains start this many standard deviations out, so that their agreement means something.
_SCATTER = 2.0
# Another optimum within this much log density, and this many deviations away, gets a chain too.
_RIVAL_DEPTH, _RIVAL_DISTANCE = 5.0, 6.0


@dataclass
class Chains:
    frame: Frame
    states: list[HMCState]
    warnings: list[str]
    """Warnings from the search for the starting point."""
    rounds: list[dict[str, np.ndarray]] = field(default_factory=list)
    """Records of shape (chains, iterations, ...), warm-up included."""

    @property
    def iterations(self) -> int:
        return int(self.states[0].i)

    @property
    def records(self) -> dict[str, np.ndarray]:
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *self.rounds)


def blank_state(design: Design, kernel: Kernel) -> HMCState:
    zeros = np.zeros(design.joint.size)
    return kernel.start(np.zeros(2, np.uint32), zeros, np.zeros(()), zeros)


@contextmanager
def compiling(design: Design, kernel: Kernel) -> Iterator[None]:
    """Compile the sampler on another core while the block runs."""

    def run_nothing() -> None:
        size = design.joint.size
        data, frame = jax.device_put((design.data, Frame(np.zeros(size), np.eye(size))))
        kernel.advance(blank_state(design, kernel), data, frame, 0)

    with ThreadPoolExecutor(1) as pool:
        compiled = pool.submit(run_nothing)
        yield
        compiled.result()


def homes_of(optimum: Optimum, frame: Frame) -> list[np.ndarray]:
    """The best optimum and its rivals, in the frame's coordinates."""
    homes = [np.zeros(len(optimum.z))]
    for other in optimum.others:
        u = np.linalg.solve(frame.root, other.z - frame.centre)
        is_new = all(np.linalg.norm(u - home) > _RIVAL_DISTANCE for home in homes)
        if is_new and other.value < optimum.value + _RIVAL_DEPTH:
            homes.append(u)
    return homes


def start_chains(design: Design, kernel: Kernel, optimum: Optimum, count: int, seed: int) -> Chains:
    frame, rng = Frame(optimum.z, optimum.root), np.random.default_rng([seed, 1])
    function = objective_of(design, POSTERIOR, design.data.rtol)
    homes, states = homes_of(optimum, frame), []
    for chain in range(count):
        offset = _SCATTER * rng.standard_normal(len(optimum.z))
        # Where the posterior is far from normal, come in until the density is what a normal's is.
        for shrink in (*0.7 ** np.arange(30), 0.0):
            u = homes[chain % len(homes)] + shrink * offset
            value, gradient = function(frame.centre + frame.root @ u)
            if value < optimum.value + _RIVAL_DEPTH + offset @ offset:
                break
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        states.append(kernel.start(key, u, np.asarray(value), frame.root.T @ gradient))
    return Chains(frame, states, optimum.warnings)


def run_chains(design: Design, kernel: Kernel, chains: Chains, total: int) -> Iterator[int]:
    """Advance to `total` iterations, yielding each round's length, on which no draw depends."""
    count = 5

    @functools.cache
    def inputs_on(device: "jax.Device | None") -> tuple[Data, Frame]:
        return jax.device_put((design.data, chains.frame), device)

    def advance(
        state: HMCState, device: "jax.Device | None"
    ) -> tuple[HMCState, dict[str, np.ndarray]]:
        state = state if device is None else jax.device_put(state, device)
        state, records = kernel.advance(state, *inputs_on(device), count)
        return state, {name: np.asarray(values)[:count] for name, values in records.items()}

    with across_devices() as map_pieces:
        while (count := min(count, total - chains.iterations)) > 0:
            began = time.monotonic()
            states, records = zip(*map_pieces(advance, chains.states), strict=True)
            stacked = jax.tree.map(lambda *parts: np.stack(parts), *records)
            chains.states, chains.rounds = list(states), [*chains.rounds, stacked]
            is_quick = time.monotonic() - began < _SECONDS_A_ROUND
            yield count
            count = min(2 * count, MOST_ITERATIONS) if is_quick else max(count * 3 // 4, 5)
