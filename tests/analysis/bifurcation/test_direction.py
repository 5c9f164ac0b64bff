import pytest
from analysis_models import seasonal_seir
from bifurcation_models import r_star
from hypothesis import given
from hypothesis import strategies as st

import epijax as ej
from epijax.analysis.bifurcation.direction import direction
from epijax.analysis.problem import pose

SIHR = ej.catalog.sihr_capacity


def test_the_oracle_gives_the_published_figure():
    assert r_star(**SIHR.params) == pytest.approx(5.667520352, rel=1e-9)


@given(st.lists(st.floats(-1, 1), min_size=10, max_size=10))
def test_the_sign_of_a_agrees_with_r_star(powers):
    typical = SIHR.params | {"K": 30.0}
    params = {k: v * 2.5**power for (k, v), power in zip(typical.items(), powers, strict=True)}
    found = direction(pose(SIHR, params, None))
    assert (found.a > 0) == (found.direction == "backward") == (r_star(**params) > 1)
    assert (found.parameter, found.b > 0) == ("beta", True)


def test_an_analysis_shows_the_direction():
    analysis = ej.analyze(SIHR, thresholds=())
    assert analysis.to_dict()["bifurcation"]["direction"] == "backward"
    assert "Castillo-Chavez" in str(analysis)


def test_a_and_b_of_sis():
    # I' = beta I (1 - I / N) - gamma I.
    model = ej.catalog.sis
    found = direction(pose(model, None, None))
    gamma, size = model.params["gamma"], sum(model.initial.values())
    assert (found.value, found.a, found.b) == pytest.approx((gamma, -2 * gamma / size, 1))


@pytest.mark.parametrize(
    ("model", "params"),
    [(ej.catalog.sir, None), (ej.catalog.sirs_immigration, {"b": 0.1}), (seasonal_seir, None)],
)
def test_there_is_no_direction_without_a_simple_threshold(model, params):
    assert direction(pose(model, params, None)) is None
