"""The stages of `ej.prove`: fix the premises, seek counterexamples, then prove what is left."""

from collections.abc import Sequence
from dataclasses import dataclass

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
from epijax.proofs.premises import Hypotheses
from epijax.proofs.seasons import periodic_findings
from epijax.proofs.tasks import attempt
from epijax.proofs.user_functions import Candidate, region_relations
from epijax.proofs.verdicts import Verdicts
from epijax.proofs.witnesses import Landscape
from epijax.symbolic.equations import TIME, Equations
from epijax.symbolic.rationals import exact
from epijax.symbolic.trace import equations_of
from epijax.symbolic.translate import NoSymbolicForm
from epijax.symbolic.types import Expr
from epijax.symbolic.worker import Budget, warm_up

GLOBAL = ("extinction", "disease_free_global", "persistence", "endemic_local", "endemic_global")


@dataclass
class Prover:
    """Each stage offers the verdicts that it can reach to `verdicts`, which checks them."""

    model: Model
    system: System
    params: Params
    start: Compartments
    budget: Budget
    verdicts: Verdicts
    landscape: Landscape | None = None

    def pose(self, region: object) -> None:
        verdicts = self.verdicts
        warm_up()
        try:
            equations = equations_of(self.system, self.params, open_schedules=True)
        except NoSymbolicForm as reason:
            verdicts.leave_open(verdicts.claims, f"The model has no formulas: {reason}.")
            return
        x0 = np.concatenate([value.ravel() for value in self.start.values()])
        # As in the other analyses, a model that starts with no one is given susceptibles.
        x0 = x0 if x0.any() else structure_of(self.model).is_susceptible.astype(float)
        hypotheses = verdicts.hypotheses = Hypotheses(
            equations,
            dict(zip(equations.states, map(exact, x0), strict=True)),
            self._declared_period(equations),
            None if region is None else region_relations(region, self.system, equations),
        )
        _ = hypotheses.sides  # A mistake in the region is the user's to see, not the worker's.
        found, stopped = attempt(self.budget, 0.5, well_posedness, hypotheses)
        premises = found.pop("premises", None)
        verdicts.offer({name: [claim] for name, claim in found.items()})
        if any(c.verdict == "proved" and verdicts.is_open(name) for name, c in found.items()):
            premises = None
        verdicts.premises = premises
        if premises is None:
            needs = undecided(stopped or "it needs bounded, non-negative solutions")
            verdicts.offer({name: [needs] for name in verdicts.claims if name not in found})

    def _declared_period(self, equations: Equations) -> Expr | None:
        if (period := self.system.resolve_period(self.params)) is None:
            return None
        if isinstance(self.system.period, str):
            return equations.arguments[list(self.params).index(self.system.period)].item()
        return exact(period)

    def refute(self) -> None:
        verdicts = self.verdicts
        hypotheses, premises = verdicts.hypotheses, verdicts.premises
        equations = premises.equations if premises else hypotheses.numeric if hypotheses else None
        if not any(route.is_infection for route in self.model.flows.values()):
            self._void(GLOBAL, "No flow of the model counts as new infections.")
        elif equations is None:
            if self.system.is_autonomous(self.params) and "region_invariant" not in verdicts.claims:
                self._refute_at_rest()
        elif not equations.infected:
            self._void(GLOBAL, "None of the starts has infection.")
        elif not any(rate.has(TIME) for rate in equations.field.values()):
            self._refute_at_rest()
        elif cause := aperiodic_cause(self.system, self.params):
            self._void(GLOBAL[1:], f"The rates are neither constant nor periodic: {cause}.")
        elif hypotheses and hypotheses.period is None:
            period = float(np.asarray(self.system.resolve_period(self.params)))
            reason = f"The rates are not shown to repeat with the declared period, {period:g}."
            verdicts.leave_open(GLOBAL, reason)
        else:
            found = periodic_findings(pose(self.model, self.params, self.start), self._admits)
            verdicts.offer({name: [claim] for name, claim in found.items()})

    def _void(self, names: Sequence[str], reason: str) -> None:
        self.verdicts.offer({name: [Claim("not_applicable", reason)] for name in names})

    def _refute_at_rest(self) -> None:
        problem, hypotheses = (
            pose(self.model, self.params, self.start, at=0.0),
            self.verdicts.hypotheses,
        )
        landscape = self.landscape = Landscape(problem, self._admits, self.verdicts.seed)
        offers = landscape.refutations()
        if hypotheses and hypotheses.sides:
            offers["region_attracting"] = [
                landscape.resting(one, "There is an equilibrium outside the region")
                for one in (*landscape.endemic, *landscape.free, *landscape.outside)
                if one._label != "empty" and self._admits(one._x, [])
                if not self._admits(one._x, hypotheses.sides)
            ]
        self.verdicts.offer(offers)

    def _admits(self, x: np.ndarray, sides: list[Side] | None = None) -> bool:
        """Whether a state is among the starts that the claims are about."""
        hypotheses, premises = self.verdicts.hypotheses, self.verdicts.premises
        if hypotheses is None or premises is None:
            return True
        return premises.admits(dict(zip(hypotheses.equations.states, x, strict=True)), sides)

    def judge(self, candidate: Candidate | None) -> None:
        verdicts = self.verdicts
        if candidate and verdicts.hypotheses and verdicts.premises:
            found = [*self.landscape.endemic, *self.landscape.free] if self.landscape else []
            rest = found[0]._x if found else None
            arguments = (verdicts.hypotheses, verdicts.premises, rest, self.budget, verdicts.seed)
            for claim in judge(candidate, *arguments):
                verdicts.offer({"lyapunov": [claim]})
                if not verdicts.is_open("lyapunov"):
                    return

    def establish(self) -> None:
        verdicts = self.verdicts
        wanted = [name for name in GLOBAL if verdicts.is_open(name)]
        if not (verdicts.hypotheses and verdicts.premises and wanted):
            return
        # The first is the most stable. One that repels may still attract within the region.
        target, guess = next(iter(self.landscape.endemic if self.landscape else ()), None), None
        if target and {"endemic_local", "endemic_global"} & set(wanted):
            states = verdicts.hypotheses.equations.states
            guess = dict(zip(states, target._x.tolist(), strict=True))
        arguments = (verdicts.premises, wanted, guess, verdicts.seed)
        found, stopped = attempt(self.budget, 0.8, global_claims, *arguments)
        offers = {}
        for name in wanted:
            claim = found.get(name) or undecided(*() if stopped else ["no exact method applies"])
            is_cut_short = stopped and claim.verdict == "undecided"
            offers[name] = [undecided(*claim.tried, stopped) if is_cut_short else claim]
        verdicts.offer(offers)

    def search(self) -> None:
        if self.landscape is None:
            return
        free = next(iter(self.landscape.free), None)
        goals = {"endemic_global": self.landscape.target, "disease_free_global": free}
        for name, goal in goals.items():
            if goal and self.verdicts.is_open(name):
                self.verdicts.offer({name: [self.landscape.search(goal)]})

    def conclude(self) -> None:
        """What follows if extinction is proved."""
        verdicts = self.verdicts
        if verdicts.claims["extinction"].verdict != "proved":
            return
        x0 = np.concatenate([value.ravel() for value in self.start.values()])
        if np.any(x0[self.system.layout.is_infected]) and self._admits(x0):
            found = {"kind": "extinction", "initial": verdicts.named(x0)}
            verdicts.offer(
                {"persistence": [Claim("refuted", "Extinction is proved.", witness=found)]}
            )
        if self.landscape:
            none = Claim("not_applicable", "There is no endemic state, as extinction is proved.")
            verdicts.claims |= dict.fromkeys(("endemic_local", "endemic_global"), none)
