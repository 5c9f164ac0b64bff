"""Forward or backward: the bifurcation at R0 = 1, for `ej.analyze`."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from epijax.analysis.bifurcation.normal_forms import transcritical
from epijax.analysis.continuation.axis import Axis
from epijax.analysis.continuation.family import MAX_STATES, Family
from epijax.analysis.continuation.steady import Steady, face_of
from epijax.analysis.problem import Problem, numeric
from epijax.analysis.thresholds.reproduction import invasion
from epijax.analysis.thresholds.threshold import crossing
from epijax.support.display import Block, Result, jsonable

_MEANINGS = {
    "forward": "near the threshold, endemic states exist only for R0 above 1",
    "backward": "endemic states exist for R0 just below 1, so R0 < 1 may not end an epidemic",
    "degenerate": "terms of higher order decide on which side the endemic states lie",
}


@dataclass(frozen=True, repr=False)
class Direction(Result):
    """Castillo-Chavez and Song's `a` and `b`, at the `value` of `parameter` that gives R0 = 1."""

    direction: str
    a: float
    b: float
    parameter: str
    value: float

    def to_dict(self) -> dict[str, Any]:
        return jsonable(asdict(self))

    def _blocks(self) -> list[Block]:
        return [
            f"The bifurcation at R0 = 1, reached at {self.parameter} = {self.value:.6g}, is "
            f"{self.direction}: {_MEANINGS[self.direction]}. Castillo-Chavez and Song's "
            f"coefficients are a = {self.a:.6g} and b = {self.b:.6g}, with the infected entries of "
            "the null vector summing to 1."
        ]


def direction(problem: Problem) -> Direction | None:
    """None without a constant R0, a parameter that brings it to 1, or a simple zero eigenvalue."""
    if problem.period is not None or len(problem.x0) > MAX_STATES:
        return None
    if not len(problem.structure.targets) or int(invasion(problem).failure):
        return None
    for name in _transmission_first(problem):
        if (value := crossing(problem, name)) is not None and value > 0:
            return _direction_at(problem, name, float(value))
    return None


def _transmission_first(problem: Problem) -> list[str]:
    """The scalar parameters that move R0: first those that move only F, and in proportion."""
    before, ranks = invasion(problem), {}
    for name, value in numeric(problem.params).items():
        if value.ndim:
            continue
        after = invasion(problem.with_params({name: np.asarray(1.01 * value)}))
        with np.errstate(all="ignore"):
            elasticity = (np.asarray(after.r0) / np.asarray(before.r0) - 1) / 0.01
        pairs = ((after.free.state, before.free.state), (after.matrices.V, before.matrices.V))
        moves_more = not all(np.allclose(*pair, rtol=1e-9, atol=1e-14) for pair in pairs)
        if abs(elasticity) > 1e-9:
            ranks[name] = (moves_more, round(abs(elasticity - 1), 6))
    return sorted(ranks, key=ranks.__getitem__)


def _direction_at(problem: Problem, name: str, value: float) -> Direction | None:
    family = Family(problem, [Axis(name, name, np.ones((), bool), 0.99 * value, 1.01 * value)])
    if (x := family.disease_free([value])) is None:
        return None
    curve = Steady(face_of(family, x))
    u = np.append(curve.face.logs(x), family.axes[0].coordinate(value))
    critical = np.argmax([spectrum[0].real for spectrum in curve.spectra(u)[1:]])
    form = transcritical(family, curve.state(u), [value], curve.face.invaders[critical])
    return form and Direction(form.direction, form.a, form.b, name, value)
