"""Liu and Liu (2022): SIHR with hospital capacity. The defaults are figure 2 with K = 5."""

from functools import cache
from typing import Any

import numpy as np
from general import R0, for_all
from ledger import Case, Ledger, Paper, main

import epijax as ej

MODEL = ej.catalog.sihr_capacity
FIGURE_1 = {"mu": 0.1, "K": 200.0, "gamma1": 0.2, "gamma2": 0.8, "epsilon1": 0.2, "epsilon2": 0.1}
FIGURE_1A = FIGURE_1 | {"A": 10.0, "beta": 0.003}
FIGURE_1B = FIGURE_1 | {"A": 20.0, "beta": 0.03}
PRINTED_R_STAR = {5: "5.667520352", 10: "2.881267908", 20: "1.488141687", 50: "0.6522659545"}
BETAS = (5e-5, 1.2e-3)


def exits(p: Any) -> tuple[Any, Any]:
    """The rates of leaving I, when every bed is free, and of leaving H."""
    return p.r + p.gamma1 + p.epsilon1 + p.mu, p.gamma2 + p.epsilon2 + p.mu


def printed_r0(p: Any) -> Any:
    return p.beta * p.A / ((p.mu - p.B) * exits(p)[0])


def theorem_3_ratio(p: Any) -> float:
    return p.beta * p.A / ((p.mu - p.B) * (p.mu + p.epsilon1 + p.gamma1))


def printed_quadratic(p: Any) -> tuple[float, float, float]:
    """The p, q and M of equation (3)."""
    (k, m), net, beds = exits(p), p.mu - p.B, p.r / p.K
    born = p.beta * p.B * (1 + p.gamma1 / p.mu)
    q = -k * (p.beta * m + net * beds) + p.A * p.beta * beds + born * m
    q += p.beta * p.B * (1 + p.gamma2 / p.mu) * p.r + net * p.r * beds
    return (born - (k - p.r) * p.beta) * beds, q, m * (p.beta * p.A - k * net)


def printed_r0_critical(p: Any) -> float:
    square, q, _ = printed_quadratic(p)
    term = 4 * square * p.beta * p.A * exits(p)[1]
    return term / (term - q**2)


def theorem_4_count(p: Any) -> tuple[int, int]:
    """Which of the theorem's cases applies, and its number of endemic states."""
    r0, q = printed_r0(p), printed_quadratic(p)[1]
    if np.isclose(r0, 1, rtol=1e-12, atol=0):
        return (3, 1) if q > 0 else (2, 0)
    if r0 > 1:
        return 1, 1
    if q < 0:
        return 2, 0
    return (4, 2) if r0 > printed_r0_critical(p) else (6, 0)


def region_g(y: Any, p: Any) -> list[Any]:
    total = y.S + y.I + y.H + y.R
    return [total <= p.A / (p.mu - p.B)]


@cache
def diagram(beds: int) -> Any:
    return ej.bifurcation(MODEL, "beta", BETAS, params={"K": beds}, cycles=False)


def points(beds: int, kind: str) -> list[Any]:
    return [point for point in diagram(beds).points if point.kind == kind]


def formulas(ledger: Ledger) -> None:
    found = (ledger.forms.disease_free or {}).get("S")
    ledger.formula("Section 2: disease-free S", lambda p: p.A / (p.mu - p.B), found)
    ledger.formula("Section 2: R0", printed_r0, ledger.forms.r0)


def figure_1(ledger: Ledger) -> None:
    below, above = ledger.at(**FIGURE_1A), ledger.at(**FIGURE_1B)
    with ledger.figure("figure_1", "Figure 1, from a start of our choice", columns=2) as axes:
        for ax, case, part, r0 in zip(
            axes, (below, above), "ab", ("0.30303", "6.0606"), strict=True
        ):
            p, (k, m) = case.p, exits(case.p)
            case.value(f"Figure 1({part}): R0", r0, case.r0)
            printed = np.sort([p.B - p.mu, p.beta * p.A / (p.mu - p.B) - k, -m, -p.mu])
            case.value("Theorem 2: eigenvalues", printed, np.sort(case.free.eigenvalues))
            run = case.run(40, {"S": 80.0, "I": 10.0, "H": 0.0, "R": 0.0})
            ax.plot(run.ts, run["I"])
            ax.set(title=f"({part}) R₀ = {case.r0:.5g}", xlabel="t", ylabel="I")


def theorems(ledger: Ledger) -> None:
    case = ledger.at(beta=5e-5)
    proofs = case.prove(region=region_g, lyapunov=lambda y, p: y.I + y.H, vary={"beta": BETAS})
    case.theorem("Theorem 1: solutions stay non-negative", "nonnegative", proofs)
    case.theorem("Theorem 1: solutions are bounded", "bounded", proofs)
    case.theorem("Theorem 1: G attracts", "region_attracting", proofs)
    ratio = theorem_3_ratio(case.p)
    case.theorem(f"Theorem 3: global stability, ratio {ratio:.4g}", "disease_free_global", proofs)
    case.theorem("Theorem 3: V' <= 0", "lyapunov", proofs)
    case.reach("Theorem 3: global stability beyond its bound", case.p.beta / ratio, proofs)
    ledger.at(**FIGURE_1A).theorem("Figure 1(a): the infection dies out", "disease_free_global")
    ledger.at(**FIGURE_1B).theorem("Figure 1(b): the infection persists", "persistence")


def theorem_4(ledger: Ledger) -> None:
    for beds, beta in ((5, 4e-4), (50, 2e-4), (5, 2.478e-4), (5, 2e-4), (5, 1.2e-4)):
        case = ledger.at(K=beds, beta=beta)
        number, count = theorem_4_count(case.p)
        case.value(f"Theorem 4({number}): number of endemic states", count, len(case.endemic))
    case = ledger.at()
    roots = np.sort(np.roots(printed_quadratic(case.p)))
    case.value("Equation (3): I*", roots, [one.state["I"] for one in case.endemic])
    cases = ledger.sample(40, beta=(1e-4, 4e-4), K=(1, 100), B=(1e-4, 5e-3))
    counts = [theorem_4_count(case.p)[1] == len(case.endemic) for case in cases]
    ledger.tally("Theorem 4: number of endemic states", "0, 1 or 2", counts, "random cases")


def folds(ledger: Ledger) -> None:
    for beds in PRINTED_R_STAR:
        for fold in points(beds, "fold"):
            case = ledger.at(K=beds, beta=fold.value)
            square, q, _ = printed_quadratic(case.p)
            printed = [printed_r0_critical(case.p), -q / (2 * square)]
            case.value("Theorem 4(5): R0^c and I* at the fold", printed, [fold.r0, fold.state["I"]])
    widths = [sum(1 - fold.r0 for fold in points(beds, "fold")) for beds in PRINTED_R_STAR]
    computed = "widths in R0: " + ", ".join(f"{width:.4g}" for width in widths)
    claim = "Figure 2: the backward region for K = 5, 10, 20, 50"
    ledger.at().evidence(claim, "shrinks", computed, (np.diff(widths) < 0).all())


def theorem_5(case: Case, printed: str) -> None:
    p, (k, m), (point,) = case.p, exits(case.p), points(case.params["K"], "transcritical")
    # epijax scales w to w2 + w3 = 1, and v to v.w = 1. The paper has w2 = m/r and w3 = v2 = 1.
    a, b = point.a * m / p.r * (m / p.r + 1), point.b * m / p.r
    bracket = (p.B - k + p.B * p.gamma1 / p.mu) * m + p.B * p.r * (1 + p.gamma2 / p.mu)
    their_a = 2 * m / p.r * (k / (p.A * p.r) * bracket + p.r / p.K)
    theirs = [(p.mu - p.B) * k / p.A, their_a, m / p.r * p.A / (p.mu - p.B)]
    case.value("Theorem 5: beta*, a and b", theirs, [point.value, a, b])
    # The paper's definitions give a = 2 k^2 m^2 (R* - 1) / (A r^2).
    case.value("Section 4: R*, from the computed a", printed, 1 + a * p.A * (p.r / k / m) ** 2 / 2)
    direction = "backward" if float(printed) > 1 else "forward"
    case.evidence("Theorem 5: direction", direction, point.direction, direction == point.direction)


def directions(ledger: Ledger) -> None:
    for beds, printed in PRINTED_R_STAR.items():
        theorem_5(ledger.at(K=beds), printed)


def hopf_points(ledger: Ledger) -> None:
    claim = "Open: an endemic state is stable whenever R0 > 1"
    for beds in PRINTED_R_STAR:
        hopfs = [f"{h.criticality} Hopf point at R0 = {h.r0:.6g}" for h in points(beds, "hopf")]
        branches = [branch for branch in diagram(beds).branches if branch.kind == "endemic"]
        r0, stability = (np.hstack([getattr(b, x) for b in branches]) for x in ("r0", "stability"))
        unstable = r0[(stability == "unstable") & (r0 > 1)]
        computed = ", ".join(hopfs) or "no Hopf point"
        if len(unstable):
            computed += (
                f"; unstable at sampled R0 from {unstable.min():.4g} to {unstable.max():.4g}"
            )
        case = ledger.at(K=beds)
        case.evidence(claim, "left open", computed, not len(unstable))
        if len(below := stability[r0 < 1 - 1e-9]):
            count = int((below == "stable").sum())
            computed = f"stable at {count} of {len(below)} points of the branch"
            case.evidence(
                "Open: a stable endemic state for R0 < 1", "left open", computed, count > 0
            )


def open_question(ledger: Ledger) -> None:
    claim = "Open: the endemic state is globally stable"
    for params in (FIGURE_1B, {"K": 20, "beta": 5e-4}, {"K": 5, "beta": 2.8e-4}):
        ledger.at(**params).theorem(claim, "endemic_global", printed="left open")
    with ledger.figure("regimes", "The open question: where the endemic state is stable") as ax:
        chart = ej.regimes(MODEL, {"beta": BETAS, "K": (2, 120)}, grid=8)
        chart.plot(ax, r0=True)
    for point in chart.points:
        if point.kind == "direction flip":
            case = ledger.at(K=point.values["K"])
            p, (k, m) = case.p, exits(case.p)
            born = p.B * ((p.mu + p.gamma1) * m + p.r * (p.mu + p.gamma2))
            r_star = (p.K * k * born + p.A * p.mu * p.r**2) / (p.K * p.mu * k**2 * m)
            case.value("Theorem 5: R* where the direction flips", 1, r_star)


def figure_2(ledger: Ledger) -> None:
    with ledger.figure("figure_2", "Figure 2, with the computed stability", 2, 2) as axes:
        for ax, beds in zip(axes.flat, PRINTED_R_STAR, strict=True):
            diagram(beds).plot(ax, y="I", r0=True)
            ax.set_title(f"K = {beds}")


def all_parameters(ledger: Ledger) -> None:
    for_all(ledger, "Theorem 1: solutions stay non-negative", "nonnegative")
    for_all(ledger, "Theorem 1: a bounded region is invariant and attracts", "bounded")
    claim = "Theorem 3: global stability"
    for_all(ledger, claim, "disease_free_global", lambda p: [theorem_3_ratio(p) < 1])
    for_all(ledger, "Beyond the paper: uniform persistence", "persistence", lambda p: [R0 > 1])


PAPER = Paper(
    "liu_liu_2022",
    MODEL,
    [
        formulas,
        all_parameters,
        figure_1,
        theorems,
        theorem_4,
        folds,
        directions,
        hopf_points,
        open_question,
        figure_2,
    ],
)

if __name__ == "__main__":
    main(PAPER)
