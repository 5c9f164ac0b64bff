"""Set `ej.prove` against the campaign's oracle: python -m experiments.proof_campaign FIRST STOP

By turns, a random model is taken as drawn, just below its threshold, just above it, and on a face
of the orthant: without its second strain if it has one, and otherwise without any infection.
"""

import argparse
import sys
from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

import epijax as ej

from .campaign import oracle
from .campaign.build import build
from .campaign.generator import generate
from .campaign.spec import Spec

INPUTS = ("as drawn", "just below 1", "just above 1", "on a face")
VERDICTS = ("proved", "refuted", "undecided", "not_applicable")
_NEAR, _R0_ERROR = 1e-6, 1e-7


@dataclass
class Case:
    """A model, and what the oracle knows of it with the compartments `absent` held empty."""

    spec: Spec
    absent: tuple[str, ...] = ()

    @cached_property
    def equations(self) -> oracle.Equations:
        return oracle.Equations(self.spec)

    @cached_property
    def r0(self) -> float:
        return oracle.r0(self.spec, 0 if self.absent else None)

    @cached_property
    def endemic(self) -> list[np.ndarray]:
        found = [] if self.spec.period else oracle.equilibria(self.spec)[1:]
        return [x for x in found if not x[self.equations.mask(self.absent)].any()]

    def growth(self, x: np.ndarray) -> float:
        """The largest real part of an eigenvalue on the face, as a share of the largest size."""
        equations = self.equations
        jacobian = equations.moves @ equations.slopes(x[None])[0]
        is_absent = equations.mask(self.absent)
        jacobian[is_absent] = -np.abs(jacobian).max() * np.eye(len(x))[is_absent]
        values = np.linalg.eigvals(equations.within_totals(jacobian))
        return float(values.real.max() / np.abs(values).max())

    def allows(self, name: str, claim: Any) -> bool:
        """Whether the oracle leaves room for the verdict."""
        if claim.verdict == "proved":
            return self._allows_proof(name, claim)
        return claim.verdict != "refuted" or self._allows_witness(name, claim.witness)

    def _allows_proof(self, name: str, claim: Any) -> bool:
        burns_out, dies_out = self.spec.burns_out, self.r0 < 1 + _R0_ERROR
        match name:
            case "extinction":
                return burns_out or (dies_out and not self.endemic)
            case "disease_free_global":
                return not burns_out and dies_out and not self.endemic
            case "persistence":
                return not burns_out and self.r0 > 1 - _R0_ERROR
            case "endemic_local" | "endemic_global":
                x = np.array([float(Fraction(v)) for v in claim.certificate["state"].values()])
                others = [y for y in self.endemic if not np.allclose(x, y, 1e-3, 0)]
                rivals = [y for y in others if y[x > 0].all() or self.growth(y) < -1e-9]
                is_alone = self.r0 > 1 - _R0_ERROR and not rivals
                is_stable = oracle.imbalance(self.spec, x) < 1e-8 and self.growth(x) < 1e-12
                return is_stable and (is_alone or name == "endemic_local")
        return True  # Every model of the campaign is non-negative and bounded.

    def _allows_witness(self, name: str, witness: dict) -> bool:
        x, burns_out = self.equations.vector(witness["initial"]), self.spec.burns_out
        if name == "region_attracting":
            return x[self.equations.mask(self.absent)].any()
        if x.min() < 0 or x[self.equations.mask(self.absent)].any():
            return False
        has_cases = x[self.equations.infected].any()
        match name, witness["kind"]:
            case _, "cycle" | "forced_orbit":
                end = oracle.simulate(self.spec, np.array([0, witness["period"]]), x).states[-1]
                return has_cases and np.allclose(end, x, 1e-2, 1e-12 * self.spec.size)
            case _, "equilibrium":
                is_second = len(self.endemic) > 1 if name == "endemic_global" else has_cases
                is_continuum = burns_out and name == "disease_free_global"
                return oracle.imbalance(self.spec, x) < 1e-6 and (is_second or is_continuum)
            case "disease_free_global", "instability":
                return self.r0 > 1 - _R0_ERROR
            case _, "instability":
                return all(self.growth(y) > -1e-12 for y in self.endemic)
            case "persistence", "attractor" | "extinction":
                return has_cases and (burns_out or self.r0 < 1 + _R0_ERROR)
            case "endemic_global", "attractor":
                return self.r0 < 1 + _R0_ERROR or sum(self.growth(y) < 0 for y in self.endemic) > 1
        return False


def case_of(seed: int) -> Case:
    spec, kind = generate(seed), INPUTS[seed % len(INPUTS)]
    if kind.startswith("just"):
        target = 1 + (_NEAR if "above" in kind else -_NEAR)
        return Case(spec.with_params(beta=spec.params["beta"] * target / oracle.r0(spec)))
    if kind == "as drawn":
        return Case(spec)
    emptied = spec.strains[-1]
    spec = replace(spec, initial=spec.initial | {x: 0 * spec.initial[x] for x in emptied})
    return Case(spec, emptied if len(spec.strains) > 1 else ())


def examine(seed: int, time_limit: float, counts: Counter) -> None:
    case = case_of(seed)
    region = (lambda y, p: [y[name] <= 0 for name in case.absent]) if case.absent else None
    proofs = ej.prove(build(case.spec), region=region, time_limit=time_limit, progress=False)
    judged = {name: case.allows(name, claim) for name, claim in proofs.items()}
    print(f"seed {seed}, {INPUTS[seed % len(INPUTS)]}: {', '.join(case.spec.kinds)}")
    counts["models"] += 1
    for name, claim in proofs.items():
        counts.update([claim.verdict] + ["contradicted"] * (not judged[name]))
        mark = "" if judged[name] else " CONTRADICTED"
        tried = f" Tried: {'; '.join(claim.tried)}" if claim.tried else ""
        print(f"  {name}: {claim.verdict}{mark}. {claim.reason}{tried}", flush=True)


def main(argv: list[str] | None = None) -> int:
    """Returns 1 if the oracle contradicts any verdict."""
    parser = argparse.ArgumentParser("python -m experiments.proof_campaign", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("stop", type=int, help="one more than the last seed")
    parser.add_argument("--time-limit", type=float, default=35.0, help="for each model's algebra")
    options, counts = parser.parse_args(argv), Counter()
    for seed in range(options.first, options.stop):
        try:
            examine(seed, options.time_limit, counts)
        except (oracle.OracleError, ej.EpijaxError) as error:
            cause = "refused" if isinstance(error, ej.EpijaxError) else "oracle failed"
            counts[cause] += 1
            print(f"seed {seed}: {cause}: {error}")
    keys = ("models", "refused", "oracle failed", *VERDICTS, "contradicted")
    print(", ".join(f"{key}: {counts[key]}" for key in keys))
    return int(counts["contradicted"] > 0)


if __name__ == "__main__":
    sys.exit(main())
