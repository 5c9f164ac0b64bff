"""Canards, slow passages and points of codimension two."""

import jax.numpy as jnp
import numpy as np
import pytest
from analysis_models import leaky_vaccine
from scipy.integrate import solve_ivp

import epijax as ej
from epijax.analysis.bifurcation import sides
from epijax.analysis.bifurcation.regime import regime_of
from epijax.analysis.bifurcation.regime_map import RegimeMap
from epijax.analysis.bifurcation.regimes import _new_path
from epijax.analysis.bifurcation.survey import Survey
from epijax.analysis.continuation.axis import axis_of
from epijax.analysis.continuation.family import Family
from epijax.analysis.orbits.multipliers import across, exponents
from epijax.analysis.problem import pose


@ej.model(compartments=("S", "I"), infected=("I",), params={"r": 2.0}, initial={"S": 100, "I": 1})
def saturated(t, y, p):
    """Zhang and Liu (2008). Below r = 2.49 there is one endemic state, and it is no saddle."""
    return {
        "birth": ej.flow(None, "S", 3.0),
        "death": ej.flow("S", None, 0.01 * y.S),
        "infection": ej.infection("S", "I", 0.01 * y.S * y.I),
        "exit": ej.flow("I", None, 0.51 * y.I + p.r * y.I / (1 + y.I)),
    }


@ej.model(
    compartments=("x", "y", "s", "z"),
    infected=("x",),
    params={"q2": 1.0, "k": 0.4},
    initial={"x": 0.07, "y": 0.2, "s": 0.5, "z": 0.23},
)
def oxidation(t, y, p):
    """The oxidation of CO on platinum, from MatCont's fourth tutorial."""
    return {
        "a": ej.flow("z", "x", 5 * y.z**2),
        "b": ej.flow("x", "z", 2 * y.x**2 + 10 * y.x * y.y),
        "c": ej.flow("y", "z", 10 * y.x * y.y + 0.1 * y.y),
        "d": ej.flow("z", "y", p.q2 * y.z),
        "e": ej.flow("z", "s", 0.0675 * y.z),
        "f": ej.flow("s", "z", 0.0675 * p.k * y.s),
    }


def family_of(model, **ranges):
    problem = pose(model, None, None)
    axes = [axis_of(problem.system, problem.params, *item) for item in ranges.items()]
    return Family(problem, axes)


@pytest.mark.parametrize(("r", "period"), [(1.93739, 518.73), (2.2, 982.76), (2.4, 3130.03)])
def test_a_cycle_far_longer_than_the_rotation_at_its_centre(r, period):
    orbit = ej.periodic_orbit(saturated, params={"r": r})
    assert (orbit.period, orbit.warnings) == (pytest.approx(period, abs=0.01), ())


def test_a_slow_passage_by_the_disease_free_state_is_not_homoclinic():
    (cycles,) = ej.bifurcation(saturated, "r", (0.3, 2.0), searches=3).cycles
    assert (cycles.ends[1].kind, cycles.ends[1].value) == ("range", pytest.approx(2))
    assert np.interp(1.93739, cycles.values[-30:], cycles.periods[-30:]) == pytest.approx(
        518.73, 1e-4
    )


def test_the_multiplier_of_a_planar_canard_follows_liouville():
    diagram = ej.bifurcation(saturated, "r", (2.4879, 2.488), searches=3)
    (cycles,) = diagram.cycles
    assert "saddle" not in cycles.ends[1].reason
    assert not diagram.cycle_points
    (orbit, u), ((exponent,), *_) = cycles._nodes[-1], cycles._spectra[-1]
    divergence = np.trace(orbit.growth(u).in_logs, axis1=-2, axis2=-1)
    assert exponent.real == pytest.approx(np.sum(orbit.mesh.weights * divergence), rel=1e-2)
    assert exponent.real < -100


@pytest.mark.long
def test_a_canard_in_three_dimensions_has_only_its_folds():
    diagram = ej.bifurcation(oxidation, "q2", (0.5, 2.3), searches=3)
    assert [(p.kind, p.converged) for p in diagram.cycle_points] == [("fold of cycles", True)] * 2


def test_multipliers_stay_apart_when_all_the_growth_comes_at_once():
    turns = np.linalg.qr(np.random.default_rng(1).normal(size=(200, 3, 3)))[0]
    logs = np.zeros((200, 3))
    logs[:60, 0], logs[:, 1], logs[100:, 2] = 1.0, -0.001, -3.0
    maps = turns * np.exp(logs)[:, None, :] @ np.roll(turns, 1, axis=0).transpose(0, 2, 1)
    assert exponents(maps) == pytest.approx([60, -0.2, -300], abs=1e-6)
    # Maps that do not carry the flow to itself give no multipliers at all.
    assert np.isnan(exponents(across(maps, turns[:, :, 0]))).all()


def test_a_misplaced_point_is_caught_from_its_sides():
    branches = Survey(family_of(leaky_vaccine, beta=(0, 30)), 3, 0).branches
    assert not sides.unconfirmed_points(branches)
    for branch, reason in zip(branches, ("R0 is", "alike in number"), strict=True):
        (true,) = branch.crossings
        index = (true.index + 12) % len(branch.path.steps)
        moved = true._replace(
            index=index, zero=true.zero._replace(u=branch.path.steps[index].start)
        )
        (warning,) = sides.unconfirmed_points([branch._replace(crossings=[moved])])
        assert reason in warning


def test_the_cusp_of_the_oxidation_model():
    crossings = Survey(family_of(oxidation, q2=(1, 1.06)), 3, 0).crossings
    fold = next(one for one in crossings if one.turns)
    family = family_of(oxidation, q2=(1, 1.06), k=(0.35, 0.401))
    path = _new_path(family, fold, 1, family.axes[1].coordinate(0.4), [])
    (cusp,) = RegimeMap(family, [path], []).points
    assert cusp.kind == "cusp"
    assert [*cusp.values.values()] == pytest.approx([1.00640833, 0.35599127], abs=1e-8)


@pytest.mark.long
def test_a_cusp_and_a_bogdanov_takens_point_in_closed_form():
    def field(t, y, args):
        """Folds lie at (a, b) = (-2 u^3, 3 u^2), and the trace vanishes at u = 0.5."""
        (u, v), (a, b) = y - 3, args
        return jnp.array([v, a + b * u - u**3 + (u - 0.5) * v])

    model = ej.wrap(
        field,
        compartments=("X", "Y"),
        infected=("Y",),
        new_infections=lambda t, y, p: {"Y": 0 * y[1]},
        params={"a": 0.0, "b": 0.0},
        initial={"X": 3, "Y": 3},
    )
    chart = ej.regimes(model, {"a": (-0.4, 0.1), "b": (-0.1, 0.9)}, grid=2)
    points = sorted(chart.to_dict()["points"], key=lambda point: point["kind"])
    points = [point for point in points if point["kind"] != "generalized Hopf"]
    assert [point["kind"] for point in points] == ["Bogdanov-Takens", "cusp"]
    values = [[*point["values"].values()] for point in points]
    np.testing.assert_allclose(values, [[-0.25, 0.75], [0, 0]], atol=1e-8)
    assert {"Bogdanov-Takens", "cusp"} <= {text.get_text() for text in chart.plot().texts}


@pytest.mark.parametrize(("beta", "regime"), [(2.8e-4, "bistable"), (7e-4, "endemic")])
def test_a_cycle_round_the_stable_endemic_state_of_sihr(beta, regime):
    def field(t, x):
        S, I, H, R = x[0], np.exp(x[1]), x[2], x[3]
        admission = 0.5 * (1 - H / 5)
        return [
            20 + 0.001 * (S + I + H + R) - beta * S * I - 0.008 * S,
            beta * S - admission - 0.208,
            admission * I - 0.358 * H,
            0.1 * I + 0.3 * H - 0.008 * R,
        ]

    found = ej.equilibria(ej.catalog.sihr_capacity, params={"beta": beta})
    assert found[-1].stable
    late = np.linspace(4e3, 6e3, 200)
    run = solve_ivp(field, (0, 6e3), [2857, -5, 0, 0], "LSODA", late, rtol=1e-8, atol=1e-10)
    assert (np.ptp(run.y[1]) > 1) == (regime == "bistable")
    assert regime_of(found) == regime
