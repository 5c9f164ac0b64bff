"""What cannot be honoured is refused by name, and so is a file that is not sound."""

import libsbml
import pytest
from sbml_files import SIR, document, event, math, saved

import epijax as ej
from epijax.sbml.document import MAX_BYTES


def law(text):
    return {"reactions": SIR | {"recovery": f"I -> R; {text}"}}


def require_comp(model):
    doc = model.getSBMLDocument()
    doc.enablePackage(libsbml.CompExtension.getXmlnsL3V1V1(), "comp", True)
    doc.setPackageRequired("comp", True)


def doubling(count):
    """Functions whose bodies, written out, double in size."""
    steps = {f"f{i + 1}": f"lambda(x, f{i}(f{i}(x)))" for i in range(count)}
    return {"functions": {"f0": "lambda(x, sin(x))"} | steps, **law(f"f{count}(I)")}


REFUSED = {
    "reaction 'recovery' uses delay": law("gamma * delay(I, 2)"),
    "uses rateOf": law("rateOf(S)"),
    "algebraic rule": {"edit": lambda m: m.createAlgebraicRule().setMath(math("S - I"))},
    "'recovery' is fast": {"level": (2, 4), "edit": lambda m: m.getReaction(1).setFast(True)},
    "package 'comp'": {"level": (3, 1), "edit": require_comp},
    "trigger of event 'e0' depends on I": {"events": [event("I > 50", beta="0")]},
    "delay of event 'e0' depends on S": {"events": [event("time > 5", "S", beta="0")]},
    "trigger of event 'e0' is not": {"events": [event("sin(time) > 0", beta="0")]},
    "their order": {"events": [event("time > 5", beta="0"), event("time > 5", beta="1")]},
    "follows from 'S'": {"events": [event("time > 5", S="S / 2"), event("time > 5", R="S")]},
    "whose size varies": {"rates": {"town": "0.1"}},
    "in a circle": {"rules": {"beta": "gamma", "gamma": "beta"}},
    "'nobody', which is not defined": law("nobody * I"),
    "'gamma' has no finite value": {"params": {"gamma": None}},
    "calls itself": {"functions": {"f": "lambda(x, f(x))"}, **law("f(I)")},
    "over 50,000 operations": doubling(30),
    "competes with a reaction": {"rates": {"S": "1"}},
    "no reaction or rate rule": {"reactions": {}},
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_not_honoured_is_refused_by_name(cause, tmp_path):
    with pytest.raises(ej.ModelError, match=cause):
        ej.read_sbml(saved(tmp_path, **REFUSED[cause]))


def test_an_event_that_changes_no_species_is_named_and_left_out(tmp_path):
    path = saved(tmp_path, params={"peak": 0.0}, events=[event("rateOf(I) < 0", peak="time")])
    assert "event 'e0'" in ej.read_sbml(path).description


GOOD = document()
BODY = GOOD.partition("?>")[2]
UNSOUND = {
    "not well-formed": GOOD[:-200],
    "no element found": "",
    "DOCTYPE": f'<!DOCTYPE sbml [<!ENTITY a SYSTEM "other.txt">]>{BODY}',
    "web page": "<!DOCTYPE html><html></html>",
    "begins with <sedML>": "<sedML/>",
    "archive": "PK\x03\x04",
    "nested over": GOOD.replace("<ci> gamma </ci>", "<apply><minus/>" * 5000 + "</apply>" * 5000),
    "terms": GOOD.replace("<ci> gamma </ci>", "<ci> gamma </ci>" * 6000),
    "above the limit": GOOD + " " * MAX_BYTES,
    "'0,2', which is not a number": GOOD.replace("<ci> gamma </ci>", "<cn> 0,2 </cn>"),
    "of type 'integer'": GOOD.replace("<ci> gamma </ci>", '<cn type="integer"> 0.2 </cn>'),
    "in base 10": GOOD.replace("<ci> gamma </ci>", '<cn base="2"> 10 </cn>'),
    "not valid SBML at line": GOOD.replace('value="0.2"', 'value="0,2"'),
}


@pytest.mark.parametrize("cause", UNSOUND)
def test_an_unsound_file_is_refused(cause, tmp_path):
    (path := tmp_path / "bad.xml").write_text(UNSOUND[cause], encoding="utf-8")
    with pytest.raises(ej.ModelError, match=rf"Cannot read .*bad\.xml: .*{cause}"):
        ej.read_sbml(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_may_be_saved_as_windows_saves_it(encoding, tmp_path):
    text = GOOD.replace('id="example"', 'id="example" name="Grippe à Genève"')
    (path := tmp_path / "model.xml").write_text("\n" + text, encoding=encoding, newline="\r\n")
    model = ej.read_sbml(path)
    assert (model.name, model.params) == ("Grippe à Genève", {"beta": 0.0005, "gamma": 0.2})
