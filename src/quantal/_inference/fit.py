"""The record that inference, effects and reports work from."""

from dataclasses import replace

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.engine import Engine
from quantal._engine.requests import Kernel
from quantal._immutable import cached_property, immutable
from quantal._inference.covariance import Covariance, reference_df
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._typing import Array


def square_root(variances: Array) -> Array:
    """Standard errors; NaN where two-way clustering has made a variance negative."""
    return np.asarray(np.sqrt(np.where(variances >= 0, variances, np.nan)))


@immutable
class Fit:
    """A model, its estimate and a covariance. Vectors here are flat, and in the users' order."""

    spec: Specification
    estimate: Estimate
    covariance: Covariance
    engine: Engine

    def bind(self, rows: Rows, left: Matrix | None = None) -> Kernel:
        """Get ready to apply the estimate to some rows."""
        return self.engine.bind(rows, self.estimate.layout, left)

    def within(self, rows: AnyRows) -> "Fit":
        """The fit as each partition of these rows needs it: with no data of its own to send."""
        if isinstance(rows, Rows):
            return self
        return replace(
            self, spec=replace(self.spec, observed=None), engine=self.engine.within(rows)
        )

    def to_natural(self, values: Array) -> Array:
        """Map working parameters, along the first axis, to natural ones."""
        return self.estimate.layout.to_natural(self.spec.layout, values)

    @cached_property
    def natural(self) -> Array:
        """The natural parameters, with 0 for aliased columns."""
        return self.to_natural(self.estimate.theta)

    @cached_property
    def natural_by_working(self) -> Array:
        """Their Jacobian by the working parameters."""
        return self.to_natural(np.eye(len(self.estimate.theta)))

    def _marks(self, working: Array) -> Array:
        marks = np.zeros(self.spec.layout.n_params, dtype=bool)
        marks[self.estimate.layout.positions_in(self.spec.layout)] = working
        return marks

    @property
    def has_aliases(self) -> bool:
        """Whether any column was dropped."""
        return self.estimate.layout.n_params < self.spec.layout.n_params

    @cached_property
    def kept(self) -> Array:
        """Which parameters are not aliased."""
        return self.spec.parameters.rearrange(self._marks(np.ones(1, dtype=bool)))

    @cached_property
    def estimable(self) -> Array:
        """Which parameters have a standard error: not aliased, and not on an edge."""
        if self.estimate.layout is self.spec.layout and not self.estimate.limits:
            return self.estimate.free
        return self.spec.parameters.rearrange(self._marks(self.estimate.free))

    @property
    def _is_plain(self) -> bool:
        """Whether `params` are the working parameters, as they are."""
        estimate, spec = self.estimate, self.spec
        return (
            estimate.layout is spec.layout and spec.parameters.is_identity and not estimate.limits
        )

    @cached_property
    def params(self) -> Array:
        """NaN for an aliased column, and for the coefficients of an equation at an edge."""
        if self._is_plain:
            return self.estimate.theta
        parameters = self.spec.parameters
        params = np.where(self.estimable, parameters.bend(parameters.combine(self.natural)), np.nan)
        for equation, limit in self.estimate.limits.items():
            if (alone := self.spec.layout.equations[equation]).width == 1:
                position = parameters.rearrange(np.arange(len(params))) == alone.start
                params[position] = parameters.bend(np.full(len(params), limit))[position]
        return params

    def differentiate(self, values: Array) -> Array:
        """The Jacobian of `params` by the working parameters, times `values`."""
        parameters = self.spec.parameters
        combined = parameters.combine(self.to_natural(values))
        if not parameters.exponentials and not parameters.log_steps:
            return combined
        return np.asarray(combined / parameters.unbend_derivatives(self.params)[0][:, None])

    @cached_property
    def cov_params(self) -> Array:
        """The covariance of `params`; NaN in the rows and columns that are not estimable."""
        with np.errstate(all="ignore"):
            matrix = self.differentiate(self.differentiate(self.covariance.matrix).T)
        if not self.estimable.all():
            matrix[~self.estimable] = matrix[:, ~self.estimable] = np.nan
        return matrix

    @cached_property
    def bse(self) -> Array:
        """The standard errors of `params`."""
        if self._is_plain and self.estimate.converged and self.covariance.cov_type == "nonrobust":
            return np.asarray(np.sqrt(self.covariance.matrix.diagonal()))
        return square_root(self.cov_params.diagonal())

    @property
    def reference_df(self) -> float:
        """The degrees of freedom of t and F tests, whether or not the fit uses them."""
        return reference_df(self.spec, self.estimate, self.covariance.n_clusters)

    def std_errors(self, jacobian: Array) -> Array:
        """The delta method, for a Jacobian whose last axis is the working parameters."""
        with np.errstate(all="ignore"):
            return square_root(((jacobian @ self.covariance.matrix) * jacobian).sum(axis=-1))
