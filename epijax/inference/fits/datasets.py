"""A fit as the groups of xarray datasets that ArviZ expects."""

import warnings
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import jax
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from epijax.inference.fits.draws import Draws, check_draws, over_draws, pool_chains, row_count
from epijax.inference.fits.predictive import moments
from epijax.inference.studies.design import Design
from epijax.inference.studies.joint import Joint
from epijax.inference.studies.likelihoods import LIKELIHOODS


def variable_name(name: str) -> str:
    """A name that netCDF allows, and that no dimension has."""
    return f"{name}_" if name in ("chain", "draw") else name.replace("/", "_")


def draw_groups(design: Design, draws: Draws, stats: Draws) -> dict[str, xr.Dataset]:
    """The groups that need no solving."""
    groups = {"posterior": _dataset(draws, design.joint.axes)}
    return groups | ({"sample_stats": _dataset(stats, {})} if stats else {})


def data_groups(design: Design, draws: Draws, seed: int) -> dict[str, xr.Dataset]:
    """The data that are not missing, with their log likelihood and a simulation at every draw.

    Where rows depend on earlier ones, ArviZ would misread those two, so they are left out.
    """
    flat = jax.tree.map(pool_chains, draws)
    shape = next(iter(draws.values())).shape[:2]
    check_draws(shape[0] * shape[1], row_count(design), "rows of data")
    observed, likelihood, simulated, axes = {}, {}, {}, {}
    streams = list(zip(design.measurements, design.data.rows, strict=True))
    for measurement, rows in streams:
        dates = measurement.series.dates[rows.is_seen]
        axes[measurement.name] = [
            dates.astype("datetime64[ns]") if design.clock.is_dated else dates
        ]
        observed[measurement.name] = rows.values[rows.is_seen]
    if design.joint.has_memory:
        return {"observed_data": _dataset(observed, axes, ())}
    terms, _ = over_draws(Joint.pointwise, design, flat)
    means, noises, is_solved = over_draws(moments, design, flat)
    rng = np.random.default_rng([seed, 2])
    for i, (measurement, rows) in enumerate(streams):
        name, seen = measurement.name, rows.is_seen
        draw = LIKELIHOODS[measurement.options["likelihood"]].draw
        counts = np.where(
            is_solved[:, None], draw(rng, *map(np.nan_to_num, (means[i], noises[i]))), np.nan
        )
        likelihood[name] = terms[i][:, seen].reshape(*shape, seen.sum())
        simulated[name] = counts[:, seen].reshape(*shape, seen.sum())
    return {
        "observed_data": _dataset(observed, axes, ()),
        "log_likelihood": _dataset(likelihood, axes),
        "posterior_predictive": _dataset(simulated, axes),
    }


def leave_one_out(design: Design, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """ArviZ's expected log predictive density and Pareto k, for every row of every stream."""
    streams = data_groups(design, draws, 0)["log_likelihood"].data_vars.values()
    rows = _dataset({"rows": np.concatenate([s.to_numpy() for s in streams], axis=2)}, {})
    groups = container({"posterior": _dataset(draws, {}), "log_likelihood": rows})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        loo = _arviz().loo(groups, pointwise=True)
    return np.asarray(loo.loo_i if _is_old_arviz() else loo.elpd_i), np.asarray(loo.pareto_k)


def _arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


def _is_old_arviz() -> bool:
    return _arviz().__version__.startswith("0.")


def container(groups: dict[str, xr.Dataset]) -> Any:
    return _arviz().InferenceData(**groups) if _is_old_arviz() else xr.DataTree.from_dict(groups)


def _dataset(
    arrays: Mapping[str, np.ndarray],
    axes: Mapping[str, Sequence[ArrayLike]],
    leading: tuple[str, ...] = ("chain", "draw"),
) -> xr.Dataset:
    variables = {}
    for name, array in arrays.items():
        key, count = variable_name(name), len(leading)
        dims = [*leading, *(f"{key}_dim_{i}" for i in range(array.ndim - count))]
        labels = [np.arange(length) for length in array.shape]
        labels[count:] = [np.asarray(axis) for axis in axes.get(name) or labels[count:]]
        variables[key] = xr.DataArray(array, dict(zip(dims, labels, strict=True)), dims)
    return xr.Dataset(variables)
