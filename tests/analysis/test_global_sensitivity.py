import json

import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions
from scipy import stats

import epijax as ej

SEIR = ej.catalog.get("seir")
RANGES = {"beta": (0.3, 0.9), "sigma": (0.1, 0.5), "gamma": (0.1, 0.3)}
CIRCLE = dict.fromkeys(RANGES, (-np.pi, np.pi))


def ishigami(model, params, initial):
    x, y, z = (params[name] for name in RANGES)
    return jnp.sin(x) + 7 * jnp.sin(y) ** 2 + 0.1 * z**4 * jnp.sin(x)


def test_sobol_indices_of_the_ishigami_function():
    alone = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    together = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    frame = ej.sobol(SEIR, CIRCLE, output=ishigami, samples=8000).to_frame()
    for kind, parts in (("first", alone), ("total", alone + together * np.array([1, 0, 1]))):
        expected = parts / (alone.sum() + together)
        np.testing.assert_allclose(frame[kind], expected, atol=0.01)
        assert np.all((frame[f"{kind}_lower"] < expected) & (expected < frame[f"{kind}_upper"]))
        assert np.all(frame[f"{kind}_upper"] - frame[f"{kind}_lower"] < 0.1)


def test_sobol_indices_of_r0():
    result = ej.sobol(SEIR, RANGES)
    mean, square = np.log(3) / 0.2, 1 / 0.03
    variance = 0.39 * square - (0.6 * mean) ** 2
    assert result["beta"]["first"] == pytest.approx(0.03 * mean**2 / variance, abs=0.005)
    assert result["gamma"]["total"] == pytest.approx(1 - 0.03 * mean**2 / variance, abs=0.005)
    assert result["sigma"]["total"] == pytest.approx(0, abs=1e-20)
    assert [label.get_text() for label in result.plot().get_yticklabels()][-1] == "sigma"


def test_prcc_is_the_correlation_of_rank_residuals_over_a_latin_hypercube():
    result = ej.prcc(SEIR, RANGES, samples=200)
    np.testing.assert_allclose(result.outputs, result.inputs[:, 0] / result.inputs[:, 2])
    assert sorted((result.inputs[:, 0] - 0.3) / 0.6 * 200 // 1) == list(range(200))
    x, y = stats.rankdata(result.inputs, axis=0), stats.rankdata(result.outputs)
    for i, name in enumerate(RANGES):
        others = np.column_stack([np.ones(200), np.delete(x, i, axis=1)])
        r = stats.pearsonr(*(v - others @ np.linalg.lstsq(others, v)[0] for v in (x[:, i], y)))[0]
        assert result[name]["prcc"] == pytest.approx(r)
        p = 2 * stats.t.sf(abs(r) * np.sqrt(196 / (1 - r**2)), 196)
        assert result[name]["p_value"] == pytest.approx(p, rel=1e-6)
    assert result["sigma"]["lower"] < 0 < result["sigma"]["upper"] < result["beta"]["lower"]
    assert "Partial rank" in str(result)


def test_prcc_intervals_cover_the_value_for_normal_inputs():
    def noisy(model, params, initial):
        return params["beta"] + params["gamma"] + 0.5 * params["sigma"]

    ranges = {"beta": stats.norm(), "gamma": distributions.Normal(), "sigma": stats.norm()}
    # Spearman's correlation of normal variables is (6 / pi) asin(r / 2).
    rho = 6 / np.pi * np.arcsin(np.array([1, 1, 0.5]) / 1.5 / 2)
    expected = rho[2] / np.sqrt(1 - rho[0] ** 2 - rho[1] ** 2)
    found = [ej.prcc(SEIR, ranges, output=noisy, samples=200, seed=s)["sigma"] for s in range(10)]
    assert sum(row["lower"] < expected < row["upper"] for row in found) >= 8


def test_prcc_warns_of_an_output_that_is_not_monotone():
    with pytest.warns(ej.EpijaxWarning, match="Use ej.sobol"):
        ej.prcc(SEIR, CIRCLE, output=ishigami, samples=100)


def test_time_series_and_starting_values():
    def curve(model, **values):
        return ej.simulate(model, np.arange(12.0), **values)["R"]

    result = ej.prcc(SEIR, RANGES | {"I": (1, 20)}, output=curve, samples=60)
    assert np.isnan(result["I"]["prcc"][0])
    assert np.all(result["I"]["prcc"][1:] > 0.8)
    assert json.loads(json.dumps(result.to_dict()))["indices"]["I"]["prcc"][0] is None
    assert len(result.plot().lines) == 5


def test_array_entries_and_outputs_that_jax_cannot_trace():
    from strata_models import by_age

    def plain(model, params, initial):
        return {"sum": float(np.sum(params["gamma"])), "old": float(params["gamma"][2])}

    result = ej.sobol(by_age, {"gamma": ([0, 1, 0], [1, 1, 2])}, output=plain, samples=256)
    assert result.names == ("gamma[child]", "gamma[old]")
    assert result["gamma[old]"]["total"] == pytest.approx({"sum": 0.8, "old": 1}, abs=0.02)
    assert result.to_frame().loc[("old", "gamma[child]"), "total"] == 0


@pytest.mark.parametrize(
    ("ranges", "options", "message"),
    [
        ({"Beta": (0, 1)}, {}, "Did you mean 'beta'"),
        ({"beta": 0.5}, {}, r"\(low, high\)"),
        ({"beta": (1, 0)}, {}, "low below high"),
        ({"sigma": (0.1, 1)}, {}, "same at every sample"),
        ({"gamma": (-1, 1)}, {}, "not finite at .* gamma = -"),
        (RANGES, {"samples": 5}, "`samples`"),
        (RANGES, {"output": lambda model, **values: "R0"}, "real number"),
    ],
)
def test_mistakes(ranges, options, message):
    with pytest.raises(ej.EpijaxError, match=message):
        ej.prcc(SEIR, ranges, **options)
