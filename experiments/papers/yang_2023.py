"""Yang (2023): SEIRS with saturated treatment. The parameter values are ours."""

from typing import Any

import numpy as np
import sympy
from general import R0, for_all
from ledger import Case, Ledger, Paper, main

import epijax as ej

MODEL = ej.catalog.seirs_treatment
BELOW = {"beta": 0.001}
CYCLE = {"delta": 0.005, "gamma": 0.1, "c": 1.0, "alpha": 0.2}


def printed_r0(p: Any) -> Any:
    return (
        p.beta * p.epsilon * p.A / ((p.d + p.a * p.A) * (p.d + p.epsilon) * (p.d + p.gamma + p.c))
    )


def printed_rc(p: Any) -> Any:
    removal = p.d + p.gamma + p.c / (1 + p.alpha * p.A / p.d)
    return p.beta * p.epsilon * p.A / (p.d * (p.d + p.epsilon) * removal)


def minor_a11(p: Any, state: Any) -> float:
    """With a S in the slope of the incidence, where the text has b S."""
    S, I = state["S"], state["I"]
    slope = p.beta * S * (1 + p.a * S) / (1 + p.a * S + p.b * I) ** 2
    return (p.d + p.epsilon) * (p.d + p.gamma + p.c / (1 + p.alpha * I) ** 2) - p.epsilon * slope


def lyapunov(y: Any, p: Any) -> Any:
    return p.epsilon * y.E + (p.d + p.epsilon) * y.I


def plane(y: Any, p: Any) -> list[Any]:
    total = y.S + y.E + y.I + y.R
    return [total <= p.A / p.d, total >= p.A / p.d]


def reduced_field(ledger: Ledger) -> dict[str, Any]:
    """The model's equations for S, E and I, on the plane that attracts."""
    s, equations = ledger.forms.symbols, ledger.forms.equations
    on_plane = {s["R"]: s["A"] / s["d"] - s["S"] - s["E"] - s["I"]}
    return {name: equations[name].subs(on_plane) for name in "SEI"}


def formulas(ledger: Ledger) -> None:
    forms, field = ledger.forms, reduced_field(ledger)
    S, I = forms.symbols["S"], forms.symbols["I"]

    def crowding(p: Any) -> Any:
        return 1 + p.a * p.S + p.b * p.I

    def first_equation(p: Any) -> Any:
        waning = p.delta * (p.d / p.A - p.S - p.E - p.I)
        return p.A - p.d * p.S - p.beta * p.S * p.I / crowding(p) + waning

    ledger.formula("Section 3: disease-free S", lambda p: p.A / p.d, forms.disease_free["S"])
    ledger.formula("Section 3: R0", printed_r0, forms.r0)
    ledger.formula("System (4.1): S'", first_equation, field["S"])
    ledger.formula(
        "Section 4.2: Jacobian entry (1, 1)",
        lambda p: -p.d - p.beta * p.I * (1 + p.b * p.I) / crowding(p) ** 2,
        sympy.collect(field["S"].diff(S), forms.symbols["beta"], sympy.factor),
    )
    ledger.formula(
        "Section 4.2: Jacobian entry (2, 3)",
        lambda p: p.beta * p.S * (1 + p.b * p.S) / crowding(p) ** 2,
        sympy.factor(field["E"].diff(I)),
    )


def disease_free(ledger: Ledger) -> None:
    case = ledger.at(**BELOW)
    p, proofs = case.p, case.prove(region=plane)
    case.theorem("Section 2.1: solutions stay non-negative", "nonnegative", proofs)
    case.theorem("Theorem 1: the plane N = A/d is invariant", "region_invariant", proofs)
    case.theorem("Theorem 1: the plane attracts", "region_attracting", proofs)
    latent, ill = p.d + p.epsilon, p.d + p.gamma + p.c
    roots = [-p.d, -p.d - p.delta, *np.roots([1, latent + ill, latent * ill * (1 - printed_r0(p))])]
    case.value("Section 4.1: eigenvalues", np.sort(roots), np.sort(case.free.eigenvalues))
    proofs = case.prove(lyapunov=lyapunov, vary={"beta": (0.001, 0.03)})
    claim = f"Section 4.1: global stability, Rc = {printed_rc(p):.4g}"
    case.theorem(claim, "disease_free_global", proofs)
    case.theorem("Section 4.1: V' <= 0", "lyapunov", proofs)
    case.reach("Section 4.1: global stability beyond Rc < 1", p.beta / printed_rc(p), proofs)


def sampled(ledger: Ledger) -> None:
    cases = ledger.sample(
        80, beta=(0.002, 0.2), b=(1e-3, 1), delta=(1e-3, 0.1), c=(0.1, 3), alpha=(0.01, 3)
    )
    stable = [case.free.stable == (case.r0 < 1) for case in cases]
    ledger.tally("Section 4.1: disease-free state", "stable iff R0 < 1", stable, "random cases")
    exists = [bool(case.endemic) for case in cases if case.r0 > 1]
    ledger.tally("Section 4.2: an endemic state", "exists", exists, "random cases with R0 > 1")
    stable = [e.stable for case in cases for e in case.endemic if minor_a11(case.p, e.state) > 0]
    ledger.tally("Section 4.2: endemic state if A11 > 0", "stable", stable, "such states")


def endemic(ledger: Ledger) -> None:
    case = ledger.at(**CYCLE)
    minor = minor_a11(case.p, case.endemic[0].state)
    case.evidence("Section 4.2: the assumption on A11", "A11 > 0", minor, minor > 0)
    case.theorem(f"Conclusion: local stability, R0 = {case.r0:.4g}", "endemic_local")
    case.theorem(f"Section 4.2: global stability, R0 = {case.r0:.4g}", "endemic_global")


def treatment(ledger: Ledger) -> None:
    case, linear = ledger.at(), ledger.at(alpha=0.0)
    counts = [sum(one.stable for one in c.equilibria) for c in (linear, case)]
    computed = f"stable states at R0 = {case.r0:.4g}: {counts[0]} for alpha = 0, {counts[1]} for 2"
    claim = "Conclusion: saturation leaves the dynamics unchanged"
    case.evidence(claim, "no effect", computed, counts[0] == counts[1])
    elasticity = float(ej.elasticities(MODEL)["c"])
    case.evidence("Conclusion: elasticity of R0 in c", "negative", elasticity, elasticity < 0)


def dulac(ledger: Ledger) -> None:
    case, s = ledger.at(**CYCLE), ledger.forms.symbols
    orbit = ej.periodic_orbit(MODEL, params=case.params)
    weight = (1 + s["alpha"] * s["I"]) / (s["E"] * s["I"])
    divergence = sum((weight * rate).diff(s[x]) for x, rate in reduced_field(ledger).items())
    divergence = divergence.subs({s[name]: value for name, value in vars(case.p).items()})
    largest = sympy.lambdify([s[x] for x in "SEI"], divergence)(*(orbit[x] for x in "SEI")).max()
    computed = f"at most {largest:.4g} along the cycle"
    case.evidence("Section 4.2: the divergence of B f", "negative", computed, largest < 0)
    low, high = orbit["I"].min(), orbit["I"].max()
    computed = f"{orbit.stability} cycle, period {orbit.period:.6g}, I from {low:.4g} to {high:.4g}"
    case.evidence("Section 4.2: closed orbits", "none", computed, np.isclose(low, high))
    with ledger.figure("cycle", f"A stable cycle at R₀ = {case.r0:.3g}", columns=2) as axes:
        _draw_cycle(case, orbit, *axes)


def _draw_cycle(case: Case, orbit: Any, series: Any, phase: Any) -> None:
    rest = case.endemic[0].state
    run = case.run(900, rest | {"I": 1.05 * rest["I"]})
    series.plot(run.ts, run["I"])
    series.set(xlabel="t", ylabel="I")
    phase.semilogy(run["S"], run["I"], linewidth=0.7, label="from beside the endemic state")
    phase.semilogy(orbit["S"], orbit["I"], label="cycle")
    phase.plot(rest["S"], rest["I"], "ko", markerfacecolor="white", label="endemic state")
    phase.set(xlabel="S", ylabel="I")
    phase.legend(loc="lower left")


def figures(ledger: Ledger) -> None:
    with ledger.figure("backward", "Saturated treatment: endemic states below R₀ = 1") as ax:
        ej.bifurcation(MODEL, "beta", (0.002, 0.04), cycles=False).plot(ax, y="I", r0=True)
    with ledger.figure("extinction", "Infection from five starts", columns=2) as axes:
        for ax, case, until in zip(axes, (ledger.at(**BELOW), ledger.at()), (15, 400), strict=True):
            for I in (1.0, 3.0, 5.0, 7.0, 9.0):
                run = case.run(until, {"S": 20.0, "E": I, "I": I, "R": 80 - 2 * I})
                ax.plot(run.ts, run["I"])
            title = f"R₀ = {case.r0:.3g}, Rc = {printed_rc(case.p):.3g}"
            ax.set(title=title, xlabel="t", ylabel="I")


def all_parameters(ledger: Ledger) -> None:
    for_all(ledger, "Section 2.1: solutions stay non-negative", "nonnegative")
    for_all(ledger, "Theorem 1: a bounded region is invariant and attracts", "bounded")
    claim = "Section 4.1: global stability for Rc < 1"
    for_all(ledger, claim, "disease_free_global", lambda p: [printed_rc(p) < 1])
    for_all(ledger, "Beyond the paper: uniform persistence", "persistence", lambda p: [R0 > 1])
    for_all(ledger, "Section 4.2: global stability", "endemic_global", lambda p: [R0 > 1])


PAPER = Paper(
    "yang_2023",
    MODEL,
    [formulas, all_parameters, disease_free, sampled, endemic, dulac, treatment, figures],
)

if __name__ == "__main__":
    main(PAPER)
