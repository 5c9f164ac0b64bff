"""Counterexamples to the global claims of an autonomous model, found numerically.

A witness is an invariant object or a linear instability. A run that is merely slow is never one.
Those found here are only offers, which the guards verify.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from epijax.analysis.equilibria.find import find_equilibria
from epijax.analysis.equilibria.newton import newton
from epijax.analysis.equilibria.result import Equilibrium
from epijax.analysis.orbits.periodic_orbit import PeriodicOrbit, find_orbit
from epijax.analysis.orbits.runs import beside, run, slowest_time
from epijax.analysis.problem import Problem
from epijax.proofs.claims import Claim, undecided
from epijax.support.errors import AnalysisError

Admits = Callable[[np.ndarray], bool]
_STARTS = 24
_CYCLE_SEARCHES = 2
_NUDGE = 1e-4
_MOST_OFFERED = 3  # At a degenerate threshold, rounding makes dozens of false endemic states.


def witness(
    problem: Problem, kind: str, x: np.ndarray, until: float, **details: object
) -> dict[str, object]:
    """`initial` and `until` are for `ej.simulate`. A counter that has no value starts at zero."""
    initial = problem.named(np.nan_to_num(x))
    return {"kind": kind, "initial": initial, "until": float(f"{until:.2g}"), **details}


def endemic_orbit(problem: Problem, admits: Admits) -> PeriodicOrbit | None:
    """An orbit with infection, if one is found among the starts, precisely enough to refute."""
    with suppress(AnalysisError):
        orbit = find_orbit(problem)
        if orbit.kind == "endemic" and orbit.precision < 1e-4 and admits(orbit._xs[0]):
            return orbit
    return None


def orbit_witness(orbit: PeriodicOrbit) -> dict[str, object]:
    details = {"period": orbit.period, "multipliers": orbit.multipliers.astype(complex)}
    kind = "forced_orbit" if orbit.forced else "cycle"
    return witness(orbit._problem, kind, orbit._xs[0], 0, **details) | {"until": 5 * orbit.period}


def _rivalled(claim: Claim, *others: Equilibrium) -> Claim:
    """With the other equilibria on which the counterexample rests."""
    return replace(claim, witness=(claim.witness or {}) | {"rivals": [e.state for e in others]})


class Landscape:
    """The equilibria among the starts that `admits` accepts, and what they refute."""

    def __init__(self, problem: Problem, admits: Admits, seed: int) -> None:
        self.problem, self.admits, self.seed = problem, admits, seed
        self.is_infected = problem.layout.is_infected
        everywhere = find_equilibria(problem, seed=seed)
        self.outside = [one for one in everywhere if not admits(one._x)]
        found = [one for one in everywhere if admits(one._x)]
        # No claim is refuted just because a population of no one stays so.
        found = [one for one in found if one._label != "empty" or one.stable] or found
        self.free = [one for one in found if one.kind == "disease_free"]
        endemic = [one for one in found if one.kind == "endemic"]
        self.endemic = sorted(endemic, key=lambda e: (not e.stable, e.stability == "unstable"))
        self.target = next((one for one in self.endemic if one.stability != "unstable"), None)

    def refutations(self) -> dict[str, list[Claim]]:
        """For each claim, the counterexamples to be verified, best first; or why it is void."""
        sentence = "There is an endemic equilibrium"
        endemic = [self.resting(one, sentence) for one in self.endemic[:_MOST_OFFERED]]
        offers = {
            "extinction": endemic,
            "persistence": [self._attracted(one) for one in self.free if one.stable],
        }
        if self.free:
            offers["disease_free_global"] = list(self._against_free(endemic))
        else:
            missing = "The search for equilibria found no disease-free state."
            offers["disease_free_global"] = [Claim("not_applicable", missing)]
        if not self.endemic:
            none = Claim("not_applicable", "The search for equilibria found no endemic state.")
            return offers | {"endemic_local": [none], "endemic_global": [none]}
        if self.target is not None:
            return offers | {"endemic_global": list(self._against_endemic(self.target))}
        unstable = self._unstable(self.endemic[-1], "Every endemic state found")
        against = filter(None, [self._cycle(np.asarray(self.problem.x0)), unstable])
        rivalled = [_rivalled(claim, *self.endemic) for claim in against]
        return offers | {"endemic_local": rivalled[-1:], "endemic_global": rivalled}

    def _against_free(self, endemic: list[Claim]) -> Iterator[Claim]:
        first = self.free[0]
        if first.stability == "unstable":
            yield self._unstable(first, "The disease-free state")
        yield from endemic
        for other in self.free[1:]:
            sentence = "There is a second disease-free equilibrium"
            yield _rivalled(self.resting(other, sentence), first)
        yield from self._continuum(first)

    def _against_endemic(self, target: Equilibrium) -> Iterator[Claim]:
        present = self.is_infected & (target._root.x > 0)
        for other in (*self.free, *self.endemic):
            if other is not target and other.stable:
                yield _rivalled(self._attracted(other), target)
        for other in self.endemic[: _MOST_OFFERED + 1]:
            if other is not target and np.all(other._root.x[present] > 0):
                yield _rivalled(
                    self.resting(other, "There is a second endemic equilibrium"), target
                )
        yield from self._continuum(target)

    def resting(self, one: Equilibrium, sentence: str) -> Claim:
        found = self._witness("equilibrium", one, one._x)
        reason = f"{sentence} ({one.stability}), where solutions stay."
        return Claim("refuted", reason, witness=found)

    def _unstable(self, one: Equilibrium, subject: str) -> Claim:
        growth = one.eigenvalues[0].real
        found = self._witness("instability", one, beside(one, _NUDGE))
        reason = f"{subject} is unstable: solutions leave it at the rate {growth:.6g}."
        if np.isnan(growth):
            growth, reason = (
                one._reduction.rate,
                f"{subject} has no Jacobian, and solutions leave it.",
            )
        return Claim("refuted", reason, witness=found | {"until": float(f"{15 / growth:.2g}")})

    def _attracted(self, one: Equilibrium) -> Claim:
        free, x = list(one._reduction.coordinates.free), one._root.x
        smallest = min((e._root.x[e._root.x > 0].min() for e in self.endemic), default=x.sum())
        start = x + one._reduction.basis @ (x[free] == 0) * _NUDGE * smallest / 100
        reason = f"A stable {one._label} state attracts nearby starts with infection."
        reason = reason if one.kind == "disease_free" else "There is a second stable endemic state."
        return Claim("refuted", reason, witness=self._witness("attractor", one, start))

    def _continuum(self, one: Equilibrium) -> Iterator[Claim]:
        size, reduction = one._reduction.size, one._reduction
        for step in one._root.directions:
            for share in (0.1, -0.1, 1e-3, -1e-3):
                guess = one._root.x + share * size * step / np.abs(step).max()
                guess = np.where(np.abs(guess) < 1e-12 * size, 0.0, guess)
                (x,) = newton(self.problem, reduction, guess[None]) if guess.min() >= 0 else [guess]
                if x.min() >= 0 and np.abs(x - one._root.x).max() > 1e-4 * size and self._admits(x):
                    reason = "These equilibria form a continuum, so none attracts the others."
                    found = self._witness("equilibrium", one, x)
                    yield _rivalled(Claim("refuted", reason, witness=found), one)
                    break

    def _cycle(self, start: np.ndarray) -> Claim | None:
        if orbit := endemic_orbit(replace(self.problem, x0=np.nan_to_num(start)), self.admits):
            reason = f"There is a cycle of period {orbit.period:.6g} ({orbit.stability})."
            return Claim("refuted", reason, witness=orbit_witness(orbit))
        return None

    def search(self, goal: Equilibrium) -> Claim:
        """Refuted if a run from one of many starts reaches another equilibrium or a cycle."""
        problem, reduction = self.problem, goal._reduction
        span = 30 * slowest_time([goal], 1 / reduction.rate)
        starts = self._starts(goal)
        ends = np.array([run(problem, start, span)[-1] for start in starts])
        scale = goal._root.x + 1e-6 * reduction.size
        ends[:, list(reduction.coordinates.counters)] = 0.0
        distance = np.max(np.abs(ends - goal._root.x) / scale, axis=1)
        strays = ends[distance > 1e-3].clip(0)
        for x in newton(problem, reduction, strays) if len(strays) else ():
            is_new = np.max(np.abs(x - goal._root.x) / scale) > 1e-3
            if is_new and x[self.is_infected].min() > 1e-12 * reduction.size and self._admits(x):
                found = witness(problem, "equilibrium", reduction.with_counters(x), span)
                reason = "A run reached another endemic equilibrium."
                return _rivalled(Claim("refuted", reason, witness=found), goal)
        for stray in strays[:_CYCLE_SEARCHES]:
            if claim := self._cycle(reduction.with_counters(stray)):
                return claim
        return undecided(
            f"{len(starts)} runs from random starts: {np.sum(distance <= 1e-3)} reached the state, "
            "and none a cycle or another equilibrium (which proves nothing)"
        )

    def _starts(self, goal: Equilibrium) -> list[np.ndarray]:
        """Scattered over many scales, with the conserved totals of `goal`."""
        rng, reduction = np.random.default_rng(self.seed), goal._reduction
        free = goal._root.x[list(reduction.coordinates.free)]
        tries = reduction.size * 10 ** rng.uniform(-5, 0, (50 * _STARTS, len(free)))
        tries = np.where(rng.random(tries.shape) < 0.7, tries, free)
        states = goal._root.x + (tries - free) @ reduction.basis.T
        return [goal._root.x, *(x for x in states if x.min() >= 0 and self._admits(x))][-_STARTS:]

    def _admits(self, x: np.ndarray) -> bool:
        return self.admits((self.free or self.endemic)[0]._reduction.with_counters(x))

    def _witness(self, kind: str, one: Equilibrium, x: np.ndarray) -> dict[str, object]:
        rate = one._reduction.rate
        rates = np.abs(one.eigenvalues.real)
        # Rounding alone carries a run off an unstable equilibrium in the end.
        pace = rates[0] if len(rates) and rates[0] > 1e-9 * rate else rate / 10
        x = x if x is one._x else one._reduction.with_counters(x)
        details = {"equilibrium": one.state, "eigenvalues": one.eigenvalues.astype(complex)}
        return witness(self.problem, kind, x, (10 if one.stable else 5) / pace, **details)
