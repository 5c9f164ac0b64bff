"""A condition for extinction where R0 < 1 is not shown to be enough, as below a fold."""

from collections.abc import Sequence

import sympy
from sympy import Expr, Symbol

from epijax.proofs.theorems import generation
from epijax.proofs.theorems.attractor import Limits
from epijax.proofs.theorems.bounds import Box
from epijax.proofs.theorems.extinction import Fading, opening, vanishing
from epijax.proofs.theorems.formulas import (
    ONE,
    ZERO,
    dot,
    equation,
    terms_of,
    texts,
)
from epijax.proofs.theorems.records import Step
from epijax.proofs.theorems.referee import Unproved


def stronger(known: Limits, box: Box) -> Fading:
    """Bound each rate per infected person by its worst value, and ask that their radius be < 1."""
    regime = known.regime
    core = [x for part in regime.cores for x in part]
    rates = sympy.Tuple(*(regime.field[x] for x in core))
    for x in [x for x in regime.states if x not in core and rates.has(x)]:
        known = _crowded(known, x)
    f = _worst(known, box, [regime.new[x] for x in core], core)
    v = -_worst(known, box, [regime.field[x] - regime.new[x] for x in core], core)
    k = generation.next_generation_matrix(f, v)
    if k is None or not (radius := generation.radius_of(k, regime.factored)):
        raise Unproved("the worst rates give no reproduction number with a short formula")
    # Where bounds were put in, the formula is shorter as it was built than when it is factored.
    built = k.trace() if len(radius.rows) == 1 else radius.power
    power = min(radius.power, built, key=sympy.count_ops)
    extra = [v[i, i] > 0 for i in range(len(core)) if not regime.holds(v[i, i], ">")]
    condition = [*extra, power < 1]
    weights = dict(zip(core, radius.weights(ONE), strict=True))
    start = Limits.of(regime, regime.referee(*condition), box)
    for step in known.steps:
        start = start.after(step)
    start = start.after({"weights": texts(weights)})
    vector, name, bound = sympy.Matrix(core), regime.model.fresh("L"), regime.model.fresh("R_c")
    function = sympy.Add(*(w * x for x, w in weights.items()))
    slopes = (sympy.Matrix([radius.rows[0]]) * v).applyfunc(regime.factored)
    bounds = sympy.Tuple(*(dot(x) <= g for x, g in zip(core, (f - v) * vector, strict=True)))
    steps = [
        *opening(known),
        Step("Give each rate per infected person its worst value within these bounds:", bounds),
        Step("These linear rates have the threshold quantity", equation(bound, power)),
        Step("Take", equation(name, function)),
        Step("Then", dot(name) <= (bound - 1) * (slopes * vector)[0]),
        vanishing(name, core),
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


def _worst(known: Limits, box: Box, rates: Sequence[Expr], core: Sequence[Symbol]) -> sympy.Matrix:
    """A matrix M with rates <= M core."""
    regime, matrix = known.regime, sympy.zeros(len(core))
    for i, rate in enumerate(rates):
        # The terms of one flow stay together, as r (1 - H / K) does, which keeps formulas short.
        for flow in sympy.Add.make_args(rate):
            entries = dict.fromkeys(core, ZERO)
            for shape, k in terms_of(flow, regime.states).items():
                carriers = [x for x in (core[i], *core) if sympy.numer(shape).has(x)]
                if not carriers:
                    raise Unproved(f"{core[i]} has a source that does not vanish with transmission")
                part = k * shape / carriers[0]
                worst = _extreme(known, part)
                if worst.has(sympy.nan, sympy.zoo):
                    # Each compartment of a divisor may be empty, but their sum has a floor.
                    worst = _extreme(known, part.xreplace(box.floors))
                entries[carriers[0]] += worst
            if sympy.Tuple(*entries.values()).has(sympy.nan, sympy.zoo):
                raise Unproved("a rate per infected person has no bound")
            matrix[i, :] += sympy.Matrix([[*map(regime.factored, entries.values())]])
    return matrix
