"""The negative binomial likelihood may have several maxima in alpha."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import quantal as qt
from tests.cases import BY_NAME

POISSON_FORM = {
    "nb2": "poisson", "nb1": "poisson", "truncated-nb2": "truncated-poisson",
    "truncated-nb1": "truncated-poisson", "hurdle-nb2": "hurdle-poisson", "zinb2": "zip",
    "zinb1-probit": "zip-probit",
}  # fmt: skip
TWO_GROUPS = pd.DataFrame(
    {"y": [5007, 5050, 4980, 5051, 0, 0, 0, 3, 7, 2, 0, 1, 0, 5, 0, 0], "g": [1] * 4 + [0] * 12}
)


def quietly(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(**options)


def mixture(name, seed):
    """A few large counts with little dispersion, and many small ones with much."""
    rng = np.random.default_rng(seed)
    n_large, n_small = rng.integers(3, 12), rng.integers(10, 40)
    g, x = np.r_[np.ones(n_large), np.zeros(n_small)], rng.normal(size=n_large + n_small)
    mean = np.where(g, 10 ** rng.uniform(2, 4.5), rng.uniform(1, 4)) * np.exp(x / 5)
    alpha = np.where(g, 10 ** rng.uniform(-6, -2.5), rng.uniform(0.7, 4))
    y = rng.poisson(mean * rng.gamma(1 / alpha, alpha))
    y[-3:] = 0, 2, 3
    frame = pd.DataFrame({"y": y, "g": g, "x": x})
    return frame[frame.y > 0] if name.startswith("truncated") else frame


def dense_profile(case, frame):
    """The most that SciPy finds for the textbook likelihood, at each of many alphas."""
    if case.kind == "hurdle":
        share, positive = (frame.y > 0).mean(), frame[frame.y > 0]
        zero_part = -len(frame) * (special.entr(share) + special.entr(1 - share))
        return zero_part + dense_profile(BY_NAME[f"truncated-{case.counts}"], positive)
    y, x = frame.y.to_numpy(), np.c_[1 - frame.g, frame.g, frame.x]

    def loss(params, alpha):
        mu = np.exp(x @ params[:3])
        size = 1 / alpha if case.counts == "nb2" else mu / alpha
        log_zero = -size * np.log1p(mu / size)
        rising = np.where(y, -special.betaln(size, np.maximum(y, 1)) - np.log(np.maximum(y, 1)), 0)
        values = rising + log_zero - y * np.log1p(size / mu)
        if case.kind == "truncated":
            values -= np.log(-np.expm1(log_zero))
        if case.kind == "inflated":
            values -= np.logaddexp(0, params[3])
            values = np.where(y, values, np.logaddexp(values, -np.logaddexp(0, -params[3])))
        return -values.sum()

    start = np.r_[np.log(frame.groupby("g").y.mean()), 0.2, [-1.0] * (case.kind == "inflated")]
    alphas = np.geomspace(*((1e-7, 20) if case.counts == "nb2" else (1e-3, 1e3)), 40)
    with np.errstate(all="ignore"):
        return -np.array([optimize.minimize(loss, start, (alpha,)).fun for alpha in alphas])


def check_mixture(name, seed):
    frame, case = mixture(name, seed), BY_NAME[name]
    res, limit = (
        quietly(c.from_formula(frame, "g + x", "1")) for c in (case, BY_NAME[POISSON_FORM[name]])
    )
    assert res.llf >= limit.llf - 1e-6
    profile = dense_profile(case, frame)
    is_peak = (profile[1:-1] > profile[:-2]) & (profile[1:-1] > profile[2:])
    assert res.llf >= max([profile[0], *profile[1:-1][is_peak]]) - 1e-5


@pytest.mark.parametrize("name", POISSON_FORM)
def test_against_a_dense_profile(name):
    for seed in range(3):
        check_mixture(name, seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3, 150))
@pytest.mark.parametrize("name", POISSON_FORM)
def test_against_many_dense_profiles(name, seed):
    check_mixture(name, seed)


@pytest.mark.parametrize("repeats", [1, 300, 10_000])
@pytest.mark.parametrize("start", [None, [0.4, 8.0, 1.0]])
def test_the_poisson_limit_is_the_higher(repeats, start):
    frame = pd.concat([TWO_GROUPS] * repeats).sample(frac=1, random_state=0)
    with pytest.warns(qt.BoundaryWarning, match="alpha is 0"):
        res = qt.NegativeBinomial.from_formula("y ~ g", frame).fit(start)
    assert res.converged
    assert_allclose(res.llf / repeats, -47.578165, atol=1e-6)
    assert_allclose(res.params, [np.log(1.5), np.log(5022 / 1.5), 0])


@pytest.mark.parametrize("name", POISSON_FORM)
def test_many_rows_reach_the_maximum_of_few(name):
    import dask.dataframe as dd

    for seed in range(6):
        frame = mixture(name, seed)
        few = quietly(BY_NAME[name].from_formula(frame, "g + x", "1"))
        many = pd.concat([frame] * 1000, ignore_index=True).sample(frac=1, random_state=seed)
        data = dd.from_pandas(many, 2, sort=False) if (name, seed) == ("nb2", 0) else many
        res = quietly(BY_NAME[name].from_formula(data, "g + x", "1"))
        assert_allclose(res.llf / 1000, few.llf, atol=1e-6)


def test_heavy_rows_that_a_sample_misses():
    rng = np.random.default_rng(0)
    light = pd.DataFrame({"y": rng.negative_binomial(1, 0.4, 40_000), "g": 0, "w": 1})
    frame = pd.concat([light[:777], TWO_GROUPS[:4].assign(w=10_000), light[777:]])
    res, limit = (
        quietly(cls.from_formula("y ~ g", frame, freq_weights="w"), start_params=start)
        for cls, start in ((qt.NegativeBinomial, [0.4, 8.0, 1.0]), (qt.Poisson, None))
    )
    assert_allclose(res.llf, limit.llf)


def test_two_maxima_of_a_zero_inflated_model(real_data):
    data = real_data("zinb_two_maxima.csv")
    res = qt.ZeroInflatedNegativeBinomialP.from_formula("y ~ x + g | x + g", data).fit()
    assert_allclose(res.llf, -147.815977, atol=1e-6)
    assert_allclose(res.params["alpha"], 0.9756, atol=1e-4)
