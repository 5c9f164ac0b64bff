"""Equilibria, by Newton's method on log(inflow / outflow) in the logarithms of the state."""

import itertools

import numpy as np

from ..spec import Spec
from .equations import Equations, OracleError
from .reproduction import disease_free, r0

_STARTS, _ITERATIONS = 60, 50


def equilibria(spec: Spec) -> list[np.ndarray]:
    """The disease-free state, then the endemic ones that a search finds for each set of strains.

    A strain whose R0 is above 1 has an endemic state of its own. It is an error not to find one.
    """
    equations, found = Equations(spec), [disease_free(spec)]
    if spec.burns_out:
        return found
    rng, infected = np.random.default_rng(0), equations.infected
    for presence in list(itertools.product((False, True), repeat=len(spec.strains)))[1:]:
        absent = [s for s, is_present in zip(spec.strains, presence, strict=True) if not is_present]
        face = ~equations.mask(itertools.chain(*absent))
        prevalence = np.geomspace(1e-8, 0.5, _STARTS)[:, None]
        starts = np.where(infected, prevalence, 1.0) * spec.size
        starts = starts * np.exp(rng.uniform(-3, 0, starts.shape)) * face
        roots = _newton(equations, starts, face)
        if not roots and sum(presence) == 1 and r0(spec, presence.index(True)) > 1:
            raise OracleError("The search missed an endemic state that must exist.")
        for root in roots:
            if not any(np.allclose(root, other, rtol=1e-5, atol=0) for other in found):
                found.append(root)
    return found


def imbalance(spec: Spec, x: np.ndarray) -> float:
    """The largest relative gap between an entry's inflow and outflow, or in a conserved total."""
    equations = Equations(spec)
    rates = equations.rates(x)
    gross = np.abs(equations.moves) @ np.abs(rates)
    gaps = (equations.moves @ rates) / np.where(gross > 0, gross, 1.0)
    drifts = (equations.totals @ x) / (equations.totals @ equations.start) - 1
    return float(np.abs(np.concatenate([gaps, drifts])).max())


def eigenvalues(spec: Spec, x: np.ndarray) -> np.ndarray:
    """Of the Jacobian within the conserved totals, by decreasing real part."""
    equations = Equations(spec)
    jacobian = equations.moves @ equations.slopes(x[None])[0]
    values = np.linalg.eigvals(equations.within_totals(jacobian))
    return values[np.argsort(-values.real)]


@np.errstate(all="ignore")
def _newton(equations: Equations, starts: np.ndarray, face: np.ndarray) -> list[np.ndarray]:
    """The roots reached from the rows of `starts`, whose entries outside `face` stay empty."""
    into, out_of = (np.maximum(sign * equations.moves[face], 0) for sign in (1, -1))
    totals, wanted = equations.totals[:, face], equations.totals @ equations.start
    # A conserved total takes the place of the equation of its susceptible entry.
    replaced = equations.mask(["S"] if len(totals) else [])[face]
    xs, roots = starts.copy(), []
    for _ in range(_ITERATIONS):
        rates, slopes = equations.rates(xs.T).T, equations.slopes(xs, among=face)
        gain, loss, sums = rates @ into.T, rates @ out_of.T, xs[:, face] @ totals.T
        residual = np.log(gain / loss)
        jacobian = into @ slopes / gain[..., None] - out_of @ slopes / loss[..., None]
        residual[:, replaced], jacobian[:, replaced] = (
            np.log(sums / wanted),
            totals / sums[..., None],
        )
        jacobian = jacobian * xs[:, None, face] + 1e-14 * np.eye(face.sum())
        is_usable = np.isfinite(residual).all(axis=1) & (np.abs(np.linalg.det(jacobian)) > 0)
        xs, residual = xs[is_usable], residual[is_usable]
        step = np.linalg.solve(jacobian[is_usable], -residual[..., None])[..., 0]
        length = np.abs(step).max(axis=1)
        xs[:, face] *= np.exp(step / np.maximum(1, length / 2)[:, None])
        is_done = (length < 1e-8) & (np.abs(residual).max(axis=1) < 1e-9)
        roots += list(xs[is_done])
        if not len(xs := xs[~is_done]):
            break
    return roots
