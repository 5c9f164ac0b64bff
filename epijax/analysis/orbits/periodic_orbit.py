"""`ej.periodic_orbit`: the forced orbit of a seasonal model, or the cycle of an unforced one."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epijax.analysis.continuation.crossings import verdict_of
from epijax.analysis.continuation.family import Family
from epijax.analysis.equilibria.find import find_equilibria
from epijax.analysis.equilibria.sliding import jumps_in_the_state
from epijax.analysis.orbits.approach import approached_cycle
from epijax.analysis.orbits.collocation import (
    DEFECT,
    Solution,
    is_attracting,
    require_orbit_size,
    solved,
)
from epijax.analysis.orbits.forced import Forced
from epijax.analysis.orbits.multipliers import NOISE, multipliers_of
from epijax.analysis.orbits.runs import beside, run
from epijax.analysis.orbits.seeds import averaged_orbits
from epijax.analysis.orbits.subharmonics import (
    STARTS,
    approached_orbits,
    checked_periods,
    fading,
    subharmonic_orbits,
)
from epijax.analysis.orbits.verification import TOLERANCE, disagreement
from epijax.analysis.problem import Instant, Problem, pose
from epijax.core.model import Model
from epijax.core.types import Overrides
from epijax.support.display import Block, Table, Tabular, draw, format_cell, jsonable, pd
from epijax.support.errors import AnalysisError, ModelError, unknown_name, warn
from epijax.support.types import Axes, Frame, MaybeAxes

_SAMPLES = 400
_MILD = 5.0
"""The largest logarithm of a multiplier at which one unbroken run can test an orbit."""


class PeriodicOrbit(Tabular):
    """One period of a closed orbit: `orbit["I"]` at the times `ts`, and `state` at t = 0.

    `multipliers` are Floquet's, largest first, within the conserved totals and without the 1 that
    an unforced cycle has along itself. `precision` is the largest relative change in the state at
    t = 0, or in the period, when the mesh is halved. A compartment that only counts is NaN.
    `mean` holds the averages over time. At the time of a pulse, a state is that just before it.
    """

    def __init__(self, solution: Solution, precision: float, periods: int = 1) -> None:
        orbit, u = solution
        self._problem = orbit.family.problem
        self.kind = "endemic" if orbit.face.is_endemic else "disease_free"
        self.forced, self.period, self.precision = orbit.is_forced, orbit.period(u), precision
        shares, counted = np.linspace(0, 1, _SAMPLES + 1), orbit.family.reduction.with_counters
        self.ts = self.period * shares
        self._xs = np.array([counted(x) for x in orbit.states(u, orbit.phases_at(u, shares))])
        # The mesh, unlike `ts`, has both sides of every pulse and the inside of every window.
        phases = np.append(0.0, orbit.mesh.times)
        self._lap_ts = self.period * orbit.shares_at(u, phases)
        self._lap = np.array([counted(x) for x in orbit.states(u, phases)])
        paces = np.diff(orbit.shares_at(u, orbit.mesh.edges)) / orbit.mesh.widths
        weights = (paces[:, None] * orbit.mesh.weights).ravel()
        self.mean = self._problem.named(weights @ self._lap[1:])
        self.states = self._problem.named(self._xs)
        self.state = self._problem.named(self._xs[0])
        exponents = orbit.exponents(u)
        self.multipliers = multipliers_of(exponents)
        self.stability = verdict_of(np.concatenate(exponents), NOISE)
        self._own_warnings = []
        if cause := disagreement(orbit, u) or _departure(solution, exponents):
            self.stability = "undecided"
            self._own_warnings.append(
                f"This orbit is not confirmed: {cause}. Check it with ej.simulate."
            )
        self.stable = self.stability == "stable"
        if self.forced and self.kind == "disease_free":
            self._own_warnings += _lasting_infection(orbit.family, exponents, self.stability)
        if orbit.periods < periods:
            self._own_warnings.append(
                f"No orbit of {periods} periods was found, from `initial` or {STARTS} other "
                f"starts. This one repeats after {orbit.periods}."
            )

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.states:
            raise ModelError(unknown_name("compartment", name, self.states))
        return self.states[name]

    @property
    def warnings(self) -> tuple[str, ...]:
        texts = self._problem.warnings() + self._own_warnings
        if self.forced and self.stability == "unstable":
            is_flipping = abs(np.angle(self.multipliers[0])) > 3
            advice = " A multiplier is below -1, so try twice the `periods`." * int(is_flipping)
            texts.append(f"Runs do not settle on this orbit.{advice}")
        return tuple(texts)

    def to_dict(self) -> dict[str, Any]:
        keys = "kind forced period state stable stability precision states multipliers warnings"
        own = {key: getattr(self, key) for key in keys.split()}
        return jsonable(own | {"times": self.ts, "mean": self.mean})

    def to_frame(self) -> Frame:
        labels = self._problem.layout.labels
        return pd.DataFrame(self._xs, pd.Index(self.ts, name="t"), list(labels))

    def plot(self, ax: MaybeAxes = None) -> list[Axes]:
        """Draw each compartment over one period."""
        return draw("orbit", self, ax)

    def _totals(self) -> dict[str, np.ndarray]:
        """Each compartment at `_lap_ts`, summed over strata, but for those that only count."""
        parts = self._problem.named(self._lap).items()
        totals = {name: part.reshape(len(self._lap), -1).sum(axis=1) for name, part in parts}
        return {name: total for name, total in totals.items() if np.isfinite(total).all()}

    def _blocks(self) -> list[Block]:
        rows = [
            (name, total[0], total.min(), np.sum(self.mean[name]), total.max())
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

    For a periodic model this is the stable orbit that `initial` leads to if there is one, and
    otherwise one with infection if any is found. With `periods`, it is one that first repeats after
    so many of the forcing, which is also sought from other starts; if there is none, one of a
    shorter period is returned, with a warning.
    For constant rates it is the stable cycle that is reached from `initial`, or else from beside
    an unstable endemic state; `ej.bifurcation` gives unstable cycles. Raises `AnalysisError` if no
    orbit is found, which does not prove that there is none.
    """
    problem = pose(model, params, initial, at)
    found = find_orbit(problem, checked_periods(problem, periods))
    warn(*found._own_warnings)
    return found


def find_orbit(problem: Problem, periods: int = 1) -> PeriodicOrbit:
    family = Family(problem)
    require_orbit_size(family)
    rough = _cycle(family) if problem.period is None else _forced(family, periods)
    orbit, u = solved(*rough, 1e-2 * DEFECT) or rough
    halved = orbit.on(orbit.mesh.split(2), u)
    guess = halved.convert(orbit, u)
    if (finer := solved(halved, guess)) is None:
        return PeriodicOrbit((orbit, u), np.nan, periods)
    ends = [np.append(one.logs(v)[-1, -1], np.log(one.period(v))) for one, v in (finer, (orbit, u))]
    return PeriodicOrbit(finer, max(float(np.abs(ends[0] - ends[1]).max()), 1e-13), periods)


def _departure(solution: Solution, exponents: list[np.ndarray]) -> str | None:
    """How one unbroken period of `simulate`, which finds the switches afresh, fails to close."""
    orbit, u = solution
    family, free = orbit.family, orbit.family.free[orbit.face.present]
    if not orbit.is_forced or not np.concatenate(exponents).real.max(initial=0.0) < _MILD:
        return None
    (start,) = orbit.states(u, np.zeros(1))
    end = run(family.problem, start, orbit.period(u))[-1]
    # The solver follows only the infected to any depth.
    is_deep = family.is_infected[orbit.face.present] & (orbit.face.floors == 0)
    scales = start[free] + np.where(is_deep, 1e-250, 1e-3 * family.reduction.size)
    gap = (np.abs(end - start)[free] / scales).max(initial=0.0)
    return f"a run misses its start by a relative {gap:.1g}" if gap > 10 * TOLERANCE else None


def _lasting_infection(family: Family, exponents: list[np.ndarray], stability: str) -> list[str]:
    """A warning if a disease-free orbit is all that was found, yet runs keep their infection."""
    if stability == "undecided" or not family.is_infected.any():
        return []
    if stability == "unstable":
        finding = "runs leave it"
    else:
        # Near the orbit, infection fades at least as fast as its slowest multiplier says.
        change, slowest = fading(family), np.concatenate(exponents).real.max()
        if change > 0.1 * min(slowest, 0.0) and stability == "stable":
            finding = "infection does not fade in a long run from `initial`"
        elif np.isnan(change) and _jump_advice(family):
            finding = "a long run from `initial` fails"
        else:
            return []
    advice = _jump_advice(family) or " They may repeat only after more `periods`, or never."
    return [
        f"This orbit is disease-free, but {finding}. No orbit that such runs settle on was found: "
        f"follow them with ej.simulate.{advice}"
    ]


def _jump_advice(family: Family) -> str:
    if jumps := jumps_in_the_state(family.problem, family.reduction):
        return f" {jumps[0]} An orbit across a jump can be missed, so write it as a steep sigmoid."
    return ""


def _forced(family: Family, periods: int) -> Forced:
    """Of the full period if possible; then stable; then with the most entries present."""
    found: list[Forced] = []

    def candidates() -> Iterator[Forced]:
        yield from approached_orbits(family, periods)
        yield from averaged_orbits(family)
        endemic = [one for one in found if one[0].face.is_endemic]
        if periods > 1 and endemic:
            yield from subharmonic_orbits(max(endemic, key=lambda one: one[0].face.size), [periods])

    for one in candidates():
        if one[0].periods == periods and is_attracting(one):
            return one
        found.append(one)
    if not found:
        raise AnalysisError(
            f"No isolated periodic orbit of model {family.problem.system.name!r} was found. An "
            "epidemic that burns out, or a population that grows without bound, has none. Nor has "
            "one whose births balance its deaths only over a whole period, since every size then "
            "repeats: follow it with ej.simulate, or make its births a fixed number. "
            "Otherwise check `period`, or give an `initial` nearer the orbit."
            + _jump_advice(family)
        )
    return max(
        found, key=lambda one: (one[0].periods == periods, is_attracting(one), one[0].face.size)
    )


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
        f"unstable ones too.{_jump_advice(family)}"
    )
