"""Methods, the record of iterations, and the shortcuts that large fits take."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from tests.cases import BY_NAME, assert_same_fit, differences, flat


def assert_meets_contract(res):
    """Judged on all the rows, by the model's own score and Hessian at the estimate."""
    information = -res.model.hessian(res.params)
    step = np.linalg.solve(information, res.model.score(res.params))
    assert res.converged
    assert np.abs(step / flat(res.bse)).max() < 1e-6
    if not isinstance(res.model, qt.OLS | qt.FirthLogit):
        assert_allclose(flat(res.bse), np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-6)


def test_estimate_maximises_the_textbook_likelihood(case):
    sample = case.simulate(offset=True)
    res = sample.fit()
    params = flat(res.params)
    assert np.abs(differences(sample.objective, params) * flat(res.bse)).max() < 1e-6
    assert res.model.loglike(params) == pytest.approx(sample.objective(params), rel=1e-12)
    rows = case.loglikeobs(params, sample.y, sample.x, sample.offset)
    assert res.llf == pytest.approx(rows.sum(), rel=1e-12)


def test_public_derivatives_are_by_the_reported_parameters(case):
    sample = case.simulate(80, offset=True)
    model, at = sample.model(), sample.truth
    assert_allclose(model.score(at), differences(sample.objective, at), rtol=1e-7, atol=1e-7)
    assert_allclose(model.hessian(at), differences(model.score, at), rtol=1e-7, atol=1e-7)
    assert_allclose(model.score_obs(at).sum(axis=0), model.score(at), atol=1e-10)
    assert model.loglikeobs(at).sum() == pytest.approx(model.loglike(at), rel=1e-12)
    if case.kind not in ("firth", "linear"):
        assert_allclose(model.score_obs(at), differences(model.loglikeobs, at), atol=1e-7)


@pytest.mark.parametrize("method", ["scoring", "bhhh", "bfgs", "lbfgs"])
def test_every_method_reaches_the_same_estimate(case, method):
    sample = case.simulate()
    res = sample.model().fit(sample.truth, method)
    assert_same_fit(res, sample.fit())
    assert res.history[0].method == method
    assert_same_fit(sample.fit(method=method), res)


def test_numpy_backend_gives_the_same_fit(case):
    sample = case.simulate(offset=True)
    assert_same_fit(sample.fit(backend="numpy", cov_type="HC0"), sample.fit(cov_type="HC0"))


def test_history_disp_and_callback(capsys):
    sample, seen = BY_NAME["probit"].simulate(), []
    sample.fit()
    assert capsys.readouterr() == ("", "")
    res = sample.fit(disp=1, callback=seen.append)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == len(seen) == len(res.history) == res.mle_retvals["iterations"]
    assert_allclose([step.llf for step in res.history], list(map(sample.objective, seen)))
    assert f"{res.llf:.6f}" in lines[-1]
    assert [step.step for step in res.history] == [1] * len(lines)


def test_progress_goes_to_standard_error(capsys):
    BY_NAME["logit"].simulate().fit(progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "Iteration" in err


@pytest.mark.parametrize("method", ["newton", "bfgs", "bhhh"])
@pytest.mark.parametrize("maxiter", [0, 1])
def test_running_out_of_iterations_is_reported(kind, method, maxiter):
    if kind.kind == "linear" and maxiter:
        maxiter = 0
    sample = kind.simulate()
    with pytest.warns(qt.ConvergenceWarning, match=f"maxiter={maxiter}"):
        res = sample.model().fit(sample.truth, method, maxiter)
    assert not res.converged
    assert len(res.history) == maxiter
    assert "did not converge" in str(res.summary())
    assert np.isfinite(res.bse).all()


@pytest.mark.parametrize("name", ["logit", "probit", "poisson", "nb2", "firth"])
@pytest.mark.parametrize("distance", [-12, 12])
def test_line_search_recovers_from_a_distant_start(name, distance):
    sample = BY_NAME[name].simulate()
    start = sample.truth + distance * np.eye(len(sample.truth))[0]
    res = sample.model().fit(start)
    assert_same_fit(res, sample.fit())
    assert (np.diff([step.llf for step in res.history]) > -1e-9).all()


@pytest.mark.parametrize("order", ["given", "by outcome", "by column"])
def test_starting_from_a_sample_does_not_show(kind, order):
    sample = kind.simulate(45_000, 4, signal=0.5)
    key = {"given": np.arange(45_000), "by outcome": sample.y, "by column": sample.x[:, 1]}[order]
    assert_meets_contract(sample.take(np.argsort(key)).fit())


@pytest.mark.parametrize(
    "name", ["logit", "firth", "poisson", "nb2", "ordered-logit", "multinomial"]
)
@pytest.mark.parametrize("in_sample", [0, 3])
def test_a_rare_dummy_that_is_absent_or_separated_in_the_sample(name, in_sample):
    sample = BY_NAME[name].simulate(60_000)
    task = sample.model()._spec.task()
    sampled = np.isin(np.arange(60_000), task.subsample(task.rows).designs[0].rows)
    dummy = np.zeros(60_000)
    dummy[np.flatnonzero(sampled & (sample.y == 0))[:in_sample]] = 1
    for level in np.unique(sample.y)[:4]:
        dummy[np.flatnonzero(~sampled & (sample.y == level))[:2]] = 1
    assert_meets_contract(replace(sample, x=np.c_[sample.x, dummy]).fit())


def test_a_wide_fit_reuses_a_hessian_and_still_meets_the_contract():
    res = BY_NAME["logit"].simulate(30_000, 70).fit()
    assert res.history[0].method == "secant"
    assert_meets_contract(res)


@pytest.mark.thorough
def test_fifty_categories():
    rng = np.random.default_rng(0)
    x = qt.add_constant(rng.normal(size=(8000, 9)))
    y = (x @ rng.normal(0, 0.3, (10, 50)) + rng.gumbel(size=(8000, 50))).argmax(axis=1)
    res = qt.MNLogit(y, x).fit()
    assert res.params.shape == (10, 49)
    assert_meets_contract(res)
    counts = np.bincount(y)
    assert res.llnull == pytest.approx(counts @ np.log(counts / 8000), rel=1e-13)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "nm"}, "method must be one of"),
        ({"maxiter": -1}, "maxiter"),
        ({"tol": 0}, "tol"),
        ({"backend": "gpu"}, "backend"),
        ({"n_threads": 0}, "n_threads"),
        ({"information": "both"}, "information"),
        ({"start_params": [0, 0]}, "4 parameters"),
        ({"start_params": [np.inf, 0, 0, 0]}, "not finite at start_params"),
        ({"cov_type": "HC9"}, "cov_type must be one of"),
        ({"cov_type": "cluster"}, "needs cov_kwds"),
        ({"cov_kwds": {"groups": [1]}}, "takes .scaling_factor."),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        BY_NAME["logit"].simulate().fit(**options)
