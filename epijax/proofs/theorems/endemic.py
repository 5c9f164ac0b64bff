"""The conditions under which the endemic state is shown to be stable, in general and at zeros."""

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import sympy
from sympy import Symbol
from sympy.core.relational import Relational

from epijax.proofs.theorems.bounds import find_box
from epijax.proofs.theorems.formulas import R0, ZERO, Point, evident_sign, gap_of, terms_of
from epijax.proofs.theorems.linearised import dulac, local
from epijax.proofs.theorems.persistence import Persistence, Proposal, persistence
from epijax.proofs.theorems.planes import planes_of
from epijax.proofs.theorems.quadratic import quadratic
from epijax.proofs.theorems.records import Case
from epijax.proofs.theorems.referee import FAILURES, Unproved, submit
from epijax.proofs.theorems.regime import Regime
from epijax.proofs.theorems.volterra import volterra

Method = Callable[[Regime, Sequence[Relational]], Iterable[Proposal]]
_GLOBAL: dict[str, Method] = {
    "a Volterra function": lambda regime, planes: [volterra(regime, planes)],
    "Dulac's criterion": dulac,
    "a Volterra term with quadratic terms": quadratic,
}
_LOCAL: dict[str, Method] = {"the Routh-Hurwitz criterion": lambda r, planes: [local(r, planes)]}
_MOST_SPECIAL_CASES = 16


class Endemic:
    """The search in one regime."""

    def __init__(self, regime: Regime) -> None:
        self.regime = regime

    @cached_property
    def persistence(self) -> Persistence:
        return persistence(self.regime, find_box(self.regime))

    @cached_property
    def planes(self) -> list[Relational]:
        return planes_of(self.regime)

    def cases(self, claim: str, tried: list[str], *, plain_only: bool = False) -> list[Case]:
        """One case if the threshold alone is enough. Otherwise each that holds."""
        found = []
        for name, method in (_GLOBAL if claim == "endemic_global" else _LOCAL).items():
            failure = "it does not apply"
            try:
                for proposal in method(self.regime, self.planes):
                    if plain_only and proposal.condition:
                        continue
                    try:
                        found.append(self.persistence.with_proposal(claim, proposal))
                    except Unproved as cause:
                        failure = str(cause)
                        continue
                    if not proposal.condition:
                        return found[-1:]
            except FAILURES as cause:
                failure = str(cause)
            if not any(case.method == name for case in found):
                tried.append(f"{name}, but {failure}")
        return found


def is_plain(case: Case) -> bool:
    """Whether it asks for nothing but the threshold."""
    return all(r.free_symbols == {R0} for r in case.condition)


def as_local(regime: Regime, case: Case) -> Case:
    theorem = {**case.certificate, "claim": "endemic_local"}
    return replace(case, certificate=submit(regime.model.text, theorem, regime.hints))


def widest(cases: Sequence[Case]) -> list[Case]:
    """Without those whose condition is another's and more."""
    return [c for c in cases if not any(set(other.condition) < set(c.condition) for other in cases)]


def special_cases(
    regime: Regime, claim: str, known: Sequence[Case], settled: Collection[Symbol]
) -> Iterator[Case]:
    """With one parameter at 0, or two if one is never enough. `settled` ones keep their sign."""
    candidates = [p for p in _removable(regime) if p not in settled]
    simplifying, found = _simplifying(regime, candidates), list(known)
    rounds: list[list[tuple[Symbol, ...]]] = [[(p,) for p in candidates]]
    rounds.append(list(itertools.combinations(simplifying, 2)))
    # The test of the Jacobian is the dearest, so it is tried only where the equations get shorter.
    for choices in rounds if claim == "endemic_global" else [[(p,) for p in simplifying]]:
        for zeros in choices[:_MOST_SPECIAL_CASES]:
            if not any(_covers(regime, case, zeros) for case in found):
                with suppress(*FAILURES):
                    if (special := regime.where(zeros)).constants != regime.constants:
                        continue  # Its theorem would be about other starts.
                    cases = Endemic(special).cases(claim, [], plain_only=True)
                    found += cases
                    yield from cases
        if found:
            return


def _covers(regime: Regime, case: Case, zeros: Sequence[Symbol]) -> bool:
    """Whether the case's condition comes to no more than the threshold at these zeros."""
    at = dict.fromkeys(zeros, ZERO)
    extra = [r for r in case.condition if not r.has(R0)]
    return all(
        r.lhs in at if r.rel_op == "==" else regime.holds((r.gts - r.lts).xreplace(at), ">=")
        for r in extra
    )


def _removable(regime: Regime) -> list[Symbol]:
    """Parameters whose absence leaves a bounded population, and infection that goes round in it."""
    linear, rates = regime.linear, sympy.Tuple(*regime.field.values())
    needed = [*find_box(regime).upper.values(), *(k for k in rates.atoms(sympy.Pow) if k.exp < 0)]
    needed += [gap_of(r) for r in regime.inequalities if r.rhs != 0 and "=" not in r.rel_op]
    needed += [sympy.Add(*regime.new.values()), *(linear.v.diagonal() if linear else ())]
    links = linear.f - linear.v if linear else sympy.eye(1)
    parts = len(links.strongly_connected_components())
    found, recoveries = [], _recoveries(regime, {})
    for p in [p for p in regime.model.values if rates.has(p)]:
        values = [formula.xreplace({p: ZERO}) for formula in needed]
        if any(v == 0 or v.has(sympy.zoo, sympy.nan) for v in values):
            continue
        if (
            any(evident_sign(v) == -1 for v in values)
            or _recoveries(regime, {p: ZERO}) != recoveries
        ):
            continue
        if len(links.xreplace({p: ZERO}).strongly_connected_components()) == parts:
            found.append(p)
    return found


def _recoveries(regime: Regime, at: Point) -> int:
    """How many linear flows lead from the infected to others. A model without one is another."""
    rates = [f.xreplace(at) for x, f in regime.field.items() if x not in regime.infected]
    return sum(shape in regime.infected for f in rates for shape in terms_of(f, regime.states))


def _simplifying(regime: Regime, candidates: Sequence[Symbol]) -> list[Symbol]:
    """Those whose absence takes a kind of term out of the equations."""

    def shapes(at: Point) -> list[set[sympy.Expr]]:
        return [set(terms_of(f.xreplace(at), regime.states)) for f in regime.field.values()]

    return [p for p in candidates if shapes({p: ZERO}) != shapes({})]
