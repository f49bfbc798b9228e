"""The promised accuracy of standard errors, where it is hardest to keep.

A start that is almost close enough makes the last step as long as the solver allows, and a
sandwich holds the error of its Hessian twice.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from tests.cases import LINKS, flat
from tests.choices import markets

GAPS = np.geomspace(3e-8, 2e-6, 14)


def assert_accurate_from_near(model, params, errors):
    for direction in np.eye(len(params)):
        for gap in GAPS:
            res = model.fit(start_params=params + gap * direction, cov_type="HC0")
            assert_allclose(flat(res.bse), errors, rtol=1e-6)


@pytest.mark.parametrize("share", [0.005, 0.995])
@pytest.mark.parametrize("cls", [qt.Logit, qt.Probit])
def test_rare_events_against_the_closed_form(cls, share):
    n, latent = 2000, LINKS[cls.__name__.lower()]
    model, intercept = cls(np.arange(n) < round(share * n), np.ones((n, 1))), latent.ppf(share)
    error = np.sqrt(share * (1 - share) / n) / latent.pdf(intercept)
    assert_accurate_from_near(model, np.array([intercept]), error)


def test_every_family_against_a_tighter_fit(case):
    model = case.simulate(400, 3, seed=1).model()
    exact = model.fit(tol=1e-11, cov_type="HC0")
    assert_accurate_from_near(model, flat(exact.params), flat(exact.bse))


@pytest.mark.parametrize("name", ["conditional", "nested", "mixed"])
def test_choices_against_a_tighter_fit(name):
    model = markets.make(name, markets.trips())
    exact = model.fit(tol=1e-11, cov_type="HC0")
    assert_accurate_from_near(model, flat(exact.params), flat(exact.bse))
