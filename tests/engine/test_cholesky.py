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


def with_a_factor(before, n_levels, after):
    rng = np.random.default_rng(n_levels)
    dense = rng.normal(size=(4 * n_levels, before + after)) * rng.lognormal(0, 3, before + after)
    dummies = np.tile(np.eye(n_levels), (4, 1))
    x = np.hstack([dense[:, :before], dummies, dense[:, before:]])
    return x.T @ (rng.uniform(0.1, 1, (len(x), 1)) * x)


@pytest.mark.parametrize("sizes", [(0, 120, 5), (7, 130, 0), (3, 150, 40), (2, 850, 9)])
def test_a_diagonal_block_is_eliminated(sizes):
    matrix = with_a_factor(*sizes)
    factor, inverse = Cholesky.of(matrix), np.linalg.inv(matrix)
    assert type(factor) is not Cholesky
    errors, right = np.sqrt(inverse.diagonal()), np.sqrt(matrix.diagonal())
    for found in (factor.inverse, factor.whitening @ factor.whitening.T):
        assert_allclose((found - inverse) / np.outer(errors, errors), 0, atol=1e-10)
    assert_allclose((factor.solve(right) - inverse @ right) / errors, 0, atol=1e-9)
    assert factor.inflation == pytest.approx((errors * right).max() ** 2)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])


@pytest.mark.parametrize("sizes", [(150, 20), (20, 150)])
def test_the_larger_of_two_factors_whose_ends_never_meet(sizes):
    rng = np.random.default_rng(0)
    a, b = (np.eye(size + 1)[rng.integers(size + 1, size=3000), 1:] for size in sizes)
    x = np.c_[np.ones(3000), a, b][a[:, -1] * b[:, 0] == 0]
    factor = Cholesky.of(x.T @ x)
    assert type(factor) is not Cholesky
    assert_allclose(factor.inverse, np.linalg.inv(x.T @ x), atol=1e-12)


@pytest.mark.parametrize("spoiler", [0.0, -1.0, 1e-30, np.nan, np.inf])
@pytest.mark.parametrize("at", [1, 50, -1])
def test_a_bad_pivot_is_found_beside_a_diagonal_block(at, spoiler):
    matrix = with_a_factor(3, 120, 3)
    matrix[at, at] = spoiler
    assert Cholesky.of(matrix) is None
