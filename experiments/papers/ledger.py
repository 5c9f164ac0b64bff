"""What the reproductions share: a table of claims whose verdicts are computed, and its files."""

import argparse
import csv
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import sympy
from matplotlib.figure import Figure

import epijax as ej

TOLERANCE = 1e-6


class Row(NamedTuple):
    claim: str
    parameters: str
    printed: str
    computed: str
    verdict: str


def text(value: Any) -> str:
    if isinstance(value, str):
        return value
    return ", ".join(f"{entry:.10g}" for entry in np.ravel(np.real_if_close(value)))


class Ledger:
    """The rows and figures of one paper."""

    def __init__(self, model: ej.Model, folder: Path, time_limit: float = 120.0) -> None:
        self.model, self.folder, self.time_limit = model, folder, time_limit
        self.rows: list[Row] = []
        self._cases: dict[Any, Case] = {}
        folder.mkdir(parents=True, exist_ok=True)

    def at(self, **params: float) -> "Case":
        """The model with these changes to its defaults. Its results are computed once."""
        return self._cases.setdefault(frozenset(params.items()), Case(self, params))

    def sample(self, count: int, **ranges: tuple[float, float]) -> list["Case"]:
        """Seeded cases, log-uniform in the `ranges` and rounded to three digits."""
        low, high = np.log(list(ranges.values())).T
        draws = np.exp(np.random.default_rng(0).uniform(low, high, (count, len(ranges))))
        return [
            self.at(**{name: float(f"{x:.3g}") for name, x in zip(ranges, draw, strict=True)})
            for draw in draws
        ]

    def add(self, row: Row) -> None:
        self.rows.append(row)
        print(
            f"{row.verdict:>24}  {row.claim} [{row.parameters}]",
            f"{'':26}printed:  {row.printed}",
            f"{'':26}computed: {row.computed}",
            sep="\n",
            flush=True,
        )

    def tally(self, claim: str, printed: str, outcomes: Sequence[bool], of: str) -> None:
        """Numerical evidence from several cases."""
        computed = f"so in {sum(outcomes)} of {len(outcomes)} {of}"
        verdict = _numerically(all(outcomes)) if outcomes else "undecided"
        self.add(Row(claim, "several", printed, computed, verdict))

    @cached_property
    def forms(self) -> Any:
        return ej.closed_forms(self.model, time_limit=self.time_limit)

    def formula(self, claim: str, printed: Callable[[Any], Any], computed: Any) -> None:
        """Compare `printed(p)` with a SymPy expression, as functions of all parameters."""
        theirs = printed(SimpleNamespace(**self.forms.symbols))
        verdict = "undecided" if computed is None else _match(sympy.cancel(theirs - computed) == 0)
        self.add(Row(claim, "all", str(theirs), str(computed), verdict))

    @contextmanager
    def figure(self, name: str, title: str, rows: int = 1, columns: int = 1) -> Iterator[Any]:
        size = (max(8, 6 * columns), 4.2 * rows)
        canvas = Figure(figsize=size, layout="constrained")
        canvas.suptitle(title)
        yield canvas.subplots(rows, columns)
        with self._replacing(f"{name}.png") as path:
            canvas.savefig(path, dpi=110, format="png")

    def save(self) -> None:
        with self._replacing("claims.csv") as path, path.open("w", newline="") as file:
            csv.writer(file).writerows([Row._fields, *self.rows])

    @contextmanager
    def _replacing(self, name: str) -> Iterator[Path]:
        partial = self.folder / f"{name}.partial"
        yield partial
        partial.replace(self.folder / name)


class Case:
    """One set of parameters: what epijax finds there, and the rows that record it."""

    def __init__(self, ledger: Ledger, params: dict[str, float]) -> None:
        self.ledger, self.model, self.params = ledger, ledger.model, params
        self.p = SimpleNamespace(**{k: float(v) for k, v in (self.model.params | params).items()})
        self.label = ", ".join(f"{name}={x:.10g}" for name, x in params.items()) or "defaults"

    @cached_property
    def r0(self) -> float:
        return float(ej.r0(self.model, params=self.params))

    @cached_property
    def equilibria(self) -> Any:
        return ej.equilibria(self.model, params=self.params)

    @property
    def free(self) -> Any:
        return next(one for one in self.equilibria if one.kind == "disease_free")

    @property
    def endemic(self) -> list[Any]:
        return [one for one in self.equilibria if one.kind == "endemic"]

    @cached_property
    def proofs(self) -> Any:
        return self.prove()

    def prove(self, **options: Any) -> Any:
        return ej.prove(
            self.model, params=self.params, time_limit=self.ledger.time_limit, **options
        )

    def run(self, until: float, initial: Any = None) -> ej.Trajectory:
        ts = np.linspace(0, until, 4001)
        return ej.simulate(self.model, ts, params=self.params, initial=initial)

    def value(self, claim: str, printed: Any, computed: Any) -> None:
        """Compare numbers. One given as text must match to a unit in its last digit.

        Nine significant digits suffice, since rounding on the way can leave the tenth uncertain.
        """
        if isinstance(printed, str):
            digits = Decimal(printed)
            unit = 10.0 ** max(int(digits.as_tuple().exponent), digits.adjusted() - 8)
            same = abs(float(printed) - computed) <= unit
        else:
            same = np.shape(printed) == np.shape(computed) and np.allclose(
                printed, computed, rtol=TOLERANCE, atol=1e-12
            )
        self._add(claim, text(printed), text(computed), _match(same))

    def evidence(self, claim: str, printed: str, computed: Any, holds: bool) -> None:
        self._add(claim, printed, text(computed), _numerically(holds))

    def theorem(self, claim: str, name: str, proofs: Any = None, printed: str = "holds") -> None:
        """Record the verdict of `ej.prove` on its claim `name`, unchanged."""
        found = (self.proofs if proofs is None else proofs)[name]
        self._add(claim, printed, f"{name}: {found.reason}", found.verdict)

    def reach(self, claim: str, bound: float, proofs: Any) -> None:
        """Set a paper's sufficient bound beside the last value that `ej.prove` proved."""
        found, name = proofs.reach.proof, proofs.reach.parameter
        marks = [f"{p['kind']} at {p['value']:.6g} (numerical)" for p in proofs.reach.points]
        if found["value"] is None:
            self._add(claim, f"{name} < {bound:.6g}", "no value was proved", "undecided")
            return
        last = f"proved at {name} = {found['value']:.6g} (R0 = {found['r0']:.4g})"
        verdict = "proved" if found["value"] > bound else "undecided"
        self._add(claim, f"{name} < {bound:.6g}", "; ".join([last, *marks]), verdict)

    def _add(self, claim: str, printed: str, computed: str, verdict: str) -> None:
        self.ledger.add(Row(claim, self.label, printed, computed, verdict))


def _match(same: bool) -> str:
    return "agrees" if same else "differs"


def _numerically(holds: bool) -> str:
    return "supported numerically" if holds else "contradicted numerically"


class Paper(NamedTuple):
    name: str
    model: ej.Model
    sections: Sequence[Callable[[Ledger], None]]


def main(*papers: Paper, argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Check a paper's claims and draw its figures.")
    parser.add_argument("--out", type=Path, default=Path("out/papers"), help="default: %(default)s")
    parser.add_argument(
        "--time-limit", type=float, default=120.0, help="seconds for each proof (%(default)s)"
    )
    options = parser.parse_args(argv)
    summaries = []
    for paper in papers:
        print(f"\n{paper.name}: {paper.model.name}\n")
        try:
            ledger = Ledger(paper.model, options.out / paper.name, options.time_limit)
            for section in paper.sections:
                section(ledger)
            ledger.save()
        except (OSError, ej.EpijaxError) as error:
            parser.exit(1, f"{paper.name}: {error}\n")
        counts = Counter(row.verdict for row in ledger.rows).most_common()
        summaries.append(f"{ledger.folder}: {', '.join(f'{n} {name}' for name, n in counts)}")
    print("", *summaries, sep="\n")
