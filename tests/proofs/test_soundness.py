"""Models on which a careless argument gives a false verdict. The truth is in each comment."""

import jax.numpy as jnp
import numpy as np
import proof_models as models
import pytest
import sympy
from proof_models import deaths, declare, exact_claims, hypotheses_of, setting_of

import epijax as ej
from epijax.proofs.bisection import trials
from epijax.proofs.methods.candidate import candidate_claim

pytestmark = pytest.mark.usefixtures("in_process")


def verdicts(proofs, *names):
    return [proofs[name].verdict for name in names]


def sis_flows(y, beta, gamma=0.1):
    return {
        "infection": ej.infection("S", "I", beta * y.S * y.I),
        "recovery": ej.flow("I", "S", gamma * y.I),
    }


def test_a_compartment_that_starts_empty_does_not_empty_the_premises():
    @declare("SIH", "I", {"S": 90, "I": 10})
    def spillover(t, y, p):  # R0 = 0.5
        return {
            "birth": ej.flow(None, "S", 10.0),
            "infection": ej.infection("S", "I", 0.001 * y.S * y.I),
            "removal": ej.flow("I", None, 0.1 * y.I),
            "dead_end": ej.flow("H", None, 0.002 * y.H * y.I),
            **deaths(y, 0.1, "SI"),
        }

    claims = exact_claims(spillover, {}, "disease_free_global", "persistence")
    assert verdicts(claims, "disease_free_global", "persistence") == ["proved", "undecided"]
    assert "H = 0" in claims["bounded"].region


def test_a_function_is_judged_on_the_face_where_a_compartment_stays_empty():
    options = {"params": {"alpha": 0.0}}
    rising = ej.prove(models.sird, lyapunov=lambda y, p: y.I, **options)["lyapunov"]
    assert (rising.verdict, rising.witness["initial"]["D"]) == ("refuted", 0)
    premises, (S, I) = setting_of(models.sird, **options)[1], sympy.symbols("S I")
    assert dict(candidate_claim(premises, None, I, {}))["lyapunov"].verdict == "undecided"
    falling = dict(candidate_claim(premises, None, S + I, {}))["lyapunov"]
    assert (falling.verdict, falling.region[-1]) == ("proved", "every compartment but D positive")


def test_each_trial_of_a_period_uses_that_period():
    @declare("SI", "I", {"S": 0.99, "I": 0.01}, "T", T=365.0)
    def forced(t, y, p):  # R0 = 1.1 at every period.
        return sis_flows(y, 0.11 * (1 + 0.8 * jnp.cos(2 * jnp.pi * t / p.T)))

    found = trials(hypotheses_of(forced), [sympy.Symbol("T")], (365.0, 500.0), [], None, 0)
    assert list(found) == [(365.0, False), (500.0, False)]


def test_a_declared_period_is_not_believed():
    @declare("SI", "I", {"S": 0.99, "I": 0.01}, 7.0)
    def lifted(t, y, p):  # R0 = 3 from day 730 on.
        return sis_flows(y, jnp.where(t < 730, 0.08, 0.3) * (1 + 0.3 * jnp.cos(2 * jnp.pi * t / 7)))

    proofs = ej.prove(lifted)
    assert set(verdicts(proofs, "extinction", "disease_free_global", "persistence")) == {
        "undecided"
    }
    assert "not shown to repeat" in proofs["extinction"].reason


def test_a_population_that_is_culled_to_nothing_is_not_kept_positive():
    @declare("SI", "I", {"S": 90, "I": 10})
    def herd(t, y, p):  # N' = -2
        culls = {f"cull_{x}": ej.flow(x, None, 2 * y[x] / (y.S + y.I)) for x in "SI"}
        return sis_flows(y, 0.003) | culls

    claim = setting_of(herd)[0]["nonnegative"]
    assert (claim.verdict, claim.tried) == ("undecided", ["I + S, a denominator, may reach zero"])


@pytest.mark.parametrize(
    ("params", "function"),
    [
        ({}, lambda y, p: y.I + jnp.where(y.S > 0.95, 1.0, 0.0)),
        ({}, lambda y, p: y.I + jnp.floor(20 * y.S)),
        ({}, lambda y, p: 1 / (0.05 - y.I)),  # V' < 0, but V passes through infinity.
        ({"beta": ej.steps([1], [0.01, 0.09])}, lambda y, p: y.I + p.beta),
    ],
)
def test_a_function_that_jumps_up_is_not_proved_to_fall(params, function):
    assert models.candidate_verdict(models.sis, params, function) == "undecided"


@pytest.mark.parametrize(("sign", "verdict"), [(1, "proved"), (-1, "refuted")])
def test_a_function_of_time_has_its_whole_derivative(sign, verdict):
    def function(y, p):  # The sum is constant, and beta falls.
        return sign * p.beta * (y.S + y.I)

    proofs = ej.prove(models.sis, params={"beta": models.fading_beta}, lyapunov=function)
    assert verdicts(proofs, "lyapunov", "nonnegative", "extinction") == [verdict, *["proved"] * 2]


def test_a_region_is_not_said_to_attract_at_a_pace_that_fades():
    @declare("SIX", "I", {"S": 0.9, "I": 0.1, "X": 10})
    def fading(t, y, p):  # X tends to 8.37, as N does to zero.
        n = y.S + y.I
        stock = {"made": ej.flow(None, "X", 0.1 * n), "used": ej.flow("X", None, 0.1 * n * y.X)}
        return sis_flows(y, 0.05 / n) | stock | deaths(y, 0.5, "SI")

    region = setting_of(fading)[0]["bounded"].certificate["attracting_region"]
    assert [side for side in region if "X" in side] == ["X <= 10"]


def test_a_stock_that_no_rate_reads_can_go_negative():
    @declare(["S", "I", "Doses"], "I", {"S": 0.9, "I": 0.1, "Doses": 50})
    def stock(t, y, p):
        return sis_flows(y, 0.05) | {"doses": ej.flow("Doses", None, 0.05 * y.S)}

    claims, premises = setting_of(stock)
    assert claims["nonnegative"].witness["side"] == "Doses >= 0"
    assert premises.is_dissipative


@pytest.mark.parametrize("nu", [1.0, 0.999])
def test_rounding_at_a_degenerate_threshold_is_no_endemic_state(nu):
    proofs = ej.prove(models.sis, params={"beta": 0.1, "nu": nu})  # I' = -0.1 I^3 at nu = 1.
    assert verdicts(proofs, "extinction", "disease_free_global") == ["proved"] * 2


def test_a_strain_outside_the_region_refutes_nothing():
    def prove(b1):
        params, initial = {"b1": b1, "b2": 0.6}, {"S": 0.9, "I": 0.1, "J": 0.0}
        return ej.prove(
            models.two_strains, params=params, initial=initial, region=lambda y, p: [y.J <= 0]
        )

    above, below = prove(0.3), prove(0.05)
    assert verdicts(above, "endemic_local", "endemic_global") == ["proved"] * 2
    assert above["disease_free_global"].witness["initial"]["J"] == 0
    assert verdicts(below, "disease_free_global", "persistence") == ["proved", "refuted"]


def test_a_state_with_no_derivative_is_not_called_stable():
    @declare("SI", "I", {"S": 0.9, "I": 0.1})
    def sublinear(t, y, p):  # I' > 0 for I < e^-693.
        return {
            "infection": ej.infection("S", "I", 0.05 * y.S * y.I**0.999),
            "recovery": ej.flow("I", "S", 0.1 * y.I),
        }

    assert ej.prove(sublinear)["persistence"].verdict == "undecided"


def test_pulses_are_never_ignored():
    @declare("SI", "I", {"S": 0.9, "I": 0.1}, 10.0)
    def seeded(t, y, p):
        return sis_flows(y, 0.05) | {"visit": ej.pulse(1.0, "S", "I", fraction=0.1, every=10.0)}

    claims = ej.prove(seeded).values()
    assert all(c.verdict == "undecided" and "pulses" in c.reason for c in claims)


def test_the_printed_volterra_weights_are_exact():
    claim = exact_claims(models.two_groups, {}, "endemic_global")["endemic_global"]
    names, texts = zip(*claim.certificate["exact_weights"].items(), strict=True)
    rest = sympy.symbols([f"{name}_star" for name in names])
    contacts = sympy.Matrix([[5, 2], [1, 3]]) / 10

    def field(x):
        S, I = sympy.Matrix(x[:2]), sympy.Matrix(x[2:])
        new = S.multiply_elementwise(contacts @ I)
        return [*((sympy.ones(2, 1) - S) / 50 - new), *(new - 6 * I / 50)]

    guess = [sympy.Float(value, 60) for value in claim.certificate["state"].values()]
    root = list(sympy.nsolve(field(rest), rest, guess, prec=60))
    weights = [sympy.parse_expr(text).subs(zip(rest, root, strict=True)) for text in texts]
    np.testing.assert_allclose(np.array(weights, float), [*claim.certificate["weights"].values()])
    assert "." not in claim.certificate["V"]
    # V' is zero along this ray, so any error in a weight makes it positive on one side.
    for factor, tilt in [
        (k, s * sympy.S(10) ** -e) for k in (2, 3) for s in (1, -1) for e in (10, 18)
    ]:
        x = [*root[:2], factor * root[2], factor * root[3] * (1 + tilt)]
        assert (
            sum(c * (1 - r / v) * f for c, r, v, f in zip(weights, root, x, field(x), strict=True))
            < 0
        )


@declare("SI", "I", {"S": 0.9, "I": 0.1})
def logistic_sis(t, y, p):  # R0 = 2, and no rate reads S.
    return {
        "infection": ej.infection("S", "I", 2 * (1 - y.I) * y.I),
        "recovery": ej.flow("I", "S", y.I),
    }


def test_susceptibles_that_no_rate_reads_still_make_a_disease_free_state():
    claim = ej.prove(logistic_sis)["disease_free_global"]
    assert claim.verdict == "refuted"
    assert claim.witness["equilibrium"] == pytest.approx({"S": 1, "I": 0})


def test_a_function_is_not_refuted_where_it_has_no_value():
    # V falls for I > 3/4. Below that it has no value, though its formal rate can be positive.
    proofs = ej.prove(logistic_sis, lyapunov=lambda y, p: jnp.log(y.I - 0.75))
    assert proofs["lyapunov"].verdict == "undecided"


def test_a_region_that_always_has_infection_is_not_said_to_have_arrivals():
    claim = ej.prove(logistic_sis, region=lambda y, p: [y.I >= 0.1])["persistence"]
    assert (claim.verdict, claim.reason) == ("proved", "By the invariance of the region.")
