"""The model's equations and flows as its author wrote them, in the symbols of the theorems."""

from dataclasses import dataclass, field

import jax
import numpy as np
import sympy
from sympy import Expr, Symbol

from epijax.core.system import System
from epijax.core.types import Params, State, Time
from epijax.proofs.theorems.rational import fresh_symbol, readable_symbols
from epijax.symbolic.equations import TIME
from epijax.symbolic.trace import equations_of
from epijax.symbolic.translate import NoSymbolicForm, translate


@dataclass
class Symbols:
    """`compartments` and `parameters` are keyed by the user's names. An array's symbol is its stem.

    Without formulas, `equations` is empty and `missing` says why. With strata, `rates` is empty.
    """

    compartments: dict[str, Symbol]
    parameters: dict[str, Symbol]
    equations: dict[Symbol, Expr] = field(default_factory=dict)
    rates: dict[str, Expr] = field(default_factory=dict)
    values: dict[Symbol, Expr] = field(default_factory=dict)
    renamed: dict[Symbol, Symbol] = field(default_factory=dict)
    missing: str | None = None


def symbols_of(system: System, params: Params) -> Symbols:
    taken: set[Symbol] = set()

    def stem(name: str) -> Symbol:
        taken.add(symbol := fresh_symbol(name, taken))
        return symbol

    found = Symbols({x: stem(x) for x in system.layout.compartments}, {p: stem(p) for p in params})
    try:
        traced = equations_of(system, params)
    except NoSymbolicForm as cause:
        found.missing = str(cause)
        return found
    renamed = found.renamed = readable_symbols(traced)
    found.equations = {renamed[x]: f.xreplace(renamed) for x, f in traced.field.items()}
    found.values = {renamed[p]: value for p, value in traced.values.items()}
    for name, entries in zip(params, traced.arguments, strict=True):
        if not entries.ndim and entries.item() in renamed:
            found.parameters[name] = renamed[entries.item()]
    if system.layout.strata:
        return found
    found.compartments = dict(zip(found.compartments, found.equations, strict=True))

    def rates(t: Time, x: State, *entries: jax.Array) -> list[jax.Array]:
        by_name = system.rates(t, x, dict(zip(params, entries, strict=True)))
        return [by_name[name] for name in system.routes]

    states = np.array(traced.states, object)
    flows = translate(rates, np.array(TIME, object), states, *traced.arguments)
    for name, rate in zip(system.routes, flows, strict=True):
        found.rates[name] = sympy.S(rate.item()).xreplace(renamed)
    return found
