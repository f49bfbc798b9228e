"""Priors and paths with absorbed effects, against dummies that have no prior or penalty."""

import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import quantal as qt
from tests.combinations.posteriors import PRIORS, derivatives, slope_units
from tests.panels.panels import MODELS, SHAPES, model, panel

pytestmark = pytest.mark.grid

TERMS = "x + np.log(z) + g"
CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster", "use_correction": False}}


def absorbing(name, frame, factors, terms=TERMS, **options):
    return model(name, f"y ~ {terms} | {' + '.join(factors)}", frame, **options)


def with_dummies(name, frame, factors, terms=TERMS, **options):
    return model(name, f"y ~ {terms} + {' + '.join(f'C({f})' for f in factors)}", frame, **options)


class DummyPosterior:
    """The mode with a flat prior on the dummies, by Newton's steps from the likelihood's own."""

    def __init__(self, name, used, factors, slopes, prior):
        self.model = plain = with_dummies(name, used, factors)
        self.params, x, y = plain.fit().params, plain.exog, plain.endog
        self.places = [plain.exog_names.index(slope) for slope in slopes]
        units = np.zeros(len(self.params))
        units[self.places] = slope_units(x[:, self.places], prior)
        units /= 2 * y.std(ddof=1) if name == "ols" else 1
        for _ in range(40):
            pull, curvature, precision = derivatives(prior, units * self.params.to_numpy())
            self.scale = np.mean((y - x @ self.params) ** 2) if name == "ols" else 1
            information = x.T @ x / self.scale if name == "ols" else -plain.hessian(self.params)
            score = plain.score(self.params) + units * pull
            self.params += np.linalg.solve(information + np.diag(units**2 * precision), score)
        assert abs(score).max() < 1e-7
        self.bread = np.linalg.inv(information + np.diag(units**2 * curvature))
        self.prior_precision = np.diag(units**2 * precision)


@pytest.mark.parametrize("prior", PRIORS, ids=str)
@pytest.mark.parametrize("shape", ["one", "three"])
@pytest.mark.parametrize("name", MODELS)
def test_a_prior_leaves_the_effects_alone(name, shape, prior):
    frame, factors = panel(name, shape)
    res = absorbing(name, frame, factors).fit(prior=prior)
    used, slopes = frame.loc[res.fittedvalues.index], res.params.index.drop("alpha", "ignore")
    mode, names = DummyPosterior(name, used, factors, slopes, prior), res.params.index
    shown = [mode.model.exog_names.index(each) for each in names]
    # Least squares reports its unbiased variance, and not the mode's.
    factor = res.scale / mode.scale
    assert_allclose((res.params - mode.params[names]) / res.bse, 0, atol=1e-6)
    assert_allclose(res.bse, np.sqrt(factor * mode.bread.diagonal()[shown]), rtol=2e-6)
    assert_allclose(res.llf, mode.model.loglike(mode.params), rtol=1e-9)
    x = mode.model.exog
    assert_allclose(res.fittedvalues, x @ mode.params[: x.shape[1]], atol=1e-6)

    totals = pd.DataFrame(mode.model.score_obs(mode.params)).groupby(used.cluster.values).sum()
    meat = totals.to_numpy().T @ totals.to_numpy() + factor**2 * mode.prior_precision
    robust, clustered = mode.bread @ meat @ mode.bread, res.with_cov(**CLUSTERS)
    assert_allclose(clustered.bse, np.sqrt(robust.diagonal()[shown]), rtol=5e-6)
    rows = np.pad(x[:5], ((0, 0), (0, len(robust) - x.shape[1])))
    for ours, covariance in ((res, factor * mode.bread), (clustered, robust)):
        errors = ours.get_prediction(used[:5], which="linear").se
        assert_allclose(errors, np.sqrt(np.diag(rows @ covariance @ rows.T)), rtol=5e-6)


def test_the_expected_information_has_the_priors_curvature_too():
    frame, factors = panel("logit")
    res = absorbing("logit", frame, factors).fit(prior=PRIORS[0])
    assert_allclose(res.with_cov("nonrobust", information="expected").bse, res.bse, rtol=1e-6)


def test_a_prior_keeps_the_rows_that_a_slope_separates():
    frame, factors = panel("poisson")
    frame["flag"] = 1.0 * ((frame.y == 0) & (frame.z < 1.3))
    made = absorbing("poisson", frame, factors, "x + flag")
    with pytest.warns(qt.CollinearityWarning):
        assert made.fit().separated[frame.flag == 1].all()
    res = made.fit(prior=qt.priors.Normal(2))
    assert not res.separated.any()
    assert_allclose(res.resid_response @ frame.flag, res.params["flag"] / 4, rtol=1e-6)
    assert made.fit_path(n_lambdas=5).at(0.01).nobs == len(frame)


def test_rows_that_the_effects_alone_separate_are_still_dropped():
    """Firm 0 has counts in year 0 alone, and no other firm is seen in that year."""
    frame, factors = panel("poisson")
    frame = frame[(frame.year > 0) | (frame.firm == "f0")].copy()
    expected = (frame.firm == "f0") & (frame.year > 0)
    frame.loc[expected, "y"] = 0
    made = absorbing("poisson", frame, factors)
    assert_array_equal(made.fit(prior=qt.priors.Cauchy()).separated, expected)
    assert_array_equal(made.fit_path(n_lambdas=3).at(0.01).separated, expected)


@pytest.mark.parametrize("name", ["logit", "ols"])
def test_a_column_that_the_effects_explain(name):
    frame, factors = panel(name)
    frame["age"] = frame.year + 2000 + frame.firm.str[1:].astype(int)
    without, made = (absorbing(name, frame, factors, terms) for terms in ("x", "x + age"))
    prior = qt.priors.Normal(1)
    res, expected = made.fit(prior=prior), without.fit(prior=prior)
    assert_allclose(res.params, [expected.params["x"], 0], atol=1e-7)
    for options in ({"l1_ratio": 0}, {"penalty_factor": {"age": 0}}):
        assert (made.fit_path(n_lambdas=5, **options).params["age"] == 0).all()


def test_least_squares_that_could_fit_exactly_has_no_mode():
    frame = pd.DataFrame(
        {"y": [1, 2, 4, 8.0], "x": [0, 1, 3, 5], "z": [1, 0, 2, 7], "g": list("aabb")}
    )
    with pytest.raises(qt.DataError, match="no posterior mode"):
        qt.OLS.from_formula("y ~ x + z | g", frame).fit(prior=qt.priors.Normal(1))


def dummy_path(name, path, frame, factors, l1_ratio, cv=None, **options):
    """Factors are rescaled to a mean of 1, so the dummies' zeros change the lambdas' scale."""
    plain = with_dummies(
        name, frame.loc[path.at(path.lambdas[0]).fittedvalues.index], factors, **options
    )
    share = len(path.params.columns.drop("alpha", "ignore")) / (plain.exog.shape[1] - 1)
    free = {f"C({factor})": 0 for factor in factors}
    return plain.fit_path(l1_ratio, path.lambdas * share, penalty_factor=free, cv=cv)


@pytest.mark.parametrize("l1_ratio", [1, 0.5, 0])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", MODELS)
def test_a_path_is_that_with_free_dummies(name, shape, l1_ratio):
    frame, factors = panel(name, shape)
    options = {"freq_weights": "copies", "offset": "shift"}
    path = absorbing(name, frame, factors, **options).fit_path(l1_ratio, n_lambdas=6)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = dummy_path(name, path, frame, factors, l1_ratio, **options)
    assert_allclose(path.params, expected.params[path.params.columns], atol=1e-7)
    assert_array_equal(path.params == 0, abs(expected.params[path.params.columns]) < 1e-9)
    assert_allclose(path.summary_frame().llf, expected.summary_frame().llf, rtol=1e-9)
    ours, theirs = path.at(path.lambdas[2]), expected.at(expected.lambdas[2])
    assert_allclose(ours.predict(), theirs.predict(), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_a_wide_path_meets_the_optimality_conditions(backend):
    rng, (n, width) = np.random.default_rng(0), (3000, 400)
    firm, year = rng.integers(150, size=n), rng.integers(8, size=n)
    x = rng.normal(size=(n, width)) + rng.normal(size=150)[firm, None] + 100 * rng.random(width)
    y = rng.logistic(size=n) < (x - x.mean(axis=0))[:, :5] @ [1, -1, 0.5, -0.5, 0.3]
    path = qt.Logit(y, x, absorb=np.c_[firm, year]).fit_path(
        n_lambdas=12, min_ratio=0.05, backend=backend
    )
    assert path.n_nonzero[0] == 0 < path.n_nonzero[1]
    for value in (path.lambdas[-1], 0.02):
        res = path.at(value)
        kept = ~res.separated
        residuals, own = y[kept] - expit(res.fittedvalues), x[kept]
        for codes in (firm, year):
            assert_allclose(np.bincount(codes[kept], residuals), 0, atol=1e-7)
        ratios = residuals @ (own - own.mean(axis=0)) / own.std(axis=0) / kept.sum() / value
        assert_allclose(ratios[res.params != 0], np.sign(res.params[res.params != 0]), atol=1e-4)
        assert abs(ratios[res.params == 0]).max() < 1


@pytest.mark.parametrize("name", ["ols", "nb2"])
def test_held_out_rows_are_scored_with_the_other_folds_effects(name):
    frame, factors = panel(name, n=2500)
    frame["fold"] = np.arange(len(frame)) % 3
    path = absorbing(name, frame, factors).fit_path(n_lambdas=4, cv="fold")
    assert_allclose(path.cv_loss, dummy_path(name, path, frame, factors, 1, "fold").cv_loss, 1e-7)


def test_folds_must_split_the_levels():
    frame, factors = panel("logit")
    made = absorbing("logit", frame, factors)
    assert np.isfinite(made.fit_path(n_lambdas=4, cv=5, seed=0).cv_loss).all()
    with pytest.raises(qt.DataError, match="Use folds that split those levels"):
        made.fit_path(n_lambdas=4, cv=5, groups="firm")


@pytest.mark.parametrize("how", ["prior", "penalty"])
def test_what_follows_from_the_fit(how, tmp_path):
    frame, factors = panel("poisson")
    made = absorbing("poisson", frame, factors)
    res = made.fit(prior=PRIORS[1]) if how == "prior" else made.fit_path(n_lambdas=3).at(0.03)
    effects, row = res.fixed_effects, frame.iloc[7]
    columns = [row.g == "b", row.g == "c"], [row.x, np.log(row.z)]
    slopes = res.params[["g[T.b]", "g[T.c]", "x", "np.log(z)"]]
    eta = effects["firm"][row.firm] + effects["year"][row.year] + slopes @ np.ravel(columns)
    assert_allclose(res.predict(frame[7:8]), np.exp(eta))
    with pytest.warns(match="a penalised fit is biased") if how == "penalty" else nullcontext():
        assert_allclose(res.avg_slopes("x").estimate, slopes["x"] * frame.y.mean(), rtol=1e-6)
    assert "Absorbed: firm (30 levels), year (6 levels)." in str(res.summary())
    res.save(tmp_path / "model.json")
    loaded = qt.load(tmp_path / "model.json")
    assert str(loaded.summary()) == str(res.summary())
    assert_array_equal(loaded.predict(frame), res.predict(frame))


def test_a_bootstrap_keeps_the_prior():
    frame, factors = panel("logit")
    made = absorbing("logit", frame, factors, "x")
    res = made.fit(prior=qt.priors.Normal(0.1))
    samples = res.bootstrap(20, groups="firm", seed=0).samples
    assert np.max(samples) < (res.params["x"] + made.fit().params["x"]) / 2
    with pytest.raises(ValueError, match="this has a prior"):
        res.bias_corrected()
