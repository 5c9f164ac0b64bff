"""Special points, as results."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from epijax.analysis.bifurcation.normal_forms import hopf, transcritical
from epijax.analysis.continuation.crossings import Crossing
from epijax.analysis.continuation.steady import Settled, Steady
from epijax.support.display import Block, Result, Table, jsonable

TRANSCRITICAL, FOLD, HOPF = EQUILIBRIUM_KINDS = ("transcritical", "fold", "hopf")
CORNER, BRANCH_POINT = "corner", "branch point"
CYCLE_FOLD, PERIOD_DOUBLING, TORUS = "fold of cycles", "period doubling", "torus"


@dataclass(frozen=True, repr=False, eq=False)
class Point(Result):
    """Where a branch changes. `precision` estimates the absolute error of `value`.

    A transcritical point has Castillo-Chavez and Song's `a` and `b` and its `direction`; a Hopf
    point its angular `frequency`, first `lyapunov` coefficient and `criticality`; a corner whether
    the branch `turns` there; a point on an orbit its `period`, and its `state` at t = 0.
    """

    kind: str
    value: float
    r0: float | None
    precision: float
    converged: bool
    state: dict[str, Any]
    a: float | None = None
    b: float | None = None
    direction: str | None = None
    frequency: float | None = None
    lyapunov: float | None = None
    criticality: str | None = None
    turns: bool | None = None
    period: float | None = None

    @property
    def _details(self) -> str:
        notes = [] if self.converged else ["not converged"]
        if self.direction:
            notes.append(f"{self.direction}: a = {self.a:.4g}, b = {self.b:.4g}")
        if self.criticality:
            notes.append(f"{self.criticality}: l1 = {self.lyapunov:.4g}")
            notes.append(f"frequency {self.frequency:.6g}")
        if self.turns is not None:
            notes.append("the branch turns back" if self.turns else "stability changes")
        if self.period:
            notes.append(f"period {self.period:.6g}")
        return ", ".join(notes)

    def to_dict(self) -> dict[str, Any]:
        own = {field.name: getattr(self, field.name) for field in fields(self)}
        return jsonable({k: v for k, v in own.items() if v is not None or k == "r0"})

    def _blocks(self) -> list[Block]:
        return [table_of("", "value", [self])]


def table_of(title: str, parameter: str, points: list[Point]) -> Table:
    rows = [(p.kind, p.value, p.r0, f"{p.precision:.0e}", p._details) for p in points]
    return Table(title, ("kind", parameter, "R0", "precision", ""), rows, digits=9)


def kind_of(crossing: Crossing) -> str:
    is_steady, angle = isinstance(crossing.curve, Steady), abs(crossing.exponent.imag)
    if crossing.is_jump:
        return CORNER
    if crossing.invader is not None:
        return TRANSCRITICAL if is_steady or crossing.curve.is_forced else BRANCH_POINT
    if is_steady and angle > 1e-9 * crossing.curve.family.reduction.rate:
        return HOPF
    if not is_steady and angle > 1e-4:
        return PERIOD_DOUBLING if angle > np.pi - 1e-4 else TORUS
    return BRANCH_POINT if not crossing.turns else FOLD if is_steady else CYCLE_FOLD


def point_of(crossing: Crossing) -> Point:
    curve, (u, error, _, converged) = crossing.curve, crossing.zero
    family, kind, values = curve.family, kind_of(crossing), curve.values(u)
    details: dict[str, Any] = {"turns": crossing.turns} if kind == CORNER else {}
    if not isinstance(curve, Steady):
        x, details["period"] = curve.states(u, np.zeros(1))[0], curve.period(u)
    else:
        x = curve.state(u)
        if kind == HOPF:
            details = hopf(family, x, values, abs(crossing.exponent.imag))._asdict()
        elif crossing.invader is not None and kind != CORNER and not isinstance(curve, Settled):
            form = transcritical(family, x, values, curve.face.invaders[crossing.invader])
            details = form._asdict() if form else {}
        details.pop("vector", None)
    precision = float(error[-1] * family.axes[0].slope(u[-1]) + 1e-14 * abs(values[0]))
    state = family.problem.named(family.reduction.with_counters(x))
    return Point(kind, float(values[0]), family.r0(values), precision, converged, state, **details)


def distinct(crossings: Iterable[Crossing]) -> list[Point]:
    """Their points, ascending and each once. A pitchfork's side branch turns, but is no fold."""

    def repeats(one: Point, kept: Point) -> bool:
        first, second = (np.hstack([np.ravel(v) for v in p.state.values()]) for p in (one, kept))
        is_crossing = kept.kind == BRANCH_POINT and one.kind in (BRANCH_POINT, FOLD, CORNER)
        tolerance = 1e-3 if is_crossing else 1e-5
        gap = abs(one.value - kept.value) - one.precision - kept.precision
        is_near = (is_crossing or one.kind == kept.kind) and gap <= tolerance**2 * abs(one.value)
        return is_near and np.allclose(first, second, rtol=tolerance, atol=0, equal_nan=True)

    kept: list[Point] = []
    points = map(point_of, crossings)
    for point in sorted(points, key=lambda point: (point.kind != BRANCH_POINT, point.precision)):
        if not any(repeats(point, other) for other in kept):
            kept.append(point)
    return sorted(kept, key=lambda point: point.value)
