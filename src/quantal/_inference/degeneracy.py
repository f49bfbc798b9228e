"""Where a covariance says nothing: a variance that is undefined, zero or negative.

A robust variance that is zero in theory comes out as rounding noise. It is told from a small one by
its ratio to the model's own variance, which is free of the columns' units.
"""

from typing import NamedTuple

import numpy as np

from quantal._engine.cholesky import Cholesky
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._typing import Array

# A smaller share of the usual variance is what the solver's last step leaves of a zero.
NO_VARIANCE = 1e-13
_NEGATIVE = (
    "clustering several ways subtracts some covariances from others, which here leaves a negative "
    "variance. If one grouping is numbered within another, as sampling units are within strata, "
    'cluster by their combination, as in groups="stratum^psu". If they are truly crossed, cluster '
    "by each alone, and take the larger error"
)
_NEGATIVE_BY_LAGS = 'the lags\' weights leave a negative variance. Use kernel="bartlett"'
_ZERO_BY_CLUSTERS = (
    "the clusters' total scores do not vary that way, so the variance is zero. There are too few "
    "clusters, or a term has a level for each. Use more clusters, or other terms"
)
_ZERO = (
    "the model fits the rows that bear on it exactly, so the robust variance is zero. Use "
    'cov_type="nonrobust", or merge rare levels'
)


class UndefinedVariance(NamedTuple):
    """Variances are undefined for what is correlated with any of some unit `directions`.

    With no directions, all are undefined.
    """

    directions: Array
    reason: str


def usual_dispersion(spec: Specification, scale: float) -> float:
    """About the least that a robust covariance is in ratio to the inverse information."""
    if spec.has_pearson_scale and spec.family.dispersion_equation is None:
        return scale
    # A Poisson pseudo-likelihood takes an outcome in any units.
    return (
        scale
        if spec.family.estimates_scale
        else spec.weight_unit * min(spec.outcome.largest or 1, 1)
    )


def fits_exactly(estimate: Estimate, total_weight: float) -> bool:
    """Whether the residuals of least squares are no more than rounding error."""
    size = np.abs(estimate.theta) @ np.sqrt(estimate.information.diagonal())
    if estimate.layout.effects is not None:
        size += 4 * np.abs(estimate.layout.effects).max() * np.sqrt(total_weight)
    return bool(-2 * estimate.loglike <= (5e-16 * size) ** 2)


class Variances:
    """The variances of combinations of the working parameters, where they have a meaning."""

    def __init__(
        self,
        matrix: Array,
        estimate: Estimate,
        undefined: UndefinedVariance | None,
        usual: float,
        n_ways: int,
        reference: Array | None = None,
        floor: float | None = None,
    ) -> None:
        """`usual` is 0 unless the covariance is a sandwich, and `n_ways` unless it is clustered.

        A `reference` takes the place of the model's own covariance, and a saved `floor` that of
        the least ratio to it that is not rounding error.
        """
        own = estimate.inverse_information
        self.matrix, self.model = matrix, own if reference is None else reference
        self._blind, self._n_ways, self.floor = undefined, n_ways, floor or 0.0
        self.is_sound = undefined is None
        if floor is None and usual and np.isfinite(matrix).all():
            inflation = (own.diagonal() * estimate.information.diagonal()).max(initial=1)
            found = abs(np.einsum("ij,ij", matrix, estimate.information))
            self.floor = NO_VARIANCE * usual + 1e-15 * min(inflation, 1e8) * found
        if self.floor:
            free = np.ix_(estimate.free, estimate.free)
            self.is_sound &= Cholesky.of(self.above_noise[free]) is not None

    @property
    def above_noise(self) -> Array:
        """The covariance, less the most that rounding could have put in it."""
        return self.matrix - self.floor * self.model

    def _faults(
        self, jacobian: Array, variances: Array, model: Array | None = None
    ) -> tuple[Array, Array]:
        """Which variances are undefined, and which are zero."""
        if model is None:
            model = ((jacobian @ self.model) * jacobian).sum(axis=-1)
        is_blind = np.zeros(model.shape, dtype=bool)
        if self._blind is not None:
            shares = np.abs(jacobian @ self._blind.directions)
            is_blind = (
                shares.max(axis=-1) > 1e-6 * np.sqrt(model) if shares.shape[-1] else ~(model <= 0)
            )
        return is_blind, np.abs(variances) < self.floor * model

    def is_blank(self, jacobian: Array) -> Array:
        """Which variances are undefined or zero."""
        with np.errstate(all="ignore"):
            return np.asarray(np.logical_or(*self._faults(jacobian, self._raw(jacobian))))

    def _raw(self, jacobian: Array) -> Array:
        return np.asarray(((jacobian @ self.matrix) * jacobian).sum(axis=-1))

    def std_errors(self, jacobian: Array) -> Array:
        """For a Jacobian whose last axis is the working parameters."""
        with np.errstate(all="ignore"):
            variances = self._raw(jacobian)
            if not self.is_sound:
                variances = np.where(
                    np.any(self._faults(jacobian, variances), 0), np.nan, variances
                )
            return np.asarray(np.sqrt(variances))

    def reason(self, jacobian: Array) -> str | None:
        """Why any of these standard errors is NaN."""
        if self.is_sound:
            return None
        with np.errstate(all="ignore"):
            variances = self._raw(jacobian)
            return self._reason(variances, *self._faults(jacobian, variances))

    def judged(self, variances: Array, model: Array, jacobian: Array) -> tuple[Array, str | None]:
        """Standard errors from variances that were found elsewhere, and why any is NaN."""
        with np.errstate(all="ignore"):
            faults = self._faults(jacobian, variances, model)
            errors = np.sqrt(np.where(np.any(faults, 0), np.nan, variances))
        return errors, self._reason(variances, *faults)

    def _reason(self, variances: Array, is_blind: Array, is_zero: Array) -> str | None:
        reasons = [
            (is_blind, self._blind.reason if self._blind else ""),
            (is_zero & ~is_blind, _ZERO_BY_CLUSTERS if self._n_ways else _ZERO),
            ((variances < 0) & ~is_zero, _NEGATIVE if self._n_ways else _NEGATIVE_BY_LAGS),
        ]
        return ". Also, ".join(text for flags, text in reasons if flags.any()) or None

    def singular(self, jacobian: Array) -> str:
        """Why these combinations have no joint test."""
        few = "there are too few clusters for so many restrictions"
        cause = few if self._n_ways else "too few rows bear on the restrictions"
        return self.reason(jacobian) or f"the covariance is singular here: {cause}"
