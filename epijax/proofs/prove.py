"""`ej.prove`: the global claims about a model, each proved, refuted or left undecided."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epijax.analysis.question import aperiodic_cause, ask
from epijax.core.arrays import is_traced
from epijax.core.errors import AnalysisError
from epijax.core.model import Model, require_model
from epijax.core.progress import progress_bar
from epijax.core.system import Params
from epijax.core.values import Overrides
from epijax.proofs.claims import Claim, undecided
from epijax.proofs.given import Candidate, region_relations
from epijax.proofs.own_function import judge
from epijax.proofs.rationals import exact, shown
from epijax.proofs.reach import reach, varied_axis
from epijax.proofs.results import Proofs
from epijax.proofs.seasons import periodic_findings
from epijax.proofs.setting import Problem, Setting
from epijax.proofs.stability import global_claims
from epijax.proofs.symbolic import MOST_STATES, equations_of
from epijax.proofs.translate import NoSymbolicForm
from epijax.proofs.well_posed import well_posedness
from epijax.proofs.witnesses import Landscape, witness
from epijax.proofs.worker import Budget, warm_up

_GLOBAL = ("extinction", "disease_free_global", "persistence", "endemic_local", "endemic_global")


def prove(
    model: Model,
    *,
    params: Overrides = None,
    initial: Overrides = None,
    lyapunov: Callable[..., Any] | None = None,
    region: Callable[[Any, Any], Any] | None = None,
    vary: Mapping[str, tuple[float, float]] | None = None,
    time_limit: float = 35.0,
    seed: int = 0,
    progress: bool = False,
) -> Proofs:
    """Check well-posedness, extinction, persistence and global stability at these parameters.

    `proved` is a proof, at rational parameters that round to the given ones, for the starts in the
    claim's `region`; `initial` fixes any conserved totals. `refuted` comes with a numerical witness.

    `lyapunov(y, p)`, or `(y, p, e)` with the exact equilibrium, is a function whose derivative is
    to be non-positive. `region(y, p)` returns linear inequalities, to be invariant and attracting.
    `vary={"beta": (low, high)}` finds how far the disease-free proof reaches. The exact algebra
    stops after `time_limit` seconds in all.
    """
    model, budget = require_model(model), Budget(time_limit)
    values, start = model.resolve_params(params), model.resolve_initial(initial)
    if is_traced((values, start)):
        raise AnalysisError("Proofs cannot be made inside jit, vmap or grad. Use a plain loop.")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise AnalysisError(f"The seed must be a whole number, zero or more, not {seed!r}.")
    axis = None if vary is None else varied_axis(model, values, vary)
    candidate = None if lyapunov is None else Candidate(lyapunov, model.system, values)
    names = ["nonnegative", "bounded", *_GLOBAL, *["lyapunov"] * (lyapunov is not None)]
    names += ["region_invariant", "region_attracting"] * (region is not None)
    study = _Study(model, values, start, names, budget, seed)
    if model.system.layout.size > MOST_STATES:
        reason = f"Proofs do not apply beyond {MOST_STATES} states. ej.analyze gives local results."
        return Proofs(model, values, dict.fromkeys(names, Claim("undecided", reason)), {}, None)
    with progress_bar("Proofs", 4 + (axis is not None), show=progress) as advance:
        study.pose(region)
        advance(1)
        study.refute()
        advance(1)
        study.judge(candidate)
        advance(1)
        study.establish()
        advance(1)
        problem, found = study.problem, None
        if axis and problem:
            found = reach(model, values, start, axis, problem, candidate, budget, seed)
    rationals = {str(p): shown(v) for p, v in problem.equations.values.items()} if problem else {}
    return Proofs(model, values, study.finished(), rationals, found)


class _Study:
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
            equations = equations_of(model.system, self.params, open_schedules=True)
        except NoSymbolicForm as reason:
            self.claims = dict.fromkeys(
                self.claims, undecided(f"the model has no formulas: {reason}")
            )
            return
        warm_up()
        x0 = np.concatenate([value.ravel() for value in self.start.values()])
        is_periodic = model.period is not None and not aperiodic_cause(model, self.params)
        self.problem = Problem(
            equations,
            dict(zip(equations.states, map(exact, x0), strict=True)),
            exact(model.resolve_period(self.params)) if is_periodic else None,
            None if region is None else region_relations(region, model.system, equations),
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
        is_constant = setting.is_autonomous if setting else model.system.is_autonomous(self.params)
        if not any(route.is_infection for route in model.flows.values()):
            none = Claim("not_applicable", "No flow of the model counts as new infections.")
            self.claims |= dict.fromkeys(_GLOBAL, none)
        elif is_constant:
            question = ask(model, self.params, self.start, at=0.0)
            self.landscape = Landscape(question, self._admits, self.seed)
            self.claims |= self.landscape.refutations()
            self._refute_attraction(self.landscape)
        elif cause := aperiodic_cause(model, self.params):
            none = Claim("not_applicable", f"The rates are neither constant nor periodic: {cause}.")
            self.claims |= dict.fromkeys(_GLOBAL[1:], none)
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
                if one.label != "empty" and not self._admits(one.x, self.problem.sides):
                    sentence = "There is an equilibrium outside the region"
                    self.claims["region_attracting"] = landscape.resting(one, sentence)

    def _is_open(self, name: str) -> bool:
        return self.claims[name].verdict == "undecided"

    def judge(self, candidate: Candidate | None) -> None:
        if candidate and self.problem and self.setting:
            found = [*self.landscape.endemic, *self.landscape.free] if self.landscape else []
            rest = found[0].x if found else None
            arguments = (self.problem, self.setting, rest, self.budget, self.seed)
            self.claims["lyapunov"] = judge(candidate, *arguments)

    def establish(self) -> None:
        landscape, wanted = self.landscape, [name for name in _GLOBAL if self._is_open(name)]
        target = landscape.target if landscape else None
        if self.problem and self.setting and wanted:
            guess = target and dict(
                zip(self.problem.equations.states, target.x.tolist(), strict=True)
            )
            results, stopped = self.budget.run(
                0.7, global_claims, self.setting, wanted, guess, self.seed
            )
            found = dict(results)
            for name in wanted:
                claim = found.get(name) or undecided(stopped or "no exact method applies")
                if stopped and name in found and claim.verdict == "undecided":
                    claim.tried.append(stopped)
                if claim.verdict == "proved" or not self.claims[name].evidence:
                    self.claims[name] = claim
        if landscape:
            goals = {"endemic_global": target, "disease_free_global": (landscape.free or [None])[0]}
            for name, goal in goals.items():
                if goal and self._is_open(name):
                    outcome, claim = landscape.search(goal), self.claims[name]
                    is_report = isinstance(outcome, str)
                    self.claims[name] = (
                        replace(claim, tried=[*claim.tried, outcome]) if is_report else outcome
                    )

    def finished(self) -> dict[str, Claim]:
        """With the assumptions of each proof, and each witness in the user's terms."""
        claims = {name: self._in_users_terms(claim) for name, claim in self.claims.items()}
        question = ask(self.model, self.params, self.start, at=0.0)
        for name, opposite in (("extinction", "persistence"), ("persistence", "extinction")):
            x0, is_infected = question.x0, self.model.system.layout.is_infected
            is_witness = np.any(x0[is_infected]) and self._admits(x0)
            if claims[name].verdict == "proved" and self._is_open(opposite) and is_witness:
                until = 1000.0
                claims[opposite] = Claim(
                    "refuted",
                    f"The claim {name} is proved, and covers the model's own start.",
                    witness=witness(question, name, x0, until),
                )
        return claims

    def _in_users_terms(self, claim: Claim) -> Claim:
        if self.problem is None:
            return claim
        equations, layout = self.problem.equations, self.model.system.layout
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
