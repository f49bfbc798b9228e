"""Fits of real tables, against mgcv's ``gam(method="REML")``."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.smooths.make_references import REFERENCES
from tests.smooths.real import MODELS

MGCV = json.loads(REFERENCES.read_text())


@pytest.mark.parametrize("key", MODELS)
@pytest.mark.grid
def test_predictions_lie_within_a_tenth_of_a_standard_error(key):
    res, expected = MODELS[key].fit(), MGCV[key]
    gaps = res.predict(MODELS[key].points(), which="linear") - expected["linear"]
    # mgcv has an intercept, and holds its first cutpoint at -1.
    gaps -= res.params.filter(like="/").iloc[0] + 1 if key == "ordered" else 0
    assert np.abs(gaps / expected["se"]).max() < 0.1
    # It counts the coefficient of a numeric `by` as part of the smooth.
    assert_allclose(res.smooths.edf + (key == "varying"), expected["edf"], atol=0.1)


@pytest.mark.parametrize("key", ["wage", "kyphosis", "articles", "mcycle", "cycle"])
def test_with_a_canonical_link_the_criterion_is_mgcvs_own(key):
    res, expected = MODELS[key].fit(), MGCV[key]
    assert_allclose(res.smooths["lambda"], expected["sp"], 1e-3)
    assert_allclose(res.params["Intercept"], expected["intercept"], 1e-4)
    found = res.get_prediction(MODELS[key].points(), which="linear")
    assert_allclose(found.se, expected["se"], 1e-3)
    # Both tests are approximate, and mgcv averages two p-values where this averages statistics.
    assert_allclose(res.smooths.p_value, expected["p_value"], 0.1, 1e-4)


def test_wage():
    res = MODELS["wage"].fit()
    points = pd.DataFrame({"age": [25, 45, 65], "logwage": [4, 4.6, 5.3]})
    found = res.get_prediction(points, which="linear")
    assert res.smooths.edf.to_dict() == pytest.approx(
        {"s(age)": 1.793, "s(logwage)": 4.266}, abs=1e-3
    )
    assert_allclose(found.predicted, [-1.4259, 1.0269, 2.1416], atol=1e-4)
    assert_allclose(found.se, [0.1679, 0.0738, 0.2077], atol=1e-4)
    assert_allclose(res.aic, 2 * (1 + 1.793 + 4.266) - 2 * res.llf, atol=3e-3)
