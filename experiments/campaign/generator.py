"""A random model for each seed."""

import numpy as np

from . import oracle, parts
from .draft import Draft
from .seasons import add_forcing
from .spec import Spec, in_units

TIME_UNITS = {"days": 1.0, "weeks": 1 / 7, "years": 1 / 365}
"""One day, in each unit."""


def generate(seed: int, *, forced: bool | None = None) -> Spec:
    """The model of a seed. `forced` decides whether it is periodic; by default two in five are.

    `beta` is set by the oracle, to give a drawn R0, so this may raise `oracle.OracleError`.
    """
    draft = Draft(seed)
    is_forced = draft.chance(0.4)
    is_forced = is_forced if forced is None else forced
    parts.add_strata(draft)
    shares = draft.rng.dirichlet(np.full(draft.strata, 3.0))
    infectious = parts.add_course(draft)
    if draft.has("vaccination", 0.5 if is_forced else 0.3):
        parts.add_vaccination(draft)
    parts.add_transmission(draft, infectious)
    is_conserved = parts.add_demography(draft, shares)
    if is_forced:
        add_forcing(draft)
    draft.kinds.append("forced" if is_forced else "constant rates")
    has_literal_times = is_forced and draft.has("literal times", 0.25)
    unit = draft.pick_kind(("days", "days", "days", "weeks", "years"))
    size = 1.0 if draft.has("proportions", 0.2) else draft.between(1, 1e9)
    target = _target_r0(draft)
    spec = Spec(
        seed=seed,
        compartments=(*draft.hosts, *draft.others),
        strains=tuple(map(tuple, draft.strains)),
        flows=tuple(draft.flows.values()),
        params=draft.params,
        dimensions=draft.dimensions,
        initial=_initial(draft, shares),
        horizon=max(draft.between(100, 1000), 1.3 * draft.params.get("T", 0.0)),
        strata=draft.strata,
        conserved=tuple(draft.hosts) if is_conserved else (),
        forcings=tuple(draft.forcings),
        pulses=tuple(draft.pulses),
        has_literal_times=has_literal_times,
        kinds=tuple(dict.fromkeys(draft.kinds)),
    )
    # Every infection is proportional to beta, and therefore so is R0, periodic or not.
    beta = spec.params["beta"] * target / oracle.r0(spec)
    return in_units(spec.with_params(beta=float(f"{beta:.6g}")), TIME_UNITS[unit], size)


def _target_r0(draft: Draft) -> float:
    match draft.pick_kind(("R0 below 1", "R0 near 1", "R0 above 1", "R0 above 1")):
        case "R0 below 1":
            return draft.between(0.2, 0.95)
        case "R0 near 1":
            return 1 + draft.pick((-1, 1)) * draft.between(1e-4, 0.05)
    return draft.between(1.05, 6 if "Sv" in draft.others else 18)


def _initial(draft: Draft, shares: np.ndarray) -> dict[str, np.ndarray]:
    start = dict.fromkeys(draft.hosts + draft.others, 0.0)
    for name in ("I", "J"):
        if name in start:
            start[name] = draft.between(1e-7, 0.03)
    if "R" in start and draft.chance(0.3):
        start["R"] = draft.between(0.05, 0.6)
    start["S"] = 1 - sum(start.values())
    if "Sv" in start:
        start["Sv"] = draft.params["Lambda_v"] / draft.params["mu_v"]
    return {name: value * shares for name, value in start.items()}
