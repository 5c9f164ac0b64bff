"""`ej.periodic_orbit`: the forced orbit of a seasonal model, or the cycle of an unforced one."""

import itertools
from typing import Any

import numpy as np

from epijax.analysis.continuation.crossings import verdict_of
from epijax.analysis.continuation.family import Family
from epijax.analysis.equilibria.find import find_equilibria
from epijax.analysis.orbits.approach import approached_cycle
from epijax.analysis.orbits.collocation import DEFECT, require_orbit_size, solved
from epijax.analysis.orbits.guesses import (
    Solution,
    approached_orbits,
    frozen_orbits,
    is_attracting,
)
from epijax.analysis.orbits.multipliers import NOISE, multipliers_of
from epijax.analysis.orbits.runs import beside
from epijax.analysis.problem import Instant, Problem, pose
from epijax.core.model import Model
from epijax.core.types import Overrides
from epijax.support.checks import checked_count
from epijax.support.display import Block, Table, Tabular, draw, format_cell, jsonable, pd
from epijax.support.errors import AnalysisError, ModelError, unknown_name
from epijax.support.types import Axes, Frame, MaybeAxes

_MOST_PERIODS = 16
_SAMPLES = 400


class PeriodicOrbit(Tabular):
    """One period of a closed orbit: `orbit["I"]` at the times `ts`, and `state` at t = 0.

    `multipliers` are Floquet's, largest first, within the conserved totals and without the 1 that
    an unforced cycle has along itself. `precision` is the largest relative change in the state at
    t = 0, or in the period, when the mesh is halved. A compartment that only counts is NaN.
    """

    def __init__(self, solution: Solution, precision: float) -> None:
        orbit, u = solution
        self._problem = orbit.family.problem
        self.kind = "endemic" if orbit.face.is_endemic else "disease_free"
        self.forced, self.period, self.precision = orbit.is_forced, orbit.period(u), precision
        phases = np.linspace(0, 1, _SAMPLES + 1)
        self.ts = self.period * phases
        reduction = orbit.family.reduction
        self._xs = np.array([reduction.with_counters(x) for x in orbit.states(u, phases)])
        self.states = self._problem.named(self._xs)
        self.state = self._problem.named(self._xs[0])
        exponents = orbit.exponents(u)
        self.multipliers = multipliers_of(exponents)
        self.stability = verdict_of(np.concatenate(exponents), NOISE)
        self.stable = self.stability == "stable"

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.states:
            raise ModelError(unknown_name("compartment", name, self.states))
        return self.states[name]

    @property
    def warnings(self) -> tuple[str, ...]:
        texts = self._problem.warnings()
        if self.forced and self.stability == "unstable":
            is_flipping = abs(np.angle(self.multipliers[0])) > 3
            advice = " A multiplier is below -1, so try twice the `periods`." * int(is_flipping)
            texts.append(f"Runs do not settle on this orbit.{advice}")
        return tuple(texts)

    def to_dict(self) -> dict[str, Any]:
        keys = "kind forced period state stable stability precision states multipliers warnings"
        return jsonable({key: getattr(self, key) for key in keys.split()} | {"times": self.ts})

    def to_frame(self) -> Frame:
        labels = self._problem.layout.labels
        return pd.DataFrame(self._xs, pd.Index(self.ts, name="t"), list(labels))

    def plot(self, ax: MaybeAxes = None) -> list[Axes]:
        """Draw each compartment over one period."""
        return draw("orbit", self, ax)

    def _totals(self) -> dict[str, np.ndarray]:
        """Each compartment summed over strata, but for those that only count."""
        totals = {k: v.reshape(len(self.ts), -1).sum(axis=1) for k, v in self.states.items()}
        return {name: total for name, total in totals.items() if np.isfinite(total).all()}

    def _blocks(self) -> list[Block]:
        rows = [
            (name, total[0], total.min(), total[1:].mean(), total.max())
            for name, total in self._totals().items()
        ]
        name = f"{self.kind.replace('_', '-')} {'forced orbit' if self.forced else 'cycle'}"
        largest = ", ".join(format_cell(value, 4) for value in self.multipliers[:8])
        return [
            f"{self.stability.capitalize()} {name} of period {self.period:.8g}, to a relative "
            f"precision of {self.precision:.0e}. Largest Floquet multipliers: {largest or 'none'}.",
            Table("", ("", "at t = 0", "least", "mean", "most"), rows),
        ]


def periodic_orbit(
    model: Model,
    *,
    params: Overrides = None,
    initial: Overrides = None,
    at: Instant = None,
    periods: int = 1,
) -> PeriodicOrbit:
    """A periodic solution with its Floquet multipliers, by collocation. It needs no guess.

    For a periodic model this is an orbit that repeats after `periods` of the forcing: the stable
    one that `initial` leads to if there is one, and otherwise one with infection if any is found.
    For constant rates it is the stable cycle that is reached from `initial`, or else from beside
    an unstable endemic state; `ej.bifurcation` gives unstable cycles. Raises `AnalysisError` if no
    orbit is found, which does not prove that there is none.
    """
    problem = pose(model, params, initial, at)
    periods = checked_count(periods, "periods", 1, _MOST_PERIODS, AnalysisError)
    if periods > 1 and problem.period is None:
        raise AnalysisError(
            "`periods` counts periods of the forcing, and these rates are constant."
        )
    return find_orbit(problem, periods)


def find_orbit(problem: Problem, periods: int = 1) -> PeriodicOrbit:
    family = Family(problem)
    require_orbit_size(family)
    rough = _cycle(family) if problem.period is None else _forced(family, periods)
    orbit, u = solved(*rough, 1e-2 * DEFECT) or rough
    halved = orbit.on(orbit.mesh.split(2), u)
    guess = halved.convert(orbit, u)
    if (finer := solved(halved, guess)) is None:
        return PeriodicOrbit((orbit, u), np.nan)
    ends = [np.append(one.logs(v)[-1, -1], v[-2]) for one, v in (finer, (orbit, u))]
    return PeriodicOrbit(finer, max(float(np.abs(ends[0] - ends[1]).max()), 1e-13))


def _forced(family: Family, periods: int) -> Solution:
    unstable = []
    approached, frozen = approached_orbits(family, periods), frozen_orbits(family, periods=periods)
    for found in itertools.chain(approached, frozen):
        if is_attracting(found):
            return found
        unstable.append(found)
    if not unstable:
        raise AnalysisError(
            f"No isolated periodic orbit of model {family.problem.system.name!r} was found. An "
            "epidemic that burns out, or a population that grows without bound, has none. "
            "Otherwise check `period`, or give an `initial` nearer the orbit."
        )
    return max(unstable, key=lambda found: found[0].face.size)


def _cycle(family: Family) -> Solution:
    problem = family.problem
    endemic = [one for one in find_equilibria(problem) if one.kind == "endemic"]
    turning = [one.eigenvalues[one.eigenvalues.imag > 0] for one in endemic]
    rates = [values[0].imag for values in turning if len(values)]
    period = 2 * np.pi / min(rates, default=0.05 * family.reduction.rate)
    sources = [one for one in reversed(endemic) if one.stability == "unstable"]
    for start in (problem.x0, *(beside(one, 0.1) for one in sources)):
        if found := approached_cycle(family, start, period):
            return found
    raise AnalysisError(
        f"No stable cycle of model {problem.system.name!r} was found, from `initial` or from "
        "beside an unstable endemic state. ej.bifurcation shows where cycles are born, and follows "
        "unstable ones too."
    )
