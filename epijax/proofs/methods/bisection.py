"""The parameter values at which a proof succeeds, each decided exactly and on its own."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epijax.proofs.methods.candidate import candidate_claim, candidate_region
from epijax.proofs.methods.extinction import disease_free_claims
from epijax.proofs.methods.uninfected import disease_free_state
from epijax.proofs.methods.well_posed import well_posedness
from epijax.proofs.premises import Hypotheses, Premises
from epijax.support.errors import ModelError
from epijax.symbolic.rationals import exact

_PRECISION = 2e-3
_MOST_STEPS = 16


def trials(
    hypotheses: Hypotheses,
    symbols: list[Any],
    bounds: tuple[float, float],
    landmarks: list[float],
    gradient: Mapping[Any, Any] | None,
    seed: int,
) -> Iterator[tuple[float, bool]]:
    """Yield (value, proved) for `disease_free_global`, or for the V with this gradient.

    `landmarks` are values at which the outcome is likely to change, so they are tried early.
    """

    def holds(value: float) -> bool:
        values = hypotheses.equations.values | dict.fromkeys(symbols, exact(value))
        moved = replace(hypotheses, equations=replace(hypotheses.equations, values=values))
        try:
            premises = dict(well_posedness(moved))["premises"]
        except ModelError:  # The user's region is empty at this value.
            return False
        if premises is None:
            return False
        if gradient is None:
            return _is_globally_stable(premises, seed)
        slopes = {x: gradient[x].xreplace(values) for x in premises.field}
        ((claim, _),) = candidate_claim(
            premises, candidate_region(premises, moved.sides), slopes, {}, None
        )
        return claim.verdict == "proved"

    return _bisect(holds, *bounds, landmarks)


def _is_globally_stable(premises: Premises, seed: int) -> bool:
    free = disease_free_state(premises)
    claims = disease_free_claims(premises, free, np.random.default_rng(seed))
    return claims["disease_free_global"].verdict == "proved"


def _bisect(
    holds: Callable[[float], bool], low: float, high: float, landmarks: list[float]
) -> Iterator[tuple[float, bool]]:
    outcomes = []
    for end in (low, high):
        outcomes.append(holds(end))
        yield end, outcomes[-1]
    if outcomes[0] == outcomes[1]:
        return
    good, bad = (low, high) if outcomes[0] else (high, low)
    step = math.copysign(_PRECISION / 4, bad - good)
    hints = sorted(
        (mark + side * step * abs(mark) for mark in landmarks for side in (-1, 1)),
        key=lambda value: abs(value - good),
    )
    for _ in range(_MOST_STEPS):
        if abs(bad - good) <= _PRECISION * abs(bad):
            return
        middle = math.copysign(math.sqrt(good * bad), bad) if good * bad > 0 else (good + bad) / 2
        hints = [hint for hint in hints if (hint - good) * (hint - bad) < 0]
        value = float(f"{hints.pop(0) if hints else middle:.6g}")
        yield value, (is_proved := holds(value))
        good, bad = (value, bad) if is_proved else (good, value)
