"""Proofs that the infection dies out, and that the disease-free state is globally stable."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import sympy

from epijax.proofs.claims import Argument, Claim, Inconclusive, undecided
from epijax.proofs.exact.decide import HUGE, Answer, decide
from epijax.proofs.exact.equations import BRANCHING, TIME, combination
from epijax.proofs.exact.rationals import rounded
from epijax.proofs.exact.regions import derivative, evaluator, sample, simplified
from epijax.proofs.exact.weights import search_weights
from epijax.proofs.methods.comparison import periodic_comparison
from epijax.proofs.methods.uninfected import Point, linearised, settling, with_comparison_bounds
from epijax.proofs.setting import Setting

_SAMPLES = 3000
_STRICT = "V' < 0 there wherever there is infection (decided exactly)."
_LASALLE_ORDER = 3


def disease_free_claims(setting: Setting, free: Point | None, rng: Any) -> dict[str, Claim]:
    """`extinction` and `disease_free_global`. The simplest bounds that serve are used."""
    if not setting.is_dissipative:
        return {"disease_free_global": undecided("no compact global attractor was found")}
    methods = [_perron_function if setting.is_autonomous else periodic_comparison]
    methods.append(partial(_searched_function, rng=rng))
    for search in (False, True):
        setting, tried = with_comparison_bounds(setting, free, search=search), []
        for method in methods:
            try:
                return _concluded(setting, free, method(setting, free))
            except Inconclusive as reason:
                tried.append(reason)
    return dict.fromkeys(("extinction", "disease_free_global"), undecided(*tried))


def _concluded(setting: Setting, free: Point | None, argument: Argument) -> dict[str, Claim]:
    starts, bounds = setting.describe_starts(), [*map(str, setting.limits)]
    first = f"By comparison, the global attractor lies where {', '.join(bounds)}."
    steps = [*([first] if bounds else []), *argument.steps]
    certificate = argument.certificate | {"bounds": bounds}
    claims = {"extinction": Argument(argument.method, steps, certificate).claim(starts)}
    try:
        why = settling(setting, setting.equations.infected, free)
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
    return claims | {"disease_free_global": whole.claim(starts)}


def _rate(setting: Setting, weights: list[Any]) -> Any:
    return simplified(combination(weights, map(setting.field.get, setting.equations.infected)))


def _decreases(setting: Setting, weights: list[Any]) -> Answer:
    return decide(
        _rate(setting, weights) < 0, [*setting.eventually, sum(setting.equations.infected) > 0]
    )


def _linear_argument(
    setting: Setting, source: str, weights: list[Any], step: str = _STRICT
) -> Argument:
    function = combination(weights, setting.equations.infected)
    last = "V is constant backwards from where it is greatest on the attractor, so V = 0 there."
    certificate = {"V": str(function), "V'": str(_rate(setting, weights))}
    method = f"a linear Lyapunov function with {source} weights"
    return Argument(method, [f"Let V = {function}.", step, last], certificate)


def _perron_function(setting: Setting, free: Point | None) -> Argument:
    if free is None:
        raise Inconclusive("Perron weights: no single exact disease-free state was found")
    infected = setting.equations.infected
    jacobian = linearised(setting.field, infected, free)
    for weights in _perron_weights(setting, free, jacobian):
        if _decreases(setting, weights):
            return _linear_argument(setting, "Perron", weights)
    for vector in jacobian.T.nullspace():  # R0 is exactly one.
        weights = list(vector / max(vector, key=abs))
        if min(weights) > 0 and _is_lasalle(setting, weights):
            step = "V' <= 0 there, and no solution with infection keeps V' = 0 (LaSalle's step)."
            return _linear_argument(setting, "Perron", weights, step)
    raise Inconclusive("a linear function with Perron weights: V' < 0 was not shown")


def _searched_function(setting: Setting, free: Point | None, rng: Any) -> Argument:
    infected = setting.equations.infected
    try:
        weights = _search(setting, infected, 1, partial(_decreases, setting), rng)
    except Inconclusive as reason:
        raise Inconclusive(f"a linear function with searched weights: {reason}") from None
    return _linear_argument(setting, "searched", weights)


def _search(setting: Setting, summed: Any, sign: int | None, check: Any, rng: Any) -> list[Any]:
    """Weights on the compartments `summed`, whose sum then falls in proportion to the infection."""
    states, cases = setting.equations.states, sympy.Add(*setting.equations.infected)
    points = sample([*setting.starts, *setting.limits], states, _SAMPLES, rng).clip(0)
    points = np.column_stack([points, rng.uniform(0, float(setting.period or 1), len(points))])
    terms = evaluator([setting.field[x] / cases for x in summed], [*states, TIME])
    return search_weights(terms, [sign] * len(summed), points, check, [*states, TIME], rng)


def _perron_weights(setting: Setting, free: Point, jacobian: Any) -> Iterator[list[Any]]:
    """Shuai and van den Driessche's u V^-1, with u raised a little so that V' is strict."""
    new = linearised(setting.equations.new_infections, setting.equations.infected, free)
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


def _is_lasalle(setting: Setting, weights: list[Any]) -> bool:
    rate, given = (
        _rate(setting, weights),
        [*setting.eventually, sum(setting.equations.infected) > 0],
    )
    if not decide(rate <= 0, given):
        return False
    for _ in range(_LASALLE_ORDER):
        given = [*given, sympy.Eq(rate, 0)]
        if decide(False, given):
            return True
        if rate.has(*BRANCHING):
            break
        rate = derivative(rate, setting.field)
    return False


def burnout(setting: Setting, rng: Any, *tried: object) -> Claim:
    """Extinction because infection uses up something finite, as in a closed epidemic."""
    infected, states = setting.equations.infected, setting.equations.states
    rates, cases = list(setting.field.values()), sympy.Add(*infected)

    def check(weights: list[Any]) -> Answer:
        return decide(HUGE * simplified(combination(weights, rates)) <= -cases, setting.always)

    try:
        weights = _search(setting, states, None, check, rng)
    except Inconclusive as reason:
        return undecided(*tried, f"a linear function of all compartments: {reason}")
    if not decide(derivative(cases, setting.field) >= -HUGE * cases, setting.always):
        return undecided(*tried, "no bound on the rate at which infection falls")
    function = combination(weights, states)
    steps = [
        f"W = {function} is bounded, and W' <= -k ({cases}) for some k > 0 (decided exactly).",
        f"So {cases} has a finite integral. It falls at a bounded rate, so it tends to zero.",
    ]
    argument = Argument("a decreasing linear function", steps, {"W": str(function)})
    return argument.claim(setting.describe_starts())
