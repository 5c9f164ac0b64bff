"""All the checks of one seed."""

import time
from collections.abc import Callable, Collection, Iterator
from functools import partial

import numpy as np

from . import oracle
from .checks import check_equilibria, check_r0, check_simulate, check_threshold
from .diagram_checks import check_diagram, check_orbit, has_orbit
from .generator import generate
from .spec import Spec, delayed, delays, in_units, reordered, split
from .trial import Trial
from .verdicts import ORACLE_FAILED, RIGHT, worst

SHARES = {"order": 0.04, "split": 0.04, "periodic_orbit": 0.1, "bifurcation": 0.04}
"""The checks that compile anew, and the share of the models that each is drawn for."""

Check = Callable[[Trial], None]


def examine(seed: int, also: Collection[str] | None = None, report=lambda text: None) -> dict:
    """The record of a seed. `also` names the costly checks to make, in place of those drawn."""
    began, kinds, checks, reasons, seconds = time.process_time(), (), {}, {}, {}
    try:
        spec = generate(seed)
        kinds = spec.kinds
        report(str(spec))
        for name, trial, check in _plan(spec, also):
            before = time.process_time()
            checks[name], reason = trial.judge(check)
            seconds[name] = round(time.process_time() - before, 2)
            if checks[name] != RIGHT:
                reasons[name] = reason
            report(f"{name}: {checks[name]}. {reason}")
    except oracle.OracleError as error:
        checks["oracle"], reasons["oracle"] = ORACLE_FAILED, str(error)
    return {
        "seed": seed,
        "verdict": worst(checks.values()),
        "kinds": list(kinds),
        "checks": checks,
        "reasons": reasons,
        "seconds": seconds | {"all": round(time.process_time() - began, 2)},
    }


def _plan(spec: Spec, also: Collection[str] | None) -> Iterator[tuple[str, Trial, Check]]:
    rng, trial = np.random.default_rng([spec.seed, 1]), Trial(spec)
    drawn = [name for name, share in SHARES.items() if rng.random() < share]
    also = drawn if also is None else also
    yield from _basics("", trial)
    yield "threshold", trial, check_threshold
    if trial.model is None:
        return

    # Times that the function holds as numbers cannot be changed without compiling it anew.
    clock = 1.0 if spec.has_literal_times else rng.choice([1 / 365, 1 / 7, 24, 365])
    rescaled = in_units(spec, clock, 10 ** rng.uniform(0, 9) / spec.size)
    yield from _basics("units: ", _variant(spec, rescaled, trial.model))
    if spec.period and not spec.has_literal_times:
        delay = rng.uniform(*delays(spec))
        yield from _basics("phase: ", _variant(spec, delayed(spec, delay), trial.model), delay)
    for i, (name, rewrite) in enumerate({"order": reordered, "split": split}.items()):
        if name in also:
            rewritten = rewrite(spec, np.random.default_rng([spec.seed, 2 + i]))
            yield from _basics(f"{name}: ", _variant(spec, rewritten))

    # Cycles under constant rates are rare, so each one is checked.
    if ("periodic_orbit" in also or not spec.period) and has_orbit(spec):
        yield "periodic_orbit", trial, check_orbit
    if "bifurcation" in also and not spec.burns_out:
        yield "bifurcation", trial, check_diagram


def _basics(prefix: str, trial: Trial, start: float = 0.0) -> Iterator[tuple[str, Trial, Check]]:
    yield f"{prefix}simulate", trial, partial(check_simulate, start=start)
    yield f"{prefix}r0", trial, check_r0
    if not trial.spec.period:
        yield f"{prefix}equilibria", trial, check_equilibria


def _variant(spec: Spec, variant: Spec, model=None) -> Trial:
    if not np.isclose(oracle.r0(variant), oracle.r0(spec), 1e-6, 0):
        raise oracle.OracleError("The oracle's own R0 changes when the model is rewritten.")
    return Trial(variant, model)
