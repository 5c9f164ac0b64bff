"""Every claim about a model in turn. This runs in the process that does the algebra."""

import functools
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from sympy import Add, Symbol
from sympy.core.relational import Relational

from epijax.proofs.theorems.bounds import Box, find_box
from epijax.proofs.theorems.centre import centre_manifold
from epijax.proofs.theorems.endemic import Endemic, as_local, is_plain, special_cases, widest
from epijax.proofs.theorems.exhaustion import exhaustion
from epijax.proofs.theorems.extinction import Fading, at_threshold
from epijax.proofs.theorems.linearised import routh_hurwitz
from epijax.proofs.theorems.planes import planes_of
from epijax.proofs.theorems.polynomial import endemic_polynomial
from epijax.proofs.theorems.premises import regimes_of
from epijax.proofs.theorems.rational import RationalModel
from epijax.proofs.theorems.records import Case, Formulas
from epijax.proofs.theorems.referee import FAILURES, Unproved
from epijax.proofs.theorems.regime import Regime
from epijax.proofs.theorems.stronger import stronger
from epijax.proofs.theorems.well_posed import bounded, formulas_of, nonnegative

CLAIMS = (
    "nonnegative",
    "bounded",
    "extinction",
    "disease_free_global",
    "persistence",
    "endemic_local",
    "endemic_global",
)


@dataclass
class Finding:
    """`cases` are under the main assumptions, and `further` under those of the other regime."""

    claim: str
    cases: list[Case] = field(default_factory=list)
    further: list[Case] = field(default_factory=list)
    tried: list[str] = field(default_factory=list)
    moot: str | None = None
    """Why the claim's subject does not exist."""

    def attempt(self, method: Callable[[Regime], Case], regimes: Sequence[Regime]) -> "Finding":
        for k, regime in enumerate(regimes):
            try:
                (self.further if k else self.cases).append(method(regime))
            except FAILURES as cause:
                self.tried += [] if k else [str(cause)]
        return self


def search(model: RationalModel, given: Sequence[Relational]) -> Iterator[Finding | Formulas | str]:
    """Findings, the cheapest first; the formulas as they grow; or why nothing can be done."""
    try:
        regimes = regimes_of(model, given)
        formulas = formulas_of(regime := regimes[0])
    except Unproved as cause:
        yield str(cause)
        return
    yield formulas
    yield Finding("nonnegative").attempt(nonnegative, regimes)
    yield (bounds := Finding("bounded").attempt(bounded, regimes))
    if not bounds.cases:
        cause_of_all = "every method needs solutions that are shown to be bounded"
        yield from (Finding(claim, tried=[cause_of_all]) for claim in CLAIMS[2:])
    else:
        box = find_box(regime)
        formulas.region = tuple(box.relations)
        yield formulas
        extinction, stability = _disease_free(regime, box)
        yield from (extinction, stability)
        if any(not case.condition for case in extinction.cases):
            moot = "The infection dies out for all parameters."
            yield from (Finding(claim, moot=moot) for claim in CLAIMS[4:])
            return
        yield from _endemic(regimes, {r.lhs for r in given if r.rel_op == ">" and r.rhs == 0})
    if not model.waves:
        with suppress(*FAILURES):
            formulas.routh_hurwitz = routh_hurwitz(regime, planes_of(regime))
        with suppress(*FAILURES):
            formulas.bifurcation = centre_manifold(regime)
        yield formulas
        with suppress(*FAILURES):
            formulas.endemic_polynomial = endemic_polynomial(regime)
        yield formulas


def _disease_free(regime: Regime, box: Box) -> tuple[Finding, Finding]:
    extinction, stability = Finding("extinction"), Finding("disease_free_global")
    if regime.arrivals:
        inflow = Add(*regime.arrivals.values()).xreplace(dict.fromkeys(regime.states, 1))
        if regime.model.waves or regime.holds(inflow, ">"):
            extinction.moot = stability.moot = "Infection arrives from outside."
        else:
            extinction.tried = stability.tried = ["infection may arrive from outside"]
        return extinction, stability
    with suppress(*FAILURES):
        if regime.constants:
            extinction.cases.append(exhaustion(regime, box))
            stability.tried.append(
                "the population is not renewed, so where it ends depends on the start"
            )
            return extinction, stability
    tried: list[str] = []
    try:
        found = at_threshold(regime, box, tried)
        fading = found if isinstance(found, Fading) else stronger(found, box)
    except FAILURES as cause:
        extinction.tried = stability.tried = [*tried, str(cause)]
        return extinction, stability
    for finding in (extinction, stability):
        finding.tried += tried
        finding.attempt(functools.partial(fading.case, finding.claim, box), [regime])
    return extinction, stability


def _endemic(regimes: Sequence[Regime], settled: Collection[Symbol]) -> Iterator[Finding]:
    """Parameters in `settled` are never set to 0."""
    searches = {regime: Endemic(regime) for regime in regimes}
    persistence = Finding("persistence").attempt(lambda r: searches[r].persistence.case(), regimes)
    yield persistence
    near, everywhere = Finding("endemic_local"), Finding("endemic_global")
    if regimes[0].model.waves:
        near.moot = everywhere.moot = "The rates vary in time, so there is no endemic equilibrium."
    elif not persistence.cases:
        near.tried = everywhere.tried = ["every method needs uniform persistence"]
    if near.moot or near.tried:
        yield from (near, everywhere)
        return
    for k, (regime, each) in enumerate(searches.items()):
        cases = each.cases("endemic_global", [] if k else everywhere.tried)
        if not any(map(is_plain, cases)):
            cases += special_cases(regime, "endemic_global", cases, settled)
        (everywhere.further if k else everywhere.cases).extend(cases)
        yield everywhere
        locally = [as_local(regime, case) for case in cases]
        if not any(map(is_plain, cases)):
            general = each.cases("endemic_local", [] if k else near.tried)
            locally = general or widest(
                [*locally, *special_cases(regime, "endemic_local", cases, settled)]
            )
        (near.further if k else near.cases).extend(locally)
        yield near
