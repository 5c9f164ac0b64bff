"""A document of SBML level 3 version 2, built from SymPy expressions. A symbol's name is its id."""

import re
import unicodedata
from collections.abc import Mapping
from xml.sax.saxutils import escape

import libsbml
import sympy

from epijax.sbml.contents import unused_name
from epijax.sbml.declarations import Declarations
from epijax.sbml.trees import tree_of
from epijax.support.errors import ModelError

_XHTML = "http://www.w3.org/1999/xhtml"


def _ascii(letter: str) -> str:
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"]:
        return words[-1].title() if "CAPITAL" in words else words[-1].lower()
    return "" if unicodedata.combining(letter) else letter


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


class Writer:
    """Species are amounts in one compartment of size 1, so rates are written as they are."""

    def __init__(self, title: str, description: str) -> None:
        self.time = sympy.Dummy("time")
        self._taken = {"time"}
        self._species: set[sympy.Symbol] = set()
        self._document = libsbml.SBMLDocument(3, 2)
        self._model = self._document.createModel()
        self._title = title
        if description:
            self._model.setNotes(f'<p xmlns="{_XHTML}">{escape(_printable(description))}</p>')

    def _identify(self, element: libsbml.SBase, label: str) -> sympy.Symbol:
        plain = "".join(map(_ascii, unicodedata.normalize("NFKD", label))).removesuffix("]")
        key = re.sub(r"^(?=\d|$)|\W+", "_", plain, flags=re.ASCII)
        self._taken.add(key := unused_name(key, self._taken))
        element.setId(key)
        # libsbml would take the text `&amp;` for an escape that was already made.
        element.setName(_printable(label).replace("&", "&amp;"))
        return sympy.Symbol(key)

    def species(self, label: str, amount: float | None) -> sympy.Symbol:
        """Without an amount, it awaits a rule."""
        species = self._model.createSpecies()
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(amount is None)
        species.setConstant(False)
        if amount is not None:
            species.setInitialAmount(amount)
        self._species.add(symbol := self._identify(species, label))
        return symbol

    def parameter(self, label: str, value: float | None, is_constant: bool = True) -> sympy.Symbol:
        parameter = self._model.createParameter()
        parameter.setConstant(is_constant)
        if value is not None:
            parameter.setValue(value)
        return self._identify(parameter, label)

    def rule(self, variable: sympy.Symbol, formula: sympy.Expr) -> None:
        rule = self._model.createAssignmentRule()
        rule.setVariable(variable.name)
        rule.setMath(tree_of(formula, self.time))

    def initial_assignment(self, variable: sympy.Symbol, formula: sympy.Expr) -> None:
        assignment = self._model.createInitialAssignment()
        assignment.setSymbol(variable.name)
        assignment.setMath(tree_of(formula, self.time))

    def reaction(
        self,
        label: str,
        source: sympy.Symbol | None,
        target: sympy.Symbol | None,
        rate: sympy.Expr,
        is_reversible: bool,
    ) -> str:
        reaction = self._model.createReaction()
        reaction.setReversible(is_reversible)
        for end, create in ((source, reaction.createReactant), (target, reaction.createProduct)):
            if end is not None:
                reference = create()
                reference.setSpecies(end.name)
                reference.setStoichiometry(1.0)
                reference.setConstant(True)
        for symbol in sorted((rate.free_symbols & self._species) - {source, target}, key=str):
            reaction.createModifier().setSpecies(symbol.name)
        reaction.createKineticLaw().setMath(tree_of(rate, self.time))
        return self._identify(reaction, label).name

    def event(
        self, label: str, moment: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]
    ) -> None:
        """Of events at one moment, those written first act first."""
        self._require_reached(label, moment, repeats=bool(moment.free_symbols & values.keys()))
        event = self._model.createEvent()
        self._identify(event, label)
        event.setUseValuesFromTriggerTime(False)
        trigger = event.createTrigger()
        trigger.setInitialValue(True)
        trigger.setPersistent(True)
        trigger.setMath(tree_of(self.time > moment, self.time))
        rank = sympy.Integer(-self._model.getNumEvents())
        event.createPriority().setMath(tree_of(rank, self.time))
        for variable, value in values.items():
            assignment = event.createEventAssignment()
            assignment.setVariable(variable.name)
            assignment.setMath(tree_of(value, self.time))

    def _require_reached(self, label: str, moment: sympy.Expr, *, repeats: bool) -> None:
        """An event acts only as its trigger turns true, and one that repeats counts on that."""
        inputs = {x: self._model.getParameter(x.name) for x in sorted(moment.free_symbols, key=str)}
        if varying := [own.getName() for own in inputs.values() if not own.isSetValue()]:
            raise ModelError(
                f"the times of pulse {label!r} depend on {varying[0]}, which has a schedule. Give "
                "that one value, or list the times in `at`."
            )
        first = moment.xreplace({x: sympy.Float(own.getValue()) for x, own in inputs.items()})
        if repeats and first.is_negative:
            raise ModelError(
                f"pulse {label!r} repeats from t = {float(first):g}, and a file's time starts at "
                "0. Give its first time from 0 on as `at`."
            )

    def text(self, declarations: Declarations) -> str:
        # These are named last, so that they take no id that the model itself uses.
        compartment = self._model.createCompartment()
        home = self._identify(compartment, "population").name
        compartment.setSize(1.0)
        compartment.setSpatialDimensions(3.0)
        compartment.setConstant(True)
        for species in self._model.getListOfSpecies():
            species.setCompartment(home)
        self._identify(self._model, self._title)
        self._model.setAnnotation(declarations.as_annotation())
        return libsbml.writeSBMLToString(self._document)
