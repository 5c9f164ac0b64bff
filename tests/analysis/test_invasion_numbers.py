"""Invasion numbers, and type reproduction numbers."""

import json

import analysis_models as models
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import epijax as ej


@ej.model(
    compartments=("S", "I1", "I2", "I12"),
    infected=("I1", "I2", "I12"),
    params={"beta1": 3.0, "beta2": 2.0, "mutation": 0.0},
    initial={"S": 0.99, "I2": 0.01},
)
def coinfection(t, y, p):
    """Two infections that ignore each other."""
    first, second = p.beta1 * (y.I1 + y.I12), p.beta2 * (y.I2 + y.I12)
    return {
        "first": ej.infection("S", "I1", first * y.S),
        "second": ej.infection("S", "I2", second * y.S),
        "first_too": ej.infection("I2", "I12", first * y.I2),
        "second_too": ej.infection("I1", "I12", second * y.I1),
        "mutation": ej.flow("I1", "I2", p.mutation * y.I1),
        **{f"{a}_to_{b}": ej.flow(a, b, y[a]) for a, b in (("I1", "S"), ("I2", "S"))},
        **{f"I12_to_{b}": ej.flow("I12", b, y.I12) for b in ("I1", "I2")},
    }


@ej.model(
    compartments=("S", "I1", "I2"),
    infected=("I1", "I2"),
    params={"swing": 0.1},
    initial={"S": 0.0703, "I1": 5e-23},
    period=1.0,
)
def measles(t, y, p):
    beta = 1250 * (1 + p.swing * jnp.where(t % 1 < 0.5, 1, -1))
    return {
        "birth": ej.flow(None, "S", 0.02),
        "death": ej.flow("S", None, 0.02 * y.S),
        "first": ej.infection("S", "I1", beta * y.S * y.I1),
        "second": ej.infection("S", "I2", 800 * y.S * y.I2),
        "recovery1": ej.flow("I1", None, 73 * y.I1),
        "recovery2": ej.flow("I2", None, 40 * y.I2),
    }


@given(st.floats(0.25, 4), st.floats(0.05, 4))
def test_with_full_cross_immunity_it_is_the_ratio_of_the_two_r0(beta1, beta2):
    found = ej.invasion_number(models.two_strains, "I2", params={"beta1": beta1, "beta2": beta2})
    assert found.value == pytest.approx(beta2 / beta1, rel=1e-9)
    assert found.resident["S"] == pytest.approx(0.2 / beta1, rel=1e-9)
    assert found.growth_rate == pytest.approx(0.2 * (beta2 / beta1 - 1), abs=1e-9)
    assert found.period is None


def test_a_resident_that_cannot_persist_is_said_to_die_out():
    with pytest.warns(ej.EpijaxWarning, match="residents die out"):
        found = ej.invasion_number(models.two_strains, "I2", params={"beta1": 0.1})
    assert found.value == pytest.approx(2)


def test_catching_the_resident_too_is_no_new_case_of_the_invader():
    found = ej.invasion_number(coinfection, ["I2", "I12"])
    assert found.value == pytest.approx(2, rel=1e-9)
    assert found.resident["I1"] == pytest.approx(2 / 3, rel=1e-9)


@pytest.mark.parametrize(
    ("invader", "params", "cause"),
    [
        (["I2", "I12"], {"mutation": 1e-3}, "arises even where it is absent"),
        ("S", {}, "S is not infected"),
        (["I1", "I2", "I12"], {}, "no resident"),
    ],
)
def test_what_leaves_no_invasion_number_is_named(invader, params, cause):
    with pytest.raises(ej.AnalysisError, match=cause):
        ej.invasion_number(coinfection, invader, params=params)


@pytest.mark.parametrize(("swing", "years"), [(0.01, 1), (0.2, 4)])
def test_on_the_residents_forced_orbit(swing, years):
    def field(t, v, beta):
        return [0.02 * (1 - v[0]) - beta * v[0] * np.exp(v[1]), beta * v[0] - 73, v[0]]

    found = ej.invasion_number(measles, "I2", params={"swing": swing})
    start = v = [found.resident["S"], np.log(found.resident["I1"]), 0]
    for sign in (1, -1) * years:
        beta = 1250 * (1 + swing * sign)
        v = solve_ivp(field, (0, 0.5), v, "DOP853", args=(beta,), rtol=1e-12, atol=1e-14).y[:, -1]
    assert found.period == years
    np.testing.assert_allclose(v[:2], start[:2], rtol=1e-6)
    assert found.value == pytest.approx(20 * v[2] / years, rel=1e-7)


def test_hosts_and_vectors_have_the_square_of_r0():
    for name in ("Ih", "Iv"):
        found = ej.type_reproduction_number(models.ross_macdonald, name)
        assert (found.value, found.critical_coverage) == pytest.approx((90, 1 - 1 / 90))
    both = ej.type_reproduction_number(models.ross_macdonald, ["Ih", "Iv"])
    assert both.value == pytest.approx(np.sqrt(90))
    with pytest.raises(ej.AnalysisError, match=r"not a type.*Ih, Iv"):
        ej.type_reproduction_number(models.ross_macdonald, "Sh")


def test_the_critical_coverage_of_a_stratum_brings_r0_to_one():
    found = ej.type_reproduction_number(models.ages, "I", params={"q": 0.035})
    assert found.value == pytest.approx(ej.r0(models.ages, params={"q": 0.035}))
    protected = models.CONTACTS * [[1 - found.by_stratum["child"].critical_coverage], [1], [1]]
    assert ej.r0(models.ages, params={"q": 0.035, "contacts": protected}) == pytest.approx(1)
    old = ej.type_reproduction_number(models.ages, "I[old]", params={"q": 0.035})
    assert (old.value, old.critical_coverage) == (np.inf, None) == found.by_stratum["old"][:2]
    assert old.r0_of_others == pytest.approx(0.14 * max(np.linalg.eigvals(models.CONTACTS[:2, :2])))
    assert "sustain the infection alone" in " ".join(repr(old).split())


def test_a_periodic_type_number_is_the_divisor_that_stops_growth():
    @ej.model(compartments=("H", "V"), infected=("H", "V"), period=10.0)
    def seasonal(t, y, p):
        return {
            "bite": ej.infection(None, "H", (1 + jnp.cos(0.2 * jnp.pi * t)) * y.V + 0.1 * y.H),
            "uptake": ej.infection(None, "V", 0.6 * y.H),
            "recovery": ej.flow("H", None, 0.2 * y.H),
            "death": ej.flow("V", None, y.V),
        }

    found = ej.type_reproduction_number(seasonal, "V")

    def field(t, z):
        matrix = [[-0.1, 1 + np.cos(0.2 * np.pi * t)], [0.6 / found.value, -1]]
        return (matrix @ z.reshape(2, 2)).ravel()

    monodromy = solve_ivp(field, (0, 10), np.eye(2).ravel(), rtol=1e-11, atol=1e-14).y[:, -1]
    assert max(np.linalg.eigvals(monodromy.reshape(2, 2))) == pytest.approx(1, rel=1e-6)
    assert found.r0_of_others == pytest.approx(0.5)


def test_the_command_adds_what_is_asked_for(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("epijax.catalog.loading.load_model", lambda name: models.two_strains)
    asked = ["analyze", "strains", "--no-closed-forms", "--invader", "I2", "--type", "I1,I2"]
    code, out, _ = cli(*asked, "--json", "--report", tmp_path / "report.html")
    document = json.loads(out)
    assert code == 0
    assert document["invasion_number"]["value"] == pytest.approx(2 / 3)
    assert document["type_reproduction_number"]["critical_coverage"] == pytest.approx(2 / 3)
    assert "Invasion number of I2" in (tmp_path / "report.html").read_text(encoding="utf-8")
    code, _, err = cli(*asked, "--final-size")
    assert code == 2
    assert "no final size" in err
