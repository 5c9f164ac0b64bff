"""Quick compilation for functions that are called on concrete values and run only briefly."""

import functools
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic

import jax
import numpy as np

from epijax.support.arrays import is_traced
from epijax.support.cache import programs_folder
from epijax.support.programs import entry_for, program_at
from epijax.support.types import Tree

_LEVEL = "xla_backend_optimization_level"
_MOST_SMALL_ENTRIES = 200
# This pass copies a loop each time that it hoists from it, which is half the cost of nested loops.
_NO_HOISTING = "xla_disable_hlo_passes", "while-loop-invariant-code-motion"
# XLA's older code generator is three times quicker, in the versions that still have it.
_OLD_EMITTERS = (("xla_cpu_use_fusion_emitters", False),)
# Handing half of a small kernel to another thread takes longer than the kernel.
_ONE_CORE = (
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
    ("xla_cpu_enable_concurrency_optimized_scheduler", False),
    ("xla_cpu_prefer_vector_width", 512),
)
_Options = tuple[tuple[str, Any], ...]
_When = Callable[..., bool] | None


@functools.cache
def _known(options: _Options) -> _Options:
    """Those of the options that this version of XLA has."""
    known, lowered = [], jax.jit(lambda x: x).lower(0.0)
    for name, value in options:
        with suppress(jax.errors.JaxRuntimeError):
            lowered.compile({name: value})
            known.append((name, value))
    return tuple(known)


def quick_jit(
    static: int, level: int | None = 0, one_core: _When = None
) -> Callable[[Callable[..., Tree]], "QuickJit[Tree]"]:
    """`jit` with the first `static` arguments static, and little optimisation of a lone call.

    Optimising takes several times longer than the rest of compilation, and a few calls never repay
    it. `level` is LLVM's, and at least 1 for large arrays; None leaves all of XLA's settings alone.
    The command keeps the compiled program for its next run. Inside a transformation, or off the
    CPU, this is plain `jit`. With no level, `one_core` tells from the arguments whether the call is
    a long loop of small kernels, which is best kept on one core.
    """
    return lambda function: QuickJit(function, static, level, one_core)


class QuickJit(Generic[Tree]):
    def __init__(
        self, function: Callable[..., Tree], static: int, level: int | None, one_core: _When = None
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._static, self._level = function, static, level
        self._full, self._one_core = jax.jit(function, static_argnums=range(static)), one_core
        self._by_options: dict[_Options, jax.stages.Wrapped] = {(): self._full}
        self._programs: dict[object, jax.stages.Compiled | None] = {}

    def __get__(self, owner: object, _: type | None = None) -> Callable[..., Tree]:
        return self if owner is None else functools.partial(self, owner)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    def __call__(self, *args: object) -> Tree:
        arrays = jax.tree.leaves(dynamic := args[self._static :])
        if is_traced(arrays) or jax.default_backend() != "cpu":
            return self._full(*args)
        # Options apply only to an outermost call, which this is made even under a caller's jit.
        with jax.core.eval_context():
            program = self._program(args)
            return program(*dynamic) if program else self._jitted(args)(*args)

    def compile_ahead(self, *args: object) -> Tree:
        """Compile now, so that threads which call at once do not each do it. Returns the shapes."""
        with jax.core.eval_context():
            if jax.default_backend() != "cpu":
                return self._full.lower(*args).compile().out_info
            return (self._program(args) or self._jitted(args).lower(*args).compile()).out_info

    def trace_ahead(self, *args: object) -> None:
        """Trace now, unless the program is kept, so that two threads do not both do it."""
        if not ((entry := self._entry(args)) and entry.exists()):
            self._full.trace(*args)

    def _program(self, args: tuple[object, ...]) -> jax.stages.Compiled | None:
        if programs_folder() is None:
            return None
        arrays, structure = jax.tree.flatten(dynamic := args[self._static :])
        key = args[: self._static], structure, *map(jax.typeof, arrays)
        if key not in self._programs:
            entry, compile_it = self._entry(args), functools.partial(self._compile_afresh, args)
            self._programs[key] = program_at(entry, dynamic, compile_it) if entry else None
        return self._programs[key]

    def _entry(self, args: tuple[object, ...]) -> Path | None:
        name = self._function, self._level
        return entry_for(name, args[: self._static], args[self._static :])

    def _jitted(self, args: tuple[object, ...]) -> jax.stages.Wrapped:
        if (options := self._options_for(args)) not in self._by_options:
            # Wrapping the plain `jit` shares its trace.
            self._by_options[options] = self._jit(self._full, options)
        return self._by_options[options]

    def _compile_afresh(self, args: tuple[object, ...]) -> jax.stages.Compiled:
        def renamed(*args: object) -> Tree:
            return self._full(*args)

        # A program from JAX's own cache loses its machine code when saved again. A new name misses.
        renamed.__name__ = f"{self._function.__name__}_{secrets.token_hex(8)}"
        return self._jit(renamed, self._options_for(args)).lower(*args).compile()

    def _options_for(self, args: tuple[object, ...]) -> _Options:
        if self._level is None:
            return _known(_ONE_CORE) if self._one_core and self._one_core(*args) else ()
        arrays = jax.tree.leaves(args[self._static :])
        is_large = any(max(np.shape(a), default=0) > _MOST_SMALL_ENTRIES for a in arrays)
        return *_known(_OLD_EMITTERS), _NO_HOISTING, (_LEVEL, max(self._level, int(is_large)))

    def _jit(self, function: Callable[..., Tree], options: _Options) -> jax.stages.Wrapped:
        return jax.jit(function, static_argnums=range(self._static), compiler_options=dict(options))
