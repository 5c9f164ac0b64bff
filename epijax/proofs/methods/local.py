"""Local stability of an exact equilibrium, by Routh's test and by signs alone."""

import sympy

from epijax.proofs.claims import Argument, Inconclusive
from epijax.proofs.exact import intervals
from epijax.proofs.exact.decide import decide
from epijax.proofs.exact.intervals import Box, Root, enclose, ends, is_hurwitz, sign
from epijax.proofs.exact.regions import derivative, relations
from epijax.proofs.exact.totals import eliminations, reduced
from epijax.proofs.premises import Premises
from epijax.symbolic.types import Field, FloatPoint, Matrix


def exact_equilibrium(premises: Premises, guess: FloatPoint) -> tuple[Root, Field]:
    """The equilibrium near `guess`, and the field without the totals' dependent compartments."""
    order = sorted(premises.field, key=lambda x: -guess[x])
    elimination = eliminations(premises.totals, order)[0]
    balances = premises.field | {x: x - value for x, value in elimination.items()}
    root = intervals.certified_root(balances, guess)
    require_within(premises, root.box)
    return root, reduced(premises.field, elimination)


def require_within(premises: Premises, box: Box) -> None:
    """Raise unless every equilibrium in the box that has the conserved totals is a start."""
    limits = {x: ends(interval) for x, interval in box.items()}
    known = {x: low for x, (low, high) in limits.items() if low == high}
    at_rest = [
        *(sympy.And(x >= low, x <= high) for x, (low, high) in limits.items()),
        *(sympy.Eq(rate, 0) for rate in premises.field.values()),
        *relations(premises.totals),
    ]
    for side in premises.starts:
        gap = (side.form - side.bound).xreplace(known)
        if not side.sign or gap == 0 or (found := sign(enclose(gap, box))) == -side.sign:
            continue
        if found or not decide(side.relation, at_rest):  # It may lie on the side itself.
            raise Inconclusive(f"the equilibrium is not shown to satisfy {side}")
    for form in premises.populations:
        if sign(enclose(form, box)) <= 0:
            raise Inconclusive(f"the equilibrium is not shown to satisfy {form} > 0")


def local_stability(root: Root, field: Field) -> Argument:
    field = {x: intervals.smooth_on(rate, root.box) for x, rate in field.items()}
    jacobian = sympy.Matrix(list(field.values())).jacobian(list(field))
    if not is_hurwitz(intervals.enclose_matrix(jacobian, root.box)):
        raise Inconclusive("Routh's test does not show the endemic state to be stable")
    steps = [
        "Krawczyk's test encloses exactly one equilibrium, to 30 digits.",
        "Routh's table of the Jacobian, in interval arithmetic, has a positive first column.",
    ]
    coordinates = _sign_stable_coordinates(root, field)
    if coordinates:
        steps.append(f"The Jacobian is also sign stable in ({', '.join(coordinates)}).")
    certificate = {"state": written(root), "sign_stable_in": coordinates}
    return Argument("the Routh-Hurwitz criterion", steps, certificate)


def written(root: Root) -> dict[str, str]:
    return {str(x): str(v if root.is_rational else sympy.N(v, 25)) for x, v in root.middle.items()}


def _sign_stable_coordinates(root: Root, field: Field) -> list[str] | None:
    """The compartments, perhaps with the total in place of one, in which signs give stability."""
    total, name = sympy.Add(*field), sympy.Dummy()
    box = root.box | {name: enclose(total, root.box)}
    for replaced in (None, *field):
        change = {} if replaced is None else {replaced: name - (total - replaced)}
        forms = {name if x == replaced else x: total if x == replaced else x for x in field}
        rates = [derivative(form, field).xreplace(change) for form in forms.values()]
        jacobian = sympy.Matrix(rates).jacobian(list(forms))
        if _is_sign_stable(jacobian, box):
            return [str(form) for form in forms.values()]
    return None


def _is_sign_stable(jacobian: Matrix, box: Box) -> bool:
    """Quirk and Ruppert: a negative diagonal, opposite signs in pairs, and no longer cycle."""
    signs = sympy.Matrix(*jacobian.shape, lambda i, j: sign(enclose(jacobian[i, j], box)))
    if any(signs[i, i] != -1 for i in range(signs.rows)):
        return False
    if any(s == 0 and sympy.cancel(entry) != 0 for s, entry in zip(signs, jacobian, strict=True)):
        return False
    for block in signs.strongly_connected_components():
        pairs = [(i, j) for i in block for j in block if i < j and (signs[i, j] or signs[j, i])]
        is_tree = len(pairs) == len(block) - 1
        if not is_tree or any(signs[i, j] * signs[j, i] >= 0 for i, j in pairs):
            return False
    return True
