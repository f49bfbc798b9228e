"""Seeded simulations of each test: its size under the null, and its power under an alternative."""

import warnings

import numpy as np
import pytest

import quantal as qt
from quantal import diagnostics as d

N = 600


def binary(rng, x, wrong):
    return qt.Logit(rng.logistic(size=N) < x[:, 1] + wrong * (x[:, 1] ** 2 - 1), x).fit()


def grouped(rng, x, wrong):
    p = 1 / (1 + np.exp(-0.5 * x[:40, 1] - wrong * rng.normal(0, 0.5, 40)))
    return qt.Logit(rng.binomial(60, p), x[:40], trials=np.full(40, 60)).fit()


def dispersed(rng, x, wrong):
    return qt.Poisson(
        rng.poisson(np.exp(1 + 0.3 * x[:, 1]) * rng.gamma(4, 0.25, N) ** wrong), x
    ).fit()


def inflated(rng, x, wrong, cls=qt.Poisson):
    mean = np.exp(0.6 + 0.25 * x[:, 1]) * (1 if cls is qt.Poisson else 2 * rng.gamma(4, 0.25, N))
    return cls(rng.poisson(mean) * (rng.random(N) > 0.15 * wrong), x).fit()


def ordered(rng, x, wrong):
    noise = rng.logistic(size=N) * np.exp(0.4 * wrong * x[:, 1])
    return qt.OrderedLogit(np.digitize(0.6 * x[:, 1] + noise, [-1, 0, 1]), x[:, 1:]).fit()


def nested(rng, x, wrong):
    """A nested logit, in which 1 and 2 are close substitutes under the alternative."""
    spread = 0.3 if wrong else 1
    within = np.c_[x[:, 1], 0.3 * x[:, 2] - x[:, 1]] / spread
    in_nest = spread * np.logaddexp(*within.T) + x[:, 2] > rng.logistic(size=N)
    return qt.MNLogit(in_nest * (1 + (within + rng.gumbel(size=(N, 2))).argmax(axis=1)), x).fit()


def rivals(rng, x, wrong):
    """Under the null, each model has one of two equally important columns."""
    y = rng.logistic(size=N) < x[:, 1] * (1 + wrong) + x[:, 2]
    return [qt.Logit(y, x[:, [0, j]]).fit() for j in (1, 2)]


# The lowest and highest size that is accepted. A wide range is one that the docs own up to.
EXACT, CONSERVATIVE, UNRELIABLE = (0.025, 0.078), (0, 0.06), (0, 0.3)
TESTS = {
    "hosmer_lemeshow": (binary, d.hosmer_lemeshow, EXACT),
    "heatmap_fit": (binary, lambda r: d.heatmap_fit(r, nrep=199, seed=0), CONSERVATIVE),
    "pearson": (grouped, d.pearson_gof, EXACT),
    "deviance": (grouped, lambda r: d.pearson_gof(r, "deviance"), EXACT),
    "cameron-trivedi": (dispersed, d.overdispersion, (0.015, 0.07)),
    "alpha": (dispersed, lambda r: d.overdispersion(r, "lr"), EXACT),
    "dispersion": (dispersed, lambda r: d.overdispersion(r, "pearson"), EXACT),
    "zero_inflation": (inflated, d.zero_inflation, EXACT),
    "zero_inflation in NB": (lambda *a: inflated(*a, qt.NegativeBinomial), d.zero_inflation, EXACT),
    "brant": (ordered, d.brant, EXACT),
    "hausman_mcfadden": (nested, lambda r: d.hausman_mcfadden(r, 0), UNRELIABLE),
    "vuong": (rivals, lambda fits: d.vuong(*fits), EXACT),
}


def rejection_rate(name, wrong, n_draws):
    simulate, test, _ = TESTS[name]
    rng = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qt.BoundaryWarning)
        designs = (np.c_[np.ones(N), rng.normal(size=(N, 2))] for _ in range(n_draws))
        return np.mean([test(simulate(rng, x, wrong)).pvalue < 0.05 for x in designs])


@pytest.mark.slow
@pytest.mark.parametrize("name", TESTS)
def test_size(name):
    low, high = TESTS[name][2]
    assert low <= rejection_rate(name, False, 600) <= high


@pytest.mark.parametrize("name", TESTS)
def test_power(name):
    assert rejection_rate(name, True, 20) >= 0.8
