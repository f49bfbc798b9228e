"""Small fits that the core makes alone. A callback sends a fit to the solver proper instead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantal as qt
from quantal._solver import fit as fitting
from quantal._solver.starts import multistart
from tests.cases import BY_NAME, flat


def by_the_solver(model, **options):
    return model.fit(callback=lambda params: None, **options)


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_the_core_takes_the_solvers_steps(case, tol):
    sample = case.simulate(offset=True)
    model = sample.model(prob_weights=1000.0 + 100 * (np.arange(400) % 7))
    res, expected = model.fit(tol=tol), by_the_solver(model, tol=tol)
    assert [(h.step, h.method) for h in res.history] == [
        (h.step, h.method) for h in expected.history
    ]
    for field in ("llf", "decrement"):
        ours, theirs = ([getattr(h, field) for h in r.history] for r in (res, expected))
        assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)
    assert_allclose(flat(res.params), flat(expected.params), atol=1e-11)
    assert_allclose(res.cov_params(), expected.cov_params(), rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize("name", ["logit", "poisson", "nb2", "multinomial", "ordered-logit", "zip"])
def test_an_ordinary_fit_needs_no_more(name, monkeypatch):
    monkeypatch.delattr(multistart, "LocalFit")
    assert BY_NAME[name].simulate(900).fit().converged


@pytest.mark.parametrize("maxiter", range(7))
def test_maxiter_binds_both_alike(maxiter, recwarn):
    model = BY_NAME["logit"].simulate().model()
    res, expected = model.fit(maxiter=maxiter), by_the_solver(model, maxiter=maxiter)
    assert (res.converged, len(res.history)) == (expected.converged, len(expected.history))
    assert len(recwarn) == 0 if res.converged else recwarn.pop(qt.ConvergenceWarning)
    assert_allclose(res.params, expected.params, atol=1e-12)


def test_fits_of_one_shape_share_nothing_that_a_user_can_change():
    first, second = (BY_NAME["logit"].simulate(seed=seed) for seed in (0, 1))
    res = first.fit()
    expected = res.summary_frame().to_numpy()
    res.model.exog_names[0] = "changed"
    res.params[:] = res.bse[:] = res.cov_params()[:] = 0
    assert second.model().exog_names == ["const", "x1", "x2", "x3"]
    assert_array_equal(res.with_cov("nonrobust").summary_frame(), expected)
    moved = second.model(x=second.x[:, [1, 0, 2, 3]])
    assert moved.exog_names == ["x1", "const", "x2", "x3"]


@pytest.mark.parametrize("name", ["nb2", "nb1"])
def test_a_few_counts_start_from_their_profile(name, monkeypatch):
    sample = BY_NAME[name].simulate(900, offset=True)
    model = sample.model()
    expected = model.fit(start_params=[0, 0, 0, 0, 1])
    monkeypatch.delattr(fitting, "highest_over_dispersion")
    res = model.fit()
    assert_allclose(res.params, expected.params, atol=1e-9)
    assert_allclose(res.bse, np.sqrt(np.diag(expected.cov_params())), rtol=1e-6)
