import analysis_models as models
import numpy as np
import pytest
from reference import ANALYSES, DIAGRAMS
from scipy.optimize import brentq

import epijax as ej
from epijax.analysis.equilibria.stability import classify, routh_hurwitz


def endemic(model, **options):
    return [one for one in ej.equilibria(model, **options) if one.kind == "endemic"]


@pytest.mark.parametrize("case", ANALYSES, ids=lambda case: case["note"])
def test_reference_cases(case):
    found = ej.equilibria(ej.catalog.get(case["model"]), params=case["params"])
    assert len(found) == len(case["equilibria"])
    for one, expected in zip(found, case["equilibria"], strict=True):
        assert (one.kind, one.stable) == (expected["kind"], expected["stable"])
        assert one.state == pytest.approx(expected["state"], rel=1e-10, abs=0)
        assert np.all(one.routh_hurwitz.minors > 0) == one.stable


def sihr_prevalences(A, B, beta, mu, r, K, gamma1, gamma2, epsilon1, epsilon2):
    """The endemic values of I, by eliminating S, H and R: the quadratic of Theorem 4."""
    I = np.polynomial.Polynomial([0, 1])
    out_i, out_h = gamma1 + epsilon1 + mu, gamma2 + epsilon2 + mu
    below = out_h + r * I / K
    H, S = r * I, (out_i * below + r * out_h) / beta
    R = (gamma1 * I * below + gamma2 * H) / mu
    roots = (A * below + B * (S + I * below + H + R) - (beta * I + mu) * S).roots()
    return np.sort(roots[np.isreal(roots) & (roots.real > 0)].real)


@pytest.mark.long
def test_theorem_4_counts_over_random_parameters():
    model, generator, counts = ej.catalog.sihr_capacity, np.random.default_rng(4), set()
    for _ in range(50):
        params = {k: v * 10 ** generator.uniform(-0.7, 0.7) for k, v in model.params.items()}
        params["B"] = params["mu"] * generator.uniform(0, 0.2)
        params["beta"] *= generator.uniform(0.3, 1.5) / float(ej.r0(model, params=params))
        expected = sihr_prevalences(**params)
        found = [one.state["I"] for one in endemic(model, params=params)]
        assert found == pytest.approx(expected.tolist(), rel=1e-8)
        counts.add(len(found))
    assert counts == {0, 1, 2}


@pytest.mark.parametrize("case", [DIAGRAMS[0], DIAGRAMS[4]], ids=lambda case: case["model"])
@pytest.mark.parametrize(("offset", "count"), [(1e-4, 2), (1e-9, 2), (0, 1), (-1e-9, 0)])
def test_beside_a_fold(case, offset, count):
    fold = case["points"][0]
    params = case["params"] | {"beta": fold["value"] * (1 + offset)}
    found = endemic(ej.catalog.get(case["model"]), params=params)
    assert [one.state["I"] for one in found] == pytest.approx([fold["I"]] * count, rel=0.05)
    assert offset or found[0].type == "non-hyperbolic"


def test_faint_infection_beside_counters_and_a_total_kept_by_rates():
    found = ej.equilibria(models.counted, params={"b": 4e-6, "d": 4e-6})
    r0 = 0.5 / (0.25 + 4e-6)
    assert found.conserved == ["S + I + R = 3e+08"]
    assert found[1].state["I"] == pytest.approx(3e8 * 4e-6 * (r0 - 1) / 0.5, rel=1e-9)
    assert found[1].type == "stable focus"
    assert found[1].to_dict()["state"]["D"] is None


def test_a_continuum_is_reported_once():
    (only,) = ej.equilibria(ej.catalog.sir, params={"beta": 0.3})
    assert (only.dimension, only.stability, only.stable) == (1, "marginal", False)
    assert only.state == {"S": 763, "I": 0, "R": 0}
    (tied,) = endemic(models.two_strains, params={"beta2": 0.6})
    assert tied.dimension == 1
    assert tied.state["I1"] + tied.state["I2"] == pytest.approx(1 / 30)


def test_an_eigenvalue_at_zero_is_marginal():
    (only,) = ej.equilibria(models.two_strains, params={"beta1": 0.2, "beta2": 0.1})
    assert (only.stability, only.dimension) == ("marginal", 0)


def test_each_strain_alone():
    weak, strong = endemic(models.two_strains)
    assert (weak.state["I1"], strong.state["I2"]) == (0, 0)
    assert (weak.state["S"], strong.state["S"]) == pytest.approx((1 / 2, 1 / 3))
    assert (weak.stable, strong.stable) == (False, True)


def test_the_empty_state_of_standard_incidence():
    found = ej.equilibria(models.logistic)
    assert [(one._label, one.stable) for one in found] == [
        ("disease-free", False),
        ("empty", False),
        ("endemic", True),
    ]
    assert found[2].state == pytest.approx({"S": 5e5, "I": 5e5})


def test_hosts_and_vectors():
    (state,) = endemic(models.ross_macdonald)
    assert state.state["Ih"] == pytest.approx(1000 * (90 - 1) / (90 + 0.3 * 0.4 / 0.1))
    assert len(state.eigenvalues) == 2


def test_backward_bifurcation_by_vaccination():
    def balance(i):
        s_over_v = (0.8 * i + 0.01) / 0.2
        return 4 * (1 - i) * (s_over_v + 0.2) / (s_over_v + 1) - 1

    found = endemic(models.leaky_vaccine)
    expected = [brentq(balance, 0, 0.1), brentq(balance, 0.1, 1)]
    assert [one.state["I"] for one in found] == pytest.approx(expected, rel=1e-8)
    assert [one.stable for one in found] == [False, True]


@pytest.mark.parametrize("model", [models.wrapped, models.ages], ids=["wrapped", "ages"])
def test_the_stable_state_is_where_a_long_run_ends(model):
    (state,) = endemic(model)
    run = ej.simulate(model, [0, 2e4], rtol=1e-9)
    for name, value in state.state.items():
        np.testing.assert_allclose(value, run[name][-1], rtol=1e-6)
    assert state.stable


def test_routh_hurwitz_of_a_known_polynomial():
    verdict = classify(np.diag([-1.0, -2, -3]), 3.0)
    coefficients, minors = routh_hurwitz(verdict.eigenvalues)
    np.testing.assert_allclose([coefficients, minors], [[6, 11, 6], [6, 60, 360]])


def test_the_list_shows_itself():
    found = ej.equilibria(models.leaky_vaccine)
    assert "not exhaustive" in repr(found)
    assert list(found.to_frame().stability) == ["stable", "unstable", "stable"]
    assert len(found.plot().get_legend().texts) == 3


def test_a_periodic_model_is_refused():
    with pytest.raises(ej.AnalysisError, match="periodic orbits"):
        ej.equilibria(ej.catalog.sveair_periodic)


def test_a_population_that_starts_without_its_vectors():
    @ej.model(compartments=("S", "I", "M"), infected=("I",), initial={"S": 999, "I": 1})
    def mosquitoes(t, y, p):
        return {
            "growth": ej.flow(None, "M", 0.2 * y.M * (1 - y.M / 1e6)),
            "infection": ej.infection("S", "I", 1e-9 * y.M * y.S * y.I),
            "recovery": ej.flow("I", "S", 0.5 * y.I),
        }

    with pytest.raises(ej.AnalysisError, match="starts empty"):
        ej.r0(mosquitoes)
    found = sorted((one.state["M"], one.state["I"]) for one in ej.equilibria(mosquitoes))
    np.testing.assert_allclose(sorted(np.round(found, 4).tolist()), [[0, 0], [1e6, 0], [1e6, 500]])
