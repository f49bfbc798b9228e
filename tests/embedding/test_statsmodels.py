"""The same analyses under both imports."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.discrete.truncated_model import TruncatedLFNegativeBinomialP, TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel

import quantal as qt

THEIR_NAMES = {
    "OrderedModel": OrderedModel,
    "TruncatedPoisson": TruncatedLFPoisson,
    "TruncatedNegativeBinomial": TruncatedLFNegativeBinomialP,
}
COMMON = "params bse tvalues pvalues llf aic bic nobs cov_params conf_int predict"
NULL = " llnull llr llr_pvalue prsquared df_model df_resid"
ANALYSES = {
    "Logit": ("vote", COMMON + NULL + " fittedvalues resid_response resid_pearson resid_dev"),
    "Probit": ("vote", COMMON + NULL + " fittedvalues resid_response resid_pearson resid_dev"),
    "Poisson": ("TVnews", COMMON + NULL + " fittedvalues resid_response resid_pearson"),
    "NegativeBinomial": ("TVnews", COMMON + NULL + " resid_response resid_pearson"),
    "MNLogit": ("PID", COMMON + NULL),
    "OLS": ("PID", COMMON + " rsquared fvalue resid fittedvalues df_model df_resid"),
    "OrderedModel": ("PID", COMMON + " llnull llr df_model"),
    "TruncatedPoisson": ("income", COMMON),
    "TruncatedNegativeBinomial": ("income", "params llf predict"),
    "ZeroInflatedPoisson": ("TVnews", "params llf predict"),
}


def analyse(library, name, data, **options):
    outcome, wanted = ANALYSES[name]
    cls = getattr(library, name, None) or THEIR_NAMES[name]
    x = data[["selfLR", "age", "educ"]].astype(float)
    model = cls(data[outcome], x if name == "OrderedModel" else library.add_constant(x))
    res = (
        model.fit(**options)
        if name == "OLS"
        else model.fit(method="newton", maxiter=200, disp=0, **options)
    )
    values = {key: getattr(res, key) for key in wanted.split()}
    return {key: value() if callable(value) else value for key, value in values.items()}


@pytest.mark.parametrize("name", ANALYSES)
def test_same_analysis(name, anes):
    ours = analyse(qt, name, anes)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # statsmodels' Newton steps have no line search, and need a good start for these.
        is_fragile = "Negative" in name or "Zero" in name
        theirs = analyse(
            sm,
            name,
            anes,
            **{"start_params": 1.02 * ours["params"].to_numpy()} if is_fragile else {},
        )
    for key, expected in theirs.items():
        assert np.shape(ours[key]) == np.shape(expected), key
        tolerance = 2e-2 if "pvalue" in key else 5e-4
        assert_allclose(ours[key], expected, rtol=tolerance, atol=1e-7, err_msg=key)
    if name != "MNLogit":
        assert list(ours["params"].index) == list(theirs["params"].index)


@pytest.mark.parametrize("name", ["Logit", "Poisson", "OLS"])
@pytest.mark.parametrize("cov_type", ["HC0", "cluster"])
def test_same_robust_errors(name, cov_type, anes):
    options = {"cov_type": cov_type} | (
        {"cov_kwds": {"groups": anes.income}} if cov_type == "cluster" else {}
    )
    assert_allclose(
        *(analyse(library, name, anes, **options)["bse"] for library in (qt, sm)), rtol=1e-6
    )


def test_same_formula_and_new_data(anes):
    formula, new = "TVnews ~ C(educ) + np.log(age) + selfLR * vote", anes[:5]
    fits = [
        lib.Poisson.from_formula(formula, anes, exposure=anes.age).fit(disp=0) for lib in (qt, sm)
    ]
    assert_allclose(fits[0].params[fits[1].params.index], fits[1].params, atol=1e-8)
    assert_allclose(*(res.predict(new, exposure=new.age.to_numpy()) for res in fits))


@pytest.mark.parametrize("options", [{}, {"prepend": False}, {"has_constant": "add"}])
def test_add_constant(options, anes):
    for data in (anes[["age"]], anes.age, anes.age.to_numpy(), np.c_[anes.age, np.full(944, 2)]):
        ours, theirs = (lib.add_constant(data, **options) for lib in (qt, sm))
        assert type(ours) is type(theirs)
        assert_allclose(ours, theirs)
        assert list(getattr(ours, "columns", [])) == list(getattr(theirs, "columns", []))
