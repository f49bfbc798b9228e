"""What follows from a random intercept: each group's own, and predictions that use it."""

from dataclasses import replace

import numpy as np

from quantal._design.codes import Codes
from quantal._design.connectivity import Connectivity
from quantal._errors import DataError, one_of
from quantal._immutable import cached_property
from quantal._inference.fit import Fit
from quantal._structures.absorbed.covariance import Spread
from quantal._structures.random.integrated import Integrated
from quantal._tables.levels import level_totals
from quantal._typing import Array


def _is_observed(fit: Fit) -> Array:
    if fit.estimate.modes is not None:
        return np.asarray(~np.isnan(fit.estimate.modes[1]))
    rows = fit.spec.data("This").rows
    assert rows.members is not None
    return level_totals(rows.members.codes, rows.members.size, rows.weights()) > 0


def count_groups(fit: Fit) -> int:
    """How many have any observation."""
    return int(_is_observed(fit).sum())


def conditional_modes(fit: Fit) -> Array:
    """A line of each group's mode and one of its spread, which is NaN if it has no observation."""
    if fit.estimate.modes is not None:
        return fit.estimate.modes
    log_sd = fit.estimate.theta[-1]
    _, modes, _, curvatures = fit.group_facts.T
    found = np.array([modes, (curvatures + np.exp(-2 * log_sd)) ** -0.5]) * fit.estimate.free[-1]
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
        return self._fit.by_group("drifts")

    def _split(self, jacobian: Array) -> tuple[Array, Array]:
        by_parameters, by_modes = np.hsplit(jacobian, [len(self._fit.estimate.theta)])
        return by_parameters + by_modes @ self._drifts, by_modes

    def matrix(self, jacobian: Array, scale: float) -> Array:
        """The covariance, given a Jacobian by the parameters and then the modes."""
        reduced, by_modes = self._split(jacobian)
        own = (by_modes * self._variances) @ by_modes.T
        return np.asarray(reduced @ self._fit.covariance.matrix @ reduced.T + own)

    def spread(self, jacobian: Array, scale: float) -> Spread:
        """Their variances."""
        (reduced, by_modes), fit = self._split(jacobian), self._fit
        variances, model = (
            ((reduced @ matrix) * reduced).sum(axis=1) + by_modes**2 @ self._variances
            for matrix in (fit.covariance.matrix, fit.estimate.inverse_information)
        )
        return Spread(variances, model, reduced)

    def check_size(self, n_quantities: int) -> None:
        """Refuse standard errors for so many rows that they would take many minutes."""
        if n_quantities * len(self._variances) > 5e9:
            raise DataError(
                f'{n_quantities:,} standard errors are too many with re="fitted". Pass fewer rows, '
                "or average=True; predict gives the values alone."
            )


def with_intercepts(fit: Fit, re: str | None) -> Fit:
    """The fit, as predictions see it. Fitted intercepts pass for absorbed effects."""
    spec, layout, grouping = fit.spec, fit.estimate.layout, fit.spec.recipe.grouping
    if re is not None and grouping is None:
        raise ValueError("re= is for a model with a random intercept, and this one has none.")
    if (
        grouping is None
        or one_of("re", re or "marginal", ("marginal", "zero", "fitted")) == "marginal"
    ):
        return fit
    assert isinstance(layout.family, Integrated)
    layout, covariance = (
        replace(layout, family=replace(layout.family, is_at_zero=True)),
        fit.covariance,
    )
    spec = replace(spec, layout=replace(spec.layout, family=layout.family))
    if re == "fitted":
        modes, spreads = conditional_modes(fit)
        absorbed = replace(grouping, connectivity=Connectivity(~np.isnan(spreads), 0))
        layout, spec = (
            replace(layout, effects=modes),
            replace(spec, recipe=replace(spec.recipe, absorbed=absorbed)),
        )
        if (observed := spec.observed) is not None:
            assert observed.rows.members is not None
            rows = replace(
                observed.rows, codes=Codes((observed.rows.members.codes,), grouping.sizes)
            )
            spec = replace(spec, observed=replace(observed, rows=rows))
            covariance = covariance._replace(levels=ModeCovariance(fit, spreads))
    return Fit(spec, replace(fit.estimate, layout=layout), covariance, fit.engine)
