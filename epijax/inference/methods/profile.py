"""Profile likelihoods."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from epijax.inference.fits.draws import entries, over_draws
from epijax.inference.fits.goodness_of_fit import jump_warnings
from epijax.inference.methods import search
from epijax.inference.methods.curvature import natural_scale
from epijax.inference.methods.fit import weights_of
from epijax.inference.methods.iterated import iterated_filtering
from epijax.inference.methods.noisy_profile import noisy_profile
from epijax.inference.methods.prior_scales import prior_scales
from epijax.inference.methods.search import Optimum, find_optimum, objective_of, refine
from epijax.inference.studies.design import Design
from epijax.inference.studies.file import StudyLike, as_study
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.quantities import Values
from epijax.inference.studies.study import design_of
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import StudyError, unknown_name, warn
from epijax.support.lbfgs import Function, Minimum, minimise
from epijax.support.progress import progress_bar, takes_progress
from epijax.support.quantiles import Z95
from epijax.support.types import Array, Axes, Frame, MaybeAxes

# Steps aim to be this far apart in the square root of twice the drop, which is near linear.
_SPACING, _DEEPEST = 0.25, 2.6
_MOST_STEPS, _MOST_RESTARTS = 80, 5
_FURTHEST = 15.0


@dataclass(frozen=True, repr=False, eq=False)
class Profile(Tabular):
    """The best log likelihood at each value of one unknown, as a `drop` from the best of all.

    `lower` and `upper` bound the 95% interval; one is None where the profile never falls that far.
    """

    parameter: str
    method: str
    values: np.ndarray
    drop: np.ndarray
    estimate: float
    lower: float | None
    upper: float | None
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return jsonable(vars(self))

    def to_frame(self) -> Frame:
        return pd.DataFrame({"value": self.values, "drop": self.drop})

    def plot(self, ax: MaybeAxes = None) -> Axes:
        """Draw the profile. The 95% interval lies between the dotted lines."""
        return draw("profile", self, ax)

    def _blocks(self) -> list[Block]:
        ends = ["open" if end is None else end for end in (self.lower, self.upper)]
        title = f"Profile {'likelihood' if self.method == 'mle' else 'posterior'}"
        header = ("name", "estimate", "2.5%", "97.5%")
        table = Table(title, header, [(self.parameter, self.estimate, *ends)], 4)
        return [table]


@takes_progress
def profile(
    study: StudyLike,
    parameter: str,
    *,
    method: Literal["mle", "map"] = "mle",
    starts: int = 8,
    seed: int = 0,
    progress: bool = True,
) -> Profile:
    """Hold one unknown at each of many values, and optimise all the others.

    The interval is where the log likelihood (under `map`, the log posterior) lies within 1.92 of
    its best. If the profile finds a better optimum, it starts again from there, and says so.

    A stochastic study's profile is smoothed, and its interval is widened for Monte Carlo error.
    """
    design, weights = design_of(as_study(study)), weights_of(method)
    index = _index_of(design, parameter)
    if design.joint.is_stochastic:
        return _of_stochastic(design, parameter, method, starts, seed)
    optimum = find_optimum(design, weights, starts=starts, seed=seed)
    function, scale, first_value = (
        objective_of(design, weights),
        natural_scale(design),
        optimum.value,
    )
    centre = prior_scales(design.joint)[0][index]
    with progress_bar(f"Profiling {parameter}", 2) as advance:
        for _ in range(_MOST_RESTARTS):
            sides = []
            for sign in (-1, 1):
                sides.append(_walk(function, optimum, index, sign, scale[index], centre))
                advance(1)
            best = min((point for side in sides for point in side), key=lambda point: point.value)
            if best.value > optimum.value - search.SAME_OPTIMUM:
                break
            optimum = refine(function, best.z, optimum.prior_scale, optimum.others)
    points = [*reversed(sides[0]), *sides[1][1:]]
    ends = [_crossing(side, optimum.value) for side in sides]
    positions = np.array(
        [point.z for point in points] + [optimum.z if z is None else z for z in ends]
    )
    values = dict(entries(design, over_draws(_unknowns, design, positions), 1))[parameter]
    lower, upper = (None if z is None else float(v) for z, v in zip(ends, values[-2:], strict=True))
    warnings = _open_ends(parameter, lower, upper, values[:-2]) + jump_warnings(design)
    if optimum.value < first_value - search.SAME_OPTIMUM:
        warnings.append(
            f"The profile found an optimum better by {first_value - optimum.value:.3g} than the "
            "fit did, and is measured from it. Fit again with more starts."
        )
    warn(*warnings)
    drop = np.maximum([point.value - optimum.value for point in points], 0)
    estimate = float(values[len(sides[0]) - 1])
    return Profile(parameter, method, values[:-2], drop, estimate, lower, upper, tuple(warnings))


def _open_ends(name: str, lower: float | None, upper: float | None, at: np.ndarray) -> list[str]:
    return [
        f"The profile of {name} stays above its 95% level out to {value:.4g}, where the "
        f"search or the prior's range ends: the data give no {word} limit."
        for word, end, value in (("lower", lower, at[0]), ("upper", upper, at[-1]))
        if end is None
    ]


def _of_stochastic(design: Design, name: str, method: str, starts: int, seed: int) -> Profile:
    index = _index_of(design, name)
    found = iterated_filtering(design, weights_of(method), starts=starts, seed=seed)
    with progress_bar(f"Profiling {name}", 2) as advance:
        curve = noisy_profile(found, index, seed, advance)
    positions = np.tile(found.optimum.z, (len(curve.positions) + 2, 1))
    positions[:, index] = [*curve.positions, *(end or 0.0 for end in curve.ends)]
    values = dict(entries(design, over_draws(_unknowns, design, positions), 1))[name]
    pairs = zip(curve.ends, values[-2:], strict=True)
    lower, upper = (None if end is None else float(value) for end, value in pairs)
    warnings = [*found.warnings, *_open_ends(name, lower, upper, values[:-2])]
    if curve.gain > 1:
        warnings.append(
            f"The profile found an optimum better by {curve.gain:.3g} than the fit did, and is "
            "measured from it. Fit again with more starts."
        )
    warn(*warnings)
    estimate = float(values[curve.drop.argmin()])
    return Profile(name, method, values[:-2], curve.drop, estimate, lower, upper, tuple(warnings))


def _unknowns(joint: Joint, z: Array, data: Data) -> Values:
    return joint.constrain(z)[0]


def _index_of(design: Design, name: str) -> int:
    indices = {
        u.name: np.arange(design.joint.size)[design.joint.slices[u.name]].reshape(u.shape)
        for u in design.joint.unknowns
        if u.free_shape == u.shape
    }
    labels = dict(entries(design, indices, 0))
    if name not in labels:
        hint = " To profile R0, put the prior on it: beta = { r0 = ... }." if name == "r0" else ""
        raise StudyError(unknown_name("estimate", name, labels) + hint)
    return int(labels[name])


def _depth(point: Minimum, best: float) -> float:
    return float(np.sqrt(2 * max(point.value - best, 0.0)))


def _walk(
    function: Function, optimum: Optimum, index: int, sign: int, scale: float, centre: float
) -> list[Minimum]:
    """Points of the profile, from the optimum outwards on one side."""
    covariance = optimum.root @ optimum.root.T
    # The other unknowns follow their regression on this one, and are then optimised about it.
    trend = covariance[index] / covariance[index, index]
    variances, axes = np.linalg.eigh(covariance - np.outer(trend, covariance[index]))
    others = (axes * np.sqrt(np.maximum(variances, 0)))[:, 1:]
    others[index] = 0
    points, step = [Minimum(optimum.z, optimum.value)], _SPACING * np.sqrt(covariance[index, index])
    edge = max(sign * centre, sign * optimum.z[index]) + _FURTHEST * scale
    for _ in range(_MOST_STEPS):
        last = points[-1]
        if _depth(last, optimum.value) > _DEEPEST or sign * last.z[index] > edge:
            break
        point = minimise(function, last.z + sign * step * trend, others, tolerance=1e-7)
        change = abs(_depth(point, optimum.value) - _depth(last, optimum.value))
        if change > 2 * _SPACING and step > 1e-9 * scale:
            step /= 3
        elif np.isfinite(point.value):
            points.append(point)
            trend = (point.z - last.z) / (sign * step)
            step = min(step * np.clip(_SPACING / max(change, 1e-9), 0.5, 2), scale)
    return points


def _crossing(side: list[Minimum], best: float) -> np.ndarray | None:
    """Where the profile last falls through the 95% level."""
    depths = [_depth(point, best) for point in side]
    if depths[-1] < Z95:
        return None
    i = max(i for i, depth in enumerate(depths) if depth < Z95)
    share = (Z95 - depths[i]) / (depths[i + 1] - depths[i])
    return side[i].z + share * (side[i + 1].z - side[i].z)
