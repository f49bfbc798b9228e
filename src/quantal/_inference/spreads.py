"""Standard deviations and correlations, as functions of a root of their covariance.

The root is upper triangular, and is *packed* column by column. It is free of any constraint, so a
variance of 0 or a correlation of 1 is an ordinary point.
"""

from typing import NamedTuple

import numpy as np

from quantal._typing import Array

# Of a correlation: this near to 1, or a pivot this near to 0, is rounding error.
_ROUNDING = 1e-13
_IMAGINARY_STEP = 1e-30


class Spreads(NamedTuple):
    """From `start` on, the parameters are so many standard deviations, and their correlations."""

    start: int
    order: int

    @property
    def params(self) -> slice:
        """Their places."""
        return slice(self.start, self.start + self.order * (self.order + 1) // 2)

    def unpack(self, packed: Array) -> Array:
        """The root."""
        lower = np.zeros((self.order, self.order), packed.dtype)
        lower[np.tril_indices(self.order)] = packed
        return lower.T

    def _moments(self, packed: Array) -> tuple[Array, Array, Array]:
        root, (i, j) = self.unpack(packed), np.triu_indices(self.order, 1)
        sd = np.sqrt((root**2).sum(axis=1))
        directions = root / sd[:, None]
        return sd, directions, (directions[i] * directions[j]).sum(axis=1)

    def values(self, packed: Array) -> Array:
        """The parameters. An effect that does not vary has NaN for its correlations."""
        with np.errstate(all="ignore"):
            sd, _, correlations = self._moments(packed)
        is_whole = np.abs(correlations) > 1 - _ROUNDING
        return np.concatenate([sd, np.where(is_whole, np.sign(correlations), correlations)])

    def is_inside(self, packed: Array) -> Array:
        """Which of them are not on an edge of their range."""
        sd, correlations = np.split(self.values(packed), [self.order])
        return np.concatenate([sd > 0, np.abs(correlations) < 1])

    def jacobian(self, packed: Array) -> Array:
        """That of the parameters, by the packed root."""
        with np.errstate(all="ignore"):
            sd, directions, correlations = self._moments(packed)
            found = np.zeros((len(packed), self.order, self.order), packed.dtype)
            own, pairs = np.arange(self.order), np.triu_indices(self.order, 1)
            found[own, own] = directions
            for i, j in (pairs, pairs[::-1]):
                turn = directions[j] - correlations[:, None] * directions[i]
                found[np.arange(self.order, len(packed)), i] = turn / sd[i, None]
        columns, rows = np.tril_indices(self.order)
        return np.asarray(found[:, rows, columns])

    def hessians(self, packed: Array) -> Array:
        """That of each parameter. A complex step differentiates the Jacobian exactly."""
        steps = packed + 1j * _IMAGINARY_STEP * np.eye(len(packed))
        return np.stack([self.jacobian(at).imag / _IMAGINARY_STEP for at in steps], axis=-1)

    def packed(self, params: Array) -> Array:
        """The inverse of `values`; NaN for correlations that no covariance has."""
        sd, rest = params[: self.order], np.eye(self.order)
        i, j = np.triu_indices(self.order, 1)
        rest[i, j] = rest[j, i] = params[self.order :]
        root = np.zeros_like(rest)
        for c in reversed(range(self.order)):
            if rest[c, c] > _ROUNDING:
                root[: c + 1, c] = rest[: c + 1, c] / np.sqrt(rest[c, c])
                rest = rest - np.outer(root[:, c], root[:, c])
        is_valid = np.abs(rest).max() < np.sqrt(_ROUNDING) and (sd >= 0).all()
        found = (sd[:, None] * root).T[np.tril_indices(self.order)]
        return np.asarray(found if is_valid else found * np.nan)
