"""The attributes of a results object: estimates, statistics of the fit, and residuals."""

import math
from typing import Any

import numpy as np

from quantal._combinations import Request
from quantal._effects.predictions import (
    Target,
    estimable_rows,
    label_rows,
    predict,
    rows_to_predict,
)
from quantal._immutable import cached_property
from quantal._inference.covariance import dispersion, residual_df
from quantal._inference.distributions import chi2_pvalue, ratio, two_sided_pvalue
from quantal._inference.fit import Fit
from quantal._inference.statistics import (
    Baselines,
    baselines,
    reported_loglike,
    residual_function,
)
from quantal._results.labels import label_vector
from quantal._solver.newton import Iteration
from quantal._solver.task import null_layout
from quantal._typing import Array, Labelled


class Statistics:
    """The attributes of `Results`. Those that read the rows again are computed on first use."""

    _fit: Fit

    @cached_property
    def params(self) -> Labelled:
        """The estimates; NaN for an aliased column."""
        return label_vector(self._fit.spec, self._fit.params)

    @cached_property
    def bse(self) -> Labelled:
        """Their standard errors."""
        return label_vector(self._fit.spec, self._fit.bse)

    @cached_property
    def tvalues(self) -> Labelled:
        """Estimates over their standard errors; NaN for a spread, which has no Wald test."""
        return label_vector(self._fit.spec, self._statistics)

    @property
    def _statistics(self) -> Array:
        fit = self._fit
        return np.where(fit.spec.parameter_bounds().is_spread, np.nan, ratio(fit.params, fit.bse))

    @cached_property
    def _pvalues(self) -> Array:
        return two_sided_pvalue(self._statistics, self._fit.params_df)

    @cached_property
    def pvalues(self) -> Labelled:
        """Two-sided p-values for each parameter being 0."""
        return label_vector(self._fit.spec, self._pvalues)

    @property
    def cov_type(self) -> str:
        """The kind of covariance in use."""
        return self._fit.covariance.cov_type

    @property
    def use_t(self) -> bool:
        """Whether inference uses Student's t distribution, not the normal."""
        return self._fit.covariance.df is not None

    @property
    def scale(self) -> float:
        """The residual variance of OLS, Pearson's scale, or ``phi``; and otherwise 1."""
        fit = self._fit
        if fit.spec.family.kind == "amount" and "dispersion" in fit.spec.family.roles:
            return float(fit.params[fit.spec.position("dispersion")])
        return dispersion(fit.spec, fit.estimate)

    @property
    def converged(self) -> bool:
        """Whether the solver reached a maximum."""
        return self._fit.estimate.converged

    @property
    def history(self) -> tuple[Iteration, ...]:
        """A record for each iteration, with ``llf``, ``step``, ``decrement`` and ``method``."""
        return self._fit.estimate.history

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """``converged``, ``iterations``, and the fit's warnings and remarks as ``messages``."""
        messages = [notice.message for notice in self._fit.notices]
        return {"converged": self.converged, "iterations": len(self.history), "messages": messages}

    @property
    def separated(self) -> Labelled:
        """Which of the rows given were left out as perfectly predicted."""
        observed = self._fit.spec.checked("separated", with_designs=False).data("separated")
        names, flags = observed.names, observed.separated
        flags = np.zeros(names.n_given, dtype=bool) if flags is None else flags.copy()
        if not self._fit.spec.labelled:
            return flags
        import pandas as pd

        return pd.Series(flags, names.index, name="separated")

    @property
    def nobs(self) -> float:
        """The number of observations; with frequency weights, their sum."""
        return self._fit.spec.nobs

    @property
    def _n_estimated(self) -> float:
        spec = self._fit.spec
        return self._fit.estimate.layout.n_params + spec.n_effects - spec.shrinkage.lost_df

    @property
    def _n_null_params(self) -> int:
        return null_layout(self._fit.spec.layout).n_params

    @property
    def df_model(self) -> float:
        """The number of parameters beyond the null model's; a smooth counts as its ``edf``."""
        return self._n_estimated - self._n_null_params

    @property
    def df_resid(self) -> float:
        """Observations less estimated parameters, not counting ``alpha``."""
        return residual_df(self._fit.spec, self._fit.estimate)

    @cached_property
    def _baselines(self) -> Baselines:
        return baselines(self._fit)

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return reported_loglike(self._fit.spec, self._fit.estimate.loglike)

    @property
    def llnull(self) -> float:
        """The log-likelihood with intercepts only, and the same offset and weights."""
        return reported_loglike(self._fit.spec, self._baselines.null)

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against the null model."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """Its p-value; NaN if the model has no intercept, or has sampling weights or a prior."""
        spec = self._fit.spec
        is_valid = spec.allows(Request.LIKELIHOOD_TEST) and not (
            spec.mean_prob_weight or self._fit.is_sampled
        )
        df = self._n_estimated - self._n_null_params
        return chi2_pvalue(self.llr, df) if is_valid and self._baselines.has_intercept else math.nan

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, ``1 - llf / llnull``; of a density, Cox and Snell's."""
        if self._fit.spec.family.kind in ("amount", "proportion"):
            return -math.expm1(-self.llr / self._fit.spec.total_weight)
        return 1 - self.llf / self.llnull if self.llnull else math.nan

    @property
    def aic(self) -> float:
        """Akaike's information criterion; NaN with sampling weights, as it takes their units."""
        return self._criterion(2)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; likewise."""
        return self._criterion(math.log(self.nobs))

    def _criterion(self, cost: float) -> float:
        return math.nan if self._fit.is_sampled else cost * self._n_estimated - 2 * self.llf

    @property
    def deviance(self) -> float:
        """Twice the gap to the saturated log-likelihood; for OLS and amounts, at a scale of 1."""
        if deviances := self._baselines.deviances:
            return deviances[0]
        return 2 * (self._baselines.saturated - self._fit.estimate.loglike)

    @property
    def null_deviance(self) -> float:
        """The same for the null model."""
        if deviances := self._baselines.deviances:
            return deviances[1]
        return 2 * (self._baselines.saturated - self._baselines.null)

    @property
    def _conditional(self) -> Fit:
        """Given any random intercepts, at their modes."""
        return self._fit.spec.effects.conditional(self._fit)

    def _residuals(self, kind: str) -> Labelled:
        (fit := self._conditional.checked("Computing residuals")).spec.data("Computing residuals")
        own = rows_to_predict(fit.spec, {})
        values = estimable_rows(fit, own, residual_function(fit, kind), "residual")
        return label_rows(values, own, fit.spec.outcome.levels)

    @cached_property
    def resid_response(self) -> Labelled:
        """Outcome less mean: proportions with trials, and a column for each category."""
        return self._residuals("response")

    @cached_property
    def resid_pearson(self) -> Labelled:
        """Residuals whose squares sum to Pearson's statistic; over the root of any `scale`."""
        return self._residuals("pearson") / math.sqrt(
            dispersion(self._fit.spec, self._fit.estimate)
        )

    @cached_property
    def resid_dev(self) -> Labelled:
        """Residuals whose squares sum to the deviance; unsigned for categorical outcomes."""
        return self._residuals("deviance")

    @cached_property
    def fittedvalues(self) -> Labelled:
        """The linear predictor, as in statsmodels, with the offset. `predict` gives means."""
        fit = self._conditional
        return predict(fit, rows_to_predict(fit.spec, {}), Target.read(fit.spec, "linear", None))
