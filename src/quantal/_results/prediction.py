"""What ``get_prediction`` returns."""

from dataclasses import replace
from typing import Any

import numpy as np

from quantal._design.checks import RowNames, check_vector
from quantal._design.inputs import read_table
from quantal._design.new_rows import NewRows
from quantal._effects.intervals import averaged, each_row, link_limits
from quantal._effects.predictions import Target
from quantal._effects.weights import for_averaging
from quantal._errors import DataError, one_of, warn
from quantal._inference.covariance import dispersion
from quantal._inference.distributions import interval, wilson_interval
from quantal._inference.fit import Fit
from quantal._inference.statistics import objection
from quantal._typing import Array, Data


class Prediction:
    """Predictions with their uncertainty.

    Attributes
    ----------
    predicted, se : ndarray
        The predictions and their standard errors: a value for each row, or a column for each count
        or category. ``predicted_mean`` and ``se_mean`` are the same.
    """

    def __init__(
        self, fit: Fit, new: NewRows, target: Target, average: bool, weights: Data
    ) -> None:
        if weights is not None:
            if not average:
                raise ValueError("agg_weights goes with average=True.")
            table = read_table(weights, "agg_weights")
            if len(table) != new.names.n_given:
                raise DataError(
                    f"agg_weights needs {new.names.n_given:,} rows; it has {len(table):,}."
                )
            table = table if new.names.kept is None else table.take(new.names.kept)
            rows = replace(new.rows, freq_weights=check_vector(table, new.names), prob_weights=None)
            new = new._replace(rows=rows)
        elif average:
            new = new._replace(rows=for_averaging(new.rows, None, None, new.names))
        if message := objection(fit, new.rows):
            warn(message)
        self._fit, self._target = fit, target
        self._uncertain = (averaged if average else each_row)(fit, new, target)
        self._new = new._replace(names=RowNames(1)) if average else new
        self.predicted = self.predicted_mean = self._shaped(self._uncertain.value)
        self.se = self.se_mean = self._shaped(self._uncertain.std_error)

    def _shaped(self, values: Array) -> Array:
        return self._new.scatter(values[:, 0] if self._target.levels is None else values)

    @property
    def _df(self) -> Array | float | None:
        """Those of the t distribution: one number, or shaped like `predicted`."""
        df = self._uncertain.df
        return self._shaped(df) if isinstance(df, np.ndarray) else df

    def _wilson(self, alpha: float) -> Array:
        if self._fit.spec.family.kind != "binary" or self._target.which == "linear":
            raise ValueError('method="wilson" is for the probabilities of a binary model.')
        p = self._uncertain.value
        with np.errstate(all="ignore"):
            trials = np.nan_to_num(p * (1 - p) / self._uncertain.std_error**2, nan=np.inf)
        return wilson_interval(p, np.where(trials > 0, trials, np.inf), alpha, self._uncertain.df)

    def conf_int(self, alpha: float = 0.05, method: str = "endpoint") -> Array:
        """Confidence intervals for the predictions.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        method : {"endpoint", "delta", "wilson"}
            ``"endpoint"`` builds the interval on the link scale (failing that, on the log or
            log-odds scale), so that it stays in range. ``"delta"`` is symmetric. ``"wilson"``, for
            binary models, is the score interval for a proportion with the same standard error.

        Returns
        -------
        ndarray
            Shaped like `predicted`, with the two limits along a last axis.
        """
        method = one_of("method", method, ("endpoint", "delta", "wilson"))
        uncertain, df = self._uncertain, self._uncertain.df
        if method == "wilson":
            return self._shaped(self._wilson(alpha))
        if method == "delta":
            return self._shaped(interval(uncertain.value, uncertain.std_error, alpha, df))
        return self._shaped(link_limits(uncertain, alpha))

    def summary_frame(self, alpha: float = 0.05, method: str = "endpoint") -> Any:
        """The predictions, standard errors and intervals, under statsmodels' column names.

        Parameters
        ----------
        alpha, method
            As in `conf_int`.

        Returns
        -------
        pandas.DataFrame
            With a row for each row and level. For `OLS` it also has limits for a new observation.
        """
        import pandas as pd

        from quantal._results.frames import EstimatesFrame

        fit, index = self._fit, self._new.names.index
        index = pd.RangeIndex(len(self.predicted)) if index is None else index
        if self._target.labels is not None:
            index = pd.MultiIndex.from_product([index.to_flat_index(), self._target.labels])
        columns = [
            self.predicted.ravel(),
            self.se.ravel(),
            *self.conf_int(alpha, method).reshape(-1, 2).T,
        ]
        names = ["predicted", "se", "ci_lower", "ci_upper"]
        if fit.spec.family.estimates_scale:
            spread = np.sqrt(self.se**2 + dispersion(fit.spec, fit.estimate) / fit.spec.weight_unit)
            columns += list(interval(self.predicted, spread, alpha, self._df).T)
            names = [
                "mean",
                "mean_se",
                "mean_ci_lower",
                "mean_ci_upper",
                "obs_ci_lower",
                "obs_ci_upper",
            ]
        return EstimatesFrame(dict(zip(names, columns, strict=True)), index)

    def __repr__(self) -> str:
        return repr(self.summary_frame())
