"""Small SBML files from a few lines of text, and libroadrunner's runs of them."""

import libsbml
import numpy as np
import pytest

import epijax as ej

SIR = {"infection": "S -> I; beta * S * I", "recovery": "I -> R; gamma * I"}


def math(text):
    tree = libsbml.parseL3Formula(text)
    assert tree is not None, libsbml.getLastParseL3Error()
    return tree


def put(element, **attributes):
    for name, value in attributes.items():
        getattr(element, f"set{name[0].upper()}{name[1:]}")(value)
    return element


def event(trigger, delay=None, priority=None, options=None, **assignments):
    return trigger, delay, priority, options or {}, assignments


def document(
    *,
    level=(3, 2),
    sizes=None,
    species=None,
    params=None,
    reactions=SIR,
    functions=None,
    rules=None,
    rates=None,
    starts=None,
    events=(),
    edit=None,
):
    """An SIR model, unless told otherwise. A species is a number, or a dict of attributes."""
    doc = libsbml.SBMLDocument(*level)
    model = put(doc.createModel(), id="example")
    changed = {*(rules or ()), *(rates or ()), *(key for e in events for key in e[4])}
    for key, text in (functions or {}).items():
        put(model.createFunctionDefinition(), id=key, math=math(text))
    for key, size in ({"town": 1.0} | (sizes or {})).items():
        put(model.createCompartment(), id=key, size=size, constant=key not in changed)
    for key, own in ({"S": 990.0, "I": 10.0, "R": 0.0} | (species or {})).items():
        plain = {"compartment": "town", "constant": False, "boundaryCondition": False}
        own = own if isinstance(own, dict) else {"initialAmount": own}
        put(model.createSpecies(), id=key, **plain | {"hasOnlySubstanceUnits": False} | own)
    for key, value in ({"beta": 0.0005, "gamma": 0.2} | (params or {})).items():
        parameter = put(model.createParameter(), id=key, constant=key not in changed)
        if value is not None:
            parameter.setValue(value)
    for key, text in reactions.items():
        _reaction(put(model.createReaction(), id=key, reversible=False, fast=False), text)
    for create, group in ((model.createAssignmentRule, rules), (model.createRateRule, rates)):
        for key, text in (group or {}).items():
            put(create(), variable=key, math=math(text))
    for key, text in (starts or {}).items():
        put(model.createInitialAssignment(), symbol=key, math=math(text))
    for i, (trigger, delay, priority, options, assignments) in enumerate(events):
        made = put(model.createEvent(), id=f"e{i}")
        made.setUseValuesFromTriggerTime(options.get("at_trigger", True))
        put(made.createTrigger(), math=math(trigger), persistent=options.get("persistent", True))
        made.getTrigger().setInitialValue(options.get("was_true", True))
        for create, text in ((made.createDelay, delay), (made.createPriority, priority)):
            if text is not None:
                create().setMath(math(text))
        for key, text in assignments.items():
            put(made.createEventAssignment(), variable=key, math=math(text))
    if edit:
        edit(model)
    return libsbml.writeSBMLToString(doc)


def _reaction(reaction, text):
    equation, law, *local = text.split(";")
    sides = zip(
        (reaction.createReactant, reaction.createProduct), equation.split("->"), strict=True
    )
    for create, side in sides:
        for *count, key in (term.split() for term in side.split("+") if term.strip()):
            put(create(), species=key, stoichiometry=float(*count or [1]), constant=True)
    made = put(reaction.createKineticLaw(), math=math(law))
    for key, value in (entry.split("=") for entry in local):
        create = made.createLocalParameter if reaction.getLevel() > 2 else made.createParameter
        put(create(), id=key.strip(), value=float(value))


def saved(folder, **parts):
    (path := folder / "model.xml").write_text(document(**parts), encoding="utf-8")
    return path


def peer_run(path, ts):
    """Every species, in the unit that its id has in formulas."""
    roadrunner = pytest.importorskip("roadrunner")
    doc = libsbml.readSBMLFromFile(str(path))
    species = {s.getId(): s.getHasOnlySubstanceUnits() for s in doc.getModel().getListOfSpecies()}
    runner = roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-14
    runner.integrator.maximum_num_steps = 1_000_000
    runner.timeCourseSelections = [k if is_amount else f"[{k}]" for k, is_amount in species.items()]
    return dict(zip(species, np.array(runner.simulate(times=list(ts))).T, strict=True))


def assert_runs_alike(path, ts, run=None):
    run = run or ej.simulate(ej.read_sbml(path), ts)
    for key, expected in peer_run(path, ts).items():
        scale = np.nanmax(np.abs(expected))
        np.testing.assert_allclose(run[key], expected, rtol=1e-5, atol=1e-7 * scale, err_msg=key)
