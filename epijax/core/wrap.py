"""A diffrax-style `f(t, y, args)` as a model."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from epijax.core.flows import Flow, flow, infection
from epijax.core.model import Model
from epijax.core.namespace import Namespace
from epijax.core.types import Overrides, Time
from epijax.support.errors import ModelError, unknown_name

OdeFunction = Callable[[Any, jax.Array, Any], Any]


def wrap(
    vector_field: OdeFunction,
    *,
    compartments: Sequence[str],
    infected: Sequence[str],
    new_infections: OdeFunction,
    params: Overrides = None,
    initial: Overrides = None,
    period: float | str | None = None,
    strata: Mapping[str, Sequence[str]] | None = None,
    stiff: bool = False,
    name: str | None = None,
) -> Model:
    """Make a model from `vector_field(t, y, args)`, which returns the derivatives.

    `y` is an array with a row for each compartment. `args` holds the parameters by name
    (`args.beta`, `args["beta"]`) and in declared order (`beta, gamma = args`).
    `new_infections(t, y, args)` returns a dict from infected compartments to the rate at which new
    infections enter them. That flow is named `infection`, or `infection_X` for each compartment X
    if there are several; the rest of X's derivative is the flow `net_X`. Other arguments are as in
    `ej.model`.
    """
    names = tuple(compartments)

    def flows(t: Time, y: Namespace, p: Namespace) -> dict[str, Flow]:
        state = jnp.stack(tuple(y))
        change = _by_compartment(vector_field(t, state, p), names)
        arrivals = new_infections(t, state, p)
        if not isinstance(arrivals, Mapping):
            raise ModelError(
                "`new_infections` must return a dict from infected compartments to rates, such as "
                "{'I': beta * S * I}."
            )
        result = {
            "infection" if len(arrivals) == 1 else f"infection_{key}": infection(None, key, rate)
            for key, rate in arrivals.items()
        }
        for key in names:
            result[f"net_{key}"] = flow(None, key, change[key] - arrivals.get(key, 0.0))
        return result

    flows.__doc__ = vector_field.__doc__
    return Model(
        flows,
        compartments=compartments,
        infected=infected,
        params=params,
        initial=initial,
        period=period,
        strata=strata,
        stiff=stiff,
        name=name or getattr(vector_field, "__name__", None),
        net_flows=True,
    )


def _by_compartment(
    change: Collection[jax.Array], names: tuple[str, ...]
) -> Mapping[str, jax.Array]:
    if len(change) != len(names):
        raise ModelError(
            f"The vector field returns {len(change)} derivatives for {len(names)} compartments. "
            "Return one for each, in the order of `compartments`."
        )
    if not isinstance(change, Mapping):
        return dict(zip(names, change, strict=True))
    for key in change:
        if key not in names:
            raise ModelError(unknown_name("compartment", key, names))
    return change
