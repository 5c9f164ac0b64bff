"""A study as a hidden Markov model, which a filter meets one time of the grid after another.

Beside the epidemic, the hidden state holds a tally for each stream of incidence: the events of the
row so far and, with a delay, those of each recent day.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.calls import value_at
from epijax.core.system import System
from epijax.core.types import Params, Time
from epijax.inference.studies.dynamics import SLACK, Dynamics
from epijax.inference.studies.quantities import Values
from epijax.inference.studies.rows import Rows
from epijax.inference.studies.streams import Stream
from epijax.solvers.solve import Solution
from epijax.support.types import Array

_PER_ROW = [name for name in Rows._fields if name not in ("bins", "row_of_day", "counts_below")]


@dataclass(frozen=True, eq=False)
class Hidden:
    """Its methods take one state. Time k is reached through interval k, of which 0 is empty."""

    system: System
    streams: tuple[Stream, ...]
    dynamics: Dynamics
    grid: jax.Array
    rows: tuple[Rows, ...]
    row_at: jax.Array
    """Of shape (times, streams): the row that ends then, or -1."""
    is_seen: jax.Array

    @classmethod
    def of(
        cls,
        system: System,
        streams: tuple[Stream, ...],
        dynamics: Dynamics,
        grid: Array,
        rows: Sequence[Rows],
    ) -> "Hidden":
        rows = jax.tree.map(jnp.asarray, tuple(rows))
        row_at = [jnp.full(len(grid), -1).at[r.at].set(jnp.arange(len(r.at))) for r in rows]
        is_seen = [jnp.zeros(len(grid), bool).at[r.at].set(r.is_seen) for r in rows]
        tables = jnp.stack(row_at, axis=1), jnp.stack(is_seen, axis=1)
        return cls(system, streams, dynamics, jnp.asarray(grid), tuple(rows), *tables)

    def steps(self, k: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """When interval k begins, and the length and number of its equal steps."""
        first = self.grid[jnp.maximum(k - 1, 0)]
        count = jnp.ceil((self.grid[k] - first) / self.dynamics.dt * SLACK)
        return first, (self.grid[k] - first) / jnp.maximum(count, 1), count.astype(int)

    def start(self, scope: Values) -> jax.Array:
        layout = self.system.layout
        return layout.pack({name: scope[f"start.{name}"] for name in layout.compartments})

    def params(self, scope: Values, t: Time, drift: jax.Array) -> Params:
        """At one time, with those that drift multiplied by the exponential of `drift`."""
        now: dict[str, Any]
        now = {name: value_at(scope[f"scaled.{name}"], t) for name in self.system.param_names}
        drifting = enumerate(self.dynamics.drift)
        return now | {name: now[name] * jnp.exp(drift[i]) for i, (name, _) in drifting}

    @cached_property
    def widths(self) -> list[int]:
        """How many counts of events each stream needs: their sum, or all that its formula reads."""
        block = self.system.layout.block
        return [
            (len(s.selected) * block if s.formula else 1) * s.is_incidence for s in self.streams
        ]

    @cached_property
    def tally_sizes(self) -> list[int]:
        pairs = zip(self.widths, self.dynamics.memories, strict=True)
        return [width * (1 + memory) for width, memory in pairs]

    def events(self, moves: Mapping[str, Array]) -> jax.Array:
        """Those counts, from each flow's moves by stratum, which may have further axes."""
        parts = [next(iter(moves.values()))[:0]]
        for stream in filter(lambda stream: stream.is_incidence, self.streams):
            if stream.formula:
                parts += [moves[name] for name, _ in stream.selected]
            else:
                own = [moves[name][np.array(cells)].sum(axis=0) for name, cells in stream.selected]
                parts.append(sum(own[1:], own[0])[None])
        return jnp.concatenate(parts)

    def tallied(
        self, scope: Values, tallies: jax.Array, events: jax.Array, k: jax.Array
    ) -> jax.Array:
        """The tallies at time k, given the events of its interval. This is linear in both."""
        parts, before = [tallies[:0]], jnp.maximum(k - 1, 0)
        news = jnp.split(events, np.cumsum(self.widths)[:-1])
        for i, (stream, rows) in enumerate(zip(self.streams, self.rows, strict=True)):
            if not stream.is_incidence:
                continue
            tally, place = self._tally(tallies, i), rows.bins[before]
            row = jnp.where(self.row_at[before, i] >= 0, 0.0, tally[0])
            if stream.delay is None:
                parts.append(row + jnp.where(place < len(rows.at), news[i], 0.0))
                continue
            days, shares = tally[1:].at[0].add(news[i]), jnp.asarray(scope[f"delay.{stream.name}"])
            shares = shares[: len(days)].at[-1].add(shares[len(days) :].sum())
            is_day_over = (k > 0) & (jnp.append(rows.bins, -1)[k] != place)
            is_counted = is_day_over & (rows.row_of_day[place] < len(rows.at))
            parts.append(row + jnp.where(is_counted, jnp.sum(shares[:, None] * days, axis=0), 0.0))
            parts.append(jnp.where(is_day_over, jnp.pad(days[:-1], ((1, 0), (0, 0))), days).ravel())
        return jnp.concatenate(parts)

    def _tally(self, tallies: jax.Array, i: int) -> jax.Array:
        first = sum(self.tally_sizes[:i])
        return tallies[first : first + self.tally_sizes[i]].reshape(-1, self.widths[i])

    def row(self, i: int, k: jax.Array) -> Rows:
        """The row of stream i that ends at time k, alone. If there is none, it is not seen."""
        rows, index, only = self.rows[i], jnp.maximum(self.row_at[k, i], 0), np.zeros(1, int)
        own = {name: getattr(rows, name)[index][None] for name in _PER_ROW}
        own["is_seen"] = self.is_seen[k, i][None]
        return rows._replace(**own)._replace(at=only, bins=only)

    def expected(
        self, scope: Values, x: jax.Array, tallies: jax.Array, i: int, k: jax.Array
    ) -> jax.Array:
        """That row's expected value, of shape (1,), by the rules of a deterministic study."""
        whole, counts = self.streams[i], {}
        stream = replace(whole, delay=None, truncation=None)
        if stream.is_incidence:
            if not stream.formula:
                stream = replace(stream, selected=(("events", (0,)),))
            each = self._tally(tallies, i)[0].reshape(len(stream.selected), 1, -1)
            counts = {name: own for (name, _), own in zip(stream.selected, each, strict=True)}
        solution = Solution(x[None], counts, jnp.zeros((), int), jnp.zeros((), int))
        mean = stream.expected(self.system.layout, solution, scope, self.row(i, k))
        if whole.truncation is None:
            return mean
        return mean * jnp.asarray(whole.completeness(scope, self.rows[i]))[self.row_at[k, i]]
