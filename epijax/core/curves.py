"""Smooth schedules."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from epijax.core.schedules import Schedule, increasing_times
from epijax.core.switches.modes import gentle_exp
from epijax.support.arrays import as_floats, is_traced
from epijax.support.errors import ModelError
from epijax.support.types import Array, Scalar


class Seasonal(Schedule):
    mean: Array
    amplitude: Array
    peak: Array
    period: Array

    def _on_piece(self, t: Scalar, piece: Array) -> jax.Array:
        with jax.numpy_rank_promotion("allow"):
            wave = jnp.cos(2 * jnp.pi * (t - self.peak) / self.period)
            return jnp.multiply(self.mean, 1 + self.amplitude * wave)


class _Spline(Schedule):
    times: Array
    coefficients: Array
    """Shape (pieces, 4, ...): powers of the time since the piece began, highest first."""
    log: bool = eqx.field(static=True)

    @property
    def jumps(self) -> Array:
        return self.times

    def _on_piece(self, t: Scalar, piece: Array) -> jax.Array:
        a, b, c, d = jnp.asarray(self.coefficients)[piece]
        since = t - jnp.asarray(self.times)[jnp.maximum(piece - 1, 0)]
        value = ((a * since + b) * since + c) * since + d
        return gentle_exp(value) if self.log else value


def seasonal(
    mean: ArrayLike, amplitude: ArrayLike, *, peak: ArrayLike = 0.0, period: ArrayLike = 365.25
) -> Schedule:
    """The parameter `mean * (1 + amplitude * cos(2 pi (t - peak) / period))`."""
    terms = {"mean": mean, "amplitude": amplitude, "peak": peak, "period": period}
    values = {name: as_floats(value, f"The seasonal {name}") for name, value in terms.items()}
    if not is_traced(period) and np.any(values["period"] <= 0):
        raise ModelError(f"The seasonal period must be positive, not {period!s}.")
    return Seasonal(**values)


def spline(times: ArrayLike, values: ArrayLike, *, log: bool = False) -> Schedule:
    """The natural cubic spline through `values` at `times`, constant before and after them.

    With `log`, the spline runs through the logarithms, so the parameter stays positive. Solutions
    can be differentiated in the values; the times are fixed.
    """
    from scipy.interpolate import CubicSpline

    if is_traced(times):
        raise ModelError("A spline's times are fixed. Pass them as a list or a NumPy array.")
    times = increasing_times(as_floats(times, "The times of a spline").reshape(-1))
    values = as_floats(values, "The values of a spline")
    if len(times) < 2 or values.shape[:1] != times.shape:
        raise ModelError(
            f"A spline needs two or more times and a value at each, but there are {len(times)} "
            f"times, and the values have shape {values.shape}."
        )
    if log and not is_traced(values) and np.any(values <= 0):
        raise ModelError("A spline with log=True needs positive values.")
    # The coefficients are linear in the values, so the spline of each unit vector gives the map.
    basis = np.zeros((len(times) + 1, 4, len(times)))
    basis[1:-1] = CubicSpline(times, np.eye(len(times)), bc_type="natural").c.swapaxes(0, 1)
    basis[0, 3, 0] = basis[-1, 3, -1] = 1.0
    return _Spline(times, jnp.tensordot(basis, jnp.log(values) if log else values, 1), log)
