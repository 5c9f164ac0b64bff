"""The parameter values at which a proof succeeds, each decided exactly and on its own."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from epijax.proofs.guards.gate import Guards
from epijax.proofs.methods.candidate import candidate_claim
from epijax.proofs.methods.extinction import disease_free_claims
from epijax.proofs.methods.uninfected import disease_free_state
from epijax.proofs.methods.well_posed import well_posedness
from epijax.proofs.premises import Hypotheses
from epijax.support.errors import ModelError
from epijax.symbolic.rationals import exact
from epijax.symbolic.types import Expr, Symbol

_PRECISION = 2e-3
_MOST_STEPS = 16


def trials(
    hypotheses: Hypotheses,
    symbols: list[Symbol],
    bounds: tuple[float, float],
    landmarks: list[float],
    function: Expr | None,
    seed: int,
) -> Iterator[tuple[float, bool]]:
    """Yield (value, proved) for `disease_free_global`, or for the Lyapunov `function`.

    `landmarks` are values at which the outcome is likely to change, so they are tried early.
    """

    def holds(value: float) -> bool:
        values = hypotheses.equations.values | dict.fromkeys(symbols, exact(value))
        moved = replace(hypotheses, equations=replace(hypotheses.equations, values=values))
        try:
            claims = dict(well_posedness(moved))
        except ModelError:  # The user's region is empty at this value.
            return False
        if (premises := claims["premises"]) is None or not premises.equations.infected:
            return False
        if function is None:
            free, rng = disease_free_state(premises), np.random.default_rng(seed)
            claims = disease_free_claims(premises, free, rng)
        else:
            claims = dict(candidate_claim(premises, moved.sides, function.xreplace(values), {}))
        name = "disease_free_global" if function is None else "lyapunov"
        return Guards(moved, premises, seed).vetted(name, [claims[name]]).verdict == "proved"

    return _bisect(holds, *bounds, landmarks)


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
