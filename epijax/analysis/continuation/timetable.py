"""One period at concrete values, as its smooth stretches and its pulses in order."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.problem import Problem
from epijax.core.pulses import after_pulse
from epijax.core.system import MODES, System
from epijax.core.types import Params
from epijax.support.compiling import quick_jit

_INSTANT = 1e-13
"""The share of the period below which a stretch lies between switches that coincide."""
_INSET = 2e-14
_BATCH = 8


class Timetable(NamedTuple):
    """A row for each piece of the period: a stretch, or a pulse, which has no length."""

    period: float
    starts: np.ndarray
    lengths: np.ndarray
    due: np.ndarray
    """For each of the model's pulses, whether it acts."""
    modes: np.ndarray

    @property
    def is_pulse(self) -> np.ndarray:
        return np.any(self.due, axis=1)

    def is_like(self, other: "Timetable") -> bool:
        """Whether the same pieces come in the same order, whatever their times."""
        return np.array_equal(self.due, other.due) and np.array_equal(
            self.modes[~self.is_pulse], other.modes[~other.is_pulse], equal_nan=True
        )

    def times(self, pieces: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """So far through these pieces, and a hair inside them, where their own rates hold."""
        lengths = self.lengths[pieces]
        inset = np.minimum(_INSET * self.period, lengths / 2)
        return self.starts[pieces] + np.clip(shares * lengths, inset, lengths - inset)

    def samples(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """About `count` times, with one at least in every stretch, and their shares of a period."""
        counts = np.ceil(count * self.lengths / self.period).astype(int)
        pieces = np.repeat(np.arange(len(counts)), counts)
        # Off the round fractions, at which seasons tend to vanish.
        shares = np.concatenate([(np.arange(own) + 0.381966) / own for own in counts if own])
        return self.times(pieces, shares), self.lengths[pieces] / counts[pieces] / self.period


def timetable_of(problem: Problem) -> Timetable:
    system, period = problem.system, problem.period_length
    params = {name: problem.params[name] for name in system.param_names}
    if (switches := system.switches(params)) is None:
        nothing = np.zeros((1, 0))
        return Timetable(period, np.zeros(1), np.full(1, period), nothing > 0, nothing)
    cut = switches.cut(np.array([0.0, period]), params)
    spans, due, modes = np.asarray(cut.span), np.asarray(cut.pulses) > 0, np.asarray(cut.modes)
    lengths = spans[:, 1] - spans[:, 0]
    is_stretch, starts = lengths > _INSTANT * period, spans[:, 0].copy()
    # A pulse comes an instant late. That instant counts in a narrow window that opens with it.
    for row in np.flatnonzero(due[1:].any(axis=1) & ~is_stretch[:-1]):
        starts[row + 1] = starts[row]
    lengths = spans[:, 1] - starts
    stretches, (opened, pulses) = np.flatnonzero(is_stretch), np.nonzero(due)
    rows = np.append(opened, stretches)
    # Pulses that coincide act in the order of the model, and before the stretch that they open.
    kinds = np.append(pulses, np.full(len(stretches), due.shape[1]))
    order = np.lexsort((kinds, (np.cumsum(is_stretch) - is_stretch)[rows]))
    rows, acts = rows[order], kinds[order, None] == np.arange(due.shape[1])
    is_pulse = acts.any(axis=1)
    starts = np.where(is_pulse, spans[rows, 0], starts[rows])
    return Timetable(period, starts, lengths[rows] * ~is_pulse, acts, modes[rows])


def across_pulses(
    problem: Problem, table: Timetable, pieces: np.ndarray, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each whole state after the pulse of its piece, and the Jacobian of that map."""
    count, own = len(pieces), (table.starts[pieces], table.due[pieces], table.modes[pieces], states)
    batches = (np.resize(part, (-(-count // _BATCH), _BATCH, *part.shape[1:])) for part in own)
    found = [_pulsed(problem.system, problem.params, *one) for one in zip(*batches, strict=True)]
    jacobians, after = (np.concatenate(part)[:count] for part in zip(*found, strict=True))
    return after, jacobians


@quick_jit(1)
def _pulsed(system: System, params: Params, *rows: jax.Array) -> tuple[jax.Array, jax.Array]:
    def after(t: jax.Array, due: jax.Array, modes: jax.Array, x: jax.Array) -> list[jax.Array]:
        for index, pulse in enumerate(system.pulses(t, x, {**params, MODES: modes})):
            x = jnp.where(due[index], after_pulse(system.layout, x, pulse), x)
        return [x, x]

    return jax.vmap(jax.jacfwd(after, 3, has_aux=True))(*rows)
