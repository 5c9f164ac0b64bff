"""The numbers of a study. Each is fixed, unknown with a prior, or a function of others."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, biject_to
from numpyro.distributions.transforms import Transform

from epijax.core.calls import value_at
from epijax.core.types import Param
from epijax.inference.studies.combined import combine
from epijax.inference.studies.priors import Prior
from epijax.support.errors import StudyError, brief, unknown_name
from epijax.support.types import Array

Values = Mapping[str, Any]
"""An array for every unknown, by name, and what any `Lookup` needs."""

Axes = tuple[tuple[str, ...], ...]
NOW = "<now>"
"""The key of the one time at which expressions are wanted, if they are not wanted as schedules."""

_T = TypeVar("_T")
ANY, POSITIVE, FRACTION = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


class Quantity(Protocol):
    """Hashable, so that a study's structure can be static under `jit`."""

    def of(self, values: Values) -> Array: ...


class Rule(Protocol):
    """A quantity that may also be a schedule."""

    def of(self, values: Values) -> Param: ...


@dataclass(frozen=True)
class Fixed:
    entries: tuple[float, ...]
    shape: tuple[int, ...]

    def of(self, values: Values) -> Array:
        return np.reshape(self.entries, self.shape)


@dataclass(frozen=True)
class Unknown:
    name: str
    prior: Prior
    shape: tuple[int, ...]
    axes: Axes = ()
    """Labels along each axis, where they mean more than positions."""

    def of(self, values: Values) -> Array:
        return values[self.name]

    @cached_property
    def distribution(self) -> Distribution:
        """The prior, repeated to this shape."""
        prior = self.prior.distribution
        return prior.expand(self.shape[: len(self.shape) - prior.event_dim])

    @property
    def transform(self) -> Transform:
        """From the real line to the prior's support."""
        return biject_to(self.prior.distribution.support)

    @cached_property
    def free_shape(self) -> tuple[int, ...]:
        return tuple(self.transform.inverse_shape(self.shape))


@dataclass(frozen=True)
class Stacked:
    parts: tuple[Quantity, ...]

    def of(self, values: Values) -> Array:
        return jnp.stack([part.of(values) for part in self.parts])


@dataclass(frozen=True)
class Lookup:
    """What a study hands to its expressions beside the unknowns: `params.beta`, `state.I`."""

    key: str

    def of(self, values: Values) -> Array:
        return values[self.key]


@dataclass(frozen=True)
class Apply:
    """A function of other rules. It is a schedule if any of them is, unless `NOW` is given."""

    function: Callable[..., Any]
    arguments: tuple[Rule, ...]

    def of(self, values: Values) -> Param:
        parts = [argument.of(values) for argument in self.arguments]
        if NOW in values:
            parts = [value_at(part, values[NOW]) for part in parts]
        return combine(self.function, parts)


@dataclass(frozen=True)
class Term:
    """A rule, with what is known of its value before there is one."""

    rule: Rule
    shape: tuple[int, ...] = ()
    axes: Axes = ()
    varies: bool = False
    starts: frozenset[str] = frozenset()
    """The compartments whose starting values it reads, itself or by the study's own names."""
    unpinned: frozenset[str] = frozenset()
    """Those of `starts` that stand outside `at(..., 0)`, and so may be meant to vary."""


def nodes(root: object) -> Iterator[tuple[object, int]]:
    """Every rule within a rule, or within a tuple of them, and its depth."""
    waiting = [(root, 0)]
    while waiting:
        node, depth = waiting.pop()
        if isinstance(node, tuple):
            waiting += [(part, depth) for part in node if not isinstance(part, float | int | str)]
        elif is_dataclass(node):
            yield node, depth
            if not isinstance(node, Fixed | Unknown):
                waiting += [(getattr(node, field.name), depth + 1) for field in fields(node)]


def within(root: object, kind: type[_T]) -> list[_T]:
    return [node for node, _ in nodes(root) if isinstance(node, kind)]


def check_keys(
    table: object, where: str, *, required: Iterable[str] = (), optional: Iterable[str] = ()
) -> Mapping[str, object]:
    """Refuse a table with a key that means nothing there, or without one that it needs."""
    if not isinstance(table, Mapping):
        raise StudyError(f"{where} must be a table of keys and values, not {brief(table)}.")
    known = [*required, *optional]
    for key in table:
        if key not in known:
            raise StudyError(f"In {where}: {unknown_name('key', key, known)}")
    for key in required:
        if key not in table:
            raise StudyError(f"{where} lacks the key {key!r}. Add it.")
    return table
