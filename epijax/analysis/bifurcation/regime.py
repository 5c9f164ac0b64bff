"""What a model does in the long run, in a word."""

from collections.abc import Iterator, Sequence

import numpy as np

from epijax.analysis.bifurcation.fates import OSCILLATION, UNSETTLED, Fate, Fates
from epijax.analysis.equilibria.result import Equilibrium
from epijax.analysis.orbits.runs import beside

DIES_OUT, BISTABLE, ENDEMIC, OSCILLATING, UNDECIDED = REGIMES = (
    "dies out",
    "bistable",
    "endemic",
    "oscillating",
    "undecided",
)

_FIRST_CASES = 1e-6
"""The share of the population with which an outbreak starts."""


def regime_of(equilibria: Sequence[Equilibrium]) -> str:
    """One of `REGIMES`, from all the equilibria at one set of values. Evidence, not proof.

    dies out: infection ends from every start. endemic: it settles at one state. oscillating: it
    lasts and never settles. bistable: the outcome depends on the start, as between two stable
    states, or a stable state and a cycle. Stable equilibria are outcomes. Further ones are sought
    by long runs: of an outbreak from each disease-free state that does not hold it, which meets
    the outermost cycle first, and from beside each endemic state that is not stable.
    """
    endemic = [one for one in equilibria if one.kind == "endemic"]
    free = [one for one in equilibria if one.kind != "endemic"]
    # On a continuum of disease-free states, an epidemic burns out.
    if not endemic and any(one.stable or one.dimension for one in free):
        return DIES_OUT
    if not equilibria or (endemic and any(one.stability == "marginal" for one in equilibria)):
        return UNDECIDED
    outcomes: set[object] = {_outcome(one) for one in equilibria if one.stable}
    is_open = False
    if _may_have_more(equilibria, outcomes):
        for fate in map(Fates(equilibria).of, _starts(equilibria)):
            is_open |= fate.kind == UNSETTLED
            outcomes |= set() if fate.kind == UNSETTLED else {_end_of(fate)}
            if len(outcomes) > 1:
                break
    if len(outcomes) > 1:
        return BISTABLE
    if not outcomes:
        repels = any(np.count_nonzero(one.eigenvalues.real > 0) > 1 for one in endemic)
        return OSCILLATING if repels else UNDECIDED
    (only,) = outcomes
    if isinstance(only, Equilibrium):
        return ENDEMIC
    return UNDECIDED if only == DIES_OUT and is_open else str(only)


def _outcome(one: Equilibrium) -> Equilibrium | str:
    return one if one.kind == "endemic" else DIES_OUT


def _end_of(fate: Fate) -> Equilibrium | str:
    if fate.equilibrium:
        return _outcome(fate.equilibrium)
    return OSCILLATING if fate.kind == OSCILLATION and fate.has_infection else DIES_OUT


def _may_have_more(equilibria: Sequence[Equilibrium], outcomes: set[object]) -> bool:
    """On a line, every run ends at an equilibrium."""
    is_known = all(one.stability != "undecided" for one in equilibria)
    is_line = len(equilibria[0].eigenvalues) < 2
    return len(outcomes) < 2 and not (outcomes and is_known and is_line)


def _starts(equilibria: Sequence[Equilibrium]) -> Iterator[np.ndarray]:
    endemic = [one for one in equilibria if one.kind == "endemic"]
    free = [one for one in equilibria if one.kind != "endemic" and one._label != "empty"]
    yield from (_outbreak(one) for one in free if not one.stable)
    if not free:
        # With no disease-free state to start from, the model's own start stands in.
        yield np.asarray(equilibria[0]._problem.x0)
    yield from (beside(one) for one in endemic if not one.stable)


def _outbreak(one: Equilibrium) -> np.ndarray:
    """A few cases in every infected entry, and a few in each other one that is empty."""
    reduction, x = one._reduction, one._root.x
    is_empty = x[list(reduction.coordinates.free)] == 0
    return np.maximum(x + _FIRST_CASES * x.max() * reduction.basis @ is_empty, 0.0)
