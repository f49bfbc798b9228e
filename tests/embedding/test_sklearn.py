from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import quantal as qt
from quantal.sklearn import AmountRegressor, CountRegressor, LogitClassifier, OrdinalClassifier
from tests.cases import BY_NAME, assert_same_fit

pytestmark = pytest.mark.grid

COUNT_FORMS = list(product(["poisson", "nb2", "nb1"], [None, "inflated", "hurdle"]))


# The checks' toy data are separated and collinear, and Quantal says so.
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        LogitClassifier(),
        LogitClassifier("probit"),
        LogitClassifier(firth=True),
        LogitClassifier(alpha=0.01, l1_ratio=0.5),
        OrdinalClassifier(),
        pytest.param(OrdinalClassifier(alpha=0.01), marks=pytest.mark.thorough),
        pytest.param(CountRegressor(alpha=0.01, l1_ratio=1), marks=pytest.mark.thorough),
        pytest.param(CountRegressor("nb2", zeros="hurdle", alpha=0.01), marks=pytest.mark.thorough),
        OrdinalClassifier("probit"),
        AmountRegressor(),
        pytest.param(AmountRegressor(alpha=0.01), marks=pytest.mark.thorough),
        *(CountRegressor(family, zeros=zeros) for family, zeros in COUNT_FORMS),
    ],
    ids=str,
)
def test_check_estimator(estimator):
    results = check_estimator(estimator, on_fail=None)
    assert {
        r["check_name"]: str(r["exception"])[:300] for r in results if r["status"] == "failed"
    } == {}
    assert len(results) > 50


@pytest.mark.parametrize(
    ("name", "estimator"),
    [
        ("logit", LogitClassifier()),
        ("cloglog", LogitClassifier("cloglog")),
        ("firth", LogitClassifier(firth=True)),
        ("multinomial", LogitClassifier()),
        ("ordered-probit", OrdinalClassifier("probit")),
        ("poisson", CountRegressor()),
        ("nb1", CountRegressor("nb1")),
        ("zip", CountRegressor(zeros="inflated")),
        ("zinb2", CountRegressor("nb2", zeros="inflated")),
        ("hurdle-nb2", CountRegressor("nb2", zeros="hurdle")),
    ],
    ids=str,
)
def test_results_are_those_of_the_model(name, estimator):
    sample, weights = BY_NAME[name].simulate(900), np.arange(900) % 3
    second = {sample.case.zero_argument: sample.x} if sample.case.zero_argument else {}
    expected = sample.model(freq_weights=weights, **second).fit()
    estimator.fit(sample.x[:, 1:], sample.y, weights)
    assert_same_fit(estimator.results_, expected)
    if sample.case.is_count:
        assert_allclose(estimator.predict(sample.x[:, 1:]), expected.predict())
        assert_allclose(
            sample.x[:, 1:] @ estimator.coef_ + estimator.intercept_, expected.fittedvalues
        )
    else:
        p = estimator.predict_proba(sample.x[:, 1:])
        assert_allclose(p if sample.case.is_categorical else p[:, 1], expected.predict())


@pytest.mark.parametrize(("family", "zeros"), [("nb2", None), ("poisson", "hurdle")])
def test_a_fraction_is_the_two_counts_around_it(family, zeros):
    sample = BY_NAME["hurdle-nb2"].simulate(500)
    x, y = sample.x[:, 1:], sample.y
    with pytest.warns(UserWarning, match="not whole in 500 rows"):
        ours = CountRegressor(family, zeros=zeros).fit(x, y + 0.25, np.full(500, 4))
    expected = CountRegressor(family, zeros=zeros).fit(np.tile(x, (4, 1)), np.r_[y, y, y, y + 1])
    assert_allclose(ours.results_.params, expected.results_.params, atol=1e-8)
    assert_allclose(ours.results_.bse, expected.results_.bse, rtol=1e-6)
    with pytest.raises(qt.DataError, match=r"-0\.5 .*negative"):
        CountRegressor(family, zeros=zeros).fit(x, y - 0.5)


@pytest.mark.parametrize(
    ("zeros", "limit"), [("inflated", qt.Poisson), ("hurdle", qt.TruncatedPoisson)]
)
def test_without_zeros_the_limit_is_fitted(zeros, limit):
    sample = BY_NAME["poisson"].simulate()
    x, used = sample.x[:, 1:], sample.y > 0
    with pytest.warns(qt.BoundaryWarning, match="no zeros"):
        ours = CountRegressor(zeros=zeros).fit(x, sample.y, used)
    expected = limit(sample.y[used], sample.x[used]).fit()
    assert_allclose(np.r_[ours.intercept_, ours.coef_], expected.params, atol=1e-8)
    assert_allclose(ours.predict(x), expected.predict(sample.x))


@pytest.mark.parametrize(("zeros", "lowest"), [(None, 0), ("hurdle", 1)])
def test_a_separated_count_part_predicts_its_group_means(zeros, lowest):
    y = np.array([0, 0, lowest, lowest, 0, 1, 2, 5] * 5)
    x = np.array([1.0, 1, 1, 1, 0, 0, 0, 0] * 5)[:, None]
    with pytest.warns(qt.SeparationWarning):
        ours = CountRegressor(zeros=zeros).fit(x, y)
    assert not ours.results_.converged
    assert ours.n_iter_ == len(ours.results_.history)
    raised = y + 1e-6 * (y == lowest)
    assert_allclose(ours.predict([[1], [0]]), [raised[:4].mean(), raised[4:8].mean()], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:'C' was deprecated")  # before 1.10 it is the only spelling
def test_coefficients_are_scikit_learns():
    sample = BY_NAME["logit"].simulate()
    ours, theirs = (
        e.fit(sample.x[:, 1:], sample.y)
        for e in (LogitClassifier(), LogisticRegression(C=1e15, tol=1e-10))
    )
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-6)


def test_ordinal_levels():
    sample, levels = BY_NAME["ordered-logit"].simulate(), ["none", "low", "mid", "high"]
    x, y = sample.x[:, 1:], np.array(levels)[sample.y.astype(int)]
    expected = sample.fit().predict()[:, np.argsort(levels)]
    assert_allclose(OrdinalClassifier(levels=levels).fit(x, y).predict_proba(x), expected)
    categories = pd.Series(pd.Categorical(y, levels, ordered=True))
    assert_allclose(OrdinalClassifier().fit(x, categories).predict_proba(x), expected)
    with pytest.warns(UserWarning, match="alphabetical"):
        OrdinalClassifier().fit(x, y)


@pytest.mark.thorough
def test_pipeline_and_parallel_search():
    frame = BY_NAME["hurdle-nb2"].simulate(1500).frame()
    pipeline = make_pipeline(StandardScaler(), CountRegressor()).set_output(transform="pandas")
    grid = {"countregressor__family": ["poisson", "nb2"], "countregressor__zeros": [None, "hurdle"]}
    searches = [
        GridSearchCV(pipeline, grid, cv=3, n_jobs=n).fit(frame[["x1", "x2", "x3"]], frame.y)
        for n in (1, 2)
    ]
    assert_allclose(
        *(search.cv_results_["mean_test_score"] for search in searches), equal_nan=False
    )
    assert "x2" in searches[1].best_estimator_[-1].results_.params


def test_a_large_sparse_matrix_gives_the_dense_fit():
    rng = np.random.default_rng(0)
    x = sparse.random(3000, 12, density=0.2, format="csr", random_state=rng)
    y = rng.random(3000) < 0.3 + 0.4 * x[:, [0]].toarray().ravel()
    fits = [LogitClassifier().fit(form, y) for form in (x, x.toarray())]
    assert_allclose(fits[0].coef_, fits[1].coef_, atol=1e-9)
    assert_allclose(fits[0].predict_proba(x), fits[1].predict_proba(x.toarray()), atol=1e-9)


@pytest.mark.parametrize("zeros", [None, "inflated"])
def test_an_exposure_is_routed(zeros):
    from sklearn import config_context
    from sklearn.model_selection import GridSearchCV, KFold, cross_validate
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer

    rng = np.random.default_rng(0)
    X, t = rng.normal(size=(600, 2)), rng.uniform(0.2, 9, 600)
    y = rng.poisson(t * np.exp(X @ [0.4, -0.2])) * (rng.random(600) < 0.8)
    design = qt.add_constant(X)
    cls, second = (qt.ZeroInflatedPoisson, [design]) if zeros else (qt.Poisson, [])
    expected = cls(y, design, *second, exposure=t).fit().predict()
    alone = CountRegressor(zeros=zeros).fit(X, y, exposure=t)
    np.testing.assert_allclose(alone.predict(X, exposure=1) * t, expected, 1e-6)
    with pytest.raises(qt.DataError, match="predict needs exposure"):
        alone.predict(X)
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(FunctionTransformer(), CountRegressor(zeros=zeros))
        search = GridSearchCV(pipeline, {"countregressor__alpha": [0, 10]}).fit(X, y, exposure=t)
        np.testing.assert_allclose(search.best_estimator_.predict(X, exposure=t), expected, 1e-6)
        scores = cross_validate(pipeline, X, y, cv=KFold(2), params={"exposure": t})["test_score"]
    half = CountRegressor(zeros=zeros).fit(X[300:], y[300:], exposure=t[300:])
    np.testing.assert_allclose(scores[0], half.score(X[:300], y[:300], exposure=t[:300]))
