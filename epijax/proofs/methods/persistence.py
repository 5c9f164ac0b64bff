"""Uniform persistence of an autonomous model: the states without infection repel."""

from dataclasses import dataclass

import numpy as np
import sympy

from epijax.proofs.claims import Argument, Inconclusive
from epijax.proofs.exact.decide import decide
from epijax.proofs.exact.regions import simplified
from epijax.proofs.methods.uninfected import linearised, settling, stays_empty
from epijax.proofs.premises import Premises
from epijax.symbolic.equations import combination
from epijax.symbolic.rationals import rounded
from epijax.symbolic.types import Expr, Point, Rational, Symbol


@dataclass(frozen=True)
class Persistence:
    """The sum of `carriers` persists: always if infected people arrive, else once positive."""

    carriers: tuple[Symbol, ...]
    has_arrivals: bool
    argument: Argument

    @property
    def starts(self) -> list[Expr]:
        """What must be positive at a start."""
        return [] if self.has_arrivals else [sympy.Add(*self.carriers)]


def persistence(premises: Premises, free: Point | None) -> Persistence:
    infected = premises.equations.infected
    cases, arrivals = premises.cases, sympy.Add(*(premises.field[x] for x in infected))
    if decide(arrivals > 0, [*premises.eventually, sympy.Eq(cases, 0)]):
        if decide(cases > 0, premises.always):
            steps = [f"{cases} > 0 at every start, and the starts hold a compact global attractor."]
            return Persistence(infected, True, Argument("the invariance of the region", steps))
        steps = [f"({cases})' > 0 wherever {cases} = 0, so the global attractor avoids that face."]
        return Persistence(infected, True, Argument("the arrival of infected people", steps))
    if free is None:
        raise Inconclusive("no single exact disease-free state was found")
    weights = _growing_weights(np.array(linearised(premises.field, infected, free), float))
    carriers = tuple(x for x, weight in zip(infected, weights, strict=True) if weight > 0)
    if not carriers or not stays_empty(premises, carriers):
        raise Inconclusive("no sum of infected compartments grows near the disease-free state")
    function = combination(weights, infected)
    rate = simplified(combination(weights, (premises.field[x] for x in infected)))
    radius = rounded(sum(free.values()) or 1, 1) / 10**15
    near = [sympy.And(x - value <= radius, value - x <= radius) for x, value in free.items()]
    if not decide(rate > 0, [*premises.always, *near, function > 0]):
        raise Inconclusive(f"{function} is not shown to grow near the disease-free state")
    steps = [
        f"Let V = {function}. Where V = 0 it stays so, and {settling(premises, carriers, free)}.",
        "Near the disease-free state, V' > 0 wherever V > 0 (decided exactly).",
        "That state is thus isolated, acyclic and attracts no start with V > 0.",
    ]
    argument = Argument("Hale and Waltman's persistence theorem", steps, {"V": str(function)})
    return Persistence(carriers, False, argument)


def _growing_weights(jacobian: np.ndarray) -> list[Rational]:
    """Weights w >= 0 on as many compartments as can be, with w J > 0 wherever w > 0."""
    from scipy.optimize import linprog

    size = len(jacobian)
    slopes = jacobian.T / (np.abs(jacobian).max(axis=0)[:, None] + 1e-300)
    limits = np.block([[-slopes, np.eye(size)], [-np.eye(size), np.eye(size)]])
    bounds = [(0, None)] * size + [(0, 1)] * size
    result = linprog(np.repeat([0, -1], size), limits, np.zeros(2 * size), bounds=bounds)
    if not result.success or result.x[size:].max() < 0.5:
        return [sympy.S.Zero] * size
    weights = result.x[:size] * (result.x[size:] > 0.5)
    return [rounded(weight / weights.max(), int(np.log10(weights.max())) + 4) for weight in weights]
