"""Formulas as text: names, whole numbers, + - * / ** and brackets. Nothing is evaluated."""

import re
from collections.abc import Mapping

from epijax.proofs.checker.algebra import Quotient, Rejected, TooLarge, total

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(rf"{NAME.pattern}|[0-9]+|\*\*|\S")
_RELATION = re.compile(r"(<=|>=|<|>|=)")
_MOST_CHARACTERS = 100_000
_MOST_DIGITS = 400
_MOST_BRACKETS = 50
_MOST_POWER = 40


def sides(text: str) -> tuple[str, str, str]:
    """(a, relation, b) with the relation one of `>`, `>=` and `=`."""
    parts = [part.strip() for part in _RELATION.split(text)]
    if len(parts) != 3:
        raise Rejected(f"{text!r:.80} is not one equation or inequality")
    left, relation, right = parts
    return (right, relation.replace("<", ">"), left) if "<" in relation else (left, relation, right)


class Formula:
    """The `value` of a text, which has a meaning only where none of its `divisors` is zero."""

    def __init__(self, text: str, names: Mapping[str, Quotient]) -> None:
        if len(text) > _MOST_CHARACTERS:
            raise TooLarge(f"a formula has more than {_MOST_CHARACTERS:,} characters")
        self._text, self._names = text, names
        self._tokens = ["", *reversed(_TOKEN.findall(text))]
        self.divisors: list[Quotient] = []
        self.value = self._sum(0)
        self._expect("")

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in wanted else None

    def _expect(self, wanted: str) -> None:
        if self._take(wanted) is None:
            raise self._unreadable()

    def _unreadable(self) -> Rejected:
        found = repr(self._tokens[-1]) if self._tokens[-1] else "end"
        return Rejected(f"the formula {self._text!r:.80} has an unexpected {found:.40}")

    def _sum(self, depth: int) -> Quotient:
        if depth > _MOST_BRACKETS:
            raise TooLarge(f"a formula has more than {_MOST_BRACKETS} nested brackets")
        parts, sign = [], self._take("-") or "+"
        while True:
            part = self._product(depth)
            parts.append(-part if sign == "-" else part)
            if not (sign := self._take("+", "-") or ""):
                return total(parts)

    def _product(self, depth: int) -> Quotient:
        value = self._power(depth)
        while operator := self._take("*", "/"):
            factor = self._power(depth)
            if operator == "/":
                self.divisors.append(factor)
            value = value / factor if operator == "/" else value * factor
        return value

    def _power(self, depth: int) -> Quotient:
        if self._take("("):
            base = self._sum(depth + 1)
            self._expect(")")
        elif self._tokens[-1] in self._names:
            base = self._names[self._tokens.pop()]
        else:
            base = Quotient(self._whole_number())
        if not self._take("**"):
            return base
        if (power := self._whole_number()) > _MOST_POWER:
            raise TooLarge(f"a power is above {_MOST_POWER}")
        return base**power

    def _whole_number(self) -> int:
        if not re.fullmatch(f"[0-9]{{1,{_MOST_DIGITS}}}", self._tokens[-1]):
            raise self._unreadable()
        return int(self._tokens.pop())
