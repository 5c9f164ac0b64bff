"""Trajectories, R0, thresholds and equilibria, set against the oracle."""

import numpy as np

import epijax as ej

from . import oracle
from .spec import RATE, Spec
from .trial import Trial, Wrong, require, require_close

RUN_TOLERANCE, TOLERANCE = 1e-4, 1e-5
_OUTPUTS = 9
_CONTROLS = ("campaign_fraction", "campaign_rate", "screening_fraction", "nu", "q", "c")


def check_simulate(trial: Trial, start: float = 0.0) -> None:
    """States and incidence at a few uneven times, between which a window may lie."""
    spec = trial.spec
    gaps = np.random.default_rng(spec.seed).uniform(0.2, 1, _OUTPUTS - 1)
    ts = start + spec.horizon * np.append(0.0, gaps.cumsum() / gaps.sum())
    run = trial.ask(ej.simulate, ts)
    states = columns([run[name] for name in spec.compartments])
    incidence = columns([run.incidence(flow.name) for flow in spec.flows])
    true = oracle.simulate(spec, ts)
    try:
        compare_runs(trial, states, incidence, true)
    except Wrong:
        other = oracle.simulate(spec, ts, method="DOP853")
        try:
            compare_runs(trial, *other, true, RUN_TOLERANCE / 10)
        except Wrong as error:
            raise oracle.OracleError(f"SciPy's solvers disagree: {error}") from None
        raise


def columns(series: list) -> np.ndarray:
    return np.hstack([np.reshape(one, (len(one), -1)) for one in series])


def compare_runs(
    trial: Trial,
    states: np.ndarray,
    incidence: np.ndarray | None,
    true: oracle.Run,
    tolerance: float = RUN_TOLERANCE,
) -> None:
    """Infected entries must be relatively right for as long as the oracle resolves them."""
    size, infected = trial.spec.size, trial.equations.infected
    least = oracle.LEAST_RESOLVED * size
    is_lost = ((true.states < least) & (true.states != 0))[:, infected].any(axis=1)
    rows = int(is_lost.argmax()) if is_lost.any() else len(states)
    floors = np.where(infected, least, 1e-12 * size)
    require_close("the state", states[:rows], true.states[:rows], tolerance, floors)
    if incidence is not None:
        # The oracle's counts are differences of totals.
        floors = 1e-12 * size + 1e-9 * true.incidence.sum(axis=0)
        found, right = incidence[: rows - 1], true.incidence[: rows - 1]
        require_close("the incidence", found, right, tolerance, floors)


def check_r0(trial: Trial) -> None:
    require_close("R0", trial.ask(ej.r0), oracle.r0(trial.spec), TOLERANCE)


def check_threshold(trial: Trial) -> None:
    """In a control that can bring R0 to 1, if the model has one, and otherwise in `beta`."""
    spec = trial.spec
    name = next((name for name in _CONTROLS if _can_reach_one(spec, name)), "beta")
    value = float(trial.ask(ej.threshold, name))
    there = oracle.r0(spec.with_params(**{name: value}))
    require_close(f"R0 at the threshold {name} = {value:.9g}", there, 1.0, TOLERANCE)


def _can_reach_one(spec: Spec, name: str) -> bool:
    if name not in spec.params:
        return False
    value = spec.params[name]
    most = min(5 * value, 0.99) if name.endswith("fraction") else 5 * value
    before, after = (oracle.r0(spec.with_params(**{name: v})) for v in (value / 5, most))
    return (before - 1) * (after - 1) < 0


def check_equilibria(trial: Trial) -> None:
    """Each listed state is an equilibrium of the stated kind and stability, and none is missing."""
    spec, equations = trial.spec, trial.equations
    listed = trial.ask(ej.equilibria)
    states = [equations.vector(one.state) for one in listed]
    for one, x in zip(listed, states, strict=True):
        require_equilibrium(spec, x)
        kind = "endemic" if x[equations.infected].any() else "disease_free"
        require(one.kind == kind, f"a state that is {kind} is called {one.kind}")
        require_stability(spec, x, one.stability)
        if not spec.burns_out:
            require(one.dimension == 0, f"the isolated state {x} is called a continuum")
            true = oracle.eigenvalues(spec, x)[0].real
            noise = 1e-6 * slowest_rate(spec)
            require_close("the leading eigenvalue", one.eigenvalues[0].real, true, 1e-4, noise)
    if spec.burns_out:
        require(len(states) > 0, "the disease-free continuum is missing")
        return
    for true in oracle.equilibria(spec):
        floor = np.where(equations.infected, 0.0, 1e-10 * spec.size)
        count = sum(np.allclose(x, true, TOLERANCE, floor) for x in states)
        require(count == 1, f"the equilibrium {true} is listed {count} times")


def as_population(spec: Spec, x: np.ndarray) -> np.ndarray:
    """The state, which must not be negative. Without infection, rounding errors become zeros."""
    if not x[oracle.Equations(spec).infected].any():
        x = np.where(np.abs(x) < 1e-13 * spec.size, 0.0, x)
    require(np.all(x >= 0), f"the state {x} is not a population")
    return x


def require_equilibrium(spec: Spec, x: np.ndarray) -> None:
    x = as_population(spec, x)
    gap = oracle.imbalance(spec, x)
    require(gap < 1e-6, f"{x} is no equilibrium: flows or totals are out by {gap:.2g}")


def require_stability(spec: Spec, x: np.ndarray, stability: str) -> None:
    growth = oracle.eigenvalues(spec, x)[0].real
    if abs(growth) > 1e-5 * slowest_rate(spec):
        true = "stable" if growth < 0 else "unstable"
        require(stability == true, f"the {true} state {x} is called {stability}")
    elif spec.burns_out:
        require(stability != "stable", f"{x} lies in a continuum, and is called stable")


def slowest_rate(spec: Spec) -> float:
    rates = [name for name, unit in spec.dimensions.items() if unit == RATE and name != "beta"]
    return min(np.min(spec.params[name]) for name in rates)
