"""A model as plain data, and the changes to it that leave its answers alone."""

from dataclasses import dataclass, replace

import numpy as np

Expression = str | float | tuple
"""A number; the name of a compartment, parameter or forcing; or `(operator, *operands)`.

The operators are `+`, `*`, `/`, `min`, `decay` (exp(-x)) and `@` (a matrix over the strata).
"""

Dimension = tuple[int, int]
"""The powers of time and of people in a parameter's unit."""

NUMBER, TIME, RATE, PER_HEAD, INFLOW = (0, 0), (1, 0), (-1, 0), (0, -1), (-1, 1)


@dataclass(frozen=True)
class Flow:
    name: str
    source: str | None
    target: str | None
    rate: Expression
    is_infection: bool = False


@dataclass(frozen=True)
class Forcing:
    """A factor `low + (high - low) * u(t - start)` of period `T`, where `shape` names u.

    `start` and `width` name parameters. `levels` are the values of u in a table.
    """

    name: str
    shape: str
    low: float
    high: float
    start: str
    width: str
    levels: tuple[float, ...] = ()


@dataclass(frozen=True)
class Pulse:
    """Moves a `fraction` of the source at `start`, `start + T`, ...; both name parameters."""

    name: str
    source: str
    target: str | None
    fraction: str
    start: str


@dataclass(frozen=True)
class Spec:
    """A model. The parameter `beta` scales transmission, and `T` is the period if there is one."""

    seed: int
    compartments: tuple[str, ...]
    strains: tuple[tuple[str, ...], ...]
    """The infected compartments of each strain."""
    flows: tuple[Flow, ...]
    params: dict[str, float | np.ndarray]
    dimensions: dict[str, Dimension]
    initial: dict[str, np.ndarray]
    """For each compartment, a value for each stratum."""
    horizon: float = 1.0
    """How long to simulate."""
    strata: int = 1
    conserved: tuple[str, ...] = ()
    """The compartments whose total never changes, in each stratum."""
    forcings: tuple[Forcing, ...] = ()
    pulses: tuple[Pulse, ...] = ()
    has_literal_times: bool = False
    """Whether the function holds the times of its forcing as numbers, and not as parameters."""
    kinds: tuple[str, ...] = ()
    """The parts that it is made of."""

    @property
    def infected(self) -> tuple[str, ...]:
        return tuple(name for name in self.compartments if any(name in s for s in self.strains))

    @property
    def period(self) -> float | None:
        return self.params.get("T")

    @property
    def size(self) -> float:
        return float(sum(part.sum() for part in self.initial.values()))

    @property
    def burns_out(self) -> bool:
        """Nothing renews the susceptible, so the only equilibria are a disease-free continuum."""
        return "burns out" in self.kinds

    def with_params(self, **changes: float) -> "Spec":
        return replace(self, params=self.params | changes)

    def __str__(self) -> str:
        lines = [f"seed {self.seed}: {', '.join(self.kinds)}"]
        for flow in self.flows:
            arrow = "=>" if flow.is_infection else "->"
            lines.append(f"{flow.name}: {flow.source} {arrow} {flow.target}, {_text(flow.rate)}")
        lines += map(str, (*self.forcings, *self.pulses))
        for values in (self.params, self.initial):
            lines.append(str({name: np.squeeze(value).tolist() for name, value in values.items()}))
        return "\n  ".join(lines)


def _text(expression: Expression) -> str:
    if not isinstance(expression, tuple):
        return str(expression)
    operator, *operands = expression
    if operator.isalpha():
        return f"{operator}({', '.join(map(_text, operands))})"
    return f"({f' {operator} '.join(map(_text, operands))})"


def in_units(spec: Spec, time: float, people: float) -> Spec:
    """The same model, with every time multiplied by `time` and every count by `people`."""
    params = {
        name: spec.params[name] * time**of_time * people**of_people
        for name, (of_time, of_people) in spec.dimensions.items()
    }
    initial = {name: value * people for name, value in spec.initial.items()}
    return replace(spec, params=params, initial=initial, horizon=spec.horizon * time)


def delays(spec: Spec) -> tuple[float, float]:
    """The range of delays after which every window and pulse still lies within [0, T)."""
    starts = [spec.params[one.start] for one in (*spec.forcings, *spec.pulses)]
    ends = [spec.params[one.start] + spec.params[one.width] for one in spec.forcings]
    return -min(starts), spec.period - max(starts + ends)


def delayed(spec: Spec, delay: float) -> Spec:
    """The same model, with all its forcing later by `delay`."""
    starts = {one.start for one in (*spec.forcings, *spec.pulses)}
    return spec.with_params(**{name: spec.params[name] + delay for name in starts})


def reordered(spec: Spec, rng: np.random.Generator) -> Spec:
    """The same model, with its compartments and flows listed in another order."""
    compartments, flows = (
        tuple(items[i] for i in rng.permutation(len(items)))
        for items in (spec.compartments, spec.flows)
    )
    return replace(spec, compartments=compartments, flows=flows)


def split(spec: Spec, rng: np.random.Generator) -> Spec:
    """The same model, with one infection and one other flow each written as two.

    The second part of the flow `name` is `name_rest`.
    """
    flows = list(spec.flows)
    for is_infection in (True, False):
        i = rng.choice([i for i, one in enumerate(spec.flows) if one.is_infection == is_infection])
        whole, share = flows[i], rng.uniform(0.05, 0.95)
        flows[i] = replace(whole, rate=("*", share, whole.rate))
        flows.append(replace(whole, name=f"{whole.name}_rest", rate=("*", 1 - share, whole.rate)))
    return replace(spec, flows=tuple(flows))
