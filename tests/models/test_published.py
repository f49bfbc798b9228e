"""Published tables, to the digits that they show."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import quantal as qt

# Treisman, "Russia's Billionaires" (2016): estimates, HC0 errors, and (n, log-likelihood, R2).
BILLIONAIRES = {
    "lngdppc + lnpop + gattwto08": (
        [-29.0495, 1.0839, 1.1714, 0.0060],
        [2.578, 0.138, 0.097, 0.007],
        (197, -438.540, 0.8574),
    ),
    "lngdppc + lnpop + gattwto08 + lnmcap08 + rintr + topint08": (
        [-19.444, 0.717, 0.806, 0.007, 0.399, -0.010, -0.051],
        [4.820, 0.244, 0.213, 0.006, 0.172, 0.010, 0.011],
        (131, -259.731, 0.9007),
    ),
    "lngdppc + lnpop + gattwto08 + lnmcap08 + rintr + topint08 + nrrents + roflaw": (
        [-20.858, 0.737, 0.929, 0.004, 0.286, -0.009, -0.058, -0.005, 0.203],
        [4.255, 0.233, 0.195, 0.006, 0.167, 0.010, 0.012, 0.010, 0.372],
        (131, -256.024, 0.9021),
    ),
}
JAIL = "atleastone ~ -1 + Race + Sex + Age"
APPLY = ["unlikely", "somewhat likely", "very likely"]


def assert_rounds_to(actual, expected, decimals):
    assert_allclose(actual, expected, rtol=0, atol=0.5 * 10.0**-decimals)


@pytest.mark.parametrize("terms", BILLIONAIRES)
def test_billionaires(terms, real_data, isa):
    data = real_data("billionaires_2008.csv").set_index("country")
    res = qt.Poisson.from_formula(f"numbil0 ~ {terms}", data).fit(cov_type="HC0")
    params, bse, (nobs, llf, prsquared) = BILLIONAIRES[terms]
    assert_rounds_to(res.params, params, 4 if nobs == 197 else 3)
    assert_rounds_to(res.bse, bse, 3)
    assert_rounds_to(res.llf, llf, 3)
    assert_rounds_to(res.prsquared, prsquared, 4)
    assert res.nobs == nobs
    if "roflaw" in terms:
        assert "Russia" in res.resid_response.idxmax()
        assert_rounds_to(res.resid_response.max(), 49.58, 2)


def test_jail_logit(real_data, isa):
    res = qt.Logit.from_formula(JAIL, real_data("jail_traffic.csv")).fit()
    assert_rounds_to(
        res.params, [-4.389865, -1.876550, -2.804549, -3.043226, 0.739834, 0.007705], 6
    )
    assert_rounds_to(res.bse, [0.523613, 0.144601, 0.173349, 0.147160, 0.105380, 0.003186], 6)
    assert_rounds_to(res.deviance, 4668.728, 3)
    assert_rounds_to(res.llr, 313.99, 2)
    assert (res.nobs, res.df_model) == (5916, 5)


def test_jail_probit(real_data, isa):
    res = qt.Probit.from_formula(JAIL, real_data("jail_traffic.csv")).fit(information="expected")
    assert_rounds_to(
        res.params, [-2.379297, -1.093878, -1.619120, -1.741258, 0.394032, 0.004493], 6
    )
    assert_rounds_to(res.bse, [0.228148, 0.077919, 0.092273, 0.077548, 0.054464, 0.001763], 6)
    assert_rounds_to(res.deviance, 4668.329, 3)


def test_graduate_school(real_data):
    data = real_data("graduate_school.csv")
    res = qt.OrderedLogit.from_formula("apply ~ pared + public + gpa", data, levels=APPLY).fit()
    assert_rounds_to(res.slopes, [1.047664, -0.058683, 0.615746], 6)
    assert_rounds_to(res.bse[:3], [0.265789, 0.297859, 0.260631], 6)
    assert_rounds_to(res.cutpoints, [2.203323, 4.298767], 6)
    assert_rounds_to(res.cutpoints_se, [0.779535, 0.804315], 6)
    assert_rounds_to(res.llf, -358.51244, 5)


@pytest.mark.parametrize(
    ("cls", "llf", "count", "zero", "alpha"),
    [
        (qt.ZeroInflatedPoisson, -55344.48442, (1.11821, 0.009558), (-0.65814, 0.038349), None),
        (
            qt.ZeroInflatedNegativeBinomialP,
            -43491.84607,
            (0.77272, 0.022530),
            (-2.4942, 0.22377),
            1.21797,
        ),
        (qt.HurdlePoisson, -55344.74388, (1.11823, 0.009577), (0.53426, 0.036188), None),
        (
            qt.HurdleNegativeBinomial,
            -43331.03746,
            (0.54553, 0.033185),
            (0.53426, 0.036188),
            1.87011,
        ),
    ],
)
def test_rand_two_part_models(cls, llf, count, zero, alpha, rand):
    terms = "lncoins + idp + disea"
    res = cls.from_formula(f"mdvis ~ {terms} | {terms}", rand).fit()
    params, bse = np.asarray(res.params), np.asarray(res.bse)
    assert_rounds_to(res.llf, llf, 5)
    assert_rounds_to(params[4], count[0], 5)
    assert_rounds_to(params[0], zero[0], 4 if abs(zero[0]) > 1 else 5)
    assert_allclose(bse[[4, 0]], [count[1], zero[1]], rtol=1e-3)
    if alpha:
        assert_rounds_to(res.params["alpha"], alpha, 5)
