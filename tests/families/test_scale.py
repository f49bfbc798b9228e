"""Pearson's scale, and the same families in statsmodels' and scikit-learn's spellings."""

import io

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from numpy.testing import assert_allclose

import quantal as qt
import quantal.api as ours
from tests.cases import BY_NAME

sm = pytest.importorskip("statsmodels.api")
pytestmark = pytest.mark.filterwarnings("ignore:The .* link function does not respect")
LOG = sm.families.links.Log()
PEERS = {
    "poisson": sm.families.Poisson(),
    "logit": sm.families.Binomial(),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
    "gamma": sm.families.Gamma(LOG),
    "tweedie-1.4": sm.families.Tweedie(LOG, 1.4),
}


@pytest.mark.parametrize("family", PEERS)
def test_it_is_that_of_a_glm(family):
    sample = BY_NAME[family].simulate(offset=True)
    theirs = sm.GLM(sample.y, sample.x, PEERS[family], sample.offset).fit(scale="X2", tol=1e-14)
    res = sample.case.from_formula(frame := sample.frame(), offset="shift").fit(scale="pearson")
    assert_allclose(res.params[:4], theirs.params, rtol=1e-6)
    assert_allclose(res.bse[:4], theirs.bse, rtol=1e-6)
    assert_allclose([res.scale, res.deviance], [theirs.scale, theirs.deviance], rtol=1e-7)
    assert_allclose(res.null_deviance, theirs.null_deviance, rtol=1e-7)
    assert_allclose(res.predict(which="var"), res.scale * PEERS[family].variance(theirs.mu), 1e-6)
    assert res.use_t
    assert np.isnan([res.llf, res.aic]).all()
    robust = sample.fit(cov_type="HC0", information="expected").bse[:4]
    assert_allclose(res.with_cov("HC0").bse[:4], robust, rtol=1e-6)
    assert np.isfinite(res.model.fit().llf)
    assert res.bootstrap(4, statistic=lambda again: again.scale, seed=0).bse > 0

    res.save(file := io.StringIO())
    loaded = qt.load(io.StringIO(file.getvalue()))
    assert str(loaded.summary()) == str(res.summary())
    assert_allclose(loaded.scorer().predict(frame.iloc[0].to_dict()), theirs.mu[0], rtol=1e-6)


@pytest.mark.parametrize("scale", [None, "pearson"])
@pytest.mark.parametrize("family", ["gamma", "tweedie-1.4", "tweedie"])
@pytest.mark.parametrize("unit", [1, 1e7])
def test_absorbed_effects_are_dummies(family, scale, unit):
    case, rows = BY_NAME[family], np.arange(600)
    scale = None if case.has_power else scale
    frame = case.simulate(600).frame().assign(a=rows % 20, b=rows % 7)
    frame["y"] *= unit * np.exp(np.sin(frame.a))
    for options in {}, {"information": "expected"}, {"cov_type": "HC0"}:
        res, dummies = (
            case.from_formula(frame, terms).fit(scale=scale, **options)
            for terms in ("x1 + x2 | a + b", "x1 + x2 + C(a) + C(b)")
        )
        assert_allclose(res.params, dummies.params[res.params.index], rtol=1e-6)
        assert_allclose(res.bse, dummies.bse[res.params.index], rtol=1e-5)
    assert_allclose([res.deviance, res.llf], [dummies.deviance, dummies.llf], rtol=1e-7)


@pytest.mark.parametrize("family", ["nb2", "tweedie", "beta", "firth", "ordered-logit"])
def test_it_is_refused_elsewhere(family):
    with pytest.raises(ValueError, match='scale="pearson" is not available'):
        BY_NAME[family].simulate().fit(scale="pearson")


@pytest.mark.filterwarnings("ignore:divide by zero:RuntimeWarning:statsmodels")
@pytest.mark.parametrize("unit", [1, 1e5])
@pytest.mark.parametrize(
    "family",
    [
        "Gamma()", "Gamma(links.Log())", "Gamma(links.Identity())", "InverseGaussian()",
        "InverseGaussian(links.Log())", "InverseGaussian(links.InversePower())", "Tweedie()",
        "Tweedie(var_power=1.5)", "Tweedie(links.Power(0.5), 1.3, eql=True)",
    ],
)  # fmt: skip
def test_statsmodels_families(family, unit):
    rng = np.random.default_rng(0)
    x, weights = np.c_[np.ones(300), rng.random((300, 2))], rng.uniform(0.5, 2, 300)
    y = unit * rng.gamma(6, (2 + x[:, 1] - 0.5 * x[:, 2]) / 6)
    res, theirs = (
        api.GLM(y, x, eval(family, vars(api.families)), var_weights=weights).fit(**options)
        for api, options in ((ours, {}), (sm, {"tol": 0, "maxiter": 40}))
    )
    names = "params bse scale deviance null_deviance pearson_chi2 mu llf aic resid_anscombe"
    for name in [*names.split(), "resid_deviance", "resid_pearson", "resid_working"]:
        expected = getattr(theirs, name)
        assert_allclose(
            getattr(res, name), expected, 1e-6, 1e-7 * abs(np.min(expected)), err_msg=name
        )
    limits = np.sort(theirs.get_prediction(x[:3]).conf_int())
    assert_allclose(res.get_prediction(x[:3]).conf_int(), limits, rtol=1e-6)
    assert_allclose(*(r.model.fit(cov_type="HC0").bse for r in (res, theirs)), rtol=1e-4)
    assert family.partition("(")[0] in str(res.summary())


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("terms", [None, "~ x3"])
def test_beta_model(terms):
    from statsmodels.othermod.betareg import BetaModel

    sample = BY_NAME["beta"].simulate()
    frame, columns = sample.frame(), terms and sample.x[:, [0, 3]]
    for make in (
        lambda cls: cls.from_formula("y ~ x1 + x2", frame, exog_precision_formula=terms),
        lambda cls: cls(sample.y, sample.x, columns),
    ):
        res, theirs = make(ours.BetaModel).fit(), make(BetaModel).fit(gtol=1e-10, disp=0)
        # statsmodels numbers a formula's columns, which have names here.
        if not (terms and hasattr(res.model, "formula")):
            assert res.model.exog_names == theirs.model.exog_names
        for name in [
            "params",
            "bse",
            "llf",
            "llnull",
            "prsquared",
            "df_model",
            "df_resid",
            "fitted_precision",
        ]:
            assert_allclose(getattr(res, name), getattr(theirs, name), 1e-5, err_msg=name)
        new = frame[:3] if hasattr(res.model, "formula") else sample.x[:3]
        assert_allclose(res.predict(new), theirs.predict(new), rtol=1e-6)
        assert "precision" in str(res.summary())


@pytest.mark.parametrize(("power", "alpha"), [(1.5, 0), (1.5, 0.3), (2, 0), (2, 0.3)])
def test_the_regressor_is_scikit_learns(power, alpha):
    linear_model, sample = pytest.importorskip("sklearn.linear_model"), BY_NAME["gamma"].simulate()
    theirs = linear_model.TweedieRegressor(
        power=power, alpha=alpha, solver="newton-cholesky", tol=1e-12
    )
    found = qt.sklearn.AmountRegressor(power, alpha=alpha).fit(x := sample.x[:, 1:], sample.y)
    assert_allclose(found.predict(x), theirs.fit(x, sample.y).predict(x), rtol=1e-6)
    assert_allclose(found.coef_, theirs.coef_, rtol=1e-5)


@pytest.mark.parametrize("family", ["poisson", "tweedie-1.4"])
def test_many_rows_in_memory_and_in_partitions(family):
    sample = BY_NAME[family].simulate(100_000)
    res = sample.fit(scale="pearson")
    assert_allclose((res.resid_pearson**2).sum(), res.df_resid)
    lazy = ds.dataset(pa.Table.from_pandas(sample.frame()))
    again = sample.case.from_formula(lazy).fit(scale="pearson")
    assert_allclose([*again.bse, again.scale], [*res.bse, res.scale], rtol=1e-6)


def test_both_deviances_are_at_the_fitted_power():
    res = (sample := BY_NAME["tweedie"].simulate()).fit()
    theirs = sm.GLM(sample.y, sample.x, sm.families.Tweedie(LOG, res.params[-1])).fit()
    assert_allclose([res.deviance, res.null_deviance], [theirs.deviance, theirs.null_deviance])
