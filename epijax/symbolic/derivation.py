"""The algebra of closed forms: the disease-free state and R0 in terms of the parameters.

The numeric state and R0 choose among roots and branches, and then check the result.
"""

import math
from collections.abc import Iterator

import sympy
from sympy.polys.matrices import DomainMatrix

from epijax.symbolic.equations import (
    TIME,
    Equations,
    active_branch,
    conserved_forms,
    fresh_symbol,
)
from epijax.symbolic.rationals import exact
from epijax.symbolic.types import Expr, Field, Matrix, Point

AGREEMENT = 1e-6
_TRACE = sympy.Rational(1, 10**30)


def derive(
    equations: Equations, state: list[float], r0: float | None
) -> Iterator[tuple[str, object]]:
    """Yield (attribute of `ClosedForms`, value), the cheapest first."""
    everyone = equations.states
    numeric = {x: exact(v) for x, v in zip(everyone, state, strict=True) if not math.isnan(v)}
    equations = equations.without(set(everyone) - numeric.keys())  # Counters that never stop.
    size = sum(numeric.values()) or 1
    beside = equations.values | {x: max(value, size * _TRACE) for x, value in numeric.items()}
    field = {x: active_branch(f, beside) for x, f in equations.field.items()}
    new = {x: active_branch(f, beside) for x, f in equations.new_infections.items()}
    if field != equations.field:
        yield "note", "Each minimum, maximum or case takes its branch at the disease-free state."
    equations = Equations(equations.states, equations.infected, field, new, equations.values)
    if fixed := _needed_values(equations):
        equations = equations.substitute(fixed)
        yield "note", _needing(fixed)

    free, values, notes = _disease_free(equations, numeric)
    if free is None and (twins := _equal_rates(equations)):
        free, values, notes = _disease_free(equations.substitute(twins), numeric)
        if free is not None:
            equations = equations.substitute(twins)
            yield "note", _needing(twins)
    if free is None:
        yield "note", "No closed form was found for the disease-free state."
        taken = [*equations.states, *values]
        free = {x: fresh_symbol(f"{x}_0", taken) for x in equations.uninfected}
        values |= {symbol: numeric[x] for x, symbol in free.items()}
        notes = ["In R0, the suffix _0 marks a compartment's disease-free value."]
    else:
        formulas = {x: _factored(free.get(x, sympy.S.Zero), values) for x in numeric}
        yield "disease_free", [formulas.get(x) for x in everyone]
    yield "values", values
    yield from (("note", note) for note in notes)
    if r0 is None:
        return
    formula = _r0(equations, free, values)
    if formula is None:
        yield "note", "R0 is a root of a polynomial of degree three or more, with no short formula."
    elif _agrees(formula, values, r0, r0):
        yield "r0", formula
    else:
        yield "note", "The formula found for R0 does not give its numeric value, and is withheld."


def _agrees(formula: Expr, values: Point, target: Expr | float, scale: Expr | float) -> bool:
    value = sympy.N(formula.xreplace(values), 20)
    is_finite = value.is_number and value.is_finite
    return bool(is_finite and abs(value - target) <= AGREEMENT * abs(scale))


def _without_infection(expression: Expr, equations: Equations) -> Expr:
    return expression.xreplace(dict.fromkeys(equations.infected, sympy.S.Zero))


def _needed_values(equations: Equations) -> Point:
    """Exponents of the infected, and zeros without which they arrive or the state moves in time."""
    needed = {
        symbol
        for f in equations.field.values()
        for power in f.atoms(sympy.Pow)
        if _without_infection(power.base, equations) == 0
        for symbol in power.exp.free_symbols
    }
    exponents = {p: value for p, value in equations.values.items() if p in needed}
    for x, f in equations.field.items():
        rest = sympy.expand(_without_infection(f.xreplace(exponents), equations))
        for term in sympy.Add.make_args(rest):
            if x in equations.infected or term.has(TIME):
                needed |= {p for p in term.free_symbols if equations.values.get(p) == 0}
    return {p: value for p, value in equations.values.items() if p in needed}


def _equal_rates(equations: Equations) -> Point:
    """Parameters of the uninfected that share a value, as births and deaths often must."""
    rates = [_without_infection(rate, equations) for rate in equations.field.values()]
    used = {p: v for p, v in equations.values.items() if any(rate.has(p) for rate in rates)}
    last = {value: p for p, value in used.items()}
    return {p: last[value] for p, value in used.items() if last[value] != p}


def _needing(values: Point) -> str:
    return f"The formulas need {', '.join(f'{p} = {value}' for p, value in values.items())}."


def _disease_free(equations: Equations, numeric: Point) -> tuple[Point | None, Point, list[str]]:
    """The state, the values of all its symbols, and the meaning of the new ones."""
    unknowns, values, notes = equations.uninfected, dict(equations.values), []
    balances = [_without_infection(equations.field[x], equations) for x in unknowns]
    if any(balance.has(TIME) for balance in balances):
        return None, values, []
    totals = conserved_forms(equations.field)
    for i, total in enumerate(totals):
        name = fresh_symbol("N" if len(totals) == 1 else f"N_{i + 1}", [*numeric, *values])
        values[name] = total.xreplace(numeric)
        notes.append(f"{name} = {total} is constant.")
        balances.append(_without_infection(total, equations) - name)
    balances = [sympy.numer(sympy.together(balance)) for balance in balances]
    size = sum(numeric.values())
    # Where the equations leave a choice, solve for the largest compartments.
    order = sorted(unknowns, key=lambda x: -numeric[x])
    try:
        roots = sympy.solve(balances, order, dict=True, check=False, simplify=False) or [{}]
    except NotImplementedError:
        roots = []
    for root in roots:
        # On a continuum, empty compartments stay empty and the others are named.
        loose = [x for x in unknowns if x not in root]
        named = {x: fresh_symbol(f"{x}_0", [*numeric, *values]) for x in loose if numeric[x] != 0}
        rest = dict.fromkeys(loose, sympy.S.Zero) | named
        state = {x: root.get(x, x).xreplace(rest) for x in unknowns}
        known = values | {symbol: numeric[x] for x, symbol in named.items()}
        if any(sympy.expand(b.xreplace(state)) != 0 for b in balances if not root):
            continue
        if all(_agrees(state[x], known, numeric[x], numeric[x] + size * 1e-6) for x in unknowns):
            if loose:
                names = ", ".join(map(str, loose))
                notes.append(f"The disease-free states form a continuum; the start fixes {names}.")
            return state, known, notes
    return None, dict(equations.values), []


def _r0(equations: Equations, free: Point, values: Point) -> Expr | None:
    """The spectral radius of F V^-1, as the largest of those of its irreducible blocks."""
    infected = equations.infected

    def jacobian(rates: Field) -> Matrix:
        slopes = sympy.Matrix([rates[x] for x in infected]).jacobian(infected)
        return slopes.applyfunc(
            lambda slope: _without_infection(sympy.powsimp(slope), equations).xreplace(free)
        )

    new = jacobian(equations.new_infections)
    moves = jacobian({x: equations.new_infections[x] - equations.field[x] for x in infected})
    # Only compartments that new infections enter carry the spectrum.
    entered = [i for i in range(len(infected)) if any(entry != 0 for entry in new[i, :])]
    if not entered:
        return sympy.S.Zero
    # The inverse is quick on a pattern of single symbols, and keeps the rates as factors.
    names = {entry: sympy.Dummy() for entry in moves if entry != 0}
    pattern = DomainMatrix.from_Matrix(moves.applyfunc(lambda entry: names.get(entry, 0)))
    inverse = pattern.to_field().inv().to_Matrix().applyfunc(sympy.factor)
    inverse = inverse.xreplace({name: entry for entry, name in names.items()})
    matrix = (new[entered, :] * inverse[:, entered]).applyfunc(lambda k: _factored(k, values))
    radii = [_radius(matrix[b, b], values) for b in matrix.strongly_connected_components()]
    return None if None in radii else sympy.Max(*(set(radii) - {0} or {0}), evaluate=False)


def _radius(block: Matrix, values: Point) -> Expr | None:
    """The Perron root of an irreducible matrix, or None."""
    size = block.rows
    if size == 1:
        return block[0, 0]
    links = [entry for entry in block if entry != 0]
    if len(links) == size:  # One cycle, as between host and vector.
        return sympy.Pow(_factored(sympy.Mul(*links), values), sympy.Rational(1, size))
    minors = (block[0, 0] * k - block[i, 0] * block[0, j] for (i, j), k in block.todok().items())
    if len(links) == size**2 and all(sympy.cancel(minor) == 0 for minor in minors):  # Rank one.
        return _factored(block.trace(), values)
    if size == 2:
        a, b, c, d = block
        return (a + d + sympy.sqrt((a - d) ** 2 + _factored(4 * b * c, values))) / 2
    square = block * block
    if len(halves := square.strongly_connected_components()) == 2:  # Hosts and vectors.
        half = min(halves, key=len)
        radius = _radius(square[half, half], values)
        return None if radius is None else sympy.sqrt(radius)
    return None


def _factored(expression: Expr, values: Point) -> Expr:
    """Factored, with each factor signed so that it is positive at these values."""
    sign, factors = sympy.S.One, []
    for factor in sympy.Mul.make_args(sympy.factor(expression)):
        base, power = factor.as_base_exp()
        value = sympy.N(base.xreplace(values))
        if base.is_Add and power.is_Integer and value.is_negative:
            base, sign = -base, sign * (-1) ** power
        factors.append(base**power)
    return sympy.Mul(sign, *factors)
