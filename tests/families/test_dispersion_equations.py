"""A dispersion that has columns of its own."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from tests.cases import CASES, assert_same_fit, differences


@pytest.fixture(params=[c for c in CASES if c.has_alpha or c.is_dispersed], ids=str)
def case(request):
    return request.param


def by_textbook(sample, params):
    """The log-likelihood, with a dispersion for each value of the last column."""
    case, at = sample.case, len(params) - 2 - sample.case.has_power
    return sum(
        case.objective(
            np.r_[params[:at], np.exp(params[at] + value * params[at + 1]), params[at + 2 :]],
            sample.y[rows := sample.x[:, 3] == value],
            sample.x[rows],
        )
        for value in (0, 1)
    )


def test_it_is_the_maximum_of_the_textbook_likelihood(case):
    sample = case.simulate(900)
    res = case.from_formula(frame := sample.frame(), dispersion="~ x3").fit()
    names = list(res.params.index[: -1 if case.has_power else None][-2:])
    assert names == ["dispersion:Intercept", "dispersion:x3"]
    params = res.params.to_numpy()
    assert_allclose(res.llf, by_textbook(sample, params), rtol=1e-11)
    assert_allclose(differences(lambda p: by_textbook(sample, p), params) * res.bse, 0, atol=1e-6)
    covariance = np.linalg.inv(-differences(res.model.score, params))
    assert_allclose(res.bse, np.sqrt(covariance.diagonal()), rtol=1e-5)
    assert_same_fit(res, sample.model(exog_dispersion=sample.x[:, [0, 3]]).fit(backend="numpy"))
    lazy = ds.dataset(pa.Table.from_pandas(frame))
    assert_same_fit(res, case.from_formula(lazy, dispersion="~ x3").fit())
    assert_allclose((res.resid_dev**2).sum(), res.deviance, rtol=1e-7)
    assert "dispersion:x3" in str(res.summary())
    assert "dispersion:x3" in res.wald_test_terms().table.index

    plain = case.from_formula(frame).fit()
    test = qt.diagnostics.lr_test(plain, res)
    assert_allclose([test.statistic, test.df], [2 * (res.llf - plain.llf), 1])
    assert_allclose(case.from_formula(frame, dispersion="~ 1").fit().llf, plain.llf)


def test_predictions_and_effects_follow_a_variable_through_it(case):
    frame = case.simulate(900).frame()
    res = case.from_formula(frame, dispersion="~ x2").fit()
    own = res.params["dispersion:Intercept"] + res.params["dispersion:x2"] * frame.x2
    assert_allclose(res.predict(which="dispersion"), np.exp(own))
    moved = [res.predict(frame.assign(x2=frame.x2 + h)).mean() for h in (1e-5, -1e-5)]
    assert_allclose(res.avg_slopes("x2").estimate, (moved[0] - moved[1]) / 2e-5, rtol=1e-6)
    res.save(file := io.StringIO())
    loaded, row = qt.load(io.StringIO(file.getvalue())), frame.iloc[0].to_dict()
    assert_allclose(loaded.predict(frame, which="var"), res.predict(which="var"))
    assert_allclose(loaded.scorer("dispersion").predict(row), np.exp(own[0]))
    assert res.get_prediction(frame[:3], which="dispersion").se.min() > 0


def test_it_combines_with_many_fits_and_penalties(case):
    frame = case.simulate(900).frame()
    model = case.from_formula(frame, dispersion="~ x3")
    res = model.fit()
    assert_allclose(model.fit_by(np.zeros(900)).params.iloc[0], res.params, atol=1e-6)
    assert_allclose(model.fit_path(n_lambdas=4).at(0).params, res.params, atol=1e-4)
    assert model.fit(prior=qt.priors.Cauchy()).converged


def test_a_group_with_no_overdispersion_is_named():
    rng = np.random.default_rng(0)
    y = np.r_[rng.binomial(6, 0.5, 200), rng.negative_binomial(2, 0.4, 200)]
    frame = pd.DataFrame({"y": y, "g": np.repeat(["b", "a"], 200)})
    with pytest.warns(qt.BoundaryWarning, match=r"in some rows.*dispersion:g\[T.b\]"):
        assert (
            not qt.NegativeBinomial.from_formula("y ~ g", frame, dispersion="~ g").fit().converged
        )


@pytest.mark.parametrize(
    ("cls", "formula", "options", "message"),
    [
        (qt.Poisson, "y ~ x1", {}, "has no dispersion"),
        (qt.NegativeBinomial, "y ~ x1", {"loglike_method": "geometric"}, "has no dispersion"),
        (qt.NegativeBinomial, "y ~ x1 | x3", {}, "does not combine with absorbed"),
        (qt.NegativeBinomial, "y ~ x1", {"dispersion": "y ~ x2"}, "no left side"),
        (qt.NegativeBinomial, "y ~ x1", {"dispersion": "~ offset(x2)"}, "takes no offset"),
        (qt.NegativeBinomial, "y ~ x1", {"exog_dispersion": [1]}, 'write dispersion="~ z"'),
    ],
)
def test_refusals(cls, formula, options, message):
    frame = next(c for c in CASES if c.has_alpha).simulate().frame()
    with pytest.raises((TypeError, ValueError), match=message):
        cls.from_formula(formula, frame, **{"dispersion": "~ x2"} | options)
