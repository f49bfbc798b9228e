"""Paths against R's glmnet, at a tight threshold."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantal as qt
from tests.shrinkage.survey import survey

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "paths.json").read_text())
CLASSES = {
    "binomial": qt.Logit,
    "trials": qt.Logit,
    "poisson": qt.Poisson,
    "gaussian": qt.OLS,
    "multinomial": qt.MNLogit,
}
FORMS = {
    "lasso": {},
    "ridge": {"l1_ratio": 0},
    "unscaled": {"l1_ratio": 0.7, "standardize": False},
    "origin": {"l1_ratio": 0.5},
    "everything": {"l1_ratio": 0.4, "penalty_factor": [1, 0, 2.5, 0.5, np.inf, 1]},
}


@pytest.mark.parametrize("name", REFERENCE)
def test_path(name):
    (family, form), expected = name.split(), REFERENCE[name]
    options = {"prob_weights": "weight", "offset": "shift"} if form == "everything" else {}
    outcome, options = (
        ("successes", options | {"trials": "trials"}) if family == "trials" else (family, options)
    )
    formula = f"{outcome} ~ {int(form != 'origin')} + x1 + x2 + x3 + x4 + x5 + x6"
    model = CLASSES[family].from_formula(formula, survey(), **options)
    cv = "fold" if "loss" in expected else None
    path = model.fit_path(n_lambdas=5, min_ratio=0.002, cv=cv, **FORMS[form])
    assert_allclose(path.lambdas, expected["lambdas"], rtol=1e-6)

    theirs = np.array(expected["params"])[..., form == "origin" :]
    ours = path.params.to_numpy()
    if family == "multinomial":
        theirs = theirs.swapaxes(0, 1)
        assert_allclose(ours, (theirs[:, 1:] - theirs[:, :1]).reshape(5, -1), rtol=0, atol=1e-6)
        # glmnet leaves the common level of an unpenalised column where its steps end.
        is_free = np.arange(theirs.shape[2]) == (2 if form == "everything" else -1)
        ours, theirs = path.params_by_level, theirs - is_free * theirs.mean(axis=1, keepdims=True)
    assert_allclose(ours, theirs, rtol=0, atol=1e-6)
    assert_array_equal(ours[1:] == 0, theirs[1:] == 0)
    if cv:
        assert_allclose([path.cv_loss, path.cv_se], [expected["loss"], expected["se"]], atol=1e-6)
        assert_allclose([path.lambda_min, path.lambda_1se], expected["chosen"], rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "expected"), [("Logit", 130.6237533), ("Poisson", 478.5477431), ("OLS", 157.6444114)]
)
def test_a_ridge_with_an_unpenalised_column_starts_where_glmnets_does(model, expected):
    i = np.arange(300)
    x = np.c_[np.ones(300), np.sin(i), np.cos(2 * i) + np.sin(i) / 2, np.sin(3 * i + 1)]
    eta, noise = x[:, 1] + x[:, 2] / 2, np.sin(7 * i**2)
    y = eta + 1.5 * noise > 0 if model == "Logit" else np.round(np.exp(eta + noise))
    path = getattr(qt, model)(y, x).fit_path(l1_ratio=0, penalty_factor=[0, 0, 1.5, 1.5])
    assert path.lambdas[0] == pytest.approx(expected, rel=1e-6)
