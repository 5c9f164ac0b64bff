"""A model with some parameters left open: its compiled derivatives, and its logarithmic charts."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.continuation.averaging import SAMPLES, reduce_over_period
from epijax.analysis.continuation.axis import LENGTH, Axis
from epijax.analysis.continuation.forcing import Forcing
from epijax.analysis.equilibria.evaluation import just_inside, on_boundary
from epijax.analysis.equilibria.find import reduction_at
from epijax.analysis.equilibria.reduction import Reduction
from epijax.analysis.problem import Instant, Problem, require_concrete
from epijax.analysis.thresholds.failures import Failure
from epijax.analysis.thresholds.linear import Operator
from epijax.analysis.thresholds.reproduction import invasion
from epijax.core.system import System
from epijax.core.types import Params, Time
from epijax.support.compiling import quick_jit
from epijax.support.errors import AnalysisError
from epijax.support.types import Array

MAX_STATES = 200
_BATCH = 128

Values = Sequence[float] | np.ndarray
"""One for each axis."""
_Names = tuple[str, ...]
_Fixed = tuple[Params, list[jax.Array]]
"""Every parameter, and the mask of each axis."""


def _field(system: System, names: _Names, t: Time, point: jax.Array, fixed: _Fixed) -> jax.Array:
    """f at `point`: the state, followed by the values of the open parameters."""
    size, params = system.layout.size, dict(fixed[0])
    for i, (name, mask) in enumerate(zip(names, fixed[1], strict=True)):
        params[name] = jnp.where(mask, point[size + i], jnp.asarray(params[name]))
    return system.vector_field(t, point[:size], params)


@quick_jit(2, level=1)
def _first(system: System, names: _Names, rows: jax.Array, fixed: _Fixed) -> jax.Array:
    """For each row of a time and a point: f, beside its Jacobian."""

    def one(row: jax.Array) -> jax.Array:
        def twice(point: jax.Array) -> tuple[jax.Array, jax.Array]:
            return (_field(system, names, row[0], point, fixed),) * 2

        jacobian, value = jax.jacfwd(twice, has_aux=True)(row[1:])
        return jnp.concatenate([value[:, None], jacobian], axis=1)

    return jax.vmap(one)(rows)


@quick_jit(2)
def _higher(system: System, names: _Names, row: Array, ways: Array, fixed: _Fixed) -> jax.Array:
    """The second derivative along the first two `ways`, and the third along all three."""

    def along(function: Operator, way: jax.Array) -> Operator:
        return lambda point: jax.jvp(function, (point,), (way,))[1]

    first = along(lambda point: _field(system, names, row[0], point, fixed), ways[0])
    return jnp.stack(jax.jvp(along(first, ways[1]), (row[1:],), (ways[2],)))


class Family:
    """The model at any values of its `axes`, within the totals that hold all along them."""

    def __init__(self, problem: Problem, axes: Sequence[Axis] = ()) -> None:
        require_concrete(problem, "Branches and orbits")
        if jnp.result_type(float) != np.float64:
            raise AnalysisError("Branches and orbits need float64. Unset JAX_ENABLE_X64.")
        if len(problem.x0) > MAX_STATES:
            raise AnalysisError(
                f"Branches and orbits take up to {MAX_STATES} states, and this model has "
                f"{len(problem.x0):,}. Merge some strata."
            )
        self.problem, self.axes, self.system = problem, tuple(axes), problem.system
        self._static = (self.system, tuple(axis.name for axis in axes))
        self._fixed = jax.device_put((problem.params, [axis.mask for axis in axes]))
        self.reduction = self._reduction()
        self.free = np.array(self.reduction.coordinates.free, int)
        self.is_infected = self.system.layout.is_infected[self.free]
        is_pulsed = problem.period is not None and self.system.pulse_routes
        floors = self.forcing.floors(self.reduction.size) if is_pulsed else 0 * problem.x0
        self.floors = floors[self.free]

    @cached_property
    def forcing(self) -> Forcing:
        """Of a periodic problem, which has one axis at most."""
        return Forcing(self.problem, self.axes[0] if self.axes else None)

    def _reduction(self) -> Reduction:
        places = [share * LENGTH for share in ((0.47, 0.01, 0.99) if self.axes else (0,))]
        if self.problem.period is not None:
            return reduce_over_period(self.forcing, places)
        inner, *others = (self.at(self.values(np.full(len(self.axes), at))) for at in places)
        return reduction_at(inner, [other.params for other in others])[0]

    def values(self, coordinates: Values) -> np.ndarray:
        return np.array([axis.value(c) for axis, c in zip(self.axes, coordinates, strict=True)])

    def at(self, values: Values) -> Problem:
        params = self.problem.params
        for axis, value in zip(self.axes, values, strict=True):
            params = axis.set_to(params, value)
        return self.problem.with_params(params)

    def r0(self, values: Values) -> float | None:
        if not len(self.problem.structure.targets):
            return None
        found = invasion(self.at(values))
        return None if int(found.failure) else float(found.r0)

    def disease_free(self, values: Values) -> np.ndarray | None:
        """The state at which R0 is taken, if there is one."""
        if not len(self.problem.structure.targets):
            return None
        free = invasion(self.at(values)).free
        exists = int(free.failure) in (Failure.NONE, Failure.UNSTABLE)
        return np.array(free.state) if exists else None

    def _rows(self, times: Instant, states: np.ndarray, values: Values) -> np.ndarray:
        size = states.shape[1]
        rows = np.empty((len(states), 1 + size + len(self.axes)))
        rows[:, 0] = self.problem.time if times is None else times
        rows[:, 1 : 1 + size], rows[:, 1 + size :] = states, values
        return rows

    def derivatives(
        self, states: np.ndarray, values: Values, times: Instant = None
    ) -> list[np.ndarray]:
        """In the free entries, at each whole state: f, its Jacobian, and its slopes in the axes."""
        size, batch = states.shape[1], 1 if len(states) == 1 else _BATCH
        jets = on_boundary(self.system, states, partial(self._jets, values, times, batch))
        jets = jets[:, self.free]
        return [jets[..., 0], jets[..., 1 : 1 + size] @ self.reduction.basis, jets[..., 1 + size :]]

    def field(self, states: np.ndarray, values: Values, times: Instant = None) -> np.ndarray:
        """f in every entry, at many whole states."""
        return self._jets(values, times, _BATCH, just_inside(self.system, states))[..., 0]

    def _jets(self, values: Values, times: Instant, batch: int, states: np.ndarray) -> np.ndarray:
        rows, count = self._rows(times, states, values), len(states)
        parts = np.resize(rows, (-(-count // batch), batch, rows.shape[1]))
        return np.concatenate([_first(*self._static, x, self._fixed) for x in parts])[:count]

    def form(self, x: np.ndarray, values: Values, *ways: np.ndarray) -> np.ndarray:
        """The second or third derivative of f along directions, which may be complex.

        A direction holds the free entries, and then, if it moves them, the open parameters.
        """
        for i, way in enumerate(ways):
            if np.iscomplexobj(way):
                real, imaginary = (
                    self.form(x, values, *ways[:i], part, *ways[i + 1 :])
                    for part in (way.real, way.imag)
                )
                return real + 1j * imaginary
        whole, count = np.zeros((3, len(x) + len(self.axes))), len(self.free)
        for row, way in zip(whole, ways, strict=False):
            row[: len(x)] = self.reduction.basis @ way[:count]
            row[len(x) : len(x) + len(way) - count] = way[count:]
        (row,) = self._rows(None, just_inside(self.system, x[None]), values)
        forms = _higher(*self._static, row, whole, self._fixed)
        return np.asarray(forms)[len(ways) - 2, self.free]


class Growth(NamedTuple):
    """Rates per head, which are the slopes of the logarithms."""

    rates: np.ndarray
    in_logs: np.ndarray
    in_axes: np.ndarray
    """With respect to the axes' coordinates."""
    jacobian: np.ndarray
    """Of the plain equations, in all the free entries."""


class Face:
    """The states in which just the `present` free entries are positive, charted by logarithms.

    Logarithms need no scaling, keep states feasible, and put the branches of other faces
    infinitely far away, so that a corrector cannot slip onto them. An entry that a pulse may empty
    is raised by one of the `floors` first.
    """

    def __init__(self, family: Family, present: np.ndarray) -> None:
        self.family, self.present = family, present
        self.size, self.floors = int(present.sum()), family.floors[present]
        self.is_endemic = bool((present & family.is_infected).any())
        self._basis = family.reduction.basis[:, present].T
        self._origin = np.zeros(family.system.layout.size)
        self._origin[list(family.reduction.coordinates.dependent)] = family.reduction.totals

    def states(self, logs: np.ndarray) -> np.ndarray:
        return self._origin + (np.exp(logs) - self.floors) @ self._basis

    def logs(self, states: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(states[..., self.family.free[self.present]] + self.floors, 1e-300))

    def growth(self, logs: np.ndarray, coordinates: Values, times: Instant = None) -> Growth:
        family, present, z = self.family, self.present, np.exp(logs)
        values = family.values(coordinates)
        f, jacobian, slopes = family.derivatives(self.states(logs), values, times)
        rates = f[:, present] / z
        in_logs = jacobian[:, present][:, :, present] * z[:, None, :] / z[:, :, None]
        in_logs -= rates[:, :, None] * np.eye(self.size)
        paces = [axis.slope(c) for axis, c in zip(family.axes, coordinates, strict=True)]
        return Growth(rates, in_logs, slopes[:, present] * paces / z[:, :, None], jacobian)

    @cached_property
    def invaders(self) -> list[np.ndarray]:
        """The groups of absent entries that grow or fade together, as each strain does."""
        from scipy.sparse.csgraph import connected_components

        family, absent = self.family, np.flatnonzero(~self.present)
        logs = np.full((1, self.size), np.log(0.31 * family.reduction.size / len(self._origin)))
        middle = np.full(len(family.axes), 0.47 * LENGTH)
        if family.problem.period is None:
            links = np.abs(self.growth(logs, middle).jacobian[0])
        else:
            place, table = family.forcing.within(0.47 * LENGTH)
            times, x = table.samples(SAMPLES)[0], just_inside(family.system, self.states(logs[0]))
            at = np.full(len(family.axes), place)
            flows = self.growth(np.tile(logs, (len(times), 1)), at, times).jacobian
            pulses = family.reduction.jacobian(family.forcing.pulse_maps(place, x)[1])
            links = np.abs(np.concatenate([flows, pulses])).sum(axis=0)
        links = links[np.ix_(absent, absent)]
        count, labels = connected_components(links > 1e-25, connection="strong")
        return [absent[labels == label] for label in range(count)]

    def is_feasible(self, logs: np.ndarray) -> bool:
        """Whether the entries that the conserved totals fix are non-negative too."""
        return bool(self.states(logs).min() > -1e-9 * self.family.reduction.size)
