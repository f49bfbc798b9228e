"""What the results classes share."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from quantal._effects.predictions import Target
from quantal._errors import one_of
from quantal._immutable import cached_property
from quantal._inference.fit import Fit
from quantal._results.maketables import MakeTables
from quantal._results.prediction import Prediction
from quantal._results.summary import Estimates
from quantal._results.tables import Summary
from quantal._typing import Array, Data
from quantal.api._hypotheses import ContrastResults, JointTest, WaldTestResults
from quantal.api._model import Absent, covariance_options
from quantal.api._summary import Summary2, summarize


def passed_on(name: str, kind: Any = None) -> Any:
    """An attribute that is the same as that of Quantal's results, perhaps as another type."""

    def read(self: "Results") -> Any:
        value = getattr(self._core, name)
        return value if kind is None else kind(value)

    return property(read, doc=f"As ``{name}`` of Quantal's results.")


def refuse(**arguments: Any) -> None:
    """Of some arguments that statsmodels has, any that was given."""
    for name, value in arguments.items():
        if value is not None:
            raise TypeError(f"The argument {name} is absent from Quantal; leave it out.")


class Results(Absent, MakeTables):
    """A fitted model, as statsmodels shapes and labels it.

    Attributes
    ----------
    model
        The model that was fitted.
    """

    def __init__(self, model: Any, core: Any, cov_kwds: Any = None, labelled: bool = True) -> None:
        self.model, self._core, self.cov_kwds = model, core, dict(cov_kwds or {})
        self._fit: Fit = core._fit
        self._is_labelled = labelled and self._fit.spec.labelled

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} results: {self.nobs:,.0f} observations>"

    llf, aic, bic = passed_on("llf"), passed_on("aic"), passed_on("bic")
    df_model, df_resid = passed_on("df_model", float), passed_on("df_resid", float)
    nobs, scale, use_t = passed_on("nobs"), passed_on("scale"), passed_on("use_t")
    cov_type, converged = passed_on("cov_type"), passed_on("converged")
    separated = passed_on("separated")

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """``converged``, ``iterations`` and ``messages``; and ``fcalls``, the points stepped to."""
        found = self._core.mle_retvals
        return {**found, "fcalls": found["iterations"] + 1}

    @property
    def _model(self) -> Any:
        """The model, for reading its rows: they are checked to be still those of the fit."""
        self._fit.spec.excerpt("This")
        return self.model

    @property
    def _results(self) -> Self:
        """The results without labels; statsmodels' own examples read this."""
        plain = copy.copy(self)
        for name in ("params", "bse", "tvalues", "pvalues"):
            vars(plain).pop(name, None)
        plain._is_labelled = False
        return plain

    @property
    def _index(self) -> Any:
        return self.model.exog_names

    def _labelled(self, values: Array, index: Any, columns: Any = None) -> Any:
        if not self._is_labelled:
            return values
        import pandas as pd

        return (
            pd.Series(values, index) if values.ndim == 1 else pd.DataFrame(values, index, columns)
        )

    def _by_parameter(self, values: Any) -> Any:
        return self._labelled(np.array(values), self.model.exog_names)

    def _by_row(self, values: Any) -> Any:
        return self._labelled(np.asarray(values), self.model._spec.data("This").names.labels())

    @cached_property
    def params(self) -> Any:
        """The estimates; NaN for an aliased column."""
        return self._by_parameter(self._core.params)

    @cached_property
    def bse(self) -> Any:
        """Their standard errors."""
        return self._by_parameter(self._core.bse)

    @cached_property
    def tvalues(self) -> Any:
        """Estimates over their standard errors."""
        return self._by_parameter(self._core.tvalues)

    @cached_property
    def pvalues(self) -> Any:
        """Two-sided p-values."""
        return self._by_parameter(self._core.pvalues)

    @property
    def k_constant(self) -> int:
        """1 if the columns span a constant."""
        return int(self._core._baselines.has_intercept)

    @property
    def normalized_cov_params(self) -> Any:
        """The model's own covariance, over the scale."""
        fit = self._fit
        matrix = fit.jacobian @ fit.estimate.inverse_information @ fit.jacobian.T
        return self._labelled(matrix, self._index, self._index)

    def cov_params(
        self,
        r_matrix: Data = None,
        column: Data = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Data = None,
    ) -> Any:
        """The covariance of the estimates, of some `column` of them, or of combinations."""
        refuse(scale=scale, cov_p=cov_p)
        matrix = self._fit.cov_params.copy()
        if column is not None:
            return (
                matrix[column, column] if np.ndim(column) == 0 else matrix[np.ix_(column, column)]
            )
        if r_matrix is not None:
            return (
                np.asarray(r_matrix) @ matrix @ np.transpose(r_matrix if other is None else other)
            )
        return self._labelled(matrix, self._index, self._index)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Wald intervals that miss with probability `alpha`."""
        return self._labelled(self._estimates(alpha).limits, self._index)

    def _estimates(self, alpha: float) -> Estimates:
        """As in statsmodels, an interval for ``alpha`` is not cut at 0."""
        return Estimates.wald(self._fit.params, self._fit.bse, self._fit.params_df, alpha)

    def _hypothesis(self, r_matrix: Data) -> Data:
        return r_matrix

    def t_test(
        self, r_matrix: Data, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear combinations one at a time, given as a matrix, a pair (R, q) or equations."""
        refuse(cov_p=cov_p)
        return ContrastResults(self._core.t_test(self._hypothesis(r_matrix), use_t=use_t))

    def wald_test(
        self,
        r_matrix: Data,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: Any = None,
        scalar: bool = True,
    ) -> JointTest:
        """Test linear restrictions jointly, given as for `t_test`."""
        refuse(cov_p=cov_p, invcov=invcov, df_constraints=df_constraints)
        return JointTest(self._core.wald_test(self._hypothesis(r_matrix), use_f=use_f), scalar)

    def f_test(self, r_matrix: Data, cov_p: Any = None, invcov: Any = None) -> JointTest:
        """`wald_test`, with an F statistic."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term's coefficients jointly."""
        refuse(extra_constraints=extra_constraints, combine_terms=combine_terms)
        return WaldTestResults(self._core.wald_test_terms(skip_single).table, self._fit)

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **kwargs: Any
    ) -> Self:
        """The same estimates with another covariance. As in statsmodels, they have no labels."""
        core = self._core.with_cov(
            cov_type, covariance_options(kwargs), information="observed", use_t=use_t
        )
        return type(self)(self.model, core, kwargs, labelled=False)

    def info_criteria(self, crit: str, dk_params: int = 0) -> float:
        """``"aic"``, ``"aicc"``, ``"bic"`` or ``"hqic"``, with `dk_params` further parameters."""
        count, n = (self.aic + 2 * self.llf) / 2 + dk_params, self._core.nobs
        costs = {
            "aic": 2, "aicc": 2 * n / (n - count - 1 or math.nan), "bic": math.log(n),
            "hqic": 2 * math.log(math.log(n)),
        }  # fmt: skip
        return float(count * costs[one_of("crit", crit, costs)] - 2 * self.llf)

    def predict(self, exog: Data = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        """Predict for the rows of the fit, or new ones. Other arguments are the model's."""
        return self.model._predictions(self._fit, exog, transform, *args, **kwargs)

    def _prediction(
        self,
        exog: Data,
        transform: bool,
        which: str,
        average: bool,
        agg_weights: Data,
        y_values: Data = None,
        **given: Data,
    ) -> Prediction:
        target = Target.read(self._fit.spec, which, y_values, variance=False)
        new = (self._model if exog is None else self.model)._new_rows(exog, transform, given)
        return Prediction(self._fit, new, target, average, agg_weights)

    def remove_data(self) -> None:
        """Let go of the rows. The estimates, tests and predictions on new data remain."""
        self.model = copy.copy(self.model)
        self._core.remove_data()
        self._fit, self.model._core = self._core._fit, self._core.model

    def _table_of_estimates(self) -> Any:
        return self._core.summary_frame()

    def _facts(self) -> Mapping[str, Any]:
        """The summary's right-hand column."""
        raise NotImplementedError

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """A report on the fit, perhaps under other names. ``tables[1]`` has the parameters."""
        return summarize(self, yname, xname, title, alpha)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Summary2:
        """The same report, with its ``tables`` as data frames."""
        return Summary2.of(
            self, self.summary(yname, xname, title, alpha), xname, alpha, float_format
        )
