"""The second route: the formulas against the model's own function and its numeric R0."""

import math
import warnings
from collections.abc import Mapping

import jax
import numpy as np
import sympy
from sympy import Expr, Symbol

from epijax.analysis.thresholds.basic import r0
from epijax.core.model import Model
from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Param, Params
from epijax.proofs.theorems.rational import RationalModel
from epijax.proofs.theorems.records import Formulas
from epijax.support.errors import AnalysisError, EpijaxWarning
from epijax.symbolic.equations import TIME, Equations

_POINTS = 12
_AGREEMENT = 1e-7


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
        state = [
            formulas.disease_free.get(x, sympy.S.Zero).xreplace(values) for x in self._model.field
        ]
        initial = self._system.layout.unpack(np.array(state, float))
        f, v = (np.array(m.xreplace(values), np.float64) for m in (formulas.F, formulas.V))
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
