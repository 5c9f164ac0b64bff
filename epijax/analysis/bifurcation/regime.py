"""What a model does in the long run, in a word."""

from collections.abc import Sequence

import numpy as np

from epijax.analysis.equilibria.result import Equilibrium
from epijax.analysis.orbits.runs import beside, run, slowest_time

DIES_OUT, BISTABLE, ENDEMIC, OSCILLATING, UNDECIDED = REGIMES = (
    "dies out",
    "bistable",
    "endemic",
    "oscillating",
    "undecided",
)

_SETTLING_TIMES, _MOST_SETTLING_TIMES = 100, 20_000


def regime_of(equilibria: Sequence[Equilibrium]) -> str:
    """One of `REGIMES`, from all the equilibria at one set of values. Evidence, not proof.

    dies out: only disease-free states attract. endemic: one endemic state is the only stable one.
    bistable: the outcome depends on the start. oscillating: nothing is stable, and an endemic state
    repels in at least two directions. Equilibria cannot tell whether a cycle surrounds an unstable
    endemic state while the disease-free one is stable, so that case is settled by a long run. A
    cycle that surrounds a stable endemic state is not looked for.
    """
    endemic = [one for one in equilibria if one.kind == "endemic"]
    free = [one for one in equilibria if one.kind != "endemic"]
    if not endemic:
        # On a continuum of disease-free states, an epidemic burns out.
        return DIES_OUT if any(one.stable or one.dimension for one in free) else UNDECIDED
    if any(one.stability in ("marginal", "undecided") for one in equilibria):
        return UNDECIDED
    stable = [one for one in equilibria if one.stable]
    if any(one.stable for one in endemic):
        return BISTABLE if len(stable) > 1 else ENDEMIC
    if not stable:
        repels = any(np.count_nonzero(one.eigenvalues.real > 0) > 1 for one in endemic)
        return OSCILLATING if repels else UNDECIDED
    fates = {_fate(one, stable) for one in endemic}
    return next(fate for fate in (BISTABLE, UNDECIDED, DIES_OUT) if fate in fates)


def _fate(source: Equilibrium, sinks: list[Equilibrium]) -> str:
    """Whether infection that leaves an unstable state ends at a disease-free sink, or recurs."""
    slow = slowest_time([source, *sinks], 1 / source._reduction.rate)
    span = _SETTLING_TIMES * slow + 30 / source.eigenvalues[0].real
    if span > _MOST_SETTLING_TIMES * slow:
        return UNDECIDED
    states = run(source._problem, beside(source), span)
    free = list(source._reduction.coordinates.free)
    is_infected = source._problem.layout.is_infected[free]
    states = states[:, free]
    infected, level = states[:, is_infected].sum(axis=1), source._root.x[free][is_infected].sum()
    distance = min(np.abs(states[-1] - sink._root.x[free]).max() for sink in sinks)
    if infected[-1] < 1e-6 * level and distance < 1e-3 * source._reduction.size:
        return DIES_OUT
    *_, earlier, later = (part.max() for part in np.array_split(infected, 4))
    return BISTABLE if later > 0.5 * max(earlier, level) else UNDECIDED
