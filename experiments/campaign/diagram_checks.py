"""Periodic orbits and bifurcation diagrams, set against the oracle."""

import numpy as np

import epijax as ej

from . import oracle
from .checks import (
    TOLERANCE,
    as_population,
    columns,
    compare_runs,
    require_equilibrium,
    require_stability,
    slowest_rate,
)
from .spec import Spec
from .trial import Trial, Wrong, require, require_close

_MULTIPLIER_TOLERANCE = 5e-3
_MOST_GROWTH = 1e3
_RANGE = (0.4, 2.5)
"""Of a diagram, in R0."""


def has_orbit(spec: Spec) -> bool:
    """Whether it makes sense to ask for one: the rates repeat, or no equilibrium is stable."""
    if spec.burns_out or spec.period:
        return not spec.burns_out
    return all(oracle.eigenvalues(spec, x)[0].real > 0 for x in oracle.equilibria(spec))


def check_orbit(trial: Trial) -> None:
    """The orbit is a run of the model that closes, with the stated kind and stability."""
    spec, equations = trial.spec, trial.equations
    orbit = trial.ask(ej.periodic_orbit)
    x = equations.vector(orbit.state)
    kind = "endemic" if x[equations.infected].any() else "disease_free"
    require(orbit.kind == kind, f"an orbit that is {kind} is called {orbit.kind}")
    if spec.period:
        require_close("the period", orbit.period, spec.period, 1e-12)
    largest = _require_orbit(trial, spec, x, orbit.period)[0]
    # A stride that is prime keeps the samples off the pulses.
    ts, states = orbit.ts[::37], columns([orbit[name] for name in spec.compartments])[::37]
    compare_runs(trial, states, None, oracle.simulate(spec, ts, x))
    found = abs(orbit.multipliers[0]) if len(orbit.multipliers) else 0.0
    require_close("the largest multiplier", found, abs(largest), *[_MULTIPLIER_TOLERANCE] * 2)
    if abs(abs(largest) - 1) > _MULTIPLIER_TOLERANCE:
        true = "stable" if abs(largest) < 1 else "unstable"
        require(orbit.stability == true, f"the {true} orbit is called {orbit.stability}")


def _require_orbit(trial: Trial, spec: Spec, x: np.ndarray, period: float) -> np.ndarray:
    """Returns the multipliers, without the one along an unforced cycle."""
    equations, x = trial.equations, as_population(spec, x)
    totals = equations.totals
    require_close("the orbit's total", totals @ x, totals @ equations.start, TOLERANCE)
    end = oracle.simulate(spec, np.array([0.0, period]), x).states[-1]
    floors = np.where(equations.infected, oracle.LEAST_RESOLVED, 1e-12) * spec.size
    multipliers = oracle.multipliers(spec, x, period)
    try:
        require_close("the orbit's return", x, end, 1e-4, floors)
    except Wrong as miss:
        if (growth := abs(multipliers[0])) > _MOST_GROWTH:
            raise oracle.OracleError(
                f"{miss}, but one run cannot judge an orbit that magnifies errors {growth:.0e}-fold"
            ) from None
        raise
    return multipliers if spec.period else np.delete(multipliers, abs(multipliers - 1).argmin())


def check_diagram(trial: Trial) -> None:
    """In `beta`, across R0 = 1: the threshold is there, and each point and branch is as stated."""
    spec = trial.spec
    critical = spec.params["beta"] / oracle.r0(spec)
    bounds = tuple(critical * end for end in _RANGE)
    diagram = trial.ask(ej.bifurcation, "beta", bounds, progress=False)
    values = [point.value for point in diagram.points if point.kind == "transcritical"]
    count = np.isclose(values, critical, TOLERANCE, 0).sum()
    require(count == 1, f"the threshold {critical:.9g} is not once among {values}")
    for point in diagram.points + diagram.cycle_points:
        _check_point(trial, point, point.value / critical)
    if spec.period:
        _check_forced_branches(diagram.cycles, critical)
    else:
        _check_branches(trial, diagram.branches, critical)


def _check_point(trial: Trial, point, r0: float) -> None:
    spec, what = trial.spec.with_params(beta=point.value), f"the {point.kind} at {point.value:.9g}"
    x = trial.equations.vector(point.state)
    require_close(f"R0 at {what}", np.nan if point.r0 is None else point.r0, r0, TOLERANCE)
    if period := point.period or spec.period:
        multipliers = _require_orbit(trial, spec, x, period)
        if point.kind == "torus":
            multipliers = np.abs(multipliers[multipliers.imag != 0])
        gaps = np.abs(multipliers - (-1 if point.kind == "period doubling" else 1))
        # At a fold of cycles the multiplier 1 is double, so an error shows as its square root.
        allowed = _MULTIPLIER_TOLERANCE ** (1 if spec.period else 0.5)
        require(gaps.min(initial=1) < allowed, f"{what} has the multipliers {multipliers}")
        return
    require_equilibrium(spec, x)
    values, crossing = oracle.eigenvalues(spec, x), 1j * (point.frequency or 0.0)
    allowed = 1e-3 * slowest_rate(spec) + 1e-5 * abs(crossing)
    require(np.abs(values - crossing).min() < allowed, f"{what} has the eigenvalues {values}")


def _check_branches(trial: Trial, branches: list, critical: float) -> None:
    """Some states of each branch, and the number of branches at three values."""
    for branch in branches:
        states = columns([branch.states[name] for name in trial.spec.compartments])
        for i in np.linspace(0, len(states) - 1, 7).astype(int)[1:-1]:
            spec = trial.spec.with_params(beta=branch.values[i])
            require_equilibrium(spec, states[i])
            require_stability(spec, states[i], branch.stability[i])
    for r0 in (0.7, 1.3, 2.2):
        found = sum(_passes(branch, r0 * critical) for branch in branches)
        true = len(oracle.equilibria(trial.spec.with_params(beta=r0 * critical)))
        require(found == true, f"at R0 = {r0} there are {true} equilibria, and {found} are shown")


def _check_forced_branches(branches: list, critical: float) -> None:
    free = [branch for branch in branches if branch.kind == "disease_free"]
    require(len(free) == 1, f"there are {len(free)} disease-free branches")
    r0 = free[0].values / critical
    is_wrong = (free[0].stable != (r0 < 1)) & (np.abs(r0 - 1) > 1e-3)
    require(not is_wrong.any(), f"the disease-free stability is wrong at R0 = {r0[is_wrong]}")
    endemic = sum(_passes(one, 1.3 * critical) for one in branches if one.kind == "endemic")
    require(endemic > 0, "no endemic orbit is shown at R0 = 1.3")


def _passes(branch, value: float) -> int:
    return np.count_nonzero(np.diff(branch.values > value))
