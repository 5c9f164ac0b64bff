"""The search's line to the checker: it tries steps one by one, then submits a whole proof."""

from collections.abc import Callable, Sequence
from typing import TypeVar, cast

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational
from sympy.matrices.exceptions import NonInvertibleMatrixError
from sympy.polys.polyerrors import BasePolynomialError

from epijax.proofs.checker import limits
from epijax.proofs.checker.algebra import Rejected, work_limit
from epijax.proofs.checker.schema import ModelText, RegionText, StepText, TheoremText
from epijax.proofs.checker.signs import Goal, Move
from epijax.proofs.checker.signs import Region as Region
from epijax.proofs.checker.system import ZERO, System, parameter_region
from epijax.proofs.checker.verify import check
from epijax.proofs.theorems.formulas import gap_of, text
from epijax.proofs.theorems.hints import HintSearch

_PRODUCTS = 3_000_000
_Value = TypeVar("_Value")


class Unproved(Exception):
    """A method does not settle a claim. The message says why, as a clause."""


FAILURES = (Unproved, ZeroDivisionError, BasePolynomialError, NonInvertibleMatrixError)
"""How a method ends on a model that it does not suit. The other methods go on."""


def _asking(question: Callable[[], _Value]) -> _Value:
    try:
        with work_limit(_PRODUCTS):
            return question()
    except Rejected as cause:
        raise Unproved(str(cause).replace("it does not show", "it was not shown")) from None


def holds(region: Region, formula: Expr, relation: str, given: Sequence[Relational] = ()) -> bool:
    """Whether the checker finds `formula` `>`, `>=` or `=` 0, where the strict `given` hold."""

    def question() -> bool:
        part = region
        for inequality in given:
            part = part.given(part.read(text(gap_of(inequality))), ">")
        return part.holds(part.read(text(formula)), relation)

    try:
        return _asking(question)
    except Unproved:
        return False


def sign(region: Region, formula: Expr, positive: Sequence[Expr]) -> int | None:
    """1 or -1 if the checker finds it, where each name that the region lacks is positive."""
    names = sorted(map(text, sympy.Tuple(formula, *positive).free_symbols))
    others = [name for name in names if name not in region.names]
    region = region.naming(others)
    for name in others:
        region = region.given(region.names[name], ">")
    return next(
        (s for s in (1, -1) if holds(region, s * formula, ">", [g > 0 for g in positive])), None
    )


def parameters(
    names: Sequence[Symbol], premises: Sequence[Relational], hints: HintSearch
) -> Region:
    return _asking(lambda: parameter_region([*map(text, names)], [*map(text, premises)], hints))


class Referee:
    """For one model under one set of premises. A step that is not accepted raises `Unproved`."""

    def __init__(self, model: ModelText, premises: TheoremText, hints: HintSearch) -> None:
        self._system = _asking(lambda: System(model, premises, hints))
        self.starts = self._system.starts

    def attracting(self, region: RegionText) -> Region:
        return _asking(lambda: limits.attracting(self._system, region))

    def follow(self, region: Region, *steps: StepText) -> Region:
        return _asking(lambda: limits.follow(self._system, region, steps))

    def falling(self, region: Region, function: Expr) -> Region:
        return _asking(lambda: limits.falling(self._system, region, text(function)))

    def without(self, region: Region, names: Sequence[Symbol]) -> Region:
        for x in names:
            region = region.pin(text(x), ZERO)
        return region


def submit(model: ModelText, theorem: dict[str, object], hints: HintSearch) -> TheoremText:
    """The theorem with its hints, if the checker accepts it."""
    given: list[list[Move] | None] = []

    def record(goal: Goal) -> list[Move] | None:
        given.append(hints(goal))
        return given[-1]

    result = check(model, cast(TheoremText, theorem), record)
    if result.verdict != "accepted":
        raise Unproved(result.reason.replace("it does not show", "it was not shown"))
    paths = [None if path is None else [list(move) for move in path] for path in given]
    return cast(TheoremText, theorem | {"hints": paths})
