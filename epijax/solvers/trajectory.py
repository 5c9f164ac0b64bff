"""The result of a run."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from epijax.core.model import Model, system_of
from epijax.solvers.integrate import Status
from epijax.support.arrays import is_traced
from epijax.support.display import Block, Result, Table, Tabular, draw, jsonable, pd
from epijax.support.types import Array, Axes, Frame, MaybeAxes

# As a share of the largest compartment: a hundred times the solver's usual tolerance.
_SIGN_NOISE = 3e-5


class Trajectory(Tabular, eqx.Module):
    """Compartments at the times `ts`, and each flow's total between them. A JAX pytree.

    Arrays have time first, then any strata; `vmap` puts its axis before both. `run["I"]` keeps the
    strata, and `run["I[child]"]` sums those with that label. `status` is 0 for success, 1 for the
    step limit, 2 for a solution that stopped being finite, 3 for a bad start, pulse or times, and
    4 for a rate too sudden for an exact stochastic run. From a failure on, values are NaN.
    """

    model: Model = eqx.field(static=True)
    ts: jax.Array
    _states: dict[str, jax.Array]
    _incidence: dict[str, jax.Array]
    status: jax.Array
    _derived: dict[str, Array] = eqx.field(default_factory=dict)
    """The species of an SBML file that are constant, or given by a rule."""

    __repr__ = Result.__repr__

    @property
    def ok(self) -> jax.Array:
        return self.status == Status.OK

    @property
    def warnings(self) -> tuple[str, ...]:
        if is_traced(self):
            return ()
        failed = int(np.sum(np.asarray(self.status) != Status.OK))
        texts = [f"{failed} failed and hold NaN: see `.status`."] if failed else []
        return (*texts, *self._wrong_signs()[:1])

    def _wrong_signs(self) -> list[str]:
        def extreme(pick: np.ufunc, array: Array) -> float:
            return pick.reduce(np.asarray(array), axis=None)

        system, texts = system_of(self.model), []
        noise = _SIGN_NOISE * max(extreme(np.fmax, part) for part in self._states.values())
        for name in self.model.compartments:
            if extreme(np.fmin, self[name]) < -noise:
                values = np.reshape(self[name], (self.status.size, self.ts.shape[-1], -1))
                time, stratum = np.argwhere((values < -noise).any(axis=0))[0]
                texts.append(
                    f"{system.layout.labels_of(name)[stratum]} is negative at t = "
                    f"{np.ravel(self.ts)[time]:g}. Check the signs of the parameters, and that "
                    "every flow out of a compartment stops when it is empty."
                )
        return texts + [
            f"Flow {name!r} runs backwards throughout. Check the signs of its parameters."
            for name, counts in ({} if system.net_flows else self._incidence).items()
            if extreme(np.fmax, counts) <= 0 and extreme(np.fmin, counts) < -noise
        ]

    def __getitem__(self, compartment: str) -> jax.Array:
        if isinstance(compartment, str) and compartment in self._derived:
            return jax.numpy.asarray(self._derived[compartment])
        return self._read(self._states, compartment, "compartment")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            # A model's function reads y.I, so run.I is a natural guess.
            is_compartment = name in vars(self).get("_states", ())
            hint = f" Write run[{name!r}]." if is_compartment else ""
            raise AttributeError(f"A trajectory has no attribute {name!r}.{hint}")

    def incidence(self, flow: str) -> jax.Array:
        """The integral of a flow from each time to the next: one value fewer than `ts`."""
        return self._read(self._incidence, flow, "flow")

    def _read(self, arrays: dict[str, jax.Array], text: str, kind: str) -> jax.Array:
        if isinstance(text, str) and text in arrays:
            return arrays[text]
        system = system_of(self.model)
        return system.layout.total(arrays, system.select(text, kind))

    def to_frame(self, *, incidence: bool = False) -> Frame:
        """A column for each compartment and stratum, indexed by time (and by member, if many).

        With `incidence`, the columns are the flows, and each row is the interval that starts at
        its time.
        """
        names = self.model.flows if incidence else (*self.model.compartments, *self._derived)
        arrays = self._incidence if incidence else {**self._states, **self._derived}
        layout, members = system_of(self.model).layout, self.status.shape
        ts = np.broadcast_to(self.ts, (*members, self.ts.shape[-1]))
        ts = ts[..., :-1] if incidence else ts
        index = pd.Index(ts.ravel(), name="t")
        if members:
            member = np.repeat(np.arange(self.status.size), ts.shape[-1])
            index = pd.MultiIndex.from_arrays([member, index], names=["member", "t"])
        return pd.DataFrame(
            np.hstack([np.reshape(arrays[name], (ts.size, -1)) for name in names]),
            index=index,
            columns=[label for name in names for label in layout.labels_of(name)],
        )

    def to_dict(self) -> dict[str, Any]:
        return jsonable(
            {
                "model": self.model.name,
                **({"strata": self.model.strata} if self.model.strata else {}),
                "times": self.ts,
                "states": {name: self[name] for name in (*self.model.compartments, *self._derived)},
                "incidence": {name: self.incidence(name) for name in self.model.flows},
                "warnings": self.warnings,
            }
        )

    def plot(self, ax: MaybeAxes = None, *, incidence: bool = False) -> Axes:
        """Draw each compartment, or with `incidence` each flow, summed over strata."""
        return draw("trajectory", self, ax, incidence=incidence)

    def _blocks(self) -> list[Block]:
        if is_traced(self):
            return [f"A traced trajectory of {self.model.name}."]
        if self.status.ndim:
            return [f"{self.status.size} trajectories of {self.model.name}."]
        ts = np.asarray(self.ts)
        rows = []
        for name in self.model.compartments:
            total = np.reshape(self[name], (len(ts), -1)).sum(axis=1)
            rows.append((name, total[0], total[-1], total.max(), ts[total.argmax()]))
        totals = [(name, np.sum(self.incidence(name))) for name in self.model.flows]
        return [
            f"{self.model.name} from t = {ts[0]:g} to {ts[-1]:g}, at {len(ts)} times.",
            Table("Compartments", ("name", "first", "last", "highest output", "at t"), rows),
            Table("Flows", ("name", "total"), totals),
        ]
