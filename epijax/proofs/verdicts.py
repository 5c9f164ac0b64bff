"""The claims of one call as they stand. None is proved or refuted but through the guards."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epijax.core.layout import Layout
from epijax.proofs.claims import Claim, undecided
from epijax.proofs.exact.regions import Side
from epijax.proofs.guards.counterexamples import labelled
from epijax.proofs.guards.gate import vet
from epijax.proofs.premises import Grounds, Hypotheses, Premises
from epijax.symbolic.worker import Budget

# The guards have their own time, so that a search that uses up its limit loses nothing found.
_GUARDS_SECONDS = 30.0
_DECIDED = ("proved", "refuted")
_EXCLUDED_BY_EXTINCTION = ("persistence", "endemic_local", "endemic_global")


class Verdicts:
    """`hypotheses` are None for a model without formulas, and `premises` until they are proved."""

    def __init__(self, names: Iterable[str], layout: Layout, seed: int) -> None:
        self.claims = {name: undecided() for name in names}
        self.layout, self.seed = layout, seed
        self.hypotheses: Hypotheses | None = None
        self.premises: Premises | None = None

    def is_open(self, name: str) -> bool:
        return self.claims[name].verdict == "undecided"

    def leave_open(self, names: Iterable[str], reason: str) -> None:
        """With a reason why no method can go on."""
        clause = reason[0].lower() + reason[1:-1]
        self.offer({name: [Claim("undecided", reason, tried=[clause])] for name in names})

    def offer(self, offers: Mapping[str, Sequence[Claim]]) -> None:
        """Settle each open claim by the first of its offers that passes the guards."""
        offers = {
            name: [self._in_users_terms(claim) for claim in claims]
            for name, claims in offers.items()
            if claims and self.is_open(name)
        }
        decided = {name: claims for name, claims in offers.items() if claims[0].verdict in _DECIDED}
        vetted = self._vetted(decided) if decided else {}
        for name, claims in offers.items():
            self.claims[name] = _merged(self.claims[name], vetted.get(name, claims[0]))
        proved = [name for name, claim in self.claims.items() if claim.verdict == "proved"]
        rivals = [name for name in proved if name in _EXCLUDED_BY_EXTINCTION]
        if rivals and (free := [n for n in proved if n in ("extinction", "disease_free_global")]):
            clash = f"proofs of {free[0]} and {rivals[0]}, which were set aside as contradictory"
            self.claims |= {name: undecided(clash) for name in (*free, *rivals)}

    def _vetted(self, offers: Mapping[str, Sequence[Claim]]) -> dict[str, Claim]:
        if self.hypotheses is None:
            return {name: _without_formulas(claims) for name, claims in offers.items()}
        arguments = (offers, self.hypotheses, self.premises, self.seed, self._confines())
        results, stopped = Budget(_GUARDS_SECONDS).run(1.0, vet, *arguments)
        unchecked = undecided(f"a verdict, which could not be checked: {stopped}")
        return dict.fromkeys(offers, unchecked) | dict(results)

    def _confines(self) -> list[Side]:
        """The user's region, unless it is known that the claims are about all starts."""
        if self.hypotheses is None or not self.hypotheses.sides:
            return []
        invariant, attracting = (self.claims[f"region_{k}"] for k in ("invariant", "attracting"))
        if invariant.verdict in ("refuted", "not_applicable") or attracting.verdict == "proved":
            return []
        return self.hypotheses.sides

    def named(self, x: np.ndarray) -> dict[str, object]:
        return {name: part.tolist() for name, part in self.layout.unpack(x).items()}

    def _in_users_terms(self, claim: Claim) -> Claim:
        """With the assumptions of a proof, and a witness's start by compartment."""
        if self.hypotheses is None:
            return claim
        equations = self.hypotheses.equations
        if claim.witness and not isinstance(next(iter(claim.witness["initial"])), str):
            x = np.array([claim.witness["initial"].get(x, 0.0) for x in equations.states])
            return replace(claim, witness=claim.witness | {"initial": self.named(x)})
        if claim.verdict != "proved" or not isinstance(claim._grounds, Grounds):
            return claim
        assumptions = ["The parameters are the rationals listed, and arithmetic is exact."]
        premises, reason = claim._grounds.premises, claim.reason
        if not premises.is_autonomous and premises.period:
            assumptions.append(
                f"The rates repeat with period {premises.period} (shown on their formulas). A "
                "frequency that fits it but for rounding is taken to fit exactly."
            )
        if gone := ", ".join(str(x) for x in equations.states if x not in premises.field):
            assumptions.append(f"Nothing is claimed of {gone}, which no rate reads.")
            reason = f"{reason[:-1]}, leaving out {gone}."
        return replace(claim, reason=reason, assumptions=assumptions)


def _merged(old: Claim, new: Claim) -> Claim:
    """An open claim keeps all that was tried, and the more telling of the two reasons."""
    if new.verdict != "undecided":
        return new
    both = undecided(*old.tried, *new.tried)
    usual = undecided().reason
    reason = next((c.reason for c in (both, old, new) if c.reason != usual), usual)
    return replace(both, reason=reason, evidence=new.evidence or old.evidence)


def _without_formulas(offers: Sequence[Claim]) -> Claim:
    """Only floating point can speak, so a witness counts only if no eigenvalue is near zero."""
    for claim in offers:
        rates = np.abs(np.real((claim.witness or {}).get("eigenvalues", [])))
        if claim.verdict == "refuted" and len(rates) and rates.min() > 1e-6 * rates.max():
            return labelled(claim, is_exact=False)
    return undecided("a counterexample, which cannot be verified without formulas")
