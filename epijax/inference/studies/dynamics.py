"""What makes a study's epidemic random: its `dynamics`, `dt`, `noise`, `drift` and `particles`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from epijax.core.model import system_of
from epijax.core.types import Compartments
from epijax.inference.studies.expressions import names_in
from epijax.inference.studies.formulas import read_later
from epijax.inference.studies.inputs import Inputs
from epijax.inference.studies.names import refuse_late
from epijax.inference.studies.quantities import (
    POSITIVE,
    Fixed,
    Lookup,
    Quantity,
    Term,
    Unknown,
    nodes,
    within,
)
from epijax.inference.studies.registry import Registry
from epijax.inference.studies.streams import Stream
from epijax.inference.studies.varying import Steps, positive_number
from epijax.support.checks import check_size, checked_count
from epijax.support.errors import StudyError, brief, unknown_name

KINDS = ("deterministic", "stochastic", "gaussian")
PARTICLES, MOST_PARTICLES, _MOST_STEPS = 500, 10_000_000, 1_000_000
_GAUSSIAN_LIKELIHOODS = ("normal", "lognormal", "poisson", "negative_binomial")
# The keys of a table whose text is no expression.
_LABELS = ("kind", "each", "source", "target")
# A delay is followed until this share is left, which then arrives on the last day.
_LATE_SHARE = 1e-3
# Times that are decimal years differ from whole steps by their rounding.
SLACK = 1 - 1e-6


@dataclass(frozen=True)
class Dynamics:
    kind: str
    dt: float
    most_steps: int
    """Between two times of the grid."""
    noise: tuple[tuple[str, Quantity], ...]
    """Flows, each with the intensity of the white noise on its rate."""
    drift: tuple[tuple[str, Quantity], ...]
    """Parameters, each with the volatility of its logarithm."""
    memories: tuple[int, ...]
    """For each stream, the days of events that its delay keeps."""

    def refusal(self, what: str, remedy: str) -> StudyError:
        return StudyError(f"With dynamics = {self.kind!r}, {what}. {remedy}")


def described(dynamics: Dynamics | None) -> list[str]:
    if dynamics is None:
        return []
    what = "a Markov chain" if dynamics.kind == "stochastic" else "a Gaussian diffusion"
    return [
        f"The epidemic is {what}, in steps of at most {dynamics.dt:g}."
        + "".join(f" The flow {name} has white noise." for name, _ in dynamics.noise)
        + "".join(f" The parameter {name} drifts." for name, _ in dynamics.drift)
    ]


def random_choices(kind: object, **options: Any) -> dict[str, Any]:
    """As a study stores them: not at all, if it is deterministic."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise StudyError(unknown_name("kind of dynamics", kind, KINDS))
    given = {key: value for key, value in options.items() if value is not None}
    unused = {"deterministic": list(options), "gaussian": ["particles"]}.get(kind, [])
    for key in filter(given.__contains__, unused):
        raise StudyError(
            f"`{key}` has no effect with dynamics = {kind!r}. Remove it, or use 'stochastic'."
        )
    if kind == "deterministic":
        return {}
    if "dt" not in given:
        raise StudyError(
            f"dynamics = {kind!r} needs `dt`, the longest step. Try a "
            f"{'tenth' if kind == 'stochastic' else 'half'} of the shortest mean stay."
        )
    for key, name in (("noise", "infection"), ("drift", "beta")):
        if not isinstance(given.get(key, {}), Mapping):
            raise StudyError(
                f"`{key}` must be a table such as {{ {name} = 0.1 }}, not {brief(given[key])}."
            )
    if "particles" in given:
        count = checked_count(given["particles"], "particles", 2, MOST_PARTICLES, StudyError)
        given["particles"] = count
    return given | {"dynamics": kind, "dt": positive_number(given["dt"], "`dt`")}


def build_dynamics(
    choices: Mapping[str, Any],
    inputs: Inputs,
    streams: tuple[Stream, ...],
    grid: np.ndarray,
    registry: Registry,
) -> Dynamics | None:
    if "dynamics" not in choices:
        return None

    def sizes(key: str, kind: str) -> tuple[tuple[str, Quantity], ...]:
        for name in (table := choices.get(key, {})):
            system_of(inputs.model).require(name, kind)
        return tuple(
            (k, registry.quantity(f"{k}_{key}", v, (), POSITIVE)) for k, v in table.items()
        )

    steps = np.ceil(np.diff(grid) / choices["dt"] * SLACK)
    check_size(steps.sum(), "The steps of `dt`", "Raise it.", StudyError, _MOST_STEPS)
    noise, drift = sizes("noise", "flow"), sizes("drift", "parameter")
    refuse_late((noise, drift), "final", "result")
    registry.warnings += _left_behind(choices, inputs)
    memories = tuple(map(_memory, streams))
    return Dynamics(choices["dynamics"], choices["dt"], int(steps.max()), noise, drift, memories)


def _left_behind(choices: Mapping[str, Any], inputs: Inputs) -> list[str]:
    """Of parameters and pulses that are written in terms of a drifting parameter."""
    written = {**choices.get("derived", {}), **choices["params"], **choices["estimate"]}

    def read(raw: object) -> set[str]:
        found, waiting = set[str](), [raw]
        while waiting:
            if isinstance(part := waiting.pop(), Mapping) and "file" not in part:
                waiting += [value for key, value in part.items() if key not in _LABELS]
            elif isinstance(part, list | tuple):
                waiting += part
            elif isinstance(part, str):
                found |= (new := set(names_in(part)) - found)
                waiting += [written.get(name) for name in new - set(inputs.model.compartments)]
        return found

    readers = {name: written[name] for name in inputs.model.params if name in written}
    return [
        f"{reader} is computed from {name} without its drift, and does not follow it. To make it "
        "follow, write the relation in the model. Otherwise, give the shared value its own name."
        for reader, raw in (readers | {"A pulse": choices.get("pulses")}).items()
        for name in choices.get("drift", {})
        if name in read(raw)
    ]


def _memory(stream: Stream) -> int:
    if (delay := stream.delay) is None:
        return 0
    if isinstance(delay, Fixed):
        return len(delay.entries)
    if any(isinstance(part, Unknown | Lookup) for part, _ in nodes(delay)):
        return delay.days  # type: ignore[attr-defined]
    with jax.ensure_compile_time_eval():
        shares = np.asarray(delay.of({}))
    return min(int(np.sum(shares.sum() - np.cumsum(shares) > _LATE_SHARE)) + 1, len(shares))


def check_dynamics(
    dynamics: Dynamics,
    inputs: Inputs,
    streams: tuple[Stream, ...],
    derived: tuple[tuple[str, Term], ...],
    initial: Compartments,
) -> list[str]:
    """Refuse whatever the filter would not honour, and return the warnings."""
    system, refusal = system_of(inputs.model), dynamics.refusal
    if not jax.config.read("jax_enable_x64"):
        raise refusal("single precision would lose people", "Unset JAX_ENABLE_X64.")
    if system.net_flows:
        raise refusal("a wrapped ODE does not say who moves where", "Write the model as flows.")
    if inputs.onset is not None:
        raise refusal("`onset` is not supported", "Estimate a starting value, or add imports.")
    if any(lookup.key.startswith("final.") for lookup in within(derived, Lookup)):
        raise refusal("final(...) is no function of the unknowns", "Remove it from `derived`.")
    for stream in streams:
        if stream.correlation is not None:
            raise refusal("`correlation` is not supported", "Use `noise` or `drift` in its place.")
        for name in _drifting_in(stream, dynamics, inputs):
            raise refusal(
                f"{stream.name!r} would read {name} without its drift", "Observe a flow instead."
            )
    texts = [
        f"{label} reads {name} at a later time without its drift, so it is not the value then. "
        "fit.rt() follows the drift."
        for label, term in derived
        for name in _drifting_in(read_later(term.rule), dynamics, inputs)
    ]
    if dynamics.kind == "gaussian":
        _check_gaussian(dynamics, inputs, streams)
        return texts
    own = system.pulses(np.zeros(()), np.ones(system.layout.size), system.default_params)
    if any(pulse.assigns for pulse in own):
        raise refusal("an event that assigns values is not supported", "Write it as an ej.pulse.")
    fixed = {name: np.asarray(v) for name, v in initial.items() if name not in inputs.starts.names}
    broken = [name for name, v in fixed.items() if np.any(np.abs(v - np.round(v)) > 1e-6)]
    if broken and sum(np.sum(v) for v in initial.values()) < 2:
        raise refusal("`initial` counts whole people, not shares", "Multiply by the population.")
    return texts + [f"The start of {name} is rounded to whole people." for name in broken]


def _drifting_in(rules: object, dynamics: Dynamics, inputs: Inputs) -> list[str]:
    """The drifting parameters that these rules read. No rule sees the drift itself."""
    read, own = {lookup.key for lookup in within(rules, Lookup)}, dict(inputs.params)
    return [
        name
        for name, _ in dynamics.drift
        if read & {f"params.{name}", f"scaled.{name}"}
        or any(part == own.get(name) for part, _ in nodes(rules))
    ]


def _check_gaussian(dynamics: Dynamics, inputs: Inputs, streams: tuple[Stream, ...]) -> None:
    def refuse(what: str) -> None:
        raise dynamics.refusal(f"{what} is not supported", "Use dynamics = 'stochastic'.")

    if inputs.pulses or system_of(inputs.model).pulse_routes:
        refuse("a pulse")
    for name, rule in inputs.params:
        if any(within(steps.times, Unknown) for steps in within(rule, Steps)):
            refuse(f"an unknown time of a step in {name}")
    for stream in streams:
        if stream.likelihood not in _GAUSSIAN_LIKELIHOODS:
            refuse(f"the {stream.likelihood} likelihood")
        if stream.has_limits:
            refuse("`limit`")
