"""What the Floquet multipliers and the forced orbit say, numerically, about a periodic model."""

import numpy as np

from epijax.analysis.problem import Problem
from epijax.analysis.thresholds.diagnosis import vouch_for
from epijax.analysis.thresholds.failures import Failure
from epijax.analysis.thresholds.floquet import DiseaseFreeOrbit
from epijax.analysis.thresholds.reproduction import Invasion, invasion
from epijax.proofs.claims import Claim
from epijax.proofs.witnesses import Admits, endemic_orbit, orbit_witness, witness

_MARGIN = 1e-6


def periodic_findings(problem: Problem, admits: Admits) -> dict[str, Claim]:
    """The claims that are refuted or do not apply, and the evidence for persistence."""
    none = Claim("not_applicable", "A periodic model has periodic orbits in place of equilibria.")
    claims = dict.fromkeys(("endemic_local", "endemic_global"), none)
    found = invasion(problem)
    if int(found.failure) == Failure.WRONG_PERIOD:
        vouch_for(problem, found)
    evidence: dict[str, object] = {"kind": "numerical"}
    if int(found.free.failure) == Failure.ARRIVALS:
        claims["disease_free_global"] = Claim("not_applicable", "There is no disease-free state.")
    elif int(found.failure) or not admits(np.asarray(found.free.state)):
        return claims
    else:
        free, r0 = DiseaseFreeOrbit(problem, found), float(found.r0)
        exponent = float(free.exponents[0].real)
        evidence |= {"r0": r0, "log_floquet_multiplier": exponent * free.period}
        if abs(r0 - 1) < _MARGIN:
            return claims
        kind, until = "instability" if r0 > 1 else "attractor", free.period + 15 / abs(exponent)
        start = witness(problem, kind, _seeded(problem, found), until, r0=r0)
        start["equilibrium"] = problem.named(np.asarray(found.free.state))
        multiplier = f"R0 = {r0:.7g}, and the Floquet multiplier is e^{exponent * free.period:.6g}"
        if r0 < 1:
            reason = f"{multiplier}, so a few cases die out."
            return claims | {"persistence": Claim("refuted", reason, witness=start)}
        reason = f"{multiplier}, so the disease-free state is unstable."
        claims["disease_free_global"] = Claim("refuted", reason, witness=start)
    if orbit := endemic_orbit(problem, admits):
        cases = np.nansum(orbit._xs[:, problem.layout.is_infected], axis=1)
        evidence |= {
            "orbit_at_t0": orbit.state,
            "orbit_is_stable": orbit.stable,
            "least_infected_on_orbit": float(cases.min()),
        }
        reason = f"There is a periodic orbit with infection ({orbit.stability})."
        claims["extinction"] = Claim("refuted", reason, witness=orbit_witness(orbit))
    reason = "Numerical evidence supports persistence. It is not a proof."
    tried = ["Floquet multipliers and the forced orbit, numerically"]
    return claims | {"persistence": Claim("undecided", reason, tried=tried, evidence=evidence)}


def _seeded(problem: Problem, found: Invasion) -> np.ndarray:
    """The disease-free state with a few cases, taken from where new cases come from."""
    state, is_infected = np.asarray(found.free.state), problem.layout.is_infected
    cases = is_infected * 1e-8 * state.sum()
    return np.maximum(state + cases - np.asarray(problem.structure.cured(cases)), 0.0)
