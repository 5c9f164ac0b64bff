"""Volterra functions, sum c (x - x* - x* log(x / x*)), with weights that balance the flows.

With g(r) = r - 1 - log r, a term T of x' adds c T* (g(T / T*) - g(T x* / (T* x))) to the rate.
The weights solve the linear equations that cancel each g with a positive coefficient.
"""

from collections import defaultdict
from collections.abc import Sequence

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.theorems.formulas import (
    ONE,
    ZERO,
    collected,
    equation,
    rate_of,
    star,
    terms_of,
)
from epijax.proofs.theorems.generation import generic_point, null_space
from epijax.proofs.theorems.lasalle import Lyapunov, volterra_term
from epijax.proofs.theorems.persistence import Proposal
from epijax.proofs.theorems.planes import is_total
from epijax.proofs.theorems.referee import Unproved
from epijax.proofs.theorems.regime import Regime

Rates = dict[Symbol, dict[Expr, Expr]]
_UNBALANCED = "no weights balance its terms"


def volterra(regime: Regime, planes: Sequence[Relational]) -> Proposal:
    planes = [plane for plane in planes if is_total(plane)]
    rates, meaning = _rewritten(regime, planes)
    kept = [x for core in regime.cores for x in core]
    for x in kept:  # It grows to hold everything that feeds transmission.
        kept += [y for y in rates if y not in kept and any(s.has(y) for s in rates[x])]
    stars = {x: star(x) for x in rates}
    weights = {x: regime.model.fresh(f"weight_{x}") for x in rates if x in kept}
    table: dict[Expr, Expr] = defaultdict(lambda: ZERO)
    squares, parts = [], []
    for x, c in weights.items():
        amounts = {shape: k * shape.xreplace(stars) for shape, k in rates[x].items()}
        own, part = x / stars[x], volterra_term(x, stars[x])
        if x in regime.infected or not _infections(regime, rates[x]):
            if x in amounts:  # At the equilibrium, the linear loss is all the rest.
                amounts[x] = -sympy.Add(*(a for shape, a in amounts.items() if shape != x))
        elif (bent := _response(x, _infections(regime, rates[x]), stars)) != own:
            # Korobeinikov's function, for an incidence that is not linear in the susceptible.
            if set(amounts) != {ONE, x, *_infections(regime, rates[x])}:
                raise Unproved(_UNBALANCED)
            own, slope = bent, sympy.factor((1 - 1 / bent) / (x - stars[x]))
            part = sympy.factor(slope * x) * part
            squares.append((-c * rates[x][x] * slope, x - stars[x]))
            amounts = {shape: amounts[shape] for shape in _infections(regime, rates[x])}
            amounts[ONE] = -sympy.Add(*amounts.values())
        parts.append(c * part)
        for shape, amount in amounts.items():
            ratio = shape / shape.xreplace(stars)
            table[sympy.factor(ratio)] += c * amount
            table[sympy.factor(ratio / own)] -= c * amount
    squares += _straightened(table, regime, stars)
    table.pop(ONE, None)

    free = {
        x / stars[x] for x in weights if x not in regime.infected and _infections(regime, rates[x])
    }
    balances = [a for r, a in table.items() if r not in free and regime.sign(a) not in (-1, 0)]
    solution = _balancing(balances, list(weights.values()), regime)
    back = meaning | {stars[x]: g.xreplace(stars) for x, g in meaning.items()}

    def done(formula: Expr) -> Expr:
        return regime.factored(formula.xreplace(solution)).xreplace(back)

    function = Lyapunov(
        [part.xreplace(solution).xreplace(back) for part in parts],
        [(a, r.xreplace(back)) for r, k in table.items() if (a := done(-k)) != 0],
        [(done(b), q.xreplace(back)) for b, q in squares],
    )
    field = {
        x: sympy.Add(*(k * s for s, k in rates[x].items())).xreplace(back) for x in regime.states
    }
    return function.proposal("a Volterra function", regime, field, planes)


def _infections(regime: Regime, rate: dict[Expr, Expr]) -> list[Expr]:
    return [shape for shape, k in rate.items() if not shape.is_Atom and regime.sign(k) != 1]


def _response(x: Symbol, shapes: Sequence[Expr], stars: dict[Symbol, Symbol]) -> Expr:
    """How the incidence depends on x when all else is at the equilibrium."""
    others = {y: value for y, value in stars.items() if y != x}
    responses = {sympy.factor(s.xreplace(others) / s.xreplace(stars)) for s in shapes}
    response, *more = responses
    if more or sympy.cancel(x / response).diff(x, 2) != 0:
        raise Unproved(_UNBALANCED)
    return response


def _straightened(
    table: dict[Expr, Expr], regime: Regime, stars: dict[Symbol, Symbol]
) -> list[tuple[Expr, Expr]]:
    """Trade g(r) for g(u) - g(u / r) and a square, where r is a saturating response to u."""
    squares = []
    for ratio, amount in list(table.items()):
        if regime.sign(amount) in (-1, 0):
            continue
        plain = [x for x in stars if x in sympy.Mul.make_args(sympy.numer(ratio))]
        is_monomial = not any(f.is_Add for f in sympy.preorder_traversal(ratio))
        if is_monomial or len(plain) != 1 or plain[0] not in regime.infected:
            continue
        (x,) = plain
        u, gap = x / stars[x], x - stars[x]
        weight = sympy.factor(-(ratio - u) * (1 - 1 / ratio) / gap**2)
        if regime.sign(weight) != 1:
            raise Unproved("a rate does not rise and saturate")
        table[ratio] = ZERO
        table[u] += amount
        table[sympy.factor(u / ratio)] -= amount
        squares.append((amount * weight, gap))
    return squares


def _balancing(
    balances: Sequence[Expr], weights: Sequence[Symbol], regime: Regime
) -> dict[Symbol, Expr]:
    matrix = sympy.Matrix([[a.diff(c) for c in weights] for a in balances] or [[0] * len(weights)])
    names = sorted(matrix.free_symbols, key=str)
    if not null_space(matrix.xreplace(generic_point(names))):
        raise Unproved(_UNBALANCED)
    values = [sympy.Add(*column) for column in zip(*null_space(matrix), strict=True)]
    if values[0] == 0:
        raise Unproved(_UNBALANCED)
    values = [regime.factored(value / values[0]) for value in values]
    point = generic_point(names) | {p: v for p, v in regime.point.items() if v}
    if not all(value.xreplace(point) > 0 for value in values):
        raise Unproved(_UNBALANCED)
    return dict(zip(weights, values, strict=True))


def _rewritten(regime: Regime, planes: Sequence[Relational]) -> tuple[Rates, dict[Symbol, Expr]]:
    """Terms of equations that agree with the model's on the planes, with less feedback.

    A side such as 1 - I becomes a compartment of its own; `meaning` says which.
    """
    field, meaning, planes = dict(regime.field), {}, list(planes)
    for k, g in enumerate(regime.sides):
        x = regime.model.fresh(f"side{k}")
        field = {y: f.xreplace({g: x, -g: -x}) for y, f in field.items()}
        field[x], meaning[x] = rate_of(g, field), g
        constant = g.xreplace(dict.fromkeys(regime.states, ZERO))
        planes.append(equation(x + constant - g, constant))
    states = list(field)
    for plane in planes:
        last = [x for x in states if plane.lhs.has(x)][-1]
        value = {last: last - (plane.lhs - plane.rhs) / plane.lhs.diff(last)}

        def constant_if_so(node: Expr, value: dict[Symbol, Expr] = value) -> Expr:
            flat = collected(node.xreplace(value), states)
            return node if flat.has(*states) else flat

        field = {x: f.replace(lambda n: n.is_Add, constant_if_so) for x, f in field.items()}
    rates = {x: terms_of(f, states) for x, f in field.items()}
    for plane in planes:
        members = [x for x in states if plane.lhs.has(x)]
        for x in [x for x in members if x not in regime.infected and _infections(regime, rates[x])]:
            returns = [rates[x].get(y, ZERO) / plane.lhs.diff(y) for y in members if y != x]
            for k in returns:
                if all(regime.sign(other - k) in (0, 1) for other in returns):
                    rates[x] = terms_of(field[x] - k * (plane.lhs - plane.rhs), states)
    return rates, meaning
