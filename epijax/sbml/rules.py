"""What a file's model needs beside its flows: starting values that follow, and derived species."""

from collections.abc import Collection, Mapping

import jax.numpy as jnp
import numpy as np

from epijax.core.rules import Rules, Values
from epijax.core.types import Time
from epijax.sbml.contents import Contents
from epijax.sbml.formulas import NOW, Formula
from epijax.sbml.program import program_of
from epijax.sbml.quantities import Quantities
from epijax.sbml.transfers import Transfer
from epijax.support.arrays import is_traced
from epijax.support.errors import some


def rules_of(
    found: Quantities,
    outputs: Mapping[str, Formula],
    hints: Mapping[str, str],
    flows: Mapping[str, Transfer],
    suggested: list[str],
) -> Rules:
    programs = {key: program_of([formula]) for key, formula in found.followers.items()}
    reads = {key: tuple(sorted(formula.names)) for key, formula in found.followers.items()}
    derived, names = program_of(list(outputs.values())), tuple(outputs)

    def follow(values: Values, given: Collection[str]) -> Values:
        known, free = dict(values), [key for key in programs if key not in given]
        for key in free:
            # NumPy keeps concrete values concrete under `jit`.
            library = jnp if is_traced([known[read] for read in reads[key]]) else np
            known[key] = library.asarray(programs[key].run(library, known)[0])
        return {key: known[key] for key in free}

    def derive(t: Time, values: Values) -> Values:
        results = derived.run(jnp, {NOW: t, **values})
        return {key: jnp.asarray(x, float) for key, x in zip(names, results, strict=True)}

    coupled = [key for key, transfer in flows.items() if not transfer.is_jump]
    return Rules(reads, follow, names, derive, hints, tuple(coupled), tuple(suggested))


def hints_for(contents: Contents, found: Quantities) -> dict[str, str]:
    """Why each id that a user may try to set is neither a parameter nor a compartment."""
    hints = {}
    for key in contents.starts.keys() - found.defaults.keys():
        formula = found.before_events.get(key, found.now.get(key))
        if formula is None:
            hints[key] = "is in the file, but no species depends on it."
        elif inputs := sorted(formula.names & found.defaults.keys()):
            hints[key] = f"follows from {some(inputs)} by the file's formulas. Use one of those."
        else:
            hints[key] = "is fixed by the file. Change it there."
    return dict(sorted(hints.items()))
