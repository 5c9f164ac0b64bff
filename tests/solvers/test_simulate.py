import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epijax as ej

sir = ej.catalog.sir


@ej.model(compartments=("I",), infected=("I",), params={"k": 1.0}, initial={"I": 1})
def explosion(t, y, p):
    return {"growth": ej.flow(None, "I", p.k * y.I**2)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"betta": 1}}, "Did you mean 'beta'"),
        ({"initial": {"s": 1}}, "Did you mean 'S'"),
        ({"initial": {"I": -1}}, "'I' is negative"),
        ({"initial": {"I": np.nan}}, "'I' must be finite"),
        ({"params": {"beta": [1, 2]}}, r"'beta' has shape \(2,\)"),
        ({"params": {"beta": "1"}}, "must be a number"),
        ({"params": [1, 2]}, "must be a dict"),
        ({"params": {"beta": lambda t: 1 if t < 3 else 2}}, "ej.steps"),
        ({"solver": "implict"}, "Did you mean 'implicit'"),
        ({"rtol": 0}, "rtol"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ej.ModelError, match=message):
        ej.simulate(sir, [0, 1], **options)


@pytest.mark.parametrize("ts", [10, [0], [0, 2, 1], [0, 1, 1], [0, np.inf]])
def test_bad_times(ts):
    with pytest.raises(ej.ModelError, match="`ts`"):
        ej.simulate(sir, ts)


def test_a_failed_solve_raises_and_says_where():
    with pytest.raises(ej.SolveError, match=r"between t = 0.5 and 2"):
        ej.simulate(explosion, [0, 0.5, 2, 3])
    with pytest.raises(ej.SolveError, match="flow 'infection' is not finite"):
        ej.simulate(sir, [0, 1], initial={"S": 0, "I": 0})
    with pytest.raises(ej.SolveError, match="ran out of steps"):
        ej.simulate(sir, [0, 100], solver="explicit", max_steps=5)


def test_a_failure_inside_a_transformation_has_a_status_and_spares_its_neighbours():
    runs = jax.vmap(
        lambda k, i0: ej.simulate(explosion, [0, 0.5, 2, 3], params={"k": k}, initial={"I": i0})
    )(jnp.array([0.1, 1.0, 0.1]), jnp.array([1.0, 1.0, -1.0]))
    assert runs.ok.tolist() == [True, False, False]
    np.testing.assert_allclose(runs["I"][0, -1], 1 / 0.7, rtol=1e-6)
    assert np.isnan(runs["I"][1]).tolist() == [False, False, True, True]
    assert np.isnan(runs["I"][2]).all()
    assert runs.to_frame().index.names == ["member", "t"]


def test_a_failed_solve_has_no_finite_gradient():
    last = jax.grad(lambda k: ej.simulate(explosion, [0, 3], params={"k": k})["I"][-1])
    assert np.isnan(last(1.0))


def test_a_negative_compartment_is_reported():
    with pytest.warns(ej.EpijaxWarning, match="R is negative"):
        ej.simulate(sir, [0, 1], params={"gamma": -0.5})


def test_results_export_and_print():
    run = ej.simulate(sir, [0, 1, 3])
    assert list(run.to_frame().columns) == ["S", "I", "R"]
    assert run.to_frame(incidence=True).index.tolist() == [0, 1]
    assert "infection" in str(run)
    assert len(run.plot().lines) == 3
    with pytest.raises(ej.ModelError, match="Did you mean 'infection'"):
        run.incidence("infections")
