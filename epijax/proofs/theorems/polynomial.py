"""The polynomial whose positive roots are the endemic states, and how many it has."""

import itertools
import math
from collections.abc import Mapping, Sequence

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.theorems.formulas import (
    ZERO,
    equation,
    evident_sign,
    ordered,
    star,
    terms_of,
    text,
)
from epijax.proofs.theorems.records import EndemicPolynomial, Step
from epijax.proofs.theorems.referee import Unproved
from epijax.proofs.theorems.regime import Regime

_MOST_STATES = 8
_MOST_TERMS = 1500
_HIGHEST_DEGREE = 6


def endemic_polynomial(regime: Regime) -> EndemicPolynomial:
    """Solve one linear equation at a time, until one compartment that transmits is left."""
    if len(regime.states) > _MOST_STATES or len(regime.cores) != 1:
        raise Unproved("the model is too large, or has several strains")
    for x in reversed(regime.cores[0]):
        if found := _eliminating(regime, x):
            break
    else:
        raise Unproved("the equilibrium's equations are not linear in all but one compartment")
    polynomial, state = found
    coefficients = [regime.factored(k) for k in sympy.Poly(polynomial, x).all_coeffs()]
    radius = regime.linear and regime.linear.radius
    sides = (
        {"R0 > 1": [radius.power > 1], "R0 < 1": [radius.power < 1]} if radius else {"always": []}
    )
    signs = {side: [_sign(regime, k, given) for k in coefficients] for side, given in sides.items()}
    leading = next((s[0] for s in signs.values() if s[0]), None)
    if (leading or sympy.sign(coefficients[0].xreplace(regime.point))) == -1:
        coefficients = [regime.factored(-k) for k in coefficients]
        signs = {side: [s and -s for s in row] for side, row in signs.items()}
    roots = {side: _descartes(row) for side, row in signs.items()}
    ceiling, counting = None, []
    if any(None in (row[0], row[-1]) for row in signs.values()):
        ceiling, roots = _below_ceiling(regime, x, coefficients, state, sides) or (None, roots)
    if ceiling is not None:
        sentence = "A larger root makes another compartment negative, so count only those with"
        counting.append(Step(sentence, star(x) < ceiling))

    stars, degree = {x: star(x)}, len(coefficients) - 1
    state = {y: regime.factored(value).xreplace(stars) for y, value in state.items()}
    names = [regime.model.fresh(f"c_{k}") for k in range(degree, -1, -1)]
    written = sympy.Add(*(c * star(x) ** (degree - k) for k, c in enumerate(names)))
    others = sympy.Tuple(*(equation(star(y), state[y]) for y in regime.states if y in state))
    steps = [
        *([Step("At an endemic state,", others)] if state else []),
        Step(f"What remains is an equation of degree {degree}:", equation(written, 0)),
        Step("Its coefficients are", sympy.Tuple(*map(equation, names, coefficients))),
    ]
    for side, row in signs.items():
        pairs = zip(names, row, strict=True)
        known = ", ".join(f"{text(c)} {'>' if s > 0 else '<'} 0" for c, s in pairs if s)
        opening = "For all parameters" if side == "always" else f"If {side}"
        counts = " or ".join(map(str, roots[side]))
        rule = "Descartes' rule" if ceiling is None else "Descartes' rule for that interval"
        facts = f"{opening}, {known}. By" if known else f"{opening}, by"
        counting.append(Step(f"{facts} {rule}, the number of positive roots is {counts}."))
    ending = Step("A root is an endemic state if no other compartment is negative there.")
    divisors = sympy.Mul(*map(sympy.denom, state.values()))
    steps = [*steps, *counting, ending, *regime.proviso(divisors)]
    return EndemicPolynomial(star(x), tuple(coefficients), state, roots, ceiling, tuple(steps))


def _below_ceiling(
    regime: Regime,
    x: Symbol,
    coefficients: Sequence[Expr],
    state: Mapping[Symbol, Expr],
    sides: Mapping[str, Sequence[Relational]],
) -> tuple[Expr, dict[str, tuple[int, ...]]] | None:
    """Where a compartment that falls linearly with x is empty, and the counts of roots before."""
    for value in state.values():
        slope = sympy.factor(value.diff(x))
        if slope.has(x) or regime.sign(slope) != -1:
            continue
        ceiling = regime.factored(-value.xreplace({x: ZERO}) / slope)
        # x = ceiling y / (1 + y) maps the positive numbers onto the interval.
        n, rising = len(coefficients) - 1, coefficients[::-1]
        mapped = [
            sum(math.comb(n - j, k - j) * rising[j] * ceiling**j for j in range(k + 1))
            for k in range(n + 1)
        ]
        signs = {side: [_sign(regime, k, given) for k in mapped] for side, given in sides.items()}
        if regime.sign(ceiling) == 1 and all(row[-1] for row in signs.values()):
            return ceiling, {side: _descartes(row) for side, row in signs.items()}
    return None


def _eliminating(regime: Regime, kept: Symbol) -> tuple[Expr, dict[Symbol, Expr]] | None:
    states = regime.states
    balances = [*(form - total for total, form in regime.totals.items()), *regime.field.values()]
    # Sums of equations are often linear where the equations are not.
    balances += [
        f + g for f, g in itertools.combinations(regime.field.values(), 2) if _cancels(f, g, states)
    ]
    balances = [_essential(g, regime) for g in balances]
    state: dict[Symbol, Expr] = {}
    while unknowns := [x for x in states if x != kept and x not in state]:
        options = [
            (
                sum(g.diff(x).has(y) for y in states),
                evident_sign(g.diff(x)) is None,
                len(g.args),
                k,
                i,
            )
            for k, g in enumerate(balances)
            for i, x in enumerate(unknowns)
            if g.has(x) and sympy.degree(g, x) == 1
        ]
        if not options:
            return None
        *_, k, i = min(options)
        g, x = balances.pop(k), unknowns[i]
        value = sympy.factor(-g.xreplace({x: ZERO}) / g.diff(x))
        state = {y: v.xreplace({x: value}) for y, v in state.items()} | {x: value}
        if any(len(g.args) > _MOST_TERMS for g in balances):
            return None
        balances = [_essential(g.xreplace({x: value}), regime) if g.has(x) else g for g in balances]
    left = [g for g in balances if g.has(kept)]
    if not left:
        return None
    polynomial = min(left, key=lambda g: (sympy.degree(g, kept), len(g.args)))
    factors = [
        f for f, _ in sympy.factor_list(polynomial)[1] if f.has(kept) and evident_sign(f) is None
    ]
    polynomial = sympy.Mul(*factors)
    return (polynomial, state) if 0 < sympy.degree(polynomial, kept) <= _HIGHEST_DEGREE else None


def _cancels(f: Expr, g: Expr, states: Sequence[Symbol]) -> bool:
    mine, theirs, both = (set(terms_of(h, states)) for h in (f, g, f + g))
    return any(not shape.is_Atom for shape in (mine & theirs) - both)


def _essential(g: Expr, regime: Regime) -> Expr:
    """The numerator, without the symbols that divide it."""
    top = sympy.expand(sympy.numer(sympy.together(g)))
    if top.is_number:
        return top
    symbols = ordered(top.free_symbols)
    powers, rest = sympy.Poly(top, *symbols).terms_gcd()
    for x in [x for x, k in zip(symbols, powers, strict=True) if k and x in regime.states]:
        is_needed = any(f.xreplace({x: ZERO}) == 0 for f in regime.new.values() if f != 0)
        if not (rest.is_ground or is_needed or x in regime.cores[0]):
            raise Unproved(f"there are endemic states with {x} and without it")
    return top if rest.is_ground else rest.as_expr()


def _sign(regime: Regime, coefficient: Expr, given: Sequence[Relational]) -> int | None:
    if coefficient == 0:
        return 0
    return next((s for s in (1, -1) if regime.holds(s * coefficient, ">", *given)), None)


def _descartes(signs: Sequence[int | None]) -> tuple[int, ...]:
    """Every count of positive roots that these signs allow. An unknown one may be any."""
    counts: set[int] = set()
    for row in itertools.product(*((s,) if s is not None else (-1, 0, 1) for s in signs)):
        changes = sum(a != b for a, b in itertools.pairwise(s for s in row if s))
        counts.update(range(changes % 2, changes + 1, 2))
    return tuple(sorted(counts))
