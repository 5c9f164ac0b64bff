"""Whether today's code and model give, at a saved fit's draws, the numbers that it stored."""

import numpy as np

from epijax.inference.fits.datasets import variable_name
from epijax.inference.fits.draws import Draws, derive, over_draws
from epijax.inference.fits.storage import Groups
from epijax.inference.studies.design import Design
from epijax.inference.studies.joint import Joint

_DRAWS_COMPARED = 20
# In the log likelihood of a row. A change of solver moves it by far less.
_HARMLESS = 0.05
_Pairs = list[tuple[np.ndarray, np.ndarray]]


def reproduces(design: Design, groups: Groups) -> bool:
    """The log likelihoods and the derived values, but for rounding."""
    if design.joint.has_memory:  # Its file holds no log likelihoods to compare.
        return False
    pairs = _log_likelihoods(design, groups)
    for name, value in over_draws(derive, design, _values(design, groups)).items():
        if variable_name(name) not in groups["posterior"]:
            return False
        pairs.append((_stored(groups, "posterior", name), value))
    return all(
        then.dtype == now.dtype and np.allclose(then, now, rtol=1e-5, atol=1e-6, equal_nan=True)
        for then, now in pairs
    )


def fits_as_it_did(design: Design, groups: Groups) -> bool:
    """False if the draws now give other curves, so that they are no longer a fit to the data."""
    if "log_likelihood" not in groups:
        return True
    return all(
        np.allclose(then, now, rtol=1e-2, atol=_HARMLESS, equal_nan=True)
        for then, now in _log_likelihoods(design, groups)
    )


def _log_likelihoods(design: Design, groups: Groups) -> _Pairs:
    terms, _ = over_draws(Joint.pointwise, design, _values(design, groups))
    streams = zip(design.measurements, terms, design.data.rows, strict=True)
    return [(_stored(groups, "log_likelihood", m.name), t[:, r.is_seen]) for m, t, r in streams]


def _values(design: Design, groups: Groups) -> Draws:
    return {name: _stored(groups, "posterior", name) for name in design.joint.slices}


def _stored(groups: Groups, group: str, name: str) -> np.ndarray:
    return groups[group][variable_name(name)][0, :_DRAWS_COMPARED]
