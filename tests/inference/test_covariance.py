"""Covariances of every model, against their formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from quantal._inference import clusters
from tests.cases import BY_NAME, CASES, differences, flat

GROUPS = np.arange(400) % 23


def pieces(sample, res):
    """The inverse information and the row scores, from the textbook likelihood."""
    params = flat(res.params)
    scores = differences(lambda p: sample.case.loglikeobs(p, sample.y, sample.x), params)
    return np.linalg.inv(-res.model.hessian(params)), scores


def cluster_meat(scores, groups):
    totals = np.array([scores[groups == g].sum(axis=0) for g in np.unique(groups)])
    return totals.T @ totals


# The bread of the other two is not their inverse Hessian.
@pytest.mark.parametrize("case", [c for c in CASES if c.kind not in ("linear", "firth")], ids=str)
def test_sandwiches(case):
    sample = case.simulate()
    bread, scores = pieces(sample, sample.fit())
    n, k = scores.shape
    outer, grouped = scores.T @ scores, bread @ cluster_meat(scores, GROUPS) @ bread
    for cov_type, cov_kwds, expected in [
        ("OPG", None, np.linalg.inv(outer)),
        ("hc0", None, bread @ outer @ bread),
        ("HC1", None, bread @ outer @ bread * n / (n - k)),
        ("Cluster", {"groups": GROUPS}, grouped * 23 / 22 * (n - 1) / (n - k)),
        ("cluster", {"groups": GROUPS, "use_correction": "stata"}, grouped * 23 / 22),
        ("cluster", {"groups": GROUPS, "use_correction": False}, grouped),
    ]:
        actual = sample.fit(cov_type=cov_type, cov_kwds=cov_kwds).cov_params()
        assert_allclose(actual, expected, rtol=1e-6, atol=1e-6 * np.diag(expected).min())


@pytest.mark.filterwarnings("ignore:Standard errors from only")
def test_cluster_labels_of_any_kind_and_number(monkeypatch):
    sample = BY_NAME["poisson"].simulate()

    def errors(groups):
        return sample.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse

    expected = errors(GROUPS)
    for labels in (GROUPS * 2**55, GROUPS / 7, GROUPS.astype(str), [f"g{g}" for g in GROUPS]):
        assert_allclose(errors(labels), expected)
    other = np.arange(400) % 7
    assert_allclose(errors(np.c_[GROUPS, other]), errors([GROUPS.astype(str), other]))
    monkeypatch.setattr(clusters, "_TOTAL_CELLS", 20)
    assert_allclose(errors(GROUPS), expected)


def test_sampling_weights_are_robust_and_free_of_scale(kind):
    sample, weights = kind.simulate(), np.random.default_rng(0).uniform(0.2, 3, 400)
    res, tiny, huge = (sample.model(prob_weights=weights * c).fit() for c in (1, 1e-12, 1e12))
    assert res.cov_type == "HC0"
    assert res.nobs == 400
    for other in (tiny, huge):
        assert_allclose(other.params, res.params, rtol=1e-7)
        assert_allclose(other.bse, res.bse, rtol=1e-6)
    equal = sample.model(prob_weights=np.full(400, 7)).fit()
    assert_allclose(equal.bse, sample.fit(cov_type="HC0").bse, rtol=1e-6)


def test_leverage_corrections_need_a_single_predictor():
    with pytest.raises(ValueError, match="single linear predictor"):
        BY_NAME["nb2"].simulate().fit(cov_type="HC3")


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (np.zeros(400), "only one cluster"),
        (np.arange(399), "399 rows"),
        (np.zeros((400, 13)), "13 "),
        (np.r_[GROUPS[1:], np.nan], "missing in row 399"),
        ("family", "from_formula"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises(qt.DataError, match=message):
        BY_NAME["logit"].simulate().fit(cov_type="cluster", cov_kwds={"groups": groups})


@pytest.mark.parametrize("kernel", ["bartlett", "uniform"])
def test_autocorrelation(kind, kernel, monkeypatch, tmp_path):
    monkeypatch.setattr("quantal._inference.autocorrelation._BLOCK_CELLS", 500)
    model = kind.simulate().model()
    plain = model.fit()
    res = plain.with_cov("HAC", {"maxlags": 3, "kernel": kernel, "scaling_factor": 2})
    lags = np.abs(np.arange(400)[:, None] - np.arange(400))
    weights = np.maximum(1 - lags / 4, 0) if kernel == "bartlett" else lags <= 3
    if kind.kind == "firth":
        scores = model.exog * (model.endog - plain.predict())[:, None]
    else:
        scores = model.score_obs(plain.params) * (
            plain.ssr / 400 / plain.scale if kind.kind == "linear" else 1
        )
    bread = plain.cov_params()
    assert_allclose(
        res.cov_params(), 2 * bread @ scores.T @ weights @ scores @ bread, rtol=1e-5, atol=1e-9
    )
    res.save(tmp_path / "model.json")
    assert "up to lag 3" in str(qt.load(tmp_path / "model.json").summary())


@pytest.mark.filterwarnings("ignore:Standard errors from only")
def test_options_of_degrees_of_freedom_and_lags(anes, tmp_path):
    res = qt.OLS.from_formula("age ~ selfLR", anes).fit()
    res.with_cov("cluster", {"groups": "educ", "df_correction": False}).save(
        tmp_path / "model.json"
    )
    assert qt.load(tmp_path / "model.json").wald_test("selfLR = 0").df_denom == 942
    assert res.with_cov("cluster", {"groups": "educ"}).t_test("selfLR = 0").df == 6
    for options, message in (
        ({}, "needs cov_kwds"),
        ({"maxlags": -1}, "maxlags must"),
        ({"maxlags": 1, "scaling_factor": 0}, "positive"),
    ):
        with pytest.raises(ValueError, match=message):
            res.with_cov("HAC", options)
    with pytest.raises(qt.DataError, match="time order"):
        qt.OLS.from_formula("age ~ selfLR", anes, freq_weights="educ").fit(
            cov_type="HAC", cov_kwds={"maxlags": 1}
        )
