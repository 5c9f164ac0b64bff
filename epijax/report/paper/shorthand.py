"""Long polynomials, rewritten in the sums of rates that authors call k1, k2, and so on."""

from collections import Counter
from collections.abc import Iterable

import sympy
from sympy import Basic, Expr, Symbol
from sympy.polys.rings import PolyElement

_LONG = 7
_MOST_TERMS = 600
_MOST_SUMS = 16


def size(formula: Basic) -> int:
    return sum(node.is_Symbol for node in sympy.preorder_traversal(formula))


def rebuilt(node: Basic, parts: Iterable[Basic]) -> Basic:
    """A relation stays one, even if its sides turn out to be the same."""
    return node.func(*parts, evaluate=False) if node.is_Relational else node.func(*parts)


class Shorthand:
    """`sums` are linear in the parameters. One with a minus is kept whole, and gets no name.

    `definitions` holds the names that have been used so far.
    """

    def __init__(self, sums: Iterable[Expr], letter: str) -> None:
        distinct = list(dict.fromkeys(sums))[:_MOST_SUMS]
        self._sums = {Symbol(f"[{k}]"): total for k, total in enumerate(distinct)}
        self._letter = letter
        self._polynomials: dict[Expr, Expr] = {}
        self.definitions: dict[Symbol, Expr] = {}

    def __call__(self, formula: Basic, *, named: bool = True) -> Basic:
        """An equal formula. Without `named`, the sums are only grouped."""
        short = self._rewritten(formula)
        used = [key for key in self._sums if short.has(key)]
        written = {key: self._name(key) if named else self._sums[key] for key in used}
        return replaced(short, written)

    def _name(self, key: Symbol) -> Expr:
        total = self._sums[key]
        if any(term.could_extract_minus_sign() or term.is_number for term in total.args):
            return total
        for name, known in self.definitions.items():
            if known == total:
                return name
        name = Symbol(f"{self._letter}_{len(self.definitions) + 1}")
        self.definitions[name] = total
        return name

    def _rewritten(self, node: Basic) -> Basic:
        if isinstance(node, sympy.MatrixBase):
            return node.applyfunc(self._rewritten)
        if node.is_Atom or isinstance(node, sympy.Derivative | sympy.MatrixSymbol):
            return node
        if not node.is_Add:
            return rebuilt(node, map(self._rewritten, node.args))
        plain = sympy.Add(*(term for term in node.args if _is_monomial(term)))
        others = [self._rewritten(term) for term in node.args if not _is_monomial(term)]
        if plain not in self._polynomials:
            self._polynomials[plain] = self._shortest(plain)
        return sympy.Add(self._polynomials[plain], *others)

    def _shortest(self, polynomial: Expr) -> Expr:
        if not 1 < len(sympy.Add.make_args(polynomial)) <= _MOST_TERMS:
            return polynomial
        short = self._substituted(polynomial)
        short = self._nested(short) if size(short) > _LONG else short
        # What is printed must be the formula that was proved.
        ring = sympy.ring(sorted(polynomial.free_symbols, key=str), sympy.QQ)[0]
        return short if ring(short.xreplace(self._sums)) == ring(polynomial) else polynomial

    def _substituted(self, polynomial: Expr) -> Expr:
        """Put k less the rest for one term of a sum k, for as long as that shortens it."""
        own = polynomial.free_symbols
        sums = {key: total for key, total in self._sums.items() if total.free_symbols <= own}
        if not sums:
            return polynomial
        symbols = sorted({*own, *sums}, key=str)
        ring, *generators = sympy.ring(symbols, sympy.QQ)
        of = dict(zip(symbols, generators, strict=True))
        moves = [
            (of[p], of[p] + (of[key] - ring(total)) * sympy.QQ.convert(1 / total.coeff(p)))
            for key, total in sums.items()
            for p in sorted(total.free_symbols, key=str)
        ]
        best = ring(polynomial)
        while True:
            tries = (best.compose(*move) for move in moves)
            # A sign that could be read off the terms must stay so.
            fair = [one for one in tries if len(_signs(one)) <= len(_signs(best))]
            if _cost(shorter := min(fair, key=_cost, default=best)) >= _cost(best):
                return best.as_expr()
            best = shorter

    def _nested(self, total: Expr) -> Expr:
        """With the commonest factor taken out of the terms of each sign, again and again."""
        terms = sympy.Add.make_args(total)
        if losses := [-term for term in terms if term.could_extract_minus_sign()]:
            gains = sympy.Add(*(term for term in terms if not term.could_extract_minus_sign()))
            return self._nested(gains) - self._nested(sympy.Add(*losses))
        if (shorter := self._substituted(total)) != total:
            return self._nested(shorter)
        counts = Counter(x for term in terms for x in term.free_symbols)
        commonest = max(sorted(counts, key=str), key=counts.__getitem__, default=None)
        if commonest is None or counts[commonest] < 2:
            return total
        inside = sympy.Add(*(term / commonest for term in terms if term.has(commonest)))
        outside = sympy.Add(*(term for term in terms if not term.has(commonest)))
        content, inside = inside.primitive()
        return sympy.Mul(content, commonest, self._nested(inside)) + self._nested(outside)


def replaced(node: Basic, written: dict[Expr, Expr]) -> Basic:
    if node.is_Relational:
        return rebuilt(node, (side.xreplace(written) for side in node.args))
    return node.xreplace(written)


def _is_monomial(term: Expr) -> bool:
    powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(term.as_coeff_Mul()[1]))
    is_product = all(b == 1 or (b.is_Symbol and e.is_Integer and e > 0) for b, e in powers)
    return is_product and bool(term.as_coeff_Mul()[0].is_Rational)


def _signs(polynomial: PolyElement) -> set[bool]:
    return {bool(k > 0) for k in polynomial.values()}


def _cost(polynomial: PolyElement) -> tuple[int, int]:
    return len(polynomial), sum(k < 0 for k in polynomial.values())
