"""Proofs that the infection dies out, and that the disease-free state is globally stable."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import sympy

from epijax.proofs.claims import Argument, Claim, Inconclusive, undecided
from epijax.proofs.exact.decide import HUGE, Answer, decide
from epijax.proofs.exact.regions import Rng, derivative, evaluator, sample, simplified
from epijax.proofs.exact.weights import search_weights
from epijax.proofs.methods.comparison import periodic_comparison
from epijax.proofs.methods.uninfected import linearised, settling, with_comparison_bounds
from epijax.proofs.premises import Premises
from epijax.symbolic.equations import BRANCHING, TIME, combination
from epijax.symbolic.rationals import rounded
from epijax.symbolic.types import Expr, Matrix, Point, Rational, Symbol

_SAMPLES = 3000
_STRICT = "V' < 0 there wherever there is infection (decided exactly)."
_LASALLE_ORDER = 3


def disease_free_claims(premises: Premises, free: Point | None, rng: Rng) -> dict[str, Claim]:
    """`extinction` and `disease_free_global`. The simplest bounds that serve are used."""
    if not premises.is_dissipative:
        return {"disease_free_global": undecided("no compact global attractor was found")}
    methods = [_perron_function if premises.is_autonomous else periodic_comparison]
    methods.append(partial(_searched_function, rng=rng))
    for search in (False, True):
        premises, tried = with_comparison_bounds(premises, free, search=search), []
        for method in methods:
            try:
                return _concluded(premises, free, method(premises, free))
            except Inconclusive as reason:
                tried.append(reason)
    return dict.fromkeys(("extinction", "disease_free_global"), undecided(*tried))


def _concluded(premises: Premises, free: Point | None, argument: Argument) -> dict[str, Claim]:
    bounds = [*map(str, premises.limits)]
    first = f"By comparison, the global attractor lies where {', '.join(bounds)}."
    steps = [*([first] if bounds else []), *argument.steps]
    certificate = {**argument.certificate, "bounds": bounds}
    claims = {"extinction": premises.claim(Argument(argument.method, steps, certificate))}
    try:
        why = settling(premises, premises.equations.infected, free)
    except Inconclusive as reason:
        return claims | {"disease_free_global": undecided(reason)}
    steps = [
        *steps,
        f"Without infection, {why}.",
        "So the global attractor is the disease-free state alone, which is therefore stable and "
        "attracts every start.",
    ]
    if free:
        certificate = certificate | {"state": {str(x): str(value) for x, value in free.items()}}
    whole = Argument(argument.method, steps, certificate)
    return claims | {"disease_free_global": premises.claim(whole, state=free)}


def _rate(premises: Premises, weights: list[Rational]) -> Expr:
    return simplified(combination(weights, map(premises.field.get, premises.equations.infected)))


def _decreases(premises: Premises, weights: list[Rational]) -> Answer:
    return decide(_rate(premises, weights) < 0, [*premises.eventually, premises.cases > 0])


def _linear_argument(
    premises: Premises, source: str, weights: list[Rational], step: str = _STRICT
) -> Argument:
    function = combination(weights, premises.equations.infected)
    last = "V is constant backwards from where it is greatest on the attractor, so V = 0 there."
    certificate = {"V": str(function), "V'": str(_rate(premises, weights))}
    method = f"a linear Lyapunov function with {source} weights"
    return Argument(method, [f"Let V = {function}.", step, last], certificate)


def _perron_function(premises: Premises, free: Point | None) -> Argument:
    if free is None:
        raise Inconclusive("Perron weights: no single exact disease-free state was found")
    infected = premises.equations.infected
    jacobian = linearised(premises.field, infected, free)
    for weights in _perron_weights(premises, free, jacobian):
        if _decreases(premises, weights):
            return _linear_argument(premises, "Perron", weights)
    for vector in jacobian.T.nullspace():  # R0 is exactly one.
        weights = list(vector / max(vector, key=abs))
        if min(weights) > 0 and _is_lasalle(premises, weights):
            step = "V' <= 0 there, and no solution with infection keeps V' = 0 (LaSalle's step)."
            return _linear_argument(premises, "Perron", weights, step)
    raise Inconclusive("a linear function with Perron weights: V' < 0 was not shown")


def _searched_function(premises: Premises, free: Point | None, rng: Rng) -> Argument:
    infected = premises.equations.infected
    try:
        weights = _search(premises, infected, 1, partial(_decreases, premises), rng)
    except Inconclusive as reason:
        raise Inconclusive(f"a linear function with searched weights: {reason}") from None
    return _linear_argument(premises, "searched", weights)


def _search(
    premises: Premises,
    summed: Sequence[Symbol],
    sign: int | None,
    check: Callable[[list[Rational]], Answer],
    rng: Rng,
) -> list[Rational]:
    """Weights on the compartments `summed`, whose sum then falls in proportion to the infection."""
    states, cases = premises.equations.states, premises.cases
    points = sample([*premises.starts, *premises.limits], states, _SAMPLES, rng).clip(0)
    points = np.column_stack([points, rng.uniform(0, float(premises.period or 1), len(points))])
    terms = evaluator([premises.field[x] / cases for x in summed], [*states, TIME])
    return search_weights(terms, [sign] * len(summed), points, check, [*states, TIME], rng)


def _perron_weights(premises: Premises, free: Point, jacobian: Matrix) -> Iterator[list[Rational]]:
    """Shuai and van den Driessche's u V^-1, with u raised a little so that V' is strict."""
    new = linearised(premises.equations.new_infections, premises.equations.infected, free)
    with suppress(np.linalg.LinAlgError):
        stay = np.linalg.inv(np.array(new - jacobian, float))
        offspring = stay @ np.array(new, float)
        roots, vectors = np.linalg.eig(offspring.T)
        r0, left = roots.real.max(), np.abs(vectors[:, roots.real.argmax()])
        for lift in (1e-1, 1e-4, 1e-8) if r0 < 1 else ():
            weights = (left + lift * (1 - r0)) @ stay
            digits = int(-np.log10(lift * (1 - r0))) + 3
            if weights.min() > 0:
                yield [rounded(weight, digits) for weight in weights / weights.max()]


def _is_lasalle(premises: Premises, weights: list[Rational]) -> bool:
    rate, given = _rate(premises, weights), [*premises.eventually, premises.cases > 0]
    if not decide(rate <= 0, given):
        return False
    for _ in range(_LASALLE_ORDER):
        given = [*given, sympy.Eq(rate, 0)]
        if decide(False, given):
            return True
        if rate.has(*BRANCHING):
            break
        rate = derivative(rate, premises.field)
    return False


def burnout(premises: Premises, rng: Rng, *tried: object) -> Claim:
    """Extinction because infection uses up something finite, as in a closed epidemic."""
    states, rates, cases = premises.equations.states, list(premises.field.values()), premises.cases

    def check(weights: list[Rational]) -> Answer:
        return decide(HUGE * simplified(combination(weights, rates)) <= -cases, premises.always)

    try:
        weights = _search(premises, states, None, check, rng)
    except Inconclusive as reason:
        return undecided(*tried, f"a linear function of all compartments: {reason}")
    if not decide(derivative(cases, premises.field) >= -HUGE * cases, premises.always):
        return undecided(*tried, "no bound on the rate at which infection falls")
    function = combination(weights, states)
    steps = [
        f"W = {function} is bounded, and W' <= -k ({cases}) for some k > 0 (decided exactly).",
        f"So {cases} has a finite integral. It falls at a bounded rate, so it tends to zero.",
    ]
    argument = Argument("a decreasing linear function", steps, {"W": str(function)})
    return premises.claim(argument)
