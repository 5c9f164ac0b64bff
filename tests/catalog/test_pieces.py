import jax.numpy as jnp
import pytest
from reference import ANALYSES, PERIODIC

import epijax as ej


def test_defaults_are_the_reference_cases():
    for case in (ANALYSES[0], ANALYSES[2], ANALYSES[5], ANALYSES[10], PERIODIC[0]):
        assert ej.catalog.get(case["model"]).params == case["params"]


def test_incidence_and_treatment_functions():
    incidence, treatment = ej.catalog.incidence, ej.catalog.treatment
    assert incidence.bilinear(10, 2, 0.5) == 10
    assert incidence.standard(10, 2, 20, 0.5) == 0.5
    assert incidence.standard(0, 0, 0, 0.5) == 0
    assert incidence.saturated(10, 2, 0.5, 2) == 2
    assert incidence.beddington_deangelis(10, 2, 0.5, 0.1, 4) == 1
    assert incidence.non_monotone(10, 2, 0.5, 1) == 2
    assert incidence.non_monotone(10, 4, 0.5, 1, 1.5, 0.5) == pytest.approx(40 / 3)
    assert incidence.contact(10, 2, 16, lambda n: n**-0.5) == 5
    assert treatment.saturated(2, 3, 1) == 2
    assert (treatment.capped(2, 3, 5), treatment.capped(9, 3, 5)) == (6, 15)


def test_sirs_with_a_contact_function_has_the_papers_r0():
    model = ej.catalog.sirs_with_contact(lambda n: 0.02 / jnp.sqrt(n), params={"c": 0.5})
    assert ej.r0(model) == pytest.approx(0.02 * 1000**0.5 * (0.01 + 0.005) / (0.13 * 0.02))


@pytest.mark.parametrize(
    ("contact", "condition"),
    [
        (lambda n: -1.0, r"contact\(N\) > 0"),
        (lambda n: n / (1 + n), r"contact'\(N\) <= 0"),
        (lambda n: jnp.exp(-n / 100), r"\(N contact\(N\)\)' >= 0"),
    ],
)
def test_the_contact_conditions_are_checked(contact, condition):
    with pytest.raises(ej.ModelError, match=condition):
        ej.catalog.sirs_with_contact(contact)
