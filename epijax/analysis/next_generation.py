"""`ej.next_generation`: R0 with the matrices and conditions behind it."""

from typing import Any

import numpy as np

from epijax.analysis.equilibria.evaluation import MAX_DENSE_SIZE
from epijax.analysis.equilibria.find import disease_free_state
from epijax.analysis.problem import Instant, Problem, pose, require_concrete
from epijax.analysis.thresholds.conditions import check
from epijax.analysis.thresholds.diagnosis import definition_warnings, reason
from epijax.analysis.thresholds.floquet import DiseaseFreeOrbit
from epijax.analysis.thresholds.hosts import definition, growth_of, host_invasion
from epijax.analysis.thresholds.invasion import Invasion
from epijax.analysis.thresholds.second_route import TOLERANCE, disagreements
from epijax.core.model import Model
from epijax.core.types import Overrides
from epijax.support.display import Block, Result, Table, blocks_of, jsonable
from epijax.support.errors import WarningText

_MOST_SHOWN, _MOST_IN_JSON = 12, 200


class NextGeneration(Result):
    """`r0`, the `disease_free` state, and `F`, `V` and `K` = F V^-1 over the entries `labels`.

    K[i, j] counts the new infections in i that one member of j causes. `conditions` are van den
    Driessche and Watmough's. Where there is no R0, `reason` says why, and what does not exist is
    None. For a periodic model the state is that at t = 0, the matrices are averages over a period,
    `r0_time_averaged` is the spectral radius of their K, and `orbit` has the Floquet multipliers.

    `definition` is `steady`, `periodic`, `cycle` for hosts that cycle by themselves, or
    `proportions` for a growing population. For that, `disease_free` holds shares, V includes the
    `population_growth_rate`, and `r0_in_numbers` is the threshold of the number infected.
    """

    def __init__(self, problem: Problem, found: Invasion) -> None:
        self._problem, structure = problem, problem.structure
        has_r0, has_state = int(found.failure) == 0, int(found.free.failure) == 0
        self.r0 = float(found.r0) if has_r0 else None
        self.reason = None if has_r0 else reason(problem, found)
        self.conditions, self._undrained, _ = check(problem, found)
        self._warnings = definition_warnings(problem, found) if has_r0 else []
        posed, growth = found.restated or problem, growth_of(found) if has_r0 else None
        self.definition = _kind(problem, found, growth is not None) if has_r0 else None
        self.population_growth_rate = growth.rate if growth else None
        self.r0_in_numbers = growth.r0_in_numbers if growth else None
        self._meaning = definition(found)
        self._disagreements = disagreements(posed, found) if has_r0 else None
        state = np.asarray(found.free.state)
        self._is_closed = bool(np.isclose(state.sum(), np.asarray(found.free.start).sum()))
        is_read = np.asarray(found.free.probe.is_read)[structure.infected]
        self.labels = tuple(structure.system.layout.labels[i] for i in structure.infected[is_read])
        self.disease_free: dict[str, Any] | None = None
        self.F = self.V = self.K = self.r0_time_averaged = self.orbit = None
        if not has_state:
            return
        if found.restated is not None:
            state = np.where(found.free.probe.is_read, state, np.nan)
            state = state / np.nansum(state) if growth else state
        elif problem.period is None and len(state) <= MAX_DENSE_SIZE:
            state = disease_free_state(problem, found)
        self.disease_free = problem.named(state)
        self.F, self.V = (np.asarray(m)[np.ix_(is_read, is_read)] + 0.0 for m in found.matrices)
        if has_r0:
            self.K = np.linalg.solve(self.V.T, self.F.T).T + 0.0
        if has_r0 and posed.period is not None:
            self.r0_time_averaged = float(found.floquet.time_averaged)
            self.orbit = DiseaseFreeOrbit(posed, found)

    def to_dict(self) -> dict[str, Any]:
        keys = ("r0", "r0_time_averaged", "reason", "disease_free", "labels", "warnings")
        hosts = ("definition", "r0_in_numbers", "population_growth_rate")
        is_small = len(self.labels) <= _MOST_IN_JSON
        return jsonable(
            {key: getattr(self, key) for key in (*keys, *hosts)}
            | {key: getattr(self, key) if is_small else None for key in "FVK"}
            | {"conditions": [condition._asdict() for condition in self.conditions]}
            | {"orbit": self.orbit and self.orbit.to_dict()}
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        texts = self._problem.warnings(is_closed=self._is_closed)
        if self.r0 is None:
            return tuple(texts)
        texts += [
            f"Condition {one.name} of van den Driessche and Watmough fails: {one.detail}."
            for one in self.conditions
            if one.holds is False
        ]
        texts += [*self._warnings, *(self._disagreements or ())]
        if self._undrained:
            texts.append(
                f"Nothing drains {', '.join(self._undrained)} without infection, so those who "
                "start there stay. This R0 is that of a population with such initial immunity; "
                "start them among the susceptible for a population without it."
            )
        return tuple(texts)

    def _headline(self) -> list[Block]:
        """R0, or the reason that there is none."""
        if self.r0 is None:
            return [str(self.reason)]
        if self._meaning:
            where = "on the hosts' cycle" if self.definition == "cycle" else "in proportions"
            return [f"R0 = {self.r0:.8g} ({where})", self._meaning]
        if self.r0_time_averaged is None:
            return [f"R0 = {self.r0:.8g}"]
        average = (
            f"Averaging F and V over the period gives {self.r0_time_averaged:.8g}. That "
            "time-averaged value is in general not the threshold."
        )
        return [f"R0 = {self.r0:.8g} (periodic, after Wang and Zhao)", average]

    def _details(self) -> list[Block]:
        blocks: list[Block] = []
        if self.disease_free is not None:
            title = "Disease-free shares" if self.population_growth_rate else "Disease-free state"
            title += "" if self.orbit is None or self.orbit.is_constant else " at t = 0 (periodic)"
            title += ", summed over strata" if self._problem.layout.strata else ""
            totals = [np.sum(value) for value in self.disease_free.values()]
            row = [None if np.isnan(total) else total for total in totals]
            blocks.append(Table(title, tuple(self.disease_free), [row]))
            blocks += self._matrices()
        if self.orbit is not None:
            blocks += blocks_of(self.orbit)
        verdicts = {True: "holds", False: "FAILS", None: "undecided"}
        rows = [
            (c.name, c.statement, verdicts[c.holds] + (f": {c.detail}" if c.detail else ""))
            for c in self.conditions
        ]
        title = "Van den Driessche and Watmough's conditions, checked beside the disease-free state"
        blocks.append(Table(title, ("", "condition", "verdict"), rows))
        if self._disagreements == []:
            blocks.append(f"Plain runs of the model confirm R0 to a relative {TOLERANCE:.0e}.")
        elif self._disagreements is None and self.r0 is not None:
            blocks.append("R0 could not be checked against plain runs of the model.")
        return blocks

    def _matrices(self) -> list[Block]:
        if len(self.labels) > _MOST_SHOWN:
            return [f"F, V and K have {len(self.labels):,} rows: see ej.next_generation."]
        suffix = "" if self.orbit is None else ", time-averaged"
        titles = ("F, new infections", "V, transfers", "K = F V^-1, the next-generation matrix")
        return [
            Table(
                title + suffix,
                ("", *self.labels),
                [(label, *row) for label, row in zip(self.labels, matrix, strict=True)],
            )
            for title, matrix in zip(titles, (self.F, self.V, self.K), strict=True)
            if matrix is not None
        ]

    def _blocks(self) -> list[Block]:
        return [*self._headline(), *map(WarningText, self.warnings), *self._details()]


def _kind(problem: Problem, found: Invasion, is_growing: bool) -> str:
    if is_growing:
        return "proportions"
    if found.floquet is None:
        return "steady"
    return "cycle" if problem.period is None else "periodic"


def next_generation(
    model: Model, *, params: Overrides = None, initial: Overrides = None, at: Instant = None
) -> NextGeneration:
    """The working behind `ej.r0`. Where the values leave no R0, it says why instead of raising."""
    problem = pose(model, params, initial, at)
    require_concrete(problem, "The next-generation matrix")
    return NextGeneration(problem, host_invasion(problem))
