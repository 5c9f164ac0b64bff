"""The assumptions under which the search starts: the user's, the default signs, and ranges."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.theorems.assumptions import default_signs, solved
from epijax.proofs.theorems.bounds import find_box
from epijax.proofs.theorems.formulas import ZERO, doubtful_factors, inequality, ordered, terms_of
from epijax.proofs.theorems.hints import HintSearch
from epijax.proofs.theorems.rational import RationalModel
from epijax.proofs.theorems.referee import Unproved
from epijax.proofs.theorems.regime import Regime


def regimes_of(model: RationalModel, given: Sequence[Relational]) -> list[Regime]:
    """The main regime. If infection could arrive from outside, also the one in which it does."""
    hints = HintSearch([x.name for x in model.field])
    equal, inequalities = solved([r.xreplace(model.fixed) for r in given])
    values = {p: v for p, v in model.values.items() if p not in {*equal, *model.fixed}}
    signs = default_signs(values, inequalities)
    regime = _with_ranges(Regime(model, [*signs, *inequalities], equal, hints))
    unset = [p for p in values if (p >= 0) in signs]
    switches = [p for p in unset if sympy.Tuple(*regime.arrivals.values()).has(p)]
    main = _with_threshold(_without(regime, switches), given)
    try:
        find_box(main)
    except Unproved:  # What is off in the model may be what lets its population grow.
        main = _with_threshold(_without(regime, unset), given) if unset != switches else main
    if not switches:
        return [main]
    opened = [r.lhs > 0 if r.lhs in switches and r in signs else r for r in regime.inequalities]
    return [main, Regime(model, opened, equal, hints)]


def _without(regime: Regime, names: Sequence[Symbol]) -> Regime:
    zeros = dict.fromkeys(names, ZERO)
    kept = [r.xreplace(zeros) for r in regime.inequalities]
    kept = [r for r in kept if r is not sympy.true]
    return Regime(regime.model, kept, regime.equal | zeros, regime.hints) if names else regime


def _with_ranges(regime: Regime) -> Regime:
    """Nothing may leave an empty compartment, and new infections are never negative."""
    faces = [f.xreplace({x: ZERO}) for x, f in regime.field.items()]
    sides = {sign * g: sign for g in regime.sides for sign in (1, -1)}
    amounts = [
        k
        for rate in (*faces, *regime.new.values())
        for k in terms_of(rate.xreplace(sides), regime.states).values()
    ]
    return _assuming(regime, amounts)


def _assuming(regime: Regime, amounts: Sequence[Expr]) -> Regime:
    """With each doubtful factor of these keeping the sign that it has at the model's values."""
    for factor in _at_extremes(amounts, list(regime.model.waves)):
        value = factor.xreplace(regime.point)
        if not value.is_real or regime.holds(factor, ">=") or regime.holds(-factor, ">="):
            continue
        if value == 0:
            value = factor.xreplace(dict.fromkeys(factor.free_symbols, ZERO)) or 1
        relation = inequality(factor * sympy.sign(value), strict=factor.xreplace(regime.point) != 0)
        regime = Regime(regime.model, [*regime.inequalities, relation], regime.equal, regime.hints)
    return regime


def _at_extremes(amounts: Sequence[Expr], waves: Sequence[Symbol]) -> Iterator[Expr]:
    for amount in amounts:
        present = [w for w in waves if amount.has(w)]
        for corner in itertools.product((-1, 1), repeat=len(present)):
            yield from doubtful_factors(amount.xreplace(dict(zip(present, corner, strict=True))))


def _with_threshold(regime: Regime, given: Sequence[Relational]) -> Regime:
    """With what a disease-free state needs: births that equal deaths, or that are fewer."""
    named = sympy.Tuple(*given).free_symbols
    if regime.free is None or not any(regime.free.values()):
        none = dict.fromkeys(regime.infected, ZERO)
        calm = sympy.Tuple(*(f.xreplace(none) for f in regime.field.values()))
        used = [p for p in ordered(calm.free_symbols - named) if regime.model.values.get(p)]
        last = {regime.model.values[p]: p for p in used}
        twins = {p: last[regime.model.values[p]] for p in used if p not in last.values()}
        with suppress(Unproved):
            kept = [r for r in regime.inequalities if r.lhs not in twins or r.rhs != 0]
            other = Regime(regime.model, kept, regime.equal | twins, regime.hints)
            regime = other if twins and other.linear else regime
    losses = list(regime.linear.v.diagonal()) if regime.linear else []
    return _assuming(regime, [*(regime.free or {}).values(), *losses])
