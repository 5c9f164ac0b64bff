"""The equations, the disease-free state and R0 as formulas."""

from dataclasses import dataclass, field
from typing import Any

import sympy

from epijax.analysis.equilibria.find import disease_free_state
from epijax.analysis.problem import pose
from epijax.analysis.thresholds.diagnosis import reason
from epijax.analysis.thresholds.hosts import host_invasion
from epijax.core.model import Model, system_of
from epijax.core.types import Overrides
from epijax.support.display import Block, Result, Verbatim
from epijax.support.errors import AnalysisError
from epijax.symbolic.derivation import derive
from epijax.symbolic.trace import equations_of
from epijax.symbolic.translate import NoSymbolicForm
from epijax.symbolic.types import Expr, Point, Symbol
from epijax.symbolic.worker import Budget, warm_up


@dataclass(repr=False)
class ClosedForms(Result):
    """SymPy expressions. What could not be derived is None, and `notes` says why.

    `equations` and `disease_free` are keyed by compartment. `symbols` gives each symbol by name,
    and `values` its exact value, so `r0.subs(values)` is R0. `r0_value` is the numeric R0.
    """

    equations: dict[str, Expr] | None = None
    disease_free: dict[str, Expr] | None = None
    r0: Expr | None = None
    r0_value: float | None = None
    symbols: dict[str, Symbol] = field(default_factory=dict)
    values: Point = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _states: tuple[Symbol, ...] = ()

    @property
    def latex(self) -> str:
        """Every formula, as the rows of one `aligned` environment."""
        rates, state = self.equations or {}, self.disease_free or {}
        names = dict(zip(rates, map(sympy.latex, self._states), strict=True))
        rows = [
            *(rf"\frac{{d {names[x]}}}{{dt}} &= {sympy.latex(f)}" for x, f in rates.items()),
            *(rf"{{{names[x]}}}^{{0}} &= {sympy.latex(f)}" for x, f in state.items()),
            *([] if self.r0 is None else [rf"\mathcal{{R}}_0 &= {sympy.latex(self.r0)}"]),
        ]
        return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}" if rows else ""

    def to_dict(self) -> dict[str, Any]:
        def written(formula: Expr | dict[str, Expr] | None) -> object:
            if isinstance(formula, dict):
                return {name: written(entry) for name, entry in formula.items()}
            if formula is None:
                return None
            return {"text": str(formula), "latex": sympy.latex(formula)}

        return {
            "equations": written(self.equations),
            "disease_free": written(self.disease_free),
            "r0": written(self.r0),
            "r0_value": self.r0_value,
            "latex": self.latex,
            "notes": list(self.notes),
        }

    def _blocks(self) -> list[Block]:
        def listing(title: str, mark: str, formulas: dict[str, Expr] | None) -> list[Block]:
            lines = [f"  {name}{mark} = {formula}" for name, formula in (formulas or {}).items()]
            return [Verbatim("\n".join([title, *lines]))] if lines else []

        blocks = listing("Equations", "'", self.equations)
        blocks += listing("Disease-free state", "", self.disease_free)
        if self.r0 is not None:
            title = f"Reproduction number (checked against the numeric value, {self.r0_value:.9g})"
            blocks += listing(title, "", {"R0": self.r0})
        elif self.r0_value is not None:
            blocks.append(f"Numerically, R0 = {self.r0_value:.9g}.")
        blocks += [" ".join(self.notes)] if self.notes else []
        return blocks + ([Verbatim(f"LaTeX\n{self.latex}")] if self.equations else [])

    def _repr_latex_(self) -> str | None:
        return "\n\n".join([f"$${self.latex}$$", *self.notes]) if self.equations else None


def closed_forms(
    model: Model, *, params: Overrides = None, initial: Overrides = None, time_limit: float = 4.0
) -> ClosedForms:
    """The equations, the disease-free state and a factored R0, in terms of the parameters.

    The formulas hold near the given values, which choose among roots and branches, and each is
    checked against the numeric result. A function with no symbolic form, or algebra that needs
    more than `time_limit` seconds, gives a note and no error.
    """
    budget = Budget(time_limit)
    system = system_of(model)
    system.require_infected()
    resolved, forms = system.resolve(params, initial)[0], ClosedForms()
    try:
        equations = equations_of(system, resolved)
    except NoSymbolicForm as cause:
        forms.notes.append(f"The model has no closed forms: {cause}.")
        _numbers(forms, model, params, initial)
        return forms
    warm_up()
    state = _numbers(forms, model, params, initial)
    labels = system.layout.labels
    forms._states, forms.values = equations.states, equations.values
    forms.equations = {
        label: _collected(rate, equations.states)
        for label, rate in zip(labels, equations.field.values(), strict=True)
    }
    if state is not None:
        r0 = forms.r0_value if system.is_autonomous(resolved) else None
        if r0 is None and forms.r0_value is not None:
            forms.notes.append("R0 has no closed form in general when rates vary in time.")
        results, stopped = budget.run(1.0, derive, equations, state, r0)
        for name, value in results:
            if name == "note":
                forms.notes.append(value)
            elif name == "disease_free":
                pairs = zip(labels, value, strict=True)
                forms.disease_free = {label: x for label, x in pairs if x is not None}
            else:
                setattr(forms, name, value)
        if stopped:
            forms.notes.append(f"The algebra is incomplete: {stopped}.")
    forms.symbols = {symbol.name: symbol for symbol in (*equations.states, *forms.values)}
    return forms


def _collected(rate: Expr, states: tuple[Symbol, ...]) -> Expr:
    """With the losses from one compartment gathered, as in -(gamma + mu) I."""
    losses: dict[Symbol, list[Expr]] = {x: [] for x in states}
    others = []
    for term in sympy.Add.make_args(rate):
        factor, rest = term.as_independent(*states, as_Add=False)
        if rest in losses and factor.could_extract_minus_sign():
            losses[rest].append(-factor)
        else:
            others.append(term)
    return sympy.Add(*others, *(-(x * sympy.Add(*rates)) for x, rates in losses.items()))


def _numbers(
    forms: ClosedForms, model: Model, params: Overrides, initial: Overrides
) -> list[float] | None:
    """Record the numeric R0, and return the disease-free state or None."""
    try:
        problem = pose(model, params, initial)
        found = host_invasion(problem)
    except AnalysisError as error:
        forms.notes.append(str(error))
        return None
    if int(found.failure):
        forms.notes.append(reason(problem, found))
    else:
        forms.r0_value = float(found.r0)
    if found.restated is not None:
        forms.notes.append("No formula for R0 is derived where the hosts grow or cycle.")
        return None
    return None if int(found.free.failure) else disease_free_state(problem, found).tolist()
