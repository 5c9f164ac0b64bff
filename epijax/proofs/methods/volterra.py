"""Volterra functions V = sum c_i (x_i - x_i* ln x_i), with weights that balance the flow graph.

Write x_i' as a sum of terms with values a_ik at the equilibrium, so that sum_k a_ik = 0. Let r_k
be a term's ratio to its value there, u_i = x_i / x_i*, and g(z) = z - 1 - ln z >= 0. Then

    V' = sum_i c_i sum_k a_ik (g(r_k) - g(r_k / u_i)),

and V' <= 0 if no g(.) is left with a positive coefficient. The a_ik stay symbols, bound only by
the equilibrium equations, so that terms cancel exactly and not merely to many digits.
"""

from collections import defaultdict

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from epijax.proofs.claims import Argument, Inconclusive
from epijax.proofs.exact.decide import THOROUGH, decide
from epijax.proofs.exact.intervals import Box, Root, enclose, sign
from epijax.proofs.exact.regions import simplified
from epijax.proofs.premises import star
from epijax.symbolic.equations import BRANCHING, combination
from epijax.symbolic.rationals import rounded
from epijax.symbolic.types import Expr, Field, Matrix, Rational, Symbol

_Terms = dict[Symbol, dict[Expr, Rational]]


def volterra(field: Field, root: Root) -> Argument:
    """Prove that every bounded positive solution of `field` tends to `root`."""
    if any(root.middle[x] == 0 for x in field):
        raise Inconclusive("a compartment is empty at the equilibrium")
    terms = _terms(field)
    names = {term: sympy.Dummy() for row in terms.values() for term in row}
    values, box = _values_at_equilibrium(terms, names, root)
    balances = coefficients_of_g(field, values)
    matrix = sympy.Matrix(list(balances.values()))
    weights = _weights(matrix, box)
    strict = []
    for ratio, total in zip(balances, matrix * weights, strict=True):
        if sign(enclose(total, box)) < 0:
            strict.append(ratio)
        elif sympy.cancel(total) != 0:
            raise Inconclusive("the weights do not balance exactly")
    if not _only_equilibrium_has(strict, field, root):
        raise Inconclusive("V' <= 0, but LaSalle's invariant set is not shown to be one point")
    resting = root.middle if root.is_rational else {x: star(x) for x in field}
    meanings = {name: term.xreplace(resting) for term, name in names.items()}
    exact = [sympy.factor((weight / weights[0]).xreplace(meanings)) for weight in weights]
    written = {x: _written(weight, field) for x, weight in zip(field, exact, strict=True)}
    function = " + ".join(f"{c}({x} - {x}* ln {x})" for x, c in written.items())
    steps = [
        f"Let V = {function}. The weights balance the flows at the exact equilibrium x*.",
        "With g(z) = z - 1 - ln z, V' is at most a negative combination of g(r / r*) for r in "
        f"{', '.join(map(str, strict))}; every other term cancels by the equilibrium equations.",
        "The only solution along which V' = 0 is the equilibrium, so LaSalle's principle applies.",
    ]
    plain = {star(x): sympy.Symbol(f"{x}_star") for x in field}
    numbers = [float(enclose(weight / weights[0], box).mid) for weight in weights]
    certificate = {
        "V": function,
        "exact_weights": {
            str(x): str(c.xreplace(plain)) for x, c in zip(field, exact, strict=True)
        },
        "weights": dict(zip(map(str, field), numbers, strict=True)),
    }
    return Argument("a Volterra function", steps, certificate)


def _written(weight: Expr, field: Field) -> str:
    """As a factor, with spaces for products, so that a star marks only the equilibrium."""
    if weight.is_Integer:
        return "" if weight == 1 else f"{weight} "
    marked = weight.xreplace({star(x): sympy.Symbol(f"{x}\0") for x in field})
    return "(" + str(marked).replace("**", "^").replace("*", " ").replace("\0", "*") + ") "


def _terms(field: Field) -> _Terms:
    """For each equation, the constant factor of each of its terms, all positive functions."""
    terms = {x: dict(simplified(rate).as_coefficients_dict()) for x, rate in field.items()}
    for term in {term for row in terms.values() for term in row}:
        if not decide(term > 0, [x > 0 for x in field]):
            raise Inconclusive(f"the term {term} is not shown to be positive")
    return terms


def _values_at_equilibrium(
    terms: _Terms, names: dict[Expr, Symbol], root: Root
) -> tuple[dict[Expr, Expr], Box]:
    """Each term's value there, in the fewest symbols; and the enclosures of those symbols."""
    sums = [combination(row.values(), map(names.get, row)) for row in terms.values()]
    solved = sympy.solve(sums, list(names.values()), dict=True)[0]
    box = {name: enclose(term, root.box) for term, name in names.items()}
    return {term: name.xreplace(solved) for term, name in names.items()}, box


def coefficients_of_g(
    field: Field, values: dict[Expr, Expr] | None = None
) -> dict[Expr, list[Expr]]:
    """For each ratio r, what multiplies each c_i in the coefficient of g(r) in a bound on V'.

    `values` gives each term at the equilibrium; without it, the terms stand for themselves.
    """
    balances: dict[Expr, list[Expr]] = defaultdict(lambda: [sympy.S.Zero] * len(field))
    for i, (x, row) in enumerate(_terms(field).items()):
        for term, factor in row.items():
            amount = factor * (values[term] if values else term)
            for ratio, side in ((term, 1), (term / x, -1)):
                if side * factor > 0 and not _is_shared(ratio, field):
                    ratio = _dominating(ratio)
                if ratio.free_symbols:
                    balances[ratio][i] += side * amount
    return dict(balances)


def _is_shared(ratio: Expr, field: Field) -> bool:
    """Whether it is a flow out of some compartment, which can then cancel it."""
    return any(simplified(rate).as_coefficients_dict().get(ratio, 0) < 0 for rate in field.values())


def _dominating(ratio: Expr) -> Expr:
    """x, if `ratio` is a rising function of x that is at most proportional; g(x) is then larger."""
    if len(ratio.free_symbols) != 1 or ratio.is_Symbol or ratio.has(*BRANCHING):
        return ratio
    (x,) = ratio.free_symbols
    slope = ratio.diff(x)
    return x if decide(sympy.And(slope >= 0, x * slope <= ratio), [x > 0]) else ratio


def _weights(matrix: Matrix, box: Box) -> Matrix:
    """Positive exact weights c with matrix c <= 0, and as few equalities as can be."""
    from scipy.optimize import linprog

    numeric = np.array([[float(enclose(e, box).mid) for e in row] for row in matrix.tolist()])
    scale = np.abs(numeric).max(axis=0) + 1e-300
    numeric = numeric / scale
    numeric /= np.abs(numeric).max(axis=1, keepdims=True) + 1e-300
    rows, size = numeric.shape
    result = linprog(
        np.repeat([0, -1], [size, rows]),
        np.hstack([numeric, np.eye(rows)]),
        np.zeros(rows),
        bounds=[(1, None)] * size + [(0, 1)] * rows,
    )
    if not result.success:
        raise Inconclusive("no positive weights balance the flow graph")
    tight = matrix[np.flatnonzero(result.x[size:] < 0.5).tolist(), :]
    basis = DomainMatrix.from_Matrix(tight).to_field().nullspace(divide_last=True).to_Matrix().T
    spans = np.array([[float(enclose(e, box).mid) for e in row] for row in basis.tolist()])
    shares = np.linalg.lstsq(spans * scale[:, None], result.x[:size])[0]
    weights = basis * sympy.Matrix(basis.cols, 1, [rounded(share, 12) for share in shares])
    if any(sign(enclose(weight, box)) <= 0 for weight in weights):
        raise Inconclusive("no positive weights balance the flow graph exactly")
    return weights


def _only_equilibrium_has(ratios: list[Expr], field: Field, root: Root) -> bool:
    """Whether a positive solution along which these ratios keep their resting values is at rest.

    It is shown for every positive point in the role of the equilibrium.
    """
    rest = {x: sympy.Dummy() for x in field}
    factor = {x: sympy.Dummy() for x in field}
    # Monomials give linear equations in the logarithms, which z3 need not see.
    powers = [[r.as_powers_dict().get(x, 0) for x in field] for r in ratios if _is_monomial(r)]
    free = sympy.Matrix(powers or [[0] * len(field)]).nullspace()
    free = [vector * sympy.ilcm(1, *(entry.q for entry in vector)) for vector in free]
    scales = list(factor.values())[: len(free)]
    moved = {
        x: rest[x] * sympy.Mul(*(s ** v[i] for s, v in zip(scales, free, strict=True)))
        for i, x in enumerate(field)
    }
    resting = [field[x] for x in field if moved[x] == rest[x]]
    gaps = [sympy.factor(f.xreplace(moved) - f.xreplace(rest)) for f in (*ratios, *resting)]
    given = [*(y > 0 for y in (*rest.values(), *scales)), *(sympy.Eq(gap, 0) for gap in gaps)]
    return bool(decide(sympy.And(*(sympy.Eq(s, 1) for s in scales)), given, THOROUGH))


def _is_monomial(ratio: Expr) -> bool:
    return all(x.is_Symbol and power.is_Rational for x, power in ratio.as_powers_dict().items())
