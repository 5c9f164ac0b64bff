"""Everything that the paper reports, computed before any of it is typeset."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from epijax.analysis.bifurcation.diagram import bifurcation
from epijax.analysis.bifurcation.result import Diagram
from epijax.analysis.continuation.axis import axis_of
from epijax.analysis.overview import Analysis, analyze, default_instant
from epijax.analysis.thresholds.basic import r0
from epijax.analysis.thresholds.threshold import threshold
from epijax.core.model import Model, system_of
from epijax.core.types import Overrides
from epijax.proofs.prove import prove
from epijax.proofs.results import Proofs
from epijax.proofs.theorems.entry import theorems
from epijax.proofs.theorems.results import Theorems
from epijax.report.paper.symbols import Symbols, symbols_of
from epijax.solvers.simulate import simulate
from epijax.support.errors import AnalysisError, EpijaxWarning, ModelError, SolveError
from epijax.support.progress import progress_bar
from epijax.symbolic.closed_forms import ClosedForms, closed_forms
from epijax.symbolic.trace import MOST_STATES

Range = tuple[str, tuple[float, float]]
_TIMES = 2001
_PERIODS = 8
_SETTLED = 0.01


class Run(NamedTuple):
    """Each compartment's total over time, with `change` made to the parameters."""

    change: dict[str, float]
    r0: float | None
    ts: np.ndarray
    totals: dict[str, np.ndarray]

    @property
    def is_above_threshold(self) -> bool:
        return self.r0 is not None and self.r0 > 1


@dataclass
class Findings:
    """What does not exist is None or empty, and `missing` says why, by the name of the field."""

    model: Model
    params: Overrides
    initial: Overrides
    symbols: Symbols
    theorems: Theorems
    analysis: Analysis | None = None
    forms: ClosedForms | None = None
    proofs: Proofs | None = None
    diagram: Diagram | None = None
    runs: list[Run] = field(default_factory=list)
    missing: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def r0(self) -> float | None:
        return None if self.analysis is None else self.analysis.r0

    @property
    def setting(self) -> dict[str, Any]:
        """The arguments of an analysis, with rates frozen as `ej.analyze` freezes them."""
        at = default_instant(self.model, self.params, None)
        return {"params": self.params, "initial": self.initial, "at": at}

    @contextmanager
    def attempt(self, part: str) -> Iterator[None]:
        try:
            yield
        except (AnalysisError, ModelError, SolveError) as error:
            self.missing[part] = str(error)


def findings_of(
    model: Model,
    params: Overrides = None,
    initial: Overrides = None,
    *,
    assume: Sequence[str] | None = None,
    vary: Range | None = None,
    cycles: bool = False,
    until: float | None = None,
    time_limit: float = 600.0,
    seed: int = 0,
) -> Findings:
    """Warnings are not raised here, but kept in the findings."""
    system = system_of(model)
    system.require_infected()
    values, _ = system.resolve(params, initial)
    if vary:
        axis_of(system, values, *vary)
    if until is not None and not 0 < until < np.inf:
        raise AnalysisError(f"The runs cannot end at {until:g}. Give a positive time.")
    with warnings.catch_warnings(record=True) as caught, progress_bar("Paper", 5) as advance:
        warnings.simplefilter("always", EpijaxWarning)
        proved = theorems(
            model, assume=assume, params=params, initial=initial, time_limit=time_limit
        )
        found = Findings(model, params, initial, symbols_of(system, values), proved)
        advance(1)
        with found.attempt("analysis"):
            found.analysis = analyze(model, params=params, initial=initial, seed=seed)
        if found.r0 and found.symbols.equations and not proved.formulas.r0_steps:
            with found.attempt("forms"):
                found.forms = closed_forms(
                    model, params=params, initial=initial, time_limit=time_limit
                )
        advance(1)
        with found.attempt("proofs"):
            found.proofs = prove(
                model, params=params, initial=initial, time_limit=time_limit, seed=seed
            )
        advance(1)
        pivot = _pivot(found)
        with found.attempt("diagram"):
            name, bounds = vary or _range(found, pivot)
            found.diagram = bifurcation(
                model, name, bounds, cycles=cycles, seed=seed, **found.setting
            )
        advance(1)
        for change in ({}, *_across(pivot)):
            with found.attempt("runs"):
                found.runs.append(_run(found, change, until))
        advance(1)
    results = (proved, found.analysis, found.proofs, found.diagram)
    said = [text for result in results for text in getattr(result, "warnings", ())]
    said += [str(one.message) for one in caught if issubclass(one.category, EpijaxWarning)]
    found.warnings = list(dict.fromkeys(said))
    return found


class _Pivot(NamedTuple):
    """A parameter that moves R0, its value now, and its value where R0 = 1."""

    name: str
    now: float
    critical: float


def _pivot(found: Findings) -> _Pivot | None:
    if found.analysis is None or not found.r0:
        return None
    values, _ = system_of(found.model).resolve(found.params, found.initial)
    if direction := found.analysis.bifurcation:
        name = direction.parameter
        return _Pivot(name, float(np.asarray(values[name])), direction.value)
    slopes = {k: v for k, v in found.analysis.elasticities.items() if not np.ndim(v) and abs(v) > 0}
    for name in sorted(slopes, key=lambda k: round(abs(float(slopes[k]) - 1), 6))[:1]:
        with suppress(AnalysisError):
            critical = threshold(found.model, name, **found.setting)
            return _Pivot(name, float(np.asarray(values[name])), float(critical))
    return None


def _range(found: Findings, pivot: _Pivot | None) -> Range:
    """Across the threshold and the present value."""
    system = system_of(found.model)
    if pivot is None or min(pivot.now, pivot.critical) <= 0:
        cause = "No parameter was found that takes R0 across 1"
    elif system.period is not None or system.layout.size > MOST_STATES:
        cause = "Continuation is slow for a periodic or large model"
    else:
        low, high = min(pivot.critical / 4, pivot.now / 2), max(2 * pivot.critical, 1.2 * pivot.now)
        return pivot.name, (float(f"{low:.2g}"), float(f"{high:.2g}"))
    raise AnalysisError(f"{cause}, so none was drawn. Ask for one with --vary NAME=LO:HI.")


def _across(pivot: _Pivot | None) -> list[dict[str, float]]:
    """A change that puts the model on the other side of the threshold."""
    if pivot is None or min(pivot.now, pivot.critical) <= 0:
        return []
    factor = 0.5 if pivot.now > pivot.critical else 1.5
    return [{pivot.name: float(f"{factor * pivot.critical:.2g}")}]


def _run(found: Findings, change: dict[str, float], until: float | None) -> Run:
    model, params = found.model, {**(found.params or {}), **change}
    system = system_of(model)
    setting: dict[str, Any] = {**found.setting, "params": params}
    value = float(r0(model, **setting)) if change else found.r0

    def run(end: float) -> Run:
        ts = np.linspace(0, end, _TIMES)
        states = simulate(model, ts, params=params, initial=found.initial)
        totals = {x: np.reshape(states[x], (_TIMES, -1)).sum(axis=1) for x in model.compartments}
        return Run(change, value, ts, totals)

    if until is not None:
        return run(until)
    period = system.resolve_period(system.resolve_params(params))
    long = run(_horizon(found) if period is None else _PERIODS * float(period))
    infected = np.array([long.totals[x] for x in model.infected])
    scale = np.ptp(infected, axis=1, keepdims=True)
    if long.is_above_threshold:
        # A trough, or a low endemic level, is small beside the first wave.
        scale = np.minimum(scale, 5 * np.abs(infected[:, -1:]))
    gaps = np.abs(infected - infected[:, -1:]) > _SETTLED * scale
    moving = long.ts[1:][gaps.any(axis=0)[:-1]]
    is_settled = len(moving) and 1.5 * moving[-1] < long.ts[-1]
    return run(float(f"{1.5 * moving[-1]:.2g}")) if is_settled else long


def _horizon(found: Findings) -> float:
    """Many times the longest stay in an infected compartment, or else the slowest decay."""
    working = found.analysis and found.analysis.next_generation
    if working and working.V is not None and np.all(np.diag(working.V) > 0):
        return float(f"{200 / np.diag(working.V).min():.1g}")
    states = found.analysis.equilibria if found.analysis else []
    rates = [-z.real for one in states if one.stable for z in one.eigenvalues]
    return float(f"{10 / min(rates):.1g}") if rates else 365.0
