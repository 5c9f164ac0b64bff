"""A fit as the groups of xarray datasets that ArviZ expects."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from epijax.inference.fits.draws import over_draws
from epijax.inference.fits.predictive import moments
from epijax.inference.fits.results import Fitted, pool_chains
from epijax.inference.studies.joint import Joint
from epijax.inference.studies.likelihoods import LIKELIHOODS


def variable_name(name: str) -> str:
    """A name that netCDF allows, and that no dimension has."""
    return f"{name}_" if name in ("chain", "draw") else name.replace("/", "_")


def draw_groups(fit: Fitted) -> dict[str, xr.Dataset]:
    """The groups that need no solving."""
    axes = {unknown.name: unknown.axes for unknown in fit.study._joint.unknowns}
    groups = {"posterior": _by_chain(fit.draws | fit.derived, axes)}
    return groups | ({"sample_stats": _by_chain(fit._stats, {})} if fit._stats else {})


def data_groups(fit: Fitted) -> dict[str, xr.Dataset]:
    """The data that are not missing, with their log likelihood and a simulation at every draw."""
    study, flat = fit.study, jax.tree.map(pool_chains, fit.draws)
    shape = next(iter(fit.draws.values())).shape[:2]
    terms, _ = over_draws(Joint.pointwise, study, flat)
    means, spreads, is_solved = over_draws(moments, study, flat)
    rng = np.random.default_rng([fit.seed, 2])
    observed, likelihood, simulated, axes = {}, {}, {}, {}
    for i, (observation, rows) in enumerate(zip(study.observations, study._data.rows, strict=True)):
        name, seen, dates = observation.name, rows.is_seen, observation.series.dates
        axes[name] = [(dates.astype("datetime64[ns]") if study._clock.is_dated else dates)[seen]]
        draw = LIKELIHOODS[observation._options["likelihood"]].draw
        counts = np.where(
            is_solved[:, None], draw(rng, np.nan_to_num(means[i]), spreads[i]), np.nan
        )
        observed[name] = rows.values[seen]
        likelihood[name] = terms[i][:, seen].reshape(*shape, seen.sum())
        simulated[name] = counts[:, seen].reshape(*shape, seen.sum())
    return {
        "observed_data": _dataset(observed, axes, ()),
        "log_likelihood": _by_chain(likelihood, axes),
        "posterior_predictive": _by_chain(simulated, axes),
    }


def to_arviz(fit: Fitted) -> Any:
    return _container(draw_groups(fit) | data_groups(fit))


def leave_one_out(fit: Fitted) -> tuple[np.ndarray, np.ndarray]:
    """ArviZ's expected log predictive density and Pareto k, for every row of every stream."""
    streams = data_groups(fit)["log_likelihood"].data_vars.values()
    rows = _by_chain(
        {"rows": np.concatenate([stream.to_numpy() for stream in streams], axis=2)}, {}
    )
    container = _container({"posterior": _by_chain(fit.draws, {}), "log_likelihood": rows})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        loo = _arviz().loo(container, pointwise=True)
    return np.asarray(loo.loo_i if _is_old_arviz() else loo.elpd_i), np.asarray(loo.pareto_k)


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


def _is_old_arviz() -> bool:
    return _arviz().__version__.startswith("0.")


def _container(groups: dict[str, xr.Dataset]) -> Any:
    return _arviz().InferenceData(**groups) if _is_old_arviz() else xr.DataTree.from_dict(groups)


def _by_chain(arrays: Mapping[str, np.ndarray], axes: Mapping[str, Any]) -> xr.Dataset:
    return _dataset(arrays, axes, ("chain", "draw"))


def _dataset(
    arrays: Mapping[str, np.ndarray], axes: Mapping[str, Any], leading: tuple[str, ...]
) -> xr.Dataset:
    variables = {}
    for name, array in arrays.items():
        key, count = variable_name(name), len(leading)
        dims = [*leading, *(f"{key}_dim_{i}" for i in range(array.ndim - count))]
        labels = [np.arange(length) for length in array.shape]
        labels[count:] = [np.asarray(axis) for axis in axes.get(name) or labels[count:]]
        variables[key] = xr.DataArray(array, dict(zip(dims, labels, strict=True)), dims)
    return xr.Dataset(variables)
