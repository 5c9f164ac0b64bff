"""Polynomials with whole coefficients, and their quotients. All arithmetic is exact."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction

Monomial = tuple[str, ...]
"""Sorted names, each as often as its power."""
_MOST_DEGREE = 200
_MOST_BITS = 20_000
_work_left: ContextVar[float] = ContextVar("work_left", default=math.inf)


class Rejected(Exception):
    """The certificate does not prove its claim. The message says why, as a clause."""


class TooLarge(Rejected):
    """The check would pass a limit of size."""


@contextmanager
def work_limit(products: int) -> Iterator[None]:
    """Allow this many products of terms."""
    token = _work_left.set(products)
    try:
        yield
    finally:
        _work_left.reset(token)


def spend(products: int) -> None:
    _work_left.set(_work_left.get() - products)
    if _work_left.get() < 0:
        raise TooLarge("the algebra is larger than the checker's limit")


class Polynomial:
    def __init__(self, terms: Iterable[tuple[Monomial, int]]) -> None:
        sums: dict[Monomial, int] = {}
        for monomial, coefficient in terms:
            sums[monomial] = sums.get(monomial, 0) + coefficient
        self.terms = {monomial: c for monomial, c in sums.items() if c}
        self.names = frozenset().union(*self.terms)
        self._key = frozenset(self.terms.items())
        if any(len(m) > _MOST_DEGREE or c.bit_length() > _MOST_BITS for m, c in self._key):
            raise TooLarge("a degree or a coefficient is larger than the checker's limit")

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self._key == other._key

    def __add__(self, other: "Polynomial") -> "Polynomial":
        spend(len(self.terms) + len(other.terms))
        return Polynomial([*self.terms.items(), *other.terms.items()])

    def __neg__(self) -> "Polynomial":
        return Polynomial((m, -c) for m, c in self.terms.items())

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        spend(len(self.terms) * len(other.terms))
        mine, theirs = self.terms.items(), other.terms.items()
        return Polynomial((tuple(sorted(m + n)), c * d) for m, c in mine for n, d in theirs)

    def over(self, divisor: "Polynomial") -> "Polynomial | None":
        """The exact quotient, if there is one."""

        def order(m: Monomial) -> tuple[int, Monomial]:
            return -len(m), m

        lead, rest, quotient = min(divisor.terms, key=order), dict(self.terms), []
        while rest:
            spend(len(rest) // 8 + len(divisor.terms))
            top = min(rest, key=order)
            names = tuple((Counter(top) - Counter(lead)).elements())
            multiple, remainder = divmod(rest[top], divisor.terms[lead])
            if remainder or len(names) != len(top) - len(lead):
                return None
            quotient.append((names, multiple))
            for m, c in (Polynomial(quotient[-1:]) * divisor).terms.items():
                rest[m] = rest.get(m, 0) - c
                if not rest[m]:
                    del rest[m]
        return Polynomial(quotient)

    @property
    def has_no_minus(self) -> bool:
        return all(c > 0 for c in self.terms.values())


def term(*names: str, coefficient: int = 1) -> Polynomial:
    return Polynomial([(tuple(sorted(names)), coefficient)])


def expanded(factors: Mapping[Polynomial, int], coefficient: int = 1) -> Polynomial:
    product = term(coefficient=coefficient)
    for factor in sorted(factors, key=lambda f: len(f.terms)):
        for _ in range(factors[factor]):
            product *= factor
    return product


class Quotient:
    """`scale` times a product of whole powers of polynomials. It is zero only if `scale` is.

    Whoever divides must know that the divisor is not zero. So the factors with negative powers
    never vanish where the quotient is used.
    """

    def __init__(self, scale: Fraction | int, factors: Mapping[Polynomial, int] | None = None):
        self.scale = Fraction(scale)
        self.factors = {f: power for f, power in (factors or {}).items() if power and scale}
        self.names = frozenset().union(*(f.names for f in self.factors))
        bits = self.scale.numerator.bit_length() + self.scale.denominator.bit_length()
        if bits > _MOST_BITS or any(abs(power) > _MOST_DEGREE for power in self.factors.values()):
            raise TooLarge("a number or a power is larger than the checker's limit")
        spend(1 + len(self.factors))

    @staticmethod
    def of(polynomial: Polynomial) -> "Quotient":
        """With the number and the names that divide every term as factors of their own."""
        if not polynomial.terms:
            return Quotient(0)
        terms = polynomial.terms
        content = math.gcd(*terms.values()) * (1 if terms[min(terms)] > 0 else -1)
        shared = frozenset(min(terms)).intersection(*terms)
        common = Counter({name: min(m.count(name) for m in terms) for name in sorted(shared)})
        rest = Polynomial(
            (tuple((Counter(m) - common).elements()) if common else m, c // content)
            for m, c in terms.items()
        )
        factors = {term(name): power for name, power in common.items()}
        return Quotient(content, factors | ({rest: 1} if rest.names else {}))

    def __mul__(self, other: "Quotient") -> "Quotient":
        powers = Counter(self.factors)
        powers.update(other.factors)
        return Quotient(self.scale * other.scale, powers)

    def __pow__(self, power: int) -> "Quotient":
        if power < 0 and not self.scale:
            raise Rejected("it divides by zero")
        return Quotient(self.scale**power, {f: k * power for f, k in self.factors.items()})

    def __truediv__(self, other: "Quotient") -> "Quotient":
        return self * other**-1

    def __neg__(self) -> "Quotient":
        return Quotient(-self.scale, self.factors)

    def __add__(self, other: "Quotient") -> "Quotient":
        return total([self, other])

    def __sub__(self, other: "Quotient") -> "Quotient":
        return total([self, -other])

    def derivative(self, name: str) -> "Quotient":
        parts = []
        for factor, power in self.factors.items():
            if name in factor.names:
                slope = Polynomial(
                    (m[: m.index(name)] + m[m.index(name) + 1 :], c * m.count(name))
                    for m, c in factor.terms.items()
                    if name in m
                )
                parts.append(self * Quotient(power, {factor: -1}) * Quotient.of(slope))
        return total(parts)

    def at(self, values: Mapping[str, "Quotient"]) -> "Quotient":
        """With these names replaced, all at once."""
        result = Quotient(self.scale)
        for factor, power in self.factors.items():
            if factor.names.isdisjoint(values):
                result *= Quotient(1, {factor: power})
                continue
            terms = [
                math.prod((values.get(x) or symbol(x) for x in m), start=Quotient(c))
                for m, c in factor.terms.items()
            ]
            result *= total(terms) ** power
        return result


def symbol(name: str) -> Quotient:
    return Quotient(1, {term(name): 1})


def total(summands: Iterable[Quotient]) -> Quotient:
    """The sum, with common factors kept apart, and cancelled where they divide it."""
    parts = [part for part in summands if part.scale]
    if len(parts) < 2:
        return parts[0] if parts else Quotient(0)
    factors = {f: None for part in parts for f in part.factors}
    spend(len(parts) * len(factors))
    common = {f: min(part.factors.get(f, 0) for part in parts) for f in factors}
    unit = math.lcm(*(part.scale.denominator for part in parts))
    rests = (
        expanded({f: part.factors.get(f, 0) - k for f, k in common.items()}, int(part.scale * unit))
        for part in parts
    )
    numerator = Polynomial(entry for rest in rests for entry in rest.terms.items())
    for f in [f for f in common if len(f.terms) > 1 and numerator.terms]:
        while common[f] < 0 and (cancelled := numerator.over(f)) is not None:
            numerator, common[f] = cancelled, common[f] + 1
    return Quotient(Fraction(1, unit), common) * Quotient.of(numerator)
