"""``fit_regularized`` against statsmodels, and the estimators' penalties against scikit-learn."""

import warnings

import numpy as np
import pytest
import statsmodels.api as theirs
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model

import quantal.api as ours
from quantal.sklearn import CountRegressor, LogitClassifier, OrdinalClassifier
from tests.cases import BY_NAME
from tests.shrinkage.survey import survey

DATA = survey()
X = DATA.filter(like="x")
EXOG = ours.add_constant(X)


def both(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = fit(theirs)
    return fit(ours), expected


@pytest.mark.parametrize(
    ("model", "outcome", "alpha"),
    [
        ("Logit", "binomial", 6),
        ("Probit", "binomial", np.array([0, 9, 9, 9, 1, 30, 9])),
        ("Poisson", "poisson", 12),
        ("MNLogit", "multinomial", 5),
        ("MNLogit", "multinomial", np.arange(14.0).reshape(7, 2)),
        ("NegativeBinomial", "wild", 5),
        ("ZeroInflatedPoisson", "wild", 5),
    ],
)
def test_discrete_models(model, outcome, alpha):
    y = DATA.assign(wild=DATA.poisson * (DATA.trials - 1))[outcome]
    options = {"alpha": alpha, "disp": 0, "acc": 1e-14, "maxiter": 5000}
    res, expected = both(lambda sm: getattr(sm, model)(y, EXOG).fit_regularized(**options))
    assert_allclose(res.params, expected.params, atol=2e-5)
    assert list(res.params.index) == list(expected.params.index)
    assert res.nnz_params == expected.nnz_params
    assert_allclose(res.predict(), expected.predict(), rtol=1e-4)
    with pytest.raises(ValueError, match="There is no bse"):
        _ = res.bse


@pytest.mark.parametrize("options", [{"L1_wt": 1}, {"L1_wt": 0.4}, {"L1_wt": 0}, {"refit": True}])
@pytest.mark.parametrize(
    "make",
    [
        lambda sm: sm.GLM(DATA.binomial, EXOG, sm.families.Binomial()),
        lambda sm: sm.GLM(DATA.poisson, EXOG, sm.families.Poisson(), var_weights=DATA.weight),
        lambda sm: sm.GLM(DATA.gaussian, EXOG),
        lambda sm: sm.WLS(DATA.gaussian, EXOG, DATA.weight),
    ],
)
def test_elastic_nets(make, options):
    """Statsmodels never revives a coefficient that it has set to 0, so it may end a little low."""
    res, expected = both(lambda sm: make(sm).fit_regularized(alpha=0.05, maxiter=500, **options))
    if options == {"L1_wt": 0} and isinstance(
        getattr(res.model, "family", 0), ours.families.Gaussian
    ):
        # Here alone, statsmodels' GLM departs from its documented objective, and from its OLS.
        expected = theirs.OLS(DATA.gaussian, EXOG).fit_regularized(alpha=0.05, L1_wt=0)
    assert_allclose(res.params, expected.params, atol=2e-4)


@pytest.mark.filterwarnings("ignore:'C' was deprecated")  # before 1.10 it is the only spelling
def test_classifiers():
    weights, x = DATA.weight.to_numpy(), X.to_numpy()
    for outcome in ("binomial", "multinomial"):
        for l1_ratio, class_weight in ((0, None), (0.6, {0: 3})):
            y, alpha = DATA[outcome], 0.03
            model = LogitClassifier(alpha=alpha, l1_ratio=l1_ratio, class_weight=class_weight)
            model.fit(x, y, weights)
            total = weights * np.where(y == 0, 3 if class_weight else 1, 1)
            expected = linear_model.LogisticRegression(
                C=1 / (alpha * total.sum()), l1_ratio=l1_ratio, solver="saga", tol=1e-10,
                max_iter=10_000, random_state=0,
            ).fit(x, y, total)  # fmt: skip
            assert_allclose(model.coef_, expected.coef_, atol=1e-6)
            assert_array_equal(model.coef_ == 0, expected.coef_ == 0)
            assert_allclose(model.decision_function(x), expected.decision_function(x), atol=1e-5)
            assert_allclose(model.predict_log_proba(x), expected.predict_log_proba(x), atol=1e-5)


def test_counts():
    for intercept, x in ((True, X), (False, EXOG)):
        options = {"alpha": 0.2, "fit_intercept": intercept}
        expected = linear_model.PoissonRegressor(solver="newton-cholesky", tol=1e-12, **options)
        fits = [model.fit(x, DATA.poisson) for model in (CountRegressor(**options), expected)]
        assert_allclose(*(np.r_[model.intercept_, model.coef_] for model in fits), atol=1e-8)


def test_balanced_classes_and_far_tails():
    y = DATA.multinomial
    balanced = OrdinalClassifier(class_weight="balanced").fit(X, y)
    by_hand = OrdinalClassifier().fit(X, y, 100 / y.value_counts()[y].to_numpy())
    assert_allclose(balanced.cutpoints_, by_hand.cutpoints_)
    assert_allclose(balanced.predict_log_proba(X), np.log(balanced.predict_proba(X)))
    model = LogitClassifier().fit(X, DATA.binomial)
    far = 1e4 * X[:5]
    assert_allclose(model.predict_log_proba(far).min(axis=1), -abs(model.decision_function(far)))


def test_ordinal_penalty_is_the_unstandardised_path():
    sample = BY_NAME["ordered-logit"].simulate()
    model = OrdinalClassifier(alpha=0.03, l1_ratio=0.5).fit(sample.x[:, 1:], sample.y)
    path = sample.model().fit_path(0.5, [0.03], standardize=False)
    assert_allclose(np.r_[model.coef_, model.cutpoints_], path.params[0], atol=1e-8)
    with pytest.raises(ValueError, match="alpha must be finite and at least 0"):
        OrdinalClassifier(alpha=-1).fit(sample.x[:, 1:], sample.y)
