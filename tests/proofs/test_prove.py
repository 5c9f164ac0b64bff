import json

import jax.numpy as jnp
import numpy as np
import proof_models as models
import pytest
from proof_models import exact_claims, setting_of, settled
from reference import ANALYSES, PERIODIC

import epijax as ej
from epijax.analysis.problem import pose
from epijax.proofs.witnesses import Landscape

SAIRS, SEIRS = ej.catalog.sairs_saturated, ej.catalog.seirs_treatment
SIRS, SIHR = ej.catalog.sirs_immigration, ej.catalog.sihr_capacity
BISTABLE, CYCLE, DIES_OUT = (ANALYSES[k]["params"] for k in (2, 3, 4))


def prove(model, **options):
    return ej.prove(model, time_limit=600, **options)


def run_witness(model, params, claim):
    ts = np.linspace(0, claim.witness["until"], 501)
    return ej.simulate(model, ts, params=params, initial=claim.witness["initial"])


def papers_function(y, p):
    return p.epsilon * y.E + (p.d + p.epsilon) * y.I


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (SAIRS, {"gamma": 0.0}),
        (SAIRS, {"nu": 0.112}),  # R0 = 0.998, and only because of vaccination.
        (SAIRS, {"nu": 0.0, "beta_A": 0.12, "beta_I": 0.15}),
        (SEIRS, DIES_OUT),
        (SEIRS, {"beta": 0.00239}),  # Rc = 0.9994
        (SIRS, {"beta": 0.1444}),  # R0 = 0.9997
        (SIRS, {"beta": 1.44e-4, "u": 1.0, "h": 0.0}),
        (SIRS, {"beta": 0.173, "u": 200.0}),
        (SIHR, ANALYSES[8]["params"]),
        (SIHR, {"beta": 7.279e-5}),  # Theorem 3's number is 0.9999.
    ],
)
def test_the_papers_disease_free_theorems(model, params):
    proofs = prove(model, params=params)
    for name in ("nonnegative", "bounded", "extinction", "disease_free_global"):
        assert proofs[name].verdict == "proved"
    assert proofs["endemic_global"].verdict == "not_applicable"
    assert proofs["persistence"].verdict == "refuted"


@pytest.mark.parametrize("case", [ANALYSES[2], ANALYSES[10]], ids=["seirs", "sihr"])
def test_endemic_states_below_the_threshold_refute(case):
    model = ej.catalog.get(case["model"])
    proofs = prove(model, params=case["params"])
    claim = proofs.claims["disease_free_global"]
    assert claim.verdict == proofs["endemic_global"].verdict == "refuted"
    states = [one["state"] for one in case["equilibria"] if one["kind"] == "endemic"]
    assert claim.witness["initial"] in [pytest.approx(state) for state in states]
    cases = run_witness(model, case["params"], claim)["I"]
    np.testing.assert_allclose(cases, cases[0], rtol=1e-3)


def test_the_cycle_refutes_the_endemic_claim():
    proofs = prove(SEIRS, params=CYCLE)
    claim = proofs["endemic_global"]
    assert (claim.verdict, claim.witness["kind"]) == ("refuted", "cycle")
    cases = np.asarray(run_witness(SEIRS, CYCLE, claim)["I"])
    np.testing.assert_allclose(cases[::100], cases[0], rtol=1e-3)
    assert cases.max() > 2 * cases.min()
    leaving = run_witness(SEIRS, CYCLE, proofs["disease_free_global"])["I"]
    assert leaving.max() > 20 * leaving[0] > 0
    assert proofs["persistence"].verdict == "proved"
    assert len(proofs.plot().lines) == 4


def test_runs_from_many_starts_find_the_cycle_by_themselves():
    landscape = Landscape(pose(SEIRS, CYCLE, None), lambda x: True, seed=1)
    claim = landscape.search(landscape.endemic[0])
    assert (claim.verdict, claim.witness["kind"]) == ("refuted", "cycle")


def test_cai_and_suns_endemic_theorem():
    proofs = prove(SAIRS, params={"gamma": 0.0, "nu": 0.001})
    claim = proofs["endemic_global"]
    assert (claim.verdict, claim.certificate["method"]) == ("proved", "a Volterra function")
    assert claim.region[-1] == "A + I > 0"
    assert proofs["disease_free_global"].verdict == "refuted"
    assert proofs.exact_params["delta_A"] == "0.125"
    assert json.loads(json.dumps(proofs.to_dict()))["claims"]["endemic_global"]["steps"]
    assert proofs.to_frame().loc["bounded", "verdict"] == "proved"


def test_infected_arrivals():
    proofs = prove(SIRS, params=ANALYSES[7]["params"])
    assert proofs["disease_free_global"].verdict == "not_applicable"
    assert proofs["endemic_global"].verdict == proofs["persistence"].verdict == "proved"
    assert proofs["endemic_local"].certificate["sign_stable_in"] == ["I + R + S", "I", "R"]


def test_runs_that_all_converge_prove_nothing():
    claim = prove(SEIRS, params={"beta": 0.05})["endemic_global"]
    assert claim.verdict == "undecided"
    assert "proves nothing" in claim.tried[-1]


def test_a_closed_epidemic_has_no_one_global_state():
    proofs = prove(ej.catalog.sir, params={"beta": 0.3})
    assert proofs["extinction"].verdict == "proved"
    claim = proofs["disease_free_global"]
    assert (claim.verdict, claim.witness["initial"]["I"]) == ("refuted", 0)
    assert sum(claim.witness["initial"].values()) == pytest.approx(763)
    assert prove(ej.catalog.sir)["disease_free_global"].witness["kind"] == "instability"


def test_a_model_that_starts_with_no_one_is_not_proved_on_an_empty_region():
    claim = prove(ej.catalog.sir, initial={"S": 0, "I": 0})["extinction"]
    assert "I + R + S = 1" in claim.region


@pytest.mark.long
def test_the_periodic_model():
    model = ej.catalog.sveair_periodic
    assert prove(model, params=PERIODIC[1]["params"])["disease_free_global"].verdict == "proved"
    proofs = prove(model)
    assert proofs["disease_free_global"].verdict == "refuted"
    assert proofs["endemic_global"].verdict == "not_applicable"
    claim = proofs["persistence"]
    assert (claim.verdict, claim.evidence["kind"]) == ("undecided", "numerical")
    assert claim.evidence["r0"] == pytest.approx(PERIODIC[0]["r0"], rel=1e-6)
    assert claim.evidence["orbit_at_t0"] == pytest.approx(PERIODIC[0]["periodic_orbit_at_t0"])


def test_the_users_linear_function():
    assert prove(SEIRS, params=DIES_OUT, lyapunov=papers_function)["lyapunov"].verdict == "proved"
    claim = prove(SEIRS, params=BISTABLE, lyapunov=papers_function)["lyapunov"]
    S, E, I, R = claim.witness["initial"].values()
    rate = 0.5 * 0.02 * S * I / (1 + 0.001 * (S + I)) - 0.52 * (0.22 * I + 2 * I / (1 + 2 * I))
    assert claim.witness["rate"] == pytest.approx(rate)
    assert rate > 0
    assert pytest.approx(100) == S + E + I + R


@pytest.mark.long
@pytest.mark.parametrize(("factor", "verdict"), [(1, "proved"), (1.05, "refuted")])
def test_the_users_volterra_function_at_an_irrational_equilibrium(factor, verdict):
    def volterra(y, p, e):
        weight = factor * p.beta_I * e.S * e.I / (1 + p.c * e.I) / (p.alpha * e.A)
        S, A, I = (y[x] - e[x] * jnp.log(y[x]) for x in "SAI")
        return S + A + weight * I

    params = {"gamma": 0.0, "nu": 0.001, "c": 0.01}
    assert prove(SAIRS, params=params, lyapunov=volterra)["lyapunov"].verdict == verdict


def test_the_users_region():
    def verdicts(params, region):
        proofs = prove(SEIRS, params=params, region=region)
        return proofs["region_invariant"].verdict, proofs["region_attracting"].verdict

    assert verdicts(DIES_OUT, lambda y, p: [sum(y) <= p.A / p.d]) == ("proved", "proved")
    assert verdicts(DIES_OUT, lambda y, p: sum(y) <= 99) == ("refuted", "refuted")
    assert verdicts(DIES_OUT, lambda y, p: [y.S <= 100]) == ("refuted", "proved")


def test_an_invariant_region_limits_the_starts():
    def basin(y, p):
        return [sum(y) <= 100, y.E <= 0.05, y.I <= 0.012]

    proofs = prove(SEIRS, params=BISTABLE, region=basin)
    assert proofs["region_attracting"].verdict == "refuted"
    assert proofs["disease_free_global"].verdict == "proved"
    assert "I <= 0.012" in proofs["disease_free_global"].region


@pytest.mark.long
def test_the_reach_lies_between_the_papers_bound_and_the_fold():
    options = {"lyapunov": lambda y, p: y.I + y.H, "vary": {"beta": (5e-5, 3e-4)}}
    reach = prove(SIHR, params={"beta": 5e-5}, **options).reach
    fold, threshold = (point["value"] for point in reach.points)
    assert (fold, threshold) == pytest.approx((0.0001342744139594445, 0.0002478))
    assert reach.lyapunov["fails_at"] >= 0.007 * 0.208 / 20
    assert reach.lyapunov["value"] * 0.99 <= reach.proof["value"] < fold
    assert reach.proof["fails_at"] == pytest.approx(reach.proof["value"], rel=3e-3)


@pytest.mark.long
@pytest.mark.parametrize("model", [SAIRS, SEIRS, SIRS, SIHR], ids=lambda model: model.name)
def test_no_proof_is_contradicted_at_random_parameters(model):
    rng, proved = np.random.default_rng(5), 0
    scaled = [name for name in model.params if name.startswith("beta")]
    for r0 in (0.1, 0.6, 0.98, 2.0):
        params = {k: v * 2 ** rng.uniform(-1, 1) for k, v in model.params.items()}
        factor = r0 / float(ej.r0(model, params=params))
        params = {k: float(f"{v * (factor if k in scaled else 1):.4g}") for k, v in params.items()}
        params |= {"gamma": 0.0} if model is SAIRS and r0 > 1 else {}
        found = ej.equilibria(model, params=params)
        stable = [one for one in found if one.stable and one.kind == "endemic"]
        # The algebra is run even where a counterexample is known.
        wanted = ["disease_free_global", *["endemic_global"] * len(stable)]
        claims = exact_claims(model, params, *wanted, endemic=stable[0]._x if stable else None)
        for name, goal in zip(wanted, [found[0], *stable], strict=False):
            if claims[name].verdict == "proved":
                proved += 1
                assert goal.stable
                assert len(found) == 1 + (goal.kind == "endemic")
                start = goal._x.sum() * 10 ** rng.uniform(-3, 0.5, len(goal._x))
                end = settled(setting_of(model, params)[1], start, until=1e5)
                np.testing.assert_allclose(end, goal._x, rtol=1e-5, atol=1e-7)
    assert proved >= 1


def test_running_out_of_time_is_undecided():
    claim = ej.prove(SEIRS, params=DIES_OUT, time_limit=1e-4)["disease_free_global"]
    assert claim.verdict == "undecided"
    assert "time limit" in claim.tried[0]
    assert claim.reason.startswith("Time ran out")


def test_a_large_model_is_turned_away():
    large = ej.model(
        compartments=("S", "I"), infected="I", strata={"age": range(50)}, params={"beta": 1}
    )(lambda t, y, p: {"infection": ej.infection("S", "I", p.beta * y.S * y.I.sum())})
    assert "beyond 24 states" in ej.prove(large)["bounded"].reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": lambda y, p: y.S * y.I <= 1}, "not a linear inequality"),
        ({"region": lambda y, p: y.S + y.I}, "must return inequalities"),
        ({"region": lambda y, p: 0 <= y.S <= 1}, "Python `if`"),
        ({"lyapunov": lambda y, p: y.J}, "Unknown compartment 'J'"),
        ({"lyapunov": lambda y, p: jnp.stack([y.S, y.I])}, "one number"),
        ({"lyapunov": "I"}, "must be a function"),
        ({"vary": "beta"}, "one parameter and its range"),
        ({"vary": {"bta": (0, 1)}}, "Did you mean 'beta'"),
        ({"seed": -1}, "seed"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ej.EpijaxError, match=message):
        ej.prove(models.sir_births, **options)
