"""A model's equations, written out for each stratum, with derivatives by the complex step."""

import functools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from ..spec import Expression, Pulse, Spec

_OPERATORS = {
    "+": operator.add,
    "*": operator.mul,
    "/": operator.truediv,
    "min": lambda a, b: np.where(np.real(a) < np.real(b), a, b),
}
_STEP = 1e-150


class OracleError(Exception):
    """The oracle cannot vouch for an answer."""


class Equations:
    """x' = `moves` @ `rates`(x), with a rate for each flow in each stratum."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.strata = spec, spec.strata
        self.start = self.vector(spec.initial)
        self.infected = self.mask(spec.infected)
        self.is_infection = np.repeat([flow.is_infection for flow in spec.flows], self.strata)
        self.moves = np.hstack(
            [self._entries(f.target) - self._entries(f.source) for f in spec.flows]
        )
        groups = [sum(map(self._entries, spec.conserved)).T] if spec.conserved else []
        self.totals = np.vstack([np.zeros((0, len(self.start))), *groups])
        """A row of ones and zeros for each conserved total."""
        self._rates = [self._function(f.rate, j) for f in spec.flows for j in range(self.strata)]

    def vector(self, state: Mapping) -> np.ndarray:
        """A state given by compartment, as a vector."""
        return np.concatenate([np.ravel(state[name]) for name in self.spec.compartments])

    def mask(self, names: Iterable[str]) -> np.ndarray:
        return np.repeat(np.isin(self.spec.compartments, list(names)), self.strata)

    def rates(self, x: np.ndarray, forcing: Sequence = ()) -> np.ndarray:
        """Every flow. Further axes of `x` hold many states, and the forcing broadcasts to them."""
        if x.ndim == 1:
            values = [*x.tolist(), *forcing]
            return np.array([rate(values) for rate in self._rates])
        values, rates = [*x, *forcing], np.empty((len(self._rates), *x.shape[1:]), x.dtype)
        for i, rate in enumerate(self._rates):
            rates[i] = rate(values)
        return rates

    def slopes(self, xs: np.ndarray, forcing: Sequence = (), among=slice(None)) -> np.ndarray:
        """The derivatives [state, flow, entry] at the rows of `xs`, in the entries `among`."""
        directions = np.eye(len(self.start))[:, among]
        nudged = xs.T[:, None, :] + 1j * _STEP * directions[:, :, None]
        return self.rates(nudged, forcing).imag.transpose(2, 0, 1) / _STEP

    def jump(self, pulses: Iterable[Pulse]) -> np.ndarray:
        """The matrix that takes the state across some pulses."""
        matrix = np.eye(len(self.start))
        for pulse in pulses:
            source, target = self._entries(pulse.source), self._entries(pulse.target)
            matrix += self.spec.params[pulse.fraction] * (target - source) @ source.T @ matrix
        return matrix

    def within_totals(self, matrix: np.ndarray) -> np.ndarray:
        """A linear map, restricted to the changes that keep every conserved total.

        Each total eliminates a susceptible entry. A rotation would mix entries of unlike sizes.
        """
        if not len(self.totals):
            return matrix
        is_dropped = self.mask(["S"])
        basis = np.eye(len(matrix))[:, ~is_dropped]
        basis[is_dropped] = -self.totals[:, ~is_dropped]
        return matrix[~is_dropped] @ basis

    def _entries(self, name: str | None) -> np.ndarray:
        """The matrix [entry, stratum] that picks out a compartment. Zero for the outside."""
        is_named = np.array([[float(one == name)] for one in self.spec.compartments])
        return np.kron(is_named, np.eye(self.strata))

    def _function(self, expression: Expression, stratum: int) -> Callable:
        """An expression in one stratum, as a function of the state followed by the forcing."""
        spec, forcings = self.spec, [forcing.name for forcing in self.spec.forcings]
        match expression:
            case ("@", matrix, mixed):
                weights = spec.params[matrix][stratum].tolist()
                terms = [self._function(("*", w, mixed), j) for j, w in enumerate(weights)]
                return _folded(operator.add, terms)
            case ("decay", exponent):
                inner = self._function(exponent, stratum)
                return lambda values: np.exp(-inner(values))
            case (name, *operands):
                return _folded(_OPERATORS[name], [self._function(e, stratum) for e in operands])
            case name if name in spec.compartments:
                return operator.itemgetter(spec.compartments.index(name) * self.strata + stratum)
            case name if name in forcings:
                return operator.itemgetter(len(self.start) + forcings.index(name))
        value = spec.params[expression] if isinstance(expression, str) else expression
        number = float(np.broadcast_to(value, self.strata)[stratum])
        return lambda values: number


def _folded(combine: Callable, functions: list[Callable]) -> Callable:
    return functools.reduce(lambda f, g: lambda values: combine(f(values), g(values)), functions)
