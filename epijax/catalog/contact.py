"""The SIRS model with immigration, for any contact function."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from epijax.catalog.models.sirs_immigration import flows_with, sirs_immigration
from epijax.core.flows import Flow
from epijax.core.model import Model, model, system_of
from epijax.core.namespace import Namespace
from epijax.core.tracing import users_code
from epijax.core.types import Overrides, Time
from epijax.support.errors import ModelError
from epijax.support.types import Scalar

_SIZES = np.geomspace(1e-6, 1e10, 3201)
_ROUNDING = 1e-10


def sirs_with_contact(
    contact: Callable[[Scalar], Scalar], *, params: Overrides = None, initial: Overrides = None
) -> Model:
    """`sirs_immigration` with the incidence contact(N) S I.

    Li, Zhang and Ma (2004) ask that contact > 0, contact' <= 0 and (N contact)' >= 0. These are
    checked at 200 sizes a decade from N = 1e-6 to 1e10, which can refute them but proves nothing.
    `params` and `initial` change the defaults.
    """
    _check_conditions(contact)
    defaults = {k: v for k, v in sirs_immigration.params.items() if k not in ("beta", "u", "h")}

    def flows(t: Time, y: Namespace, p: Namespace) -> dict[str, Flow]:
        """SIRS with immigration and a contact rate of the user's (Li, Zhang and Ma 2004)."""
        return flows_with(contact, y, p)

    def build(params: Overrides, initial: Overrides) -> Model:
        return model(
            compartments=sirs_immigration.compartments,
            infected=sirs_immigration.infected,
            params=params,
            initial=initial,
            name="sirs_with_contact",
        )(flows)

    plain = system_of(build(defaults, sirs_immigration.initial))
    return build(plain.resolve_params(params), plain.resolve_initial(initial))


def _check_conditions(contact: Callable[[Scalar], Scalar]) -> None:
    with users_code("The contact function"):
        both = jax.value_and_grad(lambda n: jnp.asarray(contact(n), float))
        value, slope = map(np.asarray, jax.jit(jax.vmap(both))(_SIZES))
    noise = _ROUNDING * np.abs(value)
    conditions = {
        "contact(N) > 0": np.isfinite(value) & (value > 0),
        "contact'(N) <= 0": _SIZES * slope <= noise,
        "(N contact(N))' >= 0": value + _SIZES * slope >= -noise,
    }
    first_failures = {
        text: np.argmin(holds) for text, holds in conditions.items() if not holds.all()
    }
    if first_failures:
        text = min(first_failures, key=first_failures.__getitem__)
        raise ModelError(
            f"The contact function breaks the condition {text} at N = "
            f"{_SIZES[first_failures[text]]:.3g}. Change it, or write the model with @ej.model, "
            "which asks for no such condition."
        )
