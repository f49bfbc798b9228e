"""The object that ``fit`` returns. Its methods check nothing and compute nothing: they delegate."""

from collections.abc import Sequence
from typing import Any

from quantal._effects.margins import marginal_effects
from quantal._effects.predictions import Target, predict, rows_to_predict
from quantal._inference.distributions import interval
from quantal._inference.fit import Fit
from quantal._results.labels import label_limits, label_matrix, parameter_index
from quantal._results.margins import MarginalEffects
from quantal._results.statistics import Statistics
from quantal._results.summary import Estimates, summarize
from quantal._results.tables import Summary, number
from quantal._typing import Data, Labelled


class Results(Statistics):
    """A fitted model. Array input gives arrays; a frame or a formula gives labelled pandas.

    Attributes
    ----------
    model
        The model that was fitted.
    """

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model, self._fit = model, fit

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        title = self._fit.spec.title
        return f"<{title} results: {self.nobs:,} observations, llf={self.llf:.6g}{state}>"

    def cov_params(self) -> Labelled:
        """The covariance of the estimates.

        Returns
        -------
        ndarray or DataFrame
            For `MNLogit`, it runs equation by equation.
        """
        return label_matrix(self._fit.spec, self._fit.cov_params)

    def conf_int(self, alpha: float = 0.05) -> Labelled:
        """Confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        ndarray or DataFrame
            The lower and upper limit of each parameter.
        """
        fit = self._fit
        return label_limits(fit.spec, interval(fit.params, fit.bse, alpha, fit.covariance.df))

    def predict(
        self,
        exog: Data = None,
        transform: bool = True,
        *,
        which: str = "mean",
        offset: Data = None,
        exposure: Data = None,
        y_values: Data = None,
        **designs: Data,
    ) -> Labelled:
        """Predict for the rows of the fit, or for new ones.

        Parameters
        ----------
        exog : array_like or frame, optional
            New rows. Frames are matched by column name. A row with a missing value gives NaN.
        transform : bool
            For a formula model, whether `exog` is data for the formula, not a finished design.
        which : str
            ``"mean"``, ``"linear"``, ``"var"``, ``"prob"``, or another quantity that the model's
            class lists.
        offset, exposure : array_like, scalar or str, optional
            Needed with new rows if the fit had them, unless `exog` has the columns that they
            were named by.
        y_values : array_like of int, optional
            The counts for ``which="prob"``; by default, from 0 to the largest that was seen.
        **designs
            ``exog_infl`` or ``exog_zero``, for a two-part model fitted to arrays.

        Returns
        -------
        ndarray, Series or DataFrame
            A value for each row, or a column for each count or category.
        """
        given = {"exog": exog, "offset": offset, "exposure": exposure, **designs}
        target = Target.read(self._fit, which, y_values)
        return predict(self._fit, rows_to_predict(self._fit.spec, given, transform), target)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Data = None,
        dummy: bool = False,
        count: bool = False,
    ) -> MarginalEffects:
        """The effect of each design column on the mean, or on each category's probability.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            Average the effect over the rows; take it at one typical row; or give each row's.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, or an elasticity: ``e`` marks the side that is in logarithms.
        atexog : dict or array_like, optional
            Values at which to hold columns, by name or by position in ``exog``.
        dummy : bool
            For 0/1 columns, give the change from 0 to 1.
        count : bool
            For other columns of counts, give half the change from x - 1 to x + 1.

        Returns
        -------
        MarginalEffects
        """
        margins = marginal_effects(self._fit, at, method, atexog, dummy, count)
        return MarginalEffects(self._fit, margins)

    def _estimates(self, alpha: float) -> Estimates:
        fit = self._fit
        wald = Estimates.wald(fit.params, fit.bse, fit.covariance.df, alpha)
        return wald._replace(pvalue=self._pvalues)

    def _fit_facts(self) -> dict[str, str]:
        return {
            "LL-Null": number(self.llnull, 3),
            "LLR p-value": f"{self.llr_pvalue:.4g}",
            "Pseudo R-squ.": number(self.prsquared),
            "Deviance": number(self.deviance, 3),
        }

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """A report on the fit.

        Parameters
        ----------
        yname : str, optional
            Another name for the outcome.
        xname : sequence of str, optional
            Other names for the parameters.
        title : str, optional
            Another title.
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        Summary
            Print it, or let a notebook show it.
        """
        left = {
            "Dep. Variable": yname or self._fit.spec.outcome.name,
            "No. Observations": f"{self.nobs:.10g}",
            "Df Residuals": f"{self.df_resid:.10g}",
            "Df Model": str(self.df_model),
            "Covariance Type": self.cov_type,
            "Converged": str(self.converged),
            "Iterations": str(len(self.history)),
        }
        right = {"Log-Likelihood": number(self.llf, 3), **self._fit_facts()}
        right |= {"AIC": number(self.aic, 3), "BIC": number(self.bic, 3)}
        return summarize(self._fit, self._estimates(alpha), left, right, title, xname)

    def summary_frame(self, alpha: float = 0.05) -> Any:
        """The table of parameters.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        pandas.DataFrame
            With ``estimate``, ``std_error``, ``statistic``, ``p_value``, ``conf_low`` and
            ``conf_high``.
        """
        import pandas as pd

        return pd.DataFrame(self._estimates(alpha).columns(), parameter_index(self._fit.spec))
