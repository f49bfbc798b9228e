"""The densities of amounts and proportions, and Tweedie's tails, against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout, Predictor
from quantal._families.beta import Beta
from quantal._families.gamma import Gamma
from quantal._families.tweedie import POWERS, Tweedie


def kernel(family, y, equations, backend):
    """Each equation is an offset, and a coefficient of 0 on a column of ones."""
    n = len(equations)
    rows = Rows((Matrix.ones(len(y)),) * n, np.array(y), tuple(np.asarray(equations, float)))
    predictors = [Predictor(k, 0, 1, k, offset=k) for k in range(n)]
    return Engine(backend).bind(rows, Layout.of(family, predictors, [1] * n))


def tweedie(y, eta, log_phi, p):
    """The Poisson mixture of gammas. Where it has very many terms, their sum is an integral."""
    y, p = mp.mpf(y), mp.mpf(p)
    rate, shape = mp.exp((2 - p) * eta - log_phi) / (2 - p), (2 - p) / (p - 1)
    if not y:
        return -rate
    x = y / ((p - 1) * mp.exp((p - 1) * eta + log_phi))
    slope, mode = mp.log(rate) + shape * mp.log(x), y ** (2 - p) / (2 - p) / mp.exp(log_phi)
    width = mp.sqrt(mode * (p - 1))
    step = max(1, int(width / 4))
    reach = (int(14 * width) // step + 30) * step
    places = range(max(int(mode) - reach, 1), int(mode) + reach, step)
    terms = [j * slope - mp.loggamma(j + 1) - mp.loggamma(j * shape) for j in places]
    top = max(terms)
    return top + mp.log(step * mp.fsum(mp.exp(t - top) for t in terms) / y) - rate - x


def grid(power):
    """Outcomes from 0 to several standard deviations above their mean."""
    for log_phi in np.log([1e-9, 3e-7, 2e-6, 1e-4, 0.01, 0.07, 1, 30, 1e4]):
        for eta in -3.0, 6.0:
            spread = np.exp((log_phi + (power - 2) * eta) / 2)
            for ratio in np.exp(-2 * min(spread, 3)), 1 + 4 * spread, 0:
                yield ratio * np.exp(eta), eta, log_phi


@pytest.mark.parametrize("power", [1.01, 1.1, 1.5, 1.9, 1.99])
def test_tweedies_density(power):
    y, *equations = np.transpose(points := list(grid(power)))
    with mp.workdps(45):
        expected = [float(tweedie(*map(mp.mpf, point), power)) for point in points]
    for backend in "native", "numpy":
        found = kernel(Tweedie(power), y, equations, backend).row_loglikes(np.zeros(2))
        # With a tinier phi, the last bit of log y is itself worth more than the tolerance.
        is_sharp = (equations[1] + (power - 2) * equations[0] < np.log(1e-8)) & (y > 0)
        assert_allclose(found[~is_sharp], np.array(expected)[~is_sharp], rtol=1e-13, atol=1e-10)
        assert_allclose(found[is_sharp], np.array(expected)[is_sharp], atol=5e-9)


@pytest.mark.parametrize("power", [1.02, 1.6, 1.98])
@pytest.mark.parametrize("log_phi", [-16.0, -7.0, 1.0])
def test_tweedies_derivatives(power, log_phi, isa):
    point = 0.3, log_phi, special.logit((power - POWERS[0]) / (POWERS[1] - POWERS[0]))
    y = np.exp(0.3) * (1 + np.exp(log_phi / 2))

    def exact(eta, log_phi, odds):
        return tweedie(y, eta, log_phi, POWERS[0] + (POWERS[1] - POWERS[0]) / (1 + mp.exp(-odds)))

    with mp.workdps(45):
        at, h = np.array([mp.mpf(value) for value in point]), mp.mpf("1e-14")
        steps = h * np.eye(3, dtype=int)
        score = [float((exact(*at + step) - exact(*at - step)) / (2 * h)) for step in steps]
    for backend in "native", "numpy":
        found = kernel(Tweedie(), [y], np.c_[list(point)], backend).row_scores(np.zeros(3))
        assert_allclose(found[0], score, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("s", [-12.0, -5.0, -2.2, 0.0, 4.0])
def test_gamma_and_beta(s, backend, isa):
    eta = np.array([-7.0, -1.0, 0.2, 5.0])
    moved, equations = eta + np.exp(s / 2) * np.array([-1, 2, 0.1, 1]), [eta, s + 0 * eta]

    def gamma(y, eta):
        return k * mp.log(k * y / mp.exp(eta)) - k * y / mp.exp(eta) - mp.log(y) - mp.loggamma(k)

    def beta(y, eta):
        a, b = k / (1 + mp.exp(-eta)), k / (1 + mp.exp(eta))
        return (a - 1) * mp.log(y) + (b - 1) * mp.log(1 - y) - mp.log(mp.beta(a, b))

    for family, exact, y in (Gamma(), gamma, np.exp(moved)), (Beta(), beta, special.expit(moved)):
        with mp.workdps(40):
            k = mp.exp(-mp.mpf(s))
            expected = [float(exact(mp.mpf(a), mp.mpf(b))) for a, b in zip(y, eta, strict=True)]
        found = kernel(family, y, equations, backend).row_loglikes(np.zeros(2))
        assert_allclose(found, expected, atol=1e-10, rtol=0)


@pytest.mark.parametrize("power", [1.05, 1.5, 1.9])
@pytest.mark.parametrize("phi", [0.02, 2.0])
def test_tweedies_tails(power, phi):
    y, claims = np.array([0, 0.02, 1.7, 2.5, 9.0]), np.arange(1, 3000)[:, None]
    rate, shape = 2 ** (2 - power) / (2 - power) / phi, (2 - power) / (power - 1)
    chances = np.exp(claims * np.log(rate) - rate - special.gammaln(claims + 1))
    x = y / (phi * (power - 1) * 2 ** (power - 1))
    with np.errstate(all="ignore"):
        found = Tweedie(power).tails(y, np.log([2 + 0 * y, phi + 0 * y]), None)
    up_to = np.exp(-rate) + (chances * special.gammainc(claims * shape, x)).sum(axis=0)
    assert_allclose(found.below + found.at, up_to, rtol=1e-9)
    assert_allclose(found.above, (chances * special.gammaincc(claims * shape, x)).sum(axis=0), 1e-9)
