"""Quick compilation for functions that are called on concrete values and run only briefly."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from epijax.support.arrays import is_traced
from epijax.support.cache import programs_folder
from epijax.support.programs import program_for
from epijax.support.types import Tree

_LEVEL = "xla_backend_optimization_level"
_MOST_SMALL_ENTRIES = 200
# This pass copies a loop each time that it hoists from it, which is half the cost of nested loops.
_NO_HOISTING = {"xla_disable_hlo_passes": "while-loop-invariant-code-motion"}


@functools.cache
def _old_emitters() -> dict[str, str | bool]:
    """XLA's older code generator is three times quicker, in the versions that still have it."""
    options: dict[str, str | bool] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda x: x).lower(0.0).compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def quick_jit(
    static: int, level: int | None = 0
) -> Callable[[Callable[..., Tree]], Callable[..., Tree]]:
    """`jit` with the first `static` arguments static, and little optimisation of a lone call.

    Optimising takes several times longer than the rest of compilation, and a few calls never repay
    it. `level` is LLVM's, and at least 1 for large arrays; None leaves all of XLA's settings alone.
    The command keeps the compiled program for its next run. Inside a transformation, or off the
    CPU, this is plain `jit`.
    """

    def decorate(function: Callable[..., Tree]) -> Callable[..., Tree]:
        full = jax.jit(function, static_argnums=range(static))
        kept: dict[object, Callable[..., Tree]] = {}

        @functools.cache
        def cheap(level: int | None) -> Callable[..., Tree]:
            if level is None:
                return full
            # Wrapping `full` shares its trace.
            options = _old_emitters() | _NO_HOISTING | {_LEVEL: level}
            return jax.jit(full, static_argnums=range(static), compiler_options=options)

        @functools.wraps(function)
        def call(*args: object) -> Tree:
            arrays, structure = jax.tree.flatten(args[static:])
            if is_traced(arrays) or jax.default_backend() != "cpu":
                return full(*args)
            is_large = any(max(np.shape(a), default=0) > _MOST_SMALL_ENTRIES for a in arrays)
            effort = level if level is None else max(level, int(is_large))
            # Options apply only to an outermost call, which this is made even under a caller's jit.
            with jax.core.eval_context():
                if (folder := programs_folder()) is None or jax.local_device_count() > 1:
                    return cheap(effort)(*args)
                key = args[:static], structure, *map(jax.typeof, arrays)
                if key not in kept:
                    parts = (function, level), args[:static], args[static:]
                    kept[key] = program_for(folder, lambda: cheap(effort), *parts)
                return kept[key](*args[static:])

        return call

    return decorate
