"""Figures from R's fixest, bife and alpaca, and Stata's ppmlhdfe."""

import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantal as qt

GRAVITY = "~ np.log(dist_km) | Origin + Destination + Product + Year"
TWO_WAY = {"cov_type": "cluster", "cov_kwds": {"groups": ["Origin", "Destination"]}}


def test_trade(real_data):
    trade = real_data("trade.csv.gz")
    res = qt.Poisson.from_formula("Euros" + GRAVITY, trade).fit(**TWO_WAY)
    by_product = res.with_cov("cluster", {"groups": "Product"})
    assert_allclose(
        [res.params, res.bse, by_product.bse], [[-1.527874], [0.130734], [0.098294]], atol=1e-6
    )
    res = qt.NegativeBinomial.from_formula("Euros" + GRAVITY, trade).fit(**TWO_WAY)
    assert_allclose(res.params, [-1.710774, 1.822198], atol=2e-6)
    assert_allclose(res.bse.iloc[0], 0.1773, atol=5e-5)
    res = qt.OLS.from_formula("np.log(Euros)" + GRAVITY, trade).fit(**TWO_WAY)
    bare = res.with_cov("cluster", TWO_WAY["cov_kwds"] | {"use_correction": False})
    assert_allclose(
        [res.params, res.bse, bare.bse], [[-2.169876], [0.171367], [0.165494]], atol=1e-6
    )


def test_psid(real_data):
    formula = "LFP ~ KID1 + KID2 + KID3 + np.log(INCH) | ID + TIME"
    res = qt.Probit.from_formula(formula, real_data("psid.csv")).fit(information="expected")
    assert res.nobs == 5976
    assert_allclose(res.params, [-0.676910, -0.344382, -0.007044, -0.234136], atol=1e-6)
    assert_allclose(res.bse, [0.056302, 0.049897, 0.035344, 0.054403], atol=1e-6)
    assert "bias_corrected()" in str(res.summary())
    corrected = res.bias_corrected()
    assert_allclose(corrected.params, [-0.596285, -0.303346, -0.006117, -0.207061], atol=1e-4)
    assert "bias_corrected()" not in str(corrected.summary())


@pytest.mark.filterwarnings("ignore:Dropped", "ignore:'y' is not a count")
@pytest.mark.parametrize("number", range(1, 19))
def test_separation(number, real_data):
    data = real_data(f"separation/{number:02}.csv").assign(everyone=0)
    terms = [c for c in data if c.startswith("x")] or ["1"]
    factors = [c for c in data if c.startswith("id")] or ["everyone"]
    res = qt.Poisson.from_formula(f"y ~ {'+'.join(terms)} | {'+'.join(factors)}", data).fit()
    assert_array_equal(res.separated, data.separated)
    assert res.converged
