import json

import numpy as np
import pytest
from analysis_models import CONTACTS, ages, leaky_vaccine, two_strains, wrapped
from bifurcation_models import capped, isola, normal_form, twins
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import DIAGRAMS

import epijax as ej


def quick(model, name, bounds, **options):
    return ej.bifurcation(model, name, bounds, **{"cycles": False, "searches": 5} | options)


def listed(points):
    return [(point.kind, pytest.approx(point.value, rel=1e-9, abs=1e-12)) for point in points]


@pytest.mark.long
@pytest.mark.parametrize("case", DIAGRAMS)
def test_reference_diagrams_have_exactly_their_points(case):
    name, *bounds = case["vary"]
    model = ej.catalog.get(case["model"])
    diagram = ej.bifurcation(model, name, bounds, params=case["params"], cycles=False)
    assert listed(diagram.points) == [(one["kind"], one["value"]) for one in case["points"]]
    assert not diagram.other_points
    assert [branch.kind for branch in diagram.branches] == ["disease_free", "endemic"]
    for point, expected in zip(diagram.points, case["points"], strict=True):
        assert point.converged
        assert abs(point.value - expected["value"]) < point.precision < 1e-9 * point.value
        assert point.r0 == pytest.approx(expected["r0"], rel=1e-9)
        assert point.state["I"] == pytest.approx(expected.get("I", 0.0), rel=1e-6)
        assert (point.frequency or 0) == pytest.approx(expected.get("frequency", 0), rel=1e-8)
    folds = [point for point in diagram.points if point.kind == "fold"]
    assert diagram.elimination is next(iter(folds), None)


def test_the_upper_branch_is_unstable_throughout_r0_below_one():
    diagram = quick(ej.catalog.sihr_capacity, "beta", (5e-5, 1.2e-3))
    endemic = diagram.branches[1]
    assert not endemic.stable[endemic.r0 < 1].any()
    assert endemic.stable[endemic.r0 > 1.1].all()
    assert "none of those is stable" in " ".join(str(diagram).split())


def test_both_arms_are_found_when_the_fold_is_outside_the_range():
    diagram = quick(ej.catalog.sihr_capacity, "beta", (1.4e-4, 2e-4))
    assert not diagram.points
    assert diagram.elimination is None
    assert [branch.kind for branch in diagram.branches] == ["disease_free", "endemic", "endemic"]


@pytest.mark.long
@settings(max_examples=8)
@given(st.floats(0.05, 0.3), st.floats(0.1, 0.5), st.floats(0.002, 0.02))
def test_a_closed_population_folds_where_its_quadratic_has_a_double_root(sigma, phi, theta):
    params = {"sigma": sigma, "phi": phi, "theta": theta}
    fold, threshold = quick(leaky_vaccine, "beta", (0, 30), params=params).points
    # The equilibrium with a given force of infection has this beta.
    force = np.geomspace(1e-4, 10, 200_001)
    protected = phi / (theta + sigma * force)
    beta = force + (1 + protected) / (1 + sigma * protected)
    assert (fold.kind, fold.value) == ("fold", pytest.approx(beta.min(), rel=1e-8))
    assert threshold.value == pytest.approx((theta + phi) / (theta + sigma * phi), rel=1e-10)
    assert threshold.direction == "backward"


def test_a_parameter_that_moves_the_disease_free_state_from_zero():
    threshold, fold = quick(leaky_vaccine, "phi", (0, 10)).points
    assert threshold.value == pytest.approx(0.15, rel=1e-10)
    # b is the slope of the growth rate 4 (theta + sigma phi) / (theta + phi) - 1.
    assert threshold.b == pytest.approx(4 * 0.01 * (0.2 - 1) / 0.16**2, rel=1e-9)
    assert fold.kind == "fold"


def test_an_isola_is_one_closed_loop():
    diagram = ej.bifurcation(isola, "heat", (-2, 2))
    assert listed(diagram.points) == [("fold", -0.5), ("fold", 0.5)]
    _, loop = diagram.branches
    assert [end.kind for end in loop.ends] == ["closed", "closed"]
    I = loop.states["I"]
    assert pytest.approx(1 + loop.values**2, rel=1e-9) == 5 * (1 - I) * I


def test_two_hopf_points_within_one_step():
    diagram = quick(normal_form, "mu", (-1, 3), params={"bend": -5000.0})
    assert listed(diagram.points) == [("hopf", 0.0), ("hopf", 2e-4)]
    assert "unstable" in diagram.branches[0].stability


def test_a_neutral_saddle_is_no_hopf_point():
    saddle = ej.wrap(
        lambda t, y, args: (y - 1) * (np.array([1.0, 0.0]) - np.array([0.0, 1.0]) * args[0]),
        compartments=("X", "Y"),
        infected=("Y",),
        new_infections=lambda t, y, p: {"Y": 0 * y[1]},
        params={"pull": 1.0},
        initial={"X": 1, "Y": 1},
    )
    diagram = quick(saddle, "pull", (0.5, 2))
    assert [set(branch.stability) for branch in diagram.branches] == [{"unstable"}]
    assert not diagram.points + diagram.other_points


def test_a_corner_is_reported_apart_and_passed():
    with pytest.warns(ej.EpijaxWarning, match="corner at beta = 3.33333"):
        diagram = quick(capped, "beta", (0, 5))
    assert listed(diagram.points) == [("fold", (0.2**0.5 + 1.2**0.5) ** 2), ("transcritical", 3)]
    (corner,) = diagram.other_points
    assert corner.turns
    assert abs(corner.value - 10 / 3) < corner.precision < 1e-5
    assert len(diagram.branches) == 2


def test_a_stall_says_where_and_why_and_keeps_the_rest():
    with pytest.warns(ej.EpijaxWarning):
        diagram = quick(capped, "beta", (0, 5), params={"jump": 0.05})
    assert "stalled at beta = 2.8: the rates jump" in " ".join(diagram.warnings)
    assert [point.kind for point in diagram.points] == ["fold", "transcritical"]


def test_a_pitchfork_is_no_fold_and_its_side_branches_are_followed():
    with pytest.warns(ej.EpijaxWarning, match="symmetry breaks"):
        diagram = quick(twins, "beta", (0.1, 2), searches=3)
    assert [point.kind for point in diagram.other_points] == ["branch point"] * 2
    for point in diagram.other_points:
        # The patches' difference neither grows nor fades.
        I, beta = point.state["I"][0], point.value
        slope = beta * ((1 - I) * (1 + 16 * I - 0.01) - I * (1.01 + 8 * I)) - 1
        assert slope == pytest.approx(0, abs=1e-6)
    symmetric = [p for p in diagram.points if np.ptp(p.state["I"]) < 1e-3]
    assert [point.kind for point in symmetric] == ["fold", "transcritical"]
    assert max(np.ptp(branch.states["I"], axis=1).max() for branch in diagram.branches) > 0.5


def test_under_a_constant_removal_r0_is_no_threshold():
    with pytest.warns(ej.EpijaxWarning):
        diagram = quick(capped, "beta", (0, 5), params={"jump": 0.05, "onset": 0.0})
    assert "R0 = 1 is no bifurcation" in " ".join(diagram.warnings)
    assert "transcritical" not in [point.kind for point in diagram.points]
    assert diagram.branches[0].stable.all()


def test_each_strain_has_its_own_threshold():
    diagram = quick(two_strains, "mu", (0, 1))
    assert listed(diagram.points) == [("transcritical", 0.21), ("transcritical", 0.41)]
    stable = [b for b in diagram.branches if b.kind == "endemic" and b.stable.any()]
    assert [branch.states["I2"].any() for branch in stable] == [False]


def test_strains_exchange_stability_where_their_numbers_are_equal():
    diagram = quick(two_strains, "beta1", (0, 1))
    assert [point.value for point in diagram.points] == pytest.approx([0.2, 0.4, 0.4])
    assert [point.direction for point in diagram.points[1:]] == ["degenerate"] * 2


def test_infected_arrivals_leave_one_branch_and_no_r0():
    diagram = quick(ej.catalog.sirs_immigration, "beta", (0, 1), params={"b": 0.01})
    (branch,) = diagram.branches
    assert branch.stable.all()
    assert np.isnan(branch.r0).all()
    assert not diagram.points
    with pytest.raises(ej.AnalysisError, match="R0 is undefined"):
        diagram.plot(r0=True)


def test_a_population_that_grows_without_bound_invents_no_points():
    diagram = quick(ej.catalog.sihr_capacity, "mu", (0, 0.05))
    assert [point.kind for point in diagram.points] == ["hopf", "transcritical", "fold"]
    assert not diagram.other_points
    assert all("unbounded" in [end.kind for end in one.ends] for one in diagram.branches)


def test_an_epidemic_that_burns_out_has_only_its_threshold():
    with pytest.warns(ej.EpijaxWarning, match="continuum"):
        diagram = quick(ej.catalog.sir, "beta", (0, 3))
    assert listed(diagram.points) == [("transcritical", 0.5)]


def test_a_wrapped_ode():
    assert listed(quick(wrapped, "gamma", (0.01, 2)).points) == [("transcritical", 0.42)]


def test_strata_and_one_entry_of_an_array():
    (point,) = quick(ages, "q", (0, 0.1)).points
    assert point.value == pytest.approx(0.25 / np.linalg.eigvals(CONTACTS).real.max(), rel=1e-10)
    (point,) = quick(ages, "contacts[child,child]", (0, 20), params={"q": 0.025}).points
    contacts = CONTACTS.copy()
    contacts[0, 0] = point.value
    assert np.linalg.eigvals(contacts).real.max() == pytest.approx(10, rel=1e-10)


def test_exports_and_figures():
    diagram = quick(ej.catalog.seirs_treatment, "beta", (0.002, 0.06))
    document = json.loads(json.dumps(diagram.to_dict(), allow_nan=False))
    assert document["elimination"]["r0"] == pytest.approx(0.474176698)
    frame = diagram.to_frame()
    assert frame["r0"].to_numpy() == pytest.approx(frame["value"].to_numpy() / 0.0253968)
    ax = diagram.plot(y="I", r0=True)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("R₀", "I")
    assert [text.get_text() for text in ax.texts] == ["fold", "Hopf", "transcritical"]
    styles = {line.get_label(): line.get_linestyle() for line in ax.lines}
    assert (styles["stable equilibrium"], styles["unstable equilibrium"]) == ("-", "--")


@pytest.mark.parametrize(
    ("name", "bounds", "message"),
    [
        ("gama", (0, 1), "Did you mean 'gamma'"),
        ("q", (1, 0), "must be finite, and rise"),
        ("q", (0, np.nan), "must be finite, and rise"),
        ("q", 3, r"as \(low, high\)"),
        ("contacts", (0, 1), r"Vary one entry, such as contacts\[child, child\]"),
        ("contacts[baby]", (0, 1), "Unknown entry"),
    ],
)
def test_mistakes(name, bounds, message):
    with pytest.raises(ej.EpijaxError, match=message):
        ej.bifurcation(ages, name, bounds)
