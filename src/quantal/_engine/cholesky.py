"""Factorising the information matrix."""

import numpy as np

from quantal import _core
from quantal._immutable import cached_property
from quantal._typing import Array

# Up to this order the core's serial routines take less time than a threaded BLAS, whose workers
# go on spinning, would take away from the next sweep.
_LAPACK_ABOVE = 800


class Cholesky:
    """The factor L of a positive definite matrix. Its accuracy is free of the matrix's scaling."""

    def __init__(self, matrix: Array, lower: Array) -> None:
        self.matrix, self.lower = matrix, lower

    @classmethod
    def of(cls, matrix: Array, lapack_above: int = _LAPACK_ABOVE) -> "Cholesky | None":
        """Factorise; None if the matrix is not positive definite."""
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


class Spectrum:
    """A stand-in for a singular or indefinite matrix, with its eigenvalues made positive."""

    def __init__(self, matrix: Array, floor: float = 1e-14) -> None:
        diagonal = np.abs(matrix.diagonal())
        # A sample often misses a rare level. That needs no LAPACK, whose threads would go on
        # spinning through the sweeps that follow.
        if (is_empty := ~matrix.any(axis=0)).any():
            factor = Cholesky.of(matrix + np.diag(floor * is_empty))
            if factor is not None and factor.inflation < 1e-4 / floor:
                self.values, self.whitening = np.zeros(1), factor.whitening
                return
        scale = 1 / np.sqrt(np.where(diagonal > 1e-290, diagonal, 1))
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
