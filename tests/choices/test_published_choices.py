"""Figures from Biogeme, R's survival, xlogit, and Train and Croissant."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import quantal as qt

SWISS = {"groups": "trip", "alternatives": "mode", "base": "swissmetro", "available": "available"}


def check(res, llf, params, errors, atol=2e-6):
    assert_allclose(res.llf, llf, atol=atol)
    assert_allclose([res.params, res.bse], [params, errors], atol=atol)


def test_swissmetro(real_data):
    data, formula = real_data("swissmetro.csv"), "chosen ~ cost + time"
    res = qt.ConditionalLogit.from_formula(formula, data, **SWISS).fit()
    check(
        res,
        -5331.252007,
        [-1.083791, -1.277860, -0.154632, -0.701187],
        [0.051830, 0.056883, 0.043235, 0.054874],
    )
    res = qt.NestedLogit.from_formula(formula, data, nests={"old": ["car", "train"]}, **SWISS).fit(
        cov_type="HC0"
    )
    check(
        res,
        -5236.900014,
        [-0.85667, -0.89866, -0.16716, -0.51195, 0.48684],
        [0.0600, 0.1071, 0.0545, 0.0791, 0.0389],
        6e-5,
    )
    res = qt.MixedLogit.from_formula(formula, data, random={"time": "normal"}, **SWISS).fit()
    assert_allclose(res.params, [-1.286, -2.26, 0.137, -0.402, 1.66], atol=0.01)
    assert_allclose(res.llf, -5214.9, atol=0.1)


def test_travel_mode(real_data):
    res = qt.ConditionalLogit.from_formula(
        "choice ~ gcost + wait + I(income * (mode == 'air'))", real_data("travel_mode.csv"),
        groups="individual", alternatives="mode", base="car",
    ).fit()  # fmt: skip
    params = [-0.01550153, -0.09612480, 0.01328703, 5.207443, 3.163194, 3.869043]
    check(
        res, -199.128369, params, [0.00440799, 0.01043985, 0.01026241, 0.779055, 0.450266, 0.443127]
    )


def test_heating_from_a_wide_table(real_data):
    data = pd.wide_to_long(real_data("heating.csv"), ["ic", "oc"], "idcase", "system", ".", r"\w+")
    res = qt.ConditionalLogit.from_formula(
        "depvar ~ ic + oc | 0", data.reset_index(), groups="idcase", alternatives="system"
    ).fit()
    assert_allclose(
        [res.params, res.bse], [[-0.0062319, -0.0045801], [0.0003528, 0.0003222]], atol=1e-7
    )
    assert_allclose(res.llf, -1095.237, atol=1e-3)


def test_electricity(real_data):
    random = dict.fromkeys(["pf", "cl", "loc", "wk", "tod", "seas"], "normal")
    model = qt.MixedLogit.from_formula(
        "choice ~ " + "+".join(random), real_data("electricity.csv"), groups="chid", panel="id",
        random=random, n_draws=600, draws="halton",
    )  # fmt: skip
    means = [-0.9996286, -0.2355334, 2.2307891, 1.6251657, -9.6067367, -9.7892800]
    published = [*means, 0.2357813, 0.4025377, 1.9262893, -1.2192931, 2.3354462, -1.4200913]
    assert_allclose(model.loglike(published), -3888.413414, atol=1e-5)
    res = model.fit()
    assert (res.params.iloc[6:] > 0).all()
    assert_allclose(model.loglike(res.params), res.llf, rtol=1e-13)
    assert_allclose(res.params.iloc[:6], means, rtol=0.1)


@pytest.mark.parametrize(
    ("groups", "llf", "params", "errors"),
    [
        ("stratum", -64.202237, [1.985876, 1.409012], [0.352444, 0.360712]),
        ("pooled.stratum", -74.155494, [2.027885, 1.426510], [0.346010, 0.350275]),
    ],
)
def test_infert(real_data, groups, llf, params, errors):
    model = qt.ConditionalLogit.from_formula(
        "case ~ spontaneous + induced", real_data("infert.csv"), groups=groups
    )
    check(model.fit(), llf, params, errors)


def test_psid(real_data):
    data = real_data("psid.csv")
    res = qt.ConditionalLogit.from_formula(
        "LFP ~ KID1 + KID2 + KID3 + np.log(INCH)", data, groups="ID"
    ).fit()
    check(
        res,
        -2286.909297,
        [-1.081460, -0.517714, 0.005202, -0.323801],
        [0.089301, 0.079713, 0.056659, 0.087329],
    )
    assert np.isfinite(res.predict()).sum() == 5976
