"""The second route: the formulas against the model's own function and its numeric R0."""

import functools
import math
import warnings
from collections.abc import Mapping
from dataclasses import replace

import jax
import numpy as np
import sympy
from jax.typing import ArrayLike
from sympy import Expr, Symbol

from epijax.analysis.thresholds.basic import r0
from epijax.core.model import Model
from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Param, Params
from epijax.proofs.theorems.formulas import ZERO, star
from epijax.proofs.theorems.rational import RationalModel
from epijax.proofs.theorems.records import Formulas
from epijax.support.errors import AnalysisError, EpijaxWarning
from epijax.symbolic.equations import TIME, Equations

_POINTS = 12
_AGREEMENT = 1e-7
_SMALL = sympy.Rational(1, 1000)


class Guard:
    def __init__(
        self, system: System, params: Params, equations: Equations, model: RationalModel
    ) -> None:
        self._system, self._params, self._equations, self._model = system, params, equations, model

    def _as_params(self, values: Mapping[Symbol, Expr | float]) -> dict[str, Param]:
        def number(symbol: Symbol) -> float:
            return float(values.get(self._model.renamed[symbol], self._equations.values[symbol]))

        return {
            name: given if isinstance(given, Schedule) else np.vectorize(number, "d")(symbols)
            for (name, given), symbols in zip(
                self._params.items(), self._equations.arguments, strict=True
            )
        }

    def field_fault(self) -> str | None:
        """At random states, parameters and times, with some compartments nearly empty."""
        model, system, random = self._model, self._system, np.random.default_rng(0)
        free = {p: float(v) or 0.1 for p, v in model.values.items() if p not in model.fixed}
        size = float(sum(model.start.values())) or 1.0
        rates = sympy.Tuple(*model.field.values(), *model.new.values()).xreplace(model.waves)
        parts = [sympy.Add.make_args(rate) for rate in rates]
        formulas = sympy.lambdify([TIME, *model.field, *free], parts, "math", dummify=True)
        infected = np.asarray(system.layout.is_infected, bool)
        for _ in range(_POINTS):
            t, x = random.uniform(0, 400), size * random.uniform(size=len(model.field)) ** 4
            values = {p: v * math.exp(random.normal()) for p, v in free.items()}
            arguments = (t, jax.numpy.asarray(x), self._as_params(values))
            new = np.asarray(system.new_infections(*arguments))[infected]
            numbers = [*np.asarray(system.vector_field(*arguments)), *new]
            terms = formulas(t, *x, *values.values())
            scale = max(abs(term) for row in terms for term in row)
            precision = np.finfo(new.dtype).eps
            for number, row in zip(numbers, terms, strict=True):
                noise = _AGREEMENT * sum(map(abs, row)) + 1e3 * precision * scale
                if not abs(number - sum(row)) <= noise:
                    return "the formulas do not agree with the model's function at a random point"
        return None

    def r0_fault(self, model: Model, formulas: Formulas) -> str | None:
        """At the disease-free state itself, so that both mean the same state."""
        if formulas.disease_free is None or formulas.F is None or formulas.V is None:
            return None
        if self._model.waves:
            return None
        values = formulas.values
        state = [formulas.disease_free.get(x, ZERO).xreplace(values) for x in self._model.field]
        initial = self._system.layout.unpack(np.array(state, float))
        f, v = (np.array(m.xreplace(values), np.float64) for m in (formulas.F, formulas.V))
        if np.linalg.matrix_rank(v) < len(v):
            return "V is singular at the model's values, so some infection never ends"
        found = [max(abs(np.linalg.eigvals(f @ np.linalg.inv(v))))]
        found += [] if formulas.r0 is None else [float(formulas.r0.xreplace(values))]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", EpijaxWarning)
                numeric = np.asarray(r0(model, params=self._as_params(values), initial=initial))
        except AnalysisError as error:
            return f"ej.r0 gives no number to compare with ({str(error).rstrip('.')})"
        tolerance = math.sqrt(np.finfo(numeric.dtype).eps) * 100
        if all(math.isclose(value, numeric, rel_tol=tolerance) for value in found):
            return None
        return f"the formula gives R0 = {found[-1]:.9g} where ej.r0 gives {numeric:.9g}"

    def derived_faults(self, formulas: Formulas) -> list[str]:
        """The names of the derivations that disagree with the model's function."""
        faults, formulas = [], _off_the_poles(formulas)
        for name, agrees in (
            ("bifurcation", self._has_its_coefficients),
            ("endemic_polynomial", self._has_its_roots),
            ("routh_hurwitz", self._has_its_jacobian),
        ):
            faults += [name] if getattr(formulas, name) and not agrees(formulas) else []
        return faults

    def _field(self, point: Mapping[Symbol, Expr], x: jax.Array) -> jax.Array:
        return self._system.vector_field(0.0, x, self._as_params(point))

    def _vector(self, entries: Mapping[Symbol, Expr], point: Mapping[Symbol, Expr]) -> jax.Array:
        values = [entries.get(x, ZERO).xreplace(point) for x in self._model.field]
        return jax.numpy.asarray(np.array(values, np.float64))

    def _has_its_coefficients(self, formulas: Formulas) -> bool:
        """w is a null vector, and a is the second derivative of the field along it."""
        found, values = formulas.bifurcation, formulas.values
        assert found is not None
        point = values | {found.parameter: found.critical.xreplace(values)}
        x, w, v = (
            self._vector(u or {}, point) for u in (formulas.disease_free, found.right, found.left)
        )

        def along(y: jax.Array, at: Mapping[Symbol, Expr] = point) -> jax.Array:
            return jax.jvp(functools.partial(self._field, at), (y,), (w,))[1]

        first, second = jax.jvp(along, (x,), (w,))
        step = abs(point[found.parameter]) / 1000
        sides = [
            along(x, point | {found.parameter: point[found.parameter] + k * step}) for k in (1, -1)
        ]
        a, b = (float(formula.xreplace(point)) for formula in (found.a, found.b))
        kept = np.array([y not in formulas.counters for y in self._model.field])
        return (
            _is_close(np.asarray(first)[kept], 0, np.abs(sides[0] - sides[1]).max() * 500)
            and _is_close(v @ second, a, abs(v) @ abs(second))
            and _is_close(v @ (sides[0] - sides[1]) / float(2 * step), b, 100 * abs(b))
        )

    def _has_its_roots(self, formulas: Formulas) -> bool:
        """Each real root gives a zero of the field, and the positive ones have an allowed count."""
        found, point = formulas.endemic_polynomial, formulas.values
        assert found is not None
        exact = sympy.Poly([k.xreplace(point) for k in found.coefficients], found.variable)
        roots = [] if exact.is_zero else [root.n(30) for root in exact.real_roots()]
        side = (
            "always"
            if formulas.r0 is None
            else f"R0 {'>' if formulas.r0.xreplace(point) > 1 else '<'} 1"
        )
        ceiling = sympy.oo if found.ceiling is None else found.ceiling.xreplace(point)
        count = sum(bool(0 < root < ceiling) for root in roots)
        if 0 not in roots and count not in found.roots.get(side, [count]):
            return False
        entries = {
            x: found.state.get(x, star(x)) for x in formulas.equations if x not in formulas.counters
        }
        kept = np.array([x in entries for x in self._model.field])
        for root in roots:
            at = point | {found.variable: root}
            if not all(entry.xreplace(at).is_real for entry in entries.values()):
                continue
            x = self._vector(entries, at)
            rates, slopes = (
                self._field(point, x),
                jax.jacfwd(functools.partial(self._field, point))(x),
            )
            if not _is_close(np.asarray(rates)[kept], 0, np.max(abs(slopes) @ abs(x))):
                return False
        return True

    def _has_its_jacobian(self, formulas: Formulas) -> bool:
        """On the planes, each root of the polynomial is an eigenvalue of the whole Jacobian."""
        found, point = formulas.routh_hurwitz, formulas.values
        assert found is not None
        size = sum(self._model.start.values()) or 1
        state = {x: size * sympy.Rational(1, 7 + 3 * k) for k, x in enumerate(self._model.field)}
        for x, value in reversed(found.eliminated.items()):
            state[x] = value.xreplace(point | state)
        at = point | {star(x): value for x, value in state.items()}
        slopes = jax.jacfwd(functools.partial(self._field, point))(self._vector(state, {}))
        whole = np.poly(np.asarray(slopes, np.float64))
        roots = np.roots([1.0, *(float(k.xreplace(at)) for k in found.coefficients.values())])
        sizes = np.polyval(np.abs(whole), np.abs(roots).max())
        return _is_close(np.abs(np.polyval(whole, roots)), 0, sizes)


def _off_the_poles(formulas: Formulas) -> Formulas:
    """With a small value for each parameter at 0 by which a derivation divides."""
    parts: list[Expr] = []
    if centre := formulas.bifurcation:
        parts += [centre.critical, centre.a, centre.b]
        parts += [*centre.right.values(), *centre.left.values()]
    if formulas.endemic_polynomial:
        parts += formulas.endemic_polynomial.state.values()
    poles = [g for g in map(sympy.denom, parts) if g.xreplace(formulas.values) == 0]
    moved = {p: _SMALL for p, v in formulas.values.items() if v == 0 and sympy.Tuple(*poles).has(p)}
    return replace(formulas, values=formulas.values | moved)


def _is_close(value: ArrayLike, target: float, scale: ArrayLike) -> bool:
    precision = np.finfo(jax.numpy.zeros(()).dtype).eps
    return bool(
        np.all(np.abs(np.asarray(value) - target) <= 100 * precision**0.5 * np.asarray(scale))
    )
