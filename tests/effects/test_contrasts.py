"""Comparing averages, against marginaleffects and emmeans."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from tests.inference.references import DESIGNS, SAMPLE, from_r


@pytest.fixture(scope="module")
def res():
    return qt.Logit.from_formula("event ~ x + arm * sex", SAMPLE).fit()


CALLS = {
    "pairwise": lambda res: res.avg_predictions("arm", hypothesis="pairwise"),
    "sequential": lambda res: res.avg_slopes("x", by="arm", hypothesis="sequential"),
    "reference": lambda res: res.avg_predictions(by="arm", which="linear", hypothesis="reference"),
    "differences": lambda res: res.avg_comparisons("sex", by="arm", hypothesis="pairwise"),
    "lnor": lambda res: res.avg_comparisons("arm", comparison="lnor"),
    "lnratio": lambda res: res.avg_comparisons("arm", comparison="lnratio"),
}


@pytest.mark.parametrize("key", CALLS)
def test_against_marginaleffects(res, key):
    found = CALLS[key](res)[["estimate", "std_error", "p_value"]]
    assert_allclose(found.T, list(DESIGNS["effects"][key].values()), 2e-4)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("holm", "holm"),
        ("bonferroni", "bonferroni"),
        ("fdr_bh", "fdr"),
        ("tukey", "tukey"),
        ("single-step", "mvt"),
    ],
)
def test_against_emmeans(res, ours, theirs):
    found = res.avg_predictions(
        "arm", "balanced", which="linear", hypothesis="pairwise", adjust=ours
    )
    expected = DESIGNS["adjusted"][theirs]
    assert_allclose([found.estimate, found.std_error], [expected["estimate"], expected["se"]], 1e-6)
    # R integrates the multivariate normal by simulation, to 0.001.
    error = 2e-3 if theirs == "mvt" else 1e-5
    assert_allclose(found.p_value, expected["p"], atol=error)
    if theirs not in ("holm", "fdr"):
        assert_allclose(found.conf_low, expected["low"], atol=error)


def test_warpbreaks():
    res = qt.Poisson.from_formula("breaks ~ wool + tension", from_r("datasets", "warpbreaks")).fit()
    found = res.avg_predictions(
        {"tension": [*"HML"]}, "balanced", which="linear", hypothesis="pairwise", adjust="tukey"
    )
    assert_allclose(np.exp(found.estimate), [1.217949, 1.679487, 1.378947], 1e-6)
    assert_allclose([found.statistic[0], found.p_value[0]], [2.885, 0.0109], 4e-3)


def test_a_matrix_gives_a_difference_in_differences(res):
    found = res.avg_predictions({"arm": ["a", "b"], "sex": ["f", "m"]}, hypothesis=[1, -1, -1, 1])
    at = {(a, s): res.predict(SAMPLE.assign(arm=a, sex=s)).mean() for a in "ab" for s in "fm"}
    assert_allclose(found.estimate, at["b", "m"] - at["b", "f"] - at["a", "m"] + at["a", "f"])


def test_which_reaches_the_zero_part():
    res = qt.HurdlePoisson.from_formula("count ~ x | x", SAMPLE).fit()
    zeros = qt.Logit.from_formula("I(count == 0) ~ x", SAMPLE).fit()
    columns = ["estimate", "std_error"]
    for method in ("avg_slopes", "avg_comparisons", "avg_predictions"):
        found = getattr(res, method)("x", which="prob-zero")
        assert_allclose(found[columns], getattr(zeros, method)("x")[columns], 1e-6)


def test_only_what_needs_an_empty_cell_is_not_estimable():
    data = SAMPLE[(SAMPLE.arm != "c") | (SAMPLE.sex != "m")]
    with pytest.warns(qt.CollinearityWarning):
        res = qt.Logit.from_formula("event ~ arm * sex", data).fit()
    with pytest.warns(qt.CollinearityWarning):
        found = res.avg_predictions("arm", "balanced", hypothesis="pairwise", adjust="holm")
    assert found.estimate.notna().tolist() == found.p_value.notna().tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hypothesis": "pairs"}, "pairwise"),
        ({"hypothesis": [1, -1]}, "3"),
        ({"adjust": "tukey"}, "pairwise"),
        ({"adjust": "sidak"}, "holm"),
    ],
)
def test_refusals(res, options, message):
    with pytest.raises(ValueError, match=message):
        res.avg_predictions("arm", **options)
