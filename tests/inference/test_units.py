"""Clusters, weights, folds and the bootstrap all go by what is independent."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

import quantal as qt

pytestmark = pytest.mark.grid


@pytest.fixture(scope="module")
def waves():
    i = np.arange(300)
    x, z = np.sin(i), np.cos(2 * i) + np.sin(i) / 2
    frame = pd.DataFrame({"x": x, "z": z, "a": i % 11, "b": i // 25, "c": i * i % 29})
    return frame.assign(k=np.round(np.exp(x + z / 2 + np.sin(7 * i**2))))


def panel(n_groups=150, size=6, seed=0):
    rng = np.random.default_rng(seed)
    g, effects = np.repeat(np.arange(n_groups), size), rng.normal(size=n_groups) / 2
    x = rng.normal(size=len(g)) + effects[g]
    return pd.DataFrame({"g": g, "x": x, "y": 1 * (x + effects[g] > rng.logistic(size=len(g)))})


# From fixest's fepois, with glm.tol = 1e-11 and ssc = ssc(G.df = "conventional").
@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ("a^b", [0.055928570, 0.078080549, 0.080458561]),
        (["a", "b", "c"], [0.078361122, 0.073312710, 0.112456797]),
        ("a^b + c", [0.067992381, 0.057618516, 0.095518730]),
    ],
)
def test_any_ways_of_clustering(groups, expected, waves):
    res = qt.Poisson.from_formula("k ~ x + z", waves).fit(
        cov_type="cluster", cov_kwds={"groups": groups}
    )
    assert_allclose(res.bse, expected, rtol=1e-5)


def test_few_clusters_and_one_treated(waves):
    model = qt.Poisson.from_formula("k ~ x + I(a == 3)", waves)
    with pytest.warns(UserWarning, match=r"Only one cluster is treated by 'I\(a == 3\)'.*placebo"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "a"})
    with pytest.warns(UserWarning, match=r"only 2 clusters.*stratum\^psu"):
        res = model.fit(cov_type="cluster", cov_kwds={"groups": waves.b % 2})
    assert "only 2 clusters" in str(res.summary())


def test_sampling_weights_have_no_plain_errors_and_no_aic(waves):
    model = qt.Poisson.from_formula("k ~ x", waves, prob_weights=1000.0 + waves.a)
    with pytest.warns(UserWarning, match="counts each row as that many"):
        res = model.fit(cov_type="nonrobust")
    assert np.isnan([res.aic, res.bic]).all()


def test_a_dummy_whose_rows_have_tiny_weights(waves):
    d = waves.assign(rare=waves.a == 0, w=np.where(waves.a == 0, 1e-9, 1))
    res = qt.OLS.from_formula("z ~ rare", d, prob_weights="w").fit()
    variances = d.groupby("rare").z.var(ddof=0) / d.groupby("rare").size()
    assert res.bse.iloc[1] == pytest.approx(np.sqrt(variances.sum()), rel=1e-6)


@pytest.mark.parametrize("is_corrected", [False, True])
def test_a_replicate_is_the_estimator_on_separate_copies(is_corrected):
    def estimator(frame):
        res = qt.Logit.from_formula("y ~ x | g", frame).fit()
        return res.bias_corrected() if is_corrected else res

    res = estimator(data := panel())
    draws = res.bootstrap(200, seed=0)
    low, high = draws.conf_int().loc["x"]
    assert low < res.params["x"] < high
    assert draws.samples.mean() == pytest.approx(res.params["x"], abs=0.3 * res.bse["x"])

    rng, by_hand = np.random.default_rng(0), []
    for _ in range(200):
        rows = (6 * rng.integers(0, 150, (150, 1)) + np.arange(6)).ravel()
        by_hand.append(estimator(data.iloc[rows].assign(g=data.g.to_numpy())).params["x"])
    assert draws.samples.std() == pytest.approx(np.std(by_hand), rel=0.2)
    assert draws.samples.mean() == pytest.approx(np.mean(by_hand), abs=0.3 * np.std(by_hand))


def test_folds_as_scikit_learn_gives_them(waves):
    model, splits = qt.Poisson.from_formula("k ~ x + z", waves), list(KFold(3).split(waves))
    paths = [model.fit_path(lambdas=[0.1, 0.0], cv=cv) for cv in (KFold(3), splits)]
    assert_allclose(paths[0].cv_loss, paths[1].cv_loss)
    losses = []
    for train, test in splits:
        k = waves.k[test]
        mu = qt.Poisson.from_formula("k ~ x + z", waves.iloc[train]).fit().predict(waves.iloc[test])
        losses.append(2 * (k * np.log(k.clip(lower=1) / mu) - k + mu).mean())
    assert paths[0].cv_loss[1] == pytest.approx(np.mean(losses), rel=1e-5)
    with pytest.raises(ValueError, match=r"fit_path\(cv="):
        qt.diagnostics.cross_validate(paths[0].at(0.1))


@pytest.mark.parametrize(("factor", "message"), [(0.37, "has fractions"), (1000, "far more than")])
def test_amounts_of_money_need_robust_errors(factor, message, waves):
    for formula in ("money ~ x", "money ~ x | a"):
        model = qt.Poisson.from_formula(formula, waves.assign(money=factor * waves.k))
        with pytest.warns(UserWarning, match=f"{message}.*HC0"):
            model.fit(cov_type="nonrobust")
        model.fit(cov_type="HC0")


def test_large_counts_are_not_overdispersed_but_clumped_trials_are(waves):
    y = np.random.default_rng(0).poisson(1e7 * np.exp(waves.x))
    qt.Poisson.from_formula("y ~ x", waves.assign(y=y)).fit()
    with pytest.warns(UserWarning, match="far more than Logit allows"):
        qt.Logit(100 * (waves.k > 1), waves[["x"]], trials=np.full(300, 100)).fit()
