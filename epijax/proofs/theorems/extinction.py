"""Extinction and the global stability of the disease-free state."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.theorems import generation
from epijax.proofs.theorems.bounds import Box, Limits, populations_of
from epijax.proofs.theorems.formulas import (
    AT_MOST,
    BELOW,
    ONE,
    R0,
    ZERO,
    collected,
    dot,
    equation,
    evident_sign,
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

    def case(self, claim: str, box: Box) -> Case:
        regime, known = self.limits.regime, replace(self.limits, shown=())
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


def fading(regime: Regime, box: Box, tried: list[str]) -> Fading:
    """Under the weakest condition found: R0 <= 1, then R0 < 1, then a stronger one."""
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
        tried.append(failure)
    return _stronger(known, everyone, box)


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


def _opening(known: Limits) -> list[Step]:
    sentence = (
        "Each of these bounds holds on the attractor, since beyond it the rate leads back, given "
        "the bounds before it:"
    )
    return [Step(_ATTRACTOR), *([Step(sentence, sympy.Tuple(*known.shown))] if known.shown else [])]


def _compared(known: Limits, threshold: Relational, cores: Sequence[Sequence[Symbol]]) -> Fading:
    regime, steps = known.regime, _opening(known)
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
    steps.append(_vanishing(name, everyone))
    method = "comparison with a linear periodic system" if waves else "a linear Lyapunov function"
    return Fading([threshold], known, method, steps, function)


def _vanishing(name: Symbol, core: Sequence[Symbol]) -> Step:
    sentence = f"The greatest value of {name} on the attractor cannot be positive, so on it"
    return Step(sentence, sympy.Tuple(*(equation(x, 0) for x in core)))


def _stronger(known: Limits, core: Sequence[Symbol], box: Box) -> Fading:
    """Bound each rate per infected person by its worst value, and ask that their radius be < 1."""
    regime = known.regime
    rates = sympy.Tuple(*(regime.field[x] for x in core))
    for x in [x for x in regime.states if x not in core and rates.has(x)]:
        known = _crowded(known, x)
    f = _worst(known, [regime.new[x] for x in core], core)
    v = -_worst(known, [regime.field[x] - regime.new[x] for x in core], core)
    k = generation.next_generation_matrix(f, v)
    if k is None or not (radius := generation.radius_of(k, regime.point)):
        raise Unproved("the worst rates give no reproduction number with a short formula")
    # Where bounds were put in, the formula is shorter as it was built than when it is factored.
    built = k.trace() if len(radius.rows) == 1 else radius.power
    power = min(radius.power, built, key=sympy.count_ops)
    extra = [v[i, i] > 0 for i in range(len(core)) if not regime.holds(v[i, i], ">")]
    condition = [*extra, power < 1]
    weights = dict(zip(core, radius.weights(ONE), strict=True))
    start = Limits.of(regime, regime.referee(*condition), box)
    for step in (*known.steps, {"weights": texts(weights)}):
        start = start.after(step)  # type: ignore[arg-type]
    vector, name, bound = sympy.Matrix(core), regime.model.fresh("L"), regime.model.fresh("R_c")
    function = sympy.Add(*(w * x for x, w in weights.items()))
    slopes = (sympy.Matrix([radius.rows[0]]) * v).applyfunc(regime.factored)
    bounds = sympy.Tuple(*(dot(x) <= g for x, g in zip(core, (f - v) * vector, strict=True)))
    steps = [
        *_opening(known),
        Step("Give each rate per infected person its worst value within these bounds:", bounds),
        Step("These linear rates have the threshold quantity", equation(bound, power)),
        Step("Take", equation(name, function)),
        Step("Then", dot(name) <= (bound - 1) * (slopes * vector)[0]),
        _vanishing(name, core),
    ]
    return Fading(condition, start, "a linear Lyapunov function", steps, function)


def _extreme(known: Limits, part: Expr, kept: Symbol | None = None) -> Expr:
    """A term with each compartment at the end of its range that makes the term greater."""
    regime = known.regime
    inside = {p: v or sympy.Rational(1, 7) for p, v in regime.point.items()}
    inside |= {x: known.upper[x].xreplace(inside) / 3 for x in regime.states}
    inside |= dict.fromkeys(regime.model.waves, ZERO)
    ends = dict.fromkeys(regime.model.waves, (-ONE, ONE))
    ends |= {x: (known.lower[x], known.upper[x]) for x in regime.states if x != kept}
    return part.xreplace(
        {x: ends[x][bool(part.diff(x).xreplace(inside) > 0)] for x in ends if part.has(x)}
    )


def _crowded(known: Limits, x: Symbol) -> Limits:
    """With a bound on x if its inflow slows as it fills, as a hospital's does."""
    rate, states = known.regime.field[x], known.regime.states
    feeding = {y: known.upper[y] for y in states if y != x and rate.has(y)}
    parts = terms_of(rate.xreplace(feeding), [x])
    is_crowded = any(shape.has(x) and shape != x for shape in terms_of(rate, states))
    if not is_crowded or set(parts) != {ONE, x} or known.upper[x] == (known.regime.free or {})[x]:
        return known
    fed, core = known, sympy.Tuple(*map(known.regime.field.get, known.regime.cores[0]))
    # Bounds on single compartments are easier to combine than one on their sum.
    feeding |= {y: known.upper[y] for y in states if y != x and core.has(y)}
    for y, bound in feeding.items():
        fed = fed.trying({y <= bound: ONE})
    sharper = fed.trying({x <= known.regime.factored(-parts[ONE] / parts[x]): ONE})
    return known if sharper is fed else sharper


def _worst(known: Limits, rates: Sequence[Expr], core: Sequence[Symbol]) -> sympy.Matrix:
    """A matrix M with rates <= M core."""
    matrix = sympy.zeros(len(core))
    for i, rate in enumerate(rates):
        groups: dict[Symbol, Expr] = {}
        for shape, k in terms_of(rate, known.regime.states).items():
            carriers = [x for x in (core[i], *core) if sympy.numer(shape).has(x)]
            if not carriers:
                raise Unproved(f"{core[i]} has a source that does not vanish with transmission")
            groups[carriers[0]] = groups.get(carriers[0], ZERO) + _extreme(
                known, k * shape / carriers[0]
            )
        for x, entry in groups.items():
            matrix[i, core.index(x)] = _tidy(known.regime, entry)
    if matrix.has(sympy.nan, sympy.zoo):
        raise Unproved("a rate per infected person has no bound")
    return matrix


def _tidy(regime: Regime, entry: Expr) -> Expr:
    """With the terms that share a parameter over one line, as in r (1 - H / K)."""
    parts = sympy.Add.make_args(entry)
    long = sympy.Add(*(part for part in parts if sympy.denom(part) != 1))
    short = [part for part in parts if sympy.denom(part) == 1]
    merged = [
        part
        for part in short
        if evident_sign(long + part) == evident_sign(part) != evident_sign(long)
    ]
    if long != 0 and not merged:
        merged = [
            part
            for part in short
            if regime.factored(long + part).count_ops() < long.count_ops() + 2
        ]
    return (
        regime.factored(long + sympy.Add(*merged[:1])) + sympy.Add(*short) - sympy.Add(*merged[:1])
    )


def exhaustion(regime: Regime, box: Box) -> Case:
    """In a population that is not renewed, the infection dies out whatever R0 is."""
    referee = regime.referee()
    known = Limits.of(regime, referee, box)
    sources = [
        x for x in regime.states if any(f.has(x) for f in map(sympy.numer, regime.new.values()))
    ]
    upstream = [
        x
        for x in sources
        if any(evident_sign(f.xreplace({x: ZERO})) == 0 for f in regime.new.values())
    ]
    carriers = [x for core in regime.cores for x in core]
    for members in ({*upstream, *carriers}, {*sources, *carriers}):
        form = sympy.Add(*members)
        rate = collected(rate_of(form, regime.field), regime.states)
        if evident_sign(rate) != -1:
            continue
        with suppress(Unproved):
            fallen = replace(known, region=referee.falling(known.region, form))
            functions = [form]
            for _ in [x for x in carriers if not holds(fallen.region, x, "=")]:
                with suppress(Unproved):
                    form -= sympy.Add(
                        *(y for y in carriers if form.has(y) and holds(fallen.region, y, "="))
                    )
                    fallen = replace(fallen, region=referee.falling(fallen.region, form))
                    functions.append(form)
            fallen = fallen.settled(dict.fromkeys(regime.infected, ZERO))
            proof = {
                "region": box.text,
                "falling": [*map(text, functions)],
                "steps": [*fallen.steps],
            }
            steps = [
                Step("No one returns to be infected:", equation(dot(functions[0]), rate)),
                Step("By LaSalle's principle this rate is zero on every limit set."),
                Step("The other infected compartments then have no inflow, and empty in turn."),
            ]
            return regime.case("extinction", [], proof, "LaSalle's principle", steps, functions[0])
    raise Unproved("no sum of the susceptible and the infected was found that never rises")
