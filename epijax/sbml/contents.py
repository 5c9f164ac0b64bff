"""What an SBML model says, as plain records of formulas in the file's own ids."""

import math
from collections.abc import Container
from dataclasses import dataclass, field

import libsbml

from epijax.sbml import formulas as fm
from epijax.sbml.formulas import ONE, ZERO, Formula
from epijax.sbml.mathml import Translator
from epijax.support.errors import ModelError

MAX_SPECIES = 2_000


@dataclass(frozen=True)
class Species:
    volume: str | None
    """The SBML compartment by whose size its amount is divided, if its id is a concentration."""
    conversion: Formula
    is_boundary: bool


@dataclass(frozen=True)
class Reaction:
    id: str
    stoichiometry: dict[str, Formula]
    """The net gain of each species that is not at the boundary."""


@dataclass(frozen=True)
class Event:
    label: str
    trigger: Formula
    delay: Formula
    priority: Formula | None
    was_true: bool
    """The trigger's value just before t = 0."""
    is_persistent: bool
    uses_trigger_time: bool
    assignments: dict[str, Formula]


@dataclass
class Contents:
    starts: dict[str, Formula] = field(default_factory=dict)
    """The value at t = 0 of every id, unless a rule gives it."""
    rules: dict[str, Formula] = field(default_factory=dict)
    """Assignment rules, and each reaction's rate under its id."""
    rate_rules: dict[str, Formula] = field(default_factory=dict)
    species: dict[str, Species] = field(default_factory=dict)
    parameters: set[str] = field(default_factory=set)
    reactions: list[Reaction] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    guesses: dict[str, str] = field(default_factory=dict)
    """A warning for each id whose value the file leaves out."""


def unused_name(wanted: str, taken: Container[str]) -> str:
    while wanted in taken:
        wanted += "_"
    return wanted


def contents_of(model: libsbml.Model) -> Contents:
    if model.getNumSpecies() > MAX_SPECIES:
        raise ModelError(f"it has over {MAX_SPECIES:,} species. Write it in Python, with strata.")
    return _Reader(model).contents


class _Reader:
    def __init__(self, model: libsbml.Model) -> None:
        self.contents, self._model, self._math = Contents(), model, Translator(model)
        self._constants: set[str] = set()
        for compartment in model.getListOfCompartments():
            size = fm.number(compartment.getSize()) if compartment.isSetSize() else None
            self._declare(compartment, size, guess=ONE)
        for species in model.getListOfSpecies():
            self._species(species)
        for parameter in model.getListOfParameters():
            self._declare(parameter, _value(parameter))
            self.contents.parameters.add(parameter.getId())
        for reaction in model.getListOfReactions():
            self._declare(reaction, None)
            for entry in [*reaction.getListOfReactants(), *reaction.getListOfProducts()]:
                if entry.isSetId() and model.getLevel() > 2:
                    self._declare(entry, _stoichiometry(entry, reaction))
        self.contents.reactions += map(self._reaction, model.getListOfReactions())
        for rule in model.getListOfRules():
            self._rule(rule)
        self._initial_assignments()
        self.contents.events += (self._event(e, i) for i, e in enumerate(model.getListOfEvents()))

    def _declare(
        self, element: libsbml.SBase, value: Formula | None, guess: Formula | None = None
    ) -> None:
        key, kind = element.getId(), element.getElementName()
        if not key or key in self.contents.starts:
            raise ModelError(f"the id {key!r} of a {kind} is empty or used twice. Rename it.")
        if value is None and guess is not None:
            self.contents.guesses[key] = f"The {kind} {key} has no value, so it is {guess.value:g}."
        missing = fm.refused(f"the {kind} {key!r} has no finite value. Give it one.")
        self.contents.starts[key] = value or guess or missing
        if kind == "reaction" or element.getConstant():
            self._constants.add(key)

    def _species(self, species: libsbml.Species) -> None:
        key, home = species.getId(), self._model.getCompartment(species.getCompartment())
        if home is None:
            raise ModelError(f"species {key!r} lies in no compartment of the file. Give it one.")
        if species.isSetSpatialSizeUnits():
            raise ModelError(f"species {key!r} has spatialSizeUnits. Convert the file to level 3.")
        is_amount = species.getHasOnlySubstanceUnits() or self._is_point(home)
        size, start = fm.name(home.getId()), None
        if species.isSetInitialAmount():
            start = fm.number(species.getInitialAmount()) / (ONE if is_amount else size)
        elif species.isSetInitialConcentration():
            start = fm.number(species.getInitialConcentration()) * (size if is_amount else ONE)
        self._declare(species, start, guess=ZERO)
        factor = species.getConversionFactor() or self._model.getConversionFactor()
        self.contents.species[key] = Species(
            None if is_amount else home.getId(),
            fm.name(factor) if factor else ONE,
            species.getBoundaryCondition(),
        )

    def _is_point(self, home: libsbml.Compartment) -> bool:
        """Level 3 may give a size to a compartment without dimensions, and that size counts."""
        setters = self._model.getRuleByVariable, self._model.getInitialAssignmentBySymbol
        has_size = home.isSetSize() or any(find(home.getId()) is not None for find in setters)
        return home.getSpatialDimensionsAsDouble() == 0 and not (has_size and home.getLevel() > 2)

    def _reaction(self, reaction: libsbml.Reaction) -> Reaction:
        key, law = reaction.getId(), reaction.getKineticLaw()
        if reaction.isSetFast() and reaction.getFast():
            raise ModelError(f"reaction {key!r} is fast, and has no rate. Give it a finite one.")
        if law is not None and (law.getTimeUnits() or law.getSubstanceUnits()):
            raise ModelError(f"reaction {key!r} has units of its own. Convert the file to level 3.")
        local = {}
        for parameter in (
            () if law is None else map(law.getParameter, range(law.getNumParameters()))
        ):
            own = unused_name(f"{key}_{parameter.getId()}", self.contents.starts)
            missing = fm.refused(
                f"{parameter.getId()!r} of reaction {key!r} has no value. Give one."
            )
            self.contents.starts[own] = _value(parameter) or missing
            self.contents.parameters.add(own)
            self._constants.add(own)
            local[parameter.getId()] = fm.name(own)
        tree = None if law is None else law.getMath()
        rate = self._math(tree, f"the kinetic law of reaction {key!r}")
        self.contents.rules[key] = fm.substitute(rate, local)
        gains: dict[str, Formula] = {}
        sides = (-ONE, reaction.getListOfReactants()), (ONE, reaction.getListOfProducts())
        for sign, entry in ((sign, entry) for sign, side in sides for entry in side):
            if (species := entry.getSpecies()) not in self.contents.species:
                raise ModelError(
                    f"reaction {key!r} names {species!r}, which is no species. Add it."
                )
            if not self.contents.species[species].is_boundary:
                gains[species] = gains.get(species, ZERO) + sign * self._count(entry, reaction)
        gains = {species: gain for species, gain in gains.items() if gain is not ZERO}
        for species in gains:
            self._require_variable(species, f"reaction {key!r}")
        return Reaction(key, gains)

    def _count(self, entry: libsbml.SpeciesReference, reaction: libsbml.Reaction) -> Formula:
        if entry.isSetStoichiometryMath():
            place = f"the stoichiometryMath of reaction {reaction.getId()!r}"
            return self._math(entry.getStoichiometryMath().getMath(), place)
        if entry.isSetId() and self._model.getLevel() > 2:
            return fm.name(entry.getId())
        return _stoichiometry(entry, reaction)

    def _require_variable(self, key: str, place: str) -> None:
        if key not in self.contents.starts:
            raise ModelError(f"{place} sets {key!r}, which the file does not define. Define it.")
        if key in self._constants or key in self.contents.rules:
            raise ModelError(f"{place} changes {key!r}, which is constant or has a rule. Drop one.")

    def _rule(self, rule: libsbml.Rule) -> None:
        if rule.isAlgebraic():
            raise ModelError(
                "it has an algebraic rule, and epijax solves only differential equations. Solve it "
                "for one variable, and make it an assignment rule."
            )
        key, contents = rule.getVariable(), self.contents
        place = f"the {'rate' if rule.isRate() else 'assignment'} rule for {key!r}"
        self._require_variable(key, place)
        if key in contents.rate_rules or any(key in r.stoichiometry for r in contents.reactions):
            raise ModelError(f"{place} competes with a reaction or another rule. Keep one.")
        rules = contents.rate_rules if rule.isRate() else contents.rules
        rules[key] = self._math(rule.getMath(), place)
        if not rule.isRate():
            contents.guesses.pop(key, None)

    def _initial_assignments(self) -> None:
        free = self.contents.starts.keys() - self.contents.rules.keys()
        for assignment in self._model.getListOfInitialAssignments():
            place = f"the initial assignment to {(key := assignment.getSymbol())!r}"
            if key not in free:
                raise ModelError(f"{place} sets what is undefined, or already set. Remove it.")
            free.remove(key)
            self.contents.starts[key] = self._math(assignment.getMath(), place)
            self.contents.guesses.pop(key, None)

    def _event(self, event: libsbml.Event, index: int) -> Event:
        label = f"event {event.getId() or event.getName() or index + 1!r}"
        if event.getTimeUnits():
            raise ModelError(f"{label} has timeUnits. Convert the file to level 3.")
        trigger, assignments = event.getTrigger(), {}
        for assignment in event.getListOfEventAssignments():
            self._require_variable(key := assignment.getVariable(), label)
            if key in assignments:
                raise ModelError(f"{label} sets {key!r} twice. Keep one assignment.")
            assignments[key] = self._math(assignment.getMath(), f"{label}, for {key!r},")
        test, delay, priority = (
            None if part is None else self._math(part.getMath(), f"the {kind} of {label}")
            for kind, part in (
                ("trigger", trigger),
                ("delay", event.getDelay()),
                ("priority", event.getPriority()),
            )
        )
        is_plain = trigger is None or event.getLevel() == 2
        return Event(
            label,
            test or ZERO,
            delay or ZERO,
            priority,
            is_plain or trigger.getInitialValue(),
            is_plain or trigger.getPersistent(),
            event.getUseValuesFromTriggerTime(),
            assignments,
        )


def _value(parameter: libsbml.Parameter) -> Formula | None:
    is_given = parameter.isSetValue() and not math.isnan(parameter.getValue())
    return fm.number(parameter.getValue()) if is_given else None


def _stoichiometry(entry: libsbml.SpeciesReference, reaction: libsbml.Reaction) -> Formula:
    if math.isfinite(entry.getStoichiometry()):
        return fm.number(entry.getStoichiometry() / entry.getDenominator())
    return fm.refused(
        f"reaction {reaction.getId()!r} has no stoichiometry for {entry.getSpecies()!r}. Give one."
    )
