"""The parts of a model with constant rates: course of infection, transmission and demography."""

import numpy as np

from .draft import YEAR, Draft, total
from .spec import INFLOW, NUMBER, PER_HEAD, RATE, Expression

INCIDENCES = (
    *("mass action", "standard") * 3,
    "saturating incidence",
    "Beddington-DeAngelis",
    "non-monotone incidence",
    "convex incidence",
    "media effect",
)


def add_strata(draft: Draft) -> None:
    if draft.has("strata", 0.15):
        draft.strata = n = draft.pick((2, 2, 3))
        contacts = draft.rng.uniform(0.05, 1, (n, n)) + draft.between(0.1, 5) * np.eye(n)
        draft.param("contacts", contacts.round(2), NUMBER)


def add_course(draft: Draft) -> Expression:
    """The first strain's compartments, from infection to recovery. Returns the infectious."""
    latent = ["E", "E2", "E3"][: draft.pick((0, 0, 0, 1, 1, 1, 2, 3))]
    infectious = ["I", "I2", "I3"][: draft.pick((1, 1, 1, 1, 2, 3))]
    draft.kinds += ["latent stages"] * bool(latent) + ["infectious stages"] * (len(infectious) > 1)
    recovered = "S" if draft.has("no immunity", 0.15) else "R"
    strain = latent + infectious
    if latent:
        draft.rate("sigma", 1, 20)
    draft.rate("gamma", 2, 60)
    if draft.strata > 1:
        draft.params["gamma"] *= draft.rng.uniform(0.5, 1.5, draft.strata).round(2)
    for stage, after in zip(strain, [*strain[1:], recovered], strict=True):
        name = "recovery" if after == recovered else f"progression_{stage}"
        draft.move(name, stage, after, "sigma" if stage in latent else "gamma")

    if draft.has("asymptomatic", 0.15):
        strain.append("A")
        draft.move("silent_course", strain[0], "A", draft.rate("kappa", 2, 30))
        draft.move("silent_recovery", "A", recovered, draft.rate("gamma_A", 2, 30))
        infectious.append(("*", draft.param("weight_A", draft.between(0.1, 1), NUMBER), "A"))
    if draft.has("relapse", 0.15):
        strain.append("L")
        draft.move("remission", "I", "L", draft.rate("phi", 5, 100))
        draft.move("relapse", "L", "I", draft.rate("rho", 20, 3 * YEAR))
    if draft.has("quarantine", 0.2):
        strain.append("Q")
        draft.move("isolation", "I", "Q", draft.rate("q", 2, 30))
        draft.move("release", "Q", recovered, draft.rate("gamma_Q", 5, 30))
    if draft.chance(0.3):
        draft.flow("treatment", "I", recovered, _treatment(draft))
    draft.strains.append(strain)
    draft.hosts += strain + ["R"] * (recovered == "R")
    if draft.has("two strains", 0.15):
        draft.strains.append(["J"])
        draft.hosts.append("J")
        draft.move("recovery_J", "J", recovered, draft.rate("gamma_J", 2, 30))
    if recovered == "R" and draft.has("waning", 0.6):
        draft.move("waning", "R", "S", draft.rate("omega", 30, 10 * YEAR))
    return total(infectious)


def _treatment(draft: Draft) -> Expression:
    demand, crowd = ("*", draft.rate("c", 1, 20), "I"), draft.between(1e-4, 0.05)
    if draft.pick_kind(("saturating treatment", "capped treatment")) == "capped treatment":
        return ("min", demand, draft.param("capacity", draft.params["c"] * crowd, INFLOW))
    return ("/", demand, ("+", 1.0, ("*", draft.param("alpha", 1 / crowd, PER_HEAD), "I")))


def add_vaccination(draft: Draft) -> None:
    """A compartment V, which a constant rate fills unless forcing later takes its place."""
    draft.hosts.append("V")
    draft.move("vaccination", "S", "V", draft.rate("nu", 100, 10 * YEAR))
    draft.move("vaccine_waning", "V", "S", draft.rate("omega_V", 100, 20 * YEAR))


def add_transmission(draft: Draft, infectious: Expression) -> None:
    """Every infection of a host is proportional to `beta`."""
    form = draft.pick_kind(INCIDENCES)
    draft.param("beta", 0.3, RATE if form == "standard" else (-1, -1))
    first, everyone = draft.strains[0][0], total(draft.hosts)
    force = _force(draft, form, infectious, everyone)
    forces = []
    if draft.has("vectors", 0.18):
        forces.append(_add_vectors(draft, infectious, everyone))
    if not forces or draft.chance(0.25):
        forces.append(force)
    if draft.has("reservoir", 0.15):
        forces.append(_add_reservoir(draft))
    draft.infection("infection", "S", first, ("*", "beta", "S", total(forces)))
    if "V" in draft.hosts and draft.has("leaky vaccine", 0.5):
        leak = draft.param("leak", draft.between(0.02, 0.6), NUMBER)
        draft.infection("breakthrough", "V", first, ("*", leak, "beta", "V", total(forces)))
    if "J" in draft.hosts:
        ratio = draft.param("ratio", draft.between(0.3, 3), NUMBER)
        force = ("*", ratio, "beta", _force(draft, form, "J", everyone))
        draft.infection("infection_J", "S", "J", ("*", "S", force))
        if draft.has("superinfection", 0.5):
            takeover = draft.param("takeover", draft.between(0.2, 3), NUMBER)
            draft.infection("superinfection", "I", "J", ("*", takeover, "I", force))


def _force(draft: Draft, form: str, infectious: Expression, everyone: Expression) -> Expression:
    """The force of infection, over `beta`."""
    if form == "standard":
        return draft.mixed(("/", infectious, everyone))
    met = draft.mixed(infectious)
    if form == "mass action":
        return met
    # Convex incidence multiplies the rates by up to 1 + a, which is kept short of stiffness.
    most = 50 if form == "convex incidence" else 1e4
    crowding = ("*", draft.param("a", draft.between(1, most), PER_HEAD), met)
    match form:
        case "saturating incidence":
            return ("/", met, ("+", 1.0, crowding))
        case "Beddington-DeAngelis":
            caution = ("*", draft.param("b", draft.between(0.1, 10), PER_HEAD), "S")
            return ("/", met, ("+", 1.0, caution, crowding))
        case "non-monotone incidence":
            return ("/", met, ("+", 1.0, ("*", crowding, crowding)))
        case "convex incidence":
            return ("*", met, ("+", 1.0, crowding))
    return ("*", met, ("decay", crowding))


def _relative(draft: Draft, name: str, low: float, high: float) -> str:
    """A factor whose product with `beta` is a rate per head."""
    return draft.param(name, draft.between(low, high), (0, -draft.dimensions["beta"][1]))


def _add_vectors(draft: Draft, infectious: Expression, everyone: Expression) -> Expression:
    stages = ["Ev", "Iv"][draft.pick((0, 1)) :]
    draft.others += ["Sv", *stages]
    draft.strains[0] += stages
    death = draft.rate("mu_v", 7, 30)
    emergence = draft.param("Lambda_v", draft.params[death] * draft.between(0.5, 20), INFLOW)
    draft.flow("emergence", None, "Sv", emergence)
    for name in ("Sv", *stages):
        draft.move(f"death_{name}", name, None, death)
    if "Ev" in stages:
        draft.move("incubation", "Ev", "Iv", draft.rate("sigma_v", 3, 15))
    share = draft.mixed(("/", infectious, everyone))
    uptake = ("*", "beta", _relative(draft, "uptake", 0.2, 2), "Sv", share)
    draft.infection("uptake", "Sv", stages[0], uptake)
    return ("/", ("*", _relative(draft, "bite", 0.2, 2), "Iv"), everyone)


def _add_reservoir(draft: Draft) -> Expression:
    draft.others.append("W")
    draft.strains[0].append("W")
    draft.flow("shedding", None, "W", ("*", draft.param("xi", draft.between(0.1, 10), RATE), "I"))
    draft.move("decay", "W", None, draft.rate("delta", 2, 60))
    half = draft.params["xi"] / draft.params["delta"] * draft.between(0.1, 3)
    dose = ("/", "W", ("+", draft.param("K", half, (0, 1)), "W"))
    return ("*", _relative(draft, "ingestion", 0.1, 2), dose)


def add_demography(draft: Draft, shares: np.ndarray) -> bool:
    """Births and deaths. Returns whether the hosts' total is conserved."""
    kind = draft.pick_kind(("closed", "balanced births", "recruitment", "recruitment"))
    if kind == "closed":
        draft.kinds += ["burns out"] * ("R" in draft.hosts and "waning" not in draft.flows)
        return True
    death = draft.rate("mu", 1 * YEAR, 80 * YEAR)
    for name in draft.hosts:
        draft.move(f"death_{name}", name, None, death)
    if kind == "balanced births":
        draft.flow("birth", None, "S", ("*", death, total(draft.hosts)))
        return True
    # The population starts away from where it settles.
    births = draft.params[death] * draft.between(0.7, 1.4) * (shares if draft.strata > 1 else 1.0)
    draft.flow("birth", None, "S", draft.param("Lambda", births, INFLOW))
    if draft.has("fatal", 0.5):
        draft.move("fatality", "I", None, draft.rate("d", 20, 3 * YEAR))
    return False
