"""The result of `ej.theorems`."""

import json
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sympy
from sympy.core.relational import Relational

from epijax.proofs.checker.schema import FORMAT, Certificate, ModelText
from epijax.proofs.claims import STATEMENTS, ByClaim, Verdict
from epijax.proofs.theorems.formulas import text
from epijax.proofs.theorems.records import Case, Formulas, Step
from epijax.support.display import Block, Result, Table, Tabular, Verbatim, jsonable
from epijax.support.errors import AnalysisError, WarningText
from epijax.support.files import write_text

if TYPE_CHECKING:
    import pandas as pd

    from epijax.core.model import Model

_DERIVED = {
    "endemic_polynomial": "The endemic states",
    "routh_hurwitz": "Routh-Hurwitz conditions",
    "bifurcation": "The bifurcation at R0 = 1",
}
_NOT_CERTIFIED = "derived, and compared with the model's numbers; not in the certificate"


@dataclass(repr=False)
class Theorem(Result):
    """A claim for all parameters that meet the `assumptions` and the `condition`.

    Each of the `cases` is a proof, with its own part of the condition. The `further_cases` hold
    under other assumptions. The `certificate` is a document for `epijax verify`, with all of them.
    """

    verdict: Verdict
    statement: str
    reason: str
    condition: str | None = None
    assumptions: list[str] = field(default_factory=list)
    cases: list[Case] = field(default_factory=list)
    further_cases: list[Case] = field(default_factory=list)
    certificate: Certificate | None = None
    tried: list[str] = field(default_factory=list)

    @property
    def lyapunov(self) -> sympy.Expr | None:
        """The Lyapunov function of the first case that has one."""
        return next((case.lyapunov for case in self.cases if case.lyapunov is not None), None)

    def to_dict(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "statement": self.statement,
            "reason": self.reason,
            "condition": self.condition,
            "assumptions": list(self.assumptions),
            "lyapunov": _written(self.lyapunov),
            "cases": [*map(_case_dict, self.cases)],
            "further_cases": [*map(_case_dict, self.further_cases)],
            "certificate": jsonable(self.certificate),
            "tried": list(self.tried),
        }

    def _details(self) -> list[str]:
        lines = []
        for case in (*self.cases, *self.further_cases):
            opening = f"If {joined(case.condition)}" if case.condition else "With no condition"
            if case in self.further_cases:
                changed = [r for r in case.assumptions if text(r) not in self.assumptions]
                opening = f"Assuming instead {joined(changed)}. {opening}"
            starts = f", for starts with {joined(case.starts)}" if case.starts else ""
            lines += [*_wrapped(f"{opening}{starts}, by {case.method}:", 2), *_lines(case.steps)]
        return lines + [line for one in self.tried for line in _wrapped(f"Tried: {one}.", 2)]

    def _blocks(self) -> list[Block]:
        assumed = _wrapped(f"Assuming {', '.join(self.assumptions)}.", 2) if self.cases else []
        heading = f"{self.verdict}: {self.statement} {self.reason}"
        return [Verbatim("\n".join([*_wrapped(heading, 0), *assumed, *self._details()]))]


class Theorems(Tabular, ByClaim[Theorem]):
    """The theorems by claim, as in `theorems["endemic_global"]`.

    `formulas` holds what is derived on the way, in SymPy. `certificate` has every proof.
    """

    def __init__(
        self,
        model: "Model",
        claims: dict[str, Theorem],
        formulas: Formulas,
        equations: ModelText | None,
        warnings: Sequence[str] = (),
    ) -> None:
        self.model, self.claims, self.formulas = model, claims, formulas
        self.warnings = tuple(warnings)
        cases = [case for one in claims.values() for case in (*one.cases, *one.further_cases)]
        self.certificate = certificate_of(equations, cases)

    def save_certificate(self, path: str | Path) -> None:
        """Write the JSON file that `epijax verify` checks."""
        if self.certificate is None:
            raise AnalysisError("Nothing was proved, so there is no certificate to write.")
        write_text(path, json.dumps(self.certificate, indent=1, ensure_ascii=False) + "\n")

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.model.name,
            "claims": {name: theorem.to_dict() for name, theorem in self.claims.items()},
            "formulas": _written(self.formulas),
            "certificate": jsonable(self.certificate),
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        rows = [
            (name, one.verdict, one.condition, ", ".join(one.assumptions), one.reason)
            for name, one in self.claims.items()
        ]
        columns = ["claim", "verdict", "condition", "assumptions", "reason"]
        return pd.DataFrame(rows, columns=columns).set_index("claim")

    def _summary(self) -> list[Block]:
        rows = [(k, one.verdict, one.condition or one.reason) for k, one in self.claims.items()]
        table = Table(f"Theorems about {self.model.name}", ("claim", "verdict", "when"), rows)
        blocks: list[Block] = [*map(WarningText, self.warnings), table]
        if assumed := next((one.assumptions for one in self.claims.values() if one.cases), None):
            blocks.append(
                f"They hold for all parameters with {', '.join(assumed)}, but for any that a "
                "condition sets to 0."
            )
        if counters := self.formulas.counters:
            blocks.append(f"They leave out {', '.join(map(text, counters))}, which no rate reads.")
        return blocks

    def _sections(self) -> list[tuple[str, list[str]]]:
        """Headings with their lines, in the order of a paper."""
        formulas = self.formulas
        sections = [("The reproduction number", _lines(formulas.r0_steps))]
        for name, one in self.claims.items():
            sections.append((f"{name} ({one.verdict}): {STATEMENTS[name]}", one._details()))
        for name, title in _DERIVED.items():
            if derived := getattr(formulas, name):
                sections.append((f"{title} ({_NOT_CERTIFIED})", _lines(derived.steps)))
        return [(heading, lines) for heading, lines in sections if lines]

    def _blocks(self) -> list[Block]:
        details = [Verbatim("\n".join([heading, *lines])) for heading, lines in self._sections()]
        return [*self._summary(), *details]


def certificate_of(model: ModelText | None, cases: Sequence[Case]) -> Certificate | None:
    if model is None or not cases:
        return None
    return {"format": FORMAT, "model": model, "theorems": [case.certificate for case in cases]}


def joined(relations: Iterable[Relational]) -> str:
    return " and ".join(map(text, relations))


def _wrapped(sentence: str, indent: int) -> list[str]:
    wrapper = textwrap.TextWrapper(100, break_long_words=False, break_on_hyphens=False)
    wrapper.initial_indent, wrapper.subsequent_indent = " " * indent, " " * (indent + 3)
    return wrapper.wrap(sentence)


def _lines(steps: Sequence[Step]) -> list[str]:
    lines = []
    for k, (sentence, formula) in enumerate(steps, 1):
        lines += _wrapped(f"{k}. {sentence}", 4)
        for part in formula if isinstance(formula, sympy.Tuple) else [formula]:
            lines += [] if part is None else _wrapped(text(part), 10)
    return lines


def _case_dict(case: Case) -> dict[str, object]:
    return {
        "condition": joined(case.condition),
        "assumptions": [*map(text, case.assumptions)],
        "starts": [*map(text, case.starts)],
        "method": case.method,
        "lyapunov": _written(case.lyapunov),
        "steps": _written(case.steps),
    }


def _written(value: object) -> object:
    """Plain data, with each formula as text and as LaTeX."""
    if isinstance(value, sympy.Basic):
        return {"text": text(value), "latex": sympy.latex(value)}
    if isinstance(value, Step):
        return _written(value._asdict())
    if isinstance(value, dict):
        return {str(key): _written(entry) for key, entry in value.items()}
    if isinstance(value, tuple):
        return [*map(_written, value)]
    return _written(vars(value)) if hasattr(value, "__dataclass_fields__") else value
