"""The global claims, in the order in which they rest on one another."""

from collections.abc import Collection, Iterator

import numpy as np

from epijax.proofs.claims import Claim, Inconclusive, undecided
from epijax.proofs.methods.endemic import endemic_global
from epijax.proofs.methods.extinction import burnout, disease_free_claims
from epijax.proofs.methods.local import exact_equilibrium, local_stability
from epijax.proofs.methods.persistence import persistence
from epijax.proofs.methods.uninfected import disease_free_state, with_comparison_bounds
from epijax.proofs.premises import Premises
from epijax.symbolic.types import FloatPoint


def global_claims(
    premises: Premises, wanted: Collection[str], endemic: FloatPoint | None, seed: int
) -> Iterator[tuple[str, Claim]]:
    """Yield (name, claim) for those `wanted`; a later claim of a name replaces an earlier one.

    `endemic` is a floating-point guess at a stable endemic state. Nothing rests on it.
    """
    rng = np.random.default_rng(seed)
    free = disease_free_state(premises)
    extinction = undecided()
    if "disease_free_global" in wanted:
        claims = disease_free_claims(premises, free, rng)
        extinction = claims.get("extinction", extinction)
        yield from claims.items()
    if "extinction" in wanted and extinction.verdict != "proved":
        yield "extinction", burnout(premises, rng, *extinction.tried)
    if not premises.is_autonomous:
        return
    persistent = None
    if premises.is_dissipative and {"persistence", "endemic_global"} & set(wanted):
        premises = with_comparison_bounds(premises, free, search=False)
        try:
            persistent = persistence(premises, free)
            yield "persistence", premises.claim(persistent.argument, persistent.starts)
        except Inconclusive as reason:
            yield "persistence", undecided(reason)
    if endemic is None:
        return
    try:
        root, field = exact_equilibrium(premises, {x: endemic[x] for x in premises.field})
        yield "endemic_local", premises.claim(local_stability(root, field), state=root.middle)
    except Inconclusive as reason:
        yield from ((name, undecided(reason)) for name in ("endemic_local", "endemic_global"))
        return
    if "endemic_global" in wanted and premises.is_dissipative:
        yield from (("endemic_global", c) for c in endemic_global(premises, root, persistent, rng))
