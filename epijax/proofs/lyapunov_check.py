"""The verdict on the user's Lyapunov candidate: sampling may refute it, and algebra prove it."""

from collections.abc import Iterator

import numpy as np
import sympy

from epijax.proofs.claims import Claim, undecided
from epijax.proofs.exact.regions import sample
from epijax.proofs.methods.candidate import candidate_claim, candidate_region
from epijax.proofs.premises import Grounds, Hypotheses, Premises
from epijax.proofs.tasks import attempt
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
) -> Iterator[Claim]:
    """Yield verdicts, to be taken until one passes the guards.

    `rest` is the equilibrium that V may refer to, or None.
    """
    equations, kept = hypotheses.equations, premises.equations.states
    if rest is None and candidate.needs_equilibrium:
        yield Claim("not_applicable", "V refers to an equilibrium, and none was found.")
        return
    rng, region = np.random.default_rng(seed), candidate_region(premises, hypotheses.sides)
    centre = np.ones(len(equations.states)) if rest is None else np.nan_to_num(rest)
    resting = dict(zip(equations.states, centre.tolist(), strict=True))
    try:
        function, obstacle = candidate.formula(equations).xreplace(equations.values), None
    except NoSymbolicForm as reason:
        function, obstacle = None, f"V cannot be decided exactly: {reason}"

    def refutations(ts: np.ndarray, points: np.ndarray) -> Iterator[Claim]:
        xs = np.tile(centre, (len(points), 1))
        xs[:, [equations.states.index(x) for x in kept]] = points
        if len(xs) and (worst := candidate.worst(ts, xs, centre)) is not None:
            at, rate = worst
            initial = dict(zip(equations.states, xs[at], strict=True))
            found = {"kind": "increase", "initial": initial, "time": float(ts[at]), "rate": rate}
            grounds = Grounds(premises, {x: sympy.Float(v) for x, v in resting.items()}, function)
            reason, sides = f"V' = {rate:.6g} at a point of the region.", [*map(str, region.starts)]
            yield Claim("refuted", reason, region=sides, witness=found, _grounds=grounds)

    points = sample(region.starts, kept, _SAMPLES, rng)
    is_pinned = ~(points > 0).any(axis=0)
    if rest is not None and premises.admits(resting, region.starts):
        near = np.array([resting[x] for x in kept])
        closer = near + (points - near) * 10 ** rng.uniform(-3, 0, (len(points), 1))
        points = np.vstack([points, closer])
    points = points[((points > 0) | is_pinned).all(axis=1)].clip(0)
    yield from refutations(_times(premises, len(points), rng), points)
    sampled = f"V' was sampled at {len(points)} points (which proves nothing)"
    if function is None:
        yield undecided(sampled, obstacle)
        return
    arguments = (premises, hypotheses.sides, function, {x: resting[x] for x in kept})
    results, stopped = attempt(budget, 0.4, candidate_claim, *arguments)
    claim = results.get("lyapunov") or undecided(stopped)
    if (point := results.get("suspect")) is not None:
        suspect = np.array([[float(point[x]) for x in kept]])
        yield from refutations(np.array([abs(float(point.get(TIME, 0)))]), suspect)
        claim.tried.append(
            "z3's point does not show V' > 0 beyond rounding. If V holds rounded values of an "
            "equilibrium, write it as V(y, p, e), which receives the exact one"
        )
    yield undecided(sampled, *claim.tried) if claim.verdict == "undecided" else claim


def _times(premises: Premises, count: int, rng: np.random.Generator) -> np.ndarray:
    """As many on the shortest stretch between switches as on the longest."""
    edges = [0.0, *premises.equations.switches]
    edges.append(max(float(premises.period or 0), 2 * edges[-1]) or 100.0)
    return np.interp(rng.uniform(0, len(edges) - 1, count), range(len(edges)), edges)
