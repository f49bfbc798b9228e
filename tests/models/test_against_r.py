"""R's fits to the shipped data, as tests/reference/make_reference.R wrote them."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from tests.cases import flat

R = json.loads((Path(__file__).parents[1] / "reference" / "reference.json").read_text())
VOTE = "vote ~ selfLR + age + educ"
PARTY = "PID ~ selfLR + age + educ"
VISITS = "mdvis ~ lncoins + idp + disea"


@pytest.fixture(scope="module")
def visits(rand):
    number = np.arange(1, len(rand) + 1)
    return rand.assign(years=0.5 + number % 4 / 4, site=number % 37)


def assert_matches(res, expected, distance=1e-6, error=1e-6):
    """`distance` is in standard errors. Both allow for how far R's own solver goes."""
    n = len(expected["params"])
    assert res.converged
    assert_allclose((flat(res.params)[:n] - expected["params"]) / expected["bse"], 0, atol=distance)
    assert_allclose(flat(res.bse)[:n], expected["bse"], rtol=error)
    # R keeps each fitted probability 1e-13 away from 0 and 1.
    assert res.llf == pytest.approx(expected["llf"], rel=1e-10, abs=1e-8)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("name", ["Logit", "Probit", "CLogLog", "OLS", "Poisson"])
def test_glm_and_every_sandwich(name, backend, anes, visits):
    expected = R[name.lower()]
    if name == "Poisson":
        model, ways = qt.Poisson.from_formula(VISITS, visits, exposure="years"), ["site", "disea"]
    else:
        model, ways = getattr(qt, name).from_formula(VOTE, anes), ["income", "popul"]

    def fit(cov_type=None, **cov_kwds):
        return model.fit(
            cov_type=cov_type, cov_kwds=cov_kwds, information="expected", backend=backend
        )

    res = fit()
    assert_matches(res, expected)
    assert res.deviance == pytest.approx(expected["deviance"], rel=1e-10)
    assert (res.resid_dev**2).sum() == pytest.approx(expected["deviance"], rel=1e-10)
    assert (res.resid_pearson**2).sum() * res.scale == pytest.approx(expected["pearson"], rel=1e-6)
    assert res.null_deviance == pytest.approx(expected.get("null_deviance", res.null_deviance))
    for cov_type in ("HC0", "HC1", "HC2", "HC3"):
        assert_allclose(fit(cov_type).bse, expected[cov_type], rtol=1e-6)
    # R leaves the residual variance out of least squares' scores.
    assert_allclose(fit("opg").bse / res.scale, expected["opg"], rtol=1e-6)
    assert_allclose(fit("cluster", groups=ways[0]).bse, expected["cluster"], rtol=1e-6)
    assert_allclose(fit("cluster", groups=ways).bse, expected["two_way"], rtol=1e-6)


def test_sampling_weights(anes):
    model = qt.Logit.from_formula(VOTE, anes, prob_weights=0.5 + anes.TVnews / 4)
    res, expected = model.fit(), R["weighted_logit"]
    assert res.cov_type == "HC0"
    assert_allclose(res.params, expected["params"], rtol=1e-8)
    assert_allclose(res.bse, expected["bse"], rtol=1e-6)
    assert_allclose(model.fit(cov_type="HC3").bse, expected["HC3"], rtol=1e-6)


def test_trials(anes):
    grouped = anes.groupby(["selfLR", "educ"]).vote.agg(vote="sum", n="size").reset_index()
    res = qt.Logit.from_formula("vote ~ selfLR + educ", grouped, trials="n").fit()
    assert_matches(res, R["trials"])
    actual = res.deviance, res.null_deviance, (res.resid_pearson**2).sum()
    assert_allclose(actual, [R["trials"][key] for key in ("deviance", "null_deviance", "pearson")])


@pytest.mark.parametrize(
    ("name", "formula"), [("firth", VOTE), ("firth_separated", "I(PID > 3) ~ PID + age")]
)
def test_firth(name, formula, anes):
    assert_matches(qt.FirthLogit.from_formula(formula, anes).fit(), R[name])


def test_negative_binomial(visits):
    model = qt.NegativeBinomial.from_formula(VISITS, visits, exposure="years")
    res, expected = model.fit(information="expected"), R["nb2"]
    assert_matches(res, expected)
    assert res.params["alpha"] == pytest.approx(expected["alpha"], rel=1e-8)
    assert res.deviance == pytest.approx(expected["deviance"], rel=1e-8)
    assert (res.resid_pearson**2).sum() == pytest.approx(expected["pearson"], rel=1e-8)
    # MASS takes alpha's error from the observed curvature, with the slopes held fixed.
    curvature = -model.hessian(res.params)[-1, -1]
    assert curvature**-0.5 == pytest.approx(expected["alpha_se"], rel=1e-6)


def test_geometric(visits):
    model = qt.NegativeBinomial.from_formula(
        VISITS, visits, exposure="years", loglike_method="geometric"
    )
    assert_matches(model.fit(information="expected"), R["geometric"])


def test_truncated_poisson(visits):
    res = qt.TruncatedPoisson.from_formula(VISITS, visits[visits.mdvis > 0]).fit()
    assert_matches(res, R["truncated_poisson"])


@pytest.mark.parametrize("name", ["nb1", "truncated_nb2"])
def test_negative_binomials_of_vgam(name, visits):
    if name == "nb1":
        model = qt.NegativeBinomial.from_formula(VISITS, visits, loglike_method="nb1")
    else:
        model = qt.TruncatedNegativeBinomial.from_formula(VISITS, visits[visits.mdvis > 0])
    res, params, bse = model.fit(information="expected"), R[name]["params"], R[name]["bse"]
    # VGAM cuts off the infinite sum in the expected information.
    assert_matches(res, R[name] | {"params": params[:4], "bse": bse[:4]}, 1e-4, 1e-4)
    log_alpha = (params[0] if name == "nb1" else 0) - params[4]
    assert np.log(res.params["alpha"]) == pytest.approx(log_alpha, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "cls", "options"),
    [
        ("inflated_poisson_logit", qt.ZeroInflatedPoisson, {}),
        ("inflated_poisson_probit", qt.ZeroInflatedPoisson, {"inflation": "probit"}),
        ("inflated_negbin_logit", qt.ZeroInflatedNegativeBinomialP, {}),
        ("inflated_negbin_probit", qt.ZeroInflatedNegativeBinomialP, {"inflation": "probit"}),
        ("hurdle_poisson", qt.HurdlePoisson, {}),
        ("hurdle_negbin", qt.HurdleNegativeBinomial, {}),
    ],
)
def test_two_part_models(name, cls, options, visits):
    model = cls.from_formula(VISITS + " | lncoins + disea", visits, exposure="years", **options)
    res, expected = model.fit(), R[name]
    # pscl uses BFGS, and differences its Hessian.
    assert_matches(res, expected, 1e-3, 1e-3)
    assert_allclose(res.predict()[:5], expected["mean"], rtol=1e-5)
    assert_allclose(res.predict(which="prob").iloc[0, :4], expected["prob"], rtol=1e-5)
    assert (res.resid_pearson**2).sum() == pytest.approx(expected["pearson"], rel=1e-5)
    if expected["alpha"]:
        assert res.params["alpha"] == pytest.approx(expected["alpha"], rel=1e-5)
        assert res.bse["alpha"] / res.params["alpha"] == pytest.approx(
            expected["log_alpha_se"], rel=1e-3
        )
    else:
        assert_allclose(model.fit(cov_type="HC0").bse, expected["HC0"], rtol=1e-3)


def test_multinomial(anes):
    res = qt.MNLogit.from_formula(PARTY, anes).fit()
    assert_matches(res, R["multinomial"], 1e-5, 1e-6)
    assert_allclose(res.predict().iloc[0], R["multinomial"]["prob"], rtol=1e-5)


@pytest.mark.parametrize("link", ["Logit", "Probit"])
def test_ordered(link, anes):
    model, expected = (
        getattr(qt, "Ordered" + link).from_formula(PARTY, anes),
        R["ordered_" + link.lower()],
    )
    assert_matches(model.fit(), expected)
    assert_allclose(model.fit(cov_type="HC0").bse, expected["HC0"], rtol=1e-6)
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": "income"})
    assert_allclose(clustered.bse, expected["cluster"], rtol=1e-6)


def test_generalized_ordered(anes):
    res = qt.GeneralizedOrderedLogit.from_formula(PARTY, anes, free=["age"]).fit()
    assert_matches(res, R["generalized"])
