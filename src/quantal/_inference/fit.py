"""The record that inference, effects and reports work from."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.engine import Engine
from quantal._engine.requests import Kernel
from quantal._errors import listing, warn
from quantal._immutable import amended, cached_property, immutable
from quantal._inference.covariance import Covariance, dispersion, reference_df
from quantal._inference.degeneracy import Variances
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate, Notice
from quantal._typing import Array

T = TypeVar("T")

# With group effects, so many share a solve and a pass.
_QUANTITIES_AT_ONCE = 64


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

    def checked(self, purpose: str) -> "Fit":
        """As `Specification.checked`."""
        return amended(self, spec=self.spec.checked(purpose))

    def within(self, rows: AnyRows) -> "Fit":
        """The fit as each partition of these rows needs it: with no data of its own to send."""
        if isinstance(rows, Rows):
            return self
        return replace(
            self, spec=replace(self.spec, observed=None), engine=self.engine.within(rows)
        )

    @cached_property
    def _memory(self) -> dict[str, Any]:
        return {}

    def remembered(self, name: str, compute: Callable[[], T]) -> T:
        """What is computed from the rows, once for each fit."""
        if name not in self._memory:
            self._memory[name] = compute()
        return cast(T, self._memory[name])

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
        flags = self.spec.parameters.rearrange(self._marks(self.estimate.free))
        for block in self.spec.parameters.spreads:
            flags[block.params] = block.is_inside(self.natural[block.params])
        return flags

    @property
    def _is_plain(self) -> bool:
        """Whether each of `params` is the working parameter in its place, or its exponential."""
        estimate, spec = self.estimate, self.spec
        return (
            estimate.layout is spec.layout and spec.parameters.is_in_place and not estimate.limits
        )

    @cached_property
    def params(self) -> Array:
        """NaN for an aliased column, and for the coefficients of an equation at an edge."""
        parameters, theta = self.spec.parameters, self.estimate.theta
        if self._is_plain:
            return parameters.transform(theta) if parameters.exponentials else theta
        params = np.where(
            self.estimable, parameters.transform(parameters.combine(self.natural)), np.nan
        )
        for equation, limit in self.estimate.limits.items():
            if (alone := self.spec.layout.equations[equation]).width == 1:
                position = parameters.rearrange(np.arange(len(params))) == alone.start
                at_limit = parameters.combine(
                    np.where(np.arange(len(params)) == alone.start, limit, 0)
                )
                params[position] = parameters.transform(at_limit)[position]
        is_known = not np.isnan(list(self.estimate.limits.values())).any()
        for block in parameters.spreads:
            params[block.params] = block.values(self.natural[block.params]) if is_known else np.nan
        return params

    def differentiate(self, values: Array) -> Array:
        """The Jacobian of `params` by the working parameters, times `values`."""
        parameters = self.spec.parameters
        combined = parameters.combine(self.to_natural(values))
        for block in parameters.spreads:
            jacobian = np.nan_to_num(block.jacobian(self.natural[block.params]))
            combined[block.params] = jacobian @ combined[block.params]
        if not (parameters.exponentials or parameters.log_steps or parameters.logistics):
            return combined
        return np.asarray(combined / parameters.untransform_derivatives(self.params)[0][:, None])

    @cached_property
    def jacobian(self) -> Array:
        """That of `params` by the working parameters; NaN for one that has no standard error."""
        with np.errstate(all="ignore"):
            jacobian = self.differentiate(np.eye(len(self.estimate.theta)))
        return np.where(self.estimable[:, None], jacobian, np.nan)

    @cached_property
    def variances(self) -> Variances:
        """The covariance, with what it cannot say."""
        return self.covariance.variances(self.spec, self.estimate)

    def _blanked(self, matrix: Array, jacobian: Array) -> Array:
        is_blank = self.variances.is_blank(jacobian)
        return np.where(is_blank | is_blank[:, None], np.nan, matrix)

    def covariance_of(self, jacobian: Array) -> Array:
        """The delta method's covariance matrix."""
        if jacobian.shape[-1] > len(self.estimate.theta):
            is_blank = np.isnan(self._errors_with_effects(jacobian)[0])
            if (levels := self.covariance.levels) is None:
                matrix = self.covariance_of(jacobian[:, : len(self.estimate.theta)])
            else:
                matrix = levels.matrix(
                    np.nan_to_num(jacobian), dispersion(self.spec, self.estimate)
                )
            return np.where(is_blank | is_blank[:, None], np.nan, matrix)
        matrix = np.asarray(jacobian @ self.covariance.matrix @ jacobian.T)
        return matrix if self.variances.is_sound else self._blanked(matrix, jacobian)

    @cached_property
    def cov_params(self) -> Array:
        """The covariance of `params`; NaN in the rows and columns that are not estimable."""
        with np.errstate(all="ignore"):
            matrix = self.differentiate(self.differentiate(self.covariance.matrix).T)
        if not self.estimable.all():
            matrix[~self.estimable] = matrix[:, ~self.estimable] = np.nan
        return matrix if self.variances.is_sound else self._blanked(matrix, self.jacobian)

    @property
    def _trusts_likelihood(self) -> bool:
        return self.covariance.cov_type == "nonrobust" and self.covariance.undefined is None

    @cached_property
    def bse(self) -> Array:
        """The standard errors of `params`."""
        if not self.covariance.exists:
            return np.full(len(self.params), np.nan)
        if self._is_plain and self.estimate.converged and self._trusts_likelihood:
            errors: Array = np.sqrt(self.covariance.matrix.diagonal())
            for i in self.spec.parameters.exponentials:
                errors[i] *= self.params[i]
            return errors
        with np.errstate(invalid="ignore"):
            return np.asarray(np.sqrt(self.cov_params.diagonal()))

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The estimate's, and the reason for any standard errors that are NaN."""
        return (*self.estimate.notices, *self.covariance_notices)

    @property
    def covariance_notices(self) -> list[Notice]:
        """That reason. It is no further warning if the fit has not converged."""
        if self._trusts_likelihood or not self.covariance.exists or self.variances.is_sound:
            return []
        if not (reason := self.variances.reason(self.jacobian)):
            return []
        names = listing(np.array(self.spec.parameters.names)[self.estimable & np.isnan(self.bse)])
        category = UserWarning if self.estimate.converged else None
        return [Notice(category, f"The standard error is NaN for {names}: {reason}.")]

    def warn_of_covariance(self) -> None:
        """Give every reason to distrust it."""
        for notice in self.covariance_notices:
            notice.issue()
        for caution in self.covariance.cautions if self.estimate.converged else ():
            warn(caution)

    @property
    def reference_df(self) -> float:
        """The degrees of freedom of t and F tests, whether or not the fit uses them."""
        covariance = self.covariance
        return covariance.own_df or reference_df(
            self.spec, self.estimate, covariance.n_clusters * covariance.df_correction
        )

    def df_of(self, jacobian: Array, use_t: bool | None = None) -> Array | float | None:
        """Those of the t distribution, for each quantity or for all; None for the normal."""
        terms, levels, n = self.covariance.terms, self.covariance.levels, len(self.estimate.theta)
        if not (self.covariance.df is not None if use_t is None else use_t):
            return None
        if terms is None:
            return self.reference_df
        flat = jacobian.reshape(-1, jacobian.shape[-1])
        df = terms.df(flat[:, :n])
        if levels and len(rest := np.flatnonzero(np.isfinite(df) & flat[:, n:].any(axis=1))):
            for part in np.array_split(rest, -(-len(rest) // _QUANTITIES_AT_ONCE)):
                joint, left = levels.terms(flat[part])
                df[part] = joint.df(left)
        return df.reshape(jacobian.shape[:-1])

    @cached_property
    def params_df(self) -> Array | float | None:
        """The same, for `params`."""
        return self.covariance.df if self.covariance.terms is None else self.df_of(self.jacobian)

    def f_reference(self, jacobian: Array) -> tuple[float, float]:
        """What turns the Wald statistic of these combinations into an F, and its second df.

        Under CR2 and CR3 that is Hotelling's T-squared, as in clubSandwich's HTZ test.
        """
        q = max(len(jacobian), 1)
        if self.covariance.terms is None or not len(jacobian):
            return 1 / q, self.reference_df
        df = self.covariance.terms.joint_df(jacobian)
        return ((df - q + 1) / (df * q), df - q + 1) if df > q - 1 else (np.nan, np.nan)

    @property
    def is_sampled(self) -> bool:
        """Whether sampling weights or a survey's design make its likelihood a pseudo-likelihood."""
        return self.spec.is_sampled or self.covariance.cov_type == "survey"

    @property
    def n_derivatives(self) -> int:
        """The width of a prediction's Jacobian: the working parameters and any effects."""
        effects = self.estimate.layout.effects
        return len(self.estimate.theta) + (0 if effects is None else len(effects))

    def _errors_with_effects(self, jacobian: Array) -> tuple[Array, str | None]:
        n, is_known = len(self.estimate.theta), np.isfinite(jacobian).all(axis=1)
        errors, reason = np.full(len(jacobian), np.nan), None
        is_plain = is_known & ~(jacobian[:, n:].any(axis=1) & self.covariance.exists)
        if is_plain.any():
            errors[is_plain] = self.variances.std_errors(jacobian[is_plain, :n])
            reason = self.variances.reason(jacobian[is_plain, :n])
        if not (rest := is_known & ~is_plain).any():
            return errors, reason
        if (levels := self.covariance.levels) is None:
            return errors, (
                "they allow for each level's effect, which needs the rows of the fit, and a "
                "covariance other than replicate weights or your own"
            )
        spread = levels.spread(jacobian[rest], dispersion(self.spec, self.estimate))
        errors[rest], other = self.variances.judged(*spread)
        return errors, other or reason

    def std_errors(self, jacobian: Array) -> Array:
        """The delta method, for a Jacobian whose last axis is the working parameters.

        It may have group effects too. That takes a solve, so any warning is given at once.
        """
        if jacobian.shape[-1] == len(self.estimate.theta):
            return self.variances.std_errors(jacobian)
        errors, reason = self._errors_with_effects(jacobian.reshape(-1, jacobian.shape[-1]))
        _warn_of_errors(reason)
        return errors.reshape(jacobian.shape[:-1])

    def warn_of_errors(self, jacobian: Array) -> None:
        """Say why any of the delta method's standard errors is NaN."""
        if jacobian.shape[-1] == len(self.estimate.theta):
            _warn_of_errors(self.variances.reason(jacobian))


def _warn_of_errors(reason: str | None) -> None:
    if reason:
        warn(f"Some standard errors are NaN: {reason}.")
