"""The extra statistics of least squares."""

import math

import numpy as np

from quantal._immutable import cached_property
from quantal._inference.distributions import f_pvalue
from quantal._inference.wald import joint_statistic
from quantal._results.results import Results
from quantal._results.tables import number
from quantal._typing import Labelled


class LinearResults(Results):
    """The results of `OLS`. With no intercept, it is compared with 0 and not with the mean."""

    @property
    def resid(self) -> Labelled:
        """The residuals."""
        return self.resid_response

    @property
    def ssr(self) -> float:
        """The sum of squared residuals."""
        return max(-2 * self._fit.estimate.loglike, 0.0)

    @property
    def df_model(self) -> float:
        """The number of coefficients, less one if there is an intercept."""
        return self._n_estimated - self._baselines.has_intercept

    @property
    def rsquared(self) -> float:
        """The share of the variation that is explained."""
        baselines = self._baselines
        total = -2 * (baselines.null if baselines.has_intercept else baselines.empty)
        return 1 - self.ssr / total if total else math.nan

    @property
    def rsquared_adj(self) -> float:
        """The same, adjusted for the number of coefficients."""
        if self.df_resid <= 0:
            return math.nan
        return 1 - (1 - self.rsquared) * (self.df_resid + self.df_model) / self.df_resid

    @cached_property
    def _f_test(self) -> tuple[float, float, str]:
        fit, constant = self._fit, self._baselines.constant
        contrasts = np.eye(len(fit.estimate.theta))
        if constant is not None:
            # Every combination that does not change when a constant is added to the outcome.
            errors = np.sqrt(np.abs(fit.variances.model.diagonal()))
            pivot = np.argmax(np.abs(constant) / np.where(errors > 0, errors, 1))
            contrasts[:, pivot] -= np.array(constant) / constant[pivot]
            contrasts = np.delete(contrasts, pivot, axis=0)
        if not len(contrasts) or fit.spec.shrinkage.smooths:
            return math.nan, math.nan, ""
        statistic, reason = joint_statistic(fit, contrasts @ fit.estimate.theta, contrasts)
        factor, df = fit.f_reference(contrasts)
        return factor * statistic, f_pvalue(factor * statistic, len(contrasts), df), reason

    @property
    def fvalue(self) -> float:
        """The Wald F statistic for all the slopes being 0, under the covariance in use."""
        return self._f_test[0]

    @property
    def f_pvalue(self) -> float:
        """Its p-value."""
        return self._f_test[1]

    def _notes(self) -> list[str]:
        reason = self._f_test[2]
        is_new = reason and not self._fit.covariance_notices
        notes = [f"The F-statistic is NaN: {reason}."] if is_new else []
        if (within := self._fit.spec.effects.within_r_squared(self._fit)) is not None:
            notes.append(
                f"Within R-squared: {number(within)}. The F-statistic tests the slopes alone."
            )
        return notes

    def _fit_facts(self) -> dict[str, str]:
        shares = {"R-squared": number(self.rsquared), "Adj. R-squared": number(self.rsquared_adj)}
        test = {"F-statistic": number(self.fvalue, 3), "Prob (F-statistic)": f"{self.f_pvalue:.4g}"}
        return shares if self._fit.spec.shrinkage.smooths else shares | test
