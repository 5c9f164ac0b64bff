"""The search for theorems in this process, stopped early, for tests that need only its algebra."""

import functools
import importlib.util
from pathlib import Path

import numpy as np

import epijax as ej
from epijax.core.model import system_of
from epijax.proofs.theorems.assumptions import parse_assumptions
from epijax.proofs.theorems.entry import rational_form
from epijax.proofs.theorems.search import Finding, search
from epijax.proofs.theorems.verdicts import theorem_of
from epijax.symbolic.worker import seed_algebra


def _experiment(name):
    path = Path(__file__).parents[1] / "experiments" / "theorems" / f"{name}.py"
    spec = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


Oracle = _experiment("oracle").Oracle
textbook = functools.cache(lambda: _experiment("textbook_models").MODELS)


class Searched:
    """`self[claim]` runs the search as far as that claim. `finish()` runs it to the end."""

    def __init__(self, name, assume=None):
        system = system_of(ej.catalog.get(name) if name in ej.catalog.names() else textbook()[name])
        _, self.model = rational_form(system, system.resolve_params(), system.resolve_initial())
        self._search = search(self.model, parse_assumptions(assume, self.model.values))
        self._findings, self._theorems, self.formulas = {}, {}, None
        seed_algebra()

    def _record(self, found):
        seed_algebra()
        if isinstance(found, Finding):
            self._findings[found.claim] = found
            self._theorems.pop(found.claim, None)
        else:
            self.formulas = found

    def __getitem__(self, claim):
        while claim not in self._findings:
            self._record(next(self._search))
        if claim not in self._theorems:
            self._theorems[claim] = theorem_of(self._findings[claim], self.model, None)
        return self._theorems[claim]

    def finish(self):
        for found in self._search:
            self._record(found)
        return self

    def value(self, formula, **changes):
        """At the model's parameters, with these changes."""
        point = {p: changes.get(p.name, value) for p, value in self.formulas.values.items()}
        return np.float64(formula.xreplace(point))


searched = functools.cache(Searched)
