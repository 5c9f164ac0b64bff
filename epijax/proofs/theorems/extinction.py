"""Extinction and the global stability of the disease-free state."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.theorems.attractor import Limits
from epijax.proofs.theorems.bounds import Box, populations_of
from epijax.proofs.theorems.formulas import (
    AT_MOST,
    BELOW,
    ONE,
    R0,
    ZERO,
    collected,
    dot,
    equation,
    rate_of,
    terms_of,
    text,
    texts,
)
from epijax.proofs.theorems.records import Case, Step
from epijax.proofs.theorems.referee import Unproved, holds
from epijax.proofs.theorems.regime import Regime

_ATTRACTOR = (
    "The invariant region is compact and attracts all solutions, so there is a global attractor. "
    "On it, a function is greatest at some point, and its rate there is zero."
)


@dataclass(frozen=True)
class Fading:
    """The compartments that transmit are zero on `limits`, under `condition`."""

    condition: list[Relational]
    limits: Limits
    method: str
    steps: list[Step]
    lyapunov: Expr | None

    def case(self, claim: str, box: Box, regime: Regime) -> Case:
        known = replace(self.limits, shown=())
        is_global = claim == "disease_free_global"
        if is_global and regime.free is None:
            raise Unproved("no disease-free state was found as a rational formula")
        known = known.settled(
            regime.free or {} if is_global else dict.fromkeys(regime.infected, ZERO)
        )
        steps = list(self.steps)
        if known.shown:
            sentence = "With no transmission, the same argument applies in turn to the rest:"
            steps.append(Step(sentence, sympy.Tuple(*known.shown)))
        ending = "So the attractor is the disease-free state alone, which is therefore stable."
        steps.append(Step(ending if is_global else "So the infection dies out from every start."))
        proof = {"region": box.text, "steps": list(known.steps)}
        return regime.case(claim, self.condition, proof, self.method, steps, self.lyapunov)


def at_threshold(regime: Regime, box: Box, tried: list[str]) -> Fading | Limits:
    """For R0 <= 1, or else R0 < 1. If neither is shown, the sharpest bounds that were found."""
    if regime.linear is None or not regime.cores:
        raise Unproved("no disease-free state with an R0 was found as a rational formula")
    everyone = [x for core in regime.cores for x in core]
    attempts = [(AT_MOST, regime.cores)] * (not regime.model.waves) + [(BELOW, [everyone])]
    for threshold, cores in attempts:
        for known in _sharpened(Limits.of(regime, regime.referee(threshold), box), everyone):
            try:
                return _compared(known, threshold, cores)
            except Unproved as cause:
                failure = f"comparison with F - V for {text(threshold)}, but {cause}"
        with suppress(Unproved):
            return _weighted(known, threshold, everyone)
    tried.append(failure)
    return known


def _sharpened(known: Limits, core: Sequence[Symbol]) -> Iterator[Limits]:
    """With ever more of the uninfected bounded by their disease-free values."""
    regime = known.regime
    free, rates = regime.free or {}, sympy.Tuple(*(regime.field[x] for x in core))
    uninfected = [x for x in regime.states if free[x] != 0]
    multipliers = sympy.Tuple(*(sympy.numer(s) for f in rates for s in terms_of(f, free)))
    first = [x <= free[x] for x in uninfected if multipliers.has(x)]
    totals = [sympy.Add(*group) for group in populations_of(regime) if len(group) > 1]
    every = [equation(form, regime.factored(form.xreplace(free))) for form in totals]
    every += [bound for x in uninfected for bound in (x <= free[x], x >= free[x])]
    for wanted in (first, every):
        count, before = -1, known
        while count < (count := len(known.steps)):
            for bound in [r for r in wanted if r not in known.shown]:
                if not holds(known.region, bound.rhs - bound.lhs, "=") and not (
                    bound.rel_op == "<=" and holds(known.region, bound.rhs - bound.lhs, ">=")
                ):
                    known = known.trying({bound: ONE})
                elif bound.rel_op == "<=":
                    known = replace(known, upper=known.upper | {bound.lhs: bound.rhs})
        if wanted is first or known.steps != before.steps:
            yield known
    loose = [x for x in uninfected if known.upper[x] != free[x]]
    if len(loose) > 1 and (widths := known.widths(loose, free)):
        yield known.trying({x <= free[x]: widths[x] for x in loose})


def opening(known: Limits) -> list[Step]:
    sentence = (
        "Each of these bounds holds on the attractor, since beyond it the rate leads back, given "
        "the bounds before it:"
    )
    return [Step(_ATTRACTOR), *([Step(sentence, sympy.Tuple(*known.shown))] if known.shown else [])]


def _compared(known: Limits, threshold: Relational, cores: Sequence[Sequence[Symbol]]) -> Fading:
    regime, steps = known.regime, opening(known)
    for core in cores:
        known = known.after({"comparison": [*map(text, core)]})
    linear, waves = regime.linear, regime.model.waves
    assert linear is not None
    everyone = [x for core in cores for x in core]
    vector = sympy.Matrix([x if x in everyone else 0 for x in regime.infected])
    rates = dict(zip(regime.infected, (linear.f - linear.v).xreplace(waves) * vector, strict=True))
    bounds = sympy.Tuple(*(dot(x) <= rates[x] for x in everyone))
    steps.append(Step("There, the infected grow no faster than under the matrix F - V:", bounds))
    function, name = None, regime.model.fresh("L")
    if linear.radius:
        weights = sympy.Matrix([linear.radius.weights(R0)])
        function = (weights * vector)[0]
        slope = collected((weights * linear.v * vector)[0], everyone)
        slope = sympy.Add(*(regime.factored(k) * x for x, k in terms_of(slope, everyone).items()))
        steps += [
            Step("Take as weights w the left Perron vector of F V^-1:", equation(name, function)),
            Step("Since w F = R0 w V,", dot(name) <= (R0 - 1) * slope),
        ]
    elif waves:
        sentence = (
            "For R0 < 1 every solution of this linear periodic system decays (Wang and Zhao 2008). "
            f"Let {name} be the sum of the infected, weighted by a positive periodic solution of "
            "the adjoint system. It falls at an exponential rate."
        )
        steps.append(Step(sentence))
    else:
        sentence = (
            "The spectral abscissa of F - V has the sign of R0 - 1 (van den Driessche and Watmough "
            f"2002). Let {name} be the sum of the infected, weighted by a positive vector w with "
            "w (F - V) <= 0."
        )
        steps.append(Step(sentence))
    if threshold == AT_MOST:
        sentence = (
            "Where infection is present on the attractor, all these compartments are positive, and "
            f"at least one of their inequalities is strict. So {name}' < 0 there, even at R0 = 1."
        )
        steps.append(Step(sentence))
    steps.append(vanishing(name, everyone))
    method = "comparison with a linear periodic system" if waves else "a linear Lyapunov function"
    return Fading([threshold], known, method, steps, function)


def vanishing(name: Symbol, core: Sequence[Symbol]) -> Step:
    sentence = f"The greatest value of {name} on the attractor cannot be positive, so on it"
    return Step(sentence, sympy.Tuple(*(equation(x, 0) for x in core)))


def _weighted(known: Limits, threshold: Relational, core: Sequence[Symbol]) -> Fading:
    """Perron's weights again, where only their sum of the equations has the right sign."""
    regime = known.regime
    if not (regime.linear and regime.linear.radius):
        raise Unproved("R0 has no rational formula")
    every = dict(zip(regime.infected, regime.linear.radius.weights(ONE), strict=True))
    weights, name = {x: every[x] for x in core}, regime.model.fresh("L")
    function = sympy.Add(*(w * x for x, w in weights.items()))
    after = known.after({"weights": texts(weights)})
    steps = [
        *opening(known),
        Step("Take", equation(name, function)),
        Step("Its rate is", equation(dot(name), regime.factored(rate_of(function, regime.field)))),
        Step(f"Within these bounds, and with {text(threshold)}, it is negative unless {name} = 0."),
        vanishing(name, core),
    ]
    return Fading([threshold], after, "a linear Lyapunov function", steps, function)
