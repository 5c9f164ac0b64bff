"""Hu, Dai and Lv (2024): SVEAIR with seasons. The model's defaults are the paper's table 1."""

from typing import Any

import jax
import numpy as np
from general import R0, for_all
from ledger import Ledger, Paper, main

import epijax as ej

MODEL = ej.catalog.sveair_periodic
BELOW = {"mu": 0.34}
PRINTED_R0 = [({}, "15.67"), (BELOW, "0.94")]


def printed_state(p: Any) -> list[float]:
    return [p.Lambda / (p.p + p.mu), p.p * p.Lambda / (p.mu * (p.p + p.mu)), 0, 0, 0, 0]


def printed_transitions(p: Any) -> np.ndarray:
    return np.array(
        [
            [p.sigma + p.mu, 0, 0],
            [-p.sigma * p.q, p.gamma1 + p.alpha + p.mu + p.delta, 0],
            [-p.sigma * (1 - p.q), -p.delta, p.gamma2 + p.alpha + p.mu],
        ]
    )


def region_g(y: Any, p: Any) -> list[Any]:
    total = y.S + y.V + y.E + y.A + y.I + y.R
    return [total <= p.Lambda / p.mu]


def matrices(ledger: Ledger) -> None:
    case = ledger.at()
    p, found = case.p, ej.next_generation(MODEL, at=0.0)
    state = printed_state(p)
    case.value("Section 3.1: disease-free state", state, [found.disease_free[x] for x in "SVEAIR"])
    force = (p.beta1 + p.amplitude) * state[0] + p.beta2 * state[1]
    case.value("Section 3.1: F(0)", np.outer([1, 0, 0], [0, force, force]), found.F)
    case.value("Section 3.1: V", printed_transitions(p), found.V)
    radius = np.exp(-p.period * np.linalg.eigvals(found.V).real.min())
    case.evidence("Section 3.1: monodromy radius of -V", "below 1", radius, radius < 1)
    case.value("Section 4: N0", 95632, sum(MODEL.initial.values()))


def printed_numbers(ledger: Ledger) -> None:
    for params, printed in PRINTED_R0:
        case = ledger.at(**params)
        case.value("Section 4: R0", printed, case.r0)
        side = "above 1" if float(printed) > 1 else "below 1"
        case.evidence("Section 4: side of R0", side, case.r0, (case.r0 > 1) == (float(printed) > 1))


def other_readings(ledger: Ledger) -> None:
    """Whether the printed R0 might be a different quantity."""
    frozen = jax.jit(jax.vmap(lambda t, params: ej.r0(MODEL, params=params, at=t), (0, None)))
    for params, printed in PRINTED_R0:
        case = ledger.at(**params)
        average = ej.next_generation(MODEL, params=params).r0_time_averaged
        case.value("Section 4: R0, if of the averaged rates", printed, average)
        largest = frozen(np.linspace(0, case.p.period, 2001), vars(case.p)).max()
        case.value("Section 4: R0, if the largest with frozen rates", printed, float(largest))


def threshold(ledger: Ledger) -> None:
    def log_radius(params: dict[str, float]) -> float:
        orbit = ej.next_generation(MODEL, params=params).orbit
        return orbit.exponents[0].real * orbit.period

    for case in (ledger.at(), ledger.at(**BELOW)):
        log = log_radius(case.params)
        computed = f"R0 = {case.r0:.6g}, radius e^{log:.6g}"
        holds = (log > 0) == (case.r0 > 1)
        case.evidence("Theorem 2: R0 and the monodromy radius", "same side of 1", computed, holds)
    case = ledger.at()
    scaled = {name: getattr(case.p, name) / case.r0 for name in ("beta1", "beta2", "amplitude")}
    case.value("Lemma 2: the radius with F divided by R0", 1, np.exp(log_radius(scaled)))


def theorems(ledger: Ledger) -> None:
    case = ledger.at()
    proofs = case.prove(region=region_g)
    case.theorem("Section 2.2: solutions stay non-negative", "nonnegative", proofs)
    case.theorem("Theorem 1: G is invariant", "region_invariant", proofs)
    ledger.at(**BELOW).theorem("Theorem 3: global stability", "disease_free_global")


def periodic_solution(ledger: Ledger) -> None:
    case, orbit = ledger.at(), ej.periodic_orbit(MODEL)
    least = min(orbit[x].min() for x in MODEL.compartments)
    computed = f"{orbit.stability}, period {orbit.period:g}, least compartment {least:.6g}"
    positive = orbit.kind == "endemic" and least > 0
    case.evidence("Theorem 5: a positive periodic solution", "exists", computed, positive)
    starts = np.random.default_rng(0).dirichlet(np.ones(7), 20) * case.p.Lambda / case.p.mu
    runs = [case.run(40 * orbit.period, dict(zip("SVEAIR", x[:6], strict=True))) for x in starts]
    reached = [
        all(np.isclose(run[x][-1], orbit.state[x], rtol=1e-4) for x in MODEL.compartments)
        for run in runs
    ]
    claim = "Abstract and section 4: that solution is unique"
    ledger.tally(claim, "unique", reached, "runs from random starts, which reach it")


def figures(ledger: Ledger) -> None:
    with ledger.figure("figure_1", "Figure 1: the flows") as ax:
        MODEL.plot(ax)
    for number, case, until in ((2, ledger.at(), 400), (3, ledger.at(**BELOW), 25)):
        run, title = case.run(until), f"Figure {number}: mu = {case.p.mu}, R₀ = {case.r0:.4g}"
        with ledger.figure(f"figure_{number}", title, 2, 2) as axes:
            for ax, name in zip(axes.flat, "SEAI", strict=True):
                ax.plot(run.ts, run[name])
                ax.set(xlabel="t", ylabel=name)


def all_parameters(ledger: Ledger) -> None:
    for_all(ledger, "Section 2.2: solutions stay non-negative", "nonnegative")
    for_all(ledger, "Theorem 1: a bounded region is invariant and attracts", "bounded")
    for_all(ledger, "Theorem 3: global stability", "disease_free_global", lambda p: [R0 < 1])
    for_all(ledger, "Theorem 4: uniform persistence", "persistence", lambda p: [R0 > 1])


PAPER = Paper(
    "hu_dai_lv_2024",
    MODEL,
    [
        matrices,
        all_parameters,
        printed_numbers,
        other_readings,
        threshold,
        theorems,
        periodic_solution,
        figures,
    ],
)

if __name__ == "__main__":
    main(PAPER)
