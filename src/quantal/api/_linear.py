"""Least squares."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from quantal._inference.covariance_request import WITH_DF
from quantal._inference.distributions import chi2_pvalue, f_pvalue
from quantal._inference.fit import Fit
from quantal._models import linear
from quantal._typing import Array, Data
from quantal.api._influence import OLSInfluence
from quantal.api._model import Formula, Model
from quantal.api._prediction import LinearPredictionResults
from quantal.api._regularized import RegularizedResults, fit_elastic_net
from quantal.api._results import Results, passed_on, refuse


def _robust(cov_type: str, is_matrix: bool) -> Any:
    def read(self: "RegressionResults") -> Any:
        fit = self._core.with_cov(cov_type)._fit
        return fit.cov_params if is_matrix else self._by_parameter(fit.bse)

    return property(read, doc=f"Under {cov_type}, whatever the covariance in use.")


def _normal_loglike(ssr: float, n: float, weights: Data, scale: float | None = None) -> float:
    """At a scale; by default, the likeliest."""
    if not (scale := scale or ssr / n):
        return math.inf
    logs = np.log(np.extract(np.greater(weights, 0), weights)).sum()
    return float(logs - n * math.log(2 * math.pi * scale) - ssr / scale) / 2


class RegressionResults(Results):
    """The results of `OLS` and `WLS`."""

    nobs, ssr = passed_on("nobs", float), passed_on("ssr")
    rsquared, rsquared_adj = passed_on("rsquared"), passed_on("rsquared_adj")
    HC0_se, HC1_se, HC2_se, HC3_se = (_robust(f"HC{k}", False) for k in range(4))
    cov_HC0, cov_HC1, cov_HC2, cov_HC3 = (_robust(f"HC{k}", True) for k in range(4))

    # What ``cov_type="fixed scale"`` was given.
    _fixed_scale: float | None = None

    def __init__(self, model: Any, core: Any, cov_kwds: Any = None, labelled: bool = True) -> None:
        super().__init__(model, core, cov_kwds, labelled)
        if model._hasconst is not None and model._hasconst != core._baselines.has_intercept:
            core._baselines = core._baselines._replace(has_intercept=model._hasconst, constant=None)

    @property
    def scale(self) -> float:
        """The residual variance, or the one that was fixed."""
        return float(self._fixed_scale or self._core.scale)

    @property
    def cov_type(self) -> str:
        """The kind of covariance in use."""
        return "fixed scale" if self._fixed_scale else str(self._core.cov_type)

    @property
    def _is_by_squares(self) -> bool:
        """Whether there is said to be a constant, though the columns may span none."""
        return bool(self.model._hasconst) and self.cov_type == "nonrobust"

    @property
    def fvalue(self) -> float:
        """The F statistic for all the slopes being 0."""
        return float(self.mse_model / self.mse_resid if self._is_by_squares else self._core.fvalue)

    @property
    def f_pvalue(self) -> float:
        """Its p-value."""
        if self._is_by_squares:
            return f_pvalue(self.fvalue, self.df_model, self.df_resid)
        return float(self._core.f_pvalue)

    @property
    def llf(self) -> float:
        """The normal log-likelihood, with each row's variance in inverse ratio to its weight."""
        is_weighted = self._fit.spec.mean_prob_weight is not None
        return _normal_loglike(self.ssr, self.nobs, self._model.weights if is_weighted else 1.0)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self._fit.estimate.theta) - 2 * self.llf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return self.info_criteria("bic")

    @property
    def fittedvalues(self) -> Any:
        """The fitted means."""
        return self._by_row(self._core.fittedvalues)

    @property
    def resid(self) -> Any:
        """The residuals."""
        return self._by_row(self._core.resid)

    @property
    def wresid(self) -> Any:
        """The residuals, times the square roots of the weights."""
        return self.resid * np.sqrt(self._model.weights)

    @property
    def resid_pearson(self) -> Array:
        """Those, over the residual standard deviation."""
        return np.asarray(self.wresid / math.sqrt(self.scale))

    @property
    def centered_tss(self) -> float:
        """The sum of squares about the mean."""
        return float(self._core.null_deviance)

    @property
    def uncentered_tss(self) -> float:
        """The sum of squares about 0."""
        return float(-2 * self._core._baselines.empty)

    @property
    def ess(self) -> float:
        """The explained sum of squares."""
        return float((self.centered_tss if self.k_constant else self.uncentered_tss) - self.ssr)

    mse_resid = passed_on("scale")

    @property
    def mse_model(self) -> float:
        """The explained sum of squares, over its degrees of freedom."""
        return float(self.ess / self.df_model) if self.df_model else math.nan

    @property
    def mse_total(self) -> float:
        """The total sum of squares, over its degrees of freedom."""
        return float((self.ess + self.ssr) / (self.df_model + self.df_resid))

    @property
    def condition_number(self) -> float:
        """That of the weighted design."""
        return float(np.linalg.cond(self._model.wexog))

    def compare_f_test(self, restricted: "RegressionResults") -> tuple[float, float, float]:
        """The F statistic against a smaller model, its p-value and the number of restrictions."""
        df = restricted.df_resid - self.df_resid
        statistic = (restricted.ssr - self.ssr) / df / self.scale
        return statistic, f_pvalue(statistic, df, self.df_resid), df

    def compare_lr_test(self, restricted: "RegressionResults") -> tuple[float, float, float]:
        """The same, by the likelihood ratio."""
        df, statistic = restricted.df_resid - self.df_resid, 2 * (self.llf - restricted.llf)
        return statistic, chi2_pvalue(statistic, df), df

    def get_prediction(
        self,
        exog: Data = None,
        transform: bool = True,
        weights: Data = None,
        row_labels: Any = None,
    ) -> LinearPredictionResults:
        """Predict, with intervals. `weights` are those of new observations."""
        weights = weights if weights is not None else self._model.weights if exog is None else 1
        core = self._prediction(exog, transform, "mean", False, None)
        return LinearPredictionResults(core, row_labels, self.scale / np.asarray(weights))

    def get_influence(self) -> OLSInfluence:
        """Leverages, studentised residuals and Cook's distances."""
        return OLSInfluence(self)

    def _facts(self) -> Mapping[str, Any]:
        return {
            "R-squared": self.rsquared, "Adj. R-squared": self.rsquared_adj,
            "F-statistic": self.fvalue, "Prob (F-statistic)": self.f_pvalue,
            "Log-Likelihood": self.llf, "AIC": self.aic, "BIC": self.bic,
        }  # fmt: skip


class WLS(Model):
    """Weighted least squares.

    Parameters
    ----------
    endog, exog : array_like
    weights : array_like
        In proportion to the inverse of each row's variance.
    missing : {"none", "drop", "raise"}
    hasconst : bool, optional
        Whether statistics are centred as for a constant; by default, if the columns span one.
    """

    def __init__(
        self,
        endog: Data,
        exog: Data,
        weights: Data = 1.0,
        missing: str = "none",
        hasconst: Any = None,
        **kwargs: Any,
    ) -> None:
        if np.ndim(weights) == 0 and not isinstance(weights, str):
            n_rows = len(endog.frame if isinstance(endog, Formula) else endog)
            weights = None if weights is None or weights == 1 else np.full(n_rows, weights)
        self._build(
            linear.OLS, endog, exog, missing, kwargs | {"hasconst": hasconst}, prob_weights=weights
        )

    @property
    def weights(self) -> Array:
        """The weights of the rows that are used."""
        return self._spec.data("weights").rows.weights_or_ones()

    @property
    def wexog(self) -> Array:
        """The design, times the square roots of the weights."""
        return np.asarray(self.exog * np.sqrt(self.weights)[:, None])

    @property
    def df_model(self) -> float:
        """The number of coefficients, less one if they span a constant."""
        return float(self.fit().df_model)

    def fit(
        self,
        method: str = "pinv",
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
        **kwargs: Any,
    ) -> RegressionResults:
        """Fit it. Tests use Student's t by default only if `cov_type` is ``"nonrobust"``."""
        is_fixed = cov_type in ("fixed scale", "fixed_scale")
        usual = cov_type in ("nonrobust", *WITH_DF)
        use_t = (cov_kwds or {}).get("use_t", usual) if use_t is None else use_t
        options = {"use_t": use_t} | (
            {} if is_fixed else {"cov_type": cov_type, "cov_kwds": cov_kwds}
        )
        model, core = self._fit_core(None, method, 100, False, options | kwargs)
        scale = (cov_kwds or {}).get("scale", 1) if is_fixed else None
        if scale is not None:
            core = core.with_cov("nonrobust", {"scaling_factor": scale / core.scale})
        results = RegressionResults(model, core, cov_kwds)
        results._fixed_scale = scale
        return results

    def _residuals(self, params: Data) -> Array:
        return np.asarray((self.endog - self.predict(params)) * np.sqrt(self.weights))

    def loglike(self, params: Data, scale: float | None = None) -> float:
        """The normal log-likelihood at `params`, and a `scale` that is by default the likeliest."""
        resid = self._residuals(params)
        return _normal_loglike(float(resid @ resid), self._spec.nobs, self.weights, scale)

    def score(self, params: Data, scale: float | None = None) -> Array:
        """Its gradient."""
        resid = self._residuals(params)
        return np.asarray(resid @ self.wexog / (scale or resid @ resid / self._spec.nobs))

    def hessian(self, params: Data, scale: float | None = None) -> Array:
        """Its second derivatives."""
        resid, x, n = self._residuals(params), self.wexog, self._spec.nobs
        if scale is not None:
            return np.asarray(-x.T @ x / scale)
        score = self.score(params)
        return np.asarray(2 * np.outer(score, score) / n - n * x.T @ x / (resid @ resid))

    def fit_regularized(
        self,
        method: str = "elastic_net",
        alpha: Data = 0.0,
        L1_wt: float = 1.0,
        start_params: Data = None,
        profile_scale: bool = False,
        refit: bool = False,
        **kwargs: Any,
    ) -> RegularizedResults:
        """Minimise half the mean squared residual, plus an elastic net as in `GLM`.

        Parameters
        ----------
        alpha : float or array_like
            One weight, which the intercept gets too; or one for each parameter.
        refit : bool
            Fit again with no penalty, on the columns that were chosen.
        L1_wt : float
            1 for the lasso, and 0 for ridge.
        method, start_params, **kwargs
            Hints; ``"sqrt_lasso"`` is absent.
        profile_scale
            Absent; it must be False.

        Returns
        -------
        RegularizedResults
        """
        refuse(profile_scale=profile_scale or None)
        return fit_elastic_net(self, method, alpha, refit, {"L1_wt": L1_wt, **kwargs})

    def _predictions(self, fit: Fit, exog: Data, transform: bool) -> Any:
        return self._predict(fit, exog, transform, "mean")

    def predict(self, params: Data, exog: Data = None) -> Array:
        """The means at `params`, for the model's design or another."""
        return np.asarray(self._predictions(self._at(params), exog, False))


class OLS(WLS):
    """Ordinary least squares.

    Parameters
    ----------
    endog, exog, missing, hasconst
        As in `WLS`.
    """

    def __init__(
        self,
        endog: Data,
        exog: Data = None,
        missing: str = "none",
        hasconst: Any = None,
        **kwargs: Any,
    ) -> None:
        self._build(linear.OLS, endog, exog, missing, kwargs | {"hasconst": hasconst})
