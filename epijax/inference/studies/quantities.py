"""The numbers of a study. Each is fixed, or unknown with a prior."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import biject_to

from epijax.inference.studies.priors import Prior, as_prior, is_prior
from epijax.support.errors import StudyError, brief, unknown_name

Values = Mapping[str, Any]
"""A value for every unknown, by name."""

ANY, POSITIVE, FRACTION = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


class Quantity(Protocol):
    """Hashable, so that a study's structure can be static under `jit`."""

    def of(self, values: Values) -> Any: ...


@dataclass(frozen=True)
class Fixed:
    entries: tuple[float, ...]
    shape: tuple[int, ...]

    def of(self, values: Values) -> Any:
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

    def of(self, values: Values) -> Any:
        return values[self.name]

    @cached_property
    def distribution(self) -> Any:
        """The prior, repeated to this shape."""
        prior = self.prior.distribution
        return prior.expand(self.shape[: len(self.shape) - prior.event_dim])

    @property
    def transform(self) -> Any:
        """From the real line to the prior's support."""
        return biject_to(self.prior.distribution.support)

    @cached_property
    def free_shape(self) -> tuple[int, ...]:
        return tuple(self.transform.inverse_shape(self.shape))


@dataclass(frozen=True)
class Stacked:
    parts: tuple[Quantity, ...]

    def of(self, values: Values) -> Any:
        return jnp.stack([part.of(values) for part in self.parts])


class Registry:
    """Turns what the user wrote into quantities, and keeps the unknowns among them."""

    def __init__(self) -> None:
        self.unknowns: dict[str, Unknown] = {}

    def quantity(
        self,
        name: str,
        given: Any,
        shape: tuple[int, ...] = (),
        within: tuple[float, float] = ANY,
        **traits: Any,
    ) -> Quantity:
        """From a prior, a number, or a list of either along the first axis."""
        if is_prior(given):
            return self._unknown(Unknown(name, as_prior(given, name), shape, **traits), within)
        if isinstance(given, list | tuple) and any(is_prior(part) for part in given):
            if shape[:1] != (len(given),):
                raise StudyError(f"{name} lists {len(given)} entries, but needs shape {shape}.")
            parts = enumerate(given)
            return Stacked(
                tuple(self.quantity(f"{name}_{i}", g, shape[1:], within) for i, g in parts)
            )
        try:
            value = np.broadcast_to(np.asarray(given, dtype=float), shape)
        except (TypeError, ValueError):
            wanted = f"numbers of shape {shape}" if shape else "a number"
            raise StudyError(
                f"{name} must be {wanted}, or a prior such as 'Uniform(0, 2)', not {brief(given)}."
            ) from None
        if not np.all(np.isfinite(value) & (within[0] <= value) & (value <= within[1])):
            raise StudyError(f"{name} is {given}, but must lie in [{within[0]:g}, {within[1]:g}].")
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
    table: Any, where: str, *, required: Iterable[str] = (), optional: Iterable[str] = ()
) -> None:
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
