"""A random intercept's maximum, wherever it lies, against integration on a fine fixed grid."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln, log_expit, log_ndtr, logsumexp

import quantal as qt

pytestmark = pytest.mark.grid

FORMULA = "y ~ x + (1 | g)"
ROW_LOGLIKES = {
    "Poisson": lambda y, eta: y * eta - np.exp(np.minimum(eta, 200)) - gammaln(y + 1),
    "Logit": lambda y, eta: log_expit((2 * y - 1) * eta),
    "Probit": lambda y, eta: log_ndtr((2 * y - 1) * eta),
}


def simulate(model, spread, intercept, size, n_groups=200, seed=0):
    rng = np.random.default_rng(seed)
    g, x = np.repeat(np.arange(n_groups), size), rng.normal(size=n_groups * size)
    eta = intercept + 0.5 * x + spread * rng.normal(size=n_groups)[g]
    if model == "Poisson":
        y = rng.poisson(np.exp(np.minimum(eta, 18 + 0.5 * x)))
    else:
        y = 1 * (eta > (rng.logistic if model == "Logit" else rng.normal)(size=len(g)))
    return pd.DataFrame({"y": y, "x": x, "g": g})


def integrated(model, data, params):
    """The log-likelihood, by the trapezoid rule in steps of a fifth of each group's own width."""
    intercept, slope, sd = params
    total = 0.0
    for y, x in zip(*(data[c].to_numpy().reshape(data.g.max() + 1, -1) for c in "yx"), strict=True):
        eta, width = intercept + slope * x, min(sd, len(y) ** -0.5 + 0.5)
        b = np.arange(-9 * sd - abs(intercept), 9 * sd + abs(intercept), width / 5)
        if model == "Poisson" and y.sum() > 20:
            width = min(y.sum() ** -0.5, sd)
            b = np.log(y.sum() / np.exp(eta).sum()) + np.arange(-150, 151) * width / 5
        rows = ROW_LOGLIKES[model](y[:, None], eta[:, None] + b).sum(axis=0)
        total += logsumexp(rows - (b / sd) ** 2 / 2) + np.log(width / 5 / sd / np.sqrt(2 * np.pi))
    return total


def assert_is_the_maximum(model, data, res):
    params, root = res.params.to_numpy(), np.linalg.cholesky(res.cov_params())
    assert res.converged
    assert res.llf == pytest.approx(integrated(model, data, params), abs=2e-3)
    # Along these axes a unit is a standard error, so a slope is a distance from the maximum.
    for axis in 0.02 * root.T:
        ends = [integrated(model, data, params + sign * axis) for sign in (-1, 1)]
        assert abs(ends[1] - ends[0]) / 0.04 < 3e-3


GRID = [
    pytest.param(*point, marks=[pytest.mark.thorough] * bool(i % 7))
    for i, point in enumerate(itertools.product(ROW_LOGLIKES, (2, 8, 20), (-10, 0), (2, 5, 20)))
    if point[1:3] != (2, -10)
]


@pytest.mark.parametrize(("model", "spread", "intercept", "size"), GRID)
def test_against_direct_integration(model, spread, intercept, size):
    data = simulate(model, spread, intercept, size)
    assert_is_the_maximum(model, data, getattr(qt, model).from_formula(FORMULA, data).fit())


@pytest.mark.thorough
def test_a_finite_spread_far_beyond_the_usual():
    data = simulate("Logit", 60, 0, 5, 400)
    res = qt.Logit.from_formula(FORMULA, data).fit()
    assert res.params["sd:g"] > 30
    assert_is_the_maximum("Logit", data, res)


@pytest.mark.parametrize("slope", [0, 0.3])
def test_an_infinite_spread_is_the_likelihoods_own(slope):
    data = simulate("Logit", 1, 0, 4, 60)
    data["y"] = 1 * (slope * data.x + np.random.default_rng(1).normal(size=60)[data.g] > 0)
    with pytest.warns(qt.ConvergenceWarning, match="runs away"):
        res = qt.Logit.from_formula(FORMULA, data).fit()
    assert res.params["sd:g"] == np.inf
    # The pooled fit's likelihood is far lower.
    assert res.llf > qt.Logit.from_formula("y ~ x", data).fit().llf + 50


def test_one_group_that_varies_keeps_the_spread_finite():
    data = pd.DataFrame({"g": np.arange(1600) // 2, "y": np.arange(1600) // 2 % 2})
    data.loc[0, "y"] = 1
    with pytest.warns(qt.ConvergenceWarning, match="can no longer be followed"):
        res = qt.Logit.from_formula("y ~ (1 | g)", data).fit()
    assert 200 < res.params["sd:g"] < np.inf
    assert not res.converged


@pytest.mark.parametrize("model", ["Logit", "Poisson", "NegativeBinomial", "OrderedLogit"])
@pytest.mark.parametrize("term", ["d", "I(1 - d)"])
@pytest.mark.parametrize("n_groups", [100, 5000])
def test_beside_a_separated_dummy(model, term, n_groups):
    data = simulate("Logit" if model == "Logit" else "Poisson", 1.5, 0, 6, n_groups)
    data["y"] *= 1 + (model == "NegativeBinomial") * (data.index % 3)
    data["d"] = 1 * (data.index % 25 == 0)
    data["y"] = (data.y * (1 - data.d)).clip(upper=2 if model == "OrderedLogit" else None)
    cls = getattr(qt, model)
    with pytest.warns(qt.SeparationWarning, match=r"d\)?'"):
        res = cls.from_formula(f"y ~ x + {term} + (1 | g)", data).fit()
    rest = cls.from_formula(FORMULA, data[data.d == 0]).fit()
    shared = ["x", "sd:g"]
    assert not res.converged
    assert_allclose((res.params - rest.params)[shared] / rest.bse[shared], 0, atol=2e-3)
    assert_allclose(res.bse[shared], rest.bse[shared], rtol=2e-3)


@pytest.mark.parametrize("model", ["Poisson", "OrderedProbit"])
def test_groups_that_are_all_alike_have_no_spread(model):
    data = pd.DataFrame({"g": np.arange(200) // 4, "x": [0, 0, 1, 1] * 50, "y": [1, 3, 2, 4] * 50})
    with pytest.warns(qt.BoundaryWarning, match="variance is 0"):
        res = getattr(qt, model).from_formula(FORMULA, data).fit()

    plain = getattr(qt, model).from_formula("y ~ x", data).fit()
    assert_allclose(res.params, [*plain.params, 0], atol=1e-9)
