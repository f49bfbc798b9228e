"""Factorising the information matrix."""

import numpy as np

from quantal import _core
from quantal._devices import DEVICES
from quantal._floats import LEAST_DIVISOR
from quantal._immutable import cached_property
from quantal._typing import Array

# Up to this order the core's serial routines take less time than a threaded BLAS, whose workers
# go on spinning, would take away from the next sweep.
_LAPACK_ABOVE = 800
# A diagonal block is worth eliminating first if it has this many columns, and half of all.
_MIN_DIAGONAL = 100
# Below this inflation, the factor in the matrix's own order is sure to exist too.
_SAFE_INFLATION = 1e9
# OpenBLAS keeps a product of so many multiplications on one thread.
_SERIAL_PRODUCTS = 1 << 18
# Eigenvalues below this share of the largest are rounding error, and are raised to it. A factor
# serves instead if its inflation shows the floor to be under the second's share of any of them.
_EIGENVALUE_ROUNDING, _FLOOR_MARGIN = 1e-14, 1e-4


class Cholesky:
    """The factor L of a positive definite matrix. Its accuracy is free of the matrix's scaling."""

    def __init__(self, matrix: Array, lower: Array) -> None:
        self.matrix, self.lower = matrix, lower

    @classmethod
    def of(cls, matrix: Array, lapack_above: int = _LAPACK_ABOVE) -> "Cholesky | None":
        """Factorise; None if the matrix is not positive definite."""
        if (
            len(matrix) > _MIN_DIAGONAL
            and DEVICES.diagonal_block
            and (quick := _Eliminated.try_on(matrix))
        ):
            return quick
        return Cholesky.in_order(matrix, lapack_above)

    @classmethod
    def in_order(cls, matrix: Array, lapack_above: int = _LAPACK_ABOVE) -> "Cholesky | None":
        """The same, from the lower triangle alone."""
        if len(matrix) <= lapack_above:
            lower = _core.cholesky(np.ascontiguousarray(matrix))
            return None if lower is None else cls(matrix, lower)
        from scipy.linalg.lapack import dpotrf

        upper, failed = dpotrf(matrix.T, clean=True)
        return None if failed or not np.isfinite(upper.trace()) else cls(matrix, upper.T)

    def solve(self, right: Array) -> Array:
        """The inverse times a vector."""
        return _core.cholesky_solve(self.lower, np.ascontiguousarray(right))

    @cached_property
    def _inverses(self) -> tuple[Array, Array]:
        if len(self.lower) <= _LAPACK_ABOVE:
            return _core.invert_cholesky(self.lower)
        from scipy.linalg.lapack import dtrtri

        whitening = np.ascontiguousarray(dtrtri(self.lower.T)[0])
        return whitening, whitening @ whitening.T

    @property
    def whitening(self) -> Array:
        """The upper triangular R with R' M R = I."""
        return self._inverses[0]

    @property
    def inverse(self) -> Array:
        """The inverse."""
        return self._inverses[1]

    @property
    def inflation(self) -> float:
        """The largest variance inflation factor, by which rounding errors are multiplied."""
        return float((self.inverse.diagonal() * self.matrix.diagonal()).max(initial=1))

    @property
    def log_determinant(self) -> float:
        """The logarithm of the matrix's determinant."""
        return 2 * float(np.log(self.lower.diagonal()).sum())


def _diagonal_block(matrix: Array) -> slice | None:
    """The longest run of columns that never meet, such as a factor's dummies, if it is long."""
    edges = np.r_[0, np.flatnonzero(matrix.diagonal(-1)) + 1, len(matrix)]
    first, end = edges[(longest := np.argmax(np.diff(edges))) : longest + 2].tolist()
    fewest = max(_MIN_DIAGONAL, len(matrix) / 2)
    if end - first < fewest:
        return None
    meets = matrix[first:end, first:end] != 0
    if np.count_nonzero(meets) > end - first:
        # One factor's last level may never meet the next one's first, so the run has both.
        rows, columns = np.tril(meets, -1).nonzero()
        head, tail = rows.min(initial=len(meets)), len(meets) - 1 - columns.max(initial=-1)
        first, end = (first, first + head) if head > tail else (end - tail, end)
    is_usable = end - first >= fewest and (matrix.diagonal()[first:end] > 0).all()
    return slice(first, end) if is_usable else None


class _Eliminated(Cholesky):
    """For M = [D B; B' A] with D diagonal, only the Schur complement S = A - B' D^-1 B is factored.

    The inverse is D^-1 on that diagonal, plus V V' with V = [-D^-1 B; I] R and R R' = S^-1. The
    triangular factors of M itself are made only if they are asked for.
    """

    def __init__(self, matrix: Array, reciprocals: Array, root: Array) -> None:
        self.matrix, self._reciprocals, self._root = matrix, reciprocals, root

    @classmethod
    def try_on(cls, matrix: Array) -> "_Eliminated | None":
        """None unless it has such a block, and is well conditioned."""
        n, block = len(matrix), _diagonal_block(matrix)
        if block is None or block == slice(0, n):
            return None
        rest, reciprocals = np.r_[: block.start, block.stop : n], np.zeros(n)
        with np.errstate(all="ignore"):
            reciprocals[block] = 1 / matrix.diagonal()[block]
            lines = np.where(rest[:, None] >= np.arange(n), matrix[rest], matrix[:, rest].T)
            shares = -lines * reciprocals
            shares[np.arange(len(rest)), rest] = 1
            if (schur := Cholesky.in_order(_products(shares, lines))) is None:
                return None
            found = cls(matrix, reciprocals, _products(shares.T, schur.whitening.T))
            return found if found.inflation < _SAFE_INFLATION else None

    @cached_property
    def lower(self) -> Array:  # type: ignore[override]
        factor = Cholesky.in_order(self.matrix)
        assert factor is not None
        return factor.lower

    def solve(self, right: Array) -> Array:
        spread = np.einsum("ik,k", self._root, np.einsum("i,ik", right, self._root))
        return np.asarray(self._reciprocals * right + spread)

    @cached_property
    def inverse(self) -> Array:
        inverse = _products(self._root, self._root)
        # Strips need not round alike, and a covariance should be exactly symmetric.
        inverse = np.maximum(inverse, inverse.T)
        inverse.flat[:: len(inverse) + 1] += self._reciprocals
        return inverse

    @property
    def inflation(self) -> float:
        variances = self._reciprocals + np.einsum("ik,ik->i", self._root, self._root)
        return float((variances * self.matrix.diagonal()).max())


def _products(a: Array, b: Array) -> Array:
    """A B'. Unless it is large, in strips so small that a BLAS keeps to one thread."""
    if max(a.shape) > _LAPACK_ABOVE:
        return np.asarray(a @ b.T)
    result, right = np.empty((len(a), len(b))), np.ascontiguousarray(b.T)
    height = max(_SERIAL_PRODUCTS // b.size, 1)
    for i in range(0, len(a), height):
        np.matmul(a[i : i + height], right, out=result[i : i + height])
    return result


class Spectrum:
    """A stand-in for a singular or indefinite matrix, with its eigenvalues made positive."""

    def __init__(self, matrix: Array, floor: float = _EIGENVALUE_ROUNDING) -> None:
        diagonal = np.abs(matrix.diagonal())
        # A sample often misses a rare level. That needs no LAPACK, whose threads would go on
        # spinning through the sweeps that follow.
        if (is_empty := ~matrix.any(axis=0)).any():
            factor = Cholesky.of(matrix + np.diag(floor * is_empty))
            if factor is not None and factor.inflation < _FLOOR_MARGIN / floor:
                self.values, self.whitening = np.zeros(1), factor.whitening
                return
        scale = 1 / np.sqrt(np.where(diagonal > LEAST_DIVISOR, diagonal, 1))
        # Of the scaled matrix, from the least; only that one matters if none is negative.
        self.values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
        sizes = np.maximum(np.abs(self.values), floor * np.abs(self.values).max(initial=1))
        # R with R R' the stand-in's inverse. Any upward curvature is along its first column.
        self.whitening = scale[:, None] * vectors / np.sqrt(sizes)

    @property
    def inverse(self) -> Array:
        """The stand-in's inverse."""
        return np.asarray(self.whitening @ self.whitening.T)

    def solve(self, right: Array) -> Array:
        """The inverse times a vector."""
        return np.asarray(self.whitening @ (right @ self.whitening))


def inflation(matrix: Array) -> float:
    """The largest variance inflation factor; infinity if the matrix is not positive definite."""
    factor = Cholesky.of(matrix)
    return np.inf if factor is None else factor.inflation


def factorize(matrix: Array) -> Cholesky | Spectrum:
    """The Cholesky factor if there is one, and otherwise a positive definite stand-in."""
    return Cholesky.of(matrix) or Spectrum(matrix)
