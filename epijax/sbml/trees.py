"""SymPy expressions as libsbml's syntax trees."""

import libsbml
import sympy

from epijax.support.errors import ModelError

_KINDS = {
    sympy.Add: libsbml.AST_PLUS,
    sympy.Mul: libsbml.AST_TIMES,
    sympy.Pow: libsbml.AST_FUNCTION_POWER,
    sympy.log: libsbml.AST_FUNCTION_LN,
    sympy.atan: libsbml.AST_FUNCTION_ARCTAN,
    sympy.Lt: libsbml.AST_RELATIONAL_LT,
    sympy.Le: libsbml.AST_RELATIONAL_LEQ,
    sympy.Gt: libsbml.AST_RELATIONAL_GT,
    sympy.Ge: libsbml.AST_RELATIONAL_GEQ,
    sympy.Eq: libsbml.AST_RELATIONAL_EQ,
    sympy.Ne: libsbml.AST_RELATIONAL_NEQ,
    **{
        getattr(sympy, name): getattr(libsbml, f"AST_FUNCTION_{name.upper()}")
        for name in ("exp", "sin", "cos", "tan", "tanh", "floor", "ceiling", "Abs", "Min", "Max")
    },
    **{
        getattr(sympy, name): getattr(libsbml, f"AST_LOGICAL_{name.upper()}")
        for name in ("And", "Or", "Not", "Xor")
    },
}
_LARGEST_INTEGER = 2**31 - 1


def tree_of(node: sympy.Basic, time: sympy.Symbol) -> libsbml.ASTNode:
    """Each symbol but `time` is written as the id of its name."""

    def branch(kind: int, *operands: sympy.Basic) -> libsbml.ASTNode:
        tree = libsbml.ASTNode(kind)
        for operand in operands:
            tree.addChild(tree_of(operand, time))
        return tree

    if node.is_Symbol:
        tree = branch(libsbml.AST_NAME_TIME if node == time else libsbml.AST_NAME)
        tree.setName("time" if node == time else node.name)
        return tree
    if node in (sympy.true, sympy.false):
        return branch(libsbml.AST_CONSTANT_TRUE if node else libsbml.AST_CONSTANT_FALSE)
    if node is sympy.pi:
        return branch(libsbml.AST_CONSTANT_PI)
    if node.is_Number or node.is_NumberSymbol:
        is_whole = node.is_Integer and abs(node) <= _LARGEST_INTEGER
        (tree := branch(libsbml.AST_REAL)).setValue(int(node) if is_whole else float(node))
        return tree
    if node.is_Mul or node.is_Pow:
        factors = sympy.Mul.make_args(node)
        if below := [f for f in factors if f.is_Pow and f.exp.is_Number and f.exp < 0]:
            above = sympy.Mul(*(f for f in factors if f not in below))
            return branch(libsbml.AST_DIVIDE, above, sympy.Mul(*(1 / f for f in below)))
    if node.func.__name__.lower() == "piecewise":
        is_paired = isinstance(node, sympy.Piecewise)
        parts = [part for case in node.args for part in (case.args if is_paired else [case])]
        return branch(
            libsbml.AST_FUNCTION_PIECEWISE, *parts[: -1 if parts[-1] == sympy.true else None]
        )
    if node.func in _KINDS:
        return branch(_KINDS[node.func], *node.args)
    return tree_of(_in_other_terms(node), time)


def _in_other_terms(node: sympy.Basic) -> sympy.Basic:
    if isinstance(node, sympy.Mod):
        return node.args[0] - node.args[1] * sympy.floor(node.args[0] / node.args[1])
    if isinstance(node, sympy.sign):
        return sympy.Piecewise((1, node.args[0] > 0), (-1, node.args[0] < 0), (0, True))
    if isinstance(node, sympy.ITE):
        return node.to_nnf()
    raise ModelError(f"SBML has no function {node.func.__name__}. Write the rate without it.")
