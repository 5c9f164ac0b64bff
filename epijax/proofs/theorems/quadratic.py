"""Lyapunov functions for one transmitting compartment I whose other coordinates are linear.

With the total in place of the susceptible, each other coordinate obeys y' = a I - k y + constant.
I'/I splits into a sum of slopes times y - y*, and a term in y cancels each product with I - I*.
This is the construction of Li, Zhang and Ma (2004), for any such model.
"""

import itertools
from collections.abc import Iterator, Sequence

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.theorems.bounds import populations_of
from epijax.proofs.theorems.formulas import (
    ONE,
    ZERO,
    Field,
    doubtful_factors,
    evident_sign,
    inequality,
    rate_of,
    star,
    terms_of,
)
from epijax.proofs.theorems.lasalle import Lyapunov, volterra_term
from epijax.proofs.theorems.persistence import Proposal
from epijax.proofs.theorems.planes import eliminated, is_total, reduced, replaced
from epijax.proofs.theorems.referee import Unproved
from epijax.proofs.theorems.regime import Regime

_METHOD = "a Volterra term with quadratic terms"


def quadratic(regime: Regime, planes: Sequence[Relational]) -> Iterator[Proposal]:
    """One proposal for each way to split I'/I that needs at most one inequality more."""
    planes = [plane for plane in planes if is_total(plane)]
    field = reduced(regime, eliminated(regime, planes, last=False))
    if [len(core) for core in regime.cores] != [1] or regime.cores[0][0] not in field:
        raise Unproved("more than one compartment transmits")
    ((infected,),) = regime.cores
    coordinates, back = _with_total(regime, field, infected)
    others = [y for y in coordinates if y != infected and coordinates[infected].has(y)]
    linear = {y: terms_of(coordinates[y], coordinates) for y in others}
    if any(set(rate) - {ONE} != {infected, y} for y, rate in linear.items()):
        raise Unproved("the other equations are not linear")
    stars = {y: star(y) for y in coordinates}
    back |= {stars[y]: form.xreplace({x: star(x) for x in field}) for y, form in back.items()}
    growth, total = coordinates[infected] / infected, [y for y in others if y in back]
    plain = [infected, *(y for y in others if y not in back)]
    for is_total_first in (False, True)[: 1 + len(total)]:
        slopes, now = {}, growth
        for y in total + plain if is_total_first else plain + total:
            then = now.xreplace({y: stars[y]})
            slopes[y], now = sympy.factor((now - then) / (y - stars[y])), then
        gap = infected - stars[infected]
        function = Lyapunov([volterra_term(infected, stars[infected])])
        own = [-part for part in _apart(slopes[infected], infected)]
        for y in others:
            slope, move, a, k = slopes[y], y - stars[y], linear[y][infected], -linear[y][y]
            if not slope.has(*(x for x in coordinates if x != y)):
                function.parts.append(_integral(-slope * move / a, y, stars[y]))
                function.squares.append((-k * slope / a, move))
            elif not is_total_first:
                function.parts.append(-slope * move**2 / (2 * a))
                function.squares.append(((rate_of(slope, coordinates) / 2 - k * slope) / a, move))
            else:
                # A constant weight, midway along the slope's range, leaves a product to absorb.
                middle = _midrange(slope.xreplace(back), regime.states)
                middle = middle.xreplace({back[stars[y]]: stars[y]})
                weight = -k * middle / a
                function.parts.append(-middle * move**2 / (2 * a))
                function.squares.append((weight, move - (slope - middle) * gap / (2 * weight)))
                own[0] -= (slope - middle) ** 2 / (4 * weight)
        function.squares += [(part, gap) for part in own]
        function.parts = [part.xreplace(back) for part in function.parts]
        function.squares = [
            (sympy.factor(b).xreplace(back), q.xreplace(back)) for b, q in function.squares
        ]
        needed = {r for b, _ in function.squares for r in _conditions(regime, b)}
        # A parameter that may be 0 can come to divide the function.
        zeros = [r.lhs for r in regime.inequalities if r.rel_op == ">=" and r.rhs == 0]
        whole = sympy.Add(*function.parts)
        lost = [p for p in zeros if whole.xreplace({p: ZERO}).has(sympy.zoo, sympy.nan)]
        if len(needed) <= 1:
            yield function.proposal(
                _METHOD, regime, field, planes, [*needed, *(p > 0 for p in lost)]
            )


def _with_total(
    regime: Regime, field: Field, infected: Symbol
) -> tuple[dict[Symbol, Expr], dict[Symbol, Expr]]:
    """The equations with the total in place of the susceptible, and the meaning of its name."""
    group = next(group for group in populations_of(regime) if infected in group)
    curved = [
        x for x in field if x != infected and any(not s.is_Atom for s in terms_of(field[x], field))
    ]
    if not curved:
        return dict(field), {}
    if len(curved) > 1 or curved[0] not in group:
        raise Unproved("the other equations are not linear")
    (x,), total = curved, regime.model.fresh("total")
    form = sympy.Add(*(y for y in group if y in field))
    rates = {y: f for y, f in field.items() if y != x} | {total: rate_of(form, field)}
    value = total - form + x
    return {y: replaced(f, x, value, list(rates)) for y, f in rates.items()}, {total: form}


def _apart(slope: Expr, x: Symbol) -> list[Expr]:
    """The part that stays as x grows, and the part that fades, as immigration's does."""
    top, bottom = (sympy.Poly(part, x) for part in sympy.fraction(slope))
    if not bottom.is_monomial or bottom.degree() != 1 or top.degree() != 1:
        return [slope]
    return [top.LC() / bottom.LC(), top.TC() / bottom.as_expr()]


def _integral(slope: Expr, y: Symbol, origin: Symbol) -> Expr:
    """From `origin` to y, of a constant times (y - origin), perhaps over a linear function."""
    factor = sympy.cancel(slope / (y - origin))
    if not factor.has(y):
        return sympy.factor(factor / 2) * (y - origin) ** 2
    constant, inverse = sympy.factor(factor).as_independent(y, as_Add=False)
    line = 1 / inverse
    if line.diff(y).has(y):
        raise Unproved("a slope has no simple integral")
    return constant / line.diff(y) ** 2 * volterra_term(line, line.xreplace({y: origin}))


def _midrange(slope: Expr, states: Sequence[Symbol]) -> Expr:
    """Half way between the slope's limits along the axes."""
    ends = set()
    for x in [x for x in states if sympy.cancel(slope).has(x)]:
        top, bottom = (sympy.Poly(part, x) for part in sympy.fraction(sympy.cancel(slope)))
        ends.add(sympy.factor(top.nth(bottom.degree()) / bottom.LC()))
    if len(ends) != 2 or sympy.Tuple(*ends).has(*states):
        raise Unproved("a slope has no constant range")
    return sympy.factor(sum(ends) / 2)


def _conditions(regime: Regime, weight: Expr) -> list[Relational]:
    """Inequalities among parameters that give every coefficient of `weight` the right sign."""
    variables = [*regime.states, *map(star, regime.states)]
    inside = {p: v or ONE for p, v in regime.point.items()} | dict.fromkeys(variables, ONE)
    bases = [factor.as_base_exp()[0] for factor in sympy.Mul.make_args(weight)]
    doubtful = [base for base in bases if evident_sign(base) is None]
    doubtful = [f for f in doubtful if f.has(*variables) or not regime.holds(f * f, ">")]
    rest = weight / sympy.Mul(*doubtful)
    if len(doubtful) > 1 or (not doubtful and weight.xreplace(inside) < 0):
        raise Unproved("a term has the wrong sign")
    needed = set()
    for factor in doubtful:
        signed = sympy.Poly(factor * sympy.sign(rest.xreplace(inside)), *variables)
        for k in dict.fromkeys(k.primitive()[1] for k in signed.coeffs()):
            if evident_sign(k) == 1 or regime.holds(k, ">="):
                continue
            if len(mixed := doubtful_factors(k)) != 1:
                raise Unproved("a term has the wrong sign")
            needed.add(sympy.expand(mixed[0] * evident_sign(sympy.cancel(k / mixed[0]))))
    for strong, weak in itertools.permutations(sorted(needed, key=str), 2):
        if strong in needed and _implies(strong, weak):
            needed.discard(weak)
    return [inequality(gap, strict=False) for gap in needed]


def _implies(strong: Expr, weak: Expr) -> bool:
    """Whether weak >= 0 follows from strong >= 0, by adding a multiple that cancels a term."""
    theirs = weak.as_coefficients_dict()
    scales = [theirs.get(m, ZERO) / k for m, k in strong.as_coefficients_dict().items()]
    return any(s > 0 and evident_sign(sympy.expand(weak - s * strong)) in (0, 1) for s in scales)
