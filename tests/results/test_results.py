"""Statistics, residuals and predictions, against their definitions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import quantal as qt
from tests.cases import BY_NAME, CASES, flat

COUNTS = [case for case in CASES if case.is_count]


def test_mean_and_residuals(case):
    sample = case.simulate(offset=True)
    res = sample.fit()
    mean = case.mean(flat(res.params), sample.x, sample.offset)
    assert_allclose(res.predict(), mean, rtol=1e-11)
    assert_allclose(res.predict(**sample.designs(), offset=sample.offset), mean, rtol=1e-11)
    observed = np.eye(4)[sample.y.astype(int)] if case.is_categorical else sample.shares
    assert_allclose(res.resid_response, observed - mean, atol=1e-11)
    assert (res.resid_dev**2).sum() == pytest.approx(res.deviance, rel=1e-9)
    assert_allclose(res.fittedvalues, res.predict(which="linear"))


@pytest.mark.parametrize("case", COUNTS, ids=str)
def test_count_predictions_follow_from_the_probabilities(case):
    sample = case.simulate()
    res, x, counts = sample.fit(), sample.x[:5], np.arange(700)
    pmf = case.loglikeobs(res.params, np.tile(counts, 5), np.repeat(x, 700, axis=0))
    pmf = np.exp(pmf).reshape(5, 700)

    def predict(which, **options):
        return res.predict(**sample.designs(x), which=which, **options)

    assert_allclose(predict("prob", y_values=[0, 1, 7]), pmf[:, [0, 1, 7]], rtol=1e-10)
    assert predict("prob").shape == (5, sample.y.max() + 1)
    variance = pmf @ counts**2 - (pmf @ counts) ** 2
    assert_allclose(predict("var"), variance, rtol=1e-9)
    assert_allclose(res.resid_pearson[:5], res.resid_response[:5] / np.sqrt(variance), rtol=1e-9)
    base, chance = case.parts(res.params, x, 0)
    if case.kind != "count":
        assert_allclose(predict("mean-main"), base.mean())
    if case.kind == "truncated":
        assert_allclose(predict("prob-base", y_values=0)[:, 0], base.pmf(0))
    else:
        assert_allclose(predict("prob-zero"), pmf[:, 0])
    if case.zero_argument:
        assert_allclose(predict("mean-nonzero"), pmf @ counts / (1 - pmf[:, 0]))
        assert_allclose(predict("prob-main"), chance if case.kind == "hurdle" else 1 - chance)
    if case.kind == "inflated":
        assert_allclose(predict("prob-structural"), chance / pmf[:, 0])


def test_null_model_has_intercepts_and_keeps_the_offset(kind):
    sample = kind.simulate(offset=True)
    res = sample.fit()
    is_slope = np.array(["x" in name for name in res.summary_frame().index.get_level_values(-1)])

    def negated(free):
        params = np.zeros(len(is_slope))
        params[~is_slope] = free
        with np.errstate(all="ignore"):
            total = kind.loglikeobs(params, sample.y, sample.x, sample.offset).sum()
        return -total if np.isfinite(total) else 1e9

    best = -optimize.minimize(negated, sample.truth[~is_slope], method="SLSQP", tol=1e-11).fun
    assert res.llnull == pytest.approx(best, abs=1e-4 if kind.kind == "firth" else 1e-7)
    assert res.df_model == is_slope.sum()
    assert res.llr_pvalue == pytest.approx(stats.chi2.sf(res.llr, is_slope.sum()))
    assert res.aic == pytest.approx(2 * len(is_slope) - 2 * res.llf)
    assert res.bic == pytest.approx(np.log(400) * len(is_slope) - 2 * res.llf)


def test_no_likelihood_ratio_p_value_without_an_intercept():
    sample = BY_NAME["logit"].simulate()
    assert np.isnan(qt.Logit(sample.y, sample.x[:, 1:]).fit().llr_pvalue)


@pytest.mark.parametrize("columns", [slice(None), slice(1, None), "dummies"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_least_squares_statistics(columns, cov_type):
    sample = BY_NAME["ols"].simulate()
    x = (
        np.c_[sample.x[:, 1:], 1 - sample.x[:, -1]]
        if columns == "dummies"
        else sample.x[:, columns]
    )
    ours, theirs = (m.OLS(sample.y, x).fit(cov_type=cov_type, use_t=True) for m in (qt, sm))
    names = "params bse pvalues llf aic bic rsquared rsquared_adj ssr scale df_model df_resid resid"
    has_f = columns != "dummies" or cov_type == "nonrobust"
    for name in [*names.split(), *(["fvalue", "f_pvalue"] if has_f else [])]:
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-9, err_msg=name)
    assert_allclose(ours.conf_int(0.1), theirs.conf_int(0.1))


@pytest.mark.filterwarnings("ignore:.*no error to measure")
def test_a_perfect_linear_fit_converges():
    x = qt.add_constant(np.arange(10.0))
    res = qt.OLS(x @ [1, 0.3], x).fit()
    assert res.converged
    assert_allclose(res.params, [1, 0.3])
    assert "R-squared" in str(res.summary())


def test_ordered_model_is_the_same_fit_in_other_parameters():
    sample = BY_NAME["ordered-logit"].simulate()
    plain, steps = sample.fit(), qt.OrderedModel(sample.y, sample.x[:, 1:], distr="logit").fit()
    assert_allclose(steps.params[3:], [plain.params[3], *np.log(np.diff(plain.params[3:]))])
    assert_allclose(steps.cutpoints, plain.params[3:])
    assert_allclose(steps.cutpoints_se, plain.bse[3:])
    assert_allclose(plain.predict(which="cumprob"), plain.predict().cumsum(axis=1))


def test_multinomial_labels_base_and_offsets():
    sample = BY_NAME["multinomial"].simulate()
    data = sample.frame().assign(y=np.array(list("dcba"))[sample.y.astype(int)])
    plain, res = sample.fit(), qt.MNLogit.from_formula("y ~ x1 + x2 + x3", data, base="c").fit()
    assert list(res.params.columns) == ["a", "b", "d"]
    every = np.c_[np.zeros(4), plain.params]
    assert_allclose(res.params, (every - every[:, [1]])[:, [3, 2, 0]], atol=1e-9)
    assert_allclose(res.predict()[list("dcba")], plain.predict(), atol=1e-10)
    assert res.cov_params().index[4] == ("b", "Intercept")
    assert [table[0][0] for table in res.summary().tables[1:]] == ["y=a", "y=b", "y=d"]
    shifted = sample.model(offset=sample.x[:, [1]] * [1, 2, 3]).fit()
    assert_allclose(shifted.params[1], plain.params[1] - [1, 2, 3], atol=1e-9)
    with pytest.raises(qt.DataError, match="base='e' is not a level"):
        qt.MNLogit.from_formula("y ~ x1", data, base="e")


def test_generalized_ordered_warns_of_negative_probabilities():
    rng = np.random.default_rng(3)
    x = rng.uniform(0, 1, 600)
    y = (rng.logistic(size=(600, 1)) > np.c_[-2 + 2 * x, 2 - 1.9 * x]).sum(axis=1)
    res = qt.GeneralizedOrderedLogit(y[x < 0.8], x[x < 0.8]).fit()
    with pytest.warns(UserWarning, match="negative in 1 rows"):
        assert res.predict([[0.5], [3.0]])[1, 1] < 0
    with pytest.warns(UserWarning, match="negative in .* rows"):
        qt.GeneralizedOrderedLogit(np.r_[y, 0, 2], np.r_[x, 1.5, 1.5]).fit()


def test_arrays_give_arrays_and_frames_give_labels(kind):
    sample = kind.simulate()
    frame = pd.DataFrame(sample.x, np.arange(400)[::-1], ["one", "a", "b", "c"])
    plain, labelled = sample.fit(), sample.model(x=frame).fit()
    for name in ("params", "bse", "pvalues", "resid_pearson", "cov_params", "conf_int", "predict"):
        a, b = (v() if callable(v := getattr(res, name)) else v for res in (plain, labelled))
        assert type(a) is np.ndarray
        assert isinstance(b, pd.Series | pd.DataFrame)
        assert_allclose(a.ravel(), b.to_numpy().ravel())
    assert labelled.predict().index.equals(frame.index)
    assert "b" in labelled.params.index


def test_summary(case):
    res = case.from_formula(case.simulate().frame()).fit()
    summary = res.summary(alpha=0.1)
    rows = [row for table in summary.tables[1:] for row in table.data[1:]]
    shown = np.array([row[1:] for row in rows], dtype=float)
    assert_allclose(shown, res.summary_frame(0.1), atol=5.1e-4)
    assert case.cls.__name__ in str(summary).splitlines()[0]
    assert summary._repr_html_().count("<table>") == len(summary.tables)
    assert f"{res.llf:.3f}" in summary.tables[0].as_csv()


def test_show_config(capsys, isa):
    qt.show_config()
    text = capsys.readouterr().out
    assert all(word in text for word in (isa, "OpenMP", "threads"))
    assert qt.show_config("dicts")["instruction_set"] == isa


def test_datasets_match_their_source(rand, anes):
    for ours, source in ((rand, sm.datasets.randhie), (anes, sm.datasets.anes96)):
        pd.testing.assert_frame_equal(
            ours, source.load_pandas().data, check_dtype=False, rtol=1e-14
        )
