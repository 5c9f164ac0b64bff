"""`ej.prcc` and `ej.sobol`: how an output depends on inputs over their whole ranges."""

from collections.abc import Callable, Mapping

import numpy as np

from epijax.analysis.sensitivity.global_design import MAX_VALUES, Design, Output, as_columns
from epijax.analysis.sensitivity.global_result import GlobalSensitivity
from epijax.analysis.thresholds.basic import r0
from epijax.core.model import Model
from epijax.core.types import Overrides
from epijax.support.checks import checked_count, checked_seed
from epijax.support.errors import AnalysisError, warn
from epijax.support.progress import takes_progress, with_progress
from epijax.support.quantiles import Z95

_RESAMPLES = 200
_LEAST_RANK_FIT = 0.7
# An output that moves less than this share of its size is constant but for rounding.
_FLAT = 1e-12


@takes_progress
def prcc(
    model: Model,
    vary: Mapping[str, object],
    *,
    params: Overrides = None,
    initial: Overrides = None,
    output: Output = r0,
    samples: int = 1000,
    seed: int = 0,
    progress: bool = True,
) -> GlobalSensitivity:
    """Partial rank correlation of an output with each input, over a Latin hypercube.

    `vary` gives each parameter, or compartment's start, `(low, high)` or a distribution.
    `output(model, params=, initial=)` returns a number, an array or a dict of them. The 95%
    intervals are from the bootstrap, and the p-values from Student's t. PRCC measures monotone
    effects only, so there is a warning where those explain little of the output.
    """
    from scipy import stats

    design = Design(model, vary, params, initial)
    size = len(design.labels)
    samples = checked_count(samples, "samples", 2 * size + 20, MAX_VALUES // size)
    generator = np.random.default_rng(checked_seed(seed))
    cube = stats.qmc.LatinHypercube(size, seed=generator).random(samples)
    inputs, outputs = design.evaluate(output, cube)
    columns = _varying(outputs)

    def correlations(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _partial_correlations(*(stats.rankdata(a[rows], axis=0) for a in (inputs, columns)))

    def fisher(r: np.ndarray) -> np.ndarray:
        return np.arctanh(np.clip(r, -1 + 1e-15, 1 - 1e-15))

    value, explained = correlations(np.arange(samples))
    margin = Z95 * _standard_error(lambda rows: fisher(correlations(rows)[0]), samples, generator)
    freedom = samples - size - 1
    table = {
        "prcc": value,
        "lower": np.minimum(np.tanh(fisher(value) - margin), value),
        "upper": np.maximum(np.tanh(fisher(value) + margin), value),
        "p_value": 2 * stats.t.sf(np.abs(np.sinh(fisher(value))) * np.sqrt(freedom), freedom),
    }
    warnings = []
    if (least := np.nanmin(explained)) < _LEAST_RANK_FIT:
        warnings.append(
            f"Monotone effects explain as little as {least:.0%} of the output's ranks, so PRCC may "
            "miss inputs that matter. Use ej.sobol."
        )
        warn(warnings[0])
    return GlobalSensitivity(model, "prcc", design.labels, table, inputs, outputs, tuple(warnings))


@takes_progress
def sobol(
    model: Model,
    vary: Mapping[str, object],
    *,
    params: Overrides = None,
    initial: Overrides = None,
    output: Output = r0,
    samples: int = 1024,
    seed: int = 0,
    progress: bool = True,
) -> GlobalSensitivity:
    """The share of an output's variance due to each input alone (`first`), and in all (`total`).

    Arguments are as in `ej.prcc`. `samples` is rounded up to a power of two, and the output is
    found `samples * (inputs + 2)` times, on a scrambled Sobol sequence. The estimators are
    Saltelli's (2010) and Jansen's (1999), and the 95% intervals are from the bootstrap.
    """
    from scipy.stats import qmc

    design = Design(model, vary, params, initial)
    size = len(design.labels)
    samples = checked_count(samples, "samples", 16, MAX_VALUES // (2 * size * (size + 2)))
    generator = np.random.default_rng(checked_seed(seed))
    sequence = qmc.Sobol(2 * size, seed=generator, bits=52)
    a, b = np.hsplit(sequence.random_base2((samples - 1).bit_length()), 2)
    mixed = [np.where(np.arange(size) == i, b, a) for i in range(size)]
    inputs, outputs = design.evaluate(output, np.vstack([a, b, *mixed]))
    found = _varying(outputs).reshape(size + 2, len(a), -1)
    found = found - found[:2].mean(axis=(0, 1))

    # Not scipy.stats.sobol_indices: it gives a constant output 0, and its bootstrap takes no seed.
    def indices(rows: np.ndarray) -> np.ndarray:
        at_a, at_b, at_mixed = found[0, rows], found[1, rows], found[2:, rows]
        shifts = at_mixed - at_a
        parts = np.stack([(at_b * shifts).mean(axis=1), (shifts**2).mean(axis=1) / 2])
        return _ratio(parts, np.concatenate([at_a, at_b]).var(axis=0))

    values, margins = indices(np.arange(len(a))), Z95 * _standard_error(indices, len(a), generator)
    table: dict[str, np.ndarray] = {}
    for name, value, margin in zip(("first", "total"), values, margins, strict=True):
        table |= {name: value, f"{name}_lower": value - margin, f"{name}_upper": value + margin}
    return GlobalSensitivity(model, "sobol", design.labels, table, inputs, outputs, ())


def _varying(outputs: np.ndarray | dict[str, np.ndarray]) -> np.ndarray:
    """The output's columns, with rounding error taken out of those that are constant."""
    columns = as_columns(outputs)
    is_flat = np.ptp(columns, axis=0) <= _FLAT * np.abs(columns).max(axis=0)
    if is_flat.all():
        raise AnalysisError(
            "The output is the same at every sample. Vary something that it depends on, and check "
            "that it passes `params` and `initial` on."
        )
    return np.where(is_flat, 0.0, columns)


def _partial_correlations(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each column of x with each of y, given the rest of x; and the R^2 of each regression."""
    x, y = x - x.mean(axis=0), y - y.mean(axis=0)
    precision = np.linalg.pinv(x.T @ x, hermitian=True)
    slopes = precision @ (x.T @ y)
    unexplained, variation = ((y - x @ slopes) ** 2).sum(axis=0), (y**2).sum(axis=0)
    # Where one input explains all of y, the others' slopes are rounding error, and count as zero.
    noise = (unexplained + 1e-16 * variation) * np.diag(precision)[:, None]
    return _ratio(slopes, np.sqrt(slopes**2 + noise)), 1 - _ratio(unexplained, variation)


def _standard_error(
    statistic: Callable[[np.ndarray], np.ndarray], count: int, generator: np.random.Generator
) -> np.ndarray:
    rounds = with_progress(range(_RESAMPLES), "Bootstrap")
    resampled = [statistic(generator.integers(count, size=count)) for _ in rounds]
    return np.std(resampled, axis=0, ddof=1)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.nan)
