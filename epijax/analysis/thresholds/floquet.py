"""The disease-free orbit of a periodic model and its Floquet multipliers, as a result."""

from typing import Any

import jax
import numpy as np

from epijax.analysis.problem import Problem
from epijax.analysis.thresholds.invasion import Invasion
from epijax.analysis.thresholds.restatement import is_diluted
from epijax.support.display import Block, Result, Table, draw, format_cell, jsonable
from epijax.support.types import Axes, MaybeAxes

# The integration's error swamps a multiplier that is this far below the largest.
_RESOLVED = 1e-6
_CONSTANT = 1e-7
_MOST_LISTED = 12


class DiseaseFreeOrbit(Result):
    """The disease-free `states` at the times `ts` across one `period`, and their stability.

    `multipliers` are those of the infected entries, largest first, and `exponents` their
    logarithms over the period, which stay finite where a multiplier overflows.
    `uninfected_multipliers` are the rest. One too small to be resolved is left out.
    """

    def __init__(self, problem: Problem, found: Invasion) -> None:
        cycle, period = jax.device_get((found.floquet.cycle, found.floquet.season.period))
        structure, self.period = problem.structure, float(period)
        self.ts = np.linspace(0.0, self.period, len(cycle.orbit) + 1)
        is_read = np.asarray(found.free.probe.is_read)
        states = np.zeros((len(self.ts), len(is_read)))
        states[:, structure.uninfected] = np.vstack([cycle.orbit[-1], cycle.orbit])
        if is_diluted(problem):
            states = states * is_read[None] / (states @ is_read)[:, None]
        self.is_constant = bool(np.ptp(states, axis=0).max() <= _CONSTANT * states.max())
        self.states = structure.system.layout.unpack(states)

        ill, free = is_read[structure.infected], is_read[structure.uninfected]
        logs = cycle.logs[ill]
        scaled = cycle.shapes[np.ix_(ill, ill)] * np.exp(logs - logs.max())[None, :]
        leading = _resolved(scaled, None)
        self.exponents = (np.log(leading) + logs.max()) / self.period
        with np.errstate(over="ignore", invalid="ignore"):
            self.multipliers = np.real_if_close(leading) * np.exp(logs.max())
        self.uninfected_multipliers = _resolved(cycle.uninfected[np.ix_(free, free)], 1.0)
        others = np.log(np.abs(self.uninfected_multipliers))
        # A multiplier of 1 among the uninfected is a conserved total, or a continuum of orbits.
        largest = np.max(others, initial=self.exponents[0].real * self.period)
        is_marginal = abs(largest) <= _RESOLVED
        self.stability = "marginal" if is_marginal else "stable" if largest < 0 else "unstable"
        self._unresolved = int(is_read.sum()) - len(leading) - len(self.uninfected_multipliers)

    def to_dict(self) -> dict[str, Any]:
        keys = ("period", "states", "is_constant", "stability", "multipliers", "exponents")
        parts = {key: getattr(self, key) for key in (*keys, "uninfected_multipliers")}
        return jsonable(parts | {"times": self.ts})

    def plot(self, ax: MaybeAxes = None) -> Axes:
        """Draw the disease-free state over one period."""
        return draw("disease_free", self, ax)

    def _blocks(self) -> list[Block]:
        def row(part: str, exponent: complex) -> tuple[str, str, float]:
            log = exponent * self.period
            size = format_cell(np.real_if_close(np.exp(log))) if abs(log.real) < 700 else None
            return part, size or f"e^{log.real:.6g}", exponent.real

        others = np.log(self.uninfected_multipliers) / self.period
        rows = [row("infected", value) for value in self.exponents[:_MOST_LISTED]]
        rows += [row("uninfected", value) for value in others[:_MOST_LISTED]]
        title = f"Floquet multipliers over the period of {self.period:g}"
        note = f"{self._unresolved} more are too small beside these to be resolved."
        table = Table(title, ("part", "multiplier", "exponent"), rows)
        return [table, note] if self._unresolved else [table]


def _resolved(matrix: np.ndarray, scale: float | None) -> np.ndarray:
    values = np.linalg.eigvals(matrix).astype(complex)
    values = values[np.argsort(-np.abs(values), kind="stable")]
    return values[np.abs(values) > _RESOLVED * (scale or np.abs(values[0]))]
