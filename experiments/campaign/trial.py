"""Asks epijax about one model, and judges what a check makes of the answer."""

import traceback
import warnings
from collections.abc import Callable

import numpy as np

import epijax as ej

from .build import build, inputs
from .oracle import Equations
from .spec import Spec
from .verdicts import CRASHED, ORACLE_FAILED, REFUSED, RIGHT, WARNED, WRONG


class Wrong(Exception):
    """An answer disagrees with the oracle."""


class Crash(Exception):
    """epijax raised something other than an EpijaxError."""


class Trial:
    """A spec and its epijax model. Given a `model`, the spec's values are passed in each call."""

    def __init__(self, spec: Spec, model: ej.Model | None = None) -> None:
        self.spec, self.equations, self.model = spec, Equations(spec), model
        self._overrides = {} if model is None else inputs(spec)
        self._warnings: list[str] = []

    def ask(self, function: Callable, *args, **options):
        """Call a function of epijax on the model, and note any warning."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                if self.model is None:
                    self.model = build(self.spec)
                result = function(self.model, *args, **self._overrides, **options)
                self._warnings += getattr(result, "warnings", ())
            except ej.EpijaxError:
                raise
            except Exception as error:
                raise Crash(_described(error)) from error
        self._warnings += [
            str(w.message) for w in caught if issubclass(w.category, ej.EpijaxWarning)
        ]
        return result

    def judge(self, check: Callable[["Trial"], None]) -> tuple[str, str]:
        """A verdict and its reason. A warning excuses only the answer that it came with."""
        self._warnings = []
        try:
            check(self)
        except Wrong as error:
            if self._warnings:
                return WARNED, f"{self._warnings[0]} (The answer is wrong: {error})"
            return WRONG, str(error)
        except ej.EpijaxError as error:
            return REFUSED, str(error)
        except Crash as error:
            return CRASHED, str(error)
        except Exception as error:
            return ORACLE_FAILED, _described(error)
        return (WARNED, self._warnings[0]) if self._warnings else (RIGHT, "")


def _described(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} in {place.name}, line {place.lineno}: {str(error)[:300]}"


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise Wrong(otherwise)


def require_close(what: str, found, true, rtol: float, atol=0.0) -> None:
    found, true = np.asarray(found), np.asarray(true)
    require(found.shape == true.shape, f"{what} has shape {found.shape}, not {true.shape}")
    allowed = rtol * np.abs(true) + atol + np.finfo(float).tiny
    with np.errstate(over="ignore"):
        excess = np.nan_to_num(np.abs(found - true) / allowed, nan=np.inf)
    if excess.max(initial=0.0) > 1:
        i = np.unravel_index(excess.argmax(), excess.shape)
        raise Wrong(f"{what}{list(map(int, i)) or ''} is {found[i]:.9g}, not {true[i]:.9g}")
