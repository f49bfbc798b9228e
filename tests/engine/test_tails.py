"""Likelihoods and their derivatives at extreme values, against mp."""

from functools import cache, partial
from itertools import product

import mpmath as mp
import numpy as np
import pytest

from quantal import kernels
from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout, Predictor
from quantal._engine.requests import SweepRequest
from quantal._families.binomial import Binomial
from quantal._families.count import Count
from quantal._families.inflated import Inflated
from quantal._families.links import Link
from quantal._families.multinomial import Multinomial
from quantal._families.ordered import Ordered
from quantal._families.truncated import Truncated

CDF = {
    "logit": lambda x: 1 / (1 + mp.exp(-x)),
    "probit": mp.ncdf,
    "cloglog": lambda x: -mp.expm1(-mp.exp(x)),
}


def binary(link):
    def loglike(y, eta):
        if link == "cloglog" and not y:
            return -mp.exp(eta)
        return mp.log(CDF[link](eta if y else -eta))

    return loglike


def negative_binomial(y, eta, log_alpha, power=2):
    mu = mp.exp(eta)
    size = mu ** (2 - power) / mp.exp(log_alpha)
    rising = mp.loggamma(y + size) - mp.loggamma(size) - mp.loggamma(y + 1)
    return rising - size * mp.log1p(mu / size) + y * mp.log(mu / (size + mu))


def truncated(y, *eta):
    return negative_binomial(y, *eta) - mp.log(-mp.expm1(negative_binomial(0, *eta)))


def inflated(y, z, *eta):
    return mp.log(
        (y == 0) * CDF["logit"](z) + CDF["logit"](-z) * mp.exp(negative_binomial(y, *eta))
    )


def ordered(link):
    def loglike(y, eta, first, second):
        ends = [mp.inf, eta + first, eta + second, -mp.inf][y : y + 2]
        ends = [-ends[1], -ends[0]] if sum(ends) > 0 else ends
        return mp.log(CDF[link](ends[0]) - CDF[link](ends[1]))

    return loglike


FAR = [-60, -38, -9, -2.4, 0, 1.9, 5.5, 12]
ALPHAS = [-30, -12, -3.3, 0.2, 6]
COUNTS = [(0, -20), (1, -3), (2, 0.5), (10, 2), (11, 2.5), (300, 5), (3_000_000, 14.9)]
COUNT_POINTS = [(y, eta, s) for (y, eta), s in product(COUNTS, ALPHAS)]
FAMILIES = {
    **{link: (Binomial(Link(link)), binary(link), list(product([0, 1], FAR))) for link in CDF},
    "nb2": (Count("nb2"), negative_binomial, COUNT_POINTS),
    "nb1": (Count("nb1"), lambda *a: negative_binomial(*a, power=1), [*COUNT_POINTS, (3, -400, 0)]),
    "truncated": (Truncated("nb2"), truncated, [*COUNT_POINTS[5:], (1, -400, 0), (2, -800, 0)]),
    "inflated": (
        Inflated("nb2"),
        inflated,
        list(product([0, 4], [-45, -1, 45], [-8, 1, 7], [-20, 0])),
    ),
    "multinomial": (
        Multinomial((1, 1, 1)),
        lambda y, a, b: [0, a, b][y] - mp.log(1 + mp.exp(a) + mp.exp(b)),
        list(product([0, 1, 2], [-800, -30, 0, 30, 800], [-1, 29])),
    ),
    **{
        f"ordered-{link}": (
            Ordered((1, 1, 1), Link(link)),
            ordered(link),
            list(product([0, 1, 2], [-40, -3, 0.1, 40], [0.5], [0.45, -2])),
        )
        for link in ("logit", "probit")
    },
}


def derivatives(function, at):
    """The value, gradient and minus the Hessian, by central differences in 70 digits."""
    with mp.workdps(70):
        step, units = mp.mpf("1e-15"), np.eye(len(at), dtype=int)
        value = cache(
            lambda *moves: function(*(x + step * int(m) for x, m in zip(at, moves, strict=True)))
        )

        def slope(a, origin):
            return (value(*(origin + a)) - value(*(origin - a))) / (2 * step)

        score = [float(slope(a, 0)) for a in units]
        curvature = [
            [float((slope(a, -b) - slope(a, b)) / (2 * step)) for a in units] for b in units
        ]
        return float(value(*0 * units[0])), score, curvature


@cache
def exact(name):
    _, loglike, points = FAMILIES[name]
    return [derivatives(partial(loglike, y), eta) for y, *eta in points]


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("name", FAMILIES)
def test_extreme_rows(name, backend, isa):
    family, _, points = FAMILIES[name]
    predictors = [Predictor(0, 0, 1, k) for k in range(len(points[0]) - 1)]
    if family.kind == "ordered":
        predictors[1:] = [Predictor(0, 0, 1, 1, n_sets=2, shift=shift) for shift in (-1, 0)]
    layout = Layout.of(family, predictors, [1])
    for (y, *eta), expected in zip(points, exact(name), strict=True):
        kernel = Engine(backend).bind(Rows((Matrix.ones(1),), np.array([y])), layout)
        actual = kernel.sweep(np.array(eta, float), SweepRequest("observed"))[:3]
        # Terms as large as y log y cancel; apart from that, errors are relative.
        floor = 0 if family.kind == "binary" else 1e-14 * (1 + y) * (2 + np.log1p(y))
        for a, b in zip(actual, expected, strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-10, atol=floor + 1e-30, err_msg=str((y, eta)))


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("y", [0, 1, 3, 25])
def test_alpha_score_keeps_its_digits_as_alpha_vanishes(y, backend):
    layout = Layout.of(Count("nb2"), [Predictor(0, 0, 1, 0), Predictor(0, 0, 1, 1)], [1])
    kernel = Engine(backend).bind(Rows((Matrix.ones(1),), np.array([y])), layout)
    score = kernel.sweep(np.log([2.5, 1e-30]), SweepRequest()).score[1]
    assert score / 1e-30 == pytest.approx(((y - 2.5) ** 2 - y) / 2, rel=1e-12)


@pytest.mark.parametrize("eta", [-700.0, -40.0, -1e-9, 0.0, 3.0, 40.0, 600.0])
def test_a_sum_of_logit_terms_keeps_its_digits(eta, isa):
    """Whole tiles share one logarithm among many rows, however near 0 or 1 their chances are."""
    x = eta + np.linspace(0, 1e-3, 512)
    with mp.workdps(40):
        expected = -mp.fsum(mp.log1p(mp.exp(-mp.mpf(v))) for v in x.tolist())
    found = kernels.sweep("logit", np.ones(512), x[:, None], np.ones(1))[0]
    assert found == pytest.approx(float(expected), rel=2e-15, abs=0)
