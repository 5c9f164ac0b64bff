"""Quick compilation for functions that are called on concrete values and run for microseconds."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from epijax.core.arrays import is_traced

_CHEAP_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 0,
}
_MOST_ENTRIES = 200


@functools.cache
def _cheap_options() -> dict[str, Any]:
    """Those that this version of XLA knows."""
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda x: x).lower(0.0).compile(_CHEAP_OPTIONS)
    except jax.errors.JaxRuntimeError:
        return {"xla_backend_optimization_level": 0}
    return _CHEAP_OPTIONS


def quick_jit(static: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jit` with the first `static` arguments static, and little optimisation of a lone call.

    Optimising takes several times longer than the rest of compilation, and one call on small
    arrays never repays it. Inside a transformation, or on large arrays, this is plain `jit`.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        full = jax.jit(function, static_argnums=range(static))

        @functools.cache
        def cheap() -> Callable[..., Any]:
            # Wrapping `full` shares its trace.
            return jax.jit(full, static_argnums=range(static), compiler_options=_cheap_options())

        @functools.wraps(function)
        def call(*args: Any) -> Any:
            arrays = jax.tree.leaves(args[static:])
            if is_traced(arrays) or any(
                max(np.shape(a), default=0) > _MOST_ENTRIES for a in arrays
            ):
                return full(*args)
            # Options apply only to an outermost call, which this is made even under a caller's jit.
            with jax.core.eval_context():
                return cheap()(*args)

        return call

    return decorate
