"""Each group's own intercept: its mode given the group's rows, and what that adds to a variance."""

import numpy as np

from quantal._errors import DataError
from quantal._immutable import cached_property
from quantal._inference.fit import Fit
from quantal._inference.sandwich import Spread
from quantal._inference.satterthwaite import ClusterTerms
from quantal._structures.random.kernel import InterceptKernel
from quantal._tables.levels import level_totals
from quantal._typing import Array

# Quantities times groups that take a core a few minutes.
_MAX_WORK = 5e9


def _by_group(fit: Fit, wanted: str) -> Array:
    """One of `GroupTotals` for every level; 0 if it has no rows."""
    rows = fit.spec.data("This").rows
    kernel = InterceptKernel(rows, fit.estimate.layout, fit.engine.bind)
    assert rows.members is not None
    found = kernel.by_group(fit.estimate.theta, wanted)
    table = np.zeros((rows.members.size, found.shape[1]))
    table[kernel.arrangement.codes] = found
    return table


def _is_observed(fit: Fit) -> Array:
    if fit.estimate.modes is not None:
        return np.asarray(~np.isnan(fit.estimate.modes[1]))
    rows = fit.spec.data("This").rows
    assert rows.members is not None
    return level_totals(rows.members.codes, rows.members.size, rows.weights()) > 0


def conditional_modes(fit: Fit) -> Array:
    """A line of each group's mode and one of its spread, which is NaN if it has no observation."""
    if fit.estimate.modes is not None:
        return fit.estimate.modes
    at = fit.estimate.layout.position("spread")
    _, modes, _, curvatures = fit.remembered("facts", lambda: _by_group(fit, "facts")).T
    spreads = (curvatures + np.exp(-2 * fit.estimate.theta[at])) ** -0.5
    found = np.array([modes, spreads]) * fit.estimate.free[at]
    found[1, ~_is_observed(fit)] = np.nan
    return np.asarray(found)


class ModeCovariance:
    """For quantities that depend on the modes, which follow the parameters.

    Each intercept's own spread about its mode adds to their variance (Booth and Hobert, 1998).
    """

    def __init__(self, fit: Fit, spreads: Array) -> None:
        self._fit, self._variances = fit, np.nan_to_num(spreads) ** 2

    @cached_property
    def _drifts(self) -> Array:
        return _by_group(self._fit, "drifts")

    def _times_covariance(self, lines: Array) -> Array:
        """Each line, times the covariance of the effects given the parameters."""
        return np.asarray(lines * self._variances)

    @property
    def _work(self) -> float:
        """That of one such line."""
        return len(self._variances)

    def _split(self, jacobian: Array) -> tuple[Array, Array]:
        by_parameters, by_modes = np.hsplit(jacobian, [len(self._fit.estimate.theta)])
        return by_parameters + by_modes @ self._drifts, by_modes

    def matrix(self, jacobian: Array, scale: float) -> Array:
        """The covariance, given a Jacobian by the parameters and then the modes."""
        reduced, by_modes = self._split(jacobian)
        own = self._times_covariance(by_modes) @ by_modes.T
        return np.asarray(reduced @ self._fit.covariance.matrix @ reduced.T + own)

    def spread(self, jacobian: Array, scale: float) -> Spread:
        """Their variances."""
        (reduced, by_modes), fit = self._split(jacobian), self._fit
        own = (self._times_covariance(by_modes) * by_modes).sum(axis=1)
        variances, model = (
            ((reduced @ matrix) * reduced).sum(axis=1) + own
            for matrix in (fit.covariance.matrix, fit.estimate.inverse_information)
        )
        return Spread(variances, model, reduced)

    def terms(self, jacobian: Array) -> tuple[ClusterTerms, Array]:
        """Those of the parameters, which the modes follow."""
        assert self._fit.covariance.terms is not None
        return self._fit.covariance.terms, self._split(jacobian)[0]

    def check_size(self, n_quantities: int) -> None:
        """Refuse standard errors for so many rows that they would take many minutes."""
        if n_quantities * self._work > _MAX_WORK:
            raise DataError(
                f'{n_quantities:,} standard errors are too many with re="fitted". Pass fewer rows, '
                "or average=True; predict gives the values alone."
            )
