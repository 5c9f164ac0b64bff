"""What the search hands back: proofs and derivations, as sentences and SymPy formulas.

In formulas, `R0` is the reproduction number, `x_star` the endemic value of x, and a derivative
in `t` is a rate along solutions.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.checker.schema import TheoremText


class Step(NamedTuple):
    """A sentence, and perhaps the formula that it leads to: a relation, or a `Tuple` of them."""

    text: str
    formula: sympy.Basic | None = None


@dataclass(frozen=True)
class Case:
    """One proof. It holds for all parameters that meet the `assumptions` and all of `condition`.

    It is about the non-negative starts that meet `starts`. `certificate` is its entry in the file.
    """

    condition: tuple[Relational, ...]
    assumptions: tuple[Relational, ...]
    starts: tuple[Relational, ...]
    method: str
    steps: tuple[Step, ...]
    lyapunov: Expr | None
    certificate: TheoremText


@dataclass(frozen=True)
class EndemicPolynomial:
    """At an endemic state, `variable` is a positive root, and `state` gives the others from it.

    `coefficients` start at the highest power. `roots` says how many are positive on each side of
    the threshold, such as {"R0 > 1": (1,), "R0 < 1": (0, 2)}, by Descartes' rule. If there is a
    `ceiling`, above which another compartment is negative, only roots below it are counted.
    """

    variable: Symbol
    coefficients: tuple[Expr, ...]
    state: dict[Symbol, Expr]
    roots: dict[str, tuple[int, ...]]
    ceiling: Expr | None
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class RouthHurwitz:
    """An endemic state is stable if the `conditions` on the `coefficients` a1, a2, ... hold.

    They are those of the characteristic polynomial of `jacobian`, whose rows are `states`.
    The compartments in `eliminated` were first replaced, in turn, by their values on the attractor.
    """

    eliminated: dict[Symbol, Expr]
    states: tuple[Symbol, ...]
    jacobian: sympy.ImmutableMatrix
    coefficients: dict[Symbol, Expr]
    conditions: tuple[Relational, ...]
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class CentreManifold:
    """Castillo-Chavez and Song's `a` and `b`, where `parameter` has its `critical` value.

    `direction` is "forward" or "backward" if the assumptions settle it. Otherwise it is "either",
    and the bifurcation is backward exactly when `backward` holds.
    """

    parameter: Symbol
    critical: Expr
    right: dict[Symbol, Expr]
    left: dict[Symbol, Expr]
    a: Expr
    b: Expr
    direction: str
    backward: Relational | None
    steps: tuple[Step, ...]

    @property
    def ratio(self) -> Expr | None:
        """R*, which is above 1 exactly when the bifurcation is backward."""
        return None if self.backward is None else self.backward.lhs / self.backward.rhs


@dataclass
class Formulas:
    """What a paper derives before and between its theorems. What was not found is None.

    `totals` names each conserved sum. `counters` feed nothing back, and no claim includes them.
    The rows of `F` and `V` are the `infected`. `region` is invariant and attracts all `starts`.
    """

    equations: dict[Symbol, Expr] = field(default_factory=dict)
    infected: tuple[Symbol, ...] = ()
    values: dict[Symbol, Expr] = field(default_factory=dict)
    assumptions: tuple[Relational, ...] = ()
    starts: tuple[Relational, ...] = ()
    totals: dict[Symbol, Expr] = field(default_factory=dict)
    counters: tuple[Symbol, ...] = ()
    region: tuple[Relational, ...] | None = None
    disease_free: dict[Symbol, Expr] | None = None
    F: sympy.ImmutableMatrix | None = None
    V: sympy.ImmutableMatrix | None = None
    r0: Expr | None = None
    r0_steps: tuple[Step, ...] = ()
    endemic_polynomial: EndemicPolynomial | None = None
    routh_hurwitz: RouthHurwitz | None = None
    bifurcation: CentreManifold | None = None
