"""The stages of `ej.prove`: pose the problem, seek counterexamples, then prove what is left."""

from dataclasses import replace
from typing import Any

import numpy as np

from epijax.analysis.question import aperiodic_cause, ask
from epijax.analysis.structure import structure_of
from epijax.core.model import Model
from epijax.core.system import Params
from epijax.proofs.claims import Claim, undecided
from epijax.proofs.exact.rationals import exact
from epijax.proofs.exact.symbolic import equations_of
from epijax.proofs.exact.translate import NoSymbolicForm
from epijax.proofs.exact.worker import Budget, warm_up
from epijax.proofs.given import Candidate, region_relations
from epijax.proofs.methods.stability import global_claims
from epijax.proofs.methods.well_posed import well_posedness
from epijax.proofs.own_function import judge
from epijax.proofs.seasons import periodic_findings
from epijax.proofs.setting import Problem, Setting
from epijax.proofs.witnesses import Landscape

GLOBAL = ("extinction", "disease_free_global", "persistence", "endemic_local", "endemic_global")


class Inquiry:
    """The claims as they stand. Each stage settles those that it can."""

    def __init__(
        self,
        model: Model,
        params: Params,
        start: Params,
        names: list[str],
        budget: Budget,
        seed: int,
    ) -> None:
        self.model, self.params, self.start = model, params, start
        self.budget, self.seed = budget, seed
        self.claims = dict.fromkeys(names, undecided("it needs bounded, non-negative solutions"))
        self.problem: Problem | None = None
        self.setting: Setting | None = None
        self.landscape: Landscape | None = None

    def pose(self, region: Any) -> None:
        model = self.model
        try:
            equations = equations_of(model._system, self.params, open_schedules=True)
        except NoSymbolicForm as reason:
            self.claims = dict.fromkeys(
                self.claims, undecided(f"the model has no formulas: {reason}")
            )
            return
        warm_up()
        x0 = np.concatenate([value.ravel() for value in self.start.values()])
        # As in the other analyses, a model that starts with no one is given susceptibles.
        x0 = x0 if x0.any() else structure_of(model).is_susceptible.astype(float)
        is_periodic = model.period is not None and not aperiodic_cause(model, self.params)
        self.problem = Problem(
            equations,
            dict(zip(equations.states, map(exact, x0), strict=True)),
            exact(model._resolve_period(self.params)) if is_periodic else None,
            None if region is None else region_relations(region, model._system, equations),
        )
        _ = self.problem.sides  # A mistake in the region is the user's to see, not the worker's.
        results, stopped = self.budget.run(0.5, well_posedness, self.problem)
        if stopped:
            self.claims = dict.fromkeys(self.claims, undecided(stopped))
        found = dict(results)
        self.setting = found.pop("setting", None)
        self.claims |= found

    def refute(self) -> None:
        model, setting = self.model, self.setting
        is_constant = setting.is_autonomous if setting else model._system.is_autonomous(self.params)
        if not any(route.is_infection for route in model.flows.values()):
            none = Claim("not_applicable", "No flow of the model counts as new infections.")
            self.claims |= dict.fromkeys(GLOBAL, none)
        elif is_constant:
            question = ask(model, self.params, self.start, at=0.0)
            self.landscape = Landscape(question, self._admits, self.seed)
            self.claims |= self.landscape.refutations()
            self._refute_attraction(self.landscape)
        elif cause := aperiodic_cause(model, self.params):
            none = Claim("not_applicable", f"The rates are neither constant nor periodic: {cause}.")
            self.claims |= dict.fromkeys(GLOBAL[1:], none)
        else:
            self.claims |= periodic_findings(ask(model, self.params, self.start), self._admits)

    def _admits(self, x: Any, sides: Any = None) -> bool:
        """Whether a state is among the starts that the claims are about."""
        if self.problem is None or self.setting is None:
            return True
        return self.setting.admits(dict(zip(self.problem.equations.states, x, strict=True)), sides)

    def _refute_attraction(self, landscape: Landscape) -> None:
        if self.problem and self.problem.sides and self._is_open("region_attracting"):
            for one in (*landscape.endemic, *landscape.free, *landscape.outside):
                is_start = one._label != "empty" and self._admits(one._x, [])
                if is_start and not self._admits(one._x, self.problem.sides):
                    sentence = "There is an equilibrium outside the region"
                    self.claims["region_attracting"] = landscape.resting(one, sentence)

    def _is_open(self, name: str) -> bool:
        return self.claims[name].verdict == "undecided"

    def judge(self, candidate: Candidate | None) -> None:
        if candidate and self.problem and self.setting:
            found = [*self.landscape.endemic, *self.landscape.free] if self.landscape else []
            rest = found[0]._x if found else None
            arguments = (self.problem, self.setting, rest, self.budget, self.seed)
            self.claims["lyapunov"] = judge(candidate, *arguments)

    def establish(self) -> None:
        wanted = [name for name in GLOBAL if self._is_open(name)]
        if not (self.problem and self.setting and wanted):
            return
        target, states = self.landscape and self.landscape.target, self.problem.equations.states
        guess = dict(zip(states, target._x.tolist(), strict=True)) if target else None
        arguments = (self.setting, wanted, guess, self.seed)
        results, stopped = self.budget.run(0.8, global_claims, *arguments)
        found = dict(results)
        for name in wanted:
            claim = found.get(name) or undecided(*() if stopped else ["no exact method applies"])
            if stopped and claim.verdict == "undecided":
                claim = undecided(*claim.tried, stopped)
            if claim.verdict == "proved" or not self.claims[name].evidence:
                self.claims[name] = claim

    def search(self) -> None:
        if self.landscape is None:
            return
        free = next(iter(self.landscape.free), None)
        for name, goal in (
            ("endemic_global", self.landscape.target),
            ("disease_free_global", free),
        ):
            if goal and self._is_open(name):
                found = self.landscape.search(goal)
                tried = [*self.claims[name].tried, *found.tried]
                self.claims[name] = undecided(*tried) if found.verdict == "undecided" else found

    def finished(self) -> dict[str, Claim]:
        """With the assumptions of each proof, and each witness in the user's terms."""
        claims = {name: self._in_users_terms(claim) for name, claim in self.claims.items()}
        if claims["extinction"].verdict == "proved":
            self._after_extinction(claims)
        return claims

    def _after_extinction(self, claims: dict[str, Claim]) -> None:
        question = ask(self.model, self.params, self.start, at=0.0)
        has_cases = np.any(question.x0[self.model._system.layout.is_infected])
        if self._is_open("persistence") and has_cases and self._admits(question.x0):
            found = {"kind": "extinction", "initial": question.named(question.x0)}
            claims["persistence"] = Claim("refuted", "Extinction is proved.", witness=found)
        if self.landscape:
            none = Claim("not_applicable", "There is no endemic state, as extinction is proved.")
            claims |= dict.fromkeys(("endemic_local", "endemic_global"), none)

    def _in_users_terms(self, claim: Claim) -> Claim:
        if self.problem is None:
            return claim
        equations, layout = self.problem.equations, self.model._system.layout
        if claim.witness and not isinstance(next(iter(claim.witness["initial"])), str):
            x = np.array([claim.witness["initial"].get(x, 0.0) for x in equations.states])
            initial = {name: part.tolist() for name, part in layout.unpack(x).items()}
            return replace(claim, witness=claim.witness | {"initial": initial})
        if claim.verdict != "proved":
            return claim
        assumptions = ["The parameters are the rationals listed, and arithmetic is exact."]
        if self.setting and not self.setting.is_autonomous and self.problem.period:
            assumptions.append(f"The rates repeat with the declared period, {self.problem.period}.")
        if self.setting and (
            gone := [str(x) for x in equations.states if x not in self.setting.field]
        ):
            assumptions.append(f"Nothing is claimed of {', '.join(gone)}, which no rate reads.")
        return replace(claim, assumptions=assumptions)
