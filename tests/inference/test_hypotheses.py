"""Wald tests, ratios, other covariances, and likelihood-ratio tests."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import quantal as qt
from quantal.diagnostics import anova, lr_test
from tests.cases import BY_NAME, flat

FORMULA = "vote ~ C(educ) + selfLR + age"


@pytest.fixture(params=["Logit", "OLS"])
def both(request, anes):
    ours = getattr(qt, request.param).from_formula(FORMULA, anes).fit()
    return ours, getattr(smf, request.param.lower())(FORMULA, anes).fit(disp=0)


@pytest.mark.parametrize(
    "hypothesis",
    [
        "selfLR = age",
        "C(educ)[T.2] = C(educ)[T.3], 2 * age - selfLR = -1",
        ["age = 0.01", "Intercept"],
        np.eye(9)[1:4],
        (np.eye(9)[7:], [1, 0]),
    ],
)
def test_against_statsmodels(hypothesis, both):
    ours, theirs = (res.t_test(hypothesis) for res in both)
    for name in ("effect", "sd", "tvalue", "pvalue"):
        assert_allclose(getattr(ours, name), np.ravel(getattr(theirs, name)), rtol=1e-5)
    assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-6)
    ours, theirs = (res.wald_test(hypothesis, scalar=True) for res in both)
    assert_allclose([ours.statistic, ours.pvalue], [theirs.statistic, theirs.pvalue], rtol=1e-5)


def test_terms_against_statsmodels(both):
    ours, theirs = (res.wald_test_terms(scalar=True).table for res in both)
    assert ours.index.equals(theirs.index)
    assert_allclose(ours, theirs[ours.columns].astype(float), rtol=1e-4)


def test_every_model_tests_a_term_in_all_its_equations(kind):
    res = kind.from_formula(kind.simulate().frame()).fit(cov_type="HC1")
    names = res._fit.spec.parameters.names
    chosen = [i for i, name in enumerate(names) if "x1" in name.split(":")]
    params, covariance = (
        flat(res.params)[chosen],
        np.asarray(res.cov_params())[np.ix_(chosen, chosen)],
    )
    expected = params @ np.linalg.solve(covariance, params)
    row = res.wald_test_terms().table.loc["x1"]
    assert (row.statistic, row.df_constraint) == pytest.approx((expected, len(chosen)))
    assert res.wald_test([names[i] for i in chosen] * 2).statistic == pytest.approx(expected)
    assert res.t_test(names[-1]).sd == pytest.approx(flat(res.bse)[-1])


def test_printed_tests_state_the_hypothesis(both):
    assert "selfLR - 2 age = 1" in str(both[0].t_test("selfLR = 2 * age + 1"))
    assert "Null hypothesis: selfLR = 0" in str(test := both[0].wald_test("selfLR"))
    assert test.conclusion.startswith("Rejected")


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("height = 0", "not a linear equation"),
        ("age * selfLR = 0", "not a linear equation"),
        ("age = 0, age = 1", "contradict"),
        (np.ones(3), "each of the 9 parameters"),
        (np.zeros(9), "involve some parameter"),
    ],
)
def test_bad_hypotheses(hypothesis, message, anes):
    with pytest.raises(ValueError, match=message):
        qt.Logit.from_formula(FORMULA, anes).fit().wald_test(hypothesis)


@pytest.mark.filterwarnings("ignore:Standard errors from only")
def test_more_restrictions_than_clusters_gives_no_number(anes):
    res = qt.Logit.from_formula(FORMULA, anes).fit(
        cov_type="cluster", cov_kwds={"groups": anes.age % 3}
    )
    assert np.isnan(res.wald_test(np.eye(9)[:5]).pvalue)


def test_with_cov_equals_a_fit_with_that_covariance(kind):
    sample, options = (
        kind.simulate(),
        {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(400) % 30}},
    )
    plain = sample.fit()
    assert_allclose(plain.with_cov(**options).cov_params(), sample.fit(**options).cov_params())
    assert plain.cov_type == "nonrobust"


def test_exp_params():
    res = BY_NAME["zinb2"].simulate().fit()
    table = res.exp_params(0.1)
    assert list(table.ratio) == ["odds"] * 2 + ["rate"] * 4
    assert_allclose(table[["conf_low", "conf_high"]], np.exp(res.conf_int(0.1)[:-1]))
    assert list(BY_NAME["ordered-logit"].simulate().fit().exp_params().index) == ["x1", "x2", "x3"]
    assert list(BY_NAME["zip-probit"].simulate().fit().exp_params().ratio) == ["rate"] * 4
    with pytest.raises(ValueError, match="no ratio"):
        BY_NAME["probit"].simulate().fit().exp_params()


def test_jail_likelihood_ratios(real_data):
    data = real_data("jail_traffic.csv")
    sides = "1", "Race + Age", "-1 + Race + Sex + Age"
    null, small, big = (qt.Logit.from_formula(f"atleastone ~ {s}", data).fit() for s in sides)
    assert (round(lr_test(null, big).statistic, 2), lr_test(null, big).df) == (313.99, 5)
    assert (round(lr_test(small, big).statistic, 3), lr_test(small, big).df) == (55.709, 1)
    assert anova(null, small, big).pvalue.iloc[2] == pytest.approx(
        stats.chi2.sf(55.709, 1), rel=1e-3
    )


def test_lr_test_in_every_model(kind):
    data = kind.simulate(signal=0.2).frame()
    small, big = (kind.from_formula(data, terms).fit() for terms in ("x1 + x2", "x1 + x2 + x3"))
    test = lr_test(small, big)
    if kind.kind == "firth":
        assert test.pvalue == pytest.approx(big.pvalues["x3"])
    else:
        assert test.pvalue == pytest.approx(stats.chi2.sf(2 * (big.llf - small.llf), test.df))
    assert test.df == np.size(big.params) - np.size(small.params)


def test_lr_test_across_nested_families():
    sample = BY_NAME["nb2"].simulate(40)
    test = lr_test(qt.Poisson(sample.y, sample.x).fit(), sample.fit())
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    sample = BY_NAME["generalized"].simulate()
    assert lr_test(qt.OrderedLogit(sample.y, sample.x[:, 1:]).fit(), sample.fit()).df == 2


def test_lr_test_refusals(anes):
    def fit(terms, data=anes, cls=qt.Logit, **options):
        return cls.from_formula(f"vote ~ {terms}", data, **options).fit()

    big = fit("age + educ")
    same_outcome = np.flatnonzero(anes.vote == 0)[:2]
    for small, other, message in [
        (fit("age", anes[1:]), big, "different rows"),
        (fit("age", anes[::-1]), big, "different rows"),
        (
            fit("age", anes.drop(same_outcome[0])),
            fit("age + educ", anes.drop(same_outcome[1])),
            "different rows",
        ),
        (big, fit("age"), "small one first"),
        (fit("income"), big, "not nested"),
        (fit("age", offset=anes.income / 20), big, "not nested"),
        (fit("age", cls=qt.Probit), big, "not nested"),
        (fit("age", prob_weights="educ"), big, "prob_weights"),
    ]:
        for function in (lr_test, anova):
            with pytest.raises(ValueError, match=message):
                function(small, other)
