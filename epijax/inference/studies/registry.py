"""The names of a study. Wherever a number may stand, so may a prior or an expression of names."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, cast

import numpy as np

from epijax.core.layout import Layout
from epijax.inference.studies.expressions import is_distribution, names_in
from epijax.inference.studies.formulas import Formula, Now, Placed, applied, made_of, number
from epijax.inference.studies.hierarchy import non_centred, range_of
from epijax.inference.studies.priors import as_prior, is_prior
from epijax.inference.studies.quantities import (
    ANY,
    Apply,
    Axes,
    Fixed,
    Quantity,
    Stacked,
    Term,
    Unknown,
    nodes,
)
from epijax.support.checks import check_size
from epijax.support.errors import StudyError, brief, unknown_name

_MOST_ENTRIES = 20_000_000
# Of a name's expression, with every name in it written out.
_MOST_NODES, _DEEPEST, _LONGEST_CHAIN = 20_000, 120, 20
Range = tuple[float, float]


_BUILT_IN = {"t": Term(Now(), varies=True), "pi": number(math.pi)}


class Registry:
    """Turns what the user wrote into rules, and keeps the unknowns among them."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.unknowns: dict[str, Unknown] = {}
        self.reported: dict[str, Term] = {}
        """What has a prior but is not sampled itself, since the prior is hierarchical."""
        self.used: set[str] = set()
        self.warnings: list[str] = []
        self._builders: dict[str, Callable[[], Term]] = {}
        self._terms: dict[str, Term] = {}
        self._open: list[str] = []
        self._columns: Mapping[str, Term] = {}
        self._stratum, self._is_repeat, self._acts_later = "", False, False

    def define(self, name: str, build: Callable[[], Term]) -> None:
        """Built when first needed, so names may be written in any order."""
        self._builders[name] = build

    def build(self, name: str) -> Term:
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise StudyError(f"{name} depends on itself: {circle}. Give one of them a prior.")
        if name not in self._terms:
            too_large = f"{name} is too large with its names written out. Simplify it."
            if len(self._open) > _LONGEST_CHAIN:
                raise StudyError(too_large)
            self._open.append(name)
            with self.in_stream({}, "", is_repeat=False), self.acting_later(False):
                term = self._terms[name] = self._builders[name]()
            self._open.pop()
            depths = [depth for _, depth in itertools.islice(nodes(term), _MOST_NODES + 1)]
            if len(depths) > _MOST_NODES or max(depths) > _DEEPEST:
                raise StudyError(too_large)
        return self._terms[name]

    @contextmanager
    def in_stream(
        self, columns: Mapping[str, Term], stratum: str, *, is_repeat: bool
    ) -> Iterator[None]:
        """With its file's columns as names. A repeat shares the unknowns of its first reading."""
        before = self._columns, self._stratum, self._is_repeat
        self._columns, self._stratum, self._is_repeat = columns, stratum, is_repeat
        try:
            yield
        finally:
            self._columns, self._stratum, self._is_repeat = before

    @contextmanager
    def acting_later(self, acts_later: bool = True) -> Iterator[None]:
        """For a place that acts after the start, where a bare compartment brings a warning."""
        before, self._acts_later = self._acts_later, acts_later
        try:
            yield
        finally:
            self._acts_later = before

    def formula(self, what: str, measured: Mapping[str, str] | None = None) -> Formula:
        def named(name: str) -> Term:
            return self._named(name, what)

        place = measured or {}, self._stratum, self._acts_later
        return Formula(what, self.layout, named, self.warnings.append, *place)

    def _named(self, name: str, what: str) -> Term:
        self.used.add(name)
        if name in self._columns:
            if name in self._builders:
                raise StudyError(f"{what}: {name} is both a column and a name. Rename one.")
            return self._columns[name]
        if name in self._builders:
            return self.build(name)
        # An unknown such as beta_values exists only once beta is built.
        for owner in [k for k in self._builders if name.startswith(f"{k}_")]:
            if owner not in self._open:
                self.used.add(owner)
                self.build(owner)
        made = {k: Term(u, u.shape, u.axes) for k, u in self.unknowns.items()} | self.reported
        if name not in (known := _BUILT_IN | made):
            problem = unknown_name("name", name, {**self._builders, **known, **self._columns})
            raise StudyError(
                f"{what}: {problem} A value must be a number, a prior or an expression. Give a new "
                "name a prior in `estimate`, or a value in `params`."
            )
        return known[name]

    def quantity(
        self,
        name: str,
        raw: object,
        shape: tuple[int, ...] = (),
        within: Range = ANY,
        *,
        axes: Axes = (),
    ) -> Quantity:
        """The rule of a `term` that does not vary in time."""
        return cast(Quantity, self.constant(name, raw, shape, within, axes).rule)

    def constant(
        self, name: str, raw: object, shape: tuple[int, ...], within: Range, axes: Axes
    ) -> Term:
        term = self.term(name, raw, shape, within, axes=axes)
        if term.varies:
            raise StudyError(f"{name} cannot vary in time. Take a value at one time: at(x, 0).")
        return term

    def term(
        self,
        name: str,
        raw: object,
        shape: tuple[int, ...] | None = (),
        within: Range = ANY,
        *,
        axes: Axes = (),
    ) -> Term:
        """From a prior, a number, an expression, or a list of these along the first axis.

        With no `shape`, it has that of what was written.
        """
        check_size(math.prod(shape or ()), name, "Give it fewer times.", StudyError, _MOST_ENTRIES)
        if isinstance(raw, str) and not is_distribution(raw):
            text = f"`{raw}`" if raw in self._columns else raw
            term = self.formula(f"The expression for {name}").read(text)
            if isinstance(term.rule, Unknown):
                _check_range(name, term.rule.prior.text, term.rule.prior.bounds, within)
            return _placed(name, term, shape, within, axes)
        if isinstance(raw, str) and names_in(raw):
            return self._hierarchical(name, raw, shape, within, axes)
        if is_prior(raw):
            prior = as_prior(raw, name)
            shape = tuple(prior.distribution.shape()) if shape is None else shape
            return Term(self._unknown(Unknown(name, prior, shape, axes), within), shape, axes)
        if isinstance(raw, list | tuple) and any(is_prior(part) for part in raw):
            shape = (len(raw),) if shape is None else shape
            if shape[:1] != (len(raw),):
                raise StudyError(f"{name} lists {len(raw)} entries, but needs shape {shape}.")
            parts = [
                self.constant(f"{name}_{i}", part, shape[1:], within, axes[1:])
                for i, part in enumerate(raw)
            ]
            rule = Stacked(tuple(cast(Quantity, part.rule) for part in parts))
            return made_of(parts, rule, shape, axes)
        fixed = _fixed(name, raw, shape, within)
        return Term(fixed, fixed.shape, axes)

    def _hierarchical(
        self, name: str, text: str, shape: tuple[int, ...] | None, within: Range, axes: Axes
    ) -> Term:
        what = f"The prior of {name}"
        standard, function, arguments = non_centred(text, self.formula(what))
        if any(argument.varies for argument in arguments):
            raise StudyError(f"{what} cannot vary in time. Take a value at one time: at(x, 0).")
        if not text.strip().startswith("Uniform"):
            _check_range(name, text, range_of(text), within)
        if shape is None:
            widest = applied(function, arguments, what)
            shape, axes = widest.shape, widest.axes
        z = self.term(f"{name}_z", standard, shape, axes=axes)
        term = _placed(name, applied(function, [z, *arguments], what), shape, within, axes)
        self.reported[name] = term
        return term

    def _unknown(self, unknown: Unknown, within: Range) -> Unknown:
        name, prior = unknown.name, unknown.prior
        if name in self.unknowns and not self._is_repeat:
            raise StudyError(f"Two unknowns would be named {name!r}. Rename a parameter or stream.")
        if prior.distribution.shape() not in ((), unknown.shape):
            raise StudyError(
                f"The prior of {name} has shape {prior.distribution.shape()}, but {name} has shape "
                f"{unknown.shape}. Give one prior for all entries, or one of that shape."
            )
        _check_range(name, prior.text, prior.bounds, within)
        return self.unknowns.setdefault(name, unknown)


def _check_range(name: str, text: str, bounds: Range, within: Range) -> None:
    if bounds[0] >= within[0] and bounds[1] <= within[1]:
        return
    remedy = (
        "LogNormal, Gamma, or TruncatedNormal with low=0"
        if within[1] == math.inf
        else "Beta or Uniform(0, 1); or write 'logistic(x)', and give x any prior"
    )
    raise StudyError(
        f"{name} must lie in [{within[0]:g}, {within[1]:g}], but its prior {text} reaches outside. "
        f"Choose one that does not, such as {remedy}."
    )


def _placed(
    name: str, term: Term, shape: tuple[int, ...] | None, within: Range, axes: Axes
) -> Term:
    if shape is None or (shape == term.shape and within == ANY):
        return replace(term, axes=axes or term.axes)
    pairs = zip(term.shape[::-1], shape[::-1], strict=False)
    if len(term.shape) > len(shape) or any(own not in (1, wanted) for own, wanted in pairs):
        raise StudyError(
            f"The expression for {name} has shape {term.shape}, but {name} needs {shape}. Pick an "
            "entry, as in x[0] or x[label], or take sum(x)."
        )
    return replace(term, rule=Apply(Placed(shape, *within), (term.rule,)), shape=shape, axes=axes)


def _fixed(name: str, raw: Any, shape: tuple[int, ...] | None, within: Range) -> Fixed:
    if callable(raw):
        raise StudyError(
            f"{name} is a Python function, which a saved fit could not hold. Write it as the text "
            "of an expression, such as '1e5 * gamma / beta'."
        )
    try:
        value = np.asarray(raw, dtype=float)
        value = value if shape is None else np.broadcast_to(value, shape)
    except (TypeError, ValueError):
        wanted = f"numbers of shape {shape}" if shape else "a number"
        raise StudyError(
            f"{name} must be {wanted}, a prior such as 'Uniform(0, 1)', or an expression, not "
            f"{brief(raw)}."
        ) from None
    if not np.all(np.isfinite(value) & (within[0] <= value) & (value <= within[1])):
        raise StudyError(f"{name} is {raw}, but must lie in [{within[0]:g}, {within[1]:g}].")
    return Fixed(tuple(value.ravel().tolist()), value.shape)
