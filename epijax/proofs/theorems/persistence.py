"""Uniform persistence, on which every theorem about the endemic state builds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import sympy
from sympy import Expr
from sympy.core.relational import Relational

from epijax.proofs.theorems.attractor import Limits
from epijax.proofs.theorems.bounds import Box
from epijax.proofs.theorems.formulas import ABOVE, ONE, dot, equation, text
from epijax.proofs.theorems.records import Case, Step
from epijax.proofs.theorems.referee import Unproved
from epijax.proofs.theorems.regime import Regime

_EXISTENCE = (
    "The infection persists uniformly, so the starts with infection have a compact attractor, on "
    "which the compartments that transmit, and those that they feed, are positive. It holds an "
    "equilibrium (Zhao 1995), whose coordinates carry a star."
)


@dataclass(frozen=True)
class Proposal:
    """An argument about the endemic state, not yet checked. It holds on the `planes`."""

    method: str
    proof: dict[str, object]
    steps: list[Step]
    planes: Sequence[Relational] = ()
    condition: Sequence[Relational] = field(default_factory=tuple)
    lyapunov: Expr | None = None


@dataclass(frozen=True)
class Persistence:
    regime: Regime
    condition: list[Relational]
    proof: dict[str, object]
    steps: list[Step]

    def case(self) -> Case:
        return self.regime.case(
            "persistence", self.condition, self.proof, "uniform persistence", self.steps
        )

    def with_proposal(self, claim: str, proposal: Proposal) -> Case:
        relaxing = [p for p in proposal.planes if p.rhs not in self.regime.totals]
        limits = [{"bounds": {text(plane): text(ONE)}} for plane in relaxing]
        steps = [Step(_EXISTENCE)]
        if relaxing:
            sentence = "These sums obey linear equations of their own, so on the attractor"
            steps.append(Step(sentence, sympy.Tuple(*relaxing)))
        return self.regime.case(
            claim,
            [*self.condition, *proposal.condition],
            self.proof | {"steps": limits} | proposal.proof,
            proposal.method,
            [*steps, *proposal.steps],
            proposal.lyapunov,
        )


def persistence(regime: Regime, box: Box) -> Persistence:
    """For R0 > 1, or with no condition where infection arrives from outside."""
    if arrivals := regime.arrivals:
        proof = {"region": box.text, "steps": [], "infection": [*map(text, arrivals)]}
        rates = sympy.Tuple(*(equation(dot(x), rate) for x, rate in arrivals.items()))
        steps = [
            Step("Infection arrives from outside. Where there is none,", rates),
            Step("So the compact global attractor has infection at every point."),
        ]
        return Persistence(regime, [], proof | {"boundary": []}, steps)
    if regime.linear is None or regime.free is None:
        raise Unproved("no disease-free state with an R0 was found as a rational formula")
    if len(regime.cores) != 1:
        raise Unproved("the infected compartments do not form one cycle of transmission")
    (core,) = regime.cores
    known = Limits.of(regime, regime.referee(ABOVE), box)
    known = replace(known, region=known.referee.without(known.region, core))
    known = known.settled(regime.free)
    is_periodic = bool(regime.model.waves)
    growth = (
        "For R0 > 1 the linear periodic system with the matrix F(t) - V has a positive solution "
        "that grows exponentially (Wang and Zhao 2008)."
        if is_periodic
        else "For R0 > 1 the matrix F - V has a positive eigenvalue (van den Driessche and "
        "Watmough 2002)."
    )
    source = "Zhao (1995), for the period map" if is_periodic else "Hale and Waltman (1989)"
    state = sympy.Tuple(*(equation(x, value) for x, value in regime.free.items()))
    steps = [
        Step("The states without transmission are invariant:", equation(sympy.Add(*core), 0)),
        Step("Among them, every solution tends to the disease-free state, which is stable:", state),
        Step(
            f"{growth} The matrix is irreducible on the compartments that transmit, so a sum of "
            "them with positive weights grows near the disease-free state. No solution with "
            "infection can stay near that state."
        ),
        Step(f"Solutions are bounded, so the theorem of {source} gives uniform persistence."),
    ]
    proof = {"region": box.text, "steps": [], "infection": [*map(text, core)]}
    return Persistence(regime, [ABOVE], proof | {"boundary": list(known.steps)}, steps)
