"""The one place at which a verdict of `proved` or `refuted` is accepted, or withdrawn."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import sympy

from epijax.proofs.claims import Claim, Inconclusive, undecided
from epijax.proofs.exact.decide import decide
from epijax.proofs.exact.regions import Side
from epijax.proofs.guards.contradictions import require_consistent
from epijax.proofs.guards.counterexamples import verified
from epijax.proofs.guards.runs import Runs
from epijax.proofs.methods.well_posed import bare_premises
from epijax.proofs.premises import Grounds, Hypotheses, Premises
from epijax.symbolic.types import Relation


class Guards:
    """`premises` are those proved, if any. A witness must also lie within `confines`."""

    def __init__(
        self,
        hypotheses: Hypotheses,
        premises: Premises | None,
        seed: int,
        confines: Sequence[Side] = (),
    ) -> None:
        self.hypotheses, self.premises, self.confines = hypotheses, premises, confines
        self.runs = Runs(hypotheses, seed)

    def vetted(self, name: str, offers: Sequence[Claim]) -> Claim:
        """The first of the offers that passes; or `undecided`, with each objection."""
        objections = []
        for claim in offers:
            try:
                if claim.verdict == "proved":
                    self._check_proof(name, claim._grounds)
                if claim.verdict == "refuted":
                    claim = verified(name, claim, self._starts(name, claim), self.hypotheses)
                return replace(claim, _grounds=None)
            except Inconclusive as objection:
                what = "a proof" if claim.verdict == "proved" else "a counterexample"
                objections.append(f"{what}, which was set aside because {objection}")
        return undecided(*objections)

    def _check_proof(self, name: str, grounds: object) -> None:
        if not isinstance(grounds, Grounds):
            raise Inconclusive("it does not state its premises")
        premises = grounds.premises
        if not _has_point(premises.eventually):
            raise Inconclusive("no state satisfies its premises")
        if premises.period not in (None, self.hypotheses.period):
            raise Inconclusive(f"the rates are not shown to repeat with period {premises.period}")
        require_consistent(name, grounds, self.runs)

    @cached_property
    def _bare(self) -> Premises:
        return bare_premises(self.hypotheses)

    def _starts(self, name: str, claim: Claim) -> Premises:
        """Those among which a counterexample to this claim must lie."""
        if isinstance(claim._grounds, Grounds):
            return claim._grounds.premises
        if name == "region_attracting":
            return self._bare
        premises = self.premises or self._bare
        # As inequalities, since nothing says that these equalities are conserved.
        sides = [Side(side.form, s, side.bound) for side in self.confines for s in side.signs]
        return replace(premises, starts=[*premises.starts, *sides])


def vet(
    offers: Mapping[str, Sequence[Claim]],
    hypotheses: Hypotheses,
    premises: Premises | None,
    seed: int,
    confines: Sequence[Side],
) -> Iterator[tuple[str, Claim]]:
    guards = Guards(hypotheses, premises, seed, confines)
    for name, claims in offers.items():
        yield name, guards.vetted(name, claims)


def _has_point(given: list[Relation]) -> bool:
    """z3 proposes one, and substitution confirms it."""
    point = decide(False, given).point
    return point is not None and all(sympy.sympify(g).xreplace(point) == sympy.true for g in given)
