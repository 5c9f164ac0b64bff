"""One formula as LaTeX on one line, in the order in which authors write terms and factors."""

import itertools
import re
from collections.abc import Iterator

import sympy
from sympy import Basic, Expr
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.printing.latex import LatexPrinter

from epijax.report.paper.names import Names

RELATIONS = {"==": "=", "<": "<", ">": ">", "<=": r"\le", ">=": r"\ge", "!=": r"\ne"}
ELASTICITY = sympy.Function(r"\mathcal{E}")
_TOKEN = re.compile(r"\\[a-zA-Z]+|\\.|\S")
# In ems of Latin Modern, with the space around them.
_WIDTHS = dict.fromkeys("+-", 1.25) | dict.fromkeys(RELATIONS.values(), 1.35)
_WIDTHS |= dict.fromkeys(("(", ")", "[", "]", ",", "'", "I", r"\,"), 0.45)
_WIDTHS |= dict.fromkeys((r"\left", r"\right"), 0.4) | {r"\ln": 1.2, r"\quad": 1.0, "&": 1.0}
_WIDTHS |= dict.fromkeys((r"\sin", r"\cos", r"\exp", r"\min", r"\max", r"\sqrt", r"\cdot"), 1.7)
_WIDTHS |= dict.fromkeys((r"\mathrm", r"\mathbf", r"\mathcal", r"\textup", r"\tilde"), 0.0)


def width(tex: str) -> float:
    """An estimate in ems, on the generous side."""
    tokens = iter(_TOKEN.findall(tex))

    def one(token: str) -> float:
        if token == "{":
            return sum(map(one, iter(lambda: next(tokens, "}"), "}")))
        if token in (r"\frac", r"\dfrac"):
            return max(one(next(tokens)), one(next(tokens))) + 0.3
        if token in "^_":
            return 0.8 * one(next(tokens)) + 0.05
        return _WIDTHS.get(token, 0.85 if token.lstrip("\\")[:1].isupper() else 0.58)

    return sum(map(one, tokens))


def number(value: float, digits: int = 6) -> str:
    text = f"{value + 0.0:.{digits}g}"
    mantissa, _, power = text.partition("e")
    if power:
        return rf"{mantissa} \times 10^{{{int(power)}}}".removeprefix(r"1 \times ")
    return text.replace("inf", r"\infty").replace("nan", r"\text{none}")


def bracketed(tex: str) -> str:
    is_tall = any(tall in tex for tall in (r"\frac", r"\sqrt", r"\begin"))
    return rf"\left({tex}\right)" if is_tall else f"({tex})"


class Printer(LatexPrinter):
    """SymPy's own printer sets the rarer functions, with these symbols."""

    def __init__(self, names: Names) -> None:
        super().__init__({"ln_notation": True})
        self.names = names

    def __call__(self, formula: Basic) -> str:
        return self._print(formula)

    def terms(self, total: Expr) -> list[str]:
        """Each with its sign, but for a leading plus."""
        if not total.is_Add:
            return [self(total)]
        parts = []
        for term in self._ordered(total):
            tex = self._product(term)
            parts.append(f"- {tex[1:]}" if tex.startswith("-") else f"+ {tex}")
        return [parts[0].removeprefix("+ "), *parts[1:]]

    def _ordered(self, total: Expr) -> list[Expr]:
        powers = {
            term: {b: e for b, e in term.as_powers_dict().items() if b.is_Symbol and e.is_Integer}
            for term in total.args
        }
        leads = [
            (e, b.name, b)
            for each in powers.values()
            for b, e in each.items()
            if e > 1 and self._rank(b)[0] > 1
        ]
        lead = max(leads, key=lambda entry: entry[:2])[2] if leads else None
        has_logs = total.has(sympy.log)

        def key(term: Expr) -> tuple[object, ...]:
            ranks = sorted(map(self._rank, term.free_symbols))
            states = [rank[1] for rank in ranks if rank[0] == 3]
            is_negative = _signed(term)[0]
            group = (states[-1:], term.has(sympy.log)) if has_logs else ()
            degree = -powers[term].get(lead, 0)
            return group, degree, is_negative, bool(ranks), states, len(ranks), ranks, str(term)

        return sorted(total.args, key=key)

    def _rank(self, symbol: Basic) -> tuple[int, int, str]:
        """Greek parameters, other constants, the variable of a polynomial, and compartments."""
        name = str(symbol)
        if (state := name.removesuffix("_star")) in self.names.states:
            return 3, self.names.states.index(state), name
        if name in self.names.parameters:
            return int(not self.names.tex(name).startswith("\\")), 0, name
        return (2 if name.rstrip("_") in ("lambda", "t") else 1), 1, name

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        return self.names.tex(symbol.name)

    def _print_MatrixSymbol(self, symbol: sympy.MatrixSymbol) -> str:
        return rf"\mathbf{{{symbol.name}}}"

    def _print_MatrixBase(self, matrix: sympy.MatrixBase) -> str:
        rows = [" & ".join(map(self, row)) for row in matrix.tolist()]
        gap = r" \\[2ex] " if any(r"\frac" in row for row in rows) else r" \\ "
        body = gap.join(rows).replace(r"\frac", r"\dfrac")
        return rf"\begin{{pmatrix}} {body} \end{{pmatrix}}"

    def _print_Relational(self, relation: Relational) -> str:
        return f"{self(relation.lhs)} {RELATIONS[relation.rel_op]} {self(relation.rhs)}"

    def _print_Derivative(self, rate: sympy.Derivative) -> str:
        return f"{self._base(rate.expr)}'"

    def _print_Rational(self, value: sympy.Rational) -> str:
        is_decimal = value.q > 12 and sympy.Rational(f"{float(value):.10g}") == value
        return number(float(value), 10) if is_decimal else super()._print_Rational(value)

    def _print_Float(self, value: sympy.Float) -> str:
        return number(float(value))

    def _print_Exp1(self, value: Expr, exp: str | None = None) -> str:
        return r"\mathrm{e}"

    def _print_exp(self, call: Expr, exp: str | None = None) -> str:
        return rf"\exp{bracketed(self(call.args[0]))}"

    def _print_log(self, call: Expr, exp: str | None = None) -> str:
        inner = self(call.args[0])
        return rf"\ln {inner}" if call.args[0].is_Symbol else rf"\ln{bracketed(inner)}"

    def _print_Pi(self, value: Expr) -> str:
        return self.names.tex("pi_" if "pi" in self.names else "pi")

    def _print_Function(self, call: Expr, exp: str | None = None) -> str:
        if not isinstance(call, AppliedUndef):
            return super()._print_Function(call, exp)
        if call.func == ELASTICITY:
            return f"{ELASTICITY}({self(call.args[0])})"
        name, is_schedule = call.func.__name__, str(call.args[0]) == "t"
        # The function g of a proof must not be taken for a parameter g.
        is_taken = not is_schedule and name in (*self.names.parameters, *self.names.states)
        return self.names.tex(f"{name}__" if is_taken else name) + bracketed(self(call.args[0]))

    def _print_Add(self, total: Expr, order: str | None = None) -> str:
        return " ".join(self.terms(total))

    def _print_Mul(self, product: Expr) -> str:
        return self._product(product)

    def _print_Pow(self, power: Expr) -> str:
        if power.exp.is_Rational and power.exp < 0:
            return self._product(power)
        if power.exp == sympy.S.Half:
            return rf"\sqrt{{{self(power.base)}}}"
        exponent = str(power.exp) if power.exp.is_Rational else self(power.exp)
        return f"{self._base(power.base)}^{{{exponent}}}"

    def _base(self, base: Expr) -> str:
        is_bare = (base.is_Symbol and not base.name.endswith("_star")) or (
            base.is_Integer and base > 0
        )
        return self(base) if is_bare else bracketed(self(base))

    def _product(self, product: Expr) -> str:
        is_negative, scale, factors = _signed(product)
        sign = "-" * is_negative
        if not factors:
            return sign + self(scale)
        is_ratio = scale.is_Rational and self(scale).startswith(r"\frac")
        above, below = ([sympy.S(scale.p)], [sympy.S(scale.q)]) if is_ratio else ([scale], [])
        calls: list[Expr] = []
        for factor in factors:
            if factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                below.append(factor.base**-factor.exp)
            else:
                (calls if factor.is_Function else above).append(factor)
        above = [factor for factor in above if factor != 1]
        if not below:
            return sign + _joined([*self._factors(above), *self._factors(calls)])
        if not above:
            above, calls = calls or [sympy.S.One], []
        top, bottom = (
            self(part[0]) if len(part) == 1 else _joined([*self._factors(part)])
            for part in (above, below)
        )
        return sign + _joined([rf"\frac{{{top}}}{{{bottom}}}", *self._factors(calls)])

    def _factors(self, factors: list[Expr]) -> Iterator[str]:
        def key(factor: Expr) -> tuple[object, ...]:
            base = factor.base if factor.is_Pow else factor
            ranks = sorted(map(self._rank, base.free_symbols), reverse=True)
            is_variable = bool(ranks) and ranks[0][0] > 1
            return not base.is_Rational, is_variable, not base.is_Atom, ranks, str(factor)

        for factor in sorted(factors, key=key):
            is_loose = factor.is_Add or factor.is_Mul or isinstance(factor, sympy.Piecewise)
            yield bracketed(self(factor)) if is_loose else self(factor)


def _signed(product: Expr) -> tuple[bool, Expr, list[Expr]]:
    """Whether a minus stands in front, the number, and the factors: -(a + b) I for (-a - b) I."""
    scale, rest = product.as_coeff_Mul()
    factors = []
    for factor in sympy.Mul.make_args(rest) if rest != 1 else ():
        is_loss = factor.is_Add and all(term.as_coeff_Mul()[0] < 0 for term in factor.args)
        scale = -scale if is_loss else scale
        factors.append(-factor if is_loss else factor)
    return bool(scale.is_negative), abs(scale), factors


def _joined(factors: list[str]) -> str:
    """A thin space parts a word from its neighbours, and a dot parts two numbers."""
    tex = factors[0]
    for before, factor in itertools.pairwise(factors):
        has_word = any(part.startswith((r"\mathrm", r"\textup")) for part in (before, factor))
        is_call = re.match(r"[^(]+\(", factor) and not factor.startswith(r"\left")
        tex += r" \cdot " if factor[0].isdigit() else r"\," if has_word or is_call else " "
        tex += factor
    return tex
