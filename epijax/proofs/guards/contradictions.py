"""What runs of the model would have to show to contradict each proved claim.

Only a plain contradiction counts. A run that is slow, or that fails, says nothing.
"""

from collections.abc import Callable, Iterable

import numpy as np

from epijax.proofs.claims import Inconclusive
from epijax.proofs.exact.regions import Side
from epijax.proofs.guards.runs import Run, Runs
from epijax.proofs.premises import Grounds, star
from epijax.symbolic.equations import TIME
from epijax.symbolic.floats import float_function

_CLEARLY = 1e-5
_EMPTY = 1e-10


def require_consistent(name: str, grounds: Grounds, runs: Runs) -> None:
    """Raise `Inconclusive` if a run from among the claim's starts contradicts it."""
    for run in runs.within(grounds.premises):
        for check in _CHECKS[name]:
            if finding := check(run, grounds, runs):
                values = zip(runs.states, run.xs[0], strict=True)
                start = ", ".join(f"{x}={value:.6g}" for x, value in values)
                raise Inconclusive(f"a run from ({start}) {finding}")


def _crossed(sides: Iterable[Side], xs: np.ndarray, run: Run, runs: Runs) -> Side | None:
    return next((side for side in sides if _is_beyond(side, xs, run, runs).any()), None)


def _is_beyond(side: Side, xs: np.ndarray, run: Run, runs: Runs) -> np.ndarray:
    row = runs.row(side.form)
    gap = xs @ row - float(side.bound)
    noise = _CLEARLY * np.abs(row).max() * max(run.size, np.abs(run.xs[:, row != 0]).max())
    return (side.sign * gap if side.sign else np.abs(gap)) > noise


def _leaves(run: Run, grounds: Grounds, runs: Runs) -> str | None:
    side = _crossed(grounds.premises.starts, run.xs, run, runs)
    return f"crosses the side {side}" if side else None


def _stays_out(run: Run, grounds: Grounds, runs: Runs) -> str | None:
    kept = [x in grounds.premises.field for x in runs.states]
    ceiling = max([run.size, *(float(abs(side.bound)) for side in grounds.premises.limits)])
    if run.xs[:, kept].max() > 1e40 * ceiling:
        return "grows without bound"
    side = None if run.limit is None else _crossed(grounds.premises.limits, run.limit, run, runs)
    return f"settles beyond the side {side}" if side else None


def _cases(limit: np.ndarray, runs: Runs) -> np.ndarray:
    return limit[:, [x in runs.hypotheses.equations.infected for x in runs.states]].sum(axis=1)


def _stays_infected(run: Run, grounds: Grounds, runs: Runs) -> str | None:
    if run.limit is None:
        return None
    is_infected = _cases(run.limit, runs).max() > _CLEARLY * max(run.size, run.limit.max())
    return "settles with infection" if is_infected else None


def _is_really_reached(run: Run, runs: Runs) -> bool:
    """Whether what the limit lacks would die out anyway, and was not just lost to rounding."""
    assert run.limit is not None
    is_empty = (run.limit.max(axis=0) < _EMPTY * run.size) & (run.xs[0] > 0)
    if not is_empty.any():
        return True
    state = np.where(is_empty, 0.0, run.limit[-1])
    slopes = runs.jacobian(state, np.where(is_empty, 1e-30, 1e-7) * run.size)
    block = slopes[np.ix_(is_empty, is_empty)]
    if len(run.limit) > 1 or not np.isfinite(block).all():
        return False
    has_arrivals = runs.rates(0.0, state)[is_empty].max() > 1e-100 * run.size
    return not has_arrivals and np.linalg.eigvals(block).real.max() < -_CLEARLY * abs(block).max()


def _dies_out(run: Run, grounds: Grounds, runs: Runs) -> str | None:
    is_free = run.limit is not None and _cases(run.limit, runs).max() < _EMPTY * run.size
    return "loses its infection" if is_free and _is_really_reached(run, runs) else None


def _state(grounds: Grounds, runs: Runs) -> np.ndarray:
    return np.array([float((grounds.state or {}).get(x, 0)) for x in runs.states])


def _settles_elsewhere(run: Run, grounds: Grounds, runs: Runs) -> str | None:
    if run.limit is None or grounds.state is None:
        return None
    state = _state(grounds, runs)
    is_there = np.allclose(run.limit, state, 1e-3, _CLEARLY * max(run.size, state.max()))
    return None if is_there or not _is_really_reached(run, runs) else "settles somewhere else"


def _is_repelled(run: Run, grounds: Grounds, runs: Runs) -> str | None:
    """The linearisation stands for runs from nearby, whose basin may be of any size."""
    from scipy.linalg import null_space

    state, premises = _state(grounds, runs), grounds.premises
    fixed = [*(s.form for s in premises.totals), *(set(runs.states) - premises.field.keys())]
    basis = null_space(np.array([np.zeros(len(state)), *map(runs.row, fixed)]))
    nudges = 1e-7 * np.where(state > 0, np.maximum(state, 1e-3 * state.max()), 1e-20 * state.max())
    slopes = basis.T @ runs.jacobian(state, nudges) @ basis
    if not slopes.size or not np.isfinite(slopes).all():
        return None
    is_unstable = np.linalg.eigvals(slopes).real.max() > 1e-3 * np.abs(slopes).max()
    return "cannot settle at that state, which repels" if is_unstable else None


def _function_rises(run: Run, grounds: Grounds, runs: Runs) -> str | None:
    assert grounds.function is not None
    function = float_function([grounds.function], [TIME, *runs.states, *map(star, runs.states)])
    # Only while every term of V is still known to many digits, and the run is in the region.
    is_out = ((run.xs < 1e-6 * run.size) & (run.xs[0] > 0)).any(axis=1)
    for side in grounds.premises.starts:
        gap = side.sign * (run.xs @ runs.row(side.form) - float(side.bound))
        is_out |= (gap > 0) | _is_beyond(side, run.xs, run, runs)
    rest = _state(grounds, runs).tolist()
    points = np.column_stack([run.ts, run.xs])[np.cumsum(is_out) == 0].tolist()
    values = np.array([function([*point, *rest])[0] for point in points])
    rises = (
        len(values) > 1
        and np.diff(values).max() > _CLEARLY * np.abs(values).max() + 1e-7 * run.size
    )
    return "makes V rise" if rises else None


_CHECKS: dict[str, tuple[Callable[[Run, Grounds, Runs], str | None], ...]] = {
    "nonnegative": (_leaves,),
    "region_invariant": (_leaves,),
    "bounded": (_leaves, _stays_out),
    "region_attracting": (_stays_out,),
    "extinction": (_stays_infected,),
    "disease_free_global": (_stays_infected, _settles_elsewhere),
    "persistence": (_dies_out,),
    "endemic_local": (_is_repelled,),
    "endemic_global": (_is_repelled, _settles_elsewhere),
    "lyapunov": (_function_rises,),
}
