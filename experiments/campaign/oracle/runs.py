"""Trajectories and incidence."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from ..spec import Spec
from .clock import Piece, pieces
from .equations import Equations, OracleError

LEAST_RESOLVED = 1e-100
"""Infected entries keep their relative accuracy down to this share of the population."""


class Run(NamedTuple):
    states: np.ndarray
    """[time, entry]. At a pulse's own time, the state just before it."""
    incidence: np.ndarray
    """[interval, flow and stratum]"""


def simulate(
    spec: Spec, ts: np.ndarray, start: np.ndarray | None = None, method: str = "LSODA"
) -> Run:
    """The run from `ts[0]`, restarted at every switch and pulse."""
    equations = Equations(spec)
    x = equations.start if start is None else start
    states, counts = [x], [np.zeros(len(equations.is_infection))]
    counted = counts[0]
    for piece in pieces(spec, ts[0], ts[-1]):
        wanted = ts[(piece.start < ts) & (ts <= piece.end)]
        times = np.union1d(wanted, piece.end) - piece.start
        run = along(equations, piece, equations.jump(piece.pulses) @ x, times, method)
        states += list(run[: len(wanted), : len(x)])
        counts += list(counted + run[: len(wanted), len(x) :])
        x, counted = run[-1, : len(x)], counted + run[-1, len(x) :]
    return Run(np.array(states), np.diff(counts, axis=0))


def along(
    equations: Equations, piece: Piece, x: np.ndarray, times: np.ndarray, method: str = "LSODA"
) -> np.ndarray:
    """At some times since a piece's start: the state, followed by each flow's total so far."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return _along(equations, piece, x, times, method, 1e-12 * LEAST_RESOLVED)
    except OracleError:
        # Slower, but it needs no Jacobian, and follows a trough almost to underflow.
        return _along(equations, piece, x, times, "DOP853", 1e-290, first_step=1e-9 * times[-1])


def _along(
    equations: Equations,
    piece: Piece,
    x: np.ndarray,
    times: np.ndarray,
    method: str,
    least: float,
    **options: float,
) -> np.ndarray:
    n, flows = equations.moves.shape
    counting = np.vstack([equations.moves, np.eye(flows)])
    y = np.concatenate([x, np.zeros(flows)])
    floors = np.full(n + flows, 1e-18)
    floors[:n][equations.infected & (x > 0)] = least
    floors[:n][equations.infected & (x <= 0)] = 1e-12 * LEAST_RESOLVED
    # Time runs from the piece's start, so that the tiny first steps are not lost in rounding.
    run = solve_ivp(
        lambda s, y: counting @ equations.rates(y[:n], piece.forcing(s)),
        (0.0, times[-1]),
        y,
        method,
        t_eval=times,
        rtol=1e-11,
        atol=floors * equations.spec.size,
        **options,
    )
    if not run.success or not np.isfinite(run.y).all():
        raise OracleError(f"SciPy's {method} failed after t = {piece.start:g}: {run.message}")
    if run.y[:n].min() < -1e-9 * equations.spec.size:
        raise OracleError("The infection came back from a trough too deep to resolve.")
    return run.y.T
