"""Random intercepts against brute force, R, and the truth of a simulation."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar

import quantal as qt
from quantal._engine.requests import SweepRequest
from tests.panels.schools import (
    LATENT,
    NAMES,
    ORDERED,
    WEIGHTS,
    Z,
    by_school,
    chances,
    jacobian,
    loglikes,
    model,
    schools,
)  # fmt: skip

each_family = pytest.mark.parametrize("name", NAMES)


def test_cbpp(real_data):
    formula = "incidence ~ C(period) + (1 | herd)"
    made = qt.Logit.from_formula(formula, real_data("cbpp.csv"), trials="size")
    for res in (made.fit(), made.fit(n_nodes=25)):
        assert_allclose(res.llf, -91.983369, atol=2e-6)
        assert_allclose(res.params, [-1.39923, -0.99140, -1.12782, -1.57947, 0.64752], atol=3e-5)
        assert_allclose(res.bse[:-1], [0.2335, 0.3068, 0.3268, 0.4276], rtol=5e-3)


def test_toenail(real_data):
    formula = "outcome ~ treatment * time + (1 | patientID)"
    made = qt.Logit.from_formula(formula, real_data("toenail.csv"), event="moderate or severe")
    laplace, exact = made.fit(n_nodes=1), made.fit(n_nodes=100)
    assert_allclose([laplace.llf, exact.llf], [-627.80893, -625.39752], atol=2e-5)
    assert_allclose(laplace.params, [-2.5233, -0.3070, -0.4001, -0.1373, 4.5709], atol=2e-4)
    assert_allclose(exact.params, [-1.6183, -0.1608, -0.3910, -0.1368, 4.0066], atol=1e-4)
    assert_allclose(exact.bse[:-1], [0.4343, 0.5839, 0.0444, 0.0680], rtol=5e-3)
    assert_allclose((made.fit().params - exact.params) / exact.bse, 0, atol=1e-3)


@each_family
def test_against_r(name):
    """R's own rules have 25 nodes, where it has any but Laplace's."""
    path = Path(__file__).parents[1] / "reference" / "intercepts.json"
    for n_nodes, theirs in json.loads(path.read_text())[name].items():
        res = model(name, schools(name)).fit(n_nodes=int(n_nodes))
        assert_allclose((res.params - theirs["params"]) / res.bse, 0, atol=1e-3)
        assert_allclose(res.bse[: len(theirs["bse"])], theirs["bse"], rtol=5e-3)
        if "llf" in theirs:
            assert_allclose(res.llf, theirs["llf"], atol=1e-4)


@each_family
def test_against_brute_force(name):
    frame = schools(name)
    res = model(name, frame).fit()
    params, covariance = res.params.to_numpy(), res.cov_params().to_numpy()
    scores = jacobian(lambda p: loglikes(name, p, frame), params)
    assert res.params.index[-1] == "sd:school"
    assert_allclose([res.llf, res.model.loglike(params)], loglikes(name, params, frame).sum())
    assert_allclose(res.model.loglikeobs(params), loglikes(name, params, frame), atol=1e-7)
    assert_allclose(res.model.score_obs(params), scores, atol=1e-6)
    assert_allclose(covariance @ scores.sum(axis=0) / res.bse, 0, atol=1e-3)
    hessian = jacobian(res.model.score, params)
    assert_allclose(res.model.hessian(params), hessian, rtol=1e-6, atol=1e-5)
    assert_allclose(res.bse, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-3)
    districts = frame.school.to_numpy() // 2
    totals = np.add.reduceat(scores, np.arange(0, len(scores), 2))
    for meat, robust in (
        (scores, res.with_cov("HC0")),
        (totals, res.with_cov("cluster", {"groups": districts, "use_correction": False})),
    ):
        assert_allclose(robust.bse, np.linalg.norm(meat @ covariance, axis=0), rtol=1e-5)


@each_family
def test_predictions_and_effects_average_over_the_intercepts(name):
    frame = schools(name)
    res, level = model(name, frame).fit(), 1 + (name in ORDERED)
    params, few = res.params.to_numpy(), frame[:40]

    def mean(p, rows, z=Z, weights=WEIGHTS):
        if name in LATENT:
            return chances(name, p, rows, level, p[-1] * z) @ weights
        return np.exp((p[0] + rows[["x", "t"]].to_numpy() @ p[1:3])[:, None] + p[-1] * z) @ weights

    def check(found, function):
        gradient = jacobian(function, params, 1e-4)
        found = found[found.group == level] if name in ORDERED else found
        error = np.sqrt(gradient @ res.cov_params().to_numpy() @ gradient)
        assert_allclose(found[["estimate", "std_error"]], [[function(params), error]], rtol=1e-5)

    def slope(p, *rule):
        high, low = (mean(p, few.assign(x=few.x + d), *rule).mean() for d in (1e-4, -1e-4))
        return (high - low) / 2e-4

    def column(values):
        return np.asarray(values)[:, level] if name in ORDERED else values

    assert_allclose(column(res.predict(few)), mean(params, few), rtol=1e-8)
    check(res.avg_predictions(newdata=few), lambda p: mean(p, few).mean())
    check(res.avg_slopes("x", few), slope)
    check(res.avg_slopes("x", few, re="zero"), lambda p: slope(p, np.zeros(1), np.ones(1)))
    check(
        res.avg_comparisons({"t": [0, 1]}, few),
        lambda p: (mean(p, few.assign(t=1)) - mean(p, few.assign(t=0))).mean(),
    )
    gradients = jacobian(lambda p: mean(p, few), params)
    errors = np.sqrt(np.einsum("ia,ab,ib->i", gradients, res.cov_params(), gradients))
    assert_allclose(column(res.get_prediction(few).se), errors, rtol=1e-5)
    if name not in LATENT:
        theirs = chances(name, params, few, 7, params[-1] * Z) @ WEIGHTS
        assert_allclose(res.predict(few, which="prob", y_values=[7])[7], theirs, rtol=1e-8)


def test_elasticities_and_margins():
    frame = schools("logit")
    res = model("logit", frame).fit()
    high, low = (res.predict(frame.assign(x=frame.x + d)) for d in (1e-5, -1e-5))
    assert_allclose(res.get_margeff().margeff[0], (high - low).mean() / 2e-5, rtol=1e-7)
    by_logs = res.get_margeff(method="eydx")
    assert_allclose(by_logs.margeff[0], np.log(high / low).mean() / 2e-5, rtol=1e-7)

    def effect(p):
        ends = (
            chances("logit", p, frame.assign(x=frame.x + d), 1, p[-1] * Z) for d in (1e-4, -1e-4)
        )
        return np.log(next(ends) @ WEIGHTS / (next(ends) @ WEIGHTS)).mean() / 2e-4

    gradient = jacobian(effect, res.params, 1e-4)
    assert_allclose(by_logs.margeff_se[0], np.sqrt(gradient @ res.cov_params() @ gradient), 1e-5)


@pytest.mark.parametrize("name", ["probit", "nb2", "ologit"])
def test_each_groups_own_intercept(name):
    frame = schools(name)
    res = model(name, frame).fit()
    params, found = res.params.to_numpy(), res.random_effects
    for school in (0, 2, 7):
        rows = frame[frame.school == school]

        def cost(b, rows=rows):
            return b**2 / params[-1] ** 2 / 2 - np.log(chances(name, params, rows, rows.y, b)).sum()

        mode = minimize_scalar(cost, (-0.5, 0.5), tol=1e-12).x
        bend = (cost(mode + 1e-3) - 2 * cost(mode) + cost(mode - 1e-3)) / 1e-6
        assert_allclose(found.loc[school], [mode, bend**-0.5], atol=1e-6)
    own = res.predict(frame, which="linear", re="fitted")
    assert_allclose(own - res.predict(which="linear"), found["mode"][frame.school], atol=1e-12)
    assert_allclose(res.fittedvalues, own)
    assert np.isfinite(res.avg_slopes(re="fitted").std_error).all()
    assert np.isfinite(
        [res.resid_dev, res.resid_pearson.to_numpy().reshape(len(frame), -1)[:, 0]]
    ).all()
    with pytest.warns(qt.CollinearityWarning, match="did not see"):
        assert np.isnan(res.predict(frame[:1].assign(school=999), re="fitted")).all(axis=None)


def test_errors_given_the_fitted_intercepts():
    """They are near those of the posterior, under a normal approximation for the parameters."""
    frame = schools("poisson")
    res, few = model("poisson", frame).fit(), frame[:25]

    def moments(p):
        logs = by_school("poisson", p, frame)[few.school]
        posterior = np.exp(logs - logs.max(axis=1, keepdims=True)) * WEIGHTS
        first, second = (posterior @ (p[-1] * Z) ** k / posterior.sum(axis=1) for k in (1, 2))
        return p[0] + few[["x", "t"]].to_numpy() @ p[1:3] + first, second - first**2

    gradients = jacobian(lambda p: moments(p)[0], res.params)
    variances = np.einsum("ia,ab,ib->i", gradients, res.cov_params(), gradients)
    errors = res.get_prediction(few, which="linear", re="fitted").se
    assert_allclose(errors, np.sqrt(variances + moments(res.params.to_numpy())[1]), rtol=0.03)


@pytest.mark.parametrize("name", ["logit", "cloglog", "nb1", "oprobit"])
@pytest.mark.parametrize("n_nodes", [None, 1, 5])
def test_engines_and_threads(name, n_nodes, isa):
    frame = schools(name, [1, 300, 128, 129, *[7] * 40])
    frame["g"], frame["w"] = np.arange(len(frame)) % 7, np.arange(len(frame)) % 3
    made = model(name, frame, "y ~ C(g) + x + (1 | school)", freq_weights="w")
    one, many = (made.fit(n_nodes=n_nodes, n_threads=n) for n in (1, 3))
    assert_array_equal([one.params, one.bse], [many.params, many.bse])
    fit, request = one._fit, SweepRequest(None if n_nodes else "observed")
    kernels = (
        fit.engine._replace(backend=backend).bind(fit.spec.observed.rows, fit.estimate.layout)
        for backend in ("native", "numpy")
    )
    ours, twin = (kernel.sweep(fit.estimate.theta + 0.05, request) for kernel in kernels)
    assert_allclose(np.r_[ours.loglike, ours.score], np.r_[twin.loglike, twin.score], 1e-8, 1e-7)
    if not n_nodes:
        assert_allclose(ours.matrix, twin.matrix, 1e-8, 1e-7)


@pytest.mark.parametrize("n_nodes", [1, 2, 5])
def test_a_rule_has_its_own_derivatives(n_nodes):
    res = model("nb2", schools("nb2", sd=1.5)).fit(n_nodes=n_nodes)
    params, made = res.params.to_numpy(), res.model
    assert_allclose(made.loglike(params), res.llf, rtol=1e-12)
    assert_allclose(made.score(params + 0.1), jacobian(made.loglike, params + 0.1), atol=1e-6)
    covariance = np.linalg.inv(-jacobian(made.score, params, 1e-4))
    assert_allclose(res.bse, np.sqrt(covariance.diagonal()), rtol=2e-6)


@pytest.mark.parametrize("n_fits", [150, pytest.param(2000, marks=pytest.mark.slow)])
def test_intervals_cover(n_fits):
    truth, hits = [0, 0.5, -0.4, 1.2, 1.44 / (1.44 + np.pi**2 / 3)], []
    for seed in range(n_fits):
        frame = schools("logit", [8] * 150, 1.2, seed)
        x = qt.add_constant(frame[["x", "t"]].to_numpy())
        res = qt.Logit(frame.y.to_numpy(), x, random_intercept=frame.school.to_numpy()).fit()
        low, high = np.vstack([res.conf_int(), res.icc[["conf_low", "conf_high"]]]).T
        hits.append((low < truth) & (truth < high))
    assert_allclose(np.mean(hits, axis=0), 0.95, atol=0.005 + 3 * np.sqrt(0.0475 / n_fits))


def test_the_correlation_of_counts():
    frame = schools("nb2")
    res = model("nb2", frame).fit()

    def share(p):
        return p[-1] ** 2 / (p[-1] ** 2 + np.log(1 + 1 / frame.y.mean() + p[-2]))

    gradient = jacobian(share, res.params)
    expected = share(res.params.to_numpy()), np.sqrt(gradient @ res.cov_params() @ gradient)
    assert_allclose(res.icc[:2], expected, rtol=1e-7)
    assert isinstance(res.icc, pd.Series)
