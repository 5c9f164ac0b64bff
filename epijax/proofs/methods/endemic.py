"""Global stability of an endemic state: reduce the equations, try each method, and join the steps.

A method shows that a closed part of the equations, the core, converges. The rest must then be
linear. A reduction by totals that are only approached (a limit system) also needs persistence.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import sympy

from epijax.proofs.claims import Argument, Claim, Inconclusive, undecided
from epijax.proofs.exact.decide import supremum
from epijax.proofs.exact.intervals import Root
from epijax.proofs.exact.regions import Rng, Side, relations
from epijax.proofs.exact.totals import core_of, decoupled, eliminations, is_affine, reduced
from epijax.proofs.methods.dulac import dulac
from epijax.proofs.methods.local import written
from epijax.proofs.methods.persistence import Persistence
from epijax.proofs.methods.quadratic import quadratic
from epijax.proofs.methods.uninfected import with_comparison_bounds
from epijax.proofs.methods.volterra import volterra
from epijax.proofs.premises import Premises
from epijax.symbolic.types import Expr, Field, Point, Symbol


@dataclass(frozen=True)
class _View:
    """The field where `equalities` hold, and the closed part of it that drives infection."""

    equalities: list[Side]
    field: Field
    core: Field
    elimination: Point


def endemic_global(
    premises: Premises, root: Root, persistent: Persistence | None, rng: Rng
) -> Iterator[Claim]:
    """Yield the claim as it stands after each method. `root` must be locally stable."""
    seeds = persistent.carriers if persistent else premises.equations.infected
    condition, filled = _starts(premises, root, persistent)
    is_persistent = persistent is not None and condition == persistent.starts
    limits = [side for side in premises.limits if side.sign == 0] if is_persistent else []
    equalities = [*premises.totals, *limits]
    smallest = _smallest_view(premises, equalities, seeds)
    attempts: list[tuple[str, _View, Callable[[], Argument]]] = []
    for used in [premises.totals, equalities][: 1 + bool(limits)]:
        field = decoupled(premises.field, used)
        view = _View(used, field, _with_linear_rest(field, seeds), {})
        attempts.append(("a Volterra function", view, partial(volterra, view.core, root)))

    def planar() -> Argument:
        if not is_persistent and len(smallest.core) <= 2:
            raise Inconclusive("it needs persistence, to rule out the boundary")
        forms = (x.xreplace(smallest.elimination) for x in premises.field if x in filled)
        positive = [f for f in forms if f.free_symbols and f.free_symbols <= smallest.core.keys()]
        cases = sympy.Add(*seeds).xreplace(smallest.elimination)
        given = relations(_projected(premises, smallest))
        return dulac(smallest.core, root, given, positive, cases)

    def searched() -> Argument:
        nonlocal premises
        premises = with_comparison_bounds(premises, None, search=True)
        return quadratic(smallest.core, root, _projected(premises, smallest), rng)

    attempts.append(("Dulac's criterion", smallest, planar))
    attempts.append(("a Volterra and quadratic function", smallest, searched))
    tried: dict[str, str] = {}
    for name, view, method in attempts:
        try:
            argument = method()
        except Inconclusive as reason:
            tried[name] = f"{name}: {reason}"
            yield undecided(*tried.values())
            continue
        yield premises.claim(_joined(premises, root, view, argument), condition, state=root.middle)
        return


def _starts(
    premises: Premises, root: Root, persistent: Persistence | None
) -> tuple[list[Expr], set[Symbol]]:
    """The weakest condition on a start that makes positive all that is positive at the root."""
    needed = {x for x in premises.field if root.middle[x] != 0}
    if persistent:
        firsts = [[]] if persistent.has_arrivals else [[x] for x in persistent.carriers]
        if all(needed <= premises.filled_from(first) for first in firsts):
            return persistent.starts, needed
    infected = [x for x in premises.equations.infected if x in needed]
    chosen = infected if needed <= premises.filled_from(infected) else needed
    return [x for x in premises.field if x in chosen], needed


def _with_linear_rest(field: Field, seeds: Sequence[Symbol]) -> Field:
    """The core of `seeds`, or the whole field if the rest is not linear with the core at rest."""
    core = core_of(field, seeds)
    rest = {x: rate for x, rate in field.items() if x not in core}
    return core if core and is_affine(rest, constants=core) else field


def _smallest_view(premises: Premises, equalities: list[Side], seeds: Sequence[Symbol]) -> _View:
    views = []
    order = [*premises.equations.uninfected, *premises.equations.infected]
    for elimination in eliminations(equalities, order):
        field = reduced(premises.field, elimination)
        drivers = sympy.Add(*seeds).xreplace(elimination).free_symbols
        views.append(_View(equalities, field, _with_linear_rest(field, drivers), elimination))
    return min(views, key=lambda view: (len(view.elimination.keys() & set(seeds)), len(view.core)))


def _projected(premises: Premises, view: _View) -> list[Side]:
    """Sides in the core's variables alone, which hold on every limit set."""
    others = {x: sympy.S.Zero for x in premises.field if x not in view.core}
    forms = [sign * x for x in view.core for sign in (1, -1)]
    for side in (*premises.starts, *premises.limits):
        form = sympy.expand(side.form.xreplace(view.elimination)).xreplace(others)
        form -= form.xreplace(dict.fromkeys(view.core, sympy.S.Zero))
        forms += [sign * form for sign in side.signs if form != 0]
    return [Side(form, 1, supremum(form, premises.eventually)) for form in dict.fromkeys(forms)]


def _joined(premises: Premises, root: Root, view: _View, argument: Argument) -> Argument:
    limits = [str(side) for side in view.equalities if side not in premises.totals]
    steps = ["The endemic state x* is enclosed by Krawczyk's test, and stable by Routh's."]
    if limits:
        steps.append(f"Every limit set lies where {', '.join(limits)}. Take the equations there.")
    steps += [f"The equations of {', '.join(map(str, view.core))} are closed.", *argument.steps]
    if rest := [str(x) for x in premises.field if x not in view.core]:
        steps.append(f"Totals and stable linear equations then bring {', '.join(rest)} to rest.")
    steps.append(
        "By persistence, every limit set holds a point with infection, and so holds x*. Since x* "
        "is stable, the solution tends to it."
    )
    needs_persistence = limits or "B" in argument.certificate or not argument.certificate
    bounds = [*map(str, premises.limits)]
    certificate = {**argument.certificate, "state": written(root), "bounds": bounds}
    return Argument(argument.method, steps if needs_persistence else steps[:-1], certificate)
