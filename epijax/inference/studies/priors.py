"""Priors, from text such as `TruncatedNormal(2, 1, low=0)`. The text is parsed, never evaluated."""

import ast
import inspect
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpyro import distributions
from numpyro.distributions import Distribution

from epijax.inference.studies.expressions import refuse_dates
from epijax.support.errors import StudyError, unknown_name

_LONGEST_TEXT = 10_000
_NAMES = (
    "Beta BetaProportion Cauchy Chi2 Dirichlet Exponential Gamma Gumbel HalfCauchy HalfNormal "
    "InverseGamma Kumaraswamy Laplace LogNormal LogUniform Logistic MultivariateNormal Normal "
    "Pareto SoftLaplace StudentT TruncatedCauchy TruncatedDistribution TruncatedNormal Uniform "
    "Weibull"
)
_DISTRIBUTIONS = {name: getattr(distributions, name) for name in _NAMES.split()}
_FUNCTIONS: dict[str, Callable[..., float]] = {"log": math.log, "exp": math.exp, "sqrt": math.sqrt}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


@dataclass(frozen=True)
class Prior:
    """A distribution, equal to any other of the same text so that compiled code is shared."""

    text: str
    distribution: Distribution = field(compare=False)
    identity: int = 0
    """Tells apart distributions that text cannot describe; zero for the rest."""

    @property
    def bounds(self) -> tuple[float, float]:
        support = self.distribution.support
        if support is distributions.constraints.simplex:
            return 0.0, 1.0
        support = getattr(support, "base_constraint", support)
        low = getattr(support, "lower_bound", -np.inf)
        high = getattr(support, "upper_bound", np.inf)
        return float(np.min(low)), float(np.max(high))


def is_prior(raw: object) -> bool:
    """Or an expression, which is text too."""
    return isinstance(raw, str | distributions.Distribution)


def as_prior(raw: str | Distribution, what: str) -> Prior:
    """A prior from its text or from a numpyro distribution."""
    if isinstance(raw, str):
        return Prior(raw.strip(), _parse(raw.strip(), what))
    if raw.support.is_discrete:
        raise StudyError(f"The prior of {what} is discrete. Gradients need a continuous one.")
    text = _text_of(raw)
    return Prior(text, raw) if text else Prior(type(raw).__name__, raw, id(raw))


def _parse(text: str, what: str) -> Distribution:
    where = f"The prior of {what}, {text[:200]!r},"
    example = "Write a numpyro distribution with numbers, such as 'LogNormal(log(2), 0.5)'."
    refuse_dates(text[:_LONGEST_TEXT], where)
    try:
        if len(text) > _LONGEST_TEXT:
            raise SyntaxError
        result = _value(ast.parse(text, mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        raise StudyError(f"{where} cannot be read. {example}") from None
    except (ValueError, TypeError, ArithmeticError, AssertionError) as error:
        raise StudyError(f"{where} is not valid: {error}") from None
    if not isinstance(result, distributions.Distribution):
        raise StudyError(f"{where} is not a distribution. {example} A fixed value takes no quotes.")
    return result


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return np.array([_value(item) for item in items], dtype=float)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(operand))
        case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(left), _value(right))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument))
        case ast.Call(func=ast.Name(id=name), args=args, keywords=keywords):
            options = {str(keyword.arg): _value(keyword.value) for keyword in keywords}
            return _construct(name, [_value(argument) for argument in args], options)
    raise SyntaxError


def _construct(name: str, args: list[object], options: dict[str, object]) -> Distribution:
    if name not in _DISTRIBUTIONS:
        raise ValueError(unknown_name("distribution", name, _DISTRIBUTIONS))
    usage = f"{name} takes ({', '.join(_arguments(_DISTRIBUTIONS[name]))})."
    try:
        made = _DISTRIBUTIONS[name](*args, **options, validate_args=True)
        getattr(made, "base_dist", made).validate_args()
    except TypeError:
        raise ValueError(usage) from None
    except ValueError as error:
        raise ValueError(f"{error} {usage}") from None
    low, high = Prior(name, made).bounds
    if not low < high:
        raise ValueError("its lower bound must be below its upper bound.")
    return made


def arguments_of(name: str) -> list[str]:
    """Those of the distribution of this name."""
    if name not in _DISTRIBUTIONS:
        raise StudyError(unknown_name("distribution", name, _DISTRIBUTIONS))
    return _arguments(_DISTRIBUTIONS[name])


def _arguments(constructor: Callable[..., Distribution]) -> list[str]:
    function = constructor.__init__ if inspect.isclass(constructor) else constructor
    names = inspect.signature(function).parameters
    return [name for name in names if name not in ("self", "validate_args")]


def _text_of(raw: Distribution) -> str | None:
    """The text that parses back to this distribution, if there is one."""
    name = type(raw).__name__
    if name.endswith("TruncatedDistribution"):
        base = _text_of(raw.base_dist)
        limits = [f"{end}={np.asarray(getattr(raw, end)).tolist()}" for end in raw.arg_constraints]
        return base and f"TruncatedDistribution({base}, {', '.join(limits)})"
    if _DISTRIBUTIONS.get(name) is not type(raw):
        return None
    arguments = (
        ["loc", "covariance_matrix"] if name == "MultivariateNormal" else _arguments(type(raw))
    )
    return f"{name}({', '.join(str(np.asarray(getattr(raw, a)).tolist()) for a in arguments)})"
