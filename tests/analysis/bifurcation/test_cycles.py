import numpy as np
import pytest
from bifurcation_models import (
    brusselator,
    measles,
    measles_multipliers,
    normal_form,
    school_terms,
    seirs_field,
)
from scipy.integrate import solve_ivp

import epijax as ej


def of_normal_form(bounds, **params):
    return ej.bifurcation(normal_form, "mu", bounds, params=params, searches=3)


def test_a_supercritical_normal_form():
    diagram = of_normal_form((-1, 1), sigma=-3.0)
    (point,), (cycles,) = diagram.points, diagram.cycles
    assert (point.frequency, point.lyapunov) == pytest.approx((2, 2 * -3 / 2))
    assert point.criticality == "supercritical"
    assert cycles.stable.all()
    assert cycles.periods == pytest.approx(np.pi)
    assert cycles.high["X"] - 5 == pytest.approx(np.sqrt(cycles.values / 3), rel=1e-3)
    assert cycles.multipliers == pytest.approx(np.exp(-2 * np.pi * cycles.values), rel=1e-6)
    assert [end.kind for end in cycles.ends] == ["hopf", "range"]


def test_subcritical_cycles_turn_at_a_fold():
    diagram = of_normal_form((-1, 0.3), sigma=1.0, quintic=-1.0)
    assert diagram.points[0].criticality == "subcritical"
    (fold,), (cycles,) = diagram.cycle_points, diagram.cycles
    assert fold.kind == "fold of cycles"
    assert abs(fold.value + 0.25) < fold.precision < 1e-7
    assert (cycles.stability[0], cycles.stability[-1]) == ("unstable", "stable")


@pytest.mark.parametrize("bend", [-2.0, -500.0])
def test_cycles_between_two_hopf_points_are_one_branch(bend):
    diagram = of_normal_form((-1, 3), bend=bend)
    (cycles,) = diagram.cycles
    assert (cycles.ends[1].kind, cycles.ends[1].value) == ("hopf", pytest.approx(-1 / bend, 0.02))
    assert not diagram.cycle_points


def test_the_lyapunov_coefficient_predicts_the_size_of_small_cycles():
    # Here the quadratic terms matter. Near the point, |x - x*| is 2 r |q| with r^2 = -Re / (w l1).
    diagram = ej.bifurcation(brusselator, "b", (3, 3.26), searches=3)
    (point,), (cycles,) = diagram.points, diagram.cycles
    assert (point.value, point.frequency) == pytest.approx((1 + 1.5**2, 1.5))
    swings = np.hypot(*(cycles.high[name][0] - cycles.low[name][0] for name in "XY"))
    growth = (cycles.values[0] - point.value) / 2
    assert (swings / 4) ** 2 == pytest.approx(-growth / (1.5 * point.lyapunov), rel=2e-3)


def test_unstable_cycles_end_in_a_homoclinic_orbit():
    model = ej.catalog.seirs_treatment
    diagram = ej.bifurcation(model, "beta", (0.002, 0.06), searches=3)
    hopf, (cycles,) = diagram.points[1], diagram.cycles
    assert hopf.criticality == "subcritical"
    assert np.all(cycles.values > hopf.value)
    assert not cycles.stable.any()
    assert cycles.ends[1].kind == "unbounded period"
    assert "saddle" in cycles.ends[1].reason

    def last_prevalence(beta):
        """Of the run that leaves the saddle upwards. It switches sides at the homoclinic orbit."""
        saddle = ej.equilibria(model, params={"beta": beta})[1]._x * [1, 1.001, 1.001, 1]
        args = (model.params | {"beta": beta},)
        return solve_ivp(seirs_field, (0, 3e3), saddle, args=args, rtol=1e-9, atol=1e-12).y[2, -1]

    assert last_prevalence(0.999 * cycles.ends[1].value) < 1e-6
    assert last_prevalence(1.001 * cycles.ends[1].value) > 1


def test_a_canard_is_not_taken_for_a_homoclinic_orbit():
    model = ej.catalog.sihr_capacity
    diagram = ej.bifurcation(model, "beta", (2e-4, 2.6e-4), params={"K": 50}, searches=3)
    assert diagram.points[1].criticality == "supercritical"
    assert diagram.cycles[0].ends[1].kind == "range"


@pytest.mark.long
def test_period_doubling_of_a_forced_orbit():
    diagram = ej.bifurcation(measles, "swing", (0, 0.2))
    (point,) = diagram.cycle_points
    assert (point.kind, diagram.points) == ("period doubling", [])
    assert measles_multipliers(point.state, point.value)[0] == pytest.approx(-1, abs=1e-5)
    assert [text.get_text() for text in diagram.plot().texts] == ["period doubling"]
    assert {"period", "I low", "I high"} < set(diagram.to_frame())


def test_the_threshold_of_a_forcing_that_jumps():
    diagram = ej.bifurcation(school_terms, "beta", (0.12, 0.2))
    (point,) = diagram.points
    assert point.kind == "transcritical"
    assert abs(point.value - 0.1 / 0.63) < point.precision < 1e-6
    assert [branch.kind for branch in diagram.cycles] == ["disease_free", "endemic"]
