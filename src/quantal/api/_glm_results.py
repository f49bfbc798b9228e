"""The results of `GLM`, whose statistics follow from its family and its means."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from quantal._errors import one_of, warn
from quantal._immutable import cached_property
from quantal._typing import Array, Data
from quantal.api._discrete_results import LikelihoodResults
from quantal.api._influence import Influence
from quantal.api._prediction import PredictionResults
from quantal.api._results import passed_on


class GLMResults(LikelihoodResults):
    """The results of `GLM`."""

    df_model = property(
        lambda self: len(self._fit.estimate.theta) - 1, doc="Coefficients, less one."
    )
    df_resid, method = passed_on("df_resid"), "IRLS"

    @cached_property
    def scale(self) -> float:
        """The dispersion."""
        model = self.model
        return np.float64(model.estimate_scale(self.mu) if model._is_amount else self._core.scale)

    @property
    def family(self) -> Any:
        """The model's family."""
        return self.model.family

    @cached_property
    def nobs(self) -> int:
        """The number of rows, without their frequency weights."""
        return len(self.model._rows)

    @property
    def fit_history(self) -> dict[str, int]:
        """The number of iterations."""
        return {"iteration": len(self._core.history)}

    @cached_property
    def mu(self) -> Array:
        """The fitted means."""
        return np.asarray(self.predict())

    @property
    def fittedvalues(self) -> Any:
        """The same, with the rows' labels."""
        return self._by_row(self.mu)

    @cached_property
    def null(self) -> Array:
        """The means with an intercept alone, and the same offset and weights."""
        model, rows = self._model, self.model._rows
        if not rows.offsets and rows.exposure is None:
            weights = rows.weights_or_ones() * model.n_trials
            return np.full(len(rows), np.average(model.endog, weights=weights))
        y = model._outcome_columns()
        weights = rows.freq_weights, rows.prob_weights
        null = type(model)(
            y, np.ones(len(rows)), self.family, model.offset, rows.exposure, *weights
        )
        return np.asarray(null.fit().mu)

    def _deviance(self, mu: Array) -> float:
        model = self._model
        return float(self.family.deviance(model.endog, mu, model.var_weights, model.freq_weights))

    @cached_property
    def deviance(self) -> float:
        """Twice the gap to the saturated log-likelihood, at a scale of 1."""
        return self._deviance(self.mu)

    @cached_property
    def null_deviance(self) -> float:
        """The same for the null model."""
        return self._deviance(self.null)

    @cached_property
    def pearson_chi2(self) -> float:
        """Pearson's statistic."""
        return float(self._model._squares(self._fit))

    def llf_scaled(self, scale: float | None = None) -> float:
        """The log-likelihood at a scale; by default the fit's or, if Gaussian, the likeliest."""
        if scale is None:
            is_gaussian = self._fit.spec.family.estimates_scale
            scale = self.deviance / self._core.nobs if is_gaussian else self.scale
        return float(self._model.loglike_mu(self.mu, scale))

    @cached_property
    def llf(self) -> float:
        """The log-likelihood."""
        return self.llf_scaled()

    @cached_property
    def llnull(self) -> float:
        """That of the null model, at the fit's scale."""
        return float(self._model.loglike_mu(self.null, self.scale))

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return float(2 * (self.df_model + 1 - self.llf))

    @property
    def bic_llf(self) -> float:
        """The Bayesian information criterion."""
        return self.info_criteria("bic")

    bic = bic_llf

    @property
    def bic_deviance(self) -> float:
        """Its form that is based on the deviance."""
        return float(self.deviance - self.df_resid * math.log(self._core.nobs))

    def info_criteria(
        self, crit: str, *values: Any, scale: float | None = None, dk_params: int = 0
    ) -> float:
        """As for the other models; or ``"qaic"``, whose log-likelihood is divided by `scale`.

        By position, `scale` comes before `dk_params`; but only ``"qaic"`` needs it to be there.
        """
        if len(values) > 1:
            scale, dk_params = values
        elif values:
            scale, dk_params = (
                (values[0], dk_params) if crit.lower() == "qaic" else (scale, values[0] or 0)
            )
        if crit.lower() != "qaic":
            return super().info_criteria(crit, dk_params)
        count = self.df_model + 1 + dk_params
        return float(2 * count - 2 * self.llf_scaled(1) / (scale or self.scale))

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """Cox and Snell's (``"cs"``, ``"cox"`` or ``"lr"``), or McFadden's (``"mcf"``)."""
        if one_of("kind", kind[:3], ("cs", "cox", "lr", "mcf")) == "mcf":
            return 1 - self.llf / self.llnull
        return -math.expm1(2 * (self.llnull - self.llf) / self.nobs)

    @property
    def resid_response(self) -> Any:
        """The outcome less its mean, in numbers of successes if there are trials."""
        return self._by_row(self.model.n_trials * (self._model.endog - self.mu))

    @property
    def resid_pearson(self) -> Any:
        """Residuals whose squares sum to Pearson's statistic."""
        return self._by_row(self._core._residuals("pearson") * np.sqrt(self.model.var_weights))

    @property
    def resid_working(self) -> Any:
        """Residuals on the scale of the link."""
        return self._by_row((self._model.endog - self.mu) * self.family.link.deriv(self.mu))

    @property
    def resid_deviance(self) -> Any:
        """Residuals whose squares sum to the deviance."""
        return self._by_row(
            self.family.resid_dev(self._model.endog, self.mu, self.model.var_weights)
        )

    @property
    def resid_anscombe_unscaled(self) -> Any:
        """Anscombe's residuals, at a scale of 1."""
        return self.family.resid_anscombe(self._model.endog, self.mu, self.model.var_weights)

    @property
    def resid_anscombe_scaled(self) -> Any:
        """The same, at the fit's scale."""
        return self.resid_anscombe_unscaled / math.sqrt(self.scale)

    @property
    def resid_anscombe(self) -> Any:
        """Those, with the rows' labels."""
        return self._by_row(self.resid_anscombe_scaled)

    def get_prediction(
        self,
        exog: Data = None,
        exposure: Data = None,
        offset: Data = None,
        transform: bool = True,
        which: str | None = None,
        average: bool = False,
        agg_weights: Data = None,
        row_labels: Any = None,
    ) -> PredictionResults:
        """Predict, with standard errors and intervals; for each row, or on `average`."""
        core = self._prediction(
            exog, transform, which or "mean", average, agg_weights, exposure=exposure, offset=offset
        )
        found = PredictionResults(core, row_labels, average, is_mean=which is None)
        if which is None and not average:
            found.linear = lambda: self.get_prediction(
                exog, exposure, offset, transform, "linear", row_labels=row_labels
            )
        return found

    def get_influence(self, observed: bool = True) -> Influence:
        """Leverages, studentised residuals and Cook's distances, by either information."""
        return Influence(self, observed, is_glm=True)

    def get_hat_matrix_diag(self, observed: bool = True) -> Array:
        """The leverages."""
        return np.asarray(self.get_influence(observed).hat_matrix_diag)

    def get_distribution(
        self,
        exog: Data = None,
        exposure: Data = None,
        offset: Data = None,
        var_weights: Any = 1.0,
        n_trials: Any = 1.0,
    ) -> Any:
        """SciPy's frozen distribution of each row's outcome."""
        if self.scale != 1 and self._fit.spec.family.kind in ("binary", "count"):
            warn("This family has no scale to give its distribution, so it is made using scale=1.")
        mu = np.asarray(self.predict(exog, exposure=exposure, offset=offset))
        return self.family.get_distribution(mu, self.scale, var_weights, n_trials)

    def _facts(self) -> Mapping[str, Any]:
        return {
            "Model Family": type(self.family).__name__,
            "Link Function": type(self.family.link).__name__,
            "Scale": self.scale,
            "Log-Likelihood": self.llf,
            "Deviance": self.deviance,
            "Pearson chi2": self.pearson_chi2,
            "Pseudo R-squ. (CS)": self.pseudo_rsquared(),
        }
