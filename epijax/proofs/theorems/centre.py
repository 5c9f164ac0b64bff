"""The direction of the bifurcation at R0 = 1, by Castillo-Chavez and Song's a and b (2004)."""

import sympy
from sympy import Expr, Symbol

from epijax.proofs.theorems.formulas import ZERO, equation, evident_sign, ordered, rate_of, text
from epijax.proofs.theorems.generation import null_space
from epijax.proofs.theorems.records import CentreManifold, Step
from epijax.proofs.theorems.referee import Unproved
from epijax.proofs.theorems.regime import Regime

_MOST_STATES = 8


def threshold_parameter(regime: Regime) -> tuple[Symbol, Expr, Expr]:
    """(p, rest, slope): R0 to its power is rest + slope p, and p acts on new infections alone."""
    if not (regime.linear and regime.linear.radius and regime.free):
        raise Unproved("R0 has no rational formula")
    power, options = regime.linear.radius.power, []
    for p in regime.model.values:
        if power.has(p) and not sympy.Tuple(*regime.free.values(), *regime.linear.v).has(p):
            slope = regime.factored(power.diff(p))
            if not slope.has(p) and regime.holds(slope, ">"):
                options.append((p, regime.factored(power.xreplace({p: ZERO})), slope))
    if not options:
        raise Unproved("R0 is linear in no rate of transmission")
    return min(options, key=lambda option: option[1] != 0)


def centre_manifold(regime: Regime) -> CentreManifold:
    parameter, rest, slope = threshold_parameter(regime)
    linear, free = regime.linear, regime.free
    if not (linear and linear.radius and free) or len(regime.cores) > 1 or len(free) > _MOST_STATES:
        raise Unproved("zero is not a simple eigenvalue of a small Jacobian")
    critical = regime.factored((1 - rest) / slope)
    at, states = {parameter: critical}, regime.states
    rates = sympy.Matrix([*regime.field.values(), *regime.totals.values()])
    basis = null_space(rates.jacobian(states).xreplace(free).xreplace(at))
    if len(basis) != 1:
        raise Unproved("zero is not a simple eigenvalue")
    scale = basis[0][states.index(regime.cores[0][-1])]
    right = {x: regime.factored(w / scale) for x, w in zip(states, basis[0], strict=True)}
    weights = zip(regime.infected, linear.radius.weights(sympy.S.One), strict=True)
    left = {x: regime.factored(w.xreplace(at)) for x, w in weights}

    # The left vector is zero off the infected, so only their equations count.
    names = {x: sympy.Dummy() for x in states}
    along = rate_of(sympy.Add(*(w * regime.field[x] for x, w in left.items())), names)
    back = {names[x]: w for x, w in right.items()}
    a, b = (
        regime.factored(form.xreplace(free).xreplace(at).xreplace(back))
        for form in (rate_of(along, names), along.diff(parameter))
    )
    direction, backward = _direction(regime, a, rest)
    name, sign = regime.model.fresh, "<" if direction == "forward" else ">"

    def listed(letter: str, vector: dict[Symbol, Expr]) -> sympy.Tuple:
        return sympy.Tuple(*(equation(name(f"{letter}_{x}"), w) for x, w in vector.items()))

    steps = [
        Step(
            f"R0 = 1 where {text(parameter)} has its critical value:", equation(parameter, critical)
        ),
        *([] if rest == 0 else [Step("We assume that this value is positive.")]),
        Step("There, zero is a simple eigenvalue, with the right eigenvector", listed("w", right)),
        Step("The left eigenvector is zero but for", listed("v", left)),
        Step(
            "The coefficients of Castillo-Chavez and Song (2004) are",
            sympy.Tuple(equation(name("a"), a), equation(name("b"), b)),
        ),
        Step("Since b > 0, the bifurcation is backward when a > 0, that is, when", backward)
        if backward is not None
        else Step(f"Since b > 0 and a {sign} 0, the bifurcation is {direction}."),
        *regime.proviso(a if backward is None else 1 / sympy.denom(a)),
        Step("Their theorem assumes that every other eigenvalue has a negative real part."),
    ]
    return CentreManifold(parameter, critical, right, left, a, b, direction, backward, tuple(steps))


def _compact(polynomial: Expr) -> Expr:
    """Factored, or gathered by the symbol that makes it shortest."""
    options = [sympy.factor(polynomial)]
    for p in ordered(polynomial.free_symbols):
        options.append(sympy.collect(polynomial, p, sympy.factor))
    return min(options, key=sympy.count_ops)


def _direction(regime: Regime, a: Expr, rest: Expr) -> tuple[str, sympy.Rel | None]:
    """Given that the critical value is positive: that is, that `rest` < 1."""
    if a == 0 or a.has(sympy.nan, sympy.zoo):
        raise Unproved("a is zero, or has no value")
    for direction, signed in (("forward", -a), ("backward", a)):
        if regime.holds(signed, ">", *([] if rest == 0 else [rest < 1])):
            return direction, None
    gap = sympy.S.One
    for factor in sympy.Mul.make_args(a):
        base, power = factor.as_base_exp()
        sign = evident_sign(base) or (1 if regime.holds(base, ">") else None)
        gap *= (sign or base) ** (power % 2)
    parts = sympy.Add.make_args(sympy.expand(gap))
    loss = -sympy.Add(*(part for part in parts if part.could_extract_minus_sign()))
    gain = sympy.expand(gap) + loss
    if gain == 0 or loss == 0:  # The sign was open only because a parameter may be 0.
        return "forward" if gain == 0 else "backward", None
    return "either", _compact(gain) > _compact(loss)
