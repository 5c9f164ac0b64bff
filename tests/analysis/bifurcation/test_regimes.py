import json

import numpy as np
import pytest
from bifurcation_models import CYCLING, isola, normal_form, r_star, seirs_field
from reference import DIAGRAMS
from scipy.integrate import solve_ivp

import epijax as ej
from epijax.analysis.bifurcation.regime import regime_of

SIHR, SEIRS = ej.catalog.sihr_capacity, ej.catalog.seirs_treatment


@pytest.mark.parametrize(
    ("model", "params", "expected"),
    [
        (SEIRS, {"beta": 0.005}, "dies out"),
        (SEIRS, {"beta": 0.015}, "dies out"),
        (SEIRS, {"beta": 0.02}, "bistable"),
        (SEIRS, {"beta": 0.05}, "endemic"),
        (SEIRS, CYCLING, "oscillating"),
        (ej.catalog.sir, None, "dies out"),
    ],
)
def test_regimes_of_known_cases(model, params, expected):
    assert regime_of(ej.equilibria(model, params=params)) == expected


def test_a_cycle_beside_a_stable_disease_free_state_is_bistable():
    @ej.model(compartments=("S", "I"), infected=("I",), initial={"S": 1})
    def allee(t, y, p):
        """A cycle about the upper state, of an infection that cannot start from few cases."""
        gain = y.S * y.I**2 / (0.01 + y.I)
        return {
            "growth": ej.flow(None, "S", 0.1 + y.S * (1 - y.S / 4)),
            "infection": ej.infection("S", "I", 3 * gain / (1 + y.S)),
            "removal": ej.flow("I", None, y.I),
        }

    found = ej.equilibria(allee)
    assert [one.stable for one in found] == [True, False, False]
    late = ej.simulate(allee, np.linspace(0, 900, 901), initial={"S": 0.5, "I": 0.6})["I"][-99:]
    assert regime_of(found) == ("bistable" if late.max() > 0.1 else "dies out") == "bistable"


@pytest.fixture(scope="module")
def beds():
    return ej.regimes(SIHR, {"beta": (1e-4, 1.1e-3), "K": (3, 60)}, grid=3)


@pytest.mark.long
def test_the_direction_flips_where_r_star_is_one(beds):
    (flip,) = (point for point in beds.points if point.kind == "direction flip")
    assert r_star(**SIHR.params | flip.values) == pytest.approx(1, rel=1e-8)
    assert flip.r0 == pytest.approx(1)


@pytest.mark.long
def test_the_curves_pass_through_the_reference_points(beds):
    for case in DIAGRAMS[:4]:
        for point in case["points"]:
            curves = (one.values for one in beds.curves if one.kind == point["kind"])
            size = case["params"]["K"]
            (own,) = (one for one in curves if one["K"].min() < size < one["K"].max())
            order = np.argsort(own["K"])
            beta = np.interp(size, own["K"][order], own["beta"][order])
            assert beta == pytest.approx(point["value"], rel=2e-3)


@pytest.mark.long
def test_the_map_holds_all_four_regimes(beds):
    assert set(beds.regimes) == {"dies out", "bistable", "endemic", "oscillating"}
    frame = beds.to_frame()
    assert set(frame["regime"][frame["R0"] < 1]) == {"dies out", "bistable"}
    # Above 1, it is bistable where a cycle surrounds the stable endemic state.
    assert set(frame["regime"][frame["R0"] > 1]) == {"bistable", "endemic", "oscillating"}
    assert json.dumps(beds.to_dict(), allow_nan=False)
    ax = beds.plot(r0=True)
    assert ax.get_xlim() == pytest.approx((1e-4 / 2.478e-4, 1.1e-3 / 2.478e-4), rel=1e-4)
    assert "direction flip" in [text.get_text() for text in ax.texts]


@pytest.mark.long
def test_a_generalized_hopf_point():
    vary = {"mu": (-1, 1), "sigma": (-1, 0.8)}
    (point,) = ej.regimes(normal_form, vary, params={"quintic": -1.0}, grid=2).points
    assert point.kind == "generalized Hopf"
    assert list(point.values.values()) == pytest.approx([0, 0], abs=1e-9)


def test_the_border_of_two_basins_is_the_unstable_state():
    @ej.model(compartments=("S", "I"), infected=("I",), initial={"S": 1})
    def threshold(t, y, p):
        return {
            "renewal": ej.flow(None, "S", 1 - y.S),
            "infection": ej.infection(None, "I", 4 * y.I**2),
            "removal": ej.flow("I", None, 3 * y.I + y.I**3),
        }

    portrait = ej.phase_portrait(threshold, "S", "I", bounds=((0, 2), (0, 4)), grid=8)
    assert portrait.outcomes.tolist() == [["disease-free"] * 2 + ["endemic"] * 6] * 8
    assert "endemic" in [text.get_text() for text in portrait.plot().get_legend().texts]


def test_a_slice_of_the_basins_agrees_with_scipy():
    portrait = ej.phase_portrait(SEIRS, "S", "I", bounds=((0, 100), (0, 10)), grid=4)
    assert set(portrait.outcomes.ravel()) == {"disease-free", "endemic"}
    for x, y, outcome in portrait.to_frame().itertuples(index=False):
        start, args = portrait._basins.start(x, y), (SEIRS.params,)
        run = solve_ivp(seirs_field, (0, 2000), start, "LSODA", args=args, rtol=1e-8, atol=1e-12)
        assert (run.y[2, -1] > 1) == (outcome == "endemic")


def test_a_portrait_of_a_cycle():
    portrait = ej.phase_portrait(SEIRS, "S", "I", params=CYCLING, grid=3)
    assert set(portrait.outcomes.ravel()) == {"oscillation"}
    assert "attracting oscillation" in [line.get_label() for line in portrait.plot().lines]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ej.regimes(SIHR, {"beta": (0, 1)}), "Give two parameters"),
        (lambda: ej.regimes(SIHR, {"beta": (0, 1), "K": (1, 2)}, grid=0), "`grid` must"),
        (lambda: ej.regimes(ej.catalog.sveair_periodic, {"p": (0, 1), "q": (0, 1)}), "periodic"),
        (lambda: ej.phase_portrait(SIHR, "S", "X"), "Unknown compartment"),
        (lambda: ej.phase_portrait(SIHR, "S", "I", bounds=(0, 1)), "`bounds` must"),
        (lambda: ej.phase_portrait(isola, "S", "I"), "do not span a plane"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ej.EpijaxError, match=message):
        call()
