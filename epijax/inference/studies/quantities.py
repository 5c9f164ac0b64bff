"""The numbers of a study. Each is fixed, or unknown with a prior."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, biject_to
from numpyro.distributions.transforms import Transform

from epijax.core.types import Param
from epijax.inference.studies.priors import Prior, as_prior, is_prior
from epijax.support.checks import check_size
from epijax.support.errors import StudyError, brief, unknown_name
from epijax.support.types import Array

Values = Mapping[str, Array]
"""A value for every unknown, by name."""

_MOST_ENTRIES = 20_000_000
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
    axes: tuple[tuple[str, ...], ...] = ()
    """Labels along each axis, where they mean more than positions."""
    is_noise: bool = False
    """Whether it shapes only the scatter of the data, and not their expected values."""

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


class Registry:
    """Turns what the user wrote into quantities, and keeps the unknowns among them."""

    def __init__(self) -> None:
        self.unknowns: dict[str, Unknown] = {}

    def quantity(
        self,
        name: str,
        raw: object,
        shape: tuple[int, ...] = (),
        within: tuple[float, float] = ANY,
        *,
        axes: tuple[tuple[str, ...], ...] = (),
        is_noise: bool = False,
    ) -> Quantity:
        """From a prior, a number, or a list of either along the first axis."""
        check_size(math.prod(shape), name, "Give it fewer times.", StudyError, _MOST_ENTRIES)
        if is_prior(raw):
            return self._unknown(Unknown(name, as_prior(raw, name), shape, axes, is_noise), within)
        if isinstance(raw, list | tuple) and any(is_prior(part) for part in raw):
            if shape[:1] != (len(raw),):
                raise StudyError(f"{name} lists {len(raw)} entries, but needs shape {shape}.")
            parts = (self.quantity(f"{name}_{i}", g, shape[1:], within) for i, g in enumerate(raw))
            return Stacked(tuple(parts))
        try:
            value = np.broadcast_to(np.asarray(raw, dtype=float), shape)
        except (TypeError, ValueError):
            wanted = f"numbers of shape {shape}" if shape else "a number"
            raise StudyError(
                f"{name} must be {wanted}, or a prior such as 'Uniform(0, 2)', not {brief(raw)}."
            ) from None
        if not np.all(np.isfinite(value) & (within[0] <= value) & (value <= within[1])):
            raise StudyError(f"{name} is {raw}, but must lie in [{within[0]:g}, {within[1]:g}].")
        return Fixed(tuple(value.ravel().tolist()), shape)

    def _unknown(self, unknown: Unknown, within: tuple[float, float]) -> Unknown:
        name, prior = unknown.name, unknown.prior
        if name in self.unknowns:
            raise StudyError(f"Two unknowns would be named {name!r}. Rename a parameter or stream.")
        if prior.distribution.shape() not in ((), unknown.shape):
            raise StudyError(
                f"The prior of {name} has shape {prior.distribution.shape()}, but {name} has shape "
                f"{unknown.shape}. Give one prior for all entries, or one of that shape."
            )
        if prior.bounds[0] < within[0] or prior.bounds[1] > within[1]:
            raise StudyError(
                f"{name} must lie in [{within[0]:g}, {within[1]:g}], but its prior {prior.text} "
                "reaches outside. Choose one that does not, such as LogNormal, Beta, or "
                "TruncatedNormal with low= and high=."
            )
        self.unknowns[name] = unknown
        return unknown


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
