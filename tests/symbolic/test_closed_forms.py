import json
import time
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import proof_models
import pytest
import sympy

import epijax as ej
from epijax.symbolic.worker import Budget

PAPERS = {
    "sairs_saturated": "(mu + gamma)/(mu + nu + gamma) * ((delta_I + mu)*beta_A + alpha*beta_I)"
    " / ((delta_I + mu)*(alpha + delta_A + mu))",
    "seirs_treatment": "beta*epsilon*A / ((d + a*A)*(d + epsilon)*(d + gamma + c))",
    "sirs_immigration": "beta/(u + h*A/d) * A/d * (epsilon + (1 - c)*d)"
    " / ((d + gamma + alpha)*(d + epsilon))",
    "sihr_capacity": "beta*A / ((mu - B)*(r + gamma1 + epsilon1 + mu))",
    "sir": "beta/gamma",
}
OTHERS = {
    "host_vector": "sqrt(a*b*N_2 / (N_1*nu*(gamma + mu)))",
    "two_strains": "Max(b1/(g1 + mu), b2/(g2 + mu))",
    "logistic": "beta*(r - mu) / (crowding*(gamma + r))",
    "cautious": "beta / (r + 3/25)",
}


def derived(model, **options):
    return ej.closed_forms(model, time_limit=120, **options)


@pytest.mark.parametrize("name", PAPERS | OTHERS)
def test_r0_is_the_known_formula(name):
    forms = derived(ej.catalog.get(name) if name in PAPERS else getattr(proof_models, name))
    expected = sympy.sympify((PAPERS | OTHERS)[name], forms.symbols)
    assert sympy.cancel(forms.r0 - expected) == 0
    assert float(forms.r0.subs(forms.values)) == pytest.approx(forms.r0_value, rel=1e-9)


def test_the_state_and_the_text():
    forms = derived(ej.catalog.sairs_saturated)
    assert str(forms.disease_free["S"]) == "(gamma + mu)/(gamma + mu + nu)"
    assert "I' = A*alpha - I*(delta_I + mu)" in repr(forms)
    document = json.loads(json.dumps(forms.to_dict()))
    assert document["disease_free"]["R"]["latex"] == r"\frac{\nu}{\gamma + \mu + \nu}"
    assert r"\mathcal{R}_0 &=" in document["latex"]


def test_names_that_clash_or_that_sympy_reserves():
    forms = derived(proof_models.wrapped)
    birth, beta, mu, onset, gamma = map(forms.symbols.get, ("lambda", "beta", "mu", "E'", "gamma"))
    assert forms.r0 == beta * birth * onset / (mu * (mu + onset) * (mu + gamma))


def test_infected_arrivals_leave_only_the_equations():
    assert "need b = 0" in repr(derived(ej.catalog.sirs_immigration))
    forms = derived(ej.catalog.sirs_immigration, params={"b": 0.05})
    assert (forms.disease_free, forms.r0, forms.r0_value) == (None, None, None)
    assert list(forms.equations) == ["S", "I", "R"]
    assert "arrive" in forms.notes[0]


def test_without_a_symbolic_form_the_number_is_given():
    @ej.model(compartments=("S", "I"), infected="I", params={"b": [3, 2]}, initial={"S": 1})
    def odd(t, y, p):
        return {
            "infection": ej.infection("S", "I", jnp.sort(p.b)[0] * y.S * y.I),
            "recovery": ej.flow("I", "S", y.I),
        }

    forms = ej.closed_forms(odd)
    assert forms.r0 is None
    assert forms.r0_value == pytest.approx(2)
    assert "`sort`" in repr(forms)


def test_long_algebra_is_given_up():
    forms = ej.closed_forms(ej.catalog.sairs_saturated, time_limit=1e-4)
    assert forms.r0 is None
    assert forms.r0_value == pytest.approx(4.279789714200793)
    assert "time limit" in forms.notes[-1]
    with pytest.raises(ej.AnalysisError, match="positive"):
        ej.closed_forms(ej.catalog.sir, time_limit=0)


def test_waiting_for_a_processor_is_not_charged():
    budget = Budget(0.2)
    assert budget.run(1.0, map, time.sleep, [0.5]) == ([None], None)
    assert budget.left > 0.1


def test_the_limit_holds_off_the_main_thread_and_inside_c_code(monkeypatch):
    monkeypatch.setattr("epijax.symbolic.worker._START_UP", 1.0)
    with ThreadPoolExecutor(1) as pool:
        endless = (pow, [3], [10**9])  # Which never lets another thread run.
        results, stopped = pool.submit(Budget(0.01).run, 1.0, map, *endless).result()
    assert results == []
    assert "time limit" in stopped
    monkeypatch.undo()
    assert Budget(60).run(1.0, map, abs, [-2]) == ([2], None)
    assert "ValueError" in Budget(60).run(1.0, map, int, ["x"])[1]
