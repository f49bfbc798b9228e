"""The core's factorisation, at each size around its blocks, against LAPACK."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quantal._engine.cholesky import Cholesky, inflation

SIZES = [*range(1, 14), 31, 32, 33, 70]


def positive_definite(n):
    x = np.random.default_rng(n).normal(size=(2 * n + 3, n))
    return x.T @ x


def test_factor_solution_and_inverse(isa):
    for n in SIZES:
        matrix, right = positive_definite(n), np.arange(n) - 2.0
        factor, inverse = Cholesky.of(matrix), np.linalg.inv(matrix)
        assert_allclose(factor.lower, np.linalg.cholesky(matrix), atol=1e-13)
        assert_allclose(factor.solve(right), inverse @ right, atol=1e-12)
        assert_allclose(factor.whitening, np.linalg.inv(factor.lower).T, atol=1e-13)
        assert_allclose(factor.inverse, inverse, atol=1e-13)
        assert inflation(matrix) == pytest.approx((np.diag(matrix) * np.diag(inverse)).max())


@pytest.mark.parametrize("spoiler", [0.0, -1.0, np.nan, np.inf])
def test_a_bad_pivot_is_found_wherever_it_is(isa, spoiler):
    for j in range(11):
        matrix = positive_definite(11)
        matrix[j, j] = spoiler
        assert Cholesky.of(matrix) is None
        assert inflation(matrix) == np.inf
