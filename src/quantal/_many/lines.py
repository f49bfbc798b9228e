"""What is kept of each fit."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from quantal._limits import check_memory
from quantal._typing import Array


class Status(IntEnum):
    """As ``qt_fit_status``. Users see the name, in lower case and with spaces."""

    CONVERGED = 0
    BOUNDARY = 1
    ALIASED = 2
    SEPARATED = 3
    CONSTANT = 4
    TOO_FEW_ROWS = 5
    NOT_CONVERGED = 6
    FIRTH = 7
    DEFERRED = 8

    @property
    def text(self) -> str:
        """Its name for users."""
        return self.name.lower().replace("_", " ")


# Those whose tests are valid, for the coefficients that they determine.
_TESTABLE = Status.CONVERGED, Status.BOUNDARY, Status.ALIASED, Status.FIRTH


class Lines(NamedTuple):
    """Each array has a line for each fit, with NaN for what that fit does not determine."""

    status: Array
    is_doubtful: Array  # whether the ordinary fit would warn of its standard errors
    loglike: Array
    nobs: Array
    rank: Array
    df: Array  # of the t distribution; infinite for the normal
    estimates: Array
    triangles: Array  # the covariance's lower one, row by row
    statistics: Array  # chi-squared, for each test that was asked for

    @classmethod
    def blank(cls, n_fits: int, n_params: int, n_tests: int) -> "Lines":
        """For fits that are yet to be made."""
        widths = n_params, n_params * (n_params + 1) // 2, n_tests
        what = f"The covariances of {n_fits:,} fits of {n_params:,} parameters"
        check_memory(8 * n_fits * sum(widths), what, "Make fewer fits in each call.")
        return cls(
            np.full(n_fits, Status.DEFERRED, np.int8), np.zeros(n_fits, bool),
            *(np.full((n_fits, *shape), np.nan) for shape in ((), (), (), (), *zip(widths))),
        )  # fmt: skip

    @classmethod
    def joined(cls, parts: Sequence["Lines"]) -> "Lines":
        """One after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, fits: slice | Array) -> "Lines":
        """Some of the fits; a view, if they are a slice."""
        return Lines(*(values[fits] for values in self))

    def put(self, fits: slice | Array, lines: "Lines") -> None:
        """Overwrite some of the fits."""
        for own, values in zip(self, lines, strict=True):
            own[fits] = values

    @property
    def is_testable(self) -> Array:
        """Which fits have valid tests."""
        return np.isin(self.status, _TESTABLE)

    @property
    def counts(self) -> Array:
        """`nobs` as integers, unless weights have made fractions."""
        return self.nobs if (self.nobs % 1).any() else self.nobs.astype(np.int64)

    @property
    def std_errors(self) -> Array:
        """Shaped like the estimates."""
        every = np.arange(self.estimates.shape[1])
        return np.asarray(np.sqrt(self.triangles[:, triangle_places(every).diagonal()]))

    def of_parameters(self, positions: Array) -> "Lines":
        """With only some of the parameters."""
        places = triangle_places(positions)[np.tril_indices(len(positions))]
        return self._replace(
            estimates=self.estimates[:, positions], triangles=self.triangles[:, places]
        )

    def fill(self, fits: int | slice, positions: Array, values: Array, matrices: Array) -> None:
        """Write the estimates and covariances of some parameters."""
        lower = np.tril_indices(len(positions))
        self.estimates[fits, positions] = values
        self.triangles[fits, triangle_places(positions)[lower]] = matrices[..., lower[0], lower[1]]


def triangle_places(positions: Array) -> Array:
    """Where the covariance of each pair of these parameters stands in a triangle."""
    later = np.maximum.outer(positions, positions)
    return np.asarray(later * (later + 1) // 2 + np.minimum.outer(positions, positions))
