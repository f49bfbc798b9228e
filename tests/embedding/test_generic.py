"""A likelihood of the user's own, against the built-in model that it copies."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import quantal as qt
from tests.cases import BY_NAME, assert_same_fit


class Plain(qt.GenericLikelihoodModel):
    def loglikeobs(self, params):
        return special.log_expit((2 * self.endog - 1) * (self.exog @ params))


class WithRowScores(Plain):
    def score_obs(self, params):
        return (self.endog - special.expit(self.exog @ params))[:, None] * self.exog


class WithTotals(Plain):
    def score(self, params):
        return (self.endog - special.expit(self.exog @ params)) @ self.exog

    def hessian(self, params):
        return -self.exog.T @ (stats.logistic.pdf(self.exog @ params)[:, None] * self.exog)


class Normal(qt.GenericLikelihoodModel):
    def nloglikeobs(self, params):
        return -stats.norm.logpdf(self.endog, self.exog @ params[:-1], params[-1])


@pytest.mark.parametrize("cls", [Plain, WithRowScores, WithTotals])
@pytest.mark.parametrize("cov_type", ["nonrobust", "opg", "HC1", "cluster"])
@pytest.mark.parametrize(
    "weights",
    [{}, {"freq_weights": np.arange(400) % 3}, {"prob_weights": np.linspace(1, 3, 400)}],
    ids=list,
)
@pytest.mark.filterwarnings("ignore:With prob_weights, cov_type")
def test_same_fit_as_logit(cls, cov_type, weights):
    sample = BY_NAME["logit"].simulate()
    x = sample.x * [1, 1e4, 1e-4, 1] + [0, 0, 0, 2000]
    options = {
        "cov_type": cov_type,
        "cov_kwds": {"groups": np.arange(400) % 25} if cov_type == "cluster" else None,
    }
    assert_same_fit(*(c(sample.y, x, **weights).fit(**options) for c in (cls, qt.Logit)))


def test_inference_from_a_formula(anes):
    ours, expected = (c.from_formula("vote ~ selfLR + age", anes).fit() for c in (Plain, qt.Logit))
    assert_allclose(ours.conf_int(method="profile"), expected.conf_int(method="profile"), rtol=1e-6)
    assert ours.wald_test("age = 0").pvalue == pytest.approx(expected.pvalues["age"])
    assert_allclose(
        ours.bootstrap(3, seed=0).samples, expected.bootstrap(3, seed=0).samples, atol=1e-7
    )
    small = Plain.from_formula("vote ~ age", anes).fit(method="bfgs")
    assert qt.diagnostics.lr_test(small, ours).statistic == pytest.approx(
        2 * (expected.llf - small.llf)
    )
    assert ours.summary().tables[1].data == expected.summary().tables[1].data
    assert_allclose(ours.model.hessian(ours.params), expected.model.hessian(ours.params), rtol=1e-7)
    ours.remove_data()
    assert len(pickle.dumps(ours)) < 10_000
    assert_allclose(pickle.loads(pickle.dumps(ours)).bse, expected.bse)


@pytest.mark.parametrize("named", [False, True])
def test_further_parameters_with_a_boundary(named):
    sample = BY_NAME["ols"].simulate()
    model = Normal(sample.y, sample.x, extra_params_names=["sigma"] if named else None)
    res, ols = model.fit(None if named else [0, 0, 0, 0, 5]), sample.fit()
    sigma = np.sqrt(ols.ssr / 400)
    assert res.summary_frame().index[-1] == ("sigma" if named else "par0")
    assert_allclose(res.params, [*ols.params, sigma], atol=1e-8)
    assert_allclose(res.bse, [*ols.bse * np.sqrt(396 / 400), sigma / np.sqrt(800)], rtol=1e-6)


def test_no_design_and_attributes_that_lose_dropped_rows():
    class Rate(qt.GenericLikelihoodModel):
        def loglikeobs(self, params):
            return stats.poisson.logpmf(self.endog, params[0] * self.years)

    res = Rate([3, np.nan, 5, 0], years=[1, 9, 2, 1], missing="drop").fit([1])
    assert_allclose([res.params[0], res.bse[0]], [2, np.sqrt(0.5)])


def test_what_it_cannot_do_is_refused(tmp_path):
    sample = BY_NAME["logit"].simulate()
    res = Plain(sample.y, sample.x).fit()
    for call, message in [
        (res.get_margeff, "defines only a likelihood"),
        (res.avg_slopes, "defines only a likelihood"),
        (lambda: res.resid_dev, "defines only a likelihood"),
        (lambda: qt.diagnostics.influence(res), "defines only a likelihood"),
        (res.predict, "a predict"),
        (lambda: res.with_cov("HC3"), "no expected information or leverages"),
        (lambda: res.save(tmp_path / "m"), "use pickle"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match="must define loglikeobs"):
        qt.GenericLikelihoodModel(sample.y, sample.x).fit()


@pytest.mark.thorough
def test_a_likelihood_without_a_maximum_does_not_converge():
    sample = BY_NAME["logit"].simulate()
    with pytest.warns(qt.ConvergenceWarning):
        assert not Plain(sample.x[:, 1] > 0, sample.x).fit().converged


class Tobit(qt.GenericLikelihoodModel):
    is_log = False

    def loglikeobs(self, params):
        mean, sd = self.exog @ params[:-1], np.exp(params[-1]) if self.is_log else params[-1]
        seen = stats.norm.logpdf(self.endog, mean, sd)
        return np.where(self.endog > 0, seen, stats.norm.logcdf(0, mean, sd))


@pytest.mark.parametrize("is_log", [False, True])
@pytest.mark.parametrize("unit", [1e-4, 1e4, pytest.param(1e9, marks=pytest.mark.thorough)])
def test_the_outcomes_units_do_not_matter(unit, is_log):
    sample = BY_NAME["ols"].simulate(200)
    res, expected = (
        Tobit(u * sample.y.clip(0), sample.x[:, :2], extra_params_names=["s"], is_log=is_log).fit()
        for u in (unit, 1)
    )
    assert res.converged
    assert_allclose(res.params[:2] / unit, expected.params[:2], rtol=1e-6)
    assert_allclose(res.bse[:2] / unit, expected.bse[:2], rtol=1e-5)


def test_a_formula_gives_columns_by_name_and_designs_to_predict(anes):
    class Shifted(qt.GenericLikelihoodModel):
        def loglikeobs(self, params):
            return special.log_expit((2 * self.endog - 1) * (self.exog @ params + self.shift))

        def predict(self, params, exog):
            return exog @ params

    data, formula = anes.assign(o=anes.age.where(anes.age > 20) / 50), "vote ~ C(educ) + selfLR"
    res = Shifted.from_formula(formula, data, shift="o").fit()
    expected = qt.Logit.from_formula(formula, data, offset="o").fit()
    assert_allclose(res.params, expected.params, atol=1e-6)
    new = data[5:9].assign(selfLR=[1, np.nan, 2, 3])
    assert_allclose(res.predict(new), expected.predict(new, offset=0, which="linear"), atol=1e-5)
    assert list(res.predict(exog=new).index) == [5, 6, 7, 8]
