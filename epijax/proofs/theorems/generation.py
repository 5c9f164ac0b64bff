"""The disease-free state, F and V, and the spectral radius of F V^-1 with its eigenvector."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, Symbol
from sympy.polys.matrices import DomainMatrix

from epijax.proofs.theorems.formulas import ZERO, Field, Point, ordered

Tidy = Callable[[Expr], Expr]
_LONGEST_CYCLE = 3
_MOST_ENTERED = 6


@dataclass(frozen=True)
class Radius:
    """With m `rows` w: w[k] F = w[k + 1] V and w[m] = `power` w[0], so the radius**m is `power`."""

    power: Expr
    rows: list[list[Expr]]

    @property
    def value(self) -> Expr:
        return self.power ** sympy.Rational(1, len(self.rows))

    def weights(self, radius: Expr) -> list[Expr]:
        """A left eigenvector of F V^-1, given its radius."""
        scaled = [[w / radius**k for w in row] for k, row in enumerate(self.rows)]
        return [sympy.Add(*column) for column in zip(*scaled, strict=True)]


def generic_point(symbols: Iterable[Symbol]) -> dict[Symbol, Expr]:
    """Values with no coincidences, at which a matrix has its usual rank."""
    return {p: sympy.Rational(sympy.prime(9 + i), 1009 + 7 * i * i) for i, p in enumerate(symbols)}


def null_space(matrix: sympy.Matrix) -> list[list[Expr]]:
    reduced, pivots = (
        DomainMatrix.from_Matrix(matrix.applyfunc(sympy.cancel)).to_field().rref(method="GJ")
    )
    return reduced.nullspace_from_rref(pivots).to_Matrix().tolist()


def disease_free_state(
    field: Field, infected: Sequence[Symbol], totals: Field, point: Point
) -> dict[Symbol, Expr] | None:
    """The rational equilibrium without infection that is largest at `point`, if there is one.

    On a continuum, everyone is in the compartment that is largest at `point`.
    """
    none = dict.fromkeys(infected, ZERO)
    unknowns = sorted((x for x in field if x not in none), key=lambda x: -point[x])
    balances = [*field.values(), *(form - total for total, form in totals.items())]
    balances = [sympy.expand(sympy.numer(sympy.together(g.xreplace(none)))) for g in balances]
    balances = [g for g in balances if g != 0]
    if any(not g.has(*unknowns) for g in balances):
        return None
    try:
        roots = sympy.solve(balances, unknowns, dict=True, check=False, simplify=False)
    except NotImplementedError:
        return None
    states = []
    for root in roots if balances else [{}]:
        empty = {x: ZERO for x in field if x not in root}
        state = {x: root.get(x, x).xreplace(empty) for x in field}
        if all(value.is_rational_function() for value in state.values()):
            values = [value.xreplace(point) for value in state.values()]
            is_rest = all(f.xreplace(state).xreplace(point) == 0 for f in field.values())
            if is_rest and all(value.is_nonnegative for value in values):
                states.append((sum(values), state))
    if not states:
        return None
    return max(states, key=lambda s: s[0])[1]


def next_generation_matrix(f: sympy.Matrix, v: sympy.Matrix) -> sympy.Matrix | None:
    # The inverse is quick on a pattern of single symbols, and keeps the rates as factors.
    names = {entry: sympy.Symbol(f"v{k}") for k, entry in enumerate(v) if entry != 0}
    pattern = DomainMatrix.from_Matrix(v.applyfunc(lambda entry: names.get(entry, 0))).to_field()
    if pattern.det() == 0:
        return None
    inverse = pattern.inv().to_Matrix().applyfunc(sympy.factor)
    return f * inverse.xreplace({name: entry for entry, name in names.items()})


def radius_of(k: sympy.Matrix, tidy: Tidy) -> Radius | None:
    """If a low power of the matrix falls into blocks of rank one with the same trace."""
    entered = [i for i in range(k.rows) if any(entry != 0 for entry in k[i, :])]
    if not 0 < len(entered) <= _MOST_ENTERED:
        return None
    small = k[entered, entered]
    generic = generic_point(ordered(k.free_symbols))
    for m in range(1, _LONGEST_CYCLE + 1):
        numeric = small.xreplace(generic) ** m
        parts = numeric.connected_components()
        blocks = [numeric[part, part] for part in parts]
        if any(0 in block or block.rank() > 1 for block in blocks):
            continue
        if len({block.trace() for block in blocks}) > 1:
            continue
        power, first = small**m, sympy.zeros(1, k.rows)
        for part in parts:
            for j in part:
                first[entered[j]] = power[part[0], j] / power[part[0], part[0]]
        rows = [first := first * k]
        rows += [first := first * k for _ in range(m - 1)]
        value = tidy(power[parts[0], parts[0]].trace())
        rows = [rows[-1] / value, *rows[:-1]]
        return Radius(value, [[tidy(w) for w in row] for row in rows])
    return None


def plain_radius(k: sympy.Matrix, tidy: Tidy) -> Expr | None:
    """The radius with a maximum or a square root, for which no eigenvector is rational."""
    entered = [i for i in range(k.rows) if any(entry != 0 for entry in k[i, :])]
    small, radii = k[entered, entered], []
    for part in small.strongly_connected_components():
        block = small[part, part]
        if found := radius_of(block, tidy):
            radii.append(found.value)
        elif len(part) == 2:
            a, b, c, d = (tidy(entry) for entry in block)
            radii.append((a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2)
        elif not block.is_zero_matrix:
            return None
    return sympy.Max(*radii, evaluate=False) if radii else None
