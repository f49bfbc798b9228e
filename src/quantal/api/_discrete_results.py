"""The results of the discrete models."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._effects.margins import marginal_effects
from quantal._immutable import cached_property
from quantal._inference.fit import Fit
from quantal._results.margins import MarginalEffects
from quantal._typing import Array, Data
from quantal.api._hypotheses import ScoreTestResult, score_test
from quantal.api._influence import Influence
from quantal.api._prediction import PredictionResults
from quantal.api._results import Results, passed_on, refuse


def distribution_at(model: Any, fit: Fit, exog: Data, transform: bool, given: Any) -> Any:
    """SciPy's frozen distribution of each row's count, or of its 0 or 1."""
    from scipy import stats

    from quantal._families.frozen import of_counts

    def predict(which: str) -> Array:
        return np.asarray(model._predictions(fit, exog, transform, which=which, **given))

    spec = fit.spec
    if spec.family.kind == "binary":
        return stats.bernoulli(predict("mean"))
    alpha = fit.params[spec.position("dispersion")] if "dispersion" in spec.family.roles else 0
    return of_counts(spec.family, alpha, predict)


class LikelihoodResults(Results):
    """What the discrete models and `GLM` share."""

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Data = None,
        dummy: bool = False,
        count: bool = False,
    ) -> MarginalEffects:
        """The effect of each design column, as in Quantal's results."""
        if isinstance(atexog, Mapping):
            # A value for the intercept's place says nothing.
            names = self._fit.spec.recipe.designs[0].names
            places = [j for j, name in enumerate(names) if name in ("const", "Intercept")]
            atexog = {key: v for key, v in atexog.items() if not (key in places and v == 1)}
        # Their tests are normal whatever ``use_t`` says, as statsmodels' are.
        fit = replace(self._fit, covariance=self._fit.covariance._replace(df=None))
        return MarginalEffects(fit, marginal_effects(fit, at, method, atexog, dummy, count, None))

    def score_test(
        self,
        exog_extra: Data = None,
        params_constrained: Data = None,
        hypothesis: str = "joint",
        cov_type: str | None = None,
        cov_kwds: Any = None,
        k_constraints: int | None = None,
        observed: bool = True,
    ) -> ScoreTestResult:
        """Rao's test that further columns have no effect, or of constrained estimates."""
        refuse(cov_kwds=cov_kwds)
        return score_test(
            self._fit,
            exog_extra,
            params_constrained,
            hypothesis,
            cov_type or self.cov_type,
            k_constraints,
            observed,
            self.scale,
        )


class DiscreteResults(LikelihoodResults):
    """The results of a discrete model."""

    llnull, llr, llr_pvalue = passed_on("llnull"), passed_on("llr"), passed_on("llr_pvalue")
    prsquared = passed_on("prsquared")

    @property
    def im_ratio(self) -> Array:
        """The inverse of the information, times the scores' outer product or a robust stand-in."""
        information = -self._model.hessian(self._fit.params)
        if self.cov_type != "nonrobust":
            return np.asarray(self._fit.cov_params @ information)
        scores = self.model.score_obs(self._fit.params)
        return np.asarray(np.linalg.solve(information, scores.T @ scores))

    @cached_property
    def res_null(self) -> Any:
        """The fit with intercepts alone, and the same offset and exposure."""
        return self._model._null().fit()

    def set_null_options(self, llnull: float | None = None, **hints: Any) -> None:
        """Give `llnull` a value. The null model's own options are hints."""
        if llnull is not None:
            self._core._baselines = self._core._baselines._replace(null=float(llnull))

    def info_criteria(self, crit: str, dk_params: int = 0) -> Any:
        """As for the other models; or Takeuchi's ``"tic"``, or the pair that ``"gbic"`` is."""
        if crit.lower() not in ("tic", "gbic"):
            return super().info_criteria(crit, dk_params)
        trace, (_, log_determinant) = np.trace(ratio := self.im_ratio), np.linalg.slogdet(ratio)
        generalized = self.bic - log_determinant
        return (
            2 * (trace - self.llf) if crit.lower() == "tic" else (generalized, generalized + trace)
        )

    @property
    def fittedvalues(self) -> Any:
        """The linear predictor, without any offset or exposure."""
        neutral = {name: float(name == "exposure") for name in self._fit.spec.recipe.extras}
        return self._by_row(self._core.predict(which="linear", **neutral))

    @property
    def resid_response(self) -> Any:
        """The outcome less its mean."""
        return np.array(self._core.resid_response)

    @property
    def resid_pearson(self) -> Any:
        """That, over its standard deviation."""
        return np.array(self._core.resid_pearson)

    def get_prediction(
        self,
        exog: Data = None,
        transform: bool = True,
        which: str = "mean",
        row_labels: Any = None,
        average: bool = False,
        agg_weights: Data = None,
        y_values: Data = None,
        **kwargs: Data,
    ) -> PredictionResults:
        """Predict, with standard errors and intervals; for each row, or on `average`."""
        core = self._prediction(exog, transform, which, average, agg_weights, y_values, **kwargs)
        return PredictionResults(core, row_labels, average)

    def get_influence(self) -> Influence:
        """Leverages, studentised residuals and Cook's distances."""
        return Influence(self)

    def _facts(self) -> Mapping[str, Any]:
        return {
            "Pseudo R-squ.": self.prsquared, "Log-Likelihood": self.llf, "LL-Null": self.llnull,
            "LLR p-value": self.llr_pvalue, "AIC": self.aic, "BIC": self.bic,
        }  # fmt: skip


def _cross_table(actual: Array, predicted: Array, n_levels: int) -> Array:
    cells = np.bincount(n_levels * actual.astype(int) + predicted, minlength=n_levels**2)
    return cells.reshape(n_levels, n_levels).astype(float)


class BinaryResults(DiscreteResults):
    """The results of `Logit` and `Probit`."""

    @property
    def resid_response(self) -> Any:
        """The outcome less its probability."""
        return self._by_row(self._core.resid_response)

    @property
    def resid_pearson(self) -> Any:
        """That, over its standard deviation."""
        return self._by_row(self._core.resid_pearson)

    @property
    def resid_dev(self) -> Any:
        """Residuals whose squares sum to the deviance."""
        return self._by_row(self._core.resid_dev)

    @property
    def resid_generalized(self) -> Any:
        """The derivative of each row's log-likelihood by its linear predictor."""
        jet = self._fit.spec.family.loglike(
            self.model.endog, self.predict(which="linear")[None], None
        )
        return self._by_row(jet.slope[0])

    def pred_table(self, threshold: float = 0.5) -> Array:
        """Counts, with a row for each outcome and a column for each prediction."""
        return _cross_table(self._model.endog >= 0.5, self.predict() > threshold, 2)

    def get_distribution(self, exog: Data = None, transform: bool = True, **kwargs: Data) -> Any:
        """SciPy's frozen distribution of each row's outcome."""
        return distribution_at(self.model, self._fit, exog, transform, kwargs)


class CountResults(DiscreteResults):
    """The results of a count model."""

    @property
    def resid(self) -> Any:
        """The outcome less its mean."""
        return self._by_row(self._core.resid_response)

    def predict_prob(
        self,
        n: Data = None,
        exog: Data = None,
        exposure: Data = None,
        offset: Data = None,
        transform: bool = True,
    ) -> Array:
        """The probability of each of the counts `n`; by default, up to the largest seen."""
        return np.asarray(
            self.predict(
                exog, transform, exposure=exposure, offset=offset, which="prob", y_values=n
            )
        )

    def get_distribution(self, exog: Data = None, transform: bool = True, **kwargs: Data) -> Any:
        """SciPy's frozen distribution of each row's outcome."""
        return distribution_at(self.model, self._fit, exog, transform, kwargs)


class NegativeBinomialResults(CountResults):
    """The results of `NegativeBinomial` and `NegativeBinomialP`."""

    @property
    def lnalpha(self) -> float:
        """The logarithm of alpha."""
        alpha = self._fit.params[self._fit.spec.position("dispersion")]
        return math.log(alpha) if alpha else -math.inf

    @property
    def lnalpha_std_err(self) -> float:
        """Its standard error."""
        at = self._fit.spec.position("dispersion")
        return float(self._fit.bse[at] / (self._fit.params[at] or math.nan))


class TruncatedNegativeBinomialResults(CountResults):
    """The results of `TruncatedLFNegativeBinomialP`."""

    @property
    def df_resid(self) -> float:
        """Observations less parameters, which here include alpha."""
        return float(self._core.df_resid - 1)


class ZeroInflatedResults(CountResults):
    """The results of a zero-inflated model."""

    @property
    def df_model(self) -> float:
        """The count part's coefficients, less one. ``llr_pvalue`` counts those of both parts."""
        return float(self._fit.estimate.layout.equations[1].width - 1)

    @property
    def df_resid(self) -> float:
        """Observations less the count part's coefficients."""
        return float(self.nobs - self.df_model - 1)

    def get_prediction(  # type: ignore[override]
        self,
        exog: Data = None,
        exog_infl: Data = None,
        exposure: Data = None,
        offset: Data = None,
        which: str = "mean",
        average: bool = False,
        agg_weights: Data = None,
        y_values: Data = None,
        transform: bool = True,
        row_labels: Any = None,
    ) -> PredictionResults:
        """Predict, with standard errors and intervals; for each row, or on `average`."""
        given = {"exog_infl": exog_infl, "exposure": exposure, "offset": offset}
        return super().get_prediction(
            exog, transform, which, row_labels, average, agg_weights, y_values, **given
        )


class MultinomialResults(DiscreteResults):
    """The results of `MNLogit`. Column j of ``params`` compares category j + 1 with the first."""

    @property
    def J(self) -> int:
        """The number of categories."""
        return int(self.model.J)

    @property
    def K(self) -> int:
        """The number of columns."""
        return int(self.model.K)

    @property
    def _index(self) -> Any:
        import pandas as pd

        levels = [list(self.model._ynames_map.values())[1:], self.model.exog_names]
        return pd.MultiIndex.from_product(levels, names=[self.model.endog_names, None])

    def _hypothesis(self, r_matrix: Data) -> Data:
        """A parameter is named ``y<level>_<column>``."""
        if isinstance(r_matrix, list) and all(isinstance(item, str) for item in r_matrix):
            r_matrix = ", ".join(r_matrix)
        levels = self._fit.spec.outcome.levels or ()
        for name, level in zip(self.model._ynames_map.values(), levels, strict=True):
            if isinstance(r_matrix, str):
                r_matrix = re.sub(rf"\by{re.escape(name)}_", lambda _, at=level: f"{at}:", r_matrix)  # type: ignore[misc]
        return r_matrix

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Wald intervals that miss with probability `alpha`, equation by equation."""
        limits = np.asarray(self._core.conf_int(alpha)).reshape(self.J - 1, self.K, 2)
        return (
            self._labelled(limits.reshape(-1, 2), self._index, ["lower", "upper"])
            if self._is_labelled
            else limits
        )

    @property
    def fittedvalues(self) -> Any:
        """The linear predictor of each category but the first."""
        return self._by_row(self.predict(which="linear")[:, 1:])

    @property
    def resid_misclassified(self) -> Any:
        """1 where the likeliest category is not the one observed."""
        return self._by_row(1.0 * (self.predict().argmax(axis=1) != self.model.endog))

    def pred_table(self) -> Array:
        """Counts, with a row for each outcome and a column for each prediction."""
        return _cross_table(self.model.endog, self.predict().argmax(axis=1), self.J)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Data = None,
        dummy: bool = False,
        count: bool = False,
    ) -> MarginalEffects:
        """The effect of each design column on each category's probability."""
        effects = super().get_margeff(at, method, atexog, dummy, count)
        return _NamedEffects(effects, self.model)

    def summary2(self, alpha: float = 0.05, float_format: str = "%.4f") -> Any:  # type: ignore[override]
        """A report whose ``tables`` are data frames: the facts, and then each equation."""
        return super().summary2(alpha=alpha, float_format=float_format)


class _NamedEffects(MarginalEffects):
    """Their frame calls a category ``outcome=level``."""

    def __init__(self, effects: MarginalEffects, model: Any) -> None:
        vars(self).update(vars(effects))
        self._titles = [f"{model.endog_names}={name}" for name in model._ynames_map.values()]

    def summary_frame(self, alpha: float = 0.05) -> Any:
        return (
            super()
            .summary_frame(alpha)
            .rename(dict(zip(self._levels or (), self._titles, strict=True)), level=0)
        )


class OrderedResults(DiscreteResults):
    """The results of `OrderedModel`."""

    df_model, df_resid = passed_on("df_model"), passed_on("df_resid")

    @property
    def resid_prob(self) -> Array:
        """The probability of a lower category than the one observed, less that of a higher."""
        signs = np.sign(self.model.endog[:, None] - np.arange(self.model.k_levels))
        return np.asarray((signs * self.predict()).sum(axis=1))

    def pred_table(self) -> Any:
        """Counts, with a row for each outcome, a column for each prediction, and totals."""
        import pandas as pd

        n = self.model.k_levels
        table = _cross_table(self.model.endog, self.predict().argmax(axis=1), n).astype(int)
        table = np.c_[table, table.sum(axis=1)]
        index, columns = (pd.Index([*range(n), "All"], name=name) for name in ("col_0", "row_0"))
        return pd.DataFrame(np.r_[table, [table.sum(axis=0)]], index, columns)

    def get_prediction(  # type: ignore[override]
        self,
        exog: Data = None,
        which: str = "mean",
        transform: bool = True,
        row_labels: Any = None,
        average: bool = False,
        agg_weights: Data = None,
        **kwargs: Data,
    ) -> PredictionResults:
        """Predict, with standard errors and intervals; for each row, or on `average`."""
        return super().get_prediction(
            exog, transform, which, row_labels, average, agg_weights, **kwargs
        )
