"""Every claim about a model in turn. This runs in the process that does the algebra."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import sympy
from sympy.core.relational import Relational

from epijax.proofs.theorems import generation
from epijax.proofs.theorems.bounds import find_box
from epijax.proofs.theorems.centre import centre_manifold
from epijax.proofs.theorems.endemic import Endemic, is_plain, special_cases
from epijax.proofs.theorems.extinction import exhaustion, fading
from epijax.proofs.theorems.formulas import R0, ZERO, collected, dot, equation
from epijax.proofs.theorems.linearised import routh_hurwitz
from epijax.proofs.theorems.polynomial import endemic_polynomial
from epijax.proofs.theorems.premises import regimes_of
from epijax.proofs.theorems.rational import RationalModel
from epijax.proofs.theorems.records import Case, Formulas, Step
from epijax.proofs.theorems.referee import Unproved, submit
from epijax.proofs.theorems.regime import Regime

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

    def attempt(self, method: Callable[[], Case], *, is_further: bool = False) -> None:
        try:
            (self.further if is_further else self.cases).append(method())
        except Unproved as cause:
            self.tried.append(str(cause))


def search(model: RationalModel, given: Sequence[Relational]) -> Iterator[Finding | Formulas | str]:
    """Findings, the cheapest first; the formulas as they grow; or why nothing can be done."""
    try:
        regime, *others = regimes_of(model, given)
        formulas = _formulas(regime)
    except Unproved as cause:
        yield str(cause)
        return
    yield formulas
    findings = {claim: Finding(claim) for claim in CLAIMS}
    for k, each in enumerate((regime, *others)):
        findings["nonnegative"].attempt(lambda r=each: _nonnegative(r), is_further=k > 0)  # type: ignore[misc]
        findings["bounded"].attempt(lambda r=each: _bounded(r), is_further=k > 0)  # type: ignore[misc]
    yield from (findings["nonnegative"], findings["bounded"])
    if not findings["bounded"].cases:
        for claim in CLAIMS[2:]:
            yield Finding(
                claim, tried=["every method needs solutions that are shown to be bounded"]
            )
    else:
        formulas.region = tuple(find_box(regime).relations)
        yield formulas
        yield from _disease_free(regime, findings)
        yield from _endemic(regime, others, findings, given)
    if findings["endemic_local"].moot or model.waves:
        return
    endemic = Endemic(regime)
    with suppress(Unproved):
        formulas.routh_hurwitz = routh_hurwitz(regime, endemic.planes)
    with suppress(Unproved):
        formulas.bifurcation = centre_manifold(regime)
    yield formulas
    with suppress(Unproved):
        formulas.endemic_polynomial = endemic_polynomial(regime)
    yield formulas


def _formulas(regime: Regime) -> Formulas:
    model, linear = regime.model, regime.linear
    formulas = Formulas(
        equations={
            x: collected(f, model.field).xreplace(model.waves) for x, f in model.field.items()
        },
        infected=tuple(regime.infected),
        values={p: value for p, value in regime.point.items() if p not in regime.states},
        assumptions=tuple(regime.assumptions),
        starts=tuple(regime.starts),
        totals=dict(regime.totals),
        counters=tuple(regime.counters),
        disease_free=regime.free,
    )
    if linear is None or regime.free is None:
        return formulas
    formulas.F = sympy.ImmutableMatrix(linear.f.xreplace(model.waves))
    formulas.V = sympy.ImmutableMatrix(linear.v)
    if not model.waves:
        radius = linear.radius
        formulas.r0 = radius.value if radius else generation.plain_radius(linear.k, regime.point)
    n, names = len(regime.infected), ", ".join(map(str, regime.infected))
    matrices = [
        equation(sympy.MatrixSymbol(name, n, n), matrix)
        for name, matrix in (("F", formulas.F), ("V", formulas.V))
    ]
    state = sympy.Tuple(*(equation(x, value) for x, value in regime.free.items()))
    radius_of = "F V^-1 (van den Driessche and Watmough 2002)"
    if model.waves:
        radius_of = "the next-infection operator of F(t) and V (Wang and Zhao 2008)"
    formulas.r0_steps = (
        Step("The disease-free state is", state),
        Step(
            f"There, new infections and other moves in {names} have the Jacobians",
            sympy.Tuple(*matrices),
        ),
        Step(f"R0 is the spectral radius of {radius_of}.")
        if formulas.r0 is None
        else Step(f"R0 is the spectral radius of {radius_of}:", equation(R0, formulas.r0)),
    )
    return formulas


def _nonnegative(regime: Regime) -> Case:
    waves = regime.model.waves
    faces = [
        equation(dot(x), f.xreplace({x: ZERO}).xreplace(waves)) for x, f in regime.field.items()
    ]
    steps = [
        Step("The rates are smooth on the starts, so solutions are unique."),
        Step("Where a compartment is empty, its rate is not negative:", sympy.Tuple(*faces)),
        Step("By Nagumo's theorem no solution leaves the starts, for as long as it exists."),
    ]
    return regime.case("nonnegative", [], {}, "Nagumo's theorem", steps)


def _bounded(regime: Regime) -> Case:
    box = find_box(regime)
    closed = [r for r in regime.starts if r.rel_op != ">"]
    steps = [Step("No solution crosses these sides:", sympy.Tuple(*closed))] if closed else []
    ending = Step("They bound every compartment.")
    if box.relations:
        sentence = "So solutions are bounded, and this region is invariant and attracts them all:"
        ending = Step(sentence, sympy.Tuple(*box.relations))
    steps += [*box.steps, ending]
    return regime.case("bounded", [], {"region": box.text}, "differential inequalities", steps)


def _disease_free(regime: Regime, findings: dict[str, Finding]) -> Iterator[Finding]:
    extinction, stability, box = (
        findings["extinction"],
        findings["disease_free_global"],
        find_box(regime),
    )
    if regime.arrivals:
        extinction.moot = stability.moot = "Infection arrives from outside."
    elif regime.constants:
        with suppress(Unproved):
            extinction.cases.append(exhaustion(regime, box))
            reason = "The infection dies out for all parameters."
            for claim in CLAIMS[4:]:
                findings[claim].moot = reason
            stability.tried.append("the population is not renewed, so no one state attracts all")
    if not (extinction.cases or extinction.moot):
        tried: list[str] = []
        try:
            fade = fading(regime, box, tried)
            for finding in (extinction, stability):
                finding.attempt(lambda claim=finding.claim: fade.case(claim, box))  # type: ignore[misc]
        except Unproved as cause:
            tried.append(str(cause))
        extinction.tried[:0], stability.tried[:0] = tried, tried
    yield from (extinction, stability)


def _endemic(
    regime: Regime,
    others: Sequence[Regime],
    findings: dict[str, Finding],
    given: Sequence[Relational],
) -> Iterator[Finding]:
    persistence, near, everywhere = (findings[claim] for claim in CLAIMS[4:])
    searches = [] if persistence.moot else [Endemic(each) for each in (regime, *others)]
    for k, each in enumerate(searches):
        persistence.attempt(lambda e=each: e.persistence.case(), is_further=k > 0)  # type: ignore[misc]
    yield persistence
    if regime.model.waves:
        near.moot = everywhere.moot = "The rates vary in time, so there is no endemic equilibrium."
    elif not persistence.cases and not persistence.moot:
        near.tried = everywhere.tried = ["every method needs uniform persistence"]
    if near.moot or near.tried:
        yield from (near, everywhere)
        return
    settled = {r.lhs for r in given if r.rel_op == ">" and r.rhs == 0}
    for k, each in enumerate(searches):
        tried = ([], []) if k else (everywhere.tried, near.tried)
        cases = each.cases("endemic_global", tried[0])
        if not any(map(is_plain, cases)):
            cases += special_cases(each.regime, "endemic_global", cases, settled)
        (everywhere.further if k else everywhere.cases).extend(cases)
        yield everywhere
        locally = [] if any(map(is_plain, cases)) else each.cases("endemic_local", tried[1])
        (near.further if k else near.cases).extend(locally or [_as_local(regime, c) for c in cases])
        yield near


def _as_local(regime: Regime, case: Case) -> Case:
    certificate = submit(
        regime.model.text, {**case.certificate, "claim": "endemic_local"}, regime.hints
    )
    return replace(case, certificate=certificate)
