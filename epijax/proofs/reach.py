"""How far in one parameter the disease-free proof reaches, beside the threshold and the fold."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from epijax.analysis.bifurcation.diagram import bifurcation
from epijax.analysis.continuation.axis import Axis, axis_of
from epijax.analysis.thresholds.basic import r0
from epijax.core.model import Model, system_of
from epijax.core.types import Params
from epijax.proofs.bisection import trials
from epijax.proofs.premises import Hypotheses
from epijax.proofs.prover import Prover
from epijax.proofs.user_functions import Candidate
from epijax.support.display import Block, Result, Table
from epijax.support.errors import AnalysisError, ModelError
from epijax.symbolic.translate import NoSymbolicForm
from epijax.symbolic.types import Expr


@dataclass(repr=False)
class Reach(Result):
    """`proof` is for `disease_free_global`, and `lyapunov` for the user's V, if there is one.

    Each has `value`, the last that is proved, its `r0`, `fails_at`, the next that is not, and
    `proved_at`. Nothing is claimed between the values tried. `points` are the folds and
    transcritical points, found numerically.
    """

    parameter: str
    bounds: tuple[float, float]
    proof: dict[str, Any] | None = None
    lyapunov: dict[str, Any] | None = None
    points: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def _blocks(self) -> list[Block]:
        rows = [
            (name, found["value"], found["r0"], found["fails_at"])
            for name, found in (("disease_free_global", self.proof), ("the given V", self.lyapunov))
            if found
        ]
        rows += [(f"{p['kind']} (numerical)", p["value"], p["r0"], None) for p in self.points]
        low, high = self.bounds
        title = f"How far the proofs reach, for {self.parameter} from {low:g} to {high:g}"
        note = "Each value tried is proved on its own; nothing is claimed between them."
        table = Table(title, ("", self.parameter, "R0", "not proved at"), rows)
        return [table, " ".join([note, *self.notes])]


def varied_axis(model: Model, params: Params, vary: object) -> Axis:
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise ModelError("`vary` must give one parameter and its range, as in {'beta': (0.1, 2)}.")
    return axis_of(system_of(model), params, *next(iter(vary.items())))


def reach(prover: Prover, hypotheses: Hypotheses, axis: Axis, candidate: Candidate | None) -> Reach:
    model, params, initial, seed = prover.model, prover.params, prover.start, prover.verdicts.seed
    bounds = (axis.low, axis.high)
    result = Reach(axis.label, bounds)
    if prover.system.is_autonomous(params):
        try:
            diagram = bifurcation(
                model, axis.label, bounds, params=params, initial=initial, cycles=False, seed=seed
            )
            result.points = [
                {"kind": point.kind, "value": point.value, "r0": point.r0}
                for point in diagram.points
                if point.kind in ("fold", "transcritical")
            ]
        except AnalysisError as reason:
            result.notes.append(str(reason))
    equations = hypotheses.equations
    symbols = list(equations.arguments[list(params).index(axis.name)][axis.mask].flat)
    functions: dict[str, Expr | None] = {"proof": None}
    if candidate and not candidate.needs_equilibrium:
        with suppress(NoSymbolicForm):
            functions["lyapunov"] = candidate.formula(equations)
    for k, (name, function) in enumerate(functions.items()):
        marks = [point["value"] for point in result.points]
        share = 1 / (len(functions) - k)
        outcomes, stopped = prover.budget.run(
            share, trials, hypotheses, symbols, bounds, marks, function, seed
        )
        if stopped:
            result.notes.append(f"The bisection for the {name} stopped early: {stopped}.")
        proved, failed = ([v for v, ok in outcomes if ok == want] for want in (True, False))
        found = {"value": None, "r0": None, "fails_at": (failed or [None])[-1]}
        if proved:
            found["value"] = proved[-1]
            with suppress(AnalysisError):
                moved = axis.set_to(params, proved[-1])
                found["r0"] = float(r0(model, params=moved, initial=initial))
        setattr(result, name, found | {"proved_at": sorted(proved)})
    return result
