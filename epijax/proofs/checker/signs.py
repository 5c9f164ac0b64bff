"""Signs of formulas on a region, in which every name stands for a number that is at least 0.

A sign is evident if no coefficient is negative. Otherwise a hint says which facts to use. A move
writes a fact as an equation, with a new name for its slack, and multiplies the goal by a positive
quantity in a way that uses the equation. Every name keeps its meaning, so whatever the hint
says, the new goal has the sign of the old one at each point of the region.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from epijax.proofs.checker.algebra import (
    Polynomial,
    Quotient,
    Rejected,
    expanded,
    spend,
    symbol,
    term,
)
from epijax.proofs.checker.parser import Formula

Move = tuple[int, str, Sequence[str]]
"""A fact's place, "solve" or "scale", and the names to which that is done."""
Hints = Callable[["Goal"], Sequence[Move] | None]


@dataclass(frozen=True)
class Goal:
    """To show that `polynomial` is `>`, `>=` or `=` 0, given the same of each of the `facts`."""

    polynomial: Polynomial
    relation: str
    facts: tuple[tuple[Polynomial, str], ...]
    moves: int = 0

    @property
    def is_evident(self) -> bool:
        if self.relation == ">":
            return self.is_positive(self.polynomial)
        return self.polynomial.has_no_minus if self.relation == ">=" else not self.polynomial.terms

    def is_positive(self, polynomial: Polynomial) -> bool:
        """It has no minus, and a positive term whichever terms make the strict facts true."""
        strict = [g for g, relation in self.facts if relation == ">" and g.has_no_minus]
        sums = [g for g in strict if len(g.terms) > 1]

        def has_term(g: Polynomial, positive: frozenset[str]) -> bool:
            return any(map(positive.issuperset, g.terms))

        def holds(positive: frozenset[str]) -> bool:
            spend(len(polynomial.terms))
            if has_term(polynomial, positive):
                return True
            open_sum = next((g for g in sums if not has_term(g, positive)), None)
            return open_sum is not None and all(holds(positive.union(m)) for m in open_sum.terms)

        known = frozenset().union(*(g.names for g in strict if len(g.terms) == 1))
        return polynomial.has_no_minus and holds(known)

    def after(self, place: int, how: str, names: Sequence[str]) -> "Goal":
        """Use a fact of degree one in `names`: with its slack, it says that a = b.

        "solve" replaces one name x by b / (a / x). "scale" multiplies each name by b / a, which
        is 1. Denominators are cleared, and must be positive.
        """
        if not 0 <= place < len(self.facts) or how not in ("solve", "scale"):
            raise Rejected("a hint names no fact or no move")
        fact, relation = self.facts[place]
        slack = term(f"#{self.moves}", coefficient=int(relation != "="))
        is_solved = how == "solve"

        def by_degree(g: Polynomial) -> list[Polynomial]:
            spend(len(g.terms))
            parts: dict[int, list[tuple[tuple[str, ...], int]]] = {}
            for m, c in g.terms.items():
                others = tuple(x for x in m if x not in names)
                parts.setdefault(len(m) - len(others), []).append((others if is_solved else m, c))
            return [Polynomial(parts.get(k, ())) for k in range(max(parts, default=0) + 1)]

        parts = by_degree(fact)
        if len(parts) != 2 or (is_solved and len(names) != 1):
            raise Rejected("a hint uses a fact that is not linear in its names")
        a, b = parts[1], slack + -parts[0]
        if not a.has_no_minus:
            a, b = -a, -b
        if not is_solved and relation != "=" and not b.has_no_minus:
            a, b = a + slack, b + slack  # An upper bound: its slack goes with the names.
        if not (self.is_positive(a) or (not is_solved and self.is_positive(b))):
            raise Rejected("a hint divides by what may not be positive")

        def moved(g: Polynomial) -> Polynomial:
            if g.names.isdisjoint(names):
                return g
            *lower, result = by_degree(g)
            power = term()
            for part in reversed(lower):  # Horner's rule.
                power *= a
                result = result * b + part * power
            return result

        facts = [(slack, r) if k == place else (moved(g), r) for k, (g, r) in enumerate(self.facts)]
        facts += [(b, ">=")] if is_solved else [(a, ">"), (b, ">")]
        return Goal(moved(self.polynomial), self.relation, tuple(facts), self.moves + 1)


@dataclass(frozen=True)
class Region:
    """The points at which each of the `facts` holds, and each name in `pinned` has its value."""

    hints: Hints
    names: Mapping[str, Quotient]
    """What a formula may mention."""
    facts: tuple[tuple[Quotient, str], ...] = ()
    pinned: tuple[tuple[str, Quotient], ...] = ()

    def given(self, g: Quotient, relation: str) -> "Region":
        """Denominators with a known sign are cleared, which keeps the fact short."""
        for f, power in g.factors.items():
            divisor = Quotient(1, {f: 1})
            for signed in (divisor, -divisor) if power < 0 and not f.has_no_minus else ():
                if self.holds(signed, ">"):
                    g *= signed**-power
                    break
        return replace(self, facts=(*self.facts, (g, relation)))

    def pin(self, name: str, value: Quotient) -> "Region":
        pinned = (*self.pinned, (name, self._reduced(value)))
        return replace(self.given(value, ">="), pinned=pinned)

    def naming(self, names: Sequence[str]) -> "Region":
        if len({*self.names, *names}) != len(self.names) + len(names):
            raise Rejected("a name is declared twice")
        return replace(self, names={**self.names, **{name: symbol(name) for name in names}})

    def read(self, text: str) -> Quotient:
        """A formula that is defined, and so smooth, throughout the region."""
        formula = Formula(text, self.names)
        for divisor in formula.divisors:
            self.require(divisor, "!=", f"{text!r:.80} never divides by 0")
        return formula.value

    def require(self, g: Quotient, relation: str, statement: str) -> None:
        if not self.holds(g, relation):
            raise Rejected(f"it does not show that {statement}")

    def holds(self, g: Quotient, relation: str) -> bool:
        """Whether `g` is shown to be `>`, `>=`, `=` or `!=` 0 throughout the region."""
        g = self._reduced(g)
        if relation == "!=":
            factors = [Quotient(1, {f: 1}) for f, power in g.factors.items() if power > 0]
            return bool(g.scale) and all(self.holds(f, ">") or self.holds(-f, ">") for f in factors)
        goal = Goal(self._polynomial(g), relation, self._polynomial_facts)
        if goal.is_evident:
            return True
        for move in self.hints(goal) or ():
            goal = goal.after(*move)
        return goal.is_evident

    def _reduced(self, g: Quotient) -> Quotient:
        for name, value in self.pinned:
            g = g.at({name: value}) if name in g.names else g
        return g

    @staticmethod
    def _polynomial(g: Quotient) -> Polynomial:
        """One with the sign of `g`, given that denominators are not zero."""
        powers = {
            f: 2 - power % 2 if power > 0 else 0 if f.has_no_minus else power % 2
            for f, power in g.factors.items()
        }
        return expanded(powers, (g.scale > 0) - (g.scale < 0))

    @cached_property
    def _polynomial_facts(self) -> tuple[tuple[Polynomial, str], ...]:
        return tuple((self._polynomial(self._reduced(g)), relation) for g, relation in self.facts)
