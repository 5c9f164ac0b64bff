"""Reporting delays, as the share of one day's events that is reported on each later day."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaincc, ndtr

from epijax.inference.studies import quantities
from epijax.inference.studies.quantities import Fixed, Quantity, Values, check_keys
from epijax.inference.studies.registry import Registry
from epijax.support.errors import StudyError, brief, unknown_name
from epijax.support.types import Array


def _gamma_excess(x: Array, mean: Array, sd: Array) -> Array:
    shape, scale = (mean / sd) ** 2, sd**2 / mean
    return mean * gammaincc(shape + 1, x / scale) - x * gammaincc(shape, x / scale)


def _lognormal_excess(x: Array, mean: Array, sd: Array) -> Array:
    sigma = jnp.sqrt(jnp.log1p((sd / mean) ** 2))
    z = jnp.log(mean / x) / sigma
    return mean * ndtr(z + sigma / 2) - x * ndtr(z - sigma / 2)


# E max(D - x, 0) for a delay D, at x > 0.
_EXCESS = {"lognormal": _lognormal_excess, "gamma": _gamma_excess}


@dataclass(frozen=True)
class Delay:
    family: str
    mean: Quantity
    sd: Quantity

    def arrived(self, values: Values, shortest: Array, longest: Array) -> Array:
        """The share that is reported by now, of events spread evenly between two ages."""
        mean, sd = self.mean.of(values), self.sd.of(values)

        def excess(age: Array) -> Array:
            beyond = _EXCESS[self.family](jnp.where(age > 0, age, 1.0), mean, sd)
            return jnp.where(age > 0, beyond, mean)

        return 1 - (excess(shortest) - excess(longest)) / (longest - shortest)


@dataclass(frozen=True)
class _Daily:
    delay: Delay
    days: int
    day: float

    def of(self, values: Values) -> Array:
        # For events spread evenly over their day, the shares are second differences of the excess.
        mean, sd = self.delay.mean.of(values) / self.day, self.delay.sd.of(values) / self.day
        excess = _EXCESS[self.delay.family](np.arange(1.0, self.days + 1), mean, sd)
        return jnp.maximum(jnp.diff(jnp.concatenate([jnp.stack([mean + 1, mean]), excess]), 2), 0.0)


def read_delay(prefix: str, key: str, table: Mapping[str, object], registry: Registry) -> Delay:
    check_keys(table, f"`{key}`", required=("mean", "sd"), optional=("distribution",))
    family = str(table.get("distribution", "lognormal")).lower()
    if family not in _EXCESS:
        raise StudyError(unknown_name("delay distribution", family, _EXCESS))
    mean, sd = (
        registry.quantity(f"{prefix}{key}_{k}", table[k], (), quantities.POSITIVE)
        for k in ("mean", "sd")
    )
    if any(isinstance(q, Fixed) and q.of({}) == 0 for q in (mean, sd)):
        raise StudyError("A delay's mean and sd must be positive. For two days exactly: [0, 0, 1].")
    return Delay(family, mean, sd)


def delay_shares(prefix: str, raw: object, days: int, day: float, registry: Registry) -> Quantity:
    """From a table with `mean` and `sd`, or a list of shares for day 0, 1, 2 and so on.

    `day` is the length of one in the model's time.
    """
    if isinstance(raw, Mapping):
        return _Daily(read_delay(prefix, "delay", raw, registry), days, day)
    if isinstance(raw, list | tuple | np.ndarray):
        shares = registry.quantity(f"{prefix}delay", raw, (len(raw),), quantities.POSITIVE)
        if isinstance(shares, Fixed) and abs(sum(shares.entries) - 1) < 1e-6:
            return shares
    raise StudyError(
        f"`delay` is {brief(raw)}. Give a table such as {{ mean = 5, sd = 2 }}, or a list of the "
        "shares reported after 0, 1, 2, ... days, summing to 1."
    )
