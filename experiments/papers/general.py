"""A paper's theorem for all parameters, set beside what `ej.theorems` proves."""

from collections.abc import Callable, Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any

import sympy
from ledger import Ledger, Row

import epijax as ej

R0 = sympy.Symbol("R0")


@cache
def _theorems(model: ej.Model, assume: tuple[str, ...], **params: float) -> Any:
    return ej.theorems(model, assume=assume, params=params, progress=False)


def for_all(
    ledger: Ledger,
    claim: str,
    name: str,
    condition: Callable[[Any], list[Any]] = lambda p: [],
    assume: Sequence[str] = (),
    further: bool = False,
    **params: float,
) -> None:
    """`proved` only if the paper's `condition` implies that of one proof of the claim `name`.

    `further` takes the proofs under the other assumptions, such as that infection arrives.
    `params` guide the default assumptions, and any that is 0 is part of the condition.
    """
    found = _theorems(ledger.model, tuple(assume), **params)[name]
    theirs = condition(SimpleNamespace(**{p: sympy.Symbol(p) for p in ledger.model.params}))
    theirs += [sympy.Eq(sympy.Symbol(p), 0) for p, value in params.items() if value == 0]
    cases = found.further_cases if further else found.cases
    enough = [
        case
        for case in cases
        if all(implies(theirs, ours, case.assumptions) for ours in case.condition)
    ]
    shown = enough[:1] or cases
    ledger.add(
        Row(
            claim,
            f"all with {_joined(enough[0].assumptions)}" if enough else "all",
            _joined(theirs),
            f"{name}: {'; or '.join(_joined(case.condition) for case in shown) or 'no proof'}",
            "proved" if enough else "undecided",
        )
    )


def _joined(relations: Sequence[Any]) -> str:
    texts = (f"{r.lhs} {r.rel_op.replace('==', '=')} {r.rhs}" for r in relations)
    return ", ".join(texts) or "always"


def implies(theirs: Sequence[Any], ours: Any, assumptions: Sequence[Any]) -> bool:
    """Whether our inequality has at least the slack of one of theirs, by the signs of its terms."""
    if ours.is_Equality:
        return ours in theirs
    # B < mu is used by writing mu as B plus a positive number.
    ordered = [r for r in assumptions if not r.is_Equality and r.lts.is_Symbol and r.gts.is_Symbol]
    shifts = {r.gts: r.lts + sympy.Dummy() for r in ordered}
    for one in theirs:
        if one.is_Equality or ("=" in one.rel_op and "=" not in ours.rel_op):
            continue
        slack = sympy.together(((ours.gts - ours.lts) - (one.gts - one.lts)).xreplace(shifts))
        parts = [sympy.expand(part).as_coefficients_dict() for part in sympy.fraction(slack)]
        if len({bool(k > 0) for part in parts for k in part.values() if k}) == 1:
            return True
    return False
