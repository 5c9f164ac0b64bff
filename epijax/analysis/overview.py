"""`ej.analyze`: the whole threshold analysis of a model, carrying on past what does not exist."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from epijax.analysis.bifurcation.direction import Direction, direction
from epijax.analysis.equilibria.find import find_equilibria
from epijax.analysis.equilibria.result import Equilibria, Equilibrium
from epijax.analysis.next_generation import NextGeneration
from epijax.analysis.problem import Problem, aperiodic_cause, numeric, pose, require_concrete
from epijax.analysis.sensitivity.gradient import invasion_with_gradient_ready
from epijax.analysis.sensitivity.local import of_r0
from epijax.analysis.sensitivity.local_result import Elasticities, numbered_entries
from epijax.analysis.thresholds.growth import early_growth
from epijax.analysis.thresholds.hosts import with_moving_hosts
from epijax.analysis.thresholds.reproduction import invasion
from epijax.analysis.thresholds.threshold import crossing
from epijax.core.model import Model, system_of
from epijax.core.types import Overrides
from epijax.support.checks import checked_seed
from epijax.support.display import Block, Table, Tabular, blocks_of, jsonable
from epijax.support.errors import AnalysisError
from epijax.support.types import Axes, Frame, MaybeAxes

# Beyond this size each R0 takes too long to try a hundred values of every parameter unasked.
_MOST_STATES_FOR_THRESHOLDS = 100


def _failure_of(step: Callable[[], object]) -> str | None:
    """Take the step, and return why it could not be done, if so."""
    try:
        step()
    except AnalysisError as error:
        return str(error)
    return None


class Analysis(Tabular):
    """`r0`, `growth_rate`, `elasticities`, `thresholds`, `next_generation` and `equilibria`.

    `bifurcation` says whether that at R0 = 1 is forward or backward, with its `a` and `b`.
    What does not exist is None or empty, and `notes` says why.
    """

    def __init__(self, problem: Problem, thresholds: Sequence[str] | None, seed: int) -> None:
        self.model, self._problem = problem.model, problem
        self.r0: float | None = None
        self.growth_rate: float | None = None
        self.next_generation: NextGeneration | None = None
        self.elasticities = Elasticities()
        self.thresholds: dict[str, Any] = {}
        self.equilibria: Equilibria | list[Equilibrium] = []
        self.bifurcation: Direction | None = None
        self._warnings: list[str] = []
        # Compiling is most of the work, so the two halves run side by side after what they share.
        if problem.period is None:
            _failure_of(lambda: invasion(problem))
        with ThreadPoolExecutor(1) as pool:
            settling = pool.submit(_failure_of, lambda: self._settle(seed))
            failures = _failure_of(lambda: self._invade(thresholds)), settling.result()
        reason = self.next_generation and self.next_generation.reason
        self.notes = tuple(filter(None, (reason, *failures)))

    def _invade(self, thresholds: Sequence[str] | None) -> None:
        problem = self._problem
        found = with_moving_hosts(problem, invasion_with_gradient_ready(problem))
        self.next_generation = NextGeneration(problem, found)
        self.r0 = self.next_generation.r0
        growth = float(early_growth(problem, found)[0])
        self.growth_rate = growth if np.isfinite(growth) else None
        if self.r0:
            slopes = of_r0(problem, found)
            self.elasticities = slopes.elasticities
            self._warnings += slopes.warnings
        # Unasked, a search does not go on to values at which steady hosts would grow or cycle.
        near = None if thresholds is None and found.restated is None else found
        if thresholds is None:
            is_quick = found.floquet is None and len(problem.x0) <= _MOST_STATES_FOR_THRESHOLDS
            thresholds = [
                name
                for name, value in numeric(problem.params).items()
                if is_quick and self.r0 and not value.ndim and abs(self.elasticities[name]) > 0
            ]
        self.thresholds = {name: crossing(problem, name, near=near) for name in thresholds}

    def _settle(self, seed: int) -> None:
        if self._problem.period is None:
            self.equilibria = find_equilibria(self._problem, seed=seed)
            self.bifurcation = direction(self._problem)

    @property
    def warnings(self) -> tuple[str, ...]:
        working = self.next_generation
        texts = list(working.warnings if working else self._problem.warnings())
        if isinstance(self.equilibria, Equilibria):
            texts += self.equilibria._own_warnings()
        found = [one for one in self.equilibria if one.kind == "endemic"]
        if found and self.r0 is not None and self.r0 < 1:
            stable = sum(one.stable for one in found)
            texts.append(
                f"R0 is below 1, yet endemic equilibria exist ({len(found)}, of which {stable} "
                "stable). R0 < 1 does not by itself ensure elimination here."
            )
        return (*texts, *self._warnings)

    def to_frame(self) -> Frame:
        """A row for each parameter: R0's `elasticity` to it, and its `threshold` for R0 = 1."""
        found = [(k, v) for k, v in self.thresholds.items() if v is not None]
        thresholds = dict(row for name, value in found for row in numbered_entries(name, value))
        frame = self.elasticities.to_frame()
        return frame.assign(threshold=[thresholds.get(name, np.nan) for name in frame.index])

    def to_dict(self) -> dict[str, Any]:
        working = self.next_generation
        found = self.equilibria.to_dict() if isinstance(self.equilibria, Equilibria) else {}
        return jsonable(
            {
                "model": self.model.name,
                "r0": self.r0,
                "r0_time_averaged": working and working.r0_time_averaged,
                "r0_definition": working and working.definition,
                "r0_in_numbers": working and working.r0_in_numbers,
                "growth_rate": self.growth_rate,
                "elasticities": self.elasticities,
                "thresholds": self.thresholds,
                "equilibria": found.get("equilibria", self._constant_orbit()),
                "bifurcation": self.bifurcation and self.bifurcation.to_dict(),
                "search": found.get("search"),
                "next_generation": working and working.to_dict(),
                "notes": self.notes,
                "warnings": self.warnings,
            }
        )

    def _constant_orbit(self) -> list[dict[str, Any]]:
        """A periodic model's disease-free state, if it stands still and so is an equilibrium."""
        working = self.next_generation
        if (
            not (working and working.orbit and working.orbit.is_constant)
            or working.population_growth_rate
        ):
            return []
        verdict = working.orbit.stability
        entry = {"kind": "disease_free", "state": working.disease_free, "stability": verdict}
        return [entry | {"stable": verdict == "stable"}]

    def plot(self, ax: MaybeAxes = None) -> Axes:
        """Draw the tornado plot of R0's elasticities."""
        return self.elasticities.plot(ax)

    def _summary(self) -> list[Block]:
        working = self.next_generation
        blocks = working._headline() if working and self.r0 is not None else []
        if rate := self.growth_rate:
            verb, time = ("grows", "doubling") if rate > 0 else ("fades", "halving")
            is_share = working and working.definition == "proportions"
            what = "The share infected" if is_share else "A small outbreak"
            blocks.append(
                f"{what} {verb} at a rate of {abs(rate):.6g}, {time} every "
                f"{np.log(2) / abs(rate):.4g} units of time."
            )
        return [*blocks, *self.notes]

    def _sensitivity(self) -> list[Block]:
        blocks = blocks_of(self.elasticities) if self.elasticities else []
        rows = [
            (name, self._problem.params[name], "none found" if value is None else value)
            for name, value in self.thresholds.items()
        ]
        title = "Values at which R0 = 1, one parameter at a time"
        return [*blocks, Table(title, ("parameter", "now", "threshold"), rows)] if rows else blocks

    def _steady_states(self) -> list[Block]:
        if isinstance(self.equilibria, Equilibria):
            at_threshold = blocks_of(self.bifurcation) if self.bifurcation else []
            return [*self.equilibria._findings(), *at_threshold]
        if self._problem.period is None:
            return []
        orbit = self.next_generation and self.next_generation.orbit
        verdict = f"The disease-free state is {orbit.stability}. " if orbit else ""
        return [f"{verdict}Endemic states of a periodic model are orbits, and are not sought here."]

    def _blocks(self) -> list[Block]:
        return [
            f"Analysis of {self.model.name}",
            *self._summary(),
            *(self.next_generation._details() if self.next_generation else ()),
            *self._sensitivity(),
            *self._steady_states(),
        ]


def default_instant(model: Model, params: Overrides, at: float | None) -> float | None:
    """`at`, or else 0 for rates that vary in time without a period."""
    system = system_of(model)
    return 0.0 if at is None and aperiodic_cause(system, system.resolve_params(params)) else at


def analyze(
    model: Model,
    *,
    params: Overrides = None,
    initial: Overrides = None,
    at: float | None = None,
    thresholds: Sequence[str] | None = None,
    seed: int = 0,
) -> Analysis:
    """R0 and its working, the growth rate, elasticities, thresholds and equilibria.

    Rates that vary in time without a period are frozen at `at`, by default 0, and the result says
    so. `thresholds` names the parameters whose value at R0 = 1 is wanted: by default each number
    that moves R0, or none for a periodic or large model, where every R0 is slow.
    """
    problem = pose(model, params, initial, default_instant(model, params, at))
    require_concrete(problem, "An analysis")
    if thresholds is not None and not isinstance(thresholds, list | tuple):
        thresholds = [str(thresholds)]
    for name in thresholds or ():
        problem.system.require(name, "parameter")
    return Analysis(problem, thresholds, checked_seed(seed, AnalysisError))
