"""The stages of `ej.prove`: fix the premises, seek counterexamples, then prove what is left."""

from dataclasses import dataclass, field, replace

import numpy as np

from epijax.analysis.problem import aperiodic_cause, pose
from epijax.analysis.structure import structure_of
from epijax.core.model import Model
from epijax.core.system import System
from epijax.core.types import Compartments, Params
from epijax.proofs.claims import Claim, undecided
from epijax.proofs.exact.regions import Side
from epijax.proofs.lyapunov_check import judge
from epijax.proofs.methods.stability import global_claims
from epijax.proofs.methods.well_posed import well_posedness
from epijax.proofs.premises import Hypotheses, Premises
from epijax.proofs.seasons import periodic_findings
from epijax.proofs.user_functions import Candidate, region_relations
from epijax.proofs.witnesses import Landscape
from epijax.symbolic.rationals import exact
from epijax.symbolic.trace import equations_of
from epijax.symbolic.translate import NoSymbolicForm
from epijax.symbolic.worker import Budget, warm_up

GLOBAL = ("extinction", "disease_free_global", "persistence", "endemic_local", "endemic_global")


@dataclass
class Prover:
    """The claims as they stand. Each stage settles those that it can."""

    model: Model
    system: System
    params: Params
    start: Compartments
    budget: Budget
    seed: int
    claims: dict[str, Claim] = field(default_factory=dict)
    hypotheses: Hypotheses | None = None
    premises: Premises | None = None
    landscape: Landscape | None = None

    def pose(self, names: list[str], region: object) -> None:
        model = self.model
        try:
            equations = equations_of(self.system, self.params, open_schedules=True)
        except NoSymbolicForm as reason:
            self.claims = dict.fromkeys(names, undecided(f"the model has no formulas: {reason}"))
            return
        warm_up()
        x0 = np.concatenate([value.ravel() for value in self.start.values()])
        # As in the other analyses, a model that starts with no one is given susceptibles.
        x0 = x0 if x0.any() else structure_of(model).is_susceptible.astype(float)
        is_periodic = model.period is not None and not aperiodic_cause(self.system, self.params)
        period = self.system.resolve_period(self.params) if is_periodic else None
        self.hypotheses = Hypotheses(
            equations,
            dict(zip(equations.states, map(exact, x0), strict=True)),
            None if period is None else exact(period),
            None if region is None else region_relations(region, self.system, equations),
        )
        _ = self.hypotheses.sides  # A mistake in the region is the user's to see, not the worker's.
        results, stopped = self.budget.run(0.5, well_posedness, self.hypotheses)
        unsettled = undecided(stopped or "it needs bounded, non-negative solutions")
        found = dict(results)
        self.premises = found.pop("premises", None)
        self.claims = dict.fromkeys(names, unsettled) | found

    def refute(self) -> None:
        model, premises = self.model, self.premises
        is_constant = premises.is_autonomous if premises else self.system.is_autonomous(self.params)
        if not any(route.is_infection for route in model.flows.values()):
            none = Claim("not_applicable", "No flow of the model counts as new infections.")
            self.claims |= dict.fromkeys(GLOBAL, none)
        elif is_constant:
            problem = pose(model, self.params, self.start, at=0.0)
            self.landscape = Landscape(problem, self._admits, self.seed)
            self.claims |= self.landscape.refutations()
            self._refute_attraction(self.landscape)
        elif cause := aperiodic_cause(self.system, self.params):
            none = Claim("not_applicable", f"The rates are neither constant nor periodic: {cause}.")
            self.claims |= dict.fromkeys(GLOBAL[1:], none)
        else:
            self.claims |= periodic_findings(pose(model, self.params, self.start), self._admits)

    def _admits(self, x: np.ndarray, sides: list[Side] | None = None) -> bool:
        """Whether a state is among the starts that the claims are about."""
        if self.hypotheses is None or self.premises is None:
            return True
        point = dict(zip(self.hypotheses.equations.states, x, strict=True))
        return self.premises.admits(point, sides)

    def _refute_attraction(self, landscape: Landscape) -> None:
        if self.hypotheses and self.hypotheses.sides and self._is_open("region_attracting"):
            for one in (*landscape.endemic, *landscape.free, *landscape.outside):
                is_start = one._label != "empty" and self._admits(one._x, [])
                if is_start and not self._admits(one._x, self.hypotheses.sides):
                    sentence = "There is an equilibrium outside the region"
                    self.claims["region_attracting"] = landscape.resting(one, sentence)

    def _is_open(self, name: str) -> bool:
        return self.claims[name].verdict == "undecided"

    def judge(self, candidate: Candidate | None) -> None:
        if candidate and self.hypotheses and self.premises:
            found = [*self.landscape.endemic, *self.landscape.free] if self.landscape else []
            rest = found[0]._x if found else None
            arguments = (self.hypotheses, self.premises, rest, self.budget, self.seed)
            self.claims["lyapunov"] = judge(candidate, *arguments)

    def establish(self) -> None:
        wanted = [name for name in GLOBAL if self._is_open(name)]
        if not (self.hypotheses and self.premises and wanted):
            return
        target, states = self.landscape and self.landscape.target, self.hypotheses.equations.states
        guess = dict(zip(states, target._x.tolist(), strict=True)) if target else None
        arguments = (self.premises, wanted, guess, self.seed)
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
        goals = {"endemic_global": self.landscape.target, "disease_free_global": free}
        for name, goal in goals.items():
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
        problem = pose(self.model, self.params, self.start, at=0.0)
        has_cases = np.any(problem.x0[self.system.layout.is_infected])
        if self._is_open("persistence") and has_cases and self._admits(np.asarray(problem.x0)):
            found = {"kind": "extinction", "initial": problem.named(problem.x0)}
            claims["persistence"] = Claim("refuted", "Extinction is proved.", witness=found)
        if self.landscape:
            none = Claim("not_applicable", "There is no endemic state, as extinction is proved.")
            claims |= dict.fromkeys(("endemic_local", "endemic_global"), none)

    def _in_users_terms(self, claim: Claim) -> Claim:
        if self.hypotheses is None:
            return claim
        equations, layout = self.hypotheses.equations, self.system.layout
        if claim.witness and not isinstance(next(iter(claim.witness["initial"])), str):
            x = np.array([claim.witness["initial"].get(x, 0.0) for x in equations.states])
            initial = {name: part.tolist() for name, part in layout.unpack(x).items()}
            return replace(claim, witness=claim.witness | {"initial": initial})
        if claim.verdict != "proved":
            return claim
        assumptions = ["The parameters are the rationals listed, and arithmetic is exact."]
        premises, period = self.premises, self.hypotheses.period
        if premises and not premises.is_autonomous and period:
            assumptions.append(f"The rates repeat with the declared period, {period}.")
        if premises and (gone := [str(x) for x in equations.states if x not in premises.field]):
            assumptions.append(f"Nothing is claimed of {', '.join(gone)}, which no rate reads.")
        return replace(claim, assumptions=assumptions)
