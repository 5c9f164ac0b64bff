"""The verdict on the user's Lyapunov candidate: sampling may refute it, and algebra prove it."""

import numpy as np
import sympy

from epijax.proofs.claims import Claim, undecided
from epijax.proofs.exact.regions import sample
from epijax.proofs.methods.candidate import candidate_claim, candidate_region
from epijax.proofs.premises import Hypotheses, Premises
from epijax.proofs.user_functions import Candidate
from epijax.symbolic.equations import TIME
from epijax.symbolic.translate import NoSymbolicForm
from epijax.symbolic.worker import Budget

_SAMPLES = 4000


def judge(
    candidate: Candidate,
    hypotheses: Hypotheses,
    premises: Premises,
    rest: np.ndarray | None,
    budget: Budget,
    seed: int,
) -> Claim:
    """`rest` is the equilibrium that V may refer to, or None."""
    equations, kept = hypotheses.equations, premises.equations.states
    if rest is None and candidate.needs_equilibrium:
        return Claim("not_applicable", "V refers to an equilibrium, and none was found.")
    rng, sides = np.random.default_rng(seed), candidate_region(premises, hypotheses.sides)
    centre = np.ones(len(equations.states)) if rest is None else np.nan_to_num(rest)
    resting = dict(zip(equations.states, centre.tolist(), strict=True))

    def refutation(ts: np.ndarray, points: np.ndarray) -> Claim | None:
        xs = np.tile(centre, (len(points), 1))
        xs[:, [equations.states.index(x) for x in kept]] = points
        if not len(xs) or (worst := candidate.worst(ts, xs, centre)) is None:
            return None
        at, rate = worst
        initial = dict(zip(equations.states, xs[at], strict=True))
        found = {"kind": "increase", "initial": initial, "time": float(ts[at]), "rate": rate}
        reason = f"V' = {rate:.6g} at a point of the region."
        return Claim("refuted", reason, region=[*map(str, sides)], witness=found)

    points = sample(sides, kept, _SAMPLES, rng)
    if rest is not None and premises.admits(resting, sides):
        near = np.array([resting[x] for x in kept])
        closer = near + (points - near) * 10 ** rng.uniform(-3, 0, (len(points), 1))
        points = np.vstack([points, closer])
    points = points[(points > 0).all(axis=1)]
    if claim := refutation(rng.uniform(0, float(hypotheses.period or 0), len(points)), points):
        return claim
    sampled = f"V' is not clearly positive at {len(points)} sampled points (which proves nothing)"
    star = {x: sympy.Dummy(f"{x}*") for x in equations.states}
    try:
        slopes = candidate.gradient(equations, star)
    except NoSymbolicForm as reason:
        return undecided(sampled, f"V cannot be decided exactly: {reason}")
    if any(slopes[x] != 0 for x in slopes if x not in kept):
        return undecided(sampled, "V depends on a compartment that only counts")
    gradient = {x: slopes[x].xreplace(equations.values) for x in kept}
    guess = {x: resting[x] for x in kept}
    results, stopped = budget.run(0.4, candidate_claim, premises, sides, gradient, star, guess)
    claim, point = results[0] if results else (undecided(stopped), None)
    if point is not None:
        suspect = np.array([[float(point[x]) for x in kept]])
        if found := refutation(np.array([float(point.get(TIME, 0))]), suspect):
            return found
        claim.tried.append(
            "z3's point does not show V' > 0 beyond rounding. If V holds rounded values of an "
            "equilibrium, write it as V(y, p, e), which receives the exact one"
        )
    claim.tried = [sampled, *claim.tried] if claim.tried else []
    return claim
