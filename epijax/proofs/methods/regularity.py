"""Where the equations are locally Lipschitz, so that solutions exist and are unique."""

from collections.abc import Iterable

import sympy

from epijax.proofs.claims import Inconclusive
from epijax.proofs.exact.decide import decide
from epijax.proofs.exact.regions import is_linear
from epijax.symbolic.equations import BRANCHING, active_branch
from epijax.symbolic.types import Expr, Field, Node, Relation, Symbol

_SMOOTH = (sympy.exp, sympy.sin, sympy.cos, sympy.tanh, sympy.atan, sympy.erf)


def regular_field(field: Field, given: list[Relation]) -> tuple[Field, list[Expr]]:
    """The field without its idle guards, and the sums of compartments that must be positive.

    It is locally Lipschitz wherever `given` holds and those sums are positive, or `Inconclusive`.
    """
    states = list(field)
    inside = dict.fromkeys(states, sympy.S.One)
    if any(rate.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I) for rate in field.values()):
        raise Inconclusive("a rate is not a finite real number at these parameters")
    powers = {p for rate in field.values() for p in active_branch(rate, inside).atoms(sympy.Pow)}
    populations = [
        base
        for base in sorted({p.base for p in powers if p.exp.is_negative}, key=str)
        if base.free_symbols
        and is_linear(base, states)
        and base.xreplace(dict.fromkeys(states, 0)) == 0
        if decide(base >= 0, given) and not decide(base > 0, given)
    ]
    given = [*given, *(form > 0 for form in populations)]

    def unguarded(node: Node) -> Node:
        if not node.has(*BRANCHING):
            return node
        if isinstance(node, BRANCHING):
            branch = active_branch(node, inside)
            if branch != node and decide(sympy.Eq(node, branch, evaluate=False), given):
                return branch
        return node.func(*map(unguarded, node.args))

    result = {x: unguarded(rate) for x, rate in field.items()}
    if (node := irregular_part(result.values(), states, given)) is not None:
        raise Inconclusive(f"{node} is not known to be Lipschitz at every non-negative state")
    return result, populations


def irregular_part(
    expressions: Iterable[Expr], states: list[Symbol], given: list[Relation]
) -> Node | None:
    """A part that is not shown to be locally Lipschitz in `states` wherever `given` holds."""
    nodes = {node for expression in expressions for node in sympy.preorder_traversal(expression)}
    ordered = sorted(nodes, key=sympy.default_sort_key)
    return next((node for node in ordered if not _is_lipschitz(node, states, given)), None)


def _is_lipschitz(node: Node, states: list[Symbol], given: list[Relation]) -> bool:
    """Whether it is so if its arguments are. Jumps in time alone do no harm."""
    if node.is_Pow and not (node.exp.is_Integer and node.exp > 0):
        if node.exp.is_Integer:
            return bool(decide(sympy.Ne(node.base, 0), given))
        is_flat_at_zero = node.exp.is_number and node.exp > 1
        return bool(decide(node.base >= 0 if is_flat_at_zero else node.base > 0, given))
    if isinstance(node, sympy.log):
        return bool(decide(node.args[0] > 0, given))
    if isinstance(node, sympy.Piecewise):
        return _is_continuous(node, states, given)
    return not (isinstance(node, sympy.Function) and node.has(*states)) or isinstance(node, _SMOOTH)


def _is_continuous(node: Node, states: list[Symbol], given: list[Relation]) -> bool:
    if not any(condition.has(*states) for _, condition in node.args):
        return True
    (first, test), (second, otherwise) = node.args[0], node.args[1]
    if not (test.is_Relational and otherwise is sympy.true):
        return False
    return bool(decide(sympy.Eq(first, second), [*given, sympy.Eq(test.lhs, test.rhs)]))
