"""Li, Zhang and Ma (2004): SIRS with immigration. The parameter values are ours."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from general import R0, for_all
from ledger import Case, Ledger, Paper, main
from scipy.optimize import brentq

import epijax as ej

MODEL = ej.catalog.sirs_immigration
BILINEAR = {"u": 1.0, "h": 0.0, "beta": 0.0005}
SATURATING = {"u": 100.0, "h": 1.0}
ARRIVALS = {"b": 0.05, "beta": 0.05}
RANGES = {"beta": (0.05, 5), "u": (1, 1000), "gamma": (0.01, 1), "epsilon": (1e-3, 0.1)}
# Each has alpha > d + 2 epsilon, which is 0.03.
BEYOND = [
    BILINEAR | {"alpha": 0.2},
    {"alpha": 0.04},
    {"alpha": 0.2, "beta": 0.9},
    {"alpha": 2.0, "beta": 5.0},
    SATURATING | {"alpha": 0.2, "beta": 0.9},
    ARRIVALS | {"alpha": 0.2},
]


def contact(p: Any, N: Any) -> Any:
    return p.beta / (p.u + p.h * N)


def printed_r0(p: Any) -> Any:
    share = (p.epsilon + (1 - p.c) * p.d) / (p.d + p.epsilon)
    return contact(p, p.A / p.d) * p.A / p.d * share / (p.d + p.gamma + p.alpha)


def printed_endemic(p: Any, b: float) -> list[float]:
    """I*, R* and N* from equations (18) and (19). The text has 1 for b; b = 0 gives (7)."""
    waning = p.d + p.epsilon

    def balance(N: float) -> float:
        slope = (p.alpha + p.d) * waning + p.gamma * p.d
        left = contact(p, N) * (slope * N - (waning + p.alpha * p.c + p.gamma) * p.A)
        arrivals = b * p.alpha * p.A / (p.A - p.d * N)
        return left - p.alpha * waning * (p.d + p.gamma + p.alpha - arrivals)

    N = brentq(balance, 1e-9 * p.A / p.d, (1 - 1e-9) * p.A / p.d)
    R = ((p.alpha * p.c + p.gamma) * p.A - p.gamma * p.d * N) / (p.alpha * waning)
    return [(p.A - p.d * N) / p.alpha, R, N]


def lemma_h(p: Any, u: Any, omega: float, theta: float) -> Any:
    return contact(p, u) * (u - omega) - theta * (contact(p, omega) - contact(p, u))


def region_omega(y: Any, p: Any) -> list[Any]:
    total = y.S + y.I + y.R
    return [total <= p.A / p.d]


def lyapunov(y: Any, p: Any, e: Any) -> Any:
    """The V of Theorem 1.6, with its integral worked out for standard incidence."""
    N, rest = y.S + y.I + y.R, e.S + e.I + e.R
    integral = p.beta * (1 - e.S / rest) * (N - rest * jnp.log(N))
    square = p.alpha / (2 * p.gamma) * p.beta / N * (y.R - e.R) ** 2
    return p.alpha * (y.I - e.I * jnp.log(y.I)) + square + integral


def _irn(state: Any) -> list[float]:
    return [state["I"], state["R"], sum(state.values())]


def formulas(ledger: Ledger) -> None:
    forms = ledger.forms
    ledger.formula("Theorem 1.1: R0", printed_r0, forms.r0)
    found = (forms.disease_free or {}).get("R")
    ledger.formula("Theorem 1.1: disease-free R", lambda p: p.c * p.A / (p.d + p.epsilon), found)
    for name, rate in {"lambda N": lambda N: 0.5 * N, "lambda/N": lambda N: 0.5 / N}.items():
        try:
            ej.catalog.sirs_with_contact(rate)
            fault = ""
        except ej.ModelError as refusal:
            fault = str(refusal).split(". ")[0]
        claim = f"Introduction: the conditions on the contact rate, for {name}"
        ledger.at().evidence(claim, "met", fault or "met at every size tried", not fault)


def equilibria(ledger: Ledger) -> None:
    for params in ({}, BILINEAR, SATURATING):
        case = ledger.at(**params)
        found = _irn(case.endemic[0].state)
        case.value("Theorem 1.1: I*, R*, N* from (7)", printed_endemic(case.p, 0), found)
    case = ledger.at(**ARRIVALS)
    found = _irn(case.endemic[0].state)
    case.value("Theorem 2.1: I*, R*, N* from (19) as printed", printed_endemic(case.p, 1), found)
    case.value("Theorem 2.1: the same with b restored", printed_endemic(case.p, case.p.b), found)


def sampled(ledger: Ledger) -> None:
    cases, of = ledger.sample(40, alpha=(1e-3, 2), **RANGES), "random cases"
    counts = [len(case.endemic) == (case.r0 > 1) for case in cases]
    ledger.tally("Theorem 1.1: endemic states", "one if R0 > 1, else none", counts, of)
    stable = [case.free.stable == (case.r0 < 1) for case in cases]
    ledger.tally("Theorem 1.5: disease-free state", "stable iff R0 < 1", stable, of)
    sizes = np.geomspace(1, 1e4, 200)
    signs = [((sizes - 500) * lemma_h(case.p, sizes, 500, 400) > 0).all() for case in cases]
    ledger.tally("Lemma 1.2: (u - omega) h(u), for omega = 500, theta = 400", "positive", signs, of)
    arriving = ledger.sample(40, alpha=(1e-3, 2), b=(1e-3, 0.5), **RANGES)
    kinds = [[one.kind for one in case.equilibria] == ["endemic"] for case in arriving]
    ledger.tally("Theorem 2.1: equilibria for b > 0", "one, endemic", kinds, of)
    stable = [one.stable for case in cases + arriving for one in case.endemic]
    ledger.tally("Theorems 1.6 and 2.3: endemic state", "locally stable", stable, "states")


def theorems(ledger: Ledger) -> None:
    case = ledger.at()
    p, end = case.p, case.run(4000, {"S": 100.0, "I": 0.0, "R": 0.0})
    limit = [0, p.c * p.A / (p.d + p.epsilon), p.A / p.d]
    case.value("Theorem 1.1: limit from I(0) = 0", limit, _irn({x: end[x][-1] for x in "SIR"}))
    proofs = case.prove(region=region_omega, lyapunov=lyapunov)
    case.theorem("Theorem 1.1: solutions stay non-negative", "nonnegative", proofs)
    case.theorem("Theorem 1.1: the closure of Omega is invariant", "region_invariant", proofs)
    case.theorem("Theorem 1.6: local stability", "endemic_local", proofs)
    signs = (proofs["endemic_local"].certificate or {}).get("sign_stable_in")
    computed = f"in {', '.join(signs)}" if signs else "not found to be"
    case.evidence("Theorem 1.6: the Jacobian is sign stable", "in I, R, N", computed, bool(signs))
    case.theorem("Theorem 1.6: V' <= 0", "lyapunov", proofs)
    case.theorem("Theorem 1.6: global stability", "endemic_global", proofs)
    for claim, name, params in [
        ("Theorem 1.4: R0 < 1", "disease_free_global", {"epsilon": 0.0, "beta": 0.1}),
        ("Theorem 1.4: R0 = 1", "disease_free_global", {"epsilon": 0.0, "beta": 0.1625}),
        ("Theorem 1.4: R0 > 1", "endemic_global", {"epsilon": 0.0}),
        ("Theorem 1.4: R0 > 1", "endemic_global", BILINEAR | {"epsilon": 0.0}),
        ("Theorem 1.5: R0 < 1", "disease_free_global", {"beta": 0.1}),
        ("Theorem 1.6: global stability", "endemic_global", SATURATING),
        ("Theorem 2.2: global stability", "endemic_global", ARRIVALS | {"epsilon": 0.0}),
        ("Theorem 2.3: local stability", "endemic_local", ARRIVALS),
        ("Theorem 2.3: global stability", "endemic_global", ARRIVALS),
    ]:
        ledger.at(**params).theorem(claim, name)


def _starts(case: Case, count: int) -> list[dict[str, float]]:
    shares = np.random.default_rng(0).dirichlet(np.ones(4), count)[:, :3]
    return [dict(zip("SIR", row, strict=True)) for row in shares * case.p.A / case.p.d]


def _settles(case: Case, start: Any) -> bool:
    rest = case.endemic[0]
    run = case.run(3000 + 30 / abs(rest.eigenvalues[0].real), start)
    return all(np.isclose(run[x][-1], rest.state[x], rtol=1e-4) for x in "SIR")


def open_question(ledger: Ledger) -> None:
    claim = "Open: global stability for alpha > d + 2 epsilon"
    for params in BEYOND:
        ledger.at(**params).theorem(claim, "endemic_global", printed="left open")
    cases = [
        case
        for case in ledger.sample(150, alpha=(0.01, 3), **RANGES)
        if case.p.alpha > case.p.d + 2 * case.p.epsilon and case.r0 > 1
    ]
    settled = [_settles(case, start) for case in cases for start in _starts(case, 4)]
    ledger.tally(claim, "left open", settled, f"runs, from {len(cases)} random cases")


def figures(ledger: Ledger) -> None:
    with ledger.figure("figure_1", "Figure 1: the flows") as ax:
        MODEL.plot(ax)
    panels = {
        "Theorem 1.5": {"beta": 0.1},
        "Theorem 1.6": {},
        "Theorem 2.3": ARRIVALS,
        "Left open": BEYOND[2],
    }
    with ledger.figure("theorems", "Runs from eight starts, and their limit", 2, 2) as axes:
        for ax, (name, params) in zip(axes.flat, panels.items(), strict=True):
            case = ledger.at(**params)
            for start in _starts(case, 8):
                run = case.run(1000, start)
                ax.plot(run["S"] + run["I"] + run["R"], run["I"], linewidth=1)
            I, _, N = _irn(next(one for one in case.equilibria if one.stable).state)
            ax.plot(N, I, "ko")
            ax.set(title=f"{name}: {case.label}", xlabel="N", ylabel="I")


def all_parameters(ledger: Ledger) -> None:
    def bound(p: Any) -> Any:
        return p.alpha <= p.d + 2 * p.epsilon

    free, endemic = "disease_free_global", "endemic_global"
    # Between them, these cover every u and h that are not both 0.
    for contact in ({}, BILINEAR):
        row = partial(for_all, ledger, **contact)
        row("Theorem 1.1: solutions stay non-negative", "nonnegative")
        row("Theorem 1.1: a bounded region is invariant and attracts", "bounded")
        row("Theorem 1.5: global stability", free, lambda p: [R0 < 1])
        row("Theorem 1.6: local stability", "endemic_local", lambda p: [R0 > 1])
        row("Theorem 1.6: global stability", endemic, lambda p: [R0 > 1, bound(p)])
        row("Open: global stability for alpha > d + 2 epsilon", endemic, lambda p: [R0 > 1])
        row = partial(for_all, ledger, assume=["epsilon = 0"], **contact)
        row("Theorem 1.4: the disease-free state", free, lambda p: [R0 <= 1])
        row("Theorem 1.4: the endemic state", endemic, lambda p: [R0 > 1])
        row = partial(for_all, ledger, further=True, **contact)
        row("Theorem 2.3: local stability", "endemic_local")
        row("Theorem 2.3: global stability", endemic, lambda p: [bound(p)])
        row = partial(for_all, ledger, assume=["epsilon = 0"], further=True, **contact)
        row("Theorem 2.2: global stability", endemic)


PAPER = Paper(
    "li_zhang_ma_2004",
    MODEL,
    [formulas, all_parameters, equilibria, sampled, theorems, open_question, figures],
)

if __name__ == "__main__":
    main(PAPER)
