"""Priors whose arguments are other unknowns, written as functions of a standard variable.

This is the non-centred form. The unknowns that a sampler moves stay independent under the prior,
so a small spread between groups makes no funnel.
"""

import ast
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from epijax.inference.studies.expressions import parse, unreadable
from epijax.inference.studies.formulas import Formula, number
from epijax.inference.studies.priors import arguments_of
from epijax.inference.studies.quantities import Apply, Term, Unknown, within
from epijax.support.errors import StudyError
from epijax.support.types import Array


def _positive(scale: Array) -> Array:
    return scale * jnp.where(scale >= 0, 1.0, jnp.nan)


def _shifted(z: Array, loc: Array, scale: Array) -> Array:
    return loc + _positive(scale) * z


def _exponentiated(z: Array, loc: Array, scale: Array) -> Array:
    return jnp.exp(_shifted(z, loc, scale))


def _stretched(z: Array, scale: Array) -> Array:
    return _positive(scale) * z


def _slowed(z: Array, rate: Array) -> Array:
    return z / _positive(rate)


def _between(z: Array, low: Array, high: Array) -> Array:
    return low + _positive(high - low) * z


# The standard variable's prior, in which {} is a leading argument that must be a number.
_FAMILIES: dict[str, tuple[str, Callable[..., Any]]] = {
    "Normal": ("Normal(0, 1)", _shifted),
    "LogNormal": ("Normal(0, 1)", _exponentiated),
    "StudentT": ("StudentT({}, 0, 1)", _shifted),
    "Cauchy": ("Cauchy(0, 1)", _shifted),
    "Laplace": ("Laplace(0, 1)", _shifted),
    "Logistic": ("Logistic(0, 1)", _shifted),
    "HalfNormal": ("HalfNormal(1)", _stretched),
    "HalfCauchy": ("HalfCauchy(1)", _stretched),
    "Exponential": ("Exponential(1)", _slowed),
    "Gamma": ("Gamma({}, 1)", _slowed),
    "Uniform": ("Uniform(0, 1)", _between),
}
_DEFAULTS = {"loc": 0.0, "scale": 1.0, "rate": 1.0, "low": 0.0, "high": 1.0}


def non_centred(text: str, formula: Formula) -> tuple[str, Callable[..., Any], list[Term]]:
    """The standard variable's prior, the function of it, and that function's other arguments."""
    what, tree = formula.what, parse(text, formula.what)
    if not isinstance(tree, ast.Call) or not isinstance(tree.func, ast.Name):
        formula.term(tree, text)
        raise unreadable(text, what)
    family, names = tree.func.id, arguments_of(tree.func.id)
    if family not in _FAMILIES:
        raise StudyError(
            f"{what}: the arguments of {family} must be numbers. Those of {', '.join(_FAMILIES)} "
            "may be names. For a share, write 'logistic(x)' and give x such a prior."
        )
    given = dict(zip(names, tree.args, strict=False)) | {k.arg: k.value for k in tree.keywords}
    if len(given) != len(tree.args) + len(tree.keywords) or not given.keys() <= set(names):
        raise StudyError(f"{what}: {family} takes ({', '.join(names)}).")
    standard, function = _FAMILIES[family]
    if "{}" in standard:
        fixed = given.get(first := names.pop(0))
        if not isinstance(fixed, ast.Constant) or isinstance(fixed.value, str):
            raise StudyError(f"{what}: the {first} of {family} must be a plain number.")
        standard = standard.format(fixed.value)
    terms = [formula.term(given[k], text) if k in given else number(_DEFAULTS[k]) for k in names]
    return standard, function, terms


def range_of(text: str) -> tuple[float, float]:
    """Where a prior of this family can lie, whatever its arguments are."""
    is_signed = _FAMILIES[text.split("(")[0].strip()][1] in (_shifted, _between)
    return (-jnp.inf if is_signed else 0.0), jnp.inf


def hyperparameters(rules: object) -> set[str]:
    """The unknowns in the scale of a prior that several entries are drawn from."""
    functions = [function for _, function in _FAMILIES.values()]
    drawn = [part.arguments for part in within(rules, Apply) if part.function in functions]
    scales = (scale for z, *_, scale in drawn if isinstance(z, Unknown) and z.shape)
    return {unknown.name for unknown in within(tuple(scales), Unknown) if not unknown.shape}
