"""Cai and Sun (2024): SAIRS with saturated incidence. The parameter values are ours."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import sympy
from general import R0, for_all
from ledger import Ledger, Paper, main

import epijax as ej

MODEL = ej.catalog.sairs_saturated
BELOW = {"beta_A": 0.15, "beta_I": 0.2}
LIFELONG = {"gamma": 0.0, "nu": 0.001}


def printed_s0(p: Any) -> Any:
    return (p.mu + p.gamma) / (p.mu + p.nu + p.gamma)


def section_4_2_r0(p: Any) -> Any:
    spread = p.beta_A * (p.delta_I + p.mu) + p.alpha * p.beta_I
    return spread / ((p.delta_I + p.mu) * (p.alpha + p.delta_A + p.mu))


def printed_s_and_a(p: Any, I: float) -> list[float]:
    leaving, crowding = p.delta_I + p.mu, p.alpha + p.c * (p.delta_I + p.mu) * I
    above = (1 + p.c * I) * crowding * (p.alpha + p.delta_A + p.mu) * leaving
    below = p.alpha * (p.beta_A * leaving * (1 + p.c * I) + p.beta_I * crowding)
    return [above / below, leaving * I / p.alpha]


def simplex(y: Any, p: Any) -> list[Any]:
    total = y.S + y.A + y.I + y.R
    return [total <= 1, total >= 1]


def volterra(saturation: int, y: Any, p: Any, e: Any) -> Any:
    """The paper's V. Its weight c1 = c2 varies with I, and at I = I* has no `saturation`."""
    weight = p.alpha * e.A * (1 + saturation * p.c * e.I) / (e.I * e.S * p.beta_I)
    return weight * (y.S - e.S * jnp.log(y.S) + y.A - e.A * jnp.log(y.A)) + y.I - e.I * jnp.log(y.I)


def formulas(ledger: Ledger) -> None:
    forms = ledger.forms
    ledger.formula("Section 3: disease-free S", printed_s0, (forms.disease_free or {}).get("S"))
    ledger.formula("Lemma 1: R0", lambda p: printed_s0(p) * section_4_2_r0(p), forms.r0)
    S, A, I, R = (forms.symbols[x] for x in "SAIR")
    rates = {x: rate.subs(forms.values) for x, rate in forms.equations.items()}
    balance = rates["S"].subs(R, 1 - S - A - I).subs(S, sympy.solve(rates["A"], S)[0])
    balance = balance.subs(A, sympy.solve(rates["I"], A)[0])
    degree = int(sympy.degree(sympy.numer(sympy.cancel(balance)), I))
    ledger.at().value("Lemma 2: degree of the equation for I*, in lowest terms", 3, degree)


def equilibria(ledger: Ledger) -> None:
    cases = ledger.sample(40, beta_A=(0.02, 1), beta_I=(0.02, 1), c=(0.1, 20), gamma=(1e-3, 0.1))
    counts = [len(case.endemic) == (case.r0 > 1) for case in cases]
    ledger.tally("Lemma 2: endemic states", "one if R0 > 1, else none", counts, "random cases")
    case = ledger.at()
    state = case.endemic[0].state
    printed = printed_s_and_a(case.p, state["I"])
    case.value("Lemma 2: S* and A* from I*", printed, [state["S"], state["A"]])
    stable = [case.free.stable == (case.r0 < 1) for case in cases]
    ledger.tally("Theorem 1: disease-free state", "stable iff R0 < 1", stable, "random cases")
    case = ledger.at(**BELOW)
    matrices = ej.next_generation(MODEL, params=case.params)
    spectrum = np.linalg.eigvals(matrices.F - matrices.V)
    holds = np.isreal(spectrum).all() and (spectrum.real < 0).all()
    case.evidence("Section 4.1, lemma: spectrum of F - V", "real, negative", spectrum, holds)


def disease_free(ledger: Ledger) -> None:
    case = ledger.at(**BELOW)
    proofs = case.prove(region=simplex)
    case.theorem("Section 2: solutions stay non-negative", "nonnegative", proofs)
    case.theorem("Section 2: the simplex is invariant", "region_invariant", proofs)
    case.theorem(f"Theorem 2: global stability, R0 = {case.r0:.4g}", "disease_free_global", proofs)


def section_4_2(ledger: Ledger) -> None:
    case = ledger.at(gamma=0.0)
    case.value("Section 4.2: R0 for gamma = 0", section_4_2_r0(case.p), case.r0)
    count = len(case.endemic)
    claim = "Theorem 3, with the R0 of section 4.2"
    case.evidence(claim, "an endemic state", f"{count} endemic states", count > 0)


def endemic(ledger: Ledger) -> None:
    claim = "Theorem 2 where the R0 of section 4.2 exceeds 1"
    ledger.at(gamma=0.0).theorem(claim, "disease_free_global")
    case = ledger.at(**LIFELONG)
    proofs = case.prove(lyapunov=partial(volterra, 0))
    claim = f"Theorem 3, with the R0 of Lemma 1 ({case.r0:.4g})"
    case.theorem(claim, "endemic_global", proofs)
    case.theorem("Theorem 3: V' <= 0, with c1 = c2 taken at I = I*", "lyapunov", proofs)
    proofs = case.prove(lyapunov=partial(volterra, 1))
    case.theorem("Theorem 3: the same, with that weight times 1 + c I*", "lyapunov", proofs)


def figures(ledger: Ledger) -> None:
    with ledger.figure("figure_1", "Figure 1: the flows") as ax:
        MODEL.plot(ax)
    panels = {"Theorem 2": BELOW, "Theorem 3": LIFELONG, "Section 4.2": {"gamma": 0.0}}
    with ledger.figure("theorems", "Infection from five starts", columns=3) as axes:
        for ax, (name, params) in zip(axes, panels.items(), strict=True):
            case = ledger.at(**params)
            for S, A, I, R in np.random.default_rng(0).dirichlet(np.ones(4), 5):
                run = case.run(2000 if case.r0 > 1 else 250, {"S": S, "A": A, "I": I, "R": R})
                ax.semilogy(run.ts, run["A"] + run["I"])
            ax.set(title=f"{name}: {case.label}, R₀ = {case.r0:.3g}", xlabel="t", ylabel="A + I")


def all_parameters(ledger: Ledger) -> None:
    for_all(ledger, "Section 2: solutions stay non-negative", "nonnegative")
    for_all(ledger, "Section 2: a bounded region is invariant and attracts", "bounded")
    for_all(ledger, "Theorem 2: global stability", "disease_free_global", lambda p: [R0 < 1])
    claim = "Theorem 3, with the R0 of Lemma 1"
    for_all(ledger, claim, "endemic_global", lambda p: [R0 > 1, sympy.Eq(p.gamma, 0)])


PAPER = Paper(
    "cai_sun_2024",
    MODEL,
    [formulas, all_parameters, equilibria, disease_free, section_4_2, endemic, figures],
)

if __name__ == "__main__":
    main(PAPER)
